"""Lag-calc: when each phase of a detection arrives at each station, by correlation with its template."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbline.channels import station_of
from orbline.correlate import correlate
from orbline.templates import Template, Trace
from orbline.times import NS

_CLEAR_LEAD = 0.15
"""In Fisher's z, about one standard deviation: what a peak needs over its rivals if one is nearer to the moveout."""
_FINEST_SAMPLES = 0.05
"""The interpolation is no better than this."""


class Lag(NamedTuple):
    delay_s: float
    """After the time that the template's moveout gives."""
    correlation: float
    uncertainty_s: float
    frequency_hz: float
    """The dominant one of what the two waveforms share."""


class Reading(NamedTuple):
    """One phase at one station."""

    traces: list[Trace]
    """Those with data, the most similar first."""
    total: float
    """What they gave to the detection's sum."""
    lag: Lag | None
    """None where correlation gives no pick."""
    windows: list[np.ndarray]
    """The data that line up with each trace, to the nearest sample."""
    correlations: list[float]
    """Of each trace with its window, as if that were lined up exactly."""


class Comparison(NamedTuple):
    """A template laid over the data."""

    template: Template
    shift: int
    """Samples from the template's own time to the detection."""
    data: Mapping[str, np.ndarray]
    first: int
    """The sample that the data start with."""

    def cut(self, channel: str, first: int, end: int) -> np.ndarray:
        """The data that lie under these samples of the template's time."""
        return self.data[channel][first + self.shift - self.first : end + self.shift - self.first]


def read_phases(comparison: Comparison, reach: int, sign: float, least_correlation: float) -> list[Reading]:
    """`reach` is the largest lag in samples, and `sign` is -1 for a detection of opposite polarity."""
    index, groups = comparison.template.processing.index, defaultdict(list)
    for trace in comparison.template.traces:
        start = index(trace.start_ns)
        data = comparison.cut(trace.channel, start - reach, start + len(trace.samples) + reach)
        curve = sign * correlate(trace.samples, data)
        if not math.isnan(curve[reach]):
            groups[station_of(trace.channel), trace.phase].append((trace, data, curve))
    return [_read(comparison.template, group, least_correlation) for group in groups.values()]


def _read(
    template: Template, group: Sequence[tuple[Trace, np.ndarray, np.ndarray]], least_correlation: float
) -> Reading:
    traces, data, each_curve = zip(*group, strict=True)
    processing, curves = template.processing, np.array(each_curve)
    at = reach = curves.shape[1] // 2
    mean, lag, gain = curves.sum(axis=0) / len(curves), None, 1.0
    if (peak := _best_peak(mean)) and peak.height >= least_correlation:
        at, gain = peak.at, peak.height / mean[peak.at]
        # A trace that starts between samples was laid on the nearest.
        late_ns = [processing.time_ns(processing.index(trace.start_ns)) - trace.start_ns for trace in traces]
        late_s = sum(late_ns) / len(traces) / NS
        cycles = sum(len(trace.samples) for trace in traces) * peak.turn / (2 * math.pi)
        # The Cramér-Rao bound, with one independent value in each cycle.
        spread = math.sqrt((1 / peak.height**2 - 1) / cycles) / peak.turn
        lag = Lag(
            (at - reach + peak.fraction) / processing.rate_hz + late_s,
            peak.height,
            math.hypot(spread, _FINEST_SAMPLES) / processing.rate_hz,
            peak.turn / (2 * math.pi) * processing.rate_hz,
        )
    order = np.argsort(-curves[:, at], kind="stable").tolist()
    return Reading(
        [traces[i] for i in order],
        float(curves[:, reach].sum()),
        lag,
        [data[i][at : at + len(traces[i].samples)] for i in order],
        [min(float(gain * curves[i, at]), 1.0) for i in order],
    )


class Peak(NamedTuple):
    height: float
    at: int
    fraction: float
    turn: float
    """Radians a sample."""


def _best_peak(curve: np.ndarray) -> Peak | None:
    """None if the highest may lie outside the curve or in a gap, or if it could be a skipped cycle."""
    inner = curve[1:-1]
    tops = np.flatnonzero((inner > curve[:-2]) & (inner >= curve[2:]) & (inner > 0)) + 1
    peaks = sorted((interpolated(at, *curve[at - 1 : at + 2].tolist()) for at in tops.tolist()), reverse=True)
    if not peaks or np.fmax.reduce(curve) > peaks[0].height:
        return None
    best, middle = peaks[0], len(curve) // 2
    nearest = min(peaks, key=lambda peak: abs(peak.at + peak.fraction - middle))
    return best if best is nearest or fisher(best.height) - fisher(peaks[1].height) >= _CLEAR_LEAD else None


def interpolated(at: int, before: float, top: float, after: float) -> Peak:
    """By the cosine through three samples. A parabola would pull the peak towards the nearest sample."""
    turn = math.acos(min(max((before + after) / (2 * top), -0.9), 1 - 1e-12))
    angle = math.atan((after - before) / (2 * top * math.sin(turn)))
    return Peak(min(top / math.cos(angle), 1.0), at, angle / turn, turn)


def fisher(correlation: float) -> float:
    return math.atanh(min(correlation, 0.999))
