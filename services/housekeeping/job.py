"""One round of housekeeping.

Files go before rows, since a full disk takes no change to the database. Every step is worked out
from what is there, so the next round finishes one that was killed.
"""

import contextlib
import errno
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from orbline import settings
from orbline.db import open_database
from orbline.db.wfdisc import Wfdisc
from orbline.errors import OrblineError
from orbline.flatfile import protected
from orbline.locks import try_lock
from orbline.rundir import RunDir

from ..archive.settings import ArchiveSettings
from . import tables, waveforms
from .settings import HousekeepingSettings

_DAY_S = 86400
_CACHE_DAYS = 7


class Round:
    def __init__(self, run: RunDir, now_s: float, dry_run: bool, tell: Callable[[str], None]) -> None:
        """`tell` gets a line for each thing deleted."""
        self._run, self._now_s, self._dry_run, self._tell = run, now_s, dry_run, tell
        self._settings = settings.load(HousekeepingSettings, "housekeeping", run)
        self._root = settings.load(ArchiveSettings, "archive", run).folder(run)
        self._troubles: list[str] = []

    def work(self) -> list[str]:
        """Does all that it can, and returns what needs the operator."""
        with self._alone():
            # All is chosen before anything goes, so that a dry run chooses the same.
            stale, choice = dict(self._stale_files()), waveforms.Choice()
            if has_tree := self._root.is_dir():
                today = int(self._now_s // _DAY_S)
                choice = waveforms.choose(self._root, self._settings, today, stale, protected.read(self._run))
            for path, reason in stale.items():
                self._delete(path, path.unlink, reason)
            if has_tree:
                self._clean_waveforms(choice)
            try:
                self._clean_tables(choice)
            except OrblineError as error:
                self._troubles.append(f"{error}; the next round cleans its tables")
        return self._troubles

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """Two rounds at once would both delete for the same shortage of space."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # A disk too full for the lock file needs the round most.
                if not self._dry_run:
                    if (lock := try_lock(self._run.state / "housekeep.lock")) is None:
                        raise OrblineError(f"housekeeping is already running in {self._run.root}")
                    stack.enter_context(lock)
            yield

    def _stale_files(self) -> Iterator[tuple[Path, str]]:
        if days := self._settings.max_days_refused:
            for path, age_days in self._aged(self._run.root / "refused", r"\d{4}\.\d{3}\.mseed"):
                if age_days > days:
                    yield path, "max_days_refused"
        # The newest copy of the stations is likely the one in use.
        superseded = self._aged(self._run.cache, r"stations-\w+\.msgpack")[:-1]
        for path, age_days in superseded + self._aged(self._run.cache, r"\..+\.partial"):
            if age_days > _CACHE_DAYS:
                yield path, "stale cache"

    def _aged(self, folder: Path, name: str) -> list[tuple[Path, float]]:
        """The plain files of that name with their ages in days, oldest first."""
        found = []
        for path in folder.iterdir() if folder.is_dir() and not folder.is_symlink() else ():
            with contextlib.suppress(FileNotFoundError):
                if re.fullmatch(name, path.name) and path.is_file() and not path.is_symlink():
                    found.append((path, (self._now_s - path.stat().st_mtime) / _DAY_S))
        return sorted(found, key=lambda each: (-each[1], each[0]))

    def _clean_waveforms(self, choice: waveforms.Choice) -> None:
        root, chosen = self._root, self._settings
        for relative, reason in choice.files.items():
            self._delete(root / relative, (root / relative).unlink, reason)
        if chosen.max_days_db or chosen.min_disk_free:
            for relative in waveforms.emptied(root, choice):
                self._delete(root / relative, (root / relative).rmdir, "empty")
        shortage = f"only {choice.free_bytes / 2**30:.2f}G is free on the disk of {root}"
        if choice.free_bytes < (chosen.min_disk_free or 0):
            self._troubles.append(
                f"{shortage}, less than min_disk_free, and the newest {chosen.min_days_db} days must stay; "
                "see what else fills the disk, or lower min_days_db in housekeeping.pf"
            )
        elif choice.free_bytes < chosen.warn_disk_free and not chosen.min_disk_free:
            self._troubles.append(f"{shortage}; make room, or set max_days_db or min_disk_free in housekeeping.pf")

    def _clean_tables(self, choice: waveforms.Choice) -> None:
        engine = open_database(self._run)
        try:
            wfdisc = Wfdisc(engine, self._run, self._root)
            if count := tables.clean_wfdisc(engine, wfdisc, self._root, choice, self._dry_run):
                self._tell(f"{count} wfdisc rows\ttheir files are gone")
            if days := self._settings.max_days_clean_tables:
                counts = tables.clean_picks(engine, self._now_s - days * _DAY_S, self._dry_run)
                for table, count in zip(("detection", "rejection"), counts, strict=True):
                    if count:
                        self._tell(f"{count} {table} rows\tmax_days_clean_tables")
        finally:
            engine.dispose()

    def _delete(self, path: Path, remove: Callable[[], None], reason: str) -> None:
        try:
            if not self._dry_run:
                remove()
        except OSError as error:
            # The running archive may have just put a file into an empty folder.
            if error.errno not in (errno.ENOENT, errno.ENOTEMPTY):
                self._troubles.append(f"cannot delete {path}: {error.strerror}")
        else:
            self._tell(f"{path.relative_to(self._run.root) if path.is_relative_to(self._run.root) else path}\t{reason}")
