"""Sets the winner's threshold, and judges it beside the present settings on the events that were held out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

from orbline.packets import Origin
from orbline.workers import Workers

from .bench import Bench, Heard
from .budget import Budget
from .chance import PROBE, Chance, most_by_luck
from .material import Material
from .plan import Plan
from .repairs import Repair
from .scoring import Part, Scorer
from .search import Candidate, significances

_CALIBRATION_SEEDS, _CHECK_SEEDS = 1000, 2000
"""Added to the user's seed. No time shift that checks a threshold has helped to set it."""
_NEARBY = (-1.5, 2.0)
_CLEARER = 1.03
"""The rise in merit that is worth a change where events are missed, though no more are found."""


@dataclass
class Outcome:
    """Of one plan, on all the data."""

    plan: Plan
    origins: list[Origin]
    """As a replay gives them."""
    probed: list[Origin]
    """Down to PROBE, and before the offset. Empty where stations are counted."""
    heard: list[Heard]
    chance: Chance = field(default_factory=Chance)
    """Of time shifts that took no part in the search."""
    earlier: Chance = field(default_factory=Chance)
    """Of those that set its threshold."""
    nearby: dict[float, list[Origin]] = field(default_factory=dict)
    """What other thresholds give. Each takes a run, since the associator learns from the events that it accepts."""

    @property
    def threshold(self) -> float:
        """Before the offset."""
        rules = self.plan.assoc
        return -math.log10(rules.false_events_per_day) - rules.significance_offset if self.plan.by_odds else -math.inf

    def false_per_day(self, threshold: float) -> float:
        """Fitted to all its time shifts, or counted where stations are."""
        both = Chance(self.chance.days + self.earlier.days, self.chance.significances + self.earlier.significances)
        return both.fitted_per_day(threshold) if self.plan.by_odds else both.per_day(threshold)

    @property
    def false_events(self) -> int:
        return sum(each >= self.threshold for each in self.chance.significances)


@dataclass
class Verdict:
    before: Outcome
    tried: Outcome
    accepted: bool
    reason: str

    @property
    def after(self) -> Outcome:
        return self.tried if self.accepted else self.before


