"""The operator's objective: loss, then relief of limits that the base load breaks, then the bill, then timing.

Only loss decides who goes where. Relief is then solved for, and after it the bill, each beside the earlier ranks at
weights far above its own prices. Timing joins the bill, with a weight below any step between prices. Each rank is
scaled so that its prices are about 1, so scaling all powers, or all prices, changes nothing.
"""

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Flags, Floats
from app.planning.objective.bill import Bill
from app.planning.objective.cost import (
    Cost,
    Rank,
    Standing,
    Tiers,
    bother_km,
    drive_energy,
    loss_cost,
    loss_standing,
    min_gain,
)
from app.planning.objective.crowding import CERTAINTY, crowding_toll
from app.planning.objective.meters import Meters
from app.planning.objective.relief import Relief
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.safety.probe import Probe

FIRST_WEIGHT = 10.0  # of a shortfall in a vehicle's first part
_TIE_BREAK = 1e-4  # of a vehicle's need, for each km: among equally good plans, the shortest wins
_LOSS_SCALE = 0.03  # of all energy: a small loss, such as that of a few drives, is still solved for closely
_TIMING_SCALE = {"early": 0.5, "flat": 0.05}  # of all energy; a sum of squares changes little near its least
_OUTRANKS = 40.0  # an earlier rank's weight over a later one's prices
_LOSS_IN_SCALE = 0.03  # or the loss, at that weight, would hide any error of the later rank
_BILL_SCALE = 0.1  # of all energy at the spread of prices
_PASSES = 2  # of a rank whose meters follow the power flow: the second reads it where the first ended


class OperatorObjective:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        vehicles, choices = problem.vehicles, problem.choices
        priority = vehicles.priority.copy()
        # Much less than this, and no driver would make way for those to come: a drive costs more than they count.
        priority[problem.whole :] = expected = CERTAINTY * float(priority[: problem.whole].min(initial=1.0))
        weight = priority[choices.vehicle]
        first = np.minimum(vehicles.first_part[choices.vehicle], choices.due)
        tiers = Tiers(first, choices.due, choices.most, (FIRST_WEIGHT - 1) * weight, weight)

        # A driver's priority does not make the drive dearer, but one who may never come counts for less in all.
        certainty = np.where(choices.vehicle < problem.whole, 1.0, weight)
        toll = certainty * (choices.redirected * min_gain(problem) + drive_energy(problem))
        typical = float(np.median(priority[: problem.whole])) if problem.whole else CERTAINTY
        self.strict = loss_cost(problem, "loss", tiers, toll, _LOSS_SCALE * typical * problem.energy)
        # What was published stands, unless a change saves the least gain on top of what a new redirection would.
        published = np.zeros(len(priority))
        published[choices.vehicle[choices.changed]] = toll[problem.fleet.default][choices.vehicle[choices.changed]]
        self.first = self.strict._replace(
            toll=toll
            + crowding_toll(problem, expected)
            + choices.changed * (min_gain(problem) + published[choices.vehicle]),
            choice_cost=_TIE_BREAK * certainty * vehicles.need[choices.vehicle] * bother_km(problem),
            unit_price=typical,
        )
        self.unit, self.size = problem.horizon.kwh_per_unit, problem.horizon.kwh_per_unit * problem.energy
        self.relief, self.bill = Relief(problem), Bill(problem)
        self.later: list[Rank] = [self._relief_cost] * (_PASSES * self.relief.is_possible)
        self.later += [self._bill_and_timing] * (_PASSES if self.bill.meters_losses else 1)

    def reconsider(self, shares: Solution, cost: Cost) -> tuple[Cost, Flags]:
        return cost, np.ones(len(cost.toll), np.bool_)

    def standings(self, solution: Solution, probe: Probe) -> list[Standing]:
        problem = self.problem
        if problem.options.prefer == "flat":
            timing = float((self._feeder_loads(solution) ** 2).sum(axis=0) @ problem.timeline.lengths)
        else:
            timing = float(solution.x @ solution.layout.slot)
        loss = loss_standing(solution, self.first.loss(solution))
        return [loss, self.relief.standing(probe), self.bill.standing(solution), Standing(timing, 0.0)]

    def figure(self, solution: Solution) -> float:
        return -self.strict.loss(solution) * self.unit

    def _relief_cost(self, plan: Solution) -> Cost:
        relief, nothing = self.relief, np.zeros(self.problem.timeline.slots)
        return self._after_loss("relief", nothing, relief.meters(plan.load()), relief.dearest, relief.scale)

    def _bill_and_timing(self, plan: Solution) -> Cost:
        problem, bill, load, weight = self.problem, self.bill, plan.load(), self.bill.tie_weights()
        slot_price, squares = self._timing(plan, weight)
        meters = bill.peaks(load).joined(squares).joined(self.relief.meters(load).held(load, _OUTRANKS * bill.dearest))
        scale = max(_TIMING_SCALE[problem.options.prefer] * float(weight.max()), _BILL_SCALE * bill.varies)
        cost = self._after_loss("bill", bill.slot_price + slot_price, meters, 1.0, scale * problem.energy)
        return cost._replace(follows_tariff=bool(bill.slot_price.any()))

    def _after_loss(self, rank: str, slot_price: Floats, meters: Meters, dearest: float, scale: float) -> Cost:
        """`dearest` is about the most that a unit of energy can gain; a solver raises the weight if meters ask more."""
        free, least = (
            np.zeros(len(self.strict.toll)),
            self.problem.vehicles.priority[: self.problem.whole].min(initial=np.inf),
        )
        weight = _OUTRANKS * dearest / (least if self.problem.whole else CERTAINTY)
        return Cost(
            rank, self.strict.tiers, free, weight, free, slot_price, meters, scale, loss_in_scale=_LOSS_IN_SCALE
        )

    def _feeder_loads(self, solution: Solution) -> Floats:
        """Feeder x slot."""
        charging: Floats = self.bill.by_feeder @ solution.load()[:, : self.problem.timeline.slots]
        return self.bill.base_supply + charging

    def _timing(self, solution: Solution, weight: Floats) -> tuple[Floats, Meters]:
        """Prices and squares under which moving a unit of energy gains at most about each slot's weight."""
        problem, slots = self.problem, self.problem.timeline.slots
        if problem.options.prefer == "early":
            return weight * self.bill.places_among_equals(), Meters.none(problem)
        loads, base = self._feeder_loads(solution), self.bill.base_supply
        span = np.maximum(loads.max(axis=1) - base.min(axis=1), 1e-9 * problem.energy)
        feeder, slot = np.divmod(np.arange(base.size), slots)
        # All the energy is held, so the squares may be taken about any level.
        offset = (base - loads.mean(axis=1, keepdims=True)).ravel()
        square = (weight * problem.timeline.lengths)[slot] / span[feeder]
        weights = csr_array(self.bill.by_feeder[feeder])
        return np.zeros(slots), Meters.of(problem, weights, slot, offset, square=square, signed=True)
