"""What shows a detection to be false, although its sum has passed the threshold."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median

import numpy as np

from orbline.channels import station_of
from orbline.correlate import unit
from orbline.packets import Match

from .lags import Comparison, Reading, fisher
from .relative import Ratio, noise_power, power
from .settings import MatchSettings

NO_DATA = "its waveforms are not there"
ONE_STATION = "one station carries the sum"
CHANCE = "such waveforms correlate this well by chance"
UNLIKE = "its waveforms are mostly those of another source"
LATE = "only the ends of its traces are alike"
_EARLY_SIGMAS = 2.5
"""What the first halves of the traces must give by themselves. Else it is a later event in the template that fits."""
_MAD_OVER_SIGMA = 0.6745
_LEAST_LIKENESS = 0.25
"""Below it, the template mostly lies on the wrong phases of a larger earthquake, and would list that twice."""
_ALLOWANCE = 0.9
"""A true detection raises its own MAD too, by adding the template's spectrum to the data."""
_SUPPORT_SIGMAS, _SUPPORT_POWER = 2.0, 3.0
"""The other stations bear a detection out by correlating, or else by rising this far above their noise."""


def objection(
    comparison: Comparison, match: Match, readings: Sequence[Reading], ratio: Ratio, settings: MatchSettings
) -> str:
    """Empty if there is none."""
    if _is_local(comparison, match, readings):
        return ONE_STATION
    if ratio.likeness < _LEAST_LIKENESS and 2 * sum(bool(reading.lag) for reading in readings) < len(readings):
        return UNLIKE
    if _is_late(match, readings):
        return LATE
    # Fisher's z lets a close likeness pass even where few traces of a narrow band could never reach the threshold.
    value = match.channels * fisher(abs(match.mean))
    by_mad = settings.threshold_type == "MAD"
    return CHANCE if by_mad and value < _ALLOWANCE * settings.threshold * _own_mad(readings) else ""


def _is_local(comparison: Comparison, match: Match, readings: Sequence[Reading]) -> bool:
    totals: dict[str, float] = defaultdict(float)
    for reading in readings:
        totals[station_of(reading.traces[0].channel)] += reading.total
    best = max(totals, key=totals.__getitem__)
    others = [reading for reading in readings if station_of(reading.traces[0].channel) != best]
    pairs = [pair for reading in others for pair in zip(reading.traces, reading.windows, strict=True)]
    sigma = match.mad / _MAD_OVER_SIGMA * math.sqrt(len(pairs) / match.channels)
    if not pairs or sum(reading.total for reading in others) >= _SUPPORT_SIGMAS * sigma:
        return False
    rises = [power(window) / noise for trace, window in pairs if (noise := noise_power(comparison, trace))]
    return not rises or median(rises) < _SUPPORT_POWER


def _is_late(match: Match, readings: Sequence[Reading]) -> bool:
    pairs = [pair for reading in readings for pair in zip(reading.traces, reading.windows, strict=True)]
    early = sum(unit(trace.samples[: len(window) // 2]) @ unit(window[: len(window) // 2]) for trace, window in pairs)
    needed = min(_EARLY_SIGMAS * math.sqrt(2) * match.mad / _MAD_OVER_SIGMA, abs(match.total) / 2)
    return math.copysign(1, match.total) * float(early) < needed


def _own_mad(readings: Sequence[Reading]) -> float:
    """What the sum's MAD would be if the data always had their present spectra (Bartlett's formula).

    Any earthquake is nearer to the template's band than noise is, so it correlates better by chance than the time
    before it lets one expect.
    """
    variance = 0.0
    for reading in readings:
        for trace, window in zip(reading.traces, reading.windows, strict=True):
            own, seen = np.abs(np.fft.rfft(np.array([trace.samples, window], float), 2 * len(window))) ** 2
            variance += float(own @ seen / (own.sum() * seen.sum()))
    return _MAD_OVER_SIGMA * math.sqrt(variance)
