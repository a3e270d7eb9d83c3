"""Each request's schedule, why it falls short, and the redirections."""

from collections import defaultdict
from dataclasses import fields, make_dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from app.domain.columns import columns
from app.domain.plan import ExpectedShift, Shift, VehiclePlan
from app.domain.request import Request
from app.grid.arrays import Floats, Ints
from app.planning.discrete.finishing import Verified
from app.planning.problem.plugs import instant
from app.planning.problem.solution import Layout, Solution
from app.planning.ragged import groups
from app.planning.report.causes import causes
from app.planning.report.figures import energy_by_part
from app.planning.report.units import SHORT_KWH, kilo

# A `VehiclePlan` that is not frozen yet, which takes a tenth of the time to make.
_Open: Any = make_dataclass("_Open", [field.name for field in fields(VehiclePlan)], slots=True)


def vehicle_plans(known: Solution, verified: Verified) -> list[VehiclePlan]:
    """One for every request of the scenario, those outside the horizon included."""
    layout, problem, choice = known.layout, known.layout.problem, known.layout.choice
    choices, requests, turned_away = problem.choices, problem.requests, problem.choices.turned_away[choice]
    power = kilo(known.x * ~layout.is_later)
    first, last = _drawing(layout, power)
    delivered, shortfall, later = (np.round(part, 4) for part in energy_by_part(known))
    shortfall[shortfall < SHORT_KWH] = 0.0
    ids, homes, starts, departures = columns(requests, "id", "station", "arrival", "departure")
    delay = (choices.begin[choice] - problem.vehicles.arrival[: problem.known]) * ~turned_away
    seconds = np.round(delay * problem.horizon.hours * 3600, 3)
    for e in np.flatnonzero(seconds).tolist():
        starts[e] = _after(starts[e], float(seconds[e]))
    given = {
        "id": ids,
        "home_station": homes,
        "station": np.array([*problem.limits.station_ids, None], object)[np.where(turned_away, -1, layout.station)],
        "first_slot": np.append(layout.slot, 0)[first] * (last > first),
        "power_kw": _lists(power, first, last),
        "delivered_kwh": delivered,
        "shortfall_kwh": shortfall,
        "detour_km": np.round(choices.km[choice], 6),
        "start": starts,
        "departure": departures,
        "wait_minutes": _wait_minutes(layout),
        "later_kwh": later,
    }
    lists = {name: part.tolist() if isinstance(part, np.ndarray) else part for name, part in given.items()}
    plans = [*map(_Open, *(lists.get(field.name, repeat(None)) for field in fields(VehiclePlan)))]

    short = np.flatnonzero(shortfall)
    for e, cause in zip(short.tolist(), causes(verified, short), strict=True):
        plans[e].shortfall_cause, plans[e].shortfall_element, plans[e].shortfall_phase = cause
    for e, plug in _plug_ids(layout).items():
        plans[e].plug = plug
    per_ampere = choices.per_ampere[choice]
    if len(ac := np.flatnonzero(per_ampere * ~turned_away)):
        setpoint = verified.told[: len(power)] * layout.per_setpoint
        amperes = np.round(setpoint / np.where(per_ampere > 0, per_ampere, np.inf)[layout.owner], 6)
        for e, current_a in zip(ac.tolist(), _lists(amperes, first[ac], last[ac]), strict=True):
            plan, wiring = plans[e], problem.outlets.wiring(choices.outlet[choice[e]], problem.vehicles.phases[e])
            plan.current_a, plan.kw_per_a = current_a, round(1e3 * float(per_ampere[e]), 9)
            plan.wiring, plan.phases = wiring, 1 if "-" in wiring else len(wiring)
    for plan in plans:  # both classes have the same slots, so this freezes it in place
        plan.__class__ = VehiclePlan
    if len(plans) == len(problem.scenario.requests):
        return plans
    by_id = dict(zip(ids, plans, strict=True))
    return [by_id.get(request.id) or _unplanned(request) for request in problem.scenario.requests]


