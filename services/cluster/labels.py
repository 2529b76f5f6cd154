"""Numbers clusters, carries their numbers from one grouping to another, and scores their members."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .model import NOISE, Pairs


def links_of(count: int, pairs: Pairs, similarity: np.ndarray) -> csr_array:
    """The symmetric matrix of similarities, without its diagonal. A pair that has none counts as 0."""
    known = similarity > 0
    places = pairs.first[known].astype(np.int32), pairs.second[known].astype(np.int32)
    upper = csr_array((np.minimum(similarity[known], 1).astype(np.float32), places), (count, count))
    return upper + upper.T


def numbered(groups: np.ndarray, min_size: int = 1) -> np.ndarray:
    """From 1, in the order of the groups' first events. Smaller groups than `min_size` become NOISE."""
    names, firsts, inverse, sizes = np.unique(groups, return_index=True, return_inverse=True, return_counts=True)
    kept = np.flatnonzero((names != NOISE) & (sizes >= min_size))
    numbers = np.full(len(names), NOISE, np.int32)
    numbers[kept[np.argsort(firsts[kept])]] = np.arange(1, len(kept) + 1)
    return numbers[inverse]


def overlaps(labels: np.ndarray, others: np.ndarray) -> list[tuple[int, int, int]]:
    """A cluster of each and the count of events that they share, the largest count first."""
    both = (labels != NOISE) & (others != NOISE)
    base = int(others.max(initial=0)) + 1
    codes, counts = np.unique(labels[both].astype(np.int64) * base + others[both], return_counts=True)
    return [(*divmod(int(codes[at]), base), int(counts[at])) for at in np.argsort(-counts, kind="stable")]


def renamed(labels: np.ndarray, like: np.ndarray, unused: Iterator[int]) -> np.ndarray:
    """Each number of `like` goes to the cluster that has most of its events. The other clusters get unused ones."""
    names, taken = {NOISE: NOISE}, set()
    for label, other, _ in overlaps(labels, like):
        if label not in names and other not in taken:
            names[label] = other
            taken.add(other)
    present, inverse = np.unique(labels, return_inverse=True)
    return np.array([names.get(label) or next(unused) for label in present.tolist()], np.int32)[inverse]


class Fit(NamedTuple):
    """One entry an event, NaN for those in no cluster."""

    inside: np.ndarray
    """The mean similarity to the rest of its cluster."""
    outside: np.ndarray
    """That to the nearest other cluster; 0 if there is none."""

    @property
    def silhouettes(self) -> np.ndarray:
        """Rousseeuw's, on 1 - similarity."""
        return np.clip((self.inside - self.outside) / np.maximum(1 - np.minimum(*self), 1e-9), -1, 1)


def fit_of(links: csr_array, labels: np.ndarray) -> Fit:
    clustered = labels != NOISE
    inside, outside = np.where(clustered, np.zeros((2, 1)), np.nan)
    if clustered.any():
        members = np.flatnonzero(clustered).astype(np.int32)
        sizes = np.bincount(labels[members])
        membership = csr_array(
            (np.ones(len(members), np.float32), (members, labels[members])), (len(labels), len(sizes))
        )
        sums = (links @ membership).tocoo()
        own = sums.col == labels[sums.row]
        other = ~own & clustered[sums.row]
        inside[sums.row[own]] = sums.data[own] / (sizes[sums.col[own]] - 1)
        np.maximum.at(outside, sums.row[other], sums.data[other] / sizes[sums.col[other]])
    return Fit(inside, outside)
