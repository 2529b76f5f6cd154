"""Finds a change of settings under which a missed earthquake is taken, by running the engines with it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from orbline.figures import counted
from orbline.patterns import matches

from ..assoc.intake import TOO_SOON, UNSIFTED
from ..detect.settings import Band
from .association_rerun import Candidate, Rerun, Target
from .association_silence import SHORT, STILL_ON, Silence
from .association_survey import Expected, Survey
from .association_words import verdict

_MOST_FALSE_EVENTS = 1e6
_MOST_TRIALS = 7
_WANTED_PICKS = 10
_LEAST_THRESH = 1.4
"""Noise alone reaches lower ratios all the time."""
_USUAL_CHANNELS = ("[^_]*Z(_.*)?", "[^_]*[NE12](_.*)?")


class Change(NamedTuple):
    words: str
    assignment: str = ""
    """For orbassoc.pf. Without one, the detectors' bands change."""
    thresh_factor: float = 1.0
    at_most: tuple[tuple[str, float], ...] = ()

    def of_band(self, band: Band) -> Band:
        limited = {key: min(getattr(band, key), most) for key, most in self.at_most}
        thresh = max(band.thresh * self.thresh_factor, min(band.thresh, _LEAST_THRESH))
        return replace(band, thresh=thresh, **limited)  # type: ignore[arg-type]


def advise(
    rerun: Rerun,
    survey: Survey,
    target: Target,
    forms: Sequence[Candidate],
    arrivals: Sequence[Expected],
    silences: Sequence[Silence],
) -> list[str]:
    """Tries changes until one works. `forms` are the solutions that were found there."""
    failed, still = list[str](), list[str]()
    changes = [*_of_associator(rerun, survey, forms, arrivals), *_of_detectors(arrivals, silences)]
    for change in changes[:_MOST_TRIALS]:
        if change.assignment:
            again = Rerun(rerun.setup.trying([change.assignment]), rerun.time_ns, rerun.lead_s, rerun.heard)
        else:
            again = Rerun(rerun.setup.retuned(change.of_band), rerun.time_ns, rerun.lead_s)
        if again.event_at(target):
            cost = (
                f"{(rerun.end_ns - rerun.start_ns) / 60e9:.0f} minutes then have {counted(len(again.origins), 'event')}"
            )
            return [
                f"With {change.words} it is taken. The rerun's {cost} instead of {len(rerun.origins)}.",
                *_tried(failed),
            ]
        failed.append(change.words)
        # A candidate that passes at first and falls later is what the present verdict does not show.
        if (refused := again.refusal_at(target)) and refused.was_open:
            still = [f"With {change.words} it is {verdict(refused, again)}."]
    return [*_tried(failed), *still, "No change of settings was found that recovers it."]


def _tried(failed: list[str]) -> list[str]:
    return [f"Tried, and still missed: {'; '.join(failed)}."] if failed else []


def _rounded_up(value: float) -> float:
    """To two figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def _of_associator(
    rerun: Rerun, survey: Survey, forms: Sequence[Candidate], arrivals: Sequence[Expected]
) -> Iterator[Change]:
    """The most pointed first."""
    rules, reasons = survey.grid.rules, " ".join(form.reason for form in forms)

    def of_grid(key: str, value: object) -> Change:
        return Change(f"{key} {value}", f"grid_params{{{survey.grid.name}}}{{{key}}}={value}")

    unsifted = [(each.phase, each.pick.state) for each in arrivals if each.pick and each.left_out == UNSIFTED]
    if labels := sorted({label for _, label in unsifted if not matches(rules.phase_sifter, label)}):
        yield of_grid("phase_sifter", "|".join([rules.phase_sifter, *map(re.escape, labels)]))
    for phase in sorted({phase for phase, label in unsifted if label not in labels}):
        key = f"{'PS'[phase]}_channel_sifter"
        yield of_grid(key, f"{getattr(rules, key)}|{_USUAL_CHANNELS[phase]}")
    if any(each.left_out == TOO_SOON for each in arrivals):
        yield of_grid("P_det_tmin", 0)
    if "drop_if_on_edge" in reasons:
        yield of_grid("drop_if_on_edge", "no")
    if "nsta_thresh" in reasons:
        most = max(survey.stations(form.solution) for form in forms)
        yield from (of_grid("nsta_thresh", count) for count in (most, most - 1) if count >= 3)
    if weak := [form.solution.score for form in forms if "false_events_per_day" in form.reason]:
        # What the associator learns from the events that it then takes moves the significance a little.
        for rate in (_rounded_up(factor * 10 ** -max(weak)) for factor in (1, 3, 30)):
            if rate <= _MOST_FALSE_EVENTS:
                yield Change(f"false_events_per_day {rate:g}", f"false_events_per_day={rate:g}")
    if sum(each.pick_id is not None for each in arrivals) >= 4:
        if not rules.try_S:
            yield of_grid("try_S", "yes")
        if not rules.significance:
            yield of_grid("cluster_twin", f"{min(2 * rules.cluster_twin, 60):g}")


def _of_detectors(arrivals: Sequence[Expected], silences: Sequence[Silence]) -> Iterator[Change]:
    kinds, limits = [each.kind for each in silences], dict[str, float]()
    if any(each.kind == STILL_ON and each.trace and each.trace.band.det_tmin > 1 for each in silences):
        limits |= {"det_tmin": 0.5, "det_tmax": 1.0}
    if SHORT in kinds:
        limits["nodet_twin"] = 0.0
    words = [f"{key} {value:g}" for key, value in limits.items()]
    if limits:
        yield Change(f"{', '.join(words)} in every detector band", at_most=tuple(limits.items()))
    shares = sorted(e.share for e in silences if e.share and e.trace and e.share * e.trace.band.thresh > _LEAST_THRESH)
    if len(shares) >= 2:
        lacking = max(_WANTED_PICKS - sum(each.pick is not None for each in arrivals), 3)
        factor = max(math.floor(20 * shares[-lacking:][0]) / 20, 0.05)
        words.append(f"thresh {1 - factor:.0%} lower (but not under {_LEAST_THRESH})")
        yield Change(f"{', '.join(words)} in every detector band", "", factor, tuple(limits.items()))
