"""Waveforms for the pages and the services: from the archive, and from the ring what the archive lacks."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from pathlib import Path

from orbline import health, sds, settings
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.segment import Fetch
from orbline.times import NS

from ..archive.settings import ArchiveSettings
from . import ring
from .backend import Backend
from .memo import briefly

_TAIL_NS = 120 * NS
"""Longer than the archive usually takes to write."""
_LONGEST_NAME_BYTES = 64
_LIVE_NS = 300 * NS


@briefly(60)
def archive_root(back: Backend) -> Path:
    return settings.load(ArchiveSettings, "archive", back.run).folder(back.run)


def checked(channel: str) -> str:
    """A name from a request. Raises OrblineError for one that no channel can have."""
    if channel.count(".") != 3 or len(channel.encode()) > _LONGEST_NAME_BYTES:
        raise OrblineError(f"channel {channel!r:.80} is not NET.STA.LOC.CHA")
    return channel


def channels(back: Backend) -> list[str]:
    """All that have data in the archive, or were heard live."""
    return sorted(newest(back))


@briefly(2)
def newest(back: Backend) -> dict[str, int]:
    """Where each channel's data end."""
    found = dict(_archived(back))
    heard = {channel: each.end_ns for channel, each in health.published(back.run).items() if each.packets}
    for channel, end_ns in chain(heard.items(), in_ring(back).items()):
        found[channel] = max(end_ns, found.get(channel, end_ns))
    return found


def newest_ns(back: Backend) -> int | None:
    """Where the newest data of all end, though never in the future."""
    return min(max(ends.values()), time.time_ns()) if (ends := newest(back)) else None


def is_live(back: Backend) -> bool:
    """Whether the orb is up and has data of the last minutes."""
    return time.time_ns() - max(in_ring(back).values(), default=0) < _LIVE_NS


in_ring = briefly(2)(ring.newest)


@briefly(20)
def _archived(back: Backend) -> dict[str, int]:
    root = archive_root(back)
    ends = {channel: sds.end_of(root, channel, day) for channel, day in sds.newest_days(root).items()}
    return {channel: end_ns for channel, end_ns in ends.items() if end_ns is not None}


def pieces(back: Backend, channel: str, start_ns: int, end_ns: int) -> Iterator[Waveform]:
    """The samples from `start_ns` to just before `end_ns`, in time order, each once. Nothing is held between pieces."""
    return _joined(back, channel, start_ns, end_ns, lambda from_ns: ring.packets(back, channel, from_ns, end_ns))


def pieces_of_each(back: Backend, names: Sequence[str], start_ns: int, end_ns: int) -> Iterator[Iterator[Waveform]]:
    """Like `pieces` for each channel in turn. The newest data of all are got with one question to the orb."""
    tail_ns = max(start_ns, end_ns - _TAIL_NS)
    tails: dict[str, list[Waveform]] = {name: [] for name in names}
    for packet in ring.fetch(back, names, tail_ns, end_ns):
        tails[packet.channel].append(packet)

    def of(name: str, tail: list[Waveform]) -> Iterator[Waveform]:
        if tail and tail[0].start_ns <= start_ns and all(map(follows, tail, tail[1:])):
            return _once(tail, start_ns, end_ns)
        return _joined(back, name, start_ns, end_ns, lambda at: chain(ring.packets(back, name, at, tail_ns), tail))

    return (of(name, tails[name]) for name in names)


def fetcher(back: Backend) -> Fetch:
    """For the inspectors. Channels that have no data are passed over, so no name from a request becomes a path."""

    def fetch(names: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        known = newest(back)
        return list(chain.from_iterable(pieces_of_each(back, [n for n in names if n in known], start_ns, end_ns)))

    return fetch


def follows(before: Waveform, after: Waveform) -> bool:
    """Without a gap, and at the same rate."""
    step = abs(after.start_ns - before.end_ns) * before.rate_hz / NS
    return step < 0.5 and abs(after.rate_hz / before.rate_hz - 1) < 1e-4


def _joined(
    back: Backend, channel: str, start_ns: int, end_ns: int, from_ring: Callable[[int], Iterable[Waveform]]
) -> Iterator[Waveform]:
    def merged() -> Iterator[Waveform]:
        archived, due_ns = sds.read(archive_root(back), channel, start_ns, end_ns), start_ns
        for piece in archived:
            if (piece.start_ns - due_ns) * piece.rate_hz >= NS:
                # The orb is left alone up to the first gap.
                yield from heapq.merge(chain([piece], archived), from_ring(due_ns), key=attrgetter("start_ns"))
                return
            yield piece
            due_ns = max(due_ns, piece.end_ns)
        yield from from_ring(due_ns)

    return _once(merged(), start_ns, end_ns)


def _once(ordered: Iterable[Waveform], start_ns: int, end_ns: int) -> Iterator[Waveform]:
    for piece in ordered:
        first, end = sds.index_at(piece, start_ns), sds.index_at(piece, end_ns)
        if first < end:
            yield (piece := piece if end - first == piece.count else piece.part(first, end))
            start_ns = piece.end_ns - round(0.5 * NS / piece.rate_hz)
