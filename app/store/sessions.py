"""Opens sessions that behave alike whatever the server's defaults are, and whether or not a pooler is in between."""

from typing import Any

import psycopg
from psycopg.rows import TupleRow

# A pooler in transaction mode loses prepared statements. It does carry the encoding and the two settings below.
_OPTIONS: dict[str, Any] = {"prepare_threshold": None, "client_encoding": "UTF8", "autocommit": True}
_ROUNDS = 5
_NEVER = 2**31  # executions after which the driver would prepare a statement unasked


def _corrections(info: psycopg.ConnectionInfo) -> list[str]:
    """The driver reads only ISO times, and Python subtracts two times of a named zone by the wall clock."""
    statements = []
    if not (info.parameter_status("DateStyle") or "").startswith("ISO"):
        statements.append("SET DateStyle = 'ISO'")
    if info.parameter_status("TimeZone") not in ("UTC", "Etc/UTC"):
        statements.append("SET TimeZone = 'UTC'")
    return statements


def connect(connection_string: str) -> psycopg.Connection[TupleRow]:
    connection = psycopg.connect(connection_string, **_OPTIONS)
    for statement in _corrections(connection.info):
        connection.execute(statement)
    return connection


def connect_preparing(connection_string: str) -> psycopg.Connection[TupleRow]:
    """Where no pooler is in between, it prepares the statements that ask for that."""
    connection = connect(connection_string)
    if _session(connection) == connection.info.backend_pid:
        connection.prepare_threshold = _NEVER
    return connection


async def connect_async(connection_string: str) -> psycopg.AsyncConnection[TupleRow]:
    connection = await psycopg.AsyncConnection.connect(connection_string, **_OPTIONS)
    for statement in _corrections(connection.info):
        await connection.execute(statement)
    return connection


def are_shared(connection_string: str) -> bool:
    """Whether a pooler hands a server's session from one client to the next after each transaction."""
    with connect(connection_string) as first:
        session = _session(first)
        if session == first.info.backend_pid:  # a pooler makes up the id that it tells at the start
            return False
        with connect(connection_string) as second:
            for _ in range(_ROUNDS):
                with second.transaction():
                    if _session(second) == session or _session(first) != session:
                        return True
                if _session(first) != session:  # the one that `second` has just given back is next in line
                    return True
    return False


def _session(connection: psycopg.Connection[TupleRow]) -> int:
    [(process_id,)] = connection.execute("SELECT pg_backend_pid()").fetchall()
    return int(process_id)


def try_writing(connection_string: str) -> None:
    """Raises what storing a plan would, and changes nothing. In a new session, as a work horse would have.

    A small write succeeds on a full disk, in a page that is there already. So this has Postgres spill 4 MB to a
    temporary file beside the tables, which takes no privilege and writes no log.
    """
    with connect(connection_string) as connection, connection.transaction():
        connection.execute(
            "SET LOCAL statement_timeout = '5s'; SET LOCAL work_mem = 64; SET LOCAL temp_tablespaces = ''"
        )
        connection.execute("DELETE FROM workers WHERE false")
        try:
            connection.execute("SELECT count(*) FROM unnest(array_fill(repeat('x', 1000), ARRAY[4000]))")
        except psycopg.errors.ConfigurationLimitExceeded:  # temp_file_limit says nothing of the disk
            raise psycopg.Rollback from None
