"""The repeaters' timelines and the list of families."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Query, Response

from orbline import pictures
from orbline.times import iso

from ...repeaters import gallery
from ...repeaters.history import read_totals, recent_span
from ...repeaters.sheets import Row, longevity_s, read_rows
from ..backend import Back, Backend, json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

router = APIRouter()

PAGE = 50
_DPI = 170
_ORDERS: dict[str, Callable[[Row], float]] = {
    "members": lambda row: -row["members"],
    "last": lambda row: -row["last_ns"],
    "first": lambda row: -row["first_ns"],
    "longevity": lambda row: -longevity_s(row),
    "id": lambda row: row["family_id"],
}

Offset = Annotated[int, Query(ge=0, le=10**9)]


@router.get("/api/repeaters")
def repeaters(
    back: Back,
    order: Literal["members", "last", "first", "longevity", "id"] = "members",
    show: Literal["standing", "removed"] = "standing",
    offset: Offset = 0,
) -> Response:
    """How many triggers there are of each kind, and a page of the families."""
    totals = read_totals(back.database)._asdict()
    standing, removed = (read_rows(each, back.database) for each in ("families", "removed"))
    chosen = sorted(removed if show == "removed" else standing, key=_ORDERS[order])
    ends = {end: None if (at := totals.pop(f"{end}_ns")) is None else iso(at) for end in ("first", "last")}
    totals |= ends | {"families": len(standing), "removed": len(removed)}
    rows = [family_row(each) for each in chosen[offset:][:PAGE]]
    return json({"totals": totals, "count": len(chosen), "offset": offset, "page": PAGE, "families": rows})


@router.get("/api/repeaters/timeline.png")
def timeline_picture(
    back: Back, hours: Annotated[int | None, Query(ge=1, le=24 * 36500)] = None, narrow: bool = False
) -> Response:
    """Rate, frequency index, family occurrence and longevity: in the last so many hours, or by default in all time."""
    span = recent_span(read_totals(back.database), hours / 24, time.time_ns()) if hours else None
    return picture(back, lambda: gallery.timeline(back.database, span, narrow))


def family_row(row: Row) -> Row:
    """An exact time, `at`, is text, as JavaScript's numbers cannot hold it."""
    shown = ("family_id", "members", "removed", "first", "last", "core_time", "frequency_index")
    return {key: row[key] for key in shown} | {"longevity_s": longevity_s(row), "core_at": str(row["core_ns"])}


def picture(back: Backend, draw: Callable[[], "Figure"]) -> Response:
    with back.heavy_work():
        figure = draw()
        figure.set_dpi(_DPI)
        return Response(pictures.render(figure), media_type="image/png")
