"""Recorded waveforms as the stream of packets that a live network would have sent."""

import hashlib
import math
import os
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec

from orbline import wavefiles
from orbline.errors import OrblineError
from orbline.packets import Packet, Progress, Waveform
from orbline.rundir import RunDir, write_atomically
from orbline.slots import Cutter, merge
from orbline.times import NS, to_ns

_FETCHED_NS = 60 * NS
_KEPT_BYTES = 256 * 2**20
"""Of the files that `fetch` has decoded."""


class Recordings:
    """Any mix of files, folders and SDS trees.

    Making one reads every file's headers. It keeps a small entry per file, and no samples.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._findings = wavefiles.Findings()
        self._files: list[wavefiles.WaveFile] = []
        self._decoded: dict[str, tuple[int, list[Waveform]]] = {}
        """By path, least recently used first: the size and the packets."""
        seen: set[tuple[int, int]] = set()
        digest = 0
        for given in paths:
            empty, problems = True, len(self.problems)
            for path, status in self._walk(str(given), seen):
                empty = False
                if status is None:
                    continue
                entry = os.fsencode(os.path.realpath(path)) + f"\0{status.st_size}\0{status.st_mtime_ns}".encode()
                digest ^= int.from_bytes(hashlib.sha256(entry).digest()[:12])  # The order of paths does not matter.
                if file := wavefiles.scan(path, self._findings):
                    self._files.append(file)
            if empty and len(self.problems) == problems:
                self._findings.problem(given, "the folder holds no files (names that start with a dot are passed over)")
        if not self._files:
            raise self._nothing()
        self._files.sort(key=lambda file: (file.start_ns, os.path.realpath(file.path)))
        self._scanned = len(self.problems), self.dropped.copy()
        self.start_ns = self._files[0].start_ns
        self.end_ns = max(file.end_ns for file in self._files)
        self.fingerprint = f"{digest:024x}"
        """Changes with the name, size or modification time of any file."""

    @property
    def channels(self) -> set[str]:
        return self._findings.channels

    @property
    def problems(self) -> list[str]:
        """One line per file or folder. Damage within a record's data is added when `packets` gets there."""
        return self._findings.problems

    @property
    def dropped(self) -> Counter[str]:
        """What the scan and the latest call of `packets` left out, by reason."""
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

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        """The packets of these channels that overlap the span, in time order."""
        wanted = set(channels)
        found = [
            packet
            for file in self._files
            if file.start_ns < end_ns and file.end_ns > start_ns and not wanted.isdisjoint(file.channels)
            for packet in self._decode(file)
            if packet.start_ns < end_ns and packet.channel in wanted and packet.end_ns > start_ns
        ]
        return sorted(found, key=lambda packet: packet.start_ns)

    def _decode(self, file: wavefiles.WaveFile) -> list[Waveform]:
        entry = self._decoded.pop(file.path, None)
        if entry is None:
            slots = Cutter(_FETCHED_NS, Counter()).cut(wavefiles.pieces(file, wavefiles.Findings()))
            packets = [packet for _, waveforms in slots for packet in waveforms]
            entry = sum(len(packet.data) for packet in packets), packets
            while self._decoded and entry[0] + sum(size for size, _ in self._decoded.values()) > _KEPT_BYTES:
                del self._decoded[next(iter(self._decoded))]
        self._decoded[file.path] = entry
        return entry[1]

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
