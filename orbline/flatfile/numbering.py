"""Gives incoming rows their ids: the file's own wherever that is free."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import sqlalchemy as sa

from orbline.db import css, extensions
from orbline.db.imported import STORED, Imported
from orbline.db.own_sites import STATION_TABLES
from orbline.db.transaction import Transaction
from orbline.flatfile.incoming import Incoming
from orbline.flatfile.matching import IdMap
from orbline.flatfile.schema import HOMES, IDS, TABLES, Row


def number(
    write: Transaction, incoming: Incoming, entries: Mapping[str, Imported], ids: IdMap
) -> tuple[Counter[str], dict[str, set[int]]]:
    """Changes the rows, and raises lastid past their ids, so that no service hands one out again.

    It gives, by kind, how many of the file's ids were taken, and the ids that are new to the database.
    """
    wanted: dict[str, set[int]] = defaultdict(set)
    for row, name in _cells(incoming, new_only=True):
        if row[name] not in ids[IDS[name]]:
            wanted[IDS[name]].add(row[name])
    last = {row.keyname: row.keyvalue or 0 for row in write.rows(sa.select(css.lastid))}
    stated = {row["keyname"]: row for row in incoming.last_ids if row["keyname"] and row["keyvalue"] is not None}
    highest = {name: max(row["keyvalue"], last.get(name, 0)) for name, row in stated.items()}
    changed, added = Counter[str](), {}
    for kind, given in wanted.items():
        taken = _taken(write, entries, kind, given, incoming.defined[kind])
        top = max(highest.get(kind, 0), last.get(kind, 0), *given)
        for old in sorted(given, key=abs):
            if old in taken or old <= 0:
                top += 1
                changed[kind] += old in taken
            ids[kind][old] = top if old in taken or old <= 0 else old
        highest[kind], added[kind] = top, {ids[kind][old] for old in given}
    for row, name in _cells(incoming, new_only=False):
        row[name] = ids[IDS[name]].get(row[name], row[name])
    for name, value in highest.items():
        if value > last.get(name, -1):
            _set_last(write, name, value, None if name in last else stated.get(name))
    return +changed, added


def _set_last(write: Transaction, name: str, value: int, stated: Row | None) -> None:
    """A file's lastid may lag behind its own ids. It is exported as it came, until another id is handed out."""
    row = (stated or {"keyname": name}) | {"keyvalue": value}
    write.delete(css.lastid, "keyname", [name])
    write.insert(css.lastid, [row])
    if stated and stated["keyvalue"] != value:
        Imported(write.connection, "lastid").add(write, STORED, [(row, {"keyvalue": stated["keyvalue"]})])


def _cells(incoming: Incoming, new_only: bool) -> Iterator[tuple[Row, str]]:
    """Wherever there is an id."""
    for table, items in incoming.tables.items():
        names = [field.name for field in TABLES[table] if field.name in IDS]
        for item in items:
            if not new_only or item.stored is None:
                yield from ((row, n) for row in (item.row, item.given) for n in names if row.get(n) is not None)


def _taken(
    write: Transaction, entries: Mapping[str, Imported], kind: str, given: set[int], defined: set[int]
) -> set[int]:
    """A reference to a row that is missing may share its id with another such, but with nothing else."""
    home, owned, mentioned = HOMES[kind], set[int](), set[int]()
    for table, name in ((t, f.name) for t in TABLES for f in TABLES[t] if IDS.get(f.name) == kind):
        columns = css.metadata.tables[table]
        if table in STATION_TABLES:
            # The station file's rows are renumbered instead.
            rows = (row._mapping for row in write.rows(sa.select(columns)))
            found = {row[name] for row in rows if entries[table].holds(row)}
        else:
            query = sa.select(columns.c[name]).distinct().where(columns.c[name].between(min(given), max(given)))
            if table == "wfdisc" and kind == "chanid":
                query = query.where(columns.c.chanid.not_in(sa.select(css.sitechan.c.chanid)))
            found = set(write.connection.scalars(query))
        (owned if table == home else mentioned).update(found)
        (owned if table in (home, "origerr") else mentioned).update(entries[table].given_values(name))
    if kind == "evid":
        owned.update(write.connection.scalars(sa.select(extensions.event_change.c.evid)))
    return owned | (mentioned & defined)
