"""The balanced power flow behind the planner's interface."""

import math
from time import perf_counter

import numpy as np

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.plan import LimitKind
from app.grid import sensitivity
from app.grid.arrays import Floats, Ints, fields
from app.grid.base_load import BaseLoad
from app.grid.flows import ALL_PHASES, Band, Connection, LimitRows, Rows
from app.grid.headroom import Bands, headroom
from app.grid.network import Network
from app.grid.power_flow import Flow, Ladder, Voltages, flow_of, for_parts, solve
from app.grid.values import fill_values, mark_above

_ROUNDING = 1e-9  # a value may pass its bound by this, and still leaves headroom to those who do not move it
_LEAST_PROMISED_W = 0.25  # headroom promises nothing near collapse


class BalancedFlow:
    """A `PowerFlow` with one row a limit, in which every connection draws constant power on three phases."""

    def __init__(self, grid: Grid, forecast: Forecast, network: Network, connections: list[Connection]) -> None:
        self.network = network
        self.base = BaseLoad.of(network, forecast)
        self.connection_bus = np.array([connection.bus for connection in connections], np.int64)
        self._ladder = Ladder.of(network.tree, self.base, self.connection_bus)
        self._takers = sensitivity.Takers.at(network.tree, self._ladder.depth, self.connection_bus)
        self.rows = _limit_rows(grid, network)
        self.branch_rows = slice(self.rows.kinds["line_current"].start, self.rows.kinds["transformer_current"].stop)
        self._quantity = np.full(len(self.rows.given), sensitivity.VOLTAGE)
        self._quantity[self.branch_rows] = sensitivity.LOADING
        self._quantity[self.rows.kinds["pcc_power"]] = sensitivity.APPARENT_POWER

    def base_mw(self, buses: Ints) -> Floats:
        return self.base.table(self.base.p, buses)

    def solve(self, load: Floats, slot: Ints, guess: Voltages | None = None, tolerance: float = 1e-10) -> Voltages:
        return solve(self._ladder, slot, load, guess, tolerance)

    def flow_of(self, state: Voltages, part: slice | None = None) -> Flow:
        """Every bus's voltage and power, in some columns or in all."""
        return flow_of(self._ladder, state, part)

    def values(self, state: Voltages, out: Floats | None = None) -> Floats:
        rows = np.arange(len(self.rows.given))
        values = np.empty((len(rows), len(state.solved))) if out is None else out
        for_parts(state, lambda part: self._fill_values(self.flow_of(state, part), rows, values, part.start))
        return values

    def rows_above(self, state: Voltages, floor: Floats) -> tuple[Ints, Floats]:
        found, is_above = [], np.zeros(len(floor), np.bool_)

        def look(part: slice) -> None:
            flow, marks = self.flow_of(state, part), np.ones(len(floor), np.bool_)
            mark_above(self.network.tree, self.network.branches, flow, floor, marks)
            rows = np.flatnonzero(marks)
            is_above[rows] = True
            found.append((part, rows, self._fill_values(flow, rows, np.empty((len(rows), len(flow.solved))), 0)))

        for_parts(state, look)
        if len(found) == 1:
            return found[0][1:]
        every = np.flatnonzero(is_above)
        table = np.full((len(every), len(state.solved)), -np.inf)
        for part, rows, values in found:
            table[every.searchsorted(rows), part] = values
        return every, table

    def _fill_values(self, flow: Flow, rows: Ints, values: Floats, first_column: int) -> Floats:
        fill_values(self.network.tree, self.network.branches, self.network.pcc_bus, flow, rows, values, first_column)
        return values

    def gradients(self, state: Voltages, rows: Ints, columns: Ints, band: Band | None = None) -> Floats:
        first, width = band or (np.zeros(len(rows), np.int64), len(self.connection_bus))
        sign = np.where(rows < self.rows.kinds["min_voltage"].stop, -1.0, 1.0)
        network, gradients = self.network, np.empty((len(rows), width))

        def fill(part: slice) -> None:
            own = np.flatnonzero((part.start <= columns) & (columns < part.stop))
            if len(own):
                quantity, element = self._quantity[rows[own]], self.rows.element[rows[own]]
                asked = sensitivity.Asked(own, quantity, element, columns[own] - part.start, sign[own], first[own])
                flow = self.flow_of(state, part)
                sensitivity.load_gradients(network.tree, network.branches, flow, self._takers, asked, gradients)

        for_parts(state, fill)
        return gradients

    def narrow_gradients(self, state: Voltages, rows: Ints, columns: Ints, band: Band, negligible: Floats) -> Rows:
        """Whole, since a plan's reported bound rests on them."""
        return Rows.of(band, self.gradients(state, rows, columns, band))

    def supplied_mw(self, state: Voltages) -> Floats:
        return state.supplied.T.copy()

    def headroom_at(
        self, state: Voltages, bound: Floats, connections: list[Connection], until: float = math.inf
    ) -> Floats:
        buses = np.array([each.bus for each in connections], np.int64)
        room = np.full((len(buses), len(state.solved)), np.nan)
        bound = np.broadcast_to(bound, (len(bound), len(state.solved)))

        def fill(part: slice) -> None:
            if perf_counter() < until:
                flow = self.flow_of(state, part)
                room[:, part] = headroom(self.network.tree, flow, self._bands(flow, bound[:, part] + _ROUNDING), buses)

        for_parts(state, fill)
        return room

    def _bands(self, state: Flow, bound: Floats) -> Bands:
        network, kinds, branches = self.network, self.rows.kinds, self.network.branches
        # A branch's end currents differ from the series current by its charging; keep that difference as it is now.
        share = np.maximum(np.sqrt(branches.share_re**2 + branches.share_im**2), 1e-12)[:, None]
        rows = np.arange(self.branch_rows.start, self.branch_rows.stop)
        loading = self._fill_values(state, rows, np.empty((len(rows), len(state.solved))), 0)
        spare = (bound[self.branch_rows] - loading) * (branches.max_current[:, None] / share)
        least_spare = np.full(state.w.shape, np.inf)
        least_spare[branches.bus] = spare
        in_parallel = np.flatnonzero(np.bincount(branches.bus)[branches.bus] > 1)
        np.minimum.at(least_spare, branches.bus[in_parallel], spare[in_parallel])
        most_current2 = (np.sqrt((state.p**2 + state.q**2) / state.w) + least_spare) ** 2
        most_current2[network.pcc_bus] = bound[kinds["pcc_power"]] ** 2 / state.w[network.pcc_bus]
        least_w = np.maximum(np.minimum(bound[kinds["min_voltage"]], 0.0) ** 2, _LEAST_PROMISED_W)
        return Bands(least_w, bound[kinds["max_voltage"]] ** 2, most_current2)


