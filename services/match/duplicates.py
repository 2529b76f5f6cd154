"""Which templates would find the same events, and which of two is the better."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from orbline import geo
from orbline.templates import Template, Trace
from orbline.times import NS

from .lags import interpolated

_APART_KM = 30.0
"""Further than catalogues misplace an event."""
_OVERLAP = 0.6
"""Of the shorter trace, the share that must lie beside the other."""
_RIVAL = 0.7
"""A peak whose top sample has this share of the highest may be the higher between samples."""
_BEYOND_CHANCE = 2.0
"""Over the root of the number of traces, a mean correlation that unrelated earthquakes do not reach."""
_JUDGES = 50
"""So many of the best templates are compared with each new one."""
_UNKNOWN_SNR, _AMPLE_SNR = 3.0, 100.0


def quality(template: Template) -> float:
    """Grows with the number of traces, and more slowly with how clear each is."""
    return sum(math.log1p(min(trace.snr or _UNKNOWN_SNR, _AMPLE_SNR)) for trace in template.traces)


def similarity(a: Template, b: Template, least: float = 0.0) -> float:
    """The best mean correlation with one shift for all traces. It is 0 as soon as it cannot reach `least`.

    The mean is over the traces of the smaller template, or half of the larger's if those are more. Those that are not
    shared count as 0.
    """
    return _best_fit(a, b, least)[0]


def out_of_step(new: Sequence[Template], present: Sequence[Template], apart_s: float) -> list[Template]:
    """Those of `new` without which no two would list an earthquake twice. The one at odds with most goes first."""
    best = sorted([*new, *present], key=quality, reverse=True)[:_JUDGES]
    at_odds = defaultdict[str, set[str]](set)
    for own in new:
        for other in best:
            if other is not own and _would_list_twice(own, other, apart_s):
                at_odds[own.name].add(other.name)
                at_odds[other.name].add(own.name)
    left_out = []
    while troubled := [each for each in new if at_odds[each.name]]:
        left_out.append(worst := max(troubled, key=lambda each: (len(at_odds[each.name]), -quality(each))))
        for name in at_odds.pop(worst.name):
            at_odds[name].discard(worst.name)
    return left_out


def _would_list_twice(a: Template, b: Template, apart_s: float) -> bool:
    """Whether each would detect the other's earthquake, at an origin time more than `apart_s` from its own."""
    least = _BEYOND_CHANCE / math.sqrt(min(len(a.traces), len(b.traces)))
    height, shift_s = _best_fit(a, b, least)
    return height >= least and abs(shift_s - (b.time_ns - a.time_ns) / NS) > apart_s


def _best_fit(a: Template, b: Template, least: float) -> tuple[float, float]:
    """The similarity, and how many seconds after those of `a` the like waveforms of `b` were recorded."""
    if a.processing != b.processing or geo.distance_km(*a.place[:2], *b.place[:2]) > _APART_KM:
        return 0.0, 0.0
    theirs = {(trace.channel, trace.phase): trace for trace in b.traces}
    pairs = [(own, other) for own in a.traces if (other := theirs.pop((own.channel, own.phase), None))]
    fewer, more = sorted((len(a.traces), len(b.traces)))
    count = max(fewer, more / 2)
    if not pairs or len(pairs) < least * count:
        return 0.0, 0.0
    offsets = [round((other.start_ns - own.start_ns) * a.processing.rate_hz / NS) for own, other in pairs]
    middle, reach = sorted(offsets)[len(offsets) // 2], len(pairs[0][0].samples) + len(pairs[0][1].samples)
    shifts = np.arange(middle - reach, middle + reach + 1)
    total = np.zeros(len(shifts))
    for done, (pair, offset) in enumerate(zip(pairs, offsets, strict=True), 1):
        total += np.interp(shifts - offset, *_by_lag(*pair), left=0, right=0)
        if (best := _height(total / done) * done) + len(pairs) - done < least * count:
            return 0.0, 0.0
    return best / count, int(shifts[total.argmax()]) / a.processing.rate_hz


def duplicate_of(template: Template, others: Iterable[Template], least: float) -> Template | None:
    """The most similar of the others, if any reaches `least`."""
    scores = ((similarity(template, other, least), other) for other in others)
    score, twin = max(scores, key=lambda pair: pair[0], default=(0.0, None))
    return twin if score >= least else None


def _height(curve: np.ndarray) -> float:
    """Of its highest peak, which may lie between samples, and so need not have the highest sample."""
    inner = curve[1:-1]
    tops = np.flatnonzero((inner > curve[:-2]) & (inner >= curve[2:]) & (inner > _RIVAL * max(curve.max(), 0))) + 1
    return max((interpolated(at, *curve[at - 1 : at + 2].tolist()).height for at in tops.tolist()), default=0.0)


def _by_lag(own: Trace, other: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Lags in samples, and the correlation of the parts that overlap at each."""
    x, y = own.samples.astype(float), other.samples.astype(float)
    size, overlap = 1 << (len(x) + len(y)).bit_length(), math.ceil(_OVERLAP * min(len(x), len(y)))
    lags = np.arange(overlap - len(x), len(y) - overlap + 1)
    products = np.fft.irfft(np.fft.rfft(x, size).conj() * np.fft.rfft(y, size))[lags]
    return lags, products / (np.sqrt(_energies(x, -lags, len(y)) * _energies(y, lags, len(x))) + 1e-300)


def _energies(samples: np.ndarray, firsts: np.ndarray, length: int) -> np.ndarray:
    """Of windows that may reach beyond either end."""
    sums = np.concatenate([[0], np.cumsum(samples**2)])
    return sums.take(firsts + length, mode="clip") - sums.take(firsts, mode="clip")
