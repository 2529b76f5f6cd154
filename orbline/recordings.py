"""Recorded waveforms as the stream of packets that a live network would have sent."""

import hashlib
import math
import os
import stat
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import xor
from pathlib import Path

import msgspec
import numpy as np

from orbline import wavefiles
from orbline.errors import OrblineError
from orbline.flatfile import waveforms as wfdisc
from orbline.flatfile.descriptor import Database, find_database, is_database
from orbline.packets import Packet, Progress, Waveform
from orbline.rundir import RunDir, write_atomically
from orbline.slots import Cutter, merge
from orbline.times import to_ns
from orbline.wavespans import read_span


class Recordings:
    """Any mix of files, folders, SDS trees and CSS3.0 databases.

    Making one reads every file's headers. It keeps a small entry per file, and no samples.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._findings = wavefiles.Findings()
        seen: set[tuple[int, int]] = set()
        databases: dict[Path, Database] = {}
        plain: list[tuple[str, os.stat_result]] = []
        for given in paths:
            found = self._files_of(given, seen)
            plain += [(path, status) for path, status in found if status]
            for path in [path for path, _ in found] or [str(given)]:
                self._note_database(path, databases, named=path == str(given))
        # A file that a wfdisc names is read as its rows say, and not once more for lying in a folder.
        files = [file for database in databases.values() for file in self._rows_of(database)]
        digest = reduce(xor, (file.stamp for file in files), 0)
        indexed = {os.path.realpath(path) for path in {file.path for file in files}}
        for path, status in plain:
            real = os.path.realpath(path)
            if real not in indexed and not any(wfdisc.is_part(path, each) for each in databases.values()):
                stamp = _stamp(real, status)
                digest ^= stamp  # The order of paths does not matter.
                if file := wavefiles.scan(path, self._findings):
                    files.append(file._replace(path=str(Path(path).absolute()), stamp=stamp))
        if not files:
            raise self._nothing()
        self._hold(sorted(files, key=lambda file: (file.start_ns, os.path.realpath(file.path))), digest)

    def _hold(self, files: list[wavefiles.WaveFile], digest: int) -> None:
        self._files = files
        self._ends_ns = np.array([file.end_ns for file in files], np.int64)
        self._reaches_ns = np.maximum.accumulate(self._ends_ns)
        self._scanned = len(self.problems), self.dropped.copy()
        self._corrupt: dict[str, set[int]] = {}
        """The offsets of the records that `fetch` has counted, by path."""
        self.start_ns, self.end_ns = (files[0].start_ns, int(self._reaches_ns[-1])) if files else (0, 0)
        self.fingerprint = f"{digest:024x}"
        """Changes with the name, size or modification time of any file."""

    @property
    def channels(self) -> set[str]:
        return self._findings.channels

    @property
    def problems(self) -> list[str]:
        """One line per file or folder. Damage within a record's data is added when a reader gets there."""
        return self._findings.problems

    @property
    def dropped(self) -> Counter[str]:
        """What the scan, the latest call of `packets` and any `fetch` since have left out, by reason."""
        return self._findings.dropped

    @property
    def samples(self) -> int:
        return sum(file.samples for file in self._files)

    def spans(self) -> list[tuple[int, int]]:
        """From start to end of each file. There may be gaps within."""
        return [(file.start_ns, file.end_ns) for file in self._files]

    def packets(
        self,
        packet_seconds: float = 1.0,
        source: str = "ingest",
        overlapping: Callable[[int, int], bool] = lambda start_ns, end_ns: True,
    ) -> Iterator[list[Packet]]:
        """One list for each slot of `packet_seconds` that holds data: its waveforms, then a Progress.

        The last list ends with a further Progress, whose `end` is set. Files whose span `overlapping` refuses are
        not read.
        """
        if not (math.isfinite(packet_seconds) and packet_seconds >= 0.001):
            raise OrblineError(f"the packet length must be at least 0.001 s, not {packet_seconds:g}")
        del self.problems[self._scanned[0] :]
        self._corrupt.clear()
        self.dropped.clear()
        self.dropped.update(self._scanned[1])
        files = (file for file in self._files if overlapping(file.start_ns, file.end_ns))
        pieces = merge((file.start_ns, wavefiles.pieces(file, self._findings)) for file in files)
        held: list[Packet] = []
        end_ns = self.end_ns
        for end_ns, waveforms in Cutter(to_ns(packet_seconds), self.dropped).cut(pieces):
            if held:
                yield held
            held = [*waveforms, Progress(source, "data", end_ns, replay=True)]
        yield [*held, Progress(source, "data", end_ns, replay=True, end=True)]

    def within(self, start_ns: int, end_ns: int) -> "Recordings":
        """The files that overlap the span, if any. It can be sent to another process, and has findings of its own."""
        view, files = Recordings.__new__(Recordings), self._overlapping(start_ns, end_ns)
        view._findings = wavefiles.Findings()
        view.channels.update(*(file.channels for file in files))
        view._hold(files, reduce(xor, (file.stamp for file in files), 0))
        return view

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        """The packets of these channels that overlap the span, in time order. Data recorded twice come twice."""
        wanted, found = set(channels), []
        for file in self._overlapping(start_ns, end_ns):
            if not wanted.isdisjoint(file.channels):
                found += read_span(file, wanted, start_ns, end_ns, partial(self._undecodable, file.path))
        return sorted(found, key=lambda packet: packet.start_ns)

    def _overlapping(self, start_ns: int, end_ns: int) -> list[wavefiles.WaveFile]:
        first = bisect_right(self._reaches_ns, start_ns)
        end = bisect_left(self._files, end_ns, key=lambda file: file.start_ns)
        return [self._files[first + at] for at in np.flatnonzero(self._ends_ns[first:end] > start_ns)]

    def _undecodable(self, path: str, offset: int) -> None:
        if offset not in (met := self._corrupt.setdefault(path, set())):
            self._findings.undecodable(path, offset, first=not met)
            met.add(offset)

    def _files_of(self, given: Path, seen: set[tuple[int, int]]) -> list[tuple[str, os.stat_result | None]]:
        if not os.path.exists(given) and is_database(given):
            return []
        problems = len(self.problems)
        found = list(self._walk(str(given), seen))
        if not found and len(self.problems) == problems:
            self._findings.problem(given, "the folder holds no files (names that start with a dot are passed over)")
        return found

    def _note_database(self, name: str, databases: dict[Path, Database], named: bool) -> None:
        """Within a folder, only a wfdisc table or a descriptor is a sign of one."""
        suspect = named or os.path.splitext(name)[1] in ("", ".wfdisc")
        if suspect and not os.path.isdir(name) and is_database(path := Path(name)):
            try:
                database = find_database(path)
            except OrblineError as error:
                self.problems.append(str(error))
                return
            if table := database.table("wfdisc"):
                # Of those that share the table, the one that draws on most has the names.
                rival = databases.setdefault(table.resolve(), database)
                databases[table.resolve()] = max(rival, database, key=lambda each: len(each.members))
            elif named:
                self._findings.problem(path, "this CSS3.0 database has no wfdisc rows")

    def _rows_of(self, database: Database) -> list[wavefiles.WaveFile]:
        try:
            files = wfdisc.scan(database, self._findings)
        except OrblineError as error:
            self.problems.append(str(error))
            return []
        unique = {(file.path, file.segment): file for file in files}.values()
        return [file._replace(stamp=_stamp(f"{file.path}{file.segment}", os.stat(file.path))) for file in unique]

    def _walk(self, path: str, seen: set[tuple[int, int]]) -> Iterator[tuple[str, os.stat_result | None]]:
        """Every file but the hidden ones within folders. What has been met before comes without a status."""
        try:
            status = os.stat(path)
            if status.st_ino and (status.st_dev, status.st_ino) in seen:
                yield path, None
                return
            seen.add((status.st_dev, status.st_ino))
            names = sorted(os.listdir(path)) if stat.S_ISDIR(status.st_mode) else None
        except FileNotFoundError:
            self._findings.problem(path, "no such file or folder")
        except OSError as error:
            self._findings.problem(path, f"cannot be read ({error.strerror}); skipped")
        else:
            if names is not None:
                for name in names:
                    if not name.startswith("."):
                        yield from self._walk(os.path.join(path, name), seen)
            elif stat.S_ISREG(status.st_mode):
                yield path, status
            else:
                self._findings.problem(path, "not a regular file; skipped")

    def _nothing(self) -> OrblineError:
        reasons = [problem.removesuffix("; skipped") for problem in self.problems[:3]]
        if len(self.problems) > 3:
            reasons.append(f"and {len(self.problems) - 3} more like these")
        if self.dropped:
            reasons.append("there are only text or log records")
        return OrblineError("no waveforms to replay: " + ("; ".join(reasons) or "no files were named"))


