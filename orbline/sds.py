"""The SDS tree: ROOT/YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY, a miniSEED file per channel and day.

A day is a count of days since 1970, in UTC.
"""

import contextlib
import logging
import os
import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from math import ceil
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from pymseed import MS3Record

from orbline.channels import codes
from orbline.miniseed import decode_all, records, unpack
from orbline.packets import Waveform
from orbline.times import DAY_NS, EARLIEST_NS, LATEST_NS, NS

log = logging.getLogger(__name__)

_EPOCH = date(1970, 1, 1).toordinal()
_NAME = re.compile(r"((?:[^.]*\.){3}[^.]*)\.D\.([12][0-9]{3})\.([0-9]{3})")
_BLANK = "--"
_SPILL_NS = 2 * 3600 * NS
"""Other programs let a record run past midnight. It is looked for up to this far into the next day."""
_SCAN_BYTES = 1 << 20
_TAIL_BYTES = 8192


class Header(NamedTuple):
    """Where a record lies, in its file and in time."""

    offset: int
    length: int
    start_ns: int
    rate_hz: float
    samples: int
    """0 for a record that holds no waveform."""

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(self.samples * NS / self.rate_hz)


def relative_path(channel: str, day: int) -> str:
    """Whatever the codes, it stays within the tree, is not hidden, and is no other channel's."""
    (network, station, location, code), (year, number) = _escaped(channel), _year_day(day)
    return f"{year}/{network}/{station}/{code}.D/{network}.{station}.{location}.{code}.D.{year}.{number:03}"


def identify(relative: str) -> tuple[str, int] | None:
    """The channel and day whose path this is, if any."""
    if found := _NAME.fullmatch(relative.rpartition("/")[2]):
        channel, day = _unescaped(found[1]), date(int(found[2]), 1, 1).toordinal() - _EPOCH + int(found[3]) - 1
        if channel.count(".") == 3 and relative_path(channel, day) == relative:
            return channel, day
    return None


def holdings(root: Path, follow_links: bool = False) -> dict[int, set[str]]:
    """The channels that have a file, by day. What deletes files must not follow symbolic links."""
    found: dict[int, set[str]] = {}

    def walk(relative: str) -> None:
        try:
            entries = list(os.scandir(root / relative))
        except FileNotFoundError:
            return
        for entry in entries:
            if entry.is_dir(follow_symlinks=follow_links):
                if is_folder(relative + entry.name):
                    walk(f"{relative}{entry.name}/")
            elif entry.is_file(follow_symlinks=follow_links) and (key := identify(relative + entry.name)):
                found.setdefault(key[1], set()).add(key[0])

    walk("")
    return found


def newest_days(root: Path) -> dict[str, int]:
    """Each channel's last day with a file. Far quicker than `holdings` on an archive of years."""
    found: dict[str, int] = {}
    for folder in sorted(root.glob("[12][0-9][0-9][0-9]/*/*/*.D")):
        with contextlib.suppress(OSError):
            found |= _newest_in(folder, folder.stat().st_mtime_ns)
    return found


@lru_cache(maxsize=65536)
def _newest_in(folder: Path, _changed_ns: int) -> dict[str, int]:
    last = {name[:-3]: name for name in sorted(os.listdir(folder))}
    return dict(filter(None, (identify("/".join((*folder.parts[-4:], name))) for name in last.values())))


def end_of(root: Path, channel: str, day: int) -> int | None:
    """When the records that were last written to a day's file end."""
    with contextlib.suppress(OSError), (root / relative_path(channel, day)).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        for offset in (max(size - _TAIL_BYTES, 0), 0):
            if ends := [each.end_ns for each in headers(file.fileno(), offset, size) if each.samples]:
                return max(ends)
    return None


def is_folder(relative: str) -> bool:
    """Whether the path has the form of a year's, a network's, a station's or a channel's folder."""
    return re.fullmatch(r"[12][0-9]{3}(/[^./]+(/[^./]+(/[^./]+\.D)?)?)?", relative) is not None


def headers(descriptor: int, offset: int, stop: int) -> Iterator[Header]:
    """Of the whole records in a range of an open file. Damage, and an unfinished last record, are passed over."""
    for at, length, record in records(lambda start, size: os.pread(descriptor, size, start), offset, stop):
        if record is None:
            continue
        rate_hz = record.samprate
        if record.encoding != 0 and rate_hz > 0:
            yield Header(at, length, record.starttime, rate_hz, record.samplecnt)
        else:
            yield Header(at, length, 0, 1.0, 0)


def read(root: Path, channel: str, start_ns: int, end_ns: int) -> Iterator[Waveform]:
    """The samples from `start_ns` to just before `end_ns`, a packet per record, in time order.

    It is safe beside the running archive.
    """
    for file in _day_files(root, channel, start_ns, end_ns):
        with file:
            found = (h for part in _near(file.fileno(), start_ns, end_ns) for h in headers(file.fileno(), *part))
            wanted = (each for each in found if each.samples and each.start_ns < end_ns and each.end_ns > start_ns)
            for header in sorted(wanted, key=lambda each: each.start_ns):
                # The extra bytes show the next header, by which libmseed measures a record that states no length.
                record = MS3Record.parse(os.pread(file.fileno(), header.length + 64, header.offset))
                if not unpack(record):
                    log.warning("%s: the record at byte %d cannot be decoded; left out", file.name, header.offset)
                    continue
                whole = Waveform.of(channel, header.start_ns, header.rate_hz, record.np_datasamples)
                first, end = index_at(whole, start_ns), index_at(whole, end_ns)
                if first < end:
                    yield whole.part(first, end)


