"""`orbline associate` and `orbline locate`: a catalogue from any picker's CSV."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbline.cli.listing import Format
from orbline.errors import OrblineError

if TYPE_CHECKING:
    from orbline.network import Network
    from orbline.packets import Origin

Picks = Annotated[Path, typer.Option(help="A CSV with station, phase and time. PhaseNet's headings are known too.")]
StationFile = Annotated[
    list[Path],
    typer.Option(
        help="A CSV of station, latitude, longitude and elevation_m, or any other station file. May be repeated."
    ),
]
Velocity = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="A CSV of depth_km,vp,vs, a .nd, .tvel or genloc file, or a TauP model; "
        "also or instead, a folder of NonLinLoc time grids. Default: iasp91.",
    ),
]
Corrections = Annotated[Path | None, typer.Option(help="Station corrections, as `orbline calibrate` writes them.")]
Arrivals = Annotated[Path | None, typer.Option(help="Also write each event's picks to this CSV.")]


def register(app: typer.Typer) -> None:
    app.command()(associate)
    app.command()(locate)


def associate(
    picks: Picks,
    stations: StationFile,
    velocity: Velocity = None,
    false_events_per_day: Annotated[float, typer.Option(help="How many events a day may be chance.")] = 1.0,
    corrections: Corrections = None,
    arrivals: Arrivals = None,
    format: Format = Format.csv,
) -> None:
    """Find and locate the events in a list of picks.

    Example: orbline associate --picks picks.csv --stations stations.csv --velocity velocity.csv > events.csv
    """
    if not 0 < false_events_per_day <= 1e6:
        raise OrblineError("--false-events-per-day must be above 0 and at most a million")
    from orbline.pickfile import read_picks
    from orbline.progress import progress_bar
    from orbline.services.assoc import offline

    network = load_network(stations, velocity, corrections)
    detections = [entry.pick for entry in read_picks(picks, network.stations)]
    _check_writable(arrivals, picks, *stations)
    with progress_bar("associating", len(detections)) as tick:
        origins = offline.associate(detections, network, false_events_per_day, tick)
    _write(origins, range(1, len(origins) + 1), format, arrivals)


def locate(
    picks: Picks,
    stations: StationFile,
    velocity: Velocity = None,
    depth_ceiling: Annotated[float | None, typer.Option(help="Least depth in km. Default: the ground.")] = None,
    depth_floor: Annotated[float | None, typer.Option(help="Greatest depth in km.")] = None,
    corrections: Corrections = None,
    arrivals: Arrivals = None,
    format: Format = Format.csv,
) -> None:
    """Locate picks that are grouped by an event_id column.

    Example: orbline locate --picks picks.csv --stations stations.csv --velocity velocity.csv > events.csv
    """
    from orbline.pickfile import read_picks
    from orbline.services.assoc import offline

    network = load_network(stations, velocity, corrections)
    entries = read_picks(picks, network.stations, with_events=True)
    _check_writable(arrivals, picks, *stations)
    origins = offline.locate(entries, network, (depth_ceiling, depth_floor))
    _write(origins, [origin.event for origin in origins], format, arrivals)


def load_network(
    stations: Sequence[Path], velocity: Sequence[str] | None, corrections: Path | None = None
) -> "Network":
    from orbline import settings
    from orbline.inventory import stations_from
    from orbline.network import CorrectionSettings, Network
    from orbline.services.network_files import read_velocity, with_layers
    from orbline.station_sources import find_sources

    terms = settings.load(CorrectionSettings, str(corrections.absolute())).stations if corrections else {}
    sources = find_sources(stations)
    given, model = with_layers(read_velocity(velocity or (), sources))
    return Network(stations_from(sources), model, terms, grids=given.grids)


def _check_writable(output: Path | None, *inputs: Path) -> None:
    """Before the work, not after it."""
    if output:
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise OrblineError(f"--arrivals {output} would overwrite an input file")
        output.open("a").close()


def _write(origins: Sequence["Origin"], ids: Sequence[int | str], format: Format, arrivals: Path | None) -> None:
    from orbline import listing

    events = list(zip(origins, ids, strict=True))
    listing.write_rows((listing.event_row(o, None, id) for o, id in events), listing.EVENT_COLUMNS, format, sys.stdout)
    if arrivals:
        with arrivals.open("w", encoding="utf-8", newline="") as file:
            rows = (row for origin, id in events for row in listing.pick_rows(origin, id))
            listing.write_rows(rows, listing.PICK_COLUMNS, "csv", file)
