"""Chooses the rows of an export, and gives imported ones the values that they came with."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import sqlalchemy as sa

from orbline.db import css
from orbline.db.imported import Imported, key_fields
from orbline.flatfile.schema import Row
from orbline.spans import Spans
from orbline.times import to_ns

_BEFORE_S, _AFTER_S = 60, 600
"""Waveforms this near to the origin of a chosen event go with it."""


class Outgoing:
    """Without `evids`, all but the events that are retracted. The station tables are always whole."""

    def __init__(self, connection: sa.Connection, evids: Sequence[int] | None) -> None:
        self._connection, self._whole = connection, evids is None
        self._entries = cache(lambda table: Imported(connection, table))
        standing = set(connection.scalars(sa.select(css.event.c.evid).where(css.event.c.prefor.is_not(None))))
        chosen = standing if evids is None else standing.intersection(evids)
        origins = [row for row in self._all("origin", "orid evid time") if row["evid"] in chosen]
        orids = {row["orid"] for row in origins}
        arids = {row["arid"] for row in self._all("assoc", "arid orid") if row["orid"] in orids}
        magids = {row["magid"] for row in self._all("netmag", "magid orid") if row["orid"] in orids}
        near = Spans((to_ns(row["time"] - _BEFORE_S), to_ns(row["time"] + _AFTER_S)) for row in origins)
        self._wanted: dict[str, Callable[[Row], bool]] = {
            "event": lambda row: row["evid"] in chosen,
            **dict.fromkeys(("origin", "origerr", "assoc", "netmag"), lambda row: row["orid"] in orids),
            "stamag": lambda row: row["magid"] in magids,
        }
        if evids is not None:
            self._wanted |= dict.fromkeys(("arrival", "detection", "wfmeas"), lambda row: row["arid"] in arids)
            self._wanted["wfdisc"] = lambda row: (
                row["time"] is not None and near.overlaps(to_ns(row["time"]), to_ns(row["endtime"] or row["time"]) + 1)
            )

    def is_imported(self, table: str, stored: Row) -> bool:
        return self._entries(table).holds(stored)

    def rows(self, table: str) -> Iterator[tuple[Row | None, Row]]:
        """Each as it is stored, if it is in its table, and as it is to be written."""
        entries, wanted = self._entries(table), self._wanted.get(table)
        telling = self._telling(table)
        for row in self._all(table):
            if (wanted is None or wanted(row)) and (telling(row) or entries.holds(row)) and not entries.is_made(row):
                yield row, entries.as_given(row)
        if self._whole or wanted is None:
            yield from ((None, row) for row in entries.aside)

    def _telling(self, table: str) -> Callable[[Row], bool]:
        """Orbline lists every name, also those that mean the same without a row."""
        if table == "snetsta":
            return lambda row: bool(row["snet"]) or row["fsta"] != row["sta"]
        if table != "schanloc":
            return lambda row: True
        own = {row["sta"] for row in self._all("snetsta") if row["snet"] and not self.is_imported("snetsta", row)}
        return lambda row: row["sta"] in own or bool(row["loc"]) or row["fchan"] != row["chan"]

    def _all(self, table: str, names: str = "") -> Iterator[Row]:
        columns = css.metadata.tables[table].c
        query = sa.select(*(columns[name] for name in names.split() or columns.keys()))
        order = [columns[name] for name in (("orid", "arid") if table == "assoc" else key_fields(table))]
        found = self._connection.execute(query.order_by(*order).execution_options(yield_per=5000))
        fields = list(found.keys())
        return (dict(zip(fields, row, strict=True)) for row in found)
