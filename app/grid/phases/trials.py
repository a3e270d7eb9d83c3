"""Headroom from exact flows of the whole ladder, for the few figures that the linearised flow leaves in doubt.

The search is on *strain*: the largest share of any meter's spare room that the added load uses up. That is 0 with none
added and all but linear, so secants find where it is 1 in a few trials.
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.phases.loads import Legs
from app.grid.phases.meters import Meters
from app.grid.phases.phasors import Phasors
from app.grid.phases.reach import MOST_MW
from app.grid.phases.readings import read
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState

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
        self,
        solver: Solver,
        meters: Meters,
        state: PhaseState,
        allowed: Floats,
        noise: Floats,
        legs: Legs,
        first_leg: Ints,
    ) -> None:
        """`allowed` is the highest and the lowest that each meter may read, but for its `noise`: meter x 2 x column."""
        self._first = state.load.shape[1]
        self._solver = Solver(
            solver.ladder, solver.demand.with_further(legs, first_leg, self._first), solver.no_load_voltage
        )
        columns = solver.each_column(state, np.arange(len(state.solved)))
        across = np.array([self._solver.legs.across(column.voltage) for column in columns])
        self._state = state._replace(across=across, load=np.pad(state.load, ((0, 0), (0, len(first_leg) - 1))))
        self._meters, self._now = meters, read(meters.terms, solver, state, meters.all)
        room = np.stack([allowed[:, 0] - self._now, self._now - allowed[:, 1]])
        self._per_move = 1 / (np.maximum(room, 0.0) + noise[:, None])
        self._least_pu = _LEAST_KEPT * np.abs(across)

    def search(self, connection: Ints, column: Ints, safe: Floats) -> Floats:
        """The MW for pairs of a connection and a column, starting from what is known to be `safe`."""
        step = max(_PHASORS_AT_ONCE // (3 * len(self._solver.ladder.parent)), 32)
        batches = [slice(start, start + step) for start in range(0, len(column), step)]
        return np.concatenate([self._search(connection[batch], column[batch], safe[batch]) for batch in batches])

    def _search(self, connection: Ints, column: Ints, safe: Floats) -> Floats:
        room, open_ = np.zeros(len(column)), np.arange(len(column))
        base = self._state.take(column)
        mw, last_mw, last_strain = np.where(safe > 0, safe, _FIRST_MW), np.zeros(len(column)), np.zeros(len(column))
        too_much, across = np.full(len(column), np.inf), base.across
        for count in range(_MOST_TRIALS):
            trial, strain = self._try(connection[open_], column[open_], mw, base, across)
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
            across = base.across + (trial.across - base.across) * (trial.solved * mw / last_mw)[:, None]
        return room

    def _try(
        self, connection: Ints, column: Ints, mw: Floats, base: PhaseState, across: Phasors
    ) -> tuple[PhaseState, Floats]:
        load = base.load.copy()
        load[np.arange(len(mw)), self._first + connection] = mw
        trial = self._solver.solve(load, base.slot, across, _TOLERANCE_PU)
        strain = np.where(trial.solved & (np.abs(trial.across) >= self._least_pu[column]).all(axis=1), 0.0, np.inf)
        _fill_strain(
            read(self._meters.terms, self._solver, trial, self._meters.all), self._now, self._per_move, column, strain
        )
        return trial, strain


@lean_kernel
def _fill_strain(readings: Floats, before: Floats, per_move: Floats, columns: Ints, strain: Floats) -> None:
    """Raise `strain` to the largest move from `before[:, columns]`, weighted by `per_move` for a rise or a fall."""
    for n in range(len(readings)):
        now, was, per_rise, per_fall = readings[n], before[n], per_move[0, n], per_move[1, n]
        for t in range(len(strain)):
            column = np.uint64(columns[t])  # unsigned, so that it is not tested for counting from the end
            move = now[t] - was[column]
            strain[t] = max(strain[t], max(move * per_rise[column], -move * per_fall[column]))


def _next_trial(
    safe: Floats, too_much: Floats, mw: Floats, strain: Floats, last_mw: Floats, last: Floats, halves: bool
) -> Floats:
    """The secant through the last two trials, or where that leaves what is known, the middle of that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        secant = np.maximum(mw + (_AIM - strain) * (mw - last_mw) / (strain - last), _LEAST_MW)
        middle = np.where(safe > 0, np.sqrt(safe * too_much), too_much / 10)
    chosen = np.where((safe < secant) & (secant < too_much) & np.isfinite(last) & (not halves), secant, middle)
    return np.asarray(np.minimum(chosen, np.minimum(_MOST_GROWTH * mw, MOST_MW)))
