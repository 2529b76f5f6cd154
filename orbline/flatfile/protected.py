"""The imported waveform files that are named like the archive's, and that housekeeping must leave alone.

The list is a file, because housekeeping has to work when the database does not.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from orbline import sds
from orbline.rundir import RunDir, write_atomically


def add(run: RunDir, paths: Iterable[str]) -> None:
    real = (os.path.realpath(path) for path in paths)
    day_files = {path for path in real if sds.identify("/".join(Path(path).parts[-5:]))}
    if day_files and not day_files <= (known := read(run)):
        write_atomically(_list(run), b"".join(os.fsencode(path) + b"\n" for path in sorted(known | day_files)))


def read(run: RunDir) -> set[str]:
    """Their real paths."""
    try:
        return set(map(os.fsdecode, _list(run).read_bytes().splitlines()))
    except FileNotFoundError:
        return set()


def _list(run: RunDir) -> Path:
    return run.db / "imported_day_files.txt"
