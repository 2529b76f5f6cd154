"""All triggers in outline, for timelines and for lists that come a page at a time."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from orbline.db.connect import reading
from orbline.db.extensions import repeater_family, repeater_trigger
from orbline.spans import Span
from orbline.times import DAY_NS

from .model import ECHO, EXPIRED, ORPHAN, REPEATER
from .reading import StoredTrigger

ORPHANED, REJECTED = 0, -1
"""In place of a family's id. Expired orphans are orphans; removed families and their look-alikes are rejected."""
_CURRENT_NS = 7 * DAY_NS

_trigger, _family = repeater_trigger.c, repeater_family.c
_GROUP = sa.case(
    (sa.and_(_trigger.state == REPEATER, ~_family.removed), _trigger.family_id),
    (_trigger.state.in_([ORPHAN, EXPIRED]), ORPHANED),
    else_=REJECTED,
)
_JOINED = repeater_trigger.outerjoin(repeater_family, _trigger.family_id == _family.family_id)


class History(NamedTuple):
    """An entry for each trigger, in time order."""

    times_ns: np.ndarray
    groups: np.ndarray
    """The family's id, ORPHANED or REJECTED."""
    frequency_indices: np.ndarray


class Totals(NamedTuple):
    triggers: int
    repeaters: int
    """Of the families that stand."""
    orphans: int
    waiting: int
    """The orphans that have not expired."""
    rejected: int
    first_ns: int | None
    last_ns: int | None


def read_history(database: sa.Engine, span: Span) -> History:
    query = sa.select(_trigger.time_ns, _GROUP, _trigger.frequency_index).select_from(_JOINED)
    query = query.where(_trigger.time_ns >= span[0], _trigger.time_ns < span[1], _trigger.state != ECHO)
    with reading(database) as connection:
        rows = np.fromiter(map(tuple, connection.execute(query.order_by(_trigger.time_ns))), "i8,i8,f8")
    return History(rows["f0"], rows["f1"], rows["f2"])


def read_totals(database: sa.Engine) -> Totals:
    by_state = sa.select(_trigger.state, sa.func.count()).group_by(_trigger.state)
    standing = sa.select(sa.func.sum(_family.members)).where(~_family.removed, _family.follows.is_(None))
    with reading(database) as connection:
        counts: dict[str, int] = dict(connection.execute(by_state).all())
        repeaters = int(connection.scalar(standing) or 0)
        first_ns, last_ns = (connection.scalar(sa.select(end(_trigger.time_ns))) for end in (sa.func.min, sa.func.max))
    triggers, waiting = sum(counts.values()) - counts.get(ECHO, 0), counts.get(ORPHAN, 0)
    orphans = waiting + counts.get(EXPIRED, 0)
    return Totals(triggers, repeaters, orphans, waiting, triggers - repeaters - orphans, first_ns, last_ns)


def recent_span(totals: Totals, days: float, now_ns: int) -> Span:
    """It ends now, or with the last trigger if that is over a week old, as after a run on recordings."""
    last_ns = now_ns if totals.last_ns is None else totals.last_ns + 1
    end_ns = last_ns if now_ns - last_ns > _CURRENT_NS else max(now_ns, last_ns)
    return end_ns - round(days * DAY_NS), end_ns


def newest_triggers(
    database: sa.Engine, states: Collection[str], offset: int, most: int
) -> tuple[int, list[StoredTrigger]]:
    """How many there are in these states, and some of them, the newest first."""
    chosen = _trigger.state.in_(list(states))
    query = sa.select(*_trigger[StoredTrigger._fields]).where(chosen).order_by(_trigger.time_ns.desc())
    with reading(database) as connection:
        count = connection.execute(sa.select(sa.func.count()).where(chosen)).scalar_one()
        return count, list(map(StoredTrigger._make, connection.execute(query.offset(offset).limit(most))))
