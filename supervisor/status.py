"""The state of a run folder's system, gathered from the supervisor, the processes and the orb."""

import contextlib
import time

import msgspec
import psutil

from orbline import drops
from orbline.orb import OrbClient, OrbUnavailable, is_listening
from orbline.orb.client import latency_s
from orbline.orb.protocol import ClientStats
from orbline.rundir import RunDir
from orbline.times import iso

from . import roster
from .task import State

_CPU_SAMPLE_S = 0.25


class TaskStatus(msgspec.Struct):
    name: str
    pid: int | None
    state: str
    reason: str
    restarts: int
    dropped: dict[str, int]
    cpu: float | None = None
    """Per cent of one core."""
    rss: int | None = None
    """Bytes."""
    latency: float | None = None
    """Seconds by which the data time of the last packet read or written is behind the clock."""
    backlog: int | None = None
    """Packets."""
    bytes_to_orb: int | None = None
    bytes_from_orb: int | None = None


class Status(msgspec.Struct):
    running: bool
    pid: int | None
    started: str | None
    tasks: list[TaskStatus]
    """Those of the last run, if the system is down."""


def gather(run: RunDir) -> Status:
    running, last = roster.is_up(run), roster.read(run)
    if last is None:
        return Status(False, None, None, [])
    tasks = [TaskStatus(e.name, e.pid, e.state, e.reason, e.restarts, drops.published(run, e.name)) for e in last.tasks]
    if running:
        _add_usage(tasks)
        _add_traffic(tasks, _clients(run))
    else:
        for task in tasks:
            if task.state not in (State.STOPPED, State.DONE, State.FAILED):
                task.pid, task.state, task.reason = None, State.STOPPED, "the supervisor died"
    return Status(running, last.pid if running else None, iso(last.started_ns), tasks)


def _add_usage(tasks: list[TaskStatus]) -> None:
    sampled = []
    for task in tasks:
        with contextlib.suppress(psutil.Error):
            if task.pid:
                process = psutil.Process(task.pid)
                process.cpu_percent()
                sampled.append((task, process))
    time.sleep(_CPU_SAMPLE_S)
    for task, process in sampled:
        with contextlib.suppress(psutil.Error):
            task.cpu, task.rss = process.cpu_percent(), process.memory_info().rss


def _clients(run: RunDir) -> dict[str, ClientStats]:
    if is_listening(run):
        with contextlib.suppress(OrbUnavailable), OrbClient(run, timeout_s=2) as client:
            return {each.name: each for each in client.stats(None).clients}
    return {}


def _add_traffic(tasks: list[TaskStatus], clients: dict[str, ClientStats]) -> None:
    for task in tasks:
        if client := clients.get(task.name):
            task.latency, task.backlog = latency_s(client.newest_ns), client.backlog
            task.bytes_to_orb, task.bytes_from_orb = client.bytes_written, client.bytes_read