def _drawing(layout: Layout, power: Floats) -> tuple[Ints, Ints]:
    """By vehicle: its first entry with power and the one after its last; 0 and 0 if it has none."""
    drawing = np.flatnonzero(power > 0)
    ptr, padded = np.searchsorted(drawing, layout.ptr), np.append(drawing, 0)
    has_any = ptr[1:] > ptr[:-1]
    return padded[ptr[:-1]] * has_any, (padded[ptr[1:] - 1] + 1) * has_any


def _lists(entries: Floats, first: Ints, last: Ints) -> list[list[float]]:
    return [entries[begin:end].tolist() for begin, end in zip(first.tolist(), last.tolist(), strict=True)]


def _wait_minutes(layout: Layout) -> Floats:
    return np.round(layout.problem.choices.wait[layout.choice] * layout.problem.horizon.hours * 60, 3)


def _plug_ids(layout: Layout) -> dict[int, str]:
    """In order of plug-in, each vehicle gets the plug that it was told if that is free, else the longest free."""
    problem, choices = layout.problem, layout.problem.choices
    outlet, begin, end = (
        choices.outlet[layout.choice],
        instant(choices.begin[layout.choice]),
        instant(problem.fleet.end),
    )
    listed = np.array([bool(ids) for ids in problem.outlets.plug_ids], np.bool_)
    order = np.argsort(begin, kind="stable")
    order = order[listed[outlet[order]] & ~choices.turned_away[layout.choice[order]]]
    plugs = {}
    for here in groups(order, outlet[order]):
        free_from = dict.fromkeys(problem.outlets.plug_ids[outlet[here[0]]], -np.inf)
        told = {
            e: given.plug
            for e in here.tolist()
            if (given := problem.requests[e].assignment) and given.plug in free_from
        }
        for e in here.tolist():
            own = told.pop(e, None)
            awaited = {plug for other, plug in told.items() if begin[other] < end[e]}
            plugs[e] = min(
                free_from, key=lambda plug: (free_from[plug] > begin[e], plug != own, plug in awaited, free_from[plug])
            )
            free_from[plugs[e]] = max(end[e], free_from[plugs[e]])
    return plugs


def _after(time: datetime, seconds: float) -> datetime:
    return (time.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(time.tzinfo)


def _unplanned(request: Request) -> VehiclePlan:
    stay = request.arrival, request.departure
    return VehiclePlan(
        request.id, request.station, request.station, 0, [], 0.0, 0.0, 0.0, *stay, None, None, plug=request.plug
    )


def _moves(solution: Solution) -> dict[tuple[int, int, int], list[int]]:
    """Places in the layout of those who drive, by slot, home and destination, in that order."""
    layout, fleet = solution.layout, solution.layout.problem.fleet
    moved, groups = np.flatnonzero((layout.station != fleet.home[layout.vehicle]) & (solution.y > 0)), defaultdict(list)
    vehicle = layout.vehicle[moved]
    for n, slot, home, to in np.array(
        [moved, fleet.first[vehicle], fleet.home[vehicle], layout.station[moved]]
    ).T.tolist():
        groups[slot, home, to].append(n)
    return dict(sorted(groups.items()))


def shifts(known: Solution) -> list[Shift]:
    layout, problem = known.layout, known.layout.problem
    ids, km = problem.limits.station_ids, np.round(problem.choices.km[layout.choice], 6)
    waits, slot_start = _wait_minutes(layout).tolist(), cache(problem.horizon.slot_start)
    return [
        Shift(
            ids[home], ids[to], slot, slot_start(slot),
            len(places), [problem.requests[n].id for n in places], float(km[places[0]]),
            [waits[n] for n in places] if any(waits[n] for n in places) else [],
        )
        for (slot, home, to), places in _moves(known).items()
    ]  # fmt: skip


def expected_shifts(expected: Solution) -> list[ExpectedShift]:
    layout, problem = expected.layout, expected.layout.problem
    ids, km = problem.limits.station_ids, np.round(problem.choices.km[layout.choice], 6)
    vehicles = expected.y * problem.fleet.size[layout.vehicle]
    return [
        ExpectedShift(ids[home], ids[to], slot, problem.horizon.slot_start(slot), count, float(km[places[0]]))
        for (slot, home, to), places in _moves(expected).items()
        if (count := round(float(vehicles[places].sum()), 3))
    ]
