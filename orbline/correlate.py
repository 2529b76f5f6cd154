"""Normalised correlation of short waveforms with long ones, summed over a network.

It is overlap-save in 32-bit floats. Two blocks of data share each transform, as its real and imaginary part. The
rounding of a transform goes with the largest sample in it, so blocks that hold both a large earthquake and quiet
noise are done in 64 bits. A window that touches a NaN, or is flat, gives nothing and is not counted.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from orbline.correlate_fft import LEAST_SIZE, add_correlations, tables

_RANGE_32, _RANGE_64 = 1e3, 1e11
"""How far a window's norm may lie below its block's, for an error under 1e-4."""


class Leg(NamedTuple):
    """One waveform of a pattern."""

    channel: str
    offset: int
    """From the sample of the sum to the first sample of the window in the data."""
    samples: np.ndarray
    """As `unit` gives them."""


def unit(samples: np.ndarray) -> np.ndarray:
    """Without mean, and of norm one. All zero if they are flat."""
    centred = samples - samples.mean(dtype=float)
    norm = np.linalg.norm(centred)
    return (centred / norm if norm > 0 else centred).astype(np.float32)


def correlate(samples: np.ndarray, data: np.ndarray) -> np.ndarray:
    """With each window of the data in turn; NaN where there is none to compare. It is for few lags."""
    windows = np.lib.stride_tricks.sliding_window_view(data.astype(float), len(samples))
    windows = windows - windows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(windows, axis=1)
    return np.clip(windows @ unit(samples) / np.where(norms > 0, norms, np.nan), -1, 1)


def network_sums(
    patterns: Sequence[Sequence[Leg]], data: Mapping[str, np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each pattern and `count` samples: the sum of its legs' correlations, and how many took part."""
    sums, live = np.zeros((len(patterns), count), np.float32), np.zeros((len(patterns), count), np.int16)
    whole = np.zeros(len(patterns), np.int16)
    groups: dict[tuple[str, int], list[tuple[int, Leg]]] = defaultdict(list)
    for row, legs in enumerate(patterns):
        for leg in legs:
            groups[leg.channel, len(leg.samples)].append((row, leg))
    for (channel, length), members in sorted(groups.items()):
        rows, offsets = np.array([row for row, _ in members]), np.array([leg.offset for _, leg in members])
        first = offsets.min()
        samples = data[channel][first : offsets.max() + count + length - 1]
        scales = inverse_norms(samples, length)
        _add(np.array([leg.samples for _, leg in members]), samples, scales, rows, offsets - first, sums)
        usable = scales > 0
        if usable.all():
            np.add.at(whole, rows, 1)
        elif usable.any():
            for row, offset in zip(rows, offsets - first, strict=True):
                live[row] += usable[offset : offset + count]
    live += whole[:, None]
    return sums, live


def _add(
    shapes: np.ndarray, samples: np.ndarray, scales: np.ndarray, rows: np.ndarray, offsets: np.ndarray, sums: np.ndarray
) -> None:
    length = shapes.shape[1]
    size = _block_size(length, sums.shape[1])
    finite, ranges = _pair_ranges(samples, scales, size, size - length + 1)
    for kind, chosen in (np.float32, (ranges > 0) & (ranges <= _RANGE_32)), (np.float64, ranges > _RANGE_32):
        if len(pairs := np.flatnonzero(chosen)):
            add_correlations(shapes, rows, offsets, finite, scales, pairs, tables(size, kind), sums)


@lru_cache(maxsize=256)
def _block_size(length: int, count: int) -> int:
    """The one with the least work for a leg: its own transform, and one for each pair of blocks that it touches."""
    least = max(1 << length.bit_length(), LEAST_SIZE)
    sizes = (least << doublings for doublings in range(4))
    return min(sizes, key=lambda size: size * size.bit_length() * (2 + count / (2 * (size - length + 1))))


@njit(cache=True, nogil=True, error_model="numpy")
def inverse_norms(samples: np.ndarray, length: int) -> np.ndarray:
    """One over the norm of each window less its mean, or zero.

    A window is the end of one stretch of its length and the start of the next. Nothing is ever subtracted from a
    running sum, so an earthquake leaves no rounding behind in the windows after it.
    """
    scales = np.zeros(len(samples) - length + 1, np.float32)
    totals, squares = np.empty(length), np.empty(length)
    for base in range(0, len(scales), length):
        total = square = 0.0
        for i in range(length - 1, -1, -1):
            value = np.float64(samples[base + i])
            total, square = total + value, square + value * value
            totals[i], squares[i] = total, square
        total = square = 0.0
        here = min(length, len(scales) - base)
        for i in range(1, here):
            value = np.float64(samples[base + length + i - 1])
            total, square = total + value, square + value * value
            totals[i], squares[i] = totals[i] + total, squares[i] + square
        out = scales[base : base + here]
        for i in range(here):
            energy = squares[i] - totals[i] * totals[i] / length
            out[i] = 1 / np.sqrt(energy) if energy > 1e-10 * squares[i] + 1e-70 else 0.0
    return scales


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _pair_ranges(samples: np.ndarray, scales: np.ndarray, size: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples with zero for NaN, and for each pair of blocks, its norm over that of its quietest window.

    Windows beyond even 64 bits lose their scale.
    """
    finite, ranges = np.empty(len(samples), np.float32), np.empty(-(-len(scales) // (2 * step)))
    for i in range(len(samples)):
        finite[i] = samples[i] if abs(samples[i]) < np.inf else 0
    for pair in range(len(ranges)):
        values, own = finite[2 * pair * step :][: step + size], scales[2 * pair * step :][: 2 * step]
        energy, bits, highest = 0.0, own.view(np.int32), np.int32(0)
        for i in range(len(values)):
            energy += np.float64(values[i]) * np.float64(values[i])
        # Positive floats are in the order of their bits, and the maximum of integers vectorises.
        for i in range(len(bits)):
            highest = max(highest, bits[i])
        norm = np.sqrt(energy)
        ranges[pair] = norm * np.int32(highest).view(np.float32)
        if ranges[pair] > _RANGE_64:
            for i in range(len(own)):
                if own[i] * norm > _RANGE_64:
                    own[i] = 0
    return finite, ranges
