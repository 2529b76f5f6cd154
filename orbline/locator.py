"""Robust least-squares hypocentres (Geiger's method with Marquardt damping) and their uncertainty.

Residuals follow Student's t with four degrees of freedom, so a wrong pick loses its weight.
A hypocentre is an array of latitude, longitude, depth (km) and origin time (epoch seconds).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from orbline import geo
from orbline.jit import uncounted
from orbline.packets import Uncertainty
from orbline.traveltime import Table, grid_factor, travel_time

LATITUDE, LONGITUDE, DEPTH, TIME = range(4)
FREEDOM = 4.0
_NUDGE_KM = 1e-3
OBSERVATION = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "z")),  # the station, as geo.to_vector gives it
        ("receiver_km", "f8"),
        ("phase", "i8"),
        ("time", "f8"),  # less the station's correction
        ("sigma", "f8"),
        ("residual", "f8"),
        ("weight", "f8"),
    ]
)

to_vector = njit(cache=True)(geo.to_vector)
_to_degrees = njit(cache=True)(geo.to_degrees)
_east_north = njit(cache=True)(geo.east_north)
_arc_km = njit(cache=True)(geo.arc_km)


class Limits(NamedTuple):
    ceiling_km: float
    floor_km: float
    reach_km: float
    """The scale of the search area. No step is longer than a tenth of it, and no error larger than it."""


@njit(cache=True)
def distance_to(place: Any, source: tuple[float, float, float]) -> float:
    """Epicentral km to a record that has x, y and z."""
    return _arc_km(math.sqrt((place.x - source[0]) ** 2 + (place.y - source[1]) ** 2 + (place.z - source[2]) ** 2))


@njit(cache=True, inline="always")
def path_time(table: Table, phase: int, place: Any, source: tuple[float, float, float], depth_km: float) -> float:
    """Seconds to a record that has x, y, z and receiver_km, by its time grid if it has one."""
    distance_km = distance_to(place, source)
    time = travel_time(table, phase, distance_km, depth_km, place.receiver_km)[0]
    if len(table.heads):
        time *= grid_factor(table, phase, place, source, distance_km, depth_km)
    return time


@uncounted
def _factors(table: Table, o: Any, source: Any, depth_km: float, east: Any, north: Any) -> tuple[float, ...]:
    """An observation's grid_factor, and its change per km east, north and down."""
    step, phase = _NUDGE_KM, o.phase
    to_east = (source[0] + step * east[0], source[1] + step * east[1], source[2])
    to_north = (source[0] + step * north[0], source[1] + step * north[1], source[2] + step * north[2])
    here = grid_factor(table, phase, o, source, distance_to(o, source), depth_km)
    return (
        here,
        (grid_factor(table, phase, o, to_east, distance_to(o, to_east), depth_km) - here) / step,
        (grid_factor(table, phase, o, to_north, distance_to(o, to_north), depth_km) - here) / step,
        (grid_factor(table, phase, o, source, distance_to(o, source), depth_km + step) - here) / step,
    )


