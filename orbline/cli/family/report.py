"""orbline family report."""

import time
from pathlib import Path
from typing import Annotated

import typer

from orbline.errors import OrblineError

from ..listing import Folder


def report(
    folder: Folder,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="For the files.", show_default="DIR/repeaters"),
    ] = None,
    recent_days: Annotated[float, typer.Option(metavar="DAYS", help="The span of the second timeline.")] = 14,
    jobs: Annotated[int | None, typer.Option(min=1, max=256, help="Processes.", show_default="one a core")] = None,
) -> None:
    """Write pages that open without a server: timelines, each family's pictures, and CSV files.

    A rerun draws only the families that have changed.

    Example: orbline family report run --output ~/public_html/repeaters
    """
    from orbline import db
    from orbline.rundir import RunDir
    from orbline.services.repeaters.report import write_report
    from orbline.workers import usable_cores

    if not 0.001 <= recent_days <= 36500:
        raise OrblineError(f"--recent-days takes 0.001 to 36,500, not {recent_days:g}")
    run = RunDir.open(folder)
    output = output or folder / "repeaters"
    done = write_report(run, db.open_database(run), output, time.time_ns(), recent_days, jobs or usable_cores())
    counts = f"{done.drawn:,} drawn, {done.families - done.drawn:,} unchanged, {done.gone:,} gone"
    typer.echo(f"Families: {counts}.", err=True)
    typer.echo(output / "index.html")
