"""What lies behind a detection, computed again from the waveforms: each trace's fit, and the correlation sum."""

from typing import NamedTuple

import numpy as np

from orbline.correlate import correlate
from orbline.errors import OrblineError
from orbline.packets import Match
from orbline.processing import Processed
from orbline.segment import Fetch
from orbline.spans import Span
from orbline.templates import Template, Trace
from orbline.times import NS, iso

from .decluster import least_sums
from .peaks import cell_levels, running_medians
from .scan import cell_samples, correlation_sums, lead_ns, legs_of, sample_of
from .settings import MatchSettings

LONGEST_S, MOST_SAMPLES = 86400, 5_000_000
AROUND_NS = 120 * NS
"""How much of the sum is shown on each side of a detection."""
_CHUNK_SAMPLES = 1 << 16
_MARGIN = 0.3
"""Of a trace's length: the data shown on each side of it."""


class Fit(NamedTuple):
    trace: Trace
    data: np.ndarray
    """Processed, with `margin` samples more than the trace on each side."""
    margin: int
    correlation: float
    """NaN if the window touches a gap."""


class Sum(NamedTuple):
    """Evenly spaced in origin time. The arrays are NaN where too few channels have data."""

    start_ns: int
    rate_hz: float
    values: np.ndarray
    channels: np.ndarray
    mads: np.ndarray
    thresholds: np.ndarray

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * NS / self.rate_hz)


def fits_of(template: Template, match: Match, fetch: Fetch) -> list[Fit]:
    processing, sample = template.processing, sample_of(template, match)
    margin = round(_MARGIN * max(len(trace.samples) for trace in template.traces))
    first = sample - (template.end - template.first) - margin
    data, fits = Processed(fetch, processing).get(template.channels, first, sample + margin), []
    if all(np.isnan(samples).all() for samples in data.values()):
        raise _no_data(template, f"at {iso(match.time_ns)}")
    for trace, leg in zip(template.traces, legs_of(template), strict=True):
        at, length = sample + leg.offset - first, len(leg.samples)
        window = data[trace.channel][at - margin : at + length + margin]
        fits.append(Fit(trace, window, margin, float(correlate(trace.samples, window[margin:][:length])[0])))
    return fits


def sum_over(template: Template, settings: MatchSettings, fetch: Fetch, span: Span) -> Sum:
    """For a span of origin times, less the time without data at its ends."""
    processing, ahead_ns = template.processing, lead_ns(template)
    longest_s = min(LONGEST_S, MOST_SAMPLES / processing.rate_hz)
    if span[1] - span[0] > longest_s * NS:
        raise OrblineError(f"this template's sum is drawn for {longest_s / 3600:.3g} h at most; choose a shorter span")
    first, end = processing.index(span[0] + ahead_ns), processing.index(span[1] + ahead_ns) + 1
    # As in the scanner, cells lie on a fixed grid, and the median needs the window before the first.
    cell = cell_samples(processing)
    window = max(round(processing.count(settings.mad_window) / cell), 1)
    since, until = (first // cell - window) * cell, -(-end // cell) * cell
    processed, legs = Processed(fetch, processing), legs_of(template)
    parts = [
        correlation_sums(processed, [legs], at, min(at + _CHUNK_SAMPLES, until))
        for at in range(since, until, _CHUNK_SAMPLES)
    ]
    sums, live = (np.concatenate([part[which][0] for part in parts]) for which in (0, 1))
    least = min(settings.min_channels, len(legs))
    levels = np.repeat(running_medians(cell_levels(sums, live, least, cell), window), cell)
    usable = np.flatnonzero(live[first - since : end - since] >= least)
    if not len(usable):
        raise _no_data(template, f"from {iso(span[0])} to {iso(span[1])}")
    first, end = first + int(usable[0]), first + int(usable[-1]) + 1
    kept = slice(first - since, end - since)
    channels = np.where(live[kept] >= least, live[kept], np.float32("nan"))
    mads = levels[first - since - window * cell :][: end - first] * np.sqrt(channels)
    values, start_ns = np.where(np.isnan(channels), channels, sums[kept]), processing.time_ns(first) - ahead_ns
    return Sum(start_ns, processing.rate_hz, values, channels, mads, least_sums(mads, channels, len(legs), settings))


def highest_peak(template: Template, total: Sum, either_sign: bool) -> Match:
    at = int(np.nanargmax(np.abs(total.values) if either_sign else total.values))
    figures = float(total.values[at]), int(total.channels[at]), len(template.traces), float(total.mads[at])
    return Match(template.name, total.time_ns(at), total.time_ns(at), *figures)


def _no_data(template: Template, when: str) -> OrblineError:
    return OrblineError(
        f"the waveforms lack the channels of template {template.name} {when}; "
        "if they are not in the archive, name the recordings with `orbline templates plot --waveforms`"
    )
