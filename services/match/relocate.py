"""Places a detection relative to its template, from the delays of its picks.

The model only says in which direction each ray leaves, so its errors along the way cancel. Residuals follow Student's
t, as in the associator's locator.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from orbline import geo
from orbline.locator import FREEDOM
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

    station: str
    end_km: tuple[float, float, float]
    """East, north and down from the template."""
    slowness_s_km: float


class Solution(NamedTuple):
    place: Place
    delay_s: float
    """Of the origin time, after the detection's."""
    residuals_s: np.ndarray
    weights: np.ndarray
    uncertainty: Uncertainty | None = None
    """Relative to the template. None at the template's place."""

    @property
    def defining(self) -> np.ndarray:
        return self.weights > _OUTLIER_WEIGHT


@lru_cache(maxsize=4096)
def ray_to(model: LayeredModel, place: Place, station: str, site: Epoch, phase: str) -> Ray | None:
    east_km, north_km = geo.offset_km(*place[:2], site.latitude, site.longitude)
    if not ((distance_km := max(math.hypot(east_km, north_km), 1e-6)) <= REACH_KM and abs(place[2]) <= 800):
        return None
    distances, depths = distance_km + np.array([0, _STEP_KM]), [place[2], place[2] + _STEP_KM]
    times = first_arrivals(model, phase, distances, depths, [site.depth_km])[0]
    along, down = (times[0, 1] - times[0, 0]) / _STEP_KM, (times[0, 0] - times[1, 0]) / _STEP_KM
    slowness = max(math.hypot(along, down), 1e-6)
    scale = max(math.hypot(distance_km, place[2] - site.depth_km), _STEP_KM) / slowness
    end_km = scale * along * east_km / distance_km, scale * along * north_km / distance_km, scale * down
    return Ray(station, end_km, slowness)


def stay(place: Place, lags: Sequence[Lag]) -> Solution:
    """Only the origin time is fitted."""
    delays_s, sigmas_s = _observed(lags)
    delay_s = float(np.sort(delays_s)[len(lags) // 2]) if lags else 0.0
    residuals_s = delays_s - delay_s
    return Solution(place, delay_s, residuals_s, _weights(residuals_s / sigmas_s) if lags else residuals_s)


def relocate(place: Place, lags: Sequence[Lag], rays: Sequence[Ray], ceiling_km: float) -> Solution | None:
    """None where the picks do not fix a place near the template, and below the ceiling."""
    if len(lags) < _LEAST_PICKS:
        return None
    delays_s, sigmas_s = _observed(lags)
    ends_km, slownesses = np.array([ray.end_km for ray in rays]), np.array([ray.slowness_s_km for ray in rays])
    wavelength_km = float(np.median(1 / (slownesses * [lag.frequency_hz for lag in lags])))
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
    good = weights > _OUTLIER_WEIGHT
    stations = {ray.station for ray, used in zip(rays, good, strict=True) if used}
    if good.sum() < _LEAST_PICKS or len(stations) < _LEAST_STATIONS:
        return None
    # As in Jordan and Sverdrup (1981), the stated errors count for four more residuals.
    freedom = int(good.sum())
    variance = (float(weights @ (residuals_s / sigmas_s) ** 2) + 4) / freedom
    errors = _uncertainty(variance * np.linalg.inv(normal), freedom)
    east_km, north_km, down_km, delay_s = move.tolist()
    if (
        max(errors.major_km, errors.depth_km) > _LARGEST_ERROR * wavelength_km
        or math.hypot(east_km, north_km, down_km) > _LARGEST_MOVE * wavelength_km
        or place[2] + down_km < min(ceiling_km, place[2] - errors.depth_km)
    ):
        return None
    return Solution(
        (*geo.shifted(*place[:2], east_km, north_km), place[2] + down_km), delay_s, residuals_s, weights, errors
    )


def _observed(lags: Sequence[Lag]) -> tuple[np.ndarray, np.ndarray]:
    sigmas_s = [math.hypot(lag.uncertainty_s, _UNMODELLED_CYCLES / lag.frequency_hz) for lag in lags]
    return np.array([lag.delay_s for lag in lags]), np.array(sigmas_s)


def _weights(scaled: np.ndarray) -> np.ndarray:
    """While most residuals are larger than their errors, the errors are taken to be larger too."""
    scale = max(1.48 * float(np.sort(np.abs(scaled))[len(scaled) // 2]), 1.0)
    return 1 / (1 + (scaled / scale) ** 2 / FREEDOM)


def _uncertainty(covariance: np.ndarray, freedom: int) -> Uncertainty:
    squares, axes = np.linalg.eigh(covariance[:2, :2])
    minor_km, major_km = np.sqrt(np.abs(squares) * freedom * ((1 - _CONFIDENCE) ** (-2 / freedom) - 1)).tolist()
    depth_km, time_s = (np.sqrt(np.diag(covariance)[2:]) * stdtrit(freedom, (1 + _CONFIDENCE) / 2)).tolist()
    strike_deg = math.degrees(math.atan2(*axes[:, 1])) % 180
    figures = (round(each, 4) for each in (major_km, minor_km, strike_deg, depth_km, time_s))
    return Uncertainty(tuple(float(f"{value:.6g}") for value in covariance.ravel()), *figures, _CONFIDENCE)
