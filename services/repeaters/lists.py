"""The rows of `orbline families`."""

from typing import Any

import sqlalchemy as sa

from orbline.listing import magtype_name, rounded
from orbline.spans import Span
from orbline.stations import Stations
from orbline.times import LATEST_NS, NS, iso

from .links import link_events
from .model import ECHO, EXCLUDED, EXPIRED, JUNK, ORPHAN, REPEATER
from .reading import Family, StoredTrigger, find_family, read_families, read_triggers

Rows = list[dict[str, Any]]
_LOOKS = "ratio", "frequency_index", "amplitude", "first_station", "stations"
_EVENT = "event_id", "latitude", "longitude", "depth_km", "magnitude", "magtype"
_MEMBER = "time", "family_id", "core", "cc", "offset_s", *_LOOKS, *_EVENT
_FAMILY = "family_id", "members", "first", "last", "longevity_days", "frequency_index", "core_time"
COLUMNS = {
    "members": _MEMBER,
    "cores": _MEMBER,
    "families": _FAMILY,
    "removed": _FAMILY,
    "orphans": ("time", "expires", *_LOOKS, *_EVENT),
    "junk": ("time", "reason", *_LOOKS),
    "triggers": ("time", "family_id", "state", "reason", *_LOOKS, *_EVENT),
}
_DETAIL = {"offset_s", "stations", "latitude", "longitude", "depth_km", "magtype", "magnitude", "core_time"}
"""A table leaves these out."""
_STATES = {
    "members": (REPEATER,),
    "cores": (REPEATER,),
    "orphans": (ORPHAN,),
    "junk": (JUNK,),
    "triggers": (REPEATER, ECHO, EXCLUDED, ORPHAN, EXPIRED, JUNK),
}


def columns_of(show: str, format: str) -> list[str]:
    hidden = _DETAIL | {"reason", "amplitude"} if show == "triggers" else _DETAIL
    return [name for name in COLUMNS[show] if format != "table" or name not in hidden]


def rows_of(show: str, database: sa.Engine, stations: Stations, span: Span, family_id: int | None = None) -> Rows:
    """A removed family's members are listed only when it is asked for, and among all triggers."""
    chosen = read_families(database) if family_id is None else [find_family(database, family_id)]
    families = {family.family_id: family for family in chosen}
    if show in ("families", "removed"):
        wanted = (f for f in chosen if f.removed == (show == "removed") or family_id is not None)
        return [_family_row(family) for family in wanted if family.last_ns >= span[0] and family.first_ns < span[1]]
    triggers = read_triggers(database, *span, _STATES[show], None if family_id is None else chosen[0].family_id)
    removed, cores = {f.family_id for f in chosen if f.removed}, {f.core_ns for f in families.values()}
    if show != "triggers" and family_id is None:
        triggers = [trigger for trigger in triggers if trigger.family_id not in removed]
    if show == "cores":
        triggers = [trigger for trigger in triggers if trigger.time_ns in cores]
    links, rows = link_events(database, stations, triggers), []
    for trigger in triggers:
        row = _trigger_row(trigger) | {"core": trigger.time_ns in cores}
        if trigger.state == REPEATER and trigger.family_id in removed:
            row["state"] = "removed"
        if event := links.get(trigger.time_ns):
            row |= {"event_id": event.event_id, "magtype": magtype_name(event.magtype)}
            digits = {"latitude": 5, "longitude": 5, "depth_km": 2, "magnitude": 2}
            row |= {name: rounded(getattr(event, name), places) for name, places in digits.items()}
        rows.append(row)
    return rows


def _trigger_row(trigger: StoredTrigger) -> dict[str, Any]:
    return trigger._asdict() | {
        "family_id": None if trigger.state == ECHO else trigger.family_id,
        "time": iso(trigger.time_ns),
        "expires": iso(trigger.expires_ns) if trigger.expires_ns < LATEST_NS else None,
        "ratio": trigger.snr or None,
        "offset_s": rounded(trigger.offset_s, 3),
        "amplitude": float(f"{trigger.amplitude:.4g}"),
        "first_station": trigger.stations.partition(" ")[0],
    }


def _family_row(family: Family) -> dict[str, Any]:
    return family._asdict() | {
        "first": iso(family.first_ns),
        "last": iso(family.last_ns),
        "longevity_days": round((family.last_ns - family.first_ns) / (86400 * NS), 4),
        "frequency_index": rounded(family.frequency_index, 3),
        "core_time": iso(family.core_ns),
    }
