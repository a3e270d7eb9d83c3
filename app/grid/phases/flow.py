"""The exact power flow of a radial grid phase by phase, with the values of its limits and their tangents."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.phases import bus_supplies
from app.grid.arrays import Floats, Ints
from app.grid.flows import Band, Connection, Rows
from app.grid.network import Network
from app.grid.phases.circuit import build_circuit
from app.grid.phases.headroom import Room
from app.grid.phases.loads import NO_SLOT, Loads
from app.grid.phases.readings import read, rows_above
from app.grid.phases.rows import build_rows
from app.grid.phases.scopes import find_scopes
from app.grid.phases.screen import Screen
from app.grid.phases.slopes import slopes
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import Asked
from app.grid.phases.tangents import Tangents


class PhaseFlow:
    """A `PowerFlow` of a validated grid. A connection on "abc" draws on all the phases that its bus has."""

    def __init__(self, grid: Grid, forecast: Forecast, network: Network, connections: Sequence[Connection]) -> None:
        self.network, self._connections = network, len(connections)
        supplies = bus_supplies(grid)
        self._loads = Loads(forecast, network, supplies, connections)
        circuit = build_circuit(grid, network, supplies, self._loads.bus)
        self._solver = Solver(circuit.ladder, self._loads.demand(circuit.node, len(circuit.ladder.parent)))
        scopes, scope_of_bus = find_scopes(grid, network, circuit, self._solver.demand)
        self._node_of_bus, self._tangents = circuit.node, Tangents(self._solver, scopes)
        self.rows, self._readings, self._meters = build_rows(grid, network, supplies, circuit)
        bus = self.rows.element.copy()
        on_branch = slice(self.rows.kinds["line_current"].start, self.rows.kinds["transformer_current"].stop)
        bus[on_branch] = network.branches.bus[bus[on_branch]]
        self._scopes, self._scope = scopes, scope_of_bus[bus]
        self.has_districts = len(scopes.root) > len(network.pcc_bus)

    def base_mw(self, buses: Ints) -> Floats:
        bus, base = np.sort(self._loads.bus), self._solver.demand.base  # legs are in the order of their buses
        at_bus = csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (len(self._node_of_bus), len(bus)))
        return np.asarray(at_bus[buses] @ base.real[:NO_SLOT].T)

    def solve(self, load: Floats, slot: Ints, guess: PhaseState | None = None, tolerance: float = 1e-10) -> PhaseState:
        return self._solver.solve(
            np.array(load.T, np.float64, order="C"), slot, guess.across if guess else None, tolerance
        )

    def values(self, state: PhaseState, out: Floats | None = None) -> Floats:
        return read(self._meters.terms, self._solver, state, self._readings, out)

    def rows_above(self, state: PhaseState, floor: Floats) -> tuple[Ints, Floats]:
        return rows_above(self._meters.terms, self._solver, state, self._readings, floor)

    @cached_property
    def screen(self) -> Screen:
        """It pays only where the flow `has_districts`."""
        return Screen(self._solver, self._scopes, self._meters, self._readings)

    def gradients(self, state: PhaseState, rows: Ints, columns: Ints, band: Band | None = None) -> Floats:
        band = band or Band(np.zeros(len(rows), np.int64), self._connections)
        return self._tangents.exact(state, self._asked(state, rows, columns), band)

    def narrow_gradients(self, state: PhaseState, rows: Ints, columns: Ints, band: Band, negligible: Floats) -> Rows:
        return self._tangents.narrow(state, self._asked(state, rows, columns), negligible)

    def _asked(self, state: PhaseState, rows: Ints, columns: Ints) -> Asked:
        readings, columns, count = self._readings.only(rows), np.ascontiguousarray(columns, np.int64), len(rows)
        weights = slopes(self._meters.probes, self._solver, state, readings, columns)
        results = np.zeros(count, np.int64), np.zeros((count, 3), complex), np.zeros(count, np.bool_)
        return Asked(columns, self._meters.node[readings.meter], weights, self._scope[rows], *results)

    def supplied_mw(self, state: PhaseState) -> Floats:
        return read(self._meters.terms, self._solver, state, self._meters.supplied_mw)

    def headroom_at(
        self, state: PhaseState, bound: Floats, connections: list[Connection], until: float = math.inf
    ) -> Floats:
        room = Room(self._solver, self._meters, self._readings, state, bound, until)
        return room.of_each(*self._loads.further(connections, self._node_of_bus))
