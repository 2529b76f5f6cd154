"""First-arrival times in flat layers: the direct ray, or a head wave along any deeper layer."""

import math

import numpy as np
from numba import njit

from orbline.velocity import LayeredModel


def first_arrival(
    model: LayeredModel, phase: str, distance_km: float, source_depth_km: float, receiver_depth_km: float = 0.0
) -> float:
    """Seconds. Depths are below sea level, so a station on a hill has a negative one."""
    return float(first_arrivals(model, phase, np.array([distance_km]), [source_depth_km], [receiver_depth_km]).item())


def first_arrivals(
    model: LayeredModel,
    phase: str,
    distances_km: np.ndarray,
    source_depths_km: np.ndarray | list[float],
    receiver_depths_km: np.ndarray | list[float],
) -> np.ndarray:
    """Seconds, indexed by receiver depth, source depth and distance. Distances must ascend."""
    tops, speeds = model.flat(phase)
    times = np.empty((len(receiver_depths_km), len(source_depths_km), len(distances_km)))
    distances = np.asarray(distances_km, float)
    for i, receiver in enumerate(receiver_depths_km):
        for j, source in enumerate(source_depths_km):
            upper, lower = sorted((model.flat_depth(float(source)), model.flat_depth(float(receiver))))
            _trace(tops, speeds, upper, lower, distances, times[i, j])
    return times


@njit(cache=True)
def _thickness(tops: np.ndarray, layer: int, upper: float, lower: float) -> float:
    """How much of the layer lies between two depths."""
    top = tops[layer] if layer else -np.inf
    bottom = tops[layer + 1] if layer + 1 < len(tops) else np.inf
    return max(0.0, min(bottom, lower) - max(top, upper))


@njit(cache=True)
def _trace(
    tops: np.ndarray, speeds: np.ndarray, upper: float, lower: float, distances: np.ndarray, times: np.ndarray
) -> None:
    lower = max(lower, upper + 1e-4)
    legs = np.zeros(len(tops))
    fastest, deepest = 0.0, 0
    for layer in range(len(tops)):
        legs[layer] = _thickness(tops, layer, upper, lower)
        if legs[layer] > 0:
            fastest, deepest = max(fastest, speeds[layer]), layer

    # Newton's method on the ray's slope in the fastest layer. Reach is concave in that slope, so
    # starting from the last, shorter distance it converges from below.
    slope = 0.0
    for i in range(len(distances)):
        for _ in range(60):
            reach = growth = 0.0
            for layer in range(deepest + 1):
                if legs[layer] > 0:
                    ratio = speeds[layer] / fastest
                    root = math.sqrt(1 + (1 - ratio * ratio) * slope * slope)
                    reach += legs[layer] * ratio * slope / root
                    growth += legs[layer] * ratio / root**3
            if distances[i] - reach < 1e-4:
                break
            slope += (distances[i] - reach) / growth
        slowness = slope / math.sqrt(1 + slope * slope) / fastest
        times[i] = slowness * distances[i]
        for layer in range(deepest + 1):
            times[i] += legs[layer] * math.sqrt(max(0.0, speeds[layer] ** -2 - slowness**2))

    for refractor in range(deepest + 1, len(tops)):
        if speeds[refractor] <= fastest:
            continue
        fastest = speeds[refractor]
        delay = critical = 0.0
        for layer in range(refractor):
            path = legs[layer] + 2 * _thickness(tops, layer, lower, np.inf)
            if path > 0:
                vertical = math.sqrt(speeds[layer] ** -2 - fastest**-2)
                delay += path * vertical
                critical += path / fastest / vertical
        for i in range(len(distances)):
            if distances[i] >= critical:
                times[i] = min(times[i], delay + distances[i] / fastest)
