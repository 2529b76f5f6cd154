"""Judges picks without associating them: by how much better they fit the targets than chance would.

This is the associator's likelihood ratio with the hypocentres given. It costs milliseconds, and rests on hundreds of
arrivals where a count of events rests on the few near the threshold.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from orbline.spans import Spans
from orbline.times import NS

from .targets import Stream, Targets

Picks = Mapping[Stream, np.ndarray]
"""Times in order, in nanoseconds."""

_WINDOW_NS, _LEAN_S = 30 * NS, 30.0
"""A stream's rate is that within this time of the arrival, leaning on its overall rate."""
_LEAST_PER_S = 1 / 300
_BEST_CHANCE = 0.85
_REACHES = 8
_ENOUGH = 8.0
"""About the natural logarithm of the odds at which an event starts to count. Gains matter less far above it."""
_COST_OF_PICKS = 0.3
"""Of one pick a second on every stream: they take the associator's time, and feed events that are no earthquakes."""
_NONE = np.zeros(0, np.int64)


class Evidence:
    def __init__(self, targets: Targets, recorded: Mapping[str, Spans]) -> None:
        arrivals = targets.arrivals
        self._weights = np.array(targets.weights)
        self._seconds = {station: spans.total_ns / NS for station, spans in recorded.items()}
        self.events = np.array([each.event for each in arrivals], int)
        self.due_ns = np.array([each.due_ns for each in arrivals], np.int64)
        self.modelled_ns = np.array([each.modelled_ns for each in arrivals], np.int64)
        self.sigma_s = np.array([each.sigma_s for each in arrivals])
        self.rows: dict[Stream, np.ndarray] = {
            stream: np.array([row for row, each in enumerate(arrivals) if each.stream == stream])
            for stream in sorted({each.stream for each in arrivals})
        }
        windows = ((recorded[each.stream[0]], each.due_ns) for each in arrivals)
        self._window_s = (
            np.array([s.elapsed_ns(t + _WINDOW_NS) - s.elapsed_ns(t - _WINDOW_NS) for s, t in windows]) / NS
        )
        distances = np.array([each.distance_km for each in arrivals] or [1.0]) + 1
        reaches = np.geomspace(np.quantile(distances, 0.1), 3 * distances.max(), _REACHES)
        self._chances = _BEST_CHANCE / (1 + (distances[: len(arrivals)] / reaches[:, None]) ** 3)

    def gain(self, picks: Picks, over: Picks, errors: float = 1.0) -> float:
        """How much better these picks are than those: a mean over the events, less that many standard errors.

        Of many trials, some are lucky with one or two events. The error keeps them from winning.
        """
        streams = sorted(picks.keys() | over.keys())
        gains = self._worths(picks, streams) - self._worths(over, streams)
        mean = np.average(gains, weights=self._weights)
        error = np.sqrt(np.average((gains - mean) ** 2, weights=self._weights) / len(gains))
        more = [self.per_s(each, picks.get(each, _NONE)) - self.per_s(each, over.get(each, _NONE)) for each in streams]
        return float(mean - errors * error - _COST_OF_PICKS * np.mean(more or [0.0]))

    def _worths(self, picks: Picks, listening: Sequence[Stream]) -> np.ndarray:
        """By event. The same rise in odds is worth more to a weak one."""
        ratios = np.ones(len(self.events))
        for stream in self.rows.keys() & listening:
            rows = self.rows[stream]
            ratios[rows] = self.ratios(stream, picks[stream], self.due_ns[rows]) if stream in picks else 0.0
        terms = np.log(1 - self._chances + self._chances * ratios)
        odds = np.max([np.bincount(self.events, row, len(self._weights)) for row in terms], axis=0)
        return np.log1p(np.maximum(odds, 0) / _ENOUGH)

    def ratios(self, stream: Stream, times_ns: np.ndarray, due_ns: np.ndarray) -> np.ndarray:
        """How much likelier the nearest pick is as the arrival than by chance. The last axis is the stream's rows."""
        rows = self.rows[stream]
        after = np.searchsorted(times_ns, due_ns)
        neighbours = times_ns[np.maximum(after - 1, 0)], times_ns[np.minimum(after, len(times_ns) - 1)]
        scaled = np.minimum(*(np.abs(each - due_ns) for each in neighbours)) / NS / self.sigma_s[rows]
        near = np.searchsorted(times_ns, due_ns + _WINDOW_NS) - np.searchsorted(times_ns, due_ns - _WINDOW_NS)
        rate = (np.maximum(near - 1, 0) + _LEAN_S * self.per_s(stream, times_ns)) / (self._window_s[rows] + _LEAN_S)
        student = 0.375 / (1 + scaled**2 / 4) ** 2.5
        return student / self.sigma_s[rows] / np.maximum(rate, _LEAST_PER_S)

    def per_s(self, stream: Stream, times_ns: np.ndarray) -> float:
        return len(times_ns) / self._seconds[stream[0]]
