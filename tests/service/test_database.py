"""Migrations, transactions, backup and restore."""

import importlib
import os
import pkgutil
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import app.store
from app.api.spec.examples import SCENARIO
from app.processes import resident_bytes
from app.settings import Settings
from app.store import jobs, leases, queue
from app.store.database import UNAVAILABLE, Store, lock
from app.store.migrate import migrate
from app.store.tables import metadata
from tests.harness import Client, Served, eventually, run_forked
from tests.operation.site import Site
from workers import attempt
from workers.runner import Runner

NEW = jobs.NewJob("plan", b"")


@pytest.fixture
def store(deployment):
    deployment.flush_redis()
    store = Store(Settings(**deployment.settings))
    migrate(store)
    yield store
    store.engine.dispose()


def test_migrations_make_the_tables_of_the_code(store):
    for module in pkgutil.walk_packages(app.store.__path__, "app.store."):
        importlib.import_module(module.name)
    with store.read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []


def test_several_instances_migrate_at_once(deployment):
    assert deployment.run("--help").returncode == 0  # the fork server must not be started by a short-lived thread
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: deployment.run("migrate"), range(4)))
    assert [(result.returncode, result.stderr) for result in results] == [(0, "")] * 4
    assert len(deployment.sql("SELECT * FROM alembic_version")) == 1

    deployment.sql("UPDATE alembic_version SET version_num = 'future'")
    assert "newer version" in deployment.run("migrate").stderr


def test_job_is_announced_only_when_its_transaction_commits(store):
    with pytest.raises(ZeroDivisionError), store.transaction() as connection:
        jobs.enqueue(connection, NEW)
        raise ZeroDivisionError
    with store.transaction() as connection:
        job = jobs.enqueue(connection, NEW)
        assert queue.announced_job_ids(store.queue) == set()
    assert queue.announced_job_ids(store.queue) == {job.id}
    with store.read() as connection:
        assert jobs.newest_first(connection, limit=9) == [job]


def test_process_that_stalls_in_a_transaction_loses_its_locks_and_its_writes(store, deployment):
    with pytest.raises(UNAVAILABLE), store.transaction(idle_seconds=0.3) as stalled:
        lock(stalled, "queue depth")
        jobs.enqueue(stalled, NEW)
        with store.transaction() as other:
            lock(other, "queue depth")
    assert deployment.sql("SELECT id FROM jobs") == []


def test_session_that_ends_as_a_transaction_begins_is_an_outage(store, monkeypatch):
    """The moment is too short to hit, so the driver's error is raised in its place."""

    def begin(_):
        raise psycopg.InternalError("received 2 results from command 'BEGIN'")

    with pytest.raises(UNAVAILABLE), store.transaction() as connection, monkeypatch.context() as patch:
        patch.setattr(psycopg.Connection, "_start_query", begin)
        lock(connection, "queue depth")


def test_pooled_session_that_postgres_has_ended_is_replaced_unnoticed(store, deployment):
    with store.read() as connection:
        ended = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one()
    deployment.sql("SELECT pg_terminate_backend(%s, 5000)", ended)
    with store.transaction() as connection:
        assert connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one() != ended


def test_one_of_many_claims_wins(store):
    with store.transaction() as connection:
        job = jobs.enqueue(connection, NEW)

    def claim(_):
        with store.transaction() as connection:
            return leases.claim(connection, job.id, 60)

    with ThreadPoolExecutor(8) as pool:
        assert sum(won is not None for won in pool.map(claim, range(8))) == 1


def test_cancellation_during_the_write_undoes_it(store, deployment):
    with store.transaction() as connection:
        lease = leases.claim(connection, jobs.enqueue(connection, NEW).id, 60).lease

    def write(connection):
        jobs.enqueue(connection, NEW)
        with store.transaction() as other:
            assert jobs.cancel(other, lease.job_id)

    with pytest.raises(leases.LeaseLostError), store.transaction() as connection:
        leases.succeed(connection, lease, leases.Result({}, write))
    assert deployment.sql("SELECT status FROM jobs") == [("cancelled",)]


def test_job_whose_workers_keep_vanishing_fails(store, deployment):
    with store.transaction() as connection:
        job = jobs.enqueue(connection, NEW)
    for _ in range(3):
        with store.transaction() as connection:
            lease = leases.claim(connection, job.id, -1).lease
        with store.read() as connection:
            assert eventually(lambda connection=connection: leases.expired(connection)) == [lease]
        with store.transaction() as connection:
            assert leases.expire(connection, lease, max_attempts=3)
    assert deployment.sql("SELECT status, error->>'code' FROM jobs") == [("failed", "worker_lost")]


def test_attempt_that_postgres_would_not_store_is_not_counted(store, deployment, monkeypatch):
    def write(connection):
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")

    monkeypatch.setattr(attempt, "_STORE_PATIENCE_SECONDS", 0)
    with store.transaction() as connection:
        returned, waiting = (jobs.enqueue(connection, NEW).id for _ in range(2))
    store.queue.pop_job_id()
    Runner(store, Settings(max_attempts=1), {"plan": lambda _: leases.Result({}, write)}).run(returned)
    assert deployment.sql("SELECT DISTINCT status, attempts FROM jobs") == [("queued", 0)]
    assert [queue.job_id_of(message) for message in store.queue.get_job_ids()] == [returned, waiting]


@pytest.mark.parametrize(
    ("share", "outcome"), [(0, ("succeeded", None, 1)), (1.3, ("failed", "max_job_memory_bytes", 1))]
)
def test_job_that_takes_more_memory_than_any_estimate_allows_is_stopped(store, deployment, share, outcome):
    limit = resident_bytes(os.getpid())  # a work horse begins with about as much

    def hold_memory(_):
        held = b"x" * round(share * limit)
        time.sleep(30 if held else 0.6)
        return leases.Result({}, lambda _: None)

    with store.transaction() as connection:
        job = jobs.enqueue(connection, NEW)
    Runner(store, Settings(max_job_memory_bytes=limit), {"plan": hold_memory}).run(job.id)
    assert deployment.sql("SELECT status, error->>'code', attempts FROM jobs") == [outcome]


def test_backup_of_a_running_service_is_restored_in_a_new_folder(stack, client, tmp_path):
    path = f"/v1/jobs/{client.solve(SCENARIO)['id']}"
    site = Site(client).redirect()
    file, folder = tmp_path / "pev.dump", tmp_path / "data"
    assert run_forked("backup", file, "--data-dir", stack.data_dir).returncode == 0
    assert file.stat().st_mode & 0o077 == 0
    assert "not empty" in run_forked("restore", file, "--data-dir", stack.data_dir).stderr
    assert run_forked("restore", file, "--data-dir", folder).returncode == 0

    with Served(tmp_path, workers=0) as restored, Client(restored.url) as copy:
        for route in ("", "/allocation", "/shifts", "/vehicles", "/grid-state", "/scenario"):
            assert copy.read(path + route) == client.read(path + route)
        site.client = copy
        assert site.get("/shifts", 410, cursor=site.cursor)["code"] == "cursor_unknown"
        assert [item["request_id"] for item in site.get("/shifts")["items"]] == ["drives"]
        newest = copy.submit(SCENARIO)
        assert copy.read("/v1/jobs")["items"][0]["id"] == newest
