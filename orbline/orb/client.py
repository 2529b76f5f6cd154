"""Writes to and reads from an orb."""

import logging
import sys
import time
import uuid
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from orbline.orb import protocol as wire
from orbline.orb.endpoint import Remote
from orbline.orb.link import Link, OrbRefused
from orbline.packets import BadPacket, Packet, Waveform, decode, encode, envelope, waveform_channel, waveform_source
from orbline.rundir import RunDir
from orbline.stopping import Stopped, Stopping

log = logging.getLogger(__name__)

_PUT_BYTES = 1 << 20
_PUT_PACKETS = 4096
_PACED_WAIT_S = 1.0
_RECENT_PACKETS = 50_000


@dataclass(frozen=True)
class Batch:
    packets: list[Packet]
    ids: list[int]
    missed: int
    """Packets, selected or not, that were overwritten or damaged before this reader got to them."""
    undecodable: int
    save: bool
    """A reader that keeps state should save it now."""
    caught_up: bool = True
    spans: Sequence[tuple[int, int]] = ()
    writers: Sequence[str] = ()
    """Like `spans`, given only by a traced read."""
    opened: tuple[int, int] = (0, 0)
    """When the server started, and the head of its ring then."""


class OrbClient:
    """A connection for one thread. It carries on across restarts of the server.

    A new client reads every source from the oldest packet on. A call that gets no answer within
    `timeout_s` raises OrbUnavailable; with None it waits for ever, or until `stopping` is set.
    """

    def __init__(
        self,
        orb: RunDir | Remote,
        name: str | None = None,
        *,
        timeout_s: float | None = 10.0,
        stopping: Stopping | None = None,
    ) -> None:
        token = uuid.uuid4().hex[:12]
        self.name = name or f"{Path(sys.argv[0]).stem[:40]}-{token[:6]}"
        self.position = wire.OLDEST
        """The id of the next packet to read."""
        self.ring = ""
        """The ring that `position` refers to. If the orb has another, reading starts at its oldest packet."""
        self._link = Link(orb, self.name, timeout_s, stopping)
        self._stopping = stopping
        self._select = self._reject = ""
        self._writer = wire.TRANSIENT + token
        self._sequence = 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def put(self, packets: Sequence[Packet], *, paced: bool = False, readers: Sequence[str] = ()) -> None:
        """Store packets, each once, and return when the orb has them.

        A paced write waits for the slowest reader, and for the named `readers` even while they are away.
        """
        first, self._sequence = self._sequence, self._sequence + len(packets)
        self.put_as(self._writer, first, packets, paced=paced, readers=readers)

    def put_as(
        self, writer: str, sequence: int, packets: Iterable[Packet], *, paced: bool = False, readers: Sequence[str] = ()
    ) -> None:
        """Like `put`, numbering the packets from `sequence`. Numbers up to the writer's last are not stored again."""
        self.put_numbered(writer, range(sequence, 2**62), packets, paced=paced, readers=readers)

    def put_numbered(
        self,
        writer: str,
        numbers: Sequence[int],
        packets: Iterable[Packet],
        *,
        paced: bool = False,
        readers: Sequence[str] = (),
    ) -> None:
        """Like `put_as`, with numbers that may rise by more than one."""
        wait_s = _PACED_WAIT_S if paced else 0.0
        for items in _chunks(packets):
            while items:
                listed = [] if isinstance(numbers, range) and numbers.step == 1 else list(numbers[: len(items)])
                request = wire.Put(writer, numbers[0], items, paced, tuple(readers), wait_s, listed)
                stored = bisect_right(numbers, self._link.ask(request, wire.Extent, wait_s).sequence, hi=len(items))
                items, numbers = items[stored:], numbers[stored:]
                if items and self._stopping and self._stopping.is_set():
                    raise Stopped

    def check_writable(self) -> None:
        """Raises OrbRefused if this client may not write."""
        self._link.ask(wire.Put(self._writer, 1, []), wire.Extent)

    def extent(self, writer: str = "") -> wire.Extent:
        """The ring's identity, its range of ids and the last sequence number it has from `writer`."""
        return self._link.ask(wire.Tell(writer), wire.Extent)

    def select(self, pattern: str) -> None:
        """Read only sources whose whole name matches; empty means all."""
        self._select = pattern

    def reject(self, pattern: str) -> None:
        """Leave out sources whose whole name matches; empty means none."""
        self._reject = pattern

    def seek(self, where: int | Literal["oldest", "newest", "next"]) -> int:
        """Move to an id, to the oldest packet, to the newest selected one, or past it. Returns the position."""
        if where == "newest":
            return self._seek(None)
        extent = self.extent()
        self.ring = extent.ring
        self.position = {"oldest": extent.oldest, "next": extent.head}[where] if isinstance(where, str) else where
        return self.position

    def seek_time(self, time_ns: int) -> int:
        """Move to the first selected packet, in arrival order, that holds or follows that data time."""
        return self._seek(time_ns)

    def seek_byte(self, byte: int) -> int:
        """Move to the first packet, selected or not, whose span holds or follows that byte."""
        return self._seek(None, byte)

    def read(
        self,
        wait_s: float = 0.0,
        *,
        max_packets: int = 4096,
        max_bytes: int = 1 << 20,
        saved: int | None = None,
        traced: bool = False,
    ) -> Batch:
        """The next selected packets, waiting up to `wait_s` (at most a minute) for the first.

        A reader that keeps state passes the position it last `saved`, and paced writers leave that in the ring.
        """
        wait_s = min(wait_s, wire.MAX_WAIT_S)
        request = wire.Read(
            self.ring, self.position, saved, self._select, self._reject, max_packets, max_bytes, wait_s, traced
        )
        reply = self._link.ask(request, wire.Packets, wait_s)
        self.ring, self.position = reply.ring, reply.position
        count = len(reply.ids)
        packets = _decode_all(reply)
        caught_up = reply.position >= reply.head
        return Batch(
            packets,
            reply.ids,
            reply.missed,
            count - len(packets),
            reply.save,
            caught_up,
            reply.spans,
            reply.writers,
            reply.opened,
        )

    def get(self, packet_id: int) -> Packet | None:
        """One packet, if the ring still has it. Leaves the position and the selection as they are."""
        reply = self._link.ask(wire.Read("", packet_id, None, "", "", 1, 1, 0.0), wire.Packets)
        packets = _decode_all(reply)
        return packets[0] if reply.ids == [packet_id] else None

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        """Every waveform packet of these channels that overlaps the window, in arrival order.

        Leaves the position and the selection as they are.
        """
        wanted = set(channels)
        sources = [waveform_source(channel) for channel in wanted]
        found: list[Waveform] = []
        position = wire.OLDEST
        while True:
            reply = self._link.ask(wire.Fetch(sources, int(start_ns), int(end_ns), position), wire.Packets)
            found += [p for p in _decode_all(reply) if isinstance(p, Waveform) and p.channel in wanted]
            position = reply.position
            if position >= reply.head:
                return found

    def stats(self, sources: str | None = "", since: int = wire.OLDEST) -> wire.Stats:
        """Ring, clients, and the matching sources (None for none) among the packets from id `since` on."""
        return self._link.ask(wire.Stat(sources, since), wire.Stats)

    def data_ends(self) -> dict[str, int]:
        """Where the data end, for the channels among the last packets."""
        sources = self.stats(".*/WF", max(self.extent().head - _RECENT_PACKETS, 0)).sources
        return {channel: source.newest_ns for source in sources if (channel := waveform_channel(source.name))}

    def _seek(self, time_ns: int | None, byte: int | None = None) -> int:
        reply = self._link.ask(wire.Seek(self._select, self._reject, time_ns, byte), wire.Packets)
        self.ring, self.position = reply.ring, reply.position
        return self.position


