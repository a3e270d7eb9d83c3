"""Each request's schedule, why it falls short, and the redirections."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from app.domain.plan import ExpectedShift, Shift, VehiclePlan
from app.domain.request import Request
from app.grid.arrays import Floats
from app.planning.discrete.finishing import Verified
from app.planning.problem.plugs import instant
from app.planning.problem.solution import Layout, Solution
from app.planning.ragged import groups
from app.planning.report.causes import causes
from app.planning.report.figures import energy_by_part
from app.planning.report.units import SHORT_KWH, kilo


def vehicle_plans(known: Solution, verified: Verified) -> list[VehiclePlan]:
    """One for every request of the scenario, those outside the horizon included."""
    layout, problem, choice = known.layout, known.layout.problem, known.layout.choice
    choices, horizon, station_ids = problem.choices, problem.horizon, problem.limits.station_ids
    power = kilo(known.x * ~layout.is_later)
    drawing = np.flatnonzero(power > 0)
    begin, end = np.searchsorted(drawing, layout.ptr[:-1]), np.searchsorted(drawing, layout.ptr[1:])
    padded = np.append(drawing, 0)
    first, last = np.where(end > begin, padded[begin], 0), np.where(end > begin, padded[end - 1] + 1, 0)
    first_slot = np.where(end > begin, np.append(layout.slot, 0)[first], 0)
    delivered, shortfall, later = (np.round(part, 4) for part in energy_by_part(known))
    shortfall[shortfall < SHORT_KWH] = 0.0
    why, plugs, turned_away = (
        causes(verified, np.flatnonzero(shortfall)),
        _plug_ids(layout),
        choices.turned_away[choice],
    )
    delay = (choices.begin[choice] - problem.vehicles.arrival[: problem.known]) * ~turned_away
    per_ampere = choices.per_ampere[choice]
    setpoint = verified.told[: len(power)] * layout.per_setpoint
    amperes = np.round(setpoint / np.where(per_ampere > 0, per_ampere, np.inf)[layout.owner], 6).tolist()

    powers, plans, seconds = power.tolist(), {}, np.round(delay * horizon.hours * 3600, 3)
    columns = (
        layout.station,
        turned_away,
        first_slot,
        first,
        last,
        delivered,
        shortfall,
        later,
        seconds,
        _wait_minutes(layout),
    )
    km = np.round(choices.km[choice], 6).tolist()
    for e, (k, away, slot, a, b, kwh, short, rest, delayed, wait) in enumerate(
        zip(*(c.tolist() for c in columns), strict=True)
    ):
        request, more = problem.requests[e], _charger(layout, e, amperes[a:b]) if per_ampere[e] and not away else {}
        plans[request.id] = VehiclePlan(
            request.id, request.station, None if away else station_ids[k], slot, powers[a:b], kwh, short, km[e],
            _after(request.arrival, delayed), request.departure, *why.get(e, (None, None, None)),
            wait_minutes=wait, later_kwh=rest, plug=plugs.get(e), **more,
        )  # fmt: skip
    return [plans.get(request.id) or _unplanned(request) for request in problem.scenario.requests]


def _charger(layout: Layout, e: int, current_a: list[float]) -> dict[str, Any]:
    problem, choice = layout.problem, layout.choice[e]
    wiring = problem.outlets.wiring(problem.choices.outlet[choice], problem.vehicles.phases[e])
    kw_per_a = round(1e3 * float(problem.choices.per_ampere[choice]), 9)
    return {
        "current_a": current_a,
        "phases": 1 if "-" in wiring else len(wiring),
        "wiring": wiring,
        "kw_per_a": kw_per_a,
    }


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
    return (time.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(time.tzinfo) if seconds else time


def _unplanned(request: Request) -> VehiclePlan:
    stay = request.arrival, request.departure
    return VehiclePlan(
        request.id, request.station, request.station, 0, [], 0.0, 0.0, 0.0, *stay, None, None, plug=request.plug
    )


def _moves(solution: Solution) -> dict[tuple[int, int, int], list[int]]:
    """Places in the layout of those who drive, by slot, home and destination, in that order."""
    layout, fleet = solution.layout, solution.layout.problem.fleet
    groups = defaultdict(list)
    for n in np.flatnonzero((layout.station != fleet.home[layout.vehicle]) & (solution.y > 0)).tolist():
        groups[int(fleet.first[layout.vehicle[n]]), int(fleet.home[layout.vehicle[n]]), int(layout.station[n])].append(
            n
        )
    return dict(sorted(groups.items()))


def shifts(known: Solution) -> list[Shift]:
    layout, problem = known.layout, known.layout.problem
    ids, km = problem.limits.station_ids, np.round(problem.choices.km[layout.choice], 6)
    waits = _wait_minutes(layout)
    return [
        Shift(
            ids[home], ids[to], slot, problem.horizon.slot_start(slot),
            len(places), [problem.requests[n].id for n in places], float(km[places[0]]),
            waits[places].tolist() if waits[places].any() else [],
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
