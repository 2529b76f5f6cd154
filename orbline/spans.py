"""A set of stretches of time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate

Span = tuple[int, int]
"""Start and end, in nanoseconds."""


class Spans:
    """Disjoint and in order. Those less than `bridge_ns` apart are joined."""

    def __init__(self, spans: Iterable[Span], bridge_ns: int = 0) -> None:
        self.spans: list[Span] = []
        for start, end in sorted(spans):
            if self.spans and start <= self.spans[-1][1] + bridge_ns:
                self.spans[-1] = self.spans[-1][0], max(end, self.spans[-1][1])
            elif start < end:
                self.spans.append((start, end))
        self._starts = [start for start, _ in self.spans]
        self._before = [0, *accumulate(end - start for start, end in self.spans)]
        self.total_ns = self._before[-1]

    def __contains__(self, time_ns: int) -> bool:
        index = bisect_right(self._starts, time_ns) - 1
        return index >= 0 and time_ns < self.spans[index][1]

    def elapsed_ns(self, time_ns: int) -> int:
        """How much of the spans lies before that time."""
        index = bisect_right(self._starts, time_ns) - 1
        return self._before[index] + min(time_ns, self.spans[index][1]) - self._starts[index] if index >= 0 else 0

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        return self.elapsed_ns(end_ns) > self.elapsed_ns(start_ns)

    def between(self, start_ns: int, end_ns: int) -> list[Span]:
        """Those that overlap that span."""
        near = self.spans[max(bisect_right(self._starts, start_ns) - 1, 0) : bisect_left(self._starts, end_ns)]
        return [span for span in near if span[1] > start_ns]

    def widened(self, before_ns: int, after_ns: int) -> "Spans":
        return Spans((start - before_ns, end + after_ns) for start, end in self.spans)
