"""The way from a scenario to a plan."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from app.domain.phases import says_phases
from app.domain.plan import Plan
from app.domain.scenario import Scenario
from app.domain.summary import Progress
from app.grid.parts import split
from app.planning.discrete.assignment import assign
from app.planning.discrete.finishing import Best
from app.planning.monitor import Clock, Monitor
from app.planning.objective import objective_of
from app.planning.objective.cost import Cost, Objective, Rank
from app.planning.parts.join import join, warm_starts
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.report.assemble import Report, Solved, assemble
from app.planning.report.figures import bounds
from app.planning.report.warnings import warnings
from app.planning.safety.instants import is_city
from app.planning.solvers import solver_for
from app.planning.solvers.relaxation import SHARES, Relaxation, for_powers

_HEAVIER = 8.0  # times the weight of loss, in a second solve
_PATIENCE = 1000  # iterations for a later rank's solve: there is a plan already
_PATIENCE_IN_STEPS = 200  # unless they cost next to nothing: whole amperes blur more than further ones would win
_RETREATS = 1 / 8, 1 / 2  # of the way back to the plan before, since setpoints can cost what no solve mends


def plan(
    scenario: Scenario, *, warm_start: bytes | None = None, on_progress: Callable[[Progress], None] | None = None
) -> Plan:
    """Plan a validated scenario. The same arguments give the same plan, unless a time limit comes near.

    `warm_start` is that of an earlier plan on the same grid. Raises `PlanningError` if there can be no plan.
    """
    clock = Clock(scenario.options.time_limit_seconds or math.inf)
    if on_progress:
        on_progress(Progress(stage="preparing", iteration=0))
    with _collector_paused():
        parts, by_phase, reports = split(scenario), says_phases(scenario), []
        for n, (part, earlier) in enumerate(zip(parts, warm_starts(warm_start, len(parts)), strict=True)):
            seconds = clock.seconds_left * part.work / sum(later.work for later in parts[n:])
            reports.append(
                _plan_part(part.scenario, by_phase, Monitor(scenario.options, on_progress, seconds), earlier)
            )
        report = join(scenario, reports)
        last = {"warnings": warnings(scenario, report, by_phase), "solve_seconds": round(clock.seconds, 4)}
        return replace(report.plan, summary=report.plan.summary.model_copy(update=last))


def _plan_part(scenario: Scenario, by_phase: bool, monitor: Monitor, warm_start: bytes | None) -> Report:
    problem = Problem(scenario, by_phase)
    objective = objective_of(problem)
    if scenario.options.mode == "greedy" or not len(problem.fleet.home):
        monitor.enter("verifying")
        return assemble(objective, problem, None, monitor)
    return assemble(objective, problem, _best_plan(problem, objective, monitor, warm_start), monitor)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A plan makes many objects and few cycles, and each pass of the collector would walk the whole scenario."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _best_plan(problem: Problem, objective: Objective, monitor: Monitor, warm_start: bytes | None) -> Solved:
    solver, best = solver_for(problem, monitor, warm_start), Best(objective, monitor)
    monitor.enter("solving")
    shares = solver.solve(objective.first, solver.first_guess(), np.ones(len(problem.choices.km), np.bool_), SHARES)
    least = bounds(objective, solver, shares)
    monitor.enter("rounding")
    assign(objective, solver, shares, solver.first_guess() if monitor.warm_started else None, best, monitor)
    _later_ranks(objective, solver, best, monitor)
    return Solved(best.plan, least, solver.warm_start(), solver.values_exchanged())


def _later_ranks(objective: Objective, solver: Relaxation, best: Best, monitor: Monitor) -> None:
    """With everyone's place and energy settled, solve for each further rank in turn, and offer its plan."""
    for rank in objective.later:
        # A draft that fails may become a plan with other places, which the rank is then solved for.
        while monitor.may_go_on() and not _settled(rank, solver, best, monitor):
            pass


def _settled(rank: Rank, solver: Relaxation, best: Best, monitor: Monitor) -> bool:
    old = best.latest()[0]
    cost = rank(old)
    for solution in _attempts(solver, cost, old, monitor):
        if best.draft and monitor.seconds_left <= 0:  # there is time to verify one, and this may have been cut short
            break
        planes = best.latest()[1].updated(solver.planes(solution))
        best.draft = best.draft and best.draft._replace(planes=planes)  # a city's take much memory
        if best.offer(solution, planes, cost):
            break
        if not np.array_equal(best.plan.whole.layout.choice, old.layout.choice[: old.layout.problem.whole]):
            return False
    return True


def _attempts(solver: Relaxation, cost: Cost, old: Solution, monitor: Monitor) -> Iterator[Solution]:
    """Solutions for a rank, each more careful of the earlier ranks than the one before."""
    new, problem = old, old.layout.problem
    in_steps = problem.choices.step.any() and not problem.is_small
    patience = _PATIENCE_IN_STEPS if in_steps else _PATIENCE
    tries = 1 if in_steps and is_city(problem.limits) else 2  # there each takes seconds, and wins by its steps' luck
    for lax, heavier in ((True, 1.0), (False, _HEAVIER))[:tries]:
        if monitor.may_go_on():
            accuracy = for_powers(old, lax)._replace(patience=patience)
            monitor.enter("solving")
            new, cost = solver.solve(cost._replace(weight=heavier * cost.weight), new, None, accuracy)
            if new is old:
                return
            yield new
    for retreat in _RETREATS[:tries]:
        if monitor.may_go_on():
            yield Solution(new.layout, new.y, new.x + retreat * (old.x - new.x))
