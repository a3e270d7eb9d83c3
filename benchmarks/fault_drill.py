"""Submits jobs and dispatch calls while parts fail at random, then counts what was lost, doubled, stuck or unsafe.

./run python -m benchmarks.fault_drill [--jobs 1000] [--pooler]

Two API processes and two workers are started apart, with default settings, on the drill's Postgres and Redis.
"""

import argparse
import contextlib
import copy
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import httpx
import psutil

from app.examples import synthetic
from benchmarks.drill_dispatch import STATIONS, Garage
from tests.harness import Client, Deployment, Forked, Servers, eventually
from tests.service.pooler import pgbouncer

REQUESTS = 30
RECOVERY_SECONDS = 60
BACKLOG = 50  # at most, so that jobs are solved under the faults and not after them


def submit(clients: list[Client], body: bytes, number: int) -> str:
    """As a careful client does: again, under the same Idempotency-Key and to any process, until it is accepted."""

    def attempt() -> str | None:
        with contextlib.suppress(httpx.TransportError):
            headers = {"Idempotency-Key": str(number)}
            answer = random.choice(clients).post("/v1/jobs", content=body, headers=headers, timeout=5)
            if answer.status_code not in (429, 503):
                return answer.raise_for_status().json()["id"]
        time.sleep(0.2)
        return None

    return eventually(attempt, 300, "a job to be accepted")


class Faults:
    """Each method breaks one part, mostly with SIGKILL, and after a while mends it."""

    NAMES = (
        "horse",
        "horse",
        "horse",
        "worker",
        "worker",
        "stall",
        "api",
        "api",
        "api_stall",
        "redis_flush",
        "redis",
        "postgres",
        "read_only",
    )

    def __init__(self, site: Deployment, rng: random.Random) -> None:
        self.site, self.rng = site, rng
        self.doors = [site, copy.copy(site)]  # each with an API process, on a port of its own
        for door in self.doors:
            door.start_api()
        self.workers = [site.start_worker() for _ in range(2)]

    def _stay_down(self) -> None:
        time.sleep(self.rng.uniform(0, 2))

    def horse(self) -> bool:
        for _ in range(200):
            with contextlib.suppress(psutil.NoSuchProcess):
                for horse in self.rng.choice(self.workers).process.children():
                    horse.kill()
                    return True
            time.sleep(0.01)
        return False

    def worker(self) -> bool:
        self.workers.pop(self.rng.randrange(2)).kill()
        self._stay_down()
        self.workers.append(self.site.start_worker(wait=False))
        return True

    def stall(self) -> bool:
        """Sometimes for longer than its lease."""
        worker = self.rng.choice(self.workers).process
        worker.suspend()
        time.sleep(self.rng.choice([1, 1, 1, 6, 20]))
        worker.resume()
        return True

    def read_only(self) -> bool:
        """As in a failover, all sessions end, and the next ones cannot write."""
        sessions = f"FROM pg_stat_activity WHERE datname = '{self.site.database_name}'"
        self.site.alter_database("SET default_transaction_read_only = on")
        self.site.servers.sql(f"SELECT pg_terminate_backend(pid) {sessions}")
        self._stay_down()
        self.site.alter_database("RESET default_transaction_read_only")
        if self.site.settings["database_url"] != self.site.database_url:  # a pooler keeps its sessions, as they are
            self.site.servers.sql(f"SELECT pg_terminate_backend(pid) {sessions}")
        return True

    def api(self) -> bool:
        door = self.rng.choice(self.doors)
        door.api.kill()
        self._stay_down()
        door.start_api()
        return True

    def api_stall(self) -> bool:
        """Its calls are then served late, after newer ones."""
        api = self.rng.choice(self.doors).api.process
        api.suspend()
        time.sleep(self.rng.choice([1, 1, 7]))
        api.resume()
        return True

    def redis_flush(self) -> bool:
        self.site.flush_redis()
        return True

    def redis(self) -> bool:
        self.site.servers.redis.wait_or_kill(0)
        self._stay_down()
        self.site.servers.redis.start()
        return True

    def postgres(self) -> bool:
        self.site.servers.postgres.wait_or_kill(0)
        self._stay_down()
        self.site.servers.postgres.start()
        self.site.servers.postgres.wait_until_ready()
        return True


