"""From shares of vehicles to whole ones.

Sending each vehicle to its likeliest choice would send like vehicles all the same way. So the error of each decision
is carried forward, in every connection's load, and the next vehicle goes where it cancels most of it. Where plugs are
scarce, or that has lost much, only the clearest cases are settled at a time, and the rest is solved again: a *dive*.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import kernel
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost
from app.planning.problem.choices import Choices
from app.planning.problem.plugs import Plugs
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution, sum_by
from app.planning.ragged import pointers
from app.planning.solvers.relaxation import Accuracy, Relaxation, is_nearly_served

_CLEAR, NEGLIGIBLE = 0.9, 0.02  # shares that count as a whole vehicle, and as none
_SETTLED_A_PASS = 1 / 3  # of the split vehicles
_DIVING = Accuracy(primal=5e-4, dual=1e-3, patience=200)  # tight, because what is settled on it stays settled
_BRIEF_DIVING = _DIVING._replace(patience=24)  # where iterations cost something
_PASSES_UP = 12  # of a dive that rounds shares up; most need two or three
_PASSES_FOR_POWER = 4  # of a dive with no plug limits, whose later passes win little


def allowed_choices(problem: Problem, chosen: Ints) -> Flags:
    """The chosen choices, and for vehicles that have none yet (-1) or are divisible, those with a plug left."""
    fixed, undecided = (
        chosen[chosen >= 0],
        np.append(chosen < 0, np.ones(len(problem.fleet.home) - len(chosen), np.bool_)),
    )
    allowed: Flags = undecided[problem.choices.vehicle] & problem.plugs.free(problem.plugs.used(fixed))
    allowed[fixed] = True
    return allowed


class Rounded(NamedTuple):
    chosen: Ints  # one of the allowed choices for every whole vehicle, within the plug limits
    shares: Solution  # as they were last solved


def dive(solver: Relaxation, cost: Cost, shares: Solution, allowed: Flags, monitor: Monitor) -> Rounded:
    """Like `round_shares`, at the cost of some more solves."""
    if len(shares.layout.problem.plugs.chargers):
        return round_shares(solver, cost, shares, allowed, monitor, solver.rounding_passes)
    if not is_nearly_served(shares):
        return round_shares(solver, cost, shares, allowed, monitor, min(solver.rounding_passes, _PASSES_FOR_POWER))
    return round_shares(solver, cost, _rounded_up(solver, cost, shares, allowed, monitor), allowed, monitor)


def _rounded_up(solver: Relaxation, cost: Cost, shares: Solution, allowed: Flags, monitor: Monitor) -> Solution:
    """With room for all, rounding a share down costs that share of a charge, and rounding it up only a drive."""
    problem = shares.layout.problem
    chosen = np.full(problem.whole, -1)
    for _ in range(min(solver.rounding_passes, _PASSES_UP)):
        if not len(going := _worth_rounding_up(cost, shares)) or not monitor.may_go_on():
            break
        chosen[problem.choices.vehicle[going]] = going
        # Not briefly: a share that is on its way to 0 would be taken for one that is needed.
        shares = solver.solve(cost, shares, allowed_choices(problem, chosen) & allowed, _DIVING).solution
    return shares


def _worth_rounding_up(cost: Cost, shares: Solution) -> Ints:
    """Where split vehicles take more energy from a connection than a drive costs: their largest shares, in order."""
    layout, problem = shares.layout, shares.layout.problem
    own, connections = problem.fleet.default[layout.vehicle], problem.load_shape[0]
    is_split = (shares.y > 0) & (shares.y < _CLEAR) & (layout.vehicle < problem.whole)
    drive = cost.of_choices()[layout.choice] - cost.of_choices()[own]
    split = np.flatnonzero(is_split & (drive > 0))
    origin = problem.choices.connection[own[split]]
    order = np.lexsort((-shares.y[split], origin))
    split, origin = split[order], origin[order]
    vehicles, energy = (sum_by(origin, part[split], connections)[origin] for part in (shares.y, shares.energy()))
    is_among_first = np.arange(len(split)) - np.searchsorted(origin, origin) < vehicles / 2
    going = split[is_among_first & (energy > drive[split])]
    choice: Ints = layout.choice[going[np.argsort(shares.y[going], kind="stable")]]
    return choice


def round_shares(
    solver: Relaxation, cost: Cost, shares: Solution, allowed: Flags, monitor: Monitor, passes_left: int = 0
) -> Rounded:
    problem = shares.layout.problem
    ptr, accuracy = problem.fleet.choice_ptr[: problem.whole + 1], _DIVING if problem.is_small else _BRIEF_DIVING
    chosen = np.where(np.diff(ptr) == 1, ptr[:-1], -1)
    while True:
        confidence = np.maximum.reduceat(shares.y, _vehicle_ptr(shares)[:-1])
        waiting = np.flatnonzero(chosen < 0)
        waiting = waiting[np.argsort(-confidence[waiting], kind="stable")]
        clear, split = waiting[confidence[waiting] >= _CLEAR], waiting[confidence[waiting] < _CLEAR]
        _settle(shares, clear, chosen, allowed, carry=False)
        if not (passes_left and len(split) > 1 and monitor.may_go_on()):
            _settle(shares, split[np.argsort(problem.fleet.first[split], kind="stable")], chosen, allowed, carry=True)
            return Rounded(without_needless_waits(problem, chosen), shares)
        _settle(shares, split[: int(np.ceil(_SETTLED_A_PASS * len(split)))], chosen, allowed, carry=False)
        still_open = allowed_choices(problem, chosen) & (allowed | problem.choices.turned_away)
        still_open[chosen[chosen >= 0]] = True
        shares, passes_left = solver.solve(cost, shares, still_open, accuracy).solution, passes_left - 1


def without_needless_waits(problem: Problem, chosen: Ints) -> Ints:
    """Nobody waits for a plug that is free, and nobody is turned away from one at home."""
    choices, plugs, chosen = problem.choices, problem.plugs, chosen.copy()
    used = plugs.used(chosen)
    for now in chosen[(choices.wait[chosen] > 0) | choices.turned_away[chosen]].tolist():
        plugs.take(used, now, -1.0)
        vehicle = choices.vehicle[now]
        for sooner in range(problem.fleet.choice_ptr[vehicle], now + 1):
            is_alike = not choices.redirected[sooner] if choices.turned_away[now] else _serves_as(choices, sooner, now)
            if is_alike and plugs.fits(used, sooner):
                chosen[vehicle] = sooner
                break
        plugs.take(used, chosen[vehicle])
    return chosen


def _serves_as(choices: Choices, one: int, other: int) -> bool:
    """Whether the grid sees both alike, and the one has all the other's setpoints."""
    is_alike = choices.connection[one] == choices.connection[other] and choices.step[one] == choices.step[other]
    has_range = choices.later_rate[one] >= choices.later_rate[other] and choices.least[one] <= choices.least[other]
    return bool(is_alike and has_range)


