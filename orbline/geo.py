"""Distances and directions on the WGS84 ellipsoid.

Everything goes through Earth-centred vectors, so the date line and the poles are no special case.
The functions are plain arithmetic, which lets Numba compile the same code for its kernels.
"""

import math
from collections.abc import Iterable

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
_EQUATOR_KM = 6378.137
_E2 = 6.69437999014e-3

Vector = tuple[float, float, float]


def to_vector(latitude: float, longitude: float) -> Vector:
    """The point at sea level, in km from the Earth's centre."""
    lat, lon = math.radians(latitude), math.radians(longitude)
    normal = _EQUATOR_KM / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    across = normal * math.cos(lat)
    return across * math.cos(lon), across * math.sin(lon), normal * (1 - _E2) * math.sin(lat)


def to_degrees(x: float, y: float, z: float) -> tuple[float, float]:
    """Latitude and longitude of the sea-level point in this direction from the Earth's centre."""
    return math.degrees(math.atan2(z, (1 - _E2) * math.hypot(x, y))), math.degrees(math.atan2(y, x))


def arc_km(chord_km: float) -> float:
    half = chord_km / (2 * EARTH_RADIUS_KM)
    if half < 0.05:
        return chord_km * (1 + half * half / 6)
    return 2 * EARTH_RADIUS_KM * math.asin(min(half, 1.0))


def east_north(latitude: float, longitude: float) -> tuple[Vector, Vector]:
    """Unit vectors along the ground."""
    lat, lon = math.radians(latitude), math.radians(longitude)
    east = (-math.sin(lon), math.cos(lon), 0.0)
    return east, (-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat))


def distance_km(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    return arc_km(math.dist(to_vector(lat1, lon1), to_vector(lat2, lon2)))


def azimuth_deg(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    """From the first point to the second, clockwise from north."""
    return bearing_deg(to_vector(lat1, lon1), to_vector(lat2, lon2))


def bearing_deg(start: Vector, end: Vector) -> float:
    """The azimuth between two points as to_vector gives them."""
    (x, y, z), across = start, max(math.hypot(start[0], start[1]), 1e-12)
    dx, dy, dz, up = end[0] - x, end[1] - y, end[2] - z, z / (1 - _E2)
    north = (dz * across - up * (dx * x + dy * y) / across) / math.hypot(across, up)
    return math.degrees(math.atan2((dy * x - dx * y) / across, north)) % 360


def destination(latitude: float, longitude: float, azimuth_deg: float, distance_km: float) -> tuple[float, float]:
    angle, azimuth = distance_km / EARTH_RADIUS_KM, math.radians(azimuth_deg)
    start = to_vector(latitude, longitude)
    along = EARTH_RADIUS_KM * math.sin(angle)
    x, y, z = (
        here * math.cos(angle) + along * (east * math.sin(azimuth) + north * math.cos(azimuth))
        for here, east, north in zip(start, *east_north(latitude, longitude), strict=True)
    )
    return to_degrees(x, y, z)


def offset_km(lat1: float, lon1: float, lat2: float, lon2: float) -> tuple[float, float]:
    """East and north of the second point on an equal-distance map centred on the first."""
    start, end = to_vector(lat1, lon1), to_vector(lat2, lon2)
    distance, azimuth = arc_km(math.dist(start, end)), math.radians(bearing_deg(start, end))
    return distance * math.sin(azimuth), distance * math.cos(azimuth)


def shifted(latitude: float, longitude: float, east_km: float, north_km: float) -> tuple[float, float]:
    """The inverse of offset_km."""
    return destination(latitude, longitude, math.degrees(math.atan2(east_km, north_km)), math.hypot(east_km, north_km))


def centre(points: Iterable[tuple[float, float]]) -> tuple[float, float]:
    x, y, z = (sum(axis) for axis in zip(*(to_vector(*point) for point in points), strict=True))
    return to_degrees(x, y, z)


def largest_gap_deg(azimuths_deg: Iterable[float]) -> float:
    ordered = sorted(azimuths_deg)
    return max(b - a for a, b in zip(ordered, [*ordered[1:], ordered[0] + 360], strict=True))
