"""Simulated picks for a network of any size, at a fixed density of stations, earthquakes and noise."""

import math
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.compare import CatalogueEvent
from orbline.network import Network
from orbline.packets import Detection
from orbline.rays import first_arrival
from orbline.simulate.scenario import MODEL, START_NS
from orbline.stations import Epoch, Stations
from orbline.times import to_ns

CENTRE = (40.0, 15.0)
KM2_PER_STATION = 150.0
EVENTS_PER_STATION_HOUR = 1.5
NOISE_PICKS_PER_STATION_HOUR = 60.0
HEARD_KM = (25.0, 45.0)
PICKED_SHARE = 0.8
PICK_ERROR_S = {"P": 0.05, "S": 0.10}


class Simulated(NamedTuple):
    network: Network
    picks: list[Detection]
    """In time order."""
    truth: list[CatalogueEvent]


def simulated_picks(stations: int, hours: float, seed: int = 0) -> Simulated:
    rng, seconds = np.random.default_rng(seed), 3600 * hours
    half_km = math.sqrt(stations * KM2_PER_STATION) / 2
    places = rng.uniform(-half_km, half_km, (stations, 2))
    epochs = [Epoch(f"SY.S{n:04}..", *geo.shifted(*CENTRE, *place), 0.0) for n, place in enumerate(places)]
    picks, truth = [], []
    for origin_s in np.sort(rng.uniform(0, seconds, round(EVENTS_PER_STATION_HOUR * stations * hours))):
        place, depth_km = rng.uniform(-half_km, half_km, 2), rng.uniform(2, 18)
        epicentre = geo.shifted(*CENTRE, *place)
        truth.append(CatalogueEvent(START_NS + to_ns(origin_s), *epicentre, depth_km))
        for number in np.flatnonzero(np.hypot(*(places - place).T) <= rng.uniform(*HEARD_KM)):
            epoch = epochs[number]
            distance_km = geo.distance_km(*epicentre, epoch.latitude, epoch.longitude)
            for phase, error_s in PICK_ERROR_S.items():
                if rng.uniform() < PICKED_SHARE:
                    travel_s = first_arrival(MODEL, phase, distance_km, depth_km) + rng.normal(0, error_s)
                    picks.append(_pick(epoch, phase, origin_s + travel_s))
    for epoch in epochs:
        for time_s in rng.uniform(0, seconds, rng.poisson(NOISE_PICKS_PER_STATION_HOUR * hours)):
            picks.append(_pick(epoch, "PS"[rng.integers(2)], time_s))
    return Simulated(Network(Stations(epochs), MODEL), sorted(picks, key=lambda pick: pick.time_ns), truth)


def _pick(epoch: Epoch, phase: str, time_s: float) -> Detection:
    time_ns = START_NS + to_ns(time_s)
    return Detection(epoch.channel, time_ns, time_ns, phase, phase="P" if phase == "P" else "S")
