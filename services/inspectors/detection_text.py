"""The detection inspector's findings as plain text."""

from collections.abc import Iterator, Sequence

from orbline.times import iso

from .detection import Trial, describe
from .detection_subject import Subject


def clock(time_ns: int) -> str:
    return iso(time_ns)[11:23]


def heading(subject: Subject) -> str:
    return f"{subject.channel}, {iso(subject.start_ns)[:10]} {clock(subject.start_ns)} to {clock(subject.end_ns)} UTC"


def as_text(subject: Subject, trials: Sequence[Trial], source: str) -> str:
    """`source` says where the reference picks are from."""
    lines = [heading(subject), f"Reference: {source}", *(line for trial in trials for line in _trial(trial))]
    return "\n".join("".join(each if each.isprintable() else "?" for each in line.rstrip()) for line in lines)


def _trial(trial: Trial) -> Iterator[str]:
    yield from ("", f"{trial.title}: {trial.summary}")
    for name, trace in trial.traces.items():
        yield f"  {name}: {describe(trace)}, thresh {trace.band.thresh:g}"
    width = max(map(len, trial.traces))
    if trial.picks:
        yield from ("", f"  {'pick (UTC)':12}  {'band':{width}}  {'snr':>7}  from the reference")
    for band, pick, reference, offset_s in trial.picks:
        beside = f"{offset_s:+z.2f} s  {reference.phase}  {reference.event}" if reference else ""
        yield f"  {clock(pick.time_ns)}  {band:{width}}  {pick.snr:7.1f}  {beside}"
    for missed, reasons in trial.misses:
        yield from ("", f"  Missed {missed.phase} at {clock(missed.time_ns)}  {missed.event}")
        yield from (f"    {band}: {reason}" for band, reason in reasons.items())
