"""Levels that put the room to its best use: a linear program, rounded to steps and checked by the exact power flow."""

from typing import NamedTuple

import highspy
import numpy as np

from app.dispatch.draws import Draws
from app.dispatch.room import Planes, Room
from app.grid.arrays import Floats, Ints

_ROUNDS = 8  # of planes; after these, what is still not safe is cut all round
_CUT = 0.97
_ROUNDING = 1e-9  # in a gauge's unit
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
            levels = _trimmed(claims.stepped(_divisible(room.planes, draws, claims)), room.planes, draws, claims)
            levels = _topped_up(levels, room.planes, draws, claims)
            if room.admits(levels):
                break
        else:
            while not room.admits(levels):
                levels = claims.stepped(_CUT * levels)
    return Shares(levels, np.where(levels < wishes, _tightest(room.planes, draws, levels), -1))


def _divisible(planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """The most worth. Tiers add up to the draws' totals, and only those meet the planes."""
    wishes = draws.totals(claims.tops[:, -1])
    tight = planes.slope.clip(min=0.0) @ wishes > planes.left
    slope = planes.slope[tight] * (wishes > 0)
    largest = slope.max(axis=1, initial=1e-300)
    slope, left = slope / largest[:, None], planes.left[tight] / largest
    # Slight slopes, as from other feeders, would fill the matrix. They are taken at their worst, unless that matters.
    is_slight = np.abs(slope) < _SLIGHT
    taken = (slope * is_slight).clip(min=0.0) @ wishes
    is_cheap = taken <= _SLIGHT * left
    slope, left = slope * ~(is_slight & is_cheap[:, None]), left - taken * is_cheap

    # Each tier is split where the proved level cuts it.
    below = np.minimum(claims.tops, draws.proved[:, None])
    widths = np.hstack([np.diff(part, axis=1, prepend=0.0) for part in (below, claims.tops - below)])
    vehicle, tier = np.nonzero(widths > 0)
    tiers = claims.tops.shape[1]
    total = np.where(tier < tiers, draws.proved_pattern[vehicle], draws.pattern[vehicle])
    amounts, is_contested = widths[vehicle, tier], slope.any(axis=0)
    if (open_ := is_contested[total]).any():
        worth, number = claims.worth[vehicle, tier % tiers], np.cumsum(is_contested) - 1
        amounts[open_] = _solved(worth[open_], amounts[open_], number[total[open_]], slope[:, is_contested], left)
    return np.bincount(vehicle, amounts, len(widths)).astype(np.float64)


def _solved(worth: Floats, most: Floats, total: Ints, slope: Floats, left: Floats) -> Floats:
    """Columns are the tiers and then their totals. Rows are a sum for each total, and then the planes."""
    tiers, totals = len(worth), slope.shape[1]
    column, plane = np.nonzero(slope.T)
    order = np.argsort(np.concatenate([np.arange(tiers + totals), tiers + column]), kind="stable")
    rows = np.concatenate([total, np.arange(totals), totals + plane])[order].astype(np.int32)
    entries = np.concatenate([np.ones(tiers), -np.ones(totals), slope[plane, column]])[order]
    sizes = np.append(np.ones(tiers), 1 + np.bincount(column, minlength=totals))
    starts, zeros, none = (np.cumsum(sizes) - sizes).astype(np.int32), np.zeros(totals), np.zeros(0, np.int32)
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    lower, upper = np.append(zeros, np.full(len(left), -np.inf)), np.append(zeros, left)
    highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))
    costs, upper = np.append(-worth, zeros), np.append(most, np.bincount(total, most, totals))
    highs.addCols(len(costs), costs, np.zeros(len(costs)), upper, len(rows), starts, rows, entries)
    highs.run()
    amounts: Floats = np.array(highs.getSolution().col_value)[:tiers].clip(0.0, most)
    return amounts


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


def _topped_up(levels: Floats, planes: Planes, draws: Draws, claims: Claims) -> Floats:
    """Hand out what rounding has left, to the worthiest first."""
    left = (planes.left - planes.slope @ draws.totals(levels)).clip(min=0.0)
    slopes, wishes = planes.slope.T.clip(min=1e-300, order="C"), claims.stepped(claims.tops[:, -1])
    next_step = np.maximum(claims.step, claims.least - levels)
    fits = (left / slopes).min(axis=1, initial=np.inf)[draws.pattern] >= next_step
    wanting = np.flatnonzero(fits & (levels + next_step <= wishes + 1e-9))
    tier = (claims.tops[wanting] <= levels[wanting, None] + 1e-9).sum(axis=1)
    for v in wanting[np.argsort(-claims.worth[wanting, tier], kind="stable")].tolist():
        slope, step = slopes[draws.pattern[v]], claims.step[v]
        level = min(levels[v] + (left / slope).min(initial=1e9) // step * step, wishes[v])
        if level > levels[v] and level >= claims.least[v] - 1e-9:
            left = (left - slope * (level - levels[v])).clip(min=0.0)
            levels[v] = level
    return levels


def _tightest(planes: Planes, draws: Draws, levels: Floats) -> Ints:
    if not len(planes.row):
        return np.full(len(levels), -1)
    left = (planes.left - planes.slope @ draws.totals(levels)).clip(min=0.0) + 1e-9
    rows: Ints = planes.row[(planes.slope / left[:, None]).argmax(axis=0)]
    return rows[draws.pattern]
