"""The matched filter's agreement with EQcorrscan, on real data and with the same templates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import obspy
from cases import Figure, percent, within
from commands import Run, orbline, real_data
from matcher import measure, peer_command, recalled
from matcher_scan import Detection, detections

from orbline.processing import Processed
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.services.match.jobs import ScanJob, scan_job
from orbline.services.match.scan import correlation_sums, legs_of
from orbline.services.match.settings import MatchSettings
from orbline.services.match.tribe_export import write_tribe
from orbline.templates import Template, own_store

SETTINGS = MatchSettings(either_sign=True)
"""EQcorrscan reports negative peaks too."""
RULES = {
    "MAD 9": replace(SETTINGS, whole_mad=True),
    "mean of 0.2": replace(SETTINGS, threshold_type="av_chan_corr", threshold=0.2),
}
PROCESSING = SETTINGS.template.processing
_EDGE_S = 10.0
"""The two start their filters differently, so this much at each end is not compared."""
_FFT_LEN = 256
"""EQcorrscan works in 32 bits. With its default of 131,072, the M6.4's rounding spoils sums half an hour away."""
_TOLERANCE = 1e-3


def match_agreement(work: Path) -> Iterator[Figure]:
    """The sums cannot agree at every sample.

    EQcorrscan leaves a channel out of a sum where the mean of its window is nearly zero. From raw counts, the filters
    also differ in their ringing before a large onset. On the same samples, plain 64-bit arithmetic judges.
    """
    data, raw, processed = real_data("waveforms/ridgecrest_demo"), work / "raw", work / "processed"
    first, end = _on_the_grid(data / "waveforms", raw)
    templates, recordings = _templates(work, data, raw), Recordings([raw])
    write_tribe(work / "tribe.tgz", templates, (end - first) / PROCESSING.rate_hz)
    ours = Processed(recordings.fetch, PROCESSING)
    processed.mkdir()
    for channel, samples in ours.get(sorted(recordings.channels), first, end).items():
        np.save(processed / f"{channel}.npy", samples)
    edge = PROCESSING.count(_EDGE_S)
    longest = max(each.end - each.first for each in templates)
    inner = range(first + edge, end - edge - longest)
    job = ScanJob((recordings.start_ns, recordings.end_ns), templates, SETTINGS, recordings)
    peaks = {rule: scan_job(job._replace(settings=settings)).matches for rule, settings in RULES.items()}
    running = scan_job(job).matches
    for source, options in (processed, ("--processed-from", PROCESSING.time_ns(first))), (raw, ()):
        for rule, settings in RULES.items():
            command = peer_command(work / "tribe.tgz", source, settings, "--sums", "--fft-len", _FFT_LEN, *options)
            theirs = [each for each in measure(command, 1, work).found if PROCESSING.index(each.time_ns) in inner]
            yield _recall(f"{source.name}, {rule}", theirs, detections(peaks[rule], templates, settings))
            if settings.whole_mad:
                figure = _recall(f"{source.name}, running {rule}", theirs, detections(running, templates, SETTINGS))
                yield figure._replace(asked="-", passed=None)
        sums = {each.name: np.load(work / f"{each.name}.npy")[edge : edge + len(inner)] for each in templates}
        yield from _compare_sums(source.name, templates, ours, sums, inner)


CASES = {"match_agreement": match_agreement}


def _on_the_grid(source: Path, target: Path) -> tuple[int, int]:
    """Copy the time that all channels have, moved by under a sample onto our grid. EQcorrscan keeps the data's own."""
    stream = obspy.read(str(source / "*"))
    first = max(PROCESSING.index(trace.stats.starttime.ns) for trace in stream) + 1
    count = min(PROCESSING.index(trace.stats.endtime.ns) for trace in stream) - first - 1
    seconds, start = int(count / PROCESSING.rate_hz), obspy.UTCDateTime(ns=PROCESSING.time_ns(first))
    target.mkdir()
    for trace in stream:
        trace.trim(start)
        trace.data, trace.stats.starttime = trace.data[: round(seconds * trace.stats.sampling_rate)], start
        trace.write(str(target / f"{trace.id}.mseed"), "MSEED")
    return first, first + PROCESSING.count(seconds)


def _templates(work: Path, data: Path, raw: Path) -> list[Template]:
    """Of the analyst's events, under names that a tribe keeps."""
    folder = Run.init(work / "run", data).folder
    orbline("templates", "build", folder, raw, "--catalog", data / "reference.csv", "--picks", data / "picks.csv")
    return [msgspec.structs.replace(each, name=f"t{n:03}") for n, each in enumerate(own_store(RunDir.open(folder)))]


def _compare_sums(
    name: str, templates: Sequence[Template], data: Processed, theirs: dict[str, np.ndarray], inner: range
) -> Iterator[Figure]:
    """Their sums are numbered by the template's first sample, and ours by its end."""
    differences, own_error = [], 0.0
    for template in templates:
        legs, span = legs_of(template), template.end - template.first
        (sums,), _ = correlation_sums(data, [legs], inner.start + span, inner.stop + span)
        differences.append(np.abs(sums - theirs[template.name]) / len(legs))
        samples = data.get(template.channels, inner.start, inner.stop + span)
        for at in {*np.flatnonzero(differences[-1] > _TOLERANCE), differences[-1].argmax()}:
            windows = (samples[leg.channel][at + span + leg.offset :][: len(leg.samples)] for leg in legs)
            plain = sum(np.corrcoef(leg.samples, window)[0, 1] for leg, window in zip(legs, windows, strict=True))
            own_error = max(own_error, float(abs(sums[at] - plain)) / len(legs))
    every = np.concatenate(differences)
    apart = int((~(every <= _TOLERANCE)).sum())
    note = f"({apart:,} of {len(every):,} are not; median {np.median(every):.1g}, worst {every.max():.2g})"
    figure = within(f"{name}, sums within 1e-3 a channel, %", percent(len(every) - apart, len(every)), 99.9, note=note)
    if name == "raw":
        yield figure._replace(asked="-", passed=None)
    else:
        yield figure
        yield within("where they are not, our error a channel, 1e-6", 1e6 * own_error, most=100)


def _recall(name: str, theirs: Sequence[Detection], ours: Sequence[Detection]) -> Figure:
    share = percent(len(recalled(theirs, ours, PROCESSING.time_ns(1))), len(theirs))
    return within(f"{name}, % of its detections", share, 98, note=f"(of {len(theirs)}; we have {len(ours)})")
