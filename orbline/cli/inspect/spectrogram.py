"""orbline inspect spectrogram."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.errors import OrblineError

from .options import Folder, Output, Waveforms

if TYPE_CHECKING:
    from orbline.compare import CatalogueEvent
    from orbline.rundir import RunDir
    from orbline.services.inspectors.spectral_records import Picks

_NEAR_S = 60


def spectrogram(
    folder: Folder,
    event: Annotated[str | None, typer.Option(metavar="EVID", help="Show this event.")] = None,
    time: Annotated[str | None, typer.Option(help=f"Show the nearest event, within {_NEAR_S} s of this time.")] = None,
    station: Annotated[str | None, typer.Option(help="STA or NET.STA.", show_default="the nearest with data")] = None,
    reference: Annotated[Path | None, typer.Option(help="A catalogue CSV to use instead of the run's events.")] = None,
    picks: Annotated[Path | None, typer.Option(help="A CSV of picks, joined to the events by event_id.")] = None,
    waveforms: Waveforms = None,
    start: Annotated[str | None, typer.Option(help="Only events from this time on.")] = None,
    end: Annotated[str | None, typer.Option(help="Only events before this time.")] = None,
    output: Output = Path("spectrogram.png"),
) -> None:
    """Show at which frequencies P and S stand out: in one event, or over many, with the bands that they suggest.

    Example: orbline inspect spectrogram run --reference events.csv -o bands.png
    """
    from orbline import figures, pictures
    from orbline.compare import read_catalogue
    from orbline.network import Network
    from orbline.rundir import RunDir
    from orbline.services.inspectors import spectrogram as inspector
    from orbline.services.inspectors import spectrogram_plot as plot
    from orbline.services.inspectors.source import open_source
    from orbline.services.inspectors.spectral_records import Records
    from orbline.textfile import parse_bound, parse_time
    from orbline.times import EARLIEST_NS, LATEST_NS

    pictures.format_of(output)
    if sum((event is not None, time is not None, bool(start or end))) > 1:
        raise OrblineError("--event, --time and a span with --start or --end each choose the events; give one of them")
    time_ns = None if time is None else parse_time(time)
    span = range(parse_bound(start) if start else EARLIEST_NS, parse_bound(end) if end else LATEST_NS)
    run = RunDir.open(folder)
    network, detectors = Network.load(run, responses=False), inspector.load_detectors(run)
    events, onsets = (read_catalogue(reference), {}) if reference else _stored(run, event, time_ns, span)
    events = [each for each in events if span.start <= each.time_ns < span.stop]
    if not events:
        remedy = "widen --start and --end" if start or end else "name a catalogue that has some with --reference"
        raise OrblineError(f"there are no events to measure in {reference or folder}; {remedy}")
    index = _chosen(events, event, time_ns)
    onsets = inspector.picks_of(picks, network.stations, events) if picks else onsets
    source = open_source(run, waveforms or ())
    source = inspector.at_station(source, station) if station else source

    if index is None:
        findings = inspector.survey(network, source, events, onsets, detectors)
        pictures.save(plot.survey_figure(findings), output)
        notes, columns = (
            {phase: each.basis() for phase, each in findings.items()},
            ["median SNR", "weak SNR", "weak sigmas"],
        )
    else:
        record = inspector.nearest_record(Records(network, source, events, onsets), index)
        findings = inspector.of_record(record, detectors)
        pictures.save(plot.record_figure(record, findings), output)
        notes, columns = inspector.why_unmeasured(findings), ["SNR"]
        print(inspector.heading(record), end="\n\n")
    for phase, (spectrum, bands, _) in findings.items():
        print(f"{inspector.TITLES[phase]}. {notes.get(phase, '')}".rstrip())
        rows = [
            ("suggested" if new else "present", f"filter {text}", *values[: len(columns)])
            for text, new, *values in bands
        ]
        print(figures.table(["band", "setting", *columns], rows) + "\n" if rows and spectrum.powers else "")
    typer.echo(f"Saved {output}", err=True)


def _stored(
    run: "RunDir", evid: str | None, time_ns: int | None, span: range
) -> tuple[list["CatalogueEvent"], "Picks"]:
    from orbline import db
    from orbline.services.inspectors.spectrogram import nearest_evid, one_event, stored_events

    if evid is not None and not (evid.isdecimal() and len(evid) < 10):
        raise OrblineError(f"the run's events have numbers, not {evid!r:.40}; give its catalogue with --reference")
    database = db.open_database(run)
    try:
        number = int(evid) if evid else None if time_ns is None else nearest_evid(database, time_ns)
        wanted = db.EventFilter(span.start, span.stop - 1) if number is None else one_event(number)
        events, picks = stored_events(database, wanted)
    finally:
        database.dispose()
    if number is not None and not events:
        raise db.no_such_event(number, None)
    return events, picks


def _chosen(events: Sequence["CatalogueEvent"], event_id: str | None, time_ns: int | None) -> int | None:
    from orbline.times import NS, iso

    if time_ns is not None:
        away_ns, index = min((abs(each.time_ns - time_ns), index) for index, each in enumerate(events))
        if away_ns > _NEAR_S * NS:
            nearest = f"the nearest is at {iso(events[index].time_ns)}, and --reference can name a missed one"
            raise OrblineError(f"no event is within {_NEAR_S} s of {iso(time_ns)}; {nearest}")
        return index
    if event_id is None:
        return None
    if event_id not in (ids := [each.event_id for each in events]):
        raise OrblineError(f"no event has the event_id {event_id!r:.40}; choose by --time instead")
    return ids.index(event_id)
