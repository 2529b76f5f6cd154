"""`orbline calibrate`: station corrections from the catalogue."""

import logging
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from orbline.cli.listing import Format
from orbline.rundir import RunDir, replace_file

log = logging.getLogger(__name__)
_COLUMNS = ("station", "P_s", "S_s", "ml", "P_picks", "S_picks", "magnitudes")


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    least: Annotated[int, typer.Option(min=1, help="Observations that a correction needs.")] = 5,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the corrections without writing them.")] = False,
    format: Format = Format.table,
) -> None:
    """Learn station corrections for travel times and ML, and write pf/corrections.pf.

    Example: orbline calibrate run && orbline replay run waveforms/ --fresh
    """
    from orbline import db, listing, pf
    from orbline.network import Network
    from orbline.services.calibrate import calibrate
    from orbline.textfile import read_text

    run = RunDir.open(folder)
    network = Network.load(run)
    events = [(event.origin, event.magnitude) for event in db.read_events(db.open_database(run), own=True)]
    found = calibrate(network, events, least)
    rows = [(name, c.P, c.S, c.ml, *found.counts[name]) for name, c in found.corrections.items()]
    listing.write_rows((dict(zip(_COLUMNS, row, strict=True)) for row in rows), _COLUMNS, format, sys.stdout)
    log.info("%d events; the median residual goes from %.3f s to %.3f s", found.events, *found.residual_s)
    if dry_run:
        return
    # Stations that the catalogue says too little about keep what they have.
    terms = network.corrections | {name: c for name, c in found.corrections.items() if max(found.counts[name]) >= least}
    path = run.pf / "corrections.pf"
    text = pf.set_value(read_text(path) if path.exists() else "", "stations", {n: asdict(c) for n, c in terms.items()})
    replace_file(path, text.encode())
    log.info("wrote %s; a running system takes it up within seconds", folder / "pf" / path.name)
