"""Measures how much of a filtered signal is of the kinds that instruments make by themselves.

The earth scatters: even the shortest earthquake has a coda, and its phase wanders. A spike or a calibration is almost
wholly explained by a few bare pulses, or by one tone. Each measure takes the root mean square of the noise.
"""

from functools import lru_cache

import numpy as np

from orbline.processing import Processing

MAX_PULSE_SHARE, MAX_TONE_SHARE = 0.93, 0.9
"""Of the records of real earthquakes, one or two in a hundred exceed these."""
_MOST_WIDTHS = 150
_MOST_PULSES = 4
_CODA_PERIODS = 1.5
"""Of the low corner. Pulses lie at least this far apart, and the time between holds an earthquake's coda."""
_ORDERS = range(-3, 3)
"""A pulse is any sum of these derivatives and integrals of an impulse."""
_LEAST_EXCESS = 1.5
"""A signal with less than this many times the window's noise energy is not judged: two such correlate below 0.6."""
_SURE_NOISE = 0.7
"""Of the noise's power, only this share is taken off a coda, so that doubt favours a weak earthquake."""


def pulse_share(window: np.ndarray, noise: float, processing: Processing) -> float:
    """How much of the signal in and after the strongest pulses is those pulses themselves.

    A pulse may be followed by its own negative, as when a current is switched on and off.
    """
    basis, widths, whiteners = _pulses(processing, len(window) // 2)
    size, count, coda = basis.shape[1], len(window), basis.shape[1] // 4
    rest, inside = (np.pad(each, (size // 2, size // 2 + coda)) for each in (window.astype(float), np.ones(count)))
    products = np.array([np.correlate(rest, row) for row in basis])
    delayed = np.lib.stride_tricks.sliding_window_view(products.astype(np.float32), count, axis=1).swapaxes(0, 1)
    both = delayed[0] - delayed[: len(widths)]
    both[0] = delayed[0]
    weights = whiteners @ both
    fits, explained, near = np.square(weights).sum(axis=1), 0.0, np.zeros(count, bool)
    ends = np.add.outer(np.array(widths, np.int32), np.arange(count, dtype=np.int32))
    for _ in range(_MOST_PULSES):
        width, at = divmod(int(np.argmax(fits)), count)
        if fits[width, at] <= explained / 10:
            break
        pulse, shape = np.zeros_like(rest), weights[width, :, at] @ whiteners[width] @ basis
        pulse[at : at + size] = shape
        pulse[at + width : at + width + size] -= (width > 0) * shape
        rest -= pulse * inside
        explained += float(np.square(pulse) @ inside)
        near[max(at - coda // 3, 0) : at + width + coda] = True
        fits[(ends > at - coda) & (ends[0] < at + width + coda)] = 0
    left = rest[size // 2 :][:count] ** 2 - _SURE_NOISE * noise**2
    if explained < max(_LEAST_EXCESS * count * noise**2, left.sum() / 2):
        return 0.0
    return explained / (explained + max(float(left[near].sum()), 0))


@lru_cache(maxsize=4)
def _pulses(processing: Processing, longest: int) -> tuple[np.ndarray, range, np.ndarray]:
    """Orthonormal rows that span what the filter makes of a pulse in their middle; the delays of its negative, with 0
    for none; and for each, the matrix that makes the rows less their delayed copies orthonormal again."""
    half = min(processing.count(2 * _CODA_PERIODS / processing.low_hz), longest)
    hz = np.fft.rfftfreq(16 * half, 1 / processing.rate_hz)
    slope = 1j * np.maximum(hz, hz[1]) / processing.high_hz
    rows = np.array([np.roll(np.fft.irfft(processing.gain(hz) * slope**n), half)[: 2 * half + 1] for n in _ORDERS])
    basis, widths, unit = np.linalg.qr(rows.T)[0].T, range(min(half // 2, _MOST_WIDTHS)), np.eye(len(rows))
    overlaps = (basis[:, width:] @ basis[:, :-width].T for width in widths[1:])
    grams = [unit, *(2 * unit - overlap - overlap.T for overlap in overlaps)]
    return basis, widths, np.linalg.inv(np.linalg.cholesky(np.array(grams))).astype(np.float32)


def tone_share(window: np.ndarray, noise: float, processing: Processing) -> float:
    """How much of the signal is one frequency, however its amplitude changes, or one cycle that comes again."""
    count, spectrum = len(window), np.fft.rfft(window.astype(float), 2 * len(window))
    analytic = np.sqrt(2) * np.fft.ifft(spectrum, 2 * count)[:count]
    power = np.abs(analytic) ** 2
    if (signal := float(power.sum()) - count * noise**2) < _LEAST_EXCESS * count * noise**2:
        return 0.0
    envelope = np.sqrt(np.maximum(power - 2 * noise**2, 0))
    pure = float(np.abs(np.fft.fft(analytic * envelope, 16 * count)).max()) ** 2 / max(envelope @ envelope, 1e-300)
    lags = np.arange(processing.count(1 / processing.low_hz), count // 3)
    periodic = (np.fft.irfft(np.abs(spectrum) ** 2)[lags] * count / (count - lags)).max(initial=0)
    return min(max(pure, periodic) / signal, 1.0)
