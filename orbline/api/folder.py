"""Run folders: making one, and reading and adding to what it holds."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeAlias

import obspy
from obspy import Catalog, Inventory, Stream, UTCDateTime

from orbline.api import catalogs
from orbline.api.streams import stream_of
from orbline.cli import selection
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.services.exchange.events import store_entries
from orbline.services.exchange.export import quakeml_bytes
from orbline.services.exchange.notes import Notes
from orbline.services.setup import create_run
from orbline.services.waveforms import open_waveforms
from orbline.textfile import parse_time

Place: TypeAlias = str | Path
Time: TypeAlias = UTCDateTime | datetime | str


def init(folder: Place, inventory: Inventory | Place, velocity: Place | None = None, preset: str | None = None) -> Path:
    """Make a run folder that fits the stations, as `orbline init` does, and return its path."""
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(inventory, Inventory):
            if not any(len(network) for network in inventory):
                raise OrblineError("the inventory holds no stations")
            inventory.write(path := f"{scratch}/stations.xml", "STATIONXML")
        elif isinstance(inventory, str | Path):
            path = str(inventory)
        else:
            raise OrblineError(f"the stations must be an ObsPy Inventory or a path, not {type(inventory).__name__}")
        return create_run(Path(folder), Path(path), velocity and str(velocity), preset, force=False).root


@contextmanager
def run_folder(network: Inventory | Place, velocity: Place | None) -> Iterator[RunDir]:
    """The one that is named, or else one that is fitted to the stations and lasts for the call."""
    if isinstance(network, str | Path) and Path(network, "pf").is_dir():
        if velocity:
            raise OrblineError(f"the run folder {network} has its own velocity model; leave `velocity` out")
        yield RunDir.open(network)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            yield RunDir.open(init(scratch, network, velocity))


def read_events(
    folder: Place,
    start: Time | None = None,
    end: Time | None = None,
    *,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    box: tuple[float, float, float, float] | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    radius_km: float | None = None,
    distant: bool = False,
    all_origins: bool = False,
) -> Catalog:
    """The catalogue in time order, with picks and magnitudes. `box` is south, north, west and east."""
    region = selection.parse_region(latitude, longitude, radius_km, box and ",".join(map(str, box)))
    span = None if start is None else str(_time(start)), None if end is None else str(_time(end))
    wanted = selection.event_filter(span, (min_magnitude, max_magnitude), region, distant=distant)
    return catalogs.parsed(quakeml_bytes(RunDir.open(folder), wanted, all_origins))


def add_events(folder: Place, catalog: Catalog) -> list[str]:
    """Store events as `orbline import` does, and return its summary. Adding the same again adds nothing."""
    run, notes = RunDir.open(folder), Notes()
    return [*store_entries(run, [catalogs.entries_of(catalog)], notes), *notes.lines()]


def read_stations(folder: Place) -> Inventory:
    """The stations, with whatever responses the folder's station file has."""
    from orbline.services.web.fdsn.station import whole_stationxml

    return obspy.read_inventory(io.BytesIO(whole_stationxml(RunDir.open(folder))), "STATIONXML")


def read_waveforms(folder: Place, start: Time, end: Time, channels: str | Sequence[str] = "*") -> Stream:
    """The archive's samples, in counts. `channels` are NET.STA.LOC.CHA, with * and ? as in Stream.select."""
    first, last = _time(start), _time(end)
    if last <= first:
        raise OrblineError(f"the end {last} is not after the start {first}")
    archive = open_waveforms(RunDir.open(folder)).within(first.ns, last.ns)
    patterns = [channels] if isinstance(channels, str) else channels
    wanted = [name for name in sorted(archive.channels) if any(fnmatchcase(name, each) for each in patterns)]
    return stream_of(archive.fetch(wanted, first.ns, last.ns + 1), first, last)


def _time(given: Time) -> UTCDateTime:
    return UTCDateTime(ns=parse_time(given)) if isinstance(given, str) else UTCDateTime(given)
