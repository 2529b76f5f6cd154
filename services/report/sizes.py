"""Which magnitudes go into the frequency-magnitude fits."""

from typing import NamedTuple

import numpy as np

from . import frequency
from .frequency import Fit
from .quakes import Quakes

_MOST_TYPES = 8


class Sizes(NamedTuple):
    whole: Fit | None = None
    """Of all earthquakes that have a magnitude, of whatever type."""
    by_type: tuple[tuple[str, Fit], ...] = ()
    """Only where there are several."""
    positive: tuple[float, float, int] | None = None
    """As frequency.b_positive gives it."""
    capped: bool = False
    """The selection has an upper bound on magnitude, so no b-value is given."""


def fit_sizes(quakes: Quakes, completeness: float | None, most: float | None) -> Sizes:
    """`most` is the selection's upper bound on magnitude."""
    usable = quakes.sized & quakes.natural
    if not usable.any():
        return Sizes()

    def fit_of(own: np.ndarray) -> Fit:
        bins = frequency.bin_magnitudes(quakes.magnitude[own], quakes.lower_bound[own])
        found = frequency.fit(bins, completeness)
        # Cutting off the large events steepens the law by an amount that the error would not show.
        return found if most is None else found._replace(law=None)

    whole = fit_of(usable)
    types = {name: own & usable for name, own in quakes.magtypes().items() if (own & usable).any()}
    by_type = tuple((name, fit_of(own)) for name, own in types.items()) if len(types) > 1 else ()
    positive = None
    if whole.law and whole.completeness is not None:
        # Where detection fades gradually, the small events would make it far too low.
        complete = quakes.magnitude >= whole.completeness - whole.bins.step / 2
        positive = frequency.b_positive(quakes.magnitude[usable & complete & ~quakes.lower_bound], whole.bins.step)
    return Sizes(whole, by_type[:_MOST_TYPES], positive, most is not None)
