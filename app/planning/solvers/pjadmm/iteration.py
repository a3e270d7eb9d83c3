"""A run of iterations between two restarts."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.grid.lanes import LANES
from app.grid.threads import halves, in_parts
from app.planning.problem.solution import Solution
from app.planning.solvers.pjadmm import rows
from app.planning.solvers.pjadmm.coupling import Coupling, GridBlock
from app.planning.solvers.pjadmm.steps import Steps, WorkingSet
from app.planning.solvers.pjadmm.vehicles import ENTRIES_WORTH_A_THREAD, Blocks, Ledger, Primal, Rows, step_vehicles


class Iterate(NamedTuple):
    """The state of the method at a restart."""

    solution: Solution
    sums: Floats  # by row: what the solution puts in it
    price: Floats  # by row


class Books:
    """Carries prices to the vehicles, and their sums back to the rows."""

    def __init__(self, coupling: Coupling) -> None:
        problem, self.meters = coupling.problem, coupling.meters
        self._shape, self._slots = problem.load_shape, problem.timeline.slots
        self._paid, self._steps = np.zeros((2, self._shape[0], self._shape[1] - self._slots + 1))
        self._plugs_paid, self._plug_steps = np.zeros((2, len(problem.plugs.chargers) + 1))

    def prices(self, price: Rows) -> Ledger:
        load = price.load
        if len(price.meters):
            load = load.copy()
            rows.charge_meters(self.meters, price.meters, load)
        if self._shape[1] > self._slots:
            self._paid[:, 1:] = np.cumsum(load.reshape(self._shape)[:, self._slots :], axis=1)
        if len(price.plugs):
            np.add.accumulate(price.plugs, out=self._plugs_paid[1:])
        return Ledger(load, self._paid.ravel(), price.lag, price.arrivals, self._plugs_paid)

    def open(self, sums: Rows) -> Ledger:
        """For sums that are all zero."""
        return Ledger(sums.load, self._steps.ravel(), sums.lag, sums.arrivals, self._plug_steps)

    def close(self, sums: Rows) -> None:
        """Turn the differences that vehicles wrote into sums."""
        if self._shape[1] > self._slots:
            sums.load.reshape(self._shape)[:, self._slots :] = np.cumsum(self._steps[:, :-1], axis=1)
            self._steps.fill(0.0)
        if len(sums.plugs):
            np.add.accumulate(self._plug_steps[:-1], out=sums.plugs)
            self._plug_steps.fill(0.0)
        if len(sums.meters):
            rows.read_meters(self.meters, sums.load, sums.meters)


class _Team:
    """Some of the vehicles, with sums and scratch of their own, so that a thread can step them."""

    def __init__(self, working: WorkingSet, blocks: Blocks, primal: Primal, begin: int, end: int) -> None:
        coupling, window = working.coupling, working.longest_window
        self._given = blocks, primal._replace(wish=np.empty((working.most_choices, window + -window % LANES)))
        self._books, self._vehicles, self.sums = Books(coupling), (begin, end), np.zeros(coupling.size)
        self._summed = coupling.rows(self.sums)
        self._written = self._books.open(self._summed)

    def step(self, prices: Ledger, pull: float) -> None:
        self.sums.fill(0.0)
        step_vehicles(*self._given, prices, self._written, pull, *self._vehicles)
        self._books.close(self._summed)


def _step_all(teams: list[_Team], prices: Ledger, pull: float) -> None:
    """The first team's sums become those of all."""
    in_parts(lambda n: teams[n].step(prices, pull), len(teams))
    for team in teams[1:]:
        teams[0].sums += team.sums


def iterate(working: WorkingSet, grid: GridBlock, steps: Steps, start: Iterate, level: Floats, count: int) -> Iterate:
    """Take `count` steps from `start`, which is also the anchor. `level` is updated in place."""
    coupling = working.coupling
    problem, cost, sigma, books = coupling.problem, coupling.cost, steps.sigma, Books(coupling)
    x, y, blocks = start.solution.x, start.solution.y, steps.blocks
    primal = Primal(
        x.copy(), y.copy(), x, y, np.empty_like(x), y.copy(), level, np.empty((0, 0)), np.zeros((len(y), 3))
    )
    cuts = halves(blocks.ptr[blocks.vehicle_ptr], ENTRIES_WORTH_A_THREAD)
    teams = [_Team(working, blocks, primal, *part) for part in pairwise(cuts)]
    price, sums, new_sums = start.price.copy(), start.sums.copy(), teams[0].sums
    new_price, wish = np.zeros((2, coupling.size))

    old, new, wishes, sigmas = map(coupling.rows, (price, new_price, wish, sigma))
    load_rows = [part.load.reshape(problem.load_shape) for part in (sigmas, wishes, new)]
    lag_sigma, lag_wish, lag_price = (part.lag.reshape(-1, problem.timeline.slots) for part in (sigmas, wishes, new))
    pivot = np.empty_like(lag_sigma)
    rows.factor_backlog(cost.backlog, lag_sigma, pivot)

    for n in range(count):
        pull = 1 / (n + 2)
        # Every vehicle answers the same prices, ...
        _step_all(teams, books.prices(old), pull)
        # ... and every kind of row sets new ones.
        rows.extrapolate(price, sigma, sums, new_sums, wish)
        grid.step(load_rows[0], load_rows[1], load_rows[2], pull)
        if len(new.lag):
            rows.price_backlog(cost.backlog, lag_sigma, pivot, lag_wish, lag_price)
        if len(new.arrivals):
            rows.price_arrivals(cost.shift, coupling.unmoved, sigmas.arrivals, wishes.arrivals, new.arrivals)
        if len(new.plugs):
            rows.price_plugs(coupling.chargers, sigmas.plugs, wishes.plugs, new.plugs)
        if len(new.meters):
            rows.price_meters(books.meters, sigmas.meters, wishes.meters, new.meters)
        rows.average(price, new_price, start.price, pull)
        rows.average(sums, new_sums, start.sums, pull)
    return Iterate(Solution(start.solution.layout, primal.new_y, primal.new_x), new_sums, new_price)
