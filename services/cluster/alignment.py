"""Lines up one cluster's waveforms on one lane, and tells which of them do not belong."""

from typing import NamedTuple

import numpy as np

from orbline.pairs import peaks_of_pairs, windows_of
from orbline.stacking import window_at

from .model import Cuts

_ROUNDS = 2
"""Of alignment with the stack, after the one with a single member."""


class Aligned(NamedTuple):
    """A row for each member that the lane has."""

    events: np.ndarray
    samples: np.ndarray
    """Counts without mean, multiplied by the polarity."""
    lag: np.ndarray
    """In samples: how far the window was moved, later being positive."""
    polarity: np.ndarray
    cc: np.ndarray
    """With the stack of the others that are kept."""
    kept: np.ndarray

    @property
    def shapes(self) -> np.ndarray:
        """The rows at norm one."""
        return windows_of(self.samples, 0)

    def flipped(self) -> "Aligned":
        return self._replace(samples=-self.samples, polarity=-self.polarity)


def align(cuts: Cuts, rows: np.ndarray, seed: int, either_sign: bool, min_cc: float) -> Aligned:
    """Of some `rows` of the cuts, starting from the row `seed`. Either none is kept, or at least two are."""
    stretches = cuts.stretches[rows]
    model = windows_of(cuts.stretches[seed : seed + 1], cuts.shift)[0]
    aligned = _judged(cuts, rows, *_fit(model, stretches, cuts.shift, either_sign), min_cc)
    for _ in range(_ROUNDS):
        # The seed may lie to one side, from where members on the other side are out of reach.
        good = aligned.kept if aligned.kept.any() else np.ones(len(rows), bool)
        samples = aligned.samples[good]
        if offset := round(np.median(aligned.lag[good])):
            centred = np.clip(aligned.lag[good] - offset, -cuts.shift, cuts.shift)
            samples = _windows(cuts, rows[good], centred, aligned.polarity[good])
        model = windows_of(samples, 0).sum(axis=0)
        aligned = _judged(cuts, rows, *_fit(model, stretches, cuts.shift, either_sign), min_cc)
    return aligned


def _fit(model: np.ndarray, stretches: np.ndarray, shift: int, either_sign: bool) -> tuple[np.ndarray, np.ndarray]:
    count = len(stretches)
    together = np.vstack([np.pad(model, shift), stretches])
    peaks = peaks_of_pairs(together, shift, np.zeros(count, int), np.arange(1, count + 1), 0 if either_sign else 1)
    return np.nan_to_num(peaks.lag).astype(float), np.where(either_sign & (peaks.cc < 0), -1, 1)


def _windows(cuts: Cuts, rows: np.ndarray, lag: np.ndarray, polarity: np.ndarray) -> np.ndarray:
    count = cuts.samples.shape[1] - 2 * cuts.pad
    moved = np.array([window_at(cuts.samples[row], cuts.pad + by, count) for row, by in zip(rows, lag, strict=True)])
    return ((moved - moved.mean(axis=1, keepdims=True)) * polarity[:, None]).astype(np.float32)


def _judged(cuts: Cuts, rows: np.ndarray, lag: np.ndarray, polarity: np.ndarray, min_cc: float) -> Aligned:
    """The worst go first, a few at a time, since they lower the correlation of the good."""
    samples = _windows(cuts, rows, lag, polarity)
    shapes = windows_of(samples, 0)
    kept = np.abs(shapes).max(axis=1) > 0
    while True:
        cc = (shapes * windows_of(shapes[kept].sum(axis=0) - shapes * kept[:, None], 0)).sum(axis=1)
        failing = np.flatnonzero(kept & (cc < min_cc))
        if kept.sum() <= 2 or not len(failing):
            break
        kept[failing[np.argsort(cc[failing])[: max(len(failing) // 4, 1)]]] = False
    if kept.sum() < 2 or len(failing):
        kept[:] = False
    return Aligned(cuts.events[rows], samples, lag, polarity, cc, kept)
