"""Finds events without picks, by summing station envelopes along the moveout of each node of a grid.

After Frank and Shapiro (2014), Geophysical Journal International 197, 1215-1223.

Every step depends only on the data within a fixed time of it, on a grid of times counted from 1970. So a span that is
scanned with `Scanner.margin_ns` on each side has the same finds as it has in an unbroken scan.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orbline.packets import Waveform
from orbline.processing import process
from orbline.segment import Fetch
from orbline.spans import Span
from orbline.times import to_ns

from .bright_kernels import brightest
from .bright_nodes import Nodes
from .bright_settings import BrightnessSettings
from .peaks import running_medians

Layout = Mapping[tuple[int, int], Sequence[str]]
"""The channels of each row of the envelopes and each phase, 0 for P and 1 for S."""
_CELLS_A_WINDOW = 30
"""The threshold changes this often in mad_window."""
_COMPARED = 1 / 3
"""Coherence is measured within this share of `background` of a peak. The onset is sought half as far back."""
INCOHERENT, FEW, ECHO = "peaks that are not coherent", "peaks on too few stations", "peaks of a brighter event's waves"


class Find(NamedTuple):
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    brightness: float
    """In median absolute deviations."""
    coherence: float
    stations: int
    """That are coherent."""


class Scanned(NamedTuple):
    finds: list[Find]
    dropped: Counter[str]
    """The other peaks above the threshold, by reason."""
    curve: np.ndarray
    """The brightest node's brightness at each step of the span, by the time of its first P. NaN without data."""


class _Peak(NamedTuple):
    height: float
    """Peaks compare by this."""
    step: int
    node: int
    coherence: float
    stations: int
    shares: np.ndarray
    """What each of the node's sites and phases adds."""


