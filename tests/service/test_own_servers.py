"""The service on servers that an operator has set up in their own way."""

import contextlib
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

import pytest

from app.api.spec.examples import SCENARIO
from app.embedded import backup, postgres
from app.store import sessions
from tests.harness import Client, Deployment, Forked, Servers, eventually, run_forked
from tests.operation.site import Site
from tests.service.pooler import needs_pgbouncer, pgbouncer

OLDER = [folder for folder in Path("/usr/lib/postgresql").glob("1[0-5]") if (folder / "bin/postgres").exists()]
POLISH = SCENARIO | {"name": "Łódź", "requests": [SCENARIO["requests"][0] | {"id": "wóz Ł"}]}


def start(deployment):
    deployment.start_worker(wait=False)
    deployment.start_api()
    return Client(deployment.url)


def assert_plans_and_operates(api):
    job = api.solve(POLISH)
    assert job["name"] == "Łódź" and datetime.fromisoformat(job["created_at"]).utcoffset() == timedelta(0)
    assert [vehicle["id"] for vehicle in api.items(f"/v1/jobs/{job['id']}/vehicles")] == ["wóz Ł"]
    assert [item["request_id"] for item in Site(api).redirect().get("/shifts")["items"]] == ["drives"]


@needs_pgbouncer
def test_behind_pgbouncer_in_transaction_mode(deployment, tmp_path):
    deployment.alter_database("SET DateStyle = 'German'")
    with pgbouncer(deployment.database_url, "transaction") as url:
        deployment.settings["database_url"] = url
        with start(deployment) as api, ThreadPoolExecutor(8) as pool:
            waited = list(pool.map(lambda _: api.post("/v1/jobs", json=SCENARIO, params={"wait": 60}), range(8)))
            assert [answer.json()["status"] for answer in waited] == ["succeeded"] * 8
            job = waited[0].headers["location"]
            paths = [job, f"{job}/allocation", "/v1/jobs", "/readyz", "/metrics"] * 20  # five times would prepare it
            assert {answer.status_code for answer in pool.map(api.get, paths)} == {200}
            assert_plans_and_operates(api)

            site = Site(api).redirect()
            news = pool.submit(site.get, "/shifts", cursor=site.cursor, wait=60)
            site.call("DELETE", "/requests/drives", None, 204)
            assert [item["request_id"] for item in news.result()["items"]] == ["drives"]

            refused = deployment.run("backup", tmp_path / "pev.dump")
            assert refused.returncode == 1 and "Postgres itself" in refused.stderr
    assert not any(
        "LISTEN" in query
        for (query,) in deployment.sql("SELECT query FROM pg_stat_activity WHERE datname = current_database()")
    )
    assert "behind a pooler" in deployment.api.log_file.read_text()


@needs_pgbouncer
def test_pooler_in_session_mode_is_as_good_as_postgres(deployment):
    with pgbouncer(deployment.database_url, "session") as url:
        assert not sessions.are_shared(url) and not sessions.are_shared(deployment.database_url)


def test_database_in_sql_ascii_with_other_defaults(servers, tmp_path):
    with Deployment(servers, tmp_path, "ENCODING 'SQL_ASCII' TEMPLATE template0") as deployment:
        styles = "DateStyle = 'SQL, DMY'", "IntervalStyle = 'iso_8601'", "bytea_output = 'escape'"
        for default in (*styles, "TimeZone = 'Asia/Kolkata'", "temp_file_limit = 0"):
            deployment.alter_database(f"SET {default}")
        deployment.alter_database("SET default_transaction_isolation = 'repeatable read'")
        with start(deployment) as api:
            assert_plans_and_operates(api)
            assert api.missing() == []


def test_database_in_latin1_names_its_encoding_as_the_cause(servers, tmp_path):
    with Deployment(servers, tmp_path, "ENCODING 'LATIN1' TEMPLATE template0") as deployment, start(deployment) as api:
        assert api.solve(SCENARIO | {"name": "Dépôt"})["name"] == "Dépôt"
        assert api.post("/v1/jobs", json=POLISH).json()["errors"][0]["code"] == "database_encoding"
        assert api.ended(api.submit(POLISH | {"name": "Lodz"}))["error"]["code"] == "database_encoding"
        deployment.api.logged("not in UTF8")


def test_role_without_create_is_told_what_to_grant_and_can_use_tables_that_another_made(deployment):
    role, owner_url = f"role_{deployment.database_name}", deployment.database_url
    deployment.sql(f"CREATE ROLE {role} LOGIN")
    deployment.settings["database_url"] = owner_url.replace("//pev@", f"//{role}@")
    refusals = [deployment.run(*command) for command in (["migrate"], ["api", "--port=0"], ["worker"])]
    deployment.sql("REVOKE ALL ON SCHEMA public FROM public")
    for refused in (*refusals, deployment.run("migrate")):
        assert refused.returncode == 1 and "CREATE ON SCHEMA" in refused.stderr and "Traceback" not in refused.stderr

    assert run_forked("migrate", database_url=owner_url).returncode == 0
    deployment.sql(f"GRANT USAGE ON SCHEMA public TO {role}; GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
    deployment.sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}")
    with start(deployment) as api:
        api.solve(SCENARIO)
        deployment.sql(f"REVOKE INSERT, DELETE ON ALL TABLES IN SCHEMA public FROM {role}")
        refusal = api.post("/v1/jobs", json=SCENARIO)
        assert (refusal.status_code, refusal.json()["code"]) == (503, "postgres_forbidden")
        eventually(lambda: api.missing() == ["postgres"])


@pytest.fixture
def older_servers():
    """Debian's Postgres must be told its folder by a path that its user can follow."""
    if not OLDER:
        pytest.skip("needs Postgres 15 or older from Debian's packages")

    class Older(postgres.Postgres):
        def _process_options(self, cluster):
            return super()._process_options(cluster) | {"env": {"PGDATA": str(cluster), "LC_ALL": "C"}}

    with tempfile.TemporaryDirectory(dir="/tmp") as folder, contextlib.ExitStack() as cleanup:
        Path(folder).chmod(0o755)
        with mock.patch.multiple(postgres, Postgres=Older, installation=lambda: OLDER[0]):
            servers = cleanup.enter_context(Servers(Path(folder), Forked))
        yield servers


def test_backup_of_an_older_server_is_read_by_its_own_tools_or_says_that_it_is_not(
    older_servers, tmp_path, monkeypatch
):
    with Deployment(older_servers, tmp_path) as deployment:
        assert deployment.run("keys", "create", "kept", "--role=viewer").returncode == 0
        done = deployment.run("backup", tmp_path / "own.dump")
        assert (done.returncode, done.stderr) == (0, "")
        by_own_tool, by_ours = older_servers.new_database(), older_servers.new_database()
        subprocess.run([OLDER[0] / "bin/pg_restore", "--dbname", by_own_tool, tmp_path / "own.dump"], check=True)

        monkeypatch.setattr(backup, "_SYSTEM_FOLDERS", ())
        monkeypatch.setenv("PATH", str(tmp_path))
        assert f"no pg_dump {OLDER[0].name}" in backup.back_up(deployment.database_url, tmp_path / "newer.dump")
        monkeypatch.undo()
        assert run_forked("restore", tmp_path / "newer.dump", database_url=by_ours).returncode == 0
        for url in (by_own_tool, by_ours):
            assert "kept" in run_forked("keys", "list", database_url=url).stdout
