"""Dispatch through the service: the time of one call, a fleet of sites, and what further processes add.

./run python -m benchmarks.dispatch calls [SCENARIO --sessions N]
./run python -m benchmarks.dispatch fleet [--sites 1000 --seconds 60 --apis 2 --workers 2]
./run python -m benchmarks.dispatch scaling [--sites 200 --seconds 10]
"""

import argparse
import asyncio
import statistics
import tempfile
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

from app.examples import synthetic
from benchmarks import fleet
from benchmarks.callers import Caller, Link, car_park
from benchmarks.scenarios import read_scenario
from tests.harness import Client, Served

CALLS = 40


async def time_calls(served: Served, client: Client, name: str, scenario: dict, sessions: int) -> None:
    forecast = scenario["forecast"]
    caller = Caller(f"site{sessions}", scenario["grid"], sessions, datetime.fromisoformat(forecast["start"]))
    client.put(caller.path, json=scenario["grid"]).raise_for_status()
    client.put(f"{caller.path}/dispatching", json={"replan_minutes": None}).raise_for_status()
    planned = {"as_of": forecast["start"], "wait": 300}
    client.post(f"{caller.path}/forecasts", json=forecast, params=planned).raise_for_status()
    link = Link(urlsplit(served.url).port)
    [api] = (each for each in served.process.children() if "api" in each.cmdline())
    first, before = 1e3 * await caller.call(link), fleet.cpu_seconds(api)
    times = [1e3 * await caller.call(link) for _ in range(CALLS)]
    cpu_ms = 1e3 * (fleet.cpu_seconds(api) - before) / CALLS
    print(
        f"{name}, {sessions:,} sessions, {caller.short:,} of them short: median {statistics.median(times):.1f} ms, "
        f"worst {max(times):.0f} ms, the first {first:.0f} ms; {cpu_ms:.0f} ms of CPU in the API"
    )


async def calls(folder: Path, source: str | None, sessions: int | None) -> None:
    cases = [(source, read_scenario(source), sessions or 2000)] if source else []
    cases = cases or [
        ("car park", car_park(100, fleet.START), 100),
        ("town", synthetic(buses=10_000, stations=400, requests=10_000, slots=96), 2000),
    ]
    with Served(folder, workers=1) as served, Client(served.url) as client:
        for case in cases:
            await time_calls(served, client, *case)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["calls", "fleet", "scaling"])
    parser.add_argument("scenario", nargs="?")
    for name in ("--sessions", "--sites", "--seconds"):
        parser.add_argument(name, type=int)
    for name in ("--apis", "--workers"):
        parser.add_argument(name, type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.what == "calls":
            run = calls(Path(name), options.scenario, options.sessions)
        elif options.what == "fleet":
            run = fleet.hold(Path(name), options.sites or 1000, options.seconds or 60, options.apis, options.workers)
        else:
            run = fleet.scale(Path(name), options.sites or 200, options.seconds or 10)
        asyncio.run(run)


if __name__ == "__main__":
    main()
