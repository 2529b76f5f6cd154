"""The associator and the locator on picks from a file."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from orbline import geo, locator
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.locator import Limits
from orbline.network import Network
from orbline.packets import Detection, Origin, Packet, Progress, Retraction
from orbline.pickfile import FilePick
from orbline.stations import Stations
from orbline.times import NS
from orbline.traveltime import PHASES, build_table

from .engine import Associator
from .fit import fit_grid
from .origins import describe, observations_for
from .pool import PICK
from .settings import AssocSettings, GridRules

log = logging.getLogger(__name__)
_CHUNK = 2000
_START_DEPTHS_KM = (3.0, 12.0, 40.0, 120.0)
_DEEPEST_KM = 700.0
_LONGEST_EVENT_NS = 1800 * NS
_OUTLIER_SIGMAS = 5.0


def picked_stations(network: Network, picks: Iterable[Detection]) -> Network:
    """Without the stations that never picked, which would only widen the grid."""
    used = Counter(station_of(pick.channel) for pick in picks)
    epochs = [epoch for epoch in network.stations.epochs if epoch.station in used]
    if not epochs:
        raise OrblineError(
            f"none of the picks' stations is in the station file: compare {min(used)} with {network.stations.names[0]}"
        )
    return replace(network, stations=Stations(epochs))


def associate(
    picks: Sequence[Detection],
    network: Network,
    false_events_per_day: float = 1.0,
    on_progress: Callable[[int], None] | None = None,
) -> list[Origin]:
    """The events in picks that are in time order, with the settings that `orbline init` would fit."""
    network = picked_stations(network, picks)
    shape, cluster_twin = fit_grid(network.stations, network.model)
    # Nobody waits for early origins here, so none is made, and picks are taken a few seconds at a time.
    grids = {"local": GridRules(cluster_twin=cluster_twin)}
    settings = AssocSettings(false_events_per_day, early_margin=np.inf, process_tcycle=6.0, grid_params=grids)
    engine, events = Associator(settings, {"local": shape}, network), dict[str, Origin]()
    for start in range(0, len(picks), _CHUNK):
        chunk, end = picks[start : start + _CHUNK], start + _CHUNK >= len(picks)
        progress = Progress("", "picks", chunk[-1].known_ns + end * NS, replay=True, end=end)
        keep_latest(events, engine.process([*chunk, progress]))
        if on_progress:
            on_progress(len(chunk))
    return sorted(events.values(), key=lambda origin: origin.time_ns)


def keep_latest(events: dict[str, Origin], packets: Iterable[Packet]) -> None:
    for packet in packets:
        if isinstance(packet, Origin):
            events[packet.event] = packet
        elif isinstance(packet, Retraction):
            del events[packet.event]


class Locator:
    """Locates events whose picks are known, with no first guess."""

    def __init__(self, network: Network, limits: tuple[float | None, float | None] = (None, None)) -> None:
        self._network, self._rules, epochs = network, GridRules(), network.stations.epochs
        vectors = np.array([geo.to_vector(epoch.latitude, epoch.longitude) for epoch in epochs])
        reach_km = 2 * max(float(np.linalg.norm(np.ptp(vectors, axis=0))), 25.0)
        ceiling, floor = limits
        floor = min(reach_km, _DEEPEST_KM) if floor is None else floor
        ceiling = (
            min(-float(np.median([epoch.elevation_km for epoch in epochs])), floor) if ceiling is None else ceiling
        )
        if not -10 <= ceiling <= floor <= 800:
            raise OrblineError(f"the depth limits {ceiling:g} and {floor:g} km must ascend and lie within -10 and 800")
        self.limits = Limits(ceiling, floor, reach_km)
        table = build_table(network.model, np.array([e.depth_km for e in epochs]), ceiling, floor, 2 * reach_km)
        self.table = table.with_grids(network.time_grids)

    def placed(self, picks: Sequence[Detection]) -> tuple[list[Detection], np.ndarray]:
        """The picks whose stations are known, and their records."""
        found = [(p, epoch) for p in picks if (epoch := self._network.stations.place(p.channel, p.time_ns))]
        records = np.zeros(len(found), PICK)
        for record, (pick, epoch) in zip(records, found, strict=True):
            correction = self._network.correction(epoch.station)
            record["time"], record["sigma"], record["receiver_km"] = (
                pick.time_ns / 1e9,
                pick.uncertainty_s or 0,
                epoch.depth_km,
            )
            record["x"], record["y"], record["z"] = geo.to_vector(epoch.latitude, epoch.longitude)
            record["correction"] = correction.P, correction.S
        return [pick for pick, _ in found], records

    def locate(self, picks: Sequence[Detection]) -> Origin | str:
        """The origin, or why there is none."""
        packets, records = self.placed(picks)
        stations = len({station_of(pick.channel) for pick in packets})
        if len(packets) < 4 or stations < 3:
            return f"{len(packets)} picks at {stations} known stations; 4 at 3 are needed"
        if np.ptp(records["time"]) * NS > _LONGEST_EVENT_NS:
            return "its picks span more than half an hour"
        phases = np.array([PHASES.index(pick.phase) for pick in packets])
        hypocentre = self._first_guess(records, phases)
        observations = observations_for(records, phases.tolist(), hypocentre, self._rules)
        hypocentre = locator.polish(self.table, observations, hypocentre, self.limits)
        observations = observations_for(records, phases.tolist(), hypocentre, self._rules)
        locator.set_residuals(self.table, observations, hypocentre)

        # Blunders stay in the list, but define nothing.
        misses = np.abs(observations["residual"] / observations["sigma"])
        good = misses <= _OUTLIER_SIGMAS * max(1.0, 1.5 * float(np.median(misses)))
        order, defining = np.argsort(~good, kind="stable"), int(good.sum()) if good.sum() >= 4 else len(good)
        observations = observations[order]
        hypocentre = locator.polish(self.table, observations[:defining], hypocentre, self.limits)
        confidence, ordered = self._rules.relocate_params.confidence, [packets[i] for i in order]
        origin = describe(self.table, self.limits, confidence, ordered, observations, defining, hypocentre)
        return msgspec.structs.replace(
            origin, author=self._rules.auth, model=self._network.locating_model.name, final=True
        )

    def _first_guess(self, records: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Descend from under the first stations and from beyond them, tolerating wide misses at first."""
        vectors = np.column_stack([records["x"], records["y"], records["z"]])
        first = np.lexsort((records["time"], phases))[:3]
        near, middle = vectors[first].mean(axis=0), vectors.mean(axis=0)
        starts = [(near, depth) for depth in _START_DEPTHS_KM if depth <= max(self.limits.floor_km, 3.0)]
        starts += [(place, 10.0) for place in (vectors[first[0]], 2 * near - middle, 4 * near - 3 * middle)]
        guesses = np.array(
            [(*geo.to_degrees(*place), np.clip(depth, *self.limits[:2]), 0.0) for place, depth in starts]
        )
        for guess in guesses:
            source = geo.to_vector(*guess[:2])
            times = [
                locator.path_time(self.table, phase, record, source, guess[2])
                for record, phase in zip(records, phases, strict=True)
            ]
            guess[3] = np.median(records["time"] - times)
        observations = observations_for(records, phases.tolist(), guesses[0], self._rules)
        misfits = [
            [locator.descend(self.table, observations, guess, self.limits, scale, 15) for scale in (10.0, 3.0, 1.0)][-1]
            for guess in guesses
        ]
        return guesses[int(np.argmin(misfits))]


def locate(
    picks: Sequence[FilePick], network: Network, limits: tuple[float | None, float | None] = (None, None)
) -> list[Origin]:
    """One origin per event of the file, under the file's own id. Those that cannot be located are logged."""
    groups = defaultdict(list)
    for pick, event in picks:
        if event:
            groups[event].append(pick)
    if not groups:
        raise OrblineError("no pick has an event_id; `orbline associate` finds the events in unsorted picks")
    network = picked_stations(network, (pick for group in groups.values() for pick in group))
    unknown = {station_of(pick.channel) for group in groups.values() for pick in group} - set(network.stations.names)
    if unknown:
        log.warning("no position for %s; their picks are not used", ", ".join(sorted(unknown)))
    engine, origins = Locator(network, limits), []
    for event, group in groups.items():
        origin = engine.locate(group)
        if isinstance(origin, str):
            log.warning("event %s is not located: %s", event, origin)
        else:
            origins.append(msgspec.structs.replace(origin, event=event))
    return sorted(origins, key=lambda origin: origin.time_ns)
