"""A job that got its 202 ends, with its results stored once and whole, whatever is killed on the way.

A job is caught in mid-solve by stopping its process with SIGSTOP.
"""

import signal

import psycopg
import pytest

from app.api.spec.examples import SCENARIO as SMALL
from app.examples import synthetic
from tests.harness import Client, Deployment, Served, alive, eventually, frozen_job, plans_held_back, work_horse

SLOW = synthetic(buses=100, stations=8, requests=400, seed=1)
QUICK_RECOVERY = {"lease_seconds": 2, "tick_seconds": 0.2}


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    with Deployment(servers, tmp_path_factory.mktemp("faults"), **QUICK_RECOVERY) as deployment:
        deployment.start_worker(wait=False)
        deployment.start_api()
        yield deployment


def live_workers(site):
    return [process for process in site.processes if process.name == "worker" and process.running]


@pytest.fixture
def worker(site):
    """The only worker: one that an earlier test left alive, or a new one."""
    first, *others = live_workers(site) or [site.start_worker()]
    for other in others:
        other.stop()
    first.logged("worker ready")
    eventually(lambda: not first.process.children())
    return first


def freeze(worker):
    horse = work_horse(worker.process)
    horse.suspend()
    return horse


def start_and_freeze(api, worker):
    job_id, horse = frozen_job(worker.settings["database_url"], api, SLOW, worker.process)
    assert api.read(f"/v1/jobs/{job_id}")["status"] == "running"
    return job_id, horse


def assert_whole(api, job_id, scenario, attempts):
    job = api.ended(job_id, 60)
    assert (job["status"], job["attempts"]) == ("succeeded", attempts), job["error"]
    vehicles = api.items(f"/v1/jobs/{job_id}/vehicles")
    stations = api.read(f"/v1/jobs/{job_id}/allocation")["stations"]
    assert [vehicle["id"] for vehicle in vehicles] == [request["id"] for request in scenario["requests"]]
    assert [station["id"] for station in stations] == [station["id"] for station in scenario["grid"]["stations"]]
    assert sum(vehicle["delivered_kwh"] for vehicle in vehicles) == pytest.approx(job["summary"]["delivered_kwh"], 1e-4)
    assert len(api.read(f"/v1/jobs/{job_id}/grid-state")["buses"]) == len(scenario["grid"]["buses"])


def stored_rows(site, job_id):
    tables = "plans", "allocations", "vehicle_plans"
    return sum(site.sql(f"SELECT count(*) FROM {table} WHERE job_id = %s", job_id)[0][0] for table in tables)


def test_work_horse_killed(api, worker):
    job_id, horse = start_and_freeze(api, worker)
    horse.kill()
    assert_whole(api, job_id, SLOW, attempts=2)


def test_job_that_kills_its_horse_every_time_fails_with_a_reason(site, api, worker):
    with plans_held_back(site.database_url):
        job_id = api.submit(SLOW)
        for _ in range(3):
            horse = work_horse(worker.process)
            horse.kill()
            eventually(lambda horse=horse: not alive(horse))
    job = api.ended(job_id)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 3, "worker_lost")
    assert "3 times" in job["error"]["message"] and "SIGKILL" in job["error"]["message"]
    assert 'pev_job_failures_total{code="worker_lost"} 1.0' in api.get("/metrics").text
    assert_whole(api, api.submit(SMALL), SMALL, attempts=1)


def test_cancel_stops_a_running_solve_and_a_queued_one(site, api, worker):
    running, horse = start_and_freeze(api, worker)
    queued = api.submit(SMALL)
    for job_id in (queued, running, running):
        assert api.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: not alive(horse), seconds=2)
    api.solve(SMALL)
    assert [api.ended(job_id)["attempts"] for job_id in (running, queued)] == [1, 0]
    assert stored_rows(site, running) == stored_rows(site, queued) == 0
    assert api.get(f"/v1/jobs/{running}/allocation").json()["code"] == "no_plan"


def test_api_killed(site, api, worker):
    running, horse = start_and_freeze(api, worker)
    queued = api.post("/v1/jobs", json=SMALL, headers={"Idempotency-Key": "once"}).json()["id"]
    site.api.kill()
    horse.resume()
    site.start_api()
    assert api.post("/v1/jobs", json=SMALL, headers={"Idempotency-Key": "once"}).json()["id"] == queued
    assert_whole(api, running, SLOW, attempts=1)
    assert_whole(api, queued, SMALL, attempts=1)


@pytest.mark.parametrize("fault", ["flushed", "restarted"])
def test_redis_forgets_the_queue(site, api, worker, fault):
    running, horse = start_and_freeze(api, worker)
    queued = api.submit(SMALL)
    if fault == "flushed":
        site.flush_redis()
    else:
        site.servers.redis.wait_or_kill(0)
        site.servers.redis.start()
    horse.resume()
    assert_whole(api, running, SLOW, attempts=1)
    assert_whole(api, queued, SMALL, attempts=1)


def test_redis_down_at_the_post(site, api, worker):
    site.servers.redis.stop()
    try:
        job_id = api.submit(SMALL)
        assert api.missing() == ["redis"]
    finally:
        site.servers.redis.start()
    assert_whole(api, job_id, SMALL, attempts=1)
    assert worker.running


