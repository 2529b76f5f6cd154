"""Chooses the authors of imported origins so that the catalog merges the right ones.

It joins origins of different authors that agree in time and place, and never two of one author without shared picks.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from orbline import geo
from orbline.bulletin import IMPORT_KEY
from orbline.times import to_ns

from ..catalog.events import misfit
from ..catalog.settings import CatalogSettings
from .known import Arriving
from .notes import Notes


def keep_apart(events: Sequence[Arriving], settings: CatalogSettings, notes: Notes) -> None:
    """What one file lists as two events stays two. The events are in time order."""
    taken = {each.stored.event_key for each in events if each.stored}
    for event in (each for each in events if not each.stored):
        author = event.entry.details.author
        rivals = (row for row in event.neighbours if row.auth == author and row.event_key not in taken)
        # Another run folder's solution of an earthquake has the author of ours, and would be listed beside it.
        if any(_is_rival(event, row, settings) for row in rivals):
            _rename(event, f"{author}-import")
    for group in _close_groups(events, settings):
        author = next((each.stored.auth for each in group if each.stored), group[0].entry.details.author)
        for event in group:
            if event.stored or event.entry.details.author == author or _has_its_event(event, group, author, settings):
                continue
            notes.add("kept apart from a close event of the same file, by taking its author", event.entry.event_id)
            _rename(event, author)


def _has_its_event(event: Arriving, group: Sequence[Arriving], author: str, settings: CatalogSettings) -> bool:
    """Whether it and a stored origin by that author are each other's nearest. Under one author they would be twins."""

    def apart(one: Arriving, row: Any) -> float:
        close = _is_close(one, row.time_ns, row.lat, row.lon, settings)
        return (misfit(one.time_ns, one.latitude, one.longitude, row, settings) or 0.0) if close else math.inf

    row = min((row for row in event.neighbours if row.stands), key=partial(apart, event), default=None)
    return (
        row is not None
        and row.auth == author
        and all(apart(event, row) < apart(other, row) for other in group if other is not event)
        and all(other.stored.evid != row.evid for other in group if other.stored)
    )


def _is_rival(event: Arriving, row: Any, settings: CatalogSettings) -> bool:
    return not row.event_key.startswith(IMPORT_KEY) and _is_close(event, row.time_ns, row.lat, row.lon, settings)


def _close_groups(events: Sequence[Arriving], settings: CatalogSettings) -> Iterator[list[Arriving]]:
    slack_ns, first = to_ns(settings.same_event_s), 0
    for end in range(1, len(events) + 1):
        if end == len(events) or events[end].time_ns - events[end - 1].time_ns > slack_ns:
            run, first = events[first:end], end
            if len({each.stored.auth if each.stored else each.entry.details.author for each in run}) > 1:
                yield from _linked(run, settings)


def _linked(events: Sequence[Arriving], settings: CatalogSettings) -> Iterator[list[Arriving]]:
    left = list(events)
    while left:
        group = [left.pop(0)]
        for member in group:  # It grows meanwhile.
            close = [_is_close(each, member.time_ns, member.latitude, member.longitude, settings) for each in left]
            group += [each for each, is_close in zip(left, close, strict=True) if is_close]
            left = [each for each, is_close in zip(left, close, strict=True) if not is_close]
        yield group


def _is_close(event: Arriving, time_ns: int, latitude: float, longitude: float, settings: CatalogSettings) -> bool:
    return (
        abs(event.time_ns - time_ns) <= to_ns(settings.same_event_s)
        and geo.distance_km(event.latitude, event.longitude, latitude, longitude) <= settings.same_event_km
    )


def _rename(event: Arriving, author: str) -> None:
    given = event.entry.details
    details = given._replace(author=author or "", magnitude_author=given.magnitude_author or given.author)
    event.entry = event.entry._replace(details=details)
