"""Backup and restore, by the `pg_dump` and `pg_restore` that are nearest to the server's version."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from app.embedded.postgres import installation
from app.settings import SetupError
from app.store import grids, sessions
from app.store.database import Database, connection_string
from app.store.migrate import migrate

_SYSTEM_FOLDERS = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "opt/homebrew/opt/postgresql@*/bin")


def _installed(program: str) -> list[Path]:
    folders = [folder for pattern in _SYSTEM_FOLDERS for folder in Path("/").glob(pattern)]
    with contextlib.suppress(SetupError):
        folders = [*sorted(installation().parent.glob("pginstall*/bin")), *folders]
    found = [shutil.which(program, path=folder) for folder in folders] + [shutil.which(program)]
    return [Path(path) for path in found if path]


def _tools(program: str, server_version: int) -> dict[int, Path]:
    """By major version, the oldest first. None is older than the server, which it could not read or fully serve."""
    tools: dict[int, Path] = {}
    for path in _installed(program):
        said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
        if (version := re.search(r"\) (\d+)", said)) and int(version[1]) >= server_version:
            tools.setdefault(int(version[1]), path)
    if not tools:
        raise SetupError(f"There is no {program} for Postgres {server_version}. Install its client tools.")
    return dict(sorted(tools.items()))


def _server_version(database_url: str) -> int:
    if sessions.are_shared(connection_string(database_url)):
        raise SetupError(
            "PEV_DATABASE_URL leads to a pooler in transaction mode, where Postgres's tools would leave their settings "
            "in the service's sessions. For this command, set it to Postgres itself."
        )
    with sessions.connect(connection_string(database_url)) as connection:
        return connection.info.server_version // 10_000


def _run(program: Path, database_url: str, *arguments: str | Path) -> None:
    parameters = conninfo_to_dict(connection_string(database_url))
    password = parameters.pop("password", None)  # other users can read a command line
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    command = [program, "--no-password", "--dbname", make_conninfo("", **parameters)]
    done = subprocess.run([*map(str, command), *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SetupError(done.stderr.strip())


def back_up(database_url: str, file: Path) -> str | None:
    """One consistent snapshot, readable by its owner alone. An earlier file is replaced only by a whole one.

    Returns a warning if the server's own tools cannot read it.
    """
    server_version = _server_version(database_url)
    version, pg_dump = min(_tools("pg_dump", server_version).items())
    try:
        with tempfile.TemporaryDirectory(dir=file.absolute().parent) as folder:
            draft = Path(folder, "backup")
            _run(pg_dump, database_url, "--format=custom", "--exclude-table-data=workers", "--file", draft)
            draft.chmod(0o600)
            draft.replace(file)
    except OSError as error:
        raise SetupError(f"Cannot write {file}: {error.strerror}.") from None
    if version == server_version:
        return None
    return (
        f"This machine has no pg_dump {server_version}, so version {version} wrote the backup. `pev-dispatch restore` "
        f"reads it, but the pg_restore of Postgres {server_version} may not."
    )


def restore(database_url: str, file: Path) -> None:
    """All or nothing, and never over existing data."""
    tools = list(_tools("pg_restore", _server_version(database_url)).values())
    with sessions.connect(connection_string(database_url)) as connection:
        if connection.execute("SELECT WHERE to_regclass('jobs') IS NOT NULL").fetchone() is not None:
            raise SetupError("The database is not empty. Restore into a new --data-dir, or into a new database.")
    pg_restore = next((tool for tool in tools if _can_read(tool, file)), tools[-1])
    _run(pg_restore, database_url, "--single-transaction", "--no-owner", "--no-privileges", file.absolute())
    database = Database(database_url)
    try:
        migrate(database)
        with database.transaction() as restored:
            grids.renumber(restored)
    finally:
        database.engine.dispose()


def _can_read(pg_restore: Path, file: Path) -> bool:
    return subprocess.run([pg_restore, "--list", file.absolute()], capture_output=True).returncode == 0
