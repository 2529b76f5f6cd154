"""Reads triggers and families from the database, for lists, pages and reports."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from orbline.db.choices import is_id
from orbline.db.connect import reading
from orbline.db.extensions import repeater_family, repeater_trigger, repeater_waveform
from orbline.db.transaction import Transaction
from orbline.errors import OrblineError
from orbline.times import EARLIEST_NS, LATEST_NS

from .model import REPEATER, Record

_trigger, _family = repeater_trigger.c, repeater_family.c
WAVEFORMS = sa.select(repeater_waveform).where(repeater_waveform.c.time_ns.in_(sa.bindparam("values", expanding=True)))


class StoredTrigger(NamedTuple):
    time_ns: int
    state: str
    reason: str
    """Why it is junk."""
    stations: str
    """Those that triggered, the first first, with spaces between them."""
    snr: float
    frequency_index: float
    amplitude: float
    offset_s: float | None
    """Added to the times of a family's members, it lines them up."""
    cc: float | None
    """With its best partner when it joined."""
    expires_ns: int
    family_id: int | None


class Family(NamedTuple):
    family_id: int
    core_ns: int
    members: int
    removed: bool
    first_ns: int
    last_ns: int
    frequency_index: float
    """The members' mean."""


def read_triggers(
    database: sa.Engine,
    start_ns: int = EARLIEST_NS,
    end_ns: int = LATEST_NS,
    states: Collection[str] = (),
    family_id: int | None = None,
) -> list[StoredTrigger]:
    """In time order, of any state if none is named. Those of removed families are among them."""
    query = sa.select(*_trigger[StoredTrigger._fields]).where(_trigger.time_ns >= start_ns, _trigger.time_ns < end_ns)
    if states:
        query = query.where(_trigger.state.in_(list(states)))
    if family_id is not None:
        query = query.where(_trigger.family_id == family_id)
    with reading(database) as connection:
        return list(map(StoredTrigger._make, connection.execute(query.order_by(_trigger.time_ns))))


def read_families(database: sa.Engine) -> list[Family]:
    """By id, with the removed ones and without those that were merged into others or are their later phases."""
    with reading(database) as connection:
        return _families(connection)


def find_family(database: sa.Engine, family_id: int) -> Family:
    """That family, or the one that it was merged into or follows."""
    with reading(database) as connection:
        (family,) = _families(connection, _family.family_id == standing_id(connection, family_id))
        return family


def standing_id(connection: sa.Connection, family_id: int) -> int:
    standing = sa.func.coalesce(_family.merged_into, _family.follows, _family.family_id)
    query = sa.select(standing).where(_family.family_id == family_id)
    if not is_id(family_id) or not (found := connection.scalar(query)):
        raise OrblineError(f"there is no family {family_id}; `orbline families --show families` lists them")
    return found if found == family_id else standing_id(connection, found)


def _families(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Family]:
    own = _family.family_id, _family.core_ns, _family.members, _family.removed
    query = (
        sa.select(*own, sa.func.min(_trigger.time_ns), sa.func.max(_trigger.time_ns))
        .add_columns(sa.func.avg(_trigger.frequency_index))
        .where(_trigger.family_id == _family.family_id, _trigger.state == REPEATER, *conditions)
    )
    return list(map(Family._make, connection.execute(query.group_by(*own).order_by(_family.family_id))))


def read_records(database: sa.Engine, times_ns: Sequence[int]) -> dict[int, Record]:
    """Expired orphans and the older junk have none."""
    with reading(database) as connection:
        return {row.time_ns: Record.decode(row.data) for row in Transaction(connection).rows_among(WAVEFORMS, times_ns)}


def spread(items: Sequence[int], count: int) -> list[int]:
    """At most that many, at even steps from the first to the last."""
    if len(items) <= count:
        return list(items)
    return [items[step * (len(items) - 1) // max(count - 1, 1)] for step in range(count)]
