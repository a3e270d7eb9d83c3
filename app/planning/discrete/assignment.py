"""Who goes where: the shares are rounded, and where that loses much, neighbourhoods of it are solved exactly."""

import numpy as np

from app.grid.arrays import Ints
from app.planning.discrete.finishing import Best
from app.planning.discrete.integer_program import least_loss
from app.planning.discrete.neighbourhood import neighbourhood
from app.planning.discrete.rounding import allowed_choices, round_shares, without_needless_waits
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost, Objective
from app.planning.problem.solution import Layout, Solution
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe
from app.planning.solvers.relaxation import SHARES, Answer, Relaxation, for_powers

# Rounding may add this share of the shares' loss, but no more than the next share of all energy, and always the last.
_ACCEPTED, _MOST_ACCEPTED, _ALWAYS_ACCEPTED = 0.01, 3e-3, 1e-5
_PATIENCE = 200  # iterations for the shares again, once the objective has reconsidered them
_NEIGHBOURHOODS = 4
_OFF_THE_PLANES = 1e-4  # of all energy: a program whose answer breaks limits by more is solved again with their planes
_PLANE_ROUNDS = 3


def assign(objective: Objective, solver: Relaxation, first: Answer, best: Best, monitor: Monitor) -> None:
    """Offer `best` plans with whole vehicles."""
    problem = first.solution.layout.problem
    cost, allowed = objective.reconsider(first.solution, first.cost)
    shares, choice = first.solution, first.solution.layout.choice
    if not allowed.all() or (cost.toll[choice] != first.cost.toll[choice])[shares.y > 0].any():
        shares, cost = solver.solve(cost, shares, allowed, SHARES._replace(patience=_PATIENCE))

    def powers(chosen: Ints, start: Solution) -> Solution:
        solution = solver.solve(cost, start, allowed_choices(problem, chosen), for_powers(shares)).solution
        return solution.on(solution.layout.choice[solution.y > 0])

    rounded = round_shares(solver, cost, shares, allowed)
    whole = powers(rounded, shares)
    cost = objective.reconsider(whole, cost)[0]
    best.offer(whole, solver.planes(whole))
    accepted = min(_ACCEPTED * cost.loss(shares), _MOST_ACCEPTED * problem.energy) + _ALWAYS_ACCEPTED * problem.energy
    tried, planes = np.zeros(len(problem.fleet.home), np.bool_), best.plan.planes
    for _ in range(_NEIGHBOURHOODS):
        if (
            min(cost.loss(whole), cost.loss(best.plan.both())) <= cost.loss(shares) + accepted
            or not monitor.may_go_on()
        ):
            break
        monitor.enter("rounding")
        around = neighbourhood(cost, shares, whole, tried)
        if not len(around.seeds):
            break
        tried[around.seeds] = True
        found, planes = _least_loss_within_limits(cost, whole, around.layout, planes, monitor)
        whole = found if found and cost.loss(found) < cost.loss(whole) else whole
        if around.is_everything:
            break
    chosen = without_needless_waits(problem, whole.layout.choice[: problem.whole])
    if not np.array_equal(chosen, rounded):
        whole = powers(chosen, whole)
        best.offer(whole, planes.updated(solver.planes(whole)))


def _least_loss_within_limits(
    cost: Cost, whole: Solution, layout: Layout, planes: Planes, monitor: Monitor
) -> tuple[Solution | None, Planes]:
    problem, found = whole.layout.problem, None
    for _ in range(_PLANE_ROUNDS):
        found = least_loss(cost, whole, layout, planes, max(monitor.seconds_left, 1e-3))
        if found is None:
            break
        load = found.load()
        planes = planes.updated(Probe(problem.limits, load, tolerance=1e-8).broken_planes())
        if planes.excess(load).sum() <= _OFF_THE_PLANES * problem.energy:
            break
    return found, planes
