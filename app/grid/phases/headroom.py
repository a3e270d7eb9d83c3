"""How much more each connection alone could draw in each column.

Load on one phase moves the other two as well, so any limit may be the one that binds, and a flow of the whole grid for
each answer would be too slow. `reach` gives a safe figure from the linearised flow, at about the cost of one path.
Where its allowance for error costs much, as it does near a collapse, `trials` of the exact flow take over.
"""

from time import perf_counter

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.gauges import Margins, fill_margins, fill_range
from app.grid.phases.loads import Legs
from app.grid.phases.meters import Meters
from app.grid.phases.reach import Asked, Walk, fill_reach
from app.grid.phases.readings import Readings
from app.grid.phases.response import Linearised
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.trials import Trials
from app.grid.threads import in_parts

# A safe figure stands if it is this share of the most that the true one can be, or this near it.
_CLOSE, _CLOSE_MW = 0.95, 1e-5
_NOISE = 1e-9  # what a value may seem to rise by though nothing moves it
_LARGE = 300  # nodes and legs, from which a second thread pays
_MOST_TRIED = 100_000  # figures times nodes, which bounds the time that the exact flows take


class Room:
    """The room that a solved flow leaves."""

    def __init__(
        self, solver: Solver, meters: Meters, readings: Readings, state: PhaseState, bound: Floats, until: float
    ) -> None:
        """Columns not begun by `until`, on `perf_counter`, are NaN."""
        self._solver, self._meters, self._readings, self._state = solver, meters, readings, state
        self._until, self._bound = until, np.broadcast_to(bound, (len(bound), len(state.solved)))
        self._is_constant = self._bound.strides[1] == 0
        largest = np.zeros(len(meters.node))
        np.maximum.at(largest, readings.meter, np.abs(readings.scale))
        self._noise = _NOISE / np.where(largest > 0, largest, 1.0)

    def of_each(self, legs: Legs, first_leg: Ints) -> Floats:
        """MW, connection x column; 0 where the flow has no solution. Each has the legs up to the next one's first."""
        safe, hoped = self._linearised(legs, first_leg)
        place, column = np.nonzero(safe + _CLOSE_MW < _CLOSE * hoped)
        worst = np.argsort(safe[place, column] / hoped[place, column], kind="stable")
        if len(worst := worst[: _MOST_TRIED // len(self._solver.ladder.parent)]) and perf_counter() < self._until:
            place, column = place[worst], column[worst]
            columns, among = np.unique(column, return_inverse=True)
            allowed = np.stack([self._allowed(t) for t in columns], axis=2)
            state = self._state.take(columns)
            trials = Trials(self._solver, self._meters, state, allowed, self._noise, legs, first_leg)
            safe[place, column] = np.maximum(safe[place, column], trials.search(place, among, safe[place, column]))
        return safe

    def _allowed(self, column: int) -> Floats:
        allowed = np.empty((len(self._meters.node), 2))
        fill_range(*self._readings, self._bound[:, column].copy(), allowed)
        return allowed

    def _linearised(self, legs: Legs, first_leg: Ints) -> tuple[Floats, Floats]:
        ladder, state = self._solver.ladder, self._state
        has_limit = np.isfinite(self._bound[:, : 1 if self._is_constant else None]).any(axis=1)
        gauges = self._meters.gauges(np.flatnonzero(np.bincount(self._readings.meter[has_limit])))
        linearised, noise = Linearised(self._solver, legs.node), self._noise[gauges.meter]
        asked = Asked(legs, first_leg, np.argsort(legs.node[first_leg[:-1]], kind="stable"))
        safe, hoped = np.zeros((2, len(state.solved), len(first_leg) - 1))
        solved = np.flatnonzero(state.solved)
        safe[solved] = np.nan
        # Each figure is the first guess at the next, so those of one slot follow each other.
        solved = solved[np.argsort(state.slot[solved], kind="stable")]
        halves = np.array_split(solved, 2 if len(ladder.parent) + len(legs.node) >= _LARGE else 1)

        def fill(half: int) -> None:
            margins, response = Margins.sized(gauges.start, len(gauges.term) - 1), linearised.new_response()
            walk, last, allowed = Walk.over(self._solver), np.zeros(len(first_leg) - 1), None
            for t, column in zip(halves[half].tolist(), self._solver.each_column(state, halves[half]), strict=True):
                if perf_counter() >= self._until:
                    break
                if allowed is None or not self._is_constant:
                    allowed = self._allowed(t).take(gauges.meter, axis=0)
                fill_margins(ladder.parent, gauges, column.voltage, column.current, allowed, noise, margins)
                linearised.fill(column, response, margins)
                fill_reach(response, gauges, margins, walk, asked, column.voltage, last, safe[t], hoped[t])
                last = safe[t]

        in_parts(fill, len(halves))
        return safe.T.copy(), hoped.T
