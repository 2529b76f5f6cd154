"""Opens the database, brings its schema up to date, and hands out transactions."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from orbline import pf
from orbline.errors import OrblineError, Unavailable
from orbline.rundir import RunDir

DEFAULT_DATABASE = "db/orbline.sqlite"
REVISIONS = ("1", "2", "3", "4", "5", "6", "7")
"""Those in migrations/versions, oldest first. They are listed here because importing Alembic is slow."""
MIGRATIONS = Path(__file__).with_name("migrations")
LOCK_WAIT_S = 60


def open_database(run: RunDir, database: str | None = None) -> sa.Engine:
    """Creates or migrates it as needed. `database`, a path or URL, takes the place of the one in orb2dbt.pf."""
    place = ""
    if database is None:
        setting = pf.load("orb2dbt", run).get("database", "")
        place = f"{getattr(setting, 'where', 'orb2dbt.pf')}: "
        if not isinstance(setting, str):
            raise OrblineError(f"{place}database must be a path or a URL, not a container")
        database = str(setting)
    try:
        engine = _create_engine(database or DEFAULT_DATABASE, run.root)
    except (sa.exc.ArgumentError, ValueError):
        raise OrblineError(f"{place}database is neither a path nor a URL like postgresql://host/name") from None
    except ImportError as error:
        package = "'orbline[postgresql]'" if database.startswith("postgres") else error.name
        raise OrblineError(f"{place}this database needs a driver: pip install {package}") from None
    try:
        _migrate(engine)
    except OrblineError:
        engine.dispose()
        raise
    return engine


@contextmanager
def reading(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Every query in it sees the same moment."""
    with _explained(engine, "read"), engine.connect() as connection:
        if engine.dialect.name == "postgresql":
            connection.execution_options(isolation_level="REPEATABLE READ")
        yield connection


@contextmanager
def writing(engine: sa.Engine) -> Iterator[sa.Connection]:
    """All or nothing, and one writer at a time, so that ids from lastid are never issued twice."""
    with _explained(engine, "write to"), engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = version_num")
        yield connection


def _name(engine: sa.Engine) -> str:
    """Without the password."""
    return str(engine.url.database if engine.dialect.name == "sqlite" else engine.url.set(query={}))


@contextmanager
def _explained(engine: sa.Engine, action: str) -> Iterator[None]:
    try:
        yield
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        passing = isinstance(error, sa.exc.OperationalError) or error.connection_invalidated
        raise (Unavailable if passing else OrblineError)(
            f"cannot {action} the database {_name(engine)}: {cause}"
        ) from error


def _create_engine(database: str, root: Path) -> sa.Engine:
    url = sa.make_url(database) if "://" in database else sa.URL.create("sqlite", database=database)
    if url.get_backend_name() in ("postgresql", "postgres"):
        from orbline.db import postgresql

        return postgresql.create_engine(url, LOCK_WAIT_S)
    if url.get_backend_name() != "sqlite":
        return sa.create_engine(url, pool_pre_ping=True)
    if url.database and url.database != ":memory:" and "uri" not in url.query:
        path = root / Path(url.database).expanduser()
        path.parent.mkdir(parents=True, exist_ok=True)
        url = url.set(database=str(path))
    engine = sa.create_engine(url, connect_args={"timeout": LOCK_WAIT_S})
    sa.event.listen(engine, "connect", _prepare_sqlite)
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    # Left to itself the driver starts no transaction for a query or a change of schema.
    connection.isolation_level = None
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # SQLite's own timeout does not cover two processes that switch a new file to WAL at once.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    # A power cut may lose the last commits, but with them their orb position, so they are stored again.
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: sa.Connection) -> None:
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("migrating") else "BEGIN")


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _migrate(engine: sa.Engine) -> None:
    with _explained(engine, "open"):
        with engine.connect() as connection:
            revision = _revision(connection)
        if revision == REVISIONS[-1]:
            return
        if revision is not None and revision not in REVISIONS:
            raise OrblineError(
                f"the database {_name(engine)} has schema {revision}, from a newer Orbline or another program; "
                f"this release knows up to {REVISIONS[-1]}, so upgrade Orbline or use another database"
            )
        upgrade(engine, "head")


def upgrade(engine: sa.Engine, revision: str) -> None:
    """In one transaction. Of several processes that try at once, one does the work."""
    from alembic import command, config

    from orbline.db.transaction import summarize_all

    with engine.connect().execution_options(migrating=True) as connection, connection.begin():
        if engine.dialect.name == "postgresql":
            connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('orbline migration'))")
        options = config.Config(attributes={"connection": connection})
        options.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        before = _revision(connection)
        command.upgrade(options, revision)
        # Today's code makes the summaries, and fits only today's tables, so no single revision can run it.
        if before != _revision(connection) == REVISIONS[-1]:
            summarize_all(connection)
