"""Brings any channel to one band and one grid of sample times, for correlation. NaN marks what is unusable.

Sample n of every channel is at n / rate after 1970. Each depends only on the raw samples within `reach_ns` of it, so
templates, live data and any cut of an archive come out the same.

The filter is a zero-phase Butterworth and, where the rate changes, a Hann taper up to the raw Nyquist frequency. That
is what EQcorrscan applies, so its templates fit our data. It acts on the differences between samples: there an offset
is nothing, and a spike or a step is a few values that can be set to zero.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from orbline.packets import Waveform
from orbline.segment import Fetch
from orbline.times import NS

_PHASES = 128
"""Times between two raw samples for which the filter is tabulated."""
_TAIL = 1e-4
"""The filter is cut where it has fallen to this share of its peak."""
_LONGEST_S = 120.0
_FLAT_S, _FLAT_SAMPLES = 1.0, 25
"""A value that lasts both this long and this many samples is a filled gap."""
_QUIET = 24
"""Raw samples on each side against which a spike is measured."""


@dataclass(frozen=True)
class Processing:
    rate_hz: float = 50.0
    low_hz: float = 2.0
    high_hz: float = 15.0
    """0: no upper corner."""
    corners: int = 4

    def __post_init__(self) -> None:
        if not (0.1 <= self.rate_hz <= 2000 and 1 <= self.corners <= 8):
            raise ValueError("the rate must be 0.1 to 2,000 Hz, and the filter must have 1 to 8 corners")
        if not self.rate_hz / 5000 <= self.low_hz < (self.high_hz or self.rate_hz / 2) <= self.rate_hz / 2:
            raise ValueError(
                f"the band {self.low_hz:g} to {self.high_hz:g} Hz must ascend, start at {self.rate_hz / 5000:g} Hz or "
                f"above, and end at or below half the rate, {self.rate_hz / 2:g} Hz"
            )

    def index(self, time_ns: int) -> int:
        """Of the nearest sample."""
        numerator, denominator = _period_ns(self.rate_hz)
        return (2 * time_ns * denominator + numerator) // (2 * numerator)

    def time_ns(self, index: int) -> int:
        numerator, denominator = _period_ns(self.rate_hz)
        return index * numerator // denominator

    def count(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    @property
    def reach_ns(self) -> int:
        return round((_half_length_s(self) + max(_FLAT_S, _FLAT_SAMPLES / self.rate_hz)) * NS)

    def gain(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Of the Butterworth filter, run forwards and backwards at this rate."""
        warped = np.tan(np.pi * np.clip(frequencies_hz / self.rate_hz, 1e-9, 0.5 - 1e-9))
        low, high = (math.tan(math.pi * min(hz / self.rate_hz, 0.5 - 1e-6)) for hz in (self.low_hz, self.high_hz))
        scaled = (warped**2 - low * high) / (warped * (high - low)) if high else low / warped
        return (frequencies_hz < self.rate_hz / 2) / (1 + scaled ** (2 * self.corners))


def process(packets: Sequence[Waveform], processing: Processing, first: int, end: int) -> np.ndarray:
    """Samples `first` up to `end` of one channel. The packets should cover `reach_ns` more on each side."""
    from orbline.processing_kernels import clean_differences, resample

    out, origin_ns = np.full(end - first, np.nan, np.float32), processing.time_ns(first)
    guard_s = 1 / processing.low_hz
    for start_ns, rate_hz, samples in _runs(packets):
        if rate_hz < 2.5 * processing.low_hz:
            continue
        flat = max(round(_FLAT_S * rate_hz), _FLAT_SAMPLES)
        differences, stretches = clean_differences(samples, flat, _QUIET)
        at, step = (origin_ns - start_ns) * rate_hz / NS, rate_hz / processing.rate_hz
        resample(differences, stretches, _table(processing, float(f"{rate_hz:.4g}")), at, step, guard_s * rate_hz, out)
    return out


