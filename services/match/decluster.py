"""Which peaks are detections, and which detection stands for each earthquake."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from orbline import geo
from orbline.packets import Match
from orbline.times import LATEST_NS, to_ns

from .peaks import KEPT, decide
from .settings import MatchSettings

Place = tuple[float, float, float]
"""Latitude, longitude and depth."""
DISPLACED = "a better detection, or a higher threshold, has displaced it"
_MADS_IN_A_GAP = 9.0
"""A mean of fewer channels scatters more, so where some lack data, a fixed threshold is not enough."""


def passes(match: Match, settings: MatchSettings) -> bool:
    value = abs(match.total) if settings.either_sign else match.total
    enough = match.channels >= min(settings.min_channels, match.traces)
    return enough and bool(value >= least_sums(match.mad, match.channels, match.traces, settings))


def least_sums(mads: ArrayLike, channels: ArrayLike, traces: int, settings: MatchSettings) -> np.ndarray:
    """The threshold, as a sum of that many channels."""
    mads, channels = np.asarray(mads), np.asarray(channels)
    if settings.threshold_type == "MAD":
        return settings.threshold * mads
    fixed = channels * (settings.threshold / (traces if settings.threshold_type == "absolute" else 1))
    return np.where(channels == traces, fixed, np.maximum(fixed, np.minimum(_MADS_IN_A_GAP * mads, 0.9 * channels)))


def strength(match: Match) -> float:
    """Noise gives the same whatever the number of channels."""
    return abs(match.total) / math.sqrt(match.channels)


def decluster(matches: Sequence[Match], places: Mapping[str, Place], settings: MatchSettings) -> list[Match]:
    """Those with no stronger one standing near them in time and place, in time order. `places` is by template."""
    ordered = sorted(matches, key=lambda match: (match.time_ns, match.template))
    points = {name: (*geo.to_vector(*places[name][:2]), places[name][2]) for name in {m.template for m in matches}}
    states = decide(
        np.array([match.time_ns for match in ordered], np.int64),
        np.array([strength(match) for match in ordered], float),
        np.array([points[match.template] for match in ordered], float).reshape(-1, 4),
        to_ns(settings.trig_int),
        settings.hypocentral_separation,
        LATEST_NS,
    )
    return [match for match, state in zip(ordered, states, strict=True) if state == KEPT]


def settle(
    matches: Sequence[Match],
    places: Mapping[str, Place],
    settings: MatchSettings,
    makes_event: Callable[[Match], bool],
) -> list[Match]:
    """The detections that stand. One that makes no event gives way to those that it had beaten."""
    left = list(matches)
    while True:
        standing = decluster(left, places, settings)
        if not (refused := {match for match in standing if not makes_event(match)}):
            return standing
        left = [match for match in left if match not in refused]
