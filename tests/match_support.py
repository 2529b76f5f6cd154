"""Simulated repeats of one earthquake in noise, a template of it, and the scanner on them."""

import engines
import numpy as np

from orbline import simulate
from orbline.packets import Waveform
from orbline.processing import Processed, Processing, process
from orbline.services.match.decluster import passes
from orbline.services.match.scan import Scanner
from orbline.services.match.settings import MatchSettings
from orbline.simulate.scenario import START_NS
from orbline.templates import Template, Trace
from orbline.times import NS, to_ns

STATIONS = engines.ring_of_stations(4, 15.0)
PROCESSING = Processing(50.0, 3.0, 18.0)
RATE_HZ, NOISE, FIRST_S = 100, 20.0, 20.0


def at(seconds, start_ns=START_NS):
    return start_ns + to_ns(seconds)


class Repeats:
    """The first is at FIRST_S and 30 times the noise. `sizes` gives the others, by time, relative to the noise."""

    def __init__(self, sizes, seconds=240, start_ns=START_NS, seed=0):
        random, self.start_ns = np.random.default_rng(seed), start_ns
        self.source, scenario = engines.quake(0.0), simulate.Scenario(STATIONS)
        self.source_place = self.source.latitude, self.source.longitude, self.source.depth_km
        self.samples, self.travel_ns = {}, {}
        for station in STATIONS:
            for letter, phase in ("ZP", "NS", "ES"):
                channel = f"{station.name}..HH{letter}"
                self.travel_ns[channel] = scenario.arrival_ns(self.source, station, phase) - START_NS
                shape = np.convolve(random.normal(size=300), np.hanning(6), "same") * np.exp(-np.arange(300) / 120)
                self.samples[channel] = own = random.normal(5e5, NOISE, seconds * RATE_HZ)
                for time_s, size in ({FIRST_S: 30} | sizes).items():
                    first = round((time_s + self.travel_ns[channel] / NS) * RATE_HZ)
                    own[first : first + 300] += (size * NOISE * shape / shape.std())[: max(len(own) - first, 0)]
        self.template = self._cut()

    def waveforms(self):
        """NaN in the samples is a gap."""
        for channel, own in self.samples.items():
            edges = np.flatnonzero(np.diff(np.isnan(own), prepend=True, append=True))
            for first, end in edges.reshape(-1, 2).tolist():
                start_ns = self.start_ns + first * NS // RATE_HZ
                yield Waveform.of(channel, start_ns, RATE_HZ, own[first:end].round().astype(np.int32))

    def fetch(self, channels, start_ns, end_ns):
        wanted = (each for each in self.waveforms() if each.channel in channels)
        ends = [
            (w, *(min(max((t - w.start_ns) * RATE_HZ // NS, 0), w.count) for t in (start_ns, end_ns))) for w in wanted
        ]
        return [waveform.part(first, end) for waveform, first, end in ends if first < end]

    def scan(self, settings=None, step_s=1000.0, template=None):
        """The detections."""
        settings = settings or MatchSettings()
        scanner = Scanner(Processed(self.fetch, PROCESSING, 30.0), settings, PROCESSING.index(self.start_ns))
        scanner.use([template or self.template])
        seconds, found = len(next(iter(self.samples.values()))) / RATE_HZ, []
        for until_s in np.arange(step_s, seconds + 10 + step_s, step_s):
            found += scanner.advance(PROCESSING.index(at(min(until_s, seconds + 10), self.start_ns)))
        return [match for match in found + scanner.finish() if passes(match, settings)]

    def times_s(self, found):
        return [round((each.time_ns - self.start_ns) / NS, 2) for each in found]

    def _cut(self):
        time_ns, traces = at(FIRST_S, self.start_ns), []
        for waveform in self.waveforms():
            pick_ns = time_ns + self.travel_ns[waveform.channel]
            first = PROCESSING.index(pick_ns) - 15
            samples = process([waveform], PROCESSING, first, first + 150)
            phase = "P" if waveform.channel.endswith("Z") else "S"
            traces.append(Trace(waveform.channel, phase, pick_ns, PROCESSING.time_ns(first), samples.tobytes()))
        return Template("first", time_ns, *self.source_place, PROCESSING, tuple(traces), 2.0, "ml")
