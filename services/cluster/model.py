"""What the steps hand to each other. An event is known by its index in the list of events, which is in time order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbline.processing import Processing

NOISE = -1
"""The label of an event in no cluster. Clusters count from 1."""


class Lane(NamedTuple):
    """One phase on one component of one station. Location and band codes may change from event to event."""

    station: str
    """NET.STA"""
    component: str
    """The last letter of the channel code."""
    phase: str
    """P, S, R (Rayleigh) or L (Love)."""


@dataclass(frozen=True)
class Cuts:
    """The waveforms of one lane, a row for each event that passes the limits there."""

    lane: Lane
    processing: Processing
    events: np.ndarray
    """Ascending."""
    samples: np.ndarray
    """Filtered counts without gaps: the window, and `pad` more on each side."""
    shift: int
    """The largest lag that is sought, in samples."""
    pad: int
    """At least `shift` and `stacking.MARGIN` together."""
    start_ns: np.ndarray
    """Of each window's first sample, which is column `pad`."""
    arrival_ns: np.ndarray
    picked: np.ndarray
    """Whether the arrival is a pick, and not predicted."""
    snr: np.ndarray
    channels: tuple[str, ...]
    """Each row's NET.STA.LOC.CHA."""

    @property
    def stretches(self) -> np.ndarray:
        """As `orbline.pairs` takes them, with `shift`."""
        spare = self.pad - self.shift
        return self.samples[:, spare : self.samples.shape[1] - spare]


class Pairs(NamedTuple):
    """The pairs of events that are near enough to compare. `first < second`, sorted by second and then first."""

    first: np.ndarray
    second: np.ndarray
