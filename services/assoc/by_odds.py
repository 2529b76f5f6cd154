"""The default mode: an event is real if chance would rarely make one as good."""

import math

import numpy as np
from numba import njit

from orbline import geo
from orbline.locator import DEPTH, TIME, descend, set_residuals
from orbline.traveltime import Table

from .background import Background
from .finder import Finder, Solution
from .grid import LocalGrid, Patches
from .origins import observations_for
from .pool import Pool
from .search import companions, node_time, peaks, stack_picks
from .settings import AssocSettings
from .significance import SLOT, Rules, judge, residual_of

SECONDS_PER_DAY = 86400.0
_FIRM_MARGIN = 6.0
_REPORTED_MARGIN = 2.0
"""Candidates that miss the threshold by less than this are reported, with the reason."""
_LEAST_PICKS = 5
"""Some hypocentre fits any four."""
_PEAKS = 3
_S_TOLERANCE = 1.5
"""Over the P tolerance: S waves are slower, so a node's distance from the source costs them more."""


class OddsFinder(Finder):
    def __init__(self, grid: LocalGrid, bit: int, pool: Pool, background: Background, settings: AssocSettings) -> None:
        super().__init__(grid, bit, pool, background)
        self.threshold = -math.log10(settings.false_events_per_day)
        self.firm, self.early = self.threshold + _FIRM_MARGIN, self.threshold + settings.early_margin
        self._grids, self._offset = len(settings.grid_params), settings.significance_offset
        # Every layer of nodes is as likely as any other, so depths are expected where the grid is fine.
        depths = grid.patches.depths
        thickness = np.gradient(depths) if len(depths) > 1 else np.array([grid.spacing_km])
        self._even = 1 / (np.ptp(grid.x_km) * np.ptp(grid.y_km) * len(depths) * thickness)
        # Log odds at the peak below which no place or time makes up for it.
        least = self.threshold - self._offset - _REPORTED_MARGIN
        self._hopeless = least * math.log(10) + math.log(SECONDS_PER_DAY) + 3

    def find(self, anchor: int, hold_limit: float, now: float) -> Solution | None:
        grid, picks = self.grid, self.pool.picks
        searched, tolerance = 2 if grid.rules.try_S else 1, grid.rules.cluster_twin / 2
        inputs = (grid.patches, grid.table, self.kernel_rules(), self.background.sites, picks)
        return self._solution(*_search(*inputs, anchor, searched, tolerance, hold_limit, now, self._hopeless))

    def update(self, solution: Solution, hold_limit: float, now: float) -> Solution | None:
        hypocentre = np.array(solution.hypocentre)
        return self._solution(hypocentre, *self._judge(hypocentre, hold_limit, now))

    def farther_out(self, solution: Solution, hold_limit: float, now: float) -> Solution | None:
        grid, here, best = self.grid, np.array(solution.hypocentre), None
        picks = self.pool.picks[self.pool.rows(solution.ids)]
        middle = geo.to_degrees(*(picks[axis].mean() for axis in "xyz"))
        azimuth, start_km = geo.azimuth_deg(*middle, *here[:2]), geo.distance_km(*middle, *here[:2])
        first = int(np.argmin(picks["time"]))
        for km in np.arange(0.7 * start_km, start_km + grid.limits.reach_km, max(grid.spacing_km, 2.0)):
            place = geo.destination(*middle, azimuth, float(km))
            hypocentre = np.array([*place, *here[2:]])
            hypocentre[TIME] += residual_of(
                grid.table, picks[first], solution.phases[first], hypocentre, geo.to_vector(*place)
            )[0]
            judged = self._judge(hypocentre, hold_limit, now)
            if best is None or judged[0] > best[1]:
                best = (hypocentre, *judged)
        return self._solution(*best) if best else None

    def learn(self, solution: Solution, now: float) -> None:
        hypocentre = np.array(solution.hypocentre)
        odds, _, slots = self._judge(hypocentre, np.nextafter(solution.score, np.inf), now)
        if odds > -np.inf:
            self.background.note_event(hypocentre, self.pool.picks, slots)
        picks = self.pool.picks[self.pool.rows(solution.ids)]
        observations = observations_for(picks, solution.phases, hypocentre, self.grid.rules)
        descend(self.grid.table, observations, hypocentre, self.grid.limits, 2.0, 10)
        set_residuals(self.grid.table, observations, hypocentre)
        self.background.discount(picks["site"].tolist(), solution.phases, picks["time"].tolist())
        self.background.note_residuals(picks["site"], solution.phases, observations["residual"])

    def _judge(self, hypocentre: np.ndarray, hold_limit: float, now: float) -> tuple[float, float, np.ndarray]:
        inputs = (self.grid.table, self.kernel_rules(), self.background.sites, self.pool.picks)
        return judge(*inputs, hold_limit, hypocentre, self.grid.rules.P_deltim * 2, now, -np.inf)

    def _solution(self, hypocentre: np.ndarray, odds: float, reach_km: float, slots: np.ndarray) -> Solution | None:
        used = slots[slots["row"] >= 0]
        if odds == -np.inf or len(used) < _LEAST_PICKS:
            return None
        latitude, longitude, depth_km, _ = place = hypocentre.tolist()
        even = float(np.interp(depth_km, self.grid.patches.depths, self._even))
        # Beyond the grid the expectation falls off, so that it still sums to about one.
        even /= (1 + 10 * max(self.grid.beyond_km(latitude, longitude), 0.0) / self.grid.limits.reach_km) ** 3
        density = self.background.density(latitude, longitude, depth_km, even, self.grid.spacing_km)
        score = (odds + math.log(density / self._grids / SECONDS_PER_DAY)) / math.log(10) + self._offset
        if score < self.threshold - _REPORTED_MARGIN:
            return None
        ids = self.pool.picks["id"][used["row"]].tolist()
        solution = Solution(self.grid.name, place, score, ids, used["phase"].tolist(), reach_km, score)
        if score < self.threshold:
            solution.refusal = f"chance makes {10**-score:.2g} such events a day (false_events_per_day)"
        elif not (refusal := self.refusal(solution)) and self.looks_distant(solution, 0.25):
            solution.refusal = "its P picks fit the plane wave of a distant earthquake"
        else:
            solution.refusal = refusal
        return solution


