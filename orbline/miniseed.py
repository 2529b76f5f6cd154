"""Streams the records of a miniSEED 2 or 3 file in time order, stepping over damage.

The file is read through short positioned reads, and is not held open between them.
"""

import heapq
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from pymseed import MiniSEEDError, MS3Record, MS3TraceList, get_error_messages, sourceid2nslc

from orbline import stretches
from orbline.channels import channel_id
from orbline.packets import Waveform
from orbline.packing import source_id
from orbline.slots import Piece, merge
from orbline.spans import Spans
from orbline.times import EARLIEST_NS, LATEST_NS, NS

Read = Callable[[int, int], bytes]
"""Gives up to `size` bytes from `offset`."""

NOT_WAVEFORMS = "records of text or without samples"
UNDECODABLE = "records that cannot be decoded"
CHANGED = "it has changed since its headers were read"

_BLOCK_BYTES = 32768
_LONGEST_RECORD_BYTES = 10 * 2**20
_DISORDER_NS = 300 * NS
_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
_PADDING = b"0123456789 \0\r\n"


class Extent(NamedTuple):
    """A range of bytes whose records are nearly in time order."""

    start_ns: int
    lag_ns: int
    """No record starts more than this before an earlier one in the range."""
    offset: int
    stop: int


@dataclass
class Survey:
    """What the headers of a file tell."""

    start_ns: int = LATEST_NS
    end_ns: int = EARLIEST_NS
    indexer: stretches.Indexer = field(default_factory=stretches.Indexer)
    dropped: Counter[str] = field(default_factory=Counter)
    records: int = 0
    samples: int = 0
    whole_bytes: int = 0
    """Where the last whole record ends."""
    damaged_bytes: int = 0
    first_damage: int = 0
    truncated: bool = False
    extents: array = field(default_factory=lambda: array("q"))
    """The fields of each Extent in turn: packed, because a shuffled file has nearly one a record."""


def starts_with_record(head: bytes) -> bool:
    try:
        MS3Record.parse(head)
    except MiniSEEDError as error:
        return bool(error.status_code > 0 and _HEADER.match(head))
    return True


def survey(read: Read, size: int) -> Survey:
    found = Survey()
    # A full SEED volume opens with control headers, which are not damage.
    volume = re.match(rb"\d{6}V", read(0, 7)) is not None
    latest_ns = reach_ns = 0
    extents = found.extents
    for offset, length, record in records(read, 0, size):
        if record is None:
            if found.records or not volume:
                found.first_damage = found.first_damage if found.damaged_bytes else offset
                found.damaged_bytes += length
                found.truncated = found.first_damage + length == size and starts_with_record(read(offset, 512))
            continue
        found.records, found.whole_bytes = found.records + 1, offset + length
        if (channel := waveform_channel(record)) is None:
            found.dropped[NOT_WAVEFORMS] += 1
            continue
        start_ns, count, rate_hz = record.starttime, record.samplecnt, record.samprate
        end_ns = start_ns + round(count * NS / rate_hz)
        found.indexer.add(channel, start_ns, rate_hz, count, offset, offset + length)
        found.samples += count
        found.start_ns, found.end_ns = min(found.start_ns, start_ns), max(found.end_ns, end_ns)
        if extents and latest_ns - _DISORDER_NS <= start_ns <= reach_ns + _DISORDER_NS:
            extents[-4] = min(extents[-4], start_ns)
            extents[-3] = max(extents[-3], latest_ns - start_ns)
            extents[-1] = offset + length
            latest_ns, reach_ns = max(latest_ns, start_ns), max(reach_ns, end_ns)
        else:
            extents.extend((start_ns, 0, offset, offset + length))
            latest_ns, reach_ns = start_ns, end_ns
    return found


def pieces(read: Read, extents: array, undecodable: Callable[[int], None]) -> Iterator[Piece]:
    """The records in order of start time. `undecodable` is told the offset of each that is left out."""
    table = np.frombuffer(extents, np.int64).reshape(-1, 4)
    ordered = (Extent(*table[row].tolist()) for row in np.argsort(table[:, 0], kind="stable"))
    return merge((extent.start_ns, _decoded(read, extent, undecodable)) for extent in ordered)


def _decoded(read: Read, extent: Extent, undecodable: Callable[[int], None]) -> Iterator[Piece]:
    for start_ns, offset, channel, record in _sorted(read, extent):
        if unpack(record):
            yield Piece(start_ns, channel, record.samprate, record.np_datasamples.copy())
        else:
            undecodable(offset)


def between(
    read: Read,
    index: bytes,
    channels: Mapping[int, str],
    start_ns: int,
    end_ns: int,
    undecodable: Callable[[int], None],
    alone: bool = False,
) -> Iterator[Waveform]:
    """Packets that cover the span, of the channels that have these numbers in the index.

    `alone` says that the file has one channel, so that its stretches share no bytes and can be decoded whole.
    """
    rows = stretches.overlapping(index, channels.keys(), start_ns, end_ns)
    if alone:
        decoded = [(row, _in_one_go(read, row, channels[row.channel])) for row in rows]
        yield from (each.part(*_indexes(row, start_ns, end_ns)) for row, each in decoded if each)
        rows = [row for row, each in decoded if not each]
    opening = {row.offset: row for row in rows}
    reading: dict[str, tuple[stretches.Stretch, int]] = {}
    """By channel: its stretch, and how many of its samples have gone by."""
    # The stretches of a multiplexed file share their bytes, which are parsed once for all.
    for first, stop in Spans((row.offset, row.stop) for row in rows).spans:
        for offset, length, record in records(read, first, stop):
            if row := opening.pop(offset, None):
                reading[channels[row.channel]] = row, 0
            if record is None or (channel := waveform_channel(record)) is None or channel not in reading:
                continue
            row, before = reading.pop(channel)
            after = before + record.samplecnt
            begins_ns, ends_ns = row.time_ns(before), row.time_ns(after)
            if abs(record.starttime - begins_ns) > 2 * stretches.slack_ns(row.rate_hz):
                raise OSError(0, CHANGED)
            if offset + length < row.stop and ends_ns < end_ns:
                reading[channel] = row, after
            if begins_ns < end_ns and ends_ns > start_ns:
                if unpack(record):
                    yield Waveform.of(channel, begins_ns, row.rate_hz, record.np_datasamples)
                else:
                    undecodable(offset)
            if not (reading or opening):
                return
    if reading or opening:
        raise OSError(0, CHANGED)


