"""`orbline init`: a run folder fitted to a network."""

import logging
import re
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from orbline.cli.listing import parse_span
from orbline.cli.selection import parse_region
from orbline.errors import OrblineError
from orbline.rundir import RunDir, write_atomically
from orbline.times import NS

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(init)


def _choice(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Choosing stations with --fdsn")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder to make.")],
    inventory: Annotated[
        list[Path] | None,
        typer.Option(help="StationXML, dataless SEED, RESP, CSV, CSS3.0, STATION0.HYP or a folder. May be repeated."),
    ] = None,
    fdsn: Annotated[
        str | None, typer.Option(metavar="CENTRE", help="Or take the stations from a data centre: a name or a URL.")
    ] = None,
    seedlink: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="The SeedLink server for live data.")
    ] = None,
    watch: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Take live data from the files that appear or grow here.")
    ] = None,
    velocity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A CSV of depth_km,vp,vs, a .nd, .tvel or genloc file, or a TauP model; "
            "also or instead, a folder of NonLinLoc time grids. Default: iasp91.",
        ),
    ] = None,
    preset: Annotated[str | None, typer.Option(metavar="anza", help="Settings of a known network.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Fit grids, detection and magnitude anew. All else stays.")
    ] = False,
    network: Annotated[str | None, _choice("CODES", "As in CI,PB. Codes may hold * and ?.")] = None,
    station: Annotated[str | None, _choice("CODES", "As in PFO,B9*.")] = None,
    location: Annotated[str | None, _choice("CODES", "The blank one is --.")] = None,
    channel: Annotated[str | None, _choice("CODES", "Default: seismic channels of 10 Hz or more.")] = None,
    all_sensors: Annotated[bool, _choice(None, "Not just each station's best sensor.", "--all-sensors")] = False,
    latitude: Annotated[float | None, _choice("DEGREES", "Of the centre of a circle.")] = None,
    longitude: Annotated[float | None, _choice("DEGREES", "Of the centre of a circle.")] = None,
    radius_km: Annotated[float | None, _choice("KM", "Of the circle.")] = None,
    box: Annotated[str | None, _choice("S,N,W,E", "In place of a circle, as in 35,36.5,-118.5,-117.")] = None,
    start: Annotated[str | None, _choice("TIME", "Stations that ran after this. Default: those running now.")] = None,
    end: Annotated[str | None, _choice("TIME", "And before this. Default: now.")] = None,
) -> None:
    """Make a run folder, with grids and channel patterns that fit the stations.

    Example: orbline init run --inventory stations.xml --velocity velocity.csv

    Example: orbline init run --fdsn EARTHSCOPE --network AZ --seedlink rtserve.earthscope.org
    """
    if (inventory and fdsn) or not (inventory or fdsn or force):
        raise OrblineError("give the stations with either --inventory FILE or --fdsn CENTRE")
    query = _codes(network=network, station=station, location=location, channel=channel)
    query |= _region(latitude, longitude, radius_km, box)
    if not fdsn and (query or start or end or all_sensors):
        raise OrblineError("codes, a region and times choose stations at a data centre; leave them out, or use --fdsn")
    if fdsn and not query.keys() - {"location", "channel"}:
        raise OrblineError("say which stations: give --network, --station, --box, or a circle with --radius-km")
    if watch and not watch.is_dir():
        raise OrblineError(f"--watch {watch} is not a folder; make it first")
    address, span = _address(seedlink) if seedlink is not None else "", _span(start, end)

    from orbline.network import Network
    from orbline.services.setup import check_request, create_run
    from orbline.services.warmup import warm_up

    with tempfile.TemporaryDirectory(prefix="orbline-") as scratch:
        if fdsn:
            check_request(folder, velocity or (), preset, force)
            inventory = [Path(scratch, "stations.xml")]
            inventory[0].write_bytes(_download(folder, fdsn, query, span, all_sensors))
        run = create_run(folder, inventory or (), velocity, preset, force, centre=fdsn or "", seedlink=address)
    if watch:
        add_watched_folder(run, watch)
    made = Network.load(run)
    names = made.stations.names
    with_response = {epoch.station for epoch in made.stations.epochs if epoch.response}
    log.info("%d stations, %d with responses; velocity model '%s'", len(names), len(with_response), made.model.name)
    if made.grids:
        log.info("%d time grids come before that model", len(made.grids))
    if len(names) < 3:
        log.warning("events are located from 3 stations or more, so this network gives picks only")
    log.info("preparing the kernels; the first time after installing, this takes up to a minute")
    warm_up(run)
    offline = f"fetch {folder} --start {start or 'TIME'} --minutes 60" if fdsn else f"replay {folder} WAVEFORMS"
    log.info("ready; next: orbline %s", f"start {folder}" if address or watch else offline)


def add_watched_folder(run: RunDir, folder: Path) -> None:
    from orbline import pf, settings
    from orbline.services.ingest.settings import IngestSettings

    path, watched = run.pf / "ingest.pf", settings.load(IngestSettings, "ingest", run).folders
    if folder.resolve() in [(run.root / Path(each).expanduser()).resolve() for each in watched]:
        return
    if pf.which("ingest", run)[-1] != path:
        raise OrblineError(f"init edits only {path}; add the folder to {pf.which('ingest', run)[-1]} yourself")
    text = pf.set_value(path.read_text("utf-8"), "folders", [*watched, str(folder.resolve())])
    write_atomically(path, text.encode())


def _download(folder: Path, centre: str, query: dict[str, str], span: tuple[int, int], all_sensors: bool) -> bytes:
    from dataclasses import replace

    from orbline import settings
    from orbline.datacentre import Centre, FetchSettings
    from orbline.datacentre_stations import download_stations

    chosen = settings.load(FetchSettings, "fetch", RunDir(folder.resolve()))
    return download_stations(Centre(replace(chosen, centre=centre)), query, *span, all_sensors)


def _codes(**given: str | None) -> dict[str, str]:
    query = {name: re.sub(r"\s*,\s*", ",", text.strip()).upper() for name, text in given.items() if text is not None}
    for name, text in query.items():
        if not re.fullmatch(r"[\w*?-]+(,[\w*?-]+)*", text, re.ASCII):
            raise OrblineError(f"--{name} {given[name]!r} is not a list of codes; write it like 'AB,C*', with no dots")
    return query


def _region(
    latitude: float | None, longitude: float | None, radius_km: float | None, box: str | None
) -> dict[str, str]:
    """As an FDSN query names it."""
    region = parse_region(latitude, longitude, radius_km, box)
    return {name.removesuffix("_deg").replace("_", ""): f"{degrees:.6f}" for name, degrees in region.items()}


def _span(start: str | None, end: str | None) -> tuple[int, int]:
    now_ns = time.time_ns()
    if not start:
        if end:
            raise OrblineError("--end needs --start; the stations are those that ran between the two")
        return now_ns - 60 * NS, now_ns
    start_ns, end_ns = parse_span(start, end)
    return start_ns, end_ns if end else max(now_ns, start_ns + 60 * NS)


def _address(text: str) -> str:
    found = re.fullmatch(r"(\w[\w.-]*|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?", text, re.ASCII)
    if not found or not 0 < (port := int(found[2] or 18000)) < 65536:
        raise OrblineError(f"--seedlink {text!r} is not an address; write it like HOST or HOST:18000")
    return f"{found[1]}:{port}"
