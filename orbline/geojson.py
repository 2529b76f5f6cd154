"""Events as the features of the USGS GeoJSON summary feeds."""

from collections.abc import Iterable
from typing import Any

from orbline import geo
from orbline.db import Summary
from orbline.quakeml import event_type
from orbline.times import milliseconds

_NET = "ol"
_UNKNOWN = dict.fromkeys(("place", "tz", "detail", "felt", "cdi", "mmi", "alert", "sig"))
_STATUS = {"": "automatic", "confirmed": "reviewed", "false": "deleted"}


def features(summaries: Iterable[Summary], base_url: str = "") -> list[dict[str, Any]]:
    """`base_url` is the console's, if there is one."""
    page = f"{base_url.rstrip('/')}/#/event/" if base_url else ""
    return [_feature(event, page) for event in summaries]


def _feature(event: Summary, page: str) -> dict[str, Any]:
    id, position = f"{_NET}{event.evid}", (event.longitude, event.latitude, event.depth_km)
    size = "?" if event.magnitude is None else f"{'> ' * event.lower_bound}{event.magnitude:z.1f}"
    properties = {
        "mag": None if event.magnitude is None else round(event.magnitude, 2),
        "time": milliseconds(event.time_ns),
        "updated": milliseconds(event.updated_ns) or None,
        "url": f"{page}{event.evid}" if page else None,
        "status": _STATUS[event.review],
        "tsunami": 0,
        "net": _NET,
        "code": str(event.evid),
        "ids": f",{id},",
        "sources": f",{_NET},",
        "types": ",origin,phase-data," if event.picks else ",origin,",
        "nst": event.stations or None,
        "dmin": None if event.nearest_km is None else round(event.nearest_km / geo.KM_PER_DEGREE, 5),
        "rms": event.rms_s,
        "gap": event.gap_deg,
        "magType": event.magtype.lower() or None,
        "type": event_type("", event.flags),
        "title": f"M {size} - {_degrees(event.latitude, 'NS')} {_degrees(event.longitude, 'EW')}",
        **_UNKNOWN,
    }
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Point", "coordinates": position},
        "id": id,
    }


def _degrees(value: float, letters: str) -> str:
    return f"{abs(value):.2f}°{letters[value < 0]}"


def bbox(listed: list[dict[str, Any]]) -> dict[str, list[float]]:
    axes = list(zip(*(each["geometry"]["coordinates"] for each in listed), strict=True))
    return {"bbox": [*map(min, axes), *map(max, axes)]} if axes else {}
