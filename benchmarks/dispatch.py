"""Dispatch through the service: the time of one call, and a fleet of sites that each call every ten seconds.

./run python -m benchmarks.dispatch calls [SCENARIO --sessions N]
./run python -m benchmarks.dispatch fleet [--sites 1000]
"""

import argparse
import http.client
import random
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import orjson

from app.examples import synthetic
from benchmarks.scenarios import read_scenario
from tests.harness import Client, Served

STEP_SECONDS = 10
KW_PER_A = 0.4 / 3**0.5


def car_park(plugs: int, start: datetime) -> dict:
    """Rotated AC plugs behind a fuse that leaves each about 7 A."""
    fuse_a, wirings = 10 * plugs, ["abc", "bca", "cab"]
    line = {"id": "main", "from_bus": "street", "to_bus": "board", "max_current_a": fuse_a}
    listed = [{"id": str(n + 1), "phases": wirings[n % 3]} for n in range(plugs)]
    grid = {
        "pcc": {"bus": "street"},
        "buses": [{"id": "street", "kv": 0.4}, {"id": "board", "kv": 0.4}],
        "lines": [line | {"r_ohm": 2 / fuse_a, "x_ohm": 0.5 / fuse_a, "r0_ohm": 8 / fuse_a, "x0_ohm": 2 / fuse_a}],
        "stations": [{"id": "P", "bus": "board", "charger_kw": 22.2, "charger_a": 32, "plugs": listed}],
    }
    loads = [{"bus": "board", "p_kw": 0.3 * fuse_a * 3 * KW_PER_A}]
    return {"grid": grid, "forecast": {"start": start.isoformat(), "slot_minutes": 15, "slots": 96, "loads": loads}}


