"""Where an export goes: a file that appears whole or not at all, or standard output."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from orbline.errors import OrblineError
from orbline.rundir import keep_backup

from .notes import Notes

STANDARD_OUTPUT = "-"
_HEAD_BYTES = 4096


def is_folder(output: str) -> bool:
    return output != STANDARD_OUTPUT and (output.endswith(os.sep) or Path(output).is_dir())


def write_noted(output: str | Path, parts: Iterable[bytes], sign: bytes, notes: Notes) -> None:
    """A different file that is in the way gets a backup, unless it has the `sign` of an earlier export."""
    if backup := _write(output, parts, sign):
        notes.add("kept copies of other files that were in the way", backup.name)


def _write(output: str | Path, parts: Iterable[bytes], sign: bytes) -> Path | None:
    if output == STANDARD_OUTPUT:
        sys.stdout.buffer.writelines(parts)
        sys.stdout.buffer.flush()
        return None
    path = Path(output)
    try:
        if not path.exists() or path.is_file():
            return _replace(path.resolve(), parts, sign)
        with path.open("wb") as pipe:
            pipe.writelines(parts)
        return None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OrblineError(f"cannot write {output}: {error.strerror}") from None


def _replace(path: Path, parts: Iterable[bytes], sign: bytes) -> Path | None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial, backup = path.with_name(f".{path.name}.{os.getpid()}.partial"), None
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            with path.open("rb") as old:
                head = old.read(_HEAD_BYTES)
            if head and not (sign and sign in head):
                backup = keep_backup(path, partial.read_bytes())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return backup
