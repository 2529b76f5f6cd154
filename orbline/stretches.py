"""An index of a miniSEED file: where in it each channel's unbroken stretches of samples lie."""

import math
import struct
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbline.times import NS


class Stretch(NamedTuple):
    start_ns: int
    end_ns: int
    offset: int
    stop: int
    rate_hz: float
    channel: int
    """Its number within the file."""

    def time_ns(self, sample: int) -> int:
        return self.start_ns + round(sample * NS / self.rate_hz)


_ROW = struct.Struct("<qqqqdi")
_COLUMNS = np.dtype(list(zip(Stretch._fields, ("<i8", "<i8", "<i8", "<i8", "<f8", "<i4"), strict=True)))
_BYTES, _LONG_NS, _RECORDS = 128 * 1024, 300 * NS, 256
"""A stretch ends once it spans that many bytes, and either lasts that long or has that many records."""
MAX_SNAP_NS = 10 * NS


def slack_ns(rate_hz: float) -> float:
    """How far a record's own time may be from the count of samples. As in a replay, the count then holds."""
    return min(NS / 2 / rate_hz, MAX_SNAP_NS)


def overlapping(index: bytes, channels: Container[int], start_ns: int, end_ns: int) -> list[Stretch]:
    rows = np.frombuffer(index, _COLUMNS)
    rows = rows[(rows["start_ns"] < end_ns) & (rows["end_ns"] > start_ns)]
    return [row for row in map(Stretch._make, rows.tolist()) if row.channel in channels]


@dataclass(slots=True)
class _Open:
    """A channel's latest stretch. Its times are counted from the anchor, which may lie several stretches back."""

    number: int
    rate_hz: float
    anchor_ns: int
    start_ns: int
    end_ns: int
    offset: int
    stop: int = 0
    samples: int = 0
    records: int = 0

    def row(self) -> bytes:
        return _ROW.pack(self.start_ns, self.end_ns, self.offset, self.stop, self.rate_hz, self.number)


class Indexer:
    """Takes the records in the order of the file. A stretch has every record of its channel in its range of bytes."""

    def __init__(self) -> None:
        self._open: dict[str, _Open] = {}
        self._closed = bytearray()

    @property
    def channels(self) -> tuple[str, ...]:
        """By their numbers."""
        return tuple(self._open)

    def index(self) -> bytes:
        return b"".join([self._closed, *(last.row() for last in self._open.values())])

    def add(self, channel: str, start_ns: int, rate_hz: float, samples: int, offset: int, stop: int) -> None:
        last = self._open.get(channel)
        if (
            last is None
            or abs(start_ns - last.end_ns) > slack_ns(last.rate_hz)
            or not math.isclose(rate_hz, last.rate_hz, rel_tol=1e-4)
        ):
            self._closed += last.row() if last else b""
            number = last.number if last else len(self._open)
            last = self._open[channel] = _Open(number, rate_hz, start_ns, start_ns, start_ns, offset)
        elif offset - last.offset >= _BYTES and (last.end_ns - last.start_ns >= _LONG_NS or last.records >= _RECORDS):
            self._closed += last.row()
            last.start_ns, last.offset, last.records = last.end_ns, offset, 0
        last.stop = stop
        last.records += 1
        last.samples += samples
        last.end_ns = last.anchor_ns + round(last.samples * NS / last.rate_hz)
