"""How much more each connection alone could draw in each column.

Load on one phase moves the other two as well, so any limit may be the one that binds, and a flow of the whole grid for
each answer would be too slow. `reach` gives a safe figure from the linearised flow, at about the cost of one path.
Where its allowance for error costs much, as it does near a collapse, `trials` of the exact flow take over.
"""

from time import perf_counter

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.gauges import Margins, fill_margins, fill_room
from app.grid.phases.loads import Legs
from app.grid.phases.meters import Meters
from app.grid.phases.reach import Walk, fill_reach
from app.grid.phases.readings import Readings
from app.grid.phases.response import Linearised
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.trials import Trials
from app.grid.threads import in_parts

_CLOSE, _CLOSE_MW = (
    0.95,
    1e-5,
)  # a safe figure stands if it is this share of the most that the true one can be, or this near it
_LARGE = 300  # nodes and legs, from which a second thread pays
_MOST_TRIED = 100_000  # figures times nodes, which bounds the time that the exact flows take


class Room:
    """The room that a solved flow leaves."""

    def __init__(
        self,
        solver: Solver,
        meters: Meters,
        readings: Readings,
        state: PhaseState,
        values: Floats,
        bound: Floats,
        until: float,
    ) -> None:
        """Columns not begun by `until`, on `perf_counter`, are NaN."""
        self._until = until
        self._solver, self._meters, self._readings, self._state = solver, meters, readings, state
        self._values, self._bound = values, np.broadcast_to(bound, values.shape)

    def of_each(self, legs: Legs, first_leg: Ints) -> Floats:
        """MW, connection x column; 0 where the flow has no solution. Each has the legs up to the next one's first."""
        safe, hoped = self._linearised(legs, first_leg)
        place, column = np.nonzero(safe + _CLOSE_MW < _CLOSE * hoped)
        worst = np.argsort(safe[place, column] / hoped[place, column], kind="stable")
        if len(worst := worst[: _MOST_TRIED // len(self._solver.ladder.parent)]) and perf_counter() < self._until:
            place, column = place[worst], column[worst]
            columns, among = np.unique(column, return_inverse=True)
            room = np.stack([self._room(t) for t in columns], axis=2)
            trials = Trials(self._solver, self._meters, self._state.take(columns), room, legs, first_leg)
            safe[place, column] = np.maximum(safe[place, column], trials.search(place, among, safe[place, column]))
        return safe

    def _room(self, column: int) -> Floats:
        room = np.empty((2, len(self._meters.node)))
        fill_room(*self._readings, self._bound[:, column] - self._values[:, column], room)
        return room

    def _linearised(self, legs: Legs, first_leg: Ints) -> tuple[Floats, Floats]:
        ladder, state = self._solver.ladder, self._state
        gauges = self._meters.gauges(np.unique(self._readings.meter[np.isfinite(self._bound).any(axis=1)]))
        linearised = Linearised(ladder, self._solver.legs, legs.node)
        safe, hoped = np.zeros((2, len(state.solved), len(first_leg) - 1))
        solved = np.flatnonzero(state.solved)
        safe[solved] = np.nan
        # Each figure is the first guess at the next, so those of one slot follow each other.
        solved = solved[np.argsort(state.slot[solved], kind="stable")]
        halves = np.array_split(solved, 2 if len(ladder.parent) + len(legs.node) >= _LARGE else 1)

        def fill(half: int) -> None:
            margins, response, walk = Margins.sized(gauges), linearised.new_response(), Walk.over(ladder.parent)
            last = np.zeros(len(first_leg) - 1)
            for t, column in zip(halves[half].tolist(), self._solver.each_column(state, halves[half]), strict=True):
                if perf_counter() >= self._until:
                    break
                linearised.fill(column, response)
                fill_margins(ladder.parent, gauges, column.voltage, column.current, self._room(t), margins)
                linearised.fill_bounds(gauges, margins, response)
                fill_reach(response, gauges, margins, walk, legs, first_leg, column.voltage, last, safe[t], hoped[t])
                last = safe[t]

        in_parts(fill, len(halves))
        return safe.T.copy(), hoped.T