def latency_s(newest_ns: int | None) -> float | None:
    """How far a data time is behind the clock."""
    return None if newest_ns is None else round((time.time_ns() - newest_ns) / 1e9, 3)


def _chunks(packets: Iterable[Packet]) -> Iterator[list[wire.Item]]:
    items: list[wire.Item] = []
    size = 0
    for packet in packets:
        payload = encode(packet)
        source, start_ns, end_ns = envelope(packet)
        if len(payload) > wire.MAX_PACKET_BYTES:
            raise OrbRefused(f"a packet of {len(payload)} bytes from {source} is more than any orb takes")
        items.append((source, start_ns, end_ns, payload))
        size += len(payload)
        if size >= _PUT_BYTES or len(items) >= _PUT_PACKETS:
            yield items
            items, size = [], 0
    yield items


def _decode_all(reply: wire.Packets) -> list[Packet]:
    """The packets that decode. The others are taken out of the reply's lists."""
    packets = []
    problems: dict[int, str] = {}
    for index, payload in enumerate(reply.payloads):
        try:
            packets.append(decode(payload))
        except BadPacket as error:
            problems[index] = f"packet {reply.ids[index]}: {error!s:.200}"
    if problems:
        log.warning("skipped %d undecodable packets; %s", len(problems), problems[min(problems)])
        for index in reversed(problems):
            del reply.ids[index], reply.spans[index : index + 1], reply.writers[index : index + 1]
    return packets
