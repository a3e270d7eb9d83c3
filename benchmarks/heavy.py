"""Scenarios that are heavy in one way each."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from app.examples import example, synthetic
from benchmarks.scenarios import side_by_side

Document = dict[str, Any]
WEEK_MINUTES = 7 * 24 * 60


def expecting(stations: int, slots: int, stay_minutes: float, range_km: float = 0) -> Document:
    scenario = synthetic(buses=60, stations=stations, requests=10 * stations, slots=slots)
    ranges = [{"km": range_km, "share": 0.5}] if range_km else []
    each = {"vehicles": 0.2, "energy_kwh": 30, "stay_minutes": stay_minutes, "ranges": ranges}
    scenario["forecast"]["expected_arrivals"] = [{"station": s["id"], **each} for s in scenario["grid"]["stations"]]
    return scenario | {"requests": []}


def all_in_range(stations: int, requests: int, slots: int = 96, **sizes: Any) -> Document:
    scenario = synthetic(buses=2 * stations, stations=stations, requests=requests, slots=slots, **sizes)
    km = np.random.default_rng(0).uniform(0.2, 1, stations)
    roads = zip(scenario["grid"]["stations"], km.tolist(), strict=True)
    scenario["grid"]["roads"] = [{"from_node": s["id"], "to_node": "square", "km": far} for s, far in roads]
    kept = ("id", "station", "arrival", "departure", "energy_kwh")
    scenario["requests"] = [{name: each[name] for name in kept} | {"max_detour_km": 5} for each in scenario["requests"]]
    return scenario


def long_stays(requests: int, slots: int, stations: int = 10) -> Document:
    """All come in the first hours, and stay a week."""
    scenario = synthetic(buses=60, stations=stations, requests=requests, slots=slots)
    start = datetime.fromisoformat(scenario["forecast"]["start"])
    for number, request in enumerate(scenario["requests"]):
        arrival = start + timedelta(minutes=number % 240)
        request |= {
            "arrival": arrival.isoformat(),
            "departure": (arrival + timedelta(minutes=WEEK_MINUTES)).isoformat(),
        }
    return scenario


def with_phases(scenario: Document) -> Document:
    """Six wirings of AC plugs at every station, and cars of one and three phases."""
    wirings = ("abc", "bca", "cab", "acb", "bac", "cba")
    for station in scenario["grid"]["stations"]:
        plugs = [{"id": str(n), "phases": wirings[n % 6]} for n in range(station.pop("chargers", None) or 12)]
        station |= {"charger_a": 32, "plugs": plugs}
    for number, request in enumerate(scenario["requests"]):
        request["phases"] = (1, 3)[number % 2]
    return scenario


def solved_by(solver: str, scenario: Document) -> Document:
    return scenario | {"options": {"solver": solver}}


HEAVY: dict[str, Callable[[], Document]] = {
    "garage": lambda: example("garage"),
    "town": lambda: synthetic(buses=1000, stations=40, requests=2000, slots=96),
    "city": lambda: synthetic(buses=10_000, stations=400, requests=10_000, slots=96),
    "ten-cities": lambda: side_by_side(HEAVY["city"](), 10),
    "many-buses": lambda: synthetic(buses=30_000, stations=50, requests=500, slots=288),
    "many-requests": lambda: synthetic(buses=1000, stations=100, requests=50_000, slots=96),
    "scarce-plugs": lambda: synthetic(buses=500, stations=100, requests=10_000, slots=96, plugs=True),
    "phases": lambda: with_phases(synthetic(buses=1000, stations=40, requests=1000, slots=96, plugs=True)),
    "phases-many-buses": lambda: with_phases(synthetic(buses=10_000, stations=100, requests=1000, slots=96)),
    "expected-day": lambda: expecting(200, 96, 480, range_km=2),
    "expected-two-days": lambda: expecting(50, 576, 1440),
    "expected-week": lambda: expecting(50, 2016, WEEK_MINUTES),
    "all-in-range": lambda: all_in_range(500, 2000),
    "all-in-range-plugs": lambda: all_in_range(200, 2000, plugs=True),
    "week-long-stays": lambda: long_stays(1000, 2016),
    "stays-beyond": lambda: long_stays(5000, 96, stations=50),
    "per-bus": lambda: solved_by("pjadmm_bus", synthetic(buses=2000, stations=40, requests=2000, slots=96)),
    "central": lambda: solved_by("central", synthetic(buses=200, stations=20, requests=1000, slots=48)),
}
