"""Check a plan against its scenario document, with nothing of the planner's: `audit` lists what is wrong."""

import math
from collections import Counter
from datetime import datetime

import networkx as nx
import numpy as np

from tests.support.feeders import planned
from tests.support.oracle import Oracle

# What the two power flows may differ by, in each limit's unit.
NOISE = {"min_voltage": 2e-6, "max_voltage": 2e-6, "line_current": 2e-3, "transformer_current": 2e-3}
NOISE_KW = 2e-3


def audit(document, plan):
    return vehicle_faults(document, plan) + grid_faults(document, plan)


def checked(document):
    """Its plan, which passes the audit."""
    plan = planned(document)
    assert audit(document, plan) == []
    return plan


def stations(plan):
    return [vehicle.station for vehicle in plan.vehicles]


def seconds(time):
    return (datetime.fromisoformat(time) if isinstance(time, str) else time).timestamp()


def plugged_share(plan, begin, end):
    """The share of each slot between two times in seconds."""
    edges = seconds(plan.start) + 60 * plan.slot_minutes * np.arange(plan.slots + 1)
    return np.maximum(np.minimum(edges[1:], end) - np.maximum(edges[:-1], begin), 0) / (60 * plan.slot_minutes)


def schedule_kw(plan, vehicle):
    power = np.zeros(plan.slots)
    power[vehicle.first_slot : vehicle.first_slot + len(vehicle.power_kw)] = vehicle.power_kw
    return power


def drawn_kw(document, plan):
    return [document.get("drawn_kwh", {}).get(name, 0) * 60 / plan.slot_minutes for name in plan.allocation.station_ids]


def setpoints_kw(plan, moment):
    """By station: what the vehicles that are plugged in at a time in seconds are told."""
    ids, slot = plan.allocation.station_ids, int((moment - seconds(plan.start)) // (60 * plan.slot_minutes))
    load = np.zeros(len(ids))
    for vehicle in plan.vehicles:
        stay = seconds(vehicle.start), seconds(vehicle.departure)
        if vehicle.power_kw and stay[0] <= moment < stay[1]:
            load[ids.index(vehicle.station)] += schedule_kw(plan, vehicle)[slot] / plugged_share(plan, *stay)[slot]
    return load


def moments(document, plan, slot):
    """A time in seconds in each part of a slot in which nobody comes or goes and no timed limit starts or ends."""
    begin, length = seconds(plan.start) + 60 * plan.slot_minutes * slot, 60 * plan.slot_minutes
    times = [time for v in plan.vehicles for time in (v.start, v.departure)]
    times += [limit[end] for limit in document.get("limits", []) for end in ("start", "end")]
    edges = np.unique(np.clip([0, *map(seconds, times), math.inf], max(begin, seconds(plan.as_of)), begin + length))
    return ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > 0.01]


def standing_limits(document):
    """By (kind, element)."""
    grid, limits = document["grid"], {}
    for bus in grid["buses"]:
        limits["min_voltage", bus["id"]] = bus.get("v_min_pu", grid.get("v_min_pu", 0.95))
        limits["max_voltage", bus["id"]] = bus.get("v_max_pu", grid.get("v_max_pu", 1.05))
        limits["bus_load", bus["id"]] = bus.get("max_load_kw", math.inf)
    for station in grid.get("stations", []):
        limits["station_power", station["id"]] = station.get("max_kw", math.inf)
    for pcc in grid["pcc"] if isinstance(grid["pcc"], list) else [grid["pcc"]]:
        limits["pcc_power", pcc["bus"]] = pcc.get("max_kva", math.inf)
    for kind, branches in ("line_current", "lines"), ("transformer_current", "transformers"):
        limits |= {(kind, branch["id"]): 100 for branch in grid.get(branches, []) if branch.get("in_service", True)}
    return limits


def timed_limits(document, moment):
    limits = {}
    for timed in document.get("limits", []):
        for field, kind in ("pcc", "pcc_power"), ("bus", "bus_load"), ("station", "station_power"):
            if field in timed and seconds(timed["start"]) <= moment < seconds(timed["end"]):
                most = timed.get("max_kw", timed.get("max_kva"))
                limits[kind, timed[field]] = min(limits.get((kind, timed[field]), math.inf), most)
    return limits


