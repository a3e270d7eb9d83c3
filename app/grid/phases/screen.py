"""Which of many loads need a flow of the whole grid to show that they are safe, given solved ones that are near them.

From one moment to the next, a city's load changes in only one of its low-voltage grids, and the others feel that only
through the voltage above them. So:

1. Each district is solved exactly for each of its own few loads, under the voltage of the solved column.
2. What they then draw more or less is passed over the grid above, which gives each one's voltage at every moment.
3. A limit in a district that this could take to its bound is moved by its derivatives, with an allowance against it.
   A limit elsewhere is taken to move the wrong way, by the most that the sizes of those changes allow.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.phases.circuit import DOWN, IDENTITY, UP
from app.grid.phases.districts import District, find_districts
from app.grid.phases.meters import Meters
from app.grid.phases.phasors import Phasors
from app.grid.phases.readings import Readings, read, rows_above
from app.grid.phases.scopes import Scopes
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState

_TOLERANCE_PU, _NUDGE_PU = 1e-9, 1e-4
_NUDGES = _NUDGE_PU * np.eye(6).view(np.complex128)  # of the three voltages above a district, part by part
_NOISE = 1e-7  # of a value, from those two
# While no load's voltage is under the first, the loads' answer to a move of the voltage makes it at most the second.
_LEAST_PU, _AMPLIFIED = 0.8, 2.0
_LEAST_ANSWER = 0.05  # of a move above the districts: what step 2 leaves out is taken as this, plus twice the sag there
_CURVED = 5.0  # times the square of a move in p.u., and what a unit of it could do to a value


class Bounds(NamedTuple):
    table: Floats  # row x period
    least: Floats  # by row
    period: Ints  # by moment


class _Solved(NamedTuple):
    state: PhaseState  # of a district's own loads
    own: Ints  # by moment: its column in that


class Screen:
    def __init__(self, solver: Solver, scopes: Scopes, meters: Meters, readings: Readings, row_scope: Ints) -> None:
        self._solver, self._meters, self._readings = solver, meters, readings
        self._districts, self._terms = find_districts(solver, scopes, meters, readings, row_scope)
        self._roots = np.array([district.root for district in self._districts], np.int64)
        self._outer_rows, shares = np.flatnonzero(scopes.feeder[row_scope] == row_scope), solver.demand.shares
        inner = np.concatenate([district.connections for district in self._districts])
        self._outer_shares = np.flatnonzero(~np.isin(shares.connection, inner))
        loaded = np.append(self._roots, solver.legs.node[shares.leg[self._outer_shares]])
        self._trunk = np.append(0, solver.ladder.on_paths(loaded))
        self._above = self._trunk.searchsorted(solver.ladder.parent[self._trunk])
        self._is_above = ~np.isin(self._trunk, self._roots)
        self.numbers_a_moment = 12 * len(self._trunk)

    def in_doubt(self, state: PhaseState, column: Ints, load: Floats, bounds: Bounds) -> Flags:
        """For moments in their order, each with its column of the state and its MW: moment x connection."""
        columns, column = np.unique(column, return_inverse=True)
        state, trunk = state.take(columns), self._trunk
        voltage, current = self._solver.phasors(state, trunk)  # node x column x phase
        doubt: Flags = ~(state.solved & (np.abs(state.across).min(axis=1) >= _LEAST_PU))[column]
        added, solved = self._added_outside(state, column, load), []
        for district, k in zip(self._districts, trunk.searchsorted(self._roots).tolist(), strict=True):
            solved.append(found := _solve(district, state, column, load, voltage[self._above[k]]))
            added[k] = district.solver.phasors(found.state, np.ones(1, np.int64))[1][0, found.own] - current[k, column]
            doubt |= ~(found.state.solved & (np.abs(found.state.across).min(axis=1) >= _LEAST_PU))[found.own]
        moves = self._passed_over(added)

        sag = np.abs(voltage - self._solver.no_load_voltage[trunk, None])[self._is_above].max(axis=(0, 2))
        largest = np.max([_largest(moves[k]) for k in np.flatnonzero(self._is_above)], axis=0)
        left_out = (_LEAST_ANSWER + 2 * sag[column]) * largest
        by_voltage, by_current = self._reaches(state, load)
        for district, k, found in zip(self._districts, trunk.searchsorted(self._roots).tolist(), solved, strict=True):
            move = _unturned(voltage[self._above[k], column], moves[self._above[k]])
            doubt |= self._may_break(district, found, move, left_out, by_voltage[district.rows], bounds)

        rows, sizes = self._outer_rows, np.array([*map(_largest, added), np.zeros(len(column))])
        node = self._meters.node[self._readings.meter[rows]]
        place, largest = np.where(np.isin(node, trunk), trunk.searchsorted(node), -1), largest + left_out
        floor = bounds.least[rows] - by_voltage[rows] * largest.max() - by_current[rows] * sizes.max(axis=1)[place]
        near, values = rows_above(self._meters.terms, self._solver, state, self._readings.only(rows), floor - _NOISE)
        for n, (row, k) in enumerate(zip(rows[near].tolist(), place[near].tolist(), strict=True)):
            most = values[n, column] + by_voltage[row] * largest + by_current[row] * sizes[k]
            doubt |= most + _NOISE > bounds.table[row, bounds.period]
        return doubt

    def _added_outside(self, state: PhaseState, column: Ints, load: Floats) -> Phasors:
        """The change of current at connections in no district: node of the trunk x moment x phase."""
        legs, shares = self._solver.legs, self._solver.demand.shares
        added = np.zeros((len(self._trunk), len(column), 3), complex)
        for connection, leg, share in zip(*(part[self._outer_shares] for part in shares), strict=True):
            u, mw = state.across[column, leg], share * (load[:, connection] - state.load[column, connection])
            for phase, weight in zip(legs.phase[leg], legs.weight[leg], strict=True):
                added[self._trunk.searchsorted(legs.node[leg]), :, phase] += (
                    weight * mw * u / np.abs(u) ** (2 - legs.exponent[leg])
                )
        return added

    def _passed_over(self, added: Phasors) -> Phasors:
        """Sum the currents up the trunk, in place, and return the moves of the voltages above the districts."""
        ladder, form, moves = self._solver.ladder, self._solver.rungs.form, np.zeros(added.shape, complex)
        steps = list(zip(range(len(added)), self._trunk.tolist(), self._above.tolist(), strict=True))[1:]
        for k, node, above in reversed(steps):
            added[above] += added[k] if form[node, UP] == IDENTITY else _times(ladder.up[node], added[k])
        for k, node, above in steps:
            if self._is_above[k]:
                passed = moves[above] if form[node, DOWN] == IDENTITY else _times(ladder.down[node], moves[above])
                moves[k] = passed - _times(ladder.impedance[node], added[k])
        return moves

    def _reaches(self, state: PhaseState, load: Floats) -> tuple[Floats, Floats]:
        """By row, the most that it moves for a unit of voltage above its district, and of current into its node."""
        demand, rungs, shares = self._solver.demand, self._solver.rungs, self._solver.demand.shares
        charging = np.bincount(shares.leg, shares.share * load.max(axis=0)[shares.connection], len(demand.legs.node))
        sizes = (np.abs(demand.base[state.slot]).max(axis=0) + charging) / _LEAST_PU
        gross = np.zeros((len(rungs.parent), 3))  # the sizes of all currents at and below a node
        np.add.at(gross, (demand.legs.node[:, None], demand.legs.phase), np.abs(demand.legs.weight) * sizes[:, None])
        for depth in range(rungs.depth.max(), 0, -1):
            layer = np.flatnonzero(rungs.depth == depth)
            np.add.at(
                gross, rungs.parent[layer], np.einsum("nij,nj->ni", np.abs(self._solver.ladder.up[layer]), gross[layer])
            )
        by_voltage, by_current = self._meters.reaches(gross.max(axis=1))
        meter, scale = self._readings.meter, _AMPLIFIED * np.abs(self._readings.scale)
        return scale * by_voltage[meter], scale * by_current[meter]

    def _may_break(
        self, district: District, solved: _Solved, move: Phasors, left_out: Floats, reach: Floats, bounds: Bounds
    ) -> Flags:
        (state, own), size, doubt = solved, _largest(move) + left_out, np.zeros(len(move), np.bool_)
        floor = bounds.least[district.rows] - reach * size.max() - _NOISE
        near, values = rows_above(self._terms, district.solver, state, district.readings, floor)
        spare = bounds.table[np.ix_(district.rows[near], bounds.period)] - values[:, own] - _NOISE
        place, moment = np.nonzero(spare < reach[near, None] * size)
        if not len(moment):
            return doubt
        tried, among = np.unique(own[moment], return_inverse=True)
        start = state.take(tried.repeat(len(_NUDGES)))
        source = start.source + np.tile(_NUDGES, (len(tried), 1))
        nudged = district.solver.solve(start.load, start.slot, start.across, _TOLERANCE_PU, source)
        after = read(self._terms, district.solver, nudged, district.readings.only(near))
        slopes = (after.reshape(len(near), len(tried), -1) - values[:, tried, None])[place, among] / _NUDGE_PU
        reach, size = reach[near[place]], size[moment]
        rise = (slopes * move.view(np.float64)[moment]).sum(axis=1) + _CURVED * reach * size**2
        with np.errstate(divide="ignore", invalid="ignore"):  # a small phasor's size curves sharply, also over a nudge
            rise += reach**2 * size * (size + 3 * _NUDGE_PU) / (2 * np.abs(values[place, own[moment]]))
        rise += np.abs(slopes.view(np.complex128)).sum(axis=1) * left_out[moment]
        doubt[moment[~(rise <= spare[place, moment])]] = True
        return doubt


def _solve(district: District, state: PhaseState, column: Ints, load: Floats, source: Phasors) -> _Solved:
    load = load[:, district.connections]
    is_new = np.append(True, (load[1:] != load[:-1]).any(axis=1) | (column[1:] != column[:-1]))
    near, guess = column[is_new], state.across[:, district.legs]
    found = district.solver.solve(
        np.ascontiguousarray(load[is_new]), state.slot[near], guess[near], _TOLERANCE_PU, source[near]
    )
    return _Solved(found, np.cumsum(is_new) - 1)


def _times(matrix: Phasors, phasors: Phasors) -> Phasors:
    """For each of many. A real product is several times faster than a complex one of this shape."""
    parts = (matrix.T[:, None] * np.array([[1], [1j]])).reshape(6, 3).view(np.float64)
    return np.asarray(phasors.view(np.float64) @ parts).view(np.complex128)


def _largest(phasors: Phasors) -> Floats:
    """Of three phases, which are the last axis."""
    sizes2 = phasors.real**2 + phasors.imag**2
    return np.asarray(np.sqrt(np.maximum(np.maximum(sizes2[..., 0], sizes2[..., 1]), sizes2[..., 2])))


def _unturned(voltage: Phasors, move: Phasors) -> Phasors:
    """Less what only turns all three phases alike, which changes no value below."""
    moved = voltage + move
    turn = np.einsum("tp,tp->t", voltage, moved.conj())
    return np.asarray(moved * (turn / np.abs(turn))[:, None] - voltage)
