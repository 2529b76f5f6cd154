"""`orbline match`: matched filtering of recordings or of the archive."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.listing import parse_span
from orbline.errors import OrblineError
from orbline.rundir import RunDir


class ThresholdType(StrEnum):
    MAD = "MAD"
    absolute = "absolute"
    av_chan_corr = "av_chan_corr"


def register(app: typer.Typer) -> None:
    app.command()(match)


def match(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees.", show_default="the archive")
    ] = None,
    template: Annotated[list[str] | None, typer.Option(help="Scan with this one only. May be repeated.")] = None,
    start: Annotated[str | None, typer.Option(help="Only origin times from this one on.")] = None,
    end: Annotated[str | None, typer.Option(help="Only origin times before this one.")] = None,
    threshold: Annotated[
        float | None, typer.Option(show_default="match.pf's", help="What a detection must reach.")
    ] = None,
    threshold_type: Annotated[
        ThresholdType | None, typer.Option(case_sensitive=False, show_default="match.pf's", help="How it is meant.")
    ] = None,
    trig_int: Annotated[
        float | None, typer.Option(show_default="match.pf's", help="Least seconds between events.")
    ] = None,
    rethreshold: Annotated[
        bool, typer.Option("--rethreshold", help="Judge the stored peaks anew, without scanning.")
    ] = False,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Processes.", show_default="all cores")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
) -> None:
    """Find the events that resemble the templates, and store them in the catalogue.

    After an interruption, the same command goes on where it stopped.

    Example: orbline templates build run && orbline match run waveforms/ && orbline events run
    """
    from orbline import pf, settings
    from orbline.services.match.command import match_recordings
    from orbline.services.match.settings import MatchSettings

    run, bounds = RunDir.open(folder), parse_span(start, end)
    rules = settings.load(MatchSettings, "match", run)
    if threshold_type and threshold is None and threshold_type != rules.threshold_type:
        raise OrblineError(f"--threshold-type {threshold_type} needs a --threshold of that kind")
    if rethreshold and template:
        raise OrblineError("--rethreshold judges all stored peaks together; leave out --template")
    given = {"threshold": threshold, "threshold_type": threshold_type, "trig_int": trig_int}
    changes = pf.Map(pf.plain({key: value for key, value in given.items() if value is not None}), "the command line")
    rules = settings.read(MatchSettings, changes, base=rules)
    match_recordings(run, rules, waveforms or [], template or [], bounds, rethreshold, jobs, scheduler)
