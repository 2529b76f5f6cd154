"""ML at one station: the peak of a simulated Wood-Anderson seismograph, corrected for distance."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from orbline import filters
from orbline.channels import codes, sensor_of
from orbline.clipping import is_clipped
from orbline.packets import StationMagnitude
from orbline.patterns import compile_pattern, matches
from orbline.segment import Fetch, Segment
from orbline.stations import Epoch, Response
from orbline.times import NS, to_ns

from . import attenuation
from .paths import LEAST_AFTER_S_NS, Path
from .settings import ChannelRule, LocalSettings

_TAPER_S, _LEAD_S = 1.5, 5.0
_LOW_CUT_HZ = (0.15, 0.35)
"""Below this the Wood-Anderson sees little but microseism, and short-period sensors little but their own noise."""
_WATER_LEVEL = 1e-4
_LEAST_RATE_HZ = 10.0
NO_DATA = "no data"
NOT_COUNTS = "samples too small to be counts"


class Windows(NamedTuple):
    noise: tuple[int, int] | None
    signal: tuple[int, int]

    @property
    def needed(self) -> tuple[int, int]:
        return (self.noise or self.signal)[0] - to_ns(_LEAD_S), self.signal[1] + to_ns(_TAPER_S)


def choices(settings: LocalSettings, epochs: list[Epoch]) -> list[tuple[ChannelRule, list[Epoch]]]:
    """The station's sensors that have a response, each under the first row that names it, in the table's order."""
    found: dict[str, tuple[ChannelRule, list[Epoch]]] = {}
    usable = [epoch for epoch in epochs if (epoch.rate_hz or _LEAST_RATE_HZ) >= _LEAST_RATE_HZ]
    usable.sort(key=lambda epoch: (-(epoch.rate_hz or 0), epoch.channel))
    for rule in settings.channels:
        for epoch in usable:
            network, station, location, code = codes(epoch.channel)
            named = compile_pattern(rule.network).search(network) and compile_pattern(rule.station).search(station)
            if (
                named
                and epoch.response
                and (matches(rule.channel, code) or matches(rule.channel, f"{code}_{location}"))
            ):
                chosen, members = found.setdefault(sensor_of(epoch.channel), (rule, []))
                if chosen is rule:
                    members.append(epoch)
    return list(found.values())


def windows(settings: LocalSettings, rule: ChannelRule, path: Path, magnitude: float | None) -> Windows:
    """`magnitude` is the event's so far: a large rupture takes longer to reach its peak."""
    lag_s = (path.s_ns - path.p_ns) / NS
    if rule.signal_kind == "s":
        length = rule.signal_twin + 0.4 * lag_s + round(10 ** (0.5 * (min(magnitude or 0.0, 8.0) - 4)))
        start, end = max(path.s_ns - to_ns(rule.signal_toffset), path.p_ns), path.s_ns + to_ns(length)
    else:
        length = 1.1 * rule.signal_twin * lag_s if rule.signal_kind == "f" else rule.signal_twin
        start = path.p_ns - to_ns(rule.signal_toffset)
        end = start + to_ns(length + 10)
    if settings.stop_at_next_event:
        end = min(end, path.clear_until(path.s_ns + LEAST_AFTER_S_NS))
        # An earlier event's peak must not lie in the window either.
        start = max(start, path.p_ns - NS // 2) if path.disturbed_since(start) else start
    noise_s = min(length, 60.0) if rule.noise_twin is None else rule.noise_twin
    noise_end = path.p_ns - to_ns(rule.noise_toffset)
    return Windows((noise_end - to_ns(noise_s), noise_end) if noise_s > 0 else None, (start, max(end, start + NS)))


def distance_term(settings: LocalSettings, path: Path) -> float | None:
    if path.epicentral_km < settings.minimum_distance_over_depth * path.depth_km:
        return None
    if settings.attenuation == "richter":
        return attenuation.richter(path.epicentral_km)
    if settings.attenuation == "hutton_boore":
        return attenuation.hutton_boore(path.hypocentral_km)
    epicentral = settings.attenuation_distance == "epicentral"
    return attenuation.from_table(settings.attenuation_table, path.epicentral_km if epicentral else path.hypocentral_km)


def measure_sensor(
    settings: LocalSettings, rule: ChannelRule, epochs: list[Epoch], spans: Windows, term: float, fetch: Fetch
) -> StationMagnitude | str:
    """The sensor's magnitude, under the name of its largest channel, or why it has none."""
    packets, results = fetch([epoch.channel for epoch in epochs], *spans.needed), []
    for epoch in epochs:
        own = [packet for packet in packets if packet.channel == epoch.channel]
        results.append(_measure(settings, rule, epoch, Segment.of(own, *spans.needed), spans, term) if own else NO_DATA)
    measured = [result for result in results if not isinstance(result, str)]
    if not measured:
        return str(results[0])
    largest = max(measured, key=lambda result: result.value)
    value = largest.value if settings.channel_combination == "largest" else np.mean([m.value for m in measured])
    return msgspec.structs.replace(largest, value=round(float(value), 3), clipped=any(m.clipped for m in measured))


def _measure(
    settings: LocalSettings, rule: ChannelRule, epoch: Epoch, segment: Segment, spans: Windows, term: float
) -> StationMagnitude | str:
    signal, noise = segment.span(*spans.signal), segment.span(*spans.noise) if spans.noise else None
    # A single missing sample is the rounding of a drifting clock.
    allowed = settings.maximum_bad_fraction
    if any(
        segment.missing(span) > max(allowed, 1.5 / max(span.stop - span.start, 2)) for span in (signal, noise) if span
    ):
        return NO_DATA
    if 0 < np.nanmax(segment.samples) - np.nanmin(segment.samples) < 0.5:
        return NOT_COUNTS
    response = epoch.response
    assert response
    trace = segment.filtered(lambda hz: _gain(rule.filter, response, hz, segment.rate_hz), _TAPER_S)
    mean, sigma = (float(trace[noise].mean()), float(trace[noise].std())) if noise else (0.0, 0.0)
    swing = np.abs(trace - mean)
    is_peak = np.r_[False, (swing[1:-1] >= swing[:-2]) & (swing[1:-1] >= swing[2:]), False] & ~np.isnan(segment.samples)
    peak = signal.start + int(np.argmax((swing * is_peak)[signal]))
    amplitude, snr = float(swing[peak]), float(swing[peak]) / (1.414 * sigma) if sigma else None
    if rule.snr_thresh >= 1 and snr is not None:
        if snr <= rule.snr_thresh:
            return "too little signal"
        amplitude -= sigma
    counts = segment.samples[signal]
    counts = counts[~np.isnan(counts)]
    if not (amplitude > 0 and is_peak[peak] and np.ptp(counts)):
        return "too little signal"
    return StationMagnitude(
        epoch.channel,
        math.log10(amplitude) + term,
        float(f"{amplitude:.5g}"),
        "mmwa",
        rule.filter,
        *spans.signal,
        segment.time_ns(peak),
        snr and round(snr, 2),
        is_clipped(counts, rule.clip, settings.clip_counts),
    )


def _gain(filter: str, response: Response, hz: np.ndarray, rate_hz: float) -> np.ndarray:
    """From counts to millimetres on the paper."""
    if filter not in ("auto", "autosp"):
        return filters.frequency_response(filter, rate_hz, hz) * 1e9 / response.gain
    if filter == "autosp" and not response.frequencies_hz:
        integrate = {"D": "none", "V": "INT s0.2", "A": "INT2 s0.2"}[response.motion]
        return filters.frequency_response(integrate, rate_hz, hz) * filters.WOOD_ANDERSON_GAIN * 1e3 / response.gain
    hz = np.maximum(hz, 1e-3)
    sensor = response.at(hz)
    sensor *= np.maximum(1, _WATER_LEVEL * abs(response.gain) / np.maximum(np.abs(sensor), 1e-30))
    band = np.interp(hz, (*_LOW_CUT_HZ, max(0.38 * rate_hz, 0.36), max(0.45 * rate_hz, 0.37)), (0, 1, 1, 0))
    per_metre = sensor * (2j * np.pi * hz) ** "DVA".index(response.motion)
    return np.sin(np.pi / 2 * band) ** 2 * filters.wood_anderson(hz) * 1e3 / per_metre
