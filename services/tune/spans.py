"""Stretches of time: which hold data, which are worth searching, and which are held out."""

import random
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from orbline.times import NS

Span = tuple[int, int]

_BLOCK_NS = 120 * NS
_LEAD_NS, _TAIL_NS = 30 * NS, 40 * NS
"""Round a chosen block: for the averages to fill, and for its last event's waves to pass."""
_FULL_BLOCK = 4
"""More events than this make a block no better, or one hour of aftershocks would be all that is chosen."""
_FOLDS = 3
_SLICE_NS = 60 * NS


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


def choose(recorded: Spans, share: float, event_times: Sequence[int], seed: int) -> Spans:
    """About that share of the recorded time: the blocks with events first, and others by lot."""
    if share >= 1:
        return recorded
    counts = Counter(time_ns // _BLOCK_NS for time_ns in event_times)
    blocks = sorted({b for start, end in recorded.spans for b in range(start // _BLOCK_NS, end // _BLOCK_NS + 1)})
    random.Random(seed).shuffle(blocks)
    blocks.sort(key=lambda block: -min(counts[block], _FULL_BLOCK))
    chosen, left_ns = [], share * recorded.total_ns
    for block in blocks:
        start, end = block * _BLOCK_NS - _LEAD_NS, (block + 1) * _BLOCK_NS + _TAIL_NS
        chosen.append((start, end))
        left_ns -= recorded.elapsed_ns(end) - recorded.elapsed_ns(start)
        if left_ns <= 0:
            break
    return Spans(chosen)


def hold_out(recorded: Spans, event_times: Sequence[int]) -> Spans:
    """The time that belongs to every third event or, without events, every third minute."""
    first, last = recorded.spans[0][0] - _SLICE_NS, recorded.spans[-1][1]
    if event_times:
        edges = [(a + b) // 2 for a, b in pairwise(sorted(event_times))]
    else:
        edges = [edge for start, end in recorded.spans for edge in range(start, end, _SLICE_NS)][1:]
    return Spans(list(pairwise([first, *edges, last]))[1::_FOLDS])
