"""When an earthquake's waves reach a station, for tools that look at known events."""

from orbline import geo
from orbline.channels import station_of
from orbline.network import Network
from orbline.times import to_ns

DEFAULT_DEPTH_KM = 8.0
"""For an event whose depth is not known."""
REACH_KM = 1200.0
_DEPTHS_KM = (-10.0, 800.0)


class Predictor:
    """Traces the rays that the travel-time tables are made of, one at a time, so that there is no table to wait for."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def arrival_ns(
        self,
        time_ns: int,
        latitude: float,
        longitude: float,
        depth_km: float | None,
        station_or_channel: str,
        phase: str,
    ) -> int | None:
        """The first "P" or "S" at a NET.STA or a channel, with the station's correction.

        None for a station that is not listed at that time, and beyond the model's reach.
        """
        channel = station_or_channel if station_or_channel.count(".") == 3 else f"{station_or_channel}.."
        if (site := self._network.stations.place(channel, time_ns)) is None:
            return None
        distance_km = geo.distance_km(latitude, longitude, site.latitude, site.longitude)
        travel_s = self.travel_s(station_of(channel), phase, distance_km, depth_km, site.depth_km)
        return None if travel_s is None else time_ns + to_ns(travel_s)

    def travel_s(
        self, station: str, phase: str, distance_km: float, depth_km: float | None, receiver_km: float
    ) -> float | None:
        """The same for a station of which only the distance is known."""
        depth_km = DEFAULT_DEPTH_KM if depth_km is None else depth_km
        if not (distance_km <= REACH_KM and _DEPTHS_KM[0] <= depth_km <= _DEPTHS_KM[1]):
            return None
        from orbline.rays import first_arrival  # It brings Numba.

        correction_s: float = getattr(self._network.correction(station), phase)
        return first_arrival(self._network.model, phase, distance_km, depth_km, receiver_km) + correction_s
