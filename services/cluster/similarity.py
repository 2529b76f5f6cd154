"""One similarity for each pair of events, from its correlations across the network.

Stations are combined for each phase and component, and those results are averaged. Each lane is read once and kept at
two bytes a correlation; the pairs are then taken a block at a time.
"""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from orbline import geo
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent

from .chance import chance_of, surprise_needed
from .correlations import Correlations
from .formulas import over_stations, sectors_deg, span_deg
from .model import Lane
from .settings_grouping import Combining, Formula

log = logging.getLogger(__name__)
Places = Mapping[str, tuple[float, float, float]]
"""Latitude, longitude and elevation in km, by NET.STA."""

USUAL_MIN_CC, USUAL_MIN_STATIONS, USUAL_MIN_AZIMUTH_DEG = 0.6, 3, 60.0
LONE_MIN_CC = 0.8
"""For a pair with one supporting station, in a network where most events are heard at three or more."""
_BLOCK_VALUES = 1 << 20
_STEPS = np.float32(65535)
_HORIZONTALS = {"1": "N", "2": "E"}


def network_similarity(
    correlations: Correlations, events: Sequence[KnownEvent], places: Places, combining: Combining
) -> np.ndarray:
    """From 0 to 1 for each of `correlations.pairs`, or NaN where the thresholds are not met."""
    count = len(correlations.pairs.first)
    similarity = np.full(count, np.nan, np.float32)
    if count and correlations.lanes:
        network = _Network(correlations, events, places, combining)
        step = max(_BLOCK_VALUES // len(network.lanes) // 8, 1) * 8
        for start in range(0, count, step):
            similarity[start : start + step] = network.next_block(slice(start, min(start + step, count)))
    return similarity


class _HeldLane:
    """Gives up its correlations block by block, in order. Blocks start at multiples of 8."""

    def __init__(self, correlations: Correlations, lane: Lane, with_gaps: bool) -> None:
        cuts, result = correlations.cuts(lane), correlations.result(lane)
        self.events, self.chance = cuts.events, chance_of(cuts, correlations.sign)
        present = np.zeros(len(correlations.pairs.first), bool)
        present[result.pairs] = True
        self._present, self._taken = np.packbits(present), 0
        sizes = result.cc * correlations.sign if correlations.sign else abs(result.cc)
        rows = [sizes, sizes - result.runner_up] if with_gaps else [sizes]
        self._values = np.array([np.rint(row.clip(0, 1) * _STEPS).astype(np.uint16) for row in rows])

    def take(self, block: slice, into: np.ndarray) -> None:
        """Fills a row with correlations and, if there is a second, that with their lead over the next peak."""
        size = block.stop - block.start
        present = np.unpackbits(self._present[block.start // 8 :][: size // 8 + 1], count=size).view(bool)
        start, self._taken = self._taken, self._taken + int(np.count_nonzero(present))
        for row, values in zip(into, self._values, strict=True):
            row[present] = values[start : self._taken] / _STEPS


class _Network:
    def __init__(
        self, correlations: Correlations, events: Sequence[KnownEvent], places: Places, combining: Combining
    ) -> None:
        self.pairs, self.combining = correlations.pairs, combining
        self.lanes = sorted(lane for lane in correlations.lanes if _weight(lane, combining) > 0)
        if not self.lanes:
            raise OrblineError("component_weights and phase_weights leave no waveform any weight; raise one above 0")
        stations, self.station_of = np.unique([lane.station for lane in self.lanes], return_inverse=True)
        if (combining.min_stations or 0) > len(stations):
            log.warning(
                "min_stations is %d, but only %d have waveforms, so no pair is similar; lower it or leave it empty",
                combining.min_stations,
                len(stations),
            )
        self.held = [_HeldLane(correlations, lane, combining.method == "peak_difference") for lane in self.lanes]
        self.weights = np.array([_weight(lane, combining) for lane in self.lanes], np.float32)
        self.alike: dict[tuple[str, str], list[int]] = {}
        hears = np.zeros((len(events), len(stations)), bool)
        for row, lane in enumerate(self.lanes):
            self.alike.setdefault((lane.phase, _HORIZONTALS.get(lane.component, lane.component)), []).append(row)
            hears[self.held[row].events, self.station_of[row]] = True
        hearing = hears.sum(axis=1)
        self.stations_needed = _stations_needed(hearing, combining)
        self.doubts_lone = combining.min_stations is None and 2 * (hearing >= 3).sum() > (hearing > 0).sum()
        self.surprise_needed = surprise_needed(len(events), len(self.pairs.first), len(self.lanes))
        self.east_km, self.north_km = _offsets_km(events, [places[station] for station in stations])

    def next_block(self, block: slice) -> np.ndarray:
        first, second = self.pairs.first[block], self.pairs.second[block]
        kinds = 2 if self.combining.method == "peak_difference" else 1
        values = np.full((kinds, len(self.lanes), len(first)), np.nan, np.float32)
        for row, held in enumerate(self.held):
            held.take(block, values[:, row])
        kept = self._passing(values[0], first, second)
        similarity = np.full(len(first), np.nan, np.float32)
        if len(kept):
            similarity[kept] = self._combined(values[:, :, kept], first[kept], second[kept])
        return similarity

    def _passing(self, cc: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The columns of `cc` that meet the thresholds."""
        min_cc, min_span_deg = self.combining.min_cc, self.combining.min_azimuth_deg
        best = np.full((self.east_km.shape[1], len(first)), np.nan, np.float32)
        for station, row in zip(self.station_of, cc, strict=True):
            np.fmax(best[station], row, out=best[station])
        supports = best >= (USUAL_MIN_CC if min_cc is None else min_cc)
        needed = np.minimum(self.stations_needed[first], self.stations_needed[second])
        supporting = supports.sum(axis=0)
        kept = np.flatnonzero(supporting >= needed)
        if min_cc is None:
            if self.doubts_lone:
                kept = kept[(supporting[kept] > 1) | (best[:, kept] >= LONE_MIN_CC).any(axis=0)]
            cc = cc[:, kept]
            surprise = sum(held.chance.surprise(row) for held, row in zip(self.held, cc, strict=True))
            kept = kept[surprise >= self.surprise_needed[np.isfinite(cc).sum(axis=0)]]
        if min_span_deg == 0:
            return kept
        azimuths_deg = self._azimuths_deg(first[kept], second[kept])
        spans_deg = span_deg(np.where(supports[:, kept].T, azimuths_deg, np.nan))
        if min_span_deg is not None:
            return kept[spans_deg >= min_span_deg]
        passes = (spans_deg >= USUAL_MIN_AZIMUTH_DEG) | (needed[kept] < USUAL_MIN_STATIONS)
        compared_deg = np.where(np.isfinite(best[:, kept[~passes]].T), azimuths_deg[~passes], np.nan)
        passes[~passes] = 2 * spans_deg[~passes] >= span_deg(compared_deg)
        return kept[passes]

    def _combined(self, values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        method = self.combining.method
        azimuths_deg = self._azimuths_deg(first, second) if self.combining.azimuth_weights else None
        results, shares = [], []
        for rows in self.alike.values():
            cc = np.ascontiguousarray(values[0, rows].T)
            heard = np.isfinite(cc)
            # A step is added so that peaks that are all as high as the next still give their mean.
            weights = values[1, rows].T + 1 / _STEPS if method == "peak_difference" else None
            if azimuths_deg is not None:
                sectors = sectors_deg(np.where(heard, azimuths_deg[:, self.station_of[rows]], np.nan))
                weights = sectors if weights is None else weights * sectors
            results.append(over_stations(method, cc, weights, self.combining.trim))
            shares.append(heard @ self.weights[rows])
        across: Formula = "product" if method == "product_ps" else "mean"
        return over_stations(across, np.column_stack(results), np.column_stack(shares), 0)

    def _azimuths_deg(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of every station, from the point between the two events."""
        east, north = self.east_km[first] + self.east_km[second], self.north_km[first] + self.north_km[second]
        return np.degrees(np.arctan2(east, north))


def _weight(lane: Lane, combining: Combining) -> float:
    given = combining.component_weights
    component = given.get(lane.component, given.get(_HORIZONTALS.get(lane.component, ""), 1.0))
    return component * combining.phase_weights.get(lane.phase, 1.0)


def _stations_needed(hearing: np.ndarray, combining: Combining) -> np.ndarray:
    """For each event, from how many stations hear it. A pair needs the lesser of its two."""
    if combining.min_stations is not None:
        return np.full(len(hearing), min(combining.min_stations, int(hearing.max()) + 1))
    return np.clip((hearing + 1) // 2, 1, USUAL_MIN_STATIONS)


def _offsets_km(events: Sequence[KnownEvent], places: Sequence[tuple[float, float, float]]) -> np.ndarray:
    """East and north of each station from each event, along the ground at the event."""
    stations = np.array([geo.to_vector(*place[:2]) for place in places])
    origins = np.array([geo.to_vector(event.latitude, event.longitude) for event in events])
    axes = np.array([geo.east_north(event.latitude, event.longitude) for event in events])
    return np.einsum("eax,esx->aes", axes, stations - origins[:, None]).astype(np.float32)
