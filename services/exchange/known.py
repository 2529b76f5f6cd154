"""Finds out which events of a file the database has already."""

import itertools
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from orbline import geo
from orbline.bulletin import IMPORT_KEY, OWN_EVENT, Entry
from orbline.db import css
from orbline.db.connect import reading
from orbline.db.extensions import arrival_detail, event_key, origin_detail
from orbline.spans import Spans
from orbline.times import NS, to_ns

from ..catalog.settings import CatalogSettings

_ROUNDING_NS, _ROUNDING_DEG, _ROUNDING_KM, _ROUNDING_MAGNITUDE = 1_100_000, 1e-4, 0.011, 0.051
"""What the coarsest of the formats does to a value."""
_REVISED_NS, _REVISED_KM = 30 * NS, 100.0
_LONGEST_ID = 255
_ROW_NUMBER = re.compile(rf"({OWN_EVENT}|ol)?\d{{1,5}}")
_ORIGINS = (
    sa.select(*origin_detail.c["orid", "time_ns", "event_key", "version"], css.netmag.c.magnitude)
    .add_columns(*css.origin.c["lat", "lon", "depth", "auth", "nass", "evid"])
    .add_columns((event_key.c.orid == origin_detail.c.orid).label("stands"))
    .select_from(origin_detail)
    .join(css.origin, css.origin.c.orid == origin_detail.c.orid)
    .join(event_key, event_key.c.event_key == origin_detail.c.event_key)
    .join(css.event, css.event.c.evid == event_key.c.evid)
    .outerjoin(css.netmag, css.netmag.c.orid == origin_detail.c.orid)
    .where(css.event.c.prefor.is_not(None), origin_detail.c.time_ns.between(sa.bindparam("start"), sa.bindparam("end")))
    .order_by(origin_detail.c.time_ns, origin_detail.c.orid)
)
_PICK_TIMES = (
    sa.select(arrival_detail.c.time_ns)
    .join(css.assoc, css.assoc.c.arid == arrival_detail.c.arid)
    .join(css.origin, css.origin.c.orid == css.assoc.c.orid)
    .where(css.origin.c.evid == sa.bindparam("evid"))
    .order_by(arrival_detail.c.time_ns)
)
_MAGNITUDES = sa.select(css.netmag.c.magnitude).where(
    css.netmag.c.orid.in_(sa.select(css.origin.c.orid).where(css.origin.c.evid == sa.bindparam("evid")))
)


@dataclass(slots=True)
class Arriving:
    """A located event of a file, and how it stands to the database."""

    entry: Entry
    time_ns: int
    latitude: float
    longitude: float
    stored: Any = None
    """The origin that says the same, or that it revises."""
    revises: bool = False
    neighbours: Sequence[Any] = ()
    """The stored origins that are near in time."""


def free_key(event: Arriving, used: Container[str]) -> str:
    """The id is not enough, since many catalogues count from 1. A stored key of this time is among the neighbours."""
    stored = {row.event_key for row in event.neighbours}
    keys = (f"{_named(event.entry)}@{event.time_ns}{f'#{n}' * (n > 1)}" for n in itertools.count(1))
    return next(key for key in keys if key not in used and key not in stored)


def _named(entry: Entry) -> str:
    return IMPORT_KEY + entry.event_id[-_LONGEST_ID:]


def compare_with_stored(database: sa.Engine, events: Sequence[Arriving], settings: CatalogSettings) -> None:
    """Fills in the events, which are in time order. No stored key answers for two of them."""
    reach_ns = max(_REVISED_NS, 5 * to_ns(settings.same_event_s))
    near = Spans((each.time_ns - reach_ns, each.time_ns + reach_ns + 1) for each in events)
    with reading(database) as connection:
        found = connection.execute(_ORIGINS, {"start": near.spans[0][0], "end": near.spans[-1][1]})
        rows = [row for row in found if row.time_ns in near]
        times, standing, taken = (
            [row.time_ns for row in rows],
            {row.event_key: row for row in rows if row.stands},
            set(),
        )
        changed = defaultdict(list)
        for at, event in enumerate(events):
            first, end = (bisect_left(times, event.time_ns + side * reach_ns) for side in (-1, 1))
            event.neighbours = rows[first:end]
            for row in _at_its_place(event):
                if row.event_key not in taken and _says_as_much(connection, row, event.entry):
                    event.stored = row
                    taken.add(row.event_key)
                    break
                changed[at].append(row)
    for at, event in enumerate(events):
        for row in () if event.stored else (*changed.get(at, ()), *_of_its_name(event, settings)):
            if row.event_key.startswith(IMPORT_KEY) and row.event_key in standing and row.event_key not in taken:
                event.stored, event.revises = standing[row.event_key], True
                taken.add(row.event_key)
                break


def _at_its_place(event: Arriving) -> Iterator[Any]:
    for row in event.neighbours:
        if (
            abs(row.time_ns - event.time_ns) <= _ROUNDING_NS
            and abs(row.lat - event.latitude) <= _ROUNDING_DEG
            and abs((row.lon - event.longitude + 180) % 360 - 180) <= _ROUNDING_DEG
            and abs((row.depth or 0) - (event.entry.depth_km or 0)) <= _ROUNDING_KM
        ):
            yield row


def _says_as_much(connection: sa.Connection, row: Any, entry: Entry) -> bool:
    """An export may hold the magnitude or the picks of another of the event's origins, so all of them count."""
    imported, event = row.event_key.startswith(IMPORT_KEY), {"evid": row.evid}
    if imported and (size := entry.magnitude) is not None and size != row.magnitude:
        sizes = connection.scalars(_MAGNITUDES, event)
        if not any(each is not None and abs(each - size) <= _ROUNDING_MAGNITUDE for each in sizes.all()):
            return False
    # Only what an import stored can be revised by one. Any other origin can but gain picks, from a second origin.
    if not (wanted := [each.time_ns for each in entry.all_readings if not each.predicted]) or (
        row.nass and not imported
    ):
        return True
    stored = connection.scalars(_PICK_TIMES, event).all()
    return all(bisect_left(stored, each - _ROUNDING_NS) < bisect_left(stored, each + _ROUNDING_NS) for each in wanted)


def _of_its_name(event: Arriving, settings: CatalogSettings) -> Iterator[Any]:
    """Imported earlier under the same id, and near enough to be the same earthquake. A small number says little."""
    entry, slack_ns, slack_km = event.entry, _REVISED_NS, _REVISED_KM
    if _ROW_NUMBER.fullmatch(entry.event_id):
        slack_ns, slack_km = to_ns(settings.same_event_s), settings.same_event_km
    for row in event.neighbours if entry.event_id else ():
        if (
            row.event_key.rpartition("@")[0] == _named(entry)
            and row.auth == entry.details.author
            and abs(row.time_ns - event.time_ns) <= slack_ns
            and geo.distance_km(row.lat, row.lon, event.latitude, event.longitude) <= slack_km
        ):
            yield row
