"""When one station triggers. An onset depends only on the samples near it, so any cut of the data gives the same."""

import math
from typing import NamedTuple

import numpy as np

from orbline.processing import Processing

from .settings import Triggering

_BLOCKS_PER_STA = 7
_PRECURSOR = 1e-3
"""A zero-phase filter spreads this share of a sharp onset's energy, or less, to the time before it."""


class Onset(NamedTuple):
    sample: int
    ratio: float
    """The highest soon after."""


class OnsetFinder:
    """The classic ratio of short to long mean, on blocks of samples that lie on one grid for all time."""

    def __init__(self, processing: Processing, triggering: Triggering) -> None:
        self._on, self._off = triggering.on, triggering.off
        self._block = max(processing.count(triggering.sta / _BLOCKS_PER_STA), 1)
        self._short = max(round(processing.count(triggering.sta) / self._block), 1)
        self._long = max(round(processing.count(triggering.lta) / self._block), self._short + 1)
        self._ahead = max(math.ceil(processing.count(2 / processing.low_hz) / self._block), 2 * self._short)
        self.before = (2 * self._long + self._ahead + 1) * self._block
        self.after = (self._ahead + 1) * self._block
        """The samples that an onset needs on each side."""

    def find(self, samples: np.ndarray, first: int) -> list[Onset]:
        """`first` is the index of the first sample. After a gap, the long mean must fill before anything triggers."""
        skipped, block = -first % self._block, self._block
        count = (len(samples) - skipped) // block
        if count <= self._long or np.isnan(samples[::block]).all():
            return []
        squares = np.square(samples[skipped : skipped + count * block], dtype=float)
        energy = squares.reshape(count, block) @ np.ones(block)
        ratio = np.full(count, np.nan)
        short, long = (np.convolve(energy, np.full(n, 1 / n), "valid") for n in (self._short, self._long))
        np.divide(short[-len(long) :], long, ratio[-len(long) :], where=long > 0)
        onsets = []
        for at in (np.flatnonzero((ratio[1:] >= self._on) & (ratio[:-1] < self._on)) + 1).tolist():
            past = ratio[max(at - self._long, 0) : at]
            decisive = past[(past >= self._on) | (past < self._off)]
            if not len(decisive) or decisive[-1] < self._off:
                ahead = energy[at : at + self._ahead]
                start = at + int(np.argmax(ahead >= _PRECURSOR * np.nanmax(ahead)))
                onsets.append(Onset(first + skipped + start * block, float(np.nanmax(ratio[at : at + self._ahead]))))
        return onsets
