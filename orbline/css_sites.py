"""Station epochs from CSS3.0 flat files: site, with sitechan, snetsta and schanloc where they lie beside it."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from msgspec.structs import replace

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.stations import Epoch
from orbline.times import EARLIEST_NS, LATEST_NS, from_datetime

log = logging.getLogger(__name__)

# The leading fields of each table and their widths. One space separates fields.
_WIDTHS = {
    "site": {"sta": 6, "ondate": 8, "offdate": 8, "lat": 9, "lon": 9, "elev": 9, "staname": 50},
    "sitechan": {
        **{"sta": 6, "chan": 8, "ondate": 8, "chanid": 8, "offdate": 8},
        **{"ctype": 4, "edepth": 9, "hang": 6, "vang": 6},
    },
    "snetsta": {"snet": 8, "fsta": 6, "sta": 6},
    "schanloc": {"sta": 6, "fchan": 8, "loc": 8, "chan": 8},
}


def companions(site: Path) -> list[Path]:
    """The other tables that are read with a site table."""
    paths = (site.with_suffix(f".{table}") for table in _WIDTHS if table != "site")
    return [path for path in paths if path.is_file()]


class _Row:
    def __init__(self, where: str, table: str, line: str) -> None:
        self.where, self._table = where, table
        self._fields: dict[str, str] = {}
        at = 0
        for name, width in _WIDTHS[table].items():
            self._fields[name] = line[at : at + width].strip()
            at += width + 1
            if line[at - 1 : at].strip() and name != "staname":
                raise OrblineError(f"{where}: {name} overruns its {width} columns; this is not a CSS3.0 {table} row")

    def text(self, name: str) -> str:
        return "" if self._fields[name] == "-" else self._fields[name]

    def number(self, name: str) -> float:
        try:
            return float(self._fields[name])
        except ValueError:
            raise OrblineError(
                f"{self.where}: {name} is {self._fields[name]!r}, not a number; is this a CSS3.0 {self._table} table?"
            ) from None

    def span_ns(self) -> tuple[int, int]:
        """From the start of ondate to the end of offdate."""
        return self._day_ns("ondate", 0, EARLIEST_NS), self._day_ns("offdate", 1, LATEST_NS)

    def _day_ns(self, name: str, days_later: int, null_ns: int) -> int:
        year, day = divmod(self.number(name), 1000)
        if year <= 0 or year > 2100:
            return null_ns
        if not 1 <= day <= 366:
            raise OrblineError(f"{self.where}: {name} is {self._fields[name]}, not a year and day such as 2013070")
        return max(EARLIEST_NS, from_datetime(datetime(int(year), 1, 1) + timedelta(days=day - 1 + days_later)))


def _rows(site: Path, table: str) -> Iterator[_Row]:
    path = site if table == "site" else site.with_suffix(f".{table}")
    if path.is_file():
        # Widths count bytes, so each byte must stay one character.
        for number, line in enumerate(path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            if line.strip():
                yield _Row(f"{path}, line {number}", table, line.decode("latin-1"))


def read_sites(path: Path) -> Iterator[tuple[str, Epoch]]:
    """Each epoch, after the place in the file that gives its position."""
    names = {row.text("sta"): (row.text("snet"), row.text("fsta")) for row in _rows(path, "snetsta")}
    codes = {(r.text("sta"), r.text("chan")): (r.text("loc"), r.text("fchan")) for r in _rows(path, "schanloc")}
    channels = defaultdict(list)
    for row in _rows(path, "sitechan"):
        channels[row.text("sta")].append(row)
    unplaced = []
    for site in _rows(path, "site"):
        sta = site.text("sta")
        latitude, longitude, elevation_km = site.number("lat"), site.number("lon"), site.number("elev")
        if -999 in (latitude, longitude):
            unplaced.append(sta)
            continue
        network, station = names.get(sta, ("", sta))
        start_ns, end_ns = site.span_ns()
        whole = Epoch(
            channel_id(network, station or sta, "", ""),
            latitude,
            longitude,
            0.0 if elevation_km == -999 else elevation_km,
            start_ns=start_ns,
            end_ns=end_ns,
            site_name=site.text("staname"),
        )
        epochs = []
        for row in channels[sta]:
            on_ns, off_ns = row.span_ns()
            if on_ns >= end_ns or off_ns <= start_ns:
                continue
            code, _, location = row.text("chan").partition("_")
            location, code = codes.get((sta, row.text("chan")), (location, code))
            depth_km, hang, vang = row.number("edepth"), row.number("hang"), row.number("vang")
            epochs.append(
                replace(
                    whole,
                    channel=channel_id(network, station or sta, location, code),
                    burial_km=max(depth_km, 0.0),
                    start_ns=max(start_ns, on_ns),
                    end_ns=min(end_ns, off_ns),
                    azimuth_deg=hang % 360 if hang >= -360 else None,
                    dip_deg=vang - 90 if 0 <= vang <= 180 else None,
                )
            )
        yield from ((site.where, epoch) for epoch in epochs or [whole])
    if unplaced:
        log.warning("%s: left out for want of coordinates: %s", path, ", ".join(sorted(set(unplaced))))
