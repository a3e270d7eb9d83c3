"""The central solver: each cost as one cone program.

Holding loss at its least value by a constraint leaves the program no interior, which is where general solvers break
down. So loss has a weight, and where that must outrank other terms it is shown to be enough: either nobody falls short,
or a solve for loss alone finds no less. Until then the weight is raised.

A balanced grid is held in cone form, and where an answer leans on invented losses, tangents of the exact limits are
added. A grid with phases is held by such tangents alone, which are added until its power flow is within them.
"""

import cvxpy as cp
import numpy as np

from app.domain.errors import PlanningError
from app.grid.arrays import Flags
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution, unhindered
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe, close_planes
from app.planning.solvers.central.backends import ITERATION_LIMITS, NAMES, TOLERANCES, Program
from app.planning.solvers.central.model import Demand, grid_constraints, within_planes
from app.planning.solvers.relaxation import Accuracy, Answer

_LOSS_TOLERANCE = 2e-4  # of all the energy asked for
_OVERLOAD_TOLERANCE = 2e-4  # likewise
_RAISE, _RAISES = 8.0, 6
_TANGENT_ROUNDS, _TANGENT_ROUNDS_BY_PHASE = 5, 30


class _LimitReachedError(Exception):
    """The iteration or time limit came before an answer."""


class Central:
    """A `Relaxation` that builds the whole model for each solve."""

    rounding_passes = 8

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self._backend = problem.options.central_solver
        self._tangents: list[Planes] = []

    def first_guess(self) -> Solution:
        return unhindered(self.problem, self.problem.fleet.default)

    def solve(self, cost: Cost, start: Solution, allowed: Flags | None, accuracy: Accuracy) -> Answer:
        """Always to the solver's own tolerance, whatever residuals `accuracy` would admit."""
        solution = start if allowed is None or allowed[start.layout.choice].all() else _likeliest(start, allowed)
        layout, shares = (
            (start.layout, start.y) if allowed is None else (Layout(self.problem, np.flatnonzero(allowed)), None)
        )
        tolerance, least = _LOSS_TOLERANCE * self.problem.energy, None
        try:
            self._iterations_left()
            demand = Demand(layout, cost, shares)
            for _ in range(_RAISES + 1):
                self._minimise(demand, cost.weight * demand.loss + demand.rest, accuracy.tightening)
                solution = demand.solution()
                has_rivals = cost.slot_price.any() or len(cost.meters.offset) > 0
                if least is None and has_rivals and cost.loss(solution) > tolerance:
                    least = self._minimise(demand, demand.loss, accuracy.tightening)
                if least is None or cost.loss(solution) <= least + tolerance:
                    return Answer(solution, cost)
                cost = cost._replace(weight=_RAISE * cost.weight)
        except _LimitReachedError:
            pass
        self.monitor.converged = False
        return Answer(solution, cost)

    def lower_bound(self, cost: Cost) -> float | None:
        """The optimum itself."""
        try:
            self._iterations_left()
            demand = Demand(Layout(self.problem, np.arange(len(cost.toll))), cost)
            return self._minimise(demand, cost.weight * demand.loss + demand.rest, 0.0)
        except _LimitReachedError:
            return None

    def planes(self, solution: Solution) -> Planes:
        return close_planes(self.problem.limits, solution.load())

    def warm_start(self) -> bytes:
        return b""

    def values_exchanged(self) -> None:
        return None

    def _minimise(self, demand: Demand, cost: cp.Expression, tightening: float) -> float:
        """Leave the best point in the variables; return its cost less the solver's duality gap."""
        problem, constraints = self.problem, demand.constraints
        if not problem.by_phase:
            constraints = constraints | grid_constraints(problem, demand.load, tightening)
        for _ in range(_TANGENT_ROUNDS_BY_PHASE if problem.by_phase else _TANGENT_ROUNDS):
            cuts = [within_planes(planes, demand.load, tightening) for planes in self._tangents]
            least = self._run(cost, demand.unit, [c for c in [*constraints.values(), *cuts] if c.args[0].size])
            load = demand.solution().load()
            broken = Probe(problem.limits, load).broken_planes()
            if broken.excess(load).sum() <= _OVERLOAD_TOLERANCE * problem.energy:
                break
            self._tangents.append(close_planes(problem.limits, load) if problem.by_phase else broken)
        return least

    def _run(self, cost: cp.Expression, unit: float, constraints: list[cp.Constraint]) -> float:
        monitor, backend = self.monitor, self._backend
        program = Program(cost / unit, constraints, backend)  # so that a variable's cost is of size 1 too
        run = program.run(TOLERANCES[backend], self._iterations_left(), max(monitor.seconds_left, 1e-3))
        monitor.iterations += run.iterations
        if run.verdict == "broke_down":
            raise PlanningError(
                "solver_breakdown",
                f"{NAMES[backend]} broke down on this scenario after {run.iterations} iterations ({run.status}). "
                'The scenario itself can be planned: use the solver "pjadmm", or the other central_solver.',
            )
        if run.verdict == "stopped":
            raise _LimitReachedError
        monitor.report(run.primal_residual, run.dual_residual)
        return float(cost.value - unit * run.gap)

    def _iterations_left(self) -> int:
        left = self.monitor.iterations_left(ITERATION_LIMITS[self._backend])
        if not left:
            raise _LimitReachedError
        return left


def _likeliest(solution: Solution, allowed: Flags) -> Solution:
    """Each vehicle whole at its likeliest allowed choice: the answer if no time is left for a better one."""
    problem = solution.layout.problem
    spread = solution.on(np.flatnonzero(allowed))
    order = np.lexsort((-spread.y, spread.layout.vehicle))
    choice = spread.layout.choice[order[np.unique(spread.layout.vehicle[order], return_index=True)[1]]]
    old, new = solution.on(choice), unhindered(problem, choice)
    return Solution(new.layout, new.y, old.x + (1 - old.y)[new.layout.owner] * new.x)
