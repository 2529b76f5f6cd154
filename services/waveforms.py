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
from orbline.segment import Fetch
from orbline.spans import Span

from .archive.settings import ArchiveSettings

log = logging.getLogger(__name__)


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
        return [packet for channel in channels for packet in sds.read(self._root, channel, start_ns, end_ns)]


def reading_ahead(fetch: Fetch, ahead_ns: int) -> Fetch:
    """For many short spans in about the order of time."""
    held: dict[str, tuple[int, int, list[Waveform]]] = {}

    def fetch_from_held(channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        lacking = [name for name in channels if name not in held or start_ns < held[name][0] or end_ns > held[name][1]]
        span = start_ns - ahead_ns // 10, end_ns + ahead_ns
        held.update((name, (*span, [])) for name in lacking)
        for packet in fetch(lacking, *span) if lacking else ():
            held[packet.channel][2].append(packet)
        near = (
            each for name in channels for each in held[name][2] if each.start_ns < end_ns and each.end_ns > start_ns
        )
        return [each.part(sds.index_at(each, start_ns), sds.index_at(each, end_ns)) for each in near]

    return fetch_from_held


def open_waveforms(run: RunDir, paths: Sequence[Path] = ()) -> Excerpt:
    if paths:
        recordings = Recordings(paths)
        for problem in recordings.problems:
            log.warning("%s", problem)
        return recordings
    root = settings.load(ArchiveSettings, "archive", run).folder(run)
    if not (holdings := sds.holdings(root, follow_links=True)):
        raise OrblineError(f"the archive {root} is empty; name recordings to read instead")
    return Archive(root, holdings)
