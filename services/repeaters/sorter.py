"""Decides what a trigger is: junk, an orphan, a family's member, or the link that makes or merges families.

A family is all triggers that are joined by a chain of correlations above the threshold. The ledger holds the truth;
the sorter keeps only the orphans and cores at hand, and is made anew when anyone else has changed them.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orbline.errors import OrblineError
from orbline.times import DAY_NS, LATEST_NS

from .echoes import Lead, find_lead, settle
from .ledger import Ledger
from .likeness import Bank, Likeness
from .model import ECHO, EXCLUDED, JUNK, ORPHAN, REPEATER, Record, Trigger
from .optics import core_of
from .reading import spread
from .settings import RepeaterSettings

_RATIO_OF_LONGEST_LIFE = 7.0
_MOST_NEAR_FAMILIES = 5
"""Beside those whose core matches, the members of this many are compared."""
_GROWTH = 1.1
"""The core is chosen anew when the family has grown by this factor."""
_MOST_FOR_CORE = 200
"""It is one of the newest members, so that it follows a family that changes."""


@dataclass
class _Family:
    core_ns: int
    members: int
    members_at_core: int
    removed: bool
    follows: int | None = None
    """The family of whose earthquakes this one is a later phase."""
    lag_s: float = 0.0


class Sorter:
    def __init__(self, settings: RepeaterSettings, ledger: Ledger) -> None:
        self._settings, self._expiries = settings, ledger.orphans()
        self._families = {
            row.family_id: _Family(row.core_ns, row.members, row.members_at_core, row.removed, row.follows, row.lag_s)
            for row in ledger.families()
        }
        orphans = ledger.records(list(self._expiries))
        cores = ledger.records([family.core_ns for family in self._families.values()])
        if other := next((r.shape for r in (orphans | cores).values() if r.shape != settings.shape), None):
            raise OrblineError(
                f"the stored repeaters were cut with {other}; set that in repeaters.pf again, "
                "or start anew with `orbline family clear`"
            )
        self._orphans, self._cores = Bank(orphans), Bank(cores)

    def sort(self, ledger: Ledger, trigger: Trigger, seed: bool = False) -> str:
        """Stores it, and gives its state. A seed that is an orphan does not expire."""
        time_ns, record, settings = trigger.time_ns, trigger.record, self._settings
        if trigger.junk:
            ledger.add(trigger, JUNK, LATEST_NS)
            ledger.trim_junk(settings.junk.kept)
            return JUNK
        if not seed:
            self._expire(ledger, [orphan for orphan, expires_ns in self._expiries.items() if expires_ns <= time_ns])
        adopted = self._orphans.compare(record, settings.min_stations, settings.min_correlation)
        kin = self._kin(ledger, record)
        expires_ns = LATEST_NS if seed else min(time_ns + self._life_ns(trigger.snr), LATEST_NS)
        ledger.add(trigger, ORPHAN, expires_ns)
        if adopted or kin:
            return self._join(ledger, time_ns, adopted, kin)
        self._expiries[time_ns] = expires_ns
        self._orphans.add({time_ns: record})
        if (surplus := len(self._expiries) - settings.orphans.most) > 0:
            self._expire(ledger, heapq.nsmallest(surplus, self._expiries, lambda at: (self._expiries[at], at)))
        return ORPHAN

    def keep(self, ledger: Ledger, time_ns: int) -> None:
        """If that trigger is an orphan, it becomes a seed."""
        if time_ns in self._expiries:
            self._expiries[time_ns] = LATEST_NS
            ledger.change([time_ns], expires_ns=LATEST_NS)

    def _life_ns(self, ratio: float) -> int:
        rules = self._settings.orphans
        share = min(max(ratio - self._settings.trigger.off, 0) / _RATIO_OF_LONGEST_LIFE, 1)
        return round((rules.shortest_days + share * (rules.longest_days - rules.shortest_days)) * DAY_NS)

    def _expire(self, ledger: Ledger, times_ns: Sequence[int]) -> None:
        ledger.expire(times_ns)
        self._release(times_ns)

    def _release(self, times_ns: Sequence[int]) -> None:
        self._orphans.remove(times_ns)
        for time_ns in times_ns:
            del self._expiries[time_ns]

    def _kin(self, ledger: Ledger, record: Record) -> dict[int, list[Likeness]]:
        """By family, the members that it matches, the best first."""
        settings, least = self._settings, self._settings.min_correlation
        near = self._cores.compare(record, settings.min_stations, least - settings.near_margin)
        ids = {family.core_ns: family_id for family_id, family in self._families.items()}
        matching = sum(likeness.cc >= least for likeness in near)
        compared: dict[int, int] = {}
        for core_ns, _, _ in near[: matching + _MOST_NEAR_FAMILIES]:
            members, half = list(ledger.members(ids[core_ns])), settings.max_members // 2
            compared |= dict.fromkeys([core_ns, *spread(members[:-half], half), *members[-half:]], ids[core_ns])
        kin = defaultdict(list)
        for likeness in Bank(ledger.records(list(compared))).compare(record, settings.min_stations, least):
            kin[compared[likeness.time_ns]].append(likeness)
        return kin

    def _join(self, ledger: Ledger, time_ns: int, adopted: list[Likeness], kin: dict[int, list[Likeness]]) -> str:
        """Merged families take the oldest's id."""
        kin = {family_id: kin[family_id] for family_id in self._joinable(list(kin))}
        # Where the new trigger would lie in each family's timing.
        places_s = {key: ledger.members(key)[best.time_ns] + best.lag_s for key, (best, *_) in kin.items()}
        if not kin:
            family_id = ledger.add_family(time_ns)
            self._families[family_id], places_s[family_id] = _Family(time_ns, 0, 0, False), 0.0
        family_id = min(places_s)
        family, offset_s = self._families[family_id], places_s.pop(family_id)
        for other, place_s in places_s.items():
            ledger.merge(other, family_id, offset_s - place_s)
            self._hand_over_echoes(ledger, other, Lead(family_id, place_s - offset_s))
            gone = self._families.pop(other)
            self._cores.remove([gone.core_ns])
            family.members += gone.members
        partners = [*adopted, *(likeness for own in kin.values() for likeness in own)]
        ledger.add_pairs(time_ns, partners)
        joining = [Likeness(time_ns, max(partner.cc for partner in partners), 0.0), *adopted]
        state = EXCLUDED if family.removed else REPEATER
        for at_ns, cc, lag_s in joining:
            ledger.change([at_ns], state=state, family_id=family_id, cc=cc, offset_s=offset_s - lag_s)
        self._release([orphan.time_ns for orphan in adopted])
        if not family.removed:
            family.members += len(joining)
            left = self._sort_echoes(ledger, family_id, {at_ns: offset_s - lag_s for at_ns, _, lag_s in joining})
            if left or places_s or family.members >= _GROWTH * family.members_at_core:
                self._choose_core(ledger, family_id)
            ledger.change_family(family_id, **vars(family))
        return ECHO if family.follows else state

    def _joinable(self, ids: list[int]) -> list[int]:
        """Of the matching families, the best first. One that is removed, or another's later phase, merges with none."""
        if removed := [family_id for family_id in ids if self._families[family_id].removed]:
            return removed[:1]
        if ids and self._families[ids[0]].follows:
            return ids[:1]
        return [family_id for family_id in ids if not self._families[family_id].follows]

    def _sort_echoes(self, ledger: Ledger, family_id: int, offsets_s: dict[int, float]) -> bool:
        """`offsets_s` are of the members that have just joined. Tells whether any has left for another family."""
        family = self._families[family_id]
        if not family.follows:
            sizes = {key: own.members for key, own in self._families.items() if key != family_id and not own.follows}
            if not (lead := find_lead(ledger, offsets_s := ledger.members(family_id), sizes)):
                return False
            family.follows, family.lag_s = lead
            self._hand_over_echoes(ledger, family_id, lead)
        lead, first = Lead(family.follows, family.lag_s), self._families[family.follows]
        left = settle(ledger, offsets_s, lead, first.removed, self._settings.apart_ns)
        first.members += 0 if first.removed else left
        ledger.change_family(lead.family_id, members=first.members)
        return left > 0

    def _hand_over_echoes(self, ledger: Ledger, family_id: int, lead: Lead) -> None:
        for echo_id, echo in self._families.items():
            if echo.follows == family_id:
                echo.follows, echo.lag_s = lead.family_id, echo.lag_s + lead.lag_s
                ledger.change_family(echo_id, **vars(echo))

    def _choose_core(self, ledger: Ledger, family_id: int) -> None:
        """A pair that is not stored counts as unlike."""
        family, members = self._families[family_id], list(ledger.members(family_id))[-_MOST_FOR_CORE:]
        places, distances = {time_ns: at for at, time_ns in enumerate(members)}, 1 - np.eye(len(members))
        for first_ns, second_ns, cc in ledger.pairs(members):
            if first_ns in places:
                distances[places[first_ns], places[second_ns]] = distances[places[second_ns], places[first_ns]] = 1 - cc
        self._cores.remove([family.core_ns])
        family.core_ns, family.members_at_core = members[core_of(distances)], family.members
        self._cores.add(ledger.records([family.core_ns]))
