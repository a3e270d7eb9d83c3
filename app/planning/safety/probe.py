"""The exact power flow under a load: which limits it breaks, and their tangents there."""

from functools import cached_property
from typing import Any

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.flows import Rows
from app.grid.jit import kernel, lean_kernel
from app.grid.lanes import LANES, each, greater, most, store
from app.grid.lanes import load as lanes_at
from app.planning.problem.limits import TOLERANCE, Limits
from app.planning.safety.planes import Planes, heights

_BACK_OFF, _BACK_OFFS = 0.6, 60  # a load that collapses the voltage is cut to this share until it does not
_NEXT = 0.02  # of the room that the base load leaves
_CLOSE_LOADS = 1.0, 1.02, 1.2  # a limit is close if so many times the load would break it
_VOLTAGE_WEIGHT = 10.0  # 0.01 p.u. too low is as bad as a 10% overload


class Probe:
    """A column that collapses is solved at a share of its load, so that it has tangents all the same.

    `near`, `bound` and `broken` are tables of its `rows` only: those that `Limits.watched` gives.
    """

    def __init__(
        self, limits: Limits, load: Floats, periods: Ints | None = None, guess: Any = None, tolerance: float = 1e-10,
        also: Ints | None = None,
    ) -> None:  # fmt: skip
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
        self.rows, self.near = limits.watched(self.load, self.state, periods, also)
        self.bound = limits.bound[self.rows] if periods is None else limits.bound[np.ix_(self.rows, periods)]
        self.broken: Flags = self.near > self.bound + TOLERANCE

    @cached_property
    def values(self) -> Floats:
        """Of all rows."""
        return self.limits.values(self.load, self.state, self.periods)

    def under(self, limits: Limits) -> "Probe":
        """The same load on another base load, which has the same periods."""
        return self if limits is self.limits else Probe(limits, self.load, self.periods)

    def broken_periods(self) -> Ints:
        return np.unique(self.periods[np.append(np.flatnonzero(self.broken.any(axis=0)), self.collapsed)])

    def tangents(self, row: Ints, column: Ints) -> Planes:
        """Planes that touch these of its `rows` here. Of several for one limit and period, that of the worst."""
        key, place = self.periods[column] * len(self.limits.bound) + row, np.searchsorted(self.rows, row)
        spare = self.bound[place, column] - self.near[place, column]
        order = np.lexsort((spare, key))
        order = order[key[order] > np.concatenate([[-1], key[order[:-1]]])]
        is_sum = row[order] >= self.limits.sum_rows.start
        own, sums = order[~is_sum], order[is_sum]
        planes = self._planes(key[own], row[own], column[own], spare[own])
        return planes.updated(self._planes(key[sums], row[sums], column[sums], spare[sums])) if len(sums) else planes

    def _planes(self, key: Ints, row: Ints, column: Ints, spare: Floats) -> Planes:
        first, ptr, normal = self.limits.narrow_gradients(self.state, row, column, self.periods[column])
        per_mw = np.empty(len(row))
        _scale_rows(ptr, normal, per_mw)
        offset = np.maximum(heights(column, Rows(first, ptr, normal), self.load) + spare / per_mw, 0.0)
        return Planes(key, self.periods[column], row, first, ptr, normal, offset)

    def worst(self, hit: Flags | None = None) -> tuple[Ints, Ints]:
        """`worst_limits` among those that are broken, or these."""
        return worst_limits(self.limits, self.rows, self.broken if hit is None else hit, self.near - self.bound)

    def broken_planes(self) -> Planes:
        return self.tangents(*self.worst())

    def lessons(self) -> Planes:
        """Planes for the columns that break a limit: of that, and of those that would be next."""
        base = self.limits.base_values[np.ix_(self.rows, self.periods)]
        is_next = (self.near - base > (1 - _NEXT) * (self.bound - base)) & self.broken.any(axis=0)
        return self.tangents(*np.hstack([self.worst(), self.worst(is_next)]))


