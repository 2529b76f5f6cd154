"""Decides which samples are new, and which packets follow on from each other.

The three tolerances, in samples, depend on each other. Joining moves a sample by at most JOIN, so
one that is sent again falls within SAME of its stored self. A source that sets its clock back by
half a sample, as a drifting one must, puts a new sample no nearer than 0.5 - JOIN to a stored one.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter

from orbline.packets import Waveform
from orbline.sds import index_at
from orbline.times import DAY_NS, NS

_JOIN = 0.1
_SAME = 0.2
_NO_ROOM = 1.7
"""Between two samples this far apart, none is missing."""
_ROUNDING_NS = 500
"""A time this close before midnight is midnight in miniSEED 2."""


@dataclass
class Covered:
    """The times that have samples, as separate intervals in order."""

    starts_ns: list[int] = field(default_factory=list)
    ends_ns: list[int] = field(default_factory=list)

    def copy(self) -> "Covered":
        return Covered(self.starts_ns.copy(), self.ends_ns.copy())

    def add(self, start_ns: int, rate_hz: float, samples: int) -> None:
        period_ns = NS / rate_hz
        low, high = start_ns - int(_SAME * period_ns), start_ns + int((samples - 1 + _SAME) * period_ns)
        reach = int((_NO_ROOM - 2 * _SAME) * period_ns)
        starts, ends = self.starts_ns, self.ends_ns
        if ends and 0 <= low - ends[-1] <= reach:
            ends[-1] = high
            return
        first, end = bisect_left(ends, low - reach), bisect_right(starts, high + reach)
        if first < end:
            low, high = min(low, starts[first]), max(high, ends[end - 1])
        starts[first:end], ends[first:end] = [low], [high]

    def claim(self, packet: Waveform) -> list[Waveform]:
        """The parts of the packet at times that were not covered. From now on they are."""
        parts = [packet]
        if self.ends_ns and packet.start_ns <= self.ends_ns[-1]:
            edges = [0]
            for at in range(bisect_left(self.ends_ns, packet.start_ns), bisect_left(self.starts_ns, packet.end_ns)):
                edges += index_at(packet, self.starts_ns[at]), index_at(packet, self.ends_ns[at])
            edges.append(packet.count)
            parts = [packet.part(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True) if first < end]
        for each in parts:
            self.add(each.start_ns, each.rate_hz, each.count)
        return parts


def by_day(packet: Waveform) -> Iterator[tuple[int, Waveform]]:
    """The packet cut at each midnight."""
    while True:
        day = (packet.start_ns + _ROUNDING_NS) // DAY_NS
        midnight_ns = (day + 1) * DAY_NS - _ROUNDING_NS
        if packet.end_ns < midnight_ns or (cut := max(index_at(packet, midnight_ns), 1)) == packet.count:
            yield day, packet
            return
        yield day, packet.part(0, cut)
        packet = packet.part(cut)


def joined(packets: Iterable[Waveform]) -> Iterator[Waveform]:
    """One channel's packets as the longest runs, in time order.

    Each packet is held against the clock of its run's first, so that small errors cannot add up.
    """
    run: list[Waveform] = []
    samples = 0
    for packet in sorted(packets, key=attrgetter("start_ns")):
        if run and not _continues(run[0], samples, packet):
            yield _whole(run)
            run, samples = [], 0
        run.append(packet)
        samples += packet.count
    if run:
        yield _whole(run)


def _continues(first: Waveform, samples: int, packet: Waveform) -> bool:
    alike = packet.rate_hz == first.rate_hz and packet.dtype == first.dtype
    return alike and abs((packet.start_ns - first.start_ns) * first.rate_hz / NS - samples) <= _JOIN


def _whole(run: list[Waveform]) -> Waveform:
    first = run[0]
    return Waveform(first.channel, first.start_ns, first.rate_hz, first.dtype, b"".join(each.data for each in run))
