"""Tells spikes, calibration pulses and teleseisms from local earthquakes, by the filtered window."""

from collections import Counter

import numpy as np

from orbline.glitches import pulse_share, tone_share
from orbline.pairs import windows_of
from orbline.processing import Processing

from .settings import Junk

SPIKE, PULSE, TONE, CROSSTALK, TELESEISM = "spike", "calibration pulse", "tone", "crosstalk", "teleseism"
_INDEX_BANDS = (0.2, 0.2), (0.85, 0.15)
"""The middle and half the width of the low and the high band, as shares of the pass band's octaves."""
_FLAT_INDEX = -0.6
"""A spike has as much at high frequencies as at low. A step, or its echo in a seismometer, has less."""


def frequency_index(windows: np.ndarray, processing: Processing) -> np.ndarray:
    """Of each row. In a band of 1 to 10 Hz, the logarithm of the mean spectrum at 5 to 10 Hz over that at 1 to 2.5."""
    count = 2 * windows.shape[1]
    sizes = np.abs(np.fft.rfft(windows * _taper(windows.shape[1]), count))[:, 1:]
    hz = np.fft.rfftfreq(count, 1 / processing.rate_hz)[1:]
    octaves = np.log(hz / processing.low_hz) / np.log(processing.high_hz / processing.low_hz)
    low, high = (np.abs(octaves - middle) - half for middle, half in _INDEX_BANDS)
    return np.log10(sizes[:, high <= max(high.min(), 0)].mean(axis=1) / sizes[:, low <= max(low.min(), 0)].mean(axis=1))


def _taper(count: int) -> np.ndarray:
    """Else the cut through a teleseism's long waves would fill the high band."""
    edges = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edges / (0.05 * count), 1)) ** 2


def faults(windows: np.ndarray, noise: np.ndarray, processing: Processing, junk: Junk) -> list[str]:
    """For each channel what is wrong with it, or nothing."""
    units = windows_of(windows, 0)
    copies = (np.minimum(np.abs(units @ units.T), 1) > junk.max_crosstalk).sum(axis=1) - 1
    found = []
    for window, rms, index, copied in zip(windows, noise, frequency_index(windows, processing), copies, strict=True):
        if pulse_share(window, rms, processing) > junk.max_pulse_share:
            found.append(SPIKE if index > _FLAT_INDEX else PULSE)
        elif tone_share(window, rms, processing) > junk.max_tone_share:
            found.append(TONE)
        else:
            found.append(CROSSTALK if copied >= 2 else "")
    return found


def verdict(faults: list[str], index: float, junk: Junk) -> str:
    """Why a trigger is rejected, from the faults and the median index of the stations that triggered; or nothing."""
    counts = Counter(filter(None, faults))
    fault = counts.most_common(1)[0][0] if 2 * counts.total() > len(faults) else ""
    return TELESEISM if index < junk.teleseism_index and fault in ("", TONE) else fault
