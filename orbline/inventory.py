"""Reads station files: whatever ObsPy reads, a station CSV, Pyrocko's, or a CSS3.0 site table."""

import gzip
import hashlib
import io
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import msgspec

from orbline import css_sites, pyrocko
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.responses import Evaluator
from orbline.rundir import write_atomically
from orbline.stations import Epoch, Stations
from orbline.times import EARLIEST_NS, LATEST_NS

log = logging.getLogger(__name__)

_CACHE_VERSION = b"1"
"""Raise it whenever the same file would give other epochs."""
_COLUMNS = {
    "station": ("sta", "station_code", "station_id", "id", "code"),
    "network": ("net", "network_code"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "elevation_m": ("elevation", "elevation(m)", "elev_m"),
    "depth_m": ("burial_m", "local_depth_m"),
}


def station_files(path: Path) -> list[Path]:
    """Every file that read_stations(path) reads."""
    return [path, *css_sites.companions(path)] if path.suffix == ".site" else [path]


def read_stations(path: Path) -> Stations:
    content = _content(path)
    if path.suffix == ".site":
        found = css_sites.read_sites(path)
    elif pyrocko.kind_of(path) == "stations":
        found = pyrocko.read_stations(path)
    elif _is_table(path, content):
        found = _table_epochs(path)
    else:
        found = _inventory_epochs(path, _parse(path, content))
    epochs = [_checked(where, epoch) for where, epoch in found]
    if not epochs:
        raise OrblineError(f"{path} holds no stations")
    return Stations(epochs)


def load_stations(path: Path, cache: Path | None, responses: bool = True) -> Stations:
    """As read_stations, but kept in the folder `cache`, so that later calls need no ObsPy.

    Unless `responses` are wanted, they may be left out.
    """
    if cache is None:
        return read_stations(path)
    digest = hashlib.sha256(_CACHE_VERSION + _content(path))
    for other in station_files(path)[1:]:
        digest.update(other.suffix.encode() + other.read_bytes())
    saved = cache / f"stations-{digest.hexdigest()[:24]}.msgpack"
    try:
        checksum, body = msgspec.msgpack.decode(saved.read_bytes(), type=tuple[int, bytes])
        if zlib.crc32(body) == checksum:
            if responses:
                return Stations(msgspec.msgpack.decode(body, type=list[Epoch]))
            rows = msgspec.msgpack.decode(body, type=list[dict[str, msgspec.Raw]])
            bare = msgspec.msgpack.encode([row | {"response": None} for row in rows])
            return Stations(msgspec.msgpack.decode(bare, type=list[Epoch]))
    except (OSError, msgspec.DecodeError):
        pass
    stations = read_stations(path)
    body = msgspec.msgpack.encode(stations.epochs)
    try:
        write_atomically(saved, msgspec.msgpack.encode((zlib.crc32(body), body)))
    except OSError as error:
        log.warning("cannot cache the stations in %s: %s", cache, error.strerror)
    return stations


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise OrblineError(f"cannot read the station file {path}: {error.strerror}") from None
    if not content.strip():
        raise OrblineError(f"the station file {path} is empty")
    return content


def _head(content: bytes) -> bytes:
    """The opening of a text, whatever its encoding."""
    return content[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()


def _is_table(path: Path, content: bytes) -> bool:
    head = _head(content)
    first_line = head.split(b"\n")[0]
    if head.startswith((b"<", b"\x1f\x8b")) or first_line.count(b"|") >= 7:
        return False
    if path.suffix.lower() in (".csv", ".tsv"):
        return True
    return any(b"lat" in line and b"lon" in line for line in head.splitlines()[:5]) and head[:6] != b"000001"


def _table_epochs(path: Path) -> Iterator[tuple[str, Epoch]]:
    from orbline.textfile import read_table

    seen: dict[str, tuple[str, Epoch]] = {}
    doubts: dict[str, str] = {}
    for row in read_table(path, _COLUMNS, ("station", "latitude", "longitude")):
        network, dot, rest = row.text("station").partition(".")
        network, station = (network, rest.split(".")[0]) if dot else (row.text("network"), network)
        if not station:
            raise OrblineError(f"{row.where}: the station has no code")
        epoch = Epoch(
            channel_id(network, station, "", ""),
            row.number("latitude"),
            row.number("longitude"),
            (row.optional_number("elevation_m") or 0.0) / 1000,
            (row.optional_number("depth_m") or 0.0) / 1000,
        )
        if not row.text("elevation_m"):
            doubts.setdefault("there is no elevation_m, so sea level is taken", row.where)
        elif re.fullmatch(r"[1-8]\.\d{3}", row.text("elevation_m")):
            doubts.setdefault("the elevation looks like kilometres or thousands, but is read as metres", row.where)
        where, first = seen.setdefault(epoch.channel, (row.where, epoch))
        # Tables with a row per sensor repeat a station, a few metres apart.
        if abs(first.latitude - epoch.latitude) + abs(first.longitude - epoch.longitude) > 0.005:
            raise OrblineError(f"{row.where}: {epoch.station.lstrip('.')} has another position at {where}; keep one")
    yield from seen.values()
    for doubt, where in doubts.items():
        log.warning("%s: %s", where, doubt)


def _parse(path: Path, content: bytes) -> Any:
    from obspy import read_inventory

    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # Given a name, ObsPy would expand it as a pattern or fetch it as a URL.
            inventory = read_inventory(io.BytesIO(content.removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n\t ")))
    except Exception as error:  # Each of ObsPy's readers fails in its own way.
        raise OrblineError(f"{path} {_diagnosis(content, error)}") from None
    incomplete = [str(warning.message) for warning in caught if "complete set of coordinates" in str(warning.message)]
    if incomplete:
        log.warning("%s: %d channels are left out. %s", path, len(incomplete), " ".join(incomplete[0].split()))
    return inventory


def _diagnosis(content: bytes, error: Exception) -> str:
    if _head(content).startswith(b"<"):
        try:
            expat.ParserCreate().Parse(content, True)
        except (expat.ExpatError, ValueError, LookupError) as fault:
            return f"is damaged or cut short: the XML fails with {fault}"
    reason = " ".join(str(error).split())
    if "Unknown format" in reason:
        kinds = "StationXML, dataless SEED, FDSN text, a station CSV, a Pyrocko station file or a CSS3.0 .site table"
        return f"is not a station file; give {kinds}"
    if "out of bounds" in reason:
        return f"holds an impossible coordinate or angle: {reason}"
    return f"cannot be read as a station file: {reason or type(error).__name__}"


def _inventory_epochs(path: Path, inventory: Any) -> Iterator[tuple[str, Epoch]]:
    evaluate = Evaluator()
    for network in inventory:
        for station in network:
            if station.elevation == 123456:  # What ObsPy puts where the format has no position.
                raise OrblineError(f"{path} gives responses but no coordinates; convert it to StationXML with them")
            start_ns, end_ns = _ns(station.start_date, EARLIEST_NS), _ns(station.end_date, LATEST_NS)
            whole = Epoch(
                channel_id(network.code, station.code, "", ""),
                float(station.latitude),
                float(station.longitude),
                float(station.elevation) / 1000,
                start_ns=start_ns,
                end_ns=end_ns,
                site_name=(station.site.name if station.site else "") or "",
            )
            for epoch in [_channel_epoch(whole, channel, evaluate) for channel in station] or [whole]:
                yield str(path), epoch
    for channels, remark in (
        (evaluate.unevaluated, "have no response stages that can be evaluated; their gain alone is used"),
        (evaluate.inconsistent, "have stages that disagree with their stated sensitivity; the stages are used"),
    ):
        if channels:
            log.warning("%s: %d channel epochs, such as %s, %s", path, len(channels), channels[0], remark)


def _channel_epoch(station: Epoch, channel: Any, evaluate: Evaluator) -> Epoch:
    network, code = station.station.split(".")
    name = channel_id(network, code, channel.location_code or "", channel.code)
    burial_km, stated_km = float(channel.depth or 0.0) / 1000, float(channel.elevation) / 1000
    # By the standard a channel's elevation is its sensor's, but many files repeat the surface's.
    # The station's own elevation tells which is meant.
    surface_km = min(stated_km + burial_km, stated_km, key=lambda km: abs(km - station.elevation_km))
    rate_hz = float(channel.sample_rate) if channel.sample_rate else None
    sensor = channel.sensor
    return Epoch(
        name,
        float(channel.latitude),
        float(channel.longitude),
        surface_km,
        burial_km,
        _ns(channel.start_date, station.start_ns),
        _ns(channel.end_date, station.end_ns),
        rate_hz,
        None if channel.azimuth is None else float(channel.azimuth),
        None if channel.dip is None else float(channel.dip),
        evaluate(name, channel.response, rate_hz),
        station.site_name,
        (sensor and (sensor.description or sensor.model or sensor.type)) or "",
    )


def _ns(moment: Any, default_ns: int) -> int:
    return default_ns if moment is None else min(max(moment.ns, EARLIEST_NS), LATEST_NS)


def _checked(where: str, epoch: Epoch) -> Epoch:
    for name, value, lowest, highest, unit, hint in (
        ("latitude", epoch.latitude, -90, 90, "degrees", "; are latitude and longitude swapped?"),
        ("longitude", epoch.longitude, -180, 360, "degrees", ""),
        ("elevation", epoch.elevation_km * 1000, -11000, 9000, "m", ""),
        ("burial depth", epoch.burial_km * 1000, -1000, 13000, "m", ""),
    ):
        if not lowest <= value <= highest:
            raise OrblineError(
                f"{where}: {epoch.channel.strip('.')} has {name} {value:g}, outside {lowest} to {highest} {unit}{hint}"
            )
    return msgspec.structs.replace(epoch, longitude=epoch.longitude - 360) if epoch.longitude > 180 else epoch
