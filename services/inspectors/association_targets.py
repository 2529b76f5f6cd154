"""Turns what the user names into the earthquake or moment to inquire about."""

from collections.abc import Sequence

import sqlalchemy as sa

from orbline import db
from orbline.compare import CatalogueEvent
from orbline.errors import OrblineError
from orbline.times import NS, iso

from .association_rerun import MOMENT_S, SAME_S, Target


def of_event(database: sa.Engine, evid: str) -> Target:
    """A retracted event too, at its last place."""
    versions = db.read_history(database, int(evid)) if evid.isdecimal() and len(evid) < 19 else []
    if not versions:
        raise OrblineError(f"there is no event {evid:.40}; `orbline events` lists them, and --reference takes others")
    origin = next((each.origin for each in reversed(versions) if each.origin.arrivals), versions[-1].origin)
    return Target.of(origin)


def of_place(time_ns: int, latitude: float | None, longitude: float | None, depth_km: float | None) -> Target:
    if (latitude is None) != (longitude is None) or (latitude is None and depth_km is not None):
        raise OrblineError("a place needs both a latitude and a longitude")
    for name, value, least, most in (
        ("latitude", latitude, -90, 90),
        ("longitude", longitude, -180, 360),
        ("depth", depth_km, -10, 800),
    ):
        if value is not None and not least <= value <= most:
            raise OrblineError(f"the {name} {value:g} is not between {least} and {most}")
    return Target(time_ns, latitude, longitude, depth_km)


def of_reference(reference: Sequence[CatalogueEvent], event: CatalogueEvent) -> Target:
    near = (each for each in reference if each is not event and abs(each.time_ns - event.time_ns) < 5 * SAME_S * NS)
    return Target(*event[:4], tuple(Target(*each[:4]) for each in near))


def by_id(reference: Sequence[CatalogueEvent], event_id: str) -> Target:
    if not (event := next((each for each in reference if each.event_id == event_id), None)):
        raise OrblineError(f"the reference has no event_id {event_id:.40}; name the event by its --time instead")
    return of_reference(reference, event)


def by_time(reference: Sequence[CatalogueEvent], time_ns: int) -> Target:
    event = min(reference, key=lambda each: abs(each.time_ns - time_ns), default=None)
    if event is None or abs(event.time_ns - time_ns) > MOMENT_S * NS:
        nearest = f"; the nearest is at {iso(event.time_ns)}" if event else ""
        raise OrblineError(f"the reference has no event within {MOMENT_S:g} s of {iso(time_ns)}{nearest}")
    return of_reference(reference, event)
