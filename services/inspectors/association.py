"""Why the associator took or missed an earthquake."""

import math
from collections import Counter
from functools import cached_property

import numpy as np

from orbline.channels import station_of
from orbline.figures import counted
from orbline.packets import Detection
from orbline.times import NS

from ..assoc.intake import REJECTED, REPEATED, TOO_SOON, UNPLACED, UNSIFTED
from ..assoc.pool import FREE
from . import association_words as say
from .association_inputs import Setup
from .association_rerun import MOMENT_S, SAME_KM, SAME_S, Candidate, Rerun, Target
from .association_silence import Silence, explain, noise_rise
from .association_survey import Expected, Stack, Survey
from .association_trials import advise

LEAD_S = 900.0
"""The associator's longest memory of pick rates."""
LISTED_S = 15.0
_LISTED_TO_S = 0.01
_HOPELESS = -6.0
"""The significance that the greatest false_events_per_day allows."""
_LOUD = 5.0
LEFT_OUT = {
    UNSIFTED: "no sifter takes it (phase_sifter and the channel sifters)",
    REJECTED: "one of detection_reject_expressions holds",
    TOO_SOON: "it is within P_det_tmin of the last",
    REPEATED: "it is within duplicate_twin of another",
}


class Inquiry:
    def __init__(self, setup: Setup, target: Target, lead_s: float = LEAD_S) -> None:
        self.rerun = Rerun(setup, target.time_ns, lead_s)
        self.candidates = self.rerun.candidates(LISTED_S)
        if any(each.reason and abs(target.seconds_to(each.place)) < _LISTED_TO_S for each in self.candidates):
            # The user has copied a refused candidate's time, and does not mean the event beside it.
            beside = (each.place for each in self.rerun.events if abs(target.seconds_to(each.place)) > _LISTED_TO_S)
            target = target._replace(others=(*target.others, *beside))
        self.target, self.event = target, self.rerun.event_at(target)
        refused = [each for each in self.candidates if each.reason and target.matches(each.place)]
        self.refused = max(refused, key=lambda each: (each.was_open, each.solution.score), default=None)
        seen = self.event or self.refused
        self.survey = Survey(self.rerun, seen.place if seen else target, seen.solution.grid if seen else "")
        self._out_of_reach = self.survey.beyond_km(target) > self.survey.grid.limits.reach_km
        self.probed = None if self.event or self._out_of_reach else self._probe()
        self.subject = seen or self.probed
        """The solution that the account is about."""
        given = target if target.latitude is not None else None
        self.place = self.subject.place if self.subject and (self.event or not given) else given
        solution = self.subject.solution if self.subject else None
        local = not self._out_of_reach and (solution is None or solution.grid == self.survey.grid.name)
        self.arrivals = self.survey.expected(self.place, solution) if self.place and local else []
        if self.displaced:
            self.subject = self.displaced

    def _probe(self) -> Candidate | None:
        """What the search gives up on without a word, because it is far too weak."""
        found, allowed = self.survey.best(self.target), self.rerun.rules.false_events_per_day
        if found and found.solution.significance is not None and found.solution.score < -math.log10(allowed):
            return found._replace(reason="false_events_per_day")
        return found and found._replace(
            reason=found.reason or "it meets the rules now, but the search never arrived at it"
        )

    @cached_property
    def silences(self) -> dict[tuple[int, int], Silence]:
        absent = (each for each in self.arrivals if each.pick is None)
        return {(each.site, each.phase): explain(self.rerun, self.survey.finder.bit, each) for each in absent}

    @cached_property
    def displaced(self) -> Candidate | None:
        """An event elsewhere that is made mostly of the target's arrivals."""
        fitting = {each.pick_id for each in self.arrivals}
        shared = [(len(fitting & {*event.solution.ids}), event) for event in self.rerun.events]
        most, event = max(shared, key=lambda pair: pair[0], default=(0, None))
        placed = self.target.latitude is not None
        if (
            not event
            or self.event
            or not placed
            or event.place.latitude is None
            or any(other.matches(event.place) for other in self.target.others)
        ):
            return None
        return event if 2 * most >= len(event.solution.ids) else None

    def answer(self) -> str:
        """In one line."""
        if self.event:
            return f"{say.verdict(self.event, self.rerun)}; {self._size(self.event)}"
        if self.displaced:
            shared = sum(each.pick_id in self.displaced.solution.ids for each in self.arrivals)
            return (
                f"its picks make the event at {say.clock(self.displaced.place.time_ns)}, "
                f"{say.offset(self.target, self.displaced.place)}: {shared} of that event's "
                f"{len(self.displaced.solution.ids)} picks fit here too, "
                f"but a match is within {SAME_S:g} s and {SAME_KM:g} km"
            )
        if self._out_of_reach:
            return f"it is {self.survey.beyond_km(self.target):.0f} km outside the grid, too far to locate (ttgrid.pf)"
        if self.subject and self._has_candidate:
            return f"{say.verdict(self.subject, self.rerun)}; {self._size(self.subject)}"
        if not (self.arrivals and self.rerun.heard) or self.target.latitude is None:
            return self._quiet()
        shaking = (
            f"; the ground was shaking at {say.figure(self._shaking[1])} times its level before"
            if self._shaking
            else ""
        )
        return f"too few picks fit one source: of {self._tally()}{shaking}"

    @property
    def _has_candidate(self) -> bool:
        return bool(
            self.event or self.displaced or self.refused or (self.probed and self.probed.solution.score > _HOPELESS)
        )

    @cached_property
    def _shaking(self) -> tuple[str, float] | None:
        """The nearest channel that stayed below thresh, and the rise of its noise, if that is large."""
        faint = next((each for each in self.silences.values() if each.share), None)
        return (faint.channel, rise) if faint and (rise := noise_rise(self.rerun, faint)) >= _LOUD else None

    def stack(self) -> Stack | None:
        """From the subject's first pick, or else from the free pick that stacks highest."""
        picks, own = self.survey.pool.picks, self.event or self.displaced
        anchors = [(each.pick_id, each.phase) for each in self.arrivals if each.pick_id is not None]
        if shown := own or self.subject:
            ids, phases = shown.solution.ids, shown.solution.phases
            phase, _, first = min(zip(phases, picks["time"][self.survey.pool.rows(ids)], ids, strict=True))
            anchors = [(first, phase)]
        elif not self.arrivals:
            near = picks[(np.abs(picks["time"] - self.target.time_ns / NS) < LISTED_S) & (picks["owner"] == FREE)]
            anchors = [(pick_id, 0) for pick_id in near["id"][near["grids"][:, 0] > 0].tolist()]
        return self.survey.stack(anchors, own.number if own else None)

    def _size(self, candidate: Candidate) -> str:
        phases = candidate.solution.phases
        return (
            f"{phases.count(0)} P and {phases.count(1)} S picks at {self.survey.stations(candidate.solution)} stations"
        )

    def _quiet(self) -> str:
        time_ns, end_ns = self.target.time_ns, self.target.time_ns + round(LISTED_S * NS)
        picks = [each for each in self.rerun.heard if isinstance(each, Detection) and time_ns <= each.time_ns < end_ns]
        if not self.rerun.heard:
            return "there are neither picks nor data at this time"
        if not picks:
            return f"no candidate: no station picked in the {LISTED_S:g} s from this time"
        stations = counted(len({station_of(pick.channel) for pick in picks}), "station")
        return (
            f"no candidate within {MOMENT_S:g} s of this time: the next {LISTED_S:g} s have "
            f"{counted(len(picks), 'pick')} at {stations}, and those that are free fit no source well enough"
        )

    def owner(self, number: int) -> str:
        event = next((event for event in self.rerun.events if event.number == number), None)
        if event and self.rerun.setup.shapes[event.solution.grid].mode == "global":
            return "a distant earthquake"
        return f"the event at {say.clock(event.place.time_ns)}" if event else "an earlier event"

    def _tally(self) -> str:
        """What became of each arrival, as in "24 arrivals, 3 had a free pick, 21 had no data"."""

        def fate(each: Expected) -> str:
            if each.pick is None:
                return self.silences[each.site, each.phase].kind
            if each.left_out:
                return f"had a pick left out because {LEFT_OUT[each.left_out]}"
            if self.event and each.owner == self.event.number:
                return "gave it a pick"
            return "had a free pick" if each.owner == FREE else f"had a pick that {self.owner(each.owner)} holds"

        fates = Counter(map(fate, self.arrivals)).most_common()
        return ", ".join([f"{len(self.arrivals)} arrivals", *(f"{count} {words}" for words, count in fates)])

    def details(self) -> list[str]:
        target, grid, said = self.target, self.survey.grid, list[str]()
        if self.subject and abs(target.seconds_to(self.subject.place)) > _LISTED_TO_S and not self.displaced:
            said.append(
                f"The {'event' if self.event else 'best solution'} is {say.offset(target, self.subject.place)}."
            )
        for event in () if self.event else self.rerun.events:
            if target._replace(others=()).matches(event.place):
                said.append(
                    f"The event at {say.clock(event.place.time_ns)} is close, but counts as another earthquake."
                )
        if self.arrivals and self._has_candidate:
            said.append(f"Of the closest stations' {self._tally()}.")
        elif self.arrivals:
            said.append(say.least_event(grid.rules))
        if self.arrivals and not self.event:
            if beyond_km := self.survey.beyond_km(target):
                said.append(f"The place is {beyond_km:.0f} km outside the grid {grid.name}; ttgrid.pf sets its sides.")
            if (target.depth_km or 0) > grid.limits.floor_km:
                said.append(f"It is below the grid's floor at {grid.limits.floor_km:g} km (depths, depth_floor).")
            said += [] if self.displaced else self._overshadowed()
            if self._shaking:
                said.append(
                    f"The long-term average on {self._shaking[0]} was {say.figure(self._shaking[1])} times that at the "
                    "start of the rerun, so an arrival had to be that much larger to be picked."
                )
        for reason, count in Counter(why for _, why in self.rerun.unused if why in (UNPLACED, UNSIFTED)).items():
            names = sorted({f"{pick.channel} ({pick.state})" for pick, why in self.rerun.unused if why == reason})
            said.append(f"The rerun dropped {count} {reason}, such as those of {', '.join(names[:3])}.")
        return said

    def _overshadowed(self) -> list[str]:
        """Says so if other events cost the target its picks, or their weight."""
        alone, picks = self.survey.best(self.target, alone=True), self.survey.pool.picks
        if not alone or (self.probed and alone.solution.score < self.probed.solution.score + 0.5):
            return []
        own = picks[self.survey.pool.rows(alone.solution.ids)]
        owners = Counter(np.where(own["owner"] == FREE, own["shadow_owner"], own["owner"]).tolist())
        if not (rivals := [number for number, _ in owners.most_common() if number != FREE]):
            return []
        return [
            f"It lies in the waves of {self.owner(rivals[0])}, which claim picks or make them count for less. Without "
            f"other events it would score {alone.solution.score:.1f} with {len(own)} picks."
        ]

    def advice(self) -> list[str]:
        """What would turn the verdict. For a miss this reruns the associator several times."""
        if self.event:
            return [say.margin(self.event, self.survey.stations(self.event.solution), self.rerun)]
        if self.target.latitude is None and not self._has_candidate:
            return ["If there was an earthquake, give its place: each station's silence is then explained."]
        if not (self.place and self.arrivals):
            return ["It needs a grid that reaches there."]
        forms = [each for each in (self.refused, self.probed) if each]
        return advise(self.rerun, self.survey, self.place, forms, self.arrivals, list(self.silences.values()))
