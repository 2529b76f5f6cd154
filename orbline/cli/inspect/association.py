"""orbline inspect association."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.errors import OrblineError

from .options import Changes, Folder, Output

if TYPE_CHECKING:
    import sqlalchemy as sa

    from orbline.compare import CatalogueEvent
    from orbline.services.inspectors.association_inputs import Setup


def association(
    folder: Folder,
    event: Annotated[str | None, typer.Option(metavar="ID", help="An event of the run, or of the reference.")] = None,
    time: Annotated[str | None, typer.Option(help="An origin time, as ISO 8601.")] = None,
    latitude: Annotated[float | None, typer.Option(help="Where the earthquake at that time was.")] = None,
    longitude: Annotated[float | None, typer.Option(help="The same.")] = None,
    depth: Annotated[float | None, typer.Option(help="Its depth in km.")] = None,
    reference: Annotated[Path | None, typer.Option(help="A catalogue CSV that has the event or time.")] = None,
    missed: Annotated[bool, typer.Option("--missed", help="A line of cause for each missed reference event.")] = False,
    changes: Changes = None,
    waveforms: Annotated[
        list[Path] | None, typer.Option(help="Recordings to pick afresh, instead of the stored picks. May be repeated.")
    ] = None,
    lead: Annotated[
        float | None, typer.Option(min=1, max=1440, help="Minutes to learn from beforehand.", show_default="15")
    ] = None,
    output: Output = Path("association.png"),
) -> None:
    """Say why an earthquake was taken or missed, and which setting decided. --set changes orbassoc.pf.

    Example: orbline inspect association run --reference events.csv --missed
    """
    if (event is not None) + (time is not None) + missed != 1:
        raise OrblineError("give one of --event, --time and --missed")
    if missed and not reference:
        raise OrblineError("--missed needs the catalogue to compare with; add --reference events.csv")
    if (latitude, longitude, depth) != (None, None, None) and (time is None or reference):
        raise OrblineError("--latitude, --longitude and --depth go with --time, and without --reference")
    if lead is not None and not lead >= 1:
        raise OrblineError("--lead takes a number of minutes")

    from orbline import db, pictures
    from orbline.compare import read_catalogue
    from orbline.network import Network
    from orbline.rundir import RunDir
    from orbline.services.inspectors import association_targets as targets
    from orbline.services.inspectors.association_account import account_of, inquire
    from orbline.services.inspectors.association_inputs import Setup
    from orbline.services.inspectors.association_plot import draw
    from orbline.services.inspectors.association_text import as_text, wrapped
    from orbline.services.inspectors.source import open_source
    from orbline.textfile import parse_time

    pictures.format_of(output)
    run, catalogue = RunDir.open(folder), read_catalogue(reference) if reference else []
    database, lead_s = db.open_database(run), lead and 60 * lead
    try:
        source = open_source(run, waveforms or ())
    except OrblineError:
        if waveforms:
            raise
        source = None  # The stored picks alone still tell most of it.
    setup = Setup.of(run, Network.load(run, responses=False), source, None if waveforms else database, changes or ())
    if event is not None:
        target = targets.by_id(catalogue, event) if reference else targets.of_event(database, event)
    elif time is not None:
        time_ns = parse_time(time)
        target = (
            targets.by_time(catalogue, time_ns) if reference else targets.of_place(time_ns, latitude, longitude, depth)
        )
    else:
        return _list_missed(folder, catalogue, setup, database, lead_s)
    inquiry = inquire(setup, target, database, lead_s)
    print(as_text(account_of(inquiry, database)), flush=True)
    pictures.save(draw(inquiry), output)
    print(f"\n{wrapped(*inquiry.advice())}")
    typer.echo(f"Saved {output}", err=True)


def _list_missed(
    folder: Path, reference: list["CatalogueEvent"], setup: "Setup", database: "sa.Engine", lead_s: float | None
) -> None:
    from orbline.compare import compare, read_catalogue
    from orbline.services.inspectors.association_account import answer_of, inquire
    from orbline.services.inspectors.association_targets import of_reference
    from orbline.times import iso

    missed = compare(read_catalogue(folder), reference).missed
    typer.echo(f"The run lacks {len(missed)} of {len(reference)} reference events.", err=True)
    for each in missed:
        answer = answer_of(inquire(setup, of_reference(reference, each), database, lead_s), database)
        size = "" if each.magnitude is None else f"M{each.magnitude:.1f}"
        print(f"{iso(each.time_ns)}  {each.event_id}  {size}  {answer}", flush=True)
