"""Puts questions to the associator's finders after a rerun: what is there at this place, however poor?"""

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.locator import path_time
from orbline.packets import Detection
from orbline.times import NS, to_ns
from orbline.traveltime import travel_time

from ..assoc.by_count import CountFinder
from ..assoc.by_odds import _S_TOLERANCE, OddsFinder
from ..assoc.finder import Finder, Solution
from ..assoc.grid import distances_km
from ..assoc.pool import FREE, Pool
from ..assoc.search import companions, stack_picks
from ..assoc.significance import closest_sites
from .association_rerun import MOMENT_S, Candidate, Rerun, Target

_ONLY_FREE = -1e30
"""As a hold limit, it leaves every event its picks."""
_FIT_SIGMAS, _FIT_S = 2.0, 0.2
"""A pick this near a predicted time may be that arrival, from a place that is known only roughly."""
_MOST_ANCHORS = 60


@dataclass
class Expected:
    """A phase at a site, from a given source."""

    site: int
    phase: int
    distance_km: float
    time_ns: int
    tolerance_s: float
    pick: Detection | None = None
    pick_id: int | None = None
    owner: int = FREE
    left_out: str = ""
    """Why the associator never saw the pick."""

    @property
    def residual_s(self) -> float | None:
        return (self.pick.time_ns - self.time_ns) / NS if self.pick else None


class Stack(NamedTuple):
    anchor: Detection
    phase: int
    x_km: np.ndarray
    y_km: np.ndarray
    scores: np.ndarray
    """By row, column and depth."""