def test_postgres_crashes_during_a_solve(site, api, worker):
    job_id, horse = start_and_freeze(api, worker)
    site.servers.postgres.wait_or_kill(0)
    try:
        eventually(lambda: api.missing() == ["postgres"])
        refusal = api.post("/v1/jobs", json=SMALL)
        assert (refusal.status_code, refusal.json()["code"]) == (503, "postgres_unavailable")
        assert api.get("/healthz").status_code == 200
        horse.resume()
    finally:
        site.servers.postgres.start()
        site.servers.postgres.wait_until_ready()
    assert_whole(api, job_id, SLOW, attempts=1)


def test_worker_that_lost_its_lease_cannot_write(site, api, worker):
    job_id, old_horse = start_and_freeze(api, worker)
    worker.process.suspend()
    with plans_held_back(site.database_url):
        new_horse = freeze(site.start_worker(wait=False))
    old_horse.resume()
    worker.logged("lease lost")
    assert api.read(f"/v1/jobs/{job_id}")["status"] == "running"
    assert stored_rows(site, job_id) == 0
    worker.process.resume()
    new_horse.resume()
    assert_whole(api, job_id, SLOW, attempts=2)


def test_worker_that_hangs_half_way_through_its_write_blocks_nobody(site, api, worker):
    with psycopg.connect(site.database_url) as gate:
        gate.execute("LOCK TABLE vehicle_plans IN SHARE MODE")
        job_id = api.submit(SMALL)
        eventually(
            lambda: site.sql("SELECT 1 FROM pg_locks WHERE relation = 'vehicle_plans'::regclass AND NOT granted")
        )
        freeze(worker)
        worker.process.suspend()
    assert stored_rows(site, job_id) == 0
    site.start_worker()
    assert_whole(api, job_id, SMALL, attempts=2)
    worker.kill()


def test_worker_killed(site, api, worker):
    job_id, horse = start_and_freeze(api, worker)
    worker.kill()
    eventually(lambda: not alive(horse))
    site.start_worker()
    assert_whole(api, job_id, SLOW, attempts=2)


def test_sigterm_finishes_the_job_at_hand_and_takes_no_other(site, api, worker):
    running, horse = start_and_freeze(api, worker)
    queued = api.submit(SMALL)
    worker.ask_to_stop()
    horse.send_signal(signal.SIGTERM)  # a service manager signals every process
    horse.resume()
    assert worker.wait_or_kill(60) == 0
    assert_whole(api, running, SLOW, attempts=1)
    eventually(lambda: api.missing() == ["worker"])
    early = api.get(f"/v1/jobs/{queued}/allocation")
    assert (early.status_code, early.json()["code"]) == (409, "job_not_finished")
    api.post(f"/v1/jobs/{queued}/cancel")


def test_job_that_outlasts_the_time_limit_fails_and_one_that_outlasts_the_drain_is_handed_back(site, api):
    for other in live_workers(site):
        other.stop()
    worker = site.start_worker(max_solve_seconds=1, drain_seconds=0.1)
    job_id, horse = start_and_freeze(api, worker)
    assert api.ended(job_id)["error"]["code"] == "max_solve_seconds"
    assert not alive(horse)

    job_id, horse = start_and_freeze(api, worker)
    worker.ask_to_stop()
    assert worker.wait_or_kill(60) == 0
    job = api.read(f"/v1/jobs/{job_id}")
    assert (job["status"], job["attempts"], alive(horse)) == ("queued", 0, False)


def test_whole_stack_killed(tmp_path):
    folder = tmp_path / "a folder"
    folder.mkdir()
    with Served(folder, workers=1) as served, Client(served.url) as api:
        finished = api.solve(SMALL)["id"]
        [worker] = [child for child in served.process.children() if "worker" in child.cmdline()]
        eventually(lambda: not worker.children())
        running, _ = frozen_job(served.database_url, api, SLOW, worker)
        queued = api.submit(SMALL)
        parts = served.process.children(recursive=True)
        served.kill()
        eventually(lambda: not any(map(alive, parts)), what="the parts to die with their parent")

    with Served(folder, workers=1) as served, Client(served.url) as api:
        assert_whole(api, finished, SMALL, attempts=1)
        assert_whole(api, running, SLOW, attempts=2)
        assert_whole(api, queued, SMALL, attempts=1)

        parts = served.process.children()
        for part in parts:
            part.kill()
        eventually(lambda: not any(map(alive, parts)) and not api.missing(), what="the supervisor to restart them")
        api.solve(SMALL)
        parts = served.process.children(recursive=True)
    assert served.wait_or_kill(0) == 0
    assert not any(map(alive, parts))


def test_large_jobs_leave_a_worker_for_small_ones(deployment):
    workers = [deployment.start_worker(wait=False, **QUICK_RECOVERY) for _ in range(2)]
    deployment.start_api(large_job_size=10_000)
    with Client(deployment.url) as api:
        eventually(lambda: "pev_workers 2.0" in api.get("/metrics").text, 600)
        first, horse = frozen_job(deployment.database_url, api, SLOW, *(worker.process for worker in workers))
        second = api.submit(SLOW)
        api.solve(SMALL)
        assert [api.read(f"/v1/jobs/{job_id}")["status"] for job_id in (first, second)] == ["running", "queued"]
        horse.resume()
        assert [api.ended(job_id)["status"] for job_id in (first, second)] == ["succeeded", "succeeded"]
