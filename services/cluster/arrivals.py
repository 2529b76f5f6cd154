"""Decides at which stations each event is cut, on which sensors, and when its phases arrive there."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

from orbline import geo
from orbline.channels import antelope_name, codes, sensor_of, station_of
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.patterns import matches
from orbline.predict import Predictor
from orbline.stations import Stations
from orbline.times import NS, to_ns

from .settings import Cutting

NO_DATA = "no data at that time"
UNLISTED = "the station file lacks the station"
UNWANTED = "no channel fits `channels`"
OUT_OF_REACH = "the station is too near or too far"

_GROUND_MOTION = re.compile(r"(?:.[HLNP]|.)?[ZNE123RTUVW]")
_BAND_CODES = "HECDFGSBML"
"""In the order in which sensors are preferred."""
_PICKS_NS = range(-60 * NS, 7200 * NS)
"""After the origin time. A pick outside belongs to another event."""
_LEAST_PICKS = 3
"""From this many, their median delay corrects the station's predicted times."""


class Visit(NamedTuple):
    """One event at one station."""

    station: str
    """As the station file names it."""
    sensors: list[list[str]]
    """The channels of each, the preferred first."""
    times: dict[str, int]
    """By phase: the pick if there is one, and else the prediction."""
    picked: frozenset[str]


def with_listed_names(event: KnownEvent, stations: Stations) -> KnownEvent:
    """Its picks under the station file's names, which may lack the network."""
    picks = {(_listed(name, stations) or name, phase): ns for (name, phase), ns in event.picks.items()}
    return event._replace(picks=picks)


def plan_visits(
    events: Sequence[KnownEvent],
    channels_at: Callable[[int], Iterable[str]],
    network: Network,
    cutting: Cutting,
    left_out: Counter[str],
) -> list[list[Visit]]:
    """For each event. `channels_at` gives those that may have data after an origin time."""
    plans = [list(_visits(event, channels_at(event.time_ns), network, cutting, left_out)) for event in events]
    with_seismometer = {visit.station for plan in plans for visit in plan if not _accelerometer(visit.sensors[0])}
    delays_ns = defaultdict(list)
    for event, plan in zip(events, plans, strict=True):
        for visit in plan:
            for phase in visit.picked & visit.times.keys():
                delays_ns[visit.station, phase].append(event.picks[visit.station, phase] - visit.times[phase])
    usual_ns = {key: round(median(each)) for key, each in delays_ns.items() if len(each) >= _LEAST_PICKS}
    for event, plan in zip(events, plans, strict=True):
        for visit in plan:
            for phase in visit.times:
                visit.times[phase] += usual_ns.get((visit.station, phase), 0)
            visit.times.update({phase: event.picks[visit.station, phase] for phase in visit.picked})
            # Acceleration does not look like velocity, so a station keeps to one of them.
            if visit.station in with_seismometer:
                visit.sensors[:] = [sensor for sensor in visit.sensors if not _accelerometer(sensor)]
    return plans


def _visits(
    event: KnownEvent, channels: Iterable[str], network: Network, cutting: Cutting, left_out: Counter[str]
) -> Iterator[Visit]:
    """With the model's times."""
    stations: dict[str, list[str]] = defaultdict(list)
    for channel in sorted(channels):
        stations[station_of(channel)].append(channel)
    left_out[NO_DATA] += not stations
    reached = []
    for station, names in stations.items():
        names = [name for name in names if _is_wanted(name, cutting.channels)]
        if not names:
            left_out[UNWANTED] += 1
        elif not (place := network.stations.place(names[0], event.time_ns)):
            left_out[UNLISTED] += 1
        else:
            distance_km = geo.distance_km(event.latitude, event.longitude, place.latitude, place.longitude)
            if cutting.min_distance_km <= distance_km <= cutting.max_distance_km:
                reached.append((distance_km, station, place.depth_km, names))
            else:
                left_out[OUT_OF_REACH] += 1
    predictor = Predictor(network)
    for distance_km, station, depth_km, names in sorted(reached)[: cutting.max_stations]:
        travel_s = {phase: predictor.travel_s(station, phase, distance_km, event.depth_km, depth_km) for phase in "PS"}
        travel_s |= {"R": distance_km / cutting.rayleigh_speed, "L": distance_km / cutting.love_speed}
        times = {phase: event.time_ns + to_ns(seconds) for phase, seconds in travel_s.items() if seconds is not None}
        listed = _listed(station, network.stations)
        picked = frozenset(
            phase
            for phase in ("" if cutting.arrivals == "predicted" else "PSRL")
            if (listed, phase) in event.picks and event.picks[listed, phase] - event.time_ns in _PICKS_NS
        )
        yield Visit(listed, _sensors(names), times, picked)


def _listed(station: str, stations: Stations) -> str:
    names = stations.candidates(station)
    return names[0] if len(names) == 1 else ""


def _is_wanted(channel: str, pattern: str) -> bool:
    """A pattern that leaves something out may also name channels that are not usually ground motion."""
    if pattern != ".*" and not matches(pattern, antelope_name(channel)):
        return False
    code = codes(channel).channel
    return bool(_GROUND_MOTION.fullmatch(code)) or (bool(code) and code in pattern)


def _sensors(channels: list[str]) -> list[list[str]]:
    sensors = defaultdict(list)
    for channel in channels:
        sensors[sensor_of(channel)].append(channel)

    def rank(sensor: list[str]) -> tuple[bool, int]:
        return _accelerometer(sensor), _BAND_CODES.find(codes(sensor[0]).channel[0]) % (len(_BAND_CODES) + 1)

    return sorted(sensors.values(), key=rank)


def _accelerometer(sensor: list[str]) -> bool:
    return codes(sensor[0]).channel[1:-1] == "N"
