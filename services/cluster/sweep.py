"""Groups the events at many values of eps, suggests one, and gives a cluster the same number at all of them."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .labels import Fit, fit_of, numbered, overlaps, renamed
from .model import NOISE

DEFAULT_EPS = tuple(step / 100 for step in range(2, 41))
Cutter = Callable[[float], np.ndarray]
"""The events' groups at an eps."""


class Step(NamedTuple):
    eps: float
    min_pts: int
    labels: np.ndarray
    silhouette: float
    """The mean of the events in clusters; NaN if there are none."""

    @property
    def clusters(self) -> int:
        return len(np.unique(self.labels[self.labels != NOISE]))

    @property
    def clustered(self) -> int:
        return int((self.labels != NOISE).sum())


class Sweep(NamedTuple):
    steps: tuple[Step, ...]
    """By min_pts, then eps."""
    suggested_eps: float

    def row(self, min_pts: int) -> list[Step]:
        return [step for step in self.steps if step.min_pts == min_pts]

    def named(self, groups: np.ndarray, eps: float, min_pts: int) -> np.ndarray:
        """Gives groups made at any eps the numbers that they have at the nearest step."""
        nearest = min(self.row(min_pts), key=lambda step: abs(step.eps - eps))
        highest = max(int(step.labels.max(initial=0)) for step in self.steps)
        return renamed(numbered(groups), nearest.labels, itertools.count(highest + 1))


def sweep(links: csr_array, cutters: Mapping[int, Cutter], eps_values: Sequence[float], min_pts: int) -> Sweep:
    """`cutters` are by min_pts. The clusters at `min_pts` and the suggested eps are numbered from 1 without a gap."""
    grid = sorted(set(eps_values))
    rows = {points: [numbered(cut(eps)) for eps in grid] for points, cut in sorted(cutters.items())}
    scores: dict[bytes, Fit] = {}
    for labels in itertools.chain(*rows.values()):
        if labels.tobytes() not in scores:
            scores[labels.tobytes()] = fit_of(links, labels)
    scored = {points: [scores[labels.tobytes()] for labels in row] for points, row in rows.items()}
    best = _suggest(grid, rows[min_pts], scored[min_pts])

    main = rows[min_pts]
    unused = itertools.count(int(main[best].max(initial=0)) + 1)
    for points, row in sorted(rows.items(), key=lambda item: item[0] != min_pts):
        if points != min_pts:
            row[best] = renamed(row[best], main[best], unused)
        for at in (*range(best + 1, len(grid)), *range(best - 1, -1, -1)):
            row[at] = renamed(row[at], row[at - 1 if at > best else at + 1], unused)
    steps = (
        Step(eps, points, labels, float(np.nanmean(fit.silhouettes)) if (labels != NOISE).any() else np.nan)
        for points, row in rows.items()
        for eps, labels, fit in zip(grid, row, scored[points], strict=True)
    )
    return Sweep(tuple(steps), grid[best])


def _suggest(grid: Sequence[float], row: Sequence[np.ndarray], fits: Sequence[Fit]) -> int:
    """The step at which most events lie in tight clusters that last. Of equally good steps, the middle one.

    Each event counts by its similarity to its cluster, times the range of the root of eps over which that lasts. The
    mean silhouette is no guide: it is highest where only the tightest cluster is left.
    """
    lives = _lives(row)
    widths = np.gradient(np.sqrt(grid)) if len(grid) > 1 else np.ones(1)
    spans = np.zeros(max(int(each.max(initial=0)) for each in lives) + 1)
    for width, each in zip(widths, lives, strict=True):
        spans[np.unique(each[each != NOISE])] += width
    merits = np.array([np.nansum(spans[each] * fit.inside) for each, fit in zip(lives, fits, strict=True)])
    equal = np.flatnonzero(np.isclose(merits, merits.max(), rtol=1e-9, atol=0))
    return int(equal[len(equal) // 2])


def _lives(row: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Labels that last while a cluster grows, and end when it joins another of at least a fifth of its size."""
    unused = itertools.count(1)
    lives = [np.full_like(row[0], NOISE)]
    for labels in row:
        largest: dict[int, int] = {}
        parts: Counter[int] = Counter()
        for label, _, shared in overlaps(labels, lives[-1]):
            parts[label] += 5 * shared >= largest.setdefault(label, shared)
        joined = np.isin(labels, [label for label, count in parts.items() if count > 1])
        lives.append(renamed(labels, np.where(joined, NOISE, lives[-1]), unused))
    return lives[1:]
