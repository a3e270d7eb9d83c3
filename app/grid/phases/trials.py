"""Headroom from exact flows of the whole ladder, for the few figures that the linearised flow leaves in doubt.

The search is on *strain*: the largest share of any meter's spare room that the added load uses up. That is 0 with none
added and all but linear, so secants find where it is 1 in a few trials.
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.loads import Legs
from app.grid.phases.meters import Meters
from app.grid.phases.phasors import Phasors
from app.grid.phases.reach import MOST_MW
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import fill_strain

_LEAST_MW, _FIRST_MW = 1e-5, 1e-2
_AIM, _CLOSE = 0.996, 0.992  # strains: a trial aims at the first, and ends the search if it is at least the second
_SAFE = 0.9995  # the rest covers the trials' tolerance
_TOLERANCE_PU = 1e-7
_LEAST_KEPT = 0.75  # of any load's voltage: nearer a collapse, whether the sweeps converge depends on their start
_SECANTS, _MOST_TRIALS = 4, 40  # after these, every other trial halves, as secants crawl where the strain has a kink
_MOST_GROWTH = 100.0
_PHASORS_AT_ONCE = 25_000


class Trials:
    """A solved flow, with further legs to try load on."""

    def __init__(
        self, solver: Solver, meters: Meters, state: PhaseState, room: Floats, legs: Legs, first_leg: Ints
    ) -> None:
        """`room` is how far each meter may rise and fall: 2 x meter x column."""
        self._solver = Solver(solver.ladder, Legs._make(map(np.concatenate, zip(solver.legs, legs, strict=True))))
        self._first_leg = len(solver.legs.node) + first_leg
        self._state = state._replace(power=np.pad(state.power, ((0, len(legs.node)), (0, 0))))
        self._meters, self._now, self._per_move = meters, meters.read(state), 1 / room
        self._least_pu = _LEAST_KEPT * self._across(state)

    def search(self, connection: Ints, column: Ints, safe: Floats) -> Floats:
        """The MW for pairs of a connection and a column, starting from what is known to be `safe`."""
        step = max(_PHASORS_AT_ONCE // (3 * len(self._state.voltage)), 32)
        batches = [slice(start, start + step) for start in range(0, len(column), step)]
        return np.concatenate([self._search(connection[batch], column[batch], safe[batch]) for batch in batches])

    def _search(self, connection: Ints, column: Ints, safe: Floats) -> Floats:
        room, open_ = np.zeros(len(column)), np.arange(len(column))
        base = self._state.take(column)
        mw, last_mw, last_strain = np.where(safe > 0, safe, _FIRST_MW), np.zeros(len(column)), np.zeros(len(column))
        too_much, voltage = np.full(len(column), np.inf), base.voltage.copy()
        for count in range(_MOST_TRIALS):
            trial, strain = self._try(connection[open_], column[open_], mw, base.power.copy(), voltage)
            holds = strain <= _SAFE
            room[open_[holds]], too_much[~holds] = mw[holds], mw[~holds]
            halves = count >= _SECANTS and count % 2 == 0
            next_mw = _next_trial(room[open_], too_much, mw, strain, last_mw, last_strain, halves)
            done = (holds & (strain >= _CLOSE)) | (room[open_] >= _CLOSE * np.minimum(too_much, MOST_MW))
            if not len(left := np.flatnonzero(~done & (too_much > _LEAST_MW))):
                break
            if len(left) < len(open_):
                base, trial = base.take(left), trial.take(left)
            open_, too_much = open_[left], too_much[left]
            last_mw, last_strain, mw = mw[left], strain[left], next_mw[left]
            voltage = base.voltage + (trial.voltage - base.voltage) * (trial.solved * mw / last_mw)
        return room

    def _across(self, state: PhaseState) -> Floats:
        """The size of each leg's voltage: leg x column."""
        legs = self._solver.legs
        return np.asarray(np.abs((legs.weight[:, :, None] * state.voltage[legs.node[:, None], legs.phase]).sum(axis=1)))

    def _try(
        self, connection: Ints, column: Ints, mw: Floats, power: Phasors, voltage: Phasors
    ) -> tuple[PhaseState, Floats]:
        first, legs = self._first_leg[connection], np.diff(self._first_leg)[connection]
        for n in range(legs.max()):
            power[first[legs > n] + n, np.flatnonzero(legs > n)] = (mw / legs)[legs > n]
        trial = self._solver.solve_from(power, voltage, _TOLERANCE_PU)
        strain = np.where(trial.solved & (self._across(trial) >= self._least_pu[:, column]).all(axis=0), 0.0, np.inf)
        fill_strain(self._meters.read(trial), self._now, self._per_move, column, strain)
        return trial, strain


def _next_trial(
    safe: Floats, too_much: Floats, mw: Floats, strain: Floats, last_mw: Floats, last: Floats, halves: bool
) -> Floats:
    """The secant through the last two trials, or where that leaves what is known, the middle of that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        secant = np.maximum(mw + (_AIM - strain) * (mw - last_mw) / (strain - last), _LEAST_MW)
        middle = np.where(safe > 0, np.sqrt(safe * too_much), too_much / 10)
    chosen = np.where((safe < secant) & (secant < too_much) & np.isfinite(last) & (not halves), secant, middle)
    return np.asarray(np.minimum(chosen, np.minimum(_MOST_GROWTH * mw, MOST_MW)))
