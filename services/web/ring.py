"""The web process's only way to the orb's samples.

One question is asked at a time, and a pause as long as it took follows it. Browsers can therefore never
have more than half of the orb's time, however many they are. An orb that is down counts as empty.
"""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar
from weakref import WeakKeyDictionary

from orbline.orb import OrbClient, OrbUnavailable, is_listening, locate
from orbline.orb.protocol import TRANSIENT
from orbline.packets import Waveform, waveform_source
from orbline.rundir import RunDir
from orbline.times import NS

from .backend import Backend

log = logging.getLogger(__name__)

_TIMEOUT_S, _RETRY_S, _LONGEST_PAUSE_S = 3.0, 10.0, 1.0
_SLICE_NS = 900 * NS

_T = TypeVar("_T")
_turn = threading.Lock()
_free_at: WeakKeyDictionary[Backend, float] = WeakKeyDictionary()
_silent_until: WeakKeyDictionary[Backend, float] = WeakKeyDictionary()


def fetch(back: Backend, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
    """The packets that overlap a short span, in time order."""
    found = _ask(back, lambda client: client.fetch(channels, start_ns, end_ns))
    return sorted(found or (), key=attrgetter("start_ns"))


def packets(back: Backend, channel: str, start_ns: int, end_ns: int) -> Iterator[Waveform]:
    """Like `fetch` for a span of any length, a slice at a time. A packet across two slices comes twice."""
    while start_ns < end_ns:
        stop_ns = end_ns
        if end_ns - start_ns > _SLICE_NS:
            if (following := _following(back, channel, start_ns)) is None:
                return
            stop_ns = min(max(start_ns, following.start_ns) + _SLICE_NS, end_ns)
        yield from fetch(back, [channel], start_ns, stop_ns)
        start_ns = stop_ns


def newest(back: Backend) -> dict[str, int]:
    return _ask(back, OrbClient.data_ends) or {}


def _following(back: Backend, channel: str, time_ns: int) -> Waveform | None:
    def find(client: OrbClient) -> object:
        client.select(re.escape(waveform_source(channel)))
        return client.get(client.seek_time(time_ns))

    return packet if isinstance(packet := _ask(back, find), Waveform) else None


def _ask(back: Backend, question: Callable[[OrbClient], _T]) -> _T | None:
    orb = locate(back.run)
    if isinstance(orb, RunDir) and not is_listening(orb):
        return None
    with _turn:
        if time.monotonic() < _silent_until.get(back, 0):
            return None
        time.sleep(max(_free_at.get(back, 0) - time.monotonic(), 0))
        began = time.monotonic()
        try:
            with OrbClient(orb, f"{TRANSIENT}web", timeout_s=_TIMEOUT_S) as client:
                return question(client)
        except OrbUnavailable as error:
            log.warning("%s; serving the archive alone", error)
            _silent_until[back] = time.monotonic() + _RETRY_S
            return None
        finally:
            now = time.monotonic()
            _free_at[back] = now + min(now - began, _LONGEST_PAUSE_S)
