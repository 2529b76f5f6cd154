"""A model's P and S times as a table that kernels interpolate.

The table holds time divided by straight-line distance. That is smooth even at the source, where
time itself has a cusp. Its depth and distance axes are fine near zero and widen with a square law.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from orbline.rays import first_arrivals
from orbline.velocity import LayeredModel

P, S = 0, 1
PHASES = ("P", "S")
_SCALE_KM = 5.0
_DEPTH_STEP = 0.025
_DISTANCE_STEP = 0.04
_RECEIVER_STEP_KM = 0.4


class Table(NamedTuple):
    slowness: np.ndarray
    """s/km by phase, receiver depth, source depth and distance."""
    top_km: float
    """The first source depth."""
    receiver_top_km: float


def build_table(
    model: LayeredModel, receiver_depths_km: np.ndarray, top_km: float, bottom_km: float, reach_km: float
) -> Table:
    highest = float(np.min(receiver_depths_km))
    receivers = highest + _RECEIVER_STEP_KM * np.arange(int(np.ptp(receiver_depths_km) / _RECEIVER_STEP_KM) + 2)
    depths, distances = top_km + _axis(bottom_km - top_km, _DEPTH_STEP), _axis(reach_km, _DISTANCE_STEP)
    distances[0] = 1e-3
    straight = np.hypot(distances, (depths - receivers[:, None])[:, :, None])
    slowness = [first_arrivals(model, phase, distances, depths, receivers) / straight for phase in PHASES]
    return Table(np.array(slowness, np.float32), float(top_km), highest)


def _axis(length_km: float, step: float) -> np.ndarray:
    count = int((math.sqrt(1 + length_km / _SCALE_KM) - 1) / step) + 2
    return _SCALE_KM * ((1 + step * np.arange(count)) ** 2 - 1)


@njit(cache=True, inline="always")
def _cell(position: float, count: int) -> tuple[int, float]:
    position = min(max(position, 0.0), count - 1.0)
    index = min(int(position), count - 2)
    return index, position - index


@njit(cache=True)
def travel_time(
    table: Table, phase: int, distance_km: float, depth_km: float, receiver_km: float
) -> tuple[float, float, float]:
    """Seconds, and their change per km of distance and of source depth."""
    values = table.slowness
    depth_root = math.sqrt(1 + max(depth_km - table.top_km, 0.0) / _SCALE_KM)
    distance_root = math.sqrt(1 + distance_km / _SCALE_KM)
    r, fr = _cell((receiver_km - table.receiver_top_km) / _RECEIVER_STEP_KM, values.shape[1])
    z, fz = _cell((depth_root - 1) / _DEPTH_STEP, values.shape[2])
    d, fd = _cell((distance_root - 1) / _DISTANCE_STEP, values.shape[3])
    near_up = values[phase, r, z, d] * (1 - fr) + values[phase, r + 1, z, d] * fr
    far_up = values[phase, r, z, d + 1] * (1 - fr) + values[phase, r + 1, z, d + 1] * fr
    near_down = values[phase, r, z + 1, d] * (1 - fr) + values[phase, r + 1, z + 1, d] * fr
    far_down = values[phase, r, z + 1, d + 1] * (1 - fr) + values[phase, r + 1, z + 1, d + 1] * fr
    up, down = near_up + (far_up - near_up) * fd, near_down + (far_down - near_down) * fd
    slowness = up + (down - up) * fz
    by_distance = (far_up - near_up) * (1 - fz) + (far_down - near_down) * fz
    by_distance /= 2 * _SCALE_KM * _DISTANCE_STEP * distance_root
    by_depth = (down - up) / (2 * _SCALE_KM * _DEPTH_STEP * depth_root)
    below = depth_km - receiver_km
    straight = max(math.sqrt(distance_km * distance_km + below * below), 1e-6)
    return (
        slowness * straight,
        slowness * distance_km / straight + by_distance * straight,
        slowness * below / straight + by_depth * straight,
    )


@njit(cache=True)
def travel_times(
    table: Table, phase: int, distances_km: np.ndarray, depths_km: np.ndarray, receiver_km: float
) -> np.ndarray:
    """Seconds by distance and source depth."""
    times = np.empty((len(distances_km), len(depths_km)), np.float32)
    for i in range(len(distances_km)):
        for j in range(len(depths_km)):
            times[i, j] = travel_time(table, phase, distances_km[i], depths_km[j], receiver_km)[0]
    return times
