"""Puts events into clusters by the method that the settings name, and merges the clusters of several bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orbline.eventfile import KnownEvent

from .dbscan import Dbscan
from .hierarchy import Tree, tree_of
from .labels import fit_of, links_of, numbered, overlaps
from .model import NOISE, Pairs
from .proximity import by_moveout, by_space_and_time
from .settings_grouping import Grouping
from .sweep import DEFAULT_EPS, Cutter, Sweep, sweep


@dataclass(frozen=True)
class Grouped:
    labels: np.ndarray
    """An event's cluster, from 1, or NOISE."""
    silhouettes: np.ndarray
    """NaN for an event in no cluster, and for all where no similarities were given."""
    min_pts: int
    eps: float | None = None
    """The one used. Like `sweep`, None for space_time and moveout."""
    sweep: Sweep | None = None
    tree: Tree | None = None
    """Only from hierarchical."""


def group(
    events: Sequence[KnownEvent], grouping: Grouping, pairs: Pairs | None = None, similarity: np.ndarray | None = None
) -> Grouped:
    """`pairs` and their `similarity` may be left out unless `grouping.needs_waveforms`."""
    links = None if pairs is None or similarity is None else links_of(len(events), pairs, similarity)
    points = grouping.points
    if not events:
        return Grouped(np.empty(0, np.int32), np.empty(0), points)
    if not grouping.needs_waveforms:
        if grouping.method == "moveout":
            labels = numbered(by_moveout(events, grouping.moveout_s), points)
        else:
            labels = numbered(by_space_and_time(events, grouping.distance_km, grouping.time_s), points)
        scores = np.full(len(events), np.nan) if links is None else fit_of(links, labels).silhouettes
        return Grouped(labels, scores, points)
    if links is None:
        raise ValueError(f"{grouping.method} needs the pairs and their similarity")

    grid, tree = grouping.sweep_eps or DEFAULT_EPS, None
    cutters: dict[int, Cutter]
    if grouping.method == "hierarchical":
        tree = tree_of(links, grouping.linkage)
        cutters = {points: partial(tree.labels, min_size=points)}
    else:
        max_eps = max(*grid, grouping.eps or 0)
        cutters = {each: Dbscan(links, each, max_eps).labels for each in {points, *grouping.sweep_min_pts}}
    swept = sweep(links, cutters, grid, points)
    eps = grouping.eps or swept.suggested_eps
    labels = swept.named(cutters[points](eps), eps, points)
    return Grouped(labels, fit_of(links, labels).silhouettes, points, eps, swept, tree)


def merge_bands(bands: Sequence[Grouped]) -> Grouped:
    """The first band's clusters, with its eps and sweep, and what each later band adds to them.

    A later cluster that shares no event with those so far is new. Otherwise its free events join the cluster that holds
    over two thirds of the shared ones, if one does. An event keeps the silhouette of the band that placed it.
    """
    labels, scores = bands[0].labels.copy(), bands[0].silhouettes.copy()
    for band in bands[1:]:
        shared: dict[int, list[tuple[int, int]]] = {}
        for label, earlier, count in overlaps(band.labels, labels):
            shared.setdefault(label, []).append((earlier, count))
        for label in np.unique(band.labels[band.labels != NOISE]).tolist():
            target = labels.max(initial=0) + 1
            if label in shared:
                target, most = shared[label][0]
                if 3 * most <= 2 * sum(count for _, count in shared[label]):
                    continue
            free = (band.labels == label) & (labels == NOISE)
            labels[free], scores[free] = target, band.silhouettes[free]
    return replace(bands[0], labels=labels, silhouettes=scores)
