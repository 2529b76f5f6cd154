"""The global grid. It claims the picks of distant earthquakes, so that they make no local events.

Its nodes are rings round the network. A regional network sees only a direction and a slowness, so
the place of such an event is rough and its depth is fixed.
"""

import math

import msgspec
import numpy as np

from orbline import geo
from orbline.errors import OrblineError
from orbline.locator import OBSERVATION
from orbline.packets import Origin
from orbline.velocity import DEFAULT_MODEL

from .background import Background
from .by_odds import SECONDS_PER_DAY
from .finder import Solution
from .grid import cached, distances_km
from .origins import arrivals_for, assemble
from .pool import Pool
from .settings import GridRules, GridShape
from .significance import BEST_CHANCE
from .sites import DISTANT, Sites

DEPTH_KM = 33.0
_RINGS_DEG = (1.8, 2.3, 3, 4, 6, 10, 15, 18, 21, 25, 32, 40, 48, 56, 64, 72, 80, 88, 97, 120, 150, 170)
_TABLE_DEG = (
    0,
    0.3,
    0.6,
    1,
    2,
    3,
    5,
    8,
    11,
    14,
    16,
    18,
    20,
    22,
    24,
    27,
    *range(30, 100, 5),
    104,
    110,
    130,
    150,
    160,
    170,
    180,
)
_CORE_DEG = 110
_SHADOW_PER_S, _SHADOW_S = 0.5, 60.0
"""The coda of a distant earthquake lasts minutes."""
_PICK_DELAY_S = 4.0
_SHARE_ON_FRONT = 0.7


class GlobalGrid:
    def __init__(self, name: str, shape: GridShape, rules: GridRules, sites: Sites, nearest_km: float) -> None:
        self.name, self.rules, self.model = name, rules, shape.model or DEFAULT_MODEL
        self.identity = (self.model, rules.cluster_twin, nearest_km, sites.records().tobytes())
        arrays = cached(sites.network.cache, name, self.identity, lambda: self._build(sites, nearest_km))
        self.nodes, self.times = arrays["nodes"], arrays["times"]
        """Latitude and longitude by node; P time by site and node."""
        self.crossing_s = float(np.ptp(self.times, axis=0).max())

    def _build(self, sites: Sites, nearest_km: float) -> dict:
        middle = geo.to_degrees(*sites.vectors.mean(axis=0))
        radius_km = max(distances_km(sites.vectors, np.array(geo.to_vector(*middle))).max(), 1.0)
        # Neighbouring nodes differ by half the window at the rim of the network, at the slowest crossing.
        azimuths = np.linspace(
            0, 360, int(np.clip(2 * np.pi * radius_km / 8 / (self.rules.cluster_twin / 2), 24, 720)), endpoint=False
        )
        rings = np.interp(
            np.arange(0, len(_RINGS_DEG) - 0.9, 0.5 if radius_km > 100 else 1), range(len(_RINGS_DEG)), _RINGS_DEG
        )
        rings = rings[rings * geo.KM_PER_DEGREE >= nearest_km] * geo.KM_PER_DEGREE
        nodes = np.array([geo.destination(*middle, azimuth, ring) for ring in rings for azimuth in azimuths])
        degrees = (
            distances_km(sites.vectors[:, None], np.array([geo.to_vector(*node) for node in nodes])) / geo.KM_PER_DEGREE
        )
        mantle, core = _first_p(self.model, sites)
        through_core = np.repeat(rings, len(azimuths)) > _CORE_DEG * geo.KM_PER_DEGREE
        times = np.where(through_core, np.interp(degrees, *core), np.interp(degrees, *mantle))
        times -= sites.records()["receiver_km"][:, None] / sites.network.model.vp[0]
        return {"nodes": nodes, "times": times.astype(np.float32)}


def _first_p(model: str, sites: Sites) -> list[np.ndarray]:
    """Degrees and seconds of P through the mantle, and of PKIKP, which is what short-period bands see beyond it."""
    from obspy.taup import TauPyModel

    path = sites.network.folder / model
    try:
        taup = TauPyModel(str(path) if path.is_file() else model)
    except (OSError, ValueError, KeyError) as error:
        raise OrblineError(f"a global grid needs a TauP model, and {model} is none: {error}") from None
    curves = []
    for phases, beyond in ((["p", "P", "Pdiff"], False), (["PKIKP", "PKiKP"], True)):
        degrees = [d for d in _TABLE_DEG if (d >= 95 if beyond else d <= 130)]
        arrivals = [taup.get_travel_times(DEPTH_KM, d, phases) for d in degrees]
        curves.append(np.array([(d, found[0].time) for d, found in zip(degrees, arrivals, strict=True) if found]).T)
    return curves


