"""Kills tasks during a replay, and cuts connections during a SeedLink feed. The results must not change.

It uses ridgecrest_demo or, without the real data, a simulated network.
"""

import argparse
import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import obspy
import psutil
from commands import ORBLINE, Failure, Run, orbline, real_data
from live import running
from upstream import Upstream, records_of, waveforms_of

from orbline.orb import OrbClient, OrbUnavailable, is_listening
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.supervisor import roster
from orbline.times import NS, iso

OPEN_END_NS = 60 * NS
"""A live system does not know that the data have ended, so the events of this last stretch stay unfinished."""


def replay_with_kills(
    folder: Path, waveforms: Path, kills: int, seed: int, seconds: float, only: str | None = None
) -> Counter[str]:
    """Replay in about that many seconds, and kill -9 any task, or one, at random data times. Returns kills by task."""
    run, recordings, chance = RunDir.open(folder), Recordings([waveforms]), random.Random(seed)
    span_ns = recordings.end_ns - recordings.start_ns
    marks_ns = sorted(recordings.start_ns + round(chance.uniform(0, 0.8) * span_ns) for _ in range(kills))
    command = [*ORBLINE, "replay", folder, waveforms, "--speed", f"{span_ns / NS / seconds:f}"]
    killed, turn = Counter[str](), list[str]()
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stderr=log) as replay:
        try:
            while replay.poll() is None and killed.total() < kills:
                time.sleep(chance.uniform(0, 0.05))
                if _sent_until_ns(run) >= marks_ns[killed.total()] and (tasks := roster.read(run)):
                    # In shuffled rounds, so that every task has its share.
                    pids = {task.name: task.pid for task in tasks.tasks}
                    turn = turn or ([only] if only else chance.sample(list(pids), len(pids)))
                    if _kill(pids.get(turn[-1]), replay.pid):
                        killed[turn.pop()] += 1
            if replay.wait(600):
                log.seek(0)
                raise Failure(f"the replay failed: {log.read()}")
        finally:
            replay.terminate()
    return killed


def _sent_until_ns(run: RunDir) -> int:
    if is_listening(run):
        with contextlib.suppress(OrbUnavailable), OrbClient(run, "~chaos", timeout_s=1) as client:
            return max((source.newest_ns for source in client.stats("/progress/data/.*").sources), default=0)
    return 0


def _kill(pid: int | None, supervisor: int) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
        if pid and (process := psutil.Process(pid)).ppid() == supervisor and process.status() != psutil.STATUS_ZOMBIE:
            os.kill(pid, signal.SIGKILL)
            return True
    return False


def differing_channels(archive: Path, waveforms: Path) -> list[str]:
    """As ObsPy reads the two. A sample that is there twice is a difference."""
    sides = []
    for folder in (archive, waveforms):
        stream = obspy.Stream(
            [t for path in sorted(folder.rglob("*")) if path.is_file() for t in obspy.read(str(path))]
        )
        counts = Counter[str]()
        for trace in stream:
            counts[trace.id] += trace.stats.npts
        sides.append({trace.id: (counts[trace.id], trace) for trace in stream.merge()})

    def same(channel: str) -> bool:
        (count, ours), (expected, theirs) = (side.get(channel, (0, None)) for side in sides)
        return (
            count == expected
            and ours.stats.starttime == theirs.stats.starttime
            and np.array_equal(np.ma.filled(ours.data, -(2**31)), np.ma.filled(theirs.data, -(2**31)))
        )

    return [channel for channel in sorted({*sides[0], *sides[1]}) if not same(channel)]


def over_seedlink(folder: Path, waveforms: Path, protocol: int, cuts: int, seed: int) -> str:
    """Serve the recordings as a backlog of 512-byte records, station by station in turns. Returns the catalogue."""
    records, chance = records_of(waveforms_of(waveforms)), random.Random(seed)
    lengths = [chance.randrange(1, len(records) // cuts) for _ in range(cuts)]
    with Upstream(protocol, cuts=lengths, in_turns=True) as upstream, running(folder, upstream) as system:
        upstream.add(records)
        system.wait_for(records[-1].end_ns - 2 * NS)
    if upstream.streaming <= cuts:
        raise Failure(f"only {upstream.streaming - 1} of {cuts} cuts were made")
    return orbline("events", folder, "--format", "csv")


def finished_rows(catalogue: str, waveforms: Path) -> list[str]:
    until = iso(Recordings([waveforms]).end_ns - OPEN_END_NS)
    return [row for row in catalogue.splitlines()[1:] if row < until]


def main(work: Path, kills: int, seed: int) -> bool:
    try:
        data = real_data("waveforms/ridgecrest_demo")
    except Failure:
        data = work / "simulated"
        orbline("simulate", data)
    waveforms, fresh = data / "waveforms", Run.init(work / "fresh", data).folder
    expected = Run(shutil.copytree(fresh, work / "undisturbed")).replay(waveforms).read_text()
    print(f"{data.name}: {len(expected.splitlines()) - 1} events in an undisturbed replay")
    verdicts = []

    def judge(claim: str, holds: bool) -> None:
        verdicts.append(holds)
        print(f"  {'ok' if holds else 'FAILED':6} {claim}", flush=True)

    folder = shutil.copytree(fresh, work / "killed")
    killed = replay_with_kills(folder, waveforms, kills, seed, seconds=2.0 * kills)
    print(f"kill -9, seed {seed}: {', '.join(f'{name} {count}' for name, count in sorted(killed.items()))}")
    judge(f"{killed.total()} kills of {kills} planned", killed.total() == kills)
    judge("the same catalogue", orbline("events", folder, "--format", "csv") == expected)
    judge(
        "the same picks",
        len({orbline("picks", f, "--all", "--format", "csv") for f in (folder, work / "undisturbed")}) == 1,
    )
    judge("the archive equals the input", not differing_channels(folder / "archive", waveforms))
    for protocol in (3, 4):
        folder = shutil.copytree(fresh, work / f"seedlink{protocol}")
        found, wanted = (
            finished_rows(each, waveforms) for each in (over_seedlink(folder, waveforms, protocol, 8, seed), expected)
        )
        print(f"SeedLink {protocol}, cut 8 times")
        judge(f"{len({*found} & {*wanted})} of the {len(wanted)} finished events are the same", found == wanted)
        judge("the archive equals the input", not differing_channels(folder / "archive", waveforms))
    return all(verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=48)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        try:
            sys.exit(not main(Path(temporary), options.kills, options.seed))
        except Failure as failure:
            sys.exit(str(failure))
