"""Many stored sites of 20 plugs, all taken and short of power, for `benchmarks.dispatch`."""

import asyncio
import contextlib
import copy
import gc
import math
import random
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import psutil
import psycopg

from app.dispatch import memory as memories
from app.domain.validation import parse_forecast, parse_grid
from app.operation import revisions
from app.operation.replanning import PackedForecast, store_forecast
from app.store import dispatch, grids
from app.store.database import Database
from benchmarks.callers import STEP_SECONDS, Caller, Link, car_park
from tests.harness import Deployment, Servers

START = datetime.fromisoformat("2026-01-15T17:00:00Z")  # of the forecast
MEASURED_FROM = START + timedelta(minutes=59, seconds=40)  # every site soon ends a sample of its day, and a slot
PLUGS = 20
REPLAN_SECONDS = 900  # how often a site re-plans at most
STATISTICS_SECONDS = 11  # an idle session of Postgres holds its counts back for ten

_COUNTS = """
SELECT pg_current_wal_lsn() - '0/0' AS wal_bytes, txid_snapshot_xmax(txid_current_snapshot()) AS commits,
    pg_database_size(current_database()) AS bytes, (SELECT count(*) FROM jobs WHERE status = 'succeeded') AS plans
"""


class Fleet:
    """Each site calls one API process, as behind a proxy that chooses by the path."""

    def __init__(self, deployment: Deployment, sql: psycopg.Connection, sites: int) -> None:
        self.deployment, self.sql, self.apis, self.links, self.workers = deployment, sql, [], [], []
        self.add_api()
        scenario = car_park(PLUGS, START)
        self.callers = [Caller(f"site{n}", scenario["grid"], PLUGS, START) for n in range(sites)]
        grid = parse_grid(scenario["grid"])
        packed, forecast = grids.pack(grid), PackedForecast.of(parse_forecast(scenario["forecast"], grid))
        with Database(deployment.database_url).transaction() as connection:  # the route would plan each forecast too
            for n in range(sites):
                revisions.put(connection, f"site{n}", packed)
                store_forecast(connection, revisions.find(connection, f"site{n}"), forecast)

    def add_api(self) -> None:
        self.deployment.port = 0
        self.apis.append(self.deployment.start_api())
        self.links.append(Link(self.deployment.port))

    def add_workers(self, count: int) -> None:
        self.workers += [self.deployment.start_worker() for _ in range(count)]  # in turn, as the first may compile

    async def call(self, n: int, seconds: float = STEP_SECONDS) -> float:
        return await self.callers[n].call(self.links[n % len(self.links)], seconds)

    async def call_at(self, times: list[datetime]) -> None:
        """The first sites once, each at a time of its own."""
        for n, at in enumerate(times):
            await self.call(n, (at - self.callers[n].now).total_seconds())

    def copy_sites(self, models: int, planned_at: list[datetime]) -> None:
        """Each further site gets the cars, memory and plan of one of the first, at times of its own."""
        with Database(self.deployment.database_url).transaction() as connection:
            for n in range(models, len(self.callers)):
                model, own = self.callers[n % models], self.callers[n]
                ends = [model.now + (car.leaves - own.now) for car in own.cars]
                own.cars = [replace(copy.deepcopy(car), leaves=end) for car, end in zip(model.cars, ends, strict=True)]
                own.now = model.now
                stored = dispatch.lock(connection, f"site{n % models}")
                memory = replace(memories.unpack(stored.memory), planned_at=planned_at[n].timestamp())
                dispatch.lock(connection, f"site{n}")
                dispatch.save_memory(connection, f"site{n}", memories.pack(memory), stored.tally)
                grids.change(connection, f"site{n}", plan_job_id=stored.grid.plan_job_id)

    async def drain(self, down_to: int = 0) -> None:
        while self.unfinished() > down_to:
            await asyncio.sleep(0.1)

    def one(self, query: str) -> tuple:
        return self.sql.execute(query).fetchone()

    def unfinished(self) -> int:
        return self.one("SELECT count(*) FROM jobs WHERE status IN ('queued', 'running')")[0]

    def counts(self) -> Counter:
        """Running totals, with each part's seconds of CPU."""
        cursor = self.sql.execute(_COUNTS)
        found = {column.name: float(value) for column, value in zip(cursor.description, cursor.fetchone(), strict=True)}
        postgres = psutil.Process(self.deployment.servers.postgres._process.pid)
        parts = {"API": [each.process for each in self.apis], "workers": [each.process for each in self.workers]}
        found |= {name: sum(map(cpu_seconds, processes)) for name, processes in parts.items()}
        found |= {"Postgres": cpu_seconds(postgres), "callers": time.process_time(), "seconds": time.perf_counter()}
        return Counter(found | {"arrivals": sum(each.arrivals for each in self.callers)})


def cpu_seconds(process: psutil.Process) -> float:
    """With its children, ended or not."""
    total = 0.0
    for each in (process, *process.children()):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(each.cpu_times()[:4])
    return total


@contextlib.contextmanager
def running(folder: Path, sites: int) -> Iterator[Fleet]:
    """A superseded plan is thinned at once, so that each re-plan also costs what it would an hour later."""
    with (
        Servers(folder / "data") as servers,
        Deployment(servers, folder, thin_after_hours=0, keep_whole_every_hours=0) as deployment,
        psycopg.connect(deployment.database_url, autocommit=True) as sql,
    ):
        yield Fleet(deployment, sql, sites)


