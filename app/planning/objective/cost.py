"""The form that every objective takes: one convex cost for each of its ranks, to be made least in turn."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from app.grid.arrays import Flags, Floats
from app.planning.objective.meters import Meters
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.safety.probe import Probe

DOMINANCE = 20.0  # how many times a weight exceeds the prices that it has to outrank
EXPECTED_PRIORITY = 0.1  # of a vehicle that has not asked yet, against the least of those that have
_ALL_SERVED = 1e-7  # of all energy: less shortfall is none
# With more, two plans' losses are equal within a share of the loss, plus one of all energy for what the solver blurs,
# or for what whole steps do.
LOSS_BLUR, _SOLVER_BLUR, _STEP_BLUR = 2e-3, 3e-5, 2e-3
_KM_PER_HOUR_WAITED = 6.0  # for breaking ties
_SHORTEST_KM = 0.5  # for breaking ties, a redirection of no length still counts as this


class Tiers(NamedTuple):
    """By choice, the loss of a whole vehicle that gets energy E ≤ most:

    first_weight · max(first - E, 0) + due_weight · max(due - E, 0).
    """

    first: Floats
    due: Floats
    most: Floats
    first_weight: Floats
    due_weight: Floats

    @classmethod
    def plain(cls, due: Floats, most: Floats, weight: Floats) -> "Tiers":
        return cls(np.zeros(len(due)), due, most, np.zeros(len(due)), weight)

    def losses(self, solution: Solution) -> Floats:
        """For each choice of a solution."""
        choice, y, energy = solution.layout.choice, solution.y, solution.energy()
        first, due = (np.maximum(y * part[choice] - energy, 0.0) for part in (self.first, self.due))
        losses: Floats = self.first_weight[choice] * first + self.due_weight[choice] * due
        return losses


class Cost(NamedTuple):
    """weight · (tiers' loss + toll·y) + choice_cost·y + slot_price·x + shift·Σ Δ² + backlog·Σ (Σ A - H)² + meters."""

    rank: str
    tiers: Tiers
    toll: Floats  # by choice: energy that it must save
    weight: float
    choice_cost: Floats
    slot_price: Floats
    meters: Meters
    scale: float  # a solver's error is relative to this, plus the squares and the weighted loss times `loss_in_scale`
    shift: float = 0.0
    backlog: float = 0.0
    unit_price: float = 1.0  # the size of the prices that it leads to
    loss_in_scale: float = 1.0
    follows_tariff: bool = False  # its `slot_price` is one of money, and not only a wish for timing

    def of_choices(self) -> Floats:
        """What each choice costs by itself, as loss."""
        return self.toll + self.choice_cost / self.weight

    def loss(self, solution: Solution) -> float:
        return float(self.tiers.losses(solution).sum() + self.toll[solution.layout.choice] @ solution.y)

    def rest(self, solution: Solution) -> float:
        """All but the loss."""
        layout = solution.layout
        rest = self.choice_cost[layout.choice] @ solution.y + self.slot_price[layout.slot] @ solution.x
        if self.shift or self.backlog:
            backlog = np.cumsum(solution.asap() - solution.power(), axis=1)
            rest += self.shift * (solution.delta() ** 2).sum() + self.backlog * (backlog**2).sum()
        if len(self.meters.offset):
            rest += self.meters.cost(self.meters.matrix @ solution.load().ravel())
        return float(rest)

    def value(self, solution: Solution) -> float:
        return self.weight * self.loss(solution) + self.rest(solution)


Rank = Callable[[Solution], Cost]
"""A later rank's cost, which holds what the earlier ones have reached in the plan that it is given."""


class Standing(NamedTuple):
    """How a plan does in one rank. Less is better, and values within `tolerance` are equal."""

    value: float
    tolerance: float


class Objective(Protocol):
    """An objective of one problem."""

    first: Cost  # it decides who goes where
    strict: Cost  # the same without what only breaks ties; its value is what the plan's bound is about
    later: list[Rank]
    unit: float  # of the figure that a plan reports, for a unit of the first cost
    size: float  # that figure's gap is stated relative to this, or to the figure if that is larger

    def reconsider(self, shares: Solution, cost: Cost) -> tuple[Cost, Flags]:
        """Given the first cost and a solution of it: the cost for changes to that, and the choices worth taking."""

    def standings(self, solution: Solution, probe: Probe) -> list[Standing]:
        """By rank, for a plan and its power flow."""

    def figure(self, solution: Solution) -> float:
        """The objective as a plan reports it, where more is better."""


def loss_cost(problem: Problem, rank: str, tiers: Tiers, toll: Floats, scale: float) -> Cost:
    """A cost with nothing but loss in it."""
    nothing = np.zeros(len(toll)), np.zeros(problem.timeline.slots), Meters.none(problem)
    return Cost(rank, tiers, toll, 1.0, *nothing, scale)


def shortfall_cost(problem: Problem) -> Cost:
    """The plain shortfall of the planned requests."""
    choices = problem.choices
    tiers = Tiers.plain(choices.due, choices.most, (choices.vehicle < problem.known).astype(float))
    return loss_cost(problem, "shortfall", tiers, np.zeros(len(choices.km)), problem.energy)


def drive_energy(problem: Problem) -> Floats:
    """By choice."""
    return problem.choices.km * problem.vehicles.energy_per_km[problem.choices.vehicle]


def min_gain(problem: Problem) -> Floats:
    """By choice: `min_gain_kwh` for each of its vehicles."""
    return problem.options.min_gain_kwh / problem.horizon.kwh_per_unit * problem.fleet.size[problem.choices.vehicle]


def bother_km(problem: Problem) -> Floats:
    """By choice, for breaking ties: its distance, with a minute's wait as a tenth of a kilometre."""
    choices = problem.choices
    waited = _KM_PER_HOUR_WAITED * choices.wait * problem.horizon.hours
    km: Floats = np.maximum(choices.km, _SHORTEST_KM * choices.redirected) + waited
    return km


def loss_standing(solution: Solution, loss: float) -> Standing:
    """A change within what solvers and setpoints blur is none; but nobody is left short where all could be served."""
    problem = solution.layout.problem
    is_short = solution.shortfall()[: problem.whole].sum() > _ALL_SERVED * problem.energy
    if not is_short:
        return Standing(loss, _ALL_SERVED * problem.energy)
    blur = _STEP_BLUR if problem.choices.step.any() else _SOLVER_BLUR
    return Standing(loss, LOSS_BLUR * loss + blur * problem.energy)
