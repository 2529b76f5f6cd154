"""What is told of a local event: its origin with every pick that it explains, and who stayed silent."""

import msgspec
import numpy as np

from orbline import geo, locator
from orbline.packets import Origin

from .finder import Finder, Solution
from .origins import describe, observations_for
from .significance import PICK_DELAY_S, residual_of
from .sites import Sites


def local_origin(finder: Finder, sites: Sites, solution: Solution, event: int, now: float) -> Origin:
    grid, rules, pool = finder.grid, finder.grid.rules, finder.pool
    rows, phases, hypocentre = pool.rows(solution.ids).tolist(), list(solution.phases), np.array(solution.hypocentre)
    if rules.relocates:
        defining = observations_for(pool.picks[rows], phases, hypocentre, rules)
        hypocentre = locator.polish(grid.table, defining, hypocentre, grid.limits)
    _attach_others(finder, event, hypocentre, rows, phases)
    origin = describe(
        grid.table,
        grid.limits,
        rules.relocate_params.confidence if rules.relocates else None,
        [pool.packets[row] for row in rows],
        observations_for(pool.picks[rows], phases, hypocentre, rules),
        len(solution.ids),
        hypocentre,
    )
    outside = grid.beyond_km(origin.latitude, origin.longitude) > (0 if rules.relocates else -grid.spacing_km / 2)
    return msgspec.structs.replace(
        origin,
        author=rules.auth,
        algorithm=rules.algorithm or ("orbline:odds" if rules.significance else f"grid({solution.score:.2f})"),
        model=grid.model.name,
        grid=grid.name,
        significance=None if solution.significance is None else round(solution.significance, 2),
        silent=_silent(finder, sites, origin, rows, now),
        flags=origin.flags + ("outside_grid",) * outside,
    )


def _attach_others(finder: Finder, event: int, hypocentre: np.ndarray, rows: list[int], phases: list[int]) -> None:
    """Append the explained picks that fill a site's empty phase: at far stations, or S without reprocess_S."""
    rules, picks, source = finder.grid.rules, finder.pool.picks, geo.to_vector(*hypocentre[:2])
    limits = (rules.nondefining_association_P_maxresid, rules.nondefining_association_S_maxresid)
    times = {(picks["site"][row], phase): picks["time"][row] for row, phase in zip(rows, phases, strict=True)}
    options = sorted(
        (abs(residual_of(finder.grid.table, picks[row], phase, hypocentre, source)[0]), row, phase)
        for row in np.flatnonzero(picks["owner"] == event).tolist()
        if row not in rows
        for phase in range(2 if rules.associate_S or rules.try_S else 1)
        if picks["grids"][row, phase] & finder.bit
    )
    for miss, row, phase in options:
        site, time = picks["site"][row], picks["time"][row]
        ordered = time > times.get((site, 0), -np.inf) if phase else time < times.get((site, 1), np.inf)
        if miss <= limits[phase] and ordered and row not in rows and (site, phase) not in times:
            times[site, phase] = time
            rows.append(row)
            phases.append(phase)


def _silent(finder: Finder, sites: Sites, origin: Origin, rows: list[int], now: float) -> tuple[str, ...]:
    records, time = finder.background.sites, origin.time_ns / 1e9
    distances = np.linalg.norm(sites.vectors - geo.to_vector(origin.latitude, origin.longitude), axis=1)
    quiet = distances < max(arrival.distance_km for arrival in origin.arrivals if arrival.defining)
    quiet &= (records["up_from"][:, 0] <= time) & (records["up_until"][:, 0] >= time) & (time < now - PICK_DELAY_S)
    quiet[finder.pool.picks["site"][rows]] = False
    return tuple(sites.epochs[site].station for site in sorted(np.flatnonzero(quiet), key=distances.__getitem__))
