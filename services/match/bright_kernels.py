"""The inner loops of a brightness scan."""

import numpy as np
from numba import njit

_BLOCK = 1024
"""Steps that are summed at a time, so that the envelopes stay in the processor's cache."""


@njit(cache=True, nogil=True)
def distinct(moveouts_s: np.ndarray, tolerance_s: float) -> np.ndarray:
    """The rows to keep, so that every row is within that root mean square of a kept one."""
    kept, count, limit = np.empty(len(moveouts_s), np.int64), 0, tolerance_s**2 * moveouts_s.shape[1]
    for node in range(len(moveouts_s)):
        for other in kept[:count][::-1]:
            squares = 0.0
            for k in range(moveouts_s.shape[1]):
                squares += (moveouts_s[node, k] - moveouts_s[other, k]) ** 2
                if squares >= limit:
                    break
            if squares < limit:
                break
        else:
            kept[count] = node
            count += 1
    return kept[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def brightest(
    values: np.ndarray, live: np.ndarray, rows: np.ndarray, lags: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the first `count` steps, the greatest brightness of any node, and that node. -inf without data.

    `values` and `live` are by site, phase and step, and 0 without data. A sum is divided by the square root of the
    number of its live terms, so that noise is as bright however many stations are down.
    """
    best, nodes = np.full(count, -np.inf, np.float32), np.zeros(count, np.int32)
    sums, terms = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    alive, reach = np.empty(live.shape[:2], np.float32), lags.max()
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        for row, phase in np.ndindex(alive.shape):
            alive[row, phase] = live[row, phase, first : first + size + reach].sum()
        if not alive.any():
            continue
        best_here, nodes_here = best[first:], nodes[first:]
        for node in range(len(rows)):
            sums[:], terms[:], unbroken = 0, 0, np.float32(0)
            for place, row in enumerate(rows[node]):
                for phase in range(2):
                    if not alive[row, phase]:
                        continue
                    start = first + lags[node, place, phase]
                    _add(sums, values[row, phase, start : start + size])
                    if alive[row, phase] == size + reach:
                        unbroken += np.float32(1)
                    else:
                        _add(terms, live[row, phase, start : start + size])
            for i in range(size):
                sums[i] /= np.sqrt(terms[i] + unbroken)
            for i in range(size):
                if sums[i] > best_here[i]:
                    best_here[i], nodes_here[i] = sums[i], node
    return best, nodes


@njit(cache=True, inline="always")
def _add(total: np.ndarray, part: np.ndarray) -> None:
    for i in range(len(part)):
        total[i] += part[i]
