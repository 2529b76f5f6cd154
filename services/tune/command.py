"""Runs the tuner on a run folder with a progress bar, and writes what it found."""

import io
import logging
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from orbline import listing
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.rundir import RunDir, write_atomically

from ..assoc import settings as assoc
from ..checking import detector_files
from ..detect.settings import DetectSettings
from . import proposal, report
from .budget import Budget
from .plan import Plan
from .request import Request
from .summary import headline
from .tuner import tune

log = logging.getLogger(__name__)
_START_AND_REPORT_S = 15.0
_TRIALS_PER_MINUTE = 24


def tune_and_report(run: RunDir, request: Request, folder: Path, to_apply: bool) -> str:
    """Returns the diff."""
    console, stages = Console(stderr=True), [""]
    # It redraws only when told, because a thread that holds a lock must not be forked.
    columns = TextColumn("{task.description:<28}", markup=False), BarColumn(), TimeElapsedColumn()
    display = Progress(*columns, console=console, transient=True, auto_refresh=False, disable=not console.is_terminal)
    bar = display.add_task("", total=1.0)

    def show(stage: str, share: float) -> None:
        display.update(bar, description=stage, completed=min(share, 0.999), refresh=True)
        if not console.is_terminal and stage != stages[-1]:
            stages.append(stage)
            log.info("%3.0f s: %s", budget.spent_s, stage)

    trials = request.trials or max(round(_TRIALS_PER_MINUTE * request.minutes), 10)
    budget = Budget(max(60 * request.minutes - _START_AND_REPORT_S, 1.0), trials, show)
    names, shapes = detector_files(run), assoc.load(run)[1]
    for name in names:
        DetectSettings.load(name, run)  # Its errors and warnings name file and line; those of a trial would not.
    network, present = Network.load(run, responses=False), Plan.load(run, names, shapes)
    texts = proposal.read_texts(run, present.files)
    if overridden := proposal.overridden(run, present.files):
        if to_apply:
            raise OrblineError(overridden)
        log.warning("%s", overridden)
    if folder.exists() and not folder.is_dir():
        raise OrblineError(f"{folder} is a file; --output names the folder for the report")
    folder.mkdir(parents=True, exist_ok=True)
    quiet = [logging.getLogger(name) for name in ("orbline.settings", DetectSettings.__module__)]
    for logger in quiet:
        logger.disabled = True
    try:
        with display:
            tuning = tune(network, shapes, present, request, budget)
        after = tuning.verdict.after
        changes = proposal.propose(present.files, after.plan.files, texts)
        page = report.page(tuning, budget, proposal.diff(changes), run.root.name)
        lines = headline(tuning)
    finally:
        for logger in quiet:
            logger.disabled = False

    catalogue = io.StringIO()
    rows = (listing.event_row(origin, None, number) for number, origin in enumerate(after.origins, 1))
    listing.write_rows(rows, listing.EVENT_COLUMNS, "csv", catalogue)
    proposal.save(changes, folder)
    write_atomically(folder / "catalogue.csv", catalogue.getvalue().encode())
    write_atomically(folder / "report.html", page.encode())
    for line in lines:
        log.info("%s", line)
    log.info("the report is %s", folder / "report.html")
    return proposal.diff(changes)