class DistantFinder:
    def __init__(self, grid: GlobalGrid, bit: int, pool: Pool, background: Background, threshold: float) -> None:
        self.grid, self.bit, self.pool, self.background, self._threshold = grid, bit, pool, background, threshold

    def find(self, anchor: int, now: float) -> Solution | None:
        """The best distant earthquake that has the pick in this row, whoever holds the picks now."""
        grid, picks, width = self.grid, self.pool.picks, self.grid.rules.cluster_twin
        lags = picks["time"] - picks["time"][anchor]
        rows = np.flatnonzero((picks["distant"] & self.bit > 0) & (np.abs(lags) <= grid.crossing_s + width))
        least = min(count for _, count in grid.rules.nsta_thresh)
        if len(set(picks["site"][rows].tolist())) < least:
            return None
        misses = lags[rows, None] - grid.times[picks["site"][rows]] + grid.times[picks["site"][anchor]]
        node = int(np.argmax(np.maximum(0, 1 - (misses / width) ** 2).sum(axis=0)))
        misses = misses[:, node] - np.median(misses[np.abs(misses[:, node]) <= width, node])
        order = np.argsort(np.abs(misses), kind="stable")
        order = order[np.abs(misses[order]) <= width / 2]
        used = picks[rows[np.sort(order[np.unique(picks["site"][rows[order]], return_index=True)[1]])]]
        # A wave from below reaches every station first; one that others had picked before it is a local event's.
        heard = picks["site"][(picks["distant"] & self.bit > 0) & (lags > -grid.crossing_s - 3 * width)]
        if len(used) < max(least, _SHARE_ON_FRONT * len(set(heard.tolist()))):
            return None
        time = float(np.mean(used["time"] - grid.times[used["site"], node]))
        solution = Solution(
            grid.name, [*grid.nodes[node].tolist(), DEPTH_KM, time], len(used), used["id"].tolist(), [0] * len(used)
        )
        if grid.rules.significance:
            sites, arrivals = self.background.sites, time + grid.times[:, node].astype(float)
            silent = (sites["up_from"][:, DISTANT] <= arrivals) & (arrivals <= sites["up_until"][:, DISTANT])
            silent[used["site"]] = False
            silent &= arrivals < now - _PICK_DELAY_S
            odds = max(
                np.log(1 - chance + chance / width / used["rate"][:, DISTANT]).sum()
                + silent.sum() * math.log(1 - chance)
                for chance in (BEST_CHANCE, 0.5)
            )
            solution.significance = float(odds + math.log(width / len(grid.nodes) / SECONDS_PER_DAY)) / math.log(10)
            if solution.significance < self._threshold:
                return None
        return solution

    def _arrivals(self, solution: Solution) -> np.ndarray:
        """When the wave reaches each site."""
        node = np.argmin(np.abs(self.grid.nodes - solution.hypocentre[:2]).sum(axis=1))
        return solution.hypocentre[3] + self.grid.times[:, node].astype(float)

    def complete_at(self, solution: Solution) -> float:
        return float(self._arrivals(solution).max()) + self.grid.rules.cluster_twin + _PICK_DELAY_S

    def cast(self, solution: Solution, event: int, first_row: int = 0) -> set[int]:
        """Take every pick at the wave's front, cast doubt on its coda, and return the events that this touches."""
        picks, width = self.pool.picks[first_row:], self.grid.rules.cluster_twin
        after = picks["time"] - self._arrivals(solution)[picks["site"]]
        front, coda = (np.abs(after - width / 2) <= 1.5 * width) & (picks["hold"] < np.inf), after > -width
        touched = set(picks["owner"][coda].tolist())
        picks["owner"][front], picks["hold"][front] = event, np.inf
        shadow = _SHADOW_PER_S * np.exp(-np.maximum(after, 0) / _SHADOW_S)
        coda &= shadow > picks["shadow"]
        picks["shadow"][coda], picks["shadow_owner"][coda], picks["shadow_hold"][coda] = shadow[coda], event, np.inf
        return touched - {event}

    def origin(self, solution: Solution) -> Origin:
        rows, hypocentre = self.pool.rows(solution.ids), np.array(solution.hypocentre)
        picks, observations = self.pool.picks[rows], np.zeros(len(rows), OBSERVATION)
        for name in ("x", "y", "z"):
            observations[name] = picks[name]
        observations["residual"] = picks["time"] - self._arrivals(solution)[picks["site"]]
        observations["sigma"], observations["weight"] = self.grid.rules.cluster_twin / 4, 1.0
        arrivals = arrivals_for([self.pool.packets[row] for row in rows], observations, hypocentre, len(rows))
        return msgspec.structs.replace(
            assemble(hypocentre, arrivals, None, ["distant", "depth_fixed"]),
            author=self.grid.rules.auth,
            algorithm=self.grid.rules.algorithm or "orbline:global",
            model=self.grid.model,
            grid=self.grid.name,
            significance=None if solution.significance is None else round(solution.significance, 2),
        )
