"""Which located event, of the catalogue or among the seeds, a trigger is."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import sqlalchemy as sa

from orbline import geo
from orbline.db.connect import reading
from orbline.db.extensions import event_summary, repeater_seed
from orbline.eventfile import KnownEvent
from orbline.stations import Stations
from orbline.times import NS

from .reading import StoredTrigger

_P_KM_S, _S_KM_S = 6.0, 3.5
_SLACK_S, _SLACK_SHARE = 2.0, 0.15
"""A trigger may be this far from an arrival, and this share of its travel time more."""
_LONGEST_NS = 60 * NS


def link_events(database: sa.Engine, stations: Stations, triggers: Sequence[StoredTrigger]) -> dict[int, KnownEvent]:
    """By the triggers' times. Links are not stored, so they follow every change of the catalogue."""
    if not triggers:
        return {}
    span = min(each.time_ns for each in triggers) - _LONGEST_NS, max(each.time_ns for each in triggers) + _LONGEST_NS
    row, seed = event_summary.c, repeater_seed.c
    place = "latitude", "longitude", "depth_km", "magnitude", "magtype"
    located = sa.select(row.evid, row.time_ns, *row[place]).where(
        row.time_ns.between(*span), row.review != "false", ~row.distant
    )
    seeded = sa.select(seed.time_ns, seed.event_id, seed.origin_ns, *seed[place]).where(seed.time_ns.between(*span))
    with reading(database) as connection:
        rows = connection.execute(located.order_by(row.time_ns)).all()
        seeds = {time_ns: KnownEvent._make((*rest, {})) for time_ns, *rest in connection.execute(seeded)}
    events = [KnownEvent._make((str(evid), *rest, {})) for evid, *rest in rows]
    times_ns, links = [event.time_ns for event in events], {}
    for trigger in triggers:
        low, high = bisect_left(times_ns, trigger.time_ns - _LONGEST_NS), bisect_right(times_ns, trigger.time_ns + NS)
        if trigger.time_ns in seeds:
            links[trigger.time_ns] = seeds[trigger.time_ns]
        elif fits := sorted(_fits(trigger, events[low:high], stations), key=lambda fit: fit[0]):
            links[trigger.time_ns] = fits[0][1]
    return links


def _fits(
    trigger: StoredTrigger, events: Sequence[KnownEvent], stations: Stations
) -> Iterator[tuple[float, KnownEvent]]:
    """The events whose P or S reaches the trigger's first station at its time, with their misfits. P is preferred."""
    site = stations.place(trigger.stations.partition(" ")[0] + "..", trigger.time_ns) if events else None
    if site is None:
        return
    for event in events:
        km = geo.distance_km(event.latitude, event.longitude, site.latitude, site.longitude)
        km = math.hypot(km, (event.depth_km or 0) - site.depth_km)
        for handicap_s, travel_s in enumerate((km / _P_KM_S, km / _S_KM_S)):
            misfit_s = abs((trigger.time_ns - event.time_ns) / NS - travel_s)
            if misfit_s <= _SLACK_S + _SLACK_SHARE * travel_s:
                yield misfit_s + handicap_s, event
