"""What `orbline brightness` finds with its shipped settings: emergent simulated events, faults, and real swarms."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cases import Figure, false_share, within
from commands import Run, orbline, real_data, scramble

from orbline import geo, simulate
from orbline.compare import CatalogueEvent, Comparison, compare, read_catalogue
from orbline.simulate import Earthquake, Scenario
from orbline.simulate.scenario import START_NS
from orbline.times import NS

MATCH = 3.0, 10.0
"""Seconds and km. An emergent event has no sharper time."""
_RISE_S, _DECAY_S = 2.5, 2.0
_SNR_AT_20_KM = {"P": 1.2, "S": 2.0}
_BAND_HZ = 2.0, 8.0


def brightness(work: Path) -> Iterator[Figure]:
    yield from _simulated(work)
    for name in ("st_helens_2004", "ridgecrest_demo"):
        data = real_data(f"waveforms/{name}")
        run = Run.init(work / name, data)
        result = compare(_finds(run, data / "waveforms"), read_catalogue(data / "reference.csv"), *MATCH)
        yield Figure(f"{name}, matched", "-", _recall(result), None)
        yield Figure(f"{name}, median error", "-", "{epicentre_km} km, {time_s} s".format(**result.summary()), None)
        for seed in range(3):
            false = _finds(run, scramble(data / "waveforms", work / f"{name}-{seed}", seed))
            yield false_share(f"{name}, scrambled, seed {seed}", len(false), len(result.found), 5)


def _simulated(work: Path) -> Iterator[Figure]:
    drawn = simulate.random_scenario(stations=12, minutes=20, events=0, seed=7)
    rng = np.random.default_rng(7)
    events = [
        Earthquake(START_NS + (50 + 55 * n) * NS, *geo.shifted(*drawn.centre, *rng.uniform(-15, 15, 2)), depth_km, 0.0)
        for n, depth_km in enumerate(rng.uniform(4, 18, 20).tolist())
    ]
    truth = [CatalogueEvent(each.time_ns, each.latitude, each.longitude, each.depth_km) for each in events]
    simulate.output.write_tables(drawn, work / "simulated")
    run = Run.init(work / "run", work / "simulated").without_archive()
    waveforms = written(with_emergent(drawn, events), work / "emergent.mseed")
    picked = compare(read_catalogue(run.replay(waveforms)), truth, *MATCH)
    yield Figure("simulated emergent, matched by the associator", "-", _recall(picked), None)
    result = compare(_finds(run, waveforms), truth, *MATCH)
    yield within("simulated emergent, matched", len(result.matches), 18, note=f"of {len(truth)}")
    yield within("simulated emergent, other finds", len(result.extra), 0, 0)
    yield within("simulated emergent, median epicentre error, km", result.summary()["epicentre_km"], most=4)
    yield within("simulated emergent, median time error, s", result.summary()["time_s"], most=_RISE_S)
    quiet = simulate.random_scenario(stations=12, minutes=120, events=0, seed=8)
    for name, stream in (("noise", simulate.stream(quiet)), ("spikes, bursts and gaps", with_faults(quiet))):
        yield within(f"2 h of simulated {name}, finds", len(_finds(run, written(stream, work / "quiet.mseed"))), 0, 0)


def with_emergent(scenario: Scenario, events: Sequence[Earthquake]) -> Any:
    """The scenario's stream, and for each event trains of noise that swell slowly from its P and S times.

    A train's strength is set against its channel's own noise, and falls with distance. Each phase shows at half
    strength on the other's components.
    """
    stream, rng = simulate.stream(scenario), np.random.default_rng(scenario.seed)
    for trace in stream:
        station = next(each for each in scenario.stations if each.code == trace.stats.station)
        times_s, swell = trace.times(), np.zeros(len(trace))
        for event in events:
            away_km = geo.distance_km(event.latitude, event.longitude, station.latitude, station.longitude)
            for phase, snr in _SNR_AT_20_KM.items():
                after_s = np.maximum(times_s - (scenario.arrival_ns(event, station, phase) - scenario.start_ns) / NS, 0)
                shape = np.minimum(after_s / _RISE_S, 1) * np.exp(-np.maximum(after_s - _RISE_S, 0) / _DECAY_S)
                share = 1.0 if (phase == "P") == trace.id.endswith("Z") else 0.5
                swell += (share * snr * 20 / np.hypot(away_km, event.depth_km) * shape) ** 2
        noise, train = (_in_band(each, scenario.rate_hz) for each in (trace.data, rng.normal(size=len(trace))))
        trace.data += np.rint(np.sqrt(swell) * train * noise.std() / train.std()).astype(np.int32)
    return stream


def with_faults(scenario: Scenario) -> Any:
    """The scenario's stream with a fault every 20 s, on one station and on all at once in turn."""
    stream, rng, rate = simulate.stream(scenario), np.random.default_rng(scenario.seed), round(scenario.rate_hz)
    for trace in stream:
        trace.data = np.ma.array(trace.data)
    for number, at in enumerate(range(20 * rate, len(stream[0]) - 10 * rate, 20 * rate)):
        one = stream.select(station=rng.choice([station.code for station in scenario.stations]))
        kind, everywhere = number % 5, number % 2
        for trace in stream if everywhere and kind else one:
            if kind == 0:
                trace.data[at : at + 4 * rate] += (rng.normal(0, 1e5, 4 * rate) * np.hanning(4 * rate)).astype(np.int32)
            elif kind == 1:
                trace.data[at] += 1_000_000
            elif kind == 2:
                trace.data[at:] += 100_000
            else:
                trace.data[at : at + 7 * rate] = np.ma.masked if kind == 3 else 0
    return stream.split()


def written(stream: Any, path: Path) -> Path:
    stream.write(path, "MSEED")
    return path


def _in_band(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    frequencies_hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    return np.fft.irfft(np.fft.rfft(samples) * (np.digitize(frequencies_hz, _BAND_HZ) == 1), len(samples))


def _finds(run: Run, waveforms: Path) -> list[CatalogueEvent]:
    found = run.folder / "brightness.csv"
    found.write_text(orbline("brightness", run.folder, waveforms, "--format", "csv"))
    return read_catalogue(found)


def _recall(result: Comparison) -> str:
    return f"{len(result.matches)} of {len(result.reference)} ({len(result.found)} found)"


CASES: dict[str, Callable[[Path], Iterator[Figure]]] = {"brightness": brightness}
