"""Stations, search grids and events for the map."""

import time
from collections import defaultdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from orbline import db, geo, health, settings
from orbline.channels import station_of
from orbline.db.query import EventFilter, count_events, find_events
from orbline.services.assoc.settings import GridShape, GridShapes
from orbline.times import EARLIEST_NS, HOUR_NS, NS, iso

from .. import samples
from ..backend import Back, Backend, json
from ..events import present_ns

router = APIRouter()

_MOST_EVENTS = 5000
_POINTS_PER_SIDE = 8
_SHOWN = ("evid", "latitude", "longitude", "depth_km", "magnitude", "magtype", "lower_bound")


@router.get("/api/map/network")
def network(back: Back) -> Response:
    """Each station with the latency of its most recent channel, and the outline of each local search grid."""
    shapes = settings.load(GridShapes, "ttgrid", back.run).grids
    grids = [{"name": name, "outline": _outline(shape)} for name, shape in shapes.items() if shape.mode == "edp"]
    stations = _stations(back)
    centre = geo.centre((each["latitude"], each["longitude"]) for each in stations)
    return json({"centre": centre, "stations": stations, "grids": grids})


@router.get("/api/map")
def events(
    back: Back,
    hours: Annotated[int, Query(ge=0, le=10**6)] = 168,
    min_magnitude: Annotated[float | None, Query(allow_inf_nan=False)] = None,
    known: str = "",
) -> Response:
    """The newest 5,000 events of so many hours (0: all). They are left out if `known` is the answer's `version`."""
    end_ns, current = present_ns(back)
    version = f"{db.latest_change_ns(back.database)} {end_ns // (60 * NS)} {hours} {min_magnitude}"
    answer: dict[str, Any] = {"version": version, "end": iso(end_ns), "current": current}
    if known != version:
        wanted = EventFilter(start_ns=end_ns - hours * HOUR_NS if hours else EARLIEST_NS, min_magnitude=min_magnitude)
        answer["count"] = count_events(back.database, wanted)
        answer["events"] = [
            {"time": iso(event.time_ns), **{name: getattr(event, name) for name in _SHOWN}}
            for event in find_events(back.database, wanted, limit=_MOST_EVENTS)
        ]
    return json(answer)


def _stations(back: Backend) -> list[dict[str, Any]]:
    stations, latencies_s = back.network.stations, defaultdict[str, list[float]](list)
    for report in health.survey(back.run, stations, time.time_ns(), samples.in_ring(back)):
        if report.latency_s is not None:
            latencies_s[station_of(report.channel)].append(report.latency_s)
    latest = {epoch.station: epoch for epoch in sorted(stations.epochs, key=lambda epoch: epoch.start_ns)}
    return [
        {
            "name": name,
            "latitude": epoch.latitude,
            "longitude": epoch.longitude,
            "latency_s": min(latencies_s[name], default=None),
        }
        for name, epoch in sorted(latest.items())
    ]


def _outline(shape: GridShape) -> list[tuple[float, float]]:
    corners = [(shape.xmin, shape.ymin), (shape.xmax, shape.ymin), (shape.xmax, shape.ymax), (shape.xmin, shape.ymax)]
    points = []
    for (x0, y0), (x1, y1) in zip(corners, [*corners[1:], corners[0]], strict=True):
        for share in (step / _POINTS_PER_SIDE for step in range(_POINTS_PER_SIDE)):
            x, y = (geo.KM_PER_DEGREE * (start + share * (end - start)) for start, end in ((x0, x1), (y0, y1)))
            points.append(shape.position(x, y))
    return points
