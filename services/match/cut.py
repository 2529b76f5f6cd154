"""Cuts a template out of the waveforms of a known event."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.channels import antelope_name, codes, sensor_of, station_of
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.packets import Waveform
from orbline.predict import DEFAULT_DEPTH_KM, Predictor
from orbline.processing import process
from orbline.segment import Fetch, Segment
from orbline.templates import Template, Trace
from orbline.times import NS, to_datetime, to_ns

from ..magnitude.local import is_clipped
from .settings import Cutting

NO_STATION = "no channel of a listed station is within reach"
NO_DATA = "no waveforms at that time"
_GAPS, _CLIPPED, _NOISY = "have gaps", "are clipped", "are below min_snr"
_NO_NOISE = "have no data before the event to measure the noise in"
_SEISMIC = re.compile(r".?.?|.[^A-Z].|.[HLNPG].")
"""Channel codes of seismometers, accelerometers and geophones, and those that do not follow SEED."""
_TRIED = 3
"""Times max_stations: how many of the nearest stations are tried, besides those with picks."""
_PICKS_NS = (-60 * NS, 900 * NS)
"""From the origin time. A pick outside is of something else."""
_NOISE_S, _NOISE_PERIODS = 5.0, 10
_FULL_SCALE = 0.8 * 2**23
_BETTER = 1.25
"""By this much a sensor must beat a preferred one, so that chance does not give each template other channels."""


class _Site(NamedTuple):
    channels: list[str]
    times_ns: dict[str, int]
    """Of P and S."""
    picked: set[str]


def name_of(time_ns: int) -> str:
    """Such as 20190704_173349_120. EQcorrscan allows it too."""
    return f"{to_datetime(time_ns + 500_000):%Y%m%d_%H%M%S_%f}"[:-3]


def wanted_until_ns(event: KnownEvent, network: Network, channels: Sequence[str], cutting: Cutting) -> int:
    """The data up to then must have come before the event is cut."""
    ends = (_span(site, cutting)[1] for site in _sites(event, network, channels, cutting))
    return max(ends, default=event.time_ns)


def cut_template(
    event: KnownEvent, network: Network, channels: Sequence[str], fetch: Fetch, cutting: Cutting, name: str = ""
) -> Template | str:
    """The template, or why there is none. Stations are fetched one by one, nearest first, until there are enough."""
    if not (sites := _sites(event, network, channels, cutting)):
        return NO_STATION
    traces: list[Trace] = []
    faults: Counter[str] = Counter()
    offered, used = [], 0
    for site in sites:
        results = _cut_site(site, network, fetch, cutting)
        sound = [result for result in results if isinstance(result, Trace)]
        faults.update(result for result in results if isinstance(result, str))
        offered.append(len(results))
        traces += sound
        if (used := used + bool(sound)) == cutting.max_stations:
            break
    if not (possible := sum(sorted(offered)[-cutting.max_stations :])):
        return NO_DATA
    if len(traces) < (cutting.min_traces if possible >= cutting.min_traces else possible // 2 + 1):
        return f"too few usable traces: most of the others {faults.most_common(1)[0][0]}"
    depth_km = DEFAULT_DEPTH_KM if event.depth_km is None else event.depth_km
    try:
        return Template(
            *(name or name_of(event.time_ns), event.time_ns, event.latitude, event.longitude, depth_km),
            *(cutting.processing, tuple(traces), event.magnitude, event.magtype, f"event {event.event_id}".strip()),
        )
    except ValueError as error:
        return str(error)


def _sites(event: KnownEvent, network: Network, channels: Sequence[str], cutting: Cutting) -> list[_Site]:
    """The stations to try, nearest first."""
    stations, predictor, wanted = network.stations, Predictor(network), re.compile(cutting.channels)
    own, distances = defaultdict(list), {}
    for channel in sorted(channels):
        if _SEISMIC.fullmatch(codes(channel).channel) and wanted.fullmatch(antelope_name(channel)):
            own[station_of(channel)].append(channel)
    for station, names in own.items():
        if place := stations.place(names[0], event.time_ns):
            distances[station] = geo.distance_km(event.latitude, event.longitude, place.latitude, place.longitude)
    picks, predicted = {}, {}
    for rank, station in enumerate(sorted(distances, key=distances.__getitem__)):
        picks[station] = _picks(event, [*stations.candidates(station), station])
        if picks[station] or rank < _TRIED * cutting.max_stations:
            origin = event.time_ns, event.latitude, event.longitude, event.depth_km
            arrivals = {phase: predictor.arrival_ns(*origin, own[station][0], phase) for phase in "PS"}
            predicted[station] = {phase: time_ns for phase, time_ns in arrivals.items() if time_ns is not None}
    delays = _usual_delays(picks, predicted)
    sites = (
        _Site(own[station], _corrected(times, picks[station], delays, event.time_ns), set(picks[station]))
        for station, times in predicted.items()
    )
    return [site for site in sites if site.times_ns]


def _picks(event: KnownEvent, aliases: Iterable[str]) -> dict[str, int]:
    found = ((phase, event.picks.get((station, phase))) for station in aliases for phase in "PS")
    return {phase: at for phase, at in found if at is not None and _PICKS_NS[0] < at - event.time_ns < _PICKS_NS[1]}


def _usual_delays(picks: dict[str, dict[str, int]], predicted: dict[str, dict[str, int]]) -> dict[str, int]:
    """By phase, the median of pick less prediction. A phase without picks takes the other's."""
    residuals = defaultdict(list)
    for station, times in predicted.items():
        for phase in times.keys() & picks[station].keys():
            residuals[phase].append(picks[station][phase] - times[phase])
    return {phase: round(median(residuals[phase] or residuals[other] or [0])) for phase, other in ("PS", "SP")}


