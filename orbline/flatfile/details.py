"""Fills the extension tables for imported rows, without which no listing, page or service would see them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa
from msgspec.structs import replace

from orbline import geo
from orbline.bulletin import first_phase
from orbline.db import css
from orbline.db import extensions as ext
from orbline.db.summary import CSS_REVIEW
from orbline.db.transaction import Transaction
from orbline.flatfile.events import CSS_KEY, Event, Merger, by_field
from orbline.flatfile.incoming import Incoming, Item
from orbline.flatfile.matching import IdMap
from orbline.flatfile.renaming import Renaming
from orbline.flatfile.schema import Row
from orbline.packets import Arrival, Detection, Origin
from orbline.times import EARLIEST_NS, LATEST_NS, to_ns

_POLARITIES = {"c": 1, "d": -1}
_TYPES = {"qb": "quarry_blast", "ex": "explosion", "me": "mining_explosion"}
_DELETED = "del"
"""The iphase that Antelope's picker gives an arrival in place of deleting it."""
_VALUES: sa.BindParameter[Any] = sa.bindparam("values", expanding=True)


def join_stored(
    write: Transaction, incoming: Incoming, events: list[Event], names: Renaming, ids: IdMap, merger: Merger
) -> None:
    """It comes before anything is stored, so what the file lists as two events stays two."""
    first_s, last_s = write.rows(sa.select(sa.func.min(css.origin.c.time), sa.func.max(css.origin.c.time)))[0]
    if first_s is None:
        return
    arrivals = {item.row["arid"]: item.row for item in incoming.placed("arrival")}
    assocs, claimed = by_field(incoming.tables["assoc"], "orid"), set(ids["evid"].values())
    for event in events:
        row = event.origins[-1].row
        if event.item.stored is None and first_s - 3600 < row["time"] < last_s + 3600:
            used = tuple(
                Arrival(_pick(arrivals[each.row["arid"]], names), "", 0, 0, 0, 0, 0, 0, each.row["timedef"] == "d")
                for each in assocs.get(row["orid"], ())
            )
            place = to_ns(row["time"]), row["lat"], row["lon"], row["depth"]
            evid = merger.same_earthquake(write, Origin(event.name, 1, 0, *place, used, row["auth"] or ""))
            if evid and evid not in claimed:
                claimed.add(evid)
                ids["evid"][row["evid"]], event.item.stored, event.joins = evid, event.item.row, True


def sized_origins(write: Transaction, ids: IdMap) -> set[int]:
    """The file's orids of the stored origins that have a magnitude."""
    query = sa.select(ext.magnitude_detail.c.orid).where(ext.magnitude_detail.c.orid.in_(_VALUES))
    sized = {row.orid for row in write.rows_among(query, list(ids["orid"].values()))}
    return {given for given, stored in ids["orid"].items() if stored in sized}


def store_picks(write: Transaction, incoming: Incoming, names: Renaming) -> None:
    arrivals = [item.row for item in incoming.new("arrival")]
    picks = [_pick(row, names) for row in arrivals]
    taken = set()
    for table in (ext.arrival_detail, ext.detection_detail):
        query = sa.select(*table.c[ext.PICK_KEY]).where(table.c.time_ns.in_(_VALUES))
        taken |= set(map(tuple, write.rows_among(query, sorted({pick.time_ns for pick in picks}))))
    details = []
    for pick in picks:
        # A flat file may hold one pick twice, and the filter is what else tells picks apart.
        copies = (replace(pick, filter=f"copy {n}") if n > 1 else pick for n in itertools.count(1))
        pick = next(each for each in copies if ext.pick_identity(each) not in taken)
        taken.add(ext.pick_identity(pick))
        details.append({name: getattr(pick, name) for name in ext.PICK_FIELDS})
    write.insert(
        ext.arrival_detail, [each | {"arid": row["arid"]} for each, row in zip(details, arrivals, strict=True)]
    )
    write.insert(ext.detection_detail, [each for each in details if each["state"] != _DELETED])

    assocs = [item.row for item in incoming.new("assoc")]
    query = sa.select(*ext.assoc_detail.c["orid", "position"]).where(ext.assoc_detail.c.orid.in_(_VALUES))
    counts = Counter(row.orid for row in write.rows_among(query, sorted({row["orid"] for row in assocs})))
    deltims = {item.row["arid"]: item.row["deltim"] for item in incoming.placed("arrival")}
    rows = []
    for row in assocs:
        place = {"orid": row["orid"], "position": counts[row["orid"]], "arid": row["arid"]}
        rows.append(place | {"distance_km": _km(row["delta"]), "uncertainty_s": deltims[row["arid"]]})
        counts[row["orid"]] += 1
    write.insert(ext.assoc_detail, rows)


