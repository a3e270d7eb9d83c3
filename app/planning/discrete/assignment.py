"""Who goes where: the shares are rounded, and where that loses much, neighbourhoods of it are solved exactly."""

import numpy as np

from app.grid.arrays import Ints
from app.planning.discrete.finishing import Best
from app.planning.discrete.integer_program import least_loss
from app.planning.discrete.neighbourhood import Neighbourhood, neighbourhood
from app.planning.discrete.rounding import allowed_choices, round_shares, without_needless_waits
from app.planning.discrete.setpoints import takes_turns, usable_planes
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost, Objective
from app.planning.problem.solution import Solution
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe
from app.planning.solvers.relaxation import SHARES, Answer, Relaxation, for_powers

# The loss that whole vehicles may add to the shares' before a neighbourhood is worth its time:
_ACCEPTED = 0.01  # this share of the shares' loss,
_MOST_ACCEPTED = 3e-3  # but no more than this share of all energy,
_ACCEPTED_SHORTFALL, _ACCEPTED_DRIVES = 3e-6, 1e-4  # plus the first share of that, or the second if nobody gets less
_PATIENCE = 200  # iterations for a solve that only refines
_MOST_NEIGHBOURHOODS = 40
_MOST_FAILURES = 2  # neighbourhoods that win nothing worthwhile
_SMALL_CUT = 0.1  # of a gain: it stands if a cut to the limits would take back no more
_TRIFLE = 1e-4  # of a neighbourhood's energy: a gain that is none
_PLANE_ROUNDS = 4  # programs for one neighbourhood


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

    whole = powers(round_shares(solver, cost, shares, allowed, monitor), shares)
    cost, planes = objective.reconsider(whole, cost)[0], solver.planes(whole)
    # What minima and steps cost shows only in setpoints. A drive can win that back, and another plug seldom does.
    by_setpoints = takes_turns(problem).any() and problem.choices.redirected.any()
    if by_setpoints:
        best.offer(whole, planes)
        if monitor.seconds_left <= 0:
            return
        whole, planes = best.plan.both(), usable_planes(best.plan.whole.layout, best.plan.planes)
    improved = _improved(cost, shares, whole, planes, monitor)
    if improved is not whole:  # of its answer only the choices are kept
        other = powers(without_needless_waits(problem, improved.layout.choice[: problem.whole]), improved)
        if by_setpoints or cost.value(other) < cost.value(whole):
            best.offer(other, solver.planes(other))
            return
    if not by_setpoints:
        best.offer(whole, planes)


def _improved(cost: Cost, shares: Solution, whole: Solution, planes: Planes, monitor: Monitor) -> Solution:
    """`whole` itself if no neighbourhood is worth trying or does better."""
    problem, least = shares.layout.problem, cost.loss(shares)
    is_shorter = whole.shortfall().sum() > shares.shortfall().sum() + _ACCEPTED_SHORTFALL * problem.energy
    accepted = min(_ACCEPTED * least, _MOST_ACCEPTED * problem.energy)
    accepted += (_ACCEPTED_SHORTFALL if is_shorter else _ACCEPTED_DRIVES) * problem.energy
    tried, failures = np.zeros(len(problem.fleet.home), np.bool_), 0
    for _ in range(_MOST_NEIGHBOURHOODS):
        if cost.loss(whole) <= least + accepted or failures >= _MOST_FAILURES or not monitor.may_go_on():
            break
        monitor.enter("rounding")
        around = neighbourhood(cost, shares, whole, planes, tried)
        if not len(around.seeds):
            break
        tried[around.seeds] = True
        found, planes = _least_loss_within_limits(cost, whole, around, planes, monitor)
        failures += _MOST_FAILURES if around.is_everything else found is None
        whole = found or whole
    return whole


def _least_loss_within_limits(
    cost: Cost, whole: Solution, around: Neighbourhood, planes: Planes, monitor: Monitor
) -> tuple[Solution | None, Planes]:
    """The program knows only the planes, so each round adds the tangents of what its answer breaks."""
    layout, limits, found, before = around.layout, whole.layout.problem.limits, None, whole.load()
    for _ in range(_PLANE_ROUNDS):
        found = least_loss(cost, whole, around, planes, monitor.seconds_left)
        won = cost.loss(whole) - cost.loss(found) if found else 0.0
        if found is None or won <= max(around.worthwhile, _TRIFLE * found.on(layout.choice).x.sum()):
            return None, planes
        load = found.load()
        periods = np.flatnonzero((load > before * (1 + _TRIFLE)).any(axis=0))
        broken = Probe(limits, load[:, periods], periods).broken_planes()
        planes = planes.beside(broken)
        # What it would lose to a cut must be small beside what it wins.
        excess = limits.periods.energy_of((broken.excess(load) - broken.excess(before)).clip(min=0.0))
        if excess * cost.tiers.due_weight.max() <= _SMALL_CUT * won:
            break
    return found, planes
