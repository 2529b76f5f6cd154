"""The matched filter's templates and detections. Names go in the query, as they may hold any character."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response

from orbline import pictures
from orbline.db.matches import count_events, match_counts
from orbline.errors import OrblineError
from orbline.listing import magtype_name
from orbline.templates import LONGEST_NAME, Store, Template, learned_store, own_store
from orbline.times import EARLIEST_NS, LATEST_NS, iso

from ...match.gallery import ALWAYS, Gallery
from .. import samples
from ..backend import Back, Backend, json
from ..memo import briefly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...match.detections import Peak

router = APIRouter()

_PAGE = 50
_DPI = 170

Name = Annotated[str, Query(max_length=LONGEST_NAME)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
Instant = Annotated[int, Query(gt=EARLIEST_NS, lt=LATEST_NS, description="An origin time, in nanoseconds since 1970.")]


@router.get("/api/templates")
def templates(
    back: Back, order: Literal["events", "name", "name-desc"] = "events", search: Name = "", offset: Offset = 0
) -> Response:
    """A page of the templates whose name holds `search`, and how many events all have found."""
    stores, (counts, new, known) = _stores(back), _counts(back)
    names = sorted((name for name in stores if search.lower() in name.lower()), reverse=order == "name-desc")
    if order == "events":
        names.sort(key=lambda name: -counts.get(name, 0))
    rows = [_row(back, name, stores[name]) | {"events": counts.get(name, 0)} for name in names[offset:][:_PAGE]]
    totals = {"all": len(stores), "new": new, "known": known}
    return json(totals | {"count": len(names), "offset": offset, "page": _PAGE, "templates": rows})


@router.get("/api/templates/detections")
def detections(
    back: Back, name: Name, order: Literal["time", "time-asc", "correlation"] = "time", offset: Offset = 0
) -> Response:
    """A template, and a page of its detections. They outlast its removal."""
    peaks, store = _detections(back, name), _stores(back).get(name)
    if not (store or peaks):
        raise _unknown(name)
    if order == "correlation":
        peaks.sort(key=lambda peak: -abs(peak.match.mean))
    rows = [_peak(peak) for peak in (peaks[::-1] if order == "time" else peaks)[offset:][:_PAGE]]
    paging = {"count": len(peaks), "offset": offset, "page": _PAGE}
    return json(paging | {"template": _row(back, name, store), "detections": rows})


@router.get("/api/templates/detection")
def detection(back: Back, name: Name, at: Instant) -> Response:
    """The template's peak nearest that time, with the times of its detections before and after."""
    from ...match import settings
    from ...match.detections import peak_near

    times_ns = [peak.match.time_ns for peak in _detections(back, name)]
    if not (peak := peak_near(back.database, settings.load(back.run), at, name)):
        raise HTTPException(404, f"Template {name} has no detection at {iso(at)}.")
    before = [str(each) for each in times_ns if each < peak.match.time_ns][-1:]
    after = [str(each) for each in times_ns if each > peak.match.time_ns][:1]
    beside = {"previous": next(iter(before), None), "next": next(iter(after), None)}
    return json(beside | {"template": _row(back, name, _stores(back).get(name)), "detection": _peak(peak)})


@router.get("/api/templates/template.png")
def template_picture(back: Back, name: Name, narrow: bool = False) -> Response:
    """A template's traces by distance."""
    return _picture(back, narrow, lambda gallery: gallery.template(_load(back, name)))


@router.get("/api/templates/detection.png")
def detection_picture(back: Back, name: Name, at: Instant, narrow: bool = False) -> Response:
    """A template over the data of a detection."""
    return _picture(back, narrow, lambda gallery: gallery.detection(_load(back, name), at, samples.fetcher(back)))


@router.get("/api/templates/sum.png")
def sum_picture(back: Back, name: Name, at: Instant, narrow: bool = False) -> Response:
    """A template's correlation sum in the minutes round a time."""
    from ...match.evidence import AROUND_NS

    span = at - AROUND_NS, at + AROUND_NS
    return _picture(back, narrow, lambda gallery: gallery.sum(_load(back, name), span, samples.fetcher(back), at))


@router.get("/api/templates/cumulative.png")
def cumulative_picture(back: Back, name: Name = "", narrow: bool = False) -> Response:
    """The cumulative detections of one template, or the events of all."""
    return _picture(back, narrow, lambda gallery: gallery.cumulative(name))


def _picture(back: Backend, narrow: bool, draw: Callable[[Gallery], "Figure"]) -> Response:
    with back.heavy_work():
        figure = draw(Gallery(back.run, back.database, narrow))
        figure.set_dpi(_DPI)
        return Response(pictures.render(figure), media_type="image/png")


@briefly(2)
def _counts(back: Backend) -> tuple[dict[str, int], int, int]:
    return match_counts(back.database), *count_events(back.database, *ALWAYS)


def _stores(back: Backend) -> dict[str, Store]:
    """By template. Only a name that is found here goes into a path."""
    return {name: store for store in (learned_store(back.run), own_store(back.run)) for name in store.names()}


def _load(back: Backend, name: str) -> Template:
    if not (store := _stores(back).get(name)):
        raise _unknown(name)
    return store.load(name)


def _unknown(name: str) -> HTTPException:
    return HTTPException(404, f"There is no template {name}.")


def _detections(back: Backend, name: str) -> list["Peak"]:
    from ...match import settings
    from ...match.detections import read_detections

    with back.heavy_work():
        return read_detections(back.database, settings.load(back.run), ALWAYS, [name])


def _peak(peak: "Peak") -> dict[str, Any]:
    """The exact time is text, as JavaScript's numbers cannot hold it."""
    return peak.row() | {"at": str(peak.match.time_ns), "traces": peak.match.traces}


def _row(back: Backend, name: str, store: Store | None) -> dict[str, Any]:
    if store is None:
        return {"name": name, "trouble": "This template has been removed. Its events stay in the catalogue."}
    row = {"name": name, "learned": store.folder == learned_store(back.run).folder}
    try:
        template = store.load(name)
    except OrblineError as error:
        return row | {"trouble": str(error)}
    return row | {
        **{key: getattr(template, key) for key in ("latitude", "longitude", "depth_km", "magnitude", "source")},
        "time": iso(template.time_ns),
        "magtype": magtype_name(template.magtype) or "M",
        "traces": len(template.traces),
        "stations": len(template.stations),
    }
