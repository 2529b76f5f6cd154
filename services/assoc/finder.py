"""Finds and updates events on one local grid. The subclasses decide what counts as one."""

import math
from abc import ABC, abstractmethod

import msgspec
import numpy as np
from numba import njit

from orbline import geo
from orbline.locator import DEPTH, LATITUDE, LONGITUDE, TIME, distance_to, to_vector
from orbline.traveltime import Table, grid_factor, travel_time

from .background import Background
from .grid import LocalGrid
from .pool import FREE, Pool
from .significance import PICK_DELAY_S, Rules, chance_of_pick, closest_sites, expected_residual, residual_of

_SHADOW_PER_S, _SHADOW_S = 0.4, 1.5
"""How often, and for how long, an arrival sets a detector off again."""
_CODA_PER_S, _LONGEST_CODA_S = 0.06, 150.0
"""A coda is narrow in frequency, so its swings trigger more often than noise does."""
_DISTANT_BAND_S = 2.0
"""How far a pick of the low band may be from a local event's arrival."""
_MANTLE_WAVE_S_KM, _MOHO_WAVE_S_KM = 0.11, 0.14
"""Upper bounds on the slowness of P from beyond about 15 degrees, and of Pn."""


class Solution(msgspec.Struct):
    grid: str
    hypocentre: list[float]
    score: float
    ids: list[int]
    """Of the picks that it uses."""
    phases: list[int]
    reach_km: float = math.inf
    """Where half the stations pick it."""
    significance: float | None = None
    refusal: str = ""
    coda_s: float = 0.0
    """How long its coda takes to fade by a factor e."""


