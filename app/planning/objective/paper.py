"""The paper's objective: least shortfall, and then the most of

    s·Σ H − (α/s)·Σ Δ² − β·s³·Σ (running sum of A − H)² − γ·Σ home rate · km − cost_weight · the bill for energy,

where s is the slot's length over 30 minutes. Both ranks decide who goes where, so they are solved as one cost, in which
shortfall has a weight that the solver keeps far above all other prices.
"""

import numpy as np

from app.grid.arrays import Flags
from app.planning.objective.cost import (
    DOMINANCE,
    EXPECTED_PRIORITY,
    Cost,
    Rank,
    Standing,
    Tiers,
    bother_km,
    drive_energy,
    loss_standing,
    min_gain,
)
from app.planning.objective.crowding import CERTAINTY, crowding_toll
from app.planning.objective.meters import Meters
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution, sum_by
from app.planning.safety.probe import Probe

_TIE_BREAK = 1e-3  # the least γ, so that among equally good plans the shortest wins
_IMPATIENCE = 0.02  # of s over the whole horizon: where waiting costs nothing, ties go to the earlier slot
_IN_WANT = 1e-3  # a vehicle that lacks more than this share of its need falls short


class PaperObjective:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        options, fleet, choices, horizon = problem.options, problem.fleet, problem.choices, problem.horizon
        s, rate = horizon.hours / 0.5, fleet.home_rate[choices.vehicle]
        self._priority = np.where(choices.vehicle < problem.whole, 1.0, EXPECTED_PRIORITY)

        # What is left for later will cost the highest price, so only the saving against that counts now.
        prices = problem.timeline.prices()
        bill = np.zeros(horizon.slots) if prices is None else options.cost_weight * horizon.kwh_per_unit * prices
        self._later_price = float(bill.max())
        slot_price = bill - self._later_price - s
        # The weight of shortfall also pays for any drive that saves more energy than it uses.
        per_drive = options.detour_weight * fleet.home_rate / problem.vehicles.energy_per_km
        self.strict = strict = Cost(
            rank="paper",
            tiers=Tiers.plain(choices.due, choices.most, self._priority),
            toll=np.zeros(len(rate)),
            weight=max(DOMINANCE * float(np.abs(slot_price).max()), float(per_drive.max(initial=0.0))),
            choice_cost=options.detour_weight * rate * choices.km,
            slot_price=slot_price,
            meters=Meters.none(problem),
            scale=float(np.abs(slot_price).mean()) * problem.energy,
            shift=options.alpha / s,
            backlog=options.beta * s**3,
            unit_price=s,
        )
        crowding = crowding_toll(problem, CERTAINTY, hurdle=min_gain(problem) + drive_energy(problem))
        self.first = strict._replace(
            toll=choices.changed * min_gain(problem) + crowding,
            choice_cost=np.maximum(strict.choice_cost, _TIE_BREAK * s * rate * bother_km(problem)),
            slot_price=slot_price + (options.beta == 0) * _IMPATIENCE * s * np.arange(horizon.slots) / horizon.slots,
        )
        self.later: list[Rank] = []
        self.unit, self.size = 1.0, strict.scale
        self._toll = self.first.toll

    def reconsider(self, shares: Solution, cost: Cost) -> tuple[Cost, Flags]:
        """Common sense about drives, which the squares lack.

        A drive that is made against shortfall must save the energy that it uses. That is any drive but those which
        the shares make from a place where nobody falls short. And nobody who is owed energy drives to get less.
        """
        problem, choice = self.problem, shares.layout.choice
        drive, for_the_squares = drive_energy(problem), np.zeros(len(cost.toll), np.bool_)
        for_the_squares[choice] = (shares.y > 0) & ~self._short_at_home(shares)[shares.layout.vehicle]
        # Its cost in the objective pays for a part of that.
        unpaid = np.maximum(self._priority * drive - cost.choice_cost / cost.weight, 0.0)
        self._toll = self.first.toll + self._priority * drive * ~for_the_squares
        allowed = np.ones(len(drive), np.bool_)
        allowed[choice] = shares.energy() >= shares.y * np.minimum(drive, problem.choices.due * (1 - _IN_WANT))[choice]
        allowed[problem.fleet.default] = True
        return cost._replace(toll=self.first.toll + unpaid * ~for_the_squares), allowed

    def standings(self, solution: Solution, probe: Probe) -> list[Standing]:
        loss = self.strict._replace(toll=self._toll).loss(solution)
        return [loss_standing(solution, loss), Standing(self.first.rest(solution), 1e-6 * self.strict.scale)]

    def figure(self, solution: Solution) -> float:
        layout = solution.layout
        unbilled = solution.y @ self.problem.fleet.need[layout.vehicle] - solution.shortfall().sum()
        return -self.strict.rest(solution) - self._later_price * float(unbilled)

    def _short_at_home(self, shares: Solution) -> Flags:
        """By vehicle: whether it falls short, or another does at its home station during its stay."""
        problem, layout, fleet = self.problem, shares.layout, self.problem.fleet
        lack = shares.shortfall()
        in_want = (lack > _IN_WANT * fleet.need[layout.vehicle]).astype(float)
        wanting = layout.by_station(in_want[layout.owner]).ravel()
        at_home = wanting[fleet.home[layout.vehicle][layout.owner] * problem.timeline.slots + layout.slot]
        return sum_by(layout.vehicle, layout.by_choice(at_home) + in_want, len(fleet.home)) > 0
