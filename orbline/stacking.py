"""Lines up similar waveforms between samples, and averages them."""

import numpy as np

MARGIN = 12
"""Samples that `window_at` needs on each side of its window."""


def window_at(samples: np.ndarray, position: float, count: int) -> np.ndarray:
    """`count` values from a position that may lie between samples, by a Lanczos kernel."""
    first = round(position)
    if not MARGIN <= first <= len(samples) - count - MARGIN:
        raise ValueError(f"the window must lie {MARGIN} samples within the data")
    distances = np.arange(-MARGIN, MARGIN + 1) - (position - first)
    kernel = np.sinc(distances) * np.sinc(distances / (MARGIN + 1))
    return np.correlate(samples[first - MARGIN : first + count + MARGIN], kernel)


def linear_stack(rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The mean of aligned waveforms, one a row. Scale them alike first, or the largest decides."""
    return np.average(rows, axis=0, weights=weights)


def phase_weighted_stack(rows: np.ndarray, weights: np.ndarray | None = None, power: float = 2.0) -> np.ndarray:
    """The linear stack, damped where the rows' instantaneous phases disagree (Schimmel and Paulssen, 1997)."""
    count = rows.shape[1]
    # Twice the length, so that the end of a row does not wrap round into its start.
    spectra = np.fft.rfft(rows, 2 * count)
    spectra[:, [0, -1]] /= 2
    phases = np.exp(1j * np.angle(np.fft.ifft(spectra, 2 * count)[:, :count]))
    return linear_stack(rows, weights) * np.abs(linear_stack(phases, weights)) ** power
