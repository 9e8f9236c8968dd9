"""Connections and transactions. What differs between Postgres and SQLite is here and in `postgres`."""

import logging
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, cast

from sqlalchemy import Connection, Double, Insert, Table, create_engine, event, exc, insert, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

# What an outage looks like: trying again later may work.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)

SQLITE_LOCK_WAIT_SECONDS = 60
SQLITE_INCREMENTAL = 2

log = logging.getLogger(__name__)


class Database:
    def __init__(self, url: str) -> None:
        parsed = make_url(url)
        self._is_sqlite = parsed.drivername == "sqlite"
        self._engine = create_engine(
            parsed if self._is_sqlite else parsed.set(drivername="postgresql+psycopg"),
            connect_args={"timeout": SQLITE_LOCK_WAIT_SECONDS} if self._is_sqlite else {},
            isolation_level="AUTOCOMMIT",
            pool_pre_ping=True,
            pool_size=10,
            pool_timeout=8,
            hide_parameters=True,
        )
        if self._is_sqlite:
            event.listen(self._engine, "connect", _configure_sqlite)
        else:
            from cisar_store.postgres import Server

            event.listen(self._engine, "do_connect", Server().connect)

    def read(self) -> AbstractContextManager[Connection]:
        """A connection with no transaction: each statement sees what was committed before it."""
        return self._engine.connect()

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction, committed unless the block raises."""
        level = "SERIALIZABLE" if self._is_sqlite else "READ COMMITTED"
        with (
            self._engine.connect().execution_options(isolation_level=level) as connection,
            connection.begin(),
        ):
            if self._is_sqlite:
                # SQLite has no row locks. Taking its one write lock at once stands in for FOR UPDATE.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def give_back_space(self) -> None:
        """Shrinks SQLite's files after a deletion. Postgres vacuums by itself, and reuses the space."""
        if not self._is_sqlite:
            return
        with self.read() as connection:
            # A file made without auto_vacuum takes it on in one whole VACUUM.
            is_incremental = connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() == SQLITE_INCREMENTAL
            shrink = (
                "PRAGMA incremental_vacuum" if is_incremental else "PRAGMA auto_vacuum = INCREMENTAL; VACUUM"
            )
            # Only a script is stepped to its end, and each step frees one page.
            sqlite = cast(sqlite3.Connection, connection.connection.driver_connection)
            try:
                sqlite.executescript(f"{shrink}; PRAGMA wal_checkpoint(TRUNCATE)")
            except sqlite3.OperationalError as error:
                log.warning("Could not shrink the database's file, whose free space is reused: %s", error)

    def close(self) -> None:
        self._engine.dispose()


def _configure_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")


def insert_new(connection: Connection, table: Table) -> Insert:
    """An INSERT that skips rows whose key is already stored."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table).on_conflict_do_nothing()
    return postgresql.insert(table).on_conflict_do_nothing()


def insert_many(connection: Connection, table: Table, rows: Sequence[tuple]) -> None:
    """Each row gives all the table's columns, in order."""
    if connection.dialect.name == "postgresql":
        from cisar_store.postgres import copy_rows

        copy_rows(connection, table, rows)
    else:
        connection.execute(insert(table), [dict(zip(table.c.keys(), row, strict=True)) for row in rows])


def commit_lazily(connection: Connection) -> None:
    """Postgres will not wait for the disk. If it crashes within a second, the whole transaction is undone."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL synchronous_commit = off")


def lock_number(connection: Connection, kind: int, number: int) -> None:
    """A lock on no row, until the transaction ends. SQLite's one write lock already is that."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({kind:d}, {number:d})")


def limit_idleness(connection: Connection, seconds: float) -> None:
    """Has Postgres end this transaction, and free its locks, if its client freezes or vanishes."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(
            f"SET LOCAL idle_in_transaction_session_timeout = {math.ceil(max(seconds, 1) * 1000)}"
        )


def outage_cause(error: BaseException) -> str:
    """The driver's own words, on one line."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


class Now(FunctionElement[float]):
    """Seconds since 1970 by the database's clock, so that workers' clocks need not agree."""

    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _postgres_now(*_element: Any, **_options: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


@compiles(Now, "sqlite")
def _sqlite_now(*_element: Any, **_options: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400)"