def _stamp(name: str, status: os.stat_result) -> int:
    entry = os.fsencode(name) + f"\0{status.st_size}\0{status.st_mtime_ns}".encode()
    return int.from_bytes(hashlib.sha256(entry).digest()[:12])


class ReplayJob(msgspec.Struct, frozen=True):
    """What the replay command asks of the ingest service."""

    id: str
    paths: Sequence[str]
    """Absolute, because the service has a working directory of its own."""
    speed: float | None = None
    """Times real time. None is flat out."""
    packet_seconds: float = 1.0

    def save(self, run: RunDir) -> None:
        job = msgspec.structs.replace(self, paths=[os.path.abspath(path) for path in self.paths])
        write_atomically(_job_file(run), msgspec.json.encode(job))

    @classmethod
    def load(cls, run: RunDir) -> "ReplayJob | None":
        try:
            return msgspec.json.decode(_job_file(run).read_bytes(), type=cls)
        except FileNotFoundError:
            return None
        except msgspec.DecodeError as error:
            raise OrblineError(f"{_job_file(run)} is damaged ({error}); delete it and replay again") from None

    @staticmethod
    def clear(run: RunDir) -> None:
        _job_file(run).unlink(missing_ok=True)


def _job_file(run: RunDir) -> Path:
    return run.state / "replay.json"
