"""/metrics for Prometheus, and /healthz for anything that only asks whether all is well."""

import contextlib
import math
import queue
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args, get_type_hints

from fastapi import APIRouter, Response

from orbline import db, health
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.stations import Stations
from orbline.supervisor.monitor import Health, Machine, Ring, Snapshot
from orbline.supervisor.roster import JobEntry
from orbline.supervisor.status import TaskStatus
from orbline.supervisor.task import State
from orbline.textfile import parse_time
from orbline.times import NS

from .backend import Back, Backend, json

router = APIRouter()

_DATABASE_WAIT_S = 1.5
_asking_database = threading.Lock()
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Metric(NamedTuple):
    name: str
    """A counter's ends in _total. Any other is a gauge."""
    help: str
    values: Any
    """A number; or with labels, a dict to numbers from the label's value or the labels' values. None is left out."""
    labels: str = ""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
def healthz(back: Back) -> Response:
    """200 if all is well or there are only warnings, 503 for an error or a system that is down."""
    verdict = back.snapshot().health
    answer = json(verdict)
    answer.status_code = 200 if verdict.level in ("ok", "warning") else 503
    return answer


@router.get("/metrics")
def metrics(back: Back) -> Response:
    """In Prometheus's text format."""
    now = back.snapshot()
    status = now.status
    found = [
        *_system(now),
        *_tasks([status.supervisor, *status.tasks] if status.supervisor else status.tasks),
        *(_ring(now.ring) if now.ring else ()),
        *_data(back, now),
        *_jobs(status.jobs),
        *_disks(now.machine),
        *_catalogue_in_time(back),
    ]
    text = "".join(line for metric in found for line in _lines(metric))
    return Response(text.encode(errors="replace"), media_type="text/plain; version=0.0.4; charset=utf-8")


def _lines(metric: Metric) -> Iterator[str]:
    name, labels = f"orbline_{metric.name}", metric.labels.split()
    values = metric.values if labels else {(): metric.values}
    known = {key: value for key, value in values.items() if value is not None and math.isfinite(value)}
    if known:
        yield f"# HELP {name} {metric.help}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    for key, value in known.items():
        texts = [key] if isinstance(key, str) else key
        pairs = ",".join(f'{label}="{text.translate(_ESCAPES)}"' for label, text in zip(labels, texts, strict=True))
        yield f"{name}{{{pairs}}} {value + 0}\n" if labels else f"{name} {value + 0}\n"


def _choices(owner: type, field: str) -> tuple[str, ...]:
    return get_args(get_type_hints(owner)[field])


def _epoch_s(time: str | None) -> float | None:
    return parse_time(time) / NS if time else None


def _system(now: Snapshot) -> Iterator[Metric]:
    yield Metric("up", "Whether the supervisor is running.", now.status.running)
    levels = {level: level == now.health.level for level in _choices(Health, "level")}
    yield Metric("health", "1 for the level that the consoles show.", levels, "level")
    yield Metric("problems", "How many problems /healthz lists.", len(now.health.problems))
    yield Metric("start_time_seconds", "When the supervisor last started.", _epoch_s(now.status.started))
    yield Metric("orb_up", "Whether the orb answers.", now.ring is not None)


def _tasks(tasks: list[TaskStatus]) -> Iterator[Metric]:
    states = {(task.name, state): task.state == state for task in tasks for state in State}
    yield Metric("task_state", "1 for the state that the task is in.", states, "task state")
    troubled = {task.name: bool(task.trouble) for task in tasks}
    yield Metric("task_trouble", "Whether it is not working, or not fully.", troubled, "task")
    cores = {task.name: task.cpu / 100 for task in tasks if task.cpu is not None}
    yield Metric("task_cpu_ratio", "Share of one core, since the system was last looked at.", cores, "task")
    for name, field, help in (
        ("restarts_total", "restarts", "Restarts since the supervisor started."),
        ("resident_memory_bytes", "rss", "Resident memory."),
        ("latency_seconds", "latency", "Age of the data in the last packet read or written."),
        ("backlog_packets", "backlog", "Packets in the orb that it has yet to read."),
        ("orb_written_bytes_total", "bytes_to_orb", "Written to the orb on its present connections."),
        ("orb_read_bytes_total", "bytes_from_orb", "Read from the orb on its present connections."),
    ):
        yield Metric(f"task_{name}", help, {task.name: getattr(task, field) for task in tasks}, "task")
    dropped = {(task.name, reason): count for task in tasks for reason, count in task.dropped.items()}
    yield Metric("task_dropped_total", "What it has dropped, by reason.", dropped, "task reason")


