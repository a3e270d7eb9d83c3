"""Small scenario documents: seeded random ones with every feature, and plain ones to build a case from."""

from datetime import datetime, timedelta

import numpy as np

from app.domain.validation import parse_scenario
from app.planning import plan

START = datetime.fromisoformat("2026-03-02T06:00:00+01:00")


def at(minutes):
    return (START + timedelta(minutes=float(minutes))).isoformat()


def planned(document, **arguments):
    return plan(parse_scenario(document), **arguments)


def request(name, station="A", arrive=0, leave=60, kwh=25, **more):
    return {"id": name, "station": station, "arrival": at(arrive), "departure": at(leave), "energy_kwh": kwh, **more}


def two_stations(requests, a=None, b=None, km=2.0, slots=4, **options):
    """Stations A and B with 50 kW chargers, each on its own stiff line, and half-hour slots."""
    return {
        "grid": {
            "pcc": {"bus": "source"},
            "buses": [{"id": name, "kv": 10} for name in ("source", "a", "b")],
            "lines": [{"id": f"to-{n}", "from_bus": "source", "to_bus": n, "r_ohm": 0.1, "x_ohm": 0.1} for n in "ab"],
            "stations": [
                {"id": "A", "bus": "a", "charger_kw": 50, **(a or {})},
                {"id": "B", "bus": "b", "charger_kw": 50, **(b or {})},
            ],
            "roads": [{"from_node": "A", "to_node": "B", "km": km}],
        },
        "forecast": {"start": at(0), "slot_minutes": 30, "slots": slots, "loads": []},
        "requests": requests,
        "options": options,
    }


def random_scenario(seed, buses=14, stations=4, requests=24, slots=6, strain=1.0):
    """One or two feeders with transformers, cables, solar and limits of every kind. At a `strain` of 1 several
    limits bind and some base loads break theirs; near 0 nothing does."""
    rng = np.random.default_rng(seed)
    grid = _random_grid(rng, buses, strain)
    names = [bus["id"] for bus in grid["buses"]]
    minutes = int(rng.choice([15, 30, 60]))
    ids = [f"S{k}" for k in range(stations)]
    grid["stations"] = [
        {"id": name, "bus": str(rng.choice(names[1:])), "charger_kw": float(rng.choice([11, 22, 50]))}
        | _maybe(rng, 0.3, max_kw=rng.uniform(20, 90) / strain)
        | _maybe(rng, 0.3, chargers=int(rng.integers(1, 6) / strain))
        for name in ids
    ]
    grid["roads"] = [
        {"from_node": name, "to_node": str(rng.choice(["junction", *ids[:k]])), "km": round(rng.uniform(0.3, 3), 2)}
        | _maybe(rng, 0.2, one_way=True)
        for k, name in enumerate(ids)
    ]
    loads = [
        {
            "bus": name,
            "p_kw": rng.uniform(2, 25) * min(strain, 1),
            "q_kvar": rng.uniform(-2, 8) * min(strain, 1),
            "profile": "day",
        }
        for name in names
    ]
    loads += [{"bus": str(rng.choice(names)), "p_kw": (-rng.uniform(0, 90, slots) * min(strain, 1)).tolist()}]
    forecast = {"start": at(0), "slot_minutes": minutes, "slots": slots, "loads": loads}
    forecast["profiles"] = {"day": rng.uniform(0.3, 1.2, slots).tolist()}
    vehicles = []
    for n in range(requests):
        arrive, stay = int(rng.uniform(-0.6, slots) * minutes), int(rng.uniform(0.4, 4) * minutes)
        kwh = rng.uniform(0.05, 0.7) * stay / 60 * 22 * min(strain**0.2, 1)
        vehicles.append(
            request(f"v{n}", ids[int(stations * rng.random() ** 2)], arrive, arrive + stay, kwh)
            | _maybe(rng, 0.4, max_kw=float(rng.choice([11, 43])))
            | _maybe(rng, 0.7, max_detour_km=float(rng.choice([0, 2, 10])))
            | _maybe(rng, 0.5, soc=rng.uniform(0.09, 0.12), battery_kwh=120, consumption_kwh_per_km=0.2)
        )
    options = _maybe(rng, 0.2, mode="free_travel") | _maybe(rng, 0.2, travel_kmh=None) | _maybe(rng, 0.2, beta=0)
    options |= _maybe(rng, 0.2, beta=100) | _maybe(rng, 0.2, detour_weight=0) | _maybe(rng, 0.2, hold_limits="instant")
    if not options.keys() & {"beta", "detour_weight"}:
        options |= _maybe(rng, 0.3, prefer="flat") | _maybe(rng, 0.15, objective="paper")
        for vehicle in vehicles:
            vehicle |= _maybe(rng, 0.1, priority=3.0) | _maybe(rng, 0.1, min_kwh=0.6 * vehicle["energy_kwh"])
    return {"grid": grid, "forecast": forecast, "requests": vehicles, "options": options}


def _maybe(rng, chance, **fields):
    return fields if rng.random() < chance else {}


def _random_grid(rng, count, strain):
    roots = int(rng.integers(1, 3))
    buses = [{"id": f"b{n}", "kv": 10.0 if n == 0 else 0.4} for n in range(roots)]
    lines, transformers = [], []
    for n in range(roots, count):
        above = buses[int(rng.integers(max(n - 4, 0), n))]
        steps = rng.random() < (0.7 if above["kv"] > 1 else 0.08)
        bus = {"id": f"b{n}", "kv": {10.0: 0.4, 0.4: 10.0}[above["kv"]] if steps else above["kv"]}
        bus |= _maybe(rng, 0.15, max_load_kw=rng.uniform(15, 90) / strain)
        bus |= _maybe(rng, 0.15, shunt_kw=rng.uniform(0, 2), shunt_kvar=rng.uniform(-8, 4))
        buses.append(bus)
        if steps:
            high, low = sorted([above, bus], key=lambda b: -b["kv"])
            branch = {"hv_bus": high["id"], "lv_bus": low["id"], "rating_kva": float(rng.choice([160, 250])) / strain}
            branch |= {"vk_percent": 4, "vkr_percent": 1.2, "tap_ratio": float(rng.choice([0.99, 1, 1.01]))}
        else:
            ohm = bus["kv"] ** 2 * (rng.random() > 0.1) * min(strain, 1)
            ends = [above["id"], bus["id"]][:: int(rng.choice([-1, 1]))]
            branch = {"from_bus": ends[0], "to_bus": ends[1], "r_ohm": rng.uniform(0.02, 0.16) * ohm}
            branch |= {"x_ohm": rng.uniform(0.01, 0.08) * ohm, "b_us": rng.uniform(0, 3e3) / bus["kv"] ** 2}
            branch |= _maybe(rng, 0.5, max_current_a=rng.uniform(50, 130) / bus["kv"] / strain)
        (transformers if steps else lines).append({"id": f"e{n}", **branch})
        if rng.random() < 0.12:
            unlike = {"vk_percent": 6} if steps else {"r_ohm": 2 * branch["r_ohm"]}
            (transformers if steps else lines).append({"id": f"e{n}'", **branch, **unlike})
    pccs = [
        {"bus": bus["id"], "voltage_pu": rng.uniform(1.0, 1.03)}
        | _maybe(rng, 0.4, max_kva=rng.uniform(120, 260) / strain)
        for bus in buses[:roots]
    ]
    band = {"v_min_pu": 0.95, "v_max_pu": 1.04} if strain >= 1 else {"v_min_pu": 0.9, "v_max_pu": 1.1}
    return {"pcc": pccs, **band, "buses": buses, "lines": lines, "transformers": transformers}
