"""Connections and transactions."""

import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from select import POLLIN, poll
from typing import Any

import orjson
import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import ClauseElement, Connection, create_engine, event, exc, func, select
from sqlalchemy.dialects import postgresql
from sqlalchemy.engine import ExceptionContext, ExecutionContext
from sqlalchemy.pool import ConnectionPoolEntry

from app.settings import Settings, SetupError
from app.store import queue, sessions

_REFUSALS = (
    psycopg.errors.ReadOnlySqlTransaction,
    psycopg.errors.InsufficientPrivilege,
    psycopg.errors.IdleInTransactionSessionTimeout,
)
#: What a query raises while Postgres is away, overloaded, full or closed to writes. The same query may work later.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError, *_REFUSALS)
EVENT_CHANNEL = "pev_dispatch"

#: The execution options of a statement that runs so often that planning it each time would show.
PREPARED = {"prepared": True}

_TRUSTED_SECONDS = 1.0  # a connection that was in use so lately is not pinged, unless its server has spoken since
_IDLE_SECONDS = 120.0  # far longer than any work between two statements of a transaction
_CONNECTION_DEFAULTS = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}


def connection_string(database_url: str | None) -> str:
    """The libpq form of a URL, with time-outs unless it sets its own."""
    if database_url is None:
        raise SetupError("Set PEV_DATABASE_URL and PEV_REDIS_URL, or use `serve`, which brings its own servers.")
    try:
        given = conninfo_to_dict(database_url.replace("postgresql+psycopg://", "postgresql://", 1))
    except psycopg.ProgrammingError:
        raise SetupError("PEV_DATABASE_URL is not of the form postgresql://USER:PASSWORD@HOST/DATABASE.") from None
    return psycopg.conninfo.make_conninfo("", **{**_CONNECTION_DEFAULTS, **given})


def _refusal_as_outage(context: ExceptionContext) -> Exception | None:
    error = context.original_exception
    # The driver's own error, when a session's last words come together with the answer to BEGIN or COMMIT
    has_ended = type(error) is psycopg.InternalError and error.sqlstate is None
    if has_ended or isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True  # after a failover, or a change of the setting, only new sessions can write
    return exc.OperationalError(context.statement, None, error) if has_ended or isinstance(error, _REFUSALS) else None


def _check_alive(connection: psycopg.Connection[Any], entry: ConnectionPoolEntry, _: object) -> None:
    """The pool replaces one that is not. A server that ends a session says so, or at least closes its socket."""
    now, unread = time.monotonic(), poll()
    last_taken, entry.info["taken_at"] = entry.info.get("taken_at", now), now
    try:
        unread.register(connection.fileno(), POLLIN)
        if now - last_taken > _TRUSTED_SECONDS or unread.poll(0):
            connection.execute("")
    except psycopg.Error as error:
        raise exc.DisconnectionError from error


def _execute_prepared(cursor: psycopg.Cursor[Any], statement: str, parameters: Any, context: ExecutionContext) -> bool:
    if error := context.execution_options.get("raised"):
        raise error
    if is_prepared := "prepared" in context.execution_options:
        cursor.execute(statement, parameters, prepare=True)
    return is_prepared


def _on_driver(
    connection: Connection, sql: str, parameters: dict[str, Any] | None = None, prepare: bool = False
) -> psycopg.Cursor[Any]:
    driver: psycopg.Connection[Any] = connection.connection.dbapi_connection  # type: ignore[assignment]
    try:
        return driver.execute(sql, parameters, prepare=prepare)
    except psycopg.Error as error:
        # Raised again inside SQLAlchemy, which names it and drops broken sessions as for any other statement.
        connection.exec_driver_sql(sql, execution_options={"raised": error})
        raise


class Direct:
    """A prepared statement that goes straight to the driver, in a third of the time. Values are not converted."""

    def __init__(self, statement: ClauseElement) -> None:
        self._sql = str(statement.compile(dialect=postgresql.psycopg.dialect()))  # type: ignore[no-untyped-call]

    def run(self, connection: Connection, **parameters: Any) -> psycopg.Cursor[Any]:
        return _on_driver(connection, self._sql, parameters, prepare=True)


class Database:
    """A pool of Postgres connections. Nothing is connected until it is used."""

    def __init__(self, database_url: str | None) -> None:
        self.connection_string = connection_string(database_url)
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=lambda: sessions.connect_preparing(self.connection_string),
            isolation_level="AUTOCOMMIT",  # `transaction` sends its own BEGIN, in one message with its setting
            pool_size=20,
            max_overflow=0,  # or a process that is behind would also pay for opening and closing sessions
            pool_timeout=10,
            pool_use_lifo=True,  # the last one needs no ping, and its server process is still in the caches
            hide_parameters=True,
            use_native_hstore=False,
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
        )
        event.listen(self.engine, "handle_error", _refusal_as_outage, retval=True)
        event.listen(self.engine, "checkout", _check_alive)
        event.listen(self.engine, "do_execute", _execute_prepared)

    def read(self) -> Connection:
        """A connection outside any transaction, for `with`."""
        return self.engine.connect()

    @contextmanager
    def transaction(self, idle_seconds: float = _IDLE_SECONDS) -> Iterator[Connection]:
        """Commits at the end, or rolls back on an exception.

        Postgres ends it after `idle_seconds` with no statement. Otherwise a process that is stopped, or whose machine
        is gone, would hold its locks against all others for hours.
        """
        with self.engine.begin() as connection:
            _on_driver(
                connection,
                "BEGIN ISOLATION LEVEL READ COMMITTED; "  # what is read after taking a lock must be fresh
                f"SET LOCAL idle_in_transaction_session_timeout = {round(idle_seconds * 1000)}",
            )
            yield connection


class Store(Database):
    """Postgres and the queue together."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.database_url)
        if settings.redis_url is None:
            raise SetupError("Set PEV_REDIS_URL, or use `serve`, which brings its own server.")
        self.redis_url = settings.redis_url
        self.queue = queue.open_queue(settings.redis_url)

    @contextmanager
    def transaction(self, idle_seconds: float = _IDLE_SECONDS) -> Iterator[Connection]:
        """Jobs queued inside are announced to the workers once it has committed."""
        queued: list[tuple[str, bool]] = []
        with super().transaction(idle_seconds) as connection:
            yield connection.execution_options(queued_job_ids=queued)
        for job_id, first in queued:
            queue.send(self.queue, [job_id], first=first)


def announce_after_commit(connection: Connection, job_id: str, *, first: bool = False) -> None:
    """For a connection from `Store.transaction`. With `first`, it goes ahead of those that wait."""
    connection.get_execution_options()["queued_job_ids"].append((job_id, first))


def lock(connection: Connection, name: str) -> None:
    """Wait until no other transaction holds the lock of this name, and hold it until this one ends."""
    connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(f"pev-dispatch {name}".encode()))))


def notify(connection: Connection, topic: str) -> None:
    """On commit, wake the API requests that wait for this topic."""
    connection.execute(select(func.pg_notify(EVENT_CHANNEL, topic)))
