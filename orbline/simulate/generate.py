"""A seeded scenario: the Anza network and a sequence on the San Jacinto fault zone, at any size."""

import math
from dataclasses import replace

import numpy as np

from orbline import geo
from orbline.errors import OrblineError
from orbline.simulate.instruments import Kind
from orbline.simulate.scenario import START_NS, Earthquake, PlaneWave, Scenario, Station
from orbline.times import to_ns

CREDIT = (
    "Station positions are those of the ANZA Regional Network (AZ), run by the University of California San Diego. "
    "The instruments and all signals are simulated."
)
# Ordered so that the first few already surround the fault.
_ANZA = (
    Station("BZN", 33.4915, -116.6670, 1.301),
    Station("PFO", 33.6117, -116.4594, 1.259),
    Station("KNW", 33.7141, -116.7119, 1.507),
    Station("LVA2", 33.3516, -116.5615, 1.435),
    Station("RDM", 33.6300, -116.8478, 1.365),
    Station("TRO", 33.5234, -116.4257, 2.628, "short-period"),
    Station("SND", 33.5519, -116.6129, 1.358),
    Station("SETM", 33.5097, -116.5615, 1.216, "borehole", 0.15),
    Station("CRY", 33.5654, -116.7373, 1.128),
    Station("HSSP", 33.5847, -116.6641, 1.388, "accelerometer"),
    Station("BSAP", 33.2602, -116.3223, 0.160),
    Station("RRSP", 33.6515, -116.7394, 1.610, "short-period"),
    Station("FRD", 33.4947, -116.6022, 1.164),
    Station("TMSP", 33.6192, -116.6809, 2.077, "short-period"),
    Station("WMC", 33.5736, -116.6747, 1.271),
    Station("SMER", 33.4577, -117.1708, 0.356),
    Station("HWB", 33.0262, -116.9596, 0.478),
    Station("MONP2", 32.8920, -116.4223, 1.875),
)
_FAULT_CENTRE = (33.55, -116.60)
_STRIKE_DEG = 305.0
_SMALLEST_ML, _LARGEST_ML = 0.5, 4.0
_QUIET_START_S, _QUIET_END_S = 45.0, 30.0
_LEAST_SPACING_S = 8.0


def anza_stations() -> tuple[Station, ...]:
    return _ANZA


def random_scenario(
    stations: int = len(_ANZA),
    minutes: float = 20.0,
    events: int | None = None,
    seed: int = 0,
    teleseisms: int = 0,
    centre: tuple[float, float] | None = None,
    vertical_only: bool = False,
    responses: bool = True,
) -> Scenario:
    """`events` defaults to five in four minutes. `centre` moves the whole layout elsewhere."""
    if not 1 <= stations <= 9999:
        raise OrblineError(f"the number of stations must be between 1 and 9999, not {stations}")
    if not 0.5 <= minutes <= 1e6:
        raise OrblineError(f"the length must be between 0.5 and 1000000 minutes, not {minutes:g}")
    events = round(1.25 * minutes) if events is None else events
    if min(events, teleseisms, seed) < 0:
        raise OrblineError("the seed and the numbers of events and teleseisms cannot be negative")
    if centre and not (abs(centre[0]) <= 90 and -180 <= centre[1] <= 360):
        raise OrblineError(f"the centre {centre[0]:g},{centre[1]:g} is not a latitude and a longitude, in that order")
    # Separate generators, so that more stations or teleseisms leave the other draws as they were.
    for_stations, for_events, for_waves = np.random.default_rng(seed).spawn(3)
    seconds = 60 * minutes
    radius_km = 7 * math.sqrt(stations)
    waves = [
        PlaneWave(
            time_ns,
            round(for_waves.uniform(0, 360), 1),
            round(for_waves.uniform(0.04, 0.08), 4),
            round(for_waves.uniform(2, 6), 2) * 1e-6,
        )
        for time_ns in _times_ns(teleseisms, seconds, 120.0, for_waves)
    ]
    return Scenario(
        _stations(stations, centre, radius_km, for_stations),
        _events(events, seconds, centre or _FAULT_CENTRE, max(22.0, 0.7 * radius_km), for_events),
        seconds,
        waves,
        seed=seed,
        vertical_only=vertical_only,
        responses=responses,
        credit="" if centre else CREDIT,
    )


def _stations(
    count: int, centre: tuple[float, float] | None, radius_km: float, rng: np.random.Generator
) -> list[Station]:
    stations = list(_ANZA[:count])
    if centre:
        for number, station in enumerate(stations):
            latitude, longitude = _place(centre, *geo.offset_km(*_FAULT_CENTRE, station.latitude, station.longitude))
            stations[number] = replace(station, code=f"S{number + 1:03d}", latitude=latitude, longitude=longitude)
    for number in range(len(stations) + 1, count + 1):
        angle, distance_km = rng.uniform(0, 2 * math.pi), radius_km * math.sqrt(rng.uniform())
        position = _place(centre or _FAULT_CENTRE, distance_km * math.sin(angle), distance_km * math.cos(angle))
        kind: Kind = "broadband" if number % 5 else "short-period"
        stations.append(Station(f"S{number:03d}", *position, round(rng.uniform(0.1, 1.8), 3), kind))
    return stations


def _events(
    count: int, seconds: float, centre: tuple[float, float], half_length_km: float, rng: np.random.Generator
) -> list[Earthquake]:
    # Gutenberg-Richter with b = 1. So few events would seldom include a large one, so one is made a main shock.
    share = rng.uniform(size=count) * (1 - 10 ** (_SMALLEST_ML - _LARGEST_ML))
    magnitudes = _SMALLEST_ML - np.log10(1 - share)
    if count >= 10:
        magnitudes[count // 3] = rng.uniform(_LARGEST_ML - 0.5, _LARGEST_ML)
    sine, cosine = math.sin(math.radians(_STRIKE_DEG)), math.cos(math.radians(_STRIKE_DEG))
    events = []
    for time_ns, magnitude in zip(_times_ns(count, seconds, _LEAST_SPACING_S, rng), magnitudes.tolist(), strict=True):
        along_km, across_km = rng.uniform(-half_length_km, half_length_km), rng.normal(0, 2.0)
        position = _place(centre, along_km * sine + across_km * cosine, along_km * cosine - across_km * sine)
        depth_km = round(rng.triangular(3, 13, 18), 2)
        events.append(Earthquake(time_ns, *position, depth_km, round(magnitude, 2), rng.normal(_STRIKE_DEG, 12)))
    return events


def _times_ns(count: int, seconds: float, spacing_s: float, rng: np.random.Generator) -> list[int]:
    """Random times, `spacing_s` apart or more where there is room, clear of the two ends."""
    first_s = min(_QUIET_START_S, 0.4 * seconds)
    span_s = seconds - first_s - min(_QUIET_END_S, 0.4 * seconds)
    spacing_s = min(spacing_s, span_s / max(count, 1) / 2)
    offsets_s = np.sort(rng.uniform(0, span_s - spacing_s * count, count)) + spacing_s * np.arange(count)
    return [START_NS + to_ns(round(first_s + offset_s, 3)) for offset_s in offsets_s.tolist()]


def _place(centre: tuple[float, float], east_km: float, north_km: float) -> tuple[float, float]:
    """Rounded as the files give it, so that they hold the exact truth."""
    latitude, longitude = geo.shifted(*centre, east_km, north_km)
    return round(latitude, 4), round(longitude, 4)
