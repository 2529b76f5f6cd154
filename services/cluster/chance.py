"""How unlikely correlations are between unrelated waveforms. Short windows and narrow bands correlate well by chance.

At one lag, the variance of such a correlation follows from the autocorrelation (Bartlett's formula), and rises where
the energy fills only part of the window. Its inverse is the degrees of freedom. The chance that any lag reaches `cc`
is about the number of peaks among the lags times (1 - cc^2)^(freedom / 2 - 1).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .model import Cuts

_SAMPLED_EVENTS = 200
_MARGIN = 0.85
"""Some events have fewer degrees of freedom than the average one, and chance links gather among them."""
_LEAST_FREEDOM = 12.0
"""Without it no two simple pulses could be alike, however well they match."""
_FALSE_CLUSTERS = 0.01
"""How many clusters of three a catalogue of unrelated events may be expected to give."""


class Chance(NamedTuple):
    freedom: float
    peaks: float

    def surprise(self, cc: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the chance; 0 for NaN."""
        unexplained = np.maximum(1 - cc * cc, np.float32(1e-6))
        return np.fmax(np.float32(1 - self.freedom / 2) * np.log(unexplained) - np.float32(np.log(self.peaks)), 0)


def chance_of(cuts: Cuts, sign: int) -> Chance:
    every = max(len(cuts.samples) // _SAMPLED_EVENTS, 1)
    windows = cuts.samples[::every, cuts.pad : cuts.samples.shape[1] - cuts.pad].astype(float)
    windows -= windows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(windows, axis=1)
    windows, length = windows[norms > 0] / norms[norms > 0, None], windows.shape[1]
    if not len(windows) or length < 8:
        return Chance(_LEAST_FREEDOM, 1.0)
    # Both are smoothed, or the details of one large family would pass for those of every waveform.
    lags = length // 4
    autocorrelation = np.fft.irfft((abs(np.fft.rfft(windows, 2 * length)) ** 2).mean(axis=0))[:lags]
    energy = uniform_filter1d((windows**2).mean(axis=0), length // 8)
    spread = 2 * (autocorrelation**2).sum() - 1
    freedom = _MARGIN / (spread * (energy**2).sum())
    cycles = 2 * cuts.shift * np.arccos(np.clip(autocorrelation[1], -1, 1)) / (2 * np.pi)
    return Chance(max(float(freedom), _LEAST_FREEDOM), float(1 + cycles * (1 if sign else 2)))


def surprise_needed(events: int, pairs: int, lanes: int) -> np.ndarray:
    """The sum that a pair's lanes must reach (Fisher's method), for each count of lanes from 0 to `lanes`."""
    partners = max(2 * pairs / events, 1)
    chance = np.sqrt(2 * _FALSE_CLUSTERS / events) / partners
    return np.append(np.inf, gammainccinv(np.arange(1, lanes + 1), chance))