class Judge:
    def __init__(self, workers: Workers, budget: Budget, material: Material, scorer: Scorer, seed: int) -> None:
        self._workers, self._budget, self._material, self._scorer, self._seed = workers, budget, material, scorer, seed

    def verdict(self, present: Plan, candidates: Sequence[Candidate], repairs: Sequence[Repair]) -> Verdict:
        """The first candidate that is better. Failing that, the plain faults are mended if it costs nothing."""
        before, tried = self._outcomes([present, self._calibrated(candidates[0], 0.8)])
        tried.earlier = candidates[0].chance
        self._budget.reserved_s *= 0.5
        self._check([before, tried])
        verdict = last = Verdict(before, tried, *self._weigh(before, tried))
        for candidate in () if verdict.accepted else candidates[1:]:
            other = self._tried(self._calibrated(candidate, 0.7))
            other.earlier = candidate.chance
            if (last := Verdict(before, other, *self._weigh(before, other))).accepted:
                return last
        if not verdict.accepted and tried.plan.assoc.false_events_per_day < present.assoc.false_events_per_day:
            best = max(last.tried, tried, key=lambda outcome: self._score(outcome, "held out"))
            return Verdict(before, best, True, "they hold the lower false rate that was asked for")
        mended = present
        for repair in repairs:
            mended = repair.mend(mended) if repair.is_plain else mended
        if not verdict.accepted and mended != present:
            other = self._tried(mended)
            if all(self._score(other, part) >= self._score(before, part) for part in get_args(Part)):
                return Verdict(before, other, True, "only the overrides for faulty stations, which lose no event")
        return verdict

    def _calibrated(self, candidate: Candidate, share: float) -> Plan:
        """With the offset at which time-shifted data give the tolerated rate."""
        turns = self._budget.turns("measuring chance", share, least=0 if candidate.chance.days else 2)
        calls = ((candidate.plan, "all", self._seed + _CALIBRATION_SEEDS + turn, PROBE) for turn in turns)
        for origins in self._workers.each(Bench.catalogue, calls):
            candidate.chance.add(self._material.days, significances(origins))
        tolerated = candidate.plan.assoc.false_events_per_day
        offset = math.floor(10 * (-math.log10(tolerated) - candidate.chance.threshold(tolerated))) / 10
        return candidate.plan.with_assoc(significance_offset=max(offset, -9.0))

    def _tried(self, plan: Plan) -> Outcome:
        self._check(outcomes := self._outcomes([plan]))
        return outcomes[0]

    def _weigh(self, before: Outcome, tried: Outcome) -> tuple[bool, str]:
        tolerated = tried.plan.assoc.false_events_per_day

        def too_false(outcome: Outcome) -> bool:
            return outcome.false_events > most_by_luck(tolerated * outcome.chance.days)

        if too_false(before) and tried.false_events / tried.chance.days < before.false_events / before.chance.days / 2:
            return True, "the present settings make more false events than are tolerated"
        if too_false(tried) and not too_false(before):
            return False, "the best trial made too many false events in fresh time shifts"
        old, new = (self._score(each, "held out") for each in (before, tried))
        if new > old:
            return True, "they find more of the events that were held out"
        more = self._score(tried, "searched") > self._score(before, "searched")
        if new == old and more and self._merit(tried) >= self._merit(before):
            return True, "they find more events, and those held out as often and as clearly"
        same = new == old and self._score(tried, "searched") == self._score(before, "searched")
        if same and self._scorer.compare(before.origins).missed and self._merit(tried) > _CLEARER * self._merit(before):
            return True, "they find as many events, and bring those held out further above the threshold"
        if not (before.origins or tried.origins):
            return False, "no setting finds any event in these data"
        return False, "nothing that was tried finds more of the events that were held out"

    def _score(self, outcome: Outcome, part: Part) -> tuple[int, int]:
        return self._scorer.score(outcome.origins, part).counts

    def _merit(self, outcome: Outcome) -> float:
        return self._scorer.score(outcome.probed, "held out", outcome.threshold).merit

    def _outcomes(self, plans: Sequence[Plan]) -> list[Outcome]:
        self._budget.say("replaying before and after")
        each, outcomes = self._workers.each, []
        exact = list(each(Bench.catalogue, ((plan, "all") for plan in plans)))
        probed = iter(list(each(Bench.catalogue, ((plan, "all", None, PROBE) for plan in plans if plan.by_odds))))
        for plan, origins in zip(plans, exact, strict=True):
            heard = each(Bench.heard, ((plan.files[name], plan.local_rules, "all") for name in plan.detectors))
            outcomes.append(
                Outcome(plan, origins, next(probed) if plan.by_odds else [], [h for own in heard for h in own])
            )
        steps = [(own, own.threshold + step) for own in outcomes if own.plan.by_odds for step in _NEARBY]
        steps = [(own, level) for own, level in steps if level > PROBE]
        runs = each(Bench.catalogue, ((own.plan, "all", None, level) for own, level in steps))
        for (own, level), origins in zip(steps, runs, strict=True):
            own.nearby[level] = origins
        return outcomes

    def _check(self, outcomes: Sequence[Outcome]) -> None:
        count = len(outcomes)
        turns = self._budget.turns("checking the false rate", 1.0, count / 20, least=count)
        plans = [(outcome.plan, PROBE if outcome.plan.by_odds else None) for outcome in outcomes]
        calls = (
            (plans[t % count][0], "all", self._seed + _CHECK_SEEDS + t // count, plans[t % count][1]) for t in turns
        )
        for turn, origins in enumerate(self._workers.each(Bench.catalogue, calls)):
            outcomes[turn % count].chance.add(self._material.days, significances(origins))
