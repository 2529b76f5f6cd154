"""A simulated network: seeded waveforms, station metadata and the true catalogue."""

from orbline.simulate.generate import anza_stations, random_scenario
from orbline.simulate.output import inventory, stream, write
from orbline.simulate.scenario import Earthquake, PlaneWave, Scenario, Station, TrueArrival

__all__ = [
    "Earthquake",
    "PlaneWave",
    "Scenario",
    "Station",
    "TrueArrival",
    "anza_stations",
    "inventory",
    "random_scenario",
    "stream",
    "write",
]
