"""The catalogue in the form of the USGS GeoJSON summary feeds."""

import time

from fastapi import APIRouter, HTTPException, Request, Response

from orbline.db import EventFilter, find_events
from orbline.geojson import bbox, features
from orbline.times import NS, milliseconds

from .backend import Back, json

router = APIRouter()

_LATEST = 500
_LEAST_MAGNITUDE = {"all": None, "1.0": 0.95, "2.5": 2.45, "4.5": 4.45}
"""As at the USGS, whatever rounds to the magnitude in the name."""
_HOURS = {"hour": 1, "day": 24, "week": 7 * 24, "month": 30 * 24}


@router.get("/feed/{name}.geojson")
def feed(back: Back, request: Request, name: str) -> Response:
    """The events of a feed such as all_day, 2.5_week or latest, newest first."""
    now_ns, most = time.time_ns(), back.settings.most_events
    size, _, period = name.partition("_")
    if name == "latest":
        wanted, most, title = EventFilter(), min(most, _LATEST), "latest earthquakes"
    elif size in _LEAST_MAGNITUDE and period in _HOURS:
        wanted = EventFilter(start_ns=now_ns - _HOURS[period] * 3600 * NS, min_magnitude=_LEAST_MAGNITUDE[size])
        title = f"{'all' if size == 'all' else f'magnitude {size}+'} earthquakes, past {period}"
    else:
        sizes, periods = ",".join(_LEAST_MAGNITUDE), ",".join(_HOURS)
        raise HTTPException(404, f"there is no such feed; there are latest and {{{sizes}}}_{{{periods}}}")
    with back.heavy_work():
        found = find_events(back.database, wanted, limit=most + 1)
        listed = features(found[:most], str(request.base_url))
        metadata = {
            "generated": milliseconds(now_ns),
            "url": str(request.url),
            "title": f"{back.title}: {title}",
            "status": 200,
        }
        metadata |= {"count": len(listed), "truncated": len(found) > most}
        answer = json({"type": "FeatureCollection", "metadata": metadata, "features": listed, **bbox(listed)})
    answer.headers["Content-Type"] = "application/geo+json"
    return answer
