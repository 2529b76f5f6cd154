"""How often the 90% error ellipse holds the true epicentre of a simulated earthquake."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import from_picks, orbline, replayed

from orbline import geo, simulate
from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.times import iso, to_ns

PICK_ERROR_S = {"P": 0.05, "S": 0.10}
"""Standard deviations. The locator is not told them."""
S_SHARE = 0.7
FEWEST_STATIONS = 6


class Coverage(NamedTuple):
    events: int
    inside: int


def of_picks(work: Path, events: int = 600, seed: int = 0) -> Coverage:
    """Each event has P at its 6 to 18 nearest stations and S at most of them, with Gaussian errors."""
    scenario, rng = simulate.random_scenario(minutes=events, events=events, seed=seed), np.random.default_rng(seed)
    picks = []
    for name, event in scenario.catalogue.items():
        nearest = sorted(
            scenario.stations, key=lambda s: geo.distance_km(event.latitude, event.longitude, s.latitude, s.longitude)
        )
        for station in nearest[: rng.integers(FEWEST_STATIONS, len(nearest) + 1)]:
            for phase in "PS" if rng.uniform() < S_SHARE else "P":
                time_ns = scenario.arrival_ns(event, station, phase) + to_ns(rng.normal(0, PICK_ERROR_S[phase]))
                picks.append((station.name, phase, iso(time_ns), name))
    model = scenario.model
    places = ((s.name, s.latitude, s.longitude, -1000 * s.depth_km) for s in scenario.stations)
    _write(work / "picks.csv", "station,phase,time,event_id", picks)
    _write(work / "stations.csv", "station,latitude,longitude,elevation_m", places)
    _write(work / "velocity.csv", "depth_km,vp,vs", zip(model.tops_km, model.vp, model.vs, strict=True))
    found = from_picks("locate", work / "picks.csv", work, work / "found.csv")
    return _coverage(found, scenario.catalogue.items())


def of_waveforms(work: Path, events: int = 300, seed: int = 0) -> Coverage:
    """The errors are the detector's own. Events that it misses do not count."""
    data = work / "simulated"
    orbline("simulate", data, "--minutes", events / 4, "--events", events, "--seed", seed)
    found = replayed(work / "run", data)
    matches = compare(read_catalogue(found), read_catalogue(data / "truth.csv")).matches
    return _coverage(found, ((match.found.event_id, match.reference) for match in matches))


def holds(row: dict[str, str], latitude: float, longitude: float) -> bool:
    """Whether the ellipse in a row of a catalogue CSV holds a point."""
    major_km, minor_km = float(row["major_km"] or 0), float(row["minor_km"] or 0)
    if not minor_km:
        return False
    east_km, north_km = geo.offset_km(float(row["latitude"]), float(row["longitude"]), latitude, longitude)
    strike = math.radians(float(row["strike_deg"]))
    along_km = east_km * math.sin(strike) + north_km * math.cos(strike)
    across_km = east_km * math.cos(strike) - north_km * math.sin(strike)
    return math.hypot(along_km / major_km, across_km / minor_km) <= 1


def _coverage(found: Path, truths: Iterable[tuple[str, CatalogueEvent | simulate.Earthquake]]) -> Coverage:
    with found.open(newline="") as file:
        rows = {row["event_id"]: row for row in csv.DictReader(file)}
    held = [holds(rows[name], truth.latitude, truth.longitude) for name, truth in truths if name in rows]
    return Coverage(len(held), sum(held))


def _write(path: Path, heading: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([heading.split(","), *rows])
