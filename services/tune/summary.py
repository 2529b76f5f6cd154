"""A tuning's result as sentences and tables."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from orbline.channels import station_of
from orbline.packets import Detection
from orbline.times import NS

from .bench import by_stream
from .plan import rounded
from .scoring import Part
from .tuner import Tuning
from .verdict import Outcome

Row = Sequence[str]
PICK_MATCH_S = 0.3


def decision(tuning: Tuning) -> str:
    verdict = tuning.verdict
    return f"{'New settings are proposed' if verdict.accepted else 'The present settings stay'}: {verdict.reason}."


def headline(tuning: Tuning) -> list[str]:
    """For the terminal."""
    when = "after" if tuning.verdict.accepted else "with the best that was tried"
    lines = [f"{name}: {before} before, {after} {when}" for name, before, after in totals(tuning)[:5]]
    comparison = tuning.scorer.compare(tuning.verdict.tried.origins)
    if comparison.reference and comparison.found and not comparison.matches:
        lines.append("no event matches the reference: check its seconds and time zone, or widen --seconds and --km")
    return [*(f"{each.station}: {each.describe()}" for each in tuning.repairs), *lines, decision(tuning)]


def second_name(tuning: Tuning) -> str:
    return "After" if tuning.verdict.accepted else "Best tried"


def totals(tuning: Tuning) -> list[Row]:
    scorer, tolerated = tuning.scorer, tuning.verdict.tried.plan.assoc.false_events_per_day

    def found(part: Part) -> Callable[[Outcome], str]:
        def cell(outcome: Outcome) -> str:
            score = scorer.score(outcome.origins, part)
            return f"{score.matched} of {score.reference}" if scorer.reference else str(score.others)

        return cell

    def error(name: str) -> Callable[[Outcome], str]:
        return lambda outcome: _number(scorer.compare(outcome.origins).summary()[name], ".2f")

    kind = "Reference events" if scorer.reference else "Separate events"
    cells: dict[str, Callable[[Outcome], str]] = {
        f"{kind}, held out": found("held out"),
        f"{kind}, searched": found("searched"),
        "All events": lambda outcome: str(len(outcome.origins)),
        "Events in fresh time shifts": lambda outcome: f"{outcome.false_events} in {24 * outcome.chance.days:.1f} h",
        f"False events a day, fitted ({tolerated:g} tolerated)": lambda outcome: (
            f"{rounded(outcome.false_per_day(outcome.threshold)):g}"
        ),
    }
    if scorer.reference:
        cells["Events that the reference lacks"] = lambda outcome: str(len(scorer.compare(outcome.origins).extra))
        cells |= {"Median epicentre error, km": error("epicentre_km"), "Median depth error, km": error("depth_km")}
    cells["Picks in the median event"] = lambda outcome: _median([len(o.arrivals) for o in outcome.origins], ".0f")
    return [(name, cell(tuning.verdict.before), cell(tuning.verdict.tried)) for name, cell in cells.items()]


def stations(tuning: Tuning) -> tuple[Row, list[Row]]:
    """Headings and rows. A cell holds the figure before and after."""
    before, after = (_station_figures(tuning, outcome) for outcome in (tuning.verdict.before, tuning.verdict.tried))
    notes = defaultdict(list)
    for repair in tuning.repairs:
        notes[repair.station].append(repair.describe())
    rows: list[Row] = []
    for name, own in after.items():
        if own["P in events"] == own["S in events"] == "0" and tuning.verdict.tried.origins:
            notes[name].append("in no event")
        rows.append((name, *(_change(before[name][key], value) for key, value in own.items()), "; ".join(notes[name])))
    return ("Station", *next(iter(after.values())), "Finding"), rows


def _station_figures(tuning: Tuning, outcome: Outcome) -> dict[str, dict[str, str]]:
    picks = by_stream(outcome.heard, outcome.plan.assoc.duplicate_twin)
    arrivals = [arrival for origin in outcome.origins for arrival in origin.arrivals]
    used = Counter((station_of(arrival.pick.channel), arrival.phase) for arrival in arrivals)
    figures = {}
    for name, spans in tuning.material.by_station.items():
        own = {f"{p} picks an hour": f"{len(picks.get((name, p), ())) * 3600 * NS / spans.total_ns:.0f}" for p in "PS"}
        own |= {f"{phase} in events": str(used[name, phase]) for phase in "PS"}
        residuals = [a.residual_s for a in arrivals if a.phase == "P" and station_of(a.pick.channel) == name]
        own["Median P residual, s"] = _median(residuals, "+.2f")
        if tuning.analysed:
            wanted = [pick for pick in tuning.analysed if station_of(pick.channel) == name and pick.time_ns in spans]
            hits = sum(_picked(pick, picks.get((name, pick.phase))) for pick in wanted)
            own[f"Analysts' picks within {PICK_MATCH_S:g} s"] = f"{hits}/{len(wanted)}"
        figures[name] = own
    return figures


def _change(before: str, after: str) -> str:
    return after if after == before else f"{before} → {after}"


def _picked(pick: Detection, times_ns: np.ndarray | None) -> bool:
    return times_ns is not None and bool(np.abs(times_ns - pick.time_ns).min() <= PICK_MATCH_S * NS)


def _median(values: Sequence[float], form: str) -> str:
    return _number(statistics.median(values) if values else None, form)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
