"""Gives each sensor its NonLinLoc grids, packed into the two arrays that traveltime.py's kernels read."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.channels import codes
from orbline.errors import OrblineError
from orbline.grid_files import ANY_STATION, GridFile
from orbline.pf.remarks import some
from orbline.stations import Epoch, Stations

log = logging.getLogger(__name__)

MAX_VALUES = 250_000_000
"""Four bytes each. Larger sets of grids are thinned."""
MAP_DEGREE = 4
_MISPLACED_KM = 0.5
HEAD = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "z", "receiver_km")),  # the sensor; heads are sorted by these
        ("phase", "i8"),  # of the grid, which may stand in for the other phase
        ("start", "i8"),  # in the values
        ("shape", "i8", 3),
        ("corner_km", "f8", 3),  # the first node: x and y from the station, and depth
        ("step_km", "f8", 3),
        ("station_km", "f8"),  # the depth that the grid was made for
        ("axes", "f8", (2, 3)),  # east and north at the sensor, over the grid's reach
        ("map", "f8", (2, MAP_DEGREE + 1, MAP_DEGREE + 1)),  # x and y as polynomials in those two
    ]
)


class TimeGrids(NamedTuple):
    heads: np.ndarray
    """By sensor and phase."""
    values: np.ndarray
    """Time over straight-line distance, grid after grid."""


NO_GRIDS = TimeGrids(np.zeros((0, 2), HEAD), np.zeros(0, np.float32))


class Matches(NamedTuple):
    sensors: dict[tuple[float, float, float], tuple[Epoch, dict[str, GridFile]]]
    """By position and depth: an epoch there, and its grids by phase."""
    remarks: list[str]


def match(grids: Sequence[GridFile], stations: Stations) -> Matches:
    by_label = defaultdict(list)
    for grid in grids:
        by_label[grid.label.upper().replace(".", "_").removesuffix("_--").rstrip("_")].append(grid)
    sensors: dict[tuple[float, float, float], tuple[Epoch, dict[str, GridFile]]] = {}
    misplaced = set()
    for epoch in stations.epochs:
        own = sensors.setdefault(_place(epoch), (epoch, {}))[1]
        for grid in (grid for label in _labels(epoch, list(by_label)) for grid in by_label.get(label, ())):
            if grid.phase not in own and _stands_there(grid, epoch):
                own[grid.phase] = grid
            elif grid.phase not in own and grid.label != ANY_STATION:
                misplaced.add(epoch.station)
    sensors = {place: found for place, found in sensors.items() if found[1]}
    if not sensors:
        cause = (
            "its position in the header differs" if misplaced else f"compare {grids[0].label} with {stations.names[0]}"
        )
        raise OrblineError(f"no station fits any of the time grids in {grids[0].header.parent}: {cause}")
    phases: dict[str, set[str]] = defaultdict(set)
    for epoch in stations.epochs:
        phases[epoch.station].update(sensors.get(_place(epoch), (epoch, {}))[1])
    remarks = [
        f"{remark}: {some([name.lstrip('.') for name in names])}"
        for remark, names in (
            (f"grids made for a place over {_MISPLACED_KM} km from the sensor are not used", misplaced),
            ("stations without a grid take the 1-D model's times", [n for n, has in phases.items() if not has]),
            ("S times are scaled from the P grid", [n for n, has in phases.items() if has == {"P"}]),
            ("P times are scaled from the S grid", [n for n, has in phases.items() if has == {"S"}]),
        )
        if names
    ]
    return Matches(sensors, remarks)


def pack(grids: Sequence[GridFile], stations: Stations) -> TimeGrids:
    if not grids:
        return NO_GRIDS
    sensors, remarks = match(grids, stations)
    for remark in remarks:
        log.warning("%s", remark)
    used = list(dict.fromkeys(grid for _, own in sensors.values() for grid in own.values()))
    stride = 1
    while sum(math.prod(_thinned(grid, stride)) for grid in used) > MAX_VALUES:
        stride += 1
    if stride > 1:
        log.warning("the time grids have over %d nodes, so one in %d is used along each axis", MAX_VALUES, stride)
    ends = np.cumsum([math.prod(_thinned(grid, stride)) for grid in used]).tolist()
    values, starts = np.empty(ends[-1], np.float32), dict(zip(used, [0, *ends], strict=False))
    for grid, end in zip(used, ends, strict=True):
        values[starts[grid] : end] = _filled(grid.slowness(stride)).ravel()

    heads = np.zeros((len(sensors), 2), HEAD)
    for pair, (place, (epoch, own)) in zip(heads, sorted(sensors.items(), key=lambda each: each[0]), strict=True):
        for head, phase in zip(pair, "PS", strict=True):
            grid = own.get(phase) or next(iter(own.values()))
            head["x"], head["y"], head["z"], head["receiver_km"] = *geo.to_vector(*place[:2]), place[2]
            head["phase"], head["start"], head["shape"] = "PS".index(grid.phase), starts[grid], _thinned(grid, stride)
            head["corner_km"] = np.subtract(grid.origin_km, (*grid.station_km[:2], 0.0))
            head["step_km"], head["station_km"] = np.multiply(grid.step_km, stride), grid.station_km[2]
            if grid.projection:
                head["axes"], head["map"] = _fit_map(grid, epoch)
    return TimeGrids(heads[np.argsort(heads["x"][:, 0], kind="stable")], values)


def _place(epoch: Epoch) -> tuple[float, float, float]:
    return epoch.latitude, epoch.longitude, epoch.depth_km


def _labels(epoch: Epoch, known: list[str]) -> list[str]:
    """What its grids may be called, the best first."""
    network, station, location, _ = (code.upper() for code in codes(epoch.channel))
    named = [label for label in known if label.split("_")[1:2] == [station] and network in ("", label.split("_")[0])]
    return [f"{network}_{station}_{location}", f"{network}_{station}", station, *named, ANY_STATION]


def _stands_there(grid: GridFile, epoch: Epoch) -> bool:
    if grid.projection is None:
        return True
    at = grid.projection.to_km(np.array(epoch.latitude), np.array(epoch.longitude))
    # Releases of NonLinLoc differ by a thousandth in the length of a degree.
    slack_km = _MISPLACED_KM + 0.001 * math.hypot(*grid.station_km[:2])
    return math.dist(map(float, at), grid.station_km[:2]) <= slack_km


def _thinned(grid: GridFile, stride: int) -> list[int]:
    return [len(range(0, count, stride)) for count in grid.shape]


def _filled(values: np.ndarray) -> np.ndarray:
    """A node without a time, as in the air, takes the value below it, or else the one above, or else the mean."""
    if np.isnan(values).any():
        levels = values.shape[2]
        for level, source in (
            *((k, k + 1) for k in range(levels - 2, -1, -1)),
            *((k, k - 1) for k in range(1, levels)),
        ):
            np.copyto(values[:, :, level], values[:, :, source], where=np.isnan(values[:, :, level]))
        values[np.isnan(values)] = np.nanmean(values)
    return values


def _fit_map(grid: GridFile, epoch: Epoch) -> tuple[np.ndarray, np.ndarray]:
    """The projection as polynomials, so that kernels need neither trigonometry nor to know which it is."""
    assert grid.projection
    low = np.subtract(grid.origin_km, grid.station_km)[:2]
    reach_km = 1.05 * float(np.abs([low, low + np.multiply(grid.step_km, grid.shape)[:2]]).max(axis=0) @ [1, 1])
    here, steps = (epoch.latitude, epoch.longitude), np.linspace(-reach_km, reach_km, 9).tolist()
    points = np.array([geo.shifted(*here, east, north) for east in steps for north in steps])
    axes = np.array(geo.east_north(*here)) / reach_km
    offsets = np.array([geo.to_vector(*point) for point in points.tolist()]) - geo.to_vector(*here)
    eastings, northings = axes @ offsets.T
    design = np.polynomial.polynomial.polyvander2d(eastings, northings, [MAP_DEGREE] * 2)
    terms = np.linalg.lstsq(design, np.transpose(grid.projection.to_km(*points.T)), rcond=None)[0]
    terms[0] = 0.0  # The grid's station is put exactly at the sensor.
    return axes, terms.T.reshape(2, MAP_DEGREE + 1, MAP_DEGREE + 1)
