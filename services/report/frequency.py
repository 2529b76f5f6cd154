"""The magnitude of completeness and the b-value of a set of magnitudes.

Binned magnitudes above completeness follow a geometric law, whose likelihood has a closed maximum. That is exact
for any width of bin, where Aki's formula needs a correction, and it takes a lower bound for what it is.
"""

import math
from typing import NamedTuple

import numpy as np

LEAST_EVENTS = 50
"""At or above completeness. Fewer leave b uncertain by more than a seventh."""
RESAMPLES = 200
MOST_DOUBT = 0.5
"""A completeness that varies more than this between resamples is not given."""
CURVATURE_MARGIN = 0.2
"""The fullest bin lies below completeness by about this much."""
STABLE_OVER = 0.5
LEAST_RISE = 0.2
_COARSE_STEPS = (0.5, 0.25, 0.2)
_STEP = 0.1


class Bins(NamedTuple):
    lowest: float
    """The middle of the first."""
    step: float
    measured: np.ndarray
    bounded: np.ndarray
    """The counts of events whose magnitudes are only lower bounds."""

    @property
    def middles(self) -> np.ndarray:
        return self.lowest + self.step * np.arange(len(self.measured))

    @property
    def counts(self) -> np.ndarray:
        return self.measured + self.bounded

    @property
    def at_or_above(self) -> np.ndarray:
        return _from_top(self.counts)


class Law(NamedTuple):
    """Gutenberg and Richter's: log10 N = a - b M, for the N events of the bins from M up."""

    a: float
    b: float
    b_error: float
    """One standard deviation, which includes the doubt about completeness."""


class Fit(NamedTuple):
    bins: Bins
    completeness: float | None = None
    completeness_error: float = 0.0
    method: str = ""
    """Of the completeness: "given", "stability" or "curvature"."""
    complete_events: int = 0
    law: Law | None = None


def bin_magnitudes(magnitudes: np.ndarray, lower_bounds: np.ndarray) -> Bins:
    """In tenths, unless the catalogue itself is coarser."""
    coarse = (step for step in _COARSE_STEPS if np.abs(magnitudes / step - np.round(magnitudes / step)).max() < 1e-3)
    step = next(coarse, _STEP) if len(magnitudes) >= LEAST_EVENTS else _STEP
    numbers = _bin_numbers(magnitudes, step)
    first, size = int(numbers.min()), int(np.ptp(numbers)) + 1
    measured, bounded = (np.bincount(numbers[own] - first, minlength=size) for own in (~lower_bounds, lower_bounds))
    return Bins(first * step, step, measured, bounded)


def fit(bins: Bins, completeness: float | None = None) -> Fit:
    """Without a law if too few events lie at or above completeness, and without either if that cannot be told."""
    total = int(bins.counts.sum())
    if completeness is not None:
        # Below the smallest event the bins are empty, and they count.
        below = max(-math.ceil((completeness - bins.lowest) / bins.step - 1e-6), 0)
        bins = Bins(bins.lowest - below * bins.step, bins.step, *(np.pad(each, (below, 0)) for each in bins[2:]))
        first, method = math.ceil((completeness - bins.lowest) / bins.step - 1e-6), "given"
    elif total < LEAST_EVENTS:
        return Fit(bins)
    else:
        first, method = _completeness(bins)
    found = Fit(bins, bins.lowest + first * bins.step, 0.0, method, int(bins.counts[first:].sum()))

    firsts, slopes = [], []
    shares = np.concatenate([bins.measured, bins.bounded]) / total
    for counts in np.random.default_rng(0).multinomial(total, shares, RESAMPLES):
        again = Bins(bins.lowest, bins.step, *np.split(counts, 2))
        firsts.append(first if method == "given" else _completeness(again)[0])
        slopes.append(_slope_from(again, firsts[-1]))
    found = found._replace(completeness_error=float(np.std(firsts)) * bins.step)
    if found.completeness_error > MOST_DOUBT:
        return Fit(bins, completeness_error=found.completeness_error)
    b = _slope_from(bins, first)
    if bins.measured[first:].sum() < LEAST_EVENTS or not math.isfinite(b):
        return found
    error = float(np.std([each for each in slopes if math.isfinite(each)]))
    return found._replace(law=Law(math.log10(found.complete_events) + b * bins.middles[first], b, error))


def b_positive(magnitudes: np.ndarray, step: float) -> tuple[float, float, int] | None:
    """b, its standard error and the count, from the rises between magnitudes that are in time order.

    An event that is larger than the one before it is seldom missed, however completeness varies.
    """
    rises = np.diff(_bin_numbers(magnitudes, step)) - math.ceil(LEAST_RISE / step - 1e-6)
    rises = rises[rises >= 0]
    if len(rises) < LEAST_EVENTS or not rises.any():
        return None
    b, error = _geometric(np.array(len(rises)), rises.sum(), step)
    return float(b), float(error), len(rises)


def _bin_numbers(magnitudes: np.ndarray, step: float) -> np.ndarray:
    """Halves go up. Sent to the even bin, those of a catalogue in hundredths would make every other bin fuller."""
    return np.floor(magnitudes / step + 0.5 + 1e-4).astype(int)


def _from_top(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[::-1])[::-1]


def _geometric(measured: np.ndarray, steps_above: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """b and its standard error, from how many were measured and how many bins all lie above the first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = steps_above / (steps_above + measured)
        return -np.log10(ratio) / step, (1 - ratio) / (np.sqrt(measured * ratio) * math.log(10) * step)


def _slopes(bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """With each bin in turn as the first."""
    above = bins.at_or_above
    return _geometric(_from_top(bins.measured), _from_top(above) - above, bins.step)


def _slope_from(bins: Bins, first: int) -> float:
    return float(_slopes(bins)[0][first]) if first < len(bins.measured) else math.nan


def _completeness(bins: Bins) -> tuple[int, str]:
    """The first bin, from the fullest plus its margin, above which b no longer rises by more than its error."""
    least = int(bins.counts.argmax()) + round(CURVATURE_MARGIN / bins.step)
    (slopes, errors), measured = _slopes(bins), _from_top(bins.measured)
    width = max(round(STABLE_OVER / bins.step), 2)
    for first in range(least, len(slopes) - width + 1):
        if measured[first] < LEAST_EVENTS:
            break
        if slopes[first : first + width].mean() - slopes[first] <= errors[first]:
            return first, "stability"
    return least, "curvature"
