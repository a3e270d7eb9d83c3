"""What every solver offers: the least of a cost with divisible vehicles, again and again as the plan takes shape."""

import math
from typing import NamedTuple, Protocol

from app.grid.arrays import Flags
from app.planning.objective.cost import Cost
from app.planning.problem.solution import Solution
from app.planning.safety.planes import Planes


class Accuracy(NamedTuple):
    """When an iterative solver may stop."""

    primal: float  # load beyond the limits, relative to all the energy asked for
    dual: float  # distance from the dual bound, relative to the cost's size
    tightening: float = 0.0  # the share of the grid's room to hold back, so that the last iterate fits in the whole
    patience: float = math.inf  # iterations after which it may stop short of the above, and that be no failure


SHARES = Accuracy(primal=1e-3, dual=3e-3)  # enough to round
_IN_STEPS = Accuracy(primal=1e-3, dual=1e-2)  # whole amperes blur the solution in any case
_SMALL = Accuracy(primal=1e-5, dual=3e-3, tightening=1e-5)
_LARGE = Accuracy(primal=1e-5, dual=3e-3, tightening=1e-4)
# A later rank presses on every limit and is slow to meet them all. So it leaves more room, in which finishing can make
# up for what it has to cut.
_LARGE_AND_LAX = Accuracy(primal=5e-5, dual=3e-3, tightening=2e-3)
_CUT_PER_SHORTFALL = 2e-4  # what is cut matters less where much falls short anyway
_NEARLY_SERVED = 1e-3  # of all energy; with more shortfall, no room is to spare


def is_nearly_served(solution: Solution) -> bool:
    return bool(solution.shortfall().sum() < _NEARLY_SERVED * solution.layout.problem.energy)


def for_powers(like: Solution, lax: bool = False) -> Accuracy:
    """Enough to finish a solution like this one, which cuts what is beyond the limits."""
    problem = like.layout.problem
    if problem.choices.step.any():
        return _IN_STEPS
    short = min(float(like.shortfall().sum()) / problem.energy, 1.0)
    accuracy = _SMALL if problem.is_small else _LARGE_AND_LAX if lax and is_nearly_served(like) else _LARGE
    return accuracy._replace(primal=accuracy.primal + _CUT_PER_SHORTFALL * short)


class Answer(NamedTuple):
    solution: Solution  # it may break limits slightly
    cost: Cost  # as solved: with a higher weight, if that was needed for loss to outrank the squares


class Relaxation(Protocol):
    """A solver of one problem. One that stops short of the accuracy asked for clears its monitor's `converged`."""

    rounding_passes: int  # how often it is worth solving again while vehicles are made whole

    def first_guess(self) -> Solution:
        """Where to start."""

    def solve(self, cost: Cost, start: Solution, allowed: Flags | None, accuracy: Accuracy) -> Answer:
        """With the allowed choices only; or for null, with every vehicle's shares as they are at the start."""

    def lower_bound(self, cost: Cost) -> float | None:
        """What no safe plan's value is below, for a cost like the last one solved or for loss alone."""

    def planes(self, solution: Solution) -> Planes:
        """Tangents of the limits that matter near its last solution."""

    def warm_start(self) -> bytes:
        """Its state, for the next plan; empty if it has no use for one."""

    def values_exchanged(self) -> int | None:
        """Numbers sent between buses and stations so far, if it is decentralised."""
