"""Seeded low-voltage feeders with laterals, uneven homes, and mixed plugs and cars. `PhaseOracle` takes them all."""

import math
from collections import defaultdict

import numpy as np

from tests.support.feeders import at, request

_ROTATIONS = ("abc", "bca", "cab", "acb")


def random_phase_scenario(seed, buses=12, stations=4, requests=20, slots=8, strain=1.0, between_phases=True):
    """One or two feeders behind transformers. At a `strain` of 1 several limits bind, and now and then a base load
    breaks one; near 0 nothing does. Some requests name a plug, some leave it open, and some would drive."""
    rng = np.random.default_rng(seed)
    grid, phases = _random_grid(rng, buses, strain)
    low = [bus["id"] for bus in grid["buses"] if bus["kv"] < 1]
    sites = [str(rng.choice(low)) for _ in range(stations)]
    plugs = math.ceil(requests / stations * 0.8)
    grid["stations"] = [_station(rng, f"S{k}", bus, phases[bus], plugs, between_phases) for k, bus in enumerate(sites)]
    grid["roads"] = [
        {"from_node": f"S{k}", "to_node": f"S{rng.integers(k)}", "km": round(rng.uniform(0.2, 1.5), 2)}
        for k in range(1, stations)
    ]
    minutes, scale = int(rng.choice([15, 30])), min(strain, 1) * 12 / buses
    loads = [_load(rng, bus, phases[bus], scale, between_phases) for bus in low]
    sunny = str(rng.choice(low))
    loads.append({"bus": sunny, "phases": phases[sunny][0], "p_kw": (-rng.uniform(0, 6, slots) * scale).tolist()})
    forecast = {"start": at(0), "slot_minutes": minutes, "slots": slots, "loads": loads}
    forecast["profiles"] = {"day": rng.uniform(0.3, 1.2, slots).tolist()}
    return {"grid": grid, "forecast": forecast, "requests": _cars(rng, grid["stations"], requests, slots, minutes)}


def _maybe(rng, chance, **fields):
    return fields if rng.random() < chance else {}


def _random_grid(rng, count, strain):
    """The grid, and each bus's phases."""
    roots = int(rng.integers(1, 3))
    buses = [{"id": "mv", "kv": 10.0}] + [{"id": f"b{n}", "kv": 0.4} for n in range(1, count)]
    phases, lines = {bus["id"]: "abc" for bus in buses[: roots + 1]}, []
    transformers = [
        {"id": f"t{n}", "hv_bus": "mv", "lv_bus": f"b{n}", "rating_kva": float(rng.choice([50, 63, 100])) / strain}
        | {"vk_percent": 4, "vkr_percent": 1.4, "tap_ratio": float(rng.choice([0.98, 1, 1.01]))}
        | {"vector_group": str(rng.choice(["Dyn5", "Dyn11", "Dyn1", "YNyn0"]))}
        for n in range(1, roots + 1)
    ]
    for n in range(roots + 1, count):
        name, above = f"b{n}", f"b{rng.integers(max(n - 4, 1), n)}"
        ohm = (rng.random() > 0.1) * min(strain, 1) * 12 / count
        r, x = rng.uniform(0.01, 0.05) * ohm, rng.uniform(0.003, 0.02) * ohm
        ends = [above, name][:: int(rng.choice([-1, 1]))]
        line = {"id": f"e{n}", "from_bus": ends[0], "to_bus": ends[1], "r_ohm": r, "x_ohm": x}
        line |= _maybe(rng, 0.8, r0_ohm=r * rng.uniform(2, 4), x0_ohm=x * rng.uniform(1, 4))
        line |= _maybe(rng, 0.6, max_current_a=float(rng.choice([50, 63, 80, 125])) / strain)
        phases[name] = phases[above]
        if rng.random() < 0.15:
            line["phases"] = "".join(rng.permutation(list(phases[above]))[: rng.integers(1, 3)])
            phases[name] = "".join(sorted(line["phases"]))
        if phases[name] == "abc":
            line |= _maybe(rng, 0.3, b_us=rng.uniform(0, 500), b0_us=rng.uniform(0, 300))
        lines.append(line)
        if rng.random() < 0.08 and phases[name] == "abc":
            lines.append(line | {"id": f"e{n}'", "r_ohm": 2 * r})
    for bus in buses[1:]:
        bus |= _maybe(rng, 0.1, shunts=[{"phases": phases[bus["id"]][-1], "kvar": -rng.uniform(0, 2)}])
    pcc = {"bus": "mv", "voltage_pu": rng.uniform(1.0, 1.02)} | _maybe(rng, 0.3, r_ohm=0.5, x_ohm=2.0)
    pcc |= _maybe(rng, 0.3, max_kva=rng.uniform(50, 110) / strain)
    band = {"v_min_pu": 0.94, "v_max_pu": 1.06} if strain >= 1 else {"v_min_pu": 0.85, "v_max_pu": 1.15}
    band |= _maybe(rng, 0.3, max_unbalance_percent=rng.uniform(1, 2) / min(strain, 1) ** 0.5)
    return {"pcc": pcc, **band, "buses": buses, "lines": lines, "transformers": transformers}, phases


