"""Gathers what a bulletin shows from a run folder, and writes it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbline import db
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.htmlpage import generator_mark
from orbline.network import Network
from orbline.patterns import compile_pattern
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.stations import Stations
from orbline.times import EARLIEST_NS, LATEST_NS, NS

from ..exchange.export import choose
from ..exchange.notes import Notes
from ..exchange.output import STANDARD_OUTPUT, is_folder, write_noted
from ..waveforms import EmptyArchive, open_waveforms
from . import noise, page, words
from .maps import Positions
from .quakes import POSSIBLE, Quakes
from .sizes import fit_sizes

_LEAST_SPAN_NS = 60 * NS


class Request(NamedTuple):
    wanted: db.EventFilter
    title: str = ""
    completeness: float | None = None
    with_noise: bool = True
    waveforms: Sequence[Path] = ()
    channels: str = ".*"


def write_report(run: RunDir, request: Request, output: str) -> list[str]:
    """Gives the lines of a summary."""
    if request.completeness is not None and not POSSIBLE[0] <= request.completeness <= POSSIBLE[1]:
        raise OrblineError(f"--completeness is a magnitude from {POSSIBLE[0]:g} to {POSSIBLE[1]:g}")
    compile_pattern(request.channels)
    output = os.path.join(output, "report.html") if is_folder(output) else output
    wanted, stations = request.wanted, Network.load(run, responses=request.with_noise).stations
    with choose(run, wanted) as chosen:
        quakes, notes = Quakes(chosen.summaries), chosen.notes.lines()
    asked = (
        EARLIEST_NS if wanted.start_ns is None else wanted.start_ns,
        LATEST_NS if wanted.end_ns is None else wanted.end_ns + 1,
    )
    span = _shown_span(quakes, asked) if len(quakes) else asked
    sizes = fit_sizes(quakes, request.completeness, wanted.max_magnitude)
    survey = _noise(run, request, stations, asked)
    title = request.title or f"Bulletin of {run.root.name}"
    remarks = [*words.selection(wanted), *(f"{note[0].upper()}{note[1:]}." for note in notes)]
    bulletin = page.Bulletin(title, remarks, quakes, span, sizes, stations, _positions(stations, span), survey)
    write_noted(output, [page.render(bulletin)], generator_mark(page.GENERATOR).encode(), written := Notes())
    notes += written.lines()
    place = "standard output" if output == STANDARD_OUTPUT else output
    measured = f" and the noise of {counted(len(survey.channels), 'channel')}" if survey.channels else ""
    notes += [survey.absent] * bool(survey.absent and request.with_noise)
    return [f"wrote {counted(len(quakes), 'event')}{measured} to {place}", words.verdict(sizes), *notes]


def _shown_span(quakes: Quakes, asked: Span) -> Span:
    """Where no bound was given, the first or the last event is the bound."""
    start_ns = int(quakes.time_ns[0]) if asked[0] == EARLIEST_NS else asked[0]
    end_ns = int(quakes.time_ns[-1]) + 1 if asked[1] == LATEST_NS else asked[1]
    spare_ns = max(_LEAST_SPAN_NS - (end_ns - start_ns), 0) // 2
    return start_ns - spare_ns, end_ns + spare_ns


def _positions(stations: Stations, span: Span) -> Positions:
    """Of the stations that were open during the span, or else of all."""
    epochs = [each for each in stations.epochs if each.start_ns < span[1] and each.end_ns > span[0]]
    return {each.station: (each.latitude, each.longitude) for each in epochs or stations.epochs}


def _noise(run: RunDir, request: Request, stations: Stations, span: Span) -> noise.Survey:
    if not request.with_noise:
        return noise.Survey(absent="Noise was not measured (--no-noise).")
    try:
        source = open_waveforms(run, request.waveforms)
    except EmptyArchive:
        return noise.Survey(absent="No noise: the archive is empty; --waveforms names recordings to measure.")
    with progress_bar("measuring noise") as tick:
        found = noise.survey(source, stations, span, request.channels, tick)
    if found.unmeasured and not found.channels:
        found.absent = f"No noise: the channels have {' or '.join(found.unmeasured)}."
    elif not found.channels:
        found.absent = "No noise: there are no waveforms of the chosen time and channels."
    return found