class Survey:
    def __init__(self, rerun: Rerun, target: Target, grid: str) -> None:
        """On the local grid of that name, or else the one that suits the target."""
        self._rerun, finders = rerun, rerun.workings.finders
        self.finder = max(
            finders, key=lambda f: (f.grid.name == grid, not _beyond_km(f, target), f.grid.rules.priority)
        )
        self.grid, self.pool = self.finder.grid, self.finder.pool

    def hypocentre(self, place: Target) -> list[float]:
        assert place.latitude is not None and place.longitude is not None
        depth_km = float(np.percentile(self.grid.patches.depths, 30)) if place.depth_km is None else place.depth_km
        ceiling_km, floor_km, _ = self.grid.limits
        return [place.latitude, place.longitude, min(max(depth_km, ceiling_km), floor_km), place.time_ns / NS]

    def travel_s(self, place: Target, phase: int, distance_km: float) -> float:
        return travel_time(self.grid.table, phase, distance_km, self.hypocentre(place)[2], 0.0)[0]

    def distances_km(self, place: Target) -> np.ndarray:
        return distances_km(self._rerun.workings.sites.vectors, np.array(geo.to_vector(*self.hypocentre(place)[:2])))

    def stations(self, solution: Solution) -> int:
        return len(set(self.pool.picks["site"][self.pool.rows(solution.ids)].tolist()))

    def beyond_km(self, place: Target) -> float:
        """How far outside the grid's sides it is."""
        return _beyond_km(self.finder, place)

    def expected(self, place: Target, solution: Solution | None = None) -> list[Expected]:
        """P and S at the closest stations, each with the solution's own pick, or else the nearest that fits."""
        sites, rules, picks = self._rerun.workings.sites, self.grid.rules, self.pool.picks
        used = dict(zip(solution.ids, solution.phases, strict=True)) if solution else {}
        distances, found = self.distances_km(place), list[Expected]()
        stations, (latitude, longitude, depth_km, _) = sites.network.stations, self.hypocentre(place)
        standing = {at.site for name in stations.names if (at := sites.place(f"{name}..", place.time_ns))}
        # The associator passes over stations that are down, and they are listed besides those that it takes.
        working = closest_sites(self.finder.background.sites, np.array(self.hypocentre(place)), rules.closest_stations)
        nearest = [site for site in np.argsort(distances).tolist() if site in standing][: rules.closest_stations]
        for site in sorted({*nearest, *working.tolist()}, key=distances.__getitem__):
            record = self.finder.background.sites[site]
            for phase, floor_s in enumerate((rules.P_deltim, rules.S_deltim)):
                travel_s = path_time(self.grid.table, phase, record, geo.to_vector(latitude, longitude), depth_km)
                time = place.time_ns / NS + travel_s + record["correction"][phase] + record["delay"][phase]
                tolerance_s = _FIT_SIGMAS * math.hypot(floor_s, rules.model_error * travel_s) + _FIT_S
                each = Expected(site, phase, float(distances[site]), to_ns(time), tolerance_s)
                rows = np.flatnonzero((picks["site"] == site) & (picks["grids"][:, phase] & self.finder.bit > 0))
                misses = {row: abs(picks["time"][row] - time) for row in rows.tolist()}
                own = [row for row in misses if used.get(int(picks["id"][row])) == phase]
                fitting = [row for row in misses if misses[row] <= tolerance_s and picks["id"][row] not in used]
                if (row := min(own or fitting, key=misses.__getitem__, default=None)) is not None:
                    each.pick, each.pick_id = self.pool.packets[row], int(picks["id"][row])
                    each.owner = int(picks["owner"][row])
                else:
                    self._seek_left_out(each)
                found.append(each)
        return found

    def _seek_left_out(self, each: Expected) -> None:
        sites = self._rerun.workings.sites
        for pick, reason in self._rerun.unused:
            place = abs(pick.time_ns - each.time_ns) <= each.tolerance_s * NS and sites.place(
                pick.channel, pick.time_ns
            )
            if place and place.site == each.site and sites.network.stations.is_vertical(pick.channel) != each.phase:
                each.pick, each.left_out = pick, reason

    def best(self, target: Target, alone: bool = False) -> Candidate | None:
        """The best solution there with no threshold. `alone` is as if no other event held or shadowed a pick."""
        pool = self._without([event.number for event in self._rerun.events if alone])
        finder, picks, now = self._lenient(pool), pool.picks, self._rerun.end_ns / NS
        if target.latitude is None:
            ids, found = picks["id"][picks["time"] > target.time_ns / NS - MOMENT_S].tolist(), []
        else:
            ids = [each.pick_id for each in self.expected(target) if each.pick_id is not None]
            found = [finder.update(Solution(self.grid.name, self.hypocentre(target), 0.0, ids, []), _ONLY_FREE, now)]
        free = [row for row in pool.rows(ids).tolist() if picks["owner"][row] == FREE]
        found += [finder.find(row, _ONLY_FREE, now) for row in free[:_MOST_ANCHORS]]
        there = [solution for solution in found if solution and target.matches(Target.at(solution))]
        if not (best := max(there, key=lambda solution: solution.score, default=None)):
            return None
        return Candidate(Target.at(best), best, self.finder.refusal(best) or best.refusal)

    def stack(self, anchors: list[tuple[int, int]], event: int | None) -> Stack | None:
        """The search's highest stack from these picks and phases, with the picks that are free or that event's."""
        rules, grid, picks = self.grid.rules, self.grid, self._without([event]).picks
        searched, best, kernel = 1 + rules.try_S, None, self.finder.kernel_rules()
        width = rules.cluster_twin / 2 if rules.significance else rules.cluster_twin
        for pick_id, phase in [anchor for anchor in anchors if anchor[1] < searched][:_MOST_ANCHORS]:
            row = int(self.pool.rows([pick_id])[0])
            others = companions(grid.patches, grid.table, picks, kernel.bit, _ONLY_FREE, row, phase, searched, width)
            weights, widths = np.ones(len(others)), (width, width)
            if rules.significance:
                rates = picks["rate"][others[:, 0], others[:, 1]] + picks["shadow"][others[:, 0]]
                weights = np.log(1 + 0.25 / np.where(others[:, 1], kernel.sigma_s, kernel.sigma_p) / rates)
                widths = (width, width * _S_TOLERANCE)
            scores = stack_picks(grid.patches, picks, row, phase, others, weights, widths, not rules.significance)
            _, top, rows, left, columns = grid.patches.boxes[picks["site"][row]]
            if len(scores) and (best is None or scores.max() > best.scores.max()):
                axes = grid.x_km[left : left + columns], grid.y_km[top : top + rows]
                best = Stack(self.pool.packets[row], phase, *axes, scores.reshape(rows, columns, -1))
        return best

    def _without(self, events: list[int | None]) -> Pool:
        pool = Pool()
        pool.replace(self.pool.picks, self.pool.packets)
        for number in events:
            if number is not None:
                pool.release(number)
        return pool

    def _lenient(self, pool: Pool) -> Finder:
        grid, finder = copy.copy(self.grid), self.finder
        grid.rules = replace(grid.rules, nsta_thresh=((180.0, 3),), drop_if_on_edge=False)
        if not grid.rules.significance:
            return CountFinder(grid, finder.bit, pool, finder.background)
        rules = replace(self._rerun.rules, false_events_per_day=1e30)
        return OddsFinder(grid, finder.bit, pool, finder.background, rules)


def _beyond_km(finder: Finder, target: Target) -> float:
    if target.latitude is None or target.longitude is None:
        return 0.0
    return max(finder.grid.beyond_km(target.latitude, target.longitude), 0.0)