def read_runs(root: Path, channel: str, start_ns: int, end_ns: int) -> list[Waveform]:
    """The same in longer packets and no set order, and for long spans many times faster."""
    runs: list[Waveform] = []
    for file in _day_files(root, channel, start_ns, end_ns):
        with file:
            for offset, stop in _near(file.fileno(), start_ns, end_ns):
                short = stop - offset <= _SCAN_BYTES
                decoded = decode_all(os.pread(file.fileno(), stop - offset, offset), channel) if short else None
                if decoded is None:
                    return list(read(root, channel, start_ns, end_ns))
                runs += decoded
    parts = (run.part(index_at(run, start_ns), index_at(run, end_ns)) for run in runs)
    return [part for part in parts if part.data]


def _day_files(root: Path, channel: str, start_ns: int, end_ns: int) -> Iterator[BinaryIO]:
    """Open ones, for the caller to close."""
    first_day, last_day = max(start_ns - _SPILL_NS, EARLIEST_NS) // DAY_NS, min(end_ns, LATEST_NS) // DAY_NS
    for day in _days(root, first_day, last_day):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            yield (root / relative_path(channel, day)).open("rb")


def _days(root: Path, first: int, last: int) -> Iterator[int]:
    """Those of the years that have a folder, so that asking for centuries costs nothing."""
    for year in range(_year_day(first)[0], _year_day(last)[0] + 1) if first <= last else ():
        if (root / str(year)).is_dir():
            begins, ends = (date(each, 1, 1).toordinal() - _EPOCH for each in (year, year + 1))
            yield from range(max(first, begins), min(last + 1, ends))


def _near(descriptor: int, start_ns: int, end_ns: int) -> Iterator[tuple[int, int]]:
    """Ranges of bytes with every record that overlaps a span. Parsing each header would take 100 times as long."""
    offset, size = 0, os.fstat(descriptor).st_size
    while offset < size:
        first = next(headers(descriptor, offset, size), None)
        if first is None:
            return
        offset, length = first.offset, first.length
        starts_s, counts = _glance(os.pread(descriptor, min(_SCAN_BYTES, size - offset), offset), length)
        if not first.samples or not len(starts_s) or abs(starts_s[0] - first.start_ns / NS) > 2:
            yield offset, size
            return
        # The margins allow for fractions of a second, and for a true rate that differs from the nominal one.
        ends_s = starts_s + 2 + 1.1 * counts / first.rate_hz
        near = np.flatnonzero((starts_s - 2 < end_ns / NS) & (ends_s > start_ns / NS)).tolist()
        if near:
            yield offset + near[0] * length, offset + (near[-1] + 1) * length
        offset += len(starts_s) * length


def _glance(block: bytes, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Start, in whole epoch seconds, and sample count of the leading miniSEED 2 records that are like the first."""
    if length < 64 or length > len(block) or block.startswith(b"MS"):
        return np.empty(0), np.empty(0)
    heads = np.frombuffer(block, np.uint8, len(block) // length * length).reshape(-1, length)[:, :64].copy()
    words = heads.view(">u2").astype(np.int64)
    # Codes, year, rate and time correction; and blockette 1000, which comes first or second, gives the length.
    same = [*range(4, 11), 16, 17, 20, 21]
    power = np.where(words[:, 24] == 1000, heads[:, 54], np.where(words[:, 28] == 1000, heads[:, 62], 0))
    alike = (words[:, same] == words[0, same]).all(axis=1) & (power == length.bit_length() - 1)
    count = int(np.append(alike, False).argmin())
    days = np.datetime64(int(words[0, 10]) - 1970, "Y").astype("datetime64[D]").astype(int) + words[:count, 11] - 1
    return days * 86400 + heads[:count, 24:27] @ np.array([3600, 60, 1]), words[:count, 15]


def index_at(waveform: Waveform, time_ns: int) -> int:
    """Of the first sample at or after that time, from 0 to their count. A nanosecond's rounding is forgiven."""
    return min(max(ceil((time_ns - 1 - waveform.start_ns) * waveform.rate_hz / NS), 0), waveform.count)


@lru_cache(maxsize=65536)
def _escaped(channel: str) -> tuple[str, ...]:
    network, station, location, code = ("%2D%2D" if each == _BLANK else quote(each, safe="") for each in codes(channel))
    return network or _BLANK, station or _BLANK, location, code or _BLANK


@lru_cache(maxsize=65536)
def _unescaped(name: str) -> str:
    return ".".join("" if each == _BLANK else unquote(each) for each in name.split("."))


@lru_cache(maxsize=4096)
def _year_day(day: int) -> tuple[int, int]:
    when = date.fromordinal(_EPOCH + day)
    return when.year, when.timetuple().tm_yday
