"""`orbline report`: the catalogue and the stations' noise as one HTML file."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from orbline.cli import selection
from orbline.cli.listing import Folder
from orbline.errors import OrblineError
from orbline.rundir import RunDir


def register(app: typer.Typer) -> None:
    app.command()(report)


def _for_noise(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Station noise")


def report(
    folder: Folder,
    output: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Or a folder, or - for standard output.", show_default="DIR/report.html"),
    ] = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="The page's heading.")] = "",
    completeness: Annotated[
        float | None, typer.Option(metavar="M", help="Fit the b-value from this magnitude up.", show_default="found")
    ] = None,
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
        list[Path] | None, _for_noise("PATH", "Recordings to measure instead of the archive. May be repeated.")
    ] = None,
    channels: Annotated[str | None, _for_noise("PATTERN", "Only these, as in 'CI_.*_HHZ'.")] = None,
    no_noise: Annotated[bool, _for_noise(None, "Read no waveforms.", "--no-noise")] = False,
) -> None:
    """Write a bulletin as one HTML file: map, depth sections, rates, magnitudes, b-value and station noise.

    Example: orbline report run --start 2019-07-01 --end 2019-08-01 --output july.html
    """
    if output == "":
        raise OrblineError("--output is empty; name a file or a folder")
    if no_noise and (waveforms or channels):
        raise OrblineError("--waveforms and --channels are for the noise, which --no-noise leaves out")
    region = selection.parse_region(latitude, longitude, radius_km, box)
    wanted = selection.event_filter((start, end), (min_magnitude, max_magnitude), region, events, distant, false)
    run = RunDir.open(folder)
    from orbline.services.report.command import Request, write_report

    request = Request(wanted, title, completeness, not no_noise, waveforms or (), channels or ".*")
    lines = write_report(run, request, output or str(folder))
    print(*lines, sep="\n", file=sys.stderr if output == "-" else sys.stdout)
