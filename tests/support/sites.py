"""Seeded small sites: a few stations on one bus with scarce power and plugs, and about ten cars."""

from itertools import pairwise

import numpy as np

from tests.support.feeders import at, request


def random_site(seed, **options):
    rng = np.random.default_rng([seed, 11])
    minutes, slots, ids = int(rng.choice([15, 30, 60])), 12, "ABC"[: rng.integers(1, 4)]
    stations = [{"id": name, "bus": "site", "charger_kw": float(rng.choice([11, 22, 50]))} for name in ids]
    for station in stations:
        if rng.random() < 0.7:
            station["chargers"] = int(rng.integers(1, 4))
        if rng.random() < 0.5:
            station["max_kw"] = float(rng.integers(10, 60))
    requests = []
    for n in range(rng.integers(6, 15)):
        arrive = int(rng.uniform(0, 0.8 * slots) * minutes)
        leave = min(arrive + int(rng.uniform(1.5, 7) * minutes), slots * minutes)
        kwh = round(rng.uniform(0.15, 1) * (leave - arrive) / 60 * 18, 1)
        home, reach = str(rng.choice(list(ids))), float(rng.choice([0, 5, 5]))
        requests.append(request(f"v{n}", home, arrive, leave, kwh, max_detour_km=reach))
    forecast = {"start": at(0), "slot_minutes": minutes, "slots": slots}
    if rng.random() < 0.5:
        forecast["price_per_kwh"] = rng.uniform(0.1, 0.4, slots).round(2).tolist()
    roads = [{"from_node": a, "to_node": b, "km": round(rng.uniform(0.5, 2.5), 1)} for a, b in pairwise(ids)]
    pcc = {"bus": "site", "max_kva": float(rng.integers(15, 90))}
    grid = {"pcc": pcc, "buses": [{"id": "site", "kv": 0.4}], "stations": stations, "roads": roads}
    return {"grid": grid, "forecast": forecast, "requests": requests, "options": options}
