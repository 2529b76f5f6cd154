"""A clearer template, from the stack of a template and its detections."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from orbline.clipping import clipped_between
from orbline.correlate import unit
from orbline.figures import counted
from orbline.packets import Match
from orbline.processing import process
from orbline.segment import Fetch
from orbline.stacking import MARGIN, linear_stack, phase_weighted_stack, window_at
from orbline.templates import LONGEST_NAME, Template, Trace
from orbline.times import NS

from .cut import by_channel
from .lags import Comparison, read_phases
from .relative import noise_window
from .scan import sample_of
from .settings import MatchSettings

_SUFFIX = "-stack"
_ITSELF_NS = NS // 2
_AMPLE_SNR = 10.0
"""Clearer records differ more by their sources than by noise, so none outweighs the template beyond this."""


class _Record(NamedTuple):
    samples: np.ndarray
    noise: float
    correlation: float

    @property
    def signal(self) -> float:
        """Its root mean square without the noise."""
        power = float(np.mean(self.samples.astype(float) ** 2))
        return math.sqrt(max(power - self.noise**2, power / 10))

    @property
    def snr(self) -> float:
        return self.signal / self.noise


def best_detections(template: Template, matches: Iterable[Match], most: int, least_correlation: float) -> list[Match]:
    """The best first, without the template's own event."""
    others = (match for match in matches if abs(match.time_ns - template.time_ns) > _ITSELF_NS)
    return sorted((m for m in others if abs(m.mean) >= least_correlation), key=lambda m: -abs(m.total))[:most]


def stack_template(
    template: Template,
    matches: Iterable[Match],
    fetch: Fetch,
    settings: MatchSettings,
    phase_weighted: bool = False,
    tick: Callable[[float], None] = lambda done: None,
) -> Template | None:
    """It has the template's time, place, picks and magnitude. None if no detection has usable waveforms."""
    records: dict[Trace, list[_Record]] = defaultdict(list)
    used = 0
    for match in matches:
        found = list(_records(template, match, fetch, settings))
        used += bool(found)
        for trace, record in found:
            records[trace].append(record)
        tick(1)
    if not used:
        return None
    stem = template.name.encode()[: LONGEST_NAME - len(_SUFFIX)].decode(errors="ignore")
    kind = "phase-weighted" if phase_weighted else "linear"
    return replace(
        template,
        name=stem + _SUFFIX,
        traces=tuple(_stacked(t, records[t], phase_weighted) if t in records else t for t in template.traces),
        source=f"{kind} stack of {template.name} and {counted(used, 'detection')}",
    )


def _records(
    template: Template, match: Match, fetch: Fetch, settings: MatchSettings
) -> Iterator[tuple[Trace, _Record]]:
    """Each phase at each station is aligned by its own lag, or where it has none by the others' median."""
    processing, sign = template.processing, math.copysign(1, match.total)
    shift = sample_of(template, match) - template.end
    reach = max(processing.count(settings.max_lag), 2)
    slack = reach + MARGIN + 2
    first = min(template.first - slack, *(noise_window(template, trace)[0] for trace in template.traces)) + shift
    end = template.end + slack + shift
    span = processing.time_ns(first) - processing.reach_ns, processing.time_ns(end) + processing.reach_ns
    packets = by_channel(fetch(template.channels, *span))
    data = {channel: process(packets[channel], processing, first, end) for channel in template.channels}
    comparison = Comparison(template, shift, data, first)
    readings = read_phases(comparison, reach, sign, settings.min_pick_correlation)
    usual_s = median([reading.lag.delay_s for reading in readings if reading.lag] or [0.0])
    for reading in readings:
        lag = (reading.lag.delay_s if reading.lag else usual_s) * processing.rate_hz
        for trace in reading.traces:
            start, count = processing.index(trace.start_ns), len(trace.samples)
            between = (trace.start_ns - processing.time_ns(start)) * processing.rate_hz / NS
            samples = sign * window_at(data[trace.channel], start + shift - first + between + lag, count)
            noise = float(comparison.cut(trace.channel, *noise_window(template, trace)).std())
            correlation = float(unit(samples) @ unit(trace.samples))
            times_ns = processing.time_ns(start + shift), processing.time_ns(start + shift + count)
            if noise > 0 and correlation > 0 and not clipped_between(packets[trace.channel], *times_ns):
                yield trace, _Record(samples, noise, correlation)


def _stacked(trace: Trace, records: list[_Record], phase_weighted: bool) -> Trace:
    """No weight is above a record's squared SNR, and the template's is just that: so the SNR cannot fall."""
    noise = trace.noise or float(trace.samples.std()) / math.hypot(1, median(record.snr for record in records))
    own = _Record(trace.samples, noise, 1.0)
    records = [own, *records]
    snrs, correlations = np.array([(record.snr, record.correlation) for record in records]).T
    weights = (np.minimum(snrs, max(own.snr, _AMPLE_SNR)) * correlations) ** 2
    rows = np.array([record.samples / record.signal for record in records])
    samples = (phase_weighted_stack if phase_weighted else linear_stack)(rows, weights)
    # Relative magnitudes rest on the power above the noise, so that stays the template's.
    noise = own.signal * float(np.linalg.norm(weights / snrs) / weights.sum())
    samples *= math.hypot(own.signal, noise) / math.sqrt(np.mean(samples**2))
    return replace(trace, data=samples.astype("<f4").tobytes(), noise=noise)
