"""The search, from the present plan to the best that it can find. It never scores an event that is held out."""

import itertools
import logging
import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from orbline.network import Network
from orbline.packets import Detection, Origin
from orbline.workers import Workers

from ..assoc.settings import GridShape
from ..detect.settings import Band, DetectSettings
from ..inspectors.source import Source
from ..inspectors.spectra import signal_to_noise, suggest_bands
from . import repairs
from .bands import BandSearch
from .bench import Bench
from .budget import Budget
from .chance import PROBE, Chance
from .evidence import Evidence
from .material import Material
from .optimise import maximise
from .plan import Plan
from .scoring import NEAR_MISS, Scorer
from .spaces import Point, RuleSpace, distance
from .targets import Targets, find_targets

log = logging.getLogger(__name__)
LEAST_TARGETS = 3
_WITHIN = (2.2, 1.4)
"""Each band is searched within these factors of its values, in turn."""
_AFTER_BANDS = 5
"""For each detector, the time of this many band searches is left to the later stages."""
_COST_OF_CHANGE = 0.01
"""Of the merit, for a factor e on one of the associator's settings. Less than that is luck."""


@dataclass
class Candidate:
    plan: Plan
    origins: list[Origin]
    """Down to PROBE."""
    chance: Chance = field(default_factory=Chance)


