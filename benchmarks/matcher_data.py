"""Simulated noise on 30 channels at 50 Hz, with events planted in it, and templates of 4 s cut from them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import Run
from matcher_scan import Detection

from orbline import geo
from orbline.packets import Waveform
from orbline.packing import pack
from orbline.processing import Processing, process
from orbline.rundir import RunDir
from orbline.services.match.tribe_export import write_tribe
from orbline.simulate.scenario import START_NS
from orbline.templates import Store, Template, Trace, own_store

PROCESSING = Processing(50.0, 2.0, 15.0, 4)
TEMPLATES, STATIONS, LENGTH = 30, 10, 200
FIRST = PROCESSING.index(START_NS)
_AMPLITUDES = (10.0, 2.0, 1.0, 0.7)
"""Of each template's events, over the noise. It is cut from the first."""
_NOISE_COUNTS, _PREPICK, _EDGE = 100, 15, 3000
_CENTRE, _DEPTH_KM = (40.0, 15.0), 8.0
_WAVES = {"Z": ("P", 5.8), "N": ("S", 3.36), "E": ("S", 3.36)}


class Simulated(NamedTuple):
    run: Run
    """With the templates."""
    tribe: Path
    """The same templates."""
    many: Path
    """A store with ten times as many. The further ones are cut from noise."""
    raw: Path
    processed: Path
    planted: list[Detection]


def simulate(work: Path, hours: float) -> Simulated:
    rng, count = np.random.default_rng(0), PROCESSING.count(3600 * hours)
    raw, processed = work / "raw", work / "processed"
    raw.mkdir()
    processed.mkdir()
    sites, places = rng.uniform(-25, 25, (STATIONS, 2)), rng.uniform(-10, 10, (10 * TEMPLATES, 2))
    events = np.linspace(_EDGE, count - _EDGE, len(_AMPLITUDES) * TEMPLATES).astype(int).reshape(-1, TEMPLATES)
    origins = np.concatenate([events[0], rng.integers(count // 4 + _EDGE, count - _EDGE, 9 * TEMPLATES)])
    traces: list[list[Trace]] = [[] for _ in origins]
    for number, site in enumerate(sites):
        for component, (phase, speed_km_s) in _WAVES.items():
            channel = f"SY.S{number:02}..BH{component}"
            delays = np.array([PROCESSING.count(math.hypot(*(p - site), _DEPTH_KM) / speed_km_s) for p in places])
            packet = Waveform.of(
                channel, START_NS, PROCESSING.rate_hz, _counts(rng, count, events + delays[:TEMPLATES])
            )
            (raw / f"{channel}.mseed").write_bytes(b"".join(pack(packet)))
            samples = process([packet], PROCESSING, FIRST, FIRST + count)
            np.save(processed / f"{channel}.npy", samples)
            for own, pick in zip(traces, (origins + delays).tolist(), strict=True):
                data = samples[pick - _PREPICK :][:LENGTH].tobytes()
                own.append(Trace(channel, phase, _time_ns(pick), _time_ns(pick - _PREPICK), data))
    templates = [
        Template(f"t{n:03}", _time_ns(origin), *geo.shifted(*_CENTRE, *place), _DEPTH_KM, PROCESSING, tuple(own), 2.0)
        for n, (origin, place, own) in enumerate(zip(origins.tolist(), places.tolist(), traces, strict=True))
    ]
    planted = [
        Detection(template.name, PROCESSING.time_ns(template.first + shift), math.nan)
        for template, shifts in zip(templates, (events - events[0]).T.tolist(), strict=False)
        for shift in shifts
    ]
    simulated = Simulated(_run_folder(work, sites), work / "tribe.tgz", work / "many", raw, processed, planted)
    write_tribe(simulated.tribe, templates[:TEMPLATES], 3600 * hours)
    for store, own in (own_store(RunDir.open(simulated.run.folder)), TEMPLATES), (Store(simulated.many), None):
        store.folder.mkdir(exist_ok=True)
        for template in templates[:own]:
            store.save(template)
    return simulated


def _counts(rng: np.random.Generator, count: int, arrivals: np.ndarray) -> np.ndarray:
    samples = rng.normal(size=count)
    for own in arrivals.T:
        wave = rng.normal(size=LENGTH) * np.exp(-np.arange(LENGTH) / LENGTH)
        for at, amplitude in zip(own, _AMPLITUDES, strict=True):
            samples[at : at + LENGTH] += amplitude * wave
    return np.round(_NOISE_COUNTS * samples).astype(np.int32)


def _run_folder(work: Path, sites: np.ndarray) -> Run:
    rows = ["SY.S{:02},{},{},0".format(n, *geo.shifted(*_CENTRE, *site)) for n, site in enumerate(sites.tolist())]
    (work / "stations.csv").write_text("\n".join(["station,latitude,longitude,elevation_m", *rows]))
    return Run.init(work / "run", work, inventory="stations.csv")


def _time_ns(sample: int) -> int:
    return PROCESSING.time_ns(FIRST + sample)
