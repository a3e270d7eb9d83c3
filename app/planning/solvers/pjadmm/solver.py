"""Proximal Jacobian ADMM over vehicles, in its linearised, diagonally preconditioned form: Chambolle and Pock's method.

Each vehicle is a block. In one iteration all blocks take an exact proximal step from the same prices (`vehicles`),
and then the multipliers of the rows that couple them are updated: the grid's (a `GridBlock`) and the others' (`rows`).
Iterates are averaged in Halpern's way (`iteration`). Every few iterations the method restarts, and then it

- runs the exact power flow, which gives the primal residual and new tangents of the limits;
- prices every choice (`pricing`), which gives the dual residual and the few choices that are worth iterating on;
- adapts its penalties (`penalties`).
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.monitor import Monitor
from app.planning.objective.cost import DOMINANCE, Cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution, unhindered
from app.planning.ragged import places_of
from app.planning.solvers.pjadmm.coupling import Coupling, GridBlock
from app.planning.solvers.pjadmm.iteration import Books, Iterate, iterate
from app.planning.solvers.pjadmm.penalties import Moves, Penalties
from app.planning.solvers.pjadmm.pricing import choice_values
from app.planning.solvers.pjadmm.steps import WorkingSet
from app.planning.solvers.pjadmm.vehicles import FIRST_VALUE, Rows
from app.planning.solvers.relaxation import Accuracy, Answer

_FIRST_RUN, _GROWTH, _LONGEST_RUN = 12, 1.05, 200  # iterations between restarts
# Where iterations cost next to nothing, a few more are spent on a hundredth of the error that was asked for.
_POLISH_ITERATIONS, _POLISH = 200, 0.01
_WORTH_TRYING = 1e-4  # of a vehicle's need at the unit price: a choice that saves less stays out of the working set
_LEAST_DOMINANCE = DOMINANCE / 2  # the weight of loss is kept at so many times the other rows' prices,
_LEAST_RAISE = 1.5  # but is raised only by this factor or more, since each raise unsettles the iteration,
_SERVED = 1e-6  # and only while more than this share of all energy falls short
_ALL_THE_WAY = 2.0  # the pace at which the penalties' profile takes on the prices' at once
_NO_SHARE = 1e-3  # a smaller one is no start for a vehicle that has lost its other choices
_MULTIPLES = 1.0, 0.97, 0.92, 0.5, 0.1, 0.0  # of the prices of one cost, tried for a bound on another


class _Dual(NamedTuple):
    """Prices at which the dual function can be evaluated."""

    price: Floats
    grid_rent: float
    value: float = -np.inf


class Pjadmm:
    """The vehicles' side of the method, against any grid block."""

    rounding_passes = 24
    default_iterations = 20_000  # for one solve
    shortest_run = 1

    def __init__(self, problem: Problem, monitor: Monitor, grid: GridBlock) -> None:
        self.problem, self.monitor, self.grid = problem, monitor, grid
        self._level = np.zeros(len(problem.choices.km))
        self._rank = ""
        self._best: _Dual | None = None
        self._latest: _Dual | None = None
        self._working: WorkingSet | None = None
        self.coupling: Coupling
        self.state: Iterate
        self.penalties: Penalties

    def first_guess(self) -> Solution:
        return unhindered(self.problem, self.problem.fleet.default)

    def solve(self, cost: Cost, start: Solution, allowed: Flags | None, accuracy: Accuracy) -> Answer:
        monitor = self.monitor
        self._begin(cost, start if allowed is None else _restricted(start, allowed), allowed)
        if monitor.seconds_left <= 0:  # no step will follow, so only the planes are of use, and no pricing
            monitor.report(self._primal_residual(accuracy.tightening), 1.0)
            monitor.converged, self._prices = False, self.coupling.rows(self.state.price)
            return Answer(self.state.solution, self.coupling.cost)
        polish_until = monitor.iterations + _POLISH_ITERATIONS * self.problem.is_small
        patient_until, last = monitor.iterations + accuracy.patience, monitor.iterations + self.default_iterations
        length = float(_FIRST_RUN)
        while True:
            values = self._values()
            primal, dual = self._primal_residual(accuracy.tightening), self._dual_residual(values)
            monitor.report(primal, dual)
            error = np.inf if self._raise_weight() else max(primal / accuracy.primal, dual / accuracy.dual)
            count = min(max(int(length), self.shortest_run), monitor.iterations_left(last - monitor.iterations))
            is_done = error <= (_POLISH if monitor.iterations < polish_until else 1.0)
            if is_done or count == 0 or monitor.iterations >= patient_until:
                monitor.converged &= error <= 1.0 or monitor.iterations >= patient_until
                self._prices, self._working = self.coupling.rows(self.state.price), None
                return Answer(self.state.solution, self.coupling.cost)
            self.penalties.observe(primal / accuracy.primal, dual / accuracy.dual)
            self._run(self._worth_iterating(values), count)
            length = min(length * _GROWTH, _LONGEST_RUN)

    def lower_bound(self, cost: Cost) -> float | None:
        """By weak duality, any prices give one. For loss alone, a multiple of those of load and plugs does well."""
        if self._best is None:
            return None
        problem, solved, best = self.problem, self.coupling, -np.inf
        coupling, is_like = Coupling(problem, cost, shares_move=True), cost.rank == solved.cost.rank
        price, every = np.zeros(coupling.size), np.ones(len(cost.toll), np.bool_)
        _carry(solved.rows(self._best.price), coupling.rows(price))
        for multiple in (
            [1.0] if is_like else np.array(_MULTIPLES) / (solved.cost.weight * solved.cost.tiers.due_weight.max())
        ):
            prices = Books(coupling).prices(coupling.rows(multiple * price))
            values = choice_values(coupling, every, prices)
            least = np.minimum.reduceat(values, problem.fleet.choice_ptr[:-1]).sum()
            best = max(best, float(least - multiple * self._best.grid_rent - coupling.rent(multiple * price)))
            if self.monitor.seconds_left <= 0:
                break
        return best

    def _begin(self, cost: Cost, start: Solution, allowed: Flags | None) -> None:
        # Scarcity has its prices in proportion to the weight of loss, so those of one solve are a start for the next.
        factor = cost.weight / self.coupling.cost.weight if self._rank else 1.0
        self.coupling = coupling = Coupling(self.problem, cost, allowed is not None)
        price = np.zeros(coupling.size)
        self._allowed = np.bincount(start.layout.choice, minlength=len(self._level)) > 0 if allowed is None else allowed
        if cost.rank != self._rank:
            self._change_rank(cost.rank, factor)
        elif factor > 1:
            self._scale_prices(factor)
        _carry(self._prices, coupling.rows(price))
        self.penalties.begin(coupling)
        self.state = Iterate(start, coupling.sums(start), price)
        # No prices at all give a bound. Others give one only after a step, which makes them the grid's own.
        self._latest, self._best = None if price.any() else _Dual(price, 0.0), None

    def _change_rank(self, rank: str, factor: float) -> None:
        """Of another rank's prices, only the grid's mean anything."""
        prices = self.coupling.rows(np.zeros(self.coupling.size))
        prices.load[:] = self._prices.load if self._rank else 0.0
        self._rank, self._prices, self.penalties = rank, prices, Penalties(self.coupling)
        self._scale_prices(factor)

    def _scale_prices(self, factor: float) -> None:
        self._prices.load[:] *= factor
        self._level *= factor
        self.grid.scale_prices(factor)
        self.penalties.follow(self.coupling, self._prices.load, _ALL_THE_WAY)

    def _raise_weight(self) -> bool:
        """While anyone falls short, keep loss far above the prices that the cost's other rows have reached."""
        rows, cost = self.coupling.rows(self.state.price), self.coupling.cost
        others = [np.abs(part).max() for part in (rows.lag, rows.arrivals, rows.meters) if len(part)]
        wanted = _LEAST_DOMINANCE * max(others, default=0.0)
        if wanted < _LEAST_RAISE * cost.weight or self.state.solution.shortfall().sum() < _SERVED * self.problem.energy:
            return False
        self.coupling = Coupling(self.problem, cost._replace(weight=wanted), self.coupling.shares_move)
        return True

    def _values(self) -> Floats:
        """Of the allowed choices; or of none, if neither a bound nor a new choice can follow from them."""
        coupling, price = self.coupling, self._latest.price if self._latest else self.state.price
        if not (self._latest or coupling.shares_move):
            return np.zeros(0)
        return choice_values(coupling, self._allowed, Books(coupling).prices(coupling.rows(price)))

    def _primal_residual(self, tightening: float) -> float:
        problem, sums, chargers = self.problem, self.coupling.rows(self.state.sums), self.coupling.chargers
        excess = self.grid.restart(sums.load.reshape(problem.load_shape), tightening)
        beyond = float(np.maximum(sums.plugs - chargers, 0).sum() / (chargers.sum() + 1)) if len(chargers) else 0.0
        return max(excess / problem.energy, beyond)

    def _dual_residual(self, values: Floats) -> float:
        """The relative gap between the iterate's cost and the dual bound, which is 0 only if no block wants to move."""
        if self._latest is None:
            return 1.0
        coupling, cost, (solution, sums, _) = self.coupling, self.coupling.cost, self.state
        choice = solution.layout.choice
        least = self._least(values).sum() if coupling.shares_move else values[choice] @ solution.y
        value = least - self._latest.grid_rent - coupling.rent(self._latest.price)
        # A higher weight or a further plane only raises the optimum, so an earlier bound still holds.
        if self._best is None or value > self._best.value:
            self._best = self._latest._replace(value=float(value))
        losses, squares = (
            cost.weight * cost.tiers.losses(solution).sum() + solution.y @ coupling.choice_cost[choice],
            coupling.squares(sums),
        )
        total = (
            losses
            + squares
            + solution.x @ cost.slot_price[solution.layout.slot]
            + cost.meters.cost(coupling.rows(sums).meters)
        )
        return float(abs(total - self._best.value) / (cost.scale + squares + cost.loss_in_scale * losses))

    def _least(self, values: Floats) -> Floats:
        """By vehicle."""
        return np.minimum.reduceat(values, self.problem.fleet.choice_ptr[:-1])

    def _worth_iterating(self, values: Floats) -> Ints:
        """The choices in use, and of those that would pay a vehicle, its best and any that it is already trying."""
        fleet, vehicle, solution = self.problem.fleet, self.problem.choices.vehicle, self.state.solution
        tried = solution.layout.choice
        if not self.coupling.shares_move:
            return tried
        used, worst = tried[solution.y > 0], np.full(len(fleet.home), -np.inf)
        np.maximum.at(worst, vehicle[used], values[used])
        pays = values < (worst - _WORTH_TRYING * self.coupling.cost.unit_price * fleet.need)[vehicle]
        keep = pays & (values <= self._least(values)[vehicle])
        keep[tried] |= pays[tried]
        keep[used] = True
        return np.flatnonzero(keep)

    def _run(self, choice: Ints, count: int) -> None:
        coupling, start = self.coupling, self.state._replace(solution=self.state.solution.on(choice))
        if not (self._working and self._working.coupling is coupling and self._working.layout is start.solution.layout):
            self._working = WorkingSet(coupling, start.solution.layout)
        steps = self._working.steps(self.penalties.rho(coupling))
        level = np.minimum(self._level[choice], steps.blocks.tiers[:, FIRST_VALUE])
        self.state = end = iterate(self._working, self.grid, steps, start, level, count)
        self._level[choice] = level
        self.monitor.iterations += count

        price = end.price.copy()
        load_price = coupling.rows(price).load.reshape(self.problem.load_shape)
        load_price[:], rent = self.grid.rent(load_price)
        self._latest = _Dual(price, rent)
        moves = Moves(
            end.solution.x - start.solution.x,
            end.solution.y - start.solution.y,
            end.price - start.price,
            end.sums - start.sums,
        )
        self.penalties.adapt(coupling, steps, moves, end.price)


def _carry(old: Rows, new: Rows) -> None:
    """Copy the prices of those kinds of row that both have."""
    for was, now in zip(old, new, strict=True):
        if len(was) == len(now):
            now[:] = was


def _restricted(solution: Solution, allowed: Flags) -> Solution:
    """Spread each vehicle over what is left of its choices; one with nothing left starts at an allowed one."""
    problem, choice = solution.layout.problem, solution.layout.choice
    if allowed[choice].all():
        return solution
    vehicle, kept = problem.choices.vehicle, choice[allowed[choice] & (solution.y > _NO_SHARE)]
    candidates = np.flatnonzero(allowed & (np.bincount(vehicle[kept], minlength=len(problem.fleet.home)) == 0)[vehicle])
    fresh = candidates[np.unique(vehicle[candidates], return_index=True)[1]]
    part = solution.on(np.union1d(kept, fresh))
    layout, y, x = part.layout, part.y.copy(), part.x.copy()
    if len(fresh):
        place = layout.choice.searchsorted(fresh)
        y[place], x[places_of(layout.ptr, place)] = 1.0, unhindered(problem, fresh).x
    total = layout.by_vehicle(y)[layout.vehicle]
    return Solution(layout, y / total, x / total[layout.owner])
