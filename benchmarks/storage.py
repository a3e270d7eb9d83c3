"""What a live grid keeps in Postgres over a month when it plans again on every event.

./run python -m benchmarks.storage
"""

import argparse
import random
import sys
import tempfile
import uuid
from datetime import datetime, timedelta
from pathlib import Path

from app.examples import synthetic
from app.settings import Settings
from tests.harness import Client, Deployment, Servers, eventually
from tests.operation.site import Site

TARGET_BYTES = 2e9
EVENTS_A_VISIT = 3  # it asks, plugs in and leaves
DEAD_ROWS = 1.2  # autovacuum's default lets a table have a fifth more


def compact_bytes(deployment: Deployment, tables: str = "%") -> int:
    """Of tables with their indexes, without dead rows."""
    deployment.sql("VACUUM FULL")
    query = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE relname LIKE %s"
    return int(deployment.sql(query, tables)[0][0])


def replan_after_a_reading(site: Site, vehicles: list[dict], time: datetime, rng: random.Random) -> None:
    """A vehicle has had a little less than planned, so that the next plan differs from the last."""
    present = [each for each in vehicles if each["start"] <= time.isoformat() < each["departure"]]
    name = rng.choice(present)["id"]
    kwh = site.get(f"/requests/{name}", as_of=time.isoformat())["charged_kwh"] * 0.9
    event = {"request_id": name, "type": "metered", "at": time.isoformat(), "charged_kwh": kwh}
    site.call("POST", "/events", {"events": [event]})
    site.job = site.call("POST", "/jobs", as_of=time.isoformat(), wait=170)
    assert site.job["adoption"] == "adopted", site.job


def measure(deployment: Deployment, client: Client, buses: int, visits: int, replans: int) -> tuple[float, ...]:
    """Bytes of a whole re-plan, of a thinned one and of a request; the re-plans are those of the day's fullest slot."""
    town, rng = synthetic(buses=buses, stations=buses // 20, requests=visits, slots=96), random.Random(1)
    site, worker = Site(client, town["grid"]), deployment.start_worker()
    site.add(*(each | {"id": str(uuid.UUID(int=rng.getrandbits(128)))} for each in town["requests"]))
    start = datetime.fromisoformat(town["forecast"]["start"])
    vehicles = list(site.plan(0, town["forecast"], start).values())
    drawing = [each["first_slot"] + n for each in vehicles for n, kw in enumerate(each["power_kw"]) if kw]
    busiest = start + timedelta(minutes=town["forecast"]["slot_minutes"] * max(set(drawing), key=drawing.count))
    a_request = compact_bytes(deployment, "grid_requests") / visits

    def replan(numbers: range) -> None:
        for n in numbers:
            replan_after_a_reading(site, vehicles, busiest + n * timedelta(days=1) / (visits * EVENTS_A_VISIT), rng)

    def thin() -> None:
        thinner = deployment.start_worker(thin_after_hours=0, keep_whole_every_hours=0, tick_seconds=0.1)
        eventually(lambda: deployment.sql("SELECT count(*) FROM plans") == [(1,)], 600, pause=0.5)
        thinner.stop(30)

    first_plan = compact_bytes(deployment)
    site.plan(0, None, start + timedelta(seconds=1))
    whole = compact_bytes(deployment) - first_plan  # with the whole day ahead of it
    replan(range(1))
    thin()
    before = compact_bytes(deployment)
    replan(range(1, replans + 1))
    thin()
    worker.stop(30)
    return whole, (compact_bytes(deployment) - before) / replans, a_request


def report(whole: float, thinned: float, a_request: float, visits: int) -> bool:
    """With the default settings. True if the target is met."""
    settings, replans_a_day = Settings.model_construct(), visits * EVENTS_A_VISIT
    days = settings.retention_days
    rows = [
        ("Whole, not yet thinned", replans_a_day * settings.thin_after_hours / 24 + 1, whole),
        ("Whole, kept", days * 24 / settings.keep_whole_every_hours, whole),
        ("Thinned", days * replans_a_day, thinned),
        ("Requests", days * visits, a_request),
    ]
    print("| Kept | How many | Each, kB | In all, MB |\n|---|---:|---:|---:|")
    for name, count, size in rows:
        print(f"| {name} | {count:,.0f} | {size / 1e3:,.1f} | {count * size / 1e6:,.0f} |")
    total = DEAD_ROWS * sum(count * size for _, count, size in rows)
    print(f"{total / 1e9:.2f} GB with dead rows; unthinned, {days * replans_a_day * whole / 1e9:.0f} GB.")
    return total < TARGET_BYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--buses", type=int, default=1000)
    parser.add_argument("--visits", type=int, default=1000, help="a day; each has three events")
    parser.add_argument("--replans", type=int, default=100, help="how many are run")
    given = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Servers(Path(folder)) as servers,
        Deployment(servers, Path(folder)) as deployment,
    ):
        deployment.start_api()
        with Client(deployment.url) as client:
            sizes = measure(deployment, client, given.buses, given.visits, given.replans)
    sys.exit(0 if report(*sizes, given.visits) else 1)


if __name__ == "__main__":
    main()
