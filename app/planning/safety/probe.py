"""The exact power flow under a load: which limits it breaks, and their tangents there."""

from typing import Any

import numpy as np

from app.grid.arrays import Flags, Floats, Ints, columns_of
from app.grid.jit import kernel
from app.planning.problem.limits import TOLERANCE, Limits
from app.planning.safety.planes import Planes, heights

_BACK_OFF, _BACK_OFFS = 0.6, 60  # a load that collapses the voltage is cut to this share until it does not
_NEXT = 0.02  # of the room that the base load leaves
_CLOSE_LOADS = 1.02, 1.2  # a limit is close if so many times the load would break it
_VOLTAGE_WEIGHT = 10.0  # 0.01 p.u. too low is as bad as a 10% overload


class Probe:
    """A column that collapses is solved at a share of its load, so that it has tangents all the same."""

    def __init__(
        self, limits: Limits, load: Floats, periods: Ints | None = None, guess: Any = None, tolerance: float = 1e-10
    ) -> None:
        """With `periods`, each column of the load is for that period; else it has one for each."""
        self.limits, self.load = limits, load.copy()
        self.periods = np.arange(load.shape[1]) if periods is None else periods
        self.state = limits.solve(load, periods, guess, tolerance)
        self.collapsed = pending = np.flatnonzero(~self.state.solved)
        for attempt in range(_BACK_OFFS + 1):
            if not len(pending):
                break
            self.load[:, pending] *= _BACK_OFF if attempt < _BACK_OFFS else 0.0
            self.state.put(pending, limits.solve(self.load[:, pending], self.periods[pending], None, tolerance))
            pending = np.flatnonzero(~self.state.solved)
        self.values = limits.values(self.load, self.state, periods)
        self.bound = limits.bound if periods is None else columns_of(limits.bound, periods)
        self.broken: Flags = self.values > self.bound + TOLERANCE

    def under(self, limits: Limits) -> "Probe":
        """The same load on another base load, which has the same periods."""
        return self if limits is self.limits else Probe(limits, self.load, self.periods)

    def broken_periods(self) -> Ints:
        return np.unique(self.periods[np.union1d(np.flatnonzero(self.broken.any(axis=0)), self.collapsed)])

    def tangents(self, row: Ints, column: Ints) -> Planes:
        """Planes that touch these limits here. Of several for one limit and period, that of the highest value."""
        key = self.periods[column] * len(self.values) + row
        order = np.lexsort((-self.values[row, column], key))
        order = order[np.unique(key[order], return_index=True)[1]]
        key, row, column = key[order], row[order], column[order]
        normal, per_mw = self.slopes(row, column)
        spare = (self.bound[row, column] - self.values[row, column]) / per_mw
        first = self.limits.band(row).first
        offset = np.maximum(heights(column, first, normal, np.ascontiguousarray(self.load.T)) + spare, 0.0)
        return Planes(key, self.periods[column], row, first, normal, offset)

    def slopes(self, row: Ints, column: Ints) -> tuple[Floats, Floats]:
        """Gradients whose largest entry is ±1, and what the value rises by for a unit along each."""
        normal = self.limits.gradients(self.state, row, column)
        per_mw = np.maximum(normal.max(axis=1, initial=1e-12), -normal.min(axis=1, initial=0.0))
        normal /= per_mw[:, None]
        return normal, per_mw

    def broken_planes(self) -> Planes:
        return self.tangents(*worst_limits(self.limits, self.broken, self.values, self.bound))

    def lessons(self) -> Planes:
        """Planes for the columns that break a limit: of that, and of those that would be next."""
        columns = np.flatnonzero(self.broken.any(axis=0))
        values, bound, base = (
            columns_of(self.values, columns),
            columns_of(self.bound, columns),
            columns_of(self.limits.base_values, self.periods[columns]),
        )
        found = [
            worst_limits(self.limits, hit, values, bound)
            for hit in (self.broken[:, columns], values - base > (1 - _NEXT) * (bound - base))
        ]
        row, place = np.hstack(found)
        return self.tangents(row, columns[place])


