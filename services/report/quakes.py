"""The selected events as columns."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from orbline.bulletin import EVENT_TYPES
from orbline.db import Summary

POSSIBLE = (-8.0, 10.0)
_QUAKES = ("induced_or_triggered_event", "rock_burst", "ice_quake")


class Quakes:
    def __init__(self, events: Sequence[Summary]) -> None:
        """The events are in time order."""
        self.events = events
        self.time_ns = np.array([each.time_ns for each in events], np.int64)
        self.latitude = np.array([each.latitude for each in events], float)
        self.longitude = np.array([each.longitude for each in events], float)
        self.depth_km = np.array([each.depth_km for each in events], float)
        given = np.array([each.magnitude for each in events], float)
        self.magnitude = np.where((given >= POSSIBLE[0]) & (given <= POSSIBLE[1]), given, np.nan)
        """NaN where there is none. Some catalogues write that as -999."""
        self.sized = ~np.isnan(self.magnitude)
        self.magtype = np.array([each.magtype or "M" for each in events], object)
        self.lower_bound = np.array([each.lower_bound for each in events], bool) & self.sized
        self.natural = self._without(*(kind for kind in EVENT_TYPES if kind not in _QUAKES))
        """Not known to be a blast or the like."""
        self.depth_measured = self._without("depth_fixed", "depth_unconstrained")

    def _without(self, *flags: str) -> np.ndarray:
        unwanted = set(flags)
        return np.array([unwanted.isdisjoint(each.flags) for each in self.events], bool)

    def __len__(self) -> int:
        return len(self.events)

    def magtypes(self) -> dict[str, np.ndarray]:
        """Which events have each type of magnitude, the commonest type first."""
        counts = Counter(self.magtype[self.sized].tolist())
        return {name: self.sized & (self.magtype == name) for name, _ in counts.most_common()}

    def largest(self, count: int) -> list[Summary]:
        order = np.argsort(-self.magnitude, kind="stable")[: min(count, int(self.sized.sum()))]
        return [self.events[at] for at in order]

    def areas(self, largest: float = 170.0) -> np.ndarray:
        """For their symbols, in square points."""
        return self.area_of(self.magnitude, largest)

    def area_of(self, magnitudes: np.ndarray, largest: float = 170.0) -> np.ndarray:
        """The more events there are, the smaller the small ones."""
        least = float(np.clip(400 / np.sqrt(len(self)), 1.0, 14.0))
        low, high = np.percentile(self.magnitude[self.sized], (5, 100)) if self.sized.any() else (0, 0)
        share = np.clip((np.nan_to_num(magnitudes, nan=low) - low) / max(high - low, 3.0), 0, 1)
        return least * (largest / least) ** share
