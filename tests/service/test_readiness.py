"""A service that cannot finish a job says so, logs why, and goes on by itself once it can."""

import contextlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest
import redis

from app.api.spec.examples import SCENARIO
from app.examples import synthetic
from tests.harness import Client, Deployment, eventually, frozen_job

SLOW = synthetic(buses=100, stations=8, requests=400)
QUICK_RECOVERY = {"lease_seconds": 2, "tick_seconds": 0.2}


@pytest.fixture
def small_disk():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m,mode=700", "tmpfs", folder]).returncode:
            pytest.skip("needs the right to mount a file system")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with contextlib.suppress(OSError), (folder / "ballast").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**16))
    return folder / "ballast"


def logged_reason(process, code):
    process.logged(f'"code":"{code}","reason"')
    return next(line["reason"] for line in process.log_lines() if line.get("code") == code and "reason" in line)


def start_and_freeze(api, worker):
    return frozen_job(worker.settings["database_url"], api, SLOW, worker.process)


def test_full_disk(servers, small_disk, tmp_path):
    owner = (servers.postgres.log_file.parent / "postgres").stat()
    os.chown(small_disk, owner.st_uid, owner.st_gid)
    servers.sql(f"CREATE TABLESPACE small LOCATION '{small_disk}'")
    with Deployment(servers, tmp_path, "TABLESPACE small", **QUICK_RECOVERY) as site:
        try:
            worker = site.start_worker()
            site.start_api()
            with Client(site.url) as api:
                eventually(lambda: api.missing() == [])
                job_id, horse = start_and_freeze(api, worker)
                ballast = fill(small_disk)
                horse.resume()
                eventually(lambda: api.missing() == ["disk"])
                refusal = api.post("/v1/jobs", json=SLOW)
                assert (refusal.status_code, refusal.json()["code"]) == (503, "disk_full")
                for process in (site.api, worker):
                    assert re.search("No space left|init file", logged_reason(process, "disk_full"))

                for cache in small_disk.glob("*/*/pg_internal.init"):  # as autovacuum does, sooner or later
                    cache.unlink()
                fill(small_disk)
                with pytest.raises(psycopg.OperationalError, match="init file"):
                    psycopg.connect(site.database_url)
                assert api.missing() == ["disk"]

                ballast.unlink()
                assert api.missing() == []
                assert [api.ended(job_id)[name] for name in ("status", "attempts")] == ["succeeded", 1]
        finally:
            servers.sql(f"DROP DATABASE {site.database_name} WITH (FORCE)")
            servers.sql("DROP TABLESPACE small")


def test_read_only_postgres(deployment):
    worker = deployment.start_worker(**QUICK_RECOVERY)
    deployment.start_api()
    with Client(deployment.url) as api:
        job_id, horse = start_and_freeze(api, worker)
        deployment.alter_database("SET default_transaction_read_only = on")
        eventually(lambda: api.missing() == ["postgres"])  # though its own sessions can still write
        deployment.servers.sql(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{deployment.database_name}'"
        )
        horse.resume()
        late = deployment.start_worker(**QUICK_RECOVERY)
        refusal = api.post("/v1/jobs", json=SCENARIO)
        assert (refusal.status_code, refusal.json()["code"]) == (503, "postgres_read_only")
        assert "read-only" in api.get("/readyz").json()["detail"]
        assert api.items("/v1/jobs")[0]["status"] == "running"
        for process in (deployment.api, worker, late):
            assert "read-only transaction" in logged_reason(process, "postgres_read_only")

        deployment.alter_database("RESET default_transaction_read_only")
        eventually(lambda: api.missing() == [])
        api.solve(SCENARIO)
        assert [api.ended(job_id)[name] for name in ("status", "attempts")] == ["succeeded", 1]
        assert worker.running and late.running


def test_only_worker_has_a_wrong_redis_password(deployment):
    user = deployment.database_name
    worker = deployment.start_worker(redis_url=deployment.redis_url.replace("unix://", f"unix://{user}:secret@"))
    deployment.start_api()
    with Client(deployment.url) as api, redis.Redis.from_url(deployment.redis_url) as admin:
        assert "password" in logged_reason(worker, "redis_password")
        job_id = api.submit(SCENARIO)
        assert api.missing() == ["worker"] and "secret" not in worker.log_file.read_text()

        admin.execute_command("ACL", "SETUSER", user, "on", ">secret", "~*", "+@all")  # with no channels
        assert api.ended(job_id)["status"] == "succeeded" and api.missing() == []


def test_full_redis(deployment):
    deployment.start_api()
    with Client(deployment.url) as api, redis.Redis.from_url(deployment.redis_url) as admin:
        admin.config_set("maxmemory", 1)
        try:
            assert "redis" in api.missing()
        finally:
            admin.config_set("maxmemory", 0)
        assert "maxmemory" in logged_reason(deployment.api, "redis_refuses")


def test_dead_workers_job_is_taken_long_before_its_lease_ends_and_a_stalled_workers_is_not(deployment):
    deployment.settings |= {"lease_seconds": 600, "tick_seconds": 0.2}
    deployment.start_api()
    with Client(deployment.url) as api:
        stalled = deployment.start_worker()
        kept, horse = start_and_freeze(api, stalled)
        stalled.process.suspend()
        dead = deployment.start_worker()
        taken, _ = start_and_freeze(api, dead)
        dead.kill()
        deployment.start_worker()
        assert [api.ended(taken, 60)[name] for name in ("status", "attempts")] == ["succeeded", 2]
        stalled.process.resume()
        horse.resume()
        assert [api.ended(kept)[name] for name in ("status", "attempts")] == ["succeeded", 1]
