"""Stores a flat-file database in a run folder's, in one transaction."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import sqlalchemy as sa

from orbline import db
from orbline.db import css, own_sites
from orbline.db.imported import ASIDE, MADE, STORED, Imported, key_fields
from orbline.db.own_sites import STATION_TABLES
from orbline.db.transaction import Transaction, transaction
from orbline.errors import OrblineError
from orbline.figures import counted
from orbline.flatfile import details, protected
from orbline.flatfile.descriptor import Database
from orbline.flatfile.events import Event, Merger, choose_magnitudes, gather
from orbline.flatfile.incoming import Incoming, Item, is_blank
from orbline.flatfile.matching import differences, is_copy, match
from orbline.flatfile.numbering import number
from orbline.flatfile.renaming import Renaming
from orbline.flatfile.samples import data_file, data_folder
from orbline.rundir import RunDir

_NAME_TABLES = ("snetsta", "schanloc")
_EXAMPLES, _ABSENT_SHOWN = 5, 50


def import_database(run: RunDir, database: Database, merger: Merger | None = None) -> list[str]:
    """Gives the lines of a summary. Without a `merger`, no event joins a stored one by its time, place or picks."""
    incoming = Incoming(database)
    if not any(incoming.tables.values()):
        where = "".join(f", and dbpath's {path} is not there" for path in database.absent)
        raise OrblineError(f"{database.prefix} has no tables with rows{where}; name a database that has")
    files = _place_waveforms(incoming, database.table("wfdisc"))
    # Housekeeping goes by the load date, and takes no detection that has none.
    for item in incoming.placed("detection"):
        item.change("lddate", None)
    engine = db.open_database(run)
    try:
        with transaction(engine) as write:
            lines = _store(write, incoming, database.prefix.name, merger)
            protected.add(run, files)
    finally:
        engine.dispose()
    absent = [path for path in files if not data_file(path)]
    return [
        *lines,
        *(f"{what}: {count:,}" for what, count in incoming.remarks.items() if count),
        *_listed("tables that are not read", [path.name for path in database.unread()], _ABSENT_SHOWN),
        *(f"dbpath names {path}, which is not there" for path in database.absent),
        *([f"absent waveform files: {len(absent):,} of {len(files):,}"] if absent else []),
        *(f"  {path}" for path in absent[:_ABSENT_SHOWN]),
        *([f"  and {len(absent) - _ABSENT_SHOWN:,} more"] if len(absent) > _ABSENT_SHOWN else []),
    ]


def _place_waveforms(incoming: Incoming, table: Path | None) -> list[str]:
    """Makes each dir absolute, since the files stay where they are. Gives their paths."""
    paths, folders = dict[str, None](), dict[str | None, str]()
    for item in incoming.placed("wfdisc"):
        assert table
        if (given := item.row["dir"]) not in folders:
            folders[given] = data_folder(table, given)
        item.change("dir", folders[given])
        paths[os.path.join(folders[given], item.row["dfile"] or "")] = None
    return list(paths)


def _store(write: Transaction, incoming: Incoming, name: str, merger: Merger | None) -> list[str]:
    entries = {table: Imported(write.connection, table) for table in incoming.tables}
    names = Renaming(write, incoming)
    ids = match(write, incoming, entries)
    events = gather(write, incoming, ids, name)
    if merger:
        details.join_stored(write, incoming, events, names, ids, merger)
    magnitudes = choose_magnitudes(incoming, details.sized_origins(write, ids))
    renumbered, added = number(write, incoming, entries, ids)

    has_stations = any(incoming.new(table) for table in STATION_TABLES)
    for table, items in incoming.tables.items():
        _reconcile(write, table, items, entries[table], incoming.remarks, has_stations)
    own = own_sites.take_out(write) if has_stations or added.keys() & {"chanid", "inid"} else None
    for table in STATION_TABLES:
        _insert(write, table, incoming.tables[table], entries[table])
    if own is not None:
        own_sites.put_in(write, own, added)
    for table in (each for each in incoming.tables if each not in STATION_TABLES):
        _insert(write, table, incoming.tables[table], entries[table])

    details.store_picks(write, incoming, names)
    details.store_events(write, incoming, events)
    details.store_magnitudes(write, incoming, magnitudes.values(), names)
    for event in events:
        if merger and event.joins:
            merger.choose_preferred(write, event.origins[-1].row["evid"])
    return [
        *_summary(incoming, events),
        *([f"ids that were taken, and were changed: {_by_table(renumbered)}"] if renumbered else []),
        *_listed("names changed to fit the stored ones", names.changes, _EXAMPLES),
    ]


def _reconcile(
    write: Transaction, table: str, items: list[Item], entries: Imported, remarks: Counter[str], adopt: bool
) -> None:
    """Deals with the rows that are stored already. If `adopt`, the station file's count as imported from now on."""
    adopted = []
    for item in items if table != "event" else ():
        if item.aside or (stored := item.stored) is None:
            continue
        row, given = item.as_given(), entries.as_given(stored)
        if table in (*_NAME_TABLES, *STATION_TABLES) and not entries.holds(stored):
            if adopt or not is_copy(table, row, stored):
                adopted.append((stored, {name: row[name] for name in (*differences(table, row, stored), "lddate")}))
        elif not (fields := differences(table, row, given)):
            continue
        elif table in STATION_TABLES and (row["lddate"] or 0) >= (given["lddate"] or 0):
            columns = css.metadata.tables[table]
            same = (columns.c[name].is_not_distinct_from(stored[name]) for name in (*key_fields(table), *fields))
            values = {name: row[name] for name in (*fields, "lddate")}
            write.connection.execute(columns.update().where(sa.and_(*same)).values(values))
            remarks[f"{table} rows of an earlier import that were brought up to date"] += 1
        else:
            remarks[f"{table} rows that differ from the stored ones, which stay"] += 1
    entries.add(write, STORED, adopted)


def _insert(write: Transaction, table: str, items: list[Item], entries: Imported) -> None:
    new = [item for item in items if item.stored is None]
    placed, marked = [item for item in new if not item.aside], table in (*_NAME_TABLES, *STATION_TABLES)
    write.insert(css.metadata.tables[table], [item.row for item in placed])
    entries.add(write, STORED, ((each.row, each.given) for each in placed if (each.given or marked) and not each.made))
    entries.add(write, MADE, ((each.row, {}) for each in placed if each.made))
    entries.add(write, ASIDE, ((each.row, {}) for each in new if each.aside))


def _summary(incoming: Incoming, events: list[Event]) -> Iterator[str]:
    new, old, aside, blank = (Counter[str]() for _ in range(4))
    for table, items in incoming.tables.items():
        for item in (each for each in items if not each.made):
            counts = old if item.stored is not None else blank if is_blank(item.row) else aside if item.aside else new
            counts[table] += 1
    added, joined = sum(event.item.stored is None for event in events), sum(event.joins for event in events)
    yield f"added {counted(added, 'event')}"
    if joined:
        yield f"events that joined stored ones of the same earthquakes: {joined:,}"
    if revised := len(events) - added - joined:
        yield f"stored events that gained origins: {revised:,}"
    for what, counts in (
        ("new rows", new),
        ("rows that were there already", old),
        ("rows kept only for export, as they lack a key or refer to what is missing", aside),
        ("rows marked as deleted, kept only for export", blank),
    ):
        if counts:
            yield f"{what}: {_by_table(counts)}"


def _by_table(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _listed(what: str, names: Collection[str], most: int) -> list[str]:
    return [f"{what}: {len(names):,} ({', '.join([*names][:most])}{', ...' * (len(names) > most)})"] if names else []
