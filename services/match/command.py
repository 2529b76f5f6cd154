"""Runs the matched filter on a run folder with a progress bar, and says what came of it."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from orbline import db
from orbline.db.matches import count_events
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.locks import try_lock
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span

from ..waveforms import open_waveforms
from .jobs import BEFORE_DATA_NS
from .offline import Matcher
from .runners import open_runner
from .settings import MatchSettings

log = logging.getLogger(__name__)


def match_recordings(
    run: RunDir,
    settings: MatchSettings,
    paths: Sequence[Path],
    names: Sequence[str],
    bounds: Span,
    rethreshold: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    began = time.monotonic()
    if not (lock := try_lock(run.state / "match.lock")):
        raise OrblineError(f"another `orbline match` is at work in {run.root}; wait for it, or stop it")
    with lock, open_runner(jobs, scheduler) as runner:
        database = db.open_database(run)
        matcher = Matcher(run, database, settings, open_waveforms(run, paths), runner, bounds)
        pieces = matcher.matched_pieces() if rethreshold else matcher.pieces()
        try:
            if not rethreshold:
                names = matcher.choose(names)
                with progress_bar("scanning") as tick:
                    if done := matcher.scan(pieces, names, tick):
                        log.info("%.0f%% of the scanning was done before", 100 * done)
            with progress_bar("making events") as tick:
                matcher.settle(pieces, matcher.names if rethreshold else names, not rethreshold, tick)
        except KeyboardInterrupt:
            log.info("interrupted; the same command goes on from here")
            raise
    for reason, count in matcher.dropped.most_common():
        log.info("left out: %s (%s)", reason, f"{count:,}")
    if rethreshold and not matcher.too_weak:
        log.warning("no stored peak is below this threshold, so weaker ones may be missing; scan anew to find them")
    work = "judged anew" if rethreshold else f"scanned with {counted(len(names), 'template')}"
    changes = matcher.added, matcher.retracted
    log.info("%s in %.1f s: %d detections added and %d retracted", work, time.monotonic() - began, *changes)
    alone, known = count_events(database, max(pieces[0][0] - BEFORE_DATA_NS, bounds[0]), pieces[-1][1])
    others = f", and it finds {known} of the others too" * bool(known)
    log.info("of the events of that time, %d come from matching alone%s", alone, others)
