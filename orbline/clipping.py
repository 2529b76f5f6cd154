"""Tells where a sensor or digitiser has reached its limit."""

from collections.abc import Sequence

import numpy as np

from orbline.packets import Waveform
from orbline.segment import Segment

_FULL_SCALE_COUNTS = 2**23


def is_clipped(counts: np.ndarray, limits: tuple[float, float] | None, clip_counts: float) -> bool:
    """At the stated limits, near a 24-bit digitiser's full scale, or with flat tops whatever the level."""
    low, high = counts.min(), counts.max()
    if limits:
        return bool(low <= limits[0] or high >= limits[1])
    if clip_counts and max(-low, high) >= clip_counts:
        return True
    # A small signal has few distinct values, and a slow one has round tops: neither is clipping.
    steep = np.abs(np.diff(counts)).max(initial=0) > 0.02 * (high - low)
    at_top = max(np.sum(counts >= high - 0.001 * (high - low)), np.sum(counts <= low + 0.001 * (high - low)))
    return bool(high - low > 500 and steep and at_top >= 5)


def clipped_between(packets: Sequence[Waveform], start_ns: int, end_ns: int) -> bool:
    """For one channel whose limits are not known."""
    counts = Segment.of(packets, start_ns, end_ns).samples
    counts = counts[~np.isnan(counts)]
    # Only a 24-bit digitiser stops at that scale; larger values show that this is none.
    limit = 0.98 * _FULL_SCALE_COUNTS if np.abs(counts).max(initial=0) <= _FULL_SCALE_COUNTS else 0
    return len(counts) > 0 and is_clipped(counts, None, limit)
