"""Reads station files of any kind into one set of stations, and caches the result."""

import hashlib
import logging
import math
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import msgspec

from orbline import css_sites, pyrocko, seisan, station_obspy, station_table
from orbline.epochs import combine, is_placed, without_overlaps
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.rundir import write_atomically
from orbline.station_sources import Source, copies_of, find_sources
from orbline.stations import Epoch, Stations

log = logging.getLogger(__name__)

_CACHE_VERSION = b"2"
"""Raise it whenever the same file would give other epochs."""


def read_stations(*paths: Path) -> Stations:
    """Later files are laid over earlier ones."""
    return stations_from(find_sources(paths))


def load_stations(path: Path, cache: Path | None, responses: bool = True) -> Stations:
    """As read_stations, but kept in the folder `cache`, so that later calls need no ObsPy."""
    return stations_from(find_sources([path]), cache, responses)


def stations_from(sources: Sequence[Source], cache: Path | None = None, responses: bool = True) -> Stations:
    """Unless `responses` are wanted, they may be left out."""
    return Stations(_cached(cache, "stations", sources, partial(_combined, sources, cache), responses))


def epochs_of(source: Source, cache: Path | None = None) -> list[Epoch]:
    """What one source says, before it is combined with others."""
    return _cached(cache, "epochs", [source], partial(_read, source))


def fingerprint(source: Source) -> str:
    """The same for a source and for its copy in a run folder."""
    digest = hashlib.sha256(source.kind.encode())
    for suffix, content in copies_of(source).items():
        digest.update(suffix.encode() * (source.kind == "css") + content)
    return digest.hexdigest()


def _combined(sources: Sequence[Source], cache: Path | None) -> list[Epoch]:
    epochs, waiting = combine(epochs_of(source, cache if len(sources) > 1 else None) for source in sources)
    if not epochs:
        raise OrblineError(
            f"{sources[0].path} gives responses but no coordinates; give a station file with it, such as a CSV"
        )
    if waiting:
        log.warning(
            "%d responses, such as that of %s, are not used until a station file gives their station's position",
            len(waiting),
            waiting[0].channel,
        )
    return epochs


def _read(source: Source) -> list[Epoch]:
    epochs, overruled = without_overlaps(_checked(where, epoch) for where, epoch in _as_written(source))
    if not epochs:
        raise OrblineError(f"{source.path} holds no stations")
    if overruled:
        log.warning(
            "%s: epochs that differ overlap in %s, first at %s; the one that starts last holds",
            source.path,
            counted(len(overruled), "case"),
            overruled[0].channel.strip("."),
        )
    return epochs


def _as_written(source: Source) -> Iterator[tuple[str, Epoch]]:
    if source.kind in ("obspy", "resp"):
        return station_obspy.read_stations(source)
    if source.kind == "css":
        return _css_epochs(source)
    readers = {"pyrocko": pyrocko.read_stations, "seisan": seisan.read_stations, "table": station_table.read_stations}
    return readers[source.kind](source.path)


def _css_epochs(source: Source) -> Iterator[tuple[str, Epoch]]:
    if set(source.files[1:]) == set(css_sites.companions(source.path)):
        yield from css_sites.read_sites(source.path)
        return
    # dbpath has spread the tables over several databases, and their reader looks for them side by side.
    with tempfile.TemporaryDirectory(prefix="orbline-") as scratch:
        site = Path(scratch, source.path.name)
        for path in source.files:
            site.with_suffix(path.suffix).symlink_to(path.resolve())
        for where, epoch in css_sites.read_sites(site):
            yield where.replace(str(site), str(source.path)), epoch


def _cached(
    cache: Path | None, name: str, sources: Sequence[Source], build: Callable[[], list[Epoch]], responses: bool = True
) -> list[Epoch]:
    if cache is None:
        return build()
    digest = hashlib.sha256(_CACHE_VERSION + " ".join(map(fingerprint, sources)).encode())
    saved = cache / f"{name}-{digest.hexdigest()[:24]}.msgpack"
    try:
        checksum, body = msgspec.msgpack.decode(saved.read_bytes(), type=tuple[int, bytes])
        if zlib.crc32(body) == checksum:
            if not responses:
                rows = msgspec.msgpack.decode(body, type=list[dict[str, msgspec.Raw]])
                body = msgspec.msgpack.encode([row | {"response": None} for row in rows])
            return msgspec.msgpack.decode(body, type=list[Epoch])
    except (OSError, msgspec.DecodeError):
        pass
    epochs = build()
    body = msgspec.msgpack.encode(epochs)
    try:
        write_atomically(saved, msgspec.msgpack.encode((zlib.crc32(body), body)))
    except OSError as error:
        log.warning("cannot cache the stations in %s: %s", cache, error.strerror)
    return epochs


def _checked(where: str, epoch: Epoch) -> Epoch:
    if not is_placed(epoch):
        return epoch
    for name, value, lowest, highest, unit, hint in (
        ("latitude", epoch.latitude, -90, 90, "degrees", "; are latitude and longitude swapped?"),
        ("longitude", epoch.longitude, -180, 360, "degrees", ""),
        ("elevation", 0.0 if math.isnan(epoch.elevation_km) else epoch.elevation_km * 1000, -11000, 9000, "m", ""),
        ("burial depth", epoch.burial_km * 1000, -1000, 13000, "m", ""),
    ):
        if not lowest <= value <= highest:
            raise OrblineError(
                f"{where}: {epoch.channel.strip('.')} has {name} {value:g}, outside {lowest} to {highest} {unit}{hint}"
            )
    return msgspec.structs.replace(epoch, longitude=epoch.longitude - 360) if epoch.longitude > 180 else epoch
