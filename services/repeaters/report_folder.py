"""The report's folder, which may hold other people's files too.

A ledger names the files that are the report's. A name goes into it before its file is first written and leaves it after
the file is deleted, so that whenever a run is cut short, the next knows what it may replace.
"""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from orbline.errors import OrblineError
from orbline.locks import try_lock
from orbline.rundir import read_last_written, write_atomically

LEDGER = ".orbline-report.json"
_NAME = re.compile(r"[a-z][a-z0-9-]*\.(html|png|csv)")


class ReportFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.stamps = self._read()
        """By file: what it was drawn from, or nothing."""

    def claim(self, names: Collection[str]) -> None:
        for name in names:
            if name not in self.stamps and ((path := self.path / name).exists() or path.is_symlink()):
                raise OrblineError(f"{path} is not from this report; move it, or choose another folder with --output")
        self.stamps = dict.fromkeys(names, "") | self.stamps
        self.save()

    def holds(self, name: str, stamp: str) -> bool:
        return self.stamps[name] == stamp and (self.path / name).is_file()

    def write(self, name: str, content: bytes) -> None:
        """A file that is the same keeps its date, so that a copy to a web server passes over it."""
        if read_last_written(self.path / name) != content:
            write_atomically(self.path / name, content)

    def keep_only(self, names: Collection[str]) -> list[str]:
        """Returns those that are deleted."""
        for name in (gone := sorted(self.stamps.keys() - names)):
            (self.path / name).unlink(missing_ok=True)
            del self.stamps[name]
        return gone

    def save(self) -> None:
        write_atomically(self.path / LEDGER, json.dumps({"version": 1, "files": self.stamps}, indent=0).encode())

    def _read(self) -> dict[str, str]:
        if (content := read_last_written(path := self.path / LEDGER)) is None:
            return {}
        try:
            ledger = json.loads(content)
            if ledger["version"] == 1 and all(map(_NAME.fullmatch, ledger["files"].keys())):
                return dict(ledger["files"])
        except (ValueError, LookupError, TypeError, AttributeError):
            pass
        raise OrblineError(f"{path} is damaged or from a newer Orbline; delete the report, or choose another --output")


@contextmanager
def report_folder(path: Path) -> Iterator[ReportFolder]:
    if path.exists() and not path.is_dir():
        raise OrblineError(f"{path} is a file; --output takes a folder")
    path.mkdir(parents=True, exist_ok=True)
    if not (lock := try_lock(path / ".orbline-report.lock")):
        raise OrblineError(f"another report is being written to {path}; wait until it ends")
    with lock:
        folder = ReportFolder(path)
        try:
            yield folder
        finally:
            if folder.stamps:
                folder.save()
