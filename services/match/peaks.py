"""Finds the peaks of a correlation sum, and decides between those that lie close together."""

import math

import numpy as np
from numba import njit

KEPT, BEATEN, OPEN = 1, 2, 0
_MEDIAN_OVER_MEAN = 0.8453
"""Of the absolute value of a normal variable."""


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def cell_levels(sums: np.ndarray, live: np.ndarray, least_live: int, cell: int) -> np.ndarray:
    """The median absolute sum of each cell, as for one live channel. NaN where under half of it has data."""
    levels = np.full(len(sums) // cell, np.nan, np.float32)
    for number in range(len(levels)):
        values, counts = sums[number * cell :][:cell], live[number * cell :][:cell]
        total, used = np.float32(0), 0
        for i in range(cell):
            usable = counts[i] >= least_live
            total += abs(values[i]) / np.sqrt(np.float32(counts[i])) if usable else np.float32(0)
            used += usable
        if 2 * used >= cell:
            levels[number] = _MEDIAN_OVER_MEAN * total / used
    return levels


@njit(cache=True, nogil=True)
def running_medians(levels: np.ndarray, window: int) -> np.ndarray:
    """Of the `window` levels that end with each, leaving out NaN. The first `window` serve only as history."""
    medians, ordered, count = np.full(len(levels), np.nan, np.float32), np.empty(window + 1, np.float32), 0
    for i, level in enumerate(levels):
        if i >= window and not math.isnan(levels[i - window]):
            count -= 1
            for j in range(np.searchsorted(ordered[: count + 1], levels[i - window]), count):
                ordered[j] = ordered[j + 1]
        if not math.isnan(level):
            at = count
            while at and ordered[at - 1] > level:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = level
            count += 1
        if count:
            medians[i] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return medians[window:]


@njit(cache=True, nogil=True)
def local_peaks(
    sums: np.ndarray, live: np.ndarray, least_live: int, floors: np.ndarray, least_mean: float, either_sign: bool
) -> np.ndarray:
    """Where the sum peaks above its cell's floor for one channel, and above that mean. The two ends are margin."""
    cell, found = (len(sums) - 2) // len(floors), []
    for number, floor in enumerate(floors):
        first = number * cell + 1
        if not _may_reach(sums[first : first + cell], live[first : first + cell], floor, np.float32(least_mean)):
            continue
        for i in range(first, first + cell):
            sign = -1 if either_sign and sums[i] < 0 else 1
            value = sign * sums[i]
            high = live[i] >= least_live and value >= floor * math.sqrt(live[i]) and value >= least_mean * live[i]
            if high and value > sign * sums[i - 1] and value >= sign * sums[i + 1]:
                found.append(i)
    return np.array(found, np.int64)


@njit(nogil=True)
def _may_reach(sums: np.ndarray, live: np.ndarray, floor: np.float32, least_mean: np.float32) -> bool:
    """It has no branch, so it vectorises, and most cells need nothing more. It errs towards yes."""
    reached = False
    for i in range(len(sums)):
        value, count = np.float32(1.001) * abs(sums[i]), np.float32(live[i])
        reached |= (value * value > floor * floor * count) & (value > least_mean * count)
    return reached


@njit(cache=True, nogil=True)
def decide(
    times: np.ndarray, strengths: np.ndarray, places: np.ndarray, within: int, apart_km: float, known_until: int
) -> np.ndarray:
    """For peaks in time order. Going down from the strongest, each is KEPT unless a kept one is near it.

    One is OPEN while a peak from `known_until` on could still change that.
    """
    states = np.full(len(times), -1, np.int8)
    for i in np.argsort(-strengths, kind="mergesort"):
        state = OPEN if times[i] + within >= known_until else KEPT
        for j in range(np.searchsorted(times, times[i] - within), np.searchsorted(times, times[i] + within, "right")):
            if states[j] in (KEPT, OPEN) and ((places[i] - places[j]) ** 2).sum() <= apart_km**2:
                state = BEATEN if states[j] == KEPT else OPEN
                if state == BEATEN:
                    break
        states[i] = state
    return states