@uncounted
def linearise(
    table: Table, observations: np.ndarray, hypocentre: np.ndarray, scale: float, system: np.ndarray
) -> float:
    """Set residuals and weights, fill the 4 by 5 normal equations, and return the misfit."""
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    east, north = _east_north(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    system[:, :] = 0.0
    misfit = 0.0
    for o in observations:
        x, y, z = source[0] - o.x, source[1] - o.y, source[2] - o.z
        to_east, to_north = x * east[0] + y * east[1], x * north[0] + y * north[1] + z * north[2]
        time, by_distance, by_depth = travel_time(
            table, o.phase, distance_to(o, source), hypocentre[DEPTH], o.receiver_km
        )
        by_distance /= max(math.sqrt(to_east * to_east + to_north * to_north), 1e-6)
        by_east, by_north = by_distance * to_east, by_distance * to_north
        if len(table.heads):
            factor, per_east, per_north, per_depth = _factors(table, o, source, hypocentre[DEPTH], east, north)
            by_east, by_north = by_east * factor + time * per_east, by_north * factor + time * per_north
            time, by_depth = time * factor, by_depth * factor + time * per_depth
        o.residual = o.time - hypocentre[TIME] - time
        excess = 1 + (o.residual / (o.sigma * scale)) ** 2 / FREEDOM
        o.weight = 1 / excess
        misfit += math.log(excess)
        row = (by_east, by_north, by_depth, 1.0, o.residual)
        weight = o.weight / (o.sigma * scale) ** 2
        for i in range(4):
            for j in range(5):
                system[i, j] += weight * row[i] * row[j]
    return misfit


@njit(cache=True)
def eliminate(system: np.ndarray) -> float:
    """Solve positive definite equations in place, leaving the answer in the last column. Returns the determinant."""
    determinant = 1.0
    for i in range(4):
        pivot = max(system[i, i], 1e-30)
        determinant *= pivot
        for j in range(5):
            system[i, j] /= pivot
        for k in range(4):
            if k != i:
                factor = system[k, i]
                for j in range(5):
                    system[k, j] -= factor * system[i, j]
    return determinant


@njit(cache=True)
def _step(system: np.ndarray, damping: float, hypocentre: np.ndarray, limits: Limits, trial: np.ndarray) -> float:
    """Write the next hypocentre to `trial` and return how far it is, in km."""
    work = np.empty((4, 5))
    pinned, depth_step = False, 0.0
    for _ in range(2):
        for i in range(4):
            for j in range(5):
                work[i, j] = system[i, j]
        spatial = damping * (system[0, 0] + system[1, 1] + system[2, 2]) / 3 + limits.reach_km**-2
        for i in range(3):
            work[i, i] += spatial
        if pinned:
            for i in range(4):
                work[i, 4] -= work[i, DEPTH] * depth_step
                work[i, DEPTH] = work[DEPTH, i] = 0.0
            work[DEPTH, DEPTH], work[DEPTH, 4] = 1.0, depth_step
        eliminate(work)
        wanted = hypocentre[DEPTH] + work[DEPTH, 4]
        if pinned or limits.ceiling_km <= wanted <= limits.floor_km:
            break
        pinned, depth_step = True, min(max(wanted, limits.ceiling_km), limits.floor_km) - hypocentre[DEPTH]
    length = math.sqrt(work[0, 4] ** 2 + work[1, 4] ** 2 + work[2, 4] ** 2)
    share = min(1.0, limits.reach_km / 10 / max(length, 1e-12))
    x, y, z = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    east, north = _east_north(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    e, n = share * work[0, 4], share * work[1, 4]
    trial[LATITUDE], trial[LONGITUDE] = _to_degrees(
        x + e * east[0] + n * north[0], y + e * east[1] + n * north[1], z + n * north[2]
    )
    trial[DEPTH] = min(max(hypocentre[DEPTH] + share * work[DEPTH, 4], limits.ceiling_km), limits.floor_km)
    trial[TIME] = hypocentre[TIME] + share * work[TIME, 4]
    return share * length + 5 * abs(share * work[TIME, 4])


@njit(cache=True)
def descend(
    table: Table, observations: np.ndarray, hypocentre: np.ndarray, limits: Limits, scale: float, iterations: int
) -> float:
    """Move the hypocentre downhill in place, with every sigma times `scale`, and return the misfit."""
    system, trial_system, trial = np.empty((4, 5)), np.empty((4, 5)), np.empty(4)
    misfit, damping = linearise(table, observations, hypocentre, scale, system), 1e-3
    for _ in range(iterations):
        moved_km = _step(system, damping, hypocentre, limits, trial)
        trial_misfit = linearise(table, observations, trial, scale, trial_system)
        if trial_misfit <= misfit:
            for i in range(4):
                hypocentre[i] = trial[i]
            system, trial_system, misfit, damping = trial_system, system, trial_misfit, damping / 5
        else:
            damping = max(damping * 10, 1e-3)
        if moved_km < 0.002:
            break
    return misfit


def set_residuals(table: Table, observations: np.ndarray, hypocentre: np.ndarray) -> None:
    """Set the observations' residuals and weights for this hypocentre."""
    linearise(table, observations, hypocentre, 1.0, np.empty((4, 5)))


def polish(table: Table, observations: np.ndarray, start: np.ndarray, limits: Limits) -> np.ndarray:
    """The best hypocentre near `start`. Layers make false minima in depth, so several depths are tried."""
    best, least = start, math.inf
    depth, height = start[DEPTH], start[DEPTH] - limits.ceiling_km
    for trial_depth in (depth, depth - 0.6 * height, depth + 0.6 * height + 0.005 * limits.reach_km):
        hypocentre = start.copy()
        hypocentre[DEPTH] = min(max(trial_depth, limits.ceiling_km), limits.floor_km)
        if trial_depth != depth:
            descend(table, observations, hypocentre, limits, 3.0, 3)
        misfit = descend(table, observations, hypocentre, limits, 1.0, 40)
        if misfit < least - 1e-3:
            best, least = hypocentre, misfit
    return best


def uncertainty(
    table: Table, observations: np.ndarray, hypocentre: np.ndarray, limits: Limits, confidence: float
) -> Uncertainty:
    """Also leaves residuals and weights in the observations.

    The size of the errors comes from the residuals, with the F distribution allowing for how few
    they are. Below four degrees of freedom the stated sigmas make up the rest, as in Jordan and
    Sverdrup (1981).
    """
    system = np.empty((4, 5))
    linearise(table, observations, hypocentre, 1.0, system)
    weights, scaled = observations["weight"], observations["residual"] / observations["sigma"]
    depth_range = limits.floor_km - limits.ceiling_km
    measured = max(int(np.sum(weights > 0.2)) - (4 if depth_range else 3), 0)
    freedom = max(measured, 4)
    # Huber's variance of an M-estimate: the mean square of the influence function over its mean slope squared.
    slope = max(float(np.mean(weights * (2 * weights - 1))), 0.3)
    variance = (np.sum((weights * scaled) ** 2) * np.mean(weights) / slope**2 + freedom - measured) / freedom
    known_anyway = np.diag([limits.reach_km**-2, limits.reach_km**-2, 12 / max(depth_range, 1e-3) ** 2, 1e-9])
    return ellipse(np.linalg.inv(system[:, :4] / max(variance, 1e-6) + known_anyway), freedom, confidence)


def ellipse(covariance: np.ndarray, freedom: int, confidence: float) -> Uncertainty:
    """The covariance is over east, north, depth and time."""
    squares, axes = np.linalg.eigh(covariance[:2, :2])
    minor, major = np.sqrt(np.maximum(squares, 0) * freedom * ((1 - confidence) ** (-2 / freedom) - 1))
    depth, time = np.sqrt(np.abs(np.diag(covariance)[2:])) * _student_quantile(confidence, freedom)
    return Uncertainty(
        tuple(float(f"{value:.6g}") for value in covariance.ravel()),
        round(float(major), 4),
        round(float(minor), 4),
        round(math.degrees(math.atan2(*axes[:, 1])) % 180, 1),
        round(float(depth), 4),
        round(float(time), 4),
        confidence,
    )


def _student_quantile(confidence: float, freedom: int) -> float:
    """Two-sided, by Fisher's expansion about the normal quantile."""
    from statistics import NormalDist

    z = NormalDist().inv_cdf((1 + confidence) / 2)
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
