"""Groups events by what the catalogue alone says: their places and times, or the moveout of their picks."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from orbline import geo
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent

from .model import NOISE

_BLOCK_EVENTS = 256
_SHARED_PICKS = 4
"""Enough to fix a hypocentre and a time."""


def by_space_and_time(events: Sequence[KnownEvent], distance_km: float, time_s: float | None) -> np.ndarray:
    """Chains of events, each within both limits of the next. An event without a depth is at the others' median."""
    depths = [event.depth_km for event in events if event.depth_km is not None]
    usual_km = float(np.median(depths)) if depths else 0.0
    below_km = np.array([usual_km if event.depth_km is None else event.depth_km for event in events])
    points = np.column_stack([[geo.to_vector(event.latitude, event.longitude) for event in events], below_km])
    times_s = np.array([(event.time_ns - events[0].time_ns) / 1e9 for event in events])
    limit_s = np.inf if time_s is None else time_s
    groups = np.arange(len(events))
    for start in range(0, len(events), _BLOCK_EVENTS):
        end, oldest = start + _BLOCK_EVENTS, int(np.searchsorted(times_s, times_s[start] - limit_s))
        earlier = KDTree(points[oldest:end], balanced_tree=False, compact_nodes=False)
        near = KDTree(points[start:end]).sparse_distance_matrix(earlier, distance_km, output_type="ndarray")
        first, second = near["j"] + oldest, near["i"] + start
        linked = abs(times_s[second] - times_s[first]) <= limit_s
        edges = groups[first[linked]], groups[second[linked]]
        graph = coo_array((np.ones(len(edges[0]), bool), edges), (len(events), len(events)))
        groups = connected_components(graph, directed=False)[1][groups]
    return groups


def by_moveout(events: Sequence[KnownEvent], tolerance_s: float) -> np.ndarray:
    """The events with most picks lead. Each other joins the leader whose picks fit its own best, or else leads too.

    It must share over half of its picks with that leader, and four of them unless the usual event has fewer.
    """
    counts = np.array([len(event.picks) for event in events])
    if counts.max() < 2:
        raise OrblineError("grouping by moveout needs events with two picks or more; give --picks, or another --method")
    fewest = min(_SHARED_PICKS, int(np.median(counts[counts >= 2])))
    rows = {key: row for row, key in enumerate({key for event in events for key in event.picks})}
    leaders_s = np.full((len(rows), len(events)), np.nan, np.float32)
    groups, leaders = np.full(len(events), NOISE), 0
    for index in np.argsort(-counts, kind="stable")[: (counts >= fewest).sum()]:
        picks = events[index].picks
        picked, earliest_ns = [rows[key] for key in picks], min(picks.values())
        delays_s = np.array([(time_ns - earliest_ns) / 1e9 for time_ns in picks.values()], np.float32)
        differences = leaders_s[picked, :leaders] - delays_s[:, None]
        able = np.flatnonzero(np.isfinite(differences).sum(axis=0) >= max(fewest, len(picks) // 2 + 1))
        misfits_s = np.nanstd(differences[:, able], axis=0)
        if len(able) and misfits_s.min() <= tolerance_s + 1e-5:
            groups[index] = able[misfits_s.argmin()]
        else:
            groups[index], leaders_s[picked, leaders] = leaders, delays_s
            leaders += 1
    return groups
