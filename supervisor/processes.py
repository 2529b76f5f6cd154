"""Real child processes."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from . import guardian


class Child:
    """Leads its own session, so that a signal reaches all that it started, and Ctrl-C none of it."""

    def __init__(self, command: Sequence[str], folder: Path, environment: Mapping[str, str], log: Path) -> None:
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    def poll(self) -> int | None:
        return self._process.poll()

    def send(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, number)


class Guardian:
    """The supervisor's end of guardian.py. The guardian shares the lock, so no new run starts before it is done."""

    def __init__(self, run_id: str, lock: BinaryIO) -> None:
        self._run_id, self._lock = run_id, lock
        self._groups: list[int] = []
        self._start()

    def watch(self, groups: list[int]) -> None:
        """Keep the guardian alive, and knowing of these process groups."""
        if self._process.poll() is not None:
            self._pipe.close()
            self._start()
        if groups != self._groups:
            with contextlib.suppress(BrokenPipeError):
                self._pipe.write(" ".join(map(str, groups)).encode() + b"\n")
            self._groups = groups

    def close(self) -> None:
        """Returns when nothing of the run is left."""
        self._pipe.close()
        if self._process.wait() != 0:
            guardian.sweep(self._run_id, self._groups)

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", guardian.__file__, self._run_id],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            pass_fds=[self._lock.fileno()],
            start_new_session=True,
        )
        assert self._process.stdin
        self._pipe = self._process.stdin
        self._groups = []
