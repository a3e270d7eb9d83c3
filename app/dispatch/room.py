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

_GRADIENT_ENTRIES, _FEWEST_PLANES, _MOST_IN_GROUP = 400_000, 24, 24  # taken in one round
_BACK_OFF, _BACK_OFFS = 0.6, 40  # a load that collapses the voltage is cut to this share until it does not
_INSIDE = 2e-3  # of a limit's room: its plane lies so far inside, as a tangent of a convex limit is a little too kind
_NOTHING = 1e-7  # in a gauge's unit; the power flow's own tolerance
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


class Room:
    """Its arrays are by watched gauge and column."""

    def __init__(self, circuit: Circuit, watch: Watch, outlook: Outlook, draws: Draws, fixed: Floats) -> None:
        """`fixed` are the levels of those who cannot be told otherwise. All other levels come on top of them."""
        self._circuit, self._watch, self._outlook, self._draws = circuit, watch, outlook, draws
        slots, rows, held = outlook.slots, watch.rows, draws.load_mw(fixed)[:, None]
        self._fixed, self._base_mw = draws.totals(fixed), outlook.base.load_mw(slots) + held
        both = circuit.solve(np.hstack([self._base_mw, outlook.base.load_mw(slots, True) + held]), np.tile(slots, 2))
        self.is_solvable = bool(both.state.solved[: len(slots)].all())
        self.planes = Planes(np.zeros(0, np.int64), np.zeros((0, draws.patterns)), np.zeros(0))
        if not self.is_solvable:
            return
        self._empty, careful = np.hsplit(both.values[rows], 2)
        shift = (outlook.base.source_shift() + outlook.offsets)[rows, None]
        self._spare = outlook.bounds[rows, None] - self._empty - shift
        self._rough_margin = np.abs(careful - self._empty).clip(max=1e3)
        self._rough_margin += outlook.base.source_margin * watch.is_voltage[:, None]
        rating, pcc = np.ones(len(outlook.bounds)), circuit.kinds["pcc_power"]
        rating[pcc], rating[circuit.kinds["bus_load"].start :] = np.nan_to_num(outlook.bounds[pcc], posinf=0.0), 0.0
        allowed = outlook.allowance * rating[rows, None]
        self._least_room = np.where(self._spare < 0, allowed, np.minimum(allowed, self._spare))
        # By plane:
        self._place, self._column, self._margin = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        self._help = np.zeros((0, draws.patterns))  # what a level's draw does for it, and cannot be counted on

    def _solve(self, levels: Floats) -> Solved:
        return self._circuit.solve(self._base_mw + self._draws.load_mw(levels)[:, None], self._outlook.slots)

    def admits(self, levels: Floats, near: Floats | None = None) -> bool:
        """Whether these levels are safe. If not, there are more planes afterwards: tangents there, or at `near`."""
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
        added = solved.values[self._watch.rows] - self._empty
        excess = self._excess(added, levels)
        doubtful = excess > _NOTHING
        if collapsed and not doubtful.any():
            doubtful = (added > _NOTHING) & self._watch.is_voltage[:, None]
        if not doubtful.any():
            return not collapsed
        if near is not None and (there := self._solve(near)).state.solved.all():
            self._add_planes(*self._worst(excess, doubtful, added), near, there)
        else:
            self._add_planes(*self._worst(excess, doubtful, added), levels, solved)
        # What was doubted only for want of its own margin may turn out to hold.
        return not collapsed and not (self._excess(added, levels) > _NOTHING).any()

    def _excess(self, added: Floats, levels: Floats) -> Floats:
        """A gauge with no plane takes the largest margin and help in its group, or else rough ones."""
        watch, places, columns = self._watch, self._place, self._column
        totals = self._draws.totals(levels)
        unsure = self._help @ (totals + self._fixed)
        # Load on one phase lifts another's voltage by up to half of what it lowers its own.
        rough_help = np.abs(added[watch.is_voltage]).max() / 2 * self._circuit.by_phase
        share, hidden = np.full((2, watch.groups), -1.0)
        np.maximum.at(share, watch.group[places], self._margin / (self._rough_margin[places, columns] + _NOTHING))
        np.maximum.at(hidden, watch.group[places], unsure)
        margin = np.where(share < 0, 1.0, share)[watch.group, None] * self._rough_margin
        worst = added + (np.where(hidden < 0, rough_help, hidden)[watch.group] * watch.is_voltage)[:, None]
        margin[places, columns], worst[places, columns] = self._margin, added[places, columns] + unsure
        excess: Floats = worst - np.maximum(self._spare - margin, self._least_room)
        # Where the fixed levels alone have used up the room, what adds nothing does no harm.
        unloaded = self.planes.slope.clip(min=0.0) @ totals <= _NOTHING
        excess[places[unloaded], columns[unloaded]] = 0.0
        return excess

    def _worst(self, excess: Floats, doubtful: Flags, added: Floats) -> tuple[Ints, Ints]:
        """Places and columns: the worst of each group that differ from each other, the very worst first."""
        places = np.flatnonzero(doubtful.any(axis=1))
        columns, group = excess[places].argmax(axis=1), self._watch.group[places]
        overuse = excess[places, columns] / (np.abs(added[places, columns]) + _NOTHING)  # the share that must go
        order = np.lexsort((-overuse, group))
        is_first = np.append(True, np.diff(group[order]) != 0)
        differs = is_first | np.append(True, np.diff(overuse[order]) < -1e-6)
        order, is_first, count = order[differs], is_first[differs], np.arange(np.count_nonzero(differs))
        rank = count - np.maximum.accumulate(np.where(is_first, count, 0))
        most = max(_GRADIENT_ENTRIES // len(self._circuit.connections), _FEWEST_PLANES, np.count_nonzero(is_first))
        order = order[np.lexsort((-overuse[order], rank))[: min(most, np.count_nonzero(rank < _MOST_IN_GROUP))]]
        return places[order], columns[order]

    def _add_planes(self, places: Ints, columns: Ints, levels: Floats, solved: Solved) -> None:
        outlook, draws, rows = self._outlook, self._draws, self._watch.rows[places]
        gradients = self._circuit.gradients(solved, rows, columns)
        whole, worst = draws.slopes(gradients, self._watch.is_voltage[places])
        margin = outlook.base.margins(gradients, rows, outlook.slots[columns], outlook.seconds)
        margin += _RESERVE * draws.greatest_help(worst)
        room = np.maximum(self._spare[places, columns] - margin, self._least_room[places, columns])
        added = solved.values[rows, columns] - self._empty[places, columns]
        # added + whole·(x − levels) + (worst − whole)·(x + fixed) ≤ room
        left = (1 - _INSIDE) * room - added + whole @ draws.totals(levels) - (worst - whole) @ self._fixed
        new = Planes(rows, worst, left.clip(min=0.0))
        self.planes = Planes._make(map(np.concatenate, zip(self.planes, new, strict=True)))
        self._place, self._column = np.append(self._place, places), np.append(self._column, columns)
        self._margin, self._help = np.append(self._margin, margin), np.vstack([self._help, worst - whole])

    def broken_by_base(self) -> int | None:
        """The gauge that is furthest over its limit with no charging but the fixed."""
        over = -self._spare.min(axis=1)
        return int(self._watch.rows[over.argmax()]) if over.max() > _NOTHING else None
