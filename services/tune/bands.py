"""The search for the detectors' settings: faulty stations first, then one band at a time."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from orbline.workers import Workers

from ..detect.settings import MAX_BANDS, Band
from . import repairs
from .bench import Bench, Heard, by_stream
from .evidence import Evidence, Picks
from .material import Material
from .optimise import maximise
from .plan import Plan
from .spaces import BandSpace, Point, distance

Slot = tuple[str, int]
"""A detector, and a band's place in its file."""
Corners = Sequence[tuple[float, float]]
MOST_LOCAL_BANDS = 3
_ERRORS_AFAR = 2.5
"""Standard errors by which a band from anywhere must gain: its trials are all different, so the best is luckier."""
_COST_OF_CHANGE = 0.004
"""For a factor e on one of a band's values."""
_LEAST_GAIN = 0.002
"""Below this a change is not worth making."""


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
                options = {factor: self._swapped(suspect.channels, raised[factor]) for factor in raised}
                now, count = self.picks(), self._count(suspect.channels, self._heard)
                gains = {1.0: 0.0} | {
                    factor: evidence.gain(self.picks(option), now)
                    for factor, option in options.items()
                    # It should pick less, but not much less than the others do.
                    if count / suspect.excess / 2 <= self._count(suspect.channels, option) < 0.7 * count
                }
                factor = max(gains, key=gains.__getitem__)
                self._heard |= options.get(factor, {})
                found.append(suspect._replace(factor=factor))
                self.plan = found[-1].mend(self.plan)
        return found

    def explore(self, detector: str, evidence: Evidence, hints_hz: Corners, turns: Iterable[int], seed: int) -> None:
        """Search all corners and windows for a further band or, if there are enough, for a better last one."""
        bands, count = self.plan.local_bands(detector), len(self.plan.detector(detector).bands)
        index = count if len(bands) < MOST_LOCAL_BANDS and count < MAX_BANDS else max(bands)
        model, space = bands.get(index, bands[min(bands)]), self._space(detector)
        starts = [space.point(band, corners) for corners in hints_hz for band in bands.values()]
        self._search((detector, index), model, space, starts, evidence, turns, seed)

    def refine(self, slot: Slot, evidence: Evidence, within: float, turns: Iterable[int], seed: int) -> None:
        """Search within a factor of the band's values. A band that these events do not need thus keeps its purpose."""
        band, space = self.plan.detector(slot[0]).bands[slot[1]], self._space(slot[0])
        point = space.point(band)
        space.narrow(point, within)
        self._search(slot, band, space, [point], evidence, turns, seed, point)

    def _space(self, detector: str) -> BandSpace:
        settings = self.plan.detector(detector)
        return BandSpace(
            statistics.median(hz for name, hz in self._material.rates_hz.items() if settings.bands_of(name))
        )

    def _search(
        self,
        slot: Slot,
        model: Band,
        space: BandSpace,
        starts: list[Point],
        evidence: Evidence,
        turns: Iterable[int],
        seed: int,
        home: Point | None = None,
    ) -> None:
        now = self.picks()
        best: tuple[float, Point, list[Heard]] = _LEAST_GAIN, {}, []

        def arguments(point: Point) -> tuple:
            return self.plan.with_band(*slot, space.band(point, model)).with_only_band(*slot), self._rules, "search"

        def merit(point: Point, heard: list[Heard]) -> float:
            nonlocal best
            gain = evidence.gain(self.picks({slot: heard}), now, 1.0 if home else _ERRORS_AFAR)
            gain -= _COST_OF_CHANGE * distance(point, home) if home else 0.0
            best = max(best, (gain, point, heard), key=lambda each: each[0])
            return gain

        self.trials += maximise(self._workers, space, starts, turns, (Bench.heard, arguments), merit, seed)
        if best[1]:
            self.plan, self._heard[slot] = self.plan.with_band(*slot, space.band(best[1], model)), best[2]

    @staticmethod
    def _count(channels: Sequence[str], heard: Mapping[Slot, list[Heard]]) -> int:
        return sum(len(each.times_ns) for own in heard.values() for each in own if each.channel in channels)

    def _hear(self, plan: Plan, slots: Sequence[Slot]) -> list[list[Heard]]:
        return list(self._workers.each(Bench.heard, ((plan.with_only_band(*s), self._rules, "search") for s in slots)))

    def _swapped(self, channels: Sequence[str], other: Mapping[Slot, list[Heard]]) -> dict[Slot, list[Heard]]:
        """What is heard now, but with these channels' picks from `other`."""
        return {
            slot: [each for each in self._heard[slot] if each.channel not in channels]
            + [each for each in heard if each.channel in channels]
            for slot, heard in other.items()
        }
