"""The room that the limits leave for charging, as planes that are added where the exact power flow asks for them."""

from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import BaseLoad
from app.dispatch.circuit import Circuit, Solved
from app.dispatch.draws import Draws
from app.grid.arrays import Flags, Floats, Ints

_GRADIENT_ENTRIES, _FEWEST_PLANES, _MOST_IN_GROUP = 400_000, 24, 8  # taken in one round
_BACK_OFF, _BACK_OFFS = 0.6, 40  # a load that collapses the voltage is cut to this share until it does not
_INSIDE = 1e-3  # of a limit's room: its plane lies so far inside, as a tangent of a convex limit is a little too kind
_NOTHING = 1e-7  # in a gauge's unit; the power flow's own tolerance


class Outlook(NamedTuple):
    """What the limits must hold under. Each column is one of the forecast's slots."""

    base: BaseLoad
    slots: Ints
    seconds: float  # for which the base load may drift
    bounds: Floats  # by gauge
    offsets: Floats  # by gauge: what the meters show beyond the estimate
    allowance: float  # how far charging may worsen a limit that the base load breaks, of its rating or of 1 p.u.


class Planes(NamedTuple):
    """slope @ (levels by pattern) ≤ left."""

    row: Ints
    slope: Floats  # never negative
    left: Floats