def probe_from(
    state: Any, limits: Limits, load: Floats, periods: Ints, tolerance: float = 1e-10, also: Ints | None = None
) -> tuple[Probe, Any]:
    """Of some periods of a load, in order, from the state of all; and that state brought up to date."""
    if len(periods) == load.shape[1]:  # picking columns costs a large grid more than solving them
        probe = Probe(limits, load, None, state, tolerance, also)
        return probe, probe.state
    probe = Probe(limits, load[:, periods], periods, state.take(periods), tolerance, also)
    if state is limits.base_state:
        state = state.take(np.arange(load.shape[1]))
    state.put(periods, probe.state)
    return probe, state


def close_planes(limits: Limits, load: Floats) -> Planes:
    """Tangents at a load of the limits that it breaks or comes close to."""
    row, column = np.hstack([Probe(limits, factor * load).worst() for factor in _CLOSE_LOADS])
    return Probe(limits, load, also=row).tangents(row, column)


@lean_kernel
def _scale_rows(ptr: Ints, normal: Floats, largest: Floats) -> None:
    """Divide each normal by its largest size, and note those."""
    for j in range(len(largest)):
        size, stop = each(1e-12), ptr[j + 1]
        for k in range(ptr[j], stop, LANES):
            weight = lanes_at(normal, k, stop - k)
            size = greater(size, greater(weight, 0.0 - weight))
        largest[j] = most(size)
        for k in range(ptr[j], stop, LANES):
            store(normal, k, stop - k, lanes_at(normal, k, stop - k) / largest[j])


def severity(limits: Limits, row: Ints) -> Floats:
    """The factor that makes the excess of a voltage comparable to that of a current."""
    is_current = (row >= limits.branch_rows.start) & (row < limits.branch_rows.stop)
    return np.where(is_current, 1.0, _VOLTAGE_WEIGHT)


def worst_limits(limits: Limits, rows: Ints, broken: Flags, excess: Floats) -> tuple[Ints, Ints]:
    """Rows and columns of the broken limits that need a plane: on each phase, the worst around each connection.

    The tables are of these rows. A sum over one connection needs no plane, since that is its own room.
    """
    column, place = np.nonzero(broken.T)
    if not len(place):
        return place, column
    row, wanted = rows[place], limits.is_shared[rows[place]]
    on_tree = np.flatnonzero((row < limits.sum_rows.start) & ~wanted)
    group = column[on_tree] * 4 + limits.phase[row[on_tree]]
    order = np.argsort(group, kind="stable")
    on_tree, group = on_tree[order], group[order]
    weight = severity(limits, row[on_tree])
    wanted[on_tree] = _worst_around(
        limits.network.tree.parent, limits.connection_bus, group, limits.bus[row[on_tree]], weight == 1.0,
        weight * excess[place[on_tree], column[on_tree]],
    )  # fmt: skip
    return row[wanted], column[wanted]


@kernel
def _worst_around(parent: Ints, load_bus: Ints, group: Ints, bus: Ints, on_branch: Flags, excess: Floats) -> Flags:
    """In each group of breaches: for each load, the worst branch on its path and the worst of the nearest subtree.

    Only the paths from the breaches to the PCC are visited, and a load's as far as the first of those.
    """
    wanted, first, buses = np.zeros(len(group), np.bool_), 0, len(parent)
    on_path, below, seen = np.empty(buses, np.int64), np.empty(buses, np.int64), np.empty(buses, np.int64)
    for i in range(buses):
        seen[i] = -1
    while first < len(group):
        last = first
        while last < len(group) and group[last] == group[first]:
            i = bus[last]
            while i >= 0 and (seen[i] != first or excess[last] > excess[below[i]]):
                on_path[i] = on_path[i] if seen[i] == first else -1
                seen[i], below[i], i = first, last, parent[i]
            i = bus[last]
            if on_branch[last] and (on_path[i] < 0 or excess[last] >= excess[on_path[i]]):
                on_path[i] = last
            last += 1
        for i in load_bus:
            while i >= 0 and seen[i] != first:
                i = parent[i]
            worst = -1
            if i >= 0:
                wanted[below[i]] = True
            while i >= 0:
                if on_path[i] >= 0 and (worst < 0 or excess[on_path[i]] > excess[worst]):
                    worst = on_path[i]
                i = parent[i]
            if worst >= 0:
                wanted[worst] = True
        first = last
    return wanted
