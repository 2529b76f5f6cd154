"""Imports station files and velocity models into a run folder."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orbline import db, geo, pf, settings, velocity_files
from orbline.epochs import combine
from orbline.errors import OrblineError
from orbline.grid_files import headers_at, mean_layers, read_grids
from orbline.inventory import epochs_of, fingerprint
from orbline.network import Network, NetworkSettings, station_sources
from orbline.pf.remarks import some
from orbline.pf.values import MAX_SIZE
from orbline.rundir import RunDir, replace_file
from orbline.station_sources import Source, find_sources
from orbline.stations import Epoch, Stations
from orbline.supervisor import roster
from orbline.textfile import read_text
from orbline.time_grids import match, pack
from orbline.velocity import DEFAULT_MODEL, load_model

from .. import network_files
from ..assoc.fit import MAX_APERTURE_KM

_MOVED_KM = 0.001
_UNCHANGED = "nothing changed"


def is_velocity(path: Path) -> bool:
    """A STATION0.HYP with layers counts as a station file, and its model comes with its stations."""
    if headers_at(path):
        return True
    try:
        return path.is_file() and velocity_files.kind_of(path) not in (None, "hyp")
    except OrblineError:
        return path.suffix == ".npz"


def import_stations(run: RunDir, paths: Sequence[Path]) -> list[str]:
    """Lays the files over the run folder's stations. Nothing is written unless all can be read."""
    added = find_sources(paths)
    with_them = network_files.read_velocity((), added)
    lines = _add_stations(run, added) + (_set_velocity(run, with_them) if with_them.model else [])
    return _concluded(run, lines)


def import_velocity(run: RunDir, path: Path) -> list[str]:
    """Replaces the 1-D model or the time grids. The old file stays."""
    return _concluded(run, _set_velocity(run, network_files.read_velocity([str(path)])))


def _add_stations(run: RunDir, added: list[Source]) -> list[str]:
    files = settings.load(NetworkSettings, "network", run)
    present, again = station_sources(run), {fingerprint(source) for source in added}
    read = {source: epochs_of(source, run.cache) for source in (*present, *added)}
    kept = [present[0], *(source for source in present[1:] if fingerprint(source) not in again)]
    old, waited = combine(read[source] for source in present)
    new, waiting = combine(read[source] for source in (*kept, *added))
    before, after = Stations(old), Stations(new)
    unplaced = {epoch.station.lstrip(".") for epoch in waiting}
    notes = [f"responses wait for a station file with the position of {some(unplaced)} at their time"] * bool(waiting)
    if before.epochs == after.epochs and set(map(repr, waiting)) <= set(map(repr, waited)):
        return [f"stations: {_UNCHANGED}; the run folder has {len(before.names)}", *notes]
    grown = {(e.latitude, e.longitude) for e in new} != {(e.latitude, e.longitude) for e in old}
    text = _editable(run)
    if files.time_grids:
        notes += match(read_grids(run.root / files.time_grids), after).remarks
    _save(run, text, more_stations=network_files.add_stations(run, files.more_stations, added))
    engine = db.open_database(run)
    try:
        db.store_stations(engine, Network.load(run).stations)
    finally:
        engine.dispose()
    notes += _far_off(old, new)
    if grown or {e.channel[-3:] for e in new} != {e.channel[-3:] for e in old}:
        notes.append(f"the search grid and channel patterns are as they were; `orbline init {run.root} --force` refits")
    return [f"stations: {len(after.names)}, from {len(before.names)}", *_changes(before, after), *notes]


def _far_off(old: Sequence[Epoch], new: Sequence[Epoch]) -> list[str]:
    """Names the new positions that no grid could cover, as a wrong sign of longitude gives."""
    known = {(e.latitude, e.longitude) for e in old}
    middle = geo.centre(known) if known else None
    far = {
        e.station.lstrip(".")
        for e in new
        if middle and (place := (e.latitude, e.longitude)) not in known
        if geo.distance_km(*middle, *place) > MAX_APERTURE_KM
    }
    return [f"over {MAX_APERTURE_KM:,.0f} km from the others, so check the position: {some(far)}"] * bool(far)


