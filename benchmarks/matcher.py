"""The matched filter beside EQcorrscan: 30 simulated templates of 30 channels and 4 s, at 50 Hz.

EQCORRSCAN_PYTHON names the interpreter that has EQcorrscan. `make bench` installs one.

"process s" and "CPU s" are of the whole process. "work s" leaves out its imports and reading the templates, and for
EQcorrscan also reading the processed samples. Memory is sampled ten times a second: the sum of the processes' PSS, or
the largest RSS if that is more.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil
from commands import ORBLINE, Failure, cpu_seconds, in_scratch_folder
from matcher_data import FIRST, PROCESSING, START_NS, Simulated, simulate
from matcher_scan import Detection, Samples, detections, scan
from numba import njit

from orbline import correlate, db
from orbline.correlate_fft import add_correlations, transform
from orbline.db.matches import read_matches
from orbline.figures import table
from orbline.rundir import RunDir
from orbline.services.match.settings import MatchSettings
from orbline.templates import own_store
from orbline.times import NS, iso

FFT_LEN = 8192
"""With templates this short, EQcorrscan is faster so than with its default of 131,072."""
_SAMPLED_S = 0.1


class Measured(NamedTuple):
    work_s: float
    process_s: float
    cpu_s: float
    memory: int
    found: list[Detection]


def peer_command(tribe: Path, data: Path, settings: MatchSettings, *options: object) -> tuple[object, ...]:
    if not (python := os.environ.get("EQCORRSCAN_PYTHON")):
        raise Failure("set EQCORRSCAN_PYTHON to an interpreter that has EQcorrscan, or run this through make")
    script, rule = _beside("eqcorrscan_peer.py"), (settings.threshold_type, settings.threshold, settings.trig_int)
    return os.path.abspath(shutil.which(python) or python), script, tribe, data, "--rule", *rule, *options


def measure(command: Sequence[object], cores: int, folder: Path) -> Measured:
    """Of a command that is held to this many cores. If it prints anything, that is a peer's JSON."""
    words, allowed = [str(word) for word in command], sorted(os.sched_getaffinity(0))[-cores:]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    options = {"cwd": folder, "env": os.environ | threads, "preexec_fn": partial(os.sched_setaffinity, 0, allowed)}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        memories, began = [0], time.perf_counter()
        try:
            child = subprocess.Popen(words, stdout=output, stderr=errors, **options)
        except OSError as error:
            raise Failure(f"{words[0]}: {error.strerror}") from None
        cpu_s = cpu_seconds(lambda: memories.extend(_memories(child)))
        process_s = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise Failure(f"{' '.join(words)} exited with status {child.returncode}: {errors.read().strip()[-1000:]}")
        lines = [line for line in output if line.startswith("{")]
    said = json.loads(lines[-1]) if lines else {"seconds": process_s, "detections": []}
    return Measured(said["seconds"], process_s, cpu_s, max(memories), [Detection(*d) for d in said["detections"]])


def recalled(wanted: Sequence[Detection], found: Sequence[Detection], within_ns: int) -> list[Detection]:
    times = {name: np.array([d.time_ns for d in found if d.template == name]) for name in {d.template for d in wanted}}
    return [each for each in wanted if (np.abs(times[each.template] - each.time_ns) <= within_ns).any()]


def _memories(child: subprocess.Popen) -> list[int]:
    memories, top = [], psutil.Process(child.pid)
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            sizes = [process.memory_full_info() for process in (top, *top.children(recursive=True))]
            memories.append(max(sum(size.pss for size in sizes), *(size.rss for size in sizes)))
        with suppress(subprocess.TimeoutExpired):
            child.wait(_SAMPLED_S)
    return memories


def _beside(name: str) -> Path:
    return Path(__file__).resolve().with_name(name)


