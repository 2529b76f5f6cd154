"""Stations from a CSV."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.stations import Epoch
from orbline.textfile import Row, read_table
from orbline.times import EARLIEST_NS, LATEST_NS

log = logging.getLogger(__name__)

_NAMED = ("sta", "station_code", "station_id", "station_name", "sta_code", "stn", "kstnm")
_COLUMNS = {
    "station": (*_NAMED, "id", "code", "name", "site"),
    "network": ("net", "network_code", "net_code", "knetwk"),
    "latitude": ("lat", "stla"),
    "longitude": ("lon", "stlo"),
    "elevation_m": ("elevation", "elev", "altitude", "alt", "height", "stel"),
    "depth_m": ("depth", "burial", "local_depth", "sensor_depth", "stdp"),
    "start": ("start_time", "start_date"),
    "end": ("end_time", "end_date"),
}
_REQUIRED = ("station", "latitude", "longitude")
_OF_OTHER_TABLES = {
    "phase": ("phase_type", "iphase"),
    "magnitude": ("mag", "ml", "mw"),
    "time": (),
}


def is_station_table(path: Path) -> bool:
    """Lists of events and of picks may have an id and a position too."""
    try:
        row = next(read_table(path, _COLUMNS | _OF_OTHER_TABLES | {"sta": ("station", *_NAMED)}, _REQUIRED), None)
    except OrblineError:
        return False
    if row is None:
        return False
    return not any(map(row.text, ("phase", "magnitude") if row.text("sta") else _OF_OTHER_TABLES))


def read_stations(path: Path) -> Iterator[tuple[str, Epoch]]:
    seen: dict[tuple[str, int, int], tuple[str, Epoch]] = {}
    doubts: dict[str, str] = {}
    rows = list(read_table(path, _COLUMNS, _REQUIRED))
    _refuse_unclear_unit(rows)
    for row in rows:
        network, dot, rest = row.text("station").partition(".")
        network, station = (network, rest.split(".")[0]) if dot else (row.text("network"), network)
        if not station:
            raise OrblineError(f"{row.where}: the station has no code")
        elevation_m = row.optional_number("elevation_m")
        epoch = Epoch(
            channel_id(network, station, "", ""),
            row.number("latitude"),
            row.number("longitude"),
            math.nan if elevation_m is None else elevation_m / 1000,
            (row.optional_number("depth_m") or 0.0) / 1000,
            row.time_ns("start") if row.text("start") else EARLIEST_NS,
            _end_ns(row),
        )
        if epoch.end_ns <= epoch.start_ns:
            raise OrblineError(f"{row.where}: the end is not after the start; leave it empty for a running station")
        if elevation_m is None:
            doubts.setdefault("there is no elevation_m, so sea level is taken unless another file gives one", row.where)
        elif re.fullmatch(r"[1-8]\.\d{3}", row.text("elevation_m")) and elevation_m < 9:
            doubts.setdefault("the elevation looks like kilometres or thousands, but is read as metres", row.where)
        where, first = seen.setdefault((epoch.channel, epoch.start_ns, epoch.end_ns), (row.where, epoch))
        # Tables with a row per sensor repeat a station, a few metres apart.
        if abs(first.latitude - epoch.latitude) + abs(first.longitude - epoch.longitude) > 0.005:
            raise OrblineError(
                f"{row.where}: {epoch.station.lstrip('.')} has another position at {where}; "
                "keep one, or give each a start"
            )
    yield from seen.values()
    for doubt, where in doubts.items():
        log.warning("%s: %s", where, doubt)


def _end_ns(row: Row) -> int:
    """Data centres write an open end as a date centuries ahead."""
    if not row.text("end") or re.match(r"(?:2[1-9]|[3-9]\d)\d\d[-/]", row.text("end")):
        return LATEST_NS
    return row.time_ns("end")


def _refuse_unclear_unit(rows: list[Row]) -> None:
    """Without a unit an elevation is in metres, unless all of them would make sense as kilometres."""
    bare = {row: row.optional_number("elevation_m") or 0.0 for row in rows if not row.has_unit("elevation_m")}
    if all(abs(value) < 9 for value in bare.values()) and (odd := [row for row, value in bare.items() if value % 1]):
        raise OrblineError(
            f"{odd[0].where}: the elevation {odd[0].text('elevation_m')} may be in metres or kilometres; "
            "call the column elevation_m or elevation_km"
        )
