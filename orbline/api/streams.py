"""Between ObsPy's Stream and waveform packets."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from orbline.channels import channel_id, codes
from orbline.errors import OrblineError
from orbline.packets import Packet, Progress, Waveform
from orbline.slots import Cutter, Piece
from orbline.times import NS


class Played:
    """A stream as the packets that a replay would put on the ring. The stream is left as it is."""

    def __init__(self, stream: Stream) -> None:
        if not isinstance(stream, Stream | Trace):
            raise OrblineError(f"the waveforms must be an ObsPy Stream, not {type(stream).__name__}; see obspy.read")
        self.dropped: Counter[str] = Counter()
        traces = [stream] if isinstance(stream, Trace) else stream
        pieces = sorted((piece for trace in traces for piece in self._pieces(trace)), key=lambda piece: piece.start_ns)
        self._slots = list(Cutter(NS, self.dropped).cut(pieces))
        self._by_channel: dict[str, list[Waveform]] = defaultdict(list)
        for _, packets in self._slots:
            for packet in packets:
                self._by_channel[packet.channel].append(packet)

    def _pieces(self, trace: Trace) -> Iterator[Piece]:
        stats = trace.stats
        if trace.data.dtype.kind not in "iuf" or not 1e-6 < stats.sampling_rate < 1e6:
            self.dropped["traces of text, or without a sample rate"] += 1
            return
        channel, data = channel_id(stats.network, stats.station, stats.location, stats.channel), trace.data
        # Stream.merge masks the gaps.
        for run in np.ma.clump_unmasked(np.ma.asarray(data)) if len(data) else ():
            start_ns = stats.starttime.ns + round(run.start * NS / stats.sampling_rate)
            yield Piece(start_ns, channel, float(stats.sampling_rate), np.ma.getdata(data)[run])

    @property
    def channels(self) -> list[str]:
        return sorted(self._by_channel)

    def batches(self) -> Iterator[list[Packet]]:
        for end_ns, packets in self._slots:
            yield [*packets, Progress("ingest", "data", end_ns, replay=True)]
        if self._slots:
            yield [Progress("ingest", "data", self._slots[-1][0], replay=True, end=True)]

    def fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        found = []
        for own in (self._by_channel.get(channel, []) for channel in channels):
            first = bisect_right(own, start_ns, key=lambda packet: packet.end_ns)
            found += own[first : bisect_left(own, end_ns, key=lambda packet: packet.start_ns)]
        return found


def stream_of(packets: Sequence[Waveform], start: UTCDateTime, end: UTCDateTime) -> Stream:
    """One trace for each stretch without a gap, cut to the span."""
    stream = Stream()
    for packet in packets:
        header = dict(zip(("network", "station", "location", "channel"), codes(packet.channel), strict=True))
        timing = {"starttime": UTCDateTime(ns=packet.start_ns), "sampling_rate": packet.rate_hz}
        stream.append(Trace(packet.samples.copy(), header | timing))
    return stream.merge(method=-1).trim(start, end, nearest_sample=False).sort()
