"""The room that the limits leave for charging, as planes that are added where the exact power flow asks for them.

Currents and powers hold whichever of the vehicles draw. A voltage on one phase is lifted by load on the others, and
without that help a feeder would carry half as much. So a voltage counts on what vehicles have been seen to take, less a
reserve for the most helpful one.
"""

from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import BaseLoad
from app.dispatch.circuit import Circuit, Solved
from app.dispatch.draws import Draws
from app.dispatch.watch import Watch
from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel

_GRADIENT_ENTRIES, _FEWEST_PLANES, _MOST_IN_GROUP = 400_000, 24, 24  # taken in one round
_ENTRIES_AT_ONCE = 1_200_000  # of gradients; memory for many more is new to the process, which costs more than they do
_BACK_OFF, _BACK_OFFS = 0.6, 40  # a load that collapses the voltage is cut to this share until it does not
# A tangent of a convex limit is a little too kind, so its plane lies inside by a share of the room. Among few planes
# that seldom costs another round, and the share is smaller; among many, one would always fail.
_INSIDE, _MANY_PLANES = 2e-3, 24
_CLOSE = 1.05  # levels come close to a limit if so many times as much would pass it
_NOTHING = 1e-7  # in a gauge's unit; the power flow's own tolerance
_BEND, _NOISE = 0.1, 1e-5  # a flow bears a plane out within this share of its relief, plus so much in a gauge's unit
_NUDGE = 0.01  # of the base load's margin: so much more load tells which way a flow runs
_RESERVE = 0.5  # of the most helpful vehicle's help: most taper before they stop, and one that leaves causes a call


class Outlook(NamedTuple):
    """What the limits must hold under. Each column is one of the forecast's slots."""

    base: BaseLoad
    slots: Ints
    seconds: float  # for which the base load may drift
    bounds: Floats  # by gauge
    offsets: Floats  # by gauge: what the meters show beyond the estimate
    allowance: float  # how far charging may worsen a limit that the base load breaks, of its rating or of 1 p.u.


class Planes(NamedTuple):
    """slope @ draws.totals(levels) ≤ left."""

    row: Ints
    slope: Floats
    left: Floats  # never negative


class _Point(NamedTuple):
    """Levels with their power flow."""

    levels: Floats
    solved: Solved
    added: Floats  # to each watched gauge


class _Limits(NamedTuple):
    """By watched gauge and column."""

    spare: Floats  # with no charging but the fixed
    least_room: Floats
    rough_margin: Floats  # as if all errors went the same way


class _Cuts(NamedTuple):
    """By plane."""

    place: Ints  # among the watched gauges
    column: Ints
    margin: Floats
    help: Floats  # what a level's draw does for it, and cannot be counted on


class _Exports(NamedTuple):
    """Those that leave less room than their margin."""

    where: Flags  # by watched gauge and column
    least_room: Floats  # of all gauges, while none has turned
    nudge_mw: Floats