class Bench(NamedTuple):
    work: Path
    hours: float
    data: Simulated

    def scan(self, cores: int, *options: object, templates: Path | None = None) -> Measured:
        templates = templates or own_store(RunDir.open(self.data.run.folder)).folder
        span = "--processed-from", START_NS, "--hours", self.hours
        command = sys.executable, _beside("matcher_scan.py"), templates, self.data.processed, *span, *options
        return measure((*command, "--cores", cores), cores, self.work)

    def command(self, cores: int, *options: object) -> Measured:
        """In a copy of the run folder, so that it finds nothing done."""
        folder = shutil.copytree(self.data.run.folder, Path(tempfile.mkdtemp(dir=self.work)) / "run")
        measured = measure((*ORBLINE, "match", folder, self.data.raw, "--jobs", cores, *options), cores, self.work)
        run = RunDir.open(folder)
        made_events = (each.match for each in read_matches(db.open_database(run)) if each.evid)
        return measured._replace(found=detections(made_events, list(own_store(run)), MatchSettings()))

    def peer(self, cores: int, data: Path, *options: object) -> Measured:
        """On several cores, the faster of its two ways to share out the work."""
        command = peer_command(self.data.tribe, data, MatchSettings(), "--cores", cores, "--fft-len", FFT_LEN, *options)
        ways = [(), ("--by-channel",)][:cores]
        return min((measure((*command, *way), cores, self.work) for way in ways), key=lambda each: each.work_s)

    def compare(self, title: str, cores: int, ours: Measured, peer: Measured) -> None:
        rows = []
        for name, each in ("Orbline", ours), ("EQcorrscan", peer):
            hits = len(recalled(self.data.planted, each.found, PROCESSING.time_ns(1)))
            figures = *(f"{seconds:.2f}" for seconds in each[:3]), each.memory >> 20
            rows.append((name, *figures, f"{hits} of {len(self.data.planted)}", len(each.found) - hits))
        ratios = (f"{theirs / own:.1f}" for own, theirs in zip(ours[:4], peer[:4], strict=True))
        heading = f"{title}, {cores} core{'s' * (cores > 1)}"
        headings = heading, "work s", "process s", "CPU s", "MiB", "planted found", "others"
        print(table(headings, [*rows, ("EQcorrscan over Orbline", *ratios, "", "")]), end="\n\n", flush=True)

    def print_scaling(self, base: Measured) -> None:
        cases = {
            "base": base,
            "10 x templates": self.scan(1, templates=self.data.many),
            "10 x span": self.scan(1, "--repeats", 10),
        }
        rows = [(name, f"{m.work_s:.2f}", f"{m.work_s / base.work_s:.1f}", m.memory >> 20) for name, m in cases.items()]
        print(table(("Orbline, processed, 1 core", "work s", "over base", "MiB"), rows), end="\n\n", flush=True)

    def print_shares(self) -> None:
        """The transforms are fused with other work, so they are counted, and then as many are timed alone."""
        calls: list[tuple[np.ndarray, int, float]] = []

        def counted(*arguments: np.ndarray) -> None:
            began = time.process_time()
            calls.append((arguments[-2], add_correlations(*arguments), time.process_time() - began))

        templates = list(own_store(RunDir.open(self.data.run.folder)))
        samples = Samples(self.data.processed, PROCESSING, FIRST)
        scan(templates, samples, START_NS, 0.1, 1)
        began = time.process_time()
        with mock.patch.object(correlate, "add_correlations", counted):
            scan(templates, samples, START_NS, self.hours, 1)
        scan_s = time.process_time() - began
        _transforms(calls[0][0], 1)
        began = time.process_time()
        for roots, count, _ in calls:
            _transforms(roots, count)
        fft_s, kernel_s = time.process_time() - began, sum(seconds for *_, seconds in calls)
        print(
            f"Of Orbline's {scan_s:.2f} CPU s with its kernels loaded, {kernel_s / scan_s:.0%} is correlation proper."
        )
        print(f"Its FFTs, with the product of the spectra, take {fft_s / scan_s:.0%} of the whole when timed alone.")


@njit
def _transforms(roots: np.ndarray, count: int) -> None:
    space = np.ones((4, *roots.shape[1:]), roots.dtype)
    for _ in range(count):
        transform(space[0], space[1], roots, space[2], space[3])


def main(hours: float, only: str | None, work: Path) -> None:
    if only != "scaling":
        peer_command(work, work, MatchSettings())
    bench = Bench(work, hours, simulate(work, hours))
    print(f"{hours:g} h of simulated data\n", flush=True)
    # Compiling the kernels belongs to none of the cases.
    bench.command(1, "--end", iso(START_NS + 600 * NS))
    base = bench.scan(1)
    for cores in (1, 2)[: len(os.sched_getaffinity(0))]:
        if only in (None, "processed"):
            peer = bench.peer(cores, bench.data.processed, "--processed-from", START_NS)
            bench.compare("processed data", cores, base if cores == 1 else bench.scan(cores), peer)
        if only in (None, "files"):
            bench.compare("from miniSEED", cores, bench.command(cores), bench.peer(cores, bench.data.raw))
    if only in (None, "files"):
        print(
            "From miniSEED, `orbline match` also picks, locates, sizes and stores its events; Tribe.detect does not.\n"
        )
    if only in (None, "scaling"):
        bench.print_scaling(base)
        bench.print_shares()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=6.0, help="the span of the data, from 0.5 to 24")
    parser.add_argument("--only", choices=("processed", "files", "scaling"))
    arguments = parser.parse_args()
    if not 0.5 <= arguments.hours <= 24:
        parser.error("--hours must be from 0.5 to 24")
    in_scratch_folder(partial(main, arguments.hours, arguments.only))
