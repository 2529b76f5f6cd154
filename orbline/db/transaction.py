"""One write to the database: its inserts, its ids and its load date."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

import msgspec
import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from orbline import heartbeat
from orbline.db import css, extensions
from orbline.db.connect import writing
from orbline.db.summary import summarize
from orbline.packets import Packet
from orbline.times import DAY_NS, to_datetime

_STATION_IDS = ("chanid", "inid", "wfid")
_RESULTS = (
    *(extensions.event_summary, extensions.event_review),
    *(extensions.stamag_detail, extensions.magnitude_detail, css.wfmeas, css.stamag, css.netmag),
    *(extensions.event_key, extensions.assoc_detail, extensions.origin_detail, css.assoc, css.origerr),
    *(css.origin, css.event, extensions.arrival_detail, css.arrival, extensions.detection_detail, css.detection),
    *(extensions.rejection, extensions.orb_position, extensions.event_change),
    *(extensions.match_peak, extensions.match_done, extensions.cluster_member),
    *(extensions.repeater_trigger, extensions.repeater_waveform, extensions.repeater_pair),
    *(extensions.repeater_family, extensions.repeater_seed),
)
_MAX_PARAMETERS = 900

Change = sa.Insert | sa.Update | sa.Delete


class Transaction:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self._lddate = time.time()
        self._last_ids: dict[str, int] = {}
        self.changed: dict[int, int | None] = {}
        """The evids that readers should look at again, each with the event that took it over, if one did."""

    def rows(self, query: sa.Executable, **parameters: Any) -> Sequence[Any]:
        return self.connection.execute(query, parameters).all()

    def rows_among(self, query: sa.Executable, values: Sequence[Any]) -> Iterator[Any]:
        """For a query with the expanding parameter `values`, however many they are."""
        for start in range(0, len(values), _MAX_PARAMETERS):
            yield from self.rows(query, values=values[start : start + _MAX_PARAMETERS])

    def execute(self, statement: Change, rows: Sequence[Mapping[str, Any]]) -> None:
        """Once for each row, so not at all for none."""
        if not rows:
            return
        direct = _for_sqlite(statement, tuple(rows[0])) if self.connection.dialect.name == "sqlite" else None
        if direct:
            self.connection.exec_driver_sql(direct[0], list(map(direct[1], rows)))
        else:
            self.connection.execute(statement, rows)

    def insert(self, table: sa.Table, rows: list[dict[str, Any]]) -> None:
        """The rows must all have the same keys. Those without an lddate are given one."""
        if "lddate" in table.c:
            for row in rows:
                row.setdefault("lddate", self._lddate)
        self.execute(_insertion(table), rows)

    def delete(self, table: sa.Table, column: str, values: Sequence[Any]) -> None:
        self.execute(_deletion(table, column), [{"value": value} for value in values])

    def update(self, table: sa.Table, column: str, value: Any, **changes: Any) -> None:
        stamp = {"lddate": self._lddate} if "lddate" in table.c else {}
        self.execute(_change(table, column), [{"old_value": value, **changes, **stamp}])

    def next_id(self, name: str) -> int:
        if name not in self._last_ids:
            found = self.rows(_LAST_ID, name=name)
            if not found:
                self.insert(css.lastid, [{"keyname": name, "keyvalue": 0}])
            self._last_ids[name] = found[0].keyvalue if found else 0
        self._last_ids[name] += 1
        return self._last_ids[name]

    def restart_ids(self, name: str) -> None:
        self.next_id(name)
        self._last_ids[name] = 0

    def save_ids(self) -> None:
        for name, value in self._last_ids.items():
            self.update(css.lastid, "keyname", name, keyvalue=value)

    def save_changes(self) -> None:
        """Writers take turns, so changed_ns rises in the order of the commits, whatever the clock does."""
        if not self.changed:
            return
        first_ns = max(time.time_ns(), self.rows(LATEST_CHANGE)[0][0] + 1)
        created = {row.evid: row.created_ns for row in self.rows_among(_CHANGES, list(self.changed))}
        self.delete(extensions.event_change, "evid", list(created))
        rows = [
            {"evid": evid, "created_ns": created.get(evid, now_ns), "changed_ns": now_ns, "merged_into": into}
            for now_ns, (evid, into) in enumerate(self.changed.items(), first_ns)
        ]
        self.insert(extensions.event_change, rows)
        summarize(self, list(self.changed))


@contextmanager
def transaction(engine: sa.Engine) -> Iterator[Transaction]:
    with writing(engine) as connection:
        opened = Transaction(connection)
        yield opened
        opened.save_ids()
        opened.save_changes()


def summarize_all(connection: sa.Connection) -> None:
    write, evids = Transaction(connection), connection.scalars(sa.select(css.event.c.evid)).all()
    for start in range(0, len(evids), _MAX_PARAMETERS):
        heartbeat.beat()
        summarize(write, evids[start : start + _MAX_PARAMETERS])


def clear_results(engine: sa.Engine) -> None:
    """Deletes picks, events, magnitudes and reviews, their last ids and the orb position. The stations stay."""
    with writing(engine) as connection:
        for table in _RESULTS:
            connection.execute(table.delete())
        imported = extensions.imported_row
        connection.execute(imported.delete().where(imported.c.table_name.in_([table.name for table in _RESULTS])))
        connection.execute(css.lastid.delete().where(css.lastid.c.keyname.not_in(_STATION_IDS)))


def digest(packet: Packet) -> str:
    """Tells a packet that is stored again from one that says something else."""
    return hashlib.blake2b(msgspec.msgpack.encode(packet), digest_size=12).hexdigest()


def jdate(time_ns: int) -> int:
    """The day as yyyyddd."""
    return _year_day(time_ns // DAY_NS)


@lru_cache(maxsize=1024)
def _year_day(day: int) -> int:
    moment = to_datetime(day * DAY_NS)
    return moment.year * 1000 + moment.timetuple().tm_yday


# Building a statement costs more than running it, so each is built once.
_LAST_ID = sa.select(css.lastid.c.keyvalue).where(css.lastid.c.keyname == sa.bindparam("name"))
_CHANGES = sa.select(extensions.event_change).where(
    extensions.event_change.c.evid.in_(sa.bindparam("values", expanding=True))
)
LATEST_CHANGE = sa.select(sa.func.coalesce(sa.func.max(extensions.event_change.c.changed_ns), 0))


@cache
def _insertion(table: sa.Table) -> Change:
    return table.insert()


@cache
def _deletion(table: sa.Table, column: str) -> Change:
    return table.delete().where(table.c[column] == sa.bindparam("value"))


@cache
def _change(table: sa.Table, column: str) -> Change:
    return table.update().where(table.c[column] == sa.bindparam("old_value"))


@lru_cache(maxsize=256)
def _for_sqlite(statement: Change, keys: tuple[str, ...]) -> tuple[str, Callable[[Any], tuple[Any, ...]]] | None:
    """The SQL, and what takes its parameters from a row; None if SQLAlchemy has to supply or convert any.

    Its handling of each parameter costs three times what SQLite takes to store it.
    """
    compiled: Any = statement.compile(dialect=sqlite.dialect(), column_keys=list(keys))
    order = compiled.positiontup
    if any(name not in keys or isinstance(compiled.binds[name].type, sa.JSON) for name in order):
        return None
    return str(compiled), itemgetter(*order) if len(order) > 1 else lambda row: (row[order[0]],)
