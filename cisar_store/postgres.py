"""Connections to Postgres that give up on a frozen server, and that work through PgBouncer.

A frozen server's kernel goes on acknowledging packets, so no TCP time-out fires, and it cannot enforce a
statement's own. Only the client can tell: when a statement is silent, it tries a new connection. If that
is answered, the statement is merely slow. If not, all callers fail at once until one is answered again.
"""

import os
import socket
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import Any, cast

import psycopg
from sqlalchemy import Connection, Table
from sqlalchemy.exc import DBAPIError

# A server that vanishes without closing its sockets is noticed within half a minute.
DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
PROMPT_SECONDS = 0.08
SUSPICIOUS_SECONDS = 2
PROBE_SECONDS = 4
PROBE_VALID_SECONDS = 1
# A transaction may rightly wait long for a lock, or delete much. A query that does so is of no use.
LONGEST_QUERY_SECONDS = 8
# A probe that is under way is answered at once when the server thaws, and is worth this wait.
THAW_SECONDS = 0.2


class SilenceError(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the server does not answer")


class WatchedConnection(psycopg.Connection):
    """`gives_up` is asked several times a second, with the seconds for which the server has been silent."""

    gives_up: Callable[[float], bool] = staticmethod(lambda seconds: seconds > PROBE_SECONDS)

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: Generator) -> Generator[Any, Any, Any]:
        """psycopg resumes its generators when the socket is ready, or else after 0.1 s.

        Its version 3.2 calls the socket ready in both cases, so only the time tells them apart.
        """
        heard = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                asked = time.monotonic()
                ready = yield wanted
                if (now := time.monotonic()) - asked < PROMPT_SECONDS:
                    heard = now
                # What has come may be the whole answer, which ends the loop.
                wanted = steps.send(ready)
                if now > heard and self.gives_up(now - heard):
                    self._break(steps)
                    raise SilenceError
        except StopIteration as end:
            return end.value

    def _break(self, steps: Generator) -> None:
        """Leaves the connection as if the server had closed it, which every layer above can handle."""
        with suppress(OSError), socket.socket(fileno=os.dup(self.fileno())) as copy:
            copy.shutdown(socket.SHUT_RDWR)
        with suppress(psycopg.OperationalError):
            self.pgconn.consume_input()
        steps.close()


class Server:
    def __init__(self) -> None:
        self._answers, self._probing, self._probed = threading.Event(), threading.Lock(), 0.0
        self._answers.set()
        self._arguments: list[Any] = []
        self._options: dict[str, Any] = {}

    def connect(self, _dialect: Any, _record: Any, arguments: list[Any], options: dict[str, Any]) -> Any:
        """For SQLAlchemy's event `do_connect`."""
        self._arguments, self._options = arguments, DEFAULTS | options
        if not self._answers.is_set() and not self._probe():
            raise SilenceError
        try:
            return self._new_connection()
        except (psycopg.errors.ConnectionTimeout, SilenceError):
            self._note(answered=False)
            raise SilenceError from None

    def _new_connection(self) -> WatchedConnection:
        connection = self._open()
        # A pooler makes up the process id that it tells its clients. Behind one, each transaction may
        # meet another server process, which knows nothing of the statements prepared in the last.
        if connection.execute("SELECT pg_backend_pid()").fetchone() != (connection.info.backend_pid,):
            connection.prepare_threshold = None
        connection.gives_up = lambda seconds: self._gives_up(seconds, connection.autocommit)
        return connection

    def _gives_up(self, silent_seconds: float, is_query: bool) -> bool:
        if is_query and silent_seconds > LONGEST_QUERY_SECONDS:
            return True
        return (silent_seconds > SUSPICIOUS_SECONDS or not self._answers.is_set()) and not self._probe()

    def _probe(self) -> bool:
        """Whether the server answers. One thread finds out, and the others go by what was last known."""
        if time.monotonic() - self._probed < PROBE_VALID_SECONDS and self._answers.is_set():
            return True
        if not self._probing.acquire(blocking=False):
            return self._answers.wait(THAW_SECONDS)
        try:
            if time.monotonic() - self._probed >= THAW_SECONDS:
                self._note(self._is_answered())
        finally:
            self._probing.release()
        return self._answers.is_set()

    def _is_answered(self) -> bool:
        try:
            with self._open(connect_timeout=PROBE_SECONDS) as connection:
                connection.execute("SELECT 1")
        except psycopg.OperationalError as error:
            # A refusal, as for too many clients, is an answer too.
            return not isinstance(error, psycopg.errors.ConnectionTimeout | SilenceError)
        return True

    def _open(self, **changes: Any) -> WatchedConnection:
        return WatchedConnection.connect(*self._arguments, autocommit=True, **self._options | changes)

    def _note(self, answered: bool) -> None:
        self._probed = time.monotonic()
        (self._answers.set if answered else self._answers.clear)()


def copy_rows(connection: Connection, table: Table, rows: Iterable[tuple]) -> None:
    """COPY, which SQLAlchemy lacks. It takes the client a quarter of the time of INSERT."""
    statement = f"COPY {table.name} ({', '.join(table.c.keys())}) FROM STDIN (FORMAT BINARY)"
    driver = cast(psycopg.Connection, connection.connection.driver_connection)
    try:
        with driver.cursor() as cursor, cursor.copy(statement.encode()) as copy:
            copy.set_types([column.type.compile(connection.dialect).lower() for column in table.c])
            for row in rows:
                copy.write_row(row)
    except psycopg.Error as error:  # as SQLAlchemy would raise it, so that an outage is known for one
        if driver.broken:
            connection.invalidate(error)
        raise DBAPIError.instance(statement, None, error, psycopg.Error) from error
