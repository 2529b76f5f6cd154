"""The matched filter's peaks, the events that they stand for, and the record of off-line work that is done."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from orbline.db import css
from orbline.db.connect import reading
from orbline.db.extensions import event_key, match_done, match_peak, origin_detail
from orbline.db.transaction import Transaction
from orbline.engine import digest
from orbline.packets import MATCH_KEY, Match
from orbline.times import EARLIEST_NS, LATEST_NS

_HALF = 6
_MOST_NAMES = 500
"""More templates than this are sifted in Python, as a driver takes only so many parameters."""
_STANDS = sa.and_(event_key.c.event_key == match_peak.c.event_key, event_key.c.retracted_ns.is_(None))
_OTHER = event_key.alias()
_KNOWN = sa.exists().where(
    _OTHER.c.evid == event_key.c.evid, _OTHER.c.retracted_ns.is_(None), ~_OTHER.c.event_key.startswith(MATCH_KEY)
)
_DELETE = match_peak.delete().where(
    match_peak.c.template == sa.bindparam("name"),
    match_peak.c.time_ns >= sa.bindparam("start_ns"),
    match_peak.c.time_ns < sa.bindparam("end_ns"),
)
_DONE = sa.select(match_done.c.digests).where(match_done.c.start_ns == sa.bindparam("start_ns"))


class StoredMatch(NamedTuple):
    match: Match
    evid: int | None
    """Of the event that this peak made or joined."""
    new: bool
    """That event has no origin but the matched filter's."""


class MatchedEvent(NamedTuple):
    time_ns: int
    template: str
    new: bool


def store_matches(write: Transaction, matches: Sequence[Match]) -> None:
    distinct = {match.event: match for match in matches}
    keys = [{"name": m.template, "start_ns": m.time_ns, "end_ns": m.time_ns + 1} for m in distinct.values()]
    write.execute(_DELETE, keys)
    rows = [{name: getattr(match, name) for name in Match.__struct_fields__} for match in distinct.values()]
    write.insert(match_peak, [row | {"event_key": key} for key, row in zip(distinct, rows, strict=True)])


def forget_matches(write: Transaction, templates: Sequence[str], start_ns: int, end_ns: int) -> None:
    write.execute(_DELETE, [{"name": name, "start_ns": start_ns, "end_ns": end_ns} for name in templates])


def read_matches(
    engine: sa.Engine, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS, templates: Collection[str] | None = None
) -> list[StoredMatch]:
    """In time order, whether or not they reach the threshold."""
    query = (
        sa.select(event_key.c.evid, _KNOWN, *match_peak.c[Match.__struct_fields__])
        .select_from(match_peak.outerjoin(event_key, _STANDS))
        .where(match_peak.c.time_ns >= start_ns, match_peak.c.time_ns < end_ns)
        .order_by(match_peak.c.time_ns, match_peak.c.template)
    )
    if templates is not None and len(templates) <= _MOST_NAMES:
        query = query.where(match_peak.c.template.in_(templates))
    wanted = None if templates is None else set(templates)
    with reading(engine) as connection:
        return [
            StoredMatch(Match(*fields), evid, evid is not None and not is_known)
            for evid, is_known, *fields in connection.execute(query)
            if wanted is None or fields[0] in wanted
        ]


def match_counts(engine: sa.Engine) -> Counter[str]:
    """By template: the events that its peaks made or joined."""
    query = sa.select(match_peak.c.template, sa.func.count()).join(event_key, _STANDS).group_by(match_peak.c.template)
    with reading(engine) as connection:
        return Counter({name: count for name, count in connection.execute(query)})  # noqa: C416


def count_events(engine: sa.Engine, start_ns: int, end_ns: int) -> tuple[int, int]:
    """How many events the matched filter alone has found, and how many of the others' it has found too."""
    events = sa.select(event_key.c.evid).join(match_peak, _STANDS).where(match_peak.c.time_ns.between(start_ns, end_ns))
    queries = (sa.select(sa.func.count()).select_from(events.where(e).distinct().subquery()) for e in (~_KNOWN, _KNOWN))
    with reading(engine) as connection:
        new, known = (connection.scalar(query) or 0 for query in queries)
    return new, known


def matched_events(engine: sa.Engine, start_ns: int, end_ns: int) -> list[MatchedEvent]:
    """In time order. An event that several peaks have joined goes to the first."""
    query = (
        sa.select(event_key.c.evid, match_peak.c.time_ns, match_peak.c.template, _KNOWN)
        .select_from(match_peak.join(event_key, _STANDS))
        .where(match_peak.c.time_ns >= start_ns, match_peak.c.time_ns < end_ns)
        .order_by(match_peak.c.time_ns, match_peak.c.template)
    )
    events: dict[int, MatchedEvent] = {}
    with reading(engine) as connection:
        for evid, time_ns, template, known in connection.execute(query):
            events.setdefault(evid, MatchedEvent(time_ns, template, not known))
    return list(events.values())


def standing_places(engine: sa.Engine, start_ns: int, end_ns: int) -> dict[str, tuple[float, float, float]]:
    """By key: where the matched filter's origins lie that are not retracted."""
    query = (
        sa.select(event_key.c.event_key, *css.origin.c["lat", "lon", "depth"])
        .join(origin_detail, origin_detail.c.orid == event_key.c.orid)
        .join(css.origin, css.origin.c.orid == event_key.c.orid)
        .where(origin_detail.c.time_ns.between(start_ns, end_ns), event_key.c.retracted_ns.is_(None))
        .where(event_key.c.event_key.startswith(MATCH_KEY))
    )
    with reading(engine) as connection:
        return {key: (latitude, longitude, depth) for key, latitude, longitude, depth in connection.execute(query)}


def matched_hours(engine: sa.Engine, hour_ns: int) -> list[int]:
    """The starts of those that hold a peak."""
    first = sa.select(sa.func.min(match_peak.c.time_ns)).where(match_peak.c.time_ns >= sa.bindparam("from_ns"))
    starts: list[int] = []
    with reading(engine) as connection:
        while (
            at := connection.scalar(first, {"from_ns": starts[-1] + hour_ns if starts else EARLIEST_NS})
        ) is not None:
            starts.append(at - at % hour_ns)
    return starts


def work_digest(subject: str, inputs: object) -> bytes:
    """Names a piece of work, such as one template's scan, and all that its result depends on."""
    return digest(subject)[:_HALF] + digest(inputs)[:_HALF]


def read_done(engine: sa.Engine, start_ns: int) -> set[bytes]:
    """The digests of the work that is done on the stretch that starts then."""
    with reading(engine) as connection:
        return _split(connection.scalar(_DONE, {"start_ns": start_ns}))


def note_done(write: Transaction, start_ns: int, done: Collection[bytes]) -> None:
    """Each replaces the earlier one of its subject."""
    rows, outdated = write.rows(_DONE, start_ns=start_ns), {each[:_HALF] for each in done}
    kept = {each for each in _split(rows[0][0] if rows else None) if each[:_HALF] not in outdated}
    write.delete(match_done, "start_ns", [start_ns])
    write.insert(match_done, [{"start_ns": start_ns, "digests": b"".join(sorted(kept.union(done)))}])


def _split(joined: bytes | None) -> set[bytes]:
    joined = bytes(joined or b"")
    return {joined[at : at + 2 * _HALF] for at in range(0, len(joined), 2 * _HALF)}
