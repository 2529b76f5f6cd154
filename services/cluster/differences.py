"""Differential travel times for relocation: by correlation, and between picks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from orbline.times import NS

from .correlations import Correlations
from .model import Lane, Pairs
from .settings_products import HypoDD

Key = tuple[str, str]
"""NET.STA, and "P" or "S"."""
_CHUNK = 1 << 16


class Differences(NamedTuple):
    """One entry for each pair, station and phase, in the order of the pairs."""

    pairs: np.ndarray
    """Indices into `Pairs`."""
    keys: np.ndarray
    """Indices into the keys that were asked for."""
    dt_s: np.ndarray
    """The first event's travel time less the second's."""
    cc: np.ndarray
    """Without its sign."""


def correlated(
    correlations: Correlations, keys: Sequence[Key], origins_ns: np.ndarray, allowed: np.ndarray, settings: HypoDD
) -> Differences:
    """Of the `allowed` pairs. The lanes are read twice, so that only the times of the chosen pairs are ever held."""
    lanes: dict[Key, list[Lane]] = defaultdict(list)
    for lane in correlations.lanes:
        lanes[lane.station, lane.phase].append(lane)
    links, scores = np.zeros(len(allowed), np.int32), np.zeros(len(allowed), np.float32)
    for key in keys:
        pairs, _, cc = _best_component(correlations, lanes[key], origins_ns, allowed, settings)
        links[pairs] += 1
        scores[pairs] += cc**2
    chosen = _neighbours(correlations.pairs, links >= settings.min_links, -scores, settings.max_neighbours)
    parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.float32))]
    for number, key in enumerate(keys):
        pairs, dt_s, cc = _best_component(correlations, lanes[key], origins_ns, chosen, settings)
        parts.append((pairs.astype(np.int32), np.full(len(pairs), number, np.int32), dt_s, cc))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Differences(*(column[order] for column in columns))


def picked_pairs(
    pairs: Pairs, has_pick: np.ndarray, places_km: np.ndarray, allowed: np.ndarray, settings: HypoDD
) -> np.ndarray:
    """Indices of the pairs for dt.ct. `has_pick` has a column for each key, and `places_km` one for each axis."""
    enough, apart_km = allowed.copy(), np.zeros(len(allowed), np.float32)
    for start in range(0, len(allowed), _CHUNK):
        part = slice(start, start + _CHUNK)
        first, second = pairs.first[part], pairs.second[part]
        enough[part] &= (has_pick[first] & has_pick[second]).sum(axis=1) >= settings.min_links
        apart_km[part] = np.linalg.norm(places_km[first] - places_km[second], axis=1)
    return np.flatnonzero(_neighbours(pairs, enough, apart_km, settings.max_neighbours))


def _best_component(
    correlations: Correlations, lanes: Sequence[Lane], origins_ns: np.ndarray, allowed: np.ndarray, settings: HypoDD
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs that have a time at one station and phase, with that time and its correlation."""
    best, times_s = np.zeros(len(allowed) if lanes else 0, np.float32), np.zeros(len(allowed) if lanes else 0)
    for pairs, dt_s, cc in _measured(correlations, lanes, origins_ns, allowed, settings):
        better = cc > best[pairs]
        best[pairs[better]], times_s[pairs[better]] = cc[better], dt_s[better]
    found = np.flatnonzero(best)
    return found, times_s[found], best[found]


def _measured(
    correlations: Correlations, lanes: Sequence[Lane], origins_ns: np.ndarray, allowed: np.ndarray, settings: HypoDD
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    for lane in lanes:
        cuts = correlations.cuts(lane)
        # The deepest trough between two events of the same polarity lies half a cycle off, so both signs must compete.
        source = Correlations.of([cuts], correlations.pairs, 0) if correlations.sign < 0 else correlations
        result = source.result(lane)
        size = result.cc if correlations.sign > 0 else np.abs(result.cc)
        good = allowed[result.pairs] & (size >= settings.min_cc)
        if settings.min_peak_gap:
            good &= size - result.runner_up >= settings.min_peak_gap
        pairs, lag_s, size = result.pairs[good], result.lag_s[good], size[good]
        first, second = correlations.pairs.first[pairs], correlations.pairs.second[pairs]
        travel_s, lead_s = np.zeros((2, len(origins_ns)))
        travel_s[cuts.events] = (cuts.arrival_ns - origins_ns[cuts.events]) / NS
        lead_s[cuts.events] = (cuts.arrival_ns - cuts.start_ns) / NS
        # The highest value at the very end of the search is no peak, but a slope towards one beyond it.
        inside = np.abs(lag_s + lead_s[second] - lead_s[first]) * cuts.processing.rate_hz < cuts.shift - 0.25
        yield pairs[inside], (travel_s[first] - travel_s[second] - lag_s)[inside], size[inside]


def _neighbours(pairs: Pairs, candidates: np.ndarray, cost: np.ndarray, most: int) -> np.ndarray:
    """Which of the candidates are among the `most` cheapest of either of their events."""
    if not most:
        return candidates
    ranked = np.flatnonzero(candidates).astype(np.int32)
    ranked = ranked[np.argsort(cost[ranked], kind="stable")]
    ends = np.column_stack([pairs.first[ranked], pairs.second[ranked]]).ravel()
    by_event, counts = np.argsort(ends, kind="stable"), np.bincount(ends)
    chosen = np.zeros(len(candidates), bool)
    for start, count in zip(np.cumsum(counts) - counts, counts, strict=True):
        chosen[ranked[by_event[start : start + min(count, most)] // 2]] = True
    return chosen