def _corrected(
    predicted: dict[str, int], picks: dict[str, int], delays: dict[str, int], origin_ns: int
) -> dict[str, int]:
    """Both phases take much the same path, so one is late or early by the same share of its time as the other."""
    times = {phase: time_ns + delays[phase] for phase, time_ns in predicted.items()}
    if len(picks) == 1 and len(times) == 2:
        picked, other = "PS" if "P" in picks else "SP"
        ratio = max(predicted[other] - origin_ns, NS // 10) / max(predicted[picked] - origin_ns, NS // 10)
        times[other] += round((picks[picked] - times[picked]) * ratio)
    return times | picks


def _noise_span(site: _Site, cutting: Cutting) -> tuple[int, int]:
    """It is short, to follow an earlier event's coda, and ends before the filter's precursor or an early arrival."""
    end_ns = min(site.times_ns.values()) - to_ns(1 / cutting.lowcut + (0.2 if "P" in site.picked else 1.0))
    return end_ns - to_ns(max(_NOISE_S, _NOISE_PERIODS / cutting.lowcut)), end_ns


def _span(site: _Site, cutting: Cutting) -> tuple[int, int]:
    """Of the raw data that it takes."""
    starts = [time_ns - to_ns(cutting.prepick) for time_ns in site.times_ns.values()]
    reach_ns = cutting.processing.reach_ns
    return min(_noise_span(site, cutting)[0], *starts) - reach_ns, max(starts) + to_ns(cutting.length) + reach_ns


def _cut_site(site: _Site, network: Network, fetch: Fetch, cutting: Cutting) -> list[Trace | str]:
    """For each window of the station's best sensor, the trace or its fault."""
    sensors: dict[str, dict[str, list[Waveform]]] = defaultdict(lambda: defaultdict(list))
    for packet in fetch(site.channels, *_span(site, cutting)):
        if packet.count and packet.rate_hz >= 2.5 * cutting.lowcut:
            sensors[sensor_of(packet.channel)][packet.channel].append(packet)
    best: list[Trace | str] = []
    for sensor in sorted(sensors, key=lambda sensor: _preference(sensor, sensors[sensor])):
        vertical = {channel: network.stations.is_vertical(channel) for channel in sensors[sensor]}
        results = [
            result
            for channel, packets in sorted(sensors[sensor].items())
            for result in _cut_channel(packets, _phases(site, cutting, vertical, channel), site, cutting)
        ]
        if not best or _worth(results) > _BETTER * _worth(best):
            best = results
    return best


def _preference(sensor: str, packets: dict[str, list[Waveform]]) -> tuple[bool, float, str]:
    """Sensors that see small events come first, and of those the fastest."""
    return sensor.endswith(("N", "L", "G")), -round(max(own[0].rate_hz for own in packets.values())), sensor


def _worth(results: list[Trace | str]) -> float:
    return sum(math.log1p(result.snr or 1) for result in results if isinstance(result, Trace))


def _phases(site: _Site, cutting: Cutting, vertical: dict[str, bool], channel: str) -> list[str]:
    """A lone vertical carries S too, unless its P trace already holds the start of that."""
    times = site.times_ns
    phases = [phase for phase in cutting.phases if phase in times]
    if cutting.all_components:
        return phases
    if not vertical[channel]:
        return [phase for phase in phases if phase == "S"]
    apart = len(phases) < 2 or times["S"] - times["P"] > to_ns(cutting.length) // 2
    return [phase for phase in phases if phase == "P" or (apart and all(vertical.values()))]


def _cut_channel(packets: list[Waveform], phases: list[str], site: _Site, cutting: Cutting) -> list[Trace | str]:
    if not phases:
        return []
    processing, count = cutting.processing, cutting.processing.count(cutting.length)
    first, end = map(processing.index, _span(site, cutting))
    data = process(packets, processing, first, end)
    noise = _noise(data[slice(*(processing.index(time_ns) - first for time_ns in _noise_span(site, cutting)))])
    results: list[Trace | str] = []
    for phase in phases:
        at = processing.index(site.times_ns[phase] - to_ns(cutting.prepick))
        samples, start_ns = data[at - first : at - first + count], processing.time_ns(at)
        if not (np.isfinite(samples).all() and np.ptp(samples) > 0):
            results.append(_GAPS)
        elif _clips(Segment.of(packets, start_ns, processing.time_ns(at + count)).samples):
            results.append(_CLIPPED)
        elif cutting.min_snr and not (noise and samples.std() >= cutting.min_snr * noise):
            results.append(_NOISY if noise else _NO_NOISE)
        else:
            content, predicted = samples.astype("<f4").tobytes(), phase not in site.picked
            results.append(Trace(packets[0].channel, phase, site.times_ns[phase], start_ns, content, noise, predicted))
    return results


def _noise(samples: np.ndarray) -> float | None:
    """The root mean square that the median implies, so that a burst in part of the window does not count."""
    known = samples[np.isfinite(samples)]
    return 1.4826 * float(np.median(np.abs(known))) or None if len(known) > len(samples) // 5 else None


def _clips(counts: np.ndarray) -> bool:
    counts = counts[np.isfinite(counts)]
    return len(counts) > 0 and is_clipped(counts, None, _FULL_SCALE)
