"""Runs jobs on this machine's cores or on a Dask cluster, a few at a time and with results in order."""

import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from orbline.errors import OrblineError
from orbline.workers import Workers, usable_cores

_CONNECT_S, _FIRST_WORKER_S = 10, 60


class Runner(NamedTuple):
    width: int
    """How many jobs run at once."""
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def open_runner(jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    if scheduler:
        with _cluster(scheduler) as runner:
            yield runner
    elif (width := jobs or usable_cores()) == 1:
        yield Runner(1, map)
    else:
        with Workers(None, width) as workers:
            yield Runner(width, lambda work, each: workers.each(_call, ((work, job) for job in each), 2 * width))


def _call(_: None, work: Callable[[Any], Any], job: Any) -> Any:
    return work(job)


@contextmanager
def _cluster(address: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise OrblineError("--scheduler needs Dask; install Orbline with its extra: pip install '.[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OrblineError(f"no Dask scheduler answers at {address}: {error}") from None

    def width() -> int:
        return max(sum(client.nthreads().values()), 1)

    def each(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        waiting: deque[Any] = deque()
        for job in jobs:
            # In a partial, Dask does not look into the job's tuples for tasks of its own.
            waiting.append(client.submit(partial(work, job), pure=False, key=f"{work.__name__}-{uuid.uuid4().hex}"))
            while len(waiting) >= 2 * width():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    with client:
        try:
            client.wait_for_workers(1, _FIRST_WORKER_S)
        except TimeoutError:
            raise OrblineError(f"the Dask cluster at {address} has no worker") from None
        try:
            yield Runner(width(), each)
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            raise OrblineError(
                f"the Dask cluster failed ({error!s:.200}); the same command goes on from here"
            ) from None