class Caller:
    """A management system whose cars draw what they are told, up to their own maxima. Now and then one is replaced."""

    def __init__(self, client: Client, name: str, scenario: dict, sessions: int, start: datetime) -> None:
        self.path, self.grid, self.now, self.rng = f"/v1/grids/{name}", scenario["grid"], start, random.Random(name)
        client.put(self.path, json=self.grid).raise_for_status()
        forecast = scenario["forecast"]
        client.post(f"{self.path}/forecasts", json=forecast, params={"as_of": forecast["start"], "wait": 300})
        stations = self.grid["stations"]
        self.places = [(stations[n % len(stations)], n // len(stations)) for n in range(sessions)]
        self.cars = [self.new_car(*place) for place in self.places]

    def new_car(self, station: dict, number: int) -> dict:
        rng, plugs = self.rng, station.get("plugs")
        session = {"id": f"{rng.getrandbits(48):x}", "station": station["id"], "charged_kwh": 0.0}
        session |= {"departure": (self.now + timedelta(hours=rng.uniform(1, 12))).isoformat()}
        session |= {"energy_kwh": round(rng.uniform(5, 40), 1)} | ({"plug": plugs[number]["id"]} if plugs else {})
        wiring = plugs[number]["phases"][: rng.choice([1, 3])] if plugs else ""
        return {
            "session": session,
            "wiring": wiring,
            "most": rng.choice([16, 32] if plugs else [7, 11, 50]),
            "level": 0,
        }

    def body(self) -> bytes:
        self.now += timedelta(seconds=STEP_SECONDS)
        fuse_a = dict.fromkeys("abc", 3.0 * len(self.cars) * self.rng.uniform(0.99, 1.01))
        for n, car in enumerate(self.cars):
            if self.rng.random() < STEP_SECONDS / (6 * 3600):
                car = self.cars[n] = self.new_car(*self.places[n])
            level, wiring, session = car["level"], car["wiring"], car["session"]
            kw = level * len(wiring) * KW_PER_A if wiring else level
            session["charged_kwh"] = round(session["charged_kwh"] + kw * STEP_SECONDS / 3600, 4)
            session |= {"current_a": [level] * len(wiring)} if wiring else {"power_kw": level}
            for phase in wiring:
                fuse_a[phase] += level
        measurements = [{"line": "main", "current_a": list(fuse_a.values())}] if self.cars[0]["wiring"] else []
        sessions = [car["session"] for car in self.cars]
        return orjson.dumps({"at": self.now.isoformat(), "sessions": sessions, "measurements": measurements})

    def call(self, link: http.client.HTTPConnection) -> float:
        """Seconds from sending the body until the answer has been read."""
        body, started = self.body(), time.perf_counter()
        link.request("POST", f"{self.path}/dispatch", body)
        response = link.getresponse()
        answer, seconds = response.read(), time.perf_counter() - started
        assert response.status == 200, answer
        told = {each["id"]: each for each in orjson.loads(answer)["setpoints"]}
        self.short = sum(each["reason"] in ("shared", "waiting") for each in told.values())
        for car in self.cars:
            car["level"] = min(told[car["session"]["id"]]["limit_a" if car["wiring"] else "limit_kw"], car["most"])
        return seconds


def connect(url: str) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(urlsplit(url).netloc)


def calls(client: Client, url: str, source: str | None, sessions: int | None) -> None:
    start = datetime.fromisoformat("2026-01-15T18:00:00Z")
    cases = [(source, read_scenario(source), sessions or 2000)] if source else []
    cases = cases or [
        ("car park", car_park(100, start), 100),
        ("town", synthetic(buses=10_000, stations=400, requests=10_000, slots=96), 2000),
    ]
    for n, (name, scenario, count) in enumerate(cases):
        caller = Caller(client, f"site{n}", scenario, count, datetime.fromisoformat(scenario["forecast"]["start"]))
        client.put(f"{caller.path}/dispatching", json={"replan_minutes": None}).raise_for_status()
        link = connect(url)
        first, *times = (1e3 * caller.call(link) for _ in range(41))
        print(
            f"{name}, {count:,} sessions, {caller.short:,} of them short: median {statistics.median(times):.1f} ms, "
            f"worst {max(times):.0f} ms, the first {first:.0f} ms"
        )


def fleet(client: Client, url: str, sites: int, rounds: int) -> None:
    """Each call's time counts from when it was due, so a service that falls behind shows."""
    start = datetime.fromisoformat("2026-01-15T18:00:00Z")
    with ThreadPoolExecutor(4) as pool:
        callers = list(pool.map(lambda n: Caller(client, f"site{n}", car_park(20, start), 20, start), range(sites)))
    link = connect(url)
    for caller in callers:
        caller.call(link)
    begin, threads = time.perf_counter(), 8

    def play(first: int) -> list[float]:
        link, late = connect(url), []
        for due, n in (
            (STEP_SECONDS * (r + n / sites), n) for r in range(rounds) for n in range(first, sites, threads)
        ):
            time.sleep(max(begin + due - time.perf_counter(), 0))
            behind = time.perf_counter() - begin - due
            late.append(behind + callers[n].call(link))
        return late

    queued = [len(client.items("/v1/jobs", status="queued"))]
    with ThreadPoolExecutor(threads) as pool:
        times = sorted(each for part in pool.map(play, range(threads)) for each in part)
    queued.append(len(client.items("/v1/jobs", status="queued")))
    print(
        f"{sites:,} sites, {len(times) / (time.perf_counter() - begin):.0f} calls a second: median "
        f"{1e3 * statistics.median(times):.0f} ms, p99 {1e3 * times[int(0.99 * len(times))]:.0f} ms; "
        f"queued re-plans {queued[0]} before and {queued[1]} after"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["calls", "fleet"])
    parser.add_argument("scenario", nargs="?")
    parser.add_argument("--sessions", type=int)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=6)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(Path(folder), workers=1) as served,
        Client(served.url) as client,
    ):
        if options.what == "calls":
            calls(client, served.url, options.scenario, options.sessions)
        else:
            fleet(client, served.url, options.sites, options.rounds)


if __name__ == "__main__":
    main()
