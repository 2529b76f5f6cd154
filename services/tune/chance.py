"""From the events in time-shifted data to the significance at which chance gives the tolerated rate."""

import math
from dataclasses import dataclass, field

PROBE = -4.0
"""Time-shifted data are searched down to this significance, where chance events are common enough to count."""
_USUAL_FALL, _USUAL_WEIGHT = 0.87, 5
"""Chance events get rarer by a factor e over this much significance, half as fast as theory has it. It counts as
that many events in the fit."""
_MOST_CREDIT = 2.0
"""However clean a sample of the data is, the threshold comes down by no more."""


@dataclass
class Chance:
    days: float = 0.0
    significances: list[float] = field(default_factory=list)

    def add(self, days: float, significances: list[float]) -> None:
        self.days += days
        self.significances += significances

    def per_day(self, least: float) -> float:
        """As counted."""
        return sum(each >= least for each in self.significances) / self.days

    def fitted_per_day(self, least: float) -> float:
        """An exponential tail through the counts. It errs on the high side by one standard deviation of the count."""
        count = len(self.significances)
        return (count + 1 + math.sqrt(count)) / self.days * math.exp((PROBE - least) / self._fall)

    def threshold(self, tolerated_per_day: float) -> float:
        """Hours of data cannot show one event a day, so the tail is followed beyond the counts."""
        fitted = PROBE + self._fall * math.log(self.fitted_per_day(PROBE) / tolerated_per_day)
        # The tail may be heavier than the fit, so the counts must agree too.
        too_many = sorted(self.significances, reverse=True)[most_by_luck(tolerated_per_day * self.days) :]
        counted = too_many[0] + 0.05 if too_many else PROBE
        return max(fitted, counted, PROBE, -math.log10(tolerated_per_day) - _MOST_CREDIT)

    @property
    def _fall(self) -> float:
        excess = sum(max(each - PROBE, 0.0) for each in self.significances)
        return (excess + _USUAL_FALL * _USUAL_WEIGHT) / (len(self.significances) + _USUAL_WEIGHT)


def most_by_luck(expected: float, confidence: float = 0.99) -> int:
    """The count that a Poisson process of that mean stays within."""
    from scipy.special import pdtrik

    return max(math.ceil(pdtrik(confidence, expected)), 0)
