"""Station corrections for travel times and ML, learned from a catalogue.

Events are relocated and the stations' median residuals taken, in turn. Starting from no corrections
and pulling each towards zero keeps the answer the same however often it is asked for. A shift that
all events share cannot be told from the corrections, so they sharpen relative places, not absolute ones.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from orbline import locator
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.network import Correction, Network
from orbline.packets import Magnitude, Origin
from orbline.traveltime import PHASES

from .assoc.offline import Locator, picked_stations
from .assoc.origins import observations_for
from .assoc.settings import GridRules

LEAST_PICKS = 8
"""Of an event that is learned from: fewer would fit their own errors."""
MOST_EVENTS = 2000
_ROUNDS = 8


class Calibration(NamedTuple):
    corrections: dict[str, Correction]
    counts: dict[str, tuple[int, int, int]]
    """How many P picks, S picks and magnitudes each station's corrections rest on."""
    events: int
    residual_s: tuple[float, float]
    """The median absolute residual without and with the corrections."""


def calibrate(network: Network, events: Sequence[tuple[Origin, Magnitude | None]], least: int) -> Calibration:
    """A correction needs `least` observations; otherwise it is zero."""
    usable = [
        origin
        for origin, _ in events
        if len(origin.arrivals) >= LEAST_PICKS and not {"distant", "outside_grid", "matched"} & set(origin.flags)
    ]
    if len(usable) < least:
        raise OrblineError(f"only {len(usable)} events have {LEAST_PICKS} picks or more, and {least} are needed")
    usable = usable[-MOST_EVENTS:]
    times, counts, residual_s = _delays(network, usable, least)
    levels = _magnitude_terms([magnitude for _, magnitude in events if magnitude], least)
    names = sorted({station for station, _ in counts} | set(levels))
    return Calibration(
        {n: Correction(times.get((n, "P"), 0.0), times.get((n, "S"), 0.0), levels.get(n, (0.0, 0))[0]) for n in names},
        {n: (counts.get((n, "P"), 0), counts.get((n, "S"), 0), levels.get(n, (0.0, 0))[1]) for n in names},
        len(usable),
        residual_s,
    )


def _delays(network: Network, origins: list[Origin], least: int) -> tuple[dict, dict, tuple[float, float]]:
    phased = [
        [msgspec.structs.replace(a.pick, phase=a.phase) for a in o.arrivals if a.phase in PHASES] for o in origins
    ]
    engine = Locator(picked_stations(replace(network, corrections={}), (pick for picks in phased for pick in picks)))
    numbers: dict[tuple[str, str], int] = {}
    problems = []
    for origin, picks in zip(origins, phased, strict=True):
        packets, records = engine.placed(picks)
        depth_km = np.clip(origin.depth_km, *engine.limits[:2])
        hypocentre = np.array([origin.latitude, origin.longitude, depth_km, origin.time_ns / 1e9])
        observations = observations_for(records, [PHASES.index(p.phase) for p in packets], hypocentre, GridRules())
        slots = np.array([numbers.setdefault((station_of(p.channel), p.phase), len(numbers)) for p in packets], int)
        problems.append((hypocentre, observations, observations["time"].copy(), slots))

    every_slot = np.concatenate([slots for *_, slots in problems])
    counts, delays, spread = np.bincount(every_slot), np.zeros(len(numbers)), []
    for _ in range(_ROUNDS + 1):
        used = delays
        for hypocentre, observations, times, slots in problems:
            observations["time"] = times - used[slots]
            hypocentre[:] = locator.polish(engine.table, observations, hypocentre, engine.limits)
            locator.set_residuals(engine.table, observations, hypocentre)
        residuals = np.concatenate([observations["residual"] for _, observations, *_ in problems])
        spread.append(float(np.median(np.abs(residuals))))
        medians = np.array([np.median(residuals[every_slot == slot]) for slot in range(len(numbers))])
        delays = np.clip((used + medians) * counts / (counts + 0.5) * (counts >= least), -20, 20)
    return (
        {key: round(float(used[i]), 3) for key, i in numbers.items()},
        {key: int(counts[i]) for key, i in numbers.items()},
        (spread[0], spread[-1]),
    )


def _magnitude_terms(magnitudes: list[Magnitude], least: int) -> dict[str, tuple[float, int]]:
    """By station: what brings it to the others, and from how many events. The network's level stays."""
    readings = []
    for magnitude in magnitudes:
        sound = [each for each in magnitude.stations if each.units == "mmwa" and not each.clipped]
        if len(sound) >= 3:
            readings.append({station_of(each.channel): each.value - each.correction for each in sound})
    terms: dict[str, float] = defaultdict(float)
    misses: dict[str, list[float]] = {}
    for _ in range(_ROUNDS):
        misses = defaultdict(list)
        for event in readings:
            level = np.median([value + terms[station] for station, value in event.items()])
            for station, value in event.items():
                misses[station].append(level - value)
        found = {station: float(np.median(own)) for station, own in misses.items() if len(own) >= least}
        shifts = [
            np.median([value + found.get(station, 0.0) for station, value in event.items()])
            - np.median([*event.values()])
            for event in readings
        ]
        centre = float(np.median(shifts)) if found else 0.0
        terms = defaultdict(float, {station: term - centre for station, term in found.items()})
    return {station: (round(float(np.clip(terms[station], -3, 3)), 2), len(own)) for station, own in misses.items()}
