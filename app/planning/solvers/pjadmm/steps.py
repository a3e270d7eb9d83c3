"""Penalties and proximal steps for one run of iterations.

Every row has a price scale ρ. Its penalty is σ = ρ / (the most that all vehicles could put in it), and a variable's
proximal weight is the sum of ρ over its rows, in units of its own range. This is Pock and Chambolle's diagonal
preconditioner, so any positive ρ meets the condition for convergence, and `penalties` is free to choose it.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.planning.problem.solution import Layout, sum_by
from app.planning.ragged import lengths, pointers
from app.planning.solvers.pjadmm.coupling import Coupling
from app.planning.solvers.pjadmm.vehicles import Blocks

_EMPTY_ROW = 1e-3  # of a typical rate: what a row that nobody is in is taken to hold
_SHARE_INERTIA = 1e-2  # a share's least proximal weight, against that of its first entry


class Steps(NamedTuple):
    """The settings of one run."""

    blocks: Blocks
    sigma: Floats  # by row
    # The parts of the proximal weights that stem from each kind of row: by entry, times its cap; and by choice.
    x_weights: dict[str, Floats]
    y_weights: dict[str, Floats]


class WorkingSet:
    """The choices that are iterated on, with all of a run's settings that do not depend on ρ."""

    def __init__(self, coupling: Coupling, layout: Layout) -> None:
        self.coupling, self.layout = coupling, layout
        problem, choice, vehicle, nothing = coupling.problem, layout.choice, layout.vehicle, np.zeros(0)
        fleet, plugs, instants = problem.fleet, problem.plugs, problem.periods.size - problem.timeline.slots
        vehicle_ptr = pointers(np.bincount(vehicle)) if coupling.shares_move else np.arange(len(choice) + 1)
        row = layout.connection[layout.owner] * (instants + 1) if instants else choice[:0]
        self._blocks = blocks = Blocks(
            vehicle_ptr=vehicle_ptr,
            ptr=layout.ptr,
            cell=layout.cell[layout.ptr[:-1]],
            station_cell=layout.station * problem.timeline.slots + fleet.first[vehicle],
            tiers=coupling.tiers.take(choice, 0),
            cost=coupling.choice_cost[choice],
            home_rate=fleet.home_rate[vehicle],
            size=fleet.size[vehicle],
            first_plug=plugs.first[choice],
            last_plug=plugs.last[choice],
            y_weight=nothing,
            cap=layout.cap,
            own_price=coupling.cost.slot_price[layout.slot],
            step=nothing,
            per_mean=layout.per_mean,
            asap=layout.asap if coupling.cost.backlog > 0 else nothing,
            per_setpoint=layout.per_setpoint if instants else nothing,
            first_instant=row + layout.instants[0] if instants else row,
            last_instant=row + layout.instants[1] if instants else row,
        )
        choices = lengths(vehicle_ptr)
        self.most_choices, self.longest_window = int(choices.max(initial=0)), int(lengths(layout.ptr).max(initial=0))

        self._most = np.empty(coupling.size)  # by row: what all vehicles could put in it
        most, empty = coupling.rows(self._most), _EMPTY_ROW * problem.typical_rate
        free = (choices > 1)[vehicle] if coupling.shares_move else np.zeros(len(choice))  # its y can move
        most.load[:] = layout.load(layout.cap).ravel() + empty
        if len(most.lag):
            most.lag[:] = layout.by_station(layout.cap + layout.asap * free[layout.owner]).ravel() + empty
        if len(most.arrivals):
            most.arrivals[:] = sum_by(blocks.station_cell, free * blocks.home_rate, len(most.arrivals)) + empty
        if len(most.plugs):
            most.plugs[:] = plugs.used(choice, free * blocks.size) + 1.0
        if len(most.meters):
            self._meter_sizes = abs(coupling.cost.meters.matrix)
            most.meters[:] = self._meter_sizes @ most.load + empty

    def steps(self, scales: Floats) -> Steps:
        """For this ρ, by row."""
        coupling, layout, blocks = self.coupling, self.layout, self._blocks
        rho, sigma, load_shape = coupling.rows(scales), scales / self._most, coupling.problem.load_shape
        x_weights = {"load": layout.prices(rho.load.reshape(load_shape))}
        y_weights = {"load": _SHARE_INERTIA * blocks.home_rate * rho.load[blocks.cell]}
        if len(rho.lag):
            x_weights["lag"] = rho.lag[layout.station_cell]
            y_weights["lag"] = layout.by_choice(layout.asap * x_weights["lag"])
        if len(rho.arrivals):
            useful = coupling.rows(sigma).arrivals  # there is no use in more than the cost's curvature
            np.minimum(useful, 2 * coupling.cost.shift, out=useful)
            y_weights["arrivals"] = (
                blocks.home_rate * (useful * coupling.rows(self._most).arrivals)[blocks.station_cell]
            )
        if len(rho.plugs):
            paid = np.concatenate([[0.0], rho.plugs.cumsum()])
            y_weights["plugs"] = blocks.size * (paid[blocks.last_plug] - paid[blocks.first_plug])
        if len(rho.meters):
            x_weights["meters"] = (rho.meters @ self._meter_sizes)[layout.cell] * layout.per_mean
        x_weight, y_weight = (reduce(np.add, parts.values()) for parts in (x_weights, y_weights))
        return Steps(blocks._replace(step=layout.cap / x_weight, y_weight=y_weight), sigma, x_weights, y_weights)
