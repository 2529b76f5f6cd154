"""`orbline cluster` from its events to its stored result."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbline import db, pf, settings
from orbline.db.clusters import Member, store_clustering
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent, read_known_events, stored_events
from orbline.figures import counted
from orbline.inventory import load_stations
from orbline.locks import try_lock
from orbline.network import Network
from orbline.pf.values import MAX_SIZE
from orbline.pf.yamlform import parse_yaml
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.stations import Stations
from orbline.textfile import read_text
from orbline.times import EARLIEST_NS, LATEST_NS
from orbline.workers import usable_cores

from .arrivals import with_listed_names
from .clusty import Config, is_clusty, read_clusty
from .correlations import Correlations
from .correlator import Correlator
from .grouping import Grouped, group, merge_bands
from .hypodd import write_hypodd
from .model import NOISE
from .output import BandResult, members_of, write_results
from .products import clear_products, write_products
from .settings import ClusterSettings
from .similarity import network_similarity

log = logging.getLogger(__name__)


class Request(NamedTuple):
    """What the command line gives. It beats the configuration."""

    waveforms: Sequence[Path] = ()
    catalogs: Sequence[Path] = ()
    picks: Path | None = None
    span: Span = EARLIEST_NS, LATEST_NS
    name: str = "default"
    output: Path | None = None
    hypodd: bool = False
    plots: bool = True
    stacks: bool = True
    jobs: int | None = None


def load_config(run: RunDir, path: Path | None) -> Config:
    """The run folder's settings, under those of a .pf file, of the same as YAML, or of Clusty's configuration."""
    base = settings.load(ClusterSettings, "cluster", run)
    if path is None:
        return Config(base)
    text = read_text(path, MAX_SIZE)
    if is_clusty(text):
        return read_clusty(text, path, base)
    parse = parse_yaml if path.suffix.lower() in (".yaml", ".yml") else pf.parse
    return Config(settings.read(ClusterSettings, parse(text, str(path)), base=base))


def cluster_events(run: RunDir, config: Config, request: Request) -> list[Member]:
    """Writes the files and stores the result, which it also returns."""
    if not (lock := try_lock(run.state / "cluster.lock")):
        raise OrblineError(f"another `orbline cluster` is at work in {run.root}; wait for it, or stop it")
    with lock:
        rules, network, database = config.settings, Network.load(run, responses=False), db.open_database(run)
        if config.stations:
            path = config.stations.existing("remove the key to use the run folder's stations")
            network = replace(network, stations=load_stations(path, run.cache, responses=False))
        events, folder = (
            _events(run, network.stations, config, request),
            request.output or run.root / "clusters" / request.name,
        )
        if folder.exists() and not folder.is_dir():
            raise OrblineError(f"{folder} is a file; --output takes a folder")
        folder.mkdir(parents=True, exist_ok=True)
        correlated = _correlated(run, network, events, config, request)
        places = _places(network.stations, events, [each for _, each in correlated])

        bands = []
        for label, correlations in correlated:
            similarity = network_similarity(correlations, events, places, rules.similarity)
            grouped = group(events, rules.grouping, correlations.pairs, similarity)
            bands.append(BandResult(label, grouped, correlations.pairs, similarity))
            _tell(bands[-1], rules)
        merged = merge_bands([band.grouped for band in bands]) if bands else group(events, rules.grouping)

        moments = np.full(len(events), np.nan)
        if correlated and request.stacks:
            moments = write_products(folder, correlated[0][1], events, merged.labels, rules.stacking, request.plots)
        else:
            clear_products(folder)
        if request.hypodd:
            written = write_hypodd(folder / "hypodd", correlated[0][1], events, places, merged.labels, rules.hypodd)
            log.info("hypoDD: %d pairs with %d times in dt.cc, and %d with %d in dt.ct", *written)
        members = members_of(events, merged, moments)
        write_results(folder, events, places, members, merged, bands, request.plots)
        store_clustering(database, request.name, members)
    log.info("%s; the files are in %s", _found(merged), folder)
    return members


def _events(run: RunDir, stations: Stations, config: Config, request: Request) -> list[KnownEvent]:
    catalogs = request.catalogs or ([config.catalog.existing("give --catalog")] if config.catalog else [])
    picks = request.picks or (config.picks.existing("give --picks") if config.picks else None)
    if picks and not catalogs:
        raise OrblineError("--picks adds picks to the events of --catalog; give that too")
    if catalogs:
        known = read_known_events(catalogs, stations, picks, surface_waves=True)
    else:
        known = stored_events(run, request.span, ("distant",))
    events = [with_listed_names(each, stations) for each in known if request.span[0] <= each.time_ns < request.span[1]]
    if not events and request.span == (EARLIEST_NS, LATEST_NS):
        raise OrblineError("the catalogue has no events; make some with `orbline replay`, or give --catalog")
    if len(events) < 2:
        remedy = "give a larger catalogue" if request.span == (EARLIEST_NS, LATEST_NS) else "widen --start or --end"
        raise OrblineError(f"clustering needs two events or more, and there is {'one' if events else 'none'}; {remedy}")
    return sorted(events, key=lambda event: event.time_ns)


def _correlated(
    run: RunDir, network: Network, events: Sequence[KnownEvent], config: Config, request: Request
) -> list[tuple[str, Correlations]]:
    """The bands that have windows, each after its label. None if nothing asks for waveforms."""
    rules = config.settings
    if not (rules.grouping.needs_waveforms or request.waveforms or request.hypodd):
        return []
    paths = request.waveforms or ([config.waveforms.existing("name the waveforms")] if config.waveforms else [])
    jobs = request.jobs or min(config.jobs or usable_cores(), usable_cores())
    found = Correlator(run, network, rules, events, paths, jobs).bands()
    return [(band.label, each) for band, each in zip(rules.bands, found, strict=True) if each.lanes]


def _places(
    stations: Stations, events: Sequence[KnownEvent], bands: Sequence[Correlations]
) -> dict[str, tuple[float, float, float]]:
    """Of the sensors that have windows or picks, where they stood at the last event of their time."""
    names = {lane.station for band in bands for lane in band.lanes} | {key[0] for each in events for key in each.picks}
    places = {}
    for name in sorted(names):
        if site := next(filter(None, (stations.place(f"{name}..", each.time_ns) for each in reversed(events))), None):
            places[name] = site.latitude, site.longitude, -site.depth_km
    return places


def _found(grouped: Grouped) -> str:
    labels = grouped.labels[grouped.labels != NOISE]
    count = len(np.unique(labels))
    return f"{counted(count, 'cluster')} with {len(labels):,} of the {len(grouped.labels):,} events"


def _tell(band: BandResult, rules: ClusterSettings) -> None:
    grouped, similar = band.grouped, int(np.isfinite(band.similarity).sum())
    if not similar:
        remedy = "try another band, or lower min_cc, min_stations or min_azimuth_deg"
        remedy = remedy if len(band.similarity) else "raise max_separation_km"
        log.warning("%s: no pair meets the thresholds; %s", band.label, remedy)
    elif grouped.sweep:
        suggested = grouped.sweep.suggested_eps
        note = "as suggested" if grouped.eps == suggested else f"{suggested:g} is suggested"
        choice = f"{rules.grouping.method} at eps {grouped.eps:g} ({note}) and min_pts {grouped.min_pts}"
        found = f": {_found(grouped)}" if len(rules.bands) > 1 else ""
        log.info("%s: %s pairs meet the thresholds; %s%s", band.label, f"{similar:,}", choice, found)
