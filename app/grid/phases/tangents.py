"""Derivatives of readings by each connection's MW.

Sweeps on the transposed ladder cost several passes over a feeder for each reading. Eliminating the linearised column
(see `response`) costs as much as a few readings do, and after it each takes one pass down to the connections. Both
are exact. But a city's low-voltage grids hardly feel each other, and sweeps of a reading's own are nearly as good.
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.flows import Band, Rows
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES
from app.grid.phases.loads import Legs, Shares
from app.grid.phases.phasors import Phasors
from app.grid.phases.response import ADMITTANCE, IMPEDANCE, THROUGH, UP, Linearised
from app.grid.phases.scopes import Scopes
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import Asked, fill_gradients
from app.grid.threads import in_parts

_READINGS, _NODES = 5, 1000  # eliminating costs as much as so many readings, and calling it as one on so many nodes
_EXACT, _NEARLY = 1e-9, 1e-3  # of a gradient's size: where sweeps end
_DECISIVE = 25.0  # times what is negligible: where the others may move a value by more, every load's answer counts
_LARGE = 100_000  # nodes times readings, from which a second thread pays
_NONE = np.zeros(0, np.int64)


class Tangents:
    def __init__(self, solver: Solver, scopes: Scopes) -> None:
        self._solver, self._scopes, self._adjoint = solver, scopes, solver.ladder.transposed().rungs()
        self._voltage_above = solver.no_load_voltage[solver.ladder.parent[scopes.root]]
        self._linearised = Linearised(solver, solver.legs.node[solver.demand.shares.leg])

    def exact(self, state: PhaseState, asked: Asked, band: Band) -> Floats:
        """Reading x place in its band."""
        gradients = np.zeros((len(asked.node), band.width))
        asked.start[:] = band.width * np.arange(len(gradients)) - band.first
        self._add_whole(state, asked, _EXACT, gradients.ravel())
        return gradients

    def narrow(self, state: PhaseState, asked: Asked, negligible: Floats) -> Rows:
        """Over the connections of each one's scope, if all others together move it by less than what is `negligible`.

        Else the others count as if the loads outside its scope drew fixed currents, unless they may be decisive.
        """
        scopes, feeder = self._scopes, self._scopes.feeder[asked.scope]
        if not len(local := np.flatnonzero(asked.scope != feeder)):
            rows, asked = self._with_room(asked, feeder)
            self._add_whole(state, asked, _EXACT, rows.weights)
            return rows
        near, found = self._with_room(asked.only(local), asked.scope[local])
        self._add_by_sweeps(state, found, np.arange(len(local)), _NONE, _NEARLY, near.weights)
        is_near, is_whole = np.zeros(len(feeder), np.bool_), np.ones(len(feeder), np.bool_)
        # A neighbour on all three phases weighs as much as any outside. Charging is at unity power factor.
        weight = np.abs((found.above * self._voltage_above[found.scope]).real.mean(axis=1))
        outside = weight * state.load.sum(axis=1)[found.column]
        is_near[local] = found.settled & (outside <= negligible[local])
        is_whole[local] = ~found.settled | (outside > _DECISIVE * negligible[local])

        rows, asked = self._with_room(asked, np.where(is_near, asked.scope, feeder))
        rows.weights[is_near.repeat(np.diff(rows.ptr))] = near.weights[is_near[local].repeat(np.diff(near.ptr))]
        if is_whole.any():
            self._add_whole(state, asked.only(np.flatnonzero(is_whole)), _NEARLY, rows.weights)
        wide, on_paths = np.flatnonzero(~is_near & ~is_whole), self._linearised.on_paths
        for f in np.unique(feeder[wide]):
            reached = on_paths[slice(*on_paths.searchsorted([scopes.root[f], scopes.end[f]]))]
            self._add_by_sweeps(state, asked, wide[feeder[wide] == f], reached, _NEARLY, rows.weights)
        return rows

    def _with_room(self, asked: Asked, scope: Ints) -> tuple[Rows, Asked]:
        first, ptr = self._scopes.first[scope], np.append(0, np.cumsum((self._scopes.stop - self._scopes.first)[scope]))
        return Rows(first, ptr, np.zeros(ptr[-1])), asked._replace(start=ptr[:-1] - first)

    def _add_whole(self, state: PhaseState, asked: Asked, tolerance: float, gradients: Floats) -> None:
        """With the answer of every load in its feeder."""
        scopes = self._scopes
        asked.scope[:], swept = scopes.feeder[asked.scope], np.arange(len(asked.scope))
        if len(swept) > _READINGS:
            work = np.bincount(asked.column, (scopes.end - scopes.root)[asked.scope])[asked.column]
            swept = np.flatnonzero(work < _READINGS * len(self._adjoint.parent) + _NODES)
        self._add_by_sweeps(state, asked, swept, _NONE, tolerance, gradients)
        if not asked.settled.all():
            self._by_elimination(state, asked.only(np.flatnonzero(~asked.settled)), gradients)

    def _add_by_sweeps(
        self, state: PhaseState, asked: Asked, chosen: Ints, reached: Ints, tolerance: float, into: Floats
    ) -> None:
        solver, scopes, nodes = self._solver, self._scopes, len(self._adjoint.parent)
        order = chosen[asked.scope[chosen].argsort(kind="stable")]
        is_large = len(order) > LANES and (np.diff(scopes.ptr)[asked.scope[order]] + len(reached)).sum() >= _LARGE
        halves = np.array_split(order, 2) if is_large else [order]

        def add(half: int) -> None:
            block = solver.block(nodes, nodes)
            block.voltage[0] = block.current[0] = 0.0
            fill_gradients(
                self._adjoint, solver.demand, state, scopes, asked, halves[half], reached, tolerance, block, into
            )

        in_parts(add, len(halves))

    def _by_elimination(self, state: PhaseState, asked: Asked, gradients: Floats) -> None:
        linearised, parent, demand = self._linearised, self._solver.ladder.parent, self._solver.demand
        by_parts, order = (
            np.ascontiguousarray(asked.weights.conj()).view(np.float64),
            asked.column.argsort(kind="stable"),
        )
        own = demand.first_share[demand.first_leg[np.stack([self._scopes.root, self._scopes.end], 1)[asked.scope]]]
        columns, starts = np.unique(asked.column[order], return_index=True)
        by_column, is_large = np.split(order, starts[1:]), _READINGS * len(columns) * len(parent) >= _LARGE
        halves = np.array_split(np.arange(len(columns)), 2 if is_large and len(columns) > 1 else 1)

        def fill(half: int) -> None:
            response, prices = linearised.new_response(), np.zeros((2, len(parent), 6))
            per_mw = np.empty((len(demand.shares.leg), 2), complex)
            for n, column in zip(halves[half], self._solver.each_column(state, columns[halves[half]]), strict=True):
                linearised.fill(column, response)
                _fill_currents(demand.legs, demand.shares, column.voltage, per_mw)
                _fill_eliminated(
                    parent, linearised.on_paths, response.maps, demand.legs, demand.shares, per_mw,
                    by_column[n], asked.node, by_parts, own, asked.start, prices, gradients,
                )  # fmt: skip

        in_parts(fill, len(halves))


@lean_kernel
def _fill_currents(legs: Legs, shares: Shares, voltage: Phasors, per_mw: Phasors) -> None:
    """What a MW of its connection draws at both ends of each share's leg."""
    for s, n in enumerate(shares.leg):
        at_node = voltage[legs.node[n]]
        u = legs.weight[n, 0] * at_node[legs.phase[n, 0]] + legs.weight[n, 1] * at_node[legs.phase[n, 1]]
        for end in range(2):
            per_mw[s, end] = shares.share[s] * legs.weight[n, end] * abs(u) ** (legs.exponent[n] - 2.0) * u


