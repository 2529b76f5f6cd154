"""Scores a catalogue against a reference catalogue."""

import logging
import math
import statistics
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from orbline.errors import OrblineError
from orbline.eventfile import read_entries
from orbline.geo import EARTH_RADIUS_KM
from orbline.textfile import parse_time
from orbline.times import NS

log = logging.getLogger(__name__)
BIN_WIDTH = 0.5
"""Of the magnitude bins."""


class CatalogueEvent(NamedTuple):
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float | None = None
    magnitude: float | None = None
    magtype: str = ""
    event_id: str = ""


class Match(NamedTuple):
    """Differences are found minus reference."""

    found: CatalogueEvent
    reference: CatalogueEvent

    @property
    def epicentre_km(self) -> float:
        return _distance_km(self.found, self.reference)

    @property
    def time_s(self) -> float:
        return (self.found.time_ns - self.reference.time_ns) / NS

    @property
    def depth_km(self) -> float | None:
        return _difference(self.found.depth_km, self.reference.depth_km)

    @property
    def magnitude(self) -> float | None:
        return _difference(self.found.magnitude, self.reference.magnitude)


class MagnitudeBin(NamedTuple):
    lowest: float | None
    """None for the reference events without a magnitude."""
    reference: int
    matched: int


@dataclass(frozen=True)
class Comparison:
    """Every list is in time order."""

    found: list[CatalogueEvent]
    reference: list[CatalogueEvent]
    matches: list[Match]
    missed: list[CatalogueEvent]
    extra: list[CatalogueEvent]
    """Found, but not in the reference. That does not make them false."""
    seconds: float
    km: float

    def differences(self, name: str) -> list[float]:
        """One property of Match, wherever both events have it."""
        return [value for match in self.matches if (value := getattr(match, name)) is not None]

    def twins(self) -> list[tuple[CatalogueEvent, CatalogueEvent]]:
        """Consecutive found events so close that they are probably one earthquake."""
        return [(a, b) for a, b in pairwise(self.found) if b.time_ns - a.time_ns < NS and _distance_km(a, b) < self.km]

    def recall_by_magnitude(self) -> list[MagnitudeBin]:
        """By the reference's magnitude, leaving out empty bins."""
        totals = Counter(map(_bin, self.reference))
        matched = Counter(_bin(match.reference) for match in self.matches)
        ordered = sorted(totals, key=lambda lowest: math.inf if lowest is None else lowest)
        return [MagnitudeBin(lowest, totals[lowest], matched[lowest]) for lowest in ordered]

    def summary(self) -> dict[str, float | None]:
        """Errors are medians of the absolute differences, and biases medians of the signed ones."""
        depths, times, magnitudes = map(self.differences, ("depth_km", "time_s", "magnitude"))
        return {
            "found": len(self.found),
            "reference": len(self.reference),
            "matched": len(self.matches),
            "missed": len(self.missed),
            "extra": len(self.extra),
            "recall": round(len(self.matches) / len(self.reference), 3) if self.reference else None,
            "epicentre_km": _median(self.differences("epicentre_km")),
            "depth_km": _median(map(abs, depths)),
            "depth_bias_km": _median(depths),
            "time_s": _median(map(abs, times)),
            "time_bias_s": _median(times),
            "with_magnitude": len(magnitudes),
            "magnitude_bias": _median(magnitudes),
            "magnitude_error": _median(map(abs, magnitudes)),
            "twins": len(self.twins()),
        }


def compare(
    found: Sequence[CatalogueEvent], reference: Sequence[CatalogueEvent], seconds: float = 2.0, km: float = 10.0
) -> Comparison:
    """Pair events within `seconds` and `km` of each other one to one, the closest in time first."""
    if not (0 < seconds < 1e9 and 0 < km < math.inf):
        raise OrblineError(f"the matching limits must be positive and finite, not {seconds:g} s and {km:g} km")
    ours, theirs = sorted(found, key=_time), sorted(reference, key=_time)
    window_ns = round(seconds * NS)
    options = []
    for mine, event in enumerate(ours):
        first = bisect_left(theirs, event.time_ns - window_ns, key=_time)
        for other in range(first, bisect_right(theirs, event.time_ns + window_ns, first, key=_time)):
            if _distance_km(event, theirs[other]) <= km:
                options.append((abs(event.time_ns - theirs[other].time_ns), mine, other))
    partner: dict[int, int] = {}
    spare = set(range(len(ours)))
    for _, mine, other in sorted(options):
        if mine in spare and other not in partner:
            spare.remove(mine)
            partner[other] = mine
    return Comparison(
        ours,
        theirs,
        [Match(ours[mine], theirs[other]) for other, mine in sorted(partner.items())],
        [event for other, event in enumerate(theirs) if other not in partner],
        [ours[mine] for mine in sorted(spare)],
        seconds,
        km,
    )


def read_catalogue(path: Path) -> list[CatalogueEvent]:
    """The events of a run folder or of any file of events, in time order."""
    if path.is_dir():
        return sorted(_stored_events(path), key=_time)
    entries = [each for each in read_entries(path) if not each.withdrawn]
    found = [
        CatalogueEvent(each.time_ns, each.latitude, each.longitude, *each[4:7], each.event_id)
        for each in entries
        if each.time_ns is not None and each.latitude is not None and each.longitude is not None
    ]
    if len(found) < len(entries):
        log.warning("%s: left out events without a location: %d", path, len(entries) - len(found))
    return sorted(found, key=_time)


def _stored_events(folder: Path) -> list[CatalogueEvent]:
    """Rounded as `orbline events` lists them, so that a run and its CSV score the same."""
    from orbline.db import open_database, read_events
    from orbline.listing import event_row
    from orbline.rundir import RunDir

    engine = open_database(RunDir.open(folder))
    try:
        rows = [
            event_row(stored.origin, stored.magnitude, str(stored.evid)) for stored in read_events(engine, own=True)
        ]
    finally:
        engine.dispose()
    return [
        CatalogueEvent(parse_time(row["time"]), *(row[name] for name in CatalogueEvent._fields[1:])) for row in rows
    ]


def _time(event: CatalogueEvent) -> int:
    return event.time_ns


def _bin(event: CatalogueEvent) -> float | None:
    return None if event.magnitude is None else math.floor(event.magnitude / BIN_WIDTH) * BIN_WIDTH


def _distance_km(a: CatalogueEvent, b: CatalogueEvent) -> float:
    """On a sphere, as catalogues are usually scored."""
    north, east = math.radians(a.latitude - b.latitude), math.radians(a.longitude - b.longitude)
    shrink = math.cos(math.radians(a.latitude)) * math.cos(math.radians(b.latitude))
    haversine = math.sin(north / 2) ** 2 + shrink * math.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1.0)))


def _difference(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a - b


def _median(values: Iterable[float]) -> float | None:
    listed = list(values)
    return round(statistics.median(listed), 2) + 0.0 if listed else None  # Adding zero turns -0.0 into 0.0.
