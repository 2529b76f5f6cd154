"""A span of one channel as an array, put together from packets in any order."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from orbline.packets import Waveform
from orbline.times import NS

Fetch = Callable[[Sequence[str], int, int], list[Waveform]]
"""Gives the packets of some channels that overlap a span, as OrbClient.fetch does."""


class Segment(NamedTuple):
    start_ns: int
    rate_hz: float
    samples: np.ndarray
    """NaN where there are none."""

    @classmethod
    def of(cls, packets: Sequence[Waveform], start_ns: int, end_ns: int) -> "Segment":
        """Where packets overlap, the later in the list holds. Those at another rate than the last are left out."""
        rate = packets[-1].rate_hz
        packets = [packet for packet in packets if math.isclose(packet.rate_hz, rate, rel_tol=1e-3)]
        clock_ns = min(packet.start_ns for packet in packets)
        first, end = (math.ceil((time - clock_ns) * rate / NS - 1e-3) for time in (start_ns, end_ns))
        samples = np.full(max(end - first, 0), np.nan)
        for packet in packets:
            at, values = round((packet.start_ns - clock_ns) * rate / NS) - first, packet.samples
            low, high = max(at, 0), min(at + len(values), len(samples))
            if low < high:
                samples[low:high] = values[low - at : high - at]
        samples[~np.isfinite(samples)] = np.nan
        return cls(round(clock_ns + round(first * NS / rate), -3), rate, samples)

    def span(self, start_ns: int, end_ns: int) -> slice:
        return slice(
            *(max(math.ceil((time - self.start_ns) * self.rate_hz / NS - 1e-3), 0) for time in (start_ns, end_ns))
        )

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * NS / self.rate_hz)

    def missing(self, span: slice) -> float:
        """The share of a span that has no samples."""
        values = self.samples[span]
        return float(np.isnan(values).mean()) if len(values) else 1.0

    def filtered(self, gain: Callable[[np.ndarray], np.ndarray], taper_s: float) -> np.ndarray:
        """Gaps bridged, trend removed, ends tapered, and multiplied by `gain` of the frequencies."""
        known, index = np.flatnonzero(~np.isnan(self.samples)), np.arange(len(self.samples))
        values = np.interp(index, known, self.samples[known])
        ramp = min(max(round(taper_s * self.rate_hz), 1), len(values) // 2)
        # The line through the two ends, not a fitted one: an earthquake in the middle must not tilt them.
        values -= np.interp(index, (ramp / 2, len(values) - ramp / 2), (values[:ramp].mean(), values[-ramp:].mean()))
        taper = np.sin(np.pi / 2 * np.arange(ramp) / ramp) ** 2
        values[:ramp] *= taper
        values[-ramp:] *= taper[::-1]
        length = 1 << (len(values) + ramp).bit_length()
        spectrum = np.fft.rfft(values, length) * gain(np.fft.rfftfreq(length, 1 / self.rate_hz))
        return np.fft.irfft(spectrum, length)[: len(values)]
