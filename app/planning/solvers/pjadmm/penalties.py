"""The rows' price scales ρ, which are adapted at each restart, by less and less.

ρ is an overall level x a factor for the kind of row x a profile over connections and periods. The level and the
factors balance how far prices and vehicles move, and the profile follows the prices, which can span 0.01 to 1,000.

Run n of a solve may change no part of ρ by more than a factor of 4 to the power `fading(n)`. Those powers have a finite
sum, so ρ has a limit above 0, which is the condition for convergence with varying penalties.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.planning.problem.solution import sum_by
from app.planning.solvers.pjadmm.coupling import Coupling
from app.planning.solvers.pjadmm.steps import Steps
from app.planning.solvers.pjadmm.vehicles import Rows

KINDS = "lag", "plugs", "meters"  # those with a factor of their own
_FIRST_LEVEL, _FIRST_FACTORS = 2.0, (2.0, 1.0, 1.0)
_PACE, _KIND_PACE = 0.25, 0.18  # exponents on the ratio of squared dual to primal movement
_MOST_CHANGE, _MOST_KIND_CHANGE = 4.0, 2.0  # in one run
_PRESSED, _PRESSURE = 2.0, 1.4  # while only limits are left to meet: a further factor, and the least rise
_BRISK, _FIRST_RUNS = 0.2, 3  # prices that moved by this share in a later run would overshoot at a higher level
_STUCK = 0.01  # an excess over the limits that a run changes by less than this share has met with no answer
_KIND_RANGE = 50.0  # a kind's factor stays within this many times 1
_FREE_RUNS = 60  # after so many runs, changes are half as large
_LEAST_LEVEL = 1e-3
_LEAST_FOR_POWERS = 1.0  # with longer steps, a large load that is already near its best keeps leaving its tangents
_FLOOR_DECAY = 0.97  # in each run, of a least level that swings have raised
_SWINGS, _TURN = 3, -0.7  # runs in a row whose load moves against the last one's, with a cosine below this


class Moves(NamedTuple):
    """What a run changed."""

    x: Floats
    y: Floats
    price: Floats
    sums: Floats


def fading(run: int) -> float:
    return 1 / (1 + (run / _FREE_RUNS) ** 2)


def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)


class Penalties:
    """Of one rank's cost. They carry over from one of its solves to the next."""

    def __init__(self, coupling: Coupling) -> None:
        periods, slots = coupling.problem.periods, coupling.problem.timeline.slots
        self.level, self.factors = _FIRST_LEVEL, np.array(_FIRST_FACTORS)
        self.profile = np.ones(coupling.problem.load_shape)
        # A slot's instants are nearly the same row, and share one row's ρ.
        self._share = np.append(np.ones(slots), 1 / np.diff(periods.instant_ptr)[periods.slot[slots:]])
        self.begin(coupling)

    def begin(self, coupling: Coupling) -> None:
        """Another solve."""
        self._least = _LEAST_LEVEL if coupling.shares_move or coupling.problem.is_small else _LEAST_FOR_POWERS
        if coupling.shares_move and not coupling.problem.is_small:  # a last solve's short steps would hold them
            self.level = min(self.level, _FIRST_LEVEL)
        self._run, self._swings, self._floor = 0, 0, self._least
        self._last_move, self._last_primal = np.zeros(self.profile.size), 0.0

    def rho(self, coupling: Coupling) -> Floats:
        """By row."""
        problem, slots, scales = coupling.problem, coupling.problem.timeline.slots, np.empty(coupling.size)
        rho, (lag, plugs, meters) = coupling.rows(scales), self.factors
        load = coupling.cost.unit_price * self.level * self.profile
        rho.load[:] = (load * self._share).ravel()
        if len(rho.lag) or len(rho.arrivals):
            by_station = load[problem.connections.first_of_stations, :slots].ravel()
            rho.lag[:], rho.arrivals[:] = lag * by_station[: len(rho.lag)], by_station[: len(rho.arrivals)]
        if len(rho.plugs):
            rho.plugs[:] = plugs * load.mean() * problem.typical_rate
        if len(rho.meters):
            matrix = coupling.cost.meters.matrix
            reading = np.repeat(np.arange(len(rho.meters)), np.diff(matrix.indptr))
            mean = sum_by(reading, rho.load[matrix.indices], len(rho.meters)) / np.maximum(np.diff(matrix.indptr), 1)
            rho.meters[:] = meters * np.where(mean > 0, mean, load.mean())
        return scales

    def observe(self, primal: float, dual: float) -> None:
        """Before a run: the residuals, as multiples of those that are asked for."""
        self._only_limits_left = primal > 1 >= dual
        # An excess that no vehicle can avoid stays as it is, until its price has climbed to that of loss.
        self._is_stuck, self._last_primal = primal > 1 and abs(primal - self._last_primal) < _STUCK * primal, primal

    def adapt(self, coupling: Coupling, steps: Steps, moves: Moves, price: Floats) -> None:
        """After a run, which ended at these prices."""
        press = self._only_limits_left
        x_move2, y_move2 = moves.x**2 / (steps.blocks.cap + 1e-300), moves.y**2
        dual_move = {
            kind: float(part.sum()) if len(part) else 0.0
            for kind, part in zip(Rows._fields, coupling.rows(moves.price**2 / steps.sigma), strict=True)
        }
        primal_move = dict.fromkeys(Rows._fields, 0.0)
        for move2, weights in (x_move2, steps.x_weights), (y_move2, steps.y_weights):
            for kind, weight in weights.items():
                primal_move[kind] += float(move2 @ weight)
        primal, dual = sum(primal_move.values()), sum(dual_move.values())
        pace, change = fading(self._run), _PRESSED if press else 1.0
        self._run += 1
        if primal > 0 and dual > 0:
            change *= (dual / primal) ** _PACE
            for n, kind in enumerate(KINDS):
                own_dual, own_primal = dual_move[kind], primal_move[kind]
                if own_dual > 0 and own_primal > 0:
                    ratio = (own_dual / own_primal * primal / dual) ** _KIND_PACE
                    self.factors[n] = _within(self.factors[n] * _within(ratio, _MOST_KIND_CHANGE) ** pace, _KIND_RANGE)
        elif primal > 0 and not press:  # no limit has a price, so nothing speaks against long steps
            change = 1 / _MOST_CHANGE
        change = max(change, _PRESSURE * press)
        if self._is_stuck:
            change = _MOST_CHANGE
        elif self._run > _FIRST_RUNS and moves.price @ moves.price > _BRISK**2 * (price @ price):
            change = min(change, 1.0)
        change = max(change, self._least_level(coupling.rows(moves.sums).load) / self.level)
        self.level *= _within(change, _MOST_CHANGE) ** pace
        self.follow(coupling, coupling.rows(price).load, pace)

    def follow(self, coupling: Coupling, load_price: Floats, pace: float) -> None:
        """Move the profile towards the root of each period's price of load: half way at a pace of 1."""
        relative = np.abs(load_price).reshape(self.profile.shape) / (self._share * coupling.cost.unit_price)
        change = np.sqrt(np.sqrt(1 + relative) / self.profile).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        self.profile = self.profile * change**pace

    def _least_level(self, load_move: Floats) -> float:
        """If the load keeps swinging back, runs are outstripping their tangents: keep the steps shorter for a while."""
        turned = (
            load_move @ self._last_move < _TURN * ((load_move @ load_move) * (self._last_move @ self._last_move)) ** 0.5
        )
        self._last_move, self._swings = load_move, self._swings + 1 if turned else 0
        self._floor = max(_FLOOR_DECAY * self._floor, self._least)
        if self._swings >= _SWINGS:
            self._floor, self._swings = _MOST_CHANGE * max(self._floor, self.level), 0
        return self._floor
