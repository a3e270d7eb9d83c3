"""The exact power flow of a radial grid phase by phase, with the values of its limits and their tangents."""

import math
from collections.abc import Sequence

import numpy as np

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.phases import bus_supplies
from app.grid.arrays import Floats, Ints
from app.grid.flows import Band, Connection
from app.grid.network import Network
from app.grid.phases.circuit import build_circuit
from app.grid.phases.headroom import Room
from app.grid.phases.loads import Loads
from app.grid.phases.rows import build_rows
from app.grid.phases.solver import Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import add_charging, fill_scaled
from app.grid.phases.tangents import Tangents

_GRADIENTS_AT_ONCE = 4_000_000  # values times connections, which bounds the memory


class PhaseFlow:
    """A `PowerFlow` of a validated grid. A connection on "abc" draws on all the phases that its bus has."""

    def __init__(self, grid: Grid, forecast: Forecast, network: Network, connections: Sequence[Connection]) -> None:
        self.network, self._connections = network, len(connections)
        supplies = bus_supplies(grid)
        self._loads = Loads(forecast, network, supplies, connections)
        circuit = build_circuit(grid, network, supplies, self._loads.bus)
        self._solver = Solver(circuit.ladder, self._loads.legs(circuit.node))
        self._node_of_bus, self._tangents = circuit.node, Tangents(self._solver, self._loads.shares, len(connections))
        self.rows, self._readings, self._meters = build_rows(grid, network, supplies, circuit)

    def base_mw(self, buses: Ints) -> Floats:
        total = np.zeros((len(self.network.bus_ids), self._loads.base_mva.shape[1]))
        np.add.at(total, self._loads.bus, self._loads.base_mva.real)
        return total[buses]

    def solve(self, load: Floats, slot: Ints, guess: PhaseState | None = None, tolerance: float = 1e-10) -> PhaseState:
        power = self._loads.base_mva.take(slot, 1)
        add_charging(self._loads.shares, np.ascontiguousarray(load, np.float64), power)
        return self._solver.solve(power, guess, tolerance)

    def values(self, state: PhaseState, out: Floats | None = None) -> Floats:
        values = np.empty((len(self.rows.given), len(state.solved))) if out is None else out
        fill_scaled(self._meters.read(state), *self._readings, values)
        return values

    def rows_above(self, state: PhaseState, floor: Floats) -> tuple[Ints, Floats]:
        values = self.values(state)
        rows = np.flatnonzero(values.max(axis=1, initial=-np.inf) > floor)
        return rows, values[rows]

    def gradients(self, state: PhaseState, rows: Ints, columns: Ints, band: Band | None = None) -> Floats:
        if band is None or band.width == self._connections:
            return self._gradients(state, rows, columns)
        gradients, wanted = np.empty((len(rows), band.width)), band.connections()
        at_once = max(_GRADIENTS_AT_ONCE // self._connections, 1)
        for part in (slice(begin, begin + at_once) for begin in range(0, len(rows), at_once)):
            gradients[part] = np.take_along_axis(self._gradients(state, rows[part], columns[part]), wanted[part], 1)
        return gradients

    def _gradients(self, state: PhaseState, rows: Ints, columns: Ints) -> Floats:
        meters, columns = self._readings.meter[rows], np.ascontiguousarray(columns, np.int64)
        gradients = self._tangents.of(
            state, columns, self._meters.node[meters], self._meters.slopes(state, meters, columns)
        )
        gradients *= self._readings.scale[rows, None]
        return gradients

    def supplied_mw(self, state: PhaseState) -> Floats:
        return self._meters.supplied_mva(state).real.copy()

    def headroom_at(
        self, state: PhaseState, values: Floats, bound: Floats, connections: list[Connection], until: float = math.inf
    ) -> Floats:
        room = Room(self._solver, self._meters, self._readings, state, bound - values, until)
        return room.of_each(*self._loads.further(connections, self._node_of_bus))
