"""The real noise and the real earthquakes that planted.py puts together. None of Orbline's correlation is used."""

import csv
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from commands import Failure
from scipy import signal

from orbline import geo
from orbline.compare import CatalogueEvent, read_catalogue
from orbline.times import NS

STATIONS = ("PB.B921", "CI.CLC", "CI.SRT", "CI.CCC", "CI.TOW2", "PB.B918", "CI.SLA", "CI.LRL")
"""The nearest, from 13 to 30 km. The PB stations have components 1 and 2. CCC and LRL are noisy."""
RATE_HZ = 100.0
LENGTH = 2000
"""Of a parent, in samples. It begins `_LEAD` before P at each station."""
_LEAD, _MEASURED, _SPLICE = 100, 1000, 500
_QUIET_MINUTES = ((0.5, 17.0), (27.0, 72.5))
"""Of the recording. Between and after them are foreshocks, which are alike and would be a family."""
_CLEAR, _VERY_CLEAR = 2.0, 4.0
"""How many times stronger a parent is than the coda before it, on the median channel."""
_ALIKE, _NEAR_KM = 0.6, 1.0
"""No two parents correlate so well on any vertical, or lie so close: those may be alike in part of the band."""
_SPEEDS_KM_S = {"P": 5.8, "S": 3.35}
_BAND = signal.butter(2, (1, 10), "bandpass", fs=RATE_HZ, output="sos")
_DRIFT = signal.butter(2, 0.7, "highpass", fs=RATE_HZ, output="sos")


class Parent(NamedTuple):
    event: CatalogueEvent
    travel_s: dict[tuple[str, str], float]
    """By NET.STA and phase: the analysts', or else along a straight ray."""
    starts_s: dict[str, float]
    """By channel, after the origin."""
    samples: dict[str, np.ndarray]
    rms: dict[str, float]
    clearness: float = 0.0


def band_rms(samples: np.ndarray) -> float:
    return float(signal.sosfilt(_BAND, samples - samples[0]).std())


def quiet_noise(source: Path, stations: Sequence[str], count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The quiet stretches spliced into a ring, which each station enters at a place of its own."""
    noise, fade_in = {}, np.sin(np.linspace(0, np.pi / 2, _SPLICE))
    for station in stations:
        turn = rng.random()
        for trace in _recordings(source)[station]:
            pieces = [trace.data[round(a * 60 * RATE_HZ) : round(b * 60 * RATE_HZ)] for a, b in _QUIET_MINUTES]
            pieces, parts = [signal.detrend(piece.astype(float)) for piece in pieces], []
            for before, piece in zip(pieces[-1:] + pieces, pieces, strict=False):
                parts += [before[-_SPLICE:] * fade_in[::-1] + piece[:_SPLICE] * fade_in, piece[_SPLICE:-_SPLICE]]
            ring = np.concatenate(parts)
            noise[trace.id] = trace.data[:count].mean() + np.resize(np.roll(ring, round(turn * len(ring))), count)
    return noise


def unlike_parents(source: Path, count: int, rng: np.random.Generator) -> list[Parent]:
    """The very clear ones come first."""
    candidates, chosen = _candidates(source), list[Parent]()
    for index in sorted(rng.permutation(len(candidates)), key=lambda n: candidates[n].clearness < _VERY_CLEAR):
        if all(_unlike(candidates[index], other) for other in chosen):
            chosen.append(candidates[index])
        if len(chosen) == count:
            return chosen
    raise Failure(f"{source} has only {len(chosen)} clear and unlike events of the {count} that are needed")


@cache
def _recordings(source: Path) -> dict[str, obspy.Stream]:
    return {station: obspy.read(str(source / "waveforms" / f"{station}.*")).sort() for station in STATIONS}


@cache
def _candidates(source: Path) -> list[Parent]:
    """The events that stand clear of the coda before them, and that no comparable one follows at once."""
    events, inventory = read_catalogue(source / "reference.csv"), obspy.read_inventory(source / "stations.xml")
    places = {f"{net.code}.{each.code}": (each.latitude, each.longitude) for net in inventory for each in net}
    with (source / "picks.csv").open(newline="") as file:
        picks = {
            (row["event_id"], f"{row['network']}.{row['station']}", row["phase"]): obspy.UTCDateTime(row["time"]).ns
            for row in csv.DictReader(file)
        }
    found = []
    for event in events:
        rivals = [e for e in events if 0 < e.time_ns - event.time_ns < 20 * NS and e.magnitude > event.magnitude - 0.7]
        if event.magnitude < 5 and not rivals and (parent := _cut(source, event, _travel_s(event, places, picks))):
            found.append(parent)
    return found


def _travel_s(
    event: CatalogueEvent, places: Mapping[str, tuple[float, float]], picks: Mapping[tuple[str, str, str], int]
) -> dict[tuple[str, str], float]:
    travel_s = {}
    for station in STATIONS:
        ray_km = np.hypot(geo.distance_km(event.latitude, event.longitude, *places[station]), event.depth_km)
        for phase, speed_km_s in _SPEEDS_KM_S.items():
            pick_ns = picks.get((event.event_id, station, phase))
            travel_s[station, phase] = (pick_ns - event.time_ns) / NS if pick_ns else float(ray_km / speed_km_s)
    return travel_s


def _cut(source: Path, event: CatalogueEvent, travel_s: dict[tuple[str, str], float]) -> Parent | None:
    """It fades in before P, and out over its second half."""
    parent, clearness = Parent(event, travel_s, {}, {}, {}), []
    taper = (
        np.sin(np.pi / 2 * np.interp(np.arange(LENGTH), (0, 0.8 * _LEAD, LENGTH / 2, LENGTH - 1), (0, 1, 1, 0))) ** 2
    )
    for station, traces in _recordings(source).items():
        for trace in traces:
            since_s = (event.time_ns - trace.stats.starttime.ns) / NS
            first = round((since_s + travel_s[station, "P"]) * RATE_HZ) - _LEAD
            if first + LENGTH > len(trace):
                return None
            around = trace.data[first - LENGTH : first + LENGTH].astype(float)
            before, own = np.split(signal.sosfilt(_DRIFT, around - around[0]), 2)
            parent.starts_s[trace.id], parent.samples[trace.id] = first / RATE_HZ - since_s, own * taper
            parent.rms[trace.id] = band_rms(parent.samples[trace.id][: _LEAD + _MEASURED])
            clearness.append(parent.rms[trace.id] / band_rms(before[-_MEASURED // 2 :]))
    return parent._replace(clearness=np.median(clearness)) if np.median(clearness) >= _CLEAR else None


def _unlike(first: Parent, second: Parent) -> bool:
    a, b = first.event, second.event
    apart_km = np.hypot(geo.distance_km(a.latitude, a.longitude, b.latitude, b.longitude), a.depth_km - b.depth_km)
    return apart_km > _NEAR_KM and _likeness(first, second) < _ALIKE


def _likeness(first: Parent, second: Parent) -> float:
    """The highest correlation of any vertical, at any lag."""
    peaks = []
    for channel in (channel for channel in first.samples if channel.endswith("Z")):
        a, b = (signal.sosfilt(_BAND, parent.samples[channel]) for parent in (first, second))
        peaks.append(signal.correlate(a, b, method="fft").max() / np.sqrt((a @ a) * (b @ b)))
    return max(peaks)
