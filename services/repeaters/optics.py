"""OPTICS (Ankerst and others, 1999) on a matrix of distances. The task need not load scikit-learn for it."""

import numpy as np

_NEIGHBOURS = 5


def optics(distances: np.ndarray, neighbours: int = _NEIGHBOURS) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order of the points, and each one's reachability and core distance. A point is its own first neighbour."""
    count = len(distances)
    cores = np.sort(distances, axis=1)[:, min(neighbours, count) - 1]
    reachability, waiting, order = np.full(count, np.inf), np.ones(count, bool), np.empty(count, int)
    for step in range(count):
        left = np.flatnonzero(waiting)
        point = order[step] = left[np.argmin(reachability[left])]
        waiting[point] = False
        np.minimum(reachability, np.maximum(distances[point], cores[point]), out=reachability, where=waiting)
    return order, reachability, cores


def core_of(distances: np.ndarray) -> int:
    """The most central point of the deepest valley in the plot of reachability, with the median as its rim."""
    order, reachability, _ = optics(distances, min(len(distances) // 2 + 1, _NEIGHBOURS))
    heights = reachability[order]
    bottom, rim = int(np.argmin(heights)), np.flatnonzero(heights > np.sort(heights)[(len(heights) - 1) // 2])
    # The point that opens a valley was reached from outside, and so stands on its rim.
    valley = order[rim[rim < bottom].max(initial=0) : rim[rim > bottom].min(initial=len(order))]
    return int(valley[np.lexsort((distances[valley].sum(axis=1), distances[valley][:, valley].sum(axis=1)))[0]])
