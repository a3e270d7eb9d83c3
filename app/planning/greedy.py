"""Uncoordinated charging: nobody moves, and each vehicle takes all that it can, first come first served."""

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel
from app.planning.discrete.finishing import Verified
from app.planning.discrete.setpoints import least_amounts, step_amounts
from app.planning.problem.plugs import Plugs
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe


def greedy(problem: Problem) -> Verified:
    """Within the limits of buses, stations and plugs, and blind to the power flow, so its probe may show breaches."""
    limits, choices, slots = problem.forecast_limits, problem.choices, problem.timeline.slots
    layout = Layout(problem, _first_free_plugs(problem))
    least, (first, last), sums = least_amounts(layout), layout.instants, limits.sums.tocsc()
    x, told = np.zeros(len(least)), np.zeros(len(least))
    _take(
        np.argsort(choices.begin[layout.choice], kind="stable"), layout.connection, choices.most[layout.choice],
        layout.ptr, layout.slot, layout.cap, least, step_amounts(layout),
        layout.per_mean, layout.per_setpoint, slots + first, slots + last,
        sums.indptr.astype(np.int64), sums.indices.astype(np.int64), limits.sums_left(), x, told,
    )  # fmt: skip
    solution, probe = Solution(layout, np.ones(len(layout.choice)), x), Probe(limits, layout.load(told), tolerance=1e-9)
    return Verified(solution, told, solution.on(layout.choice[:0]), probe, Planes.none())


def _first_free_plugs(problem: Problem) -> Ints:
    """Each takes the first plug that is free where it is. Drivers do not mind the wiring, so they take turns at it."""
    ptr, plugs, choices = problem.fleet.choice_ptr, problem.plugs, problem.choices
    choice, used = ptr[: problem.whole].copy(), np.zeros(len(plugs.chargers))
    has_options = (np.diff(ptr)[: problem.whole] > 1) & (np.diff(problem.outlets.ptr) > 1)[choices.station[choice]]
    unsure = np.flatnonzero(
        (plugs.last[choice] > plugs.first[choice]) | has_options | choices.turned_away[ptr[1 : problem.whole + 1] - 1]
    )
    order = unsure[np.argsort(problem.vehicles.arrival[unsure], kind="stable")]
    _plug_in(order, ptr, plugs, choices.redirected, choices.begin, used, np.empty_like(plugs.first), choice)
    return choice


@lean_kernel
def _plug_in(
    order: Ints, ptr: Ints, plugs: Plugs, redirected: Flags, begin: Floats, used: Floats, soonest: Ints, choice: Ints
) -> None:
    for turn, e in enumerate(order):
        count = 0
        for c in range(ptr[e], ptr[e + 1]):
            is_free = True
            for row in range(plugs.first[c], plugs.last[c]):
                is_free &= used[row] + 1 <= plugs.chargers[row]
            if is_free and (not count or redirected[soonest[0]] > redirected[c]):
                soonest[0], count = c, 1
            elif is_free and redirected[soonest[0]] == redirected[c] and begin[soonest[0]] == begin[c]:
                soonest[count], count = c, count + 1
        choice[e] = soonest[turn % count]
        for row in range(plugs.first[choice[e]], plugs.last[choice[e]]):
            used[row] += 1


@lean_kernel
def _take(
    order: Ints, connection: Ints, most: Floats, ptr: Ints, slot: Ints, cap: Floats, least: Floats, step: Floats,
    per_mean: Floats, per_setpoint: Floats, first_instant: Ints, last_instant: Ints, sum_ptr: Ints, sum_row: Ints,
    left: Floats, x: Floats, told: Floats,
) -> None:  # fmt: skip
    """Fills in energies and what is told, by entry. `left` is the room of each sum, by period."""
    for e in order:
        wanted, rows = most[e], sum_row[sum_ptr[connection[e]] : sum_ptr[connection[e] + 1]]
        for j in range(ptr[e], ptr[e + 1]):
            room = cap[j] if wanted > 1e-9 * most[e] else 0.0
            for row in rows:
                room = min(room, left[row, slot[j]] / per_mean[j])
                for p in range(first_instant[j], last_instant[j]):
                    room = min(room, left[row, p] / per_setpoint[j])
            if step[j]:
                told[j] = step[j] * min(
                    np.floor(room / step[j] + 1e-6), np.ceil(max(wanted, least[j]) / step[j] - 1e-6)
                )
            else:
                told[j] = min(room, wanted)
            # A vehicle that nobody controls just stops when it is full, so its last slot may have any mean.
            told[j] *= room >= least[j] * (1 - 1e-9) and told[j] > 0
            x[j] = min(told[j], wanted)
            wanted -= x[j]
            for row in rows:
                left[row, slot[j]] -= told[j] * per_mean[j]
                for p in range(first_instant[j], last_instant[j]):
                    left[row, p] -= told[j] * per_setpoint[j]
