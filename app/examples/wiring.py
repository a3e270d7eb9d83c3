"""Any balanced scenario, wired phase by phase as a European town is."""

import math
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np

from app.examples.documents import Document

_LOW_KV = 1.0
_ROTATIONS = ("abc", "bca", "cab")
_MOST_A = 63  # of an AC charger
_HOUSE_KW = 5.0  # a load or a roof up to this is on one phase
_ZERO_SEQUENCE = 4  # times a cable's impedance, as with a neutral like the phase conductors
_CARS = ((1, 16), (1, 32), (3, 16), (3, 32), (3, _MOST_A))  # phases, and the most amperes
_CAR_SHARES = np.array([0.1, 0.2, 0.4, 0.2, 0.1])


def wired(scenario: Document, seed: int = 0) -> Document:
    """Change it in place: AC chargers on rotated plugs, cars of one and three phases, and houses on one phase.

    Where a station has no number of chargers, all of them have one rotation. Cars are drawn from those that can take
    their request's energy during its stay.
    """
    rng, grid = np.random.default_rng(seed), scenario["grid"]
    kv = {bus["id"]: bus["kv"] for bus in grid["buses"]}
    for line in grid["lines"]:
        line |= {"r0_ohm": _ZERO_SEQUENCE * line["r_ohm"], "x0_ohm": _ZERO_SEQUENCE * line["x_ohm"]}
    for transformer in grid.get("transformers", []):
        transformer["vector_group"] = "Dyn5" if kv[transformer["lv_bus"]] < _LOW_KV else "YNyn0"
    # Each house goes on the phase that has had least so far, as a grid operator would have it.
    given_kw: dict[str | None, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    for load in scenario["forecast"]["loads"]:
        if kv[load["bus"]] < _LOW_KV and (peak_kw := np.abs(load["p_kw"]).max()) <= _HOUSE_KW:
            given = given_kw[load.get("profile")]
            load["phases"] = "abc"[phase := given.index(min(given))]
            given[phase] += peak_kw

    visits = defaultdict(list)
    for request in scenario["requests"]:
        visits[request["station"]].append(request)
    for station in grid["stations"]:
        kw_per_a, requests = kv[station["bus"]] / math.sqrt(3), visits[station["id"]]
        count, first = station.pop("chargers", None), rng.integers(3)
        station["charger_a"] = min(round(station["charger_kw"] / (3 * kw_per_a)), _MOST_A)
        if count:
            station["plugs"] = [{"id": str(n + 1), "phases": _ROTATIONS[(first + n) % 3]} for n in range(count)]
        else:
            station["phases"] = _ROTATIONS[first]
        kw = np.array([phases * min(amperes, station["charger_a"]) * kw_per_a for phases, amperes in _CARS])
        for request in requests:
            stay = datetime.fromisoformat(request["departure"]) - datetime.fromisoformat(request["arrival"])
            shares = _CAR_SHARES * (kw >= min(request["energy_kwh"] / (stay / timedelta(hours=1)), kw.max()))
            request["phases"], request["max_current_a"] = _CARS[rng.choice(len(_CARS), p=shares / shares.sum())]
    return scenario
