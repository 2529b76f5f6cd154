"""A large simulated network through the whole live pipeline: 100 Hz in 1 s packets, over loopback SeedLink.

Two minutes with two earthquakes are sent over and over, in real time and dated now. The sender is not counted,
but shares the machine.
"""

import argparse
import struct
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commands import Failure, Run, orbline
from live import System, cpu_s, running
from upstream import Record, Upstream

from orbline import packing, pf, simulate
from orbline.channels import station_of
from orbline.figures import size, table
from orbline.packets import Waveform
from orbline.times import NS

LOOP_S, BLEND_S, RATE_HZ = 120, 5, 100
SAMPLE_S = 5
SUSTAINED_LAG_S = 5.0
LADDER = range(6000, 30_000, 1500)


class Sample(NamedTuple):
    lag_s: float
    """Of the associator, behind the wall clock."""
    backlog: int
    cpu_s: dict[str, float]
    rss: dict[str, int]


def prepare(work: Path, channels: int) -> tuple[Path, list[str], np.ndarray, simulate.Scenario]:
    """The run folder, each channel's station, the records by second and channel, and what they hold."""
    scenario = simulate.random_scenario(channels // 3, (LOOP_S + BLEND_S) / 60, events=2)
    work.mkdir()
    simulate.inventory(scenario).write(work / "stations.xml", "STATIONXML")
    layers = zip(scenario.model.tops_km, scenario.model.vp, scenario.model.vs, strict=True)
    (work / "velocity.csv").write_text("depth_km,vp,vs\n" + "".join(f"{top},{vp},{vs}\n" for top, vp, vs in layers))
    stream, blend = simulate.stream(scenario), np.linspace(0, np.pi / 2, BLEND_S * RATE_HZ)
    records = np.empty((LOOP_S, len(stream), 512), np.uint8)
    for number, trace in enumerate(stream):
        level = np.median(trace.data)
        loop, rest = np.split(trace.data - level, [LOOP_S * RATE_HZ])
        loop[: len(blend)] = loop[: len(blend)] * np.sin(blend) + rest[: len(blend)] * np.cos(blend)
        for second, samples in enumerate((loop + level).round().astype(np.int32).reshape(LOOP_S, -1)):
            (record,) = packing.pack(Waveform.of(trace.id, scenario.start_ns, RATE_HZ, samples))
            records[second, number] = np.frombuffer(record, np.uint8)
    folder = Run.init(work / "run", work).folder
    ring = folder / "pf/orbserver.pf"
    ring.write_text(pf.set_value(ring.read_text(), "ringsize", f"{max(512, 512 * channels // 3000)}M"))
    return folder, [station_of(trace.id).replace(".", "_") for trace in stream], records, scenario


def dated(records: np.ndarray, stations: list[str], second: int) -> list[Record]:
    moment = time.gmtime(second)
    stamp = struct.pack(">HHBBB", moment.tm_year, moment.tm_yday, moment.tm_hour, moment.tm_min, moment.tm_sec)
    records[:, 20:27] = np.frombuffer(stamp, np.uint8)
    return [Record((second + 1) * NS, station, row.tobytes()) for station, row in zip(stations, records, strict=True)]


def sample(system: System) -> Sample:
    processes = system.processes()
    return Sample(
        (time.time_ns() - system.reached_ns()) / NS,
        max(system.backlogs().values()),
        {name: cpu_s(process) for name, process in processes.items()},
        {name: process.memory_info().rss for name, process in processes.items()},
    )


def measure(work: Path, channels: int, seconds: int) -> bool:
    """Print the figures, and tell whether the system kept up."""
    folder, stations, records, _ = prepare(work, channels)
    samples = []
    with Upstream() as upstream, running(folder, upstream) as system:
        first = int(time.time())
        for step in range(seconds + 1):
            batch = dated(records[step % LOOP_S], stations, first + step)
            if step % SAMPLE_S == 0:
                time.sleep(max(first + step + 0.95 - time.time(), 0))
                samples.append(sample(system))
            time.sleep(max(first + step + 1 - time.time(), 0))
            upstream.add(batch, keep=60 * channels)
    events = len(orbline("events", folder, "--format", "csv").splitlines()) - 1

    def load(name: str) -> float:
        return (samples[-1].cpu_s[name] - samples[0].cpu_s[name]) / seconds

    thirds = [samples[i * len(samples) // 3 : (i + 1) * len(samples) // 3] for i in range(3)]
    rows = [(n, f"{load(n):.1%}", *(size(max(s.rss[n] for s in part)) for part in thirds)) for n in samples[0].rss]
    totals = (size(max(sum(sample.rss.values()) for sample in part)) for part in thirds)
    rows.append(("all", f"{sum(map(load, samples[0].rss)):.1%}", *totals))
    print(table((f"{channels} channels, {seconds} s", "of a core", "peak RSS, first third", "second", "last"), rows))
    lags_s, backlogs = ([getattr(sample, name) for sample in samples[3:]] for name in ("lag_s", "backlog"))
    print(f"associator behind the wall clock: median {np.median(lags_s):.1f} s, most {max(lags_s):.1f} s")
    print(f"largest backlog of any task: median {np.median(backlogs):.0f} packets, most {max(backlogs)}")
    print(f"{events} events found of {2 * seconds // LOOP_S} sent", end="\n\n", flush=True)
    return np.median([sample.lag_s for sample in thirds[-1]]) < SUSTAINED_LAG_S


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=3000)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--most", action="store_true", help="raise the channels until the system falls behind")
    options = parser.parse_args()
    try:
        for count in LADDER if options.most else [options.channels]:
            with tempfile.TemporaryDirectory() as temporary:
                if not measure(Path(temporary, "work"), count, LOOP_S if options.most else options.seconds):
                    sys.exit(f"it fell behind with {count} channels")
    except Failure as failure:
        sys.exit(str(failure))
