"""The open events and their contest for picks.

A pick serves one event. An event may take picks from any that scores less, and the loser is judged
again without them. An event is final once its last pick is due; until then it may grow, move or go.
"""

import math
from collections import Counter, deque

import msgspec
import numpy as np

from orbline import geo
from orbline.packets import Packet, Rejection, Retraction
from orbline.times import iso, to_ns

from .distant import DistantFinder
from .finder import Finder, Solution
from .observer import Observer
from .pool import FREE, Pool
from .report import local_origin
from .sites import Sites

TWIN_S, TWIN_KM = 1.3, 13.0
"""Two solutions this close are one earthquake: its picks cannot be told apart."""
_CODAS_PER_RUPTURE, _FAINT_CODA_S = 20.0, 3.0
_GROWTH = 1.3
"""An issued event is sent again when it has this many times the picks."""
_SETTLED_PICKS = 24
"""With fewer, an event is searched afresh before it is issued."""
_MOST_SEARCHES = 3
"""From one pick, which is searched again whenever an event lets go of it."""
_MOST_UPDATES = 20
"""Of one event at one time: two could hand a pick back and forth for ever."""
_NEAR_MISS_S = 3.0
_REMEMBERED_S = 120.0
TWIN, HELD = "it is the same earthquake as another event", "its picks belong to a better event"
UNFIT = "too few of its picks fit"


class Event(msgspec.Struct):
    number: int
    solution: Solution
    complete_at: float = math.inf
    key: str = ""
    version: int = 0
    issued_ids: list[int] = []
    final: bool = False
    taught: bool = False


class Ledger(msgspec.Struct):
    events: dict[int, Event] = {}
    next_number: int = 0
    near_misses: list[tuple[float, Rejection]] = []
    """Each with the time at which it is certain."""


