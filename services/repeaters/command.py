"""Runs the off-line scan on a run folder with a progress bar, and says what came of it."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import sqlalchemy as sa

from orbline import db
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.figures import counted
from orbline.locks import try_lock
from orbline.network import Network
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span

from ..waveforms import open_waveforms
from .model import ECHO, EXCLUDED, EXPIRED, JUNK, ORPHAN, REPEATER
from .offline import Scanner
from .reading import read_families, read_triggers
from .seeds import SEEDED, seed_events
from .settings import RepeaterSettings

log = logging.getLogger(__name__)


def find_repeaters(
    run: RunDir,
    settings: RepeaterSettings,
    network: Network,
    paths: Sequence[Path],
    bounds: Span,
    seeds: Sequence[KnownEvent] = (),
    scan: bool = True,
) -> None:
    began = time.monotonic()
    if not (lock := try_lock(run.state / "repeaters.lock")):
        raise OrblineError(f"another `orbline repeaters` is at work in {run.root}; wait for it, or stop it")
    with lock:
        database, data = db.open_database(run), open_waveforms(run, paths)
        scanner = Scanner(settings, network.stations, database, data)
        try:
            if seeds:
                with progress_bar("seeding") as tick:
                    fates = seed_events(scanner.engine, network, seeds, tick)
                counts = ", ".join(f"{count:,} {fate}" for fate, count in fates.most_common())
                if not fates[SEEDED]:
                    raise OrblineError(f"no event can be seeded ({counts}); name recordings that hold them")
                log.info("the catalogue's events: %s", counts)
            if scan:
                with progress_bar("scanning") as tick:
                    if scanner.scan(bounds, tick):
                        log.info("went on from where this scan was interrupted")
                log.info("%s in %.1f s", counted(scanner.engine.made.total(), "new trigger"), time.monotonic() - began)
        except KeyboardInterrupt:
            log.info("interrupted; the same command goes on from here")
            raise
    for reason, count in (scanner.engine.dropped + data.dropped).most_common():
        log.info("left out: %s (%s)", reason, f"{count:,}")
    log.info("stored in all: %s", _holdings(database))


def _holdings(database: sa.Engine) -> str:
    families = [family for family in read_families(database) if not family.removed]
    states, members = Counter(t.state for t in read_triggers(database)), sum(family.members for family in families)
    parts = [
        f"{counted(members, 'repeater')} in {len(families):,} famil{'y' if len(families) == 1 else 'ies'}",
        counted(states[ORPHAN], "orphan"),
    ]
    others = {"on later phases": states[ECHO], "expired": states[EXPIRED], "rejected": states[JUNK]}
    others["of removed families"] = states[EXCLUDED] + states[REPEATER] - members
    return ", ".join([*parts, *(f"{count:,} {what}" for what, count in others.items() if count)])
