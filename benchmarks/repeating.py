"""The figures that `orbline repeaters` and the live task must reach, with the shipped settings."""

import csv
import shutil
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import obspy
from cases import Figure, within
from chaos import replay_with_kills
from clustering import planted_sets
from commands import ORBLINE, Failure, Run, orbline, real_data
from planted_scores import by_time, junk_figure, rand_figure

from orbline import db
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.services.repeaters.reading import read_triggers
from orbline.times import NS, from_datetime, iso

Members = list[tuple[int, int]]
"""Times and families."""
_LIVE_KILLS = 6


def repeaters_planted(work: Path, seeds: Sequence[int] = (0, 1, 2)) -> Iterator[Figure]:
    for name, _, data, truth in planted_sets(work, seeds):
        found = by_time(truth, _off_line(Run.init(data / "run", data), [data / "waveforms"]))
        yield rand_figure(name, truth, found)
        yield junk_figure(name, truth, found)


def repeaters_st_helens(work: Path) -> Iterator[Figure]:
    """The recording is halved at its middle, and also 2 s after a member's trigger."""
    data = real_data("waveforms/st_helens_2004")
    waveforms, blank = data / "waveforms", Run.init(work / "blank", data).folder

    def new(name: str) -> Run:
        return Run(shutil.copytree(blank, work / name))

    whole = new("whole")
    expected, triggers = _off_line(whole, [waveforms]), _triggers(whole)
    sizes = sorted(map(len, _families(expected)), reverse=True)
    note = f"(of {triggers} triggers, in {len(sizes)} families; the largest have {', '.join(map(str, sizes[:3]))})"
    yield within("repeaters", len(expected), 60, note=note)
    if not expected:
        return
    yield _same("when run again", _off_line(whole, [waveforms]), expected)
    recordings = Recordings([waveforms])
    cuts_ns = {
        "middle": (recordings.start_ns + recordings.end_ns) // 2,
        "event": expected[len(expected) // 2][0] + 2 * NS,
    }
    for name, cut_ns in cuts_ns.items():
        spans = [waveforms, "--end", iso(cut_ns)], [waveforms, "--start", iso(cut_ns)]
        yield _same(f"in two spans, cut in the {name}", _off_line(new(f"spans-{name}"), *spans), expected)
        halves = ([half] for half in _halved(waveforms, cut_ns, work / f"halves-{name}"))
        yield _same(f"from files cut in the {name}", _off_line(new(f"files-{name}"), *halves), expected)
    killed = new("killed")
    left = _kill_off_line(killed, waveforms, triggers)
    yield within("kills off-line with part stored", sum(0 < n < triggers for n in left), 1, note=f"({left} triggers)")
    yield _same("after them", _off_line(killed, [waveforms]), expected)
    live, shaken = (new(name).with_task("repeaters") for name in ("live", "shaken"))
    live.replay(waveforms)
    yield _same("live", _members(live), expected)
    kills = replay_with_kills(shaken.folder, waveforms, _LIVE_KILLS, 0, 60, only="repeaters")
    yield within("kills of the live task", kills.total(), _LIVE_KILLS)
    yield _same("after them", _members(shaken), expected)


def _off_line(run: Run, *runs: Sequence[object]) -> Members:
    """After one `orbline repeaters` with each list of arguments."""
    for arguments in runs:
        orbline("repeaters", run.folder, *arguments)
    return _members(run)


def _members(run: Run) -> Members:
    rows = csv.DictReader(orbline("families", run.folder, "--format", "csv").splitlines())
    return sorted((from_datetime(datetime.fromisoformat(row["time"])), int(row["family_id"])) for row in rows)


def _triggers(run: Run) -> int:
    database = db.open_database(RunDir.open(run.folder))
    try:
        return len(read_triggers(database))
    finally:
        database.dispose()


def _families(members: Members) -> list[list[int]]:
    """Each one's times, whatever its id."""
    families = defaultdict(list)
    for time_ns, family in members:
        families[family].append(time_ns)
    return sorted(families.values())


def _same(how: str, found: Members, expected: Members) -> Figure:
    same = _families(found) == _families(expected)
    measured = "yes" if found == expected else "yes, under other ids"
    if not same:
        ours, theirs = ({time_ns for time_ns, _ in members} for members in (found, expected))
        measured = f"no: {len(theirs - ours)} members lost, {len(ours - theirs)} new, {len(_families(found))} families"
    return Figure(f"the same families {how}", "yes", measured, same)


def _halved(waveforms: Path, cut_ns: int, folder: Path) -> tuple[Path, Path]:
    """Every sample is in just one of the two folders."""
    halves, cut = (folder / "first", folder / "second"), obspy.UTCDateTime(ns=cut_ns)
    for half in halves:
        half.mkdir(parents=True)
    for path in sorted(waveforms.iterdir()):
        stream = obspy.read(str(path))
        parts = stream.slice(None, cut - 1e-6, nearest_sample=False), stream.slice(cut, nearest_sample=False)
        if sum(len(trace) for part in parts for trace in part) != sum(map(len, stream)):
            raise Failure(f"the halves of {path.name} do not add up")
        for half, part in zip(halves, parts, strict=True):
            if part:
                part.write(str(half / path.name), "MSEED")
    return halves


def _kill_off_line(run: Run, waveforms: Path, triggers: int) -> list[int]:
    """Starts the command four times, and kills it once it has stored more. Returns the triggers that each kill left."""
    left = []
    for share in 0, 0.25, 0.5, 0.75:
        mark = max([share * triggers, *left])
        command = [*ORBLINE, "repeaters", run.folder, waveforms]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            try:
                while child.poll() is None and _triggers(run) <= mark:
                    time.sleep(0.01)
            finally:
                child.kill()
        if child.returncode == -signal.SIGKILL:
            left.append(_triggers(run))
        elif child.returncode:
            raise Failure(f"after {len(left)} kills, `orbline repeaters` exited with status {child.returncode}")
    return left


CASES = {case.__name__: case for case in (repeaters_planted, repeaters_st_helens)}
