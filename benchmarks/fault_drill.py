"""Submits jobs while parts fail at random, then counts the jobs that were lost, doubled, stuck or wrong.

./run python -m benchmarks.fault_drill [--jobs 1000] [--pooler]

The API and two workers are started apart, with default settings, on a Postgres and a Redis that they did not start.
"""

import argparse
import contextlib
import json
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import httpx
import psutil

from app.examples import synthetic
from tests.harness import Client, Deployment, Servers, eventually
from tests.service.pooler import pgbouncer

REQUESTS = 600
RECOVERY_SECONDS = 60
BACKLOG = 50  # at most, so that jobs are solved under the faults and not after them


def submit(client: Client, body: bytes, number: int) -> str:
    """As a careful client does: again, under the same Idempotency-Key, until it is accepted."""

    def attempt() -> str | None:
        with contextlib.suppress(httpx.TransportError):
            answer = client.post("/v1/jobs", content=body, headers={"Idempotency-Key": str(number)})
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
        "redis_flush",
        "redis",
        "postgres",
        "read_only",
    )

    def __init__(self, site: Deployment, rng: random.Random) -> None:
        self.site, self.rng = site, rng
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
        self.site.api.kill()
        self._stay_down()
        self.site.start_api()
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
    """Every job plans the same scenario, so each must be safe and deliver what the undisturbed one does."""
    stuck = wait_while_jobs_end(site)
    rows = site.sql("SELECT id, status, (SELECT count(*) FROM vehicle_plans WHERE job_id = jobs.id) FROM jobs")
    [(endings,)] = site.sql("SELECT coalesce(sum(value), 0) FROM counters WHERE name = 'jobs_finished'")
    summaries = [summary for (summary,) in site.sql("SELECT summary FROM jobs WHERE status = 'succeeded'")]
    [(failed,)] = site.sql("SELECT count(*) FROM jobs WHERE error->>'code' <> 'worker_lost'")
    stored = {job_id for job_id, _, _ in rows}
    return {
        "lost": len(set(accepted) - stored),
        "doubled": len(stored - set(accepted)) + max(0, int(endings) - (len(rows) - stuck)),
        "stuck": stuck,
        "incomplete": sum(vehicles != (REQUESTS if status == "succeeded" else 0) for _, status, vehicles in rows),
        "unsafe": sum(not summary["safe"] for summary in summaries),
        "different": sum(abs(summary["delivered_kwh"] - undisturbed["delivered_kwh"]) > 0.01 for summary in summaries),
        "failed without cause": failed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--pooler", action="store_true", help="put PgBouncer, in transaction mode, in between")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, started = random.Random(options.seed), time.monotonic()
    body = json.dumps(synthetic(buses=200, stations=12, requests=REQUESTS)).encode()

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = stack.enter_context(Deployment(stack.enter_context(Servers(folder / "servers")), folder))
        if options.pooler:
            site.settings["database_url"] = stack.enter_context(pgbouncer(site.database_url, "transaction"))
        site.settings["max_queued_jobs"] = BACKLOG
        site.start_api()
        faults, dealt = Faults(site, rng), Counter()
        client = stack.enter_context(Client(site.url))

        undisturbed = client.ended(submit(client, body, 0))

        def submit_all() -> list[str]:
            accepted = [undisturbed["id"]]
            for number in range(1, options.jobs):
                accepted.append(submit(client, body, number))
                time.sleep(0.3)
            return accepted

        submitting = stack.enter_context(ThreadPoolExecutor(1)).submit(submit_all)
        while not submitting.done():
            time.sleep(rng.uniform(0.3, 2))
            name = rng.choice(Faults.NAMES)
            dealt[name] += getattr(faults, name)()
        harm = count_harm(site, submitting.result(), undisturbed["summary"])
        harm["workers dead"] = sum(not worker.running for worker in faults.workers)
        outcomes = site.sql("SELECT concat_ws(' ', status, error->>'code'), count(*) FROM jobs GROUP BY 1")
        [(retried,)] = site.sql("SELECT count(*) FROM jobs WHERE attempts > 1")

    print(f"{options.jobs} jobs in {time.monotonic() - started:.0f} s under {dealt.total()} faults: {dict(dealt)}")
    print(f"Outcomes: {dict(outcomes)}; {retried} jobs took more than one attempt")
    print(", ".join(f"{count} {name}" for name, count in harm.items()))
    sys.exit(any(harm.values()))


if __name__ == "__main__":
    main()
