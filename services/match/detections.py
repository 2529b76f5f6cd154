"""The stored peaks as people see them: which are detections, what became of each, and which one is meant."""

from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from orbline import db
from orbline.db.matches import match_counts, read_matches
from orbline.errors import OrblineError
from orbline.packets import MATCH_KEY, Match
from orbline.rundir import RunDir
from orbline.spans import Span
from orbline.templates import learned_store, own_store
from orbline.times import NS, iso

from .decluster import passes, strength
from .settings import MatchSettings

NEW, KNOWN, NO_EVENT, BELOW = "new", "known", "no event", "too weak"
COLUMNS = ("time", "template", "mean_cc", "sum", "channels", "mads", "event_id", "outcome")
NEAR_S = 3
"""How far a peak may lie from the time that someone asks for."""


class Peak(NamedTuple):
    match: Match
    evid: int | None
    outcome: str

    def row(self) -> dict[str, Any]:
        match = self.match
        return {
            "time": iso(match.time_ns),
            "template": match.template,
            "mean_cc": round(match.mean, 3),
            "sum": round(match.total, 2),
            "channels": match.channels,
            "mads": round(abs(match.total) / match.mad, 1) if match.mad > 0 else None,
            "event_id": self.evid,
            "outcome": self.outcome,
        }


def read_peaks(database: sa.Engine, settings: MatchSettings, span: Span, names: Collection[str] = ()) -> list[Peak]:
    """Of those templates, or of all, in time order. One with an event is a detection at any threshold."""
    return [
        Peak(match, evid, (NEW if new else KNOWN) if evid else NO_EVENT if passes(match, settings) else BELOW)
        for match, evid, new in read_matches(database, *span, names or None)
    ]


def read_detections(
    database: sa.Engine, settings: MatchSettings, span: Span, names: Collection[str] = (), events_only: bool = False
) -> list[Peak]:
    left_out = (BELOW, NO_EVENT) if events_only else (BELOW,)
    return [peak for peak in read_peaks(database, settings, span, names) if peak.outcome not in left_out]


def check_names(run: RunDir, database: sa.Engine, names: Collection[str]) -> None:
    """A template that has been removed is still known by its events."""
    absent = {name for name in names if name not in own_store(run) and name not in learned_store(run)}
    if absent and (unknown := absent - match_counts(database).keys()):
        raise OrblineError(f"there is no template {min(unknown)!r:.80}; `orbline templates list` names them")


def peak_near(database: sa.Engine, settings: MatchSettings, time_ns: int, name: str | None) -> Peak | None:
    """That template's nearest. Without a name, the nearest that has an event, or else the strongest."""
    span = time_ns - NEAR_S * NS, time_ns + NEAR_S * NS
    peaks = read_peaks(database, settings, span, [name] if name else ())
    if preferred := [peak for peak in peaks if name or peak.evid]:
        return min(preferred, key=lambda peak: abs(peak.match.time_ns - time_ns))
    return max(peaks, key=lambda peak: strength(peak.match), default=None)


def time_of_event(database: sa.Engine, evid: int) -> int:
    """That of the detection that made or joined it, as a relocation moves the origin. Failing one, the origin's."""
    evid = db.merged_into(database, evid) or evid
    if not (history := db.read_history(database, evid)):
        raise db.no_such_event(evid, None)
    latest = {each.origin.event: each for each in history}
    shown = max(latest.values(), key=lambda each: (each.retracted is None, each.origin.event.startswith(MATCH_KEY)))
    key = shown.origin.event
    return Match.named(key)[0] if key.startswith(MATCH_KEY) else shown.origin.time_ns
