"""Drives the engine by the data's clock, from the ring."""

import msgspec

from orbline.clock import DataClock
from orbline.orb import OrbClient
from orbline.packets import Packet, Progress, waveform_channel
from orbline.times import EARLIEST_NS, NS, to_ns

from .engine import Repeaters

SELECT = "/progress/data/.*"
_SHORTEST_STEP_NS, _LONGEST_STEP_NS = 5 * NS, 120 * NS
_LONGEST_JUMP_NS, _BEFORE_A_START_NS = 6 * 3600 * NS, 900 * NS
"""After a longer jump of the clock, as at the start, only this much before its new time is scanned."""


class Place(msgspec.Struct):
    """What a restart needs."""

    clock: DataClock
    scanned_ns: int = EARLIEST_NS
    position: bytes | None = None
    """In the ring."""


class RingChannels:
    """The channels that the ring has data of from some time on."""

    def __init__(self, client: OrbClient) -> None:
        self._client, self._since, self._ring = client, 0, ""
        self._ends_ns: dict[str, int] = {}

    def __call__(self, start_ns: int, end_ns: int) -> list[str]:
        stats = self._client.stats(".*/WF", self._since)
        if self._since and (stats.ring != self._ring or stats.head < self._since):
            stats = self._client.stats(".*/WF")
        self._ring, self._since = stats.ring, stats.head
        for source in stats.sources:
            if channel := waveform_channel(source.name):
                self._ends_ns[channel] = max(source.newest_ns, self._ends_ns.get(channel, EARLIEST_NS))
        return [channel for channel, newest_ns in self._ends_ns.items() if newest_ns > start_ns]


def follow(engine: Repeaters, place: Place, packets: list[Packet]) -> Place:
    """Scans as far as the packets allow. If it fails, it can be called again with the same place."""
    place = msgspec.msgpack.decode(msgspec.msgpack.encode(place), type=Place)
    place.clock.patience_ns = patience_ns = to_ns(engine.settings.maximum_wait_time)
    for progress in packets:
        if not isinstance(progress, Progress):
            continue
        before_ns = place.clock.now_ns
        place.clock.report(progress)
        if place.clock.now_ns > before_ns + _LONGEST_JUMP_NS:
            _finish(engine, place, before_ns)
            place.scanned_ns = place.clock.now_ns - _BEFORE_A_START_NS
        if place.clock.finished:
            _finish(engine, place, place.clock.now_ns)
            place = Place(DataClock(patience_ns))
    if place.scanned_ns != EARLIEST_NS and place.clock.now_ns - engine.after_ns >= place.scanned_ns + _SHORTEST_STEP_NS:
        _scan_to(engine, place, place.clock.now_ns - engine.after_ns)
    return place


def _finish(engine: Repeaters, place: Place, end_ns: int) -> None:
    if place.scanned_ns != EARLIEST_NS:
        _scan_to(engine, place, end_ns)
        engine.forget_data()


def _scan_to(engine: Repeaters, place: Place, end_ns: int) -> None:
    for start_ns in range(place.scanned_ns, end_ns, _LONGEST_STEP_NS):
        place.scanned_ns = min(start_ns + _LONGEST_STEP_NS, end_ns)
        engine.scan(start_ns, place.scanned_ns)
