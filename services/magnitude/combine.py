"""The network's magnitude from its stations'."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from orbline.packets import StationMagnitude

from .settings import LocalSettings


class Verdict(NamedTuple):
    value: float | None
    uncertainty: float | None = None
    stations: tuple[StationMagnitude, ...] = ()
    lower_bound: bool = False
    reason: str = ""


def combine(settings: LocalSettings, results: Sequence[StationMagnitude | str]) -> Verdict:
    """`results` has one entry per station tried: its magnitude, or why it has none."""
    measured = [result for result in results if not isinstance(result, str)]
    sound = [result for result in measured if not result.clipped]
    least = max(settings.station_number_minimum, math.ceil(settings.station_percentage_minimum / 100 * len(results)))
    if len(measured) >= least and (2 * len(sound) < len(measured) or len(sound) < least):
        # A clipped station reads too low, so the median of all is a bound. The sound ones may raise it.
        groups = (measured, sound) if len(sound) >= least else (measured,)
        value = max(statistics.median(result.value for result in group) for group in groups)
        return Verdict(round(value, 2), None, tuple(measured), lower_bound=True)
    if len(sound) < least:
        reasons = Counter(result for result in results if isinstance(result, str))
        others = "".join(f"; {count} with {reason}" for reason, count in reasons.most_common())
        return Verdict(None, reason=f"{len(sound)} of the {least} stations needed{others}")
    values = sorted(result.value for result in sound)
    median, low, high = statistics.median(values), values[int(0.1587 * len(values))], values[int(0.8413 * len(values))]
    if settings.uncertainty_maximum is not None and max(high - median, median - low) > settings.uncertainty_maximum:
        return Verdict(None, reason=f"the stations spread from {low:.1f} to {high:.1f} (uncertainty_maximum)")
    return Verdict(round(median, 2), round((high - low) / 2, 2) if len(values) > 1 else None, tuple(sound))