def _vehicle_ptr(solution: Solution) -> Ints:
    return pointers(np.bincount(solution.layout.vehicle))


def _settle(shares: Solution, order: Ints, chosen: Ints, allowed: Flags, carry: bool) -> None:
    """Fill in `chosen` for these vehicles: by the largest share, or with `carry`, against the error so far."""
    layout, problem = shares.layout, shares.layout.problem
    _choose(
        order, chosen, allowed, problem.fleet.choice_ptr, problem.fleet.default, problem.plugs,
        problem.plugs.used(chosen[chosen >= 0]), _vehicle_ptr(shares), layout.choice, layout.ptr, layout.cell,
        shares.y, shares.x, np.zeros(problem.load_shape).ravel(), carry,
    )  # fmt: skip


@kernel
def _choose(
    order: Ints, chosen: Ints, allowed: Flags, choice_ptr: Ints, default: Ints, plugs: Plugs, used: Floats,
    vehicle_ptr: Ints, choice: Ints, ptr: Ints, cell: Ints, y: Floats, x: Floats, owed: Floats, carry: bool,
) -> None:  # fmt: skip
    """Give these vehicles one choice each, in order. `owed` is the energy that connections have lost to rounding."""
    for e in order:
        for j in range(ptr[vehicle_ptr[e]], ptr[vehicle_ptr[e + 1]]):
            owed[cell[j]] += x[j]
        best, best_score = -1, -np.inf
        for n in range(vehicle_ptr[e], vehicle_ptr[e + 1]):
            if y[n] > NEGLIGIBLE and allowed[choice[n]] and _fits(plugs, used, choice[n]):
                cancelled = size = 0.0
                for j in range(ptr[n], ptr[n + 1]):
                    cancelled += owed[cell[j]] * x[j] / y[n]
                    size += (x[j] / y[n]) ** 2
                score = cancelled / size if carry and size > 0 else y[n]
                if score > best_score:
                    best, best_score = n, score
        if best >= 0:
            chosen[e] = choice[best]
            for j in range(ptr[best], ptr[best + 1]):
                owed[cell[j]] -= x[j] / y[best]
        elif _fits(plugs, used, default[e]):
            chosen[e] = default[e]
        else:  # the nearest free plug; its last choice, such as being turned away, needs none
            chosen[e] = choice_ptr[e]
            while not _fits(plugs, used, chosen[e]):
                chosen[e] += 1
        for row in range(plugs.first[chosen[e]], plugs.last[chosen[e]]):  # a slice is slow to compile
            used[row] += 1


@kernel
def _fits(plugs: Plugs, used: Floats, choice: int) -> bool:
    free = True
    for row in range(plugs.first[choice], plugs.last[choice]):
        free &= used[row] + 1 <= plugs.chargers[row]
    return free
