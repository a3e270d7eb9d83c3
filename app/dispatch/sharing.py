"""Levels that put the room to its best use: a linear program, rounded to steps and checked by the exact power flow."""

from typing import NamedTuple

import highspy
import numpy as np

from app.dispatch.draws import Draws
from app.dispatch.room import Planes, Room
from app.grid.arrays import Floats, Ints

_ROUNDS = 8  # of planes; after these, what is still not safe is cut all round
_CUT = 0.97
_SLIGHT = 0.01  # of a plane's largest slope
_OPTIONS: dict[str, bool | int | str] = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}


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


def share(room: Room, draws: Draws, claims: Claims, near: Floats) -> Shares:
    """`near` are levels that the answer is likely to be close to, such as the last ones."""
    wishes = levels = claims.stepped(claims.tops[:, -1])
    if not room.is_solvable:
        return Shares(np.zeros(len(wishes)), np.full(len(wishes), -1))
    if not room.admits(wishes, near if near.any() else None):
        for _ in range(_ROUNDS):
            levels = _topped_up(claims.stepped(_divisible(room.planes, draws, claims)), room.planes, draws, claims)
            if room.admits(levels):
                break
        else:
            while not room.admits(levels):
                levels = claims.stepped(_CUT * levels)
    return Shares(levels, np.where(levels < wishes, _tightest(room.planes, draws, levels), -1))


def _divisible(planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """The most worth. A pattern's tiers add up to its total, and only the totals meet the planes."""
    widths = np.diff(claims.tops, axis=1, prepend=0.0)
    wishes = draws.totals(claims.tops[:, -1])
    tight = planes.slope @ wishes > planes.left
    largest = (planes.slope[tight] * (wishes > 0)).max(axis=1, initial=1e-300)
    slope, left = planes.slope[tight] / largest[:, None], planes.left[tight] / largest
    # Slight slopes, as from other feeders, would fill the matrix. They are left to `_topped_up`, unless they matter.
    slight = slope * (slope < _SLIGHT)
    slight[slight @ wishes > _SLIGHT * left] = 0.0
    slope, left = slope - slight, left - slight @ wishes
    contested = np.flatnonzero(slope.any(axis=0) & (wishes > 0))
    number = np.full(draws.patterns, -1)
    number[contested] = np.arange(len(contested))
    vehicle, tier = np.nonzero((widths > 0) & (number[draws.pattern] >= 0)[:, None])
    if not len(vehicle):
        return claims.tops[:, -1]

    # Columns: tiers, then totals. Rows: a sum for each total, then the planes.
    by_total = np.hstack([-np.eye(len(contested)), slope[:, contested].T])
    total, row = np.nonzero(by_total)
    starts = np.append(np.arange(len(vehicle)), len(vehicle) + np.searchsorted(total, np.arange(len(contested))))
    worth = np.append(claims.worth[vehicle, tier], np.zeros(len(contested)))
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    zeros, none = np.zeros(len(contested)), np.zeros(0, np.int32)
    lower, upper = np.append(zeros, np.full(len(left), -np.inf)), np.append(zeros, left)
    highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))
    rows = np.append(number[draws.pattern[vehicle]], row).astype(np.int32)
    entries = np.append(np.ones(len(vehicle)), by_total[total, row])
    most = np.append(widths[vehicle, tier], wishes[contested])
    highs.addCols(len(worth), -worth, np.zeros(len(worth)), most, len(rows), starts.astype(np.int32), rows, entries)
    highs.run()
    taken = np.array(highs.getSolution().col_value)[: len(vehicle)].clip(min=0.0)
    return np.where(number[draws.pattern] >= 0, np.bincount(vehicle, taken, len(widths)), claims.tops[:, -1])


def _topped_up(levels: Floats, planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """Hand out what rounding has left, to the worthiest first."""
    left = (planes.left - planes.slope @ draws.totals(levels)).clip(min=0.0)
    slopes, wishes = np.ascontiguousarray(planes.slope.T) + 1e-300, claims.stepped(claims.tops[:, -1])
    next_step = np.maximum(claims.step, claims.least - levels)
    fits = (left / slopes).min(axis=1, initial=np.inf)[draws.pattern] >= next_step
    wanting = np.flatnonzero(fits & (levels + next_step <= wishes + 1e-9))
    tier = (claims.tops[wanting] <= levels[wanting, None] + 1e-9).sum(axis=1)
    for v in wanting[np.argsort(-claims.worth[wanting, tier], kind="stable")].tolist():
        slope, step = slopes[draws.pattern[v]], claims.step[v]
        level = min(levels[v] + np.floor((left / slope).min(initial=1e9) / step) * step, wishes[v])
        if level > levels[v] and level >= claims.least[v] - 1e-9:
            left -= slope * (level - levels[v])
            levels[v] = level
    return levels


def _tightest(planes: Planes, draws: Draws, levels: Floats) -> Ints:
    if not len(planes.row):
        return np.full(len(levels), -1)
    left = (planes.left - planes.slope @ draws.totals(levels)).clip(min=0.0) + 1e-9
    rows: Ints = planes.row[(planes.slope / left[:, None]).argmax(axis=0)]
    return rows[draws.pattern]