def _limit_rows(grid: Grid, network: Network) -> LimitRows:
    order = np.argsort([network.bus_index.get(bus.id, len(grid.buses)) for bus in grid.buses])
    v_min, v_max = fields(grid.buses, "v_min_pu", "v_max_pu")[:, order[: len(network.bus_ids)]]
    every_bus, branch = np.arange(len(v_min)), np.arange(len(network.branch_ids))
    rating, lines = np.where(np.isfinite(network.branches.max_current), 1.0, np.inf), network.branch_kinds.count("line")
    parts: dict[LimitKind, tuple[Ints, Floats | list[float]]] = {
        "min_voltage": (every_bus, -np.where(np.isnan(v_min), grid.v_min_pu, v_min)),
        "max_voltage": (every_bus, np.where(np.isnan(v_max), grid.v_max_pu, v_max)),
        "line_current": (branch[:lines], rating[:lines]),
        "transformer_current": (branch[lines:], rating[lines:]),
        "pcc_power": (network.pcc_bus, [np.inf if pcc.max_kva is None else pcc.max_kva / 1e3 for pcc in grid.pccs]),
    }
    starts = np.cumsum([0, *(len(element) for element, _ in parts.values())]).tolist()
    element, given = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
    kinds = {kind: slice(starts[n], starts[n + 1]) for n, kind in enumerate(parts)}
    return LimitRows(kinds, element, np.full(len(element), ALL_PHASES), given)
