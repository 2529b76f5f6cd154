"""`orbline brightness`: events without picks, found by back-projecting envelopes."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.listing import End, Folder, Form, Format, Start, parse_span
from orbline.rundir import RunDir


class Phases(StrEnum):
    P = "P"
    S = "S"
    PS = "PS"


def register(app: typer.Typer) -> None:
    app.command()(brightness)


def brightness(
    folder: Folder,
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees.", show_default="the archive")
    ] = None,
    start: Start = None,
    end: End = None,
    format: Form = Format.table,
    threshold: Annotated[
        float | None, typer.Option(show_default="brightness.pf's", help="In median absolute deviations.")
    ] = None,
    phases: Annotated[
        Phases | None,
        typer.Option(case_sensitive=False, show_default="brightness.pf's", help="P on verticals, S on horizontals."),
    ] = None,
    templates: Annotated[
        bool, typer.Option("--templates", help="Make templates of the finds that the catalogue lacks.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the scan, as .png, .svg or .pdf.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Processes.", show_default="all cores")] = None,
) -> None:
    """Find emergent events, which give no picks, in the sum of the stations' envelopes.

    The finds are listed, and the catalogue is not changed.

    Example: orbline brightness run waveforms/ --templates && orbline match run waveforms/
    """
    from orbline import pf, pictures, settings
    from orbline.services.match.bright_command import find_bright_events
    from orbline.services.match.bright_settings import BrightnessSettings
    from orbline.workers import usable_cores

    run, bounds = RunDir.open(folder), parse_span(start, end)
    if plot:
        pictures.format_of(plot)
    given = {key: value for key, value in (("threshold", threshold), ("phases", phases)) if value is not None}
    rules = settings.load(BrightnessSettings, "brightness", run)
    rules = settings.read(BrightnessSettings, pf.Map(pf.plain(given), "the command line"), base=rules)
    find_bright_events(run, rules, waveforms or [], bounds, format, templates, plot, jobs or usable_cores())
