"""The service around the solver: second start, POST to result, two workers against one, and a re-plan.

./run python -m benchmarks.service_latency [--replan SCENARIO]
"""

import argparse
import json
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from app.examples import example
from benchmarks.scenarios import read_scenario
from tests.harness import Client, Served, eventually


def solve(client: Client, body: bytes) -> tuple[float, float]:
    """Seconds from the POST until the allocation has been read, and those of them that the solver took."""
    started = time.perf_counter()
    job = client.post("/v1/jobs", content=body, params={"wait": 120}).raise_for_status().json()
    client.read(f"/v1/jobs/{job['id']}/allocation")
    return time.perf_counter() - started, job["summary"]["solve_seconds"]


def report_latency(client: Client, body: bytes, runs: int) -> None:
    solve(client, body)
    times = [solve(client, body) for _ in range(runs)]
    for name, values in (
        ("POST to result", [total for total, _ in times]),
        ("of which outside the solver", [total - solver for total, solver in times]),
    ):
        print(f"{name}: median {statistics.median(values):.3f} s, worst {max(values):.3f} s")


def report_replans(client: Client, scenario: dict, arrivals: int = 5) -> None:
    """From the POST of one more request until a plan that has it is in force."""
    path, requests = "/v1/grids/replanned", scenario["requests"]
    at_start = {"as_of": scenario["forecast"]["start"], "wait": 120}
    client.put(path, json=scenario["grid"]).raise_for_status()
    client.post(f"{path}/requests", json={"requests": requests[:-arrivals]}).raise_for_status()
    client.post(f"{path}/forecasts", json=scenario["forecast"], params=at_start).raise_for_status()
    times = []
    for request in requests[-arrivals:]:
        started = time.perf_counter()
        client.post(f"{path}/requests", json={"requests": [request]}).raise_for_status()
        job = client.post(f"{path}/jobs", params=at_start).raise_for_status().json()
        assert job["adoption"] == "adopted"
        times.append((time.perf_counter() - started, job["summary"]["solve_seconds"]))
    total, planner = map(statistics.median, zip(*times, strict=True))
    print(f"An arrival to its plan in force: median {total:.2f} s, of which the planner takes {planner:.2f} s")


def jobs_per_second(client: Client, body: bytes, jobs: int, workers: int) -> float:
    """Six clients keep the queue full. Posting and parsing share the cores with the workers, and are counted."""
    eventually(lambda: f"pev_workers {workers}.0" in client.get("/metrics").text)

    def run(_: int) -> str:
        return client.post("/v1/jobs", content=body, params={"wait": 120}).json()["status"]

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, range(6)))
        started = time.perf_counter()
        assert set(pool.map(run, range(jobs))) == {"succeeded"}
        return jobs / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--example", default="ten-node")
    parser.add_argument("--runs", type=int, default=20, help="for the latency")
    parser.add_argument("--jobs", type=int, default=100, help="for the throughput")
    parser.add_argument("--replan", metavar="SCENARIO", help="time only this scenario's re-plans, as a stored grid")
    options = parser.parse_args()
    if options.replan:
        with tempfile.TemporaryDirectory() as folder, Served(Path(folder)) as served, Client(served.url) as client:
            report_replans(client, read_scenario(options.replan))
        return
    body = json.dumps(example(options.example)).encode()

    with tempfile.TemporaryDirectory() as folder:
        with Served(Path(folder), workers=1) as served, Client(served.url) as client:
            one = jobs_per_second(client, body, options.jobs, 1)
        started = time.perf_counter()
        with Served(Path(folder), workers=2) as served, Client(served.url) as client:
            print(f"Second start, until /readyz is 200: {time.perf_counter() - started:.1f} s")
            two = jobs_per_second(client, body, options.jobs, 2)
            report_latency(client, body, options.runs)
    print(f"Jobs a second: {one:.2f} with one worker, {two:.2f} with two: {two / one:.2f} times")


if __name__ == "__main__":
    main()