def decode_all(content: bytes, channel: str) -> list[Waveform] | None:
    """Each unbroken run of one channel's records. None if anything is amiss, which a read of each record can tell.

    It is many times faster than that.
    """
    try:
        traces = MS3TraceList.from_buffer(content, unpack_data=True)
    except MiniSEEDError:
        return None
    runs = [run for trace in traces for run in trace]
    if get_error_messages() or {trace.sourceid for trace in traces} != {source_id(channel)}:
        return None
    if not all(run.sampletype in ("i", "f", "d") and run.samprate > 0 for run in runs):
        return None
    return [Waveform.of(channel, run.starttime, run.samprate, run.np_datasamples) for run in runs]


def _in_one_go(read: Read, row: stretches.Stretch, channel: str) -> Waveform | None:
    runs = decode_all(read(row.offset, row.stop - row.offset), channel) or []
    if len(runs) != 1:
        return None
    misses_ns = runs[0].start_ns - row.start_ns, runs[0].end_ns - row.end_ns
    fits = max(map(abs, misses_ns)) <= stretches.slack_ns(row.rate_hz)
    return replace(runs[0], start_ns=row.start_ns, rate_hz=row.rate_hz) if fits else None


def _indexes(row: stretches.Stretch, start_ns: int, end_ns: int) -> tuple[int, int]:
    first, last = ((time_ns - row.start_ns) * row.rate_hz / NS for time_ns in (start_ns, min(end_ns, row.end_ns)))
    return max(int(first), 0), int(last) + 1


def unpack(record: MS3Record) -> bool:
    """Decode a record's samples. False if they are corrupt."""
    try:
        count = record.unpack_data()
    except MiniSEEDError:
        return False
    # libmseed only warns when Steim data miss their check value. Some loggers never fill that in.
    return count > 0 and not any("integrity" in t and not t.strip().endswith("Xn=0") for t in get_error_messages())


def _sorted(read: Read, extent: Extent) -> Iterator[tuple[int, int, str, MS3Record]]:
    waiting: list[tuple[int, int, str, MS3Record]] = []
    for offset, _, record in records(read, extent.offset, extent.stop):
        if record is not None and (channel := waveform_channel(record)) is not None:
            start_ns = record.starttime
            heapq.heappush(waiting, (start_ns, offset, channel, record))
            while waiting and waiting[0][0] <= start_ns - extent.lag_ns:
                yield heapq.heappop(waiting)
    yield from sorted(waiting)


def records(read: Read, offset: int, stop: int) -> Iterator[tuple[int, int, MS3Record | None]]:
    """Offset, length and record; the record is None for bytes that are neither records nor padding."""
    block, base = b"", offset
    while offset < stop:
        if offset + 512 > base + len(block) and (base + len(block) < stop or offset >= base + len(block)):
            # The extra bytes show the next header, by which libmseed measures a record that states no length.
            block, base = read(offset, min(_BLOCK_BYTES, stop - offset) + 64), offset
            if not block:
                raise OSError(0, "it became shorter while it was being read")
        at = offset - base
        try:
            record = MS3Record.parse(memoryview(block)[at:])
        except MiniSEEDError as error:
            have = len(block) - at
            if 0 < error.status_code < _LONGEST_RECORD_BYTES and have < _LONGEST_RECORD_BYTES:
                longer = read(offset, max(_BLOCK_BYTES, 2 * have, have + error.status_code))
                if len(longer) > have:
                    block, base = longer, offset
                    continue
            header = _HEADER.search(block, at + 1)
            # Without a match, the end of the block may still be the beginning of a header.
            until = header.start() if header else len(block) - (8 if base + len(block) < stop else 0)
            until = max(until, at + 1)
            if block[at:until].strip(_PADDING):
                yield offset, until - at, None
            offset = base + until
        else:
            length = record.reclen
            yield offset, length, record
            offset += length


def waveform_channel(record: MS3Record) -> str | None:
    """None unless the record holds a waveform."""
    if record.encoding == 0 or record.samplecnt <= 0 or not 1e-6 < record.samprate < 1e6:
        return None
    try:
        return _channel_of(record.sourceid) if EARLIEST_NS < record.starttime < LATEST_NS else None
    except ValueError:
        return None


@lru_cache(maxsize=65536)
def _channel_of(source_id: str) -> str:
    network, station, location, code = sourceid2nslc(source_id)
    # libmseed leaves a code of fewer than three letters, such as SEISAN's EZ, as E_Z_.
    letters = code.split("_")
    short = len(letters) == 3 and all(len(letter) <= 1 for letter in letters)
    return channel_id(network, station, location, "".join(letters) if short else code)
