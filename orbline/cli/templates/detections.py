"""orbline templates detections."""

import sys
from typing import Annotated

import typer

from orbline.errors import OrblineError

from ..listing import End, Folder, Format, Start, parse_span

Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Templates.", show_default="all")]
EventsOnly = Annotated[
    bool, typer.Option("--events-only", help="Only the detections that stand for an event, so each earthquake once.")
]


def detections(
    folder: Folder,
    names: Names = None,
    start: Start = None,
    end: End = None,
    events_only: EventsOnly = False,
    all_peaks: Annotated[bool, typer.Option("--all-peaks", help="Add the stored peaks below the threshold.")] = False,
    format: Annotated[Format, typer.Option(help="The form of the list.")] = Format.table,
) -> None:
    """List what templates have detected, in time order.

    Example: orbline templates detections run --events-only --format csv
    """
    from orbline import db, listing
    from orbline.rundir import RunDir
    from orbline.services.match import detections as stored
    from orbline.services.match import settings

    if all_peaks and events_only:
        raise OrblineError("--all-peaks and --events-only contradict each other; give one of them")
    span, run, names = parse_span(start, end), RunDir.open(folder), names or []
    database, rules = db.open_database(run), settings.load(run)
    stored.check_names(run, database, names)
    if all_peaks:
        peaks = stored.read_peaks(database, rules, span, names)
    else:
        peaks = stored.read_detections(database, rules, span, names, events_only)
    listing.write_rows((peak.row() for peak in peaks), stored.COLUMNS, format, sys.stdout)
