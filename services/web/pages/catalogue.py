"""The catalogue, filtered: a page at a time, or whole as a download."""

import io
from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from orbline import db, listing, quakeml
from orbline.db.query import EventFilter, Summary, count_events, find_events
from orbline.geojson import features
from orbline.textfile import parse_bound

from ..backend import Back, Backend, json
from ..events import row

router = APIRouter()

_REVIEWS = {"": ("", "confirmed"), "unreviewed": ("",), "all": ("", "confirmed", "false")}
_EVENTS_AT_ONCE = 200

Number = Annotated[float | None, Query(allow_inf_nan=False)]
Time = Annotated[str, Query(max_length=64)]
Order = Literal["time", "time-asc", "magnitude", "magnitude-asc"]


def _wanted(
    start: Time = "",
    end: Time = "",
    min_magnitude: Number = None,
    max_magnitude: Number = None,
    min_depth_km: Number = None,
    max_depth_km: Number = None,
    min_latitude: Number = None,
    max_latitude: Number = None,
    min_longitude: Number = None,
    max_longitude: Number = None,
    min_picks: Annotated[int | None, Query(ge=0, le=10**6)] = None,
    review: Literal["", "unreviewed", "confirmed", "false", "all"] = "",
    distant: bool = False,
) -> EventFilter:
    return EventFilter(
        start_ns=parse_bound(start) if start else None,
        end_ns=parse_bound(end) - 1 if end else None,
        min_magnitude=min_magnitude,
        max_magnitude=max_magnitude,
        min_depth_km=min_depth_km,
        max_depth_km=max_depth_km,
        min_latitude=min_latitude,
        max_latitude=max_latitude,
        min_longitude=min_longitude,
        max_longitude=max_longitude,
        min_picks=min_picks,
        reviews=_REVIEWS.get(review, (review,)),
        distant=distant,
    )


Wanted = Annotated[EventFilter, Depends(_wanted)]


@router.get("/api/catalogue")
def catalogue(
    back: Back,
    wanted: Wanted,
    order: Order = "time",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    """A page of the events that pass the filters, and how many do."""
    events = [row(event) for event in find_events(back.database, wanted, order, limit, offset)]
    count = count_events(back.database, wanted)
    return json({"count": count, "offset": offset, "most": back.settings.most_events, "events": events})


@router.get("/api/catalogue.{format}")
def download(
    back: Back,
    request: Request,
    wanted: Wanted,
    format: Literal["csv", "geojson", "quakeml"],
    order: Order = "time-asc",
) -> Response:
    """Every event that passes the filters. The CSV is that of `orbline events`."""
    most = back.settings.most_events
    if (count := count_events(back.database, wanted)) > most:
        raise HTTPException(413, f"{count:,} events match; narrow the filters to {most:,}, or use `orbline events`")
    with back.heavy_work():
        found = find_events(back.database, wanted, order, most)
    if format == "geojson":
        answer = json({"type": "FeatureCollection", "features": features(found, str(request.base_url))})
    elif format == "csv":
        answer = StreamingResponse(_csv(back, found), media_type="text/csv")
    else:
        answer = StreamingResponse(_quakeml(back, found), media_type="application/xml")
    answer.headers["Content-Disposition"] = f'attachment; filename="events.{"xml" if format == "quakeml" else format}"'
    return answer


def _in_batches(back: Backend, found: list[Summary]) -> Iterator[list[db.StoredEvent]]:
    """No transaction stays open while a slow client takes its time."""
    for at in range(0, len(found), _EVENTS_AT_ONCE):
        yield db.read_by_id(back.database, [event.evid for event in found[at : at + _EVENTS_AT_ONCE]])


def _csv(back: Backend, found: list[Summary]) -> Iterator[str]:
    yield ",".join(listing.EVENT_COLUMNS) + "\n"
    for events in _in_batches(back, found):
        rows = [listing.event_row(each.origin, each.magnitude, each.evid, each.review) for each in events]
        listing.write_rows(rows, listing.EVENT_COLUMNS, "csv", text := io.StringIO())
        yield text.getvalue().partition("\n")[2]


def _quakeml(back: Backend, found: list[Summary]) -> Iterator[str]:
    yield quakeml.OPENING
    for events in _in_batches(back, found):
        yield "".join(map(quakeml.event_xml, events))
    yield quakeml.CLOSING
