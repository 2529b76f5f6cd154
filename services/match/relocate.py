"""Places a detection relative to its template, from the delays of its picks.

The model only says in which direction each ray leaves, so its errors along the way cancel. Residuals follow Student's
t, as in the associator's locator.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import median_low
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.locator import FREEDOM, ellipse
from orbline.packets import Uncertainty
from orbline.predict import REACH_KM
from orbline.rays import first_arrivals
from orbline.stations import Epoch
from orbline.velocity import LayeredModel

from .decluster import Place
from .lags import Lag

_CONFIDENCE = 0.9
_LEAST_PICKS, _LEAST_STATIONS = 6, 3
_LARGEST_ERROR, _LARGEST_MOVE = 1.0, 4.0
"""In wavelengths. Sources further apart do not look alike."""
_UNMODELLED_CYCLES = 0.05
"""What a ray's wrong direction and a change of waveform add to the error of a delay."""
_OUTLIER_WEIGHT = 0.2
_STEP_KM = 0.02


class Ray(NamedTuple):
    """A straight one that leaves the template as the model's does."""

    site: Epoch
    end_km: tuple[float, float, float]
    """East, north and down from the template."""
    slowness_s_km: float


class Fit(NamedTuple):
    residual_s: float
    weight: float
    """Zero for a pick that does not define the origin."""


UNUSED = Fit(0.0, 0.0)


class Solution(NamedTuple):
    place: Place
    delay_s: float
    """Of the origin time, after the detection's."""
    fits: list[Fit]
    uncertainty: Uncertainty | None = None
    """Relative to the template. None at the template's place."""


@lru_cache(maxsize=4096)
def ray_to(model: LayeredModel, place: Place, site: Epoch, phase: str) -> Ray | None:
    east_km, north_km = geo.offset_km(*place[:2], site.latitude, site.longitude)
    if not ((distance_km := max(math.hypot(east_km, north_km), 1e-6)) <= REACH_KM and abs(place[2]) <= 800):
        return None
    distances, depths = distance_km + np.array([0, _STEP_KM]), [place[2], place[2] + _STEP_KM]
    times = first_arrivals(model, phase, distances, depths, [site.depth_km])[0]
    along, down = (times[0, 1] - times[0, 0]) / _STEP_KM, (times[0, 0] - times[1, 0]) / _STEP_KM
    slowness = max(math.hypot(along, down), 1e-6)
    scale = max(math.hypot(distance_km, place[2] - site.depth_km), _STEP_KM) / slowness
    end_km = scale * along * east_km / distance_km, scale * along * north_km / distance_km, scale * down
    return Ray(site, end_km, slowness)


def stay(place: Place, lags: Sequence[Lag]) -> Solution:
    """Only the origin time is fitted."""
    if not lags:
        return Solution(place, 0.0, [])
    delays_s, sigmas_s = _observed(lags)
    delay_s = median_low(delays_s.tolist())
    return Solution(place, delay_s, _fits(delays_s - delay_s, _weights((delays_s - delay_s) / sigmas_s)))


def relocate(place: Place, lags: Sequence[Lag], rays: Sequence[Ray | None]) -> Solution | None:
    """None where the picks that have rays do not fix a place near the template."""
    known = [(lag, ray) for lag, ray in zip(lags, rays, strict=True) if ray]
    if len(known) < _LEAST_PICKS:
        return None
    wavelength_km = median_low(1 / (ray.slowness_s_km * lag.frequency_hz) for lag, ray in known)
    (east_km, north_km, down_km, delay_s), fits, errors = _descend(known, wavelength_km)
    used = [ray.site for (_, ray), fit in zip(known, fits, strict=True) if fit.weight]
    if (
        len(used) < _LEAST_PICKS
        or len({site.station for site in used}) < _LEAST_STATIONS
        or max(errors.major_km, errors.depth_km) > _LARGEST_ERROR * wavelength_km
        or math.hypot(east_km, north_km, down_km) > _LARGEST_MOVE * wavelength_km
        or place[2] + down_km < min(place[2] - errors.depth_km, *(site.depth_km for site in used))
    ):
        return None
    latitude, longitude = geo.shifted(*place[:2], east_km, north_km)
    moved, in_turn = (round(latitude, 5), round(longitude, 5), round(place[2] + down_km, 3)), iter(fits)
    return Solution(moved, delay_s, [next(in_turn) if ray else UNUSED for ray in rays], errors)


def _descend(known: Sequence[tuple[Lag, Ray]], wavelength_km: float) -> tuple[list[float], list[Fit], Uncertainty]:
    """The move east, north, down and in time. Slight damping keeps it finite where the picks leave it free."""
    lags, rays = zip(*known, strict=True)
    delays_s, sigmas_s = _observed(lags)
    ends_km, slownesses = np.array([ray.end_km for ray in rays]), np.array([ray.slowness_s_km for ray in rays])
    lengths_km = np.linalg.norm(ends_km, axis=1)
    move, slopes = np.array([0, 0, 0, np.median(delays_s)]), np.ones((len(lags), 4))
    damping = np.diag([(_LARGEST_MOVE * wavelength_km) ** -2] * 3 + [0])
    for _ in range(20):
        away_km = move[:3] - ends_km
        distances_km = np.maximum(np.linalg.norm(away_km, axis=1), 1e-9)
        slopes[:, :3] = away_km * (slownesses / distances_km)[:, None]
        residuals_s = delays_s - move[3] - slownesses * (distances_km - lengths_km)
        weights = _weights(residuals_s / sigmas_s)
        weighted = slopes.T * (weights / sigmas_s**2)
        normal = weighted @ slopes + damping
        step = np.linalg.solve(normal, weighted @ residuals_s - damping @ move)
        if np.linalg.norm(step[:3]) < 1e-3 * wavelength_km and abs(step[3]) < 0.01 * sigmas_s.min():
            break
        move += step
    # As in Jordan and Sverdrup (1981), the stated errors count for four more residuals.
    freedom = int((weights > _OUTLIER_WEIGHT).sum())
    variance = (float(weights @ (residuals_s / sigmas_s) ** 2) + 4) / freedom
    return move.tolist(), _fits(residuals_s, weights), ellipse(variance * np.linalg.inv(normal), freedom, _CONFIDENCE)


def _fits(residuals_s: np.ndarray, weights: np.ndarray) -> list[Fit]:
    return list(map(Fit, residuals_s.tolist(), np.where(weights > _OUTLIER_WEIGHT, weights, 0).tolist()))


def _observed(lags: Sequence[Lag]) -> tuple[np.ndarray, np.ndarray]:
    sigmas_s = [math.hypot(lag.uncertainty_s, _UNMODELLED_CYCLES / lag.frequency_hz) for lag in lags]
    return np.array([lag.delay_s for lag in lags]), np.array(sigmas_s)


def _weights(scaled: np.ndarray) -> np.ndarray:
    """While most residuals are larger than their errors, the errors are taken to be larger too."""
    scale = max(1.48 * float(np.sort(np.abs(scaled))[len(scaled) // 2]), 1.0)
    return 1 / (1 + (scaled / scale) ** 2 / FREEDOM)