def _load(rng, bus, phases, scale, between_phases):
    wirings = [*phases, phases]
    if between_phases and len(phases) > 1:
        wirings.append("-".join(phases[: rng.integers(2, 4)]))
    load = {"bus": bus, "p_kw": rng.uniform(0.5, 3.5) * scale, "q_kvar": rng.uniform(-0.2, 1) * scale, "profile": "day"}
    load |= _maybe(rng, 0.8, phases=str(rng.choice(wirings)))
    return load | _maybe(rng, 0.3, model=str(rng.choice(["constant_current", "constant_impedance"])))


def _station(rng, name, bus, phases, plugs, between_phases):
    wirings = [*_ROTATIONS, *_ROTATIONS, *phases] if phases == "abc" else [phases, phases[::-1], *phases]
    if between_phases and len(phases) > 1:
        wirings.append("-".join(phases[-2:]))
    amperes = int(rng.choice([16, 32]))
    station = {"id": name, "bus": bus, "charger_kw": math.ceil(amperes * 4 * math.sqrt(3)) / 10, "charger_a": amperes}
    station |= _maybe(rng, 0.2, min_current_a=8) | _maybe(rng, 0.2, current_step_a=float(rng.choice([0.5, 2])))
    if rng.random() < 0.2:
        return station | _maybe(rng, 0.5, phases=str(rng.choice(wirings))) | _maybe(rng, 0.5, chargers=plugs)
    return station | {
        "plugs": [
            {"id": str(n), "phases": str(rng.choice(wirings))} | _maybe(rng, 0.15, charger_a=int(rng.choice([10, 16])))
            for n in range(1, plugs + 1)
        ]
    }


def _cars(rng, stations, count, slots, minutes):
    cars, free_from = [], defaultdict(lambda: -math.inf)
    for n, arrive in enumerate(sorted(int(slot * minutes) for slot in rng.uniform(-0.5, slots - 1, count))):
        station, stay = stations[rng.integers(len(stations))], int(rng.uniform(1.5, 7) * minutes)
        phases, most_a = int(rng.choice([1, 1, 2, 3, 3])), int(rng.choice([16, 16, 32]))
        kwh = rng.uniform(0.2, 0.9) * stay / 60 * phases * most_a * 0.23
        car = request(f"v{n}", station["id"], arrive, arrive + stay, kwh, phases=phases, max_current_a=most_a)
        free = [plug["id"] for plug in station.get("plugs", []) if free_from[station["id"], plug["id"]] <= arrive]
        if free and rng.random() < 0.5:
            car["plug"] = str(rng.choice(free))
            free_from[station["id"], car["plug"]] = arrive + stay
        cars.append(car | _maybe(rng, 0.1, min_current_a=9) | _maybe(rng, 0.3, max_detour_km=3.0))
    return cars