class Room:
    """Safe means safe whichever of the vehicles draw, so no vehicle is counted on to relieve another's phase."""

    def __init__(self, circuit: Circuit, outlook: Outlook, draws: Draws, fixed: Floats) -> None:
        """`fixed` are the levels of those who cannot be told otherwise. All other levels come on top of them."""
        self._circuit, self._outlook, self._draws, self._fixed = circuit, outlook, draws, fixed
        slots, held = outlook.slots, draws.load_mw(fixed)[:, None]
        self._base_mw = outlook.base.load_mw(slots) + held
        self._shift = (outlook.base.source_shift() + outlook.offsets)[:, None]
        both = circuit.solve(np.hstack([self._base_mw, outlook.base.load_mw(slots, True) + held]), np.tile(slots, 2))
        self.is_solvable = bool(both.state.solved[: len(slots)].all())
        self._empty, careful = np.hsplit(both.values + self._shift, 2)
        self.planes = Planes(np.zeros(0, np.int64), np.zeros((0, draws.patterns)), np.zeros(0))
        if not self.is_solvable:
            return
        kinds, self._group = circuit.kinds, _groups(circuit)
        self._is_voltage = np.arange(len(careful)) < kinds["max_voltage"].stop
        self._rough_margin = np.abs(careful - self._empty) + outlook.base.source_margin * self._is_voltage[:, None]
        rating = np.ones(len(careful))
        rating[kinds["pcc_power"]], rating[kinds["bus_load"].start :] = outlook.bounds[kinds["pcc_power"]], 0.0
        spare = outlook.bounds[:, None] - self._empty
        with np.errstate(invalid="ignore"):
            allowed = np.nan_to_num(outlook.allowance * rating)[:, None]
        self._spare, self._least_room = spare, np.where(spare < 0, allowed, np.minimum(allowed, spare))
        # Of the gauges that have a plane, in the planes' order:
        self._column, self._margin = np.zeros(0, np.int64), np.zeros(0)
        self._relief = np.zeros((0, draws.patterns))  # what a level's draw hides of the worst case

    def solve(self, levels: Floats) -> Solved:
        return self._circuit.solve(self._base_mw + self._draws.load_mw(levels)[:, None], self._outlook.slots)

    def admits(self, levels: Floats, near: Floats | None = None) -> bool:
        """Whether these levels are safe. If not, there are more planes afterwards: tangents there, or at `near`."""
        if not levels.any():
            return True
        solved, collapsed = self.solve(levels), False
        for _ in range(_BACK_OFFS):
            if solved.state.solved.all():
                break
            levels, collapsed = _BACK_OFF * levels, True
            solved = self.solve(levels)
        added = solved.values + self._shift - self._empty
        touch = (
            (levels, solved) if near is None or not (there := self.solve(near)).state.solved.all() else (near, there)
        )
        excess = self._excess(added, levels)
        doubtful = (excess > _NOTHING) | (collapsed & (added > _NOTHING) & np.isfinite(excess))
        if doubtful.any():
            self._add_planes(*self._worst(excess, doubtful, added), *touch)
            # What was only doubted for want of its own margin may turn out to hold.
            return not collapsed and not (self._excess(added, levels) > _NOTHING).any()
        return not collapsed

    def _excess(self, added: Floats, levels: Floats) -> Floats:
        """Gauge x column. One with no plane takes the largest margin and relief in its group, or else a rough one."""
        rows, columns, group = self.planes.row, self._column, self._group
        relief = self._relief @ self._draws.totals(levels + self._fixed)
        # Load on one phase lifts another's voltage, by up to half of what it lowers its own.
        rough_relief = np.abs(added[self._is_voltage]).max() / 2 * self._circuit.by_phase
        share, hidden = np.full((2, group.max() + 1), -1.0)
        np.maximum.at(share, group[rows], self._margin / (self._rough_margin[rows, columns] + _NOTHING))
        np.maximum.at(hidden, group[rows], relief)
        margin = np.where(share < 0, 1.0, share)[group, None] * self._rough_margin
        worst = added + (np.where(hidden < 0, rough_relief, hidden)[group] * self._is_voltage)[:, None]
        margin[rows, columns], worst[rows, columns] = self._margin, added[rows, columns] + relief
        with np.errstate(invalid="ignore"):
            excess: Floats = worst - np.fmax(self._spare - margin, self._least_room)
        # Where the fixed levels alone have used up the room, what adds nothing does no harm.
        unloaded = self.planes.slope @ self._draws.totals(levels) <= _NOTHING
        excess[rows[unloaded], columns[unloaded]] = 0.0
        return excess

    def _worst(self, excess: Floats, doubtful: Flags, added: Floats) -> tuple[Ints, Ints]:
        """Rows and columns: the few worst of each group that differ from each other, the very worst first."""
        rows = np.flatnonzero(doubtful.any(axis=1))
        columns = excess[rows].argmax(axis=1)
        overuse = excess[rows, columns] / (np.abs(added[rows, columns]) + _NOTHING)  # the share that must go
        order = np.lexsort((-overuse, self._group[rows]))
        rows, columns, overuse = rows[order], columns[order], overuse[order]
        is_first = np.append(True, np.diff(self._group[rows]) != 0)
        differs = np.append(True, np.diff(overuse) < -1e-6) & self._is_telling(rows)
        keep = np.flatnonzero(is_first | differs)
        rank = np.arange(len(keep)) - np.maximum.accumulate(np.where(is_first[keep], np.arange(len(keep)), 0))
        most = max(_GRADIENT_ENTRIES // len(self._circuit.connections), _FEWEST_PLANES, np.count_nonzero(is_first))
        keep = keep[np.lexsort((-overuse[keep], rank))[: min(most, np.count_nonzero(rank < _MOST_IN_GROUP))]]
        return rows[keep], columns[keep]

    def _is_telling(self, rows: Ints) -> Flags:
        """A voltage between two loads lies between theirs."""
        has_load = np.zeros(len(self._circuit.zone), np.bool_)
        has_load[self._circuit.connection_bus] = True
        is_telling: Flags = ~self._is_voltage[rows] | has_load[self._circuit.bus[rows]]
        return is_telling

    def _add_planes(self, rows: Ints, columns: Ints, levels: Floats, solved: Solved) -> None:
        outlook, draws = self._outlook, self._draws
        gradients = self._circuit.gradients(solved, rows, columns)
        margin = outlook.base.margins(gradients, rows, outlook.slots[columns], outlook.seconds)
        whole, worst = draws.slopes(gradients)
        room = np.maximum(self._spare[rows, columns] - margin, self._least_room[rows, columns])
        added = solved.values[rows, columns] + self._shift[rows, 0] - self._empty[rows, columns]
        # added + whole·(x − levels) + (worst − whole)·(x + fixed) ≤ room
        left = (1 - _INSIDE) * room - added + whole @ draws.totals(levels) - (worst - whole) @ draws.totals(self._fixed)
        new = Planes(rows, worst, left.clip(min=0.0))
        self.planes = Planes._make(map(np.concatenate, zip(self.planes, new, strict=True)))
        self._column, self._margin = np.append(self._column, columns), np.append(self._margin, margin)
        self._relief = np.vstack([self._relief, worst - whole])

    def broken_by_base(self) -> int | None:
        """The gauge that is furthest over its limit with no charging but the fixed."""
        over = -self._spare.min(axis=1)
        return int(over.argmax()) if over.max() > _NOTHING else None


def _groups(circuit: Circuit) -> Ints:
    """By gauge. Voltages and lines of one kind, phase and zone are alike; any other gauge stands alone."""
    kinds, rows = circuit.kinds, np.arange(len(circuit.given))
    kind = (rows >= kinds["max_voltage"].start) + 1 * (rows >= kinds["line_current"].start)
    zones = len(circuit.zone)
    alike = (3 * circuit.zone[circuit.bus] + kind) * 3 + circuit.phase.clip(min=0)
    return np.where(rows < kinds["line_current"].stop, alike, 9 * zones + rows)
