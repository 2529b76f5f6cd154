"""Gets each band's correlations: from the cache where it has them, and else from the waveforms, on several cores."""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.progress import progress_bar
from orbline.rundir import RunDir
from orbline.spans import Span, Spans
from orbline.times import NS, to_ns
from orbline.workers import Workers

from ..waveforms import Excerpt, open_waveforms
from . import arrivals, cutting
from .cache import BandCache, trim
from .correlations import Correlations, correlate
from .cutting import Cut, Cutter
from .model import Lane, Pairs
from .neighbours import near_pairs
from .settings import Band, ClusterSettings

log = logging.getLogger(__name__)
T = TypeVar("T")
_BATCH_EVENTS = 16
_SLOWEST_KM_S, _SPARE_S = 2.5, 60.0
_REMEDIES = {
    arrivals.NO_DATA: "name recordings that hold the events",
    arrivals.UNLISTED: "check the stations' codes in the station file",
    arrivals.UNWANTED: "widen `channels`",
    arrivals.OUT_OF_REACH: "widen min_distance_km and max_distance_km",
    cutting.NO_ARRIVAL: "give --picks, or set `arrivals either`",
    cutting.GAPS: "shorten the windows or max_lag, or name longer recordings",
    cutting.CLIPPED: "set `skip_clipped no`",
    cutting.GLITCH: "set `skip_glitches no`",
    cutting.NO_NOISE: "name recordings that start earlier, or set `min_snr 0`",
    cutting.WEAK: "lower min_snr, or try another band",
}


