"""Locks that the operating system releases when their holder dies, however it dies."""

import fcntl
import time
from pathlib import Path
from typing import BinaryIO


def try_lock(path: Path, patience_s: float = 0.0) -> BinaryIO | None:
    """The open file, locked until it is closed; None if another process keeps the lock."""
    file = path.open("ab")
    deadline = time.monotonic() + patience_s
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                return None
            time.sleep(0.02)


def is_locked(path: Path) -> bool:
    """Takes the lock for an instant, so `try_lock` on the same file needs some patience."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
