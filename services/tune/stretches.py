"""Which stretches of the recordings are worth searching, and which are held out."""

import random
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from orbline.spans import Spans
from orbline.times import NS

_BLOCK_NS = 120 * NS
_LEAD_NS, _TAIL_NS = 30 * NS, 40 * NS
"""Round a chosen block: for the averages to fill, and for its last event's waves to pass."""
_FULL_BLOCK = 4
"""More events than this make a block no better, or one hour of aftershocks would be all that is chosen."""
_FOLDS = 3
_SLICE_NS = 60 * NS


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