class Room:
    def __init__(
        self, circuit: Circuit, watch: Watch, outlook: Outlook, draws: Draws, fixed: Floats, near: Floats | None = None
    ) -> None:
        """`fixed` are the levels of those who cannot be told otherwise. All other levels come on top of them.

        `near` are levels that the answer is likely to be close to, such as the last ones. The limits that these come
        close to get their planes at once, so that the first levels to be checked are mostly the last.
        """
        self._circuit, self._watch, self._outlook, self._draws = circuit, watch, outlook, draws
        slots, rows, held = outlook.slots, watch.rows, draws.load_mw(fixed)[:, None]
        self._fixed, self._base_mw = draws.totals(fixed), outlook.base.load_mw(slots) + held
        loads, count = [self._base_mw, outlook.base.load_mw(slots, True) + held], len(slots)
        if outlook.base.may_generate:  # an export that the margin turns into as large an import would show no margin
            loads.append(2 * self._base_mw - loads[1])
        first_near = count * len(loads)
        if near is not None and near.any():
            loads.append(self._base_mw + draws.load_mw(near)[:, None])
        solved = circuit.solve(np.concatenate(loads, axis=1), np.concatenate([slots] * len(loads)))
        self.is_solvable = bool(solved.state.solved[:count].all())
        whole, real, table = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, draws.patterns))
        self.planes, self._cuts = Planes(whole, table, real), _Cuts(whole, whole, real, table)
        self._near: _Point | None = None
        self._exports: _Exports | None = None
        if not self.is_solvable:
            return
        values = solved.values[rows]
        self._empty, bounds = values[:, :count], outlook.bounds[rows]
        spare = (bounds - (outlook.base.source_shift + outlook.offsets)[rows])[:, None] - self._empty
        rough_margin = np.minimum(np.abs(values[:, count : 2 * count] - self._empty), 1e3)
        if outlook.base.may_generate:
            np.maximum(rough_margin, np.minimum(values[:, 2 * count : first_near] - self._empty, 1e3), out=rough_margin)
        rough_margin += outlook.base.source_margin * watch.is_voltage[:, None]
        allowed = outlook.allowance * np.where(watch.is_supply & (bounds < np.inf), bounds, watch.is_relative)[:, None]
        self._limits = _Limits(spare, np.where(spare < 0, allowed, np.minimum(allowed, spare)), rough_margin)
        if outlook.base.may_generate:
            is_export = watch.has_direction[:, None] & (
                values[:, 2 * count : first_near] > values[:, count : 2 * count]
            )
            if (is_tight := is_export & (spare - rough_margin < self._limits.least_room)).any():
                self._exports = _Exports(is_tight, self._limits.least_room, _NUDGE * (loads[1] - loads[0]))
        if near is not None and near.any() and solved.state.solved[first_near:].all():
            there = solved.take(np.arange(first_near, first_near + count))
            self._near = point = _Point(near, there, values[:, first_near:] - self._empty)
            self._note_imports(near, there)
            excess = self._excess(_CLOSE * point.added, near)
            self._add_planes(excess, excess > _NOTHING, point.added, point)

    def _solve(self, levels: Floats) -> Solved:
        if self._near and (levels == self._near.levels).all():
            return self._near.solved
        load_mw = self._base_mw + self._draws.load_mw(levels)[:, None]
        return self._circuit.solve(load_mw, self._outlook.slots, self._near and self._near.solved)

    def _note_imports(self, levels: Floats, solved: Solved) -> None:
        """Levels may always leave a flow no larger than it was, unless they have turned an export into that import."""
        if exports := self._exports:
            load_mw = self._base_mw + exports.nudge_mw + self._draws.load_mw(levels)[:, None]
            rises = self._circuit.solve(load_mw, self._outlook.slots, solved).values > solved.values
            least_room = np.where(exports.where & rises[self._watch.rows], -np.inf, exports.least_room)
            self._limits = self._limits._replace(least_room=least_room)

    def admits(self, levels: Floats) -> bool:
        """Whether these levels are safe. If not, there are more planes afterwards: tangents there, the first `near`."""
        if not levels.any():
            return True
        if not self.is_solvable:
            return False
        solved, collapsed = self._solve(levels), False
        for _ in range(_BACK_OFFS):
            if solved.state.solved.all():
                break
            levels, collapsed = _BACK_OFF * levels, True
            solved = self._solve(levels)
        self._note_imports(levels, solved)
        added = solved.values[self._watch.rows] - self._empty
        excess = self._excess(added, levels)
        doubtful = excess > _NOTHING
        if collapsed and not doubtful.any():
            doubtful = (added > _NOTHING) & self._watch.is_voltage[:, None]
        if not doubtful.any():
            return not collapsed
        near = None if len(self.planes.row) else self._near
        self._add_planes(excess, doubtful, added, near or _Point(levels, solved, added))
        # What was doubted only for want of its own margin may turn out to hold.
        return not collapsed and not (self._excess(added, levels) > _NOTHING).any()

    def _excess(self, added: Floats, levels: Floats) -> Floats:
        watch, totals, excess = self._watch, self._draws.totals(levels), np.empty(added.shape)
        relief, loaded = self._cuts.help @ totals, np.maximum(self.planes.slope, 0.0) @ totals
        by_plane = np.array([relief + self._cuts.help @ self._fixed, loaded, relief])
        gauges, by_group = (watch.group, watch.is_voltage, self._circuit.by_phase), np.full((2, watch.groups), -1.0)
        _fill_excess(added, self._limits, *gauges, self._cuts, by_plane, by_group, excess)
        return excess

    def _worst(self, excess: Floats, doubtful: Flags, added: Floats) -> tuple[Ints, Ints]:
        """Places and columns: the worst of each group that differ from each other, the very worst first."""
        places = np.flatnonzero(doubtful.any(axis=1))
        columns, group = excess[places].argmax(axis=1), self._watch.group[places]
        overuse = excess[places, columns] / (np.abs(added[places, columns]) + _NOTHING)  # the share that must go
        order, rank = np.lexsort((-overuse, group)), np.empty(len(places), np.int64)
        groups = _fill_ranks(order, group, overuse, rank)
        most = max(_GRADIENT_ENTRIES // len(self._circuit.connections), _FEWEST_PLANES, groups)
        order = np.lexsort((-overuse, rank))[: min(most, np.count_nonzero(rank < _MOST_IN_GROUP))]
        order = order[np.lexsort((self._watch.rows[places[order]], columns[order]))]  # as gradients are taken fastest
        return places[order], columns[order]

    def _add_planes(self, excess: Floats, doubtful: Flags, added: Floats, at: _Point) -> None:
        """For the worst of the doubtful."""
        if not doubtful.any():
            return
        places, columns = self._worst(excess, doubtful, added)
        size = max(_ENTRIES_AT_ONCE // len(self._circuit.connections), _FEWEST_PLANES)
        new = [self._tangents(places[n : n + size], columns[n : n + size], at) for n in range(0, len(places), size)]
        self.planes = Planes._make(map(np.concatenate, zip(self.planes, *(each for each, _ in new), strict=True)))
        self._cuts = _Cuts._make(map(np.concatenate, zip(self._cuts, *(each for _, each in new), strict=True)))

    def _tangents(self, places: Ints, columns: Ints, at: _Point) -> tuple[Planes, _Cuts]:
        outlook, draws, limits, rows = self._outlook, self._draws, self._limits, self._watch.rows[places]
        gradients = self._circuit.gradients(at.solved, rows, columns)
        whole, worst = draws.slopes(gradients, self._watch.is_voltage[places])
        margin = outlook.base.margins(gradients, rows, outlook.slots[columns], outlook.seconds)
        margin += _RESERVE * draws.greatest_help(worst)
        room = np.maximum(limits.spare[places, columns] - margin, limits.least_room[places, columns])
        # added + whole·(x − levels) + (worst − whole)·(x + fixed) ≤ room
        unsure = worst - whole
        room -= _INSIDE * min((len(self.planes.row) + len(rows)) / _MANY_PLANES, 1.0) * np.abs(room)
        left = room - at.added[places, columns] + whole @ draws.totals(at.levels) - unsure @ self._fixed
        return Planes(rows, worst, np.maximum(left, 0.0)), _Cuts(places, columns, margin, unsure)

    def broken_by_base(self) -> int | None:
        """The gauge that is furthest over its limit with no charging but the fixed."""
        spare = self._limits.spare
        return int(self._watch.rows[spare.min(axis=1).argmin()]) if spare.min() < -_NOTHING else None


@lean_kernel
def _fill_excess(
    added: Floats, limits: _Limits, group: Ints, is_voltage: Flags, by_phase: bool, cuts: _Cuts, by_plane: Floats,
    by_group: Floats, excess: Floats,
) -> None:  # fmt: skip
    """A gauge with no plane takes the largest margin and help in its group, or else rough ones."""
    unsure, loaded, relief, share, hidden = by_plane[0], by_plane[1], by_plane[2], by_group[0], by_group[1]
    rough_help = 0.0  # load on one phase lifts another's voltage by up to half of what it lowers its own
    for k in range(len(added) * by_phase):
        for t in range(added.shape[1] * is_voltage[k]):
            rough_help = max(rough_help, abs(added[k, t]) / 2)
    for n, k in enumerate(cuts.place):
        share[group[k]] = max(share[group[k]], cuts.margin[n] / (limits.rough_margin[k, cuts.column[n]] + _NOTHING))
        hidden[group[k]] = max(hidden[group[k]], unsure[n])
    for k, g in enumerate(group):
        helped = (rough_help if hidden[g] < 0 else hidden[g]) if is_voltage[k] else 0.0
        for t in range(added.shape[1]):
            margin = (1.0 if share[g] < 0 else share[g]) * limits.rough_margin[k, t]
            excess[k, t] = added[k, t] + helped - max(limits.spare[k, t] - margin, limits.least_room[k, t])
    for n, k in enumerate(cuts.place):
        t = cuts.column[n]
        excess[k, t] = added[k, t] + unsure[n] - max(limits.spare[k, t] - cuts.margin[n], limits.least_room[k, t])
    # Where the fixed levels alone have used up the room, what adds nothing does no harm. The flow must bear that out,
    # since a tangent of an export knows nothing of the import that enough charging turns it into.
    for n, k in enumerate(cuts.place):
        t = cuts.column[n]
        if loaded[n] <= _NOTHING and added[k, t] + (1 - _BEND) * relief[n] <= _NOISE:
            excess[k, t] = 0.0


@lean_kernel
def _fill_ranks(order: Ints, group: Ints, overuse: Floats, rank: Ints) -> int:
    """Each one's place in its group, or the last for one that is like the one before it. Counts the groups."""
    groups, taken, before = 0, 0, order[0]
    for n in order:
        if groups == 0 or group[n] != group[before]:
            groups, taken, rank[n] = groups + 1, 1, 0
        elif overuse[n] < overuse[before] - 1e-6:
            taken, rank[n] = taken + 1, taken
        else:
            rank[n] = _MOST_IN_GROUP
        before = n
    return groups
