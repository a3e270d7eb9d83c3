"""How much more each connection alone could draw in each column.

Load on one phase moves the other two as well, so any limit may be the one that binds, and a flow of the whole grid for
each answer would be too slow. `reach` gives a safe figure from the linearised flow, at about the cost of one path.
Where its allowance for error costs much, as it does near a collapse, `trials` of the exact flow take over.
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases import response as linear
from app.grid.phases.gauges import Margins, fill_margins, fill_room
from app.grid.phases.loads import Legs
from app.grid.phases.meters import Meters
from app.grid.phases.reach import Walk, fill_reach
from app.grid.phases.rows import Readings
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.trials import Trials

_CLOSE, _CLOSE_MW = 0.97, 1e-5  # a safe figure stands if it is this share of the one hoped for, or this near it
_MOST_TRIED = 100_000  # figures times nodes, which bounds the time that the exact flows take


class Room:
    """The room that a solved flow leaves."""

    def __init__(self, solver: Solver, meters: Meters, readings: Readings, state: PhaseState, spare: Floats) -> None:
        """`spare` is each row's bound less its value."""
        self._solver, self._meters, self._readings, self._state, self._spare = solver, meters, readings, state, spare

    def of_each(self, legs: Legs, first_leg: Ints) -> Floats:
        """MW, connection x column; 0 where the flow has no solution. Each has the legs up to the next one's first."""
        safe, hoped = self._linearised(legs, first_leg)
        place, column = np.nonzero(safe + _CLOSE_MW < _CLOSE * hoped)
        worst = np.argsort(safe[place, column] / hoped[place, column], kind="stable")
        if len(worst := worst[: _MOST_TRIED // len(self._state.voltage)]):
            place, column = place[worst], column[worst]
            columns, among = np.unique(column, return_inverse=True)
            room = np.stack([self._room(t) for t in columns], axis=2)
            trials = Trials(self._solver, self._meters, self._state.take(columns), room, legs, first_leg)
            safe[place, column] = np.maximum(safe[place, column], trials.search(place, among, safe[place, column]))
        return safe

    def _room(self, column: int) -> Floats:
        room = np.empty((2, len(self._meters.node)))
        fill_room(*self._readings, self._spare[:, column].copy(), room)
        return room

    def _linearised(self, legs: Legs, first_leg: Ints) -> tuple[Floats, Floats]:
        ladder, state = self._solver.ladder, self._state
        gauges = self._meters.gauges(np.unique(self._readings.meter[np.isfinite(self._spare).any(axis=1)]))
        margins, response = Margins.sized(gauges), linear.Response.sized(len(ladder.parent))
        parts, walk, work = linear.in_parts(ladder), Walk.over(ladder.parent), np.empty((2, 6, 6))
        on_paths = _at_and_above(ladder.parent, legs.node)
        safe, hoped = np.zeros((2, len(state.solved), len(first_leg) - 1))
        for t in np.flatnonzero(state.solved).tolist():
            voltage, current, power = (
                phasors[..., t].copy() for phasors in (state.voltage, state.current, state.power)
            )
            fill_margins(ladder.parent, gauges, voltage, current, self._room(t), margins)
            linear.start_from_loads(self._solver.legs, power, voltage, response)
            linear.fold_subtrees(ladder, parts, response, work)
            linear.fill_thevenin(ladder, on_paths, response, work)
            linear.fill_radii(ladder, gauges, margins, response)
            fill_reach(response, gauges, margins, walk, legs, first_leg, voltage, safe[t], hoped[t])
        return safe.T.copy(), hoped.T


def _at_and_above(parent: Ints, nodes: Ints) -> Ints:
    """In order, without the source."""
    found = np.zeros(len(parent), np.bool_)
    while len(nodes):
        found[nodes] = True
        nodes = parent[nodes][~found[parent[nodes]]]
    return np.flatnonzero(found[1:]) + 1