def _set_velocity(run: RunDir, given: network_files.Velocity) -> list[str]:
    files = settings.load(NetworkSettings, "network", run)
    text, present, model = _editable(run), load_model(files.velocity, run.root), given.model
    lines, values = [], dict[str, Any]()
    if given.grids:
        stations = Network.load(run, responses=False).stations
        pack(given.grids, stations)  # It reads every time, and so finds what is damaged.
        sensors, remarks = match(given.grids, stations)
        model = mean_layers(given.grids) if files.velocity == DEFAULT_MODEL else None
        if (name := network_files.install_grids(run, given.grids)) != files.time_grids:
            values["time_grids"] = name
            count = len({epoch.station for epoch, _ in sensors.values()})
            lines += [
                f"velocity: {len(given.grids)} time grids, for {count} of {len(stations.names)} stations",
                *remarks,
            ]
    if model and replace(model, name="") != replace(present, name=""):
        values["velocity"] = network_files.install_model(run, given.name, model)
        source = given.name or "the mean of the time grids"
        lines.append(
            f"velocity: {len(model.vp)} layers from {source}, as {values['velocity']}, in place of {files.velocity}"
        )
        if given.model and files.time_grids:
            lines.append("the time grids still come first; empty time_grids in pf/network.pf to use the layers alone")
    if not values:
        return [f"velocity: {_UNCHANGED}"]
    _save(run, text, **values)
    return [*lines, "stored events keep their locations"]


def _editable(run: RunDir) -> str:
    if (last := pf.which("network", run)[-1]) != run.pf / "network.pf":
        raise OrblineError(f"import edits only {run.pf / 'network.pf'}; name the file in {last} yourself")
    return read_text(last, MAX_SIZE)


def _save(run: RunDir, text: str, **values: Any) -> None:
    for key, value in values.items():
        text = pf.set_value(text, key, value)
    replace_file(run.pf / "network.pf", text.encode())


def _concluded(run: RunDir, lines: list[str]) -> list[str]:
    if all(_UNCHANGED in line for line in lines if line.startswith(("stations:", "velocity:"))):
        return lines
    if roster.is_up(run):
        return [*lines, "no restart is needed: the supervisor restarts the tasks concerned within seconds"]
    return [*lines, "no restart is needed: the next start or replay uses this"]


def _changes(before: Stations, after: Stations) -> Iterator[str]:
    old, new, found = _by_station(before.epochs), _by_station(after.epochs), defaultdict(list)
    for name, epochs in new.items():
        earlier = old.get(name) or (None if (bare := "." + name.partition(".")[2]) in new else old.get(bare))
        if earlier != epochs:
            for change in _differences(earlier, epochs) if earlier else ["added"]:
                found[change].append(name.lstrip("."))
    return (f"{change} ({len(names)}): {some(names)}" for change, names in found.items())


def _differences(old: list[Epoch], new: list[Epoch]) -> list[str]:
    pairs = [
        (a, b) for a in old for b in new if a.channel == b.channel and a.start_ns < b.end_ns and b.start_ns < a.end_ns
    ]
    changes = {
        "given a network code": old[0].station != new[0].station,
        "moved": any(
            geo.distance_km(a.latitude, a.longitude, b.latitude, b.longitude) + abs(a.depth_km - b.depth_km) > _MOVED_KM
            for a, b in pairs
        ),
        "new channels": bool({e.channel.split(".", 2)[2] for e in new} - {e.channel.split(".", 2)[2] for e in old}),
        "other responses": any(a.response != b.response for a, b in pairs),
    }
    return [change for change, happened in changes.items() if happened] or ["other epochs or details"]


def _by_station(epochs: Iterable[Epoch]) -> dict[str, list[Epoch]]:
    found = defaultdict(list)
    for epoch in epochs:
        found[epoch.station].append(epoch)
    return dict(found)
