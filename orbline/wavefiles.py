"""One waveform file of any format: what it holds, and its data in time order."""

import bz2
import contextlib
import glob
import gzip
import heapq
import lzma
import tempfile
import warnings
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orbline import miniseed
from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.flatfile import samples as wfdisc
from orbline.slots import Piece
from orbline.times import EARLIEST_NS, LATEST_NS, NS

UNREADABLE = "files that could not be read to the end"
MINISEED = "miniSEED"
"""Streamed by orbline.miniseed. Every other format name but WFDISC is one of ObsPy's."""
WFDISC = "wfdisc"
_PIECE_SAMPLES = 4096
COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


class WaveFile(NamedTuple):
    """All that is kept of a file until its turn comes."""

    start_ns: int
    end_ns: int
    path: str
    format: str
    extent: array | None
    """Of a miniSEED file that is in time order. Other files are surveyed again when they are read."""
    channels: tuple[str, ...]
    samples: int
    stretches: bytes = b""
    """The index of an uncompressed miniSEED file, unless disorder makes it large."""
    stamp: int = 0
    """A digest of its name, size and modification time."""
    segment: wfdisc.Segment | None = None
    """The part of the file that is meant, if a wfdisc row led to it."""


class Findings:
    """What reading files brings to light besides their data."""

    def __init__(self) -> None:
        self.channels: set[str] = set()
        self.problems: list[str] = []
        self.dropped: Counter[str] = Counter()

    def problem(self, path: str | Path, text: str) -> None:
        self.problems.append(f"{path}: {text}")

    def undecodable(self, path: str, offset: int, first: bool) -> None:
        self.dropped[miniseed.UNDECODABLE] += 1
        if first:
            self.problem(path, f"the record at byte {offset} is corrupt; it and any like it are skipped")


def scan(path: str, findings: Findings) -> WaveFile | None:
    """None if the file holds no waveforms; `findings` then says why, unless it holds only logs."""
    try:
        return _scan(path, findings)
    except OSError as error:
        findings.problem(path, f"cannot be read ({error.strerror or error}); skipped")
    except OrblineError as error:
        findings.problem(path, f"{error}; skipped")
    return None


def pieces(file: WaveFile, findings: Findings) -> Iterator[Piece]:
    """The file's data in order of start time. Nothing is read before the first piece is asked for."""
    reported = False

    def undecodable(offset: int) -> None:
        nonlocal reported
        findings.undecodable(file.path, offset, first=not reported)
        reported = True

    try:
        content = content_of(file)
        if file.segment:
            yield from wfdisc.pieces(file.segment, content.read, content.size, undecodable)
        elif file.format == MINISEED:
            extents = file.extent or miniseed.survey(content.read, content.size).extents
            yield from miniseed.pieces(content.read, extents, undecodable)
        else:
            traces = [trace for trace in _load(content, file.format)[1] if _is_waveform(trace)]
            del content
            yield from heapq.merge(*map(_chop, traces), key=attrgetter("start_ns"))
    except (OSError, OrblineError) as error:
        findings.dropped[UNREADABLE] += 1
        findings.problem(file.path, f"cannot be read any more ({getattr(error, 'strerror', None) or error})")


def content_of(file: WaveFile) -> "Content":
    """Bare samples may start like a compressed file, so there only the name tells."""
    return Content(file.path, unpack=not file.segment or file.path.endswith(wfdisc.PACKED))


class Content:
    """A file's bytes: on disk, or in memory if the file is compressed."""

    def __init__(self, path: str, unpack: bool = True) -> None:
        self.path = path
        self.unpacked: bytearray | None = None
        self.cut_short = False
        self.size = Path(path).stat().st_size
        if unpack and (opener := COMPRESSED.get(self.read(0, 3))):
            self.unpacked = bytearray()
            with opener(path) as file:
                try:
                    while block := file.read1(65536):
                        self.unpacked += block
                except (EOFError, OSError, zlib.error, lzma.LZMAError):
                    self.cut_short = True
            self.size = len(self.unpacked)

    def read(self, offset: int, size: int) -> bytes:
        if self.unpacked is not None:
            return bytes(self.unpacked[offset : offset + size])
        with open(self.path, "rb", buffering=0) as file:
            file.seek(offset)
            return file.read(size)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[str]:
        if self.unpacked is None:
            yield str(Path(self.path).absolute())
        else:
            with tempfile.NamedTemporaryFile(prefix="orbline-") as file:
                file.write(self.unpacked)
                file.flush()
                yield file.name


