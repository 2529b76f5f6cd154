"""Lets a supervised task read the settings that last passed the check, whatever the files hold by now.

The supervisor keeps a copy of every file that the check looked for, under the file's own path inside the
folder that ORBLINE_SETTINGS names. Readers open `source(path)` but go on calling the file `path`. They
also `note` what they read, which tells the supervisor whom a change concerns. Elsewhere both do nothing.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

COPIES_VARIABLE = "ORBLINE_SETTINGS"
USES_VARIABLE = "ORBLINE_USES"
INDEX = "index.json"
"""Lists the paths that the copies answer for. One without a copy was not there."""
PF, FILE = "pf:", "file:"
"""A use is one of these, followed by a parameter file's name or another file's path."""

Stamp = tuple[int, int, int] | None


@dataclass
class Trace:
    stamps: dict[str, Stamp] = field(default_factory=dict)
    """Of each file that was looked for, taken before it was read."""
    uses: set[str] = field(default_factory=set)


_traces: list[Trace] = []
_stand_ins: dict[str, Path] = {}


def stamp(path: str) -> Stamp:
    """Changes whenever the file does; None if it is not there."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return found.st_ino, found.st_size, found.st_ctime_ns


@contextlib.contextmanager
def tracing() -> Iterator[Trace]:
    _traces.append(Trace())
    try:
        yield _traces[-1]
    finally:
        _traces.pop()


@contextlib.contextmanager
def trying(stand_ins: Mapping[Path, Path]) -> Iterator[None]:
    """Meanwhile, each of these files is read from its stand-in, so that a change can be judged before it is made."""
    _stand_ins.update({os.path.abspath(path): stand_in for path, stand_in in stand_ins.items()})
    try:
        yield
    finally:
        _stand_ins.clear()


def copy_of(path: str, folder: Path) -> Path:
    return folder / "files" / path.lstrip("/")


def source(path: Path) -> Path:
    """Where to look for the file and read it."""
    name = os.path.abspath(path)
    if name in _stand_ins:
        return _stand_ins[name]
    for trace in _traces:
        trace.stamps.setdefault(name, stamp(name))
    if copies := os.environ.get(COPIES_VARIABLE):
        folder = Path(copies).resolve()
        with contextlib.suppress(OSError, ValueError):
            if name in json.loads((folder / INDEX).read_bytes()):
                return copy_of(name, folder)
    return path


def is_file(path: Path) -> bool:
    return os.path.isfile(source(path))


def use_file(path: Path) -> Path:
    """The `source` of a file that is not a parameter file, with its use noted."""
    note(FILE + os.path.abspath(path))
    return source(path)


def note(use: str) -> None:
    for trace in _traces:
        trace.uses.add(use)
    if (record := os.environ.get(USES_VARIABLE)) and use not in noted(Path(record)):
        with contextlib.suppress(OSError), open(record, "ab") as file:
            file.write(os.fsencode(use) + b"\n")


def noted(record: Path) -> set[str]:
    try:
        return set(os.fsdecode(record.read_bytes()).split("\n")[:-1])
    except OSError:
        return set()
