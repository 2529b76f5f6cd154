"""`orbline tune`: the search for settings that suit a network."""

import logging
import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.listing import parse_span
from orbline.errors import OrblineError
from orbline.rundir import RunDir

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(tune)


def tune(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees, such as DIR/archive.")
    ] = None,
    reference: Annotated[Path | None, typer.Option(help="A CSV of events that are known to be real.")] = None,
    picks: Annotated[Path | None, typer.Option(help="A CSV of analysts' picks.")] = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the settings. Without WAVEFORMS: those of the last search.")
    ] = False,
    minutes: Annotated[float, typer.Option(min=0.01, max=10_000, help="The time budget.")] = 5.0,
    false_per_day: Annotated[
        float | None,
        typer.Option(min=1e-3, max=1e4, help="The tolerated false rate.", show_default="false_events_per_day"),
    ] = None,
    start: Annotated[str | None, typer.Option(help="Use no data before this time.")] = None,
    end: Annotated[str | None, typer.Option(help="Use no data after this time.")] = None,
    seconds: Annotated[float, typer.Option(help="The most that matching origin times may differ.")] = 2.0,
    km: Annotated[float, typer.Option(help="The most that matching epicentres may differ.")] = 10.0,
    trials: Annotated[
        int | None, typer.Option(min=1, help="The most trials of one band.", show_default="24 for each minute")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="For the optimiser and the time shifts.")] = 0,
    jobs: Annotated[int | None, typer.Option(min=1, max=256, help="Processes.", show_default="all cores")] = None,
    output: Annotated[Path | None, typer.Option(help="The report's folder.", show_default="DIR/tune")] = None,
) -> None:
    """Search for the detector and associator settings that find the most earthquakes at the tolerated false rate.

    It prints the changes as a diff, and writes a report. Without --reference it goes by the events that stand out
    from what time-shifted stations give.

    Example: orbline tune run waveforms/ --reference events.csv --apply
    """
    run = RunDir.open(folder)
    output = output or folder / "tune"
    if not waveforms and (not apply or reference or picks):
        raise OrblineError(f"name the recordings to tune on, such as {folder / 'archive'}")
    if math.isnan(minutes + (false_per_day or 0)):
        raise OrblineError("--minutes and --false-per-day must be numbers")
    bounds = parse_span(start, end)

    from orbline.services.tune import proposal

    if waveforms:
        from orbline.services.tune.command import tune_and_report
        from orbline.services.tune.request import Request

        limits = (seconds, km)
        request = Request(waveforms, reference, picks, bounds, limits, false_per_day, minutes, trials, seed, jobs)
        sys.stdout.write(tune_and_report(run, request, output, apply))
    if apply:
        proposal.apply(run, output)
    elif proposal.can_apply(run, output):
        elsewhere = "" if output == folder / "tune" else f" --output {output}"
        log.info("nothing is changed yet; next: orbline tune %s --apply%s", folder, elsewhere)
