"""The form in which every command lists events and picks: as a table, CSV or JSON."""

import csv
import json
import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from orbline.channels import codes, station_of
from orbline.errors import OrblineError
from orbline.packets import Detection, Magnitude, Origin
from orbline.times import iso

EVENT_COLUMNS = (
    *("time", "latitude", "longitude", "depth_km", "magnitude", "magtype", "event_id"),
    *("picks", "stations", "rms_s", "gap_deg", "nearest_km"),
    *("major_km", "minor_km", "strike_deg", "depth_error_km", "significance", "flags"),
    *("author", "magnitude_author", "review"),
)
PICK_COLUMNS = (
    *("event_id", "station", "phase", "time", "channel", "location"),
    *("residual_s", "distance_km", "azimuth_deg", "weight", "defining", "uncertainty_s", "snr", "polarity", "filter"),
)

_MAGTYPES = {"ml": "ML", "md": "Md", "mw": "Mw", "ms": "Ms"}
_LEFT_OUT_OF_TABLES = {
    *("stations", "nearest_km", "major_km", "minor_km", "strike_deg", "depth_error_km", "significance"),
    *("magnitude_author", "review"),
    *("defining", "uncertainty_s", "polarity", "filter"),
}
_TABLE_STYLES = {
    "time": ("time (UTC)", ""),
    "latitude": ("lat", ".3f"),
    "longitude": ("lon", ".3f"),
    "depth_km": ("depth", ".1f"),
    "magnitude": ("mag", ".1f"),
    "magtype": ("", ""),
    "event_id": ("id", ""),
    "rms_s": ("rms", ".2f"),
    "gap_deg": ("gap", ".0f"),
    "channel": ("chan", ""),
    "location": ("loc", ""),
    "residual_s": ("resid", ".2f"),
    "distance_km": ("km", ".1f"),
    "azimuth_deg": ("az", ".0f"),
    "weight": ("wgt", ".2f"),
    "snr": ("snr", ".0f"),
    "mean_cc": ("cc", ".2f"),
    "sum": ("sum", ".2f"),
    "mads": ("MAD", ".1f"),
    "channels": ("chans", ""),
    "brightness": ("brightness", ".1f"),
    "coherence": ("coherence", ".2f"),
    "cluster_id": ("cluster", ""),
    "silhouette": ("silh", ".2f"),
    "relative_moment": ("moment", ".3g"),
    "family_id": ("family", ""),
    "cc": ("cc", ".2f"),
    "ratio": ("ratio", ".1f"),
    "frequency_index": ("FI", ".2f"),
    "amplitude": ("counts", ".4g"),
    "first_station": ("first at", ""),
    "longevity_days": ("days", ".2f"),
}
_FLAG_LETTERS = {
    "depth_unconstrained": "u",
    "depth_fixed": "f",
    "outside_grid": "o",
    "distant": "d",
    "matched": "m",
    "template_place": "t",
    "lower_bound": ">",
    "confirmed": "c",
    "false": "x",
}


def event_row(origin: Origin, magnitude: Magnitude | None, event_id: int | str, review: str = "") -> dict[str, Any]:
    if magnitude and rounded(magnitude.value, 2) is None:
        magnitude = None
    error = origin.uncertainty
    defining = [arrival.pick.channel for arrival in origin.arrivals if arrival.defining]
    return {
        "time": iso(origin.time_ns),
        "latitude": rounded(origin.latitude, 5),
        "longitude": rounded(origin.longitude, 5),
        "depth_km": rounded(origin.depth_km, 2),
        "magnitude": rounded(magnitude.value, 2) if magnitude else None,
        "magtype": magtype_name(magnitude.magtype) if magnitude else "",
        "event_id": event_id,
        "picks": len(defining),
        "stations": len(set(map(station_of, defining))),
        "rms_s": rounded(origin.rms_s, 3),
        "gap_deg": rounded(origin.gap_deg, 1),
        "nearest_km": rounded(origin.nearest_km, 2),
        "major_km": rounded(error.major_km, 2) if error else None,
        "minor_km": rounded(error.minor_km, 2) if error else None,
        "strike_deg": rounded(error.strike_deg, 1) if error else None,
        "depth_error_km": rounded(error.depth_km, 2) if error else None,
        "significance": rounded(origin.significance, 1),
        "flags": " ".join([*origin.flags, *(["lower_bound"] if magnitude and magnitude.lower_bound else [])]),
        "author": origin.author,
        "magnitude_author": magnitude.author if magnitude else "",
        "review": review,
    }


