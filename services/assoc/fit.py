"""A local grid that fits a set of stations."""

import math

import numpy as np

from orbline import geo
from orbline.errors import OrblineError
from orbline.stations import Stations
from orbline.velocity import LayeredModel

from .settings import GridRules, GridShape

MAX_APERTURE_KM = 3000.0
_COLUMNS_ACROSS = 56
"""Across the area that closest_stations stations cover."""


def fit_grid(stations: Stations, model: LayeredModel) -> tuple[GridShape, float]:
    """The grid, and the cluster_twin that suits its spacing."""
    points = sorted({(epoch.latitude, epoch.longitude) for epoch in stations.epochs})
    middle = geo.centre(points)
    offsets = np.array([geo.offset_km(*middle, *point) for point in points])
    aperture = max(float(np.ptp(offsets, axis=0).max()), 1.0)
    if aperture > MAX_APERTURE_KM:
        far = points[int(np.argmax(np.hypot(*offsets.T)))]
        name = next(epoch.station for epoch in stations.epochs if (epoch.latitude, epoch.longitude) == far)
        raise OrblineError(
            f"the stations span {aperture:.0f} km, and a grid covers {MAX_APERTURE_KM:.0f} km at most; "
            f"check the position of {name}, or leave the distant stations out"
        )
    share = min(1.0, GridRules().closest_stations / len(points))
    neighbourhood = aperture * math.sqrt(share)
    margin = max(0.3 * neighbourhood, min(10.0, 2 * aperture))
    low, high = offsets.min(axis=0) - margin, offsets.max(axis=0) + margin
    spacing = max(math.sqrt(np.prod(high - low) * share) / _COLUMNS_ACROSS, min(2.5, aperture / 15), 0.25)
    nx, ny = (int(count) + 2 for count in (high - low) / spacing)

    # From the ground down, in steps that widen as travel times become less sensitive to depth.
    depths = [round(-float(np.median([epoch.elevation_km for epoch in stations.epochs])), 1)]
    while depths[-1] < min(max(neighbourhood, 20.0), 300.0):
        depths.append(round(depths[-1] + max(1.2 * min(spacing, 5.0), 0.3 * (depths[-1] - depths[0])), 1))

    (xmin, ymin), (xmax, ymax) = (np.round(corner / geo.KM_PER_DEGREE, 4).tolist() for corner in (low, high))
    latitude, longitude = (round(degrees, 4) for degrees in middle)
    shape = GridShape("edp", latitude, longitude, nx, ny, xmin, xmax, ymin, ymax, depths=tuple(depths))
    return shape, fit_cluster_twin(spacing, max(depths[0], 0) + neighbourhood / 15, model)


def fit_cluster_twin(spacing_km: float, typical_depth_km: float, model: LayeredModel) -> float:
    return round(0.4 + 2.0 * spacing_km / float(np.interp(typical_depth_km, model.tops_km, model.vp)), 1)
