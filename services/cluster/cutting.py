"""Cuts the windows of one frequency band out of the events' records."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from orbline.clipping import clipped_between
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.glitches import MAX_PULSE_SHARE, MAX_TONE_SHARE, pulse_share, tone_share
from orbline.noise import noise_level, noise_window
from orbline.processing import process
from orbline.segment import Fetch
from orbline.stacking import MARGIN
from orbline.stations import Stations
from orbline.times import NS, to_ns

from .arrivals import NO_DATA, Visit
from .model import Cuts, Lane
from .settings import Band, Cutting, Window

NO_ARRIVAL = "no pick, or no predicted arrival"
GAPS = "gaps, or the record is too short"
CLIPPED = "clipped"
NO_NOISE = "no data before P to measure the noise"
WEAK = "below min_snr"
GLITCH = "spikes or calibration pulses"
_MOST_JUDGED, _NARROW = 1500, 4
"""Samples of a record. In a band whose corners are closer than that factor, any signal is a tone."""
WINDOW_SAMPLES = range(4, 20_001)
MAX_SAMPLES = 250_000_000
"""Of all windows of a band, which are held together at 4 bytes each."""


class Cut(NamedTuple):
    """A row of Cuts."""

    lane: Lane
    event: int
    samples: np.ndarray
    start_ns: int
    arrival_ns: int
    picked: bool
    snr: float
    channel: str


class _Signal(NamedTuple):
    snr: float
    samples: np.ndarray
    noise: float


class Cutter:
    def __init__(
        self,
        events: Sequence[KnownEvent],
        plans: Sequence[Sequence[Visit]],
        stations: Stations,
        cutting: Cutting,
        band: Band,
    ) -> None:
        self._events, self._plans, self._stations, self._cutting = events, plans, stations, cutting
        self._processing, self._shift, self._pad = band.processing, band.shift, band.shift + MARGIN
        high_hz = band.processing.high_hz or band.processing.rate_hz / 2
        self._judging = cutting.skip_glitches and high_hz >= _NARROW * band.lowcut
        self._counts = dict(self._window_samples(band))
        for (_, phase), count in self._counts.items():
            if count not in WINDOW_SAMPLES:
                limits = f"{WINDOW_SAMPLES[0]} to {WINDOW_SAMPLES[-1]:,}"
                raise OrblineError(f"the {phase} window has {count:,} samples, not {limits}; change it, or samprate")
        if (samples := sum(self._samples(visit) for plan in plans for visit in plan)) > MAX_SAMPLES:
            raise OrblineError(
                f"the windows hold {samples:,} samples, and the limit is {MAX_SAMPLES:,}; "
                "take fewer events with --start and --end, or lower max_stations or samprate"
            )

    def cut(self, events: Iterable[int], fetch: Fetch) -> tuple[list[Cut], Counter[str]]:
        """And what was left out, by reason."""
        found = [each for event in events for each in self._event(event, fetch)]
        return [each for each in found if isinstance(each, Cut)], Counter(e for e in found if isinstance(e, str))

    def gathered(self, rows: Iterable[Cut]) -> Iterator[Cuts]:
        """The lanes that have two events or more. The rows must be in the order of their events."""
        lanes = defaultdict(list)
        for row in rows:
            lanes[row.lane].append(row)
        for lane in sorted(lanes):
            _, events, samples, *columns, channels = zip(*lanes.pop(lane), strict=True)
            if len(events) > 1:
                layout = self._shift, self._pad
                start_ns, arrival_ns, picked, snr = map(np.array, columns)
                yield Cuts(
                    lane, self._processing, np.array(events), np.array(samples), *layout,
                    start_ns, arrival_ns, picked, snr, channels,
                )  # fmt: skip

    def _window(self, phase: str) -> Window:
        window: Window = getattr(self._cutting.windows, phase)
        return window

    def _window_samples(self, band: Band) -> Iterator[tuple[tuple[str, str], int]]:
        """By station and phase. A lane's windows are all alike, so the median event sets those that depend on S."""
        stations = defaultdict(list)
        for visit in (visit for plan in self._plans for visit in plan):
            stations[visit.station].append(visit.times)
        for station, times in stations.items():
            to_s_s = {
                phase: median([(each["S"] - each[phase]) / NS for each in times if {"S", phase} <= each.keys()] or [0])
                for phase in {"P", *self._cutting.phases}
            }
            for phase in self._cutting.phases:
                length_s = self._window(phase).length_s(band.lowcut, to_s_s["P"], to_s_s[phase])
                yield (station, phase), self._processing.count(length_s)

    def _samples(self, visit: Visit) -> int:
        wanted = self._wanted(visit.sensors[0] if visit.sensors else [], self._cutting.phases)
        return sum(self._counts[visit.station, phase] + 2 * self._pad for _, phase in wanted)

    def _wanted(self, sensor: list[str], phases: Iterable[str]) -> list[tuple[str, str]]:
        """Which phases are cut on which components. A lone vertical carries S too."""
        verticals = [name for name in sensor if self._stations.is_vertical(name)] or [n for n in sensor if n[-1] == "3"]
        horizontals = [name for name in sensor if name not in verticals]
        carriers = {"P": verticals, "R": verticals, "S": horizontals or verticals, "L": horizontals}
        return [
            (name, each) for each in phases for name in (sensor if self._cutting.all_components else carriers[each])
        ]

    def _event(self, event: int, fetch: Fetch) -> list[Cut | str]:
        """A false event is a glitch at most of the first three stations that give it a window."""
        found: list[Cut | str] = []
        votes: Counter[bool] = Counter()
        for visit in self._plans[event]:
            signals: list[_Signal] = []
            found += self._visit(event, visit, fetch, signals)
            if signals and self._judging and max(votes.values(), default=0) < 2:
                votes[self._is_glitch(max(signals, key=lambda signal: signal.snr))] += 1
        return [GLITCH if isinstance(each, Cut) else each for each in found] if votes[True] > votes[False] else found

    def _is_glitch(self, signal: _Signal) -> bool:
        samples, noise, processing = np.nan_to_num(signal.samples), signal.noise, self._processing
        return (
            pulse_share(samples, noise, processing) > MAX_PULSE_SHARE
            or tone_share(samples, noise, processing) > MAX_TONE_SHARE
        )

    def _visit(self, event: int, visit: Visit, fetch: Fetch, signals: list[_Signal]) -> Iterator[Cut | str]:
        """Adds to `signals` the record after the noise of each window that it cuts."""
        processing, cutting, pad = self._processing, self._cutting, self._pad
        phases = [p for p in cutting.phases if p in (visit.picked if cutting.arrivals == "picked" else visit.times)]
        yield from [NO_ARRIVAL] * (len(cutting.phases) - len(phases))
        if not phases:
            return
        starts = {phase: processing.index(visit.times[phase] + to_ns(self._window(phase).start)) for phase in phases}
        ends = {phase: starts[phase] + self._counts[visit.station, phase] for phase in phases}
        noise_first, noise_end = noise_window(processing, visit.times.get("P", self._events[event].time_ns))
        first, end = min(noise_first, min(starts.values()) - pad), max(noise_end, max(ends.values()) + pad)
        span = processing.time_ns(first) - processing.reach_ns, processing.time_ns(end) + processing.reach_ns

        for sensor in visit.sensors:
            fetched = fetch(sensor, *span)
            packets = {name: [packet for packet in fetched if packet.channel == name] for name in sensor}
            records = {name: process(each, processing, first, end) for name, each in packets.items() if each}
            if live := [name for name, samples in records.items() if not np.isnan(samples).all()]:
                break
        else:
            yield NO_DATA
            return
        for channel, phase in self._wanted(live, phases):
            samples = records[channel][starts[phase] - pad - first : ends[phase] + pad - first].copy()
            start_ns, noise = (
                processing.time_ns(starts[phase]),
                noise_level(records[channel][noise_first - first : noise_end - first]),
            )
            snr = float(np.sqrt(np.mean(samples[pad:-pad].astype(float) ** 2))) / noise if noise else 0.0
            if not np.ptp(samples) > 0:
                yield GAPS
            elif snr < cutting.min_snr:
                yield WEAK if noise else NO_NOISE
            elif cutting.skip_clipped and clipped_between(packets[channel], start_ns, processing.time_ns(ends[phase])):
                yield CLIPPED
            else:
                signals.append(_Signal(snr, records[channel][noise_end - first :][:_MOST_JUDGED], noise or 0.0))
                lane = Lane(visit.station, channel[-1], phase)
                yield Cut(lane, event, samples, start_ns, visit.times[phase], phase in visit.picked, snr, channel)
