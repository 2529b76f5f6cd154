"""The association inspector: why an earthquake was taken or missed."""

import threading
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Depends, Response

from orbline import db
from orbline.errors import OrblineError
from orbline.textfile import parse_time
from orbline.times import iso

from .. import samples
from ..backend import Back, Backend, json
from ..memo import briefly

if TYPE_CHECKING:
    from ...inspectors.association import Inquiry
    from ...inspectors.association_rerun import Target

router = APIRouter()

_LISTED_EVENTS = 100
_one_at_a_time = threading.Lock()


@briefly(30)
def _latest(back: Backend) -> dict["Target", "Inquiry"]:
    """A page asks three times about one moment, and one rerun serves them all."""
    return {}


def _inquiry(
    back: Back,
    event: str = "",
    time: str = "",
    latitude: float | None = None,
    longitude: float | None = None,
    depth: float | None = None,
) -> Any:
    """Gives an Inquiry. FastAPI looks up the types named here, and that one loads Numba."""
    from ...inspectors import association_targets as targets
    from ...inspectors.association_account import inquire
    from ...inspectors.association_inputs import Setup
    from ...inspectors.source import Source

    if not (event or time):
        raise OrblineError("give an event or a time")
    target = (
        targets.of_place(parse_time(time), latitude, longitude, depth)
        if time
        else targets.of_event(back.database, event)
    )
    with back.heavy_work(), _one_at_a_time:
        if target not in (kept := _latest(back)):
            source = Source(channels, samples.fetcher(back)) if (channels := samples.channels(back)) else None
            kept.clear()
            kept[target] = inquire(Setup.of(back.run, back.network, source, back.database), target, back.database)
        return kept[target]


Asked = Annotated[Any, Depends(_inquiry)]


@router.get("/api/association/events")
def events(back: Back) -> Response:
    """The newest events, to choose from."""
    found = db.find_events(back.database, db.EventFilter(), limit=_LISTED_EVENTS)
    return json(
        [{"evid": e.evid, "time": iso(e.time_ns), "magnitude": e.magnitude, "magtype": e.magtype} for e in found]
    )


@router.get("/api/association")
def association(back: Back, inquiry: Asked) -> Response:
    """The verdicts round an event, or a time with or without a place, and each near station's picks."""
    from ...inspectors.association_account import account_of

    with back.heavy_work():
        return json(account_of(inquiry, back.database))


@router.get("/api/association/advice")
def advice(back: Back, inquiry: Asked) -> Response:
    """The settings at which the verdict would turn. They are tried, and never written."""
    with back.heavy_work():
        return json(inquiry.advice())


@router.get("/api/association.png")
def picture(back: Back, inquiry: Asked) -> Response:
    """The picks, the moveout and the search's stack."""
    from orbline.pictures import render

    from ...inspectors.association_plot import draw

    with back.heavy_work():
        return Response(render(draw(inquiry)), media_type="image/png")
