"""Who goes where. The quickest way is tried first, and the next where it loses much against the shares.

1. Round the shares, and fit the energies to them with no solve (`moves`).
2. Dive (`rounding`), and solve for the energies, unless fitting them will do.
3. On a small site, or where setpoints lose what a drive could win back, solve neighbourhoods exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Ints
from app.planning.discrete.finishing import Best, Draft
from app.planning.discrete.integer_program import least_loss
from app.planning.discrete.moves import fitted, with_moves
from app.planning.discrete.neighbourhood import Neighbourhood, neighbourhood
from app.planning.discrete.rounding import Rounded, allowed_choices, dive, round_shares, without_needless_waits
from app.planning.discrete.setpoints import rough_setpoints, takes_turns, usable_planes
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost, Objective, loss_standing
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution, sum_by
from app.planning.safety.instants import is_city
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe
from app.planning.solvers.relaxation import SHARES, Answer, Relaxation, for_powers, is_nearly_served

# The loss that whole vehicles may add to the shares' before a neighbourhood is worth its time:
_ACCEPTED = 0.01  # this share of the shares' loss,
_MOST_ACCEPTED = 3e-3  # but no more than this share of all energy,
_ACCEPTED_SHORTFALL, _ACCEPTED_DRIVES = 3e-6, 1e-4  # plus the first share of that, or the second if nobody gets less
_PATIENCE = 200  # iterations for a solve that only refines
_BRIEF = 24  # and for one that only lets neighbours make room for each other
_AMPLE = 3.0  # times the time so far: seldom do the later ranks take longer
_MOST_NEIGHBOURHOODS = 40
_LEAST_REACH = 0.2  # of the gap: where a neighbourhood has less to win, the gap is spread too thin for them
_MOST_FAILURES = 2  # neighbourhoods that win nothing worthwhile
_SMALL_CUT = 0.1  # of a gain: it stands if a cut to the limits would take back no more
_TRIFLE = 1e-4  # of a neighbourhood's energy: a gain that is none
_PLANE_ROUNDS = 4  # programs for one neighbourhood


def assign(
    objective: Objective, solver: Relaxation, first: Answer, earlier: Solution | None, best: Best, monitor: Monitor
) -> None:
    """Offer `best` plans with whole vehicles. A re-plan first tries to keep the places of the `earlier` plan."""
    cost, allowed = objective.reconsider(first.solution, first.cost)
    shares, choice = first.solution, first.solution.layout.choice
    if not allowed.all() or (cost.toll[choice] != first.cost.toll[choice])[shares.y > 0].any():
        shares, cost = solver.solve(cost, shares, allowed, SHARES._replace(patience=_PATIENCE))

    assigner = _Assigner(objective, solver, shares, cost, allowed, best, monitor)
    ways = assigner.ways(earlier)
    chosen, rough = next(ways)
    if rough and assigner.may_draft():
        best.draft = Draft(rough, solver.planes(rough), lambda: assigner.with_powers(chosen, ways, as_draft=False))
    else:
        assigner.with_powers(chosen, ways, as_draft=True)


class _Places(NamedTuple):
    chosen: Ints  # by whole vehicle
    rough: Solution | None = None  # with energies that need no solve


@dataclass(frozen=True)
class _Assigner:
    objective: Objective
    solver: Relaxation
    shares: Solution
    cost: Cost  # of the shares
    allowed: Flags
    best: Best
    monitor: Monitor

    def ways(self, earlier: Solution | None) -> Iterator[_Places]:
        """What each way that suits the problem gives, the quickest first. None is tried before it is asked for."""
        problem, given = self.shares.layout.problem, (self.solver, self.cost, self.shares, self.allowed, self.monitor)
        if _is_plain(problem):
            if self.monitor.may_go_on() and (rough := self._as_before(earlier) or self._fitted()):
                yield _Places(rough.layout.choice, rough)
        elif not len(problem.plugs.chargers):
            yield _Places(round_shares(*given).chosen)
        dived = dive(*given)
        # A later rank solves for the energies in any case.
        yield _Places(dived.chosen, self._fitted_to(dived) if _is_plain(problem) and self.may_draft() else None)

    def may_draft(self) -> bool:
        """Not where the time could run out on a draft, since what is verified after that loses much more."""
        has_time = self.monitor.seconds_left > _AMPLE * self.monitor.seconds
        return bool(self.objective.later) and not self.shares.layout.problem.is_small and has_time

    def _as_before(self, earlier: Solution | None) -> Solution | None:
        """Null unless it comes close to the shares."""
        if not (earlier and is_nearly_served(self.shares) and _is_possible(earlier, self.allowed)):
            return None
        rough = with_moves(self.cost, earlier, self.allowed, self.solver.planes(self.shares), self.monitor)
        return rough if _is_close(self.cost, self.shares, rough) else None

    def _fitted(self) -> Solution | None:
        """Null unless it comes close to the shares."""
        solver, cost, shares, allowed, monitor = self.solver, self.cost, self.shares, self.allowed, self.monitor
        chosen = round_shares(solver, cost, shares, allowed, monitor).chosen
        rough = fitted(cost, shares, chosen, solver.planes(shares), monitor)
        if not is_nearly_served(shares):
            return rough if _gap(cost, shares, rough) <= 0 else None
        if not _is_close(cost, shares, rough):
            brief = for_powers(shares)._replace(patience=_BRIEF)
            rough = solver.solve(cost, rough, allowed_choices(shares.layout.problem, chosen), brief).solution
            rough = with_moves(cost, rough, allowed, solver.planes(rough), monitor)
        return rough if _is_close(cost, shares, rough) else None

    def _fitted_to(self, dived: Rounded) -> Solution | None:
        """Null unless it comes close to the shares that the dive ended with."""
        rough = fitted(self.cost, dived.shares, dived.chosen, self.solver.planes(dived.shares), self.monitor)
        return rough if _gap(self.cost, dived.shares, rough, _lacks_more(rough, dived.shares)) <= 0 else None

    def with_powers(self, chosen: Ints, further: Iterator[_Places], as_draft: bool) -> None:
        """Solve for the energies at these places, try others if that loses much, and offer the better."""
        problem = self.shares.layout.problem
        whole = self._powers(self.cost, chosen, self.shares)
        cost, planes = self.objective.reconsider(whole, self.cost)[0], self.solver.planes(whole)
        if takes_turns(problem).any() and problem.choices.redirected.any():
            rough = _close_setpoints(cost, whole, planes) if as_draft and self.may_draft() else None
            self.best.draft = Draft(rough or whole, planes, lambda: self._by_setpoints(cost, whole, planes))
            as_draft = rough is not None
        else:
            other = self._exactly(cost, whole, planes) if problem.is_small else self._next(cost, whole, chosen, further)
            if other and cost.value(other) < cost.value(whole):
                whole, planes = other, self.solver.planes(other)
            self.best.draft = Draft(whole, planes, lambda: self.best.offer(whole, planes))
        if not (as_draft and self.may_draft()):
            self.best.offer_draft()

    def _by_setpoints(self, cost: Cost, whole: Solution, planes: Planes) -> None:
        """What minima and steps cost shows only in setpoints. A drive can win it back, and another plug seldom does."""
        best, limits = self.best, whole.layout.problem.limits
        best.offer(whole, planes)
        # All of a city's stations share a limit that its base load breaks, so a neighbourhood is slow and wins little.
        if self.monitor.seconds_left > 0 and not (is_city(limits) and len(limits.strained)):
            planes = usable_planes(best.plan.whole.layout, best.plan.planes)
            if other := self._exactly(cost, best.plan.both(), planes):
                best.offer(other, best.plan.planes.updated(self.solver.planes(other)))

    def _next(self, cost: Cost, whole: Solution, chosen: Ints, further: Iterator[_Places]) -> Solution | None:
        loses_much = _gap(cost, self.shares, whole, _lacks_more(whole, self.shares)) > 0
        again = next(further, None) if loses_much and self.monitor.may_go_on() else None
        return self._powers(cost, again.chosen, whole) if again and not np.array_equal(again.chosen, chosen) else None

    def _exactly(self, cost: Cost, whole: Solution, planes: Planes) -> Solution | None:
        """Of the neighbourhoods' answer only the choices are kept."""
        improved, problem = _improved(cost, self.shares, whole, planes, self.monitor), whole.layout.problem
        if improved is whole:
            return None
        return self._powers(cost, without_needless_waits(problem, improved.layout.choice[: problem.whole]), improved)

    def _powers(self, cost: Cost, chosen: Ints, start: Solution) -> Solution:
        allowed = allowed_choices(start.layout.problem, chosen)
        solution = self.solver.solve(cost, start, allowed, for_powers(self.shares)).solution
        return solution.on(solution.layout.choice[solution.y > 0])


