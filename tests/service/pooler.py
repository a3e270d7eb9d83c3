"""The real PgBouncer, in front of a deployment's database."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from app.embedded.child import Child
from tests.harness import eventually

PROGRAM = shutil.which("pgbouncer", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
needs_pgbouncer = pytest.mark.skipif(not PROGRAM, reason="install pgbouncer, as .ci/run does")


@contextlib.contextmanager
def pgbouncer(database_url, mode):
    """Its URL. It has few sessions, so that clients meet in them."""
    server = conninfo_to_dict(database_url)
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        (folder / "users").write_text('"pev" ""\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={server['host']} port={server['port']}\n"
            f"[pgbouncer]\npool_mode = {mode}\ndefault_pool_size = 4\nunix_socket_dir = {folder}\n"
            f"auth_type = trust\nauth_file = {folder}/users\n"
        )
        owner = Path(server["host"]).stat()  # it refuses to run as root, and needs Postgres's private socket
        account = {"user": owner.st_uid, "group": owner.st_gid} if os.geteuid() == 0 else {}
        os.chown(folder, owner.st_uid, owner.st_gid)
        pooler = Child("PgBouncer", [PROGRAM, folder / "pgbouncer.ini"], log_file=folder / "log", **account)
        url = f"postgresql://pev@/{server['dbname']}?host={folder}&port=6432"

        def listens():
            assert pooler.running, pooler.last_words()
            with contextlib.suppress(psycopg.OperationalError), psycopg.connect(url):
                return True

        pooler.start()
        try:
            eventually(listens)
            yield url
        finally:
            pooler.wait_or_kill(0)
