"""Solvers of one cost with divisible vehicles and amperes."""

from app.planning.monitor import Monitor
from app.planning.problem.problem import Problem
from app.planning.solvers.per_bus.solver import BusPjadmm
from app.planning.solvers.pjadmm.default import PlanePjadmm
from app.planning.solvers.relaxation import Relaxation


def solver_for(problem: Problem, monitor: Monitor, warm_start: bytes | None) -> Relaxation:
    """The solver that the options name."""
    if problem.options.solver == "central":
        from app.planning.solvers.central.solver import Central  # CVXPY takes a second to import

        return Central(problem, monitor)
    if problem.options.solver == "pjadmm_bus":
        return BusPjadmm(problem, monitor)
    return PlanePjadmm(problem, monitor, warm_start)
