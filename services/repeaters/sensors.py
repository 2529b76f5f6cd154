"""Which channel stands for each station, and which stations are its neighbours."""

import math
from collections.abc import Iterable

from orbline import geo
from orbline.channels import antelope_name, codes, station_of
from orbline.patterns import matches
from orbline.stations import Stations

from .settings import RepeaterSettings

_INSTRUMENTS = "HLPN"
"""High and low gain, geophones and accelerometers, in the order of preference."""
_BANDS = "HECDFGBSM"
_NEAR_KM = 50.0
"""The waves of one event reach stations further apart too late for a coincidence."""


class Sensors:
    def __init__(self, channels: Iterable[str], stations: Stations, settings: RepeaterSettings, time_ns: int) -> None:
        """A station that the station file lacks is used too, and is near to all."""
        best: dict[str, str] = {}
        for channel in sorted(channels, key=lambda each: (not stations.is_vertical(each), _rank(each), each)):
            if _is_seismic(channel) and matches(settings.channels, antelope_name(channel)):
                best.setdefault(station_of(channel), channel)
        self.channels = sorted(best.values())
        self._sites = {channel: stations.place(channel, time_ns) for channel in self.channels}
        self._around: dict[str, list[tuple[float, str]]] = {}

    def around(self, channel: str) -> list[str]:
        """All, the nearest first."""
        return [other for _, other in self._by_distance(channel)]

    def near(self, channel: str) -> set[str]:
        return {other for km, other in self._by_distance(channel) if km <= _NEAR_KM}

    def nearest(self, latitude: float, longitude: float) -> list[str]:
        """Those with a place, the nearest first."""
        sites = ((channel, site) for channel, site in self._sites.items() if site)
        distances = ((geo.distance_km(latitude, longitude, s.latitude, s.longitude), c) for c, s in sites)
        return [channel for _, channel in sorted(distances)]

    def _by_distance(self, channel: str) -> list[tuple[float, str]]:
        if channel not in self._around:
            self._around[channel] = sorted((self._km(channel, other), other) for other in self.channels)
        return self._around[channel]

    def _km(self, channel: str, other: str) -> float:
        a, b = self._sites[channel], self._sites[other]
        if channel == other:
            return -math.inf
        return geo.distance_km(a.latitude, a.longitude, b.latitude, b.longitude) if a and b else _NEAR_KM


def _is_seismic(channel: str) -> bool:
    code = codes(channel).channel
    return len(code) != 3 or (code[0] in _BANDS and code[1] in _INSTRUMENTS)


def _rank(channel: str) -> tuple[int, int]:
    code = codes(channel).channel
    return (_INSTRUMENTS.find(code[1]), _BANDS.find(code[0])) if len(code) == 3 else (0, 0)
