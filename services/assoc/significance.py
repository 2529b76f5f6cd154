"""How unlikely a candidate is by chance. docs/association.md derives the formula.

Each phase at each working site nearby is evidence. A pick multiplies the odds by
p f(residual) / rate + (1 - p), and silence by (1 - p), where p is the chance that the site picks
an event of this size at this distance. Size, place and time are then integrated out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from orbline.jit import uncounted
from orbline.locator import (
    DEPTH,
    LATITUDE,
    LONGITUDE,
    OBSERVATION,
    TIME,
    Limits,
    descend,
    distance_to,
    eliminate,
    linearise,
    path_time,
    to_vector,
)
from orbline.traveltime import Table

BEST_CHANCE = 0.9
"""Even a close station misses some arrivals: it lies on a nodal plane, or is busy with another."""
DECAY = 1.5
"""Amplitudes fall as distance to this power."""
LEVEL_SCATTER = 0.25
"""Of log10 amplitudes about that decay."""
PICK_DELAY_S = 1.0
"""A site counts as silent only this long after the predicted time."""
_AROUND_S, _OWN_WAVE_S, _EARLY_S = 5.0, 2.0, 0.5
_SIZES = 14
_SIZE_STEP = 1.35


class Rules(NamedTuple):
    bit: int
    phases: int
    """1 for P alone, 2 with S."""
    closest: int
    sigma_p: float
    sigma_s: float
    model_error: float
    limits: Limits


SLOT = np.dtype(
    [
        ("site", "i8"),
        ("phase", "i8"),
        ("time", "f8"),  # predicted
        ("due", "i8"),  # the site was working then, and its pick would have come by now
        ("range_km", "f8"),  # from the hypocentre
        ("nearness", "f8"),  # times reach cubed, the odds of a pick
        ("chance", "f8"),
        ("row", "i8"),  # the best pick, or -1
        ("ratio", "f8"),  # its f(residual) / rate
        ("sigma", "f8"),
        ("residual", "f8"),
    ]
)


@njit(cache=True)
def chance_of_pick(odds: float) -> float:
    return BEST_CHANCE * odds / (1 + odds)


@njit(cache=True)
def expected_residual(rules: Rules, pick: Any, phase: int, time: float) -> float:
    floor, model = rules.sigma_s if phase else rules.sigma_p, rules.model_error * time * pick.doubt[phase]
    return math.sqrt(floor * floor + model * model + pick.sigma * pick.sigma)


@njit(cache=True)
def student(scaled: float) -> float:
    """The density of t with four degrees of freedom."""
    excess = 1 + scaled * scaled / 4
    return 0.375 / (excess * excess * math.sqrt(excess))


@njit(cache=True)
def closest_sites(sites: np.ndarray, hypocentre: np.ndarray, most: int) -> np.ndarray:
    """Of those that have been working since the origin time, nearest first."""
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    found, distances, count = np.empty(most + 1, np.int64), np.empty(most + 1), 0
    for i in range(len(sites)):
        if max(sites[i].up_until[0], sites[i].up_until[1]) >= hypocentre[TIME]:
            distance, place = distance_to(sites[i], source), count
            while place and distances[place - 1] > distance:
                found[place], distances[place] = found[place - 1], distances[place - 1]
                place -= 1
            found[place], distances[place] = i, distance
            count = min(count + 1, most)
    return found[:count]


@njit(cache=True)
def _new_slots(sites: np.ndarray, hypocentre: np.ndarray, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Empty slots for the closest sites, and each site's first slot or -1."""
    closest = closest_sites(sites, hypocentre, rules.closest)
    slots, first = np.zeros(len(closest) * rules.phases, SLOT), np.full(len(sites), -1)
    for i in range(len(slots)):
        slots[i].site, slots[i].phase = closest[i // rules.phases], i % rules.phases
        first[slots[i].site] = i - slots[i].phase
    return slots, first


@uncounted
def _predict(table: Table, sites: np.ndarray, slots: np.ndarray, hypocentre: np.ndarray, now: float) -> None:
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    for slot in slots:
        site = sites[slot.site]
        distance = distance_to(site, source)
        time = hypocentre[TIME] + path_time(table, slot.phase, site, source, hypocentre[DEPTH])
        slot.time = time + site.correction[slot.phase] + site.delay[slot.phase]
        slot.due = site.up_from[slot.phase] <= time <= min(site.up_until[slot.phase], now - PICK_DELAY_S)
        slot.range_km = math.sqrt(distance * distance + (hypocentre[DEPTH] - site.receiver_km) ** 2 + 1.0)
        slot.nearness = site.sensitivity[slot.phase] / slot.range_km**3
        slot.row, slot.ratio = -1, 0.0


@uncounted
def residual_of(table: Table, pick: Any, phase: int, hypocentre: np.ndarray, source: Any) -> tuple[float, float]:
    """The residual beyond the site's usual one, and the travel time."""
    time = path_time(table, phase, pick, source, hypocentre[DEPTH])
    return pick.time - pick.correction[phase] - pick.delay[phase] - hypocentre[TIME] - time, time


@uncounted
def _assign(
    table: Table,
    rules: Rules,
    picks: np.ndarray,
    options: np.ndarray,
    slots: np.ndarray,
    hypocentre: np.ndarray,
    blur: float,
    hold_limit: float,
    least_rate: float,
) -> None:
    """Give each slot its best pick. `blur` widens every P sigma by that many seconds, and S in proportion."""
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    for k in range(len(options)):
        pick, slot = picks[options[k, 0]], slots[options[k, 1]]
        residual, time = residual_of(table, pick, slot.phase, hypocentre, source)
        sigma = math.sqrt(expected_residual(rules, pick, slot.phase, time) ** 2 + blur**2 * (1 + 2 * slot.phase))
        rate = max(pick.rate[slot.phase], least_rate) + (pick.shadow if pick.shadow_hold >= hold_limit else 0.0)
        ratio = student(residual / sigma) / sigma / rate
        if ratio > slot.ratio and abs(residual) < 4 * sigma:
            slot.row, slot.ratio, slot.sigma, slot.residual = options[k, 0], ratio, sigma, residual
    for i in range(0, len(slots) if rules.phases == 2 else 0, 2):
        p, s = slots[i], slots[i + 1]
        # One onset seen on two components is not a P and an S, and no S comes first.
        if (
            p.row >= 0
            and s.row >= 0
            and picks[s.row].time - picks[p.row].time
            < 0.3 * (picks[s.row].time - s.residual - picks[p.row].time + p.residual) + 0.02
        ):
            weaker = s if s.ratio <= p.ratio else p
            weaker.row, weaker.ratio = -1, 0.0


@njit(cache=True)
def _weigh(slots: np.ndarray) -> tuple[float, float]:
    """Log odds averaged over event sizes, and the best size as the range at which half the stations pick.

    Sets each slot's chance for that size.
    """
    best, best_reach, odds = -np.inf, 0.0, np.empty(_SIZES)
    reach = slots[0].range_km
    for size in range(_SIZES):
        cube, product, logs = reach**3, 1.0, 0.0
        for slot in slots:
            if slot.due or slot.ratio > 1:
                chance = chance_of_pick(cube * slot.nearness)
                product *= 1 + chance * (slot.ratio - 1)
                if not 1e-100 < product < 1e100:
                    logs, product = logs + math.log(product), 1.0
        odds[size] = logs + math.log(product)
        if odds[size] > best:
            best, best_reach = odds[size], reach
        reach *= _SIZE_STEP
    total = 0.0
    for value in odds:
        total += math.exp(value - best) / _SIZES
    for slot in slots:
        slot.chance = chance_of_pick(best_reach**3 * slot.nearness)
        if slot.chance * slot.ratio < 1 - slot.chance:
            slot.row = -1
    return best + math.log(total), best_reach


@njit(cache=True)
def observations_of(picks: np.ndarray, slots: np.ndarray) -> np.ndarray:
    found, count = np.zeros(len(slots), OBSERVATION), 0
    for slot in slots:
        if slot.row >= 0:
            pick, o = picks[slot.row], found[count]
            o.x, o.y, o.z, o.receiver_km = pick.x, pick.y, pick.z, pick.receiver_km
            o.phase, o.sigma = slot.phase, slot.sigma
            o.time = pick.time - pick.correction[slot.phase] - pick.delay[slot.phase]
            count += 1
    return found[:count]


@njit(cache=True)
def source_level(sites: np.ndarray, picks: np.ndarray, slot: Any) -> tuple[float, float]:
    """Log10 amplitude at 1 km as this pick gives it, and its variance. A site's own level is unknown at first."""
    site = sites[slot.site]
    level = picks[slot.row].level + DECAY * math.log10(slot.range_km) - site.level[slot.phase]
    return level, LEVEL_SCATTER**2 + 1 / (1 + site.level_count[slot.phase] / LEVEL_SCATTER**2 / 2)


@njit(cache=True)
def _amplitude_evidence(sites: np.ndarray, picks: np.ndarray, slots: np.ndarray) -> float:
    """Log odds that the amplitudes are one event's, not each site's usual mix. Each is foretold from those before."""
    evidence = total = weights = 0.0
    for slot in slots:
        if slot.row >= 0 and not math.isnan(picks[slot.row].level):
            level, variance = source_level(sites, picks, slot)
            if weights:
                spread = math.sqrt(variance + 1 / weights)
                foretold = student((level - total / weights) / spread) / spread
                trust = 0.8 * LEVEL_SCATTER**2 / variance
                evidence += math.log(1 - trust + trust * foretold / picks[slot.row].level_density[slot.phase])
            total, weights = total + level / variance, weights + 1 / variance
    return evidence


@njit(cache=True)
def _bystander_rate(
    sites: np.ndarray,
    picks: np.ndarray,
    slots: np.ndarray,
    first: np.ndarray,
    phases: int,
    hold_limit: float,
    now: float,
) -> float:
    """How often per slot and second there are picks round the candidate that nothing explains.

    The foretold rates lag behind a sudden burst all over the network, such as a storm or a coda. This does not.
    """
    start, end, counts = np.inf, -np.inf, np.zeros(len(slots))
    for slot in slots:
        if slot.row >= 0:
            start, end = min(start, slot.time - _AROUND_S), max(end, slot.time + _AROUND_S)
    end = min(end, now)
    for pick in picks:
        index = first[pick.site]
        if index >= 0 and start <= pick.time <= end and pick.hold < hold_limit and (pick.grids[0] or pick.grids[1]):
            # The candidate's own waves set detectors off again; those picks are no bystanders.
            own = False
            for slot in slots[index : index + phases]:
                own |= -_EARLY_S < pick.time - slot.time < _OWN_WAVE_S
            counts[index] += not own
    seconds = expected = 0.0
    for slot in slots:
        watched = end - start
        for wave in slots[first[slot.site] : first[slot.site] + phases]:
            watched -= max(min(wave.time + _OWN_WAVE_S, end) - max(wave.time - _EARLY_S, start), 0.0)
        seconds += max(watched, 2.0)
        expected += max(watched, 2.0) * sites[slot.site].rate[slot.phase]
    # One noisy station is no burst, and neither are a few stray picks.
    extra = np.minimum(counts, 6.0).sum()
    return extra / seconds if extra > expected + 2 * math.sqrt(expected) + 2 else 0.0


@njit(cache=True)
def judge(
    table: Table,
    rules: Rules,
    sites: np.ndarray,
    picks: np.ndarray,
    hold_limit: float,
    hypocentre: np.ndarray,
    blur: float,
    now: float,
    hopeless: float,
) -> tuple[float, float, np.ndarray]:
    """Gather picks and relocate in turn, with the blur halved each time, moving the hypocentre in place.

    Picks held at `hold_limit` or above are left alone. Returns the log
    of the odds integrated over place and time (km³ s), the event's reach, and the slots. Gives up
    with minus infinity on odds below `hopeless`.
    """
    slots, first = _new_slots(sites, hypocentre, rules)
    source = to_vector(hypocentre[LATITUDE], hypocentre[LONGITUDE])
    options, count = np.empty((2 * len(picks), 2), np.int64), 0
    for row in range(len(picks)):
        pick = picks[row]
        if first[pick.site] >= 0 and pick.time > hypocentre[TIME] - 2 and pick.hold < hold_limit:
            for phase in range(rules.phases):
                if pick.grids[phase] & rules.bit:
                    residual, time = residual_of(table, pick, phase, hypocentre, source)
                    if abs(residual) < 6 * (blur + expected_residual(rules, pick, phase, time)):
                        options[count, 0], options[count, 1] = row, first[pick.site] + phase
                        count += 1
    if count < 4:
        return -np.inf, 0.0, slots
    odds, reach, least_rate = 0.0, 0.0, 0.0
    for step in range(5):
        width = blur * 0.5**step if step < 3 else 0.0
        _predict(table, sites, slots, hypocentre, now)
        _assign(table, rules, picks, options[:count], slots, hypocentre, width, hold_limit, least_rate)
        odds, reach = _weigh(slots)
        observations = observations_of(picks, slots)
        if len(observations) < 4 or (step >= 2 and odds < hopeless):
            return -np.inf, reach, slots
        if step == 2:
            least_rate = _bystander_rate(sites, picks, slots, first, rules.phases, hold_limit, now)
        if step < 4:
            descend(table, observations, hypocentre, rules.limits, 1.0, 3)

    # Laplace's approximation: the peak times the volume under it, which the search area bounds.
    system = np.empty((4, 5))
    linearise(table, observations, hypocentre, 1.0, system)
    system[0, 0] += (8 / rules.limits.reach_km) ** 2
    system[1, 1] += (8 / rules.limits.reach_km) ** 2
    system[2, 2] += (
        2
        * math.pi
        / max(
            min(rules.limits.floor_km - rules.limits.ceiling_km, 5 + hypocentre[DEPTH] - rules.limits.ceiling_km), 1.0
        )
        ** 2
    )
    volume = 2 * math.log(2 * math.pi) - 0.5 * math.log(eliminate(system))
    return odds + volume + _amplitude_evidence(sites, picks, slots), reach, slots