class Contest:
    def __init__(
        self,
        finders: list[Finder],
        distant: list[DistantFinder],
        sites: Sites,
        pool: Pool,
        ledger: Ledger,
        observer: Observer,
    ) -> None:
        self.ledger, self._events, self._sites, self._pool = ledger, ledger.events, sites, pool
        self._finders = {finder.grid.name: finder for finder in finders}
        self._distant = {finder.grid.name: finder for finder in distant}
        self._observer = observer
        self._out: list[Packet] = []
        self._anchors: deque[int] = deque()
        self._shaken: set[int] = set()
        self._now = self._heard_until = 0.0

    def next_deadline(self) -> float:
        deadlines = [event.complete_at for event in self._events.values() if not event.final]
        return min(deadlines + [due for due, _ in self.ledger.near_misses], default=math.inf)

    def oldest_needed(self) -> float:
        """The time of the oldest pick that an unfinished event may use."""
        rows = [self._pool.rows(event.solution.ids) for event in self._events.values() if not event.final]
        return min((self._pool.picks["time"][own].min() for own in rows), default=math.inf)

    def forget_before(self, time: float) -> None:
        """Drop old picks, and the finished events whose waves have passed."""
        self._pool.forget_before(time)
        for event in list(self._events.values()):
            if event.final and event.complete_at + _REMEMBERED_S + 3 * event.solution.coda_s < time:
                del self._events[event.number]

    def step(self, now: float, heard_until: float, first_new_row: int) -> list[Packet]:
        """Take in the picks from that row on. `heard_until` is `now`, or the end of the data if that is earlier."""
        self._now, self._heard_until, self._out = now, heard_until, []
        new = self._pool.picks[first_new_row:]
        if len(new):
            self._offer(new, first_new_row)
            self._anchors.extend(new["id"].tolist())
            self._settle()
            for row in (first_new_row + np.flatnonzero(new["distant"])).tolist():
                self._try_distant(row)
            self._settle()
        for event in sorted(self._events.values(), key=lambda event: -event.solution.score):
            if not event.final and event.complete_at <= now and event.number in self._events:
                self._finish(event)
                self._settle()
        for event in [event for event in self._events.values() if self._worth_issuing(event)]:
            if len(event.solution.ids) < _SETTLED_PICKS and event.number in self._events:
                self._update(event, fresh_starts=1)
                self._settle()
            if event.number in self._events and self._worth_issuing(event):
                self._issue(event)
        self._report_near_misses()
        return self._out

    def _worth_issuing(self, event: Event) -> bool:
        finder, solution = self._finders.get(event.solution.grid), event.solution
        grown = len(solution.ids) >= _GROWTH * len(event.issued_ids)
        return finder is not None and not event.final and grown and solution.score >= finder.early

    def _offer(self, new: np.ndarray, first_row: int) -> None:
        """Known events have the first look at new picks."""
        earliest, latest = new["time"].min(), new["time"].max()
        for event in self._events.values():
            solution = event.solution
            if solution.grid in self._distant:
                self._shaken |= self._distant[solution.grid].cast(solution, event.number, first_row)
                continue
            finder = self._finders[solution.grid]
            within = latest > solution.hypocentre[3] and earliest < event.complete_at - 2
            if event.final and within and self._pool.has(solution.ids):
                self._reopen_for_late_picks(event)
            if within and not event.final:
                self._shaken.add(event.number)
            elif earliest < solution.hypocentre[3] + finder.grid.longest_s + 4 * solution.coda_s:
                finder.cast(solution, event.number, math.inf if event.final else solution.score, first_row)

    def _reopen_for_late_picks(self, event: Event) -> None:
        """A final event stays as it is, unless a late station has something to add."""
        old, event.final = event.solution, False
        self._hold(event)
        new = self._finders[old.grid].update(old, math.nextafter(old.score, math.inf), self._heard_until)
        if new is None or new.refusal or len(new.ids) <= len(old.ids):
            event.final = True
            self._hold(event)

    def _settle(self) -> None:
        """Judge again the events that gained or lost picks, and search from the picks that are left over."""
        updates = Counter[int]()
        while self._shaken or self._anchors:
            if self._shaken:
                shaken = [event for number in sorted(self._shaken) if (event := self._events.get(number))]
                best = max(shaken, key=lambda event: event.solution.score, default=None)
                self._shaken = {event.number for event in shaken if event is not best}
                if (
                    best
                    and not best.final
                    and best.solution.grid in self._finders
                    and updates[best.number] < _MOST_UPDATES
                ):
                    updates[best.number] += 1
                    self._update(best)
            else:
                row = int(self._pool.rows([self._anchors.popleft()])[0])
                pick = self._pool.picks[row]
                if pick["owner"] == FREE and pick["searches"] < _MOST_SEARCHES:
                    pick["searches"] += 1
                    self._propose(row)

    def _search(self, row: int, hold_limit: float | None = None) -> Solution | None:
        """The winner among the grids: of those that explain about as many picks as the best, the highest priority."""
        found = [
            solution
            for finder in self._finders.values()
            if (solution := finder.find(row, finder.firm if hold_limit is None else hold_limit, self._heard_until))
        ]
        return self._best(found) if found else None

    def _best(self, found: list[Solution]) -> Solution:
        found = [solution for solution in found if not solution.refusal] or found
        most = max(len(solution.ids) for solution in found)
        best = max(
            found, key=lambda s: (len(s.ids) >= 0.75 * most and self._finders[s.grid].grid.rules.priority, s.score)
        )
        best.coda_s = self._finders[best.grid].coda_s(best)
        return best

    def _propose(self, row: int) -> None:
        solution = self._search(row)
        if solution and not solution.refusal:
            picks = self._pool.picks[self._pool.rows(solution.ids)]
            if max(picks["hold"].max(), picks["shadow_hold"].max()) >= solution.score:
                solution = self._search(row, solution.score)
        if solution is None:
            return
        picks = self._pool.picks[self._pool.rows(solution.ids)]
        if solution.refusal or picks["hold"].max() >= solution.score:
            holder = None if solution.refusal else self._events.get(int(picks["owner"][picks["hold"].argmax()]))
            self._observer.refused(solution, solution.refusal or HELD, holder, False)
            self._note_near_miss(solution)
            return
        twin, beaten = self._twin(solution)
        if beaten:
            self._observer.refused(solution, TWIN, twin, False)
            return
        # A better solution of a known event keeps that event's identity.
        heir = twin or next(
            (
                event
                for owner in np.unique(picks["owner"]).tolist()
                if (event := self._events.get(owner))
                and 2 * len({*event.solution.ids} & {*solution.ids}) > len(event.solution.ids)
            ),
            None,
        )
        self._adopt(heir or self._open(solution), solution)

    def _open(self, solution: Solution) -> Event:
        event = self._events[self.ledger.next_number] = Event(self.ledger.next_number, solution)
        self.ledger.next_number += 1
        return event

    def _twin(self, solution: Solution, other_than: int = FREE) -> tuple[Event | None, bool]:
        """The event that is the same earthquake, if any, and whether it is the better account of it."""
        for event in self._events.values():
            other = event.solution
            if (
                event.number == other_than
                or geo.distance_km(*solution.hypocentre[:2], *other.hypocentre[:2]) >= TWIN_KM
            ):
                continue
            first, second = sorted((solution, other), key=lambda each: each.hypocentre[3])
            apart_s = second.hypocentre[3] - first.hypocentre[3]
            # A large rupture goes on for seconds, and its later bursts rise only a little above its own waves.
            if apart_s < first.coda_s / _CODAS_PER_RUPTURE and second.coda_s < _FAINT_CODA_S:
                return event, event.final or first is other
            if apart_s < TWIN_S:
                return event, event.final or other.score >= solution.score
        return None, False

    def _update(self, event: Event, fresh_starts: int = 0) -> None:
        old = event.solution
        limit = math.nextafter(old.score, math.inf)
        found = [self._finders[old.grid].update(old, limit, self._heard_until)]
        if fresh_starts or not found[0] or found[0].refusal:
            # The early picks may have led into a false minimum, so search afresh from some of its own.
            rows = [row for row in self._pool.rows(old.ids).tolist() if self._pool.picks["owner"][row] == event.number]
            fresh = [self._search(row, limit) for row in rows[:: max(len(rows) // 3, 1)][: fresh_starts or 2]]
            if fresh_starts != 1 and self._finders[old.grid].at_edge(old):
                fresh.append(self._finders[old.grid].farther_out(old, limit, self._heard_until))
            found += [s for s in fresh if s and 2 * len({*s.ids} & {*old.ids}) >= min(len(old.ids), len(s.ids))]
        if not any(found):
            self._dissolve(event, old, UNFIT)
            return
        solution = self._best([solution for solution in found if solution])
        twin, beaten = self._twin(solution, event.number)
        if solution.refusal:
            self._note_near_miss(solution)
            self._dissolve(event, solution, solution.refusal)
        elif beaten:
            self._dissolve(event, solution, TWIN, twin)
        else:
            self._adopt(event, solution)
            if twin:
                self._dissolve(twin, twin.solution, TWIN, event)

    def _adopt(self, event: Event, solution: Solution) -> None:
        self._anchors.extend(sorted({*event.solution.ids} - {*solution.ids}))
        event.solution, event.complete_at = solution, self._finders[solution.grid].complete_at(solution)
        self._hold(event)

    def _hold(self, event: Event) -> None:
        hold = math.inf if event.final else event.solution.score
        self._pool.release(event.number)
        self._shaken |= self._pool.claim(event.number, event.solution.ids, hold)
        self._finders[event.solution.grid].cast(event.solution, event.number, hold)

    def _dissolve(self, event: Event, last: Solution, reason: str, rival: Event | None = None) -> None:
        self._observer.refused(last, reason, rival, True)
        self._pool.release(event.number)
        del self._events[event.number]
        self._anchors.extend(event.solution.ids[-2:])
        if event.version:
            self._out.append(Retraction(event.key, to_ns(self._now), reason))

    def _finish(self, event: Event) -> None:
        if event.solution.grid in self._finders:
            self._update(event, fresh_starts=3)
            if event.number not in self._events:
                return
            if event.complete_at > self._now:
                return
            if not event.taught:
                self._finders[event.solution.grid].learn(event.solution, self._heard_until)
        event.final = event.taught = True
        if event.solution.grid in self._finders:
            self._hold(event)
        self._issue(event)

    def _issue(self, event: Event) -> None:
        solution = event.solution
        if solution.grid in self._distant:
            origin = self._distant[solution.grid].origin(solution)
        else:
            origin = local_origin(self._finders[solution.grid], self._sites, solution, event.number, self._heard_until)
        event.key = event.key or f"{iso(origin.time_ns)}/{origin.latitude:.3f}/{origin.longitude:.3f}"
        event.version, event.issued_ids = event.version + 1, solution.ids
        changes = {"event": event.key, "version": event.version, "known_ns": to_ns(self._now), "final": event.final}
        self._out.append(msgspec.structs.replace(origin, **changes))

    def _try_distant(self, row: int) -> None:
        for finder in self._distant.values():
            solution = finder.find(row, self._heard_until) if self._pool.picks["distant"][row] & finder.bit else None
            if solution is None:
                continue
            owners = self._pool.picks["owner"][self._pool.rows(solution.ids)]
            rivals = [self._events[owner] for owner in np.unique(owners).tolist() if owner in self._events]
            if any(self._outweighs(rival, solution) for rival in rivals):
                continue
            known = next((rival for rival in rivals if rival.solution.grid in self._distant), None)
            event = known or self._open(solution)
            event.solution, event.complete_at = solution, finder.complete_at(solution)
            self._pool.release(event.number)
            self._shaken |= finder.cast(solution, event.number)

    def _outweighs(self, rival: Event, distant: Solution) -> bool:
        """Whether a known event is the better account of the picks that a distant one would claim."""
        if rival.solution.grid in self._distant:
            return rival.final or rival.solution.score >= distant.score
        picks = self._pool.picks
        explained = np.unique(picks["site"][(picks["owner"] == rival.number) & (picks["distant"] != 0)])
        if len(explained) < 0.7 * len(distant.ids):
            return False
        return rival.final or not self._finders[rival.solution.grid].looks_distant(rival.solution, 0.5)

    def _note_near_miss(self, solution: Solution) -> None:
        """Keep the best refused candidate of each few seconds."""
        latitude, longitude, depth_km, time = solution.hypocentre
        significance = None if solution.significance is None else round(solution.significance, 2)
        place = (to_ns(round(time, 3)), round(latitude, 4), round(longitude, 4), round(depth_km, 2))
        reason = solution.refusal or HELD
        miss = Rejection(0, *place, solution.grid, len(solution.ids), significance, reason)
        misses = self.ledger.near_misses
        for i, (due, other) in enumerate(misses):
            if abs(other.time_ns / 1e9 - time) < _NEAR_MISS_S:
                misses[i] = due, max(other, miss, key=lambda m: (m.significance or 0.0, m.picks))
                return
        misses.append((max(self._finders[solution.grid].complete_at(solution), self._now), miss))

    def _report_near_misses(self) -> None:
        misses = self.ledger.near_misses
        for _, miss in (entry for entry in misses if entry[0] <= self._now):
            times = (event.solution.hypocentre[3] for event in self._events.values())
            if all(abs(time - miss.time_ns / 1e9) >= _NEAR_MISS_S for time in times):
                self._out.append(msgspec.structs.replace(miss, known_ns=to_ns(self._now)))
        misses[:] = [entry for entry in misses if entry[0] > self._now]