def _ring(ring: Ring) -> Iterator[Metric]:
    yield Metric("ring_size_bytes", "Size of the ring.", ring.size_bytes)
    yield Metric("ring_used_bytes", "How much of the ring is filled.", ring.used_bytes)
    yield Metric("ring_packets", "Packets in the ring.", ring.packets)
    yield Metric("ring_span_seconds", "Data time that the ring holds.", ring.span_s)
    yield Metric("ring_connections", "Clients of the orb.", ring.connections)
    rates = {"in": ring.packets_in_rate, "out": ring.packets_out_rate}
    yield Metric("ring_packets_per_second", "Packets written to and read from the ring.", rates, "direction")


def _data(back: Backend, now: Snapshot) -> Iterator[Metric]:
    behind_s = (now.time_ns - now.data_time_ns) / NS if now.data_time_ns and not now.replay else None
    yield Metric("data_latency_seconds", "How far the live data clock is behind the wall clock.", behind_s)
    states = {state: now.channel_states.get(state, 0) for state in _choices(health.Report, "state")}
    yield Metric("channels", "Channels in each state.", states, "state")
    latency_s: dict[str, float] = {}
    faults = dict.fromkeys(health.FAULTS, 0)
    for report in health.survey(back.run, Stations([]), now.time_ns, back.seen_in_ring):
        if report.latency_s is not None:
            station = station_of(report.channel)
            latency_s[station] = min(report.latency_s, latency_s.get(station, math.inf))
        for kind, count in report.faults.items():
            faults[kind] = faults.get(kind, 0) + count
    yield Metric("station_latency_seconds", "Age of the station's newest sample.", latency_s, "station")
    yield Metric("channel_faults_total", "Gaps and other faults in all live channels.", faults, "kind")


def _jobs(jobs: list[JobEntry]) -> Iterator[Metric]:
    yield Metric("cron_running", "Whether the job is running.", {job.name: bool(job.pid) for job in jobs}, "cron")
    results = {job.name: job.result == "ok" for job in jobs if job.result}
    yield Metric("cron_success", "Whether its last finished run succeeded.", results, "cron")
    for field, help in (("last_run", "When it last started."), ("next_run", "When it is due.")):
        times = {job.name: _epoch_s(getattr(job, field)) for job in jobs}
        yield Metric(f"cron_{field}_timestamp_seconds", help, times, "cron")


def _disks(machine: Machine) -> Iterator[Metric]:
    for name, field, help in (("free", "free", "Room left on the disk."), ("size", "total", "Size of the disk.")):
        sizes = {(disk.name, disk.path): getattr(disk, field) for disk in machine.disks}
        yield Metric(f"disk_{name}_bytes", help, sizes, "holds path")


def _catalogue_in_time(back: Backend) -> list[Metric]:
    """A silent database server would keep the answer for longer than Prometheus waits."""
    answers: queue.SimpleQueue[list[Metric]] = queue.SimpleQueue()

    def ask() -> None:
        try:
            answers.put(list(_catalogue(back)))
        except (OrblineError, OSError):
            answers.put([])
        finally:
            _asking_database.release()

    found = []
    if _asking_database.acquire(timeout=_DATABASE_WAIT_S):
        threading.Thread(target=ask, daemon=True).start()
        with contextlib.suppress(queue.Empty):
            found = answers.get(timeout=_DATABASE_WAIT_S)
    return [Metric("database_up", "Whether the database answered in time.", bool(found)), *found]


def _catalogue(back: Backend) -> Iterator[Metric]:
    counts = {
        review or "none": db.count_events(back.database, db.EventFilter(reviews=(review,)))
        for review in ("", "confirmed", "false")
    }
    yield Metric("events", "Events in the catalogue, by the operator's verdict.", counts, "review")
    for last in db.find_events(back.database, db.EventFilter(), limit=1):
        yield Metric("last_event_timestamp_seconds", "Origin time of the newest event.", last.time_ns / NS)
        yield Metric("last_event_magnitude", "Magnitude of the newest event.", last.magnitude)
