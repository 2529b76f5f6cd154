"""Drives the engine over recordings or the archive."""

from collections.abc import Callable, Sequence

import msgspec
import sqlalchemy as sa

from orbline.engine import digest
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.spans import Span, Spans
from orbline.stations import Stations
from orbline.times import NS, iso

from ..waveforms import Excerpt
from .engine import Repeaters
from .ledger import open_ledger
from .sensors import Sensors
from .settings import RepeaterSettings

_PIECE_SAMPLES = 10_000_000
_SHORTEST_PIECE_S, _LONGEST_PIECE_S = 60, 1800
_RAGGED_NS = 60 * NS
"""Channels of one recording may end this much apart."""


class _Resume(msgspec.Struct):
    job: bytes
    scanned_ns: int


class Scanner:
    """It keeps the raw end of the recordings, so that a run on the next ones misses nothing at the seam."""

    def __init__(self, settings: RepeaterSettings, stations: Stations, database: sa.Engine, data: Excerpt) -> None:
        self._database, self._data = database, data
        self._spans = Spans(data.spans()).spans
        self._channels = Sensors(data.channels, stations, settings, self._spans[0][0]).channels
        if not self._channels:
            raise OrblineError(
                f"no recorded channel, such as {min(data.channels)}, is a seismometer's that fits `channels` in "
                "repeaters.pf"
            )
        self.engine = Repeaters(settings, stations, database, self._fetch, self._channels_in)
        with self.engine.sorting() as (ledger, _):
            self._tail = msgspec.msgpack.decode(ledger.note("tail") or b"\x90", type=list[Waveform])

    def scan(self, bounds: Span, tick: Callable[[float], None]) -> bool:
        """Whether it went on from where the same scan was interrupted."""
        job, pieces = digest((self._data.fingerprint, bounds, self.engine.settings)), self._pieces(bounds)
        with open_ledger(self._database) as ledger:
            saved = ledger.note("scan")
        resume = msgspec.msgpack.decode(saved, type=_Resume) if saved else None
        left = [piece for piece in pieces if not (resume and resume.job == job and piece[1] <= resume.scanned_ns)]
        tick(1 - len(left) / len(pieces))
        for start_ns, end_ns in left:
            self.engine.scan(start_ns, end_ns)
            with open_ledger(self._database) as ledger:
                ledger.set_note("scan", msgspec.msgpack.encode(_Resume(job, end_ns)))
            tick(1 / len(pieces))
        tail = self._end_of_data() if bounds[1] >= self._spans[-1][1] else self._tail
        with open_ledger(self._database) as ledger:
            ledger.set_note("tail", msgspec.msgpack.encode(tail))
            ledger.set_note("scan", None)
        return len(left) < len(pieces)

    def _pieces(self, bounds: Span) -> list[Span]:
        seconds = _PIECE_SAMPLES / len(self._channels) / self.engine.processing.rate_hz
        step_ns = round(min(max(seconds, _SHORTEST_PIECE_S), _LONGEST_PIECE_S)) * NS
        spans = Spans(((start - self.engine.after_ns, end) for start, end in self._spans), _SHORTEST_PIECE_S * NS)
        within = [(max(start, bounds[0]), min(end, bounds[1])) for start, end in spans.between(*bounds)]
        if not within:
            raise OrblineError(
                f"the waveforms, from {iso(self._spans[0][0])} to {iso(self._spans[-1][1])}, have nothing between "
                "--start and --end"
            )
        return [(at, min(at + step_ns, end)) for start, end in within for at in range(start, end, step_ns)]

    def _end_of_data(self) -> list[Waveform]:
        end_ns = self._spans[-1][1]
        start_ns = end_ns - self.engine.before_ns - self.engine.after_ns - _RAGGED_NS
        packets = self._fetch(self._channels, start_ns, end_ns)
        return [packet.part(max(int((start_ns - packet.start_ns) * packet.rate_hz / NS), 0)) for packet in packets]

    def _kept(self, start_ns: int, end_ns: int) -> list[Waveform]:
        """Only what lies before the recordings: they may be a corrected copy of the last ones."""
        first_ns = self._spans[0][0]
        if not self._tail or max(packet.end_ns for packet in self._tail) > first_ns + _RAGGED_NS:
            return []
        return [packet for packet in self._tail if packet.start_ns < end_ns and packet.end_ns > start_ns]

    def _fetch(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        kept = [packet for packet in self._kept(start_ns, end_ns) if packet.channel in channels]
        return kept + self._data.fetch(channels, start_ns, end_ns)

    def _channels_in(self, start_ns: int, end_ns: int) -> set[str]:
        kept = {packet.channel for packet in self._kept(start_ns, end_ns)}
        return kept | self._data.within(start_ns, end_ns).channels
