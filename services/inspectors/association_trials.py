"""Finds a change of settings under which a missed earthquake is taken, by running the associator with it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orbline.channels import station_of

from ..assoc.intake import TOO_SOON, UNSIFTED
from .association_rerun import Candidate, Rerun, Target
from .association_survey import Expected, Survey
from .association_words import plural, verdict

_MOST_FALSE_EVENTS = 1e6
_ENOUGH, _MOST_TRIALS = 2, 7
_KEENER = (0.9, 0.75)


class Trial(NamedTuple):
    change: str
    taken: bool
    events: int
    """In the whole rerun."""
    refusal: str
    """Why it is still none, if it is a candidate."""


def rounded_up(value: float) -> float:
    """To two figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def try_changes(
    rerun: Rerun, survey: Survey, target: Target, forms: Sequence[Candidate], arrivals: Sequence[Expected], faint: bool
) -> list[Trial]:
    """`forms` are the solutions that were found there. `faint` says that some bands stayed just below thresh."""
    trials: list[Trial] = []
    ladders: list[Sequence[str | float]] = [*_ladders(rerun, survey, forms, arrivals), *[_KEENER] * faint]
    for ladder in ladders:
        for step in ladder:
            if sum(trial.taken for trial in trials) >= _ENOUGH or len(trials) >= _MOST_TRIALS:
                return trials
            if isinstance(step, str):
                again = Rerun(rerun.setup.trying(step.split()), rerun.time_ns, rerun.lead_s, rerun.heard)
                words = " and ".join(change.replace("=", " ") for change in step.split())
            else:
                again = Rerun(rerun.setup.keener(step), rerun.time_ns, rerun.lead_s)
                words = f"every detector band's thresh {1 - step:.0%} lower"
            refusal = verdict(refused, again) if (refused := again.refusal_at(target)) else ""
            trials.append(Trial(words, again.event_at(target) is not None, len(again.origins), refusal))
            if trials[-1].taken:
                break
    return trials


def outcomes(trials: Sequence[Trial], rerun: Rerun) -> list[str]:
    span, said = f"{(rerun.end_ns - rerun.start_ns) / 60e9:.0f} minutes", []
    for trial in trials:
        if trial.taken:
            cost = f"The rerun's {span} then have {plural(trial.events, 'event')} instead of {len(rerun.origins)}."
            said.append(f"With {trial.change} it is taken. {cost}")
    if failed := [trial for trial in trials if not trial.taken]:
        said.append(f"Tried, and still missed: {'; '.join(trial.change for trial in failed)}.")
    if not any(trial.taken for trial in trials):
        said += [f"With {trial.change} it is {trial.refusal}." for trial in failed if trial.refusal][-1:]
        said.append("No change of a single setting was found that recovers it.")
    return said


def _ladders(
    rerun: Rerun, survey: Survey, forms: Sequence[Candidate], arrivals: Sequence[Expected]
) -> Iterator[list[str]]:
    """Changes of one setting each, the mildest first."""
    rules, present = survey.grid.rules, rerun.rules.false_events_per_day
    left_out, reasons = {each.left_out for each in arrivals}, " ".join(form.reason for form in forms)
    if UNSIFTED in left_out:
        yield [f"{sifter}=.*" for sifter in ("phase_sifter", "P_channel_sifter", "S_channel_sifter")]
    if TOO_SOON in left_out:
        yield ["P_det_tmin=0"]
    if rules.drop_if_on_edge and "drop_if_on_edge" in reasons:
        yield ["drop_if_on_edge=no"]
    if "nsta_thresh" in reasons:
        pool = survey.pool
        most = max(len({station_of(pool.packets[row].channel) for row in pool.rows(f.solution.ids)}) for f in forms)
        yield [f"nsta_thresh={count}" for count in (most, most - 1) if count >= 3]
    if rules.significance:
        rates = sorted({rounded_up(10**-form.solution.score) for form in forms if form.solution.score < 12})
        if rates := [rate for rate in rates if rate > present]:
            steps = [rounded_up(factor * rates[0]) for factor in (1, 3, 30)]
            yield [f"false_events_per_day={rate:g}" for rate in steps if rate <= _MOST_FALSE_EVENTS]
    if sum(each.pick_id is not None for each in arrivals) >= 4:
        if not rules.try_S:
            yield ["try_S=yes"]
        if not rules.significance:
            yield [f"cluster_twin={min(2 * rules.cluster_twin, 60):g}"]
