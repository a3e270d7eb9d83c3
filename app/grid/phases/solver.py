"""Sweep a ladder until each column has converged or is seen not to."""

import numpy as np

from app.grid.arrays import Floats
from app.grid.phases.circuit import Ladder
from app.grid.phases.loads import Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import Block, iterate_flow

_SWEEPS_A_ROUND = 14  # after each round, only the columns that still gain go on
_MOST_ROUNDS = 30
_COLLAPSED_PU = 0.01


class Solver:
    def __init__(self, ladder: Ladder, legs: Legs) -> None:
        self.ladder, self.legs = ladder, legs
        self._no_load = ladder.no_load_voltage()[:, :, None]

    def solve(self, power: Phasors, guess: PhaseState | None, tolerance: float) -> PhaseState:
        """For MVA by leg x column, until no load's voltage moves by `tolerance` in a sweep."""
        if guess is None:
            return self.solve_from(power, self._no_load.repeat(power.shape[1], 2), tolerance)
        voltage = guess.voltage.copy()
        voltage[:, :, ~guess.solved] = self._no_load
        return self.solve_from(power, voltage, tolerance)

    def solve_from(self, power: Phasors, voltage: Phasors, tolerance: float) -> PhaseState:
        """The same from these voltages. Both arrays become the state's."""
        state = PhaseState(voltage, np.empty_like(voltage), power, np.zeros(power.shape[1], np.bool_))
        moved2 = self._round(state, tolerance)
        slow = np.flatnonzero(~state.solved)
        moved2 = moved2[slow]
        for _ in range(_MOST_ROUNDS):
            if not len(slow):
                break
            part = state.take(slow)
            before2, moved2 = moved2, self._round(part, tolerance)
            state.put(slow, part)
            gaining = ~part.solved & (moved2 < before2)
            slow, moved2 = slow[gaining], moved2[gaining]
        if (failed := ~state.solved).any():  # leave numbers that are finite, and that pass for nothing safe
            voltage[:, :, failed], state.current[:, :, failed], power[:, failed] = _COLLAPSED_PU * self._no_load, 0, 0
        return state

    def _round(self, state: PhaseState, tolerance: float) -> Floats:
        moved2, block = np.empty(len(state.solved)), Block.sized(self.ladder, self.legs, len(state.solved))
        iterate_flow(
            self.ladder, self.legs, state.power, state.voltage, state.current, _SWEEPS_A_ROUND, tolerance, block, moved2
        )
        state.solved[:] = moved2 <= tolerance**2
        return moved2
