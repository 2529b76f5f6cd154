"""Agglomerative clustering on 1 - similarity."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array, triu

from orbline.errors import OrblineError

from .labels import numbered
from .model import NOISE

MAX_EVENTS = 10_000
"""SciPy holds every pair's distance twice, which for this many is 0.8 GB."""


class Tree(NamedTuple):
    events: int
    """How many there are in all."""
    leaves: np.ndarray
    """The events that have a similarity with any other. The rest would join only at the top."""
    merges: np.ndarray
    """SciPy's linkage matrix of those."""

    def labels(self, eps: float, min_size: int) -> np.ndarray:
        groups = np.full(self.events, NOISE)
        if len(self.leaves):
            groups[self.leaves] = fcluster(self.merges, eps + 1e-6, "distance")
        return numbered(groups, min_size)


def tree_of(links: csr_array, method: str) -> Tree:
    leaves = np.flatnonzero(np.diff(links.indptr))
    size = len(leaves)
    if size > MAX_EVENTS:
        raise OrblineError(
            f"{size} events resemble another, and hierarchical clustering holds {MAX_EVENTS}; "
            "use --method dbscan, or take fewer with --start and --end"
        )
    if not size:
        return Tree(links.shape[0], leaves, np.empty((0, 4)))
    upper = triu(links[leaves][:, leaves], 1)
    row = upper.row.astype(np.int64)
    distances = np.ones(size * (size - 1) // 2)
    distances[row * (2 * size - row - 3) // 2 + upper.col - 1] = 1 - upper.data
    return Tree(links.shape[0], leaves, linkage(distances, method))
