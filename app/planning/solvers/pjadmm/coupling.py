"""The rows that couple vehicles under one cost, as one vector."""

from itertools import accumulate, pairwise, starmap
from operator import itemgetter
from typing import Protocol

import numpy as np

from app.grid.arrays import Floats
from app.planning.objective.cost import Cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution, sum_by
from app.planning.solvers.pjadmm.rows import MeterRows
from app.planning.solvers.pjadmm.vehicles import Rows


class GridBlock(Protocol):
    """The grid's side of the iteration. It sees loads only, and answers with their prices (connection x period)."""

    def scale_prices(self, factor: float) -> None:
        """For a cost in which loss weighs so many times more."""

    def restart(self, load: Floats, tightening: float) -> float:
        """Begin a run of steps from this iterate. Return by how much the load breaks limits, in MW·slots."""

    def step(self, sigma: Floats, wish: Floats, price: Floats, pull: float) -> None:
        """Write price = wish - sigma·z, with z the safe load nearest to wish/sigma in the metric sigma.

        A block with an iterate of its own averages it with `pull`, as the vehicles do.
        """

    def rent(self, price: Floats) -> tuple[Floats, float]:
        """Prices at or near the last step's, and the most that a safe load could pay at them."""


class Coupling:
    """Where each kind of row lies in the vector. Kinds that the cost has no use for have no rows."""

    def __init__(self, problem: Problem, cost: Cost, shares_move: bool) -> None:
        self.problem, self.cost, self.shares_move = problem, cost, shares_move
        fleet, (stations, slots) = problem.fleet, problem.station_shape
        self.chargers = problem.plugs.chargers if shares_move else np.zeros(0)
        cells, loads = stations * slots, problem.load_shape[0] * problem.load_shape[1]
        sizes = loads, cells * (cost.backlog > 0), cells * (cost.shift > 0), len(self.chargers), len(cost.meters.offset)
        self._parts = itemgetter(*starmap(slice, pairwise(accumulate(sizes, initial=0))))
        self.size, matrix = sum(sizes), cost.meters.matrix
        self.meters = MeterRows(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, *cost.meters[1:]
        )
        self.tiers, self.choice_cost = _tier_table(cost), cost.weight * cost.toll + cost.choice_cost
        self.unmoved = sum_by(fleet.home * slots + fleet.first, fleet.home_rate, cells)[: sizes[2]]

    def rows(self, vector: Floats) -> Rows:
        """Views of a vector's parts."""
        return Rows._make(self._parts(vector))

    def sums(self, solution: Solution) -> Floats:
        """What a solution puts in each row."""
        vector, problem, layout = np.zeros(self.size), self.problem, solution.layout
        rows = self.rows(vector)
        rows.load[:] = solution.load().ravel()
        if len(rows.meters):
            rows.meters[:] = self.cost.meters.matrix @ rows.load
        if len(rows.lag):
            rows.lag[:] = (solution.asap() - solution.power()).ravel()
        if len(rows.arrivals):
            rows.arrivals[:] = self.unmoved - solution.delta().ravel()
        if len(rows.plugs):
            rows.plugs[:] = problem.plugs.used(layout.choice, solution.y * problem.fleet.size[layout.vehicle])
        return vector

    def squares(self, sums: Floats) -> float:
        """The stations' cost of waiting and shifting."""
        rows, cost = self.rows(sums), self.cost
        if not (cost.backlog or cost.shift):
            return 0.0
        backlog = np.cumsum(rows.lag.reshape(-1, self.problem.timeline.slots), axis=1)
        delta = self.unmoved - rows.arrivals
        return float(cost.backlog * np.vdot(backlog, backlog) + cost.shift * delta @ delta)

    def rent(self, price: Floats) -> float:
        """The most that all rows but the grid's could earn at these prices, net of their cost."""
        rows, cost = self.rows(price), self.cost
        rent = rows.plugs @ self.chargers + rows.arrivals @ self.unmoved + cost.meters.rent(rows.meters)
        if cost.shift > 0:
            rent += rows.arrivals @ rows.arrivals / (4 * cost.shift)
        if cost.backlog > 0:
            lag = rows.lag.reshape(self.problem.station_shape)
            rises = lag[:, 1:] - lag[:, :-1]
            rent += (np.vdot(rises, rises) + lag[:, -1] @ lag[:, -1]) / (4 * cost.backlog)
        return float(rent)


def _tier_table(cost: Cost) -> Floats:
    """By choice, its tiers with the weight in them, in the columns that the vehicles' step reads."""
    first, due, most, first_weight, due_weight = cost.tiers
    return np.column_stack([first, due, most, cost.weight * due_weight, cost.weight * (due_weight + first_weight)])
