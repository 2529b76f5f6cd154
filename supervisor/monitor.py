"""Looks at a run folder's system again and again, for the consoles. Rates are taken between looks, so none sleeps."""

import contextlib
import math
import re
import time
import uuid
from collections import Counter, deque
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from orbline import health
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.orb import OrbClient
from orbline.orb.protocol import TRANSIENT, Stats
from orbline.packets import Progress
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import NS, iso

from . import diagnosis, logview, machine, roster, status
from .snapshot import Disk, Health, Machine, Problem, Ring, Snapshot
from .status import Status, TaskStatus
from .task import State

__all__ = ["Disk", "Health", "Machine", "Monitor", "Problem", "Ring", "Snapshot"]

_NAME = f"{TRANSIENT}monitor-"
_ORB_TIMEOUT_S = 0.8
_RATE_S, _BACKLOG_S, _DEATH_S, _MISSED_S = 10.0, 30.0, 60.0, 600.0
_SURVEY_S, _SETTINGS_S = 2.0, 60.0
_DEATH = re.compile(r"(\S+): running -> (?:backoff|failed): ")


class _Look(NamedTuple):
    """The orb's counters at one moment."""

    at: float
    stats: Stats
    tasks: dict[str, TaskStatus]


class Monitor:
    """For one thread at a time."""

    def __init__(self, run: RunDir) -> None:
        self.channels: list[health.Report] = []
        """As of the last sample."""
        self.in_ring: dict[str, int] = {}
        """Where each channel's data were last seen to end. Replaced, never changed, so other threads may read it."""
        self._run, self._name = run, _NAME + uuid.uuid4().hex[:8]
        self._usage, self._gauge = status.Usage(), machine.Gauge()
        self._stations, self._places = Stations([]), dict[str, Path]()
        self._settings_at = self._surveyed_at = -math.inf
        self._looks: deque[_Look] = deque()
        self._missed: dict[str, tuple[int, int, float]] = {}
        """For each task: its count before the latest losses, its count now, and when that last rose."""
        self._ring: Ring | None = None
        self._clock: Progress | None = None
        self._up_s = 0.0

    def sample(self) -> Snapshot:
        """An orb or a database that is away is reported in the snapshot, and holds it up for a second at most."""
        self._refresh()
        self._ring = None
        surveying = time.monotonic() - self._surveyed_at > _SURVEY_S
        found = status.describe(self._run, partial(self._measure, surveying))
        if not found.running:
            self._clock, self.in_ring = None, {}
        if surveying:
            self._surveyed_at = time.monotonic()
            self.channels = health.survey(self._run, self._stations, time.time_ns(), self.in_ring)
        host, clock, now_ns = self._gauge.read(self._places), self._clock, time.time_ns()
        problems = [*diagnosis.of_status(found), *diagnosis.of_disks(host.disks)]
        if found.running:
            problems += self._problems_of_running(found, now_ns)
        states = Counter[str](report.state for report in self.channels)
        data_time_ns, replay = (clock.time_ns or None, clock.replay) if clock else (None, False)
        verdict = diagnosis.verdict(found.running, problems)
        return Snapshot(now_ns, found, host, self._ring, data_time_ns, replay, dict(states), verdict)

    def _refresh(self) -> None:
        now = time.monotonic()
        if now - self._settings_at > _SETTINGS_S:
            self._settings_at, self._places = now, machine.places_of(self._run)
            with contextlib.suppress(OrblineError, OSError):  # The supervisor tells of a bad station file.
                self._stations = Network.load(self._run, responses=False).stations

    def _measure(self, surveying: bool, last: roster.Roster, tasks: list[TaskStatus]) -> None:
        self._up_s = (time.time_ns() - last.started_ns) / NS
        self._usage.add_to(tasks)
        if not (orb := status.reachable_orb(self._run, last)):
            return
        with OrbClient(orb, self._name, timeout_s=_ORB_TIMEOUT_S) as client:
            stats = client.stats(None)
            first, self._clock = _data_clock(client, "oldest"), _data_clock(client, "newest")
            if surveying:
                self.in_ring = self.in_ring | client.data_ends()
        stats.clients = [each for each in stats.clients if not each.name.startswith(_NAME)]
        status.add_traffic(orb, stats.clients, tasks[1:])
        rates = self._add_rates(_Look(time.monotonic(), stats, {task.name: task for task in tasks}))
        span_s = None
        if first and self._clock and first.replay == self._clock.replay and first.time_ns <= self._clock.time_ns:
            span_s = (self._clock.time_ns - first.time_ns) / NS
        self._ring = Ring(stats.used_bytes, stats.size_bytes, stats.packets, span_s, *rates, len(stats.clients))

    def _add_rates(self, new: _Look) -> tuple[float | None, float | None]:
        """Give the tasks their rates, and return the ring's packets in and out."""
        looks = self._looks
        if looks and looks[-1].stats.started_ns != new.stats.started_ns:
            looks.clear()
        while len(looks) > 1 and new.at - looks[1].at > _BACKLOG_S:
            looks.popleft()
        old = next((look for look in reversed(looks) if new.at - look.at >= _RATE_S), looks[0] if looks else None)
        looks.append(new)
        if old is None:
            return None, None

        def rate(now: int | None, before: int | None) -> float | None:
            # A count starts anew with its connection.
            return None if now is None else (now - (before if before and before <= now else 0)) / (new.at - old.at)

        for name, task in new.tasks.items():
            if before := old.tasks.get(name):
                task.to_orb_rate = rate(task.bytes_to_orb, before.bytes_to_orb)
                task.from_orb_rate = rate(task.bytes_from_orb, before.bytes_from_orb)
        read = {(each.name, each.pid, each.home): each.packets_read for each in old.stats.clients}
        out = sum(rate(c.packets_read, read.get((c.name, c.pid, c.home))) or 0.0 for c in new.stats.clients)
        return rate(new.stats.head, old.stats.head), out

    def _problems_of_running(self, found: Status, now_ns: int) -> list[Problem]:
        problems = [*diagnosis.of_deaths(found, self._deaths(found, now_ns)), *diagnosis.of_missed(self._lost(found))]
        draining = any(task.state == State.DONE for task in found.tasks)
        replaying = draining or (self._clock and self._clock.replay and not self._clock.end)
        if replaying or not (ring := self._ring):  # A replay's data are old, and its readers far behind, by design.
            return problems
        if ring.packets_in_rate is not None and self._looks[-1].at - self._looks[0].at > _BACKLOG_S / 2:
            room = round(ring.packets * ring.size_bytes / max(ring.used_bytes, 1))
            for task in found.tasks:
                backlogs = [look.tasks.get(task.name, task).backlog or 0 for look in self._looks]
                problems += diagnosis.of_backlog(task.name, backlogs, ring.packets_in_rate, room)
        live_ns = self._clock.time_ns if self._clock and not self._clock.replay else None
        if live_ns or any(task.name.startswith("ingest") for task in found.tasks):
            problems += diagnosis.of_data(live_ns, now_ns, self._up_s)
            problems += diagnosis.of_channels(self.channels, self._up_s)
        return problems

    def _deaths(self, found: Status, now_ns: int) -> list[tuple[str, str]]:
        """From the supervisor's log, which also knows of those that came before the first look or between two."""
        if not any(task.last_ending for task in found.tasks):
            return []
        since = max(iso(now_ns - round(_DEATH_S * NS)), found.started or "")[:19]
        try:
            lines = [line for line in logview.read(self._run, ["rtexec"], 200) if line.time >= since]
        except (OrblineError, OSError):
            return []
        return [(death[1], line.time) for line in lines if (death := _DEATH.search(line.text))]

    def _lost(self, found: Status) -> dict[str, int]:
        """The packets that each task has lately been seen to miss."""
        now = time.monotonic()
        for task in found.tasks:
            count = task.dropped.get("missed packets", 0)
            base, seen, rose_at = self._missed.get(task.name, (count, count, now))
            if count > seen:
                rose_at = now
            elif count < seen or now - rose_at > _MISSED_S:
                base = count
            self._missed[task.name] = base, count, rose_at
        return {name: count - base for name, (base, count, _) in self._missed.items()}


def _data_clock(client: OrbClient, end: Literal["oldest", "newest"]) -> Progress | None:
    client.select("/progress/data/.*")
    client.seek(end)
    return next((each for each in client.read(max_packets=1).packets if isinstance(each, Progress)), None)
