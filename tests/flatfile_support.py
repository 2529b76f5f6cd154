"""Small flat-file databases."""

from collections import Counter

from orbline.flatfile.writer import format_row


def write_table(prefix, table, *rows):
    lines = (format_row(table, row, number, Counter()) + "\n" for number, row in enumerate(rows, 1))
    prefix.with_name(f"{prefix.name}.{table}").write_text("".join(lines))


def write_earthquake(prefix, time_s, latitude=10.0, author="analyst"):
    """One event with two picks, all numbered from 1."""
    place = {"lat": latitude, "lon": -117.5, "depth": 8.0, "time": time_s}
    write_table(prefix, "event", {"evid": 1, "prefor": 1, "auth": author})
    write_table(prefix, "origin", place | {"orid": 1, "evid": 1, "ml": 2.5, "auth": author})
    picks = [{"arid": arid, "sta": f"Q{arid}"} for arid in (1, 2)]
    write_table(prefix, "arrival", *(each | {"time": time_s + 3, "chan": "HHZ", "iphase": "P"} for each in picks))
    write_table(prefix, "assoc", *(each | {"orid": 1, "phase": "P"} for each in picks))
    return prefix
