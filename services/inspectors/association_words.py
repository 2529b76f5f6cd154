"""The associator's verdicts as sentences."""

import math

from orbline.times import iso

from ..assoc.events import HELD, TWIN, UNFIT
from ..assoc.settings import GridRules
from .association_rerun import Candidate, Rerun, Target


def clock(time_ns: int) -> str:
    return iso(time_ns)[11:22]


def figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def offset(of: Target, to: Target) -> str:
    """Such as "1.2 s later and 3 km away"."""
    seconds, km = of.seconds_to(to), of.km_to(to)
    return f"{abs(seconds):.1f} s {'later' if seconds > 0 else 'earlier'}" + (
        "" if km is None else f" and {km:.1f} km away"
    )


def station_rule(rules: GridRules) -> str:
    return ", or ".join(f"{count}" + f" within {degrees:g}°" * (degrees < 180) for degrees, count in rules.nsta_thresh)


def verdict(candidate: Candidate, rerun: Rerun) -> str:
    """Starts in lower case, and names the setting that decided where there is one."""
    solution, reason, allowed = candidate.solution, candidate.reason, rerun.rules.false_events_per_day
    rules, needed = rerun.rules.grid_params[solution.grid], 0.0 - math.log10(allowed)
    rival = f"the event at {clock(candidate.rival.time_ns)}" if candidate.rival else "another event"
    if not reason:
        if rerun.setup.shapes[solution.grid].mode == "global":
            return f"taken as a distant earthquake by the grid {solution.grid}"
        if solution.significance is None:
            return f"taken: it meets nsta_thresh ({station_rule(rules)})"
        asked = f"false_events_per_day {allowed:g} asks for {needed:.1f}"
        return f"taken: significance {solution.significance:.1f}, where {asked}"
    if "false_events_per_day" in reason:
        reason = (
            f"significance {solution.score:.1f} is {needed - solution.score:.1f} short: chance makes "
            f"{figure(10**-solution.score)} such events a day, and false_events_per_day allows {allowed:g}"
        )
    elif "nsta_thresh" in reason:
        reason += f" ({station_rule(rules)})"
    reason = {
        TWIN: f"it counts as the same earthquake as {rival}",
        HELD: f"it needs picks that {rival} holds with a higher score",
        UNFIT: "too few of its picks still fitted",
    }.get(reason, reason)
    return f"{'opened, then given up' if candidate.was_open else 'refused'}: {reason}"


def margin(event: Candidate, stations: int, rerun: Rerun) -> str:
    """Where the verdict on an event would turn."""
    significance, by_count = event.solution.significance, f"nsta_thresh above {stations}"
    if significance is None:
        return f"It would be refused with {by_count}."
    if significance > 9:
        return f"No value of false_events_per_day would refuse it, only {by_count}."
    return f"It would be refused with false_events_per_day below about {10**-significance:.1g}, or {by_count}."


def least_event(rules: GridRules) -> str:
    if rules.significance:
        return "An event needs at least five picks that fit one source."
    phases = "picks" if rules.try_S else "P picks (try_S no)"
    return (
        f"An event needs {phases} whose origin times agree within cluster_twin {rules.cluster_twin:g}, "
        f"at as many stations as nsta_thresh asks: {station_rule(rules)}."
    )
