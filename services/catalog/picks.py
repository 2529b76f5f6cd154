"""Stores picks: as detections when they are made, and as arrivals when an origin uses them."""

from collections.abc import Iterable, Sequence
from operator import attrgetter, itemgetter
from typing import Any

import sqlalchemy as sa

from orbline.db import css
from orbline.db.extensions import PICK_FIELDS, PICK_KEY, arrival_detail, detection_detail, pick_identity
from orbline.db.names import Names
from orbline.db.transaction import Transaction, jdate
from orbline.packets import Detection, Origin
from orbline.times import NS

_FIRST_MOTION = {1: "c.", -1: "d.", 0: None}
_values = attrgetter(*PICK_FIELDS)
_identity = itemgetter(*map(PICK_FIELDS.index, PICK_KEY))


def _at_times(table: sa.Table, *more: sa.Column[Any]) -> sa.Executable:
    columns = (table.c[name] for name in PICK_FIELDS)
    return sa.select(*columns, *more).where(table.c.time_ns.in_(sa.bindparam("values", expanding=True)))


_DETECTIONS = _at_times(detection_detail)
_ARRIVALS = _at_times(arrival_detail, arrival_detail.c.arid)
_ITS_TIME = sa.bindparam("its_time", type_=sa.Double)
_IS_THE_DETECTION = sa.and_(
    css.detection.c.time == _ITS_TIME,
    *(
        sa.func.coalesce(css.detection.c[name], sa.literal_column("''")) == sa.bindparam(f"its_{name}")
        for name in ("sta", "chan", "state", "filter")
    ),
)
_LINK = css.detection.update().where(_IS_THE_DETECTION)
# wfmeas is indexed by time, and a measurement starts near its arrival.
_UNLINK_WFMEAS = (
    css.wfmeas.update()
    .values(arid=None)
    .where(css.wfmeas.c.time.between(_ITS_TIME - 600, _ITS_TIME + 600), css.wfmeas.c.arid == sa.bindparam("its_arid"))
)
_DELETE_DETECTION = css.detection.delete().where(_IS_THE_DETECTION)
_DELETE_DETAIL = detection_detail.delete().where(*(detection_detail.c[name] == sa.bindparam(name) for name in PICK_KEY))
_UNUSED = sa.select(arrival_detail).where(
    arrival_detail.c.arid.in_(sa.bindparam("values", expanding=True)),
    ~sa.exists().where(css.assoc.c.arid == arrival_detail.c.arid),
)


def store_detections(write: Transaction, names: Names, detections: Iterable[Detection]) -> None:
    """A detection that is already stored is left alone, or replaced if its details differ."""
    picks = {pick_identity(pick): pick for pick in detections}
    stored = _stored(write, _DETECTIONS, picks.values())
    fresh = [pick for key, pick in picks.items() if stored.get(key) != _values(pick)]
    changed = [pick for pick in fresh if pick_identity(pick) in stored]
    write.execute(_DELETE_DETECTION, [_detection_key(names, pick) for pick in changed])
    write.execute(_DELETE_DETAIL, [dict(zip(PICK_KEY, pick_identity(pick), strict=True)) for pick in changed])
    arids = {key: row[-1] for key, row in _stored(write, _ARRIVALS, fresh).items()}
    write.insert(detection_detail, [_detail(pick) for pick in fresh])
    rows = [
        {
            "srcid": pick.source or None,
            "sta": names[pick.channel][0],
            "chan": names[pick.channel][1] or None,
            "time": pick.time_ns / NS,
            "arid": arids.get(pick_identity(pick)),
            "state": pick.state or None,
            "filter": pick.filter or None,
            "snr": pick.snr,
        }
        for pick in fresh
    ]
    write.insert(css.detection, rows)


def store_arrivals(write: Transaction, names: Names, origin: Origin) -> list[int]:
    """The arid of each of the origin's arrivals. Origins that use the same pick share its row."""
    stored = _stored(write, _ARRIVALS, (arrival.pick for arrival in origin.arrivals))
    arids, rows, details, links = [], [], [], []
    for arrival in origin.arrivals:
        pick = arrival.pick
        known = stored.get(pick_identity(pick))
        arid = known[-1] if known else write.next_id("arid")
        arids.append(arid)
        if known and known[:-1] == _values(pick):
            continue
        measured = {"deltim": pick.uncertainty_s, "fm": _FIRST_MOTION[pick.polarity], "snr": pick.snr}
        if known:
            write.update(css.arrival, "arid", arid, **measured)
            write.update(arrival_detail, "arid", arid, **_detail(pick))
            continue
        sta, chan = names[pick.channel]
        when = {"time": pick.time_ns / NS, "jdate": jdate(pick.time_ns), "iphase": arrival.phase or None}
        rows.append({"arid": arid, "sta": sta, "chan": chan or None, "auth": origin.author or None} | when | measured)
        details.append({"arid": arid} | _detail(pick))
        links.append({"arid": arid} | _detection_key(names, pick))
    write.insert(css.arrival, rows)
    write.insert(arrival_detail, details)
    write.execute(_LINK, links)
    return arids


def remove_unused_arrivals(write: Transaction, names: Names, arids: Sequence[int]) -> None:
    """Of these, the ones that no origin uses any more."""
    unused = list(write.rows_among(_UNUSED, arids))
    names.learn(write, (row.channel for row in unused))
    write.execute(_LINK, [{"arid": None} | _detection_key(names, row) for row in unused])
    write.execute(_UNLINK_WFMEAS, [{"its_arid": row.arid, "its_time": row.time_ns / NS} for row in unused])
    for table in (arrival_detail, css.arrival):
        write.delete(table, "arid", [row.arid for row in unused])


def _stored(write: Transaction, query: sa.Executable, picks: Iterable[Detection]) -> dict[Any, tuple[Any, ...]]:
    rows = map(tuple, write.rows_among(query, sorted({pick.time_ns for pick in picks})))
    return {_identity(row): row for row in rows}


def _detail(pick: Detection) -> dict[str, Any]:
    return dict(zip(PICK_FIELDS, _values(pick), strict=True))


def _detection_key(names: Names, pick: Detection) -> dict[str, Any]:
    sta, chan = names[pick.channel]
    return {
        "its_time": pick.time_ns / NS,
        "its_sta": sta,
        "its_chan": chan,
        "its_state": pick.state,
        "its_filter": pick.filter,
    }
