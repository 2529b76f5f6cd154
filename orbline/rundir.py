"""The run folder: where each thing lives."""

import itertools
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from orbline.errors import OrblineError

FOLDERS = ("pf", "db", "orb", "state", "logs", "archive")


@dataclass(frozen=True)
class RunDir:
    root: Path

    @classmethod
    def open(cls, path: str | Path) -> "RunDir":
        root = Path(path).resolve()
        if not (root / "pf").is_dir():
            raise OrblineError(f"{path} is not a run folder (it has no pf/); make one with `orbline init`")
        return cls.create(root)

    @classmethod
    def create(cls, path: str | Path) -> "RunDir":
        root = Path(path).resolve()
        for name in FOLDERS:
            (root / name).mkdir(parents=True, exist_ok=True)
        return cls(root)

    @property
    def pf(self) -> Path:
        return self.root / "pf"

    @property
    def db(self) -> Path:
        return self.root / "db"

    @property
    def orb(self) -> Path:
        return self.root / "orb"

    @property
    def state(self) -> Path:
        return self.root / "state"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def cache(self) -> Path:
        """Holds only what can be rebuilt."""
        return self.state / "cache"


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash at any moment the file is either the old one or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_last_written(path: Path) -> bytes | None:
    """For the one writer of a file: clears what a crash left of `write_atomically`. None if there is no file."""
    for half_written in path.parent.glob(f".{path.name}.*.partial"):
        half_written.unlink(missing_ok=True)
    return path.read_bytes() if path.exists() else None


def replace_file(path: Path, content: bytes) -> Path | None:
    """Returns the backup, if any. A running system reloads what changes, and must never see half a file."""
    backup = keep_backup(path, content)
    if backup or not path.exists():
        write_atomically(path.resolve(), content)
    if backup:
        shutil.copymode(backup, path)
    return backup


def keep_backup(path: Path, new_content: bytes) -> Path | None:
    """Copy a file that is about to change to the first free name of FILE.bak, FILE.bak1 and so on."""
    if path.exists() and path.read_bytes() != new_content:
        names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
        return Path(shutil.copy2(path, next(name for name in names if not name.exists())))
    return None
