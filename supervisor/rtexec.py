"""The supervisor of one run folder. Its caller drives it with `step`; leaving it stops everything.

While it is entered it holds the folder's lock and, in the main thread, turns SIGINT, SIGTERM and SIGHUP
into `signals`. No task outlives it: see guardian.py for the case where it cannot see to that itself.
"""

import contextlib
import logging
import os
import signal
import threading
import time
import uuid
from functools import partial
from pathlib import Path
from typing import Self

from orbline import drops, settings
from orbline.logformat import formatter
from orbline.rundir import RunDir

from . import guardian, roster
from .plan import make_plan
from .processes import Child, Guardian
from .settings import RtexecSettings
from .task import Task


class Supervisor:
    def __init__(self, run: RunDir, once: str | None = None) -> None:
        """The task `once` is switched on, and is not restarted after it exits 0."""
        self.run = run
        self.settings = settings.load(RtexecSettings, "rtexec", run)
        self.plan = make_plan(self.settings, os.environ, [once] if once else [])
        self.log = logging.Logger("rtexec", logging.INFO)
        self.signals: list[int] = []
        self._roster = roster.Roster(os.getpid(), uuid.uuid4().hex, time.time_ns(), [])
        now, period_s = time.monotonic(), self.settings.start_period_s
        self.tasks = {
            name: Task(
                name, partial(self._launch, name), self.settings, self.log, now + n * period_s, once=name == once
            )
            for n, name in enumerate(self.plan.commands)
        }

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            lock = stack.enter_context(roster.claim(self.run))
            handler = logging.FileHandler(self.log_path("rtexec"), encoding="utf-8", errors="backslashreplace")
            handler.setFormatter(formatter())
            self.log.addHandler(handler)
            stack.callback(handler.close)
            self.log.info("starting as pid %d", os.getpid())
            last = roster.read(self.run)
            if last and (strays := guardian.sweep(last.run_id)):
                self.log.warning("ended %d processes that the last run left behind", strays)
            for name in self.tasks:
                drops.clear(self.run, name)
            self._catch_signals(stack)
            self._guardian = stack.enter_context(contextlib.closing(Guardian(self._roster.run_id, lock)))
            self._publish()
            stack.callback(self._stop)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def log_path(self, name: str) -> Path:
        return self.run.logs / f"{name}.log"

    def step(self) -> None:
        """Notice the dead, and start those that are due."""
        for task in self.tasks.values():
            task.step(time.monotonic())
        self._publish()

    def _launch(self, name: str) -> Child:
        environment = {**self.plan.environment, "ORBLINE_TASK": name, guardian.RUN_VARIABLE: self._roster.run_id}
        return Child(self.plan.commands[name], self.run.root, environment, self.log_path(name))

    def _publish(self) -> None:
        entries = [
            roster.Entry(name, task.process.pid if task.process else None, task.state, task.reason, task.restarts)
            for name, task in self.tasks.items()
        ]
        self._guardian.watch([entry.pid for entry in entries if entry.pid])
        if entries != self._roster.tasks:
            self._roster.tasks = entries
            try:
                roster.write(self.run, self._roster)
            except OSError as error:
                self.log.error("cannot record the tasks' states: %s", error)

    def _catch_signals(self, stack: contextlib.ExitStack) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                previous = signal.signal(number, lambda caught, _: self.signals.append(caught))
                stack.callback(signal.signal, number, previous)

    def _stop(self) -> None:
        self.log.info("stopping%s", f" on {signal.Signals(self.signals[0]).name}" if self.signals else "")
        hurried = False
        for names in self.plan.stop_groups:
            group = [self.tasks[name] for name in names]
            for task in group:
                task.stop(time.monotonic())
            while alive := [task for task in group if task.process]:
                if signal.SIGINT in self.signals[1:] and not hurried:
                    hurried = True
                    for task in self.tasks.values():
                        task.kill("interrupted again")
                self._publish()
                time.sleep(0.01)
                for task in alive:
                    task.step(time.monotonic())
        self._publish()
        self.log.info("stopped")