def store_events(write: Transaction, incoming: Incoming, events: list[Event]) -> None:
    """An event's origins are the versions of one key, so that its preferred one stands."""
    assocs, errors = (by_field(incoming.tables[table], "orid") for table in ("assoc", "origerr"))
    details, keys, reviews = [], [], []
    for event in events:
        last = event.origins[-1].row
        evid, key = last["evid"], f"{event.name}@{last['orid']}"
        for version, origin in enumerate(event.origins, 1):
            orid = origin.row["orid"]
            rms_s = errors[orid][0].row["sdobs"] if orid in errors else None
            own = [each.row for each in assocs.get(orid, ())]
            details.append(_origin_detail(origin, own, rms_s) | {"event_key": key, "version": version})
        keys.append({"event_key": key, "evid": evid, "orid": last["orid"]})
        if event.revises:
            earlier = (ext.event_key.c.evid == evid) & ext.event_key.c.event_key.startswith(CSS_KEY)
            retraction = {"retracted_ns": _known_ns(last), "reason": "a later import prefers another origin"}
            write.connection.execute(ext.event_key.update().where(earlier).values(retraction))
            write.update(css.event, "evid", evid, prefor=last["orid"], auth=event.item.row["auth"])
        elif event.item.stored is None and last["review"] == CSS_REVIEW["false"]:
            verdict = {"verdict": "false", "comment": "imported", "time_ns": _known_ns(last)}
            reviews.append({"evid": evid, "position": 0} | verdict)
        write.changed.setdefault(evid)
    write.insert(ext.origin_detail, details)
    write.insert(ext.event_key, keys)
    write.insert(ext.event_review, reviews)


def store_magnitudes(write: Transaction, incoming: Incoming, chosen: Iterable[Item], names: Renaming) -> None:
    stamags, details, stations = by_field(incoming.tables["stamag"], "magid"), [], []
    for row in (item.row for item in chosen):
        details.append(
            {"orid": row["orid"], "magid": row["magid"], "known_ns": _known_ns(row), "digest": "", "reason": ""}
            | {"magtype": row["magtype"] or "", "author": row["auth"] or "", "lower_bound": False}
            | {"store_stamag": True, "store_wfmeas": False}
        )
        measured = [each.row for each in stamags.get(row["magid"], ()) if each.row["magnitude"] is not None]
        stations += [
            {"orid": row["orid"], "position": at, "channel": names.channel(each["sta"], None)}
            | {"units": "s" if (row["magtype"] or "").lower() in ("md", "mc") else "mmwa", "filter": ""}
            | {"value": each["magnitude"], "correction": 0.0, "clipped": False, "in_wfmeas": False}
            | dict.fromkeys(("start_ns", "end_ns", "peak_ns"), 0)
            for at, each in enumerate(measured)
        ]
    write.insert(ext.magnitude_detail, details)
    write.insert(ext.stamag_detail, stations)
    touched = {row["orid"] for row in details} | {item.row["orid"] for item in incoming.new("assoc")}
    query = sa.select(css.origin.c.evid).where(css.origin.c.orid.in_(_VALUES))
    for (evid,) in write.rows_among(query, sorted(touched)):
        write.changed.setdefault(evid)


def _pick(row: Row, names: Renaming) -> Detection:
    time_ns, label = to_ns(row["time"]), row["iphase"] or ""
    phase: Any = first_phase(label)
    polarity: Any = _POLARITIES.get((row["fm"] or "")[:1], 0)
    measured = {"snr": row["snr"], "uncertainty_s": row["deltim"], "polarity": polarity, "phase": phase}
    return Detection(names.channel(row["sta"], row["chan"]), time_ns, time_ns, label, **measured)


def _origin_detail(origin: Item, assocs: list[Row], rms_s: float | None) -> dict[str, Any]:
    row, defining = origin.row, [each for each in assocs if each["timedef"] == "d"]
    azimuths, distances, residuals = (
        [each[name] for each in defining if each[name] is not None] for name in ("esaz", "delta", "timeres")
    )
    flags = ["depth_unconstrained"] * ("depth" in origin.given) + ["depth_fixed"] * (row["dtype"] in ("r", "g"))
    return {
        **{"orid": row["orid"], "time_ns": to_ns(row["time"]), "known_ns": _known_ns(row)},
        "model": next((each["vmodel"] for each in assocs if each["vmodel"]), ""),
        "rms_s": math.hypot(*residuals) / len(residuals) ** 0.5 if rms_s is None and residuals else rms_s,
        "gap_deg": geo.largest_gap_deg(each % 360 for each in azimuths) if azimuths else None,
        "nearest_km": _km(min(distances, default=None)),
        "flags": flags + [flag for etype, flag in _TYPES.items() if etype == row["etype"]],
        **{"grid": "", "silent": [], "final": row["review"] == CSS_REVIEW["confirmed"], "digest": ""},
    }


def _known_ns(row: Mapping[str, Any]) -> int:
    return min(max(to_ns(row["lddate"] or row.get("time") or 0), EARLIEST_NS), LATEST_NS)


def _km(delta_deg: float | None) -> float | None:
    return None if delta_deg is None else delta_deg * geo.KM_PER_DEGREE
