"""Finds coincidence triggers in processed data, and cuts their waveforms."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from orbline.channels import station_of

from . import junk
from .model import Record, Trigger
from .onsets import Onset, OnsetFinder
from .sensors import Sensors
from .settings import RepeaterSettings

_STRONG = 1 / 3
"""An onset is strong if its ratio gets this far from the threshold towards the trigger's highest."""
_MOST_LACKING = 1.5
_LEAST_SNR = 1.2
"""A station that did not trigger is compared if its window's root mean square is this many times the noise's."""


class Candidate(NamedTuple):
    sample: int
    channels: tuple[str, ...]
    """Those that triggered, the first first."""
    ratio: float


class Triggerer:
    def __init__(self, settings: RepeaterSettings) -> None:
        self._settings, self._shape = settings, settings.shape
        processing = self._shape.processing
        self._finder = OnsetFinder(processing, settings.trigger)
        self._together, self._noise = map(processing.count, (settings.trigger.coincidence, 2 * settings.trigger.lta))
        self.before = max(self._finder.before + self._together, self._shape.onset + self._noise)
        self.after = max(self._finder.after + self._together, self._shape.width - self._shape.onset)
        """The samples that a trigger needs on each side."""

    def candidates(self, data: Mapping[str, np.ndarray], first: int, sensors: Sensors) -> list[Candidate]:
        """Those with `before` and `after` samples within the data, in time order. One event gives several."""
        onsets = sorted((o, channel) for channel, samples in data.items() for o in self._finder.find(samples, first))
        times, found = [onset.sample for onset, _ in onsets], []
        for at, (lead, channel) in enumerate(onsets):
            following = onsets[at : bisect_right(times, lead.sample + self._together)]
            group = self._group(data, sensors.around(channel), lead.sample - first)
            joined: dict[str, Onset] = {}
            for onset, other in following:
                if other in group:
                    joined.setdefault(other, onset)
            half = (len(sensors.near(channel).intersection(group)) + 1) // 2
            if self._enough(list(joined.values()), max(half, 1 + (len(group) > 2))):
                found.append(self._candidate(joined))
        end = first + len(next(iter(data.values()), ()))
        within = (each for each in found if first + self.before <= each.sample < end - self.after)
        return sorted(within, key=lambda each: (each.sample, -len(each.channels)))

    def _enough(self, onsets: Sequence[Onset], fewest: int) -> bool:
        """Fewer stations than the settings ask for must make up for it in strength, or noise would often trigger."""
        rules, count = self._settings.trigger, len(onsets)
        lacking = min((rules.stations - count) / count, _MOST_LACKING)
        mean = sum(onset.ratio for onset in onsets) / count
        return count >= rules.stations or (count >= fewest and mean >= rules.on + lacking * (rules.on - rules.off))

    def _group(self, data: Mapping[str, np.ndarray], channels: Sequence[str], at: int) -> list[str]:
        """The first of the channels that have data at that place."""
        return list(islice((c for c in channels if not math.isnan(data[c][at])), self._settings.max_stations))

    def _candidate(self, joined: Mapping[str, Onset]) -> Candidate:
        """Its time is the first strong onset's, because noise may have triggered a station just before."""
        on, highest = self._settings.trigger.on, max(onset.ratio for onset in joined.values())
        first = next(channel for channel, onset in joined.items() if onset.ratio >= on + _STRONG * (highest - on))
        order = sorted(joined, key=lambda channel: joined[channel].sample < joined[first].sample)
        return Candidate(joined[first].sample, tuple(dict.fromkeys([first, *order])), highest)

    def cut(self, candidate: Candidate, data: Mapping[str, np.ndarray], first: int, sensors: Sensors) -> Trigger | None:
        """None if gaps leave too little of it."""
        shape, rules = self._shape, self._settings.junk
        start = candidate.sample - shape.onset - first
        whole = (c for c in sensors.around(candidate.channels[0]) if _is_whole(data[c][start:][shape.window]))
        channels = list(islice(whole, self._settings.max_stations))
        triggered = np.isin(channels, candidate.channels)
        if 2 * triggered.sum() <= len(candidate.channels):
            return None
        stretches = np.array([data[channel][start : start + shape.width] for channel in channels])
        quiet = slice(start + shape.shift - self._noise, start + shape.shift)
        windows = stretches[:, shape.window]
        noise = np.array([_noise(data[c][quiet], window) for c, window in zip(channels, windows, strict=True)])
        faults = np.array(junk.faults(windows, noise, shape.processing, rules))
        index = float(np.median(junk.frequency_index(windows[triggered], shape.processing)))
        reason = junk.verdict(faults[triggered].tolist(), index, rules)
        usable = (faults == "") & (triggered | (windows.std(axis=1) >= _LEAST_SNR * noise))
        return Trigger(
            shape.processing.time_ns(candidate.sample),
            tuple(map(station_of, candidate.channels)),
            round(candidate.ratio, 3),
            round(index, 3),
            float(np.abs(windows[usable if usable.any() and not reason else triggered]).max()),
            Record.of(shape, channels, stretches, usable, noise),
            reason,
        )


def _is_whole(window: np.ndarray) -> bool:
    return bool(np.ptp(window) > 0)


def _noise(before: np.ndarray, window: np.ndarray) -> float:
    """A root mean square by the median, so that an earlier event counts little. After a gap the window must serve."""
    known = before[~np.isnan(before)]
    typical = float(np.median(np.abs(known if len(known) >= len(before) // 8 else window)))
    return max(typical / 0.6745, 1e-6 * float(np.abs(window).max()))
