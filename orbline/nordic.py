"""Reads SEISAN's Nordic format, old and new: S-files, and the catalogues that are many of them in a row.

Lines have fixed columns, and the 80th gives the type: 1 a hypocentre, H the same with more digits, I the event's
identity, and 4 or a blank a phase reading. A blank line ends an event.
"""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path

from orbline.bulletin import Entry, Reading, first_phase, number
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.times import NS, from_datetime, to_ns

_HYPOCENTRE = re.compile(r" [ \d]{3}\d [ \d]\d[ \d]\d.[ \d]{4}[ \d][ \d.]{4}.[LRD ].{57}[1 ]", re.ASCII)
_S_FILE = re.compile(r"\d\d-\d{4}-\d\d[LRD]\.S\d{6}")
_MAGTYPES = {"L": "ML", "b": "mb", "B": "mB", "s": "Ms", "S": "MS", "W": "Mw", "G": "MbLg", "C": "Mc"}
_DAY_NS = 86400 * NS


def is_nordic(head: bytes) -> bool:
    return any(_HYPOCENTRE.match(line) for line in _lines(head))


def read_nordic(content: bytes, path: Path) -> Iterator[Entry]:
    """An event goes by the name of its S-file, or else by the identity that it states."""
    for blank, block in groupby(enumerate(_lines(content), 1), key=lambda numbered: numbered[1].isspace()):
        if not blank:
            yield from _entries(list(block), path)


def _lines(content: bytes) -> Iterator[str]:
    # Columns are counted in bytes, whatever the encoding of the comments.
    lines = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a\0").splitlines()
    return (line.decode("latin-1").ljust(80) for line in lines)


def _entries(lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    # A compact catalogue has nothing but each event's first line, and no blank ones.
    if len(lines) > 1 and not _S_FILE.match(path.name) and all(_HYPOCENTRE.match(line) for _, line in lines):
        yield from (_entry([line], path) for line in lines)
    else:
        yield _entry(lines, path)


def _entry(lines: list[tuple[int, str]], path: Path) -> Entry:
    entry, readings, refined = Entry(""), [], False
    for line_number, line in lines:
        try:
            if (origin_ns := entry.time_ns) is None:
                if _HYPOCENTRE.match(line):
                    entry = _hypocentre(line).checked()
            elif line[79] == "H" and not refined:
                entry, refined = _refined(entry, line).checked(), True
            elif line[79] == "I":
                entry = entry._replace(event_id=line[60:74].strip())
            elif line[79] in " 4" and (reading := _reading(line, origin_ns)):
                readings.append(reading)
        except (ValueError, OverflowError) as error:
            raise OrblineError(f"{path}:{line_number}: {error}; are the Nordic columns out of line?") from None
    return entry._replace(event_id=path.name if _S_FILE.match(path.name) else entry.event_id, readings=tuple(readings))


def _hypocentre(line: str) -> Entry:
    latitude, longitude, depth_km = map(number, (line[23:30], line[30:38], line[38:43]))
    sizes = ((number(line[at : at + 4]), line[at + 4]) for at in (55, 63, 71))
    magnitude, letter = next((size for size in sizes if size[0] is not None), (None, ""))
    time_ns = _time_ns(line, line[16:20])
    return Entry("", time_ns, latitude, longitude, depth_km, magnitude, _MAGTYPES.get(letter, letter.strip()))


def _refined(entry: Entry, line: str) -> Entry:
    latitude, longitude, depth_km = map(number, (line[23:32], line[33:43], line[44:52]))
    if latitude is None or longitude is None:
        return entry
    return entry._replace(
        time_ns=_time_ns(line, line[16:22]), latitude=latitude, longitude=longitude, depth_km=depth_km
    )


def _time_ns(line: str, seconds: str) -> int:
    year = int(line[1:5])
    day = datetime(year + 1900 * (year < 100), int(line[6:8]), int(line[8:10]))
    if not 1824 < day.year < 2115:
        raise ValueError(f"the year {year} is outside 1825 to 2114")
    return from_datetime(day) + _clock_ns(line[11:15], seconds)


def _clock_ns(hour_minute: str, seconds: str) -> int:
    hours, minutes, rest_s = (number(text) or 0 for text in (hour_minute[:2], hour_minute[2:], seconds))
    return to_ns(hours * 3600 + minutes * 60 + rest_s)


def _reading(line: str, origin_ns: int) -> Reading | None:
    # Where the old format has the hour and minute, the new one has part of the phase's name.
    if line[18:22].replace(" ", "").isdigit():
        network, location, code = "", "", line[6:8]
        label, weight, clock, seconds = line[10:14], line[14], line[18:22], line[22:29]
        if label[-1] != " ":
            label, weight = line[10:18], line[8]
    else:
        network, location, code = line[10:12], line[12:14], line[6:9]
        label, weight, clock, seconds = line[16:24], line[24], line[26:30], line[30:37]
    if not (phase := first_phase(label)) or seconds.isspace():
        return None
    # After midnight the hour is written as 24 or as 0, so the day is the one that brings it nearest the origin.
    after_ns = (_clock_ns(clock, seconds) - origin_ns + _DAY_NS // 2) % _DAY_NS - _DAY_NS // 2
    return Reading(channel_id(network, line[1:6], location, code), phase, origin_ns + after_ns, weight != "4")
