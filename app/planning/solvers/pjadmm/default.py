"""The default solver: PJADMM against the grid as one block, known through tangent planes."""

from app.grid.arrays import Flags
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.safety.planes import Planes
from app.planning.solvers.pjadmm import warm
from app.planning.solvers.pjadmm.projection import PlaneProjection
from app.planning.solvers.pjadmm.solver import Pjadmm
from app.planning.solvers.relaxation import Accuracy, Answer


class PlanePjadmm(Pjadmm):
    """It starts from an earlier plan's state where one fits."""

    def __init__(self, problem: Problem, monitor: Monitor, warm_start: bytes | None) -> None:
        # Where limits hold at every instant, a slot's mean is all but implied. Its planes would be nearly those of its
        # instants, and many prices take long to settle between such twins. Setpoints are checked in every period.
        followed = problem.periods.at_setpoints | (problem.is_small or not problem.instant)
        self._projection = PlaneProjection(problem.limits, followed)
        super().__init__(problem, monitor, self._projection)
        self._earlier = warm.load(problem, warm_start) if warm_start else None
        self._saved: dict[str, warm.SavedRank] = {}
        monitor.warm_started = self._earlier is not None

    def first_guess(self) -> Solution:
        return self._earlier.solution if self._earlier else super().first_guess()

    def solve(self, cost: Cost, start: Solution, allowed: Flags | None, accuracy: Accuracy) -> Answer:
        answer, projection = super().solve(cost, start, allowed, accuracy), self._projection
        if cost.rank not in self._saved:
            priced, penalties = projection.plane_price > 0, self.penalties
            self._saved[cost.rank] = warm.SavedRank(
                self.coupling.rows(self.state.price), penalties.level, penalties.factors.copy(), penalties.profile,
                projection.planes.key[priced], projection.plane_price[priced],
            )  # fmt: skip
            self._solution = answer.solution
        if allowed is None:  # a later rank's solve is seldom followed by another, and setpoints need the memory
            projection.rest()
        return answer

    def planes(self, solution: Solution) -> Planes:
        return self._projection.planes

    def warm_start(self) -> bytes:
        return warm.dump(self.problem, warm.Saved(self._solution, self._saved))

    def values_exchanged(self) -> None:
        return None

    def _change_rank(self, rank: str, factor: float) -> None:
        super()._change_rank(rank, factor)
        if self._earlier and (saved := self._earlier.ranks.get(rank)):
            self._prices, self.penalties.level = saved.prices, saved.level
            self.penalties.factors, self.penalties.profile = saved.factors, saved.profile
            self._projection.scale_prices(0.0)
            self._projection.suggest(saved.plane_key, saved.plane_price)
