"""Merges pieces of recorded data into time order, and cuts them into packets on a grid of time slots."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from fractions import Fraction
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from orbline.packets import Waveform
from orbline.stretches import MAX_SNAP_NS, slack_ns
from orbline.times import NS

"""A piece is moved by up to half a sample to continue the one before it, but never by more than this."""


class Piece(NamedTuple):
    """A record, or a part of a longer trace."""

    start_ns: int
    channel: str
    rate_hz: float
    samples: np.ndarray


def merge(sources: Iterable[tuple[int, Iterator[Piece]]]) -> Iterator[Piece]:
    """Merge sorted sources, given in order of their start times. None is touched before its turn."""
    heap: list[tuple[int, int, Piece, Iterator[Piece]]] = []

    def advance() -> Piece:
        _, rank, piece, source = heap[0]
        if (following := next(source, None)) is None:
            heapq.heappop(heap)
        else:
            heapq.heapreplace(heap, (following.start_ns, rank, following, source))
        return piece

    for rank, (start_ns, source) in enumerate(sources):
        while heap and heap[0][0] < start_ns:
            yield advance()
        if (first := next(source, None)) is not None:
            heapq.heappush(heap, (first.start_ns, rank, first, source))
    while heap:
        yield advance()


class _Run:
    """Contiguous samples of one channel. Sample i is at anchor_ns + i * numerator // denominator."""

    def __init__(self, anchor_ns: int, rate_hz: float) -> None:
        self.anchor_ns, self.rate_hz = anchor_ns, rate_hz
        period_ns = NS / Fraction(rate_hz).limit_denominator(10**7)
        self.numerator, self.denominator = period_ns.numerator, period_ns.denominator
        self.count = 0
        self.stated_end_ns = anchor_ns
        """When the next sample is due by the last piece's own clock."""
        self.last_packet: tuple[int, int] | None = None
        """Its slot, and its place there."""

    def continues_at(self, start_ns: int, rate_hz: float) -> bool:
        due_ns = self.anchor_ns + self.count * self.numerator // self.denominator
        return abs(rate_hz / self.rate_hz - 1) < 1e-4 and abs(start_ns - due_ns) <= slack_ns(self.rate_hz)


class Cutter:
    """Cuts pieces, given in order of start time, on multiples of `slot_ns`.

    Sample times are counted from the start of each contiguous run, so they do not depend on the
    slot length. A run ends where the pieces' own times leave that count by over half a sample.
    """

    def __init__(self, slot_ns: int, dropped: Counter[str]) -> None:
        self._slot_ns, self._dropped = slot_ns, dropped
        self._runs: dict[str, _Run] = {}
        self._slots: dict[int, list[Waveform]] = {}
        self._order: list[int] = []

    def cut(self, pieces: Iterable[Piece]) -> Iterator[tuple[int, list[Waveform]]]:
        """The end time and the packets of each slot that holds data."""
        for piece in pieces:
            complete = (piece.start_ns - MAX_SNAP_NS) // self._slot_ns
            while self._order and self._order[0] < complete:
                yield self._pop()
            self._add(piece)
        while self._order:
            yield self._pop()

    def _pop(self) -> tuple[int, list[Waveform]]:
        slot = heapq.heappop(self._order)
        return (slot + 1) * self._slot_ns, sorted(self._slots.pop(slot), key=attrgetter("start_ns", "channel"))

    def _add(self, piece: Piece) -> None:
        start_ns, channel, rate_hz, samples = piece
        period_ns = NS / rate_hz
        end_ns = start_ns + round(len(samples) * period_ns)
        run = self._runs.get(channel)
        if run and (repeated := min(round((run.stated_end_ns - start_ns) / period_ns), len(samples))) > 0:
            self._dropped["samples that repeat or overlap earlier ones"] += repeated
            if repeated == len(samples):
                return
            start_ns, samples = start_ns + round(repeated * period_ns), samples[repeated:]
        if not run or not run.continues_at(start_ns, rate_hz):
            run = self._runs[channel] = _Run(start_ns, rate_hz)
        run.stated_end_ns = end_ns
        self._extend(run, Waveform.of(channel, start_ns, run.rate_hz, samples))

    def _extend(self, run: _Run, whole: Waveform) -> None:
        channel, rate_hz, dtype, data = whole.channel, whole.rate_hz, whole.dtype, whole.data
        anchor_ns, numerator, denominator = run.anchor_ns, run.numerator, run.denominator
        slots, slot_ns, width = self._slots, self._slot_ns, len(data) // whole.count
        joining = run.last_packet
        index, stop, at = run.count, run.count + whole.count, 0
        while index < stop:
            time_ns = anchor_ns + index * numerator // denominator
            slot = time_ns // slot_ns
            following = -((anchor_ns - (slot + 1) * slot_ns) * denominator // numerator)
            until = at + (following - index) * width
            packet = Waveform(channel, time_ns, rate_hz, dtype, data[at:until])
            index, at = following, until
            if (packets := slots.get(slot)) is None:
                packets = slots[slot] = []
                heapq.heappush(self._order, slot)
            if joining and joining[0] == slot:
                packets[joining[1]] = _join(packets[joining[1]], packet)
            else:
                joining = None
                packets.append(packet)
        run.count, run.last_packet = stop, joining or (slot, len(slots[slot]) - 1)


def _join(first: Waveform, second: Waveform) -> Waveform:
    if first.dtype == second.dtype:
        return Waveform(first.channel, first.start_ns, first.rate_hz, first.dtype, first.data + second.data)
    return Waveform.of(first.channel, first.start_ns, first.rate_hz, np.concatenate([first.samples, second.samples]))
