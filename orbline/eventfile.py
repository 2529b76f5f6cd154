"""Events with their picks, from our own origins or from other people's files."""

import logging
import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from orbline import pyrocko
from orbline.bulletin import Entry, Reading
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.eventtable import read_event_table
from orbline.nordic import is_nordic, read_nordic
from orbline.packets import Magnitude, Origin
from orbline.picktable import read_pick_table
from orbline.quakeml_events import NotQuakeML
from orbline.quakeml_reader import read_quakeml
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.stations import Stations
from orbline.textfile import MAX_BYTES
from orbline.times import NS, iso

log = logging.getLogger(__name__)
_HEAD_BYTES = 8192
_QUAKEML = re.compile(rb"<(\w+:)?quakeml[\s>]")
_DELETED = "DELET"
"""The database of a REA tree to which SEISAN moves deleted events."""
_SAME_NS, _RELOCATED_NS = 2 * NS, 30 * NS
"""Origin times in two files are of one event within the first, and within the second if the names agree."""
_Notes = dict[str, list[str]]
"""What was left out, by reason."""


class KnownEvent(NamedTuple):
    event_id: str
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    magtype: str
    picks: Mapping[tuple[str, str], int]
    """Times, by NET.STA and "P" or "S"."""


def known_event(origin: Origin, magnitude: Magnitude | None, event_id: str) -> KnownEvent:
    """With the picks that define the origin."""
    picks = {
        (station_of(arrival.pick.channel), arrival.phase[0]): arrival.pick.time_ns
        for arrival in sorted(origin.arrivals, key=lambda arrival: -arrival.pick.time_ns)
        if arrival.defining and arrival.phase.startswith(("P", "S"))
    }
    value, magtype = (magnitude.value, magnitude.magtype) if magnitude and magnitude.value is not None else (None, "")
    return KnownEvent(
        event_id, origin.time_ns, origin.latitude, origin.longitude, origin.depth_km, value, magtype, picks
    )


def stored_events(run: RunDir, span: Span, without: Collection[str], false: bool = False) -> list[KnownEvent]:
    """The catalogue's events that have none of the flags `without`, and if `false` also those marked false.

    Where the preferred origin is an outside one without picks, that with picks serves.
    """
    from orbline import db

    database = db.open_database(run)
    stored = db.read_events(database, *span, false=false)
    picked = {}
    if not all(each.origin.arrivals for each in stored):
        picked = {each.evid: each.origin for each in db.read_events(database, *span, own=True, false=false)}
    return [
        known_event(picked.get(each.evid, each.origin), each.magnitude, str(each.evid))
        for each in stored
        if set(without).isdisjoint(each.origin.flags)
    ]


def read_known_events(
    paths: Sequence[Path], stations: Stations, picks_file: Path | None = None, surface_waves: bool = False
) -> list[KnownEvent]:
    """From QuakeML, Nordic, Pyrocko and CSV files of up to 512 MiB each, and folders of all but CSV, in time order.

    The picks of `picks_file` replace the events' own of the same station and phase. The log says what is left out.
    With `surface_waves`, picks of "R" and "L" are kept too.
    """
    notes: _Notes = defaultdict(list)
    entries = [entry for path in paths for entry in (_of_folder(path, notes) if path.is_dir() else read_entries(path))]
    added = added_readings(entries, picks_file, notes) if picks_file else {}
    events: dict[tuple[int, float, float], KnownEvent] = {}
    for at, entry in enumerate(entries):
        name, time_ns, latitude, longitude = entry[:4]
        if entry.withdrawn:
            notes["events marked as not existing"].append(name)
        elif time_ns is None or latitude is None or longitude is None:
            notes["events without a location"].append(name or "one without a name")
        else:
            picks = _picks(entry.readings, stations, notes) | _picks(added.get(at, ()), stations, notes)
            picks = {key: pick_ns for key, pick_ns in picks.items() if surface_waves or key[1] in "PS"}
            key = time_ns, latitude, longitude
            event = KnownEvent(name or iso(time_ns), *key, entry.depth_km, entry.magnitude, entry.magtype, picks)
            if key in events:
                notes["repeats of events"].append(event.event_id)
                event = events[key]._replace(picks={**picks, **events[key].picks})
            events[key] = event
    remarks = [f"left out {reason} ({len(names)}, such as {names[0]})" for reason, names in notes.items()]
    if not events:
        raise OrblineError("; ".join([f"there are no usable events in {', '.join(map(str, paths[:3]))}", *remarks]))
    for remark in remarks:
        log.warning("%s", remark)
    return [events[key] for key in sorted(events)]


def read_entries(path: Path) -> list[Entry]:
    """All that one file of events states, whichever its format."""
    if (entries := read_bulletin(path)) is not None:
        return entries
    try:
        return list(read_event_table(path))
    except OrblineError as error:
        if " has no column " in str(error):
            raise OrblineError(f"{error}; nor is it QuakeML or Nordic") from None
        raise


def _of_folder(folder: Path, notes: _Notes) -> Iterator[Entry]:
    deleted: list[str] = []
    for path in files_below(folder, deleted):
        try:
            entries = read_bulletin(path)
        except NotQuakeML:
            entries = None
        except OrblineError as error:
            notes["files that cannot be read"].append(path.name)
            log.warning("%s", error)
            continue
        if entries is None:
            notes["files that are neither QuakeML nor Nordic"].append(str(path))
        yield from entries or ()
    if deleted:
        notes["folders of deleted events"] += deleted