def grid_faults(document, plan, more_kw=None, slots=None, oracle=None):
    """The limits that a plan, with any further station loads on top, breaks by more than the base load's allowance."""
    oracle, standing, options = oracle or Oracle(document), standing_limits(document), document.get("options", {})
    more_kw = np.zeros_like(plan.allocation.power_kw) if more_kw is None else more_kw
    allowance, is_instant = options.get("allowance_percent", 0.1) / 100, options.get("hold_limits") == "instant"
    skipped = round((seconds(plan.start) - seconds(document["forecast"]["start"])) / (60 * plan.slot_minutes))
    nothing, faults = np.zeros(len(more_kw)), []

    def check(slot, load, limits, before):
        """What was drawn `before` the plan is not its doing."""
        for (kind, element), value in oracle.measure(skipped + slot, load).items():
            limit, sign = limits.get((kind, element)), -1 if kind == "min_voltage" else 1
            if limit is not None and sign * (value - limit) > NOISE.get(kind, NOISE_KW):
                base, drawn = (sign * oracle.measure(skipped + slot, kw)[kind, element] for kw in (nothing, before))
                ease = allowance * (1 if "voltage" in kind else 0 if kind in ("bus_load", "station_power") else limit)
                if sign * value > max(base + ease * (base > sign * limit), drawn) + NOISE.get(kind, NOISE_KW):
                    faults.append(f"{kind} of {element} in slot {slot}: {value:.6f} against {limit}")

    for slot in range(plan.slots) if slots is None else slots:
        before = np.array(drawn_kw(document, plan)) * (slot == 0 and not is_instant)
        check(slot, plan.allocation.power_kw[:, slot] + more_kw[:, slot] + before, standing, before)
        checked = []
        for moment in moments(document, plan, slot) if is_instant or document.get("limits") else []:
            timed, load = timed_limits(document, moment), setpoints_kw(plan, moment)
            limits = {key: min(most, standing[key]) for key, most in timed.items()}
            limits = standing | limits if is_instant else timed
            if limits and not any(same == limits and (load <= higher).all() for same, higher in checked):
                check(slot, load, limits, nothing)
                checked.append((limits, load))
    return faults


def road_km(document):
    roads = nx.MultiDiGraph()
    roads.add_nodes_from(station["id"] for station in document["grid"]["stations"])
    for road in document["grid"].get("roads", []):
        roads.add_edge(road["from_node"], road["to_node"], weight=road["km"])
        if not road.get("one_way"):
            roads.add_edge(road["to_node"], road["from_node"], weight=road["km"])
    return {s["id"]: nx.single_source_dijkstra_path_length(roads, s["id"]) for s in document["grid"]["stations"]}


def reach_km(request, options):
    if options.get("mode") == "free_travel":
        return math.inf
    ranges = [request["max_detour_km"]] if "max_detour_km" in request else []
    if "soc" in request:
        spare_kwh = (request["soc"] - request.get("soc_min", 0.1)) * request["battery_kwh"]
        ranges.append(max(spare_kwh, 0) / request["consumption_kwh_per_km"])
    return min(min(ranges, default=0), options.get("max_shift_km", 5))


def is_for_the_paper(options):
    weighted = any(name in options for name in ("alpha", "beta", "detour_weight"))
    return options.get("objective", "paper" if weighted else "operator") == "paper"


