"""The waveforms that the tuner works on, held in memory."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from orbline import sds
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.packets import Packet, Progress, Waveform
from orbline.recordings import Recordings
from orbline.spans import Span, Spans
from orbline.times import NS, iso

from .stretches import choose

log = logging.getLogger(__name__)
MOST_SAMPLES = 200_000_000
"""Of more, only stretches are kept."""
_PACKET_S = 60.0
_LONGEST_HICCUP_NS = 2 * NS


class Material:
    def __init__(self, slots: Iterable[list[Waveform]]) -> None:
        self._slots = [slot for slot in slots if slot]
        spans: dict[str, list[Span]] = defaultdict(list)
        self.rates_hz: dict[str, float] = {}
        for packet in self._waveforms():
            spans[station_of(packet.channel)].append((packet.start_ns, packet.end_ns))
            self.rates_hz[packet.channel] = packet.rate_hz
        self.by_station = {station: Spans(own, _LONGEST_HICCUP_NS) for station, own in sorted(spans.items())}
        self.recorded = Spans(span for own in self.by_station.values() for span in own.spans)
        self.samples = sum(packet.count for packet in self._waveforms())

    @classmethod
    def load(cls, recordings: Recordings, bounds: Span, event_times: Sequence[int], seed: int) -> "Material":
        """All that lies within the bounds or, if that is too much, the stretches that hold the events."""
        wanted = Spans((max(start, bounds[0]), min(end, bounds[1])) for start, end in recordings.spans())
        if not wanted.spans:
            raise OrblineError(
                f"nothing lies between --start and --end; the recordings run from {iso(recordings.start_ns)} "
                f"to {iso(recordings.end_ns)}"
            )
        samples = recordings.samples * wanted.total_ns / Spans(recordings.spans()).total_ns
        if samples > MOST_SAMPLES:
            chosen = choose(wanted, MOST_SAMPLES / samples, event_times, seed)
            wanted = Spans((max(start, bounds[0]), min(end, bounds[1])) for start, end in chosen.spans)
            log.info("there are over %d million samples, so only stretches of them are used", MOST_SAMPLES // 10**6)
        slots = recordings.packets(_PACKET_S, overlapping=wanted.overlaps)
        return cls(_within((packet for packet in slot if isinstance(packet, Waveform)), wanted) for slot in slots)

    @property
    def days(self) -> float:
        return self.recorded.total_ns / NS / 86400

    @property
    def end_ns(self) -> int:
        """A replay's clock stops on a whole second."""
        return -(-self.recorded.spans[-1][1] // NS) * NS

    def part(self, samples: float, event_times: Sequence[int], seed: int) -> "Material":
        """About that many samples, with as many of the events as they can hold."""
        if samples >= self.samples:
            return self
        chosen = choose(self.recorded, samples / self.samples, event_times, seed)
        return Material(_within(slot, chosen) for slot in self._slots)

    def batches(self) -> Iterator[list[Packet]]:
        """What a replay would send the detectors."""
        for slot, following in zip(self._slots, [*self._slots[1:], None], strict=True):
            until_ns = min(packet.start_ns for packet in following) if following else self.end_ns
            yield [*slot, Progress("", "data", until_ns, replay=True, end=following is None)]

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        return [p for p in self._waveforms() if p.start_ns < end_ns and p.channel in channels and p.end_ns > start_ns]

    def _waveforms(self) -> Iterator[Waveform]:
        return (packet for slot in self._slots for packet in slot)


def _within(packets: Iterable[Waveform], wanted: Spans) -> list[Waveform]:
    parts = []
    for packet in packets:
        for span in wanted.between(packet.start_ns, packet.end_ns):
            first, end = (sds.index_at(packet, time_ns) for time_ns in span)
            if first < end:
                parts.append(packet if end - first == packet.count else packet.part(first, end))
    return parts
