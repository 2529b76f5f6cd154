"""One event at one station: its samples, its P and S times, and the power before and after each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.channels import codes, sensor_of, station_of
from orbline.compare import CatalogueEvent
from orbline.network import Network
from orbline.predict import Predictor
from orbline.segment import Segment
from orbline.times import NS, to_ns

from ..detect.fit import is_seismic
from .source import Source

Picks = Mapping[tuple[int, str, str], int]
"""Times, by the event's index, NET.STA and phase."""

_EDGES_HZ = 0.5 * 2 ** (np.arange(49) / 6)
FREQUENCIES_HZ = np.sqrt(_EDGES_HZ[:-1] * _EDGES_HZ[1:])
WIDTHS_HZ = np.diff(_EDGES_HZ)
USABLE = 0.42
"""Of the sample rate. The digitiser's filter takes the rest."""
_SIGNAL_S, _SHORTEST_S = 1.0, 0.4
_BACKGROUND_S = {"P": 4.0, "S": 1.5}
_LONGEST_NS = 300 * NS
"""From P to S."""
_LEAD_S = 0.1
"""A window opens this long before a pick."""
_MODEL_ERROR_S, _MODEL_ERROR = 0.3, 0.02
"""Before a predicted onset, it opens this long and this share of the travel time."""
_INSTRUMENTS, _BANDS = "HLPNG", "HECDFGSB"
"""SEED's codes for ground motion and for sample rates, the most useful first."""


class Onset(NamedTuple):
    time_ns: int
    picked: bool


class Windows(NamedTuple):
    """The background runs up to the signal."""

    background_ns: int
    signal_ns: int
    end_ns: int


class Power(NamedTuple):
    """Counts squared in each bin of FREQUENCIES_HZ. NaN where the window is too short or the rate too low."""

    channel: str
    """The first of those summed."""
    rate_hz: float
    signal: np.ndarray
    background: np.ndarray


class Record(NamedTuple):
    event: CatalogueEvent
    station: str
    distance_km: float
    onsets: dict[str, Onset]
    vertical: dict[str, Segment]
    horizontal: dict[str, Segment]

    def windows(self, phase: str) -> Windows | None:
        """None where S follows P too closely to be told from it."""
        onset, p_ns, s_ns = self.onsets[phase], self.onsets["P"].time_ns, self.onsets["S"].time_ns
        travel_s = abs(onset.time_ns - self.event.time_ns) / NS
        lead_ns = to_ns(_LEAD_S if onset.picked else _MODEL_ERROR_S + _MODEL_ERROR * travel_s)
        start_ns, length_ns = onset.time_ns - lead_ns, to_ns(_SIGNAL_S) + 2 * lead_ns
        background_ns = start_ns - max(to_ns(_BACKGROUND_S[phase]), length_ns)
        if phase == "S":
            background_ns = max(background_ns, p_ns)
            length_ns = min(length_ns, start_ns - background_ns)
        else:  # It ends before S, unless it might then miss P itself.
            length_ns = min(length_ns, max(s_ns - p_ns, lead_ns + to_ns(_SHORTEST_S)))
        return Windows(background_ns, start_ns, start_ns + length_ns) if length_ns >= to_ns(_SHORTEST_S) else None

    def power(self, phase: str) -> Power | str:
        """Of P on the vertical or of S on the horizontals together, or why there is none."""
        segments = self.vertical if phase == "P" else self.horizontal
        if not segments:
            return "no vertical" if phase == "P" else "no horizontals"
        if (windows := self.windows(phase)) is None:
            return "S too soon after P"
        found = [_power(channel, segment, windows) for channel, segment in segments.items()]
        if not (good := [each for each in found if isinstance(each, Power)]):
            return found[0]
        signal, background = np.sum([(each.signal, each.background) for each in good], axis=0)
        return good[0]._replace(signal=signal, background=background)


