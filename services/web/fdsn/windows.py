"""Turns a dataselect request into windows of single channels, and sizes it before any sample is decoded."""

import os
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import cache
from itertools import pairwise
from pathlib import Path

from fastapi import HTTPException

from orbline import sds
from orbline.channels import codes
from orbline.times import DAY_NS, NS

from .. import ring, samples
from ..backend import Backend
from .selection import CodeList, Selection

MOST_WINDOWS = 50_000
_SHORT_NS = 3 * 3600 * NS
_BYTES_PER_SAMPLE = 2

Span = tuple[int, int]
"""From a time to just before another."""


def plan(back: Backend, selections: list[Selection]) -> dict[str, list[Span]]:
    """For each channel, spans in time order that do not overlap and have a day's file each at most."""
    root, newest, most = samples.archive_root(back), samples.newest(back), back.settings.most_waveform_bytes
    years = [_days_of(int(each.name)) for each in sorted(root.glob("[12][0-9][0-9][0-9]"))]
    windows: dict[str, list[Span]] = defaultdict(list)
    size = 0.0
    for channel, spans in sorted(_requested(list(newest), selections).items()):
        files = _Files(root, channel, years)
        for start_ns, end_ns in _merged(spans):
            end_ns = min(end_ns, newest[channel] + DAY_NS)
            days = files.days(start_ns, end_ns)
            archived_ns = days[0] * DAY_NS if days else end_ns
            if archived_ns - start_ns > _SHORT_NS:
                # Before its first file, a window can hold only what is in the ring or has run past a midnight.
                first = next(ring.packets(back, channel, start_ns, archived_ns), None)
                if not files.days(start_ns - _SHORT_NS, start_ns):
                    start_ns = max(start_ns, first.start_ns) if first else archived_ns
                if first:
                    seconds = max(min(archived_ns, newest[channel]) - first.start_ns, 0) / NS
                    size += seconds * first.rate_hz * _BYTES_PER_SAMPLE
            size += sum(files.bytes_within(day, start_ns, end_ns) for day in days)
            if size > most:
                advice = "ask for fewer channels or less time, or raise most_waveform_bytes in web.pf"
                raise HTTPException(413, f"the answer would have more than {most} bytes; {advice}")
            if start_ns < end_ns:
                midnights = (day * DAY_NS for day in days if day * DAY_NS > start_ns)
                windows[channel] += pairwise((start_ns, *midnights, end_ns))
    return windows


def _requested(channels: list[str], selections: list[Selection]) -> dict[str, list[Span]]:
    by_code: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(4)]
    for channel in channels:
        for index, code in zip(by_code, codes(channel), strict=True):
            index[code].append(channel)

    @cache
    def named(at: int, wanted: CodeList) -> set[str]:
        return {channel for code in wanted.among(by_code[at]) for channel in by_code[at][code]}

    spans, count = defaultdict(list), 0
    for each in selections:
        found = set.intersection(*sorted((named(at, wanted) for at, wanted in enumerate(each.codes)), key=len))
        if (count := count + len(found)) > MOST_WINDOWS:
            raise HTTPException(413, f"the request names more than {MOST_WINDOWS} windows of channels; split it")
        for channel in found:
            spans[channel].append((each.start_ns, each.end_ns + 2))  # sds.index_at forgives one nanosecond.
    return spans


def _merged(spans: list[Span]) -> Iterator[Span]:
    (start_ns, end_ns), *others = sorted(spans)
    for next_start_ns, next_end_ns in others:
        if next_start_ns > end_ns:
            yield start_ns, end_ns
            start_ns = next_start_ns
        end_ns = max(end_ns, next_end_ns)
    yield start_ns, end_ns


class _Files:
    """One channel's in the archive."""

    def __init__(self, root: Path, channel: str, years: list[range]) -> None:
        self._root, self._channel, self._years = root, channel, years
        self._extents: dict[int, Span] = {}

    def days(self, start_ns: int, end_ns: int) -> list[int]:
        """Those of a span that have a file."""
        first, end = start_ns // DAY_NS, (end_ns - 1) // DAY_NS + 1
        asked = (day for year in self._years for day in range(max(year.start, first), min(year.stop, end)))
        return [day for day in asked if os.path.isfile(self._path(day))]

    def bytes_within(self, day: int, start_ns: int, end_ns: int) -> float:
        """As if the file's bytes lay evenly between its first record and its last."""
        try:
            size = os.path.getsize(self._path(day))
            if start_ns <= day * DAY_NS and (day + 1) * DAY_NS <= end_ns:
                return size
            first_ns, last_ns = self._extents.get(day) or self._extents.setdefault(day, self._extent(day, size))
        except FileNotFoundError:
            return 0
        return size * max(min(end_ns, last_ns) - max(start_ns, first_ns), 0) / (last_ns - first_ns)

    def _extent(self, day: int, size: int) -> Span:
        with open(self._path(day), "rb") as file:
            first = next((each for each in sds.headers(file.fileno(), 0, size) if each.samples), None)
        last_ns = sds.end_of(self._root, self._channel, day)
        if first and last_ns and first.start_ns < last_ns:
            return first.start_ns, last_ns
        return day * DAY_NS, (day + 1) * DAY_NS

    def _path(self, day: int) -> str:
        return f"{self._root}/{sds.relative_path(self._channel, day)}"


def _days_of(year: int) -> range:
    return range(*((date(each, 1, 1) - date(1970, 1, 1)).days for each in (year, year + 1)))
