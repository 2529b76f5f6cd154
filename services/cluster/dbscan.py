"""DBSCAN (Ester and others, 1996) at any eps from one spanning tree, so that a sweep costs little more than one run.

Two core events are joined at the largest of their distance and their core distances. The least spanning tree of those
heights, cut at eps, therefore has DBSCAN's clusters of core events. A border event goes to its nearest core event,
whatever the order of the events.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from .model import NOISE


class Dbscan:
    def __init__(self, links: csr_array, min_pts: int, max_eps: float) -> None:
        """`links` is the symmetric matrix of similarities, without its diagonal."""
        count, others = links.shape[0], min_pts - 1
        self._nearest = np.zeros((count, others), np.int32)
        self._distances = np.full((count, others), np.inf, np.float32)
        for event in range(count):
            row = slice(links.indptr[event], links.indptr[event + 1])
            best = np.argsort(-links.data[row])[:others]
            self._nearest[event, : len(best)] = links.indices[row][best]
            self._distances[event, : len(best)] = 1 - links.data[row][best]
        self._core = self._distances[:, -1]
        edges = links.tocoo(copy=False)
        once = edges.row < edges.col
        first, second = edges.row[once], edges.col[once]
        heights = np.maximum(1 - edges.data[once], np.maximum(self._core[first], self._core[second]))
        near = heights <= _reach(max_eps)
        # SciPy takes a weight of zero for no edge.
        weights = heights[near].astype(float) + 1
        self._tree = minimum_spanning_tree(coo_array((weights, (first[near], second[near])), links.shape)).tocoo()

    def labels(self, eps: float) -> np.ndarray:
        """A number from 0 up for each cluster, in no order, else NOISE."""
        tree, reach = self._tree, _reach(eps)
        kept = tree.data - 1 <= reach
        graph = coo_array((tree.data[kept], (tree.row[kept], tree.col[kept])), tree.shape)
        core = self._core <= reach
        labels = np.where(core, connected_components(graph, directed=False)[1], NOISE)
        reached = core[self._nearest] & (self._distances <= reach)
        border = np.flatnonzero(~core & reached.any(axis=1))
        labels[border] = labels[self._nearest[border, reached[border].argmax(axis=1)]]
        return labels


def _reach(eps: float) -> np.float32:
    """A similarity of 0.7 is within an eps of 0.3, however either was rounded."""
    return np.float32(eps + 1e-6)
