"""Why a station has no pick for an arrival, from what the detectors' bands did on its waveforms."""

import math
from typing import NamedTuple

import numpy as np

from orbline.channels import sensor_of
from orbline.packets import Coverage
from orbline.times import NS, to_ns

from .association_rerun import Rerun
from .association_survey import Expected
from .bands import BandTrace, NoData, follow_bands

_AROUND_NS, _QUIET_NS = 3 * NS, 20 * NS
STILL_ON, SHORT = "came while the band was still on", "had the trigger dropped (short)"


class Silence(NamedTuple):
    kind: str
    """Reads on from a number of arrivals, as in "3 had no data"."""
    words: str
    channel: str = ""
    share: float | None = None
    """The peak ratio over thresh, for a band that stayed below it."""
    trace: BandTrace | None = None


def explain(rerun: Rerun, bit: int, arrival: Expected) -> Silence:
    setup, sites = rerun.setup, rerun.workings.sites
    if setup.source is None:
        return Silence("had no waveforms to look at", "no pick; there are no waveforms to look at")
    here = [c for c in setup.source.channels if (at := sites.place(c, arrival.time_ns)) and at.site == arrival.site]
    if not here:
        return Silence("had no data", "no data")

    def sifted(channel: str, label: str) -> bool:
        return bool(rerun.workings.intake.sift(channel, label, "")[arrival.phase] & bit)

    heard = [(c, each, band) for c in here for each in setup.detectors.values() for band in each.bands_of(c)]
    taken = dict.fromkeys((channel, detector) for channel, detector, band in heard if sifted(channel, band.iphase))
    if not taken:
        suited = [channel for channel in here if setup.network.stations.is_vertical(channel) != arrival.phase]
        if not suited:
            return Silence("had no suitable channel", f"no {('vertical', 'horizontal')[arrival.phase]} channel")
        if any(channel in suited for channel, *_ in heard):
            sifters = f"phase_sifter, {'PS'[arrival.phase]}_channel_sifter"
            return Silence("had no band that the sifters take", f"the sifters take no band ({sifters})", suited[0])
        return Silence("had no detector listening", "no detector listens (netstachanlocs, reject)", suited[0])

    found, followed = [], set[tuple[str, int]]()
    margin_ns = _AROUND_NS + to_ns(arrival.tolerance_s)
    for channel, detector in taken:
        if (channel, id(detector)) in followed:
            continue
        span = arrival.time_ns - margin_ns, arrival.time_ns + margin_ns
        try:
            traces = follow_bands(detector, setup.network.stations, setup.source.fetch, channel, *span)
        except NoData:
            continue
        followed |= {(name, id(detector)) for name in set.intersection(*(set(trace.channels) for trace in traces))}
        found += [_of_band(trace, channel, arrival) for trace in traces if sifted(channel, trace.band.iphase)]
    return max(found, key=lambda each: each[0])[1] if found else Silence("had no data", "no data", next(iter(taken))[0])


def noise_rise(rerun: Rerun, silence: Silence) -> float:
    """The band's long-term average over that at the start of the rerun's data. 1 where it cannot be told."""
    setup, trace = rerun.setup, silence.trace
    ups = (each for each in rerun.heard if isinstance(each, Coverage) and each.working)
    first_ns = min(
        (each.time_ns for each in ups if sensor_of(each.channel) == sensor_of(silence.channel)), default=None
    )
    if not (trace and setup.source and first_ns):
        return 1.0
    detector = next(each for each in setup.detectors.values() if trace.band in each.bands_of(silence.channel))
    span = first_ns, first_ns + _QUIET_NS
    try:
        traces = follow_bands(detector, setup.network.stations, setup.source.fetch, silence.channel, *span)
    except NoData:
        return 1.0
    then = next(each.lta for each in traces if each.band == trace.band)
    return 1.0 if np.isnan(then).all() else float(np.nanmin(trace.lta) / np.nanmedian(then))


def _of_band(trace: BandTrace, channel: str, arrival: Expected) -> tuple[float, Silence]:
    """With a rank: of a station's bands, the one that came nearest to a pick is told of."""
    band, tolerance_ns = trace.band, to_ns(arrival.tolerance_s)
    first_ns, last_ns = arrival.time_ns - tolerance_ns, arrival.time_ns + tolerance_ns + to_ns(trace.sta_s)
    span, name = trace.span(first_ns, last_ns), f"{channel.removeprefix(sensor_of(channel)[:-2])} {band.filter}"
    ratio, ready = trace.ratio[span], trace.ready[span]
    lags = sorted(((pick.time_ns - arrival.time_ns) / NS for pick in trace.picks), key=abs)
    if np.isnan(trace.filtered[span]).all():
        return 0, Silence("had no data", "no data, or only flat or bad samples", channel)
    if np.isnan(ratio).all():
        return 0.01, Silence(
            "came too soon after a gap", f"{name} was starting up (lta_tmin {band.lta_tmin:g})", channel
        )
    if lags and abs(lags[0]) <= arrival.tolerance_s:
        words = f"{name} picks it ({lags[0]:+.2f} s), but the associator had no such pick for this phase"
        return 5, Silence("would be picked with the present detector settings", words, channel)
    if dropped := [each for each in trace.dropped if first_ns <= each.time_ns <= last_ns]:
        words = f"{name} dropped its trigger: {dropped[0].reason}"
        return 4, Silence(f"had the trigger dropped ({dropped[0].label})", words, channel)
    if lags and any(first_ns <= on_ns <= last_ns for on_ns, _ in trace.on_times):
        words = f"{name} picked {abs(lags[0]):.2f} s {'late' if lags[0] > 0 else 'early'}"
        return 3, Silence("had a pick too early or late", words, channel)
    peak = float(np.nanmax(ratio))
    earlier = [on_ns for on_ns, off_ns in trace.on_times if on_ns < first_ns and off_ns > arrival.time_ns]
    if earlier or (peak > band.thresh and not ready.all()):
        since = f" from {(arrival.time_ns - earlier[0]) / NS:.1f} s before" if earlier else ""
        words = f"{name} was still on{since} (det_tmin {band.det_tmin:g}, threshoff {band.threshoff:g})"
        return min(peak / band.thresh, 2), Silence(STILL_ON, words, channel, trace=trace)
    words = f"{name} peaked at {math.floor(peak * 100) / 100:.2f}; thresh is {band.thresh:g}"
    return peak / band.thresh, Silence("stayed below thresh", words, channel, peak / band.thresh, trace)
