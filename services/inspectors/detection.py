"""A set of detector settings tried on one channel: its picks beside the reference picks, and why it missed any."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbline import pf
from orbline.channels import antelope_name
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.packets import Detection
from orbline.segment import Fetch
from orbline.stations import Stations
from orbline.times import NS, to_ns

from ..detect.settings import DetectSettings
from .bands import BandTrace, follow_bands
from .detection_subject import Reference, Subject

MATCH_S = 0.5
"""A pick this close to a reference pick has found it."""
_NEAR_S = 3.0


class Pick(NamedTuple):
    band: str
    detection: Detection
    reference: Reference | None
    """The nearest, if any is near."""
    offset_s: float | None


class Miss(NamedTuple):
    reference: Reference
    reasons: dict[str, str]
    """By band."""


class Trial(NamedTuple):
    title: str
    traces: dict[str, BandTrace]
    """By the band's name: its number as in `bands.0.thresh`, after its file's if there are several."""
    picks: list[Pick]
    phase: str
    """The one that is looked for: P on a vertical, S on a horizontal."""
    expected: int
    misses: list[Miss]

    @property
    def summary(self) -> str:
        picks = counted(len(self.picks), "pick")
        if not self.expected:
            return f"{picks}; no reference {self.phase} in this span"
        return f"{picks}; {self.expected - len(self.misses)} of {self.expected} reference {self.phase} found"


def listeners(files: Mapping[str, pf.Map], channel: str) -> dict[str, DetectSettings]:
    """The settings of those files that listen to the channel. Raises OrblineError if none does."""
    every = {name: DetectSettings.read(source) for name, source in files.items()}
    if found := {name: each for name, each in every.items() if each.bands_of(channel)}:
        return found
    key = "reject" if any(each.rejects(channel) for each in every.values()) else "netstachanlocs"
    raise OrblineError(f"no detector listens to {antelope_name(channel)}; see {key} in {', '.join(files)}")


def try_settings(
    title: str, detectors: Mapping[str, DetectSettings], stations: Stations, fetch: Fetch, subject: Subject
) -> Trial:
    channel, start_ns, end_ns, references = subject
    traces = {
        f"{name} " * (len(detectors) > 1) + f"band {number}": trace
        for name, settings in detectors.items()
        for number, trace in enumerate(follow_bands(settings, stations, fetch, channel, start_ns, end_ns))
    }
    picks = [_beside(name, pick, references) for name, trace in traces.items() for pick in trace.picks]
    picks.sort(key=lambda pick: pick.detection.time_ns)
    phase = "P" if stations.is_vertical(channel) or channel.endswith("3") else "S"
    expected = [reference for reference in references if reference.phase == phase]
    misses = [
        Miss(reference, {name: why_missed(trace, reference.time_ns) for name, trace in traces.items()})
        for reference in expected
        if not any(abs(pick.detection.time_ns - reference.time_ns) <= MATCH_S * NS for pick in picks)
    ]
    return Trial(title, traces, picks, phase, len(expected), misses)


def _beside(band: str, pick: Detection, references: Sequence[Reference]) -> Pick:
    nearest = min(references, key=lambda reference: abs(pick.time_ns - reference.time_ns), default=None)
    if nearest is None or abs(pick.time_ns - nearest.time_ns) > _NEAR_S * NS:
        return Pick(band, pick, None, None)
    return Pick(band, pick, nearest, (pick.time_ns - nearest.time_ns) / NS)


def why_missed(trace: BandTrace, time_ns: int) -> str:
    """Why a band has no pick at that time, and which setting decided."""
    band = trace.band
    # The ratio peaks about one short window after an onset.
    first_ns, last_ns = time_ns - to_ns(MATCH_S), time_ns + to_ns(MATCH_S + trace.sta_s)
    window = trace.span(first_ns, last_ns)
    if dropped := [each for each in trace.dropped if first_ns <= each.time_ns <= last_ns]:
        return "dropped: " + min(dropped, key=lambda each: abs(each.time_ns - time_ns)).reason
    for on_ns, off_ns in trace.on_times:
        if first_ns <= on_ns <= last_ns:
            offsets = [(pick.time_ns - time_ns) / NS for pick in trace.picks]
            where = f"{min(offsets, key=abs):+.2f} s from it" if offsets else "before the span"
            return f"it triggered, but put the onset {where}; see otime_noise_tfac"
        if on_ns < time_ns < off_ns:
            age_s = (time_ns - on_ns) / NS
            cause = f"det_tmin is {band.det_tmin:g}"
            if age_s >= band.det_tmin:
                cause = f"the ratio stayed above threshoff {band.threshoff:g}"
            return f"still on from a trigger {age_s:.1f} s earlier; {cause}"
    ratio = trace.ratio[window]
    if np.isnan(trace.filtered[window]).any():
        return "a gap, or samples that are flat or outside the good values"
    if np.isnan(ratio[: len(ratio) // 2 + 1]).all():
        return f"too soon after a gap or the start of the data; lta_tmin is {band.lta_tmin:g}"
    if (peak := float(np.nanmax(ratio))) <= band.thresh:
        return f"the ratio peaked at {peak:.2f}, under thresh {band.thresh:g}"
    if trace.ready[window].any():
        return f"the ratio reached {peak:.2f}, but for a trigger whose onset was put elsewhere"
    return f"the ratio had not fallen below thresh {band.thresh:g} since an earlier trigger or gap"


def describe(trace: BandTrace) -> str:
    """A band's settings as they act."""
    band = trace.band
    lowered = f" lowered to {trace.corner_scale:.0%} for {trace.rate_hz:g} Hz" if trace.corner_scale < 1 else ""
    parts = [band.iphase, band.filter + lowered, f"{trace.sta_s:.3g} s over {trace.lta_s:.3g} s"]
    return ", ".join(parts + ["both horizontals"] * (len(trace.channels) > 1))
