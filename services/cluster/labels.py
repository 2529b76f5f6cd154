"""Numbers clusters, carries their numbers from one grouping to another, and scores their members."""

from collections.abc import Iterator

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


def silhouettes(links: csr_array, labels: np.ndarray) -> np.ndarray:
    """Rousseeuw's, among the events in clusters; NaN for the rest. Where there is no other cluster, it lies at 1."""
    found = np.full(len(labels), np.nan)
    members = np.flatnonzero(labels != NOISE)
    if not len(members):
        return found
    _, clusters, sizes = np.unique(labels[members], return_inverse=True, return_counts=True)
    places = members.astype(np.int32), clusters.astype(np.int32)
    sums = (links @ csr_array((np.ones(len(members), np.float32), places), (len(labels), len(sizes))))[members].tocoo()
    own = sums.col == clusters[sums.row]
    inside, outside = np.zeros((2, len(members)))
    inside[sums.row[own]] = sums.data[own] / np.maximum(sizes[sums.col[own]] - 1, 1)
    np.maximum.at(outside, sums.row[~own], sums.data[~own] / sizes[sums.col[~own]])
    scores = (inside - outside) / np.maximum(1 - np.minimum(inside, outside), 1e-9)
    found[members] = np.where(sizes[clusters] > 1, np.clip(scores, -1, 1), 0)
    return found
