"""Runs a brightness scan on a run folder with a progress bar, and lists, draws and cuts what it finds."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from orbline import db, listing, pictures
from orbline.compare import CatalogueEvent, compare
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.templates import Template, own_store
from orbline.times import NS, iso

from ..waveforms import Excerpt, open_waveforms
from . import settings as match_settings
from .bright import Find
from .bright_plot import Outline, draw
from .bright_settings import BrightnessSettings
from .bright_survey import Survey
from .cut import cut_template, name_of
from .duplicates import out_of_step
from .settings import Cutting

log = logging.getLogger(__name__)
COLUMNS = (*listing.EVENT_COLUMNS[:7], "brightness", "coherence", "known", "known_id", "stations")
_TABLE_COLUMNS = (*COLUMNS[:4], "brightness", "coherence", "known_id")
_SAME_S, _SAME_KM = 4.0, 30.0
"""A catalogue's event this close is the same one. A slow onset puts a find's time late."""


def find_bright_events(
    run: RunDir,
    settings: BrightnessSettings,
    paths: Sequence[Path],
    bounds: Span,
    format: str,
    templates: bool,
    plot: Path | None,
    jobs: int,
) -> None:
    began = time.monotonic()
    matching = match_settings.load(run) if templates else None
    database, network, data = db.open_database(run), Network.load(run, responses=False), open_waveforms(run, paths)
    survey = Survey(run, network, settings, data, bounds)
    chunks, finds, dropped = survey.chunks(jobs), list[Find](), Counter(data.dropped)
    outline = Outline((chunks[0][0], chunks[-1][1]), settings.step_s)
    with progress_bar("scanning", survey.spans.total_ns) as tick:
        for chunk, scanned in zip(chunks, survey.each(chunks, jobs), strict=True):
            finds += scanned.finds
            dropped += scanned.dropped
            outline.add(chunk, scanned.curve)
            tick(chunk[1] - chunk[0])
    if not outline.recorded_s:
        raise OrblineError("no channel has usable data in that time; see --start, --end, and lowcut in brightness.pf")
    stored = db.read_events(database, chunks[0][0] - 60 * NS, chunks[-1][1] + 60 * NS, false=True)
    known = _known(finds, stored)
    if matching:
        cutting, new = replace(matching.template, min_snr=settings.min_snr), [f for f in finds if f not in known]
        _make_templates(run, new, network, data, cutting, matching.trig_int)
    rows = [_row(find, known.get(find)) for find in finds]
    listing.write_rows(rows, _TABLE_COLUMNS if format == "table" else COLUMNS, format, sys.stdout)
    for reason, count in dropped.most_common():
        log.info("left out: %s (%s)", reason, f"{count:,}")
    log.info(
        "%.3g h scanned at %s of %s nodes in %.1f s; finds: %d new, and %d that the catalogue has",
        *(outline.recorded_s / 3600, f"{len(survey.nodes.places):,}", f"{survey.grid_nodes:,}"),
        *(time.monotonic() - began, len(finds) - len(known), len(known)),
    )
    if plot:
        pictures.save(draw(outline, finds, known.keys(), survey.positions, settings.threshold), plot)


def _known(finds: Sequence[Find], stored: Sequence[db.StoredEvent]) -> dict[Find, int]:
    """The catalogue's id of each find that it has."""
    ours = {CatalogueEvent(*find[:4]): find for find in finds}
    theirs = {CatalogueEvent(e.origin.time_ns, e.origin.latitude, e.origin.longitude): e.evid for e in stored}
    pairs = compare(list(ours), list(theirs), _SAME_S, _SAME_KM).matches
    return {ours[pair.found]: theirs[pair.reference] for pair in pairs}


def _row(find: Find, evid: int | None) -> dict[str, Any]:
    return {
        "time": iso(find.time_ns),
        "latitude": round(find.latitude, 4),
        "longitude": round(find.longitude, 4),
        "depth_km": round(find.depth_km, 2),
        "magtype": "",
        "event_id": name_of(find.time_ns),
        "brightness": round(find.brightness, 1),
        "coherence": round(find.coherence, 2),
        "known": evid is not None,
        "known_id": evid,
        "stations": find.stations,
    }


def _make_templates(
    run: RunDir, finds: Sequence[Find], network: Network, data: Excerpt, cutting: Cutting, apart_s: float
) -> None:
    store, channels, made, failures = own_store(run), sorted(data.channels), list[Template](), Counter[str]()
    with progress_bar("cutting templates", len(finds)) as tick:
        for find in finds:
            event = KnownEvent(name_of(find.time_ns), *find[:4], None, "", {})
            if event.event_id in store:
                failures["there is one of that name already"] += 1
            elif isinstance(result := cut_template(event, network, channels, data.fetch, cutting), str):
                failures[result] += 1
            else:
                made.append(msgspec.structs.replace(result, source=f"a find of brightness {find.brightness:.1f}"))
            tick(1)
    misplaced = {each.name for each in out_of_step(made, list(store), apart_s)}
    for template in made:
        if template.name in misplaced:
            failures["the find is misplaced, and would list the events of other templates twice"] += 1
        else:
            store.save(template)
    for reason, count in failures.most_common():
        log.info("no template: %s (%s)", reason, f"{count:,}")
    log.info("templates made in %s: %d", store.folder, len(made) - len(misplaced))