@inline_kernel
def _add_transposed(sign: float, matrix: Floats, x: Floats, total: Floats) -> None:
    a, b, c, d, e, f = x[0], x[1], x[2], x[3], x[4], x[5]
    for i in range(6):
        half = a * matrix[0, i] + b * matrix[1, i] + c * matrix[2, i]
        total[i] += sign * (half + (d * matrix[3, i] + e * matrix[4, i] + f * matrix[5, i]))


@lean_kernel
def _fill_eliminated(
    parent: Ints,
    on_paths: Ints,
    maps: Floats,
    legs: Legs,
    shares: Shares,
    per_mw: Phasors,
    rows: Ints,
    node: Ints,
    weights: Floats,
    own_shares: Ints,
    start: Ints,
    prices: Floats,
    gradients: Floats,
) -> None:
    """`prices` are a reading's derivatives by each node's Δv, which go up, and by its r, which come down."""
    by_voltage, by_current = prices[0], prices[1]
    for row in rows:
        for k in on_paths:
            for i in range(6):
                by_current[k, i] = 0.0
        k = node[row]
        for i in range(6):
            by_current[k, i], by_voltage[k, i], by_voltage[parent[k], i] = weights[row, 6 + i], 0.0, weights[row, i]
        _add_transposed(1.0, maps[k, ADMITTANCE], by_current[k], by_voltage[k])
        while k:
            _add_transposed(-1.0, maps[k, IMPEDANCE], by_voltage[k], by_current[k])
            for i in range(0 if k == node[row] else 6):
                by_voltage[parent[k], i] = 0.0
            _add_transposed(1.0, maps[k, THROUGH], by_voltage[k], by_voltage[parent[k]])
            k = parent[k]
        for k in on_paths:
            _add_transposed(1.0, maps[k, UP], by_current[parent[k]], by_current[k])
        for s in range(own_shares[row, 0], own_shares[row, 1]):
            gradients[start[row] + shares.connection[s]] = 0.0
        for s in range(own_shares[row, 0], own_shares[row, 1]):
            n = shares.leg[s]
            for end in range(2):
                price, current = by_current[legs.node[n], 2 * legs.phase[n, end] :], per_mw[s, end]
                gradients[start[row] + shares.connection[s]] += price[0] * current.real + price[1] * current.imag