@njit(cache=True)
def _search(
    patches: Patches,
    table: Table,
    rules: Rules,
    sites: np.ndarray,
    picks: np.ndarray,
    anchor: int,
    searched: int,
    tolerance: float,
    hold_limit: float,
    now: float,
    hopeless: float,
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """Stack the picks against the anchor, judge the best few nodes, and return the best of them."""
    from_here = picks[anchor]
    best_hypocentre, best_odds, best_reach, best_slots = np.zeros(4), -np.inf, 0.0, np.zeros(0, SLOT)
    for phase in range(min(searched, rules.phases)):
        if not from_here.grids[phase] & rules.bit:
            continue
        others = companions(patches, table, picks, rules.bit, hold_limit, anchor, phase, searched, tolerance)
        weights = np.empty(len(others))
        for k in range(len(others)):
            pick, sigma = picks[others[k, 0]], rules.sigma_s if others[k, 1] else rules.sigma_p
            rate = pick.rate[others[k, 1]] + (pick.shadow if pick.shadow_hold >= hold_limit else 0.0)
            weights[k] = math.log(1 + 0.25 / sigma / rate)
        needed = hopeless * searched / rules.phases
        if len(others) < 3 or weights.sum() < needed:
            continue
        stack = stack_picks(
            patches, picks, anchor, phase, others, weights, (tolerance, tolerance * _S_TOLERANCE), False
        )
        for row, column, depth in peaks(patches, from_here.site, stack, needed, _PEAKS):
            hypocentre = np.empty(4)
            hypocentre[0], hypocentre[1] = patches.columns[row, column]
            hypocentre[DEPTH] = min(max(patches.depths[depth], rules.limits.ceiling_km), rules.limits.floor_km)
            hypocentre[TIME] = from_here.time - node_time(patches, from_here.site, phase, row, column, depth)
            odds, reach, slots = judge(table, rules, sites, picks, hold_limit, hypocentre, tolerance / 2, now, hopeless)
            if odds > best_odds:
                best_hypocentre, best_odds, best_reach, best_slots = hypocentre, odds, reach, slots
    return best_hypocentre, best_odds, best_reach, best_slots
