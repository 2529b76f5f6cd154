"""Which origin, magnitude and verdict count for an event, as SQL.

A `listed` subquery has the columns evid and prefor.
"""

from typing import Any

import sqlalchemy as sa

from orbline.db.css import event, netmag, origin
from orbline.db.extensions import event_key, event_review, magnitude_detail, origin_detail
from orbline.packets import MATCH_KEY

_LARGEST_ID = 2**31 - 1


def is_id(number: int) -> bool:
    """A driver raises an error for a number that its column could not hold."""
    return 0 < number <= _LARGEST_ID


def verdict_of(evid: sa.ColumnElement[Any]) -> sa.ColumnElement[str]:
    """Empty if there is none."""
    last = sa.select(event_review.c.verdict).where(event_review.c.evid == evid).order_by(event_review.c.position.desc())
    return sa.func.coalesce(last.limit(1).correlate_except(event_review).scalar_subquery(), "")


def best_picked() -> sa.Select:
    """Lists each event with the origin that it would prefer if all origins had picks."""
    stands = event_key.c.retracted_ns.is_(None)
    candidates = (
        sa.select(event.c.evid, origin.c.orid.label("prefor"))
        .join(event_key, event_key.c.evid == event.c.evid)
        .join(origin, origin.c.orid == event_key.c.orid)
        .where(stands | (verdict_of(event.c.evid) != ""), origin.c.nass > 0)
    )
    matched = event_key.c.event_key.startswith(MATCH_KEY)
    order = origin.c.orid != event.c.prefor, ~stands, matched, origin.c.nass.desc(), origin.c.orid
    return _first_of_each_event(candidates, event.c.evid, *order)


def sized(listed: sa.Subquery, own: bool = False) -> sa.Subquery:
    """For each event, the orid whose magnitude it takes."""
    preferred = sa.func.max(sa.case((origin.c.orid == listed.c.prefor, origin.c.orid)))
    of_each_key = (
        sa.select(listed.c.evid, sa.func.coalesce(preferred, sa.func.max(origin.c.orid)).label("orid"))
        .add_columns((event_key.c.orid != listed.c.prefor).label("other_key"))
        .select_from(listed)
        .join(event_key, event_key.c.evid == listed.c.evid)
        .join(origin_detail, origin_detail.c.event_key == event_key.c.event_key)
        .join(origin, origin.c.orid == origin_detail.c.orid)
        .join(magnitude_detail, magnitude_detail.c.orid == origin.c.orid)
        .where(event_key.c.retracted_ns.is_(None) | (event_key.c.orid == listed.c.prefor), origin.c.nass >= int(own))
        .group_by(listed.c.evid, listed.c.prefor, event_key.c.orid)
        .subquery()
    )
    keys = of_each_key.c
    candidates = sa.select(keys.evid, keys.orid).outerjoin(netmag, netmag.c.orid == keys.orid)
    order = netmag.c.magnitude.is_(None), keys.other_key, keys.orid.desc()
    return _first_of_each_event(candidates, keys.evid, *order).subquery()


def _first_of_each_event(query: sa.Select, evid: Any, *order: Any) -> sa.Select:
    ranked = query.add_columns(sa.func.row_number().over(partition_by=evid, order_by=order).label("place")).subquery()
    return sa.select(ranked).where(ranked.c.place == 1)
