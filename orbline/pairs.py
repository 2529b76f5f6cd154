"""Correlates events with each other on one channel, over a limited shift. Repeaters and clusters both rest on it.

An event is a *stretch*: its window with `shift` more samples on each side. One event's window slides along the other's
stretch, normalised at every lag. Many pairs at once are a matrix product, which for shifts of up to a few hundred
samples is quicker than transforms.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from orbline.correlate import inverse_norms

_BLOCK_VALUES = 1 << 20
"""Of the shifted copies, and of their products, about this many are held at once."""


class Peaks(NamedTuple):
    """One entry a pair, NaN where either event is flat or has a gap."""

    cc: np.ndarray
    """The height of the peak, between samples, with its sign."""
    lag: np.ndarray
    """In samples: how much later the waveform lies in the second event's window than in the first's."""
    runner_up: np.ndarray
    """The size of the next peak of the signs sought; 0 if there is none."""


def windows_of(stretches: np.ndarray, shift: int) -> np.ndarray:
    """The middle of each row, without mean and of norm one. All zero where that cannot be."""
    middles = stretches[:, shift : stretches.shape[1] - shift].astype(float)
    middles -= middles.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", middles, middles))
    middles *= np.divide(1, norms, np.zeros_like(norms), where=norms > 0)[:, None]
    middles[~np.isfinite(norms)] = 0
    return middles.astype(np.float32)


def peaks_with(windows: np.ndarray, stretch: np.ndarray, sign: int = 1) -> Peaks:
    """Of each of `windows_of` some first events with one second event.

    `sign` 1 seeks the highest correlation, -1 the lowest, and 0 the furthest from zero.
    """
    curves = windows @ _shifted(stretch[None], windows.shape[1]).T
    return Peaks(*_peaks(curves, np.arange(len(windows)), sign))


def peaks_of_pairs(stretches: np.ndarray, shift: int, first: np.ndarray, second: np.ndarray, sign: int = 1) -> Peaks:
    """Of rows `first[k]` and `second[k]` for each k. `second` must not descend."""
    if (second[1:] < second[:-1]).any():
        raise ValueError("the pairs must be in the order of their second event")
    windows, lags = windows_of(stretches, shift), 2 * shift + 1
    step = max(_BLOCK_VALUES // (lags * max(windows.shape)), 1)
    starts = range(0, len(stretches), step)
    bounds = np.searchsorted(second, [*starts, len(stretches)])
    found = np.empty((3, len(first)), np.float32)
    for start, low, high in zip(starts, bounds, bounds[1:], strict=False):
        if low < high:
            needed, rows = np.unique(first[low:high], return_inverse=True)
            block = stretches[start : start + step]
            curves = (windows[needed] @ _shifted(block, windows.shape[1]).T).reshape(-1, lags)
            found[:, low:high] = _peaks(curves, rows * len(block) + second[low:high] - start, sign)
    return Peaks(*found)


def _shifted(stretches: np.ndarray, length: int) -> np.ndarray:
    """Every window of every row, scaled by its norm. They keep their mean, which a window without one does not see."""
    finite = np.nan_to_num(stretches, posinf=0, neginf=0).astype(np.float32, copy=False)
    scales = np.array([inverse_norms(row, length) for row in stretches.astype(np.float32, copy=False)])
    views = np.lib.stride_tricks.sliding_window_view(finite, length, axis=1)
    return np.multiply(views, scales[:, :, None], order="C").reshape(-1, length)


@njit(cache=True, nogil=True, error_model="numpy")
def _peaks(curves: np.ndarray, rows: np.ndarray, sign: int) -> np.ndarray:
    """A cosine through each peak and its neighbours, which unlike a parabola is exact for a narrow band.

    Peaks are compared by that height. By their samples, one that falls between two would lose to the next cycle.
    """
    found, last = np.empty((3, len(rows)), np.float32), curves.shape[1] - 1
    sizes, tops = np.full(last + 3, -np.inf, np.float32), np.empty(last + 2, np.int64)
    for k in range(len(rows)):
        curve, count, heard = curves[rows[k]], 0, False
        for i in range(last + 1):
            sizes[i + 1] = sign * curve[i] if sign else abs(curve[i])
            heard |= curve[i] != 0
        for i in range(last + 1):
            tops[count] = i
            count += (sizes[i + 1] > sizes[i]) & (sizes[i + 1] >= sizes[i + 2])
        at, best, following, best_cosine, best_slope = 0, -2.0, 0.0, 0.0, 0.0
        for i in tops[:count]:
            size, cosine, slope = np.float64(sizes[i + 1]), 0.0, 0.0
            if 0 < i < last and size > 0 and curve[i - 1] != 0 and curve[i + 1] != 0:
                cosine = (curve[i - 1] + curve[i + 1]) / (2.0 * curve[i])
                if -0.9 < cosine < 1:
                    slope = (curve[i + 1] - curve[i - 1]) / (2.0 * curve[i] * np.sqrt(1 - cosine * cosine))
                    size *= np.sqrt(1 + slope * slope)
            following = max(following, min(best, size))
            if size > best:
                at, best, best_cosine, best_slope = i, size, cosine, slope
        offset = min(max(np.arctan(best_slope) / np.arccos(best_cosine), -0.5), 0.5) if best_slope else 0.0
        height = curve[at] * np.sqrt(1 + best_slope * best_slope)
        found[0, k], found[1, k], found[2, k] = min(max(height, -1.0), 1.0), at + offset - last / 2, min(following, 1.0)
        if not heard:
            found[:, k] = np.nan
    return found
