"""When the matched filter found its events. It reads far less than all the peaks."""

from typing import NamedTuple

import sqlalchemy as sa

from orbline.db.connect import reading
from orbline.db.extensions import event_key, match_peak
from orbline.db.matches import _KNOWN, _STANDS


class MatchedEvent(NamedTuple):
    time_ns: int
    template: str
    new: bool


def matched_events(engine: sa.Engine, start_ns: int, end_ns: int) -> list[MatchedEvent]:
    """In time order. An event that several peaks have joined goes to the first."""
    query = (
        sa.select(event_key.c.evid, match_peak.c.time_ns, match_peak.c.template, _KNOWN)
        .select_from(match_peak.join(event_key, _STANDS))
        .where(match_peak.c.time_ns >= start_ns, match_peak.c.time_ns < end_ns)
        .order_by(match_peak.c.time_ns, match_peak.c.template)
    )
    events: dict[int, MatchedEvent] = {}
    with reading(engine) as connection:
        for evid, time_ns, template, known in connection.execute(query):
            events.setdefault(evid, MatchedEvent(time_ns, template, not known))
    return list(events.values())
