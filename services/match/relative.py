"""How large a detection is beside its template.

Two measures fail in opposite ways. The projection of the data on the template ignores noise, but reads low where the
waveforms differ. The power above the noise ignores shape, but is lost in the noise for a small event. So the projection
is raised towards the power as far as their difference is more than noise.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from orbline.templates import Template, Trace

from .lags import Comparison, Reading

_NOISE_SCATTER = 0.35
"""Of the power of noise from one window to the next, as a share of it."""
_PATH_SCATTER = 0.5
"""Likewise of the ratio of powers from one trace to the next, without noise."""
_LONGEST_S_AFTER_P_S = 30.0


class Ratio(NamedTuple):
    value: float
    """The common logarithm of the detection's amplitude over the template's."""
    uncertainty: float | None
    likeness: float
    """The share of that amplitude that has the template's shape: the correlation, were there no noise."""


def noise_window(template: Template, trace: Trace) -> tuple[int, int]:
    """As many samples as the trace has, in the template's time, that end before P reaches its station."""
    processing = template.processing
    end = processing.index(trace.start_ns)
    if trace.phase == "S":
        after_p = processing.index(trace.pick_ns) - processing.index((template.time_ns + trace.pick_ns) // 2)
        end -= min(max(after_p, 0), processing.count(_LONGEST_S_AFTER_P_S))
    return end - len(trace.data) // 4, end


def noise_power(comparison: Comparison, trace: Trace) -> float | None:
    """Where the time before the detection has a gap, the template's noise stands in."""
    measured = power(comparison.cut(trace.channel, *noise_window(comparison.template, trace)))
    return measured if measured > 0 else trace.noise and trace.noise**2


def amplitude_ratio(comparison: Comparison, readings: Sequence[Reading]) -> Ratio | None:
    """None if the traces show no likeness."""
    rows = [
        _measure(comparison, *each)
        for reading in readings
        for each in zip(reading.traces, reading.windows, reading.correlations, strict=True)
    ]
    projections, powers, noises = np.array(rows).T
    rough = fmean(each for reading in readings for each in reading.correlations) * math.sqrt(np.median(powers + noises))
    if rough <= 0:
        return None
    # Traces count alike, unless their noise is large beside a signal of that rough size.
    projection = max(_median(projections, 1 / (_NOISE_SCATTER**2 * noises + _PATH_SCATTER**2 * rough**2)), rough / 2)
    weights = 1 / ((_NOISE_SCATTER * noises) ** 2 + (_PATH_SCATTER * projection**2) ** 2)
    excess = max(_median(powers, weights) - projection**2, 0.0)
    by_chance = 2 * _NOISE_SCATTER * float(np.linalg.norm(weights * noises) / weights.sum())
    amplitude = math.sqrt(projection**2 + (excess**3 / (excess**2 + by_chance**2) if excess else 0.0))
    spread = 1.48 * _median(np.abs(projections - projection), weights) / amplitude / math.log(10)
    count = weights.sum() ** 2 / (weights**2).sum()
    return Ratio(math.log10(amplitude), spread / math.sqrt(count) if len(rows) > 2 else None, projection / amplitude)


def _measure(
    comparison: Comparison, trace: Trace, window: np.ndarray, correlation: float
) -> tuple[float, float, float]:
    """The projection, the power above the noise and that of the noise, in units of the template's signal."""
    own, seen = power(trace.samples), power(window)
    signal = max(own - (trace.noise or 0) ** 2, own / 2)
    noise = noise_power(comparison, trace) or seen * (1 - correlation**2)
    return min(correlation * own / signal, 1) * math.sqrt(seen / own), (seen - noise) / signal, noise / signal


def power(samples: np.ndarray) -> float:
    """Filtered samples have no mean to take off."""
    values = samples.astype(float)
    return float(values @ values) / len(values)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, shares, values[order]))
