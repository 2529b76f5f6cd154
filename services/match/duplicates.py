"""Which templates are so alike that they would find the same events, and which of them to keep."""

import math
from collections.abc import Iterable

import numpy as np

from orbline import geo
from orbline.correlate import unit
from orbline.templates import Template

_APART_KM = 30.0
"""More than two locations of one source differ."""
_CONVINCING = 6
"""Fewer traces cannot show that a larger template is a duplicate."""
_FINER = 8
"""Half a sample's misalignment can cost a fifth of the correlation, so the peak is sought between samples."""
_UNKNOWN_SNR, _AMPLE_SNR = 3.0, 100.0


def similarity(a: Template, b: Template, least: float = 0.0) -> float:
    """The best mean correlation at one shift for all traces, or 0 as soon as it cannot reach `least`.

    The mean is over the traces of the smaller template. One that the other lacks counts as zero.
    """
    if a.processing != b.processing or geo.distance_km(*a.place[:2], *b.place[:2]) > _APART_KM:
        return 0.0
    theirs = {(trace.channel, trace.phase): trace for trace in b.traces}
    pairs = [(trace, theirs[key]) for trace in a.traces if (key := (trace.channel, trace.phase)) in theirs]
    fewer, more = sorted((len(a.traces), len(b.traces)))
    count = max(fewer, min(more, _CONVINCING), len(pairs))
    if not pairs or len(pairs) < least * count:
        return 0.0
    delays = [a.processing.index(other.start_ns - own.start_ns) for own, other in pairs]
    usual, reach = sorted(delays)[len(delays) // 2], max(len(trace.data) for pair in pairs for trace in pair) // 4
    total = np.zeros(1 << (4 * reach).bit_length())
    for done, ((own, other), delay) in enumerate(zip(pairs, delays, strict=True), 1):
        if abs(delay - usual) < reach:
            values = np.correlate(unit(other.samples), unit(own.samples), "full")
            at = 2 * reach + delay - usual - len(own.samples)
            total[at : at + len(values)] += values
        if least and done % 4 == 0 and _peak(total) + len(pairs) - done < least * count:
            return 0.0
    return min(_peak(total) / count, 1.0)


def quality(template: Template) -> float:
    """Grows with the number of traces, and more slowly with their signal-to-noise ratios."""
    return sum(math.log1p(min(trace.snr or _UNKNOWN_SNR, _AMPLE_SNR)) for trace in template.traces)


def duplicate_of(template: Template, others: Iterable[Template], least: float) -> Template | None:
    """The most similar of the others, if it reaches `least`."""
    scored = ((similarity(template, other, least), other) for other in others)
    value, best = max(scored, key=lambda pair: pair[0], default=(0.0, None))
    return best if value >= least else None


def _peak(values: np.ndarray) -> float:
    return float(np.fft.irfft(np.fft.rfft(values), _FINER * len(values)).max()) * _FINER
