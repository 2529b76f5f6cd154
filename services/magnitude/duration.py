"""Md at one station: how long the coda stays above the noise. It needs no response."""

import math

import numpy as np

from orbline import filters
from orbline.packets import StationMagnitude
from orbline.segment import Fetch, Segment
from orbline.times import NS, to_ns

from .local import NO_DATA
from .paths import Path
from .settings import DurationSettings

STILL_RINGING = "the coda has not ended"
_NOISE_NS = 8 * NS
_STEP_NS = NS // 2
_STEPS_PER_WINDOW = 3
_DECAY = 1.8
"""A coda's amplitude falls about as lapse time to this power."""


def measure_duration(
    settings: DurationSettings, channel: str, path: Path, origin_ns: int, now_ns: int, fetch: Fetch
) -> StationMagnitude | str:
    """A coda that another event, a gap or maximum_duration cuts short is extrapolated."""
    limit_ns = min(path.clear_until(path.s_ns), path.p_ns + to_ns(settings.maximum_duration))
    start_ns, end_ns = path.p_ns - _NOISE_NS - 2 * NS, min(limit_ns, now_ns - NS)
    if end_ns < path.s_ns + 2 * NS:
        return STILL_RINGING if end_ns < limit_ns else "another event follows too soon"
    packets = fetch([channel], start_ns, end_ns + NS // 2)
    segment = Segment.of(packets, start_ns, end_ns + NS // 2) if packets else None
    if segment is None or segment.missing(segment.span(path.p_ns - _NOISE_NS // 2, path.s_ns + NS)) > 0.1:
        return NO_DATA
    trace = segment.filtered(lambda hz: filters.frequency_response(settings.filter, segment.rate_hz, hz), 0.5)
    power = np.where(np.isnan(segment.samples), np.nan, trace**2)

    def levels(first_ns: int, last_ns: int) -> tuple[np.ndarray, np.ndarray]:
        """Window middles, and the rms in each."""
        starts = np.arange(first_ns, last_ns - _STEPS_PER_WINDOW * _STEP_NS + 1, _STEP_NS)
        spans = (segment.span(int(t), int(t) + _STEPS_PER_WINDOW * _STEP_NS) for t in starts)
        return starts + _STEPS_PER_WINDOW * _STEP_NS // 2, np.sqrt([_mean(power[span]) for span in spans])

    before, (times, coda) = levels(path.p_ns - _NOISE_NS, path.p_ns - NS // 2)[1], levels(path.s_ns, end_ns)
    if np.isnan(before).all():
        return NO_DATA
    noise = float(np.nanmedian(before))
    floor, peak = settings.end_ratio * noise, int(np.argmax(np.nan_to_num(coda[:8])))
    if not coda[peak] > floor > 0:
        return "too little signal"
    last = peak + int(np.argmax(np.r_[~(coda[peak:] > floor), True]))
    if last < len(coda) and not np.isnan(coda[last]):
        ends_ns = int(times[last])
    elif last == len(coda) and end_ns < limit_ns:
        return STILL_RINGING
    else:
        tail = slice(max(peak, last - 6), last)
        lapse = (times[tail] - origin_ns) * (coda[tail] / floor) ** (1 / _DECAY)
        ends_ns = origin_ns + int(np.median(lapse))
    seconds = round((ends_ns - path.p_ns) / NS, 2)
    value = settings.constant + settings.per_log_duration * math.log10(seconds) + settings.per_km * path.epicentral_km
    snr = round(float(coda[peak]) / noise, 2)
    return StationMagnitude(
        channel, round(value, 3), seconds, "s", settings.filter, path.p_ns, ends_ns, int(times[peak]), snr
    )


def _mean(values: np.ndarray) -> float:
    """NaN where more than a tenth is missing."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) > 0.9 * len(values) else math.nan
