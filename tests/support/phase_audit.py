"""Carry out a plan in amperes as chargers would, and check every moment of it with power-grid-model."""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise

import numpy as np

from tests.support.audit import seconds
from tests.support.phase_oracle import PhaseOracle, legs

NOISE = {"min_voltage": 5e-6, "max_voltage": 5e-6}  # in p.u.; and for all others, in percent or kVA:
OTHER_NOISE = 5e-3


def phase_audit(document, plan):
    """What is wrong with it."""
    oracle, length, start = PhaseOracle(document), 60 * plan.slot_minutes, seconds(plan.start)
    skipped = round((start - seconds(document["forecast"]["start"])) / length)  # the forecast's slots before the plan's
    stations = {station["id"]: station for station in document["grid"]["stations"]}
    faults, draws, held = [], [], defaultdict(list)
    for request, vehicle in zip(document["requests"], plan.vehicles, strict=True):
        if vehicle.station is None or vehicle.current_a is None:
            continue
        station = stations[vehicle.station]
        plugs = {plug["id"]: plug for plug in station.get("plugs", [])}
        charger = station | plugs[vehicle.plug] if plugs else station
        on = legs(charger.get("phases", oracle.phases[station["bus"]]), request.get("phases", 3))
        kw_per_a = len(on) * oracle.volts(station["bus"], on[0]) / 1e3
        least = max(charger.get("min_current_a", 6), request.get("min_current_a", 0))
        most, step = min(charger["charger_a"], request.get("max_current_a", math.inf)), charger.get("current_step_a", 1)
        begin, end, left = seconds(vehicle.start), seconds(vehicle.departure), request["energy_kwh"]
        if any(vehicle.current_a) and begin < seconds(plan.as_of) - 1e-3:
            faults.append(f"{vehicle.id} charges in the past")
        for slot, amperes in enumerate(vehicle.current_a, vehicle.first_slot):
            opens, closes = max(start + slot * length, begin), min(start + (slot + 1) * length, end)
            if amperes and not (least <= amperes <= most and abs(amperes / step - round(amperes / step)) < 1e-6):
                faults.append(f"{vehicle.id} cannot take {amperes} A")
            if amperes:
                closes = min(closes, opens + 3600 * left / (amperes * kw_per_a))
                left -= amperes * kw_per_a * (closes - opens) / 3600
                draws += [(opens, closes, vehicle.station, leg, amperes) for leg in on]
        if abs(request["energy_kwh"] - left - vehicle.delivered_kwh) > 2e-3:
            faults.append(f"{vehicle.id} gets {request['energy_kwh'] - left} kWh, not {vehicle.delivered_kwh}")
        if vehicle.station == request["station"] and request.get("plug", vehicle.plug) != vehicle.plug:
            faults.append(f"{vehicle.id} is not at its own plug")
        if plugs and begin < end:
            held[vehicle.station, vehicle.plug].append((begin, end))
    for plug, stays in held.items():
        faults += [f"two vehicles at {plug}" for one, other in pairwise(sorted(stays)) if other[0] < one[1] - 0.1]

    base_excess = cache(lambda slot: oracle.excess(oracle.measure(skipped + slot)))
    edges = np.unique([time for draw in draws for time in draw[:2]])
    for moment in ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > 0.5]:
        slot, amperes = int((moment - start) // length), defaultdict(float)
        for opens, closes, station, leg, current in draws:
            amperes[station, leg] += current * (opens <= moment < closes)
        for key, excess in oracle.excess(oracle.measure(skipped + slot, amperes)).items():
            noise = NOISE.get(key[0], OTHER_NOISE)
            if excess > noise:
                base = base_excess(slot)[key]
                allowance = 1e-3 * (1 if key[0] in NOISE else oracle.limit(*key) if key[0] == "pcc_power" else 100)
                if base <= 0 or excess > base + allowance + noise:
                    faults.append(f"{key} is {excess:.5g} past its limit in slot {slot}")
    return faults


def pauses(vehicle):
    amperes = np.array(vehicle.current_a or vehicle.power_kw)
    return int(((amperes[:-1] > 0) & (amperes[1:] == 0)).sum())
