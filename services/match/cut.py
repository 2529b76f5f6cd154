"""Cuts a template from the records of one event."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.channels import antelope_name, sensor_of, station_of
from orbline.clipping import clipped_between
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.noise import noise_level, noise_window
from orbline.packets import Waveform
from orbline.patterns import matches
from orbline.predict import DEFAULT_DEPTH_KM, Predictor
from orbline.processing import process
from orbline.segment import Fetch
from orbline.templates import MOST_TRACES, Template, Trace
from orbline.times import NS, iso, to_ns

from .settings import Cutting

SOURCE = "event "
"""How the source of a template that was cut here begins."""
NO_STATIONS = "no listed station within reach"
NO_DATA = "no data at that time"
GAPS = "gaps in the data"
CLIPPED = "clipped traces"
NO_NOISE = "no data before the first arrival to measure the noise"
OVERLAID = "another event arrives within its traces"
WEAK = "too few traces above the noise"

NEIGHBOUR_NS = 90 * NS
"""Events this close in time may reach into each other's traces."""
_COMPONENTS = tuple("ZNE123UVWABCRT")
_SPARE_STATIONS = 20
"""Tried beyond max_stations, in place of those that give nothing."""
_ARRIVALS_NS = range(-60 * NS, 600 * NS)
"""After the origin time. A pick outside belongs to another event."""
_SLOWNESS = {"P": 1.0, "S": 1.73}
_NEIGHBOURS = 3
_DWARFED = 1.0
"""An event this much smaller adds too little to matter."""
_ITSELF_NS = NS
"""An event this close is the same one."""
_LEAST_SHARE = 2 / 3
"""Of the traces that have data, what is enough where min_traces would ask for more."""

Times = dict[str, int]
"""By phase."""


class _Site(NamedTuple):
    sensors: list[list[str]]
    times: Times
    picked: Times
    foreign_ns: Sequence[int] = ()
    """When other events' waves arrive."""


def name_of(time_ns: int) -> str:
    """Such as 20190704t173349_120. It sorts by time, and has only characters that EQcorrscan allows."""
    return iso(time_ns).translate(str.maketrans("T.", "t_", "-:Z"))


def cut_template(
    event: KnownEvent,
    network: Network,
    channels: Sequence[str],
    fetch: Fetch,
    cutting: Cutting,
    name: str = "",
    others: Sequence[KnownEvent] = (),
) -> Template | str:
    """Or the reason why there is none: what was wrong with most of the traces that were lost.

    Traces that hold an arrival of one of the `others` are left out. They would match every event like that one,
    and list it a second time, some seconds off.
    """
    if not (sites := _sites(event, network, channels, cutting)):
        return NO_STATIONS
    outcomes: list[list[Trace | str]] = []
    for site in sites:
        site = site._replace(foreign_ns=_foreign_ns(event, others, network, site.sensors[0][0]))
        outcomes.append(_cut_station(site, event.time_ns, network, fetch, cutting))
        if sum(bool(_usable(outcome)) for outcome in outcomes) == cutting.max_stations:
            break
    traces = [trace for outcome in outcomes for trace in _usable(outcome)]
    possible = sum(sorted(map(len, outcomes))[-cutting.max_stations :])
    if not traces or len(traces) < min(cutting.min_traces, _LEAST_SHARE * possible):
        faults = Counter(each for outcome in outcomes for each in outcome if isinstance(each, str))
        return faults.most_common(1)[0][0] if faults else NO_DATA
    return Template(
        name or name_of(event.time_ns),
        event.time_ns,
        event.latitude,
        event.longitude,
        DEFAULT_DEPTH_KM if event.depth_km is None else event.depth_km,
        cutting.processing,
        tuple(traces[:MOST_TRACES]),
        event.magnitude,
        event.magtype,
        SOURCE + event.event_id,
    )


def wanted_until_ns(event: KnownEvent, network: Network, channels: Sequence[str], cutting: Cutting) -> int:
    """The time up to which the data must have come before the event can be cut."""
    ends = (_end_ns(site, cutting) for site in _sites(event, network, channels, cutting))
    return max(ends, default=event.time_ns) + cutting.processing.reach_ns


def _foreign_ns(event: KnownEvent, others: Sequence[KnownEvent], network: Network, channel: str) -> list[int]:
    smallest = -math.inf if event.magnitude is None else event.magnitude - _DWARFED
    times = (
        other.picks.get((station_of(channel), phase)) or Predictor(network).arrival_ns(*other[1:5], channel, phase)
        for other in others
        if abs(other.time_ns - event.time_ns) > _ITSELF_NS and (other.magnitude is None or other.magnitude > smallest)
        for phase in "PS"
    )
    return [time_ns for time_ns in times if time_ns is not None]


def _sites(event: KnownEvent, network: Network, channels: Sequence[str], cutting: Cutting) -> list[_Site]:
    """The stations to try, nearest first: the nearest of all, and the nearest that have picks."""
    sensors: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for channel in sorted(set(channels)):
        if channel.endswith(_COMPONENTS) and matches(cutting.channels, antelope_name(channel)):
            sensors[station_of(channel)][sensor_of(channel)].append(channel)
    distances_km = {
        station: geo.distance_km(event.latitude, event.longitude, place.latitude, place.longitude)
        for station in sensors
        if (place := network.stations.place(f"{station}..", event.time_ns))
    }
    nearest, most = sorted(distances_km, key=distances_km.__getitem__), cutting.max_stations + _SPARE_STATIONS
    picks = {station: _picks_at(station, event, network) for station in nearest}
    tried = {*nearest[:most], *[station for station in nearest if picks[station]][:most]}
    predictor, origin = Predictor(network), (event.time_ns, event.latitude, event.longitude, event.depth_km)
    model = {
        station: {phase: ns for phase in "PS" if (ns := predictor.arrival_ns(*origin, station, phase)) is not None}
        for station in nearest
        if station in tried
    }
    sites = []
    for station, predicted in _corrected(model, picks, distances_km):
        times = {phase: ns for phase, ns in (predicted | picks[station]).items() if ns - event.time_ns in _ARRIVALS_NS}
        if times.keys() & set(cutting.phases):
            sites.append(_Site(list(sensors[station].values()), times, picks[station]))
    return sites


