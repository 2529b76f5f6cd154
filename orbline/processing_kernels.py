"""The inner loops of orbline.processing."""

import math

import numpy as np
from numba import njit

_SPIKE_SAMPLES = 4
_SPIKE_RATIO = 8.0
"""A digitiser's anti-alias filter spreads every real onset, so none stands this far above all samples after it."""
_LARGEST = 1e18


@njit(cache=True, nogil=True)
def clean_differences(samples: np.ndarray, flat: int, quiet: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample less the one before, without spikes and steps; and the first and end of each usable stretch."""
    count = len(samples)
    differences, stretches, first, same = np.zeros(count, np.float32), [(0, 0)], 0, 0
    for i in range(1, count):
        difference = samples[i] - samples[i - 1]
        if difference != 0:
            same = 0
        else:
            same += 1
        if not abs(difference) < _LARGEST or same >= flat:
            if i - same > first:
                stretches.append((first, i - same))
                differences[i - same] = 0
            first = i + 1
        elif i > first:
            differences[i] = difference
    stretches.append((first, count))
    _remove_spikes(differences, quiet)
    return differences, np.array(stretches)


@njit(cache=True, nogil=True)
def _remove_spikes(differences: np.ndarray, quiet: int) -> None:
    count = len(differences)
    for i in range(1, count):
        # Nearly every sample fails on its first neighbour.
        limit = max(abs(differences[i]), abs(differences[min(i + 1, count - 1)])) / _SPIKE_RATIO
        if abs(differences[i - 1]) >= limit or abs(differences[min(i + _SPIKE_SAMPLES + 1, count - 1)]) >= limit:
            continue
        others, end = 0.0, min(i + _SPIKE_SAMPLES + 1, count)
        for j in range(max(i - quiet, 0), min(end + quiet, count)):
            if j < i or j >= end:
                others = max(others, abs(differences[j]))
        # On a channel that rests on one count, a change by one count is no spike.
        if 0 < others < limit or (others == 0 and limit > 1):
            for j in range(i, end):
                if abs(differences[j]) > others:
                    differences[j] = 0


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def resample(
    differences: np.ndarray,
    stretches: np.ndarray,
    table: np.ndarray,
    at: float,
    step: float,
    guard: float,
    out: np.ndarray,
) -> None:
    """out[n] is the filtered trace at raw sample `at + n * step`. It is set only `guard` samples within a stretch."""
    phases, width = table.shape
    half = width // 2
    for first, end in stretches:
        low = max(math.ceil((first + guard - at) / step - 1e-6), 0)
        high = min(math.floor((end - 1 - guard - at) / step + 1e-6) + 1, len(out))
        for n in range(low, high):
            sample, phase = divmod(round((at + n * step) * phases), phases)
            start, stop = max(sample - half, first), min(sample + half + 1, end)
            values, weights = differences[start:stop], table[phase, start - sample + half :]
            total = np.float32(0)
            for j in range(len(values)):
                total += values[j] * weights[j]
            out[n] = total
