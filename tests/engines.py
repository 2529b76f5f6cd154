"""The engines chained in one process, on simulated waveforms or on picks made from travel times."""

import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from orbline import geo, settings, simulate
from orbline.inventory import read_stations
from orbline.network import Network
from orbline.packets import Coverage, Detection, Magnitude, Origin, Progress, Waveform
from orbline.services.assoc.engine import Associator
from orbline.services.assoc.fit import fit_grid
from orbline.services.assoc.offline import keep_latest
from orbline.services.assoc.settings import AssocSettings, GridShape
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.services.magnitude import settings as magnitude_settings
from orbline.services.magnitude.engine import Magnitudes
from orbline.simulate.scenario import MODEL, START_NS
from orbline.stations import Epoch, Stations
from orbline.times import NS, to_ns

CENTRE = (33.5, -116.6)


def ring_of_stations(count=12, radius_km=30.0, centre=CENTRE, **options):
    """Spread evenly over a disc, as a sunflower's seeds are."""
    return [
        simulate.Station(
            f"S{i:02}", *geo.destination(*centre, 137.5 * i, radius_km * ((i + 0.5) / count) ** 0.5), **options
        )
        for i in range(count)
    ]


def quake(seconds, east_km=3.0, north_km=-2.0, depth_km=8.0, magnitude=2.0, centre=CENTRE):
    return simulate.Earthquake(START_NS + to_ns(seconds), *geo.shifted(*centre, east_km, north_km), depth_km, magnitude)


def error_km(origin, event):
    return geo.distance_km(origin.latitude, origin.longitude, event.latitude, event.longitude)


def network_of(stations, **options):
    epochs = [
        Epoch(
            f"{station.name}..HH{letter}", station.latitude, station.longitude, station.elevation_km, station.burial_km
        )
        for station in stations
        for letter in "ZNE"
    ]
    return Network(Stations(epochs), MODEL, **options)


def pick(station, phase, time_ns, **options):
    channel = f"{station.name}..HH{'Z' if phase == 'P' else 'N'}"
    return Detection(channel, time_ns, time_ns + NS // 4, "l" + phase.lower(), **options)


def picks_of(stations, events, phases="PS", scatter_s=0.03, seed=0):
    random, scenario = np.random.default_rng(seed), simulate.Scenario(stations)
    return [
        pick(station, phase, scenario.arrival_ns(event, station, phase) + to_ns(random.normal(0, scatter_s)))
        for event in events
        for station in stations
        for phase in phases
    ]


def noise_picks(stations, seconds, per_s, seed=0):
    random = np.random.default_rng(seed)
    return [
        pick(station, phase, START_NS + to_ns(time))
        for station in stations
        for phase in "PS"
        for time in random.uniform(0, seconds, random.poisson(per_s * seconds))
    ]


def coverage(stations, seconds=-600, working=True):
    time_ns = START_NS + to_ns(seconds)
    return [
        Coverage(f"{station.name}..HH{letter}", time_ns, time_ns, label, working)
        for station in stations
        for letter, label in (("Z", "lp"), ("N", "ls"))
    ]


def with_progress(packets, step_s=1.0, replay=True):
    """In the order of a detector's output, with a Progress at each step in which there is any, and at the end."""
    slots, step_ns = defaultdict(list), to_ns(step_s)
    for packet in packets:
        slots[packet.known_ns // step_ns].append(packet)
    for second in range(min(slots), max(slots) + round(30 / step_s)):
        slots[second].append(Progress("", "picks", (second + 1) * step_ns, replay))
    last_ns = max(packet.known_ns for packet in packets)
    return [packet for slot in sorted(slots) for packet in slots[slot]] + [
        Progress("", "picks", last_ns + 100 * NS, replay, end=True)
    ]


def associator(network, detectors=(), top=None, shape=None, distant=False, **rules):
    """With the shipped settings and a fitted grid, as `orbline init` makes them, and these changes."""
    shipped = settings.load(AssocSettings, "orbassoc")
    fitted, cluster_twin = fit_grid(network.stations, network.model)
    grids = {"local": replace(shipped.grid_params["local"], **{"cluster_twin": cluster_twin} | rules)}
    if distant:
        grids["tele"] = shipped.grid_params["tele"]
    shapes = {"local": shape or fitted, "tele": GridShape("global")}
    return Associator(replace(shipped, grid_params=grids, **top or {}), shapes, network, detectors)


def catalogue(packets):
    events = {}
    keep_latest(events, packets)
    return sorted(events.values(), key=lambda origin: origin.time_ns)


def associate(stations, packets, **options):
    return catalogue(associator(network_of(stations), **options).process(with_progress(coverage(stations) + packets)))


class Recorded:
    """A simulated scenario's waveforms, and what the engines make of them."""

    def __init__(self, scenario, change=None):
        with tempfile.TemporaryDirectory() as folder:
            simulate.inventory(scenario).write(f"{folder}/stations.xml", "STATIONXML")
            self.network = Network(read_stations(Path(folder, "stations.xml")), scenario.model)
        stream = simulate.stream(scenario)
        if change:
            change(stream)
        self.waveforms = [Waveform.of(t.id, t.stats.starttime.ns, t.stats.sampling_rate, t.data) for t in stream]
        self.end_ns = max(waveform.end_ns for waveform in self.waveforms)

    def fetch(self, channels, start_ns, end_ns):
        return [w for w in self.waveforms if w.channel in channels and w.start_ns < end_ns and w.end_ns > start_ns]

    def origins(self, **options):
        """Everything that the associator sends."""
        data = [*self.waveforms, Progress("ingest", "data", self.end_ns, replay=True, end=True)]
        detectors = [Detector(DetectSettings.load(f"orbdetect_{p}"), self.network.stations, p) for p in "PS"]
        picks = [packet for detector in detectors for packet in detector.process(data)]
        return associator(self.network, ("P", "S"), **options).process(picks)

    def magnitude_engine(self, network=None, **changes):
        local, duration = magnitude_settings.load(None)
        return Magnitudes(replace(local, **changes), duration, network or self.network, self.fetch)

    def events(self, origins=None, **changes):
        """Each event's last origin with its last magnitude."""
        origins = origins or self.origins()
        found = self.magnitude_engine(**changes).process(origins)
        last = {(m.event, m.version): m for m in found if isinstance(m, Magnitude)}
        return [(o, last.get((o.event, o.version))) for o in catalogue(origins) if isinstance(o, Origin)]
