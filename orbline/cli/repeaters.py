"""`orbline repeaters` and `orbline families`: find repeating earthquakes, and list them."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.listing import End, Folder, Form, Format, Start, parse_span
from orbline.errors import OrblineError
from orbline.rundir import RunDir


class Show(StrEnum):
    members = "members"
    cores = "cores"
    families = "families"
    removed = "removed"
    orphans = "orphans"
    junk = "junk"
    triggers = "triggers"


def register(app: typer.Typer) -> None:
    app.command()(repeaters)
    app.command()(families)


def repeaters(
    folder: Folder,
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees.", show_default="the archive")
    ] = None,
    start: Start = None,
    end: End = None,
    catalog: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="First seed with these events. May be repeated.")
    ] = None,
    seed: Annotated[bool, typer.Option("--seed", help="First seed with the events of our own catalogue.")] = False,
    seeds_only: Annotated[bool, typer.Option("--seeds-only", help="Do not scan for other triggers.")] = False,
) -> None:
    """Sort the triggers of recordings or of the archive into families of repeating earthquakes.

    Nothing is stored twice, and after an interruption the same command goes on where it stopped.

    Example: orbline repeaters run waveforms/ && orbline families run
    """
    from orbline.eventfile import read_known_events, stored_events
    from orbline.network import Network
    from orbline.services.repeaters.command import find_repeaters
    from orbline.services.repeaters.settings import load

    if seeds_only and not (seed or catalog):
        raise OrblineError("--seeds-only needs events; give --catalog FILE, or --seed for those of our own catalogue")
    run, span = RunDir.open(folder), parse_span(start, end)
    rules, network = load(run), Network.load(run, responses=False)
    events = read_known_events(catalog, network.stations) if catalog else []
    events += stored_events(run, span, ["distant"]) if seed else []
    events = sorted((event for event in events if span[0] <= event.time_ns < span[1]), key=lambda e: e.time_ns)
    if (seed or catalog) and not events:
        raise OrblineError("there are no events to seed with" + "; widen --start or --end" * bool(start or end))
    find_repeaters(run, rules, network, waveforms or [], span, events, scan=not seeds_only)


def families(
    folder: Folder,
    format: Form = Format.table,
    show: Annotated[Show, typer.Option(help="What each row is.")] = Show.members,
    family: Annotated[int | None, typer.Option(metavar="ID", help="Only this family.")] = None,
    start: Start = None,
    end: End = None,
) -> None:
    """List the members of the families of repeating earthquakes in time order, or the other triggers.

    Example: orbline families run --show families
    """
    from orbline import db, listing
    from orbline.network import Network
    from orbline.services.repeaters.lists import columns_of, rows_of

    run, span = RunDir.open(folder), parse_span(start, end)
    rows = rows_of(show, db.open_database(run), Network.load(run, responses=False).stations, span, family)
    listing.write_rows(rows, columns_of(show, format), format, sys.stdout)
