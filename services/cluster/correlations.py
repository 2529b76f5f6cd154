"""The correlations of one frequency band: for each lane, the peak of every pair of events that both have a cut."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from orbline.times import NS

from .model import Cuts, Lane, Pairs

PACKED = np.dtype([("cc", "<i2"), ("lag", "<i2"), ("runner_up", "u1")])
"""A peak as it is kept: whole steps up to a correlation of 1, and up to the largest lag that is sought."""
_STEPS, _COARSE_STEPS = 32767, 255
_UNDEFINED = -32768


class LaneResult(NamedTuple):
    """One entry for each pair that has a correlation on this lane. None is NaN."""

    lane: Lane
    pairs: np.ndarray
    """Indices into `Pairs`, ascending."""
    cc: np.ndarray
    """With its sign."""
    lag_s: np.ndarray
    """How much later the waveform lies after the second event's `arrival_ns` than after the first's."""
    runner_up: np.ndarray
    """The size of the next highest peak; 0 if there is none."""


class Correlations:
    """Holds no lane itself: each call of `cuts` or `result` reads one anew."""

    def __init__(
        self,
        pairs: Pairs,
        lanes: Iterable[Lane],
        cuts: Callable[[Lane], Cuts],
        packed: Callable[[Lane], np.ndarray],
        sign: int = 1,
    ) -> None:
        self.pairs, self.lanes, self._cuts, self._packed = pairs, tuple(lanes), cuts, packed
        self.sign = sign
        """1 if the highest correlation was sought, -1 if the lowest, and 0 if the furthest from zero."""

    @classmethod
    def of(cls, cuts: Sequence[Cuts], pairs: Pairs, sign: int = 1) -> "Correlations":
        """Correlates at once, and keeps the results in memory."""
        by_lane = {each.lane: each for each in cuts}
        packed = {each.lane: correlate(each, pairs, sign) for each in cuts}
        return cls(pairs, by_lane, by_lane.__getitem__, packed.__getitem__, sign)

    def cuts(self, lane: Lane) -> Cuts:
        return self._cuts(lane)

    def result(self, lane: Lane) -> LaneResult:
        cuts, packed = self._cuts(lane), self._packed(lane)
        chosen, first, second = _rows_of_pairs(cuts, self.pairs)
        if not (defined := packed["cc"] != _UNDEFINED).all():
            packed, chosen, first, second = packed[defined], chosen[defined], first[defined], second[defined]
        lead_s = ((cuts.start_ns - cuts.arrival_ns) / NS).astype(np.float32)
        lag_s = packed["lag"] * np.float32(cuts.shift / cuts.processing.rate_hz / _STEPS)
        lag_s += lead_s[second] - lead_s[first]
        cc, runner_up = packed["cc"] / np.float32(_STEPS), packed["runner_up"] / np.float32(_COARSE_STEPS)
        return LaneResult(lane, chosen, cc, lag_s, runner_up)


def correlate(cuts: Cuts, pairs: Pairs, sign: int) -> np.ndarray:
    """The PACKED peaks of those pairs of which both events have a cut, in their order."""
    from orbline.pairs import peaks_of_pairs  # It brings Numba, which a run from the cache can do without.

    _, first, second = _rows_of_pairs(cuts, pairs)
    packed = np.zeros(len(first), PACKED)
    if len(first):
        cc, lag, runner_up = peaks_of_pairs(cuts.stretches, cuts.shift, first, second, sign)
        packed["cc"] = np.nan_to_num(np.rint(cc * _STEPS), nan=_UNDEFINED)
        packed["lag"] = np.nan_to_num(np.rint(lag * (_STEPS / max(cuts.shift, 1))))
        packed["runner_up"] = np.nan_to_num(np.rint(runner_up.clip(0, 1) * _COARSE_STEPS))
    return packed


def _rows_of_pairs(cuts: Cuts, pairs: Pairs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pairs the lane has, and the rows of their first and second events."""
    rows = np.full(max(cuts.events.max(initial=0), pairs.second.max(initial=0)) + 1, -1, np.int32)
    rows[cuts.events] = np.arange(len(cuts.events))
    first, second = rows[pairs.first], rows[pairs.second]
    chosen = np.flatnonzero((first >= 0) & (second >= 0))
    return chosen, first[chosen], second[chosen]
