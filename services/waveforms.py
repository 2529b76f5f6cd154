"""The waveforms of an off-line tool: recordings that the user names, or else the run folder's archive."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from orbline import sds, settings
from orbline.engine import digest
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.spans import Span

from .archive.settings import ArchiveSettings

log = logging.getLogger(__name__)


class EmptyArchive(OrblineError):
    """For a tool that can do without waveforms."""


class Excerpt(Protocol):
    """It can be sent to another process, or to a machine that sees the same files."""

    @property
    def channels(self) -> set[str]: ...

    @property
    def dropped(self) -> Counter[str]: ...

    @property
    def fingerprint(self) -> str:
        """Changes with the data."""

    def spans(self) -> list[Span]: ...

    def within(self, start_ns: int, end_ns: int) -> "Excerpt": ...

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]: ...


class Archive:
    """An SDS tree, of which only the names of the files are read beforehand."""

    def __init__(self, root: Path, holdings: dict[int, set[str]]) -> None:
        self._root, self._holdings = root, holdings
        self.dropped: Counter[str] = Counter()

    @property
    def channels(self) -> set[str]:
        return set().union(*self._holdings.values())

    @property
    def fingerprint(self) -> str:
        paths = (self._root / sds.relative_path(name, day) for day, own in self._holdings.items() for name in own)
        return digest(sorted((str(path), path.stat().st_size) for path in paths if path.exists())).hex()

    def spans(self) -> list[Span]:
        return [(day * sds.DAY_NS, (day + 1) * sds.DAY_NS) for day in self._holdings]

    def within(self, start_ns: int, end_ns: int) -> "Archive":
        days = range(start_ns // sds.DAY_NS, end_ns // sds.DAY_NS + 1)
        return Archive(self._root, {day: self._holdings[day] for day in days if day in self._holdings})

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        if not self._root.is_dir():
            raise OrblineError(f"the archive {self._root} is not there; every worker must see it under that name")
        return [packet for channel in channels for packet in sds.read_runs(self._root, channel, start_ns, end_ns)]


def open_waveforms(run: RunDir, paths: Sequence[Path] = ()) -> Excerpt:
    if paths:
        recordings = Recordings(paths)
        for problem in recordings.problems:
            log.warning("%s", problem)
        return recordings
    root = settings.load(ArchiveSettings, "archive", run).folder(run)
    if not (holdings := sds.holdings(root, follow_links=True)):
        raise EmptyArchive(f"the archive {root} is empty; name recordings to read instead")
    return Archive(root, holdings)