class Search:
    def __init__(
        self,
        workers: Workers,
        budget: Budget,
        network: Network,
        material: Material,
        scorer: Scorer,
        analysed: Sequence[Detection],
        seed: int,
    ) -> None:
        self._workers, self._budget, self._network, self._material = workers, budget, network, material
        self._scorer, self._analysed, self._seed = scorer, analysed, seed
        self.repairs: list[repairs.Repair] = []
        self.trials = 0

    def start(self, present: Plan, shapes: Mapping[str, GridShape]) -> Candidate:
        """The better of the present detectors and the shipped ones, each judged by odds."""
        own = shipped = present.judged_by_odds(shapes, self._network.model)
        for name in own.detectors:
            shipped = shipped.with_bands_of(name, self._shipped_bands(own.detector(name)))
        self._budget.say("trying the present settings")
        found = self._probe([own] if shipped == own else [own, shipped])
        return max(found, key=lambda each: self._merit(each.origins, self._nominal(each.plan)))

    def best(self, start: Candidate) -> list[Candidate]:
        """The finalist that does best at the threshold that its own time-shifted data ask for.

        The start follows it, since what the search gained may be peculiar to the events that it saw.
        """
        finalists = [start]
        if len((targets := self._targets(start)).events) < LEAST_TARGETS:
            log.warning("there are fewer than %d events to tune the bands on; give more data", LEAST_TARGETS)
        else:
            finalists.append(self._tune_detectors(start, targets))
            finalists.append(self._tune_associator(finalists[-1]))
        finalists = [each for i, each in enumerate(finalists) if each.plan not in (f.plan for f in finalists[:i])]
        if len(finalists) == 1:
            return finalists
        count = len(finalists)
        turns = self._budget.turns("comparing the finalists", 0.45, count / 8, least=count)
        calls = ((finalists[turn % count].plan, "search", self._seed + turn // count, PROBE) for turn in turns)
        for turn, origins in enumerate(self._workers.each(Bench.catalogue, calls)):
            finalists[turn % count].chance.add(self._material.days, significances(origins))
        tolerated = finalists[0].plan.assoc.false_events_per_day
        thresholds = [each.chance.threshold(tolerated) for each in finalists]
        # So few time shifts measure a threshold roughly, so each is drawn towards the others'.
        usual = statistics.median(thresholds)
        merits = [self._merit(each.origins, (own + usual) / 2) for each, own in zip(finalists, thresholds, strict=True)]
        winner = finalists[merits.index(max(merits))]
        return [winner] if winner is start else [winner, start]

    def _tune_detectors(self, start: Candidate, targets: Targets) -> Candidate:
        self._budget.say("looking for faulty stations")
        bands, evidence = BandSearch(self._workers, self._material, start.plan), self._evidence(targets)
        for late in repairs.mistimed(evidence, bands.picks()):
            self.repairs.append(late)
            bands.plan = late.mend(bands.plan)
        if self.repairs:
            evidence = self._evidence(targets := self._targets(self._probe([bands.plan])[0]))
        self.repairs += bands.quieten(evidence)

        self._budget.say("measuring spectra")
        source = Source(sorted(self._material.rates_hz), self._material.fetch)
        network = replace(self._network, corrections=bands.plan.corrections)
        hints = {p: suggest_bands(spectrum) for p, spectrum in signal_to_noise(network, source, targets.events).items()}
        detectors = sorted({name for name, _ in bands.slots})
        seeds, left = itertools.count(self._seed), len(detectors) + len(bands.slots) * len(_WITHIN)

        def turns(stage: str) -> Iterator[int]:
            nonlocal left
            left -= 1
            return self._budget.turns(stage, 1 / (max(left, 0) + _AFTER_BANDS * len(detectors) + 1))

        for name in detectors:
            corners, before = [pair for phase in sorted(bands.phases(name)) for pair in hints[phase]], len(bands.slots)
            bands.explore(name, evidence, corners, turns(f"{name}, a further band"), next(seeds))
            left += (len(bands.slots) - before) * len(_WITHIN)
        for within in _WITHIN:
            for name, index in bands.slots:
                bands.refine((name, index), evidence, within, turns(f"{name}, bands.{index}"), next(seeds))
        self.trials += bands.trials
        return self._probe([bands.plan])[0]

    def _tune_associator(self, start: Candidate) -> Candidate:
        with_s = any(arrival.phase == "S" for origin in start.origins for arrival in origin.arrivals)
        space, threshold = RuleSpace(with_s), self._nominal(start.plan)
        best = self._merit(start.origins, threshold), start

        def merit(point: Point, origins: list[Origin]) -> float:
            nonlocal best
            value = self._merit(origins, threshold)
            value *= 1 - _COST_OF_CHANGE * distance(point, dict.fromkeys(point, 1.0))
            if value > best[0]:
                best = value, Candidate(space.plan(point, start.plan), origins)
            return value

        turns = self._budget.turns("the associator", 0.3, 1 / 3)
        work = Bench.catalogue, lambda point: (space.plan(point, start.plan), "search", None, PROBE)
        self.trials += maximise(self._workers, space, [], turns, work, merit, self._seed)
        return best[1]

    def _probe(self, plans: Sequence[Plan]) -> list[Candidate]:
        found = self._workers.each(Bench.catalogue, ((plan, "search", None, PROBE) for plan in plans))
        return [Candidate(plan, origins) for plan, origins in zip(plans, found, strict=True)]

    def _merit(self, origins: Sequence[Origin], threshold: float) -> float:
        worthy = [origin for origin in origins if (origin.significance or 0.0) > threshold - NEAR_MISS]
        return self._scorer.score(worthy, "searched", threshold).merit

    def _targets(self, found: Candidate) -> Targets:
        sure = [origin for origin in found.origins if (origin.significance or 0.0) >= self._nominal(found.plan)]
        network = replace(self._network, corrections=found.plan.corrections)
        return find_targets(network, self._material.by_station, self._scorer, sure, self._analysed)

    def _evidence(self, targets: Targets) -> Evidence:
        return Evidence(targets, self._material.by_station)

    def _shipped_bands(self, detector: DetectSettings) -> list[Band]:
        """Those of the shipped detector for the same components. None for one that listens to all or to nothing."""
        heard = (channel for channel in self._material.rates_hz if detector.bands_of(channel))
        kinds = {self._network.stations.is_vertical(channel) for channel in heard}
        if len(kinds) != 1:
            return []
        shipped = DetectSettings.load("orbdetect_P" if kinds.pop() else "orbdetect_S")
        return [band for band in shipped.bands if band.iphase.startswith("l")]

    @staticmethod
    def _nominal(plan: Plan) -> float:
        return -math.log10(plan.assoc.false_events_per_day)


def significances(origins: Sequence[Origin]) -> list[float]:
    return [origin.significance or 0.0 for origin in origins]
