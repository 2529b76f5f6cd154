"""Finds and decodes the samples that a wfdisc row points at. They stay counts: calib is part of the response."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbline import miniseed
from orbline.errors import OrblineError
from orbline.miniseed import Read
from orbline.slots import Piece
from orbline.times import EARLIEST_NS, LATEST_NS, NS

MINISEED = "sd"
SAC = ("sc", "ic")
SAC_HEADER_BYTES = 632
BINARY = {
    **{"s2": ">i2", "s3": ">i3", "s4": ">i4", "t4": ">f4", "t8": ">f8"},
    **{"i2": "<i2", "i3": "<i3", "i4": "<i4", "f4": "<f4", "u4": "<f4", "f8": "<f8"},
}
TEXT_WIDTHS = {"a0": 15, "a#": 15, "b0": 24, "b#": 24, "c0": 12, "c#": 12, "as": 0}
"""The characters that a number takes. Those of `as` are parted by blanks."""
DATATYPES = (*BINARY, *TEXT_WIDTHS, *SAC, MINISEED)
PACKED = (".gz", ".bz2", ".xz")
_PIECE_SAMPLES = 8192
_LONGEST_NUMBER = 64


class Segment(NamedTuple):
    """A wfdisc row. That of a SAC file has become one of bare floats."""

    channel: str
    start_ns: int
    rate_hz: float
    samples: int
    datatype: str
    offset: int
    recorded_as: str = ""
    """The channel that its miniSEED records name."""

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * NS / self.rate_hz)


def data_folder(table: Path, folder: str | None) -> str:
    """A relative dir starts at the table's folder."""
    return os.path.realpath(os.path.join(table.parent, folder or ""))


def data_file(path: str) -> str | None:
    """It may have been compressed since the row was written."""
    return next((path + suffix for suffix in ("", *PACKED) if os.path.isfile(path + suffix)), None)


def sample_bytes(datatype: str) -> int:
    return int(BINARY[datatype][2])


def pieces(
    segment: Segment,
    read: Read,
    size: int,
    undecodable: Callable[[int], None],
    start_ns: int = EARLIEST_NS,
    end_ns: int = LATEST_NS,
) -> Iterator[Piece]:
    """Those that overlap the span, in time order."""
    if segment.datatype == MINISEED:
        yield from _records(segment, read, size, undecodable, start_ns, end_ns)
        return
    text = text_samples(segment, read, size) if segment.datatype in TEXT_WIDTHS else None
    first = max(int((start_ns - segment.start_ns) / NS * segment.rate_hz) - 1, 0)
    for at in range(first - first % _PIECE_SAMPLES, segment.samples, _PIECE_SAMPLES):
        if segment.time_ns(at) >= end_ns:
            return
        count = min(_PIECE_SAMPLES, segment.samples - at)
        samples = _binary(segment, read, at, count) if text is None else text[at : at + count]
        if len(samples) < count:
            raise OSError(0, "it became shorter while it was being read")
        yield Piece(segment.time_ns(at), segment.channel, segment.rate_hz, samples)


def text_samples(segment: Segment, read: Read, size: int) -> np.ndarray:
    """Up to the row's count. Whole numbers stay whole."""
    content = read(segment.offset, min(segment.samples * _LONGEST_NUMBER, size))
    words = content.split(None, segment.samples)[: segment.samples]
    if (width := TEXT_WIDTHS[segment.datatype]) and any(len(word) > width for word in words):
        # Numbers that fill their columns touch.
        packed = content.replace(b"\r", b"").replace(b"\n", b"")[: segment.samples * width]
        words = [packed[at : at + width] for at in range(0, len(packed) - width + 1, width)]
    try:
        values = np.array([float(word.replace(b"D", b"E")) for word in words])
    except ValueError:
        raise OrblineError(f"what follows byte {segment.offset} is not the numbers of {segment.datatype}") from None
    whole = np.all(np.abs(values) < 2**31) and np.all(values == np.round(values))
    return values.astype(np.int32) if whole else values


def _binary(segment: Segment, read: Read, first: int, count: int) -> np.ndarray:
    form, width = BINARY[segment.datatype], sample_bytes(segment.datatype)
    content = read(segment.offset + first * width, count * width)
    if width != 3:
        return np.frombuffer(content, form, len(content) // width)
    triples = np.frombuffer(content, np.uint8, len(content) // 3 * 3).reshape(-1, 3)
    padded = np.zeros((len(triples), 4), np.uint8)
    padded[:, :3] = triples if form[0] == ">" else triples[:, ::-1]
    return padded.view(">i4")[:, 0] >> 8


def _records(
    segment: Segment, read: Read, size: int, undecodable: Callable[[int], None], start_ns: int, end_ns: int
) -> Iterator[Piece]:
    """They keep their own times. The row says which of their samples belong to it."""
    slack_ns = round(NS / segment.rate_hz / 2)
    first_ns, last_ns = segment.start_ns - slack_ns, segment.time_ns(segment.samples) + slack_ns
    left, latest_ns = segment.samples, EARLIEST_NS
    for offset, _, record in miniseed.records(read, segment.offset, size):
        if record is None:
            undecodable(offset)
            continue
        if miniseed.waveform_channel(record) != segment.recorded_as:
            continue
        begins_ns, rate_hz = record.starttime, record.samprate
        if begins_ns >= min(last_ns, end_ns) or begins_ns < latest_ns:
            return
        skip = max(int(-((begins_ns - first_ns) * rate_hz // NS)), 0)
        if (count := min(record.samplecnt - skip, left)) <= 0:
            continue
        left, latest_ns = left - count, begins_ns
        if begins_ns + record.samplecnt * NS / rate_hz > start_ns:
            if miniseed.unpack(record):
                samples = record.np_datasamples[skip : skip + count].copy()
                yield Piece(begins_ns + round(skip * NS / rate_hz), segment.channel, rate_hz, samples)
            else:
                undecodable(offset)
        if not left:
            return
