"""Station epochs from CSS3.0 flat files: site, with the other station tables where they lie beside it."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from orbline.channels import channel_id, codes
from orbline.errors import OrblineError
from orbline.flatfile.naming import SourceNames
from orbline.flatfile.reader import read_rows
from orbline.flatfile.schema import Row
from orbline.stations import Epoch, Response
from orbline.times import EARLIEST_NS, LATEST_NS, NS, from_datetime, to_ns

log = logging.getLogger(__name__)

_LAST_FIELDS = {
    **{"site": "staname", "sitechan": "vang", "snetsta": "sta", "schanloc": "chan"},
    **{"calibration": "calper", "sensor": "calratio", "instrument": "rsptype"},
}
"""Of those that matter here. Whatever follows them may be amiss."""
TABLES = tuple(_LAST_FIELDS)


class _Gain(NamedTuple):
    start_ns: int
    end_ns: int
    rate_hz: float | None
    calib: float | None
    calper_s: float | None
    motion: str | None
    instrument: str | None


def companions(site: Path) -> list[Path]:
    """The other tables that are read with a site table."""
    paths = (site.with_suffix(f".{table}") for table in TABLES[1:])
    return [path for path in paths if path.is_file()]


def read_sites(path: Path) -> Iterator[tuple[str, Epoch]]:
    """Each epoch, after the place in the file that gives its position."""
    names = SourceNames(_rows(path, "snetsta"), _rows(path, "schanloc"))
    channels, gains, unplaced = defaultdict(list), _gains(path), []
    for row in _rows(path, "sitechan"):
        channels[row["sta"]].append(row)
    for site in _rows(path, "site"):
        sta = site["sta"] or ""
        if site["lat"] is None or site["lon"] is None:
            unplaced.append(sta)
            continue
        start_ns, end_ns = _days_ns(site)
        whole = Epoch(channel_id(*names.station(sta), "", ""), site["lat"], site["lon"], site["elev"] or 0.0)
        whole = replace(whole, start_ns=start_ns, end_ns=end_ns, site_name=site["staname"] or "")
        epochs = []
        for row in channels[sta]:
            on_ns, off_ns = _days_ns(row)
            if on_ns >= end_ns or off_ns <= start_ns:
                continue
            hang, vang = row["hang"], row["vang"]
            epoch = replace(
                whole,
                channel=names.channel(sta, row["chan"] or ""),
                burial_km=max(row["edepth"] or 0.0, 0.0),
                start_ns=max(start_ns, on_ns),
                end_ns=min(end_ns, off_ns),
                azimuth_deg=hang % 360 if hang is not None and hang >= -360 else None,
                dip_deg=vang - 90 if vang is not None and 0 <= vang <= 180 else None,
            )
            epochs += _calibrated(epoch, gains[sta, row["chan"]])
        yield from ((site["where"], epoch) for epoch in epochs or [whole])
    if unplaced := sorted(set(filter(None, unplaced))):
        log.warning("%s: left out for want of coordinates: %s", path, ", ".join(unplaced))


def _rows(site: Path, table: str) -> Iterator[Row]:
    path = site if table == "site" else site.with_suffix(f".{table}")
    if path.is_file():
        for number, row in read_rows(path, table, _LAST_FIELDS[table]):
            yield row | {"where": f"{path}, line {number}"}


def _days_ns(row: Row) -> tuple[int, int]:
    """From the start of ondate to the end of offdate."""
    return _day_ns(row, "ondate", 0, EARLIEST_NS), _day_ns(row, "offdate", 1, LATEST_NS)


def _day_ns(row: Row, name: str, days_later: int, null_ns: int) -> int:
    year, day = divmod(row[name] or 0, 1000)
    if year <= 0 or year > 2100:
        return null_ns
    if not 1 <= day <= 366:
        raise OrblineError(f"{row['where']}: {name} is {row[name]}, not a year and day such as 2013070")
    return max(EARLIEST_NS, from_datetime(datetime(year, 1, 1) + timedelta(days=day - 1 + days_later)))


def _gains(path: Path) -> dict[tuple[str, str], list[_Gain]]:
    """By sta and chan. Those of calibration come before those of sensor and instrument."""
    found = defaultdict(list)
    for row in _rows(path, "calibration"):
        facts = row["samprate"], row["calib"], row["calper"], row["segtype"], row["insname"]
        found[row["sta"], row["chan"]].append(_Gain(*_times_ns(row), *facts))
    instruments = {row["inid"]: row for row in _rows(path, "instrument")}
    for row in _rows(path, "sensor"):
        if kind := instruments.get(row["inid"]):
            calib = (kind["ncalib"] or 0.0) * (row["calratio"] or 1.0)
            facts = kind["samprate"], calib, kind["ncalper"], kind["rsptype"], kind["insname"]
            found[row["sta"], row["chan"]].append(_Gain(*_times_ns(row), *facts))
    return found


def _times_ns(row: Row) -> tuple[int, int]:
    start_s, end_s = row["time"], row["endtime"]
    return (
        EARLIEST_NS if start_s is None else max(to_ns(max(start_s, -1e10)), EARLIEST_NS),
        # An epoch's endtime is its last moment, often its last whole second.
        LATEST_NS if end_s is None else min((math.floor(end_s) + 1) * NS, LATEST_NS),
    )


def _calibrated(epoch: Epoch, gains: list[_Gain]) -> list[Epoch]:
    """Cut where the gain changes."""
    edges = {edge for gain in gains for edge in gain[:2] if epoch.start_ns < edge < epoch.end_ns}
    parts: list[Epoch] = []
    for start_ns, end_ns in pairwise(sorted({epoch.start_ns, epoch.end_ns, *edges})):
        current = [gain for gain in gains if gain.start_ns <= start_ns < gain.end_ns]
        gain = max(current, key=lambda each: (bool(each.calib), each.start_ns), default=None)
        part = replace(epoch, start_ns=start_ns, end_ns=end_ns)
        if gain:
            rate_hz = gain.rate_hz if gain.rate_hz and gain.rate_hz > 0 else None
            part = replace(part, rate_hz=rate_hz, response=_response(epoch, gain), instrument=gain.instrument or "")
        if parts and replace(parts[-1], start_ns=start_ns, end_ns=end_ns) == part:
            part = replace(parts.pop(), end_ns=end_ns)
        parts.append(part)
    return parts


def _response(epoch: Epoch, gain: _Gain) -> Response | None:
    if not gain.calib or gain.motion not in ("D", "V", "A"):
        return None
    counts, periodic = 1e9 / abs(gain.calib), gain.calper_s is not None and gain.calper_s > 0
    gain_hz = 1 / gain.calper_s if gain.calper_s and periodic else 1.0
    # The standard gives every gain as displacement at one period, but a sensor is flat in what it measures.
    if gain.motion == "D" and periodic:
        if codes(epoch.channel).channel[1:2].upper() == "N":
            return Response("A", counts / (2 * math.pi * gain_hz) ** 2, gain_hz)
        return Response("V", counts / (2 * math.pi * gain_hz), gain_hz)
    return Response("D" if gain.motion == "D" else "V" if gain.motion == "V" else "A", counts, gain_hz)
