"""Decides which event a new key belongs to, and which origin each event prefers."""

import math
from collections import defaultdict
from typing import Any

import sqlalchemy as sa

from orbline import geo
from orbline.channels import station_of
from orbline.db import css
from orbline.db.choices import verdict_of
from orbline.db.extensions import arrival_detail, event_key, origin_detail
from orbline.db.transaction import Transaction
from orbline.packets import MATCH_KEY, Origin
from orbline.times import NS, to_ns

from .settings import CatalogSettings

CURRENT = (
    sa.select(event_key, origin_detail.c.time_ns, origin_detail.c.rms_s)
    .add_columns(*(css.origin.c[name] for name in ("lat", "lon", "nass", "ndef", "auth")))
    .select_from(event_key)
    .join(origin_detail, origin_detail.c.orid == event_key.c.orid)
    .join(css.origin, css.origin.c.orid == event_key.c.orid)
)
_STANDING = CURRENT.where(event_key.c.evid == sa.bindparam("evid"), event_key.c.retracted_ns.is_(None))
_NEAR_IN_TIME = CURRENT.where(origin_detail.c.time_ns.between(sa.bindparam("start_ns"), sa.bindparam("end_ns")))
_DEFINING_PICKS = (
    sa.select(event_key.c.evid, event_key.c.orid, css.origin.c.ndef, arrival_detail.c.channel, arrival_detail.c.time_ns)
    .select_from(arrival_detail)
    .join(css.assoc, css.assoc.c.arid == arrival_detail.c.arid)
    .join(event_key, event_key.c.orid == css.assoc.c.orid)
    .join(css.origin, css.origin.c.orid == css.assoc.c.orid)
    .where(arrival_detail.c.time_ns.between(sa.bindparam("start_ns"), sa.bindparam("end_ns")))
    .where(css.assoc.c.timedef == "d")
)
_PREFOR = sa.select(*css.event.c["prefor", "auth"], verdict_of(css.event.c.evid)).where(
    css.event.c.evid == sa.bindparam("evid")
)


def same_earthquake(write: Transaction, origin: Origin, settings: CatalogSettings) -> int | None:
    """The evid of the event that an origin with a new key describes again, if there is one.

    An author that reports two origins with different picks means two earthquakes, so no third origin,
    from whoever, can draw them into one event.
    """
    sharing = _sharing_most_picks(write, origin, settings)
    for evid in dict.fromkeys([*sharing.values(), *_agreeing_in_time_and_place(write, origin, settings)]):
        standing = write.rows(_STANDING, evid=evid)
        own = [row.orid for row in standing if (row.auth or "") == origin.author]
        # What the matched filter finds beside a located event is declustered against it.
        located = origin.event.startswith(MATCH_KEY) and any(map(_is_located, standing))
        if not own or located or any(orid in sharing for orid in own):
            return evid
    return None


def new_event(write: Transaction) -> int:
    evid = write.next_id("evid")
    write.insert(css.event, [{"evid": evid}])
    return evid


def misfit(time_ns: int, latitude: float, longitude: float, row: Any, settings: CatalogSettings) -> float | None:
    """How far a stored origin that is near in time lies from another; None if too far to be the same earthquake."""
    apart_s, apart_km = abs(row.time_ns - time_ns) / NS, geo.distance_km(latitude, longitude, row.lat, row.lon)
    # Each as a share of its limit, multiplied through so that a limit may be zero.
    weighed = apart_s * settings.same_event_km + apart_km * settings.same_event_s
    return weighed if apart_km <= settings.same_event_km else None


def choose_preferred(write: Transaction, evid: int, settings: CatalogSettings) -> None:
    """Sets prefor, which is NULL while every key of the event is retracted, unless the operator has reviewed it."""

    def merit(row: Any) -> tuple[float, ...]:
        fit = -(math.inf if row.rms_s is None else row.rms_s)
        return settings.rank(row.auth or ""), _is_located(row), row.nass, fit, -row.orid

    write.changed.setdefault(evid)
    best = max(write.rows(_STANDING, evid=evid), key=merit, default=None)
    prefor, author, verdict = write.rows(_PREFOR, evid=evid)[0]
    chosen = (best.orid, best.auth) if best else (None, None)
    if (prefor, author) != chosen and (best or not verdict):
        write.update(css.event, "evid", evid, prefor=chosen[0], auth=chosen[1])


def _is_located(row: Any) -> bool:
    """By picks of its own, not by likeness to another event."""
    return bool(row.nass) and not row.event_key.startswith(MATCH_KEY)


def _sharing_most_picks(write: Transaction, origin: Origin, settings: CatalogSettings) -> dict[int, int]:
    """From orid to evid, the best first, where over half the defining picks of the smaller origin are shared."""
    picks = [arrival.pick for arrival in origin.arrivals if arrival.defining]
    if not picks:
        return {}
    mine = defaultdict(list)
    for pick in picks:
        mine[station_of(pick.channel)].append(pick)
    slack_ns, times = to_ns(settings.same_pick_s), [pick.time_ns for pick in picks]
    shared = defaultdict(set)
    rows = write.rows(_DEFINING_PICKS, start_ns=min(times) - slack_ns, end_ns=max(times) + slack_ns)
    for evid, orid, ndef, channel, time_ns in rows:
        for pick in mine.get(station_of(channel), ()):
            if abs(pick.time_ns - time_ns) <= slack_ns:
                shared[orid, evid, ndef].add(pick)
    ranked = sorted(shared, key=lambda other: (-len(shared[other]), other))
    return {orid: evid for orid, evid, ndef in ranked if 2 * len(shared[orid, evid, ndef]) > min(ndef, len(picks))}


def _agreeing_in_time_and_place(write: Transaction, origin: Origin, settings: CatalogSettings) -> list[int]:
    """Evids with such an origin from another author, the nearest first."""
    matched, slack_ns = origin.event.startswith(MATCH_KEY), to_ns(max(settings.same_event_s, settings.same_match_s))
    found = []
    for row in write.rows(_NEAR_IN_TIME, start_ns=origin.time_ns - slack_ns, end_ns=origin.time_ns + slack_ns):
        apart = misfit(origin.time_ns, origin.latitude, origin.longitude, row, settings)
        by_match = (matched or row.event_key.startswith(MATCH_KEY)) and row.nass and origin.arrivals
        near = abs(row.time_ns - origin.time_ns) <= to_ns(settings.same_match_s if by_match else settings.same_event_s)
        # A better detection takes over the event of the one that it has displaced.
        other = (row.auth or "") != origin.author or (matched and row.retracted_ns is not None)
        if near and other and apart is not None:
            found.append((apart, row.evid))
    return [evid for _, evid in sorted(found)]
