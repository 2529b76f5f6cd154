"""Chooses the pairs of events that are compared."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from orbline import geo
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent

from .model import Pairs

_BLOCK_EVENTS = 256


def near_pairs(events: Sequence[KnownEvent], max_km: float | None, least_ns: int, max_pairs: int) -> Pairs:
    """Hypocentres within `max_km`; an event without a depth is at the others' median.

    Events less than `least_ns` apart are no pair: a shift that long would lay one recording on itself.
    """
    depths = [event.depth_km for event in events if event.depth_km is not None]
    usual_km = float(np.median(depths)) if depths else 0.0
    below_km = [usual_km if event.depth_km is None else event.depth_km for event in events]
    points = np.column_stack([[geo.to_vector(event.latitude, event.longitude) for event in events], below_km])
    times_ns, tree = np.array([event.time_ns for event in events]), KDTree(points)
    reach_km = np.inf if max_km is None else max_km

    # Each pair is met from both its events. Counting first keeps a refusal quick and small.
    met = 0
    for start in range(0, len(events), _BLOCK_EVENTS):
        met += int(
            (tree.query_ball_point(points[start : start + _BLOCK_EVENTS], reach_km, return_length=True) - 1).sum()
        )
        if met > 2 * max_pairs:
            raise OrblineError(
                f"{len(events):,} events make more than the limit of {max_pairs:,} pairs; take fewer with --start and "
                "--end, or in cluster.pf lower max_separation_km or raise max_pairs"
            )
    earlier = []
    for second, point in enumerate(points):
        near = np.array(tree.query_ball_point(point, reach_km, return_sorted=True), np.int32)
        earlier.append(near[(near < second) & (times_ns[second] - times_ns[near] >= least_ns)])
    return Pairs(np.concatenate(earlier), np.repeat(np.arange(len(events), dtype=np.int32), list(map(len, earlier))))