def _close_setpoints(cost: Cost, whole: Solution, planes: Planes) -> Solution | None:
    """Unverified ones. Null unless they lose no more than steps blur any plan by."""
    known, expected = whole.within_own_limits().split(whole.layout.problem.whole)
    rough = rough_setpoints(known, cost.tiers.due_weight[known.layout.choice], planes).joined(expected)
    loss, tolerance = loss_standing(rough, cost.loss(rough))
    return rough if loss <= cost.loss(whole) + tolerance else None


def _is_possible(solution: Solution, allowed: Flags) -> bool:
    """Whether every vehicle is whole and at an allowed choice, and nobody has to do with a plug limit."""
    problem, choice = solution.layout.problem, solution.layout.choice
    return len(choice) == problem.whole and bool(allowed[choice].all()) and not len(problem.plugs.chargers)


def _is_close(cost: Cost, shares: Solution, whole: Solution) -> bool:
    """Whether no connection lacks so much more than with the shares that a drive could pay, and few drive in vain.

    Whole vehicles need up to one drive more from each station that any leave.
    """
    problem, choice = whole.layout.problem, whole.layout.choice
    lacks = [sum_by(s.layout.connection, cost.tiers.losses(s), problem.load_shape[0]) for s in (whole, shares)]
    drives, left = cost.toll[problem.choices.redirected], problem.fleet.home[problem.choices.redirected[choice]]
    drive = max(drives.min() if len(drives) else 0.0, _ACCEPTED_SHORTFALL * problem.energy)
    return bool((lacks[0] - lacks[1]).max() <= drive and _gap(cost, shares, whole) <= drive * len(np.unique(left)))


