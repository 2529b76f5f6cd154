"""Stores the events of other people's files in the catalogue."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial

import sqlalchemy as sa
from msgspec.structs import replace

from orbline import db, settings
from orbline.bulletin import Entry
from orbline.db.connect import reading
from orbline.db.extensions import event_key
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.network import Network
from orbline.packets import Magnitude, Origin
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import NS, iso

from ..catalog.settings import CatalogSettings
from ..catalog.store import Catalog
from .authors import keep_apart
from .known import Arriving, compare_with_stored, free_key
from .notes import Notes
from .packets import Packets, is_located

_AT_ONCE = 1000
"""Origins and picks in one transaction, which a running catalog service has to wait for."""
_NEAR_NS = 60 * NS


def store_entries(run: RunDir, catalogues: Sequence[Sequence[Entry]], notes: Notes) -> list[str]:
    """The catalogues are stored as if one after the other.

    Each event is stored whole or not at all, so after an interruption the same import adds the rest.
    """
    turns = _in_turns(_arriving(entries, notes) for entries in catalogues)
    if not turns:
        return ["there are no events to add"]
    rules, database = settings.load(CatalogSettings, "orb2dbt", run), db.open_database(run)
    stations, counts = cache(partial(_stations, run, notes)), Counter[str]()
    try:
        for events in turns:
            compare_with_stored(database, events, rules)
            keep_apart(events, rules, notes)
            news = [each for each in events if each.revises or not each.stored]
            packets = Packets(stations() if any(each.entry.all_readings for each in news) else Stations(()), notes)
            counts += _store(database, Catalog(database, rules), packets, news, notes)
            counts.update(news=len(news), revised=sum(each.revises for each in news), old=len(events) - len(news))
    finally:
        database.dispose()
    return _summary(counts)


def _summary(counts: Counter[str]) -> list[str]:
    lines = {
        "joined": f"added {counted(counts['joined'], 'origin')} to events that were there",
        "revised": f"revised {counted(counts['revised'], 'event')} from an earlier import",
        "news": f"stored {counted(counts['picks'], 'pick')} and {counted(counts['magnitudes'], 'magnitude')}",
        "others": f"kept {counted(counts['others'], 'origin')} beside the preferred ones",
        "old": f"already there: {counted(counts['old'], 'event')}",
    }
    added = counts["news"] - counts["revised"] - counts["joined"]
    return [f"added {counted(added, 'event')}", *(line for name, line in lines.items() if counts[name])]


def _in_turns(catalogues: Iterable[list[Arriving]]) -> list[list[Arriving]]:
    """Catalogues with no events near each other's share a turn, since thousands of S-files may be named."""
    turns: list[list[Arriving]] = []
    occupied = set[int]()
    for events in filter(None, catalogues):
        own = {each.time_ns // _NEAR_NS for each in events}
        if not turns or own & occupied:
            turns.append([])
            occupied.clear()
        turns[-1] += events
        occupied.update(step + side for step in own for side in (-1, 0, 1))
    return [sorted(events, key=lambda each: each.time_ns) for events in turns]


def _arriving(entries: Sequence[Entry], notes: Notes) -> list[Arriving]:
    """Of several copies of an event, the one with most picks."""
    events: dict[tuple[object, ...], Arriving] = {}
    for entry in entries:
        name = entry.event_id or (iso(entry.time_ns) if entry.time_ns is not None else "")
        if entry.withdrawn:
            notes.add("left out events marked as false, deleted or not existing", name)
        elif entry.time_ns is None or entry.latitude is None or entry.longitude is None:
            notes.add("left out events without a location", name)
        else:
            if (first := events.get(entry[1:6])) is not None:
                notes.add("left out repeats of events", name)
            if first is None or len(entry.all_readings) > len(first.entry.all_readings):
                events[entry[1:6]] = Arriving(entry, entry.time_ns, entry.latitude, entry.longitude)
    return list(events.values())


def _stations(run: RunDir, notes: Notes) -> Stations:
    try:
        return Network.load(run, responses=False).stations
    except OrblineError as error:
        notes.add("could not use the station file", str(error))
        return Stations(())


def _store(
    database: sa.Engine, catalog: Catalog, packets: Packets, events: Sequence[Arriving], notes: Notes
) -> Counter[str]:
    counts, keys, now_ns = Counter[str](), set[str](), time.time_ns()
    with progress_bar("importing", len(events)) as advance:
        for batch in _batches(events):
            made: list[list[Origin | Magnitude]] = []
            for event in batch:
                stored, entry = event.stored, event.entry
                key, version = (stored.event_key, stored.version + 1) if stored else (free_key(event, keys), 1)
                keys.add(key)
                own = packets.of(entry, key, version, now_ns)
                counts["picks"] += sum(len(each.arrivals) for each in own[-2:] if isinstance(each, Origin))
                counts["magnitudes"] += sum(each.value is not None for each in own if isinstance(each, Magnitude))
                counts["others"] += len(own) // 2 - 1
                for what in (
                    *entry.lost,
                    *("further origins without a location" for o in entry.others if not is_located(o)),
                ):
                    notes.add(f"left out {what}")
                made.append(_completed(database, own, stored.evid, stored.orid) if stored else own)
            catalog.store(packet for own in made for packet in own)
            for event, own in zip(batch, made, strict=True):
                if (event.neighbours and not event.stored) or event.entry.details.confirmed:
                    evid = _evid(database, own[0].event)
                    counts["joined"] += not event.stored and any(row.evid == evid for row in event.neighbours)
                    if event.entry.details.confirmed and not db.read_reviews(database, evid):
                        db.set_review(database, evid, "confirmed", "imported")
            advance(len(batch))
    for reason, count in catalog.dropped.items():
        notes.add(f"not stored, {reason}", count=count)
    return counts


def _batches(events: Sequence[Arriving]) -> Iterator[Sequence[Arriving]]:
    first = size = 0
    for end, event in enumerate(events, 1):
        size += 1 + len(event.entry.all_readings) // 5
        if size >= _AT_ONCE or end == len(events):
            yield events[first:end]
            first, size = end, 0


def _completed(
    database: sa.Engine, packets: list[Origin | Magnitude], evid: int, orid: int
) -> list[Origin | Magnitude]:
    """A revision that has no picks, or no magnitude, keeps those of the version before."""
    *others, origin, size = packets
    before = next((each for each in db.read_history(database, evid) if each.orid == orid), None)
    if before and isinstance(origin, Origin) and not origin.arrivals:
        unfitted = tuple(replace(each, residual_s=math.nan) for each in before.origin.arrivals)
        origin = replace(origin, arrivals=unfitted)
    if before and before.magnitude and isinstance(size, Magnitude) and size.value is None:
        size = replace(before.magnitude, version=size.version)
    return [*others, origin, size]


def _evid(database: sa.Engine, key: str) -> int:
    with reading(database) as connection:
        return connection.scalar(sa.select(event_key.c.evid).where(event_key.c.event_key == key)) or 0
