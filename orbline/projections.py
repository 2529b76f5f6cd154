"""NonLinLoc's maps from latitude and longitude to a grid's kilometres.

The formulas are the standard ones of Snyder, Map Projections: A Working Manual (1987).
"""

import math
from dataclasses import dataclass

import numpy as np

from orbline.errors import OrblineError
from orbline.geo import KM_PER_DEGREE

_ELLIPSOIDS = {
    **dict.fromkeys(("WGS-84", "GRS-80", "NAD-83"), (6378.137, 1 / 298.257)),
    **dict.fromkeys(("International", "Hayford-1909"), (6378.388, 1 / 297.0)),
    **dict.fromkeys(("Clarke-1866", "NAD-27"), (6378.2064, 1 / 294.98)),
    "WGS-72": (6378.135, 1 / 298.26),
    "Australian": (6378.160, 1 / 298.25),
    "Krasovsky": (6378.245, 1 / 298.3),
    "Clarke-1880": (6378.2491, 1 / 293.46),
    "Airy": (6377.5634, 1 / 299.32),
    "Bessel": (6377.3972, 1 / 299.15),
    "Hayford-1830": (6377.2763, 1 / 300.8),
    "Sphere": (6371.0088, 0.0),
}
"""Equatorial radius in km, and flattening."""
KINDS = ("SIMPLE", "SDC", "LAMBERT", "TRANS_MERC", "AZIMUTHAL_EQUIDIST")
_Plane = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Projection:
    kind: str
    latitude: float
    longitude: float
    rotation_deg: float = 0.0
    radius_km: float = 6378.137
    flattening: float = 1 / 298.257
    parallels: tuple[float, float] = (0.0, 0.0)
    false_easting_km: float = 0.0
    scale: float = 1.0

    @classmethod
    def parse(cls, where: str, words: list[str]) -> "Projection":
        """From the words that follow TRANSFORM in a grid's header."""
        kind, given = words[0], dict(zip(words[1::2], words[2::2], strict=False))
        if kind not in KINDS:
            raise OrblineError(f"{where}: TRANSFORM {kind} is not read; make the grids with one of {', '.join(KINDS)}")
        ellipsoid = given.get("RefEllipsoid", "WGS-72" if kind == "SDC" else "WGS-84")
        if ellipsoid not in _ELLIPSOIDS:
            raise OrblineError(f"{where}: the ellipsoid {ellipsoid} is not one of {', '.join(_ELLIPSOIDS)}")

        def number(key: str, most: float, default: str = "") -> float:
            try:
                if abs(value := float(given.get(key, default))) <= most:
                    return value
            except ValueError:
                pass
            raise OrblineError(f"{where}: TRANSFORM {kind} needs {key}, followed by a number within {most:g}")

        first, second = (number(key, 89.9) if kind == "LAMBERT" else 0.0 for key in ("FirstStdParal", "SecondStdParal"))
        if kind == "LAMBERT" and abs(first + second) < 1e-6:
            raise OrblineError(f"{where}: parallels that mirror each other about the equator make no cone")
        return cls(
            kind,
            number("LatOrig", 90),
            number("LongOrig", 360),
            number("RotCW", 360, "0"),
            *_ELLIPSOIDS[ellipsoid],
            (first, second),
            number("FalseEasting", 1e8, "500000") / 1000 if number("UseFalseEasting", 1, "0") else 0.0,
            number("ScaleFactor", 2, "1"),
        )

    def to_km(self, latitude: np.ndarray, longitude: np.ndarray) -> _Plane:
        maps = self._simple, self._short_distance, self._lambert, self._transverse_mercator, self._equidistant
        x, y = maps[KINDS.index(self.kind)](
            np.radians(latitude), np.radians((longitude - self.longitude + 180) % 360 - 180)
        )
        cos, sin = math.cos(math.radians(self.rotation_deg)), math.sin(math.radians(self.rotation_deg))
        return x * cos + y * sin, y * cos - x * sin

    @property
    def _e2(self) -> float:
        return self.flattening * (2 - self.flattening)

    def _simple(self, lat: np.ndarray, lon: np.ndarray) -> _Plane:
        return KM_PER_DEGREE * np.degrees(lon) * np.cos(lat), KM_PER_DEGREE * (np.degrees(lat) - self.latitude)

    def _short_distance(self, lat: np.ndarray, lon: np.ndarray) -> _Plane:
        """A degree has the length that it has at the origin, in geocentric latitude."""
        origin = math.radians(self.latitude)
        here, next_degree = np.arctan((1 - self._e2) * np.tan([origin, origin + math.radians(1)]))
        radius_km = self.radius_km * (1 - self.flattening * math.sin(here) ** 2)
        middle = np.arctan((1 - self._e2) * np.tan((lat + origin) / 2))
        return radius_km * lon * np.cos(middle), radius_km * (next_degree - here) * np.degrees(lat - origin)

    def _lambert(self, lat: np.ndarray, lon: np.ndarray) -> _Plane:
        e = math.sqrt(self._e2)

        def isometric(at: np.ndarray) -> np.ndarray:
            return np.arcsinh(np.tan(at)) - e * np.arctanh(e * np.sin(at))

        parallels = np.radians(self.parallels)
        radii, levels = np.cos(parallels) / np.sqrt(1 - self._e2 * np.sin(parallels) ** 2), isometric(parallels)
        tangent = abs(levels[1] - levels[0]) < 1e-9
        cone = math.sin(parallels[0]) if tangent else math.log(radii[0] / radii[1]) / (levels[1] - levels[0])
        out, origin = (
            self.radius_km * radii[0] / cone * np.exp(cone * (levels[0] - isometric(at)))
            for at in (lat, np.radians(self.latitude))
        )
        return out * np.sin(cone * lon), origin - out * np.cos(cone * lon)

    def _transverse_mercator(self, lat: np.ndarray, lon: np.ndarray) -> _Plane:
        e2, second = self._e2, self._e2 / (1 - self._e2)

        def meridian(at: np.ndarray) -> np.ndarray:
            return (
                (1 - e2 / 4 - 3 * e2**2 / 64 - 5 * e2**3 / 256) * at
                - (3 * e2 / 8 + 3 * e2**2 / 32 + 45 * e2**3 / 1024) * np.sin(2 * at)
                + (15 * e2**2 / 256 + 45 * e2**3 / 1024) * np.sin(4 * at)
            )

        normal = 1 / np.sqrt(1 - e2 * np.sin(lat) ** 2)
        t, c, a = np.tan(lat) ** 2, second * np.cos(lat) ** 2, lon * np.cos(lat)
        x = normal * (a + (1 - t + c) * a**3 / 6 + (5 - 18 * t + t**2 + 72 * c - 58 * second) * a**5 / 120)
        bend = a**2 / 2 + (5 - t + 9 * c + 4 * c**2) * a**4 / 24 + (61 - 58 * t + t**2) * a**6 / 720
        y = meridian(lat) - meridian(np.radians(self.latitude)) + normal * np.tan(lat) * bend
        return self.scale * self.radius_km * x + self.false_easting_km, self.scale * self.radius_km * y

    def _equidistant(self, lat: np.ndarray, lon: np.ndarray) -> _Plane:
        """NonLinLoc takes a sphere of the equator's radius here."""
        sin, cos = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        angle = np.arccos(np.clip(sin * np.sin(lat) + cos * np.cos(lat) * np.cos(lon), -1, 1))
        stretch = self.radius_km / np.sinc(angle / np.pi)
        return stretch * np.cos(lat) * np.sin(lon), stretch * (cos * np.sin(lat) - sin * np.cos(lat) * np.cos(lon))
