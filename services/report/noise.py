"""Each channel's noise, from a bounded sample of hours however long the archive is."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise

import numpy as np

from orbline import sds
from orbline.channels import antelope_name, station_of
from orbline.packets import Waveform
from orbline.patterns import matches
from orbline.segment import Segment
from orbline.spans import Span, Spans
from orbline.stations import Response, Stations
from orbline.times import HOUR_NS

from ..waveforms import Excerpt
from . import psd

MOST_CHANNELS = 120
MOST_HOURS, MOST_HOURS_IN_ALL = 200, 3000
WINDOWS_S = (3600, 1800, 600, 300, 120, 60, 30)
LEAST_WINDOWS = 8
"""Of the first hours that are read. Where these give fewer, the windows are made shorter."""
_FIRST_HOURS = 12
_GOLDEN = (math.sqrt(5) - 1) / 2
NO_RESPONSE, TOO_SHORT, FLAT = "no response", "no stretch without a gap that is long enough", "a flat trace"


@dataclass
class ChannelNoise:
    channel: str
    window_s: int = 0
    rows: list[np.ndarray] = field(default_factory=list)
    """A window's dB at psd.PERIODS_S."""
    gain_only: bool = False
    """The response's shape is unknown, so the levels hold only in the sensor's flat band."""
    left_out: Counter[str] = field(default_factory=Counter)
    """Windows, by reason."""

    def percentiles(self, *shares: float) -> np.ndarray:
        """By share and period. NaN where no window reaches."""
        levels, found = np.array(self.rows), np.full((len(shares), len(psd.PERIODS_S)), np.nan)
        reached = ~np.isnan(levels).all(axis=0)
        found[:, reached] = np.nanpercentile(levels[:, reached], shares, axis=0)
        return found


@dataclass
class Survey:
    channels: list[ChannelNoise] = field(default_factory=list)
    unmeasured: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """Channels, by reason."""
    most_hours: int = 0
    """Of each channel."""
    span: Span | None = None
    """From the first window to the last."""
    absent: str = ""
    """Why there are no channels."""


def survey(
    source: Excerpt, stations: Stations, span: Span, pattern: str = ".*", tick: Callable[[float], None] = lambda _: None
) -> Survey:
    """`tick` is given each share of the work as it is done."""
    days, found = _days_by_channel(source, span), Survey()
    names: list[str] = []
    for channel in sorted(name for name in days if matches(pattern, antelope_name(name)) or matches(pattern, name)):
        edges = (time_ns for start_ns, end_ns in days[channel] for time_ns in (start_ns, end_ns - 1))
        known = any(_response(stations, channel, time_ns) for time_ns in edges)
        (names if known else found.unmeasured[NO_RESPONSE]).append(channel)
    chosen = _most_telling(names, stations)
    if others := sorted(set(names) - set(chosen)):
        found.unmeasured[f"more than {MOST_CHANNELS} channels; --channels chooses others"] = others
    found.most_hours = min(MOST_HOURS, MOST_HOURS_IN_ALL // max(len(chosen), 1))
    for channel in chosen:
        noise = _measure(channel, _hours(source, channel, days[channel], found.most_hours), stations, found)
        if noise.rows:
            found.channels.append(noise)
        else:
            found.unmeasured[max(noise.left_out, key=noise.left_out.__getitem__, default=TOO_SHORT)].append(channel)
        tick(1 / len(chosen))
    return found


def _response(stations: Stations, channel: str, time_ns: int) -> Response | None:
    epoch = stations.epoch(channel, time_ns)
    return epoch.response if epoch else None


def _days_by_channel(source: Excerpt, span: Span) -> dict[str, list[Span]]:
    """The stretches, of a day at most, in which each channel may have data."""
    days = defaultdict(list)
    for start_ns, end_ns in Spans((max(start, span[0]), min(end, span[1])) for start, end in source.spans()).spans:
        midnights = range((start_ns // sds.DAY_NS + 1) * sds.DAY_NS, end_ns, sds.DAY_NS)
        for day in pairwise((start_ns, *midnights, end_ns)):
            for channel in source.within(day[0], day[1] - 1).channels:
                days[channel].append(day)
    return days


def _most_telling(channels: Sequence[str], stations: Stations) -> list[str]:
    """Every station's first vertical comes before any station's second channel."""
    turns, ranked = Counter[str](), []
    for channel in sorted(channels, key=lambda name: not stations.is_vertical(name)):
        ranked.append((turns[station_of(channel)], channel))
        turns[station_of(channel)] += 1
    return sorted(channel for _, channel in sorted(ranked)[:MOST_CHANNELS])


def _scattered(count: int, turn: int = 0) -> list[int]:
    """All numbers below `count`, so ordered that every beginning is spread evenly. Each `turn` begins elsewhere."""
    spread = np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
    return ((spread + int(turn * math.sqrt(2) % 1 * count)) % count).tolist()


def _hours(source: Excerpt, channel: str, days: Sequence[Span], most: int) -> Iterator[list[Waveform]]:
    """The stretches without a gap of up to `most` hours, spread over the days and over the time of day."""

    def of_day(turn: int, day: Span) -> Iterator[list[Waveform]]:
        starts = range(*day, HOUR_NS)
        for at in _scattered(len(starts), turn):
            hour = starts[at], min(starts[at] + HOUR_NS, day[1])
            if packets := source.fetch([channel], *hour):
                yield _unbroken(channel, Segment.of(packets, *hour))

    readers = [of_day(turn, days[at]) for turn, at in enumerate(_scattered(len(days))[:most])]
    while readers and most:
        if (hour := next(reader := readers.pop(0), None)) is not None:
            readers.append(reader)
            most -= 1
            yield hour


def _unbroken(channel: str, segment: Segment) -> list[Waveform]:
    edges = np.flatnonzero(np.diff(np.isnan(segment.samples), prepend=True, append=True)).reshape(-1, 2).tolist()
    return [Waveform.of(channel, segment.time_ns(a), segment.rate_hz, segment.samples[a:b]) for a, b in edges]


def _windows(stretch: Waveform, window_s: int) -> Iterator[Waveform]:
    """They overlap by half. One may be a little short, because an hour does not begin on a sample."""
    length = round(window_s * stretch.rate_hz)
    if length >= 1.01 * psd.LEAST_SAMPLES:
        for first in range(0, stretch.count - math.ceil(0.995 * length) + 1, length // 2):
            yield stretch.part(first, first + length)


def _measure(channel: str, hours: Iterator[list[Waveform]], stations: Stations, found: Survey) -> ChannelNoise:
    first = list(chain.from_iterable(islice(hours, _FIRST_HOURS)))

    def windows_of(window_s: int) -> int:
        return len(list(islice((each for stretch in first for each in _windows(stretch, window_s)), LEAST_WINDOWS)))

    noise = ChannelNoise(channel, max(WINDOWS_S, key=windows_of))
    for stretch in chain(first, chain.from_iterable(hours)):
        for window in _windows(stretch, noise.window_s):
            response = _response(stations, channel, window.start_ns)
            if response is None or response != _response(stations, channel, window.end_ns - 1):
                noise.left_out[NO_RESPONSE] += 1
            elif not np.ptp(window.samples):
                noise.left_out[FLAT] += 1
            elif not np.isnan(levels := psd.power_db(window.samples, window.rate_hz, response)).all():
                noise.rows.append(levels)
                noise.gain_only |= not response.frequencies_hz
                start_ns, end_ns = found.span or (window.start_ns, window.end_ns)
                found.span = min(start_ns, window.start_ns), max(end_ns, window.end_ns)
    return noise
