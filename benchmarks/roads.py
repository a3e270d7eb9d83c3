"""Time and memory for the drives within reach, as stations grow at one density: python -m benchmarks.roads"""

import time
import tracemalloc
from typing import Any

import numpy as np

from app.domain.validation import parse_scenario
from app.grid.roads import Drives

SPACING_KM, REACH_KM = 0.5, 5.0
KM_A_DEGREE = 111.2


def town(side: int, ways: str) -> dict[str, Any]:
    """Stations on a square lattice at the equator, with coordinates, or with a road to each neighbour."""
    rng, places = np.random.default_rng(side), [divmod(number, side) for number in range(side * side)]
    stations: list[dict[str, Any]] = [{"id": f"{x},{y}", "bus": "0", "charger_kw": 11} for x, y in places]
    roads = []
    for station, (x, y) in zip(stations, places, strict=True):
        if ways == "coordinates":
            station |= {"lat": y * SPACING_KM / KM_A_DEGREE, "lon": x * SPACING_KM / KM_A_DEGREE}
            continue
        for to in ((x + 1, y), (x, y + 1)):
            timed = {"daily_minutes": rng.uniform(1, 3, 24).tolist()} if ways == "roads with daily minutes" else {}
            road = {"from_node": station["id"], "to_node": f"{to[0]},{to[1]}", "km": SPACING_KM * rng.uniform(1, 1.2)}
            roads += [road | timed] if max(to) < side else []
    grid = {"pcc": {"bus": "0"}, "buses": [{"id": "0", "kv": 0.4}], "stations": stations, "roads": roads}
    return {"grid": grid, "forecast": {"start": "2026-01-15T00:00Z", "slot_minutes": 15, "slots": 96}}


def main() -> None:
    print(f"| Distances from | Stations | Pairs within {REACH_KM:g} km | CPU (s) | Peak memory (MB) |")
    print("|---|--:|--:|--:|--:|")
    for ways in ("coordinates", "roads", "roads with daily minutes"):
        for side in (45, 90):
            arguments = parse_scenario(town(side, ways)), np.full(side * side, REACH_KM), (np.zeros(0, np.int64),) * 2
            began = time.process_time()
            pairs = len(Drives(*arguments).km)
            seconds = time.process_time() - began
            tracemalloc.start()
            Drives(*arguments)
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"| {ways.capitalize()} | {side * side:,} | {pairs:,} | {seconds:.2f} | {peak_bytes / 1e6:.0f} |")


if __name__ == "__main__":
    main()
