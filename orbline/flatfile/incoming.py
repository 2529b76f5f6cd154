"""A database's rows on their way in, made to obey the keys and references that SQL enforces and flat files do not."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from orbline.db.imported import key_fields
from orbline.flatfile.descriptor import Database
from orbline.flatfile.reader import read_rows
from orbline.flatfile.schema import HOMES, IDS, TABLES, Row
from orbline.times import LATEST_NS, NS

_PARENTS = {
    "origerr": ("orid",),
    "assoc": ("arid", "orid"),
    "netmag": ("orid",),
    "stamag": ("magid",),
}
_NEEDED = {
    "site": ("sta",),
    "sitechan": ("sta",),
    "wfdisc": ("sta", "time"),
    "arrival": ("sta", "time"),
    "origin": ("lat", "lon", "time"),
    **dict.fromkeys(("sensor", "calibration"), ("sta",)),
    **dict.fromkeys(("detection", "wfmeas"), ("sta", "time")),
}
_KEYLESS = ("site", "sensor", "calibration", "detection", "wfmeas")


@dataclass(slots=True, eq=False)
class Item:
    row: Row
    given: Row = field(default_factory=dict)
    """The file's values of the fields that have been changed."""
    aside: bool = False
    made: bool = False
    stored: Row | None = None
    """The row that the database has for it already."""

    def change(self, name: str, value: Any) -> None:
        if self.row[name] != value:
            self.given.setdefault(name, self.row[name])
            self.row[name] = value

    def as_given(self) -> Row:
        return self.row | self.given if self.given else self.row


class Incoming:
    """A row that needs an id of its own has a negative one until it is numbered."""

    def __init__(self, database: Database) -> None:
        self.remarks = Counter[str]()
        self.tables: dict[str, list[Item]] = {}
        self._provisional = itertools.count(-(10**9), -1)
        for table in TABLES:
            path = database.table(table)
            self.tables[table] = [Item(row) for _, row in read_rows(path, table, remarks=self.remarks)] if path else []
        self.last_ids = [item.row for item in self.tables.pop("lastid")]
        self.defined: dict[str, set[int]] = defaultdict(set)
        """By kind, the ids of the rows that can be stored."""
        evids = {item.row["evid"] for item in self.tables["origin"] if _is_usable("origin", item.row)}
        for item in self.tables["event"]:
            item.aside = item.row["evid"] not in evids
        for table, items in self.tables.items():
            self._sift(table, items)
        for item in self.placed("sensor"):
            for kind in ("chanid", "inid"):
                if item.row[kind] not in self.defined[kind]:
                    item.change(kind, None)

    def placed(self, table: str) -> Iterator[Item]:
        """Those that have a place in the table."""
        return (item for item in self.tables[table] if not item.aside)

    def new(self, table: str) -> list[Item]:
        return [item for item in self.placed(table) if item.stored is None]

    def make(self, table: str, **values: Any) -> Item:
        """Adds a row that is in no file."""
        item = Item(dict.fromkeys(each.name for each in TABLES[table]) | values, made=True)
        self.tables[table].append(item)
        return item

    def provisional_id(self) -> int:
        return next(self._provisional)

    def _sift(self, table: str, items: list[Item]) -> None:
        kind = next((kind for kind, home in HOMES.items() if home == table), None)
        names, keys = key_fields(table), set()
        for item in items:
            row = item.row
            orphan = any(row[name] not in self.defined[IDS[name]] for name in _PARENTS.get(table, ()))
            item.aside |= orphan or not _is_usable(table, row)
            if item.aside or table in _KEYLESS:
                continue
            if kind and kind != "evid" and (row[kind] is None or row[kind] in self.defined[kind]):
                item.change(kind, self.provisional_id())
            key = tuple(row[name] for name in names)
            item.aside = None in key or key in keys
            keys.add(key)
            if kind and not item.aside:
                self.defined[kind].add(row[kind])


def is_blank(row: Row) -> bool:
    """Antelope deletes a row by setting each field to its null value."""
    return not any(value for name, value in row.items() if name != "calratio")


def _is_usable(table: str, row: Row) -> bool:
    if is_blank(row) or any(row[name] is None for name in _NEEDED.get(table, ())):
        return False
    if table in ("origin", "arrival") and abs(row["time"]) * NS >= LATEST_NS:
        return False
    return table != "origin" or (abs(row["lat"]) <= 90 and abs(row["lon"]) <= 360)
