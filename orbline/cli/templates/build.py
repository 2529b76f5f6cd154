"""orbline templates build."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.rundir import RunDir

from ..listing import End, Folder, Start, parse_span

if TYPE_CHECKING:
    from orbline.eventfile import KnownEvent
    from orbline.services.match.build import Stored


class Phases(StrEnum):
    P = "P"
    S = "S"
    PS = "PS"


def _override(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, show_default="match.pf's", rich_help_panel="Cutting", **more)


def build(
    folder: Folder,
    waveforms: Annotated[
        list[Path] | None, typer.Argument(help="Files, folders and SDS trees.", show_default="the archive")
    ] = None,
    catalog: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="QuakeML, Nordic or CSV. May be repeated.", show_default="the catalogue"),
    ] = None,
    picks: Annotated[Path | None, typer.Option(metavar="CSV", help="Picks for the events of --catalog.")] = None,
    event: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this event. May be repeated.")] = None,
    start: Start = None,
    end: End = None,
    min_magnitude: Annotated[float | None, typer.Option(help="Leave out smaller events, and those with none.")] = None,
    no_merge: Annotated[bool, typer.Option("--no-merge", help="Keep near-duplicates too.")] = False,
    phases: Annotated[Phases | None, _override("Which phases are cut.", case_sensitive=False)] = None,
    all_components: Annotated[
        bool | None, _override("Or P on verticals and S on horizontals.", "--all-components/--by-orientation")
    ] = None,
    prepick: Annotated[float | None, _override("Seconds before each pick.")] = None,
    length: Annotated[float | None, _override("Seconds in each trace.")] = None,
    min_snr: Annotated[float | None, _override("What a trace needs over the noise.")] = None,
    min_traces: Annotated[int | None, _override("Fewer make no template.")] = None,
    max_stations: Annotated[int | None, _override("The nearest that have usable traces.")] = None,
    channels: Annotated[str | None, _override("Over NET_STA_CHAN[_LOC].", metavar="PATTERN")] = None,
    lowcut: Annotated[float | None, _override("The filter's low corner, in Hz.")] = None,
    highcut: Annotated[float | None, _override("Its high corner; 0 for none.")] = None,
    filt_order: Annotated[int | None, _override("Its corners.")] = None,
    samprate: Annotated[float | None, _override("Samples a second.")] = None,
) -> None:
    """Cut a template from each event of the catalogue, or of a file. It replaces the event's earlier one.

    Example: orbline templates build run waveforms/ --catalog events.xml --min-magnitude 1
    """
    from orbline import pf, settings
    from orbline.eventfile import read_known_events, stored_events
    from orbline.network import Network
    from orbline.progress import progress_bar
    from orbline.services.match.build import cut_events, store_templates
    from orbline.services.match.settings import Cutting, load
    from orbline.services.waveforms import open_waveforms
    from orbline.templates import own_store

    if picks and not catalog:
        raise OrblineError("--picks adds picks to the events of --catalog; give that too")
    run, span, wanted = RunDir.open(folder), parse_span(start, end), event or []
    given: dict[str, Any] = {"phases": phases, "all_components": all_components, "prepick": prepick}
    given |= {"length": length, "min_snr": min_snr, "min_traces": min_traces, "max_stations": max_stations}
    given |= {
        "channels": channels,
        "lowcut": lowcut,
        "highcut": highcut,
        "filt_order": filt_order,
        "samprate": samprate,
    }
    changes = pf.Map(pf.plain({key: value for key, value in given.items() if value is not None}), "the command line")
    rules, network = load(run), Network.load(run, responses=False)
    cutting = settings.read(Cutting, changes, base=rules.template)
    if catalog:
        known = read_known_events(catalog, network.stations, picks)
    else:
        known = stored_events(run, span, () if wanted else ("distant", "matched"), false=bool(wanted))
    events = _chosen(known, wanted, span, min_magnitude)

    data = open_waveforms(run, waveforms or ())
    with progress_bar("cutting") as tick:
        made, reasons = cut_events(events, known, network, data, cutting, tick)
    if not made:
        causes = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.most_common())
        raise OrblineError(f"no event gives a template: {causes}; {_remedy(reasons)}")
    with progress_bar("merging") as tick:
        stored = store_templates(own_store(run), made, None if no_merge else rules.merge_correlation, tick)
    _report(len(events), stored, reasons)
    for reason, count in data.dropped.most_common():
        typer.echo(f"Left out of the waveforms: {reason} ({count:,})", err=True)


def _chosen(
    events: "list[KnownEvent]", wanted: list[str], span: tuple[int, int], min_magnitude: float | None
) -> "list[KnownEvent]":
    from orbline.times import EARLIEST_NS, LATEST_NS

    if not events and span == (EARLIEST_NS, LATEST_NS):
        raise OrblineError("the catalogue has no events; make some with `orbline replay`, or give --catalog")
    events = [each for each in events if span[0] <= each.time_ns < span[1]]
    if events and (unknown := set(wanted) - {each.event_id for each in events}):
        raise OrblineError(f"there is no event {min(unknown)!r:.80}; the identifiers are like {events[0].event_id!r}")
    if wanted:
        events = [each for each in events if each.event_id in wanted]
    if min_magnitude is not None:
        events = [each for each in events if each.magnitude is not None and each.magnitude >= min_magnitude]
    if not events:
        raise OrblineError("no event is left; widen --start, --end or --min-magnitude")
    return events


def _remedy(reasons: Counter[str]) -> str:
    from orbline.services.match import cut

    return {
        cut.NO_STATIONS: "check that the waveforms' stations are in the station file, and `channels` in match.pf",
        cut.NO_DATA: "name recordings that hold the events",
        cut.NO_NOISE: "name recordings that start earlier, or give --min-snr 0",
        cut.WEAK: "lower --min-snr, or try another band",
    }.get(reasons.most_common(1)[0][0], "try a shorter --length, a lower --min-traces, or other events")


def _report(events: int, stored: "Stored", reasons: Counter[str]) -> None:
    lines = [f"Made {counted(stored.saved, 'template')} from {counted(events, 'event')}"]
    passed_over = reasons + Counter({"near-duplicate of a better one (--no-merge keeps it)": stored.merged})
    lines += [f"{count:7,} not made: {reason}" for reason, count in passed_over.most_common()]
    fates = {"replaced": stored.replaced, "removed for a better duplicate": stored.displaced, "kept": stored.left}
    if any(fates.values()):
        lines.append("Of those built before: " + ", ".join(f"{n:,} {fate}" for fate, n in fates.items() if n))
    typer.echo("\n".join(lines), err=True)
