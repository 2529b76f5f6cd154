"""Tells spikes, calibration pulses and teleseisms from local earthquakes, by the shape of the filtered window."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from orbline.pairs import windows_of
from orbline.processing import Processing

from .settings import Junk

SPIKE, PULSE, TONE, CROSSTALK, TELESEISM = "spike", "calibration pulse", "tone", "crosstalk", "teleseism"
_LOW_SHARE, _HIGH_SHARE = 0.4, 0.7
"""The index compares the pass band above the second of these shares of its octaves with that below the first."""
_FEW_CYCLES, _FLAT_ENVELOPE = 3.0, 1.5


class Looks(NamedTuple):
    """One entry a channel."""

    complexity: np.ndarray
    """Duration times bandwidth: about 1.5 for any single pulse or tone. Scattering in the earth raises it."""
    cycles: np.ndarray
    crest: np.ndarray
    """The envelope's highest power over its typical one: 1 if it is flat, 2 if it decays."""
    frequency_index: np.ndarray
    excess: np.ndarray
    """The power above the noise, over that of the noise."""


def look_at(windows: np.ndarray, noise: np.ndarray, processing: Processing) -> Looks:
    count, rate_hz = windows.shape[1], processing.rate_hz
    spectra, hz = np.fft.rfft(windows.astype(float), 2 * count), np.fft.rfftfreq(2 * count, 1 / rate_hz)
    power, envelope = np.abs(spectra) ** 2, np.abs(np.fft.ifft(spectra, 2 * count)[:, :count]) ** 2
    excess = np.mean(np.square(windows, dtype=float), axis=1) / noise**2 - 1
    signal = np.maximum(excess, 1e-3) / (1 + np.maximum(excess, 1e-3))
    # Each is the width of a box with the same sum and sum of squares. Noise adds to the sums, but hardly to the squares.
    duration_s = (signal * envelope.sum(axis=1)) ** 2 / (envelope**2).sum(axis=1) / rate_hz
    bandwidth_hz = (signal * power.sum(axis=1)) ** 2 / (power**2).sum(axis=1) * hz[1]
    octaves = np.log(np.maximum(hz, 1e-9) / processing.low_hz) / np.log(processing.high_hz / processing.low_hz)
    low, high = (octaves >= 0) & (octaves <= _LOW_SHARE), (octaves >= _HIGH_SHARE) & (octaves <= 1)
    sizes = np.sqrt(power)
    return Looks(
        duration_s * bandwidth_hz,
        duration_s * (power @ hz) / power.sum(axis=1),
        envelope.max(axis=1) * envelope.sum(axis=1) / (envelope**2).sum(axis=1),
        np.log10(sizes[:, high].mean(axis=1) / sizes[:, low].mean(axis=1)),
        excess,
    )


def faults(windows: np.ndarray, looks: Looks, junk: Junk) -> list[str]:
    """For each channel what is wrong with it, or nothing. A signal weaker than the noise can be in no family anyway."""
    units = windows_of(windows, 0)
    copies = (np.abs(units @ units.T) > junk.max_crosstalk).sum(axis=1) - 1
    found = []
    for complexity, cycles, crest, index, excess, copied in zip(*looks, copies, strict=True):
        if excess >= 1 and complexity < junk.min_complexity:
            found.append((SPIKE if index > -0.3 else PULSE) if cycles < _FEW_CYCLES else TONE)
        else:
            found.append(CROSSTALK if junk.max_crosstalk < 1 and copied >= 2 else "")
    return found


def verdict(faults: list[str], frequency_index: float, junk: Junk) -> str:
    """Why a trigger is rejected, from the faults of the stations that triggered; or nothing."""
    if frequency_index < junk.teleseism_index and not any(fault in (SPIKE, PULSE, CROSSTALK) for fault in faults):
        return TELESEISM
    counts = Counter(filter(None, faults))
    return counts.most_common(1)[0][0] if 2 * counts.total() > len(faults) else ""
