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

# Rounding may add this share of the shares' loss, but no more than the next share of all energy; and always the last
# share of that in shortfall, or ten times as much in drives.
_ACCEPTED, _MOST_ACCEPTED, _ALWAYS_ACCEPTED = 0.01, 3e-3, 1e-5
_PATIENCE = 200  # iterations for a solve that only refines
_NEARLY_SERVED = 1e-3  # of all energy
_NEIGHBOURHOODS = 40
_WORTHWHILE, _FAILURES = (
    0.1,
    2,
)  # it ends after so many neighbourhoods that won back less than this share of their regret
_TRIFLE = 1e-4  # of a neighbourhood's energy: a gain that is none
_PLANE_ROUNDS = 4


def assign(objective: Objective, solver: Relaxation, first: Answer, best: Best, monitor: Monitor) -> None:
    """Offer `best` plans with whole vehicles."""
    problem = first.solution.layout.problem
    cost, allowed = objective.reconsider(first.solution, first.cost)
    shares, choice = first.solution, first.solution.layout.choice
    if not allowed.all() or (cost.toll[choice] != first.cost.toll[choice])[shares.y > 0].any():
        shares, cost = solver.solve(cost, shares, allowed, SHARES._replace(patience=_PATIENCE))

    # Where all might be served, it shows whether a few are a little short.
    accuracy = for_powers(shares)
    if shares.shortfall().sum() < _NEARLY_SERVED * problem.energy and not problem.choices.step.any():
        accuracy = accuracy._replace(dual=accuracy.dual / 10, patience=_PATIENCE)

    def powers(chosen: Ints, start: Solution) -> Solution:
        solution = solver.solve(cost, start, allowed_choices(problem, chosen), accuracy).solution
        return solution.on(solution.layout.choice[solution.y > 0])

    whole = powers(round_shares(solver, cost, shares, allowed), shares)
    cost = objective.reconsider(whole, cost)[0]
    best.offer(whole, solver.planes(whole))
    improved, planes = _improved(cost, shares, whole, best.plan.planes, monitor)
    if improved is not whole:
        whole = powers(without_needless_waits(problem, improved.layout.choice[: problem.whole]), improved)
        best.offer(whole, planes.updated(solver.planes(whole)))


def _improved(
    cost: Cost, shares: Solution, whole: Solution, planes: Planes, monitor: Monitor
) -> tuple[Solution, Planes]:
    """With the planes that were learnt on the way."""
    energy, least = shares.layout.problem.energy, cost.loss(shares)
    is_shorter = whole.shortfall().sum() > shares.shortfall().sum() + _ALWAYS_ACCEPTED * energy
    accepted = min(_ACCEPTED * least, _MOST_ACCEPTED * energy) + (1 if is_shorter else 10) * _ALWAYS_ACCEPTED * energy
    tried, failures = np.zeros(len(shares.layout.problem.fleet.home), np.bool_), 0
    for _ in range(_NEIGHBOURHOODS):
        if cost.loss(whole) <= least + accepted or failures >= _FAILURES or not monitor.may_go_on():
            break
        monitor.enter("rounding")
        around = neighbourhood(cost, shares, whole, planes, tried)
        if not len(around.seeds):
            break
        tried[around.seeds] = True
        found, planes = _least_loss_within_limits(cost, whole, around.layout, planes, monitor)
        won = cost.loss(whole) - cost.loss(found) if found else 0.0
        failures += _FAILURES if around.is_everything else won < _WORTHWHILE * around.regret
        whole = found if found and won > 0 else whole
    return whole, planes


def _least_loss_within_limits(
    cost: Cost, whole: Solution, layout: Layout, planes: Planes, monitor: Monitor
) -> tuple[Solution | None, Planes]:
    """The program's answer lies in a corner of the planes, so each round adds the tangents of what it breaks there."""
    limits, found, periods = layout.problem.limits, None, np.flatnonzero(layout.load(layout.cap).sum(axis=0))
    cuts, before = planes, whole.load()
    for _ in range(_PLANE_ROUNDS):
        found = least_loss(cost, whole, layout, cuts, max(monitor.seconds_left, 1e-3))
        if found is None or cost.loss(found) >= cost.loss(whole) - _TRIFLE * found.on(layout.choice).x.sum():
            return None, planes
        load = found.load()
        broken = Probe(limits, load[:, periods], periods).broken_planes()
        cuts, planes = cuts.beside(broken), planes.updated(broken)
        # What it would lose to a cut must be small beside what it wins.
        excess = limits.periods.energy_of((broken.excess(load) - broken.excess(before)).clip(min=0.0))
        if excess * cost.tiers.due_weight.max() <= _WORTHWHILE * (cost.loss(whole) - cost.loss(found)):
            break
    return found, planes
