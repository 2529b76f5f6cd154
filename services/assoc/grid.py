"""Travel times from the nodes of a local grid, built once and cached under a hash of all they depend on.

A site keeps times only for its patch: the rectangle of nodes at which it is among the closest
stations. Memory and search time per pick therefore do not grow with the network.
"""

import hashlib
import io
import logging
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.errors import OrblineError
from orbline.locator import Limits
from orbline.network import accepted_model
from orbline.rundir import write_atomically
from orbline.time_grids import NO_GRIDS
from orbline.traveltime import Table, apply_grids, build_table, travel_times

from .settings import GridRules, GridShape
from .sites import Sites

log = logging.getLogger(__name__)
FAR_S = 1e5
"""The time at a node of the patch where the site is not among the closest."""
MAX_TIMES = 500_000_000
_FORMAT = 1
_SPARE = 1.3


class Patches(NamedTuple):
    times: np.ndarray
    """Each site's block, indexed by phase, row, column and depth, one after another."""
    boxes: np.ndarray
    """By site: start in `times`, first row, rows, first column, columns."""
    longest: np.ndarray
    """Greatest time, by site and phase."""
    columns: np.ndarray
    """Latitude and longitude, by row and column."""
    depths: np.ndarray


def cached(folder: Path | None, name: str, identity: object, build: Callable[[], dict]) -> dict[str, np.ndarray]:
    """The arrays that `build` gives, from the cache if they were built from an equal `identity`."""
    if folder is None:
        return build()
    stem = "grid-" + hashlib.sha256(name.encode()).hexdigest()[:8]
    path = folder / f"{stem}-{hashlib.sha256(repr((_FORMAT, identity)).encode()).hexdigest()[:24]}.npz"
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        log.info("building the travel times of grid %s", name)
    arrays, content = build(), io.BytesIO()
    np.savez(content, **arrays)
    for outdated in folder.glob(f"{stem}-*.npz"):
        outdated.unlink(missing_ok=True)
    write_atomically(path, content.getvalue())
    return arrays


class LocalGrid:
    def __init__(self, name: str, shape: GridShape, rules: GridRules, sites: Sites) -> None:
        network, limits = sites.network, rules.relocate_params
        self.name, self.shape, self.rules = name, shape, rules
        self.model = accepted_model(shape.model, network.folder) if shape.model else network.locating_model
        self._time_grids = NO_GRIDS if shape.model else network.time_grids
        self.x_km = np.linspace(shape.xmin, shape.xmax, shape.nx) * geo.KM_PER_DEGREE
        self.y_km = np.linspace(shape.ymin, shape.ymax, shape.ny) * geo.KM_PER_DEGREE
        floor = shape.depths[-1] if limits.depth_floor is None else limits.depth_floor
        ceiling = min(shape.depths[0], floor) if limits.depth_ceiling is None else limits.depth_ceiling
        self.limits = Limits(ceiling, max(floor, ceiling), float(np.hypot(np.ptp(self.x_km), np.ptp(self.y_km))))
        self.spacing_km = float(max(self.x_km[1] - self.x_km[0], self.y_km[1] - self.y_km[0]))

        receivers = sorted({epoch.depth_km for epoch in network.stations.epochs})
        self.identity: tuple = (
            shape,
            self.limits,
            rules.closest_stations,
            self.model,
            sites.records().tobytes(),
            receivers,
        )
        self.identity += () if shape.model else network.grids
        arrays = cached(network.cache, name, self.identity, lambda: self._build(sites, np.array(receivers)))
        table = Table(arrays["slowness"], float(arrays["top_km"]), float(arrays["receiver_top_km"]))
        self.table = table.with_grids(self._time_grids)
        self.patches = Patches(*(arrays[field] for field in Patches._fields))
        self.longest_s = float(arrays["longest_s"])
        """The S time across the grid to the farthest station."""

    def beyond_km(self, latitude: float, longitude: float) -> float:
        """How far outside the grid's sides a point is; negative inside."""
        east, north = geo.offset_km(self.shape.latr, self.shape.lonr, latitude, longitude)
        shape, strike = self.shape, math.radians(self.shape.strike)
        x = (east * math.sin(strike) + north * math.cos(strike)) / geo.KM_PER_DEGREE
        y = (north * math.sin(strike) - east * math.cos(strike)) / geo.KM_PER_DEGREE
        return max(shape.xmin - x, x - shape.xmax, shape.ymin - y, y - shape.ymax) * geo.KM_PER_DEGREE

    def _build(self, sites: Sites, receivers_km: np.ndarray) -> dict:
        shape, depths = self.shape, np.array(self.shape.depths)
        columns = np.array([[shape.position(x, y) for x in self.x_km] for y in self.y_km])
        nodes = np.array([[geo.to_vector(*column) for column in row] for row in columns])
        # A dense array counts as one here, and some stations will be down, so that patches err on the wide side.
        spread = sites.vectors[np.unique(np.floor(sites.vectors / (2 * self.spacing_km)), axis=0, return_index=True)[1]]
        wanted = round(_SPARE * self.rules.closest_stations)
        cutoff = np.full(nodes.shape[:2], np.inf)
        if wanted < len(spread):
            cutoff[:] = [np.partition(distances_km(row[:, None], spread), wanted - 1)[:, wanted - 1] for row in nodes]
        reach_km = distances_km(nodes[:: shape.ny - 1, :: shape.nx - 1, None], sites.vectors).max()
        top, bottom = min(depths[0], self.limits.ceiling_km), max(depths[-1], self.limits.floor_km)
        table = build_table(self.model, receivers_km, top, bottom, reach_km + self.limits.reach_km)
        table = table.with_grids(self._time_grids)

        boxes, longest, blocks, size = np.zeros((len(sites), 5), np.int64), np.zeros((len(sites), 2)), [], 0
        for number, site in enumerate(sites.records()):
            distances = distances_km(nodes, sites.vectors[number])
            close = distances <= cutoff + 1e-6
            if not close.any():
                continue
            rows, across = (np.flatnonzero(close.any(axis=axis)) for axis in (1, 0))
            box = np.s_[rows[0] : rows[-1] + 1, across[0] : across[-1] + 1]
            boxes[number] = size, rows[0], rows[-1] - rows[0] + 1, across[0], across[-1] - across[0] + 1
            for phase in range(2):
                times = travel_times(table, phase, distances[box].ravel(), depths, site["receiver_km"])
                if len(table.heads):
                    apply_grids(table, phase, site, nodes[box].reshape(-1, 3), distances[box].ravel(), depths, times)
                times += site["correction"][phase]
                longest[number, phase] = times[close[box].ravel()].max()
                times[~close[box].ravel()] = FAR_S
                blocks.append(times.ravel())
                size += times.size
            if size > MAX_TIMES:
                raise OrblineError(f"grid {self.name} needs over 2 GB; give it fewer nodes or fewer closest_stations")
        patches = Patches(np.concatenate(blocks), boxes, longest, columns, depths)
        longest_s = travel_times(table, 1, np.array([reach_km]), depths, 0.0).max()
        layered = {name: getattr(table, name) for name in ("slowness", "top_km", "receiver_top_km")}
        return layered | patches._asdict() | {"longest_s": longest_s}


def distances_km(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    half_chord = np.linalg.norm(a - b, axis=-1) / (2 * geo.EARTH_RADIUS_KM)
    return 2 * geo.EARTH_RADIUS_KM * np.arcsin(np.minimum(half_chord, 1.0))
