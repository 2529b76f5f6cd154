"""orbline templates plot."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.errors import OrblineError
from orbline.times import EARLIEST_NS, HOUR_NS, LATEST_NS, iso

from ..inspect.options import Waveforms
from ..listing import End, Folder, Start, parse_span

if TYPE_CHECKING:
    import sqlalchemy as sa

    from orbline.rundir import RunDir


class Kind(StrEnum):
    template = "template"
    detection = "detection"
    sum = "sum"
    cumulative = "cumulative"


def plot(
    folder: Folder,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A template.")] = None,
    kind: Annotated[Kind | None, typer.Option(help="What to draw.", show_default="what the rest implies")] = None,
    time: Annotated[str | None, typer.Option("--time", metavar="TIME", help="A detection's origin time.")] = None,
    event: Annotated[int | None, typer.Option(metavar="EVID", help="The detection of this event.")] = None,
    start: Start = None,
    end: End = None,
    waveforms: Waveforms = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The picture: .png, .svg or .pdf.", show_default="KIND.png")
    ] = None,
) -> None:
    """Draw a template, its fit to a detection, its correlation sum (a day at most), or the cumulative detections.

    Example: orbline templates plot run --event 57 -o fit.png
    """
    from orbline import db, pictures
    from orbline.rundir import RunDir
    from orbline.services.inspectors.source import open_source
    from orbline.services.match.gallery import Gallery
    from orbline.templates import find_template
    from orbline.textfile import parse_time

    kind = _kind(kind, bool(name), (time is not None) + (event is not None), bool(start or end))
    pictures.format_of(output := output or Path(f"{kind}.png"))
    span, time_ns, run = parse_span(start, end), None if time is None else parse_time(time), RunDir.open(folder)
    gallery = Gallery(run, database := db.open_database(run))
    if time_ns is not None or event is not None or (name and kind == Kind.cumulative):
        name, time_ns = _subject(run, database, name, time_ns, event)
    if kind == Kind.cumulative or not name:
        figure = gallery.cumulative(name, span)
    elif kind == Kind.template:
        figure = gallery.template(find_template(run, name))
    else:
        template, fetch = find_template(run, name), open_source(run, waveforms or ()).fetch
        if kind == Kind.detection and time_ns is not None:
            figure = gallery.detection(template, time_ns, fetch)
        else:
            figure = gallery.sum(template, _sum_span(span, time_ns, template.time_ns), fetch, time_ns)
    pictures.save(figure, output)
    typer.echo(f"Saved {output}", err=True)


def _kind(kind: Kind | None, named: bool, instants: int, spanned: bool) -> Kind:
    if instants > 1:
        raise OrblineError("--time and --event each choose a detection; give one of them")
    if kind is None and instants:
        kind = Kind.sum if spanned else Kind.detection
    kind = kind or (Kind.cumulative if not named else Kind.sum if spanned else Kind.template)
    if kind == Kind.detection and not instants:
        raise OrblineError("choose the detection with --time or --event; `orbline templates detections` lists them")
    if kind != Kind.cumulative and not (named or instants):
        raise OrblineError(f"--kind {kind} needs a template's name; `orbline templates list` gives them")
    if spanned and kind in (Kind.template, Kind.detection):
        raise OrblineError(f"--start and --end go with --kind sum or cumulative, not with {kind}")
    return kind


def _subject(
    run: "RunDir", database: "sa.Engine", name: str | None, time_ns: int | None, evid: int | None
) -> tuple[str | None, int | None]:
    """The template and the time that are meant."""
    from orbline.services.match import detections, settings

    detections.check_names(run, database, [name] if name else [])
    time_ns = time_ns if evid is None else detections.time_of_event(database, evid)
    if time_ns is None:
        return name, None
    if peak := detections.peak_near(database, settings.load(run), time_ns, name):
        return peak.match.template, peak.match.time_ns
    if not name:
        raise OrblineError(
            f"no template has a peak within {detections.NEAR_S} s of {iso(time_ns)}; name one to see how it fits there"
        )
    return name, time_ns


def _sum_span(span: tuple[int, int], time_ns: int | None, template_ns: int) -> tuple[int, int]:
    """Half a span is made an hour long. With none, it lies round the detection, or round the template's event."""
    from orbline.services.match.evidence import AROUND_NS

    start_ns, end_ns = span
    if span == (EARLIEST_NS, LATEST_NS):
        middle_ns, half_ns = (template_ns, HOUR_NS // 2) if time_ns is None else (time_ns, AROUND_NS)
        return middle_ns - half_ns, middle_ns + half_ns
    return (end_ns - HOUR_NS if start_ns == EARLIEST_NS else start_ns), (
        start_ns + HOUR_NS if end_ns == LATEST_NS else end_ns
    )
