"""The balanced power flow behind the planner's interface."""

import math

import numpy as np

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.plan import LimitKind
from app.grid import sensitivity
from app.grid.arrays import Floats, Ints
from app.grid.flows import ALL_PHASES, Band, Connection, LimitRows, Rows
from app.grid.headroom import Bands, headroom
from app.grid.lanes import LANES
from app.grid.network import Network, base_load
from app.grid.power_flow import Flow, Levels, Loads, column_parts, solve_loads
from app.grid.threads import in_parts
from app.grid.values import fill_values, mark_above

_CELLS_AT_ONCE = 350_000  # buses x columns of a part of the headroom, which has a dozen such arrays
_LEAST_PROMISED_W = 0.25  # headroom promises nothing near collapse


class BalancedFlow:
    """A `PowerFlow` with one row a limit, in which every connection draws constant power on three phases."""

    def __init__(self, grid: Grid, forecast: Forecast, network: Network, connections: list[Connection]) -> None:
        self.network = network
        self.base_p, self.base_q = base_load(network, forecast)
        self.connection_bus = np.array([connection.bus for connection in connections], np.int64)
        self._levels, self._takers = Levels.of(network.tree), sensitivity.Takers.at(network.tree, self.connection_bus)
        self.rows = _limit_rows(grid, network)
        self.branch_rows = slice(self.rows.kinds["line_current"].start, self.rows.kinds["transformer_current"].stop)
        self._quantity = np.full(len(self.rows.given), sensitivity.VOLTAGE)
        self._quantity[self.branch_rows] = sensitivity.LOADING
        self._quantity[self.rows.kinds["pcc_power"]] = sensitivity.APPARENT_POWER

    def base_mw(self, buses: Ints) -> Floats:
        return self.base_p[buses]

    def solve(self, load: Floats, slot: Ints, guess: Flow | None = None, tolerance: float = 1e-10) -> Flow:
        loads = Loads(self.base_p, self.base_q, slot, self.connection_bus, load)
        return solve_loads(self._levels, loads, None if guess is None else guess.w, tolerance)

    def values(self, state: Flow, out: Floats | None = None) -> Floats:
        return self._values(state, np.arange(len(self.rows.given)), out)

    def rows_above(self, state: Flow, floor: Floats) -> tuple[Ints, Floats]:
        marks = np.ones(len(floor), np.bool_)
        mark_above(self.network.tree, self.network.branches, state, floor, marks)
        rows = np.flatnonzero(marks)
        return rows, self._values(state, rows)

    def _values(self, state: Flow, rows: Ints, out: Floats | None = None) -> Floats:
        network, values = self.network, np.empty((len(rows), len(state.solved))) if out is None else out
        fill_values(network.tree, network.branches, network.pcc_bus, state, rows, values)
        return values

    def gradients(self, state: Flow, rows: Ints, columns: Ints, band: Band | None = None) -> Floats:
        first, width = band or (np.zeros(len(rows), np.int64), len(self.connection_bus))
        sign = np.where(rows < self.rows.kinds["min_voltage"].stop, -1.0, 1.0)
        asked = sensitivity.Asked(
            self._quantity[rows], self.rows.element[rows], np.ascontiguousarray(columns), sign, first
        )
        gradients, given = np.empty((len(rows), width)), (self.network.tree, self.network.branches, state, self._takers)
        cuts = [int(np.count_nonzero(columns < cut)) for cut in column_parts(*state.w.shape)]
        in_parts(lambda n: sensitivity.load_gradients(*given, asked, cuts[n], cuts[n + 1], gradients), len(cuts) - 1)
        return gradients

    def narrow_gradients(self, state: Flow, rows: Ints, columns: Ints, band: Band, negligible: Floats) -> Rows:
        """Whole, since a plan's reported bound rests on them."""
        return Rows.of(band, self.gradients(state, rows, columns, band))

    def supplied_mw(self, state: Flow) -> Floats:
        return state.p[self.network.pcc_bus]

    def headroom_at(
        self, state: Flow, values: Floats, bound: Floats, connections: list[Connection], until: float = math.inf
    ) -> Floats:
        buses, columns = np.array([each.bus for each in connections], np.int64), len(state.solved)
        room, width = np.empty((len(buses), columns)), max(_CELLS_AT_ONCE // len(state.w) // LANES, 4) * LANES
        bound = np.broadcast_to(bound, values.shape)

        def fill(n: int) -> None:
            part = slice(n * width, (n + 1) * width)
            flow = state.take(np.arange(columns)[part])
            bands = self._bands(flow, values[:, part], bound[:, part])
            room[:, part] = headroom(self.network.tree, flow, bands, buses, until)

        in_parts(fill, -(-columns // width))
        return room

    def _bands(self, state: Flow, values: Floats, bound: Floats) -> Bands:
        network, kinds, branches = self.network, self.rows.kinds, self.network.branches
        # A branch's end currents differ from the series current by its charging; keep that difference as it is now.
        share = np.maximum(np.hypot(branches.share_re, branches.share_im), 1e-12)[:, None]
        spare = (bound[self.branch_rows] - values[self.branch_rows]) * (branches.max_current[:, None] / share)
        least_spare = np.full(state.w.shape, np.inf)
        least_spare[branches.bus] = spare
        in_parallel = np.flatnonzero(np.bincount(branches.bus)[branches.bus] > 1)
        np.minimum.at(least_spare, branches.bus[in_parallel], spare[in_parallel])
        most_current2 = (np.sqrt((state.p**2 + state.q**2) / state.w) + least_spare) ** 2
        most_current2[network.pcc_bus] = bound[kinds["pcc_power"]] ** 2 / state.w[network.pcc_bus]
        least_w = np.maximum(np.minimum(bound[kinds["min_voltage"]], 0.0) ** 2, _LEAST_PROMISED_W)
        return Bands(least_w, bound[kinds["max_voltage"]] ** 2, most_current2)


def _limit_rows(grid: Grid, network: Network) -> LimitRows:
    by_id = {bus.id: bus for bus in grid.buses}
    buses = [by_id[name] for name in network.bus_ids]
    every_bus, branch = np.arange(len(buses)), np.arange(len(network.branch_ids))
    rating, lines = np.where(np.isfinite(network.branches.max_current), 1.0, np.inf), network.branch_kinds.count("line")
    parts: dict[LimitKind, tuple[Ints, Floats | list[float]]] = {
        "min_voltage": (every_bus, [-(grid.v_min_pu if b.v_min_pu is None else b.v_min_pu) for b in buses]),
        "max_voltage": (every_bus, [grid.v_max_pu if b.v_max_pu is None else b.v_max_pu for b in buses]),
        "line_current": (branch[:lines], rating[:lines]),
        "transformer_current": (branch[lines:], rating[lines:]),
        "pcc_power": (network.pcc_bus, [np.inf if pcc.max_kva is None else pcc.max_kva / 1e3 for pcc in grid.pccs]),
    }
    starts = np.cumsum([0, *(len(element) for element, _ in parts.values())]).tolist()
    element, given = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
    kinds = {kind: slice(starts[n], starts[n + 1]) for n, kind in enumerate(parts)}
    return LimitRows(kinds, element, np.full(len(element), ALL_PHASES), given)
