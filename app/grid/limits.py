"""Every limit on charging as one table: a row a limit, a column a slot, and a plan is safe where value ≤ bound."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from app.domain.errors import PlanningError
from app.domain.plan import LimitKind
from app.domain.scenario import Scenario
from app.grid import sensitivity
from app.grid.arrays import Floats, Ints
from app.grid.horizon import Horizon
from app.grid.network import base_load, build_network
from app.grid.power_flow import Flow, solve_flow

KINDS: tuple[LimitKind, ...] = get_args(LimitKind)[:-1]
TOLERANCE = 1e-9  # what the power flow's own arithmetic can add to a value


class Limits:
    """A scenario's grid under its base load.

    Rows come in the order of `KINDS`; `rows[kind]` is each kind's slice. Values are the voltage in p.u. (negated for
    a minimum), current over rating, MVA at a PCC, and MW at a bus or station. `nominal` holds the limits as given,
    and `bound` the same, eased where the base load alone breaks them.
    """

    def __init__(self, scenario: Scenario, horizon: Horizon) -> None:
        self.network = network = build_network(scenario.grid)
        self.base_p, self.base_q = (
            np.ascontiguousarray(load[:, horizon.skipped :]) for load in base_load(network, scenario.forecast)
        )
        self.station_ids = [station.id for station in scenario.grid.stations]
        limited = {bus.id for bus in scenario.grid.buses if bus.max_load_kw is not None}
        limited |= {limit.bus for limit in scenario.limits if limit.bus is not None}
        self.limited_bus = np.array(sorted(network.bus_index[name] for name in limited), np.int64)
        self._on_limited_bus = np.flatnonzero(np.isin(network.station_bus, self.limited_bus))
        lines = network.branch_kinds.count("line")
        ids = [
            network.bus_ids,
            network.bus_ids,
            network.branch_ids[:lines],
            network.branch_ids[lines:],
            [network.bus_ids[i] for i in network.pcc_bus],
            [network.bus_ids[i] for i in self.limited_bus],
            self.station_ids,
        ]
        self.element_ids = [name for names in ids for name in names]
        self._starts = np.cumsum([0, *map(len, ids)])
        self.rows = {kind: slice(int(self._starts[n]), int(self._starts[n + 1])) for n, kind in enumerate(KINDS)}
        self.branch_rows = slice(self.rows["line_current"].start, self.rows["transformer_current"].stop)
        self.nominal = self._nominal(scenario, horizon)

        self.drawn = np.zeros((len(self.station_ids), horizon.slots))  # MW, before the plan begins
        self.base_flow = solve_flow(network.tree, self.base_p, self.base_q)
        self._require_solved(horizon)
        self.base_values = self.values(self.drawn, self.base_flow)
        self.bound = self._eased(scenario.options.allowance_percent / 100)
        if scenario.drawn_kwh and scenario.options.hold_limits == "slot_mean":
            self._count_drawn(np.array([scenario.drawn_kwh.get(k, 0.0) for k in self.station_ids]), horizon)
        self.station_room, self.station_room_row = self._station_room()

    def flow(
        self, load: Floats, slots: Ints | None = None, guess: Flow | None = None, tolerance: float = 1e-10
    ) -> Flow:
        """The power flow with station loads (station x slot, MW) on top. With `slots`, of those slots alone."""
        guess_w = (self.base_flow if guess is None else guess).w
        if slots is None:
            load_p, load_q, load = self.base_p.copy(), self.base_q, load + self.drawn
        else:
            load_p, load_q, guess_w = (array.take(slots, 1) for array in (self.base_p, self.base_q, guess_w))
            load = (load + self.drawn)[:, slots]
        np.add.at(load_p, self.network.station_bus, load)
        return solve_flow(self.network.tree, load_p, load_q, guess_w, tolerance)

    def values(self, load: Floats, flow: Flow, slots: Ints | None = None) -> Floats:
        """Each limit's value under station loads and their flow, in all slots or in `slots`."""
        network, rows = self.network, self.rows
        chosen = slice(None) if slots is None else slots
        values = np.empty((len(self.element_ids), flow.w.shape[1]))
        np.negative(np.sqrt(flow.w, out=values[rows["max_voltage"]]), out=values[rows["min_voltage"]])
        sensitivity.fill_loading(network.tree, network.branches, flow, values[self.branch_rows])
        values[rows["pcc_power"]] = np.hypot(flow.p[network.pcc_bus], flow.q[network.pcc_bus])
        values[rows["station_power"]] = station_load = (load + self.drawn)[:, chosen]
        values[rows["bus_load"]] = self.base_p[self.limited_bus][:, chosen]
        stations, bus_rows = self.stations_on_limited_buses()
        np.add.at(values, bus_rows, station_load[stations])
        return values

    def gradients(self, flow: Flow, rows: Ints, slots: Ints) -> Floats:
        """Derivatives of values at the given rows and slots of `flow`, by each station's load."""
        network, kind = self.network, self.kind_numbers(rows)
        quantity = np.array([sensitivity.VOLTAGE] * 2 + [sensitivity.LOADING] * 2 + [sensitivity.APPARENT_POWER] * 3)
        buses = np.arange(len(network.bus_ids))
        index = np.concatenate(
            [buses, buses, np.arange(len(network.branch_ids)), network.pcc_bus, self.limited_bus, network.station_bus]
        )[rows]
        gradients = sensitivity.station_gradients(
            network.tree, network.branches, flow, network.station_bus, quantity[kind], index, slots
        )
        gradients[kind == KINDS.index("min_voltage")] *= -1
        on_bus = kind == KINDS.index("bus_load")
        gradients[on_bus] = index[on_bus, None] == network.station_bus
        return gradients

    def kind_numbers(self, rows: Ints) -> Ints:
        """Each row's place in `KINDS`."""
        return np.searchsorted(self._starts, rows, side="right") - 1

    def name(self, row: int) -> tuple[LimitKind, str]:
        """A row's kind and the id of its element."""
        return next(kind for kind, rows in self.rows.items() if row < rows.stop), self.element_ids[row]

    def _nominal(self, scenario: Scenario, horizon: Horizon) -> Floats:
        grid, rows = scenario.grid, self.rows
        by_id = {bus.id: bus for bus in grid.buses}
        buses = [by_id[name] for name in self.network.bus_ids]
        given = np.empty(len(self.element_ids))
        given[rows["min_voltage"]] = [-(grid.v_min_pu if b.v_min_pu is None else b.v_min_pu) for b in buses]
        given[rows["max_voltage"]] = [grid.v_max_pu if b.v_max_pu is None else b.v_max_pu for b in buses]
        given[self.branch_rows] = np.where(np.isfinite(self.network.branches.max_current), 1.0, np.inf)
        given[rows["pcc_power"]] = [_mega(pcc.max_kva) for pcc in grid.pccs]
        given[rows["bus_load"]] = [_mega(buses[i].max_load_kw) for i in self.limited_bus]
        given[rows["station_power"]] = [_mega(station.max_kw) for station in grid.stations]
        nominal = np.repeat(given[:, None], horizon.slots, axis=1)
        for row, slots, limit in self._timed(scenario, horizon):
            nominal[row, slots] = np.minimum(nominal[row, slots], limit)
        return nominal

    def _timed(self, scenario: Scenario, horizon: Horizon) -> Iterator[tuple[int, slice, float]]:
        row_of = {self.name(row): row for row in range(self.rows["pcc_power"].start, len(self.element_ids))}
        for limit in scenario.limits:
            slots = horizon.overlap(limit.start, limit.end)
            if limit.pcc is not None:
                yield row_of["pcc_power", limit.pcc], slots, _mega(limit.max_kva)
            elif limit.bus is not None:
                yield row_of["bus_load", limit.bus], slots, _mega(limit.max_kw)
            elif limit.station is not None:
                yield row_of["station_power", limit.station], slots, _mega(limit.max_kw)

    def _eased(self, allowance: float) -> Floats:
        """Where the base load breaks a limit, charging may add a share of nominal voltage or of the rating."""
        bound = self.nominal.copy()
        rows, slots = np.nonzero(self.base_values > bound + TOLERANCE)
        rating = np.where(rows < self.rows["pcc_power"].start, 1.0, bound[rows, slots])
        bound[rows, slots] = self.base_values[rows, slots] + allowance * rating * (rows < self.rows["bus_load"].start)
        return bound

    def _count_drawn(self, drawn_kwh: Floats, horizon: Horizon) -> None:
        """What was drawn cannot be undone: a limit that it breaks admits nothing more, and is not eased again."""
        first, nothing = np.zeros(1, np.int64), np.zeros_like(self.drawn)
        self.drawn[:, 0] = drawn_kwh / horizon.kwh_per_unit
        flow = self.flow(nothing, first)
        if not flow.solved[0]:
            message = "With the energy already drawn in the first slot the power flow has no solution. Is it in kWh?"
            raise PlanningError("drawn_energy_unsolvable", message)
        self.bound[:, :1] = np.maximum(self.bound[:, :1], self.values(nothing, flow, first))

    def stations_on_limited_buses(self) -> tuple[Ints, Ints]:
        """Those stations, and the row of each one's bus."""
        stations = self._on_limited_bus
        place = np.searchsorted(self.limited_bus, self.network.station_bus[stations])
        return stations, self.rows["bus_load"].start + place

    def _station_room(self) -> tuple[Floats, Ints]:
        """The most that each station may draw by its own limit and its bus's, and the row of the tighter one."""
        own = self.rows["station_power"]
        room = self.bound[own] - self.drawn
        row = np.repeat(np.arange(own.start, own.stop)[:, None], room.shape[1], axis=1)
        stations, bus_rows = self.stations_on_limited_buses()
        drawn_at_bus = np.bincount(bus_rows, self.drawn[stations, 0], minlength=own.start)[bus_rows]
        bus_room = self.bound[bus_rows] - self.base_values[bus_rows]
        bus_room[:, 0] -= drawn_at_bus
        row[stations] = np.where(bus_room < room[stations], bus_rows[:, None], row[stations])
        room[stations] = np.minimum(room[stations], bus_room)
        return np.maximum(room, 0.0), row

    def _require_solved(self, horizon: Horizon) -> None:
        if self.base_flow.solved.all():
            return
        slot = int(np.argmin(self.base_flow.solved))
        # The weakest bus is the lowest one under the largest share of this slot's load that can be carried.
        shares = 0.8 ** np.arange(1, 100)
        trial = solve_flow(self.network.tree, self.base_p[:, [slot]] * shares, self.base_q[:, [slot]] * shares)
        best = int(np.argmax(trial.solved))
        weakest = self.network.bus_ids[int(np.argmin(trial.w[:, best]))]
        raise PlanningError(
            "base_load_unsolvable",
            f"The power flow of the base load alone has no solution in slot {slot + horizon.skipped} "
            f'({horizon.slot_start(slot).isoformat()}): the voltage collapses, first at bus "{weakest}". '
            "Check the units: loads in kW and kvar, impedances in ohms (not per-unit or per km), voltages in kV.",
        )


def _mega(kilo: float | None) -> float:
    return np.inf if kilo is None else kilo / 1e3
