"""Runs the matched filter on a run folder with a progress bar, and says what came of it."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from orbline import db
from orbline.db.matches import count_events
from orbline.errors import OrblineError
from orbline.locks import try_lock
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.times import NS, iso

from ..waveforms import open_waveforms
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
                matcher.settle(pieces, not rethreshold, tick)
        except KeyboardInterrupt:
            log.info("interrupted; the same command goes on from here")
            raise
    for reason, count in matcher.dropped.most_common():
        log.info("left out: %s (%s)", reason, f"{count:,}")
    new, known = count_events(database, max(pieces[0][0] - 60 * NS, bounds[0]), pieces[-1][1])
    span = " to ".join(iso(time_ns)[:16].replace("T", " ") for time_ns in (pieces[0][0], pieces[-1][1]))
    work = "judged anew" if rethreshold else f"scanned with {len(names):,} template{'s' * (len(names) != 1)}"
    log.info(
        "%s %s in %.1f s; events: %d new, and %d that were known", span, work, time.monotonic() - began, new, known
    )
