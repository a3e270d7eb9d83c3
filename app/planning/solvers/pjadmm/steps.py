"""Penalties and proximal steps for one run of iterations.

Every row has a price scale ρ. Its penalty is σ = ρ / (the most that all vehicles could put in it), and a variable's
proximal weight is the sum of ρ over its rows, in units of its own range. This is Pock and Chambolle's diagonal
preconditioner, so any positive ρ meets the condition for convergence, and `penalties` is free to choose it.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.planning.problem.solution import Layout, sum_by
from app.planning.ragged import pointers
from app.planning.solvers.pjadmm.coupling import Coupling
from app.planning.solvers.pjadmm.vehicles import Blocks, Rows

_EMPTY_ROW = 1e-3  # of a typical rate: what a row that nobody is in is taken to hold
_SHARE_INERTIA = 1e-2  # a share's least proximal weight, against that of its first entry


class Steps(NamedTuple):
    """The settings of one run."""

    blocks: Blocks
    sigma: Floats  # by row
    # The parts of the proximal weights that stem from each kind of row, by entry and by choice.
    x_weights: dict[str, Floats]
    y_weights: dict[str, Floats]


def steps_for(coupling: Coupling, layout: Layout, rho: Rows, tiers: Floats, choice_cost: Floats) -> Steps:
    problem, cost, choice, vehicle = coupling.problem, coupling.cost, layout.choice, layout.vehicle
    fleet, plugs, starts = problem.fleet, problem.plugs, layout.ptr[:-1]
    vehicle_ptr = pointers(np.bincount(vehicle)) if coupling.shares_move else np.arange(len(choice) + 1)
    free = np.repeat(np.diff(vehicle_ptr) > 1, np.diff(vehicle_ptr))  # its y can move
    station_cell = layout.station * problem.timeline.slots + fleet.first[vehicle]
    rate, count, empty = fleet.home_rate[vehicle], fleet.size[vehicle], _EMPTY_ROW * fleet.home_rate.mean()
    per_cap = 1 / np.where(layout.cap > 0, layout.cap, 1.0)

    sigma = np.zeros(coupling.size)
    sigmas, most_load = coupling.rows(sigma), layout.load(layout.cap).ravel() + empty
    sigmas.load[:] = rho.load / most_load
    x_weights = {"load": layout.prices(rho.load.reshape(problem.load_shape)) * per_cap}
    y_weights = {"load": _SHARE_INERTIA * rate * rho.load[layout.cell[starts]]}
    if len(rho.lag):
        sigmas.lag[:] = rho.lag / (layout.by_station(layout.cap + layout.asap * free[layout.owner]).ravel() + empty)
        entry_rho = rho.lag[layout.station_cell]
        x_weights["lag"], y_weights["lag"] = entry_rho * per_cap, layout.by_choice(layout.asap * entry_rho)
    if len(rho.arrivals):
        most = sum_by(station_cell, free * rate, len(rho.arrivals)) + empty
        useful = np.minimum(2 * cost.shift * most, rho.arrivals)  # there is no use in more than the cost's curvature
        sigmas.arrivals[:], y_weights["arrivals"] = useful / most, rate * useful[station_cell]
    if len(rho.plugs):
        sigmas.plugs[:] = rho.plugs / (plugs.used(choice, free * count) + 1.0)
        paid = np.concatenate([[0.0], np.cumsum(rho.plugs)])
        y_weights["plugs"] = count * (paid[plugs.last[choice]] - paid[plugs.first[choice]])
    if len(rho.meters):
        size = abs(cost.meters.matrix)
        sigmas.meters[:] = rho.meters / (size @ most_load + empty)
        x_weights["meters"] = (rho.meters @ size)[layout.cell] * layout.per_mean * per_cap

    has_instants, nothing = problem.periods.size > problem.timeline.slots, np.zeros(0, np.int64)
    row = (
        layout.connection[layout.owner] * (problem.periods.size - problem.timeline.slots + 1)
        if has_instants
        else nothing
    )
    blocks = Blocks(
        vehicle_ptr=vehicle_ptr,
        ptr=layout.ptr,
        cell=layout.cell[starts],
        station_cell=station_cell,
        tiers=tiers[choice],
        cost=choice_cost[choice],
        home_rate=rate,
        size=count,
        first_plug=plugs.first[choice],
        last_plug=plugs.last[choice],
        y_weight=np.sum(list(y_weights.values()), axis=0),
        cap=layout.cap,
        own_price=cost.slot_price[layout.slot],
        step=(layout.cap > 0) / np.sum(list(x_weights.values()), axis=0),
        per_mean=layout.per_mean,
        asap=layout.asap if len(rho.lag) else np.zeros(0),
        per_setpoint=layout.per_setpoint if has_instants else np.zeros(0),
        first_instant=row + layout.instants[0] if has_instants else nothing,
        last_instant=row + layout.instants[1] if has_instants else nothing,
    )
    return Steps(blocks, sigma, x_weights, y_weights)
