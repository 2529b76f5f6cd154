"""Runs Orbline's commands, and the scoring tools that come with the real data, as a user would."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ORBLINE = (sys.executable, "-P", "-m", "orbline")
SHARED = Path(os.environ.get("ORBLINE_SHARED", Path(__file__).resolve().parents[2] / "shared")).resolve()


class Failure(Exception):
    """A figure could not be measured."""


def in_scratch_folder(main: Callable[[Path], None]) -> None:
    """Run a benchmark as a program. A Failure ends it with one line."""
    with tempfile.TemporaryDirectory() as temporary:
        try:
            main(Path(temporary))
        except Failure as failure:
            sys.exit(str(failure))


def run(*command: object) -> str:
    """The standard output of a command that must succeed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True)
    except OSError as error:
        raise Failure(f"{words[0]}: {error.strerror}") from None
    if done.returncode:
        raise Failure(f"{' '.join(words)} exited with status {done.returncode}: {done.stderr.strip()[-1000:]}")
    return done.stdout


def orbline(*arguments: object) -> str:
    return run(*ORBLINE, *arguments)


def cpu_seconds(work: Callable[[], object]) -> float:
    """User and system time of the processes that `work` runs, with all their threads."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def real_data(name: str) -> Path:
    folder = SHARED / "data" / name
    if not folder.is_dir():
        raise Failure(f"no real data at {folder}; set ORBLINE_SHARED")
    return folder


def score(found: Path, reference: Path, seconds: float = 2.0, km: float = 10.0) -> dict[str, Any]:
    return json.loads(
        run(sys.executable, SHARED / "tools/score.py", found, reference, "--seconds", seconds, "--km", km)
    )


def scramble(source: Path, target: Path, seed: int) -> Path:
    """The picks or waveforms with the stations shifted against each other, so that every event in them is false."""
    run(sys.executable, SHARED / "tools/scramble.py", source, target, "--seed", seed)
    return target


def from_picks(command: str, picks: Path, data: Path, found: Path) -> Path:
    """Write the catalogue that `associate` or `locate` gives with the stations and model in `data`."""
    network = "--stations", data / "stations.csv", "--velocity", data / "velocity.csv"
    found.write_text(orbline(command, "--picks", picks, *network))
    return found


@dataclass(frozen=True)
class Run:
    """A run folder with the settings that `orbline init` wrote."""

    folder: Path

    @classmethod
    def init(cls, folder: Path, data: Path, *options: object, inventory: str = "stations.xml") -> "Run":
        model = ("--velocity", data / "velocity.csv") if (data / "velocity.csv").exists() else ()
        orbline("init", folder, "--inventory", data / inventory, *model, *options)
        return cls(folder)

    def without_archive(self) -> "Run":
        """For a long replay of which only the catalogue counts."""
        return self.with_task("archive", "no")

    def with_task(self, name: str, switch: str = "yes") -> "Run":
        path = self.folder / "pf/rtexec.pf"
        path.write_text(re.sub(rf"(?m)^( +{name} +)(yes|no)$", rf"\g<1>{switch}", path.read_text()))
        return self

    def replay(self, waveforms: Path, *options: object) -> Path:
        orbline("replay", self.folder, waveforms, *options)
        return self.events()

    def events(self) -> Path:
        """The catalogue CSV, which lies beside the run folder."""
        found = self.folder.with_name(f"{self.folder.name}.csv")
        found.write_text(orbline("events", self.folder, "--format", "csv"))
        return found


def replayed(folder: Path, data: Path, *options: object) -> Path:
    """The catalogue CSV of a data set, from a new run folder."""
    return Run.init(folder, data).replay(data / "waveforms", *options)
