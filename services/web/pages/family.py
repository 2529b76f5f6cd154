"""One family of repeaters, and what the operator can do with it. A merged family's id stands for its successor."""

import threading
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Query, Response

from orbline.db.connect import reading
from orbline.db.extensions import event_summary
from orbline.errors import OrblineError, Unavailable
from orbline.times import LATEST_NS, NS

from ...repeaters import gallery, settings
from ...repeaters.lists import COLUMNS
from ...repeaters.reading import Family, find_family
from ...repeaters.sheets import Row, as_csv, median_interval_s, read_rows
from ..backend import Back, Backend, json
from .repeaters import PAGE, Offset, family_row, picture

if TYPE_CHECKING:
    from ...repeaters.portrait import Portrait

router = APIRouter()

_TRAVEL_NS = 60 * NS
_portraying = threading.Lock()
_recent_portrait = lru_cache(4)(gallery.portrait_of)


@router.get("/api/family/{family_id}")
def family(
    back: Back, family_id: str, order: Literal["time", "time-asc", "located"] = "time", offset: Offset = 0
) -> Response:
    """The family and a page of its members. A member's `evid` is its event in the catalogue."""
    found = _find(back, family_id).family_id
    members = read_rows("members", back.database, back.run, found)
    about = {"located": sum("event_id" in row for row in members), "interval_s": median_interval_s(members)}
    ordered = members if order == "time-asc" else members[::-1]
    if order == "located":
        ordered.sort(key=lambda row: "event_id" not in row)
    rows = _member_rows(back.database, ordered[offset:][:PAGE])
    paging = {"count": len(members), "offset": offset, "page": PAGE}
    return json(paging | {"family": _row(back, found) | about, "members": rows})


@router.get("/api/family/{family_id}/members.csv")
def members_csv(back: Back, family_id: str) -> Response:
    """All members, in time order."""
    found = _find(back, family_id).family_id
    with back.heavy_work():
        content = as_csv("members", read_rows("members", back.database, back.run, found))
    name = {"Content-Disposition": f'attachment; filename="family-{found}.csv"'}
    return Response(content, headers=name, media_type="text/csv")


@router.get("/api/family/{family_id}/stations")
def stations(back: Back, family_id: str) -> Response:
    """Those that recorded at least two members well. The one that shows the family best comes first."""
    with back.heavy_work():
        return json({"stations": list(_portrait(back, family_id).views)})


@router.get("/api/family/{family_id}/{kind}.png")
def family_picture(
    back: Back,
    family_id: str,
    kind: Literal["members", "stations", "course", "matrix", "spectrum"],
    station: Annotated[str, Query(max_length=64, description="NET.STA, for the members' waveforms.")] = "",
    narrow: bool = False,
) -> Response:
    """One of the family's pictures."""
    least = settings.load(back.run).min_stations
    return picture(back, lambda: gallery.family_picture(_portrait(back, family_id), kind, least, narrow, station))


@router.post("/api/family/{family_id}/remove")
def remove(back: Back, family_id: str) -> Response:
    """Remove the family, so that its look-alikes stay out too. Needs the token."""
    from ...repeaters.operate import remove_families

    remove_families(back.database, [_own_id(back, family_id)])
    return json({"family": _row(back, int(family_id))})


@router.post("/api/family/{family_id}/restore")
def restore(back: Back, family_id: str) -> Response:
    """Take a removal back. Needs the token."""
    from ...repeaters.operate import restore_families

    restore_families(back.database, [_own_id(back, family_id)])
    return json({"family": _row(back, int(family_id))})


@router.post("/api/family/{family_id}/template")
def template(back: Back, family_id: str) -> Response:
    """Make a template for the matched filter from the family. Needs the token."""
    from ...repeaters.templates import save_templates

    with back.heavy_work():
        made = save_templates(back.run, back.database, [_own_id(back, family_id)])
    return json({"templates": [{"name": each.name, "source": each.source} for each in made]})


def _find(back: Backend, family_id: str) -> Family:
    database = back.database
    try:
        if family_id.isascii() and family_id.isdecimal() and len(family_id) <= 10:
            return find_family(database, int(family_id))
    except Unavailable:
        raise
    except OrblineError:
        pass
    raise HTTPException(404, f"There is no family {family_id:.40}.")


def _own_id(back: Backend, family_id: str) -> int:
    """An action must not fall on a larger family that the operator has not seen."""
    if (standing := _find(back, family_id).family_id) != int(family_id):
        raise HTTPException(409, f"family {family_id} has been merged into family {standing}; look at that one first")
    return standing


def _row(back: Backend, family_id: int) -> Row:
    return family_row(read_rows("families", back.database, family_id=family_id)[0])


def _portrait(back: Backend, family_id: str) -> "Portrait":
    """A page asks for all its pictures at once, and they share one. A family that has changed is another key."""
    found = _find(back, family_id)
    with _portraying:
        return _recent_portrait(back.database, found)


def _member_rows(database: sa.Engine, members: list[Row]) -> list[Row]:
    """A seed's id may be another catalogue's, and equal one of ours by chance. The event's time tells."""
    event, ids = event_summary.c, [row.get("event_id", "") for row in members]
    numbers = [int(each) for each in ids if each.isdecimal() and len(each) < 10]
    with reading(database) as connection:
        found = connection.execute(sa.select(event.evid, event.time_ns).where(event.evid.in_(numbers)))
        origins_ns = {str(evid): time_ns for evid, time_ns in found}
    return [
        {name: row.get(name) for name in COLUMNS["members"]}
        | {"at": str(row["time_ns"])}
        | {"evid": int(each) if abs(row["time_ns"] - origins_ns.get(each, LATEST_NS)) <= _TRAVEL_NS else None}
        for row, each in zip(members, ids, strict=True)
    ]
