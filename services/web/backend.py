"""What the routes draw on. Each part is opened when it is first needed."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any

import msgspec
import sqlalchemy as sa
from fastapi import Depends, HTTPException, Request, Response

from orbline import db
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.supervisor.monitor import Monitor, Snapshot

from .settings import WebSettings

_FRESH_S = 0.9
_HEAVY_AT_ONCE, _HEAVY_WAIT_S = 3, 10.0


class Backend:
    def __init__(self, run: RunDir, settings: WebSettings, token: str) -> None:
        self.run, self.settings, self.token = run, settings, token
        self._monitor, self._lock = Monitor(run), threading.Lock()
        self._sampled: tuple[float, Snapshot] | None = None
        self._heavy = threading.BoundedSemaphore(_HEAVY_AT_ONCE)

    @property
    def title(self) -> str:
        return self.settings.title or self.run.root.name

    @cached_property
    def database(self) -> sa.Engine:
        return db.open_database(self.run)

    @cached_property
    def network(self) -> Network:
        return Network.load(self.run, responses=False)

    def snapshot(self) -> Snapshot:
        """However many ask, the system is looked at about once a second."""
        with self._lock:
            if self._sampled is None or time.monotonic() - self._sampled[0] > _FRESH_S:
                snapshot = self._monitor.sample()
                self._sampled = time.monotonic(), snapshot
            return self._sampled[1]

    @property
    def seen_in_ring(self) -> dict[str, int]:
        """Where each channel's data end, as of the last snapshot."""
        return self._monitor.in_ring

    @contextmanager
    def heavy_work(self) -> Iterator[None]:
        """For whatever reads many samples or events. Only a few such requests run at once."""
        if not self._heavy.acquire(timeout=_HEAVY_WAIT_S):
            raise HTTPException(503, "too many large requests at once; try again", {"Retry-After": "10"})
        try:
            yield
        finally:
            self._heavy.release()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Back = Annotated[Backend, Depends(_backend)]
"""A route's parameter of this type is given the backend."""


def json(content: Any) -> Response:
    """Takes msgspec structs, dataclasses and NumPy values too. NaN becomes null."""
    return Response(msgspec.json.encode(content, enc_hook=lambda each: each.tolist()), media_type="application/json")
