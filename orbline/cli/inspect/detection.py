"""orbline inspect detection."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.errors import OrblineError

from .options import Changes, Folder, Output, Waveforms

if TYPE_CHECKING:
    from orbline.rundir import RunDir
    from orbline.services.detect.settings import DetectSettings

log = logging.getLogger(__name__)


def detection(
    folder: Folder,
    channel: Annotated[str, typer.Argument(help="NET.STA.LOC.CHA, NET_STA_CHAN, or a station for its vertical.")],
    time: Annotated[str | None, typer.Option(help="A moment (UTC). A quarter of the span lies before it.")] = None,
    event: Annotated[int | None, typer.Option(metavar="EVID", help="Look at this event's arrival.")] = None,
    start: Annotated[str | None, typer.Option(help="Where the span starts.")] = None,
    end: Annotated[str | None, typer.Option(help="Where it ends, with --start.")] = None,
    seconds: Annotated[float | None, typer.Option(help="The span's length, 900 at most.", show_default="40")] = None,
    waveforms: Waveforms = None,
    picks: Annotated[Path | None, typer.Option(help="Reference picks, CSV.", show_default="the catalogue's")] = None,
    pf: Annotated[
        str | None, typer.Option(metavar="NAME", help="A detector's parameter file.", show_default="all that listen")
    ] = None,
    changes: Changes = None,
    versus: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Show a second set too: the first, with this change.")
    ] = None,
    versus_pf: Annotated[Path | None, typer.Option(help="Take the second set from this parameter file.")] = None,
    output: Output = Path("detection.png"),
) -> None:
    """Show what each band of the detector made of a channel, and why it missed a pick.

    Example: orbline inspect detection run PFO --event 3 --versus thresh=3
    """
    from orbline import db, pictures
    from orbline.network import Network
    from orbline.pickfile import read_picks
    from orbline.rundir import RunDir
    from orbline.services.inspectors import detection_subject as subjects
    from orbline.services.inspectors.source import open_source
    from orbline.textfile import parse_time
    from orbline.times import NS, to_ns

    pictures.format_of(output)
    if [time, event, start].count(None) != 2 or (end is not None and (start is None or seconds is not None)):
        raise OrblineError("say when with one of --time, --event and --start, and how long with --seconds or --end")
    if start is not None and end is not None:
        seconds = (parse_time(end) - parse_time(start)) / NS
    subjects.check_length(seconds := subjects.USUAL_SPAN_S if seconds is None else seconds)
    run = RunDir.open(folder)
    network, source = Network.load(run, responses=False), open_source(run, waveforms or ())
    stations = network.stations
    channel, database = subjects.choose_channel(channel, source.channels, stations), db.open_database(run)
    if start is not None:
        span = parse_time(start), parse_time(start) + to_ns(seconds)
    elif event is not None:
        origin = subjects.origin_of(database, event)
        span = subjects.span_about(subjects.first_arrival_ns(origin, channel, network), seconds)
    else:
        span = subjects.span_about(parse_time(time or ""), seconds)
    if picks:
        references = subjects.file_references(read_picks(picks, stations), channel, *span)
    else:
        references = subjects.catalogue_references(database, channel, *span)
    database.dispose()

    from orbline.services.inspectors.detection import try_settings
    from orbline.services.inspectors.detection_plot import draw
    from orbline.services.inspectors.detection_text import as_text

    subject = subjects.Subject(channel, *span, references)
    sets = [_settings(run, channel, pf, changes or [])]
    if versus_pf:
        sets.append(_settings(run, channel, str(versus_pf), versus or []))
    elif versus:
        sets.append(_settings(run, channel, pf, [*(changes or []), *versus]))
    trials = [try_settings(title, detectors, stations, source.fetch, subject) for title, detectors in sets]
    pictures.save(draw(subject, trials), output)
    print(as_text(subject, trials, str(picks) if picks else "the catalogue's arrivals"))
    log.info("the picture is %s", output)


def _settings(
    run: "RunDir", channel: str, name: str | None, changes: list[str]
) -> tuple[str, dict[str, "DetectSettings"]]:
    """A set's title, and its detectors that listen to the channel."""
    from orbline import pf
    from orbline.services.detect.settings import DetectSettings
    from orbline.services.inspectors.changes import changed
    from orbline.services.inspectors.detection import listeners
    from orbline.services.inspectors.detection_subject import detectors

    if name:
        files = {name: pf.load(str(Path(name).resolve()) if Path(name).is_file() else name, run)}
        if "bands" not in files[name]:
            raise OrblineError(f"{name} has no bands, so it is no detector's parameter file")
    else:
        files = detectors(run)
        files = {each: files[each] for each in listeners(files, channel)}
    found = listeners({each: changed(source, changes) for each, source in files.items()}, channel)
    if changes and all(found[n].bands_of(channel) == DetectSettings.read(files[n]).bands_of(channel) for n in found):
        log.warning("%s leaves the bands of %s as they are", ", ".join(changes), channel)
    return " and ".join(found) + f" with {', '.join(changes)}" * bool(changes), found