class Records:
    """Cuts the records of a list of events."""

    def __init__(self, network: Network, source: Source, events: Sequence[CatalogueEvent], picks: Picks) -> None:
        self.events, self._picks, self._fetch = events, picks, source.fetch
        self._stations, self._predictor = network.stations, Predictor(network)
        self._sensors: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for channel in sorted(filter(is_seismic, source.channels), key=_merit):
            self._sensors[station_of(channel)][sensor_of(channel)].append(channel)

    def distances_km(self, index: int) -> dict[str, float]:
        """Of the stations that have a position and seismic channels, nearest first."""
        event = self.events[index]
        found = {
            station: geo.distance_km(event.latitude, event.longitude, site.latitude, site.longitude)
            for station in self._sensors
            if (site := self._stations.place(f"{station}..", event.time_ns))
        }
        return dict(sorted(found.items(), key=lambda item: item[1]))

    def onsets(self, index: int, station: str) -> dict[str, Onset]:
        """Empty beyond the model's reach. A phase without a pick moves with the other's, which shares its path."""
        event, predicted = self.events[index], {}
        for phase in "PS":
            if (time_ns := self._predictor.arrival_ns(*event[:4], station, phase)) is None:
                return {}
            predicted[phase] = time_ns
        picked = {phase: self._picks[key] for phase in "PS" if (key := (index, station, phase)) in self._picks}
        late_ns = next((picked[phase] - predicted[phase] for phase in picked), 0)
        return {phase: Onset(picked.get(phase, predicted[phase] + late_ns), phase in picked) for phase in "PS"}

    def each(self, index: int, distances_km: Mapping[str, float]) -> Iterator[Record]:
        """For each of these stations that has data, the record of its most useful sensor."""
        for station, distance_km in distances_km.items():
            if not (onsets := self.onsets(index, station)):
                continue
            first_ns, last_ns = sorted(onset.time_ns for onset in onsets.values())
            if last_ns - first_ns > _LONGEST_NS:  # A pick with a wrong date must not fetch days of samples.
                continue
            margin_ns = 6 * NS + min(abs(last_ns - self.events[index].time_ns), _LONGEST_NS) // 8
            for channels in self._sensors[station].values():
                if segments := self._segments(channels, first_ns - margin_ns, last_ns + margin_ns + 2 * NS):
                    vertical = {name: each for name, each in segments.items() if self._stations.is_vertical(name)}
                    horizontal = {name: each for name, each in segments.items() if name not in vertical}
                    yield Record(self.events[index], station, distance_km, onsets, vertical, horizontal)
                    break

    def _segments(self, channels: list[str], start_ns: int, end_ns: int) -> dict[str, Segment]:
        packets = defaultdict(list)
        for packet in self._fetch(channels, start_ns, end_ns):
            packets[packet.channel].append(packet)
        found = {channel: Segment.of(packets[channel], start_ns, end_ns) for channel in sorted(packets)}
        return {channel: each for channel, each in found.items() if each.missing(slice(None)) < 1}


def _merit(channel: str) -> tuple[int, int, str]:
    code = codes(channel).channel
    return _INSTRUMENTS.find(code[1:2]) % len(_INSTRUMENTS), _BANDS.find(code[:1]) % len(_BANDS), channel


def _power(channel: str, segment: Segment, windows: Windows) -> Power | str:
    before, signal = segment.samples[segment.span(*windows[:2])], segment.samples[segment.span(*windows[1:])]
    length = min(len(before), len(signal))
    if length < 8:
        return "too few samples"
    # Frames as long as the signal's leak alike, so that noise alone gives a ratio of 1.
    frames = np.lib.stride_tricks.sliding_window_view(before, length)[:: -(length // 2)]
    frames = frames[~np.isnan(frames).any(axis=1)]
    if np.isnan(signal).any() or not len(frames):
        return "gap"
    if not (np.ptp(signal) and np.ptp(frames, axis=1).all()):
        return "flat"
    if _clipped(signal):
        return "clipped"
    return Power(
        channel, segment.rate_hz, *(_binned(each, segment.rate_hz) for each in (signal[None, :length], frames))
    )


def _clipped(values: np.ndarray) -> bool:
    """Whether the trace keeps coming back to the same extreme. Where one count is a wide step, it does so by chance."""
    reach = 0.005 * np.ptp(values)
    if reach < 1 and not (values % 1).any():
        return False
    rails = (values >= values.max() - reach, values <= values.min() + reach)
    return any(rail.mean() > 0.06 and np.count_nonzero(np.diff(rail)) >= 5 for rail in rails)


def _binned(frames: np.ndarray, rate_hz: float) -> np.ndarray:
    """The frames' mean power. They are differenced and detrended, or the microseism would leak into every bin."""
    steps = np.diff(frames)
    length = steps.shape[1]
    line = np.linspace(-1, 1, length)
    steps -= steps.mean(axis=1, keepdims=True) + np.outer(steps @ line / (line @ line), line)
    ramp = np.minimum(np.arange(length) + 0.5, np.arange(length, 0, -1) - 0.5) / (0.15 * length)
    taper, size = np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2, 4 << length.bit_length()
    spectra = np.fft.rfft(steps * taper, size)[:, 1:]
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
    power = (np.abs(spectra) ** 2).mean(axis=0) / (2 * np.sin(np.pi * frequencies_hz / rate_hz)) ** 2
    above = np.cumsum(power[::-1])[::-1] * 2 / (size * (taper**2).sum())
    binned = -np.diff(np.interp(_EDGES_HZ, frequencies_hz - rate_hz / size / 2, above))
    resolved = (rate_hz / length <= FREQUENCIES_HZ) & (USABLE * rate_hz >= FREQUENCIES_HZ) & (binned > 0)
    return np.where(resolved, binned, np.nan)