class Processed:
    """Processes each stretch of a channel once, for callers that move forward in time. The arrays are not copies."""

    def __init__(self, fetch: Fetch, processing: Processing, kept_s: float = 0.0) -> None:
        """`kept_s` is how much stays at hand from before the start of the latest request."""
        self.processing, self._fetch, self._kept = processing, fetch, processing.count(kept_s)
        self._held: dict[str, tuple[int, np.ndarray]] = {}

    def get(self, channels: Sequence[str], first: int, end: int) -> dict[str, np.ndarray]:
        """The raw data up to `reach_ns` beyond `end` must have come: what is missing now stays missing."""
        lacking = defaultdict(list)
        for channel in channels:
            start, held = self._held.get(channel, (end + 1, _NOTHING))
            if not start <= first <= start + len(held):
                start, held = self._held[channel] = first, _NOTHING
            if start + len(held) < end:
                lacking[start + len(held)].append(channel)
        processing, reach_ns = self.processing, self.processing.reach_ns
        for since, names in lacking.items():
            packets = defaultdict(list)
            for packet in self._fetch(names, processing.time_ns(since) - reach_ns, processing.time_ns(end) + reach_ns):
                packets[packet.channel].append(packet)
            for channel in names:
                start, held = self._held[channel]
                cut = max(first - self._kept - start, 0)
                fresh = process(packets.pop(channel, ()), processing, since, end)
                self._held[channel] = start + cut, np.concatenate([held[cut:], fresh])
        found = ((channel, *self._held[channel]) for channel in channels)
        return {channel: held[first - start : end - start] for channel, start, held in found}

    def keep_only(self, channels: set[str]) -> None:
        self._held = {channel: held for channel, held in self._held.items() if channel in channels}


_NOTHING = np.zeros(0, np.float32)


@lru_cache(maxsize=64)
def _period_ns(rate_hz: float) -> tuple[int, int]:
    return (NS / Fraction(rate_hz).limit_denominator(10**6)).as_integer_ratio()


def _runs(packets: Sequence[Waveform]) -> Iterator[tuple[int, float, np.ndarray]]:
    """The start, rate and samples of each stretch without a gap. Of overlapping packets the earlier holds."""
    parts: list[np.ndarray] = []
    start_ns, rate_hz, count = 0, 1.0, 0
    for packet in sorted(packets, key=lambda packet: packet.start_ns):
        ahead = round((packet.start_ns - start_ns) * rate_hz / NS) - count
        if parts and (ahead > 0 or not math.isclose(packet.rate_hz, rate_hz, rel_tol=1e-4)):
            yield start_ns, rate_hz, np.concatenate(parts, dtype=float)
            parts = []
        if not parts:
            start_ns, rate_hz, count, ahead = packet.start_ns, packet.rate_hz, 0, 0
        parts.append(packet.samples[-ahead:])
        count += len(parts[-1])
    if parts:
        yield start_ns, rate_hz, np.concatenate(parts, dtype=float)


@lru_cache(maxsize=64)
def _half_length_s(processing: Processing) -> float:
    count = processing.count(_LONGEST_S)
    response = np.abs(np.fft.irfft(processing.gain(np.fft.rfftfreq(4 * count, 1 / processing.rate_hz)))[:count])
    return (int(np.flatnonzero(response > _TAIL * response[0])[-1]) + 1) / processing.rate_hz


@lru_cache(maxsize=16)
def _table(processing: Processing, raw_hz: float) -> np.ndarray:
    """Row p gives the output at p / _PHASES after a raw sample. Column `half` weighs the difference that ends there."""
    half = math.ceil(_half_length_s(processing) * raw_hz)
    length = 1 << (8 * half).bit_length()
    cycles = np.fft.rfftfreq(length)
    gain = processing.gain(cycles * raw_hz)
    if not math.isclose(raw_hz, processing.rate_hz, rel_tol=1e-3):
        gain = gain * np.cos(np.pi * cycles) ** 2
    gain = np.concatenate([[0], gain[1:] / (1 - np.exp(-2j * np.pi * cycles[1:]))])
    lags = np.arange(half, -half - 1, -1)
    rows = [np.fft.irfft(gain * np.exp(2j * np.pi * cycles * p / _PHASES), length)[lags] for p in range(_PHASES)]
    return np.array(rows, np.float32)
