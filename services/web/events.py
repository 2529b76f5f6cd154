"""Events as the pages list them."""

import time
from typing import Any

import msgspec

from orbline.db.query import EventFilter, Summary, find_events
from orbline.times import HOUR_NS, iso

from .backend import Backend

_RECENT_NS = 7 * 24 * HOUR_NS


def row(event: Summary) -> dict[str, Any]:
    fields = msgspec.structs.asdict(event)
    return {"time": iso(fields.pop("time_ns")), "updated": iso(fields.pop("updated_ns")), **fields}


def present_ns(back: Backend) -> tuple[int, bool]:
    """What "the last day" ends at, and whether that is now. For recordings of the past it is their last event."""
    now_ns, data_ns = time.time_ns(), back.snapshot().data_time_ns
    if data_ns and now_ns - data_ns < HOUR_NS:
        return now_ns, True
    last = find_events(back.database, EventFilter(), limit=1)
    return (last[0].time_ns, False) if last and now_ns - last[0].time_ns > _RECENT_NS else (now_ns, True)