def wait_while_jobs_end(site: Deployment) -> int:
    """How many are left once none has ended for RECOVERY_SECONDS."""
    fewest, since = sys.maxsize, time.monotonic()
    while fewest and time.monotonic() - since < RECOVERY_SECONDS:
        [(left,)] = site.sql("SELECT count(*) FROM jobs WHERE finished_at IS NULL")
        if left < fewest:
            fewest, since = left, time.monotonic()
        time.sleep(0.2)
    return fewest


def count_harm(site: Deployment, accepted: list[str], undisturbed: dict[str, Any]) -> dict[str, int]:
    """Every posted job plans the same scenario, so each must deliver what the undisturbed one does."""
    stuck = wait_while_jobs_end(site)
    vehicles = "SELECT count(*) FROM vehicle_plans WHERE job_id = jobs.id"
    posted = site.sql(f"SELECT id, status, ({vehicles}), summary FROM jobs WHERE grid_id IS NULL")
    [(endings,)] = site.sql("SELECT coalesce(sum(value), 0) FROM counters WHERE name = 'jobs_finished'")
    [(ended, unsafe, failed)] = site.sql(
        "SELECT count(finished_at), count(*) FILTER (WHERE summary->>'safe' = 'false'), "
        "count(*) FILTER (WHERE error->>'code' <> 'worker_lost') FROM jobs"
    )
    stored = {job_id for job_id, *_ in posted}
    delivered_kwh = [summary["delivered_kwh"] for *_, summary in posted if summary]
    return {
        "lost": len(set(accepted) - stored),
        "doubled": len(stored - set(accepted)) + max(0, int(endings) - ended),
        "stuck": stuck,
        "incomplete": sum(count != (REQUESTS if status == "succeeded" else 0) for _, status, count, _ in posted),
        "unsafe plans": unsafe,
        "different": sum(abs(kwh - undisturbed["delivered_kwh"]) > 0.01 for kwh in delivered_kwh),
        "failed without cause": failed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--pooler", action="store_true", help="put PgBouncer, in transaction mode, in between")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, started = random.Random(options.seed), time.monotonic()
    body = json.dumps(synthetic(buses=20, stations=3, requests=REQUESTS, slots=12)).encode()

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = stack.enter_context(Deployment(stack.enter_context(Servers(folder / "servers", Forked)), folder))
        if options.pooler:
            site.settings["database_url"] = stack.enter_context(pgbouncer(site.database_url, "transaction"))
        site.settings["max_queued_jobs"] = BACKLOG
        faults, dealt, garage, stop = Faults(site, rng), Counter(), Garage(), threading.Event()
        clients = [stack.enter_context(Client(door.url)) for door in faults.doors]

        undisturbed = clients[0].ended(submit(clients, body, 0))
        garage.store(clients[0])

        def submit_all() -> list[str]:
            accepted = [undisturbed["id"]]
            for number in range(1, options.jobs):
                accepted.append(submit(clients, body, number))
                time.sleep(0.2)
            return accepted

        threads = stack.enter_context(ThreadPoolExecutor(1 + len(STATIONS)))
        stack.callback(stop.set)
        submitting = threads.submit(submit_all)
        managing = [threads.submit(garage.manage, s, clients, random.Random(rng.random()), stop) for s in STATIONS]
        while not submitting.done():
            time.sleep(rng.uniform(0.3, 4))
            name = rng.choice(Faults.NAMES)
            dealt[name] += getattr(faults, name)()
        stop.set()
        for each in managing:
            each.result()
        harm = count_harm(site, submitting.result(), undisturbed["summary"]) | garage.harm
        harm["dispatch never answering"] = int(not garage.tally["200"])
        harm["workers dead"] = sum(not worker.running for worker in faults.workers)
        outcomes = site.sql("SELECT concat_ws(' ', status, error->>'code'), count(*) FROM jobs GROUP BY 1")
        for (message,) in site.sql("SELECT error->>'message' FROM jobs WHERE status = 'failed'"):
            print(f"A job failed: {message}")
        [(retried,)] = site.sql("SELECT count(*) FROM jobs WHERE attempts > 1")

    print(f"{options.jobs} jobs in {time.monotonic() - started:.0f} s under {dealt.total()} faults: {dict(dealt)}")
    print(f"Outcomes, with dispatch's re-plans: {dict(outcomes)}; {retried} jobs took more than one attempt")
    print(f"Dispatch calls: {dict(garage.tally)}; the limits came to {garage.highest_loading:.1%} of the cable at most")
    print(", ".join(f"{count} {name}" for name, count in harm.items()))
    sys.exit(any(harm.values()))


if __name__ == "__main__":
    main()
