"""A model's P and S times as a table that kernels interpolate.

The table holds time divided by straight-line distance. That is smooth even at the source, where
time itself has a cusp. Its depth and distance axes are fine near zero and widen with a square law.

Time grids of a 3-D model enter as a factor on those times, so that they go on smoothly beyond a grid's edge.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from orbline.jit import uncounted
from orbline.rays import first_arrivals
from orbline.time_grids import MAP_DEGREE, NO_GRIDS, TimeGrids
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
    heads: np.ndarray = NO_GRIDS.heads
    grid_values: np.ndarray = NO_GRIDS.values
    """These two are a TimeGrids."""

    def with_grids(self, grids: TimeGrids) -> "Table":
        return self._replace(heads=grids.heads, grid_values=grids.values)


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


@uncounted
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


@uncounted
def grid_factor(
    table: Table, phase: int, place: Any, source: tuple[float, float, float], distance_km: float, depth_km: float
) -> float:
    """The time grid's time over the 1-D model's, at the grid's point nearest to the source. 1 without a grid.

    `place` is a record of a sensor's x, y, z and receiver_km, and `distance_km` is from there to the source.
    """
    row = _head_row(table.heads, place)
    if row < 0:
        return 1.0
    head = table.heads[row, phase]
    x, y = (0.0, distance_km) if head.shape[0] == 1 else _on_map(head, source)
    i, fi = _cell((x - head.corner_km[0]) / head.step_km[0], max(head.shape[0], 2))
    j, fj = _cell((y - head.corner_km[1]) / head.step_km[1], head.shape[1])
    k, fk = _cell((depth_km - head.corner_km[2]) / head.step_km[2], head.shape[2])
    slowness = 0.0
    for a in range(min(head.shape[0], 2)):
        for b in range(2):
            at = head.start + ((i + a) * head.shape[1] + j + b) * head.shape[2] + k
            share = (fi if a else 1 - fi) * (fj if b else 1 - fj)
            slowness += share * (table.grid_values[at] * (1 - fk) + table.grid_values[at + 1] * fk)
    away_km = math.hypot(head.corner_km[0] + (i + fi) * head.step_km[0], head.corner_km[1] + (j + fj) * head.step_km[1])
    depth_km = head.corner_km[2] + (k + fk) * head.step_km[2]
    # The map's kilometres are not quite the ground's, and the two times are to be of one path.
    ground_km = max(distance_km, 1e-3) * max(away_km, 1e-3) / max(math.hypot(x, y), 1e-3)
    straight_km = math.hypot(max(away_km, 1e-3), depth_km - head.station_km)
    return slowness * straight_km / travel_time(table, head.phase, ground_km, depth_km, head.station_km)[0]


@njit(cache=True)
def _head_row(heads: np.ndarray, place: Any) -> int:
    """Records carry a sensor's position exactly as its epoch gives it, so that serves as its key."""
    low, high = 0, len(heads)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if heads[middle, 0].x < place.x else (low, middle)
    while low < len(heads) and heads[low, 0].x == place.x:
        if heads[low, 0].y == place.y and heads[low, 0].z == place.z and heads[low, 0].receiver_km == place.receiver_km:
            return low
        low += 1
    return -1


@njit(cache=True)
def _on_map(head: Any, source: tuple[float, float, float]) -> tuple[float, float]:
    """The grid's x and y, from its station."""
    dx, dy, dz = source[0] - head.x, source[1] - head.y, source[2] - head.z
    east = dx * head.axes[0, 0] + dy * head.axes[0, 1] + dz * head.axes[0, 2]
    north = dx * head.axes[1, 0] + dy * head.axes[1, 1] + dz * head.axes[1, 2]
    # The polynomials hold only as far as they were fitted, which is beyond the grid.
    beyond = max(abs(east), abs(north), 1.0)
    east, north, x, y = east / beyond, north / beyond, 0.0, 0.0
    for i in range(MAP_DEGREE, -1, -1):
        row_x = row_y = 0.0
        for j in range(MAP_DEGREE, -1, -1):
            row_x, row_y = row_x * north + head.map[0, i, j], row_y * north + head.map[1, i, j]
        x, y = x * east + row_x, y * east + row_y
    return x * beyond, y * beyond


@njit(cache=True)
def apply_grids(
    table: Table,
    phase: int,
    place: Any,
    sources: np.ndarray,
    distances_km: np.ndarray,
    depths_km: np.ndarray,
    times: np.ndarray,
) -> None:
    """Turn what travel_times gave into the time grids' times. `sources` has the vector at each distance."""
    for i in range(len(distances_km)):
        source = (sources[i, 0], sources[i, 1], sources[i, 2])
        for j in range(len(depths_km)):
            times[i, j] *= grid_factor(table, phase, place, source, distances_km[i], depths_km[j])