def _scan(path: str, findings: Findings) -> WaveFile | None:
    content = Content(path)
    if not content.size:
        raise OrblineError("the compressed file is damaged" if content.cut_short else "the file is empty")
    refusal = OrblineError("not a waveform file, or corrupt throughout")
    if not miniseed.starts_with_record(content.read(0, 8192)):
        try:
            format, traces = _load(content, None)
        except OrblineError as error:
            refusal = error
        else:
            if format:
                return _entry(path, format, traces, findings)
    found = miniseed.survey(content.read, content.size)
    if not found.records:
        if content.read(6, 1) in (b"D", b"R", b"Q", b"M"):
            # ObsPy makes allowances for some old records that break the standard.
            with contextlib.suppress(OrblineError):
                return _entry(path, "MSEED", _load(content, "MSEED")[1], findings)
        raise OrblineError("cut short within its first record") if found.truncated else refusal
    findings.channels.update(channels := found.indexer.channels)
    findings.dropped += found.dropped
    if found.damaged_bytes:
        findings.dropped["bytes of damaged records"] += found.damaged_bytes
    if content.cut_short or found.truncated:
        findings.problem(path, f"cut short; its {found.records} whole records are used")
    elif found.damaged_bytes:
        findings.problem(
            path,
            f"{found.damaged_bytes} corrupt bytes are skipped, the first at byte {found.first_damage}; "
            f"its {found.records} readable records are used",
        )
    if not found.extents:
        return None
    extent = found.extents if len(found.extents) == 4 else None
    index = found.indexer.index()
    if content.unpacked is not None or len(index) > 256 * len(channels) + content.size // 500:
        index = b""
    return WaveFile(found.start_ns, found.end_ns, path, MINISEED, extent, channels, found.samples, index)


def _entry(path: str, format: str, traces: list[Any], findings: Findings) -> WaveFile | None:
    usable = [trace.stats for trace in traces if _is_waveform(trace)]
    if len(usable) < len(traces):
        findings.dropped[miniseed.NOT_WAVEFORMS] += len(traces) - len(usable)
    if not usable:
        raise OrblineError(f"this {format} file holds no samples")
    if missing := sum(stats.get("missing", 0) for stats in usable):
        findings.problem(path, f"cut short by {missing} samples; the rest is used")
    channels = tuple(set(map(_channel, usable)))
    findings.channels.update(channels)
    start_ns = min(stats.starttime.ns for stats in usable)
    end_ns = max(stats.starttime.ns + round(stats.npts * NS / stats.sampling_rate) for stats in usable)
    return WaveFile(start_ns, end_ns, path, format, None, channels, sum(stats.npts for stats in usable))


def _load(content: Content, format: str | None) -> tuple[str | None, list[Any]]:
    """The format and ObsPy's traces; the format is None if ObsPy does not know it."""
    import obspy

    with content.on_disk() as name, warnings.catch_warnings(action="ignore"):
        format = format or _detect(name)
        if format is None:
            return None, []
        try:
            stream = obspy.read(glob.escape(name), format, check_compression=False)
            return format, list(stream.split() if any(np.ma.is_masked(t.data) for t in stream) else stream)
        except Exception as error:  # Each of ObsPy's readers fails in its own way.
            if format == "SAC" and (trace := _start_of_sac(content)):
                return format, [trace]
            reason = (str(error).strip() or type(error).__name__).splitlines()[0]
            raise OrblineError(f"corrupt {format} file, or no waveform file at all ({reason.rstrip('.')})") from None


def _start_of_sac(content: Content) -> Any:
    """The samples that a truncated SAC file still has, or None."""
    import obspy

    count = (content.size - 632) // 4
    if count <= 0:
        return None
    try:
        with content.on_disk() as name:
            trace = obspy.read(glob.escape(name), "SAC", headonly=True, fsize=False, check_compression=False)[0]
    except Exception:
        return None
    if count >= trace.stats.npts:
        return None
    order = "<" if content.read(304, 1) != b"\0" else ">"  # The header's version is a small integer.
    trace.stats.missing = trace.stats.npts - count
    trace.data = np.frombuffer(content.read(632, 4 * count), order + "f4")
    return trace


def _detect(name: str) -> str | None:
    """ObsPy's own detection would unpickle the file, and so run any code in it."""
    from obspy.core.util.base import ENTRY_POINTS
    from obspy.core.util.misc import buffered_load_entry_point

    for format, entry in ENTRY_POINTS["waveform"].items():
        if format not in ("PICKLE", "MSEED"):
            with contextlib.suppress(Exception):
                if buffered_load_entry_point(entry.dist.name, f"obspy.plugin.waveform.{format}", "isFormat")(name):
                    return str(format)
    return None


def _is_waveform(trace: Any) -> bool:
    stats = trace.stats
    timed = 1e-6 < stats.sampling_rate < 1e6 and EARLIEST_NS < stats.starttime.ns < LATEST_NS
    return bool(timed and len(trace.data) and trace.data.dtype.kind in "iuf")


def _channel(stats: Any) -> str:
    return channel_id(stats.network, stats.station, stats.location, stats.channel)


def _chop(trace: Any) -> Iterator[Piece]:
    channel, rate_hz, start_ns = _channel(trace.stats), float(trace.stats.sampling_rate), trace.stats.starttime.ns
    for at in range(0, len(trace.data), _PIECE_SAMPLES):
        yield Piece(start_ns + round(at * NS / rate_hz), channel, rate_hz, trace.data[at : at + _PIECE_SAMPLES])