def _picks_at(station: str, event: KnownEvent, network: Network) -> Times:
    """The station file may name it without its network."""
    return {
        phase: time_ns
        for name in (*network.stations.candidates(station), station)
        for phase in "PS"
        if (time_ns := event.picks.get((name, phase))) is not None and time_ns - event.time_ns in _ARRIVALS_NS
    }


def _corrected(
    model: Mapping[str, Times], picks: Mapping[str, Times], distances_km: Mapping[str, float]
) -> Iterator[tuple[str, Times]]:
    """The model's times, with the delay of the station's own pick, or else of those at the most similar distances."""
    delays_ns = {
        station: median((picks[station][phase] - times[phase]) / _SLOWNESS[phase] for phase in both)
        for station, times in model.items()
        if (both := times.keys() & picks[station].keys())
    }
    for station, times in model.items():
        similar = sorted(delays_ns, key=lambda other: abs(distances_km[other] - distances_km[station]))[:_NEIGHBOURS]
        delay_ns = delays_ns.get(station, median([delays_ns[other] for other in similar] or [0]))
        yield station, {phase: ns + round(delay_ns * _SLOWNESS[phase]) for phase, ns in times.items()}


def _end_ns(site: _Site, cutting: Cutting) -> int:
    last_ns = max(time_ns for phase, time_ns in site.times.items() if phase in cutting.phases)
    return last_ns + to_ns(cutting.length - cutting.prepick + 1 / cutting.samprate)


def _cut_station(site: _Site, origin_ns: int, network: Network, fetch: Fetch, cutting: Cutting) -> list[Trace | str]:
    """From its best sensor, each trace or its fault."""
    processing, earliest_ns = cutting.processing, min(site.times.values())
    noise_first, noise_end = noise_window(processing, earliest_ns if "P" in site.times else min(origin_ns, earliest_ns))
    first = min(noise_first, processing.index(earliest_ns - to_ns(cutting.prepick)))
    end = max(noise_end, processing.index(_end_ns(site, cutting)) + 1)
    span = processing.time_ns(first) - processing.reach_ns, processing.time_ns(end) + processing.reach_ns
    packets = by_channel(fetch([channel for sensor in site.sensors for channel in sensor], *span))

    def cut(channel: str, samples: np.ndarray, phase: str) -> Trace | str:
        at, count = processing.index(site.times[phase] - to_ns(cutting.prepick)), processing.count(cutting.length)
        window, start_ns = samples[at - first :][:count], processing.time_ns(at)
        if not np.ptp(window) > 0:
            return GAPS
        if clipped_between(packets[channel], start_ns, processing.time_ns(at + count)):
            return CLIPPED
        # An arrival up to a trace's length before it still fills it with coda.
        if any(abs(each - start_ns) < to_ns(cutting.length) for each in site.foreign_ns):
            return OVERLAID
        noise = noise_level(samples[noise_first - first : noise_end - first])
        data = window.astype("<f4").tobytes()
        trace = Trace(channel, phase, site.times[phase], start_ns, data, noise, phase not in site.picked)
        return trace if (trace.snr or 0) >= cutting.min_snr else WEAK if noise else NO_NOISE

    outcomes = []
    for sensor in site.sensors:
        records = {name: process(packets[name], processing, first, end) for name in sensor if name in packets}
        live = [name for name, samples in records.items() if not np.isnan(samples).all()]
        outcomes.append([cut(name, records[name], phase) for name, phase in _wanted(live, site, network, cutting)])
    return max(outcomes, key=_merit)


def _wanted(sensor: list[str], site: _Site, network: Network, cutting: Cutting) -> list[tuple[str, str]]:
    """Which phases are cut on which components."""
    verticals = [name for name in sensor if network.stations.is_vertical(name)] or [n for n in sensor if n[-1] == "3"]
    carriers = {"P": verticals, "S": [name for name in sensor if name not in verticals]}
    phases = [phase for phase in cutting.phases if phase in site.times]
    # A lone vertical carries S too, unless that would mostly repeat its P trace.
    if not carriers["S"] and (len(phases) == 1 or site.times["S"] - site.times["P"] >= to_ns(cutting.length / 2)):
        carriers["S"] = verticals
    return [(name, phase) for phase in phases for name in (sensor if cutting.all_components else carriers[phase])]


def by_channel(packets: Sequence[Waveform]) -> defaultdict[str, list[Waveform]]:
    grouped = defaultdict(list)
    for packet in packets:
        grouped[packet.channel].append(packet)
    return grouped


def _usable(outcome: list[Trace | str]) -> list[Trace]:
    return [each for each in outcome if isinstance(each, Trace)]


def _merit(outcome: list[Trace | str]) -> tuple[int, bool, float, int]:
    """An accelerometer may show this event as clearly as a seismometer, but will miss the small ones like it."""
    traces = _usable(outcome)
    sensitive = any(trace.channel[-2:-1] != "N" for trace in traces)
    return len(traces), sensitive, sum(math.log(trace.snr or 1) for trace in traces), len(outcome)
