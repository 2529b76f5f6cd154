"""orbline compare."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    json = "json"


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    found: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder or a catalogue CSV.")],
    reference: Annotated[Path, typer.Argument(help="The catalogue CSV, or run folder, to measure against.")],
    seconds: Annotated[float, typer.Option(help="The most that matching origin times may differ.")] = 2.0,
    km: Annotated[float, typer.Option(help="The most that matching epicentres may differ.")] = 10.0,
    every_event: Annotated[bool, typer.Option("--list", help="List every event, beside its match.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the comparison in this .png, .pdf or .svg file.")] = None,
    format: Annotated[Format, typer.Option(help="How to print the result.")] = Format.table,
    inventory: Annotated[Path | None, typer.Option(help="Stations for the map.", show_default="the run's")] = None,
) -> None:
    """Score a catalogue against a reference: recall, errors, and missed and extra events.

    Example: orbline compare run sim/truth.csv --list --plot comparison.png
    """
    from orbline import compare as scoring
    from orbline.compare_report import as_json, as_text

    comparison = scoring.compare(scoring.read_catalogue(found), scoring.read_catalogue(reference), seconds, km)
    if plot:
        from orbline import compare_plot

        title = f"{found.resolve().name} against {reference.resolve().name}"
        compare_plot.plot(comparison, plot, _positions(found, inventory), title)
    print((as_json if format is Format.json else as_text)(comparison, every_event))


def _positions(found: Path, inventory: Path | None) -> dict[str, tuple[float, float]]:
    from orbline.inventory import read_stations
    from orbline.network import Network
    from orbline.rundir import RunDir

    if inventory:
        epochs = read_stations(inventory).epochs
    else:
        epochs = Network.load(RunDir.open(found)).stations.epochs if found.is_dir() else []
    return {epoch.station: (epoch.latitude, epoch.longitude) for epoch in epochs}
