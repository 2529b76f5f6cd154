"""Antelope's mode: the node where most picks share one window of origin time wins, if it meets nsta_thresh."""

import math

import numpy as np
from numba import njit

from orbline import geo
from orbline.locator import TIME, descend, to_vector

from .finder import Finder, Solution, enough_stations
from .grid import Patches
from .origins import observations_for
from .search import companions, node_of, node_time, stack_picks
from .significance import closest_sites, residual_of


class CountFinder(Finder):
    firm = math.inf
    early = -math.inf

    def find(self, anchor: int, hold_limit: float, now: float) -> Solution | None:
        found = (self._find(anchor, phase, hold_limit) for phase in range(2 if self.grid.rules.try_S else 1))
        return max(filter(None, found), key=lambda solution: solution.score, default=None)

    def update(self, solution: Solution, hold_limit: float, now: float) -> Solution | None:
        rows = [row for row in self.pool.rows(solution.ids) if self.pool.picks["hold"][row] < hold_limit]
        found = (
            self.find(row, hold_limit, now) for row in sorted(rows, key=lambda row: self.pool.picks["time"][row])[:2]
        )
        return max(filter(None, found), key=lambda solution: solution.score, default=None)

    def _find(self, anchor: int, phase: int, hold_limit: float) -> Solution | None:
        grid, rules, picks = self.grid, self.grid.rules, self.pool.picks
        if not picks["grids"][anchor, phase] & self.bit:
            return None
        width, thresholds = rules.cluster_twin, np.array(rules.nsta_thresh)
        others = companions(
            grid.patches, grid.table, picks, self.bit, hold_limit, anchor, phase, 1 + rules.try_S, width
        )
        if len(others) + 1 < thresholds[:, 1].min():
            return None
        bounds = stack_picks(grid.patches, picks, anchor, phase, others, np.ones(len(others)), (width, width), True)
        entries = np.vstack([[anchor, phase], others])
        score, hypocentre, members = _best_cluster(grid.patches, picks, entries, bounds, width, thresholds)
        if not len(members):
            return None
        rows, phases = entries[members].T
        close = np.isin(picks["site"][rows], closest_sites(self.background.sites, hypocentre, rules.closest_stations))
        rows, phases, score = rows[close], phases[close], score - np.sum(~close).item()
        solution = Solution(grid.name, hypocentre.tolist(), score, picks["id"][rows].tolist(), phases.tolist())
        # The edge rule looks at the node first: relocation could carry an event from outside back in.
        solution.refusal = self.refusal(solution)
        if not solution.refusal:
            self._relocate(solution)
            if rules.associate_S and rules.reprocess_S and self._attach_s(solution, hold_limit):
                self._relocate(solution)
            solution.refusal = self.refusal(solution)
        return solution

    def _relocate(self, solution: Solution) -> None:
        if self.grid.rules.relocates:
            picks, hypocentre = self.pool.picks[self.pool.rows(solution.ids)], np.array(solution.hypocentre)
            limits = self.grid.limits
            hypocentre[2] = min(max(hypocentre[2], limits.ceiling_km), limits.floor_km)
            observations = observations_for(picks, solution.phases, hypocentre, self.grid.rules)
            descend(self.grid.table, observations, hypocentre, limits, 1.0, 20)
            solution.hypocentre = hypocentre.tolist()

    def _attach_s(self, solution: Solution, hold_limit: float) -> bool:
        """Add each site's best S within cluster_twin of its predicted time, and say whether there was any."""
        picks, hypocentre = self.pool.picks, np.array(solution.hypocentre)
        used, source = picks[self.pool.rows(solution.ids)], geo.to_vector(*solution.hypocentre[:2])
        is_s = np.array(solution.phases) == 1
        p_times = dict(zip(used["site"][~is_s].tolist(), used["time"][~is_s].tolist(), strict=True))
        open_to_s = (picks["grids"][:, 1] & self.bit > 0) & (picks["hold"] < hold_limit)
        open_to_s &= ~np.isin(picks["id"], solution.ids) & ~np.isin(picks["site"], used["site"][is_s])
        open_to_s &= np.isin(
            picks["site"], closest_sites(self.background.sites, hypocentre, self.grid.rules.closest_stations)
        )
        best: dict[int, tuple[float, int]] = {}
        for pick in picks[open_to_s & (picks["time"] > hypocentre[TIME])]:
            as_p, as_s = (abs(residual_of(self.grid.table, pick, phase, hypocentre, source)[0]) for phase in (0, 1))
            if as_s <= min(as_p, self.grid.rules.cluster_twin) and pick["time"] > p_times.get(pick["site"], -np.inf):
                best[pick["site"]] = min(best.get(pick["site"], (np.inf, 0)), (as_s, int(pick["id"])))
        solution.ids += [pick for _, pick in best.values()]
        solution.phases += [1] * len(best)
        solution.score += len(best)
        return bool(best)


@njit(cache=True)
def _best_cluster(
    patches: Patches, picks: np.ndarray, entries: np.ndarray, bounds: np.ndarray, width: float, thresholds: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The score N + 0.9 (1 - variance / (width / 2)²), the hypocentre, and which entries belong.

    Entry 0 is the anchor. `bounds` is at least N - 1 at each node, so most nodes need no look.
    """
    best, hypocentre, members = 0.0, np.zeros(4), np.zeros(0, np.int64)
    anchor, implied = picks[entries[0, 0]], np.empty(len(entries))
    chosen, places = np.empty(len(entries), np.int64), np.empty(len(entries), picks.dtype)
    for level in range(int(bounds.max() + 0.5), int(thresholds[:, 1].min()) - 2, -1):
        if level + 1.9 <= best:
            break
        for index in np.flatnonzero(np.abs(bounds - level) < 0.5):
            row, column, depth = node_of(patches, anchor.site, int(index))
            for k in range(len(entries)):
                pick = picks[entries[k, 0]]
                implied[k] = pick.time - anchor.time - node_time(patches, pick.site, entries[k, 1], row, column, depth)
            for start in implied:
                if not start <= implied[0] <= start + width:
                    continue
                count = 0
                for k in range(len(entries)):
                    if start <= implied[k] <= start + width and _compatible(picks, entries, chosen[:count], k):
                        chosen[count] = k
                        count += 1
                if count + 0.9 <= best or count < 2:
                    continue
                times = implied[chosen[:count]]
                score = count + 0.9 * (1 - min(times.var() * count / (count - 1) / (width / 2) ** 2, 1.0))
                sites = 0
                for k in chosen[:count]:
                    places[sites] = picks[entries[k, 0]]
                    sites += not np.any(places[:sites]["site"] == places[sites].site)
                latitude, longitude = patches.columns[row, column]
                if score > best and enough_stations(places[:sites], to_vector(latitude, longitude), thresholds):
                    best, members = score, chosen[:count].copy()
                    hypocentre = np.array([latitude, longitude, patches.depths[depth], anchor.time + times.mean()])
    return best, hypocentre, members


@njit(cache=True)
def _compatible(picks: np.ndarray, entries: np.ndarray, chosen: np.ndarray, k: int) -> bool:
    """One pick per site and phase, each pick once, and no S before its P."""
    pick, phase = picks[entries[k, 0]], entries[k, 1]
    for other in chosen:
        rival, rival_phase = picks[entries[other, 0]], entries[other, 1]
        if rival.site == pick.site and (pick.time - rival.time) * (phase - rival_phase) <= 0:
            return False
    return True