def probe_from(state: Any, limits: Limits, load: Floats, periods: Ints, tolerance: float = 1e-10) -> tuple[Probe, Any]:
    """Of some periods of a load, in order, from the state of all; and that state brought up to date."""
    if len(periods) == load.shape[1]:  # picking columns costs a large grid half as much as solving them
        probe = Probe(limits, load, None, state, tolerance)
        return probe, probe.state
    probe = Probe(limits, load[:, periods], periods, state.take(periods), tolerance)
    state.put(periods, probe.state)
    return probe, state


def close_planes(limits: Limits, load: Floats) -> Planes:
    """Tangents at a load of the limits that it breaks or comes close to."""
    here = Probe(limits, load)
    probes = [here, *(Probe(limits, factor * load, None, here.state) for factor in _CLOSE_LOADS)]
    row, column = np.hstack([worst_limits(limits, probe.broken, probe.values, probe.bound) for probe in probes])
    return here.tangents(row, column)


def severity(limits: Limits, row: Ints) -> Floats:
    """The factor that makes the excess of a voltage comparable to that of a current."""
    is_current = (row >= limits.rows["line_current"].start) & (row < limits.rows["transformer_current"].stop)
    return np.where(is_current, 1.0, _VOLTAGE_WEIGHT)


def worst_limits(limits: Limits, broken: Flags, values: Floats, bound: Floats) -> tuple[Ints, Ints]:
    """Rows and columns of the broken limits that need a plane: on each phase, the worst around each connection.

    A sum over one connection needs none, since that is its own room.
    """
    rows = np.flatnonzero(broken.any(axis=1))
    column, place = np.nonzero(broken[rows].T)
    row, network, pcc = rows[place], limits.network, limits.rows["pcc_power"]
    is_shared = np.concatenate([np.zeros(limits.sum_rows.start, np.bool_), np.diff(limits.sums.indptr) > 1])
    is_shared[pcc] = True
    wanted = is_shared[row]

    on_tree = np.flatnonzero((row < limits.sum_rows.start) & ~wanted)
    group = column[on_tree] * 4 + limits.phase[row[on_tree]]
    order = np.argsort(group, kind="stable")
    on_tree, group = on_tree[order], group[order]
    weight, element = severity(limits, row[on_tree]), limits.element[row[on_tree]]
    on_branch = weight == 1.0
    element[on_branch] = network.branches.bus[element[on_branch]]
    excess = weight * (values[row[on_tree], column[on_tree]] - bound[row[on_tree], column[on_tree]])
    wanted[on_tree] = _worst_around(network.tree.parent, limits.connection_bus, group, element, on_branch, excess)
    return row[wanted], column[wanted]


@kernel
def _worst_around(parent: Ints, load_bus: Ints, group: Ints, bus: Ints, on_branch: Flags, excess: Floats) -> Flags:
    """In each group of breaches: for each load, the worst branch on its path and the worst of the nearest subtree."""
    wanted, first = np.zeros(len(group), np.bool_), 0
    on_path, below = np.empty(len(parent), np.int64), np.empty(len(parent), np.int64)
    while first < len(group):
        on_path[:], below[:], last = -1, -1, first
        while last < len(group) and group[last] == group[first]:
            i = bus[last]
            if on_branch[last] and (on_path[i] < 0 or excess[last] >= excess[on_path[i]]):
                on_path[i] = last
            if below[i] < 0 or excess[last] >= excess[below[i]]:
                below[i] = last
            last += 1
        for i in range(len(parent) - 1, -1, -1):
            above = parent[i]
            if above >= 0 and below[i] >= 0 and (below[above] < 0 or excess[below[i]] > excess[below[above]]):
                below[above] = below[i]
        for i, above in enumerate(parent):
            if above >= 0 and on_path[above] >= 0 and (on_path[i] < 0 or excess[on_path[above]] > excess[on_path[i]]):
                on_path[i] = on_path[above]
            if above >= 0 and below[i] < 0:
                below[i] = below[above]
        for i in load_bus:
            for breach in (on_path[i], below[i]):
                if breach >= 0:
                    wanted[breach] = True
        first = last
    return wanted
