"""What a supervisor makes known to other processes: that it is there, and the states of its tasks."""

from pathlib import Path
from typing import BinaryIO

import msgspec
import psutil

from orbline.errors import OrblineError
from orbline.locks import is_locked, try_lock
from orbline.rundir import RunDir

_CLEAN_UP_S = 8.0
"""How long a dead supervisor's guardian may keep the lock."""


class Entry(msgspec.Struct):
    name: str
    pid: int | None
    state: str
    reason: str
    restarts: int


class Roster(msgspec.Struct):
    pid: int
    run_id: str
    started_ns: int
    tasks: list[Entry]


def _lock_path(run: RunDir) -> Path:
    return run.state / "rtexec.lock"


def write(run: RunDir, roster: Roster) -> None:
    # Not flushed to the disk: it describes processes, which no power cut spares.
    partial = run.state / ".rtexec.json.partial"
    partial.write_bytes(msgspec.json.encode(roster))
    partial.replace(run.state / "rtexec.json")


def read(run: RunDir) -> Roster | None:
    """Of the running supervisor, or else of the last one."""
    try:
        return msgspec.json.decode((run.state / "rtexec.json").read_bytes(), type=Roster)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


def is_up(run: RunDir) -> bool:
    if not is_locked(_lock_path(run)):
        return False
    roster = read(run)
    try:
        return roster is not None and psutil.Process(roster.pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def claim(run: RunDir) -> BinaryIO:
    """The run folder's lock, held until the file is closed."""
    for _ in range(round(_CLEAN_UP_S / 0.2)):
        if lock := try_lock(_lock_path(run), patience_s=0.2):
            return lock
        if is_up(run):
            break
    roster = read(run)
    who = f" (pid {roster.pid})" if roster else ""
    raise OrblineError(f"a supervisor{who} is running in {run.root}; stop it, or wait for it to finish")


def require_down(run: RunDir) -> None:
    """Raise OrblineError if a supervisor is running."""
    claim(run).close()
