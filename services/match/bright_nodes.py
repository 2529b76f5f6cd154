"""The trial sources of a brightness scan: the nodes of a local grid, less those that the stations cannot tell apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.traveltime import PHASES, apply_grids, travel_times

from ..assoc.grid import LocalGrid, distances_km
from ..assoc.sites import Sites
from .bright_kernels import distinct
from .bright_settings import BrightnessSettings


class Nodes(NamedTuple):
    places: np.ndarray
    """Latitude, longitude and depth in km, by node."""
    rows: np.ndarray
    """The nearest sites, by node, as rows of the envelopes."""
    lags: np.ndarray
    """Steps after the node's first P, by node, nearest site, and P or S."""
    leads_s: np.ndarray
    """The travel time of that first P."""


def choose_nodes(grid: LocalGrid, sites: Sites, recorded: Sequence[int], settings: BrightnessSettings) -> Nodes:
    """Row n of the envelopes is site `recorded[n]`."""
    columns, depths_km = grid.patches.columns.reshape(-1, 2), grid.patches.depths
    vectors, records = sites.vectors[list(recorded)], sites.records()[list(recorded)]
    points = np.array([geo.to_vector(*column) for column in columns])
    nearest = np.array([np.sort(np.argsort(distances_km(at, vectors))[: settings.closest_stations]) for at in points])
    choices, choice_of = np.unique(nearest, axis=0, return_inverse=True)
    used, parts = [PHASES.index(phase) for phase in settings.phases], []
    # Moveouts can be compared only between nodes that sum the same sites.
    for number, rows in enumerate(choices):
        own = np.flatnonzero(choice_of == number)
        times_s = np.empty((len(own) * len(depths_km), len(rows), len(PHASES)), np.float32)
        for place, row in enumerate(rows):
            away_km, site = distances_km(points[own], vectors[row]), records[row]
            for phase, correction_s in enumerate(site["correction"]):
                model_s = travel_times(grid.table, phase, away_km, depths_km, site["receiver_km"])
                if len(grid.table.heads):
                    apply_grids(grid.table, phase, site, points[own], away_km, depths_km, model_s)
                times_s[:, place, phase] = model_s.ravel() + correction_s
        moveouts_s = times_s[:, :, used].reshape(len(times_s), -1)
        kept = distinct(moveouts_s - moveouts_s.mean(axis=1, keepdims=True), settings.moveout_tolerance)
        column, level = np.divmod(kept, len(depths_km))
        leads_s = times_s[kept].min(axis=(1, 2))
        lags = np.rint((times_s[kept] - leads_s[:, None, None]) / settings.step_s).astype(np.int32)
        places = np.column_stack([columns[own[column]], depths_km[level]])
        parts.append((places, np.tile(rows.astype(np.int32), (len(kept), 1)), lags, leads_s))
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))
