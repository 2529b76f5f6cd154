"""One tuning from start to end: loads the data, shares out time and cores, searches and judges."""

import logging
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from orbline.channels import station_of
from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Detection
from orbline.pickfile import read_picks
from orbline.recordings import Recordings
from orbline.times import iso
from orbline.workers import Workers, usable_cores

from ..assoc.settings import GridShape
from ..checking import some
from .bench import Bench, Scope
from .budget import Budget
from .chance import PROBE
from .material import Material
from .plan import Plan
from .repairs import Repair
from .request import Request
from .scoring import Scorer
from .search import Search
from .stretches import hold_out
from .verdict import Judge, Verdict

log = logging.getLogger(__name__)
_SAMPLES_PER_CORE_MINUTE, _LEAST_SAMPLES = 2_000_000, 5_000_000
"""How much of the data the search takes. Of more, it could try too little."""
_LEAST_REFERENCE = 6
"""With fewer events, minutes are held out instead."""
_CLOSING_RUNS = 14
"""What the verdict costs, in runs over all the data."""


class Tuning(NamedTuple):
    request: Request
    verdict: Verdict
    scorer: Scorer
    material: Material
    whole: bool
    """Whether the material is all of the recordings."""
    repairs: list[Repair]
    analysed: list[Detection]
    trials: int


def tune(network: Network, shapes: Mapping[str, GridShape], present: Plan, request: Request, budget: Budget) -> Tuning:
    compare([], [], *request.match_within)
    reference = read_catalogue(request.reference) if request.reference else []
    analysed = [each.pick for each in read_picks(request.picks, network.stations)] if request.picks else []
    budget.say("reading the recordings")
    recordings = Recordings(request.waveforms)
    material = Material.load(recordings, request.bounds_ns, [event.time_ns for event in reference], request.seed)
    for problem in recordings.problems:
        log.warning("%s", problem)
    _check(network, present, material, reference if request.reference else None)

    jobs = request.jobs or usable_cores()
    times = [event.time_ns for event in reference if event.time_ns in material.recorded]
    if 0 < len(times) < _LEAST_REFERENCE:
        log.warning(
            "the recordings hold only %d of the reference events, so the other events count for most", len(times)
        )
    if analysed and not any(each.time_ns in material.by_station.get(station_of(each.channel), ()) for each in analysed):
        log.warning("no pick of %s lies within the recordings of its station, so none is used", request.picks)
    held_out = hold_out(material.recorded, times if len(times) >= _LEAST_REFERENCE else ())
    samples = max(_SAMPLES_PER_CORE_MINUTE * request.minutes * min(jobs, 8), _LEAST_SAMPLES)
    searched = material.part(samples, [time_ns for time_ns in times if time_ns not in held_out], request.seed)
    scorer = Scorer(reference, held_out, request.match_within, material.recorded)
    asked = present.with_assoc(false_events_per_day=request.false_per_day) if request.false_per_day else present

    with _workers(network, shapes, {"search": searched, "all": material}, present, jobs) as workers:
        seen = Scorer(reference, held_out, request.match_within, searched.recorded)
        search = Search(workers, budget, network, searched, seen, analysed, request.seed)
        began_s = budget.spent_s
        start = search.start(asked, shapes)
        run_s = (budget.spent_s - began_s) * material.samples / searched.samples
        budget.reserved_s = run_s * max(_CLOSING_RUNS / jobs, 3)
        judge = Judge(workers, budget, material, scorer, request.seed)
        verdict = judge.verdict(present, search.best(start), search.repairs)
    whole = material.samples >= recordings.samples - recordings.dropped.total()
    return Tuning(request, verdict, scorer, material, whole, search.repairs, analysed, search.trials)


def _check(network: Network, plan: Plan, material: Material, reference: list[CatalogueEvent] | None) -> None:
    if not material.samples:
        raise OrblineError("the recordings hold no samples between --start and --end")
    detectors = [plan.detector(name) for name in plan.detectors]
    heard = {station_of(c) for c in material.rates_hz if any(detector.bands_of(c) for detector in detectors)}
    known = {station for station in heard if len(network.stations.candidates(station)) == 1}
    if len(known) < 3:
        raise OrblineError(
            f"tuning needs three stations that are recorded, in the station file and listened to by a detector; "
            f"{len(known)} are, of {some(set(material.by_station))}"
        )
    if heard - known:
        log.warning("no metadata for %s: not used in events", some(heard - known))
    if reference is not None and not any(event.time_ns in material.recorded for event in reference):
        listed = f"from {iso(reference[0].time_ns)} to {iso(reference[-1].time_ns)}" if reference else "none"
        raise OrblineError(
            f"no reference event ({listed}) lies within the recordings, which run from "
            f"{iso(material.recorded.spans[0][0])} to {iso(material.end_ns)}; are the times UTC?"
        )


@contextmanager
def _workers(
    network: Network, shapes: Mapping[str, GridShape], materials: dict[Scope, Material], plan: Plan, jobs: int
) -> Iterator[Workers]:
    # A trial's corrections make new grids, which would push those of the running system out of its cache.
    with tempfile.TemporaryDirectory(prefix="orbline-") as folder:
        for grid in network.cache.glob("grid-*.npz") if network.cache else ():
            shutil.copy(grid, folder)
        network = replace(network, cache=Path(folder))
        # Kernels and grids are loaded once for all workers, and before anything is timed.
        sample = Bench(network, shapes, {"all": materials["search"].part(1, (), 0)})
        sample.catalogue(plan.judged_by_odds(shapes, network.model), "all", probe=PROBE)
        with Workers(Bench(network, shapes, materials), jobs) as workers:
            yield workers
