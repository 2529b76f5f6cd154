"""Reads a span of time out of one waveform file."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Set
from typing import Any, TypeVar

from orbline import miniseed, wavefiles
from orbline.errors import OrblineError
from orbline.flatfile import samples
from orbline.packets import Waveform
from orbline.slots import Cutter, Piece
from orbline.times import NS
from orbline.wavefiles import Content, WaveFile

_PACKET_NS = 60 * NS
_KEPT_BYTES = 256 * 2**20
_T = TypeVar("_T")


class _Kept:
    """What can only be had by reading a whole file. It belongs to the process, because views of files come and go."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, int], tuple[int, Any]] = {}
        """The least recently used first."""
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, file: WaveFile, make: Callable[[WaveFile], tuple[int, _T]]) -> _T:
        """`make` gives the size in bytes, and the thing."""
        key = file.path, file.stamp
        with self._lock:
            if (entry := self._entries.pop(key, None)) is None:
                entry = make(file)
                self._bytes += entry[0]
            while self._entries and self._bytes > _KEPT_BYTES:
                self._bytes -= self._entries.pop(next(iter(self._entries)))[0]
            self._entries[key] = entry
        return entry[1]


_kept = _Kept()


def read_span(
    file: WaveFile, channels: Set[str], start_ns: int, end_ns: int, undecodable: Callable[[int], None]
) -> list[Waveform]:
    """The packets that overlap the span. `undecodable` is told the offset of each record that is left out."""
    try:
        os.stat(file.path)
        if file.segment and file.segment.datatype not in samples.TEXT_WIDTHS and not file.path.endswith(samples.PACKED):
            content = wavefiles.content_of(file)
            pieces = samples.pieces(file.segment, content.read, content.size, undecodable, start_ns, end_ns)
            return [packet for packet in _cut(pieces) if packet.start_ns < end_ns and packet.end_ns > start_ns]
        if file.format != wavefiles.MINISEED:
            packets = _kept.get(file, _decoded)
            return [p for p in packets if p.start_ns < end_ns and p.channel in channels and p.end_ns > start_ns]
        content, index = (Content(file.path), file.stretches) if file.stretches else _kept.get(file, _indexed)
        wanted = {number: name for number, name in enumerate(file.channels) if name in channels}
        return list(
            miniseed.between(content.read, index, wanted, start_ns, end_ns, undecodable, len(file.channels) == 1)
        )
    except OSError as error:
        raise OrblineError(
            f"{file.path} cannot be read any more ({error.strerror or error}); "
            "it must stay as it is, and every worker must see it under that name"
        ) from None


def _indexed(file: WaveFile) -> tuple[int, tuple[Content, bytes]]:
    content = Content(file.path)
    indexer = miniseed.survey(content.read, content.size).indexer
    if indexer.channels[: len(file.channels)] != file.channels:
        raise OSError(0, miniseed.CHANGED)
    index = indexer.index()
    return len(index) + len(content.unpacked or b""), (content, index)


def _cut(pieces: Iterable[Piece]) -> list[Waveform]:
    return [packet for _, waveforms in Cutter(_PACKET_NS, Counter()).cut(pieces) for packet in waveforms]


def _decoded(file: WaveFile) -> tuple[int, list[Waveform]]:
    findings = wavefiles.Findings()
    packets = _cut(wavefiles.pieces(file, findings))
    if findings.problems:
        raise OrblineError(findings.problems[0])
    return sum(len(packet.data) for packet in packets), packets
