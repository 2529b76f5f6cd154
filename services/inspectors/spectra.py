"""How far P stands above the noise, and S above the P coda, by frequency over many events; and the best bands."""

import math
import random
import statistics
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from types import MappingProxyType

import numpy as np

from orbline import filters
from orbline.compare import CatalogueEvent
from orbline.network import Network
from orbline.times import NS

from ..detect.settings import Band
from ..detect.state import corner_scale
from .source import Source
from .spectral_records import FREQUENCIES_HZ, USABLE, WIDTHS_HZ, Picks, Power, Record, Records

MOST_EVENTS, MOST_STATIONS, MOST_BANDS = 60, 8, 3
_TRIED_EVENTS, _TRIED_STATIONS = 1000, 30
"""Many may have no data."""
_NEIGHBOURS = 3
"""The events before and after one, whose waves may fall in its windows."""
_CORNERS_HZ = (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_STA_S = 0.4
_UNSTEADINESS = 0.3
"""How much the logarithm of real noise's power wanders from one window to the next, however wide the band."""
_SEEN_SIGMAS = 3.0
_LEAST_GAIN = 0.02


@dataclass
class Spectrum:
    """One phase's records."""

    powers: list[Power] = field(default_factory=list)
    events: list[int] = field(default_factory=list)
    """The index of each record's event."""
    left_out: Counter[str] = field(default_factory=Counter)
    """Records, by reason."""

    def add(self, index: int, power: Power | str) -> None:
        if isinstance(power, str):
            self.left_out[power] += 1
        else:
            self.powers.append(power)
            self.events.append(index)

    def ratios(self) -> np.ndarray:
        """Of amplitudes, by record and FREQUENCIES_HZ, over half an octave."""
        rows = [smoothed(each.signal) / smoothed(each.background) for each in self.powers]
        return np.sqrt(rows).reshape(-1, len(FREQUENCIES_HZ))

    def through(self, filter: str) -> tuple[np.ndarray, np.ndarray]:
        """Each record's ratio of amplitudes behind a filter, and how many sigmas of noise alone that is.

        A narrow band may have the higher ratio, yet noise crosses a threshold more easily in it.
        Both are NaN for a record that has no frequencies in the band.
        """
        pairs = np.array([(each.signal, each.background) for each in self.powers]).reshape(-1, 2, len(FREQUENCIES_HZ))
        gains, passed = (
            np.array([_response(filter, each.rate_hz) for each in self.powers]).reshape(pairs.shape).swapaxes(0, 1)
        )
        known = ~np.isnan(pairs).any(axis=1)
        signal, noise = np.where(known, pairs.swapaxes(0, 1), 0) * gains
        total = np.where((known * passed).any(axis=1), noise.sum(axis=1), np.nan)
        ratios, width_hz = signal.sum(axis=1) / total, total**2 / (noise**2 / WIDTHS_HZ).sum(axis=1)
        # Noise's power in a window follows a gamma law of this shape. Sigmas are the root of the deviance from it.
        shape = 1 / (1 / (width_hz * _STA_S) + _UNSTEADINESS**2)
        return np.sqrt(ratios), np.sign(ratios - 1) * np.sqrt(2 * shape * np.abs(ratios - 1 - np.log(ratios)))


def signal_to_noise(
    network: Network, source: Source, events: Sequence[CatalogueEvent], picks: Picks = MappingProxyType({})
) -> dict[str, Spectrum]:
    """For "P" and "S", from up to MOST_EVENTS events, each at its MOST_STATIONS nearest stations with data."""
    records, spectra = Records(network, source, events, picks), {"P": Spectrum(), "S": Spectrum()}
    by_time, used = sorted((event.time_ns, index) for index, event in enumerate(events)), 0
    for index in _small_first(events)[:_TRIED_EVENTS]:
        near = dict(islice(records.distances_km(index).items(), _TRIED_STATIONS))
        found = list(islice(records.each(index, near), MOST_STATIONS))
        at = bisect_left(by_time, (events[index].time_ns, index))
        others = [other for _, other in by_time[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1] if other != index]
        # One earthquake that is listed twice does not disturb itself.
        others = [other for other in others if NS < abs(events[other].time_ns - events[index].time_ns) < 300 * NS]
        for record in found:
            foreign = [onset.time_ns for other in others for onset in records.onsets(other, record.station).values()]
            for phase, spectrum in spectra.items():
                spectrum.add(index, _undisturbed(record, phase, foreign))
        if (used := used + bool(found)) == MOST_EVENTS:
            break
    return spectra


def suggest_bands(spectrum: Spectrum) -> list[tuple[float, float]]:
    """Low and high corner in Hz, 0 for an open top. Empty if no record shows the phase.

    The first band serves the weak records best. Each further one adds the most to those before it.
    """
    bands, sigmas = _trials(spectrum)
    if not (weak := _weak(spectrum, sigmas)).any():
        return []
    merits = sigmas[:, weak] / sigmas[:, weak].max(axis=0)
    chosen, served = list[tuple[float, float]](), np.zeros(weak.sum())
    while len(chosen) < MOST_BANDS:
        gains = np.maximum(merits - served, 0).mean(axis=1)
        if gains[best := int(gains.argmax())] < _LEAST_GAIN:
            break
        chosen.append(bands[best])
        served = np.maximum(served, merits[best])
        # Chance alone lets a near twin of a band win on some records.
        merits[[0.5 < low_hz / bands[best][0] < 2 for low_hz, _ in bands]] = 0
    return chosen


def weak_records(spectrum: Spectrum) -> np.ndarray:
    """Marks those that choose the bands: the records that show the phase, of the weaker half of the events."""
    return _weak(spectrum, _trials(spectrum)[1])


def filter_of(band: tuple[float, float]) -> str:
    low_hz, high_hz = band
    return f"BW {low_hz:g} 4 {high_hz:g} {4 if high_hz else 0}"


def smoothed(power: np.ndarray) -> np.ndarray:
    """Each bin with its two neighbours, as power per Hz."""
    known = ~np.isnan(power)
    total, width_hz = (np.convolve(np.where(known, each, 0), np.ones(3), "same") for each in (power, WIDTHS_HZ))
    return total / np.where(known, width_hz, np.nan)


def _small_first(events: Sequence[CatalogueEvent]) -> list[int]:
    """The smaller half before the larger, each in a fixed random order, so that no one hour or swarm decides."""
    middle = statistics.median([each.magnitude for each in events if each.magnitude is not None] or [0])
    order = random.Random(0).sample(range(len(events)), len(events))
    return sorted(order, key=lambda index: (size := events[index].magnitude) is not None and size > middle)


def _undisturbed(record: Record, phase: str, foreign_ns: list[int]) -> Power | str:
    windows, power = record.windows(phase), record.power(phase)
    if windows and isinstance(power, Power) and any(windows.background_ns < at < windows.end_ns for at in foreign_ns):
        return "another event"
    return power


@lru_cache(maxsize=1024)
def _response(filter: str, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The gain in power, and the bins between the corners, with the band lowered where a detector would lower it."""
    frequencies_hz = FREQUENCIES_HZ / (scale := corner_scale(Band(filter), rate_hz))
    low_hz, high_hz = filters.passband(filter)
    gain = np.abs(filters.frequency_response(filter, rate_hz / scale, frequencies_hz)) ** 2
    return gain, (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)


def _trials(spectrum: Spectrum) -> tuple[list[tuple[float, float]], np.ndarray]:
    """Every band of an octave or more that the usual rate allows, and its sigmas on each record."""
    top_hz = USABLE * statistics.median_low([each.rate_hz for each in spectrum.powers] or [0])
    bands: list[tuple[float, float]] = [
        (float(low), float(high))
        for low in _CORNERS_HZ
        for high in (0, *_CORNERS_HZ)
        if 2 * low <= (high or top_hz) <= top_hz
    ]
    sigmas = np.array([spectrum.through(filter_of(band))[1] for band in bands]).reshape(
        len(bands), len(spectrum.powers)
    )
    return bands, np.fmax(sigmas, 0)


def _weak(spectrum: Spectrum, sigmas: np.ndarray) -> np.ndarray:
    best, by_event = sigmas.max(axis=0, initial=0), defaultdict(list)
    for event, value in zip(spectrum.events, best, strict=True):
        by_event[event].append(value)
    seen = [event for event, values in by_event.items() if max(values) >= _SEEN_SIGMAS]
    seen.sort(key=lambda event: statistics.median(by_event[event]))
    return np.isin(spectrum.events, seen[: math.ceil(len(seen) / 2)]) & (best >= _SEEN_SIGMAS)
