"""Finds the incoming rows that are stored already. Ids say nothing about that: most databases count from 1."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from orbline.db import css
from orbline.db.imported import Imported
from orbline.db.own_sites import STATION_TABLES
from orbline.db.transaction import Transaction
from orbline.flatfile.incoming import Incoming, Item
from orbline.flatfile.schema import HOMES, IDS, TABLES, Field, Row
from orbline.flatfile.writer import as_written

IdMap = dict[str, dict[int, int]]
"""By kind, from the file's id to the stored one."""

_IDENTITIES = {
    "network": "net",
    "affiliation": "net sta",
    "snetsta": "sta",
    "schanloc": "sta chan",
    "site": "sta ondate",
    "sitechan": "sta chan ondate",
    "instrument": "insname instype band digital samprate ncalib ncalper dir dfile rsptype",
    "sensor": "sta chan time",
    "calibration": "sta chan time",
    "wfdisc": "time sta chan dfile foff",
    "detection": "time sta chan state filter",
    "arrival": "time sta chan iphase auth",
    "origin": "time lat lon depth auth",
    "origerr": "orid",
    "assoc": "orid arid",
    "netmag": "orid magtype magnitude auth",
    "stamag": "magid sta",
    "wfmeas": "time sta chan meastype filter endtime",
}
"""Stored rows are looked up by the first field, if that is a time or an id. An event is known by its origins."""


def match(write: Transaction, incoming: Incoming, entries: Mapping[str, Imported]) -> IdMap:
    """Sets `stored` in each item that is."""
    ids: IdMap = defaultdict(dict)
    for table, names in _IDENTITIES.items():
        if items := list(incoming.placed(table)):
            layout = {field.name: field for field in TABLES[table]}
            identity = [layout[name] for name in names.split()]
            stored = _candidates(write, table, identity[0].name, items, ids)
            pairs = [(row, entries[table].as_given(row)) for row in stored if not entries[table].is_made(row)]
            _match(table, identity, items, pairs, entries[table], ids)
            _learn_ids(table, items, entries[table], incoming, ids)
    for table, items in incoming.tables.items():
        _match_aside(table, [item for item in items if item.aside], entries[table].aside)
    return ids


def differences(table: str, row: Row, stored: Row) -> list[str]:
    """The fields in which a flat file would tell them apart, but for ids, the load date and where files lie."""
    return [
        field.name
        for field in TABLES[table][:-1]
        if row[field.name] != stored[field.name]
        and field.name not in IDS
        and (table, field.name) != ("wfdisc", "dir")
        and as_written(field, row[field.name]) != as_written(field, stored[field.name])
    ]


def is_copy(table: str, row: Row, stored: Row) -> bool:
    lddate = TABLES[table][-1]
    same_date = as_written(lddate, row["lddate"]) == as_written(lddate, stored["lddate"])
    return same_date and not differences(table, row, stored)


def _candidates(write: Transaction, table: str, by: str, items: list[Item], ids: IdMap) -> Iterable[Row]:
    columns = css.metadata.tables[table]
    query = sa.select(columns).order_by(*columns.primary_key)
    rows: Iterable[Any]
    if by in IDS:
        among = query.where(columns.c[by].in_(sa.bindparam("values", expanding=True)))
        rows = write.rows_among(among, sorted(set(ids[by].values())))
    elif by == "time":
        times = [item.row["time"] for item in items]
        rows = write.rows(query.where(columns.c.time.between(min(times) - 1, max(times) + 1)))
    else:
        rows = write.rows(query)
    return (row._asdict() for row in rows)


def _match(
    table: str, identity: list[Field], items: list[Item], pairs: list[tuple[Row, Row]], entries: Imported, ids: IdMap
) -> None:
    """No stored row answers for two. Of several that could, a copy comes first."""
    waiting = defaultdict(list)
    for row, given in pairs:
        key = tuple(row[f.name] if f.name in IDS else as_written(f, given[f.name]) for f in identity)
        waiting[key].append((row, given))
    for copies_only in (True, False) if waiting else ():
        for item in (each for each in items if each.stored is None):
            own = item.as_given()
            key = tuple(
                ids[f.name].get(item.row[f.name]) if f.name in IDS else as_written(f, own[f.name]) for f in identity
            )
            for at, (row, given) in enumerate(waiting.get(key, ())):
                # What the station file gave is displaced by an imported row, and does not stand in for it.
                if is_copy(table, own, given) if copies_only else table not in STATION_TABLES or entries.holds(row):
                    item.stored = waiting[key].pop(at)[0]
                    break


def _learn_ids(table: str, items: list[Item], entries: Imported, incoming: Incoming, ids: IdMap) -> None:
    for item in items:
        if item.stored is None:
            continue
        own, given = item.as_given(), entries.as_given(item.stored)
        for name in IDS.keys() & own.keys():
            kind = IDS[name]
            if HOMES[kind] == table:
                ids[kind][item.row[name]] = item.stored[name]
            elif None not in (own[name], given[name]) and (kind == "evid" or own[name] not in incoming.defined[kind]):
                ids[kind].setdefault(own[name], given[name])


def _match_aside(table: str, items: list[Item], stored: list[Row]) -> None:
    names = [field.name for field in TABLES[table] if field.name not in IDS]
    waiting = Counter(tuple(row[name] for name in names) for row in stored)
    for item in items:
        if waiting[key := tuple(item.row[name] for name in names)]:
            waiting[key] -= 1
            item.stored = item.row