async def hold(folder: Path, sites: int, seconds: int, apis: int, workers: int) -> None:
    """Each call's time counts from when it was due, so a service that falls behind shows."""
    with running(folder, sites) as fleet:
        for _ in range(apis - 1):
            fleet.add_api()
        fleet.add_workers(workers)
        # As in a fleet that has run for long, the plans are up to a quarter of an hour old. Making them all would take
        # minutes, so only the oldest are made, which are those that are followed by a re-plan while we measure.
        planned_at = [MEASURED_FROM - timedelta(seconds=REPLAN_SECONDS * (1 - (n + 1) / sites)) for n in range(sites)]
        models = min(math.ceil(sites * (seconds + STEP_SECONDS) / REPLAN_SECONDS), sites)
        await fleet.call_at(planned_at[:models])
        await fleet.drain()
        for steps in (6, 1):
            await fleet.call_at([MEASURED_FROM - timedelta(seconds=steps * STEP_SECONDS)] * models)
        fleet.copy_sites(models, planned_at)
        await fleet.call_at([MEASURED_FROM] * sites)
        await fleet.drain()
        fleet.sql.execute("ANALYZE")
        order = random.Random(1).sample(range(sites), sites)

        async def timed(n: int, due: float) -> float:
            return time.perf_counter() - due + await fleet.call(n)

        gc.disable()  # a full collection here would hold up all callers at once, and count against the service
        before, begin, calls, queue = fleet.counts(), time.perf_counter(), [], []
        for k in range(seconds * sites // STEP_SECONDS):
            due = begin + STEP_SECONDS * k / sites
            await asyncio.sleep(due - time.perf_counter())
            calls.append(asyncio.create_task(timed(order[k % sites], due)))
            if due - begin >= len(queue):
                queue.append(fleet.unfinished())
        times = sorted(await asyncio.gather(*calls))
        _report(fleet, fleet.counts() - before, [1e3 * each for each in times], queue)


def _report(fleet: Fleet, used: Counter, ms: list[float], queue: list[int]) -> None:
    seconds, half = used["seconds"], len(queue) // 2
    cores = ", ".join(f"{part} {used[part] / seconds:.2f}" for part in ("API", "workers", "Postgres", "callers"))
    resident_mb = max(each.process.memory_info().rss for each in fleet.apis) / 1e6
    [failed] = fleet.one("SELECT count(*) FROM jobs WHERE status = 'failed'")
    [sessions] = fleet.one("SELECT count(*) - 1 FROM pg_stat_activity WHERE datname = current_database()")
    size = "pg_column_size(jobs) + pg_column_size(setpoints)"
    [thinned_bytes] = fleet.one(f"SELECT coalesce(avg({size}), 0)::float FROM jobs JOIN carried_out ON job_id = id")
    print(
        f"{len(ms) / seconds:.0f} calls and {used['arrivals'] / seconds:.2f} arrivals a second: median "
        f"{statistics.median(ms):.1f} ms, p99 {ms[int(0.99 * len(ms))]:.0f} ms, worst {ms[-1]:.0f} ms\n"
        f"{used['plans'] / seconds:.2f} re-plans a second, {failed} failed; queued or running: "
        f"{statistics.mean(queue[:half]):.1f} in the first half, {statistics.mean(queue[half:]):.1f} in the second, "
        f"at most {max(queue)}\n"
        f"Cores in use: {cores}\n"
        f"{used['wal_bytes'] / seconds / 1e3:.0f} kB of WAL and {used['commits'] / seconds:.0f} commits a second, "
        f"{sessions} connections, {resident_mb:.0f} MB in an API process, {thinned_bytes / 1e3:.1f} kB a thinned plan"
    )


async def scale(folder: Path, sites: int, seconds: int) -> None:
    """As many calls and re-plans as one process and two can take, and what each costs."""
    with running(folder, sites) as fleet:
        await fleet.call_at([START] * sites)  # each queues a re-plan, and no other until that has run
        for count in (1, 2):
            if count > len(fleet.apis):
                fleet.add_api()
            await fleet.call_at([each.now + timedelta(seconds=STEP_SECONDS) for each in fleet.callers])
            before = fleet.counts()
            calls = sum(await asyncio.gather(*(_flat_out(fleet, n, 4 * count, seconds) for n in range(4 * count))))
            _each(f"{count} API", "calls", calls, "API", fleet.counts() - before)
        await asyncio.sleep(STATISTICS_SECONDS)
        updated, in_place, dead, size = fleet.one(
            "SELECT n_tup_upd, n_tup_hot_upd, n_dead_tup, pg_total_relation_size(relid) FROM pg_stat_user_tables "
            "WHERE relname = 'grid_dispatch'"
        )
        print(
            f"The sites' rows: {in_place / updated:.1%} of {updated:,} updates stayed on their page, {dead:,} dead "
            f"rows are left, {size / sites / 1e3:.1f} kB a site"
        )
        for count in (1, 2):
            fleet.add_workers(1)
            before = fleet.counts()
            await fleet.drain(down_to=fleet.unfinished() // 2)
            used = fleet.counts() - before
            _each(f"{count} worker", "re-plans", used["plans"], "workers", used)
            print(f"  and {used['bytes'] / used['plans'] / 1e3:.0f} kB stored until it is thinned")


async def _flat_out(fleet: Fleet, first: int, step: int, seconds: float) -> int:
    calls, end = 0, time.perf_counter() + seconds
    while time.perf_counter() < end:
        await fleet.call((first + calls * step) % (len(fleet.callers) // step * step))
        calls += 1
    return calls


def _each(processes: str, things: str, count: float, part: str, used: Counter) -> None:
    print(
        f"{processes}: {count / used['seconds']:.1f} {things} a second. Each takes {1e3 * used[part] / count:.1f} ms "
        f"of CPU there, {1e3 * used['Postgres'] / count:.2f} in Postgres, {used['wal_bytes'] / count / 1e3:.1f} kB of "
        f"WAL and {used['commits'] / count:.2f} commits"
    )
