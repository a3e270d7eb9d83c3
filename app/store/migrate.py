"""Brings the database's schema up to date."""

import logging
from importlib.resources import files

import psycopg
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, exc, func, select

from app.settings import SetupError
from app.store.database import Database, lock
from app.store.outages import reason_of

log = logging.getLogger(__name__)

# The second is what Postgres says to a role that may use no schema at all.
_NOT_ALLOWED = (psycopg.errors.InsufficientPrivilege, psycopg.errors.InvalidSchemaName)


def migrate(database: Database) -> None:
    """Apply every missing migration in one transaction. Any number of processes may call this at once."""
    with database.transaction() as connection:
        lock(connection, "migrations")
        _warn_of_encoding(connection)
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise SetupError(f"The database cannot be migrated; is it from a newer version? {error}") from error
        except exc.DBAPIError as error:
            if not isinstance(error.orig, _NOT_ALLOWED):
                raise
            raise SetupError(
                f"The role in PEV_DATABASE_URL may not make or change the service's tables: {reason_of(error)}. "
                "Give it a schema, as by GRANT USAGE, CREATE ON SCHEMA public TO the role. Or run `pev-dispatch "
                "migrate` as the tables' owner, and grant the role the use of all tables and sequences."
            ) from None


def _warn_of_encoding(connection: Connection) -> None:
    """SQL_ASCII stores the bytes that it is given, so it holds any text."""
    encoding = connection.scalar(select(func.current_setting("server_encoding")))
    if encoding not in ("UTF8", "SQL_ASCII"):
        log.warning(
            "The database is not in UTF8, so it refuses ids and names in other scripts.", extra={"encoding": encoding}
        )
