"""The events of an export, read from the database a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence

import sqlalchemy as sa
from msgspec.structs import replace

from orbline import db
from orbline.channels import codes
from orbline.db import css
from orbline.db.choices import best_picked
from orbline.db.connect import reading
from orbline.packets import Arrival
from orbline.progress import progress_bar
from orbline.times import LATEST_NS, to_datetime

from .notes import Notes

_AT_ONCE = 500


class Chosen:
    """In time order."""

    def __init__(self, database: sa.Engine, wanted: db.EventFilter) -> None:
        self.database = database
        self.summaries = db.find_events(database, wanted, "time-asc", LATEST_NS)
        self.evids = [each.evid for each in self.summaries]
        self.notes = Notes()
        every = db.EventFilter(distant=True, reviews=("", "confirmed", "false"))
        self.everything = len(self.evids) == db.count_events(database, every)
        if "false" not in wanted.reviews:
            false = db.count_events(database, replace(wanted, reviews=("false",)))
            self.notes.add("left out events marked false, which --false includes", count=false)
        if not wanted.distant:
            distant = db.count_events(database, replace(wanted, distant=True)) - len(self.evids)
            self.notes.add("left out distant events, which --distant includes", count=max(distant, 0))

    def events(self) -> Iterator[db.StoredEvent]:
        with progress_bar("exporting", len(self.evids)) as advance:
            for at in range(0, len(self.evids), _AT_ONCE):
                for count, event in enumerate(db.read_by_id(self.database, self.evids[at : at + _AT_ONCE])):
                    yield event
                    if count % 20 == 0:
                        advance(20)

    def with_picks(self) -> Iterator[tuple[db.StoredEvent, db.Version | None]]:
        """Each with the origin whose picks `orbline picks` lists, where that is not the preferred one."""
        elsewhere = {} if all(each.picks for each in self.summaries) else self._picked_elsewhere()
        for event in self.events():
            orid = elsewhere.get(event.evid)
            history = db.read_history(self.database, event.evid) if orid else ()
            yield event, next((each for each in history if each.orid == orid), None)

    def with_arrivals(self) -> Iterator[tuple[db.StoredEvent, Sequence[Arrival]]]:
        """For a format that has one origin an event. Residuals from another origin would mislead."""
        for event, other in self.with_picks():
            borrowed = [replace(each, residual_s=float("nan")) for each in other.origin.arrivals] if other else ()
            yield event, sorted(borrowed or event.origin.arrivals, key=lambda each: each.pick.time_ns)

    def _picked_elsewhere(self) -> dict[int, int]:
        """From evid to orid."""
        best, event = best_picked().subquery().c, css.event.c
        query = sa.select(best.evid, best.prefor).where(event.evid == best.evid, event.prefor != best.prefor)
        with reading(self.database) as connection:
            return {row.evid: row.prefor for row in connection.execute(query)}


def file_stem(event: db.StoredEvent) -> str:
    return f"{to_datetime(event.origin.time_ns):%Y%m%dT%H%M%S}_{event.evid}"


def picks_at(channel: str, arrivals: Iterable[Arrival]) -> list[Arrival]:
    """Those of the channel's station. Where either has no network code, the station code alone decides."""
    network, station = codes(channel)[:2]
    named = ((each, codes(each.pick.channel)) for each in arrivals)
    return [each for each, own in named if own.station == station and (own.network in ("", network) or not network)]
