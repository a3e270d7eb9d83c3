"""Levels that put the room to its best use: a linear program, rounded to steps and checked by the exact power flow."""

from typing import NamedTuple

import numpy as np

from app.dispatch.draws import Draws
from app.dispatch.room import Planes, Room
from app.dispatch.simplex import Program
from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel

_ROUNDS = 8  # of planes; after these, what is still not safe is cut all round
_CUT = 0.97
_ROUNDING = 1e-9  # in a gauge's unit


class Claims(NamedTuple):
    """By vehicle: rising tiers of level, each worth less than the one below."""

    least: Floats
    step: Floats
    tops: Floats  # vehicle x tier; the last is all that it may get
    worth: Floats  # vehicle x tier, for one level

    def up_to(self, most: Floats) -> "Claims":
        return self._replace(tops=np.minimum(self.tops, np.where(most >= self.least, most, 0.0)[:, None]))

    def stepped(self, levels: Floats) -> Floats:
        """Rounded down to what a charger takes."""
        levels = np.floor(levels / self.step + 1e-6) * self.step
        return np.where(levels >= self.least - 1e-9, levels, 0.0)


class Shares(NamedTuple):
    levels: Floats
    limited_by: Ints  # the gauge that leaves no room for one step more, or -1


def share(room: Room, draws: Draws, claims: Claims) -> Shares:
    wishes = claims.stepped(claims.tops[:, -1])
    if not room.is_solvable:
        return Shares(np.zeros(len(wishes)), np.full(len(wishes), -1))
    if not len(room.planes.row) and room.admits(wishes):
        return Shares(wishes, np.full(len(wishes), -1))
    divisible = _Divisible(draws, claims)
    for _ in range(_ROUNDS):
        levels = _trimmed(claims.stepped(divisible.best_under(room.planes)), room.planes, draws, claims)
        levels = _topped_up(levels, wishes, room.planes, draws, claims)
        if room.admits(levels):
            break
    else:
        while not room.admits(levels):
            levels = claims.stepped(_CUT * levels)
    return Shares(levels, np.where(levels < wishes, _tightest(room.planes, draws, levels), -1))


class _Divisible:
    """The levels with the most worth. Tiers add up to the draws' totals, and only those meet the planes."""

    def __init__(self, draws: Draws, claims: Claims) -> None:
        self._vehicles = len(claims.tops)
        below = np.minimum(claims.tops, draws.proved[:, None])  # each tier is split where the proved level cuts it
        widths = np.array([below, claims.tops - below])
        widths[:, :, 1:] -= widths[:, :, :-1].copy()
        part, self._vehicle, tier = found = np.nonzero(widths > 0)
        total = np.array([draws.proved_pattern, draws.pattern])[part, self._vehicle]
        self._program = Program(total, widths[found], claims.worth[self._vehicle, tier], draws.patterns)

    def best_under(self, planes: Planes) -> Floats:
        """`planes` begin with those of the last time."""
        known = self._program.planes
        self._program.add(planes.slope[known:], planes.left[known:])
        return np.bincount(self._vehicle, self._program.solve(), self._vehicles).astype(np.float64)


def _trimmed(levels: Floats, planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """Rounding down takes some of the help that a voltage counted on. Those who load it most cheaply give way."""
    while (excess := planes.slope @ draws.totals(levels) - planes.left).max(initial=0.0) > _ROUNDING:
        slope = planes.slope[excess.argmax()][np.where(levels > draws.proved, draws.pattern, draws.proved_pattern)]
        worth = claims.worth[np.arange(len(levels)), (claims.tops[:, :-1] < levels[:, None] - 1e-9).sum(axis=1)]
        is_loading = (levels > 0) & (slope > 0)
        if not is_loading.any():
            break
        v = np.flatnonzero(is_loading)[(worth[is_loading] / slope[is_loading]).argmin()]
        levels[v] -= claims.step[v] * np.ceil(excess.max() / slope[v] / claims.step[v])
        levels[v] *= levels[v] >= claims.least[v] - 1e-9
        levels[v] = max(levels[v], 0.0)
    return levels


def _topped_up(levels: Floats, wishes: Floats, planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """Hand out what rounding has left, to the worthiest first."""
    left = np.maximum(planes.left - planes.slope @ draws.totals(levels), 0.0)
    wanting = np.flatnonzero(levels + np.maximum(claims.step, claims.least - levels) <= wishes + 1e-9)
    tier = (claims.tops[wanting] <= levels[wanting, None] + 1e-9).sum(axis=1)
    in_turn = wanting[np.argsort(-claims.worth[wanting, tier], kind="stable")]
    bounds = np.array([claims.least, claims.step, wishes])
    _raise_in_turn(in_turn, bounds, draws.pattern, np.ascontiguousarray(planes.slope.T), left, levels)
    return levels


@lean_kernel
def _raise_in_turn(in_turn: Ints, bounds: Floats, pattern: Ints, slopes: Floats, left: Floats, levels: Floats) -> None:
    """`bounds` are each vehicle's least, step and wish."""
    for v in in_turn:
        slope, more = slopes[pattern[v]], 1e9
        for n in range(len(left)):
            if slope[n] * more > left[n]:
                more = left[n] / slope[n]
        level = min(levels[v] + more // bounds[1, v] * bounds[1, v], bounds[2, v])
        if level > levels[v] and level >= bounds[0, v] - 1e-9:
            for n in range(len(left)):
                left[n] = max(left[n] - max(slope[n], 0.0) * (level - levels[v]), 0.0)
            levels[v] = level


def _tightest(planes: Planes, draws: Draws, levels: Floats) -> Ints:
    if not len(planes.row):
        return np.full(len(levels), -1)
    left = np.maximum(planes.left - planes.slope @ draws.totals(levels), 0.0) + 1e-9
    rows: Ints = planes.row[(planes.slope / left[:, None]).argmax(axis=0)]
    return rows[draws.pattern]
