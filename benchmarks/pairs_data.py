"""Simulated noise on 30 channels at 100 Hz, with families of events in it, and their catalogue and picks."""

import math
from pathlib import Path

import numpy as np

from orbline import geo
from orbline.packets import Waveform
from orbline.packing import pack
from orbline.simulate.scenario import START_NS
from orbline.times import NS, iso

STATIONS, FAMILY_SIZE = 10, 40
_WAVES = {"Z": ("P", 5.8), "N": ("S", 3.36), "E": ("S", 3.36)}
CHANNELS = STATIONS * len(_WAVES)
_RATE_HZ, _SLOT, _LENGTH = 100, 3000, 400
_CENTRE, _DEPTH_KM, _NOISE_COUNTS = (40.0, 15.0), 8.0, 100
_AMPLITUDES = (8.0, 40.0)
"""Over the noise. Every window passes the limit on SNR, so that no pair is spared."""
_PICK_ERROR_S = 0.05


def simulate(folder: Path, events: int) -> None:
    """Writes waveforms/, stations.csv, catalogue.csv and picks.csv. An event_id is its family's number, and its own."""
    rng, count = np.random.default_rng(0), events // FAMILY_SIZE
    sites, places = rng.uniform(-25, 25, (STATIONS, 2)), rng.uniform(-8, 8, (count, 2))
    families, origins = rng.permutation(np.arange(events) % count), _SLOT * np.arange(2, events + 2)
    names, amplitudes = [f"f{family}-{n}" for n, family in enumerate(families)], rng.uniform(*_AMPLITUDES, events)
    (folder / "waveforms").mkdir(parents=True)
    picks = {}
    for number, site in enumerate(sites):
        rays_km = np.array([math.hypot(*(place - site), _DEPTH_KM) for place in places])
        for component, (phase, speed_km_s) in _WAVES.items():
            arrivals = origins + np.rint(rays_km / speed_km_s * _RATE_HZ).astype(int)[families]
            samples = rng.normal(size=(events + 4) * _SLOT)
            waves = rng.normal(size=(count, _LENGTH)) * np.exp(-np.arange(_LENGTH) / _LENGTH)
            samples[arrivals[:, None] + np.arange(_LENGTH)] += amplitudes[:, None] * waves[families]
            channel, counts = f"SY.S{number:02}..HH{component}", np.rint(_NOISE_COUNTS * samples).astype(np.int32)
            records = pack(Waveform.of(channel, START_NS, float(_RATE_HZ), counts))
            (folder / "waveforms" / f"{channel}.mseed").write_bytes(b"".join(records))
            picks[f"SY,S{number:02},{phase}"] = arrivals + rng.normal(0, _PICK_ERROR_S * _RATE_HZ, events)
    tables = {
        "stations.csv": ["station,latitude,longitude,elevation_m"]
        + [f"SY.S{number:02},{_position(site)},0" for number, site in enumerate(sites)],
        "catalogue.csv": ["time,latitude,longitude,depth_km,magnitude,magtype,event_id"]
        + [f"{_time(origins[n])},{_position(places[families[n]])},{_DEPTH_KM},1,ML,{names[n]}" for n in range(events)],
        "picks.csv": ["event_id,network,station,phase,time"]
        + [f"{names[n]},{key},{_time(times[n])}" for key, times in picks.items() for n in range(events)],
    }
    for name, rows in tables.items():
        (folder / name).write_text("\n".join(rows) + "\n")


def _position(offset_km: np.ndarray) -> str:
    return "{:.5f},{:.5f}".format(*geo.shifted(*_CENTRE, *offset_km.tolist()))


def _time(sample: float) -> str:
    return iso(START_NS + round(sample * NS / _RATE_HZ))
