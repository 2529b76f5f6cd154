"""Runs the associator up to a moment and past it, and keeps its every verdict."""

from dataclasses import replace
from typing import NamedTuple

from orbline import geo
from orbline.packets import Detection, Origin, Progress
from orbline.times import NS, to_ns

from ..assoc.engine import Associator
from ..assoc.events import Event
from ..assoc.finder import Solution
from ..assoc.observer import Observer, Workings
from ..assoc.offline import keep_latest
from .association_inputs import Heard, Setup

SAME_S, SAME_KM = 2.0, 10.0
"""As `orbline compare` matches events."""
MOMENT_S = 5.0
"""How far an origin may be from a time that was given without a place."""
_SETTLING_S = 25.0
"""After the last arrival, until an event at the grid's edge is final too."""
_LEAST_KEPT_S = 60.0


class Target(NamedTuple):
    """An earthquake, or just a moment."""

    time_ns: int
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    others: tuple["Target", ...] = ()
    """Its neighbours in a reference catalogue. A solution that is nearer in time to one of them is that one's."""

    @classmethod
    def at(cls, solution: Solution) -> "Target":
        latitude, longitude, depth_km, time = solution.hypocentre
        return cls(to_ns(time), latitude, longitude, depth_km)

    @classmethod
    def of(cls, origin: Origin) -> "Target":
        """A distant earthquake goes by the moment of its first pick, which is when the associator deals with it."""
        if "distant" in origin.flags and origin.arrivals:
            return cls(min(arrival.pick.time_ns for arrival in origin.arrivals))
        return cls(origin.time_ns, origin.latitude, origin.longitude, origin.depth_km)

    def seconds_to(self, other: "Target") -> float:
        return (other.time_ns - self.time_ns) / NS

    def km_to(self, other: "Target") -> float | None:
        if self.latitude is None or self.longitude is None or other.latitude is None or other.longitude is None:
            return None
        return geo.distance_km(self.latitude, self.longitude, other.latitude, other.longitude)

    def matches(self, other: "Target") -> bool:
        seconds, km = abs(self.seconds_to(other)), self.km_to(other)
        if any(each.matches(other) and abs(each.seconds_to(other)) < seconds for each in self.others):
            return False
        return seconds <= MOMENT_S if km is None else seconds <= SAME_S and km <= SAME_KM


class Candidate(NamedTuple):
    place: Target
    solution: Solution
    reason: str = ""
    """Empty for an event."""
    rival: Target | None = None
    """The event that it lost to."""
    was_open: bool = False
    number: int | None = None
    """An event's, as its picks name their owner."""


class Rerun(Observer):
    def __init__(self, setup: Setup, time_ns: int, lead_s: float, heard: Heard | None = None) -> None:
        """`heard` saves reading the picks again."""
        self.setup, self.time_ns, self.lead_s, self.rules = setup, time_ns, lead_s, setup.rules()
        self.refusals: list[Candidate] = []
        self.unused: list[tuple[Detection, str]] = []
        # The picks of the moment must still be in the pool when the last event is final.
        kept = replace(self.rules, process_time_window=max(self.rules.process_time_window, _LEAST_KEPT_S))
        engine = Associator(kept, setup.shapes, setup.network, observer=self)
        longest_s = max(finder.grid.patches.longest.max() for finder in self.workings.finders)
        self.start_ns, self.end_ns = time_ns - to_ns(lead_s), time_ns + to_ns(longest_s + _SETTLING_S)
        self.heard = setup.heard(self.start_ns, self.end_ns) if heard is None else heard
        self.origins: dict[str, Origin] = {}
        keep_latest(self.origins, engine.process([*self.heard, Progress("", "picks", self.end_ns)]))
        self.events = [self._candidate(event) for event in self.workings.ledger.events.values()]

    def begin(self, workings: Workings) -> None:
        self.workings = workings

    def left_out(self, pick: Detection, reason: str) -> None:
        self.unused.append((pick, reason))

    def refused(self, solution: Solution, reason: str, rival: Event | None, was_open: bool) -> None:
        lost_to = Target.at(rival.solution) if rival else None
        self.refusals.append(Candidate(Target.at(solution), solution, reason, lost_to, was_open))

    def event_at(self, target: Target) -> Candidate | None:
        """A distant one is no match for a given place."""
        placed = (event for event in self.events if event.place.latitude is not None or target.latitude is None)
        matching = (event for event in placed if target.matches(event.place))
        return min(matching, key=lambda event: abs(target.seconds_to(event.place)), default=None)

    def refusal_at(self, target: Target) -> Candidate | None:
        """The one that got farthest."""
        return max((each for each in self.refusals if target.matches(each.place)), key=_progress, default=None)

    def candidates(self, within_s: float) -> list[Candidate]:
        """The events, and of each refused candidate's many forms the one that got farthest. In time order."""
        found = list(self.events)
        near = [each for each in self.refusals if abs(each.place.time_ns - self.time_ns) <= within_s * NS]
        for each in sorted(near, key=_progress, reverse=True):
            if not any(_is_form_of(each, other) for other in found):
                found.append(each)
        found = [each for each in found if abs(each.place.time_ns - self.time_ns) <= within_s * NS]
        return sorted(found, key=lambda each: each.place.time_ns)

    def _candidate(self, event: Event) -> Candidate:
        origin = self.origins.get(event.key)
        return Candidate(
            Target.of(origin) if origin else Target.at(event.solution), event.solution, number=event.number
        )


def _progress(candidate: Candidate) -> tuple[bool, float]:
    return candidate.was_open, candidate.solution.score


def _is_form_of(candidate: Candidate, other: Candidate) -> bool:
    own = set(candidate.solution.ids)
    return candidate.place.matches(other.place) and 2 * len(own & set(other.solution.ids)) > len(own)
