"""How much more each connection alone could draw in each column.

Load on one phase moves the other two as well, so any limit may be the one that binds. Each answer is therefore a
power flow of the whole ladder that held. The search is on *strain*: the largest share of any meter's spare room that
the added load uses up. That is 0 with none added and all but linear, so secants find where it is 1 in a few trials.
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.loads import Shares
from app.grid.phases.meters import Meters
from app.grid.phases.phasors import Phasors
from app.grid.phases.rows import Readings
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import fill_strain

_LEAST_MW, _FIRST_MW, _MOST_MW = 1e-5, 1e-2, 1e4
_AIM, _CLOSE = 0.996, 0.992  # strains: a trial aims at the first, and ends the search if it is at least the second
_SAFE = 0.9995  # the rest covers the trials' tolerance
_TOLERANCE_PU = 1e-7
_NOISE = 1e-9  # what a value may seem to rise by though nothing moves it
_MOST_TRIALS = 30
_MOST_GROWTH = 100.0
_PHASORS_AT_ONCE = 25_000


class Room:
    """The room that a solved flow leaves."""

    def __init__(self, solver: Solver, meters: Meters, readings: Readings, state: PhaseState, spare: Floats) -> None:
        """`spare` is each row's bound less its value."""
        self._solver, self._meters, self._state = solver, meters, state
        self._now = meters.read(state)
        # One over how far each meter may rise, and fall.
        self._per_move = np.zeros((2, *self._now.shape))
        for row in np.flatnonzero(np.isfinite(spare).any(axis=1)):
            scale = readings.scale[row]
            tightest = self._per_move[int(scale < 0), readings.meter[row]]
            np.maximum(tightest, abs(scale) / (np.maximum(spare[row], 0.0) + _NOISE), out=tightest)

    def of_each(self, shares: Shares, connections: Ints) -> Floats:
        """MW, connection x column; 0 where the flow has no solution."""
        room = np.zeros((len(connections), len(self._state.solved)))
        place, column = np.nonzero(np.broadcast_to(self._state.solved, room.shape))
        step = max(_PHASORS_AT_ONCE // (3 * len(self._state.voltage)), 32)
        for start in range(0, len(place), step):
            batch = slice(start, start + step)
            room[place[batch], column[batch]] = self._search(shares, connections[place[batch]], column[batch])
        return room

    def _search(self, shares: Shares, connection: Ints, column: Ints) -> Floats:
        """For pairs of a connection and a column."""
        room, open_ = np.zeros(len(column)), np.arange(len(column))
        base = self._state.take(column)
        mw, last_mw, last_strain = np.full(len(column), _FIRST_MW), np.zeros(len(column)), np.zeros(len(column))
        too_much, voltage = np.full(len(column), np.inf), base.voltage.copy()
        for _ in range(_MOST_TRIALS):
            trial, strain = self._try(shares, connection[open_], column[open_], mw, base.power.copy(), voltage)
            holds = strain <= _SAFE
            room[open_[holds]], too_much[~holds] = mw[holds], mw[~holds]
            next_mw = _next_trial(room[open_], too_much, mw, strain, last_mw, last_strain)
            done = (holds & (strain >= _CLOSE)) | (room[open_] >= _CLOSE * np.minimum(too_much, _MOST_MW))
            if not len(left := np.flatnonzero(~done & (too_much > _LEAST_MW))):
                break
            if len(left) < len(open_):
                base, trial = base.take(left), trial.take(left)
            open_, too_much = open_[left], too_much[left]
            last_mw, last_strain, mw = mw[left], strain[left], next_mw[left]
            voltage = base.voltage + (trial.voltage - base.voltage) * (trial.solved * mw / last_mw)
        return room

    def _try(
        self, shares: Shares, connection: Ints, column: Ints, mw: Floats, power: Phasors, voltage: Phasors
    ) -> tuple[PhaseState, Floats]:
        for k in np.flatnonzero(np.isin(shares.connection, connection)):
            power[shares.leg[k]] += shares.share[k] * mw * (connection == shares.connection[k])
        trial = self._solver.solve_from(power, voltage, _TOLERANCE_PU)
        strain = np.where(trial.solved, 0.0, np.inf)
        fill_strain(self._meters.read(trial), self._now, self._per_move, column, strain)
        return trial, strain


def _next_trial(safe: Floats, too_much: Floats, mw: Floats, strain: Floats, last_mw: Floats, last: Floats) -> Floats:
    """The secant through the last two trials, or where that leaves what is known, the middle of that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        secant = np.maximum(mw + (_AIM - strain) * (mw - last_mw) / (strain - last), _LEAST_MW)
        middle = np.where(safe > 0, np.sqrt(safe * too_much), too_much / 10)
    chosen = np.where((safe < secant) & (secant < too_much) & np.isfinite(last), secant, middle)
    return np.asarray(np.minimum(chosen, np.minimum(_MOST_GROWTH * mw, _MOST_MW)))
