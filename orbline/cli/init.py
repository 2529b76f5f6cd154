"""`orbline init`: a run folder fitted to a network."""

import logging
from pathlib import Path
from typing import Annotated

import typer

log = logging.getLogger(__name__)


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder to make.")],
    inventory: Annotated[Path, typer.Option(help="StationXML, dataless SEED, a station CSV or a CSS3.0 .site table.")],
    velocity: Annotated[
        str | None, typer.Option(metavar="FILE", help="A CSV of depth_km,vp,vs, or a TauP model. Default: iasp91.")
    ] = None,
    preset: Annotated[str | None, typer.Option(metavar="anza", help="Settings of a known network.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Write the settings anew. Catalogue, model and corrections stay.")
    ] = False,
) -> None:
    """Make a run folder, with grids and channel patterns that fit the stations.

    Example: orbline init run --inventory stations.xml --velocity velocity.csv
    """
    from orbline.network import Network
    from orbline.services.setup import create_run
    from orbline.services.warmup import warm_up

    run = create_run(folder, inventory, velocity, preset, force)
    network = Network.load(run)
    names = network.stations.names
    with_response = {epoch.station for epoch in network.stations.epochs if epoch.response}
    log.info("%d stations, %d with responses; velocity model '%s'", len(names), len(with_response), network.model.name)
    if len(names) < 3:
        log.warning("events are located from 3 stations or more, so this network gives picks only")
    log.info("preparing the kernels; the first time after installing, this takes up to a minute")
    warm_up(run)
    log.info("ready; next: orbline replay %s WAVEFORMS", folder)
