"""OPTICS (Ankerst and others, 1999) on a matrix of distances. scikit-learn's is too slow to run with a trigger."""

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
    """The point at the bottom of the deepest valley: of those reached most easily, that with the nearest neighbours.

    The first point is reached from none, so its core distance stands in.
    """
    order, reachability, cores = optics(distances)
    reachability[order[0]] = cores[order[0]]
    return int(np.lexsort((distances.sum(axis=1), cores, reachability))[0])