def files_below(folder: Path, deleted: list[str]) -> Iterator[Path]:
    """But for hidden ones, and SEISAN's deleted events, whose folders are added to `deleted`."""
    for parent, folders, names in os.walk(folder, onerror=lambda error: log.warning("%s; skipped", error)):
        deleted += [os.path.join(parent, _DELETED)] * (_DELETED in folders)
        folders[:] = sorted(name for name in folders if name != _DELETED and not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def is_bulletin(path: Path) -> bool:
    """Whether the file starts as QuakeML, Nordic or Pyrocko's events do."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if _is_xml(head):
        return _QUAKEML.search(head.replace(b"\0", b"")) is not None
    return is_nordic(head) or pyrocko.kind_of(path) in ("events", "markers")


def _is_xml(head: bytes) -> bool:
    # Before the first tag there may be a byte-order mark, and in UTF-16 a zero.
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def read_bulletin(path: Path) -> list[Entry] | None:
    """None for a file that is not XML, Nordic or Pyrocko's."""
    if pyrocko.kind_of(path) in ("events", "markers"):
        return pyrocko.read_events(path)
    try:
        if path.exists() and not path.is_file():
            raise OrblineError(f"{path} is not a regular file; save the events to one")
        if path.stat().st_size > MAX_BYTES:
            raise OrblineError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB; split it")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(0)
            if _is_xml(head):
                return list(read_quakeml(file, str(path)))
            return list(read_nordic(file.read(), path)) if is_nordic(head) else None
    except OSError as error:
        raise OrblineError(f"cannot read {path}: {error.strerror}") from None


def added_readings(entries: list[Entry], path: Path, notes: _Notes) -> dict[int, list[Reading]]:
    """By the events' positions. A CSV may name a QuakeML event by the short name within its address."""
    if path.is_dir():
        return _joined(entries, list(_of_folder(path, notes)), path, notes)
    if path.is_file() and (others := read_bulletin(path)) is not None:
        return _joined(entries, others, path, notes)
    named, readings = defaultdict(list), defaultdict(list)
    for at, entry in enumerate(entries):
        for name in {entry.event_id, _short_name(entry.event_id)} - {""}:
            named[name].append(at)
    for event, reading in read_pick_table(path):
        if event in named:
            readings[_nearest(entries, named[event], reading.time_ns)].append(reading)
        else:
            notes["picks of other events"].append(event or "one of none")
    if entries and not readings:
        hint = f"theirs are like {entries[0].event_id}" if named else "they need a column event_id too"
        raise OrblineError(f"no event_id in {path} is that of one of the events; {hint}")
    return readings


def _nearest(entries: list[Entry], positions: list[int], time_ns: int) -> int:
    """Of events that share an id."""
    return min(positions, key=lambda at: abs((entries[at].time_ns or 0) - time_ns))


def _joined(entries: list[Entry], others: list[Entry], path: Path, notes: _Notes) -> dict[int, list[Reading]]:
    """The picks of each of `others` go to the nearest event in time of the same name, or else of any."""
    timed = sorted((entry.time_ns, at) for at, entry in enumerate(entries) if entry.time_ns is not None)
    readings: dict[int, list[Reading]] = defaultdict(list)
    for other in (each for each in others if each.readings):
        if other.time_ns is None:
            notes["picks that belong to no event"] += [station_of(each.channel) for each in other.readings]
            continue
        first, end = (bisect_left(timed, (other.time_ns + side * _RELOCATED_NS,)) for side in (-1, 1))
        near = sorted((abs(time_ns - other.time_ns), at) for time_ns, at in timed[first:end])
        named = [at for _, at in near if other.event_id and entries[at].event_id == other.event_id]
        if found := named or [at for apart_ns, at in near if apart_ns <= _SAME_NS]:
            readings[found[0]] += other.all_readings
        else:
            notes["picks of other events"] += [other.event_id or iso(other.time_ns)] * len(other.readings)
    if entries and not readings:
        raise OrblineError(f"no pick in {path} belongs to one of the events; they are joined by name or origin time")
    return readings


def _short_name(event_id: str) -> str:
    asked = re.search(r"[?&]ev(?:ent)?id=([^&]+)", event_id, re.IGNORECASE)
    return asked[1] if asked else event_id.rpartition("/")[2]


def _picks(readings: Sequence[Reading], stations: Stations, notes: _Notes) -> dict[tuple[str, str], int]:
    """The earliest of each station and phase, among those that the origin rests on if there are any."""
    picks: dict[tuple[str, str], int] = {}
    for reading in sorted(readings, key=lambda each: (not each.weighted, each.time_ns)):
        station = station_of(reading.channel)
        names = stations.candidates(station)
        if len(names) > 1:
            names = [name for name in names if stations.active(name, reading.time_ns)] or names
        if not reading.phase:
            notes["picks of other phases than P and S"].append(reading.label or "one without a name")
        elif reading.weighted is False:
            notes["picks of no weight"].append(station.lstrip("."))
        elif len(names) == 1:
            picks.setdefault((names[0], reading.phase), reading.time_ns)
        else:
            reason = "whose code is in several networks" if names else "that the station file lacks"
            notes[f"picks at stations {reason}"].append(station.lstrip("."))
    return picks
