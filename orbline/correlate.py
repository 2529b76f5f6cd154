"""Normalised correlation of short waveforms with long ones, summed over a network.

It is overlap-save in 32-bit floats. Two blocks of data share each transform, as its real and imaginary part. The
rounding of a transform goes with the largest sample in it, so blocks that hold both a large earthquake and quiet
noise are done in 64 bits. A window that touches a NaN, or is flat, gives nothing and is not counted.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft

_BLOCK_OVER_LENGTH = 8
_VALUES_AT_ONCE = 1 << 16
"""Complex values in one call of the transform: with its input, they stay in a core's cache."""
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
        rows, offsets = np.array([(row, leg.offset) for row, leg in members]).T
        first = offsets.min()
        samples = data[channel][first : offsets.max() + count + length - 1]
        scales = _inverse_norms(samples, length)
        if scales.any():
            _add(np.array([leg.samples for _, leg in members]), samples, scales, rows, offsets - first, sums)
        if scales.all():
            np.add.at(whole, rows, 1)
        elif scales.any():
            for row, offset in zip(rows, offsets - first, strict=True):
                live[row] += scales[offset : offset + count] > 0
    live += whole[:, None]
    return sums, live


def _add(
    shapes: np.ndarray, samples: np.ndarray, scales: np.ndarray, rows: np.ndarray, offsets: np.ndarray, sums: np.ndarray
) -> None:
    length = shapes.shape[1]
    size = 1 << (min(_BLOCK_OVER_LENGTH * length, len(scales) // 2 + length) - 1).bit_length()
    step = size - length + 1
    blocks, ranges = _paired_blocks(samples, scales, size, step)
    for kind, numbers in ((np.complex64, ranges <= _RANGE_32), (np.complex128, ranges > _RANGE_32)):
        pairs = np.flatnonzero(numbers & (ranges > 0))
        if not len(pairs):
            continue
        spectra, kernels = fft.fft(blocks[pairs].astype(kind)), fft.fft(shapes.astype(kind), size).conj() / size
        together = max(_VALUES_AT_ONCE // spectra.size, 1)
        products = np.empty((min(together, len(shapes)), *spectra.shape), kind)
        for at in range(0, len(shapes), together):
            part = slice(at, at + together)
            out = products[: len(kernels[part])]
            np.multiply(kernels[part, None], spectra, out=out)
            out = fft.ifft(out, norm="forward", overwrite_x=True)
            _accumulate(out.view(out.real.dtype), pairs, step, scales, rows[part], offsets[part], sums)


@njit(cache=True, nogil=True, error_model="numpy")
def _inverse_norms(samples: np.ndarray, length: int) -> np.ndarray:
    """One over the norm of each window less its mean, or zero.

    A window is the end of one stretch of its length and the start of the next. Nothing is ever subtracted from a running
    sum, so an earthquake leaves no rounding behind in the windows after it.
    """
    scales = np.zeros(len(samples) - length + 1, np.float32)
    totals, squares = np.empty(length), np.empty(length)
    for base in range(0, len(scales), length):
        total = square = 0.0
        for i in range(length - 1, -1, -1):
            value = float(samples[base + i])
            total, square = total + value, square + value * value
            totals[i], squares[i] = total, square
        total = square = 0.0
        here = min(length, len(scales) - base)
        for i in range(1, here):
            value = float(samples[base + length + i - 1])
            total, square = total + value, square + value * value
            totals[i], squares[i] = totals[i] + total, squares[i] + square
        out = scales[base : base + here]
        for i in range(here):
            energy = squares[i] - totals[i] * totals[i] / length
            out[i] = 1 / np.sqrt(energy) if energy > 1e-10 * squares[i] + 1e-70 else 0.0
    return scales


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _paired_blocks(samples: np.ndarray, scales: np.ndarray, size: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks, and each pair's norm over that of its quietest window. Windows beyond even 64 bits lose their scale."""
    pairs = -(-len(scales) // (2 * step))
    blocks, ranges = np.zeros((pairs, 2 * size), np.float32), np.zeros(pairs)
    for pair in range(pairs):
        energy, block = 0.0, blocks[pair]
        for part in range(2):
            values = samples[(2 * pair + part) * step :][:size]
            for i in range(len(values)):
                value = values[i] if values[i] == values[i] else np.float32(0)
                block[2 * i + part] = value
                energy += float(value) * float(value)
        own = scales[2 * pair * step :][: 2 * step]
        ranges[pair] = np.sqrt(energy) * own.max()
        if ranges[pair] > _RANGE_64:
            own[own * np.sqrt(energy) > _RANGE_64] = 0
    return blocks.view(np.complex64), ranges


@njit(cache=True, nogil=True, fastmath=True)
def _accumulate(
    products: np.ndarray,
    pairs: np.ndarray,
    step: int,
    scales: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
    sums: np.ndarray,
) -> None:
    one = np.float32(1)
    for leg in range(len(rows)):
        offset, total = offsets[leg], sums[rows[leg]]
        for number in range(len(pairs)):
            for part in range(2):
                start = (2 * pairs[number] + part) * step
                low, high = max(start, offset), min(start + step, offset + len(total))
                if low < high:
                    values = products[leg, number, 2 * (low - start) + part :]
                    factors, out = scales[low:high], total[low - offset : high - offset]
                    for i in range(len(out)):
                        out[i] += min(max(np.float32(values[2 * i]) * factors[i], -one), one)