def _is_plain(problem: Problem) -> bool:
    """Whether whole vehicles' energies can be fitted slot by slot, and are too many to decide exactly."""
    is_simple = problem.whole == len(problem.fleet.home) and problem.periods.size == problem.timeline.slots
    return is_simple and not problem.is_small and not takes_turns(problem).any()


def _lacks_more(whole: Solution, shares: Solution) -> bool:
    return bool(whole.shortfall().sum() > shares.shortfall().sum() + _ACCEPTED_SHORTFALL * shares.layout.problem.energy)


def _gap(cost: Cost, shares: Solution, whole: Solution, lacks_more: bool = False) -> float:
    """By how much whole vehicles lose more than is accepted."""
    least, energy = cost.loss(shares), shares.layout.problem.energy
    accepted = min(_ACCEPTED * least, _MOST_ACCEPTED * energy)
    return cost.loss(whole) - least - accepted - (_ACCEPTED_SHORTFALL if lacks_more else _ACCEPTED_DRIVES) * energy


def _improved(cost: Cost, shares: Solution, whole: Solution, planes: Planes, monitor: Monitor) -> Solution:
    """`whole` itself if no neighbourhood is worth trying or does better."""
    problem, lacks_more = shares.layout.problem, _lacks_more(whole, shares)
    tried, failures = np.zeros(len(problem.fleet.home), np.bool_), 0
    for _ in range(_MOST_NEIGHBOURHOODS):
        gap = _gap(cost, shares, whole, lacks_more)
        if gap <= 0 or failures >= _MOST_FAILURES or not monitor.may_go_on():
            break
        monitor.enter("rounding")
        around = neighbourhood(cost, shares, whole, planes, tried)
        if not len(around.seeds) or around.regret < _LEAST_REACH * gap:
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
