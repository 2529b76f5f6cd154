"""`orbline import` and `orbline export`: other programs' files."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from orbline.cli import selection
from orbline.cli.listing import Folder
from orbline.errors import OrblineError
from orbline.rundir import RunDir

_BEFORE_S, _AFTER_S, _LONGEST_S = 10.0, 60.0, 7200


class Format(StrEnum):
    css = "css"
    quakeml = "quakeml"
    nordic = "nordic"
    nordic2 = "nordic2"
    csv = "csv"
    geojson = "geojson"
    nonlinloc = "nonlinloc"
    mseed = "mseed"
    sac = "sac"


def register(app: typer.Typer) -> None:
    app.command("import")(import_files)
    app.command()(export)


def import_files(
    folder: Folder,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files and folders, in any order.")],
    author: Annotated[
        str, typer.Option(metavar="NAME", help="Of the events, in place of the one in their files. Not for CSS3.0.")
    ] = "",
) -> None:
    """Bring in events, stations, a velocity model, a CSS3.0 database or Antelope's .pf files.

    The format is recognised from the content. Importing the same again adds nothing.

    Example: orbline import run catalogue.csv picks.csv
    """
    run = RunDir.open(folder)
    from orbline.services.exchange.intake import import_paths

    for line in import_paths(run, paths, author.strip()):
        print(line, flush=True)


def _for_waveforms(metavar: str | None, help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="For mseed and sac", **more)


def export(
    folder: Folder,
    format: Annotated[
        Format, typer.Option(metavar="FORMAT", case_sensitive=False, help=f"One of {', '.join(Format)}.")
    ],
    output: Annotated[
        str, typer.Option(metavar="PATH", help="A file, a folder (end a new one with /), or - for standard output.")
    ],
    all_origins: Annotated[
        bool, typer.Option("--all-origins", help="For quakeml: add earlier versions and other authors' origins.")
    ] = False,
    start: selection.Start = None,
    end: selection.End = None,
    min_magnitude: selection.MinMagnitude = None,
    max_magnitude: selection.MaxMagnitude = None,
    box: selection.Box = None,
    latitude: selection.Latitude = None,
    longitude: selection.Longitude = None,
    radius_km: selection.RadiusKm = None,
    events: selection.Events = None,
    distant: selection.Distant = False,
    false: selection.MarkedFalse = False,
    waveforms: Annotated[
        list[Path] | None, _for_waveforms("PATH", "Recordings to cut instead of the archive. May be repeated.")
    ] = None,
    before: Annotated[
        float | None, _for_waveforms("SECONDS", "Before the origin time.", show_default=f"{_BEFORE_S:g}")
    ] = None,
    after: Annotated[
        float | None, _for_waveforms("SECONDS", "After the last pick, or the origin.", show_default=f"{_AFTER_S:g}")
    ] = None,
    picked: Annotated[bool, _for_waveforms(None, "Only the stations that have a pick.", "--picked")] = False,
) -> None:
    """Write the catalogue, or its events' waveforms, for other programs.

    Example: orbline export run --format quakeml --output events.xml --start 2019-07-04 --min-magnitude 2
    """
    cuts = format in (Format.mseed, Format.sac)
    if not output:
        raise OrblineError("--output is empty; name a file or a folder")
    if not cuts and (waveforms or picked or (before, after) != (None, None)):
        raise OrblineError(f"--waveforms, --before, --after and --picked are for mseed and sac, not for {format}")
    if all_origins and format not in (Format.quakeml, Format.css):
        raise OrblineError(f"{format} is written with one origin an event; for --all-origins use quakeml or css")
    margins_s = _BEFORE_S if before is None else before, _AFTER_S if after is None else after
    if not all(0 <= each <= _LONGEST_S for each in margins_s):
        raise OrblineError(f"--before and --after are from 0 to {_LONGEST_S} seconds")
    region = selection.parse_region(latitude, longitude, radius_km, box)
    # Flat files are a copy of the database, whose distant events are as much a part of it as the others.
    distant |= format == Format.css
    wanted = selection.event_filter((start, end), (min_magnitude, max_magnitude), region, events, distant, false)
    run = RunDir.open(folder)
    from orbline.services.exchange import export as catalogue
    from orbline.services.exchange.output import STANDARD_OUTPUT

    with catalogue.choose(run, wanted) as chosen:
        if cuts:
            from orbline.services.exchange.waveforms import Cut, export_waveforms

            lines = export_waveforms(run, chosen, format, output, Cut(waveforms or (), *margins_s, picked))
        elif format == Format.css:
            lines = catalogue.export_tables(run, chosen, output)
        else:
            lines = catalogue.export_catalogue(chosen, format, output, all_origins)
    print(*lines, sep="\n", file=sys.stderr if output == STANDARD_OUTPUT else sys.stdout)
