"""Turns picks and a first guess into an Origin packet: relocated, with residuals, errors and flags."""

import math
from collections.abc import Sequence

import numpy as np

from orbline import geo, locator
from orbline.locator import DEPTH, OBSERVATION, TIME, Limits
from orbline.packets import Arrival, Detection, Origin, Uncertainty
from orbline.times import to_ns
from orbline.traveltime import PHASES, Table

from .settings import GridRules

_LOOSE_DEPTH_KM = 5.0


def observations_for(picks: np.ndarray, phases: Sequence[int], hypocentre: np.ndarray, rules: GridRules) -> np.ndarray:
    observations = np.zeros(len(picks), OBSERVATION)
    for name in ("x", "y", "z", "receiver_km"):
        observations[name] = picks[name]
    observations["phase"] = phases
    observations["time"] = picks["time"] - picks["correction"][np.arange(len(picks)), observations["phase"]]
    floor = np.where(observations["phase"], rules.S_deltim, rules.P_deltim)
    model = rules.model_error * (observations["time"] - hypocentre[TIME])
    observations["sigma"] = np.sqrt(floor**2 + model**2 + picks["sigma"] ** 2)
    return observations


def arrivals_for(
    packets: Sequence[Detection], observations: np.ndarray, hypocentre: np.ndarray, defining: int
) -> tuple[Arrival, ...]:
    """The first `defining` observations define the origin."""
    source, arrivals = geo.to_vector(*hypocentre[:2].tolist()), []
    for i, (packet, row) in enumerate(zip(packets, observations.tolist(), strict=True)):
        x, y, z, _, phase, _, sigma, residual, weight = row
        station = (x, y, z)
        arrivals.append(
            Arrival(
                packet,
                PHASES[phase],
                round(residual, 4),
                round(geo.arc_km(math.dist(source, station)), 3),
                round(geo.bearing_deg(source, station), 2),
                round(geo.bearing_deg(station, source), 2),
                round(sigma, 3),
                round(weight, 3) if i < defining else 0.0,
                i < defining,
            )
        )
    return tuple(sorted(arrivals, key=lambda arrival: (arrival.pick.time_ns, arrival.pick.channel)))


def assemble(
    hypocentre: np.ndarray, arrivals: tuple[Arrival, ...], errors: Uncertainty | None, flags: list[str]
) -> Origin:
    """An origin that has no event, version or author yet."""
    latitude, longitude, depth_km, time = hypocentre.tolist()
    defining = [arrival for arrival in arrivals if arrival.defining]
    return Origin(
        "",
        1,
        max(arrival.pick.known_ns for arrival in arrivals),
        to_ns(round(time, 3)),
        round(latitude, 5),
        round(longitude, 5),
        round(depth_km, 3),
        arrivals,
        "",
        rms_s=round(float(np.sqrt(np.mean([arrival.residual_s**2 for arrival in defining]))), 4),
        gap_deg=round(geo.largest_gap_deg(arrival.azimuth_deg for arrival in defining), 1),
        nearest_km=min(arrival.distance_km for arrival in defining),
        uncertainty=errors,
        flags=tuple(flags),
    )


def describe(
    table: Table,
    limits: Limits,
    confidence: float | None,
    packets: Sequence[Detection],
    observations: np.ndarray,
    defining: int,
    hypocentre: np.ndarray,
) -> Origin:
    """`confidence` is None for a hypocentre that was not relocated and so has no errors."""
    errors, flags = None, []
    if confidence is None or limits.ceiling_km == limits.floor_km:
        flags.append("depth_fixed")
    if confidence is not None:
        errors = locator.uncertainty(table, observations[:defining], hypocentre, limits, confidence)
        depth = hypocentre[DEPTH]
        at_limit = min(depth - limits.ceiling_km, limits.floor_km - depth) < 0.01
        # A source under no station, timed by P alone, trades depth for origin time whatever the formal error says.
        places = np.column_stack([observations[axis][:defining] for axis in "xyz"])
        nearest = np.linalg.norm(places - geo.to_vector(*hypocentre[:2]), axis=1).min()
        blind = (
            nearest > 2 * max(depth - limits.ceiling_km, _LOOSE_DEPTH_KM) and not observations["phase"][:defining].any()
        )
        if not flags and (at_limit or blind or errors.depth_km > max(_LOOSE_DEPTH_KM, depth / 3)):
            flags.append("depth_unconstrained")
    locator.set_residuals(table, observations, hypocentre)
    return assemble(hypocentre, arrivals_for(packets, observations, hypocentre, defining), errors, flags)
