"""How good a catalogue is, on the events that the search sees or on those held out from it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Literal, NamedTuple

from orbline.compare import CatalogueEvent, Comparison, compare
from orbline.packets import Origin
from orbline.spans import Spans
from orbline.times import NS

Part = Literal["searched", "held out", "all"]

NEAR_MISS = 2.5
"""An event this far below the threshold is worth nothing."""
_HALF_WORTH = 3.0
_UNLISTED_WORTH = 0.3
"""Of an event that the reference lacks. It may be real, but a listed one certainly is."""
_SHADOW_NS = 5 * NS


class Score(NamedTuple):
    matched: int
    reference: int
    others: int
    """Events that the reference lacks, and that stand apart from more significant ones."""
    merit: float
    """Unlike the counts, it also grows as events come closer to the threshold or further above it."""

    @property
    def counts(self) -> tuple[int, int]:
        return self.matched, self.others


class Scorer:
    def __init__(
        self, reference: Sequence[CatalogueEvent], held_out: Spans, within: tuple[float, float], recorded: Spans
    ) -> None:
        self.reference = [event for event in reference if event.time_ns in recorded]
        self.held_out, self._within = held_out, within

    def is_in(self, part: Part, time_ns: int) -> bool:
        return part == "all" or (time_ns in self.held_out) == (part == "held out")

    def compare(self, origins: Sequence[Origin]) -> Comparison:
        """The id of each found event is its index."""
        found = [
            CatalogueEvent(o.time_ns, o.latitude, o.longitude, o.depth_km, event_id=str(i))
            for i, o in enumerate(origins)
        ]
        return compare(found, self.reference, *self._within)

    def score(self, origins: Sequence[Origin], part: Part, threshold: float | None = None) -> Score:
        """Of origins in time order. Without a threshold all count, and there is no merit."""
        comparison, apart = self.compare(origins), standing_apart(origins)
        listed = [int(m.found.event_id) for m in comparison.matches if self.is_in(part, m.reference.time_ns)]
        extra = (int(event.event_id) for event in comparison.extra if self.is_in(part, event.time_ns))
        others = [index for index in extra if apart[index]]
        margins = [math.inf if threshold is None else _strength(origin) - threshold for origin in origins]
        weight = _UNLISTED_WORTH if self.reference else 1.0
        merit = sum(_worth(margins[i]) for i in listed) + weight * sum(_worth(margins[i]) for i in others)
        return Score(
            sum(margins[index] >= 0 for index in listed),
            sum(self.is_in(part, event.time_ns) for event in self.reference),
            sum(margins[index] >= 0 for index in others),
            0.0 if threshold is None else merit,
        )


def standing_apart(origins: Sequence[Origin]) -> list[bool]:
    """Shifting stations cannot show a second event made of one earthquake's later waves, so such must earn nothing."""
    times, strengths = [origin.time_ns for origin in origins], [_strength(origin) for origin in origins]
    return [
        strength >= max(strengths[bisect_left(times, time - _SHADOW_NS) : bisect_right(times, time + _SHADOW_NS)])
        for time, strength in zip(times, strengths, strict=True)
    ]


def _strength(origin: Origin) -> float:
    return len(origin.arrivals) if origin.significance is None else origin.significance


def _worth(margin: float) -> float:
    return 1 - _HALF_WORTH / (max(margin + NEAR_MISS, 0.0) + _HALF_WORTH)
