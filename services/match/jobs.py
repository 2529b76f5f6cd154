"""The two kinds of work that `orbline match` hands to a process or a Dask worker. Each carries all that it needs."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.packets import Magnitude, Match, Origin, Packet, Retraction
from orbline.processing import Processed
from orbline.spans import Span
from orbline.templates import Template
from orbline.times import NS, to_ns

from ..waveforms import Excerpt
from .decluster import DISPLACED, Place, settle
from .describe import Describer
from .objections import NO_DATA
from .scan import Scanner, cell_samples, lead_ns
from .settings import MatchSettings
from .whole_mad import WholeMad

BEFORE_DATA_NS = 60 * NS
"""Where recordings start, an event in them may have begun this much earlier."""
_CHAIN = 10
"""Peaks this many times trig_int apart do not affect each other in practice."""


class ScanJob(NamedTuple):
    span: Span
    """Of origin times."""
    templates: Sequence[Template]
    """All of one processing."""
    settings: MatchSettings
    data: Excerpt


class Scanned(NamedTuple):
    matches: list[Match]
    dropped: Counter[str]


class EventJob(NamedTuple):
    span: Span
    matches: Sequence[Match]
    """The detections of the span, and of `margin_ns` on each side."""
    places: dict[str, Place]
    templates: dict[str, Template]
    standing: set[str]
    """The keys of the events that are stored."""
    afresh: bool
    """Whether those are described again too."""
    settings: MatchSettings
    network: Network
    data: Excerpt


class Settled(NamedTuple):
    packets: list[Packet]
    dropped: Counter[str]


def margin_ns(settings: MatchSettings) -> int:
    return to_ns(_CHAIN * settings.trig_int)


def scan_job(job: ScanJob) -> Scanned:
    load_kernels_lightly()
    processing, before = job.templates[0].processing, job.data.dropped.copy()
    # With this much more on each side, the span has the same peaks as in an unbroken run.
    slack_ns = margin_ns(job.settings) + 2 * processing.time_ns(cell_samples(processing))
    leads_ns = [lead_ns(each) for each in job.templates]
    start_ns = job.span[0] + min(leads_ns) - to_ns(job.settings.mad_window) - slack_ns
    end_ns = job.span[1] + max(leads_ns) + slack_ns
    longest_s = max(each.end - each.first for each in job.templates) / processing.rate_hz
    scanner = Scanner(Processed(job.data.fetch, processing, longest_s), job.settings, processing.index(start_ns))
    scanner.use(job.templates)
    whole = WholeMad() if job.settings.whole_mad else None
    scanner.on_sums = whole.note if whole else None
    found = scanner.advance(processing.index(end_ns)) + scanner.finish()
    found = [whole.applied(each) for each in found] if whole else found
    return Scanned([each for each in found if job.span[0] <= each.time_ns < job.span[1]], job.data.dropped - before)


def event_job(job: EventJob) -> Settled:
    load_kernels_lightly()
    describer, (start_ns, end_ns) = Describer(job.network, job.settings), job.span
    processed = cache(lambda processing: Processed(job.data.fetch, processing, 60.0))

    @cache
    def described(match: Match) -> tuple[Origin, Magnitude] | str:
        if (template := job.templates.get(match.template)) is None:
            return NO_DATA
        return describer.describe(template, match, processed(template.processing))

    refused: Counter[str] = Counter()

    def makes_event(match: Match) -> bool:
        # One that is stored stays unless these waveforms cover it well enough to say otherwise.
        stands, covered = match.event in job.standing, start_ns + BEFORE_DATA_NS <= match.time_ns < end_ns
        if stands and not (job.afresh and covered and described(match) != NO_DATA):
            return True
        result = described(match)
        if isinstance(result, str) and start_ns <= match.time_ns < end_ns:
            refused[f"detections that make no event: {result}"] += 1
        return not isinstance(result, str)

    wanted = {each.event: each for each in settle(job.matches, job.places, job.settings, makes_event)}
    stale = (key for key in sorted(job.standing - wanted.keys()) if start_ns <= Match.named(key)[0] < end_ns)
    packets: list[Packet] = [Retraction(key, Match.named(key)[0] + NS, DISPLACED) for key in stale]
    for key, match in wanted.items():
        due = start_ns <= match.time_ns < end_ns and (job.afresh or key not in job.standing)
        if due and not isinstance(result := described(match), str):
            packets += result
    return Settled(packets, refused)
