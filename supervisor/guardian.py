"""Ends a run's processes once the supervisor has gone, however it went.

The supervisor runs this file as a process of its own and writes the tasks' process groups to its
standard input, which ends when the supervisor does. Descendants that have left those groups are found
by the run's id in their environment. It imports nothing of Orbline's, so as to be small.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Collection

import psutil

RUN_VARIABLE = "ORBLINE_RUN"
_GRACE_S = 2.0


def _members(run_id: str, groups: Collection[int]) -> list[psutil.Process]:
    found = []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            ours = os.getpgid(pid) in groups or process.environ().get(RUN_VARIABLE) == run_id
            if ours and pid != os.getpid() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def sweep(run_id: str, groups: Collection[int] = ()) -> int:
    """End the run's processes, first with SIGTERM, and return how many there were."""
    asked: set[int] = set()
    began = time.monotonic()
    while (members := _members(run_id, groups)) and time.monotonic() - began < 3 * _GRACE_S:
        for process in members:
            with contextlib.suppress(psutil.Error):
                if time.monotonic() - began > _GRACE_S:
                    process.kill()
                elif process.pid not in asked:
                    process.terminate()
            asked.add(process.pid)
        time.sleep(0.02)
    return len(asked)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    groups: list[int] = []
    for line in sys.stdin:
        groups = [int(word) for word in line.split()]
    sweep(sys.argv[1], groups)


if __name__ == "__main__":
    main()
