"""Derivatives of readings by each connection's MW, in the cheaper of two exact ways.

Sweeps on the transposed ladder cost several passes over the whole grid for each reading. Eliminating the linearised
column (see `response`) costs as much as a few readings do, and after it each takes one pass down to the connections.
"""

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.phases.inline import inline_kernel
from app.grid.phases.loads import Legs, Shares
from app.grid.phases.phasors import Phasors
from app.grid.phases.response import ADMITTANCE, IMPEDANCE, THROUGH, UP, Linearised
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import Block, fill_gradients

_READINGS, _NODES = 6, 100  # eliminating costs as much as so many readings, and calling it as one on so many nodes


class Tangents:
    def __init__(self, solver: Solver, shares: Shares, connections: int) -> None:
        self._solver, self._shares, self._connections = solver, shares, connections
        self._adjoint = solver.ladder.transposed()
        self._linearised = Linearised(solver.ladder, solver.legs, solver.legs.node[shares.leg])

    def of(self, state: PhaseState, columns: Ints, node: Ints, weights: Phasors) -> Floats:
        """Reading x connection, for readings that change by Re(weights·d terminals of `node`)."""
        gradients = np.zeros((len(columns), self._connections))
        is_left = np.bincount(columns)[columns] >= _READINGS + _NODES / len(state.voltage)
        if len(few := np.flatnonzero(~is_left)):
            gradients[few], settled = self._by_sweeps(state, columns[few], node[few], weights[few])
            is_left[few[~settled]] = True
        if is_left.any():
            self._by_elimination(state, columns, node, weights, np.flatnonzero(is_left), gradients)
        return gradients

    def _by_sweeps(self, state: PhaseState, columns: Ints, node: Ints, weights: Phasors) -> tuple[Floats, Flags]:
        gradients, settled = np.zeros((len(columns), self._connections)), np.empty(len(columns), np.bool_)
        legs = self._solver.legs
        block = Block.sized(self._adjoint, legs, len(columns))
        fill_gradients(
            self._adjoint,
            legs,
            self._shares,
            state.power,
            state.voltage,
            columns,
            node,
            weights,
            block,
            gradients,
            settled,
        )
        return gradients, settled

    def _by_elimination(
        self, state: PhaseState, columns: Ints, node: Ints, weights: Phasors, chosen: Ints, gradients: Floats
    ) -> None:
        linearised, parent, legs = self._linearised, self._solver.ladder.parent, self._solver.legs
        response, by_parts = linearised.new_response(), np.ascontiguousarray(weights.conj()).view(np.float64)
        prices, per_mw = np.zeros((2, len(parent), 6)), np.empty((len(self._shares.leg), 2), complex)
        chosen = chosen[np.argsort(columns[chosen], kind="stable")]
        gradients[chosen] = 0.0
        for rows in np.split(chosen, np.flatnonzero(np.diff(columns[chosen])) + 1):
            voltage = linearised.fill(state, columns[rows[0]], response)
            _fill_currents(legs, self._shares, voltage, per_mw)
            for_rows = rows, node, by_parts
            _add_gradients(
                parent, linearised.on_paths, response.maps, legs, self._shares, per_mw, *for_rows, prices, gradients
            )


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
def _add_gradients(
    parent: Ints,
    on_paths: Ints,
    maps: Floats,
    legs: Legs,
    shares: Shares,
    per_mw: Phasors,
    rows: Ints,
    node: Ints,
    weights: Floats,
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
        for s, n in enumerate(shares.leg):
            for end in range(2):
                price, current = by_current[legs.node[n], 2 * legs.phase[n, end] :], per_mw[s, end]
                gradients[row, shares.connection[s]] += price[0] * current.real + price[1] * current.imag
