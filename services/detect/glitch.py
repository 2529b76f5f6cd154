"""Tells spikes and steps from ground motion, which is band-limited and so never jumps alone."""

import math

import numpy as np

from .jit import kernel

_TAIL = 3
"""A jump in the last few samples may be the start of an earthquake."""


@kernel
def _largest_jump(raw: np.ndarray, one: int, other: int, reach: int) -> tuple[int, float]:
    """Where the trace jumps most, and by how much, further than `reach` from two samples."""
    where, largest = 0, 0.0
    for i in range(1, len(raw)):
        jump = abs(raw[i] - raw[i - 1])
        if jump > largest and abs(i - one) > reach and abs(i - other) > reach:
            where, largest = i, jump
    return where, largest


@kernel
def _is_pair(raw: np.ndarray, peak: int, second: int, ratio: float) -> bool:
    """Whether two jumps stand alone: the edges of a box, or two spikes."""
    apart = abs(peak - second) > 5
    _, rest = _largest_jump(raw, peak, second, np.int64(apart))
    # Beside a spike's jump is its way back. A second jump in the same direction is a wave.
    sign = 1.0 if raw[peak] > raw[peak - 1] else -1.0
    for i in range(max(1, peak - 1), min(peak + 2, len(raw))):
        if i != peak:
            rest = max(rest, sign * (raw[i] - raw[i - 1]))
    over = (min(peak, second) if apart else max(peak, second)) < len(raw) - _TAIL
    return over and second > 0 and abs(raw[second] - raw[second - 1]) > ratio * rest


@kernel
def _spread(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the sum of squares about it."""
    mean = squares = 0.0
    for i in range(len(values)):
        mean += values[i] / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) * (values[i] - mean)
    return mean, squares


@kernel
def _is_small_step(raw: np.ndarray, peak: int, ratio: float) -> bool:
    """Whether the level shifts at one jump and stays. This finds steps whose jump is lost among the noise's."""
    if min(peak, len(raw) - peak) < 10:
        return False
    (before, early), (after, late) = _spread(raw[:peak]), _spread(raw[peak:])
    shift, early, late = after - before, math.sqrt(early / peak), math.sqrt(late / (len(raw) - peak))
    # The trace is as quiet after a step as it was before.
    return late < 2 * early and abs(shift) > 2 * ratio * max(early, late) and (raw[peak] - raw[peak - 1]) / shift > 0.7


@kernel
def is_glitch(raw: np.ndarray, ratio: float) -> bool:
    nowhere, near = np.int64(-9), np.int64(2)
    peak, largest = _largest_jump(raw, nowhere, nowhere, near)
    second, others = _largest_jump(raw, peak, peak, near)
    alone = peak < len(raw) - _TAIL and largest > ratio * others
    return alone or _is_pair(raw, peak, second, ratio) or _is_small_step(raw, peak, ratio)
