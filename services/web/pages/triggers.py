"""The repeaters' triggers that are in no family, and any one trigger's waveforms."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response

from orbline.times import EARLIEST_NS, LATEST_NS, iso

from ...repeaters import gallery
from ...repeaters.history import newest_triggers
from ...repeaters.model import EXCLUDED, EXPIRED, JUNK, ORPHAN
from ...repeaters.reading import StoredTrigger, read_triggers
from ..backend import Back, json
from .repeaters import Offset, picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

router = APIRouter()

_PAGE = 20
_STATES = {"rejected": (JUNK, EXCLUDED)} | {state: (state,) for state in (JUNK, EXCLUDED, ORPHAN, EXPIRED)}

Instant = Annotated[int, Query(gt=EARLIEST_NS, lt=LATEST_NS, description="A trigger's `at`: nanoseconds since 1970.")]


@router.get("/api/triggers")
def triggers(
    back: Back, show: Literal["rejected", "junk", "excluded", "orphan", "expired"] = "rejected", offset: Offset = 0
) -> Response:
    """A page of triggers, the newest first. The rejected are the junk and the look-alikes of removed families."""
    count, found = newest_triggers(back.database, _STATES[show], offset, _PAGE)
    return json({"count": count, "offset": offset, "page": _PAGE, "triggers": list(map(_row, found))})


@router.get("/api/triggers/one")
def trigger(back: Back, at: Instant) -> Response:
    """A trigger in any state."""
    if not (found := read_triggers(back.database, at, at + 1)):
        raise HTTPException(404, f"There is no trigger at {iso(at)}.")
    return json(_row(found[0]))


@router.get("/api/triggers/trigger.png")
def trigger_picture(back: Back, at: Instant, narrow: bool = False) -> Response:
    """A trigger's waveforms and spectra."""

    def draw() -> "Figure":
        if not (figure := gallery.trigger_picture(back.database, at, narrow)):
            raise HTTPException(404, "No waveforms are kept of this trigger. Expired orphans and older junk have none.")
        return figure

    return picture(back, draw)


def _row(trigger: StoredTrigger) -> dict[str, Any]:
    """The exact time is text, as JavaScript's numbers cannot hold it. A seed has no ratio, and never expires."""
    shown = ("state", "reason", "stations", "family_id", "frequency_index", "amplitude")
    return {name: getattr(trigger, name) for name in shown} | {
        "time": iso(trigger.time_ns),
        "at": str(trigger.time_ns),
        "ratio": trigger.snr or None,
        "expires": iso(trigger.expires_ns) if trigger.state == ORPHAN and trigger.expires_ns < LATEST_NS else None,
    }
