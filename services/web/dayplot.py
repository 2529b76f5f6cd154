"""A channel's day as an envelope and as the spans that have samples. It is made and kept by the hour."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from orbline import sds
from orbline.packets import Waveform
from orbline.times import HOUR_NS, NS

from . import samples, traces
from .backend import Backend

BIN_S = 2
_HOURS_KEPT = 20 * 24
_RECHECK_S = 120
"""How long a gap in the newest day is believed. Backfill may be in the ring, and not yet in the file."""
_SETTLED_NS = 60 * NS

Span = tuple[int, int]


@dataclass
class _Hour:
    envelope: traces.Envelope | None = None
    spans: list[Span] = field(default_factory=list)
    version: object = None


def day_of(back: Backend, channel: str, day: int, filter: str) -> tuple[traces.Envelope, list[Span]]:
    """The envelope keeps its offset."""
    newest_ns, size = samples.newest(back).get(channel, 0), None
    with contextlib.suppress(OSError):
        size = (samples.archive_root(back) / sds.relative_path(channel, day)).stat().st_size
    holdings = size if size and newest_ns > (day + 1) * sds.DAY_NS + HOUR_NS else time.monotonic() // _RECHECK_S
    envelopes, spans = [], list[Span]()
    for start_ns in range(day * sds.DAY_NS, (day + 1) * sds.DAY_NS, HOUR_NS):
        hour, end_ns = _kept(back, channel, start_ns, filter), start_ns + HOUR_NS
        version = holdings, min(max(newest_ns, start_ns), end_ns + _SETTLED_NS)
        if hour.envelope is None or (hour.spans != [(start_ns, end_ns)] and hour.version != version):
            found: list[Span] = []
            pieces = _noting(samples.pieces(back, channel, *traces.needed(start_ns, end_ns, filter)), found)
            envelope = traces.reduce(pieces, start_ns, end_ns, 3600 // BIN_S, filter, centred=False)
            within = [(max(first, start_ns), min(last, end_ns)) for first, last in found]
            hour.envelope, hour.spans, hour.version = envelope, [each for each in within if each[0] < each[1]], version
        envelopes.append(hour.envelope)
        for span in hour.spans:
            _extend(spans, *span, slack_ns=0)
    return traces.Envelope(*np.concatenate(envelopes, axis=1)), spans


def gaps(spans: list[Span], start_ns: int, end_ns: int) -> list[Span]:
    edges = [start_ns, *(edge for span in spans for edge in span), end_ns]
    return [(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True) if first < last]


@lru_cache(maxsize=_HOURS_KEPT)
def _kept(back: Backend, channel: str, start_ns: int, filter: str) -> _Hour:
    return _Hour()


def _noting(pieces: Iterable[Waveform], spans: list[Span]) -> Iterator[Waveform]:
    for piece in pieces:
        _extend(spans, piece.start_ns, piece.end_ns, slack_ns=0.5 * NS / piece.rate_hz)
        yield piece


def _extend(spans: list[Span], start_ns: int, end_ns: int, slack_ns: float) -> None:
    if spans and start_ns - spans[-1][1] <= slack_ns:
        start_ns = spans.pop()[0]
    spans.append((start_ns, end_ns))
