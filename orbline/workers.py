"""A pool of processes that all hold one large object, such as the waveforms, without its being copied."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self, TypeVar

from orbline.errors import OrblineError

T = TypeVar("T")
_held: Any = None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    def __init__(self, held: object, jobs: int) -> None:
        self.jobs = jobs
        self._pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _begin, (held,))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure:  # The user should not wait for work whose result nobody wants.
            for process in self._pool._processes.values():
                process.terminate()
        self._pool.shutdown(cancel_futures=True)

    def each(self, method: Callable[..., T], calls: Iterable[tuple], ahead: int = 0) -> Iterator[T]:
        """`method(held, *call)` for each call, in order.

        A call is taken from `calls` just after the result that is `ahead` before it has been used, so calls
        that depend on earlier results are the same on every run.
        """
        waiting: deque[Future[T]] = deque()
        try:
            for call in calls:
                waiting.append(self._pool.submit(_call, method, call))
                if len(waiting) >= (ahead or self.jobs + 1):
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except BrokenProcessPool:
            raise OrblineError("a worker process died, perhaps for want of memory; try fewer --jobs") from None


def _begin(held: object) -> None:
    global _held
    _held = held
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)  # Each would repeat what the parent says of the settings and the data.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(method: Callable[..., T], arguments: tuple) -> T:
    return method(_held, *arguments)