class Finder(ABC):
    firm: float
    """A search leaves alone the picks of events that score this much."""
    early: float
    """An event is issued before it is complete if it scores this much."""

    def __init__(self, grid: LocalGrid, bit: int, pool: Pool, background: Background) -> None:
        self.grid, self.bit, self.pool, self.background = grid, bit, pool, background

    @abstractmethod
    def find(self, anchor: int, hold_limit: float, now: float) -> Solution | None:
        """The best event that the pick in this row leads to. It may be one with a refusal."""

    @abstractmethod
    def update(self, solution: Solution, hold_limit: float, now: float) -> Solution | None:
        """The same event with the picks that are there now."""

    def farther_out(self, solution: Solution, hold_limit: float, now: float) -> Solution | None:
        """The best solution on the line from the stations outwards, beyond the grid's nodes."""
        return None

    def learn(self, solution: Solution, now: float) -> None:  # noqa: B027
        """Called once for each finished event."""

    def kernel_rules(self) -> Rules:
        rules, (scale_p, scale_s) = self.grid.rules, self.background.scale
        phases = 2 if rules.reprocess_S and (rules.try_S or rules.associate_S) else 1
        sigmas = (rules.P_deltim * scale_p, rules.S_deltim * scale_s, rules.model_error)
        return Rules(self.bit, phases, rules.closest_stations, *sigmas, self.grid.limits)

    def refusal(self, solution: Solution) -> str:
        """Which of the rules that hold in both modes the solution breaks, if any."""
        rules, (latitude, longitude, *_) = self.grid.rules, solution.hypocentre
        sites = self.background.sites.take(list(set(self.pool.picks["site"][self.pool.rows(solution.ids)].tolist())))
        if not enough_stations(sites, geo.to_vector(latitude, longitude), np.array(rules.nsta_thresh)):
            return f"{len(sites)} stations do not meet nsta_thresh"
        beyond_km = self.grid.beyond_km(latitude, longitude)
        if rules.drop_if_on_edge and beyond_km > -self.grid.spacing_km / 2:
            return "on or beyond the grid's edge (drop_if_on_edge)"
        return "too far outside the grid to locate" if beyond_km > self.grid.limits.reach_km else ""

    def complete_at(self, solution: Solution) -> float:
        """When the last pick that could define the event has come."""
        closest = self.grid.rules.closest_stations
        last = _last_arrival(
            self.grid.table, self.background.sites, np.array(solution.hypocentre), solution.reach_km, closest
        )
        if self.at_edge(solution):
            # It may be much farther out than its P picks say, and only its S waves can tell.
            last += self.grid.limits.reach_km * (1 / self.grid.model.vs[0] - 1 / self.grid.model.vp[0])
        return last + PICK_DELAY_S + 1.0

    def at_edge(self, solution: Solution) -> bool:
        return self.grid.beyond_km(*solution.hypocentre[:2]) > -self.grid.spacing_km

    def cast(self, solution: Solution, event: int, hold: float, first_row: int = 0) -> None:
        """Take the free picks that the event's waves explain, and cast doubt on those just after them."""
        rules = self.grid.rules
        windows = (rules.nondefining_association_P_maxresid, rules.nondefining_association_S_maxresid)
        picks, hypocentre = self.pool.picks[first_row:], np.array(solution.hypocentre)
        size = (solution.reach_km, max(solution.coda_s, 0.1))
        _cast(self.grid.table, self.kernel_rules(), picks, hypocentre, size, windows, event, hold)

    def coda_s(self, solution: Solution) -> float:
        """Codas fall about as the square of time, so their length goes as the root of the signal over the noise."""
        ratios = sorted(self.pool.packets[row].snr or 0.0 for row in self.pool.rows(solution.ids).tolist())
        return min(math.sqrt(ratios[3 * len(ratios) // 4]), _LONGEST_CODA_S)

    def looks_distant(self, solution: Solution, least_s_share: float) -> bool:
        """Whether, with few S picks to say otherwise, the P picks fit a wave from below as well as the hypocentre."""
        p_count = solution.phases.count(0)
        if p_count < 4 or solution.phases.count(1) >= max(2, least_s_share * p_count):
            return False
        picks = self.pool.picks[self.pool.rows(solution.ids)][np.array(solution.phases) == 0]
        hypocentre, rules = np.array(solution.hypocentre), self.kernel_rules()
        source = geo.to_vector(*solution.hypocentre[:2])
        residuals, times = np.array([residual_of(self.grid.table, pick, 0, hypocentre, source) for pick in picks]).T
        sigmas = np.array([expected_residual(rules, pick, 0, time) for pick, time in zip(picks, times, strict=True)])
        offsets = np.column_stack([picks["x"], picks["y"], picks["z"]]) - source
        design = np.column_stack([offsets @ np.array(geo.east_north(*solution.hypocentre[:2])).T, np.ones(len(picks))])
        delays = picks["time"] - picks["time"][0] - picks["delay"][:, 0] + picks["receiver_km"] / self.grid.model.vp[0]
        plane = np.linalg.lstsq(design / sigmas[:, None], delays / sigmas, rcond=None)[0]
        plane_misfit, own_misfit = (np.sum((miss / sigmas) ** 2) for miss in (delays - design @ plane, residuals))
        slowest = _MOHO_WAVE_S_KM if self.at_edge(solution) else _MANTLE_WAVE_S_KM
        return bool(np.hypot(*plane[:2]) < slowest and plane_misfit < own_misfit + 3)


@njit(cache=True)
def enough_stations(places: np.ndarray, source: tuple[float, float, float], thresholds: np.ndarray) -> bool:
    """`thresholds` has rows of degrees and the number of places needed within them."""
    for k in range(len(thresholds)):
        within = 0
        for place in places:
            within += distance_to(place, source) <= thresholds[k, 0] * geo.KM_PER_DEGREE
        if within >= thresholds[k, 1]:
            return True
    return False


@njit(cache=True)
def _last_arrival(table: Table, sites: np.ndarray, hypocentre: np.ndarray, reach_km: float, closest: int) -> float:
    source, farthest = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE]), 0.0
    slowest = 1.0
    for site in closest_sites(sites, hypocentre, closest):
        farthest = distance_to(sites[site], source)
        if len(table.heads):
            slowest = max(slowest, grid_factor(table, 1, sites[site], source, farthest, hypocentre[DEPTH]))
    return hypocentre[TIME] + slowest * travel_time(table, 1, min(farthest, 2 * reach_km), hypocentre[DEPTH], 0.0)[0]


@njit(cache=True)
def _cast(
    table: Table,
    rules: Rules,
    picks: np.ndarray,
    hypocentre: np.ndarray,
    size: tuple[float, float],
    windows: tuple[float, float],
    event: int,
    hold: float,
) -> None:
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    reach_km, coda_s = size
    for pick in picks:
        if pick.time < hypocentre[TIME]:
            continue
        chance = chance_of_pick(
            min(reach_km / math.hypot(distance_to(pick, source), hypocentre[DEPTH] + 1e-3), 100.0) ** 3
        )
        for phase in range(2):
            residual, time = residual_of(table, pick, phase, hypocentre, source)
            window = max(windows[phase], 2 * expected_residual(rules, pick, phase, time))
            if not (pick.grids[0] or pick.grids[1]):
                window += _DISTANT_BAND_S
            if pick.owner == FREE and abs(residual) <= window and chance > 0.1:
                pick.owner, pick.hold = event, hold
            if residual > -window:
                after = max(residual, 0.0)
                shadow = chance * max(
                    _SHADOW_PER_S * math.exp(-after / _SHADOW_S), _CODA_PER_S * math.exp(-after / coda_s)
                )
                if shadow > max(pick.shadow, 1e-3):
                    pick.shadow, pick.shadow_owner, pick.shadow_hold = shadow, event, hold