def vehicle_faults(document, plan):
    options, allocation, hours = document.get("options", {}), plan.allocation, plan.slot_minutes / 60
    stations = {station["id"]: station for station in document["grid"]["stations"]}
    place = {name: k for k, name in enumerate(stations)}
    km, speed, now = road_km(document), options.get("travel_kmh", 30), seconds(plan.as_of)
    horizon_end, paper = seconds(plan.start) + plan.slots * hours * 3600, is_for_the_paper(options)
    patience, is_greedy = options.get("max_wait_minutes", 0 if paper else 15), options.get("mode") == "greedy"
    power, delta = np.zeros((2, len(stations), plan.slots))
    faults, moved, plugs = [], Counter(), {name: [] for name in stations}
    for request, vehicle in zip(document.get("requests", []), plan.vehicles, strict=True):
        name, home, told = request["id"], request["station"], request.get("assignment", {})
        arrival, end = seconds(request["arrival"]), seconds(request["departure"])
        need = max(request["energy_kwh"] - request.get("charged_kwh", 0), 0)
        if arrival >= horizon_end or end <= now or vehicle.station is None:
            owed = need if vehicle.station is None else 0
            wrong = {
                "has power with no plug": vehicle.power_kw,
                "has the wrong shortfall": abs(vehicle.shortfall_kwh - owed) > 2e-3,
            }
            faults += [f"{name} {what}" for what, hit in wrong.items() if hit]
            continue
        at, drawn, is_plugged_in = vehicle.station, schedule_kw(plan, vehicle), told.get("state") == "plugged_in"
        drive = km[home].get(at, math.inf if document["grid"].get("roads") else 0)
        begin = max(arrival + (3600 * drive / speed if speed else 0) + 60 * vehicle.wait_minutes, now)
        if is_plugged_in:
            begin = max(seconds(told.get("plugged_in_at", plan.as_of)), now)
        rate, home_rate = (min(stations[k]["charger_kw"], request.get("max_kw", math.inf)) for k in (at, home))
        fits_later = (rate if is_plugged_in else min(rate, home_rate)) * max(end - max(begin, horizon_end), 0) / 3600
        kwh, share = drawn.sum() * hours, plugged_share(plan, begin, end)
        least_kw = np.maximum(min(stations[at].get("min_kw", 0), rate) * share, 0.1)
        stays = arrival < now or (told and told.get("state") != "published")
        wrong = {
            "is out of order": vehicle.id != name,
            "has to stay": stays and at != told.get("station", home),
            "is sent out of range": not stays and drive > reach_km(request, options) + 1e-9,
            "waits too long": vehicle.wait_minutes > patience + 1e-3,
            "starts at the wrong time": abs(seconds(vehicle.start) - begin) > 0.1,
            "draws too fast": (drawn > rate * share + 2e-3).any(),
            "trickles": not is_greedy and ((drawn != 0) & (drawn < least_kw - 1e-4)).any(),
            "takes more than it needs": kwh > need + 1e-3,
            "has the wrong energy": abs(vehicle.delivered_kwh - kwh) > 1e-3,
            "loses track of energy": abs(kwh + vehicle.later_kwh + vehicle.shortfall_kwh - need) > 3e-3,
            "leaves too much for later": vehicle.later_kwh > fits_later + 2e-3,
            "has the wrong shortfall": paper and abs(vehicle.shortfall_kwh - max(need - fits_later - kwh, 0)) > 2e-3,
            "falls short for no reason": (vehicle.shortfall_kwh > 0) != (vehicle.shortfall_cause is not None),
        }
        faults += [f"{name} {what}" for what, hit in wrong.items() if hit]
        power[place[at]] += drawn
        plugs[at] += [(round(seconds(vehicle.start), 1), 1), (round(end, 1), -1)] if begin < end else []
        if at != home:
            slot = int((max(begin if is_plugged_in else arrival, now) - seconds(plan.start)) / 3600 / hours + 1e-9)
            moved[home, at, slot] += 1
            delta[place[home], slot] += home_rate
            delta[place[at], slot] -= home_rate
    for name, events in plugs.items():
        if np.cumsum([step for _, step in sorted(events)]).max(initial=0) > stations[name].get("chargers", math.inf):
            faults.append(f"{name} holds more vehicles than it has chargers")
    wrong = {
        "H is not the sum of the vehicles": not np.allclose(power, allocation.power_kw, atol=1e-3),
        "Δ is not that of the vehicles": not np.allclose(delta, allocation.delta_kw, atol=1e-3),
        "Δ does not sum to 0": not np.allclose(allocation.delta_kw.sum(axis=0), 0, atol=1e-3),
        "y is not that of the vehicles": moved
        != Counter({(s.from_station, s.to_station, s.slot): s.vehicles for s in plan.shifts}),
    }
    return faults + [what for what, hit in wrong.items() if hit]
