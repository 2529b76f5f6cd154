"""The power spectral density of ground acceleration in one window, after McNamara and Buland, and Peterson's models."""

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np

from orbline.stations import Response

PERIODS_S = 2.0 ** (np.arange(-64, 57) / 8)
"""The middles of the octaves that are averaged, from 256 Hz to 128 s."""
LEAST_SAMPLES = 256
_USABLE = 0.42
"""Of the sample rate. Above it the digitiser's filter leaves too little to correct."""
_LEAST_CYCLES = 3
"""In a piece of the window. Longer periods mostly show what leaks from others."""
_TAPERED = 0.1
_DERIVATIVES = {"D": 2, "V": 1, "A": 0}


def power_db(samples: np.ndarray, rate_hz: float, response: Response) -> np.ndarray:
    """In dB of (m/s²)²/Hz at PERIODS_S, and NaN at those that the window, the rate or the response do not reach."""
    length = 1 << (len(samples) // 4).bit_length() - 1
    pieces = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 4].astype(float)
    line = np.linspace(-1, 1, length)
    pieces -= pieces.mean(axis=1, keepdims=True) + np.outer(pieces @ line / (line @ line), line)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(line)) / (2 * _TAPERED), 1)) ** 2
    spectra = np.fft.rfft(pieces * taper)[:, 1:]
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)[1:]
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0) * 2 / (rate_hz * (taper @ taper))
    power *= ((2 * np.pi * frequencies_hz) ** _DERIVATIVES[response.motion] / np.abs(response.at(frequencies_hz))) ** 2

    lows_hz, highs_hz = 2**-0.5 / PERIODS_S, 2**0.5 / PERIODS_S
    least_hz = max(_LEAST_CYCLES * frequencies_hz[0], *response.frequencies_hz[:1], 0)
    reached = (lows_hz >= least_hz) & (highs_hz <= _USABLE * rate_hz)
    first, end = np.searchsorted(frequencies_hz, [lows_hz[reached], highs_hz[reached]])
    sums = np.concatenate([[0], np.cumsum(10 * np.log10(np.maximum(power, 1e-30)))])
    levels = np.full(len(PERIODS_S), np.nan)
    levels[reached] = (sums[end] - sums[first]) / (end - first)
    return levels


@cache
def peterson() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Periods in ascending order, and the low and high models in dB.

    They come from ObsPy's own table, because importing its signal package takes seconds.
    """
    spec = importlib.util.find_spec("obspy")
    assert spec and spec.origin
    with np.load(Path(spec.origin).parent / "signal/data/noise_models.npz") as models:
        return models["model_periods"][::-1], models["low_noise"][::-1], models["high_noise"][::-1]