def magtype_name(magtype: str) -> str:
    """As seismologists write it: ML for ml."""
    return _MAGTYPES.get(magtype.lower(), magtype)


def pick_rows(origin: Origin, event_id: int | str) -> list[dict[str, Any]]:
    """In time order."""
    return [
        detection_row(arrival.pick)
        | {
            "event_id": event_id,
            "phase": arrival.phase,
            "residual_s": rounded(arrival.residual_s, 3),
            "distance_km": rounded(arrival.distance_km, 2),
            "azimuth_deg": rounded(arrival.azimuth_deg, 1),
            "weight": rounded(arrival.weight, 3),
            "defining": arrival.defining,
            "uncertainty_s": rounded(arrival.uncertainty_s, 3),
        }
        for arrival in sorted(origin.arrivals, key=lambda arrival: (arrival.pick.time_ns, arrival.pick.channel))
    ]


def detection_row(pick: Detection) -> dict[str, Any]:
    """The row of a pick that belongs to no event."""
    return dict.fromkeys(PICK_COLUMNS) | {
        "station": station_of(pick.channel),
        "phase": pick.phase or pick.state,
        "time": iso(pick.time_ns),
        "channel": codes(pick.channel).channel,
        "location": codes(pick.channel).location,
        "uncertainty_s": rounded(pick.uncertainty_s, 3),
        "snr": rounded(pick.snr, 1),
        "polarity": pick.polarity,
        "filter": pick.filter,
    }


def write_rows(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], format: str, file: TextIO) -> None:
    """`format` is "table", "csv" or "json". A table leaves out the columns of detail, to fit a terminal."""
    if format == "csv":
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_csv_cell(row.get(name)) for name in columns] for row in rows)
    elif format == "json":
        lines = [json.dumps({name: row.get(name) for name in columns}, ensure_ascii=False) for row in rows]
        file.write("[\n" + ",\n".join(lines) + "\n]\n" if lines else "[]\n")
    elif format == "table":
        rows = [{**row, "flags": f"{row.get('flags') or ''} {row.get('review') or ''}"} for row in rows]
        _write_table(rows, _table_columns(rows, columns), file)
    else:
        raise OrblineError(f"there is no format {format!r}; choose table, csv or json")


def rounded(value: float | None, digits: int) -> float | None:
    # Adding zero turns -0.0 into 0.0.
    return round(float(value), digits) + 0.0 if value is not None and math.isfinite(value) else None


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value


def _table_cell(name: str, value: Any, has_milliseconds: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return format(value, "z" + _TABLE_STYLES.get(name, ("", "g"))[1])
    if isinstance(value, bool):
        return "yes" if value else ""
    text = str(value)
    if name in ("time", "first", "last", "expires") and text.endswith("Z"):
        return text.replace("T", " ")[: 23 if has_milliseconds else 21]
    if name == "flags":
        return "".join(_FLAG_LETTERS.get(flag, "*") for flag in text.split())
    return text if text.isprintable() else "".join(each if each.isprintable() else "?" for each in text)


def _table_columns(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> list[str]:
    """The author takes the room of two other columns, and only where it is not plainly the one associator."""
    mixed = len({row.get("author") for row in rows}) > 1 or any(row.get("picks") == 0 for row in rows)
    left_out = _LEFT_OUT_OF_TABLES | ({"rms_s", "gap_deg"} if mixed else {"author"})
    return [name for name in columns if name not in left_out]


def _write_table(rows: Sequence[Mapping[str, Any]], columns: list[str], file: TextIO) -> None:
    """Plain text, so that nothing in a cell is taken for markup or a terminal command."""
    padded = []
    for name in columns:
        values = [row.get(name) for row in rows]
        cells = [_TABLE_STYLES.get(name, (name,))[0], *(_table_cell(name, each, "phase" in columns) for each in values)]
        width = max(map(len, cells))
        numeric = any(isinstance(each, int | float) for each in values)
        padded.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    room = shutil.get_terminal_size().columns if file.isatty() else 80
    gap = "  " if sum(len(cells[0]) + 2 for cells in padded) - 2 <= room else " "
    lines = [gap.join(cells) for cells in zip(*padded, strict=True)]
    lines.insert(1, "-" * len(lines[0]))
    if flags := sorted(
        {flag for row in rows for flag in (row.get("flags") or "").split()} if "flags" in columns else ()
    ):
        lines += [
            "",
            *(f"{_FLAG_LETTERS.get(flag, '*')}  {_table_cell('', flag.replace('_', ' '), False)}" for flag in flags),
        ]
    file.writelines(line.rstrip() + "\n" for line in lines)
