"""Algorithm 1 of the paper, corrected: the default solver's vehicles and stations, against one block for each bus.

Together they are one two-block ADMM. Vehicles and the buses' own terms step in parallel from the last prices; then
the stations' rows and the buses' copies set new ones. So it converges for any positive penalties.
"""

from app.domain.errors import PlanningError
from app.grid.arrays import Ints
from app.planning.monitor import Monitor
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.safety.planes import Planes
from app.planning.safety.probe import close_planes
from app.planning.solvers.per_bus.block import BusBlocks
from app.planning.solvers.per_bus.stations import remote_rows
from app.planning.solvers.pjadmm.solver import Pjadmm


class BusPjadmm(Pjadmm):
    """The decentralised solver. It counts the values that its iterations send."""

    default_iterations = 50_000
    shortest_run = 100  # iterations between restarts: news travels only one bus an iteration

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        if problem.by_phase:
            message = 'The solver "pjadmm_bus" plans balanced grids only. With phases, use "pjadmm" or "central".'
            raise PlanningError("solver_needs_balanced_grid", message)
        self._buses = BusBlocks(problem)
        super().__init__(problem, monitor, self._buses)
        self._between_stations = 0

    def planes(self, solution: Solution) -> Planes:
        return close_planes(self.problem.limits, solution.load())

    def warm_start(self) -> bytes:
        return b""

    def values_exchanged(self) -> int:
        return self._buses.links.values_sent + self._between_stations

    def _run(self, choice: Ints, count: int) -> None:
        super()._run(choice, count)
        # In every iteration, each of those rows sends its price and gets back a sum.
        self._between_stations += (
            2 * count * int(remote_rows(self.coupling, self.state.solution.layout).count_nonzero())
        )