class Correlator:
    def __init__(
        self,
        run: RunDir,
        network: Network,
        settings: ClusterSettings,
        events: Sequence[KnownEvent],
        paths: Sequence[Path],
        jobs: int,
    ) -> None:
        """Without `paths` it takes what was cut from any recordings before, and otherwise the archive."""
        self._run, self._network, self._settings, self._events = run, network, settings, events
        self._paths, self._jobs, self._root = paths, jobs, run.cache / "cluster"
        least_ns = max(band.processing.time_ns(band.shift) for band in settings.bands)
        self._pairs = near_pairs(events, settings.max_separation_km, least_ns, settings.max_pairs)
        chosen = hashlib.sha256(self._pairs.first.data)
        chosen.update(self._pairs.second.data)
        self._key = f"{chosen.hexdigest()[:16]}{settings.sign:+d}"
        self._unplanned: Counter[str] = Counter()

    def bands(self) -> list[Correlations]:
        """One for each band of the settings."""
        origins = [(*event[1:5], sorted(event.picks.items())) for event in self._events]
        network = self._network
        sites = [
            (e.channel, e.latitude, e.longitude, e.depth_km, e.start_ns, e.end_ns, e.dip_deg)
            for e in network.stations.epochs
        ]
        common = origins, sites, network.model, network.corrections, self._settings.cutting
        caches = [BandCache(self._root, (common, band)) for band in self._settings.bands]
        for band, cache in zip(self._settings.bands, caches, strict=True):
            self._fill(band, cache)
        if not any(cache.lanes for cache in caches):
            raise _nothing_cut(Counter(caches[0].index.left_out if caches[0].index else {}))
        for band, cache in zip(self._settings.bands, caches, strict=True):
            self._correlate(band, cache)
        trim(self._root, self._settings.cache_size, [cache.folder for cache in caches], self._key)
        return [
            Correlations(self._pairs, cache.lanes, cache.cuts, partial(cache.peaks, key=self._key), self._settings.sign)
            for cache in caches
        ]

    @cached_property
    def _waveforms(self) -> Excerpt:
        return open_waveforms(self._run, self._paths)

    @cached_property
    def _fingerprint(self) -> str:
        """Of the files near the events, so that an archive may go on growing."""
        near = Spans((self._span(event.time_ns, 3600 * NS) for event in self._events), 86400 * NS)
        return hashlib.sha256(
            "".join(self._waveforms.within(*each).fingerprint for each in near.spans).encode()
        ).hexdigest()

    @cached_property
    def _plans(self) -> list[list[arrivals.Visit]]:
        def channels_at(time_ns: int) -> set[str]:
            return self._waveforms.within(*self._span(time_ns)).channels

        return arrivals.plan_visits(self._events, channels_at, self._network, self._settings.cutting, self._unplanned)

    def _span(self, origin_ns: int, spare_ns: int = 0) -> Span:
        """Within which the event's phases arrive."""
        travel_s = min(self._settings.cutting.max_distance_km, 20_000) / _SLOWEST_KM_S + _SPARE_S
        return origin_ns - spare_ns, origin_ns + to_ns(travel_s) + spare_ns

    def _fill(self, band: Band, cache: BandCache) -> None:
        index = cache.index
        trusted = index and index.lanes and not self._paths and not index.from_archive
        if not (index and (trusted or index.fingerprint == self._fingerprint)):
            self._cut(band, cache)
        elif trusted:
            log.info("%s: using the windows that were cut from the recordings named before", band.label)
        left_out = Counter(cache.index.left_out if cache.index else {})
        stations = len({lane.station for lane in cache.lanes})
        heard = [cache.cuts(lane).events for lane in cache.lanes]
        counts = sum(map(len, heard)), len(set().union(*(each.tolist() for each in heard))), len(self._events), stations
        if cache.lanes or len(self._settings.bands) > 1:
            log.info(
                "%s: %d windows of %d of the %d events, at %d station%s", band.label, *counts, "s" * (stations != 1)
            )
            if +left_out:
                log.info("left out: %s", _counted(left_out))

    def _cut(self, band: Band, cache: BandCache) -> None:
        waveforms, count = self._waveforms, len(self._events)
        cutter = Cutter(self._events, self._plans, self._network.stations, self._settings.cutting, band)
        batches = [(range(at, min(at + _BATCH_EVENTS, count)),) for at in range(0, count, _BATCH_EVENTS)]
        rows: list[Cut] = []
        left_out = self._unplanned.copy()
        for found, reasons in self._each(f"cutting {band.label}", _cut_batch, (cutter, waveforms), batches):
            rows += found
            left_out += reasons
        cache.store(cutter.gathered(rows), self._fingerprint, not self._paths, left_out)

    def _correlate(self, band: Band, cache: BandCache) -> None:
        lacking = [(lane,) for lane in cache.lanes if not cache.has_peaks(lane, self._key)]
        held = cache, self._pairs, self._settings.sign, self._key
        done = sum(1 for _ in self._each(f"correlating {band.label}", _correlate_lane, held, lacking))
        if cache.lanes:
            source = "correlated" if done == len(cache.lanes) else "partly from the cache" if done else "from the cache"
            log.info("%s: %s pairs of events, %s", band.label, f"{len(self._pairs.first):,}", source)

    def _each(self, title: str, work: Callable[..., T], held: Any, calls: Sequence[tuple]) -> Iterator[T]:
        jobs = min(self._jobs, len(calls))
        with Workers(held, jobs) if jobs > 1 else nullcontext() as workers, progress_bar(title, len(calls)) as tick:
            for result in workers.each(work, calls) if workers else (work(held, *call) for call in calls):
                tick(1)
                yield result


def _cut_batch(held: tuple[Cutter, Excerpt], events: range) -> tuple[list[Cut], Counter[str]]:
    cutter, waveforms = held
    before = waveforms.dropped.copy()
    rows, left_out = cutter.cut(events, waveforms.fetch)
    return rows, left_out + (waveforms.dropped - before)


def _correlate_lane(held: tuple[BandCache, Pairs, int, str], lane: Lane) -> None:
    cache, pairs, sign, key = held
    cache.store_peaks(lane, key, correlate(cache.cuts(lane), pairs, sign))


def _counted(reasons: Counter[str]) -> str:
    return "; ".join(f"{reason} ({count:,})" for reason, count in (+reasons).most_common())


def _nothing_cut(reasons: Counter[str]) -> OrblineError:
    remedy = next((_REMEDIES[each] for each, _ in (+reasons).most_common() if each in _REMEDIES), "take more events")
    return OrblineError(
        "; ".join(filter(None, ("no two events have a window on one channel", _counted(reasons), remedy)))
    )
