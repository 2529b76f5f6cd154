"""Runs the orbline command in forks of a process that has imported the large libraries already.

Those imports are most of a short command's time. Each command is still a process of its own, with its own
folder, environment, output and exit status, and it imports Orbline afresh.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

TIMEOUT_S = 600
LIBRARIES = """
    alembic.command alembic.config msgspec numba obspy.io.stationxml.core obspy.signal obspy.taup psutil pydantic.types
    pymseed rich.progress rich.table scipy.interpolate sqlalchemy.dialects.postgresql sqlalchemy.dialects.sqlite
    typer yaml zmq
"""


def in_new_process(words, **options):
    command = [sys.executable, "-m", "orbline", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, **options)


class Forker:
    def __init__(self):
        self._server, self._lock = None, threading.Lock()

    def run(self, words, cwd="."):
        with self._lock, tempfile.TemporaryDirectory() as folder:
            if self._server is None:
                command = [sys.executable, "-P", __file__]
                self._server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            outputs = [f"{folder}/stdout", f"{folder}/stderr"]
            print(json.dumps([words, os.path.abspath(cwd), dict(os.environ), outputs]), file=self._server.stdin)
            self._server.stdin.flush()
            status = int(self._server.stdout.readline())
            return subprocess.CompletedProcess(words, status, *(Path(path).read_text() for path in outputs))

    def close(self):
        if self._server:
            self._server.communicate()


def serve():
    """Returns only in a fork, with its request."""
    for name in LIBRARIES.split():
        importlib.import_module(name)
    sys.modules["numba"].njit(lambda: 0)()  # Numba imports the rest of itself at the first call.
    gc.freeze()
    for line in sys.stdin:
        if not (pid := os.fork()):
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    sys.exit()


def become_command(words, cwd, environment, outputs):
    signal.alarm(TIMEOUT_S)
    for number, path in enumerate([os.devnull, *outputs]):
        with open(path, "wb" if number else "rb") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = words
    runpy.run_module("orbline", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    become_command(*serve())
