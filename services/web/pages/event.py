"""One event: what is known of it, its waveforms, and the operator's verdict."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response

from orbline import db, geo, listing
from orbline.channels import station_of
from orbline.packets import MATCH_KEY, Magnitude, Match, Origin
from orbline.times import NS, iso

from .. import traces
from ..backend import Back, Backend, json
from .event_section import Around, Component, record_section
from .event_solution import Site, Solution, read_solution, sites_of

router = APIRouter()

_ELLIPSE_POINTS = 48
_MOST_AT_ONE_TIME = 20


@dataclass
class Verdict:
    verdict: Literal["confirmed", "false", ""]
    comment: str = ""


@router.get("/api/event/{evid}")
def event(back: Back, evid: str, known: str = "") -> Response:
    """The solution, with its picks, magnitudes, history and reviews. Left out if `known` is the answer's `version`."""
    number = _number(evid)
    answer: dict[str, Any] = {"evid": number, "version": str(db.latest_change_ns(back.database))}
    if known == answer["version"]:
        return json(answer)
    solution = read_solution(back.database, number)
    if (solution is None or not solution.stands) and (into := db.merged_into(back.database, number)):
        return json(answer | {"state": "merged", "merged_into": into})
    return json(answer | _described(back, _found(solution, evid)))


@router.get("/api/event/{evid}/section")
def section(
    back: Back,
    evid: str,
    component: Component = "vertical",
    around: Around = "origin",
    filter: Annotated[str, Query(max_length=200)] = "BW 2 4 15 4",
    bins: Annotated[int, Query(ge=10, le=2000)] = 800,
    page: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """Traces in order of distance, 30 stations to a page, with picks and predicted times."""
    traces.warm_up_ns(filter)
    solution = _found(read_solution(back.database, _number(evid)), evid)
    with back.heavy_work():
        return json(record_section(back, solution.picked.origin, component, around, filter, bins, page))


@router.post("/api/event/{evid}/review")
def review(back: Back, evid: str, given: Verdict) -> Response:
    """Confirm the event or mark it false. An empty verdict withdraws the last. Needs the token."""
    number = _number(evid)
    if not db.merged_into(back.database, number):
        _found(read_solution(back.database, number), evid)
    db.set_review(back.database, number, given.verdict, given.comment.strip())
    return json({"reviews": _reviews(back, number)})


def _unknown(evid: str) -> HTTPException:
    return HTTPException(404, f"there is no event {evid:.40}")


def _number(evid: str) -> int:
    if not (evid.isascii() and evid.isdecimal() and len(evid) <= 10):
        raise _unknown(evid)
    return int(evid)


def _found(solution: Solution | None, evid: str) -> Solution:
    if solution is None:
        raise _unknown(evid)
    return solution


def _described(back: Backend, solution: Solution) -> dict[str, Any]:
    origin, picked = solution.shown.origin, solution.picked.origin
    sites = sites_of(back, picked)
    return {
        "state": solution.review
        or ("retracted" if not solution.stands else "final" if origin.final else "preliminary"),
        "review": solution.review,
        "origin": _origin(solution.shown, solution.magnitude) | {"ellipse": _ellipse(origin)},
        "picked": _origin(solution.picked, None),
        "nearest": _nearest(origin, sites),
        "stations": sites,
        "picks": listing.pick_rows(picked, solution.evid),
        "magnitude": solution.magnitude and _magnitude(solution.magnitude, sites),
        "history": [_step(version, origin) for version in solution.history],
        "detections": _detections(solution),
        "reviews": _reviews(back, solution.evid),
        "filters": traces.choices(back),
        **_neighbours(back, solution.evid, origin),
    }


def _origin(version: db.Version, magnitude: Magnitude | None) -> dict[str, Any]:
    origin, error = version.origin, version.origin.uncertainty
    row = listing.event_row(origin, magnitude, "")
    del row["event_id"]
    return row | {
        "orid": version.orid,
        "flags": origin.flags,
        "lower_bound": bool(magnitude and magnitude.lower_bound),
        "time_error_s": error and error.time_s,
        "confidence": error and error.confidence,
        "grid": origin.grid,
        "model": origin.model,
        "final": origin.final,
        "retracted": version.retracted,
    }


def _step(version: db.Version, shown: Origin) -> dict[str, Any]:
    origin = version.origin
    return _origin(version, version.magnitude) | {
        "key": origin.event,
        "version": origin.version,
        "after_s": round((origin.known_ns - shown.time_ns) / NS, 1),
        "shift_km": round(geo.distance_km(shown.latitude, shown.longitude, origin.latitude, origin.longitude), 2),
    }


def _detections(solution: Solution) -> list[dict[str, str]]:
    """The matched filter's that stand, and the one that is shown even if it does not."""
    latest = {each.origin.event: each for each in solution.history}
    keys = [key for key, each in latest.items() if each.retracted is None or key == solution.shown.origin.event]
    named = (Match.named(key) for key in keys if key.startswith(MATCH_KEY))
    return [{"template": template, "at": str(time_ns)} for time_ns, template in named]


def _ellipse(origin: Origin) -> list[tuple[float, float]]:
    error = origin.uncertainty
    if error is None or not math.isfinite(error.major_km + error.minor_km + error.strike_deg):
        return []
    points = []
    for turn in (math.tau * step / _ELLIPSE_POINTS for step in range(_ELLIPSE_POINTS)):
        along, across = error.major_km * math.cos(turn), error.minor_km * math.sin(turn)
        azimuth_deg = error.strike_deg + math.degrees(math.atan2(across, along))
        points.append(geo.destination(origin.latitude, origin.longitude, azimuth_deg, math.hypot(along, across)))
    return points


def _nearest(origin: Origin, sites: list[Site]) -> dict[str, Any] | None:
    """Where the epicentre lies as seen from the nearest station."""
    epicentre = origin.latitude, origin.longitude
    placed = [
        (geo.distance_km(*site.position, *epicentre), site.name, site.position) for site in sites if site.position
    ]
    if not placed:
        return None
    distance_km, name, position = min(placed)
    azimuth_deg = geo.azimuth_deg(*position, *epicentre)
    return {"station": name, "distance_km": round(distance_km, 2), "azimuth_deg": round(azimuth_deg, 1)}


def _magnitude(magnitude: Magnitude, sites: list[Site]) -> dict[str, Any]:
    order = {site.name: at for at, site in enumerate(sites)}
    distances = {site.name: site.distance_km for site in sites}
    stations = [
        {"station": (name := station_of(each.channel)), "distance_km": distances.get(name)}
        | {key: getattr(each, key) for key in ("channel", "value", "measured", "units", "snr", "clipped", "correction")}
        for each in sorted(magnitude.stations, key=lambda each: order.get(station_of(each.channel), len(order)))
    ]
    return {key: getattr(magnitude, key) for key in ("value", "uncertainty", "author", "reason")} | {
        "stations": stations
    }


def _reviews(back: Backend, evid: int) -> list[dict[str, str]]:
    reviews = db.read_reviews(back.database, evid)
    return [{"verdict": each.verdict, "comment": each.comment, "time": iso(each.time_ns)} for each in reviews]


def _neighbours(back: Backend, evid: int, origin: Origin) -> dict[str, int | None]:
    """In the catalogue's order, where the id decides between events at one time."""
    own, distant = (origin.time_ns, evid), "distant" in origin.flags
    earlier = db.EventFilter(end_ns=origin.time_ns, distant=distant)
    later = db.EventFilter(start_ns=origin.time_ns, distant=distant)
    before = db.find_events(back.database, earlier, "time", _MOST_AT_ONE_TIME)
    after = db.find_events(back.database, later, "time-asc", _MOST_AT_ONE_TIME)
    return {
        "previous": next((each.evid for each in before if (each.time_ns, each.evid) < own), None),
        "next": next((each.evid for each in after if (each.time_ns, each.evid) > own), None),
    }
