"""Lets the station file's rows give way to imported ones, which share their tables and are never deleted."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import Any

import sqlalchemy as sa

from orbline.db import css
from orbline.db.imported import Imported
from orbline.db.transaction import Transaction

Rows = dict[str, list[dict[str, Any]]]
"""By table."""
STATION_TABLES = ("network", "affiliation", "site", "sitechan", "instrument", "sensor", "calibration")
"""Each after those that it refers to."""
_REPOINT = css.wfdisc.update().where(
    *(css.wfdisc.c[name] == sa.bindparam(f"its_{name}") for name in ("sta", "chan", "chanid"))
)


def take_out(write: Transaction) -> Rows:
    """Deletes the rows that came from the station file, and gives them."""
    own, imported = _read(write)
    for name in reversed(STATION_TABLES):
        write.connection.execute(css.metadata.tables[name].delete())
    _insert(write, imported)
    return own


def put_in(write: Transaction, own: Rows, reserved: Mapping[str, Container[int]] | None = None) -> None:
    """Leaves out what imported rows describe. A chanid or inid that is `reserved` is exchanged for a new one."""
    imported, reserved, kept = _read(write)[1], reserved or {}, Rows()
    ids: dict[str, dict[int, int]] = {"chanid": {}, "inid": {}}
    for name in STATION_TABLES:
        rivals, kept[name] = defaultdict(list), []
        for row in imported[name] if name != "instrument" else ():
            rivals[_subject(row)].append(row)
        for row in own[name]:
            rival = next((each for each in rivals.get(_subject(row), ()) if _displaces(each, row)), None)
            if rival is None:
                kept[name].append(row)
            elif name == "sitechan":
                ids["chanid"][row["chanid"]] = rival["chanid"]
    used = {row["inid"] for row in kept["sensor"]}
    kept["instrument"] = [row for row in kept["instrument"] if row["inid"] in used]
    for kind, name in (("chanid", "sitechan"), ("inid", "instrument")):
        ids[kind] |= {row[kind]: write.next_id(kind) for row in kept[name] if row[kind] in reserved.get(kind, ())}
    moves = [
        {"its_sta": row["sta"], "its_chan": row["chan"], "its_chanid": row["chanid"], "chanid": chanid}
        for row in own["sitechan"]
        if (chanid := ids["chanid"].get(row["chanid"]))
    ]
    write.execute(_REPOINT, moves)
    for name in ("sitechan", "instrument", "sensor"):
        kept[name] = [row | {k: ids[k].get(row[k], row[k]) for k in ids if k in row} for row in kept[name]]
    _insert(write, kept)


def _read(write: Transaction) -> tuple[Rows, Rows]:
    own: Rows = defaultdict(list)
    imported: Rows = defaultdict(list)
    for name in STATION_TABLES:
        entries = Imported(write.connection, name)
        for row in (each._asdict() for each in write.rows(sa.select(css.metadata.tables[name]))):
            (imported if entries.holds(row) else own)[name].append(row)
    return own, imported


def _insert(write: Transaction, rows: Rows) -> None:
    for name in STATION_TABLES:
        write.insert(css.metadata.tables[name], rows[name])


def _subject(row: dict[str, Any]) -> tuple[str | None, ...]:
    return row.get("net"), row.get("sta"), row.get("chan")


def _displaces(imported: dict[str, Any], own: dict[str, Any]) -> bool:
    """An epoch that goes on after the imported ones have ended stays."""
    (start, end), (own_start, own_end) = _span(imported), _span(own)
    # An endtime may be the last second of an epoch, or the first after it.
    return start == own_start or start <= own_end <= end + ("endtime" in own)


def _span(row: dict[str, Any]) -> tuple[float, float]:
    start, end = row.get("ondate", row.get("time")), row.get("offdate", row.get("endtime"))
    return -math.inf if start is None else start, math.inf if end is None else end
