"""Runs a run folder's tasks on recordings, and tells the user how it goes."""

import logging
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from orbline import db
from orbline.channels import station_of
from orbline.db.imported import imported_events, only_imported
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.network import Network
from orbline.recordings import Recordings, ReplayJob
from orbline.rundir import RunDir
from orbline.supervisor import require_down, run_until_drained
from orbline.times import NS, iso

from .archive.store import REPEATED
from .checking import detector_files, some, warn_of_coverage
from .detect.settings import DetectSettings

log = logging.getLogger(__name__)
_ROUTINE_DROPS = ("picks with the wrong direction of motion",)


def replay(run: RunDir, paths: Sequence[Path], speed: float | None, packet_seconds: float, fresh: bool) -> None:
    began = time.monotonic()
    require_down(run)
    network, recordings = Network.load(run), Recordings(paths)
    for problem in recordings.problems:
        log.warning("%s", problem)
    check_channels(run, network, recordings.channels)
    database = db.open_database(run)
    if fresh:
        if imported := imported_events(database):
            log.warning("--fresh also deletes %s from imports; `orbline import` brings them back", _events(imported))
        _clear(run)
        db.clear_results(database)
    db.store_stations(database, network.stations)

    kind, unfinished = f"{recordings.fingerprint}/{packet_seconds:g}/", ReplayJob.load(run)
    job_id = unfinished.id if unfinished and unfinished.id.startswith(kind) else kind + uuid.uuid4().hex
    if unfinished and unfinished.id == job_id:
        log.info("going on with the replay that was interrupted")
    elif earlier := len(db.read_events(database, recordings.start_ns, recordings.end_ns, own=True, false=True)):
        log.warning(
            "the catalogue keeps the %s that it has in this span already; --fresh starts it anew", _events(earlier)
        )
    ReplayJob(job_id, [str(path) for path in paths], speed, packet_seconds).save(run)
    try:
        dropped = _run_with_progress(run, recordings)
    except KeyboardInterrupt:
        log.info("interrupted; the same command%s goes on from here", " without --fresh" * fresh)
        raise
    ReplayJob.clear(run)

    for task, counts in dropped.items():
        for reason, count in Counter(counts).most_common():
            if reason not in _ROUTINE_DROPS and not (fresh and reason == REPEATED):
                log.info("%s dropped: %s (%s)", task, reason, f"{count:,}")
    listed = db.read_events(database, recordings.start_ns - 1500 * NS, recordings.end_ns, own=True)
    unfound = only_imported(database)
    events = [event for event in listed if event.evid not in unfound]
    distant = sum("distant" in event.origin.flags for event in events)
    log.info(
        "%s from %s to %s replayed in %.1f s: %s%s",
        counted(len(recordings.channels), "channel"),
        *(iso(time_ns)[:19].replace("T", " ") for time_ns in (recordings.start_ns, recordings.end_ns)),
        time.monotonic() - began,
        _events(len(events) - distant),
        f", and {distant} distant (see `events --distant`)" if distant else "",
    )


def check_channels(run: RunDir, network: Network, channels: set[str]) -> None:
    """Name the stations that can take no part, and refuse if that is all of them."""
    recorded = {station_of(channel) for channel in channels}
    unknown = {station for station in recorded if len(network.stations.candidates(station)) != 1}
    if unknown == recorded:
        listed = some(set(network.stations.names))
        raise OrblineError(f"none of the recorded stations ({some(recorded)}) is in the station file ({listed})")
    if unknown:
        log.warning("no metadata for %s: not used in events; add them to the station file", some(unknown))
    if unlisted := {c for c in channels if station_of(c) not in unknown and not network.stations.lists(c)}:
        log.warning("the station file lacks the channels %s: they give picks, but no ML", some(unlisted))
    if len(recorded - unknown) < 3:
        log.warning("fewer than three known stations have data, so there will be picks but no events")
    detectors = [DetectSettings.load(name, run) for name in detector_files(run)]
    known = channels | {epoch.channel for epoch in network.stations.epochs}
    warn_of_coverage(detectors, known, {c for c in channels if station_of(c) not in unknown})


def _events(count: int) -> str:
    return counted(count, "event")


def _clear(run: RunDir) -> None:
    """Forget every packet and all that the services remember."""
    ReplayJob.clear(run)
    for state in run.state.glob("*.state"):
        state.unlink()
    shutil.rmtree(run.orb)
    run.orb.mkdir()


def _run_with_progress(run: RunDir, recordings: Recordings) -> dict[str, dict[str, int]]:
    console, said = Console(stderr=True), set()
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        bar = display.add_task("starting", total=recordings.end_ns - recordings.start_ns)

        def on_tick(time_ns: int | None) -> None:
            if time_ns is not None and recordings.start_ns <= time_ns <= recordings.end_ns:
                display.update(bar, completed=time_ns - recordings.start_ns, description=iso(time_ns)[:19])

        def on_log(task: str, message: str) -> None:
            if message not in said:
                said.add(message)
                console.out(f"orbline: {task}: {message}", highlight=False)

        return run_until_drained(run, "ingest", on_tick, on_log)
