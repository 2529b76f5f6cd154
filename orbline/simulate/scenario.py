"""What is simulated: stations, earthquakes and distant plane waves, with their true arrival times."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from orbline import geo
from orbline.errors import OrblineError
from orbline.simulate.instruments import INSTRUMENTS, Instrument, Kind
from orbline.times import NS
from orbline.velocity import LayeredModel

START_NS = 1_704_067_200 * NS
"""2024-01-01T00:00:00Z."""
MODEL = LayeredModel((0.0, 5.5, 16.0, 32.0), (5.5, 6.3, 6.7, 7.8), (3.18, 3.64, 3.87, 4.51), "simulated")
"""The layers of Hadley and Kanamori (1977) for southern California, with vp/vs 1.73."""


@dataclass(frozen=True)
class Station:
    code: str
    latitude: float
    longitude: float
    elevation_km: float = 0.0
    kind: Kind = "broadband"
    burial_km: float = 0.0
    noise: float = 1.0
    """Multiplies the ground noise, on top of the seeded difference between sites."""
    network: str = "SY"
    """SY is the FDSN's code for synthetic data."""

    @property
    def name(self) -> str:
        return f"{self.network}.{self.code}"

    @property
    def instrument(self) -> Instrument:
        return INSTRUMENTS[self.kind]

    @property
    def depth_km(self) -> float:
        """Of the sensor, below sea level."""
        return self.burial_km - self.elevation_km


@dataclass(frozen=True)
class Earthquake:
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float
    """ML."""
    strike_deg: float = 305.0
    """Of a vertical right-lateral fault; it sets the polarity of P."""


@dataclass(frozen=True)
class PlaneWave:
    """The P wave of a distant earthquake."""

    time_ns: int
    """When it passes the centre of the network at sea level."""
    back_azimuth_deg: float
    slowness_s_km: float = 0.06
    peak_m_s: float = 4e-6


class TrueArrival(NamedTuple):
    station: str
    phase: str
    time_ns: int
    event_id: str


class Component(NamedTuple):
    channel: str
    azimuth_deg: float
    dip_deg: float


@dataclass(frozen=True)
class Scenario:
    stations: Sequence[Station]
    events: Sequence[Earthquake] = ()
    seconds: float = 120.0
    teleseisms: Sequence[PlaneWave] = ()
    start_ns: int = START_NS
    model: LayeredModel = MODEL
    seed: int = 0
    rate_hz: float = 100.0
    vertical_only: bool = False
    responses: bool = True
    credit: str = ""
    """Where the station positions come from, if they are real."""

    def __post_init__(self) -> None:
        if not self.stations or len({station.name for station in self.stations}) < len(self.stations):
            raise OrblineError("a simulated network needs at least one station, and a different code for each")
        if not (self.seconds >= 1 and self.rate_hz >= 20 and self.seed >= 0):
            raise OrblineError("a simulation needs at least 1 s at 20 Hz, and a seed that is not negative")

    @cached_property
    def centre(self) -> tuple[float, float]:
        return geo.centre((station.latitude, station.longitude) for station in self.stations)

    @cached_property
    def catalogue(self) -> dict[str, Earthquake]:
        """The earthquakes in time order, by event id."""
        ordered = sorted(self.events, key=lambda event: event.time_ns)
        return {f"simulated-{number:03d}": event for number, event in enumerate(ordered, 1)}

    def components(self, station: Station) -> list[Component]:
        """The vertical comes first. A borehole's horizontals point wherever the sonde came to rest."""
        prefix = f"{station.name}..{station.instrument.code}"
        horizontals = (("1", 37.0), ("2", 127.0)) if station.kind == "borehole" else (("N", 0.0), ("E", 90.0))
        return [Component(prefix + "Z", 0.0, -90.0)] + [
            Component(prefix + letter, azimuth_deg, 0.0)
            for letter, azimuth_deg in horizontals
            if not self.vertical_only
        ]

    def arrival_ns(self, event: Earthquake, station: Station, phase: str) -> int:
        from orbline.rays import first_arrival

        distance_km = geo.distance_km(event.latitude, event.longitude, station.latitude, station.longitude)
        return event.time_ns + round(
            NS * first_arrival(self.model, phase, distance_km, event.depth_km, station.depth_km)
        )

    def plane_arrival_ns(self, wave: PlaneWave, station: Station) -> int:
        east_km, north_km = geo.offset_km(*self.centre, station.latitude, station.longitude)
        towards = math.radians(wave.back_azimuth_deg)
        nearer_km = east_km * math.sin(towards) + north_km * math.cos(towards)
        upward_s_km = math.sqrt(max(self.model.vp[0] ** -2 - wave.slowness_s_km**2, 0.0))
        return wave.time_ns - round(NS * (nearer_km * wave.slowness_s_km + station.depth_km * upward_s_km))

    def arrivals(self) -> Iterator[TrueArrival]:
        """Every earthquake's P and S at every station, whether or not it rises above the noise."""
        for event_id, event in self.catalogue.items():
            for station in self.stations:
                for phase in "PS":
                    yield TrueArrival(station.name, phase, self.arrival_ns(event, station, phase), event_id)
