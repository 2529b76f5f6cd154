"""One task's life. It is told the time and given a way to launch, so it touches no process itself.

    waiting -> running -> backoff -> running ...   it died, and is started again
                       -> failed  -> running ...   it is misconfigured or keeps dying; tried again much later
                       -> done                     a task that was to run once exited 0
                       -> stopping -> stopped

Being killed from outside is no fault of the task: it is restarted at once, and that counts as a
failure only after very many times in a row, as when it keeps running out of memory.
"""

import logging
import os
import signal
from collections.abc import Callable
from enum import StrEnum
from typing import Protocol

from .settings import RtexecSettings

_FROM_OUTSIDE = {-signal.SIGKILL, -signal.SIGTERM, -signal.SIGINT, -signal.SIGHUP, os.EX_TEMPFAIL}
_TOLERATED_KILLS = 100


class State(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    BACKOFF = "backoff"
    FAILED = "failed"
    DONE = "done"
    STOPPING = "stopping"
    STOPPED = "stopped"


class Process(Protocol):
    """A task's process, with those that it started."""

    @property
    def pid(self) -> int: ...

    def poll(self) -> int | None:
        """The exit status, or minus the signal; None while it runs."""

    def send(self, number: int) -> None: ...


class Task:
    def __init__(
        self,
        name: str,
        launch: Callable[[], Process],
        settings: RtexecSettings,
        log: logging.Logger,
        start_at: float,
        *,
        once: bool = False,
    ) -> None:
        self.name = name
        self.state = State.WAITING
        self.reason = "not started yet"
        self.process: Process | None = None
        self.restarts = 0
        self._launch, self._settings, self._log, self._once = launch, settings, log, once
        self._due = start_at
        """When to start or, while stopping, when to kill."""
        self._started_at = 0.0
        self._failures = self._kills = 0

    def step(self, now: float) -> None:
        if self.process is None:
            if self.state in (State.WAITING, State.BACKOFF, State.FAILED) and now >= self._due:
                self._start(now)
        elif (status := self.process.poll()) is not None:
            self.process.send(signal.SIGKILL)  # whatever it left behind
            self.process = None
            self._ended(status, now)
        elif self.state is State.STOPPING and now >= self._due:
            self.kill(f"still there {self._settings.time_to_die_s:g} s after SIGTERM")

    def stop(self, now: float) -> None:
        if self.process and self.state is State.RUNNING:
            self.process.send(signal.SIGTERM)
            self._due = now + self._settings.time_to_die_s
            self._enter(State.STOPPING, "sent SIGTERM")
        elif self.state in (State.WAITING, State.BACKOFF):
            self._enter(State.STOPPED, "not running when the system stopped")

    def kill(self, why: str) -> None:
        if self.process:
            self.process.send(signal.SIGKILL)
            self._due = float("inf")
            self._enter(State.STOPPING, f"sent SIGKILL: {why}", logging.WARNING)

    def _start(self, now: float) -> None:
        self.restarts += self.state is not State.WAITING
        self._started_at = now
        try:
            self.process = self._launch()
        except OSError as error:
            reason = f"cannot be started: {error.filename or 'its process'}: {error.strerror}"
            if isinstance(error, FileNotFoundError | PermissionError):
                self._give_up(reason, now)
            else:
                self._fail(reason, now)
        else:
            self._enter(State.RUNNING, f"started as pid {self.process.pid}")

    def _ended(self, status: int, now: float) -> None:
        how = f"exited with status {status}" if status >= 0 else f"was killed by {_signal_name(-status)}"
        if self.state is State.STOPPING:
            return self._enter(State.STOPPED, how)
        if status == 0 and self._once:
            return self._enter(State.DONE, "finished")
        if status == os.EX_CONFIG:
            return self._give_up("cannot run as it is set up", now)
        lasted = now - self._started_at >= self._settings.failure_threshold_s
        if lasted:
            self._failures = self._kills = 0
        self._kills += status in _FROM_OUTSIDE
        if lasted or (status in _FROM_OUTSIDE and self._kills <= _TOLERATED_KILLS):
            self._back_off(how, self._started_at + self._settings.restart_period_s, now)
        else:
            self._fail(how, now)

    def _fail(self, how: str, now: float) -> None:
        self._failures += 1
        settings = self._settings
        if self._failures >= settings.failure_repetitions:
            self._give_up(f"{how}, failing {self._failures} times in a row", now)
        else:
            pause_s = min(settings.restart_period_s * 2 ** min(self._failures - 1, 30), settings.failure_retry_period_s)
            self._back_off(how, now + pause_s, now)

    def _back_off(self, how: str, until: float, now: float) -> None:
        self._due = until
        self._enter(State.BACKOFF, f"{how}; restarting in {max(until - now, 0):.1f} s", logging.WARNING)

    def _give_up(self, reason: str, now: float) -> None:
        self._failures = 0
        self._due = now + self._settings.failure_retry_period_s
        self._enter(State.FAILED, reason, logging.ERROR)

    def _enter(self, state: State, reason: str, level: int = logging.INFO) -> None:
        self._log.log(level, "%s: %s -> %s: %s", self.name, self.state, state, reason)
        self.state, self.reason = state, reason


def _signal_name(number: int) -> str:
    return next((each.name for each in signal.Signals if each == number), f"signal {number}")
