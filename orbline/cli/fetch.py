"""`orbline fetch`: waveforms from a data centre."""

import logging
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.cli.listing import parse_span
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.times import iso, to_ns

if TYPE_CHECKING:
    from orbline.datacentre_waveforms import Part

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(fetch)


def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    start: Annotated[str, typer.Option(metavar="TIME", help="UTC, as in 2019-07-04T17:00.")],
    end: Annotated[str | None, typer.Option(metavar="TIME", help="At most 31 days after the start.")] = None,
    minutes: Annotated[float | None, typer.Option(help="The length, in place of --end.")] = None,
    fdsn: Annotated[
        str | None, typer.Option(metavar="CENTRE", help="A data centre's name or URL. Default: the one init used.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default: DIR/waveforms.")] = None,
) -> None:
    """Get the waveforms of the run folder's stations from a data centre. Repeated, it gets only what is missing.

    Example: orbline fetch run --start 2019-07-04T17:00 --minutes 60
    """
    start_ns, end_ns = _span(start, end, minutes)
    run = RunDir.open(folder)
    from orbline import datacentre_waveforms as waveforms
    from orbline import settings
    from orbline.datacentre import Centre, FetchSettings
    from orbline.inventory import stations_from
    from orbline.network import station_sources
    from orbline.progress import progress_bar

    chosen = settings.load(FetchSettings, "fetch", run)
    if not (fdsn or chosen.centre):
        raise OrblineError(f"{folder} was not made from a data centre; name one, as in --fdsn EARTHSCOPE")
    centre, output = Centre(replace(chosen, centre=fdsn or chosen.centre)), output or folder / "waveforms"
    stations = stations_from(station_sources(run), run.cache)
    parts = waveforms.plan(stations, start_ns, end_ns)
    try:
        with progress_bar("fetching", len(parts)) as tick:
            empty = waveforms.fetch(centre, parts, output, tick)
    except KeyboardInterrupt:
        log.info("interrupted; the same command goes on from here")
        raise
    if len(empty) == len(parts):
        raise OrblineError(
            f"{centre.name} has no data of these stations from {iso(start_ns)[:19]} to {iso(end_ns)[:19]}; "
            "check the time, or name another centre with --fdsn"
        )
    _summarise(parts, empty, output)
    log.info("next: orbline replay %s %s", folder, output)


def _span(start: str, end: str | None, minutes: float | None) -> tuple[int, int]:
    if not start or bool(end) == (minutes is not None):
        raise OrblineError("give the span as --start with either --end or --minutes")
    start_ns, end_ns = parse_span(start, end)
    if minutes is not None:
        if not 1 / 60 <= minutes < 1e8:
            raise OrblineError(f"--minutes {minutes:g} is not a length between a second and 31 days")
        end_ns = start_ns + to_ns(minutes * 60)
    if end_ns > time.time_ns():
        raise OrblineError(f"the span ends in the future; times are UTC, and it is now {iso(time.time_ns())[:19]}")
    return start_ns, end_ns


def _summarise(parts: list["Part"], empty: list["Part"], output: Path) -> None:
    asked, lacking = (Counter(part.station.lstrip(".") for part in each) for each in (parts, empty))
    silent = [station for station in lacking if lacking[station] == asked[station]]
    if silent:
        log.warning("no data for %s", " ".join(sorted(silent)))
    if patchy := set(lacking).difference(silent):
        log.warning("no data in some hours for %s", " ".join(sorted(patchy)))
    size_bytes = sum(part.path(output).stat().st_size for part in set(parts).difference(empty))
    log.info("%d of %d stations, %.1f MB, are in %s", len(asked) - len(silent), len(asked), size_bytes / 1e6, output)
