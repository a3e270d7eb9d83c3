"""The operator's least loss on a site of one bus, as a mixed-integer program written from the scenario alone."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

from tests.support.audit import reach_km, road_km, seconds


def least_loss_kwh(document):
    """For stays inside the horizon and default options. A driver may wait for any other's departure."""
    forecast, stations, km = document["forecast"], document["grid"]["stations"], road_km(document)
    start, hours = seconds(forecast["start"]), forecast["slot_minutes"] / 60
    stays = [[(seconds(r[end]) - start) / 3600 for end in ("arrival", "departure")] for r in document["requests"]]
    costs, highs, whole, rows, plugged, drawn = [], [], [], [], defaultdict(list), defaultdict(list)

    def column(cost=0.0, high=math.inf, is_whole=False):
        costs.append(cost), highs.append(high), whole.append(is_whole)
        return len(costs) - 1

    for request, (arrival, end) in zip(document["requests"], stays, strict=True):
        places, energies, need = [], [], request["energy_kwh"]
        for station in stations:
            drive = km[request["station"]].get(station["id"], math.inf)
            there, toll = arrival + drive / 30, (station["id"] != request["station"]) * (1 + 0.18 * drive)
            freed = {other for _, other in stays if there < other <= there + 0.25 + 1e-9 and "chargers" in station}
            for begin in [there, *freed] if drive <= reach_km(request, {}) else []:
                places.append(y := column(toll, 1, True))
                plugged[station["id"]].append((begin, end, y))
                for slot in range(forecast["slots"]):
                    if (inside := min(end, (slot + 1) * hours) - max(begin, slot * hours)) > 0:
                        energies.append(x := column())
                        drawn[station["id"], slot].append(x)
                        rows.append(({x: 1, y: -station["charger_kw"] * inside}, -math.inf, 0))
        rows += [(dict.fromkeys(places, 1), 0, 1), (dict.fromkeys(energies, 1), 0, need)]
        for share, weight in (1, 1), (0.25, 9):
            rows.append((dict.fromkeys([*energies, column(weight)], 1), share * need, math.inf))

    for station in stations:
        for moment, _, _ in plugged[station["id"]]:
            there = [y for begin, end, y in plugged[station["id"]] if begin - 1e-9 <= moment < end - 1e-9]
            rows.append((dict.fromkeys(there, 1), 0, station.get("chargers", math.inf)))
    for slot in range(forecast["slots"]):
        rows += [(dict.fromkeys(drawn[s["id"], slot], 1), 0, s.get("max_kw", math.inf) * hours) for s in stations]
        everywhere = [x for station in stations for x in drawn[station["id"], slot]]
        rows.append((dict.fromkeys(everywhere, 1), 0, document["grid"]["pcc"]["max_kva"] * hours))
    matrix = dok_array((len(rows), len(costs)))
    for n, (row, _, _) in enumerate(rows):
        for at, factor in row.items():
            matrix[n, at] = factor
    low, high = np.array([row[1:] for row in rows]).T
    return milp(costs, constraints=LinearConstraint(matrix, low, high), integrality=whole, bounds=Bounds(0, highs)).fun
