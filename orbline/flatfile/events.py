"""Sorts incoming origins into events, and supplies what every reader of the catalogue takes for granted."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Protocol

import sqlalchemy as sa

from orbline import geo
from orbline.bulletin import IMPORT_KEY
from orbline.db import css
from orbline.db.extensions import origin_detail
from orbline.db.transaction import Transaction
from orbline.flatfile.incoming import Incoming, Item
from orbline.flatfile.matching import IdMap
from orbline.flatfile.schema import Row
from orbline.packets import Origin

CSS_KEY = f"{IMPORT_KEY}css/"
_REVISED_S, _REVISED_KM = 30.0, 100.0
"""How far an event that keeps its database's name and its evid may have moved."""


class Merger(Protocol):
    """The catalog service's rules."""

    def same_earthquake(self, write: Transaction, origin: Origin) -> int | None: ...

    def choose_preferred(self, write: Transaction, evid: int) -> None: ...


@dataclass
class Event:
    """One that has new origins."""

    name: str
    """Of the database and its evid there."""
    item: Item
    origins: list[Item] = field(default_factory=list)
    """The new ones, the preferred last."""
    revises: bool = False
    """It is stored already, and now prefers one of the new origins."""
    joins: bool = False
    """Someone else's event is the same earthquake."""


def by_field(items: list[Item], name: str) -> dict[int, list[Item]]:
    found = defaultdict(list)
    for item in items:
        if not item.aside:
            found[item.row[name]].append(item)
    return found


def gather(write: Transaction, incoming: Incoming, ids: IdMap, database: str) -> list[Event]:
    assocs, origins = by_field(incoming.tables["assoc"], "orid"), incoming.new("origin")
    _give_evids(incoming, origins, assocs)
    rows = {item.row["evid"]: item for item in incoming.placed("event")}
    events = []
    for evid, own in by_field(origins, "evid").items():
        item = rows.get(evid) or incoming.make("event", evid=evid)
        incoming.defined["evid"].add(evid)
        for origin in own:
            _complete(origin, assocs.get(origin.row["orid"], []))
        prefor = item.row["prefor"]
        own.sort(key=lambda each: (each.row["orid"] == prefor, each.row["lddate"] or 0))
        events.append(Event(f"{CSS_KEY}{database}/{evid if evid > 0 else ''}", item, own))
    _find_revised(write, events, ids)
    for event in events:
        row, last = event.item.row, event.origins[-1].row
        if row["evid"] in ids["evid"]:
            event.revises = row["prefor"] == last["orid"]
        elif row["prefor"] != last["orid"]:
            event.item.change("prefor", last["orid"])
            incoming.remarks["events without a valid prefor, which prefer their newest origin"] += not event.item.made
    for evid, item in rows.items():
        item.stored = item.row if evid in ids["evid"] else None
    for event in events:
        event.item.stored = event.item.row if event.item.row["evid"] in ids["evid"] else None
    return events


def choose_magnitudes(incoming: Incoming, sized: set[int]) -> dict[int, Item]:
    """By orid, the netmag row that stands for each origin but the `sized`. One is made of a bare ml, mb or ms."""
    netmags, chosen = by_field(incoming.tables["netmag"], "orid"), {}
    for row in (item.row for item in incoming.placed("origin") if item.row["orid"] not in sized):
        own = [each for each in netmags.get(row["orid"], ()) if each.row["magnitude"] is not None]
        own.sort(key=lambda each: -(each.row["lddate"] or 0))
        for kind in ("ml", "mw", "mb", "ms", ""):
            alike = [each for each in own if (each.row["magtype"] or "").lower().startswith(kind)]
            if row.get(kind) is not None:
                # The origin's own value holds. Its id may lead to another type, such as md kept in ml.
                linked = [each for each in own if each.row["magid"] == row[f"{kind}id"]]
                alike = [each for each in linked + alike if each.row["magnitude"] == row[kind]]
                alike = alike or [_bare_magnitude(incoming, row, kind)]
            if alike:
                chosen[row["orid"]] = alike[0]
                break
    return chosen


def _bare_magnitude(incoming: Incoming, origin: Row, kind: str) -> Item:
    shared = {name: origin[name] for name in ("orid", "evid", "auth", "lddate")}
    return incoming.make("netmag", magid=incoming.provisional_id(), magtype=kind, magnitude=origin[kind], **shared)


def _give_evids(incoming: Incoming, origins: list[Item], assocs: dict[int, list[Item]]) -> None:
    """An origin without an evid is an event of its own, unless most of its picks are an earlier origin's."""
    if not (loose := [each for each in origins if each.row["evid"] is None]):
        return
    evids = {
        each.row["arid"]: origin.row["evid"]
        for origin in incoming.placed("origin")
        if origin.row["evid"] is not None
        for each in assocs.get(origin.row["orid"], ())
    }
    for origin in loose:
        arids = [each.row["arid"] for each in assocs.get(origin.row["orid"], ())]
        shared = [evids[arid] for arid in arids if arid in evids]
        evid = next((each for each in shared if 2 * shared.count(each) > len(arids)), None)
        origin.change("evid", incoming.provisional_id() if evid is None else evid)
        evids |= dict.fromkeys(arids, origin.row["evid"])
    incoming.remarks["origins without an evid, which were given one"] += len(loose)


def _complete(origin: Item, assocs: list[Item]) -> None:
    row = origin.row
    if all(each.row["timedef"] not in ("d", "n") for each in assocs):
        for each in assocs:
            each.change("timedef", "d")
    if not row["nass"]:
        origin.change("nass", len(assocs))
    if row["ndef"] is None:
        origin.change("ndef", sum(each.row["timedef"] == "d" for each in assocs))
    if row["depth"] is None:
        origin.change("depth", 0.0)


def _find_revised(write: Transaction, events: list[Event], ids: IdMap) -> None:
    """Those whose imported origins have all been replaced in the file since."""
    query = (
        sa.select(origin_detail.c.event_key, *css.origin.c["evid", "time", "lat", "lon"])
        .join(css.origin, css.origin.c.orid == origin_detail.c.orid)
        .where(origin_detail.c.event_key.startswith(CSS_KEY))
    )
    earlier, claimed = defaultdict(list), set(ids["evid"].values())
    for row in write.rows(query) if events else ():
        earlier[row.event_key.rpartition("@")[0]].append(row)
    for event in events:
        new = event.origins[-1].row
        for old in earlier.get(event.name, ()) if new["evid"] > 0 else ():
            apart_km = geo.distance_km(old.lat, old.lon, new["lat"], new["lon"])
            if old.evid not in claimed and abs(old.time - new["time"]) <= _REVISED_S and apart_km <= _REVISED_KM:
                ids["evid"].setdefault(new["evid"], old.evid)
