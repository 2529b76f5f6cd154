"""The search for the detectors' settings: faulty stations first, then one band at a time."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from orbline.workers import Workers

from ..detect.settings import Band
from . import repairs
from .bench import Bench, Heard, by_stream
from .evidence import Evidence, Picks
from .material import Material
from .optimise import maximise
from .plan import Plan
from .spaces import BandSpace, Point

Slot = tuple[str, int]
"""A detector, and a band's place in its file."""
_LEAST_GAIN = 0.004
"""In merit, below which a change is not worth making."""


class BandSearch:
    def __init__(self, workers: Workers, material: Material, plan: Plan) -> None:
        self._workers, self._material, self.plan = workers, material, plan
        self._rules, self._same_s = plan.local_rules, plan.assoc.duplicate_twin
        slots = [(name, index) for name in plan.detectors for index in plan.local_bands(name)]
        self._heard = dict(zip(slots, self._hear(plan, slots), strict=True))
        self.trials = 0

    @property
    def slots(self) -> list[Slot]:
        """Of the detectors that pick anything on these recordings."""
        active = {name for (name, _), heard in self._heard.items() if heard}
        return [slot for slot in self._heard if slot[0] in active]

    def picks(self, instead: Mapping[Slot, list[Heard]] | None = None) -> Picks:
        return by_stream(chain.from_iterable({**self._heard, **(instead or {})}.values()), self._same_s)

    def phases(self, detector: str) -> set[str]:
        return {each.phase for (name, _), heard in self._heard.items() if name == detector for each in heard}

    def quieten(self, evidence: Evidence) -> list[repairs.Noisy]:
        """Raise the thresholds of each noisy sensor as far as serves the events best."""
        found = []
        for name in self.plan.detectors:
            slots = [slot for slot in self._heard if slot[0] == name]
            heard = [each for slot in slots for each in self._heard[slot]]
            suspects = list(repairs.noisy(name, heard, self._material.by_station, evidence))
            # Sensors do not affect each other, so one run tries a factor on all of them.
            raised = {}
            for factor in repairs.FACTORS if suspects else ():
                plan = self.plan
                for suspect in suspects:
                    plan = suspect._replace(factor=factor).mend(plan)
                raised[factor] = dict(zip(slots, self._hear(plan, slots), strict=True))
            for suspect in suspects:
                options = {1.0: self._heard} | {f: self._swapped(suspect.channels, raised[f]) for f in raised}
                factor = max(options, key=lambda factor: evidence.merit(self.picks(options[factor])))
                self._heard = self._heard | options[factor]
                found.append(suspect._replace(factor=factor))
                self.plan = found[-1].mend(self.plan)
        return found

    def tune(
        self, slot: Slot, evidence: Evidence, hints_hz: Sequence[tuple[float, float]], turns: Iterable[int], seed: int
    ) -> None:
        """`hints_hz` are corners to try first."""
        name, index = slot
        settings = self.plan.detector(name)
        rates = [rate for channel, rate in self._material.rates_hz.items() if settings.bands_of(channel)]
        space, present = BandSpace(statistics.median(rates)), settings.bands[index]
        best: tuple[float, Band, list[Heard]] = evidence.merit(self.picks()) + _LEAST_GAIN, present, self._heard[slot]

        def arguments(point: Point) -> tuple:
            plan = self.plan.with_band(name, index, space.band(point, present))
            return plan.with_only_band(name, index), self._rules, "search"

        def merit(point: Point, heard: list[Heard]) -> float:
            nonlocal best
            value = evidence.merit(self.picks({slot: heard}))
            if value > best[0]:
                best = value, space.band(point, present), heard
            return value

        starts = [space.point(present, corners) for corners in (None, *hints_hz)]
        self.trials += len(maximise(self._workers, space, starts, turns, (Bench.heard, arguments), merit, seed))
        self.plan, self._heard[slot] = self.plan.with_band(name, index, best[1]), best[2]

    def _hear(self, plan: Plan, slots: Sequence[Slot]) -> list[list[Heard]]:
        return list(self._workers.each(Bench.heard, ((plan.with_only_band(*s), self._rules, "search") for s in slots)))

    def _swapped(self, channels: Sequence[str], other: Mapping[Slot, list[Heard]]) -> dict[Slot, list[Heard]]:
        """What is heard now, but with these channels' picks from `other`."""
        return {
            slot: [each for each in self._heard[slot] if each.channel not in channels]
            + [each for each in heard if each.channel in channels]
            for slot, heard in other.items()
        }
