"""Health, tasks, the rate of events and the latest of them."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from orbline.db.query import EventFilter, count_events, event_counts, find_events
from orbline.times import HOUR_NS, NS, iso

from ..backend import Back, json
from ..events import present_ns, row

router = APIRouter()

_LATEST = 10
_BINS_S = (60, 120, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400)
_MOST_BINS = 60


@router.get("/api/health")
def health(back: Back) -> Response:
    """Whether all is well, and what is not."""
    return json(back.snapshot().health)


@router.get("/api/status")
def status(back: Back) -> Response:
    """Health, tasks, cron jobs, machine and ring."""
    return json(back.snapshot())


@router.get("/api/overview")
def overview(back: Back, hours: Annotated[int | None, Query(ge=1, le=24 * 366)] = None) -> Response:
    """The latest events, and their rate over so many hours: by default a day, or as long as there are any."""
    database, (end_ns, current) = back.database, present_ns(back)
    day = EventFilter(start_ns=end_ns - 24 * HOUR_NS, end_ns=end_ns)
    span_ns = (hours or 24) * HOUR_NS
    if not hours and (first := find_events(database, EventFilter(), "time-asc", 1)):
        span_ns = min(span_ns, max(end_ns - first[0].time_ns, HOUR_NS // 2))
    bin_ns = NS * next(bin_s for bin_s in _BINS_S if span_ns <= _MOST_BINS * bin_s * NS)
    start_ns = (end_ns - span_ns) // bin_ns * bin_ns
    counts = dict(event_counts(database, EventFilter(start_ns=start_ns, end_ns=end_ns), bin_ns))
    return json(
        {
            "end": iso(end_ns),
            "current": current,
            "latest": [row(event) for event in find_events(database, EventFilter(), limit=_LATEST)],
            "in_a_day": count_events(database, day),
            "largest_in_a_day": next(map(row, find_events(database, day, "magnitude", 1)), None),
            "rate": {
                "start": iso(start_ns),
                "bin_s": bin_ns // NS,
                "counts": [counts.get(time_ns, 0) for time_ns in range(start_ns, end_ns + 1, bin_ns)],
            },
        }
    )