def envelope(packets: Sequence[Waveform], settings: BrightnessSettings, first: int, end: int) -> np.ndarray:
    """The logarithm of a channel's amplitude over its background, clipped. NaN without data.

    The background is a centred running median. That follows whatever only falls or only rises, so a coda and a change
    of gain come out as nothing.
    """
    stride, half, wide = (
        settings.stride,
        settings.steps(settings.smoothing / 2),
        settings.steps(settings.background / 2),
    )
    low, high = ((step * stride - stride // 2) for step in (first - half - wide, end + half + wide))
    power = np.square(process(packets, settings.processing, low, high), dtype=float).reshape(-1, stride).sum(axis=1)
    power = np.convolve(power, np.ones(2 * half + 1), "valid")
    levels = (np.log(np.where(power > 0, power, np.nan)) / 2).astype(np.float32)
    background = running_medians(np.append(np.float32("nan"), levels), 2 * wide + 1)
    limit = np.log(settings.clip_level)
    # A hard limit would give a large event a flat top, on which every node is as bright as the next.
    return limit * np.tanh((levels[wide:-wide] - background) / limit)


class Scanner:
    def __init__(self, nodes: Nodes, settings: BrightnessSettings) -> None:
        self._nodes, self._settings = nodes, settings
        self._near, self._apart = settings.steps(settings.smoothing / 2), settings.steps(settings.trig_int)
        self._moveout, self._compared = int(nodes.lags.max()), settings.steps(_COMPARED * settings.background)
        self._rise, self._cell = 4 * self._near, settings.steps(settings.mad_window / _CELLS_A_WINDOW)
        rivals = self._moveout + 2 * self._apart + settings.steps(float(nodes.leads_s.max())) + 2 * self._compared
        self._margin = (_CELLS_A_WINDOW // 2 + 2) * self._cell + rivals + self._rise
        self._reach_ns = to_ns(settings.background / 2 + 2 * settings.smoothing) + settings.processing.reach_ns
        self.margin_ns = settings.time_ns(self._margin + self._cell + self._moveout + 1) + self._reach_ns

    def scan(self, fetch: Fetch, layout: Layout, span: Span) -> Scanned:
        """The finds whose origin times lie in the span."""
        settings, near = self._settings, self._near
        start, end = map(settings.index, span)
        first = (start - self._margin) // self._cell * self._cell
        count = end + self._margin - first
        envelopes = self._envelopes(fetch, layout, first, first + count + self._moveout)
        if np.isnan(envelopes).all():
            return Scanned([], Counter(), np.full(end - start, np.nan, np.float32))
        heights, best = self._brightest(envelopes, count)
        curve = np.where(np.isfinite(heights), heights, np.nan) / self._deviations(envelopes, count)

        tops = sliding_window_view(np.pad(heights, near), 2 * near + 1).argmax(axis=1) == near
        edge = self._compared + self._rise
        steps = edge + np.flatnonzero((tops & (curve >= settings.threshold))[edge:-edge])
        peaks = [self._measure(envelopes, heights[step], step, best[step]) for step in steps.tolist()]
        coherent = [peak for peak in peaks if not self._flaw(peak)]
        standing, dropped = [], Counter[str]()
        for peak in peaks:
            if not (reason := self._flaw(peak) or self._echo(peak, coherent)):
                time_ns, place = self._onset(envelopes, first, peak.step)
                standing.append((peak, Find(time_ns, *place, float(curve[peak.step]), peak.coherence, peak.stations)))
            elif start <= first + peak.step < end:
                dropped[reason] += 1
        finds = []
        for peak, find in (each for each in standing if span[0] <= each[1].time_ns < span[1]):
            close = (other for other, at in standing if abs(at.time_ns - find.time_ns) < to_ns(settings.trig_int))
            if any(other[:2] > peak[:2] and len(self._shared(peak, other)[0]) for other in close):
                dropped[ECHO] += 1
            else:
                finds.append(find)
        return Scanned(sorted(finds), dropped, curve[start - first : end - first])

    def _envelopes(self, fetch: Fetch, layout: Layout, first: int, end: int) -> np.ndarray:
        """By site, phase and step: the mean over the channels that have data."""
        settings = self._settings
        envelopes = np.full((self._nodes.rows.max() + 1, 2, end - first), np.nan, np.float32)
        span = settings.time_ns(first) - self._reach_ns, settings.time_ns(end) + self._reach_ns
        for (row, phase), channels in layout.items():
            if row >= len(envelopes):  # No node is near it.
                continue
            packets = defaultdict(list)
            for packet in fetch(channels, *span):
                packets[packet.channel].append(packet)
            if own := [envelope(packets[channel], settings, first, end) for channel in sorted(packets)]:
                with np.errstate(invalid="ignore"):
                    envelopes[row, phase] = np.nansum(own, axis=0) / np.isfinite(own).sum(axis=0)
        return envelopes

    def _brightest(self, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        live = np.isfinite(values).astype(np.float32)
        return brightest(np.nan_to_num(values), live, self._nodes.rows, self._nodes.lags, count)

    def _deviations(self, envelopes: np.ndarray, count: int) -> np.ndarray:
        """By step, the median absolute value of the envelopes round it, and so of a node that holds no source.

        That of the brightest node would not do: in a swarm, some node is lit for most of the time.
        """
        deviations, half = np.full(count, np.nan, np.float32), _CELLS_A_WINDOW // 2 * self._cell
        for start in range(half, count - half - self._cell + 1, self._cell):
            around = np.abs(envelopes[:, :, start - half : start + self._cell + half : self._near])
            if len(around := around[around > 0]):
                deviations[start : start + self._cell] = np.median(around)
        return deviations

    def _measure(self, envelopes: np.ndarray, height: float, step: int, node: int) -> _Peak:
        nodes, half = self._nodes, self._compared
        steps = step + nodes.lags[node][:, :, None] + np.arange(-half, half + 1)
        aligned = envelopes[nodes.rows[node][:, None, None], np.arange(2)[:, None], steps]
        aligned = np.nan_to_num(aligned) * np.isfinite(aligned[:, :, half, None])
        beams = aligned.sum(axis=1)
        correlations = _with_the_rest(beams[beams.any(axis=1)])
        stations = int((correlations >= self._settings.min_coherence).sum())
        return _Peak(height, step, node, float(np.median(correlations)), stations, np.maximum(aligned[:, :, half], 0))

    def _flaw(self, peak: _Peak) -> str:
        if peak.coherence < self._settings.min_coherence:
            return INCOHERENT
        return FEW if peak.stations < self._settings.min_stations else ""

    def _echo(self, peak: _Peak, others: Sequence[_Peak]) -> str:
        """Other nodes light up with part of an event's waves, such as its P taken for an S."""
        lags, apart = self._nodes.lags, self._apart
        arrivals, claimed = peak.step + lags[peak.node], np.zeros(peak.shares.shape, bool)
        for other in others:
            if abs(other.step - peak.step) <= self._moveout + apart and other[:2] > peak[:2]:
                mine, theirs = self._shared(peak, other)
                waves = other.step + lags[other.node, theirs]
                claimed[mine] |= (waves[:, :1] - apart <= arrivals[mine]) & (arrivals[mine] <= waves[:, 1:] + apart)
        return ECHO if 2 * peak.shares[claimed].sum() >= peak.shares.sum() else ""

    def _shared(self, a: _Peak, b: _Peak) -> tuple[np.ndarray, np.ndarray]:
        """Where the sites that both sum stand among the sites of each."""
        return np.intersect1d(self._nodes.rows[a.node], self._nodes.rows[b.node], return_indices=True)[1:]

    def _onset(self, envelopes: np.ndarray, first: int, peak: int) -> tuple[int, tuple[float, float, float]]:
        """The origin time and node at which the envelopes rise most. Their peaks lag the arrivals, and unevenly."""
        start, count, rise = peak - self._compared // 2, self._compared // 2 + self._near, self._rise
        around = envelopes[:, :, start - rise : start + count + self._moveout + rise]
        means = sliding_window_view(np.nan_to_num(around), rise, axis=2).mean(axis=3)[:, :, :-1]
        rises = np.where(np.isfinite(around[:, :, rise:-rise]), means[:, :, rise:] - means[:, :, :-rise], np.nan)
        heights, best = self._brightest(rises, count)
        node = best[step := int(heights.argmax())]
        time_ns = self._settings.time_ns(first + start + step) - to_ns(float(self._nodes.leads_s[node]))
        return time_ns, tuple(self._nodes.places[node].tolist())


def _with_the_rest(beams: np.ndarray) -> np.ndarray:
    """The correlation of each row with the sum of the others. Each has an equal say, however large it is."""
    if len(beams) < 2:
        return np.zeros(1)
    beams = _unit(beams - beams.mean(axis=1, keepdims=True))
    return (beams * _unit(beams.sum(axis=0) - beams)).sum(axis=1)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
