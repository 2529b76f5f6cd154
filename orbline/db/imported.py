"""Keeps what the CSS3.0 tables cannot say of imported rows, so that an export gives back what came in.

Flat files enforce nothing, and hold rows that lack a key or refer to what is not there. An entry is of three kinds:

- STORED: the row is in its table. `fields` has, for each value that had to change, the stored and the given one.
  Imported rows of the station tables always have an entry, which tells them from those of the station file.
- MADE: the row is in its table because Orbline needs it, and was in no file.
- ASIDE: the table could not take the row, and `fields` is all of it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from orbline.bulletin import IMPORT_KEY
from orbline.db import css
from orbline.db.connect import reading
from orbline.db.extensions import event_key, imported_row
from orbline.db.transaction import Transaction

STORED, MADE, ASIDE = "stored", "made", "aside"
_KEYS = {
    "site": ("sta", "ondate"),
    "sensor": ("sta", "chan", "time", "inid"),
    "calibration": ("sta", "chan", "time"),
    "detection": ("time", "sta", "chan", "state", "filter"),
    "wfmeas": ("time", "sta", "chan", "meastype", "filter"),
}
"""Of the tables without a primary key."""
_Row = dict[str, Any]


def key_fields(table: str) -> tuple[str, ...]:
    return _KEYS.get(table) or tuple(css.metadata.tables[table].primary_key.columns.keys())


def imported_events(engine: sa.Engine) -> int:
    """How many events have an origin that was imported, from whatever format."""
    query = sa.select(sa.func.count(event_key.c.evid.distinct())).where(event_key.c.event_key.startswith(IMPORT_KEY))
    with reading(engine) as connection:
        return connection.scalar(query) or 0


def only_imported(engine: sa.Engine) -> set[int]:
    """The evids of the events that nothing but an import stands for."""
    others = sa.case(
        (event_key.c.event_key.startswith(IMPORT_KEY), 0), (event_key.c.retracted_ns.is_(None), 1), else_=0
    )
    query = sa.select(event_key.c.evid).group_by(event_key.c.evid).having(sa.func.sum(others) == 0)
    with reading(engine) as connection:
        return set(connection.scalars(query))


class Imported:
    """The entries of one table."""

    def __init__(self, connection: sa.Connection, table: str) -> None:
        self._table, self._key_fields = table, key_fields(table)
        self._changes: dict[str, dict[str, list[Any]]] = {}
        self._made: set[str] = set()
        self.aside: list[_Row] = []
        entry = imported_row.c
        query = sa.select(entry.kind, entry.row_key, entry.fields).where(entry.table_name == table)
        self._count = 0
        for kind, key, fields in connection.execute(query.order_by(entry.position)):
            self._note(kind, key, fields)

    def holds(self, row: Mapping[str, Any]) -> bool:
        return bool(self._changes) and self._key(row) in self._changes

    def is_made(self, row: Mapping[str, Any]) -> bool:
        return bool(self._made) and self._key(row) in self._made

    def as_given(self, row: _Row) -> _Row:
        """A value that has changed again since the import stays as it is."""
        changes = self._changes.get(self._key(row), {}) if self._changes else {}
        return row | {name: given for name, (stored, given) in changes.items() if row[name] == stored}

    def add(self, write: Transaction, kind: str, rows: Iterable[tuple[_Row, Mapping[str, Any]]]) -> None:
        """Each row comes with those of its given values that differ."""
        entries = []
        for row, given in rows:
            fields = row if kind == ASIDE else {name: [row[name], value] for name, value in given.items()}
            key = "" if kind == ASIDE else self._key(row)
            place = {"table_name": self._table, "position": self._count}
            entries.append(place | {"kind": kind, "row_key": key, "fields": fields})
            self._note(kind, key, fields)
        write.insert(imported_row, entries)

    def given_values(self, field: str) -> set[Any]:
        """Those that are not in the table itself."""
        changed = (changes[field][1] for changes in self._changes.values() if field in changes)
        return {*changed, *(row[field] for row in self.aside)}

    def _note(self, kind: str, key: str, fields: _Row) -> None:
        self._count += 1
        if kind == ASIDE:
            self.aside.append(fields)
        elif kind == MADE:
            self._made.add(key)
        else:
            self._changes[key] = fields

    def _key(self, row: Mapping[str, Any]) -> str:
        # SQLite drops the sign of a zero.
        return "|".join(str(row[name] or "") for name in self._key_fields)
