"""Every limit on charging as one table: a row a limit, a column a period, and a plan is safe where value ≤ bound."""

from typing import Any

import numpy as np

from app.domain.base import Phase
from app.domain.errors import PlanningError
from app.domain.plan import LimitKind
from app.domain.scenario import Scenario
from app.grid.arrays import Floats, Ints
from app.grid.flows import ALL_PHASES, Band, PowerFlow, Rows
from app.planning.problem.base_values import BaseValues
from app.planning.problem.choices import Connections
from app.planning.problem.periods import Periods
from app.planning.problem.plugs import instant
from app.planning.problem.timeline import Timeline
from app.planning.ragged import owners, pointers, summing

TOLERANCE = 1e-9  # what the power flow's own arithmetic can add to a value
WATCHED = 0.03  # of the room that the base load leaves: a probe looks at the limits that have less left
_NEGLIGIBLE = 0.02  # of the same: what far connections may take of it without being on its plane
_FEW_VALUES = 1_000_000  # up to here, the base load's are all kept
PHASES: tuple[Phase, ...] = ("a", "b", "c")


class Limits:
    """A scenario's grid under its base load. Loads are connection x period, in MW.

    The power flow's rows come first, then the `sums`: those of buses and stations, whose values are plain sums of
    load. `nominal` holds the limits as given, and `bound` the same, eased where the base load alone breaks them.
    """

    def __init__(
        self, scenario: Scenario, flow: PowerFlow[Any], connections: Connections, timeline: Timeline, periods: Periods,
        instant_limits: bool,
    ) -> None:  # fmt: skip

        self.flow, self.network, self.periods = flow, flow.network, periods
        grid, network, horizon = scenario.grid, flow.network, timeline.horizon
        self.station_ids = [station.id for station in grid.stations]
        self.connection_bus = network.station_bus[connections.station]
        given_kw = {bus.id: bus.max_load_kw for bus in grid.buses if bus.max_load_kw is not None}
        limited = given_kw.keys() | {limit.bus for limit in scenario.limits if limit.bus is not None}
        self.limited_bus = np.array(sorted(network.bus_index[name] for name in limited), np.int64)

        start, middle = len(flow.rows.given), len(flow.rows.given) + len(limited)
        self.flow_rows, self.sum_rows = slice(start), slice(start, middle + len(grid.stations))
        self.rows: dict[LimitKind, slice] = flow.rows.kinds | {
            "bus_load": slice(start, middle),
            "station_power": slice(middle, self.sum_rows.stop),
        }
        self.branch_rows = slice(self.rows["line_current"].start, self.rows["transformer_current"].stop)
        self.element = np.concatenate([flow.rows.element, self.limited_bus, np.arange(len(grid.stations))])
        self.phase = np.concatenate([flow.rows.phase, np.full(self.sum_rows.stop - start, ALL_PHASES)])
        self._find_bands()
        # By connection, the sum of its station and that of its bus; or its station's again, if its bus has no limit.
        station = len(limited) + connections.station
        is_limited = np.isin(self.connection_bus, self.limited_bus)
        bus = np.where(is_limited, np.searchsorted(self.limited_bus, self.connection_bus), station)
        count = self.sum_rows.stop - start
        self._own_sums = station, bus
        self.sums = summing(station, count) + summing(bus, count, is_limited.astype(float))

        # By row: whether it is a sum of several connections, or a PCC's.
        self.is_shared = np.append(np.zeros(start, np.bool_), np.diff(self.sums.indptr) > 1)
        self.is_shared[self.rows["pcc_power"]] = True

        base_mw = flow.base_mw(np.arange(len(network.bus_ids)))
        self.source = timeline.load_sources(base_mw.sum(axis=0))[periods.slot]  # by period: its slot of the forecast
        self._base_sums = np.zeros((count, periods.size))  # with what was drawn
        self._base_sums[: len(limited)] = base_mw[self.limited_bus][:, self.source]
        self.drawn = np.zeros((len(connections.station), periods.size))  # before the plan begins, as a mean
        sums_kw = [given_kw.get(network.bus_ids[i]) for i in self.limited_bus] + [s.max_kw for s in grid.stations]
        given = np.concatenate([flow.rows.given, [np.inf if kw is None else kw / 1e3 for kw in sums_kw]])
        self.nominal = self._nominal(scenario, timeline, given, instant_limits)

        # Each slot of the forecast is solved once, however many periods have its base load.
        sources, first, column = np.unique(self.source, return_index=True, return_inverse=True)
        state = self._base_state(timeline, sources)
        self.base_state = state if np.array_equal(sources, self.source) else state.take(column)
        base = self.values(self.drawn[:, first], state, first)
        # The rows that the base load alone may break, in some period.
        self.strained = np.flatnonzero(base.max(axis=1) > _least(self.nominal) + TOLERANCE)
        self._by_phase = bool((flow.rows.phase != ALL_PHASES).any())  # then every new plane needs its row's base load
        is_kept = np.full(len(base), self._by_phase or base.size <= _FEW_VALUES)
        is_kept[self.strained] = is_kept[self.sum_rows] = True
        self.base_values = BaseValues(flow, state, column, base, np.flatnonzero(is_kept))
        self.bound = self._eased(scenario.options.allowance_percent / 100)
        drawn_kwh = np.array([scenario.drawn_kwh.get(name, 0.0) for name in self.station_ids])
        self.drawn_by_station = drawn_kwh / horizon.kwh_per_unit
        if scenario.drawn_kwh and not instant_limits:
            self._count_drawn(connections)
        self.least_bound = _least(self.bound)
        self._floor = (1 - WATCHED) * self.least_bound + WATCHED * base.min(axis=1) - TOLERANCE
        self._sums_left = self.bound[self.sum_rows] - self._base_sums
        self.room = self.room_beside(np.zeros_like(self.drawn))[0]

    def solve(self, load: Floats, periods: Ints | None = None, guess: Any = None, tolerance: float = 1e-10) -> Any:
        """The flow's state with a load on top. With `periods`, each column of the load is for that period."""
        if periods is None:
            return self.flow.solve(load + self.drawn, self.source, guess or self.base_state, tolerance)
        guess = guess or self.base_state.take(periods)
        return self.flow.solve(load + self.drawn[:, periods], self.source[periods], guess, tolerance)

    def values(self, load: Floats, state: Any, periods: Ints | None = None) -> Floats:
        """Each limit's value under a load and its state."""
        values = np.empty((self.sum_rows.stop, load.shape[1]))
        self.flow.values(state, values[self.flow_rows])
        values[self.sum_rows] = self._sum_values(load, periods)
        return values

    def watched(self, load: Floats, state: Any, periods: Ints | None, also: Ints | None) -> tuple[Ints, Floats]:
        """The same for the few rows that are broken or nearly so, and `also` these. A city has three million values."""
        floor = self._floor.copy()
        if also is not None:
            floor[also] = -np.inf
        rows, values = self.flow.rows_above(state, floor[self.flow_rows])
        sums = np.arange(self.sum_rows.start, self.sum_rows.stop)
        return np.concatenate([rows, sums]), np.concatenate([values, self._sum_values(load, periods)])

    def _sum_values(self, load: Floats, periods: Ints | None) -> Floats:
        sums: Floats = self.sums @ load
        sums += self._base_sums if periods is None else self._base_sums[:, periods]
        return sums

    def band(self, rows: Ints) -> Band:
        """The connections around those of each row's feeder."""
        return Band(self._band_first[self.row_feeder[rows]], self.band_width)

    def gradients(self, state: Any, rows: Ints, columns: Ints) -> Floats:
        """Derivatives of values at the given rows and columns of a state, by the load of each in their `band`."""
        is_sum = rows >= self.sum_rows.start
        of_flow = self.flow.gradients(state, rows[~is_sum], columns[~is_sum], self.band(rows[~is_sum]))
        if not is_sum.any():
            return of_flow
        gradients = np.zeros((len(rows), self.band_width))
        gradients[~is_sum] = of_flow
        sums = self.sums[rows[is_sum] - self.sum_rows.start].tocoo()
        place = np.flatnonzero(is_sum)[sums.row]
        gradients[place, sums.col - self.band(rows).first[place]] = sums.data
        return gradients

    def narrow_gradients(self, state: Any, rows: Ints, columns: Ints, periods: Ints) -> Rows:
        """The same by the connections that matter, for rows that are all the flow's or all sums."""
        if len(rows) and rows[0] >= self.sum_rows.start:
            sums = self.sums[rows - self.sum_rows.start]
            first, last = (
                each.reduceat(sums.indices, sums.indptr[:-1]).astype(np.int64) for each in (np.minimum, np.maximum)
            )
            ptr = pointers(last + 1 - first)
            weights = np.zeros(ptr[-1])
            weights[(ptr[:-1] - first)[owners(sums.indptr)] + sums.indices] = sums.data
            return Rows(first, ptr, weights)
        room = self.bound[rows, periods] - self.base_values[rows, periods] if self._by_phase else np.zeros(len(rows))
        return self.flow.narrow_gradients(state, rows, columns, self.band(rows), _NEGLIGIBLE * room)

    def name(self, row: int) -> tuple[LimitKind, str, Phase | None]:
        """A row's kind, the id of its element, and its phase."""
        kind = next(kind for kind, rows in self.rows.items() if rows.start <= row < rows.stop)
        ids = self.network.branch_ids if kind.endswith("current") else self.network.bus_ids
        element = (self.station_ids if kind == "station_power" else ids)[self.element[row]]
        return kind, element, None if self.phase[row] == ALL_PHASES else PHASES[self.phase[row]]

    def _find_bands(self) -> None:
        """A limit feels only its own feeder. All bands are as wide as the widest feeder's, and may take in others."""
        network, bus = self.network, self.element.copy()
        bus[self.branch_rows] = network.branches.bus[bus[self.branch_rows]]
        bus[self.rows["station_power"]] = network.station_bus
        self.bus = bus  # by row: a branch's is the one that it feeds
        self.row_feeder, feeder = network.bus_feeder[bus], network.bus_feeder[self.connection_bus]
        count, feeders = len(feeder), len(network.pcc_bus)
        first, stop = np.full(feeders, count), np.zeros(feeders, np.int64)
        np.minimum.at(first, feeder, np.arange(count))
        np.maximum.at(stop, feeder, np.arange(count) + 1)
        self.band_width = int((stop - first).max(initial=0))
        self._band_first = np.minimum(first, count - self.band_width)

    def _nominal(self, scenario: Scenario, timeline: Timeline, given: Floats, instant_limits: bool) -> Floats:
        periods, horizon = self.periods, timeline.horizon
        nominal = np.broadcast_to(given[:, None], (len(given), periods.size))
        if not scenario.limits:
            return nominal
        nominal = nominal.copy()
        if not instant_limits:
            nominal[:, periods.slots :] = np.inf
        kinds: list[LimitKind] = ["pcc_power", "bus_load", "station_power"]
        row_of = {
            self.name(row)[:2]: row for kind in kinds for row in range(self.rows[kind].start, self.rows[kind].stop)
        }
        for limit in scenario.limits:
            kind, element = next(
                pair for pair in zip(kinds, (limit.pcc, limit.bus, limit.station), strict=True) if pair[1]
            )
            start, end = instant(horizon.positions([limit.start, limit.end]))
            during = periods.at_setpoints & (
                np.maximum(periods.begin, max(start, horizon.now)) < np.minimum(periods.end, end)
            )
            row, most = row_of[kind, element or ""], (limit.max_kva or limit.max_kw or 0.0) / 1e3
            nominal[row, during] = np.minimum(nominal[row, during], most)
        return nominal

    def _base_state(self, timeline: Timeline, sources: Ints) -> Any:
        state = self.flow.solve(np.zeros((len(self.connection_bus), len(sources))), sources)
        if not state.solved.all():
            slot = int(sources[np.argmin(state.solved)])
            raise PlanningError(
                "base_load_unsolvable",
                f"The power flow of the base load alone has no solution in slot {slot} "
                f"({timeline.horizon.forecast.slot_start(slot).isoformat()}): the voltage collapses, first at bus "
                f'"{self.network.bus_ids[weakest_bus(self.flow, slot)]}". '
                "Check the units: loads in kW and kvar, impedances in ohms (not per-unit or per km), voltages in kV.",
            )
        return state

    def _eased(self, allowance: float) -> Floats:
        """Where the base load breaks a limit, charging may add a share of nominal voltage or of the rating."""
        place, periods = np.nonzero(self.base_values[self.strained] > self.nominal[self.strained] + TOLERANCE)
        if not len(place):
            return self.nominal
        bound, rows, pcc = self.nominal.copy(), self.strained[place], self.rows["pcc_power"]
        rating = np.where((rows >= pcc.start) & (rows < pcc.stop), bound[rows, periods], 1.0)
        bound[rows, periods] = self.base_values[rows, periods] + allowance * rating * (rows < self.sum_rows.start)
        return bound

    def _count_drawn(self, connections: Connections) -> None:
        """What was drawn cannot be undone: a limit that it breaks admits nothing more, and is not eased again."""
        first, nothing = np.zeros(1, np.int64), np.zeros((len(self.drawn), 1))
        self.drawn[connections.first_of_stations, 0] = self.drawn_by_station
        self._base_sums += self.sums @ self.drawn
        state = self.solve(nothing, first)
        if not state.solved[0]:
            message = "With the energy already drawn in the first slot the power flow has no solution. Is it in kWh?"
            raise PlanningError("drawn_energy_unsolvable", message)
        self.bound = self.bound.copy()
        self.bound[:, :1] = np.maximum(self.bound[:, :1], self.values(nothing, state, first))

    def sums_left(self) -> Floats:
        """What the limits of buses and stations leave for the plan: sum x period."""
        left: Floats = self._sums_left.copy()
        return left

    def room_beside(self, load: Floats) -> tuple[Floats, Ints]:
        """What each connection alone may add to a load by its station's limit and its bus's, and the tighter's row."""
        left, (station, bus) = self._sums_left - self.sums @ load, self._own_sums
        tightest = np.where(left[station] <= left[bus], station[:, None], bus[:, None])
        return np.maximum(np.minimum(left[station], left[bus]), 0.0), self.sum_rows.start + tightest


def _least(table: Floats) -> Floats:
    """By row, without reading a table that is one column repeated."""
    least: Floats = table[:, 0] if table.strides[1] == 0 else table.min(axis=1)
    return least


def weakest_bus(flow: PowerFlow[Any], slot: int) -> int:
    """The bus with the largest fall of voltage under a slot's base load, to first order."""
    tree = flow.network.tree
    carried = np.abs(flow.base_mw(np.arange(len(tree.parent)))[:, slot])
    fed = np.flatnonzero(tree.parent >= 0)
    for bus in fed[::-1]:
        carried[tree.parent[bus]] += carried[bus]
    fall = carried * np.hypot(tree.r, tree.x)
    for bus in fed:
        fall[bus] += fall[tree.parent[bus]]
    return int(np.argmax(fall))
