"""Recognises a family that is only the later waves of another's earthquakes.

Far from the source, S triggers again after P, and so does each further group of stations. No rule for one trigger can
tell that from a second earthquake. But a later wave comes in the coda of the first, at the same lag and
in the same proportion every time.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from orbline.times import NS, to_ns

from .ledger import Ledger
from .model import ECHO, EXCLUDED, REPEATER

_LONGEST_LAG_NS, _CLOSE_NS = 90 * NS, 18 * NS
_TOLERANCE_S, _GAIN_TOLERANCE, _LOUDER = 0.15, 1.4, 1.5
_MOST_ASKED = 8
_FEW_MEMBERS = 8
"""Two members at one lag are proof after a family this small. After a larger one, chance gives that too often."""


class Lead(NamedTuple):
    family_id: int
    lag_s: float
    """From a member's lined-up time to its echo's."""


class _Pair(NamedTuple):
    lead: Lead
    gain: float
    times_ns: tuple[int, int]

    def is_like(self, other: "_Pair") -> bool:
        return (
            self.lead.family_id == other.lead.family_id
            and abs(self.lead.lag_s - other.lead.lag_s) <= _TOLERANCE_S
            and 1 / _GAIN_TOLERANCE <= self.gain / other.gain <= _GAIN_TOLERANCE
        )


def find_lead(ledger: Ledger, members: Mapping[int, float], sizes: Mapping[int, int]) -> Lead | None:
    """The family that comes before half or more of the newest members, at one lag. `sizes` are of those that may."""
    asked = list(members)[-_MOST_ASKED:]

    def pairs(time_ns: int) -> list[_Pair]:
        *before, own = ledger.between(time_ns - _LONGEST_LAG_NS, time_ns + 1)
        return [
            _Pair(
                Lead(other.family_id, (time_ns - other.time_ns) / NS + own.offset_s - other.offset_s),
                own.amplitude / other.amplitude,
                (other.time_ns, time_ns),
            )
            for other in before
            if other.family_id in sizes
        ]

    if not (newest := pairs(asked[-1])):
        return None
    every = [*newest, *(pair for time_ns in asked[:-1] for pair in pairs(time_ns))]
    for pair in newest:
        needed = max(len(asked) / 2, 2 + (sizes[pair.lead.family_id] > _FEW_MEMBERS))
        alike = [other for other in every if other.is_like(pair)]
        if len(alike) >= needed and sum(_in_coda(ledger, *other.times_ns) for other in alike) >= needed:
            return pair.lead
    return None


def _in_coda(ledger: Ledger, first_ns: int, second_ns: int) -> bool:
    """Whether the triggers between them come close on each other, or else a third of the stations are still louder
    just before the second than before the first."""
    if np.diff([each.time_ns for each in ledger.between(first_ns - 1, second_ns + 1)]).max() <= _CLOSE_NS:
        return True
    records = ledger.records([first_ns, second_ns])
    first, second = records[first_ns], records[second_ns]
    noise = dict(zip(first.channels, first.noise, strict=True))
    before = np.nan_to_num(second.stretches[:, : second.shape.shift]).std(axis=1)
    loud = [level > _LOUDER * noise[c] for c, level in zip(second.channels, before, strict=True) if c in noise]
    return 3 * sum(loud) >= len(loud)


def settle(ledger: Ledger, members: Mapping[int, float], lead: Lead, removed: bool, apart_ns: int) -> int:
    """Marks them as echoes. One whose first waves are in no family stands for its earthquake; gives how many do."""
    alone = 0
    for time_ns, offset_s in members.items():
        first_ns = time_ns + to_ns(offset_s - lead.lag_s)
        others = ledger.between(first_ns - _LONGEST_LAG_NS, first_ns + _LONGEST_LAG_NS)
        if any(
            abs(other.time_ns + (other.family_id == lead.family_id) * to_ns(other.offset_s) - first_ns) < apart_ns / 2
            for other in others
            if other.state in (REPEATER, EXCLUDED) and other.time_ns not in members
        ):
            ledger.change([time_ns], state=ECHO)
        else:
            state = EXCLUDED if removed else REPEATER
            ledger.change([time_ns], state=state, family_id=lead.family_id, offset_s=offset_s - lead.lag_s)
            alone += 1
    return alone
