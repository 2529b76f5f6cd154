"""Aligns each cluster on every lane, and relates its members' times and sizes across the lanes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbline.eventfile import KnownEvent
from orbline.processing import Processing
from orbline.times import NS

from .alignment import Aligned, align
from .correlations import Correlations
from .model import NOISE, Cuts, Lane
from .settings_products import Stacking
from .subspace import amplitudes, relative_moments, separate

_TIME_SCATTER_S = 0.02
"""A lane whose time disagrees by more with an event's others counts for less."""


class Gather(NamedTuple):
    """One cluster on one lane. The arrays have an entry for each of `aligned.events`."""

    lane: Lane
    processing: Processing
    aligned: Aligned
    channels: np.ndarray
    start_ns: np.ndarray
    """Of the aligned window."""
    arrival_ns: np.ndarray
    """As picked or predicted."""
    amplitude: np.ndarray
    """NaN where the waveform is not kept."""

    @property
    def channel(self) -> str:
        """The code that most of the kept waveforms have."""
        return str(Counter(self.channels[self.aligned.kept]).most_common(1)[0][0])

    @property
    def lead_s(self) -> float:
        """From the start of the stack to its arrival, which is the median of the members'."""
        return float(np.median((self.arrival_ns - self.start_ns)[self.aligned.kept])) / NS


@dataclass(frozen=True)
class Cluster:
    label: int
    members: np.ndarray
    """Indices of events, ascending."""
    origins_ns: np.ndarray
    """One a member."""
    gathers: list[Gather]

    @property
    def stacked(self) -> list[Gather]:
        return [gather for gather in self.gathers if gather.aligned.kept.any()]

    @cached_property
    def correlations(self) -> np.ndarray:
        """A row for each member and a column for each of `stacked`, NaN where the waveform is not kept."""
        return self._table([(gather, gather.aligned.cc) for gather in self.stacked])

    @cached_property
    def core(self) -> int:
        """The place among the members of the one that is most like the stacks, summed over the lanes."""
        return int(np.nansum(self.correlations, axis=1).argmax())

    @cached_property
    def moments(self) -> np.ndarray:
        """One a member. Another sensor at the same station has another gain, so each code is compared with itself."""
        columns = [
            (gather, np.where(gather.channels == channel, gather.amplitude, np.nan))
            for gather in self.stacked
            for channel in np.unique(gather.channels)
        ]
        return relative_moments(self._table(columns))

    def stack_starts_ns(self) -> list[int]:
        """For each of `stacked`: when the stack's waveform began for the core, or would have where it has none."""
        delays_s = self._table(
            [(each, (each.start_ns - self.origins_ns[self._rows(each)]) / NS) for each in self.stacked]
        )
        by_member, by_lane = separate(delays_s, _TIME_SCATTER_S)
        best = np.nanmedian(delays_s, axis=0)
        for better in (by_member[self.core] + by_lane, delays_s[self.core]):
            best = np.where(np.isnan(better), best, better)
        return [int(self.origins_ns[self.core]) + round(seconds * NS) for seconds in best]

    def _rows(self, gather: Gather) -> np.ndarray:
        return np.searchsorted(self.members, gather.aligned.events)

    def _table(self, columns: Sequence[tuple[Gather, np.ndarray]]) -> np.ndarray:
        table = np.full((len(self.members), len(columns)), np.nan)
        for column, (gather, values) in enumerate(columns):
            table[self._rows(gather), column] = np.where(gather.aligned.kept, values, np.nan)
        return table


def align_clusters(
    correlations: Correlations, events: Sequence[KnownEvent], labels: np.ndarray, stacking: Stacking
) -> list[Cluster]:
    """The largest first. Each lane is read once."""
    origins_ns = np.array([event.time_ns for event in events], np.int64)
    members = {int(label): np.flatnonzero(labels == label) for label in np.unique(labels) if label != NOISE}
    clusters = [Cluster(label, indices, origins_ns[indices], []) for label, indices in members.items()]
    votes = np.zeros(len(events))
    for lane in correlations.lanes if clusters else ():
        cuts, likeness = correlations.cuts(lane), _likeness(correlations, lane, labels)
        for cluster in clusters:
            if len(rows := np.flatnonzero(labels[cuts.events] == cluster.label)) > 1:
                seed = rows[likeness[cuts.events[rows]].argmax()]
                aligned = align(cuts, rows, seed, correlations.sign != 1, stacking.min_cc)
                cluster.gathers.append(_gather(cuts, rows, _upright(aligned, votes)))
    return sorted(clusters, key=lambda cluster: -len(cluster.members))


def _likeness(correlations: Correlations, lane: Lane, labels: np.ndarray) -> np.ndarray:
    """For each event, the sum of its squared correlations with the others of its cluster."""
    result = correlations.result(lane)
    first, second = (side[result.pairs] for side in correlations.pairs)
    weights = result.cc**2 * (labels[first] == labels[second])
    return np.bincount(first, weights, len(labels)) + np.bincount(second, weights, len(labels))


def _upright(aligned: Aligned, votes: np.ndarray) -> Aligned:
    """Gives the stack the sign of the same members as on earlier lanes, or else of the majority, or of the first.

    `votes` is each event's sum of polarities so far, and is brought up to date.
    """
    events, polarity = aligned.events[aligned.kept], aligned.polarity[aligned.kept]
    if (polarity < 0).any() and (votes[events] @ polarity or polarity.sum() or polarity[0]) < 0:
        aligned, polarity = aligned.flipped(), -polarity
    votes[events] += polarity
    return aligned


def _gather(cuts: Cuts, rows: np.ndarray, aligned: Aligned) -> Gather:
    sizes = np.full(len(rows), np.nan)
    if aligned.kept.any():
        sizes[aligned.kept] = amplitudes(aligned.samples[aligned.kept].astype(float), cuts.snr[rows][aligned.kept])
    start_ns = cuts.start_ns[rows] + np.rint(aligned.lag * NS / cuts.processing.rate_hz).astype(np.int64)
    channels = np.array([cuts.channels[row] for row in rows])
    return Gather(cuts.lane, cuts.processing, aligned, channels, start_ns, cuts.arrival_ns[rows], sizes)
