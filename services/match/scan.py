"""The streaming matched filter: processed data in, each template's peaks out.

A sum is numbered by the sample after the last that it uses, so all templates can be followed up to the same time. That
time moves in cells on a fixed grid. The peaks therefore do not depend on how far each call goes, apart from rounding.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import msgspec
import numpy as np

from orbline.correlate import Leg, network_sums, unit
from orbline.packets import Match
from orbline.processing import Processed, Processing
from orbline.templates import Template

from .peaks import KEPT, OPEN, cell_levels, decide, local_peaks, running_medians
from .settings import MatchSettings

CELL_S = 3.0
_LEAST_CELL = 50
_CHUNK_SAMPLES = 1 << 15
_TEMPLATES_AT_ONCE = 48
"""These two bound the memory of a call."""


class Track(msgspec.Struct):
    """What is remembered of one template."""

    levels: bytes = b""
    open: list[tuple[int, float, int, float]] = []
    """Peaks that are not decided yet: sample, sum, live channels and MAD."""


class Scanner:
    def __init__(self, processed: Processed, settings: MatchSettings, at: int) -> None:
        """It starts with the cell that holds the sample `at`."""
        self.processed, self._settings, processing = processed, settings, processed.processing
        self.cell = cell_samples(processing)
        self.at = at - at % self.cell
        self.tracks: dict[str, Track] = {}
        self.on_sums: Callable[[str, np.ndarray, np.ndarray], None] | None = None
        """Is shown each template's sums and live channels as they are made."""
        self._window = max(round(processing.count(settings.mad_window) / self.cell), 1)
        self._interval = max(processing.count(settings.trig_int), 1)
        self._patterns: dict[str, tuple[Template, list[Leg]]] = {}

    def use(self, templates: Sequence[Template]) -> None:
        """From now on. Those that were in use before go on as they were."""
        # The longest come first, so that the first request for data reaches furthest back.
        old, templates = self._patterns, sorted(templates, key=lambda each: (each.first - each.end, each.name))
        self._patterns = {
            each.name: old[each.name] if each.name in old and old[each.name][0] is each else (each, legs_of(each))
            for each in templates
        }
        self.tracks = {name: self.tracks.get(name) or Track() for name in self._patterns}

    def advance(self, until: int, known_ns: int = 0) -> list[Match]:
        """Use the samples before `until`. Without `known_ns`, a peak is dated by its last sample."""
        found: list[Match] = []
        step, names = max(_CHUNK_SAMPLES // self.cell, 1) * self.cell, list(self._patterns)
        while (end := min(self.at + step, (until - 1) // self.cell * self.cell)) > self.at:
            for first in range(0, len(names), _TEMPLATES_AT_ONCE):
                found += self._scan(names[first : first + _TEMPLATES_AT_ONCE], end, known_ns)
            self.at = end
        return found

    def catch_up(self, template: Template, seconds: float, known_ns: int) -> list[Match]:
        """Scan the time just gone with a template that is new in `use`."""
        late = Scanner(self.processed, self._settings, self.at - self.processed.processing.count(seconds))
        late.use([template])
        found = late.advance(self.at + 1, known_ns)
        self.tracks |= late.tracks
        return found

    def finish(self, known_ns: int = 0) -> list[Match]:
        """Decide the open peaks, as no more data follow."""
        return [match for name in self._patterns for match in self._decide(name, 2**62, known_ns)]

    def _scan(self, names: Sequence[str], end: int, known_ns: int) -> Iterator[Match]:
        settings = self._settings
        patterns = [self._patterns[name][1] for name in names]
        # One more sample on each side tells whether the first and the last are peaks.
        sums, live = correlation_sums(self.processed, patterns, self.at - 1, end + 1)
        for name, legs, values, counts in zip(names, patterns, sums, live, strict=True):
            track, least = self.tracks[name], min(settings.min_channels, len(legs))
            if self.on_sums:
                self.on_sums(name, values[1:-1], counts[1:-1])
            history = np.frombuffer(track.levels, np.float32)[-self._window :]
            padding = np.full(self._window - len(history), np.nan, np.float32)
            levels = np.concatenate([padding, history, cell_levels(values[1:-1], counts[1:-1], least, self.cell)])
            track.levels = levels[-self._window :].tobytes()
            medians = running_medians(levels, self._window)
            floor = settings.kept_share * settings.threshold
            by_mad = floor if settings.threshold_type == "MAD" else 0.0
            mean = {"MAD": 0.0, "av_chan_corr": floor, "absolute": floor / len(legs)}[settings.threshold_type]
            for i in local_peaks(values, counts, least, by_mad * medians, mean, settings.either_sign).tolist():
                mad = float(medians[(i - 1) // self.cell]) * math.sqrt(counts[i])
                track.open.append((self.at - 1 + i, float(values[i]), int(counts[i]), mad))
            yield from self._decide(name, end, known_ns)

    def _decide(self, name: str, known_until: int, known_ns: int) -> Iterator[Match]:
        track, template = self.tracks[name], self._patterns[name][0]
        if not track.open:
            return
        samples, sums, live, _ = (np.array(column) for column in zip(*track.open, strict=True))
        states = decide(
            samples, np.abs(sums) / np.sqrt(live), np.zeros((len(sums), 1)), self._interval, 0.0, known_until
        )
        peaks, track.open = track.open, [peak for peak, state in zip(track.open, states, strict=True) if state == OPEN]
        time_of, ahead_ns = template.processing.time_ns, lead_ns(template)
        for (sample, value, count, mad), state in zip(peaks, states, strict=True):
            if state == KEPT:
                figures = round(value, 4), count, len(template.traces), round(mad, 4)
                yield Match(name, time_of(sample) - ahead_ns, known_ns or time_of(sample), *figures)


def cell_samples(processing: Processing) -> int:
    return max(processing.count(CELL_S), _LEAST_CELL)


def legs_of(template: Template) -> list[Leg]:
    """Their offsets count from the template's end."""
    index, end = template.processing.index, template.end
    return [Leg(trace.channel, index(trace.start_ns) - end, unit(trace.samples)) for trace in template.traces]


def correlation_sums(
    processed: Processed, patterns: Sequence[Sequence[Leg]], first: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sums and live channels of patterns from `legs_of`, for these samples."""
    span = -min(leg.offset for legs in patterns for leg in legs)
    data = processed.get(sorted({leg.channel for legs in patterns for leg in legs}), first - span, end - 1)
    silent = {channel for channel, samples in data.items() if np.isnan(samples).all()}
    moved = [[leg._replace(offset=leg.offset + span) for leg in legs if leg.channel not in silent] for legs in patterns]
    return network_sums(moved, data, end - first)


def lead_ns(template: Template) -> int:
    """From its origin time to the end of its last trace."""
    return template.processing.time_ns(template.end) - template.time_ns


def sample_of(template: Template, match: Match) -> int:
    """The number of the sum that peaked."""
    return template.processing.index(match.time_ns + lead_ns(template))
