"""A grid under its forecast, ready for power flows: built once for a revision, a forecast and a set of meters.

Its connections are the chargers' legs, and then the places where base load may differ from the forecast. Its *gauges*
are the power flow's limits, and then plain sums of load: by bus, by station, and by PCC.
"""

import math
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.dispatch.sockets import Sockets
from app.domain.errors import PlanningError
from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.phases import Supply, bus_supplies, drawn_legs, forecast_says_phases, grid_says_phases
from app.domain.ratings import low_side_a
from app.domain.scenario import TimedLimit
from app.domain.wording import listed, quoted
from app.grid.arrays import Floats, Ints
from app.grid.chargers import sorted_wiring
from app.grid.either_flow import power_flow
from app.grid.flows import ALL_PHASES, Connection
from app.grid.network import build_network

Meter = tuple[str, str]  # a kind (transformer, line, pcc, bus or voltage) and an element's id

_NO_FORECAST = Forecast(start=datetime(1970, 1, 1, tzinfo=UTC), slot_minutes=1440, slots=1)
_UNRATED_A = 1e5  # for a metered line with no rating, since a gauge is a current over a rating
_DENSE_ENTRIES = 2000  # a sparse product takes longer to begin than a dense one of so many takes in all
_DAY_SECONDS = 86_400
_TOLERANCE = 1e-7  # of a power flow, in p.u.
_WORDS = {
    "min_voltage": "the lowest voltage at bus",
    "max_voltage": "the highest voltage at bus",
    "line_current": "the current of line",
    "transformer_current": "the current of transformer",
    "pcc_power": "the power at PCC",
    "voltage_unbalance": "the voltage unbalance at bus",
    "bus_load": "the load at bus",
    "station_power": "the power of station",
}


class Gauge(NamedTuple):
    """Where a channel shows."""

    row: int
    per_unit: float  # the gauge's value for 1 A, kW or p.u.


class Solved(NamedTuple):
    state: Any
    values: Floats  # gauge x column; infinite in a column that collapses

    def take(self, columns: Ints) -> "Solved":
        return Solved(self.state.take(columns), self.values.take(columns, 1))


class Circuit:
    def __init__(self, grid: Grid, forecast: Forecast | None, meters: frozenset[Meter]) -> None:
        """`meters` are those of currents and powers: base load that nothing else explains is put behind them."""
        self.grid, self.has_forecast, self.forecast = grid, forecast is not None, forecast or _NO_FORECAST
        if lost := sorted({load.bus for load in self.forecast.loads} - {bus.id for bus in grid.buses}):
            message = (
                f"The forecast has loads at buses that the grid no longer has: {listed(lost)}. Post a new forecast."
            )
            raise PlanningError("forecast_outdated", message)
        self.by_phase = grid_says_phases(grid) or forecast_says_phases(self.forecast)
        self._lines = {line.id: line for line in grid.lines if line.in_service}
        self._transformers = {each.id: each for each in grid.transformers if each.in_service}
        self._kv = {bus.id: bus.kv for bus in grid.buses}
        rated = _with_ratings(grid, meters)
        self.network = network = build_network(rated)
        self._branch: dict[Meter, int] = {
            key: n for n, key in enumerate(zip(network.branch_kinds, network.branch_ids, strict=True))
        }
        supplies = bus_supplies(grid) if self.by_phase else None
        self.sockets = Sockets(grid, network, supplies)

        loads, self.forecast_mw = self._forecast_loads(supplies)  # signed: place x slot
        self._further_bus = self._further_buses(meters, loads, supplies)
        self.further_bus: dict[int, int] = {}  # by the row of a meter's gauge
        metered = sorted(set(self._further_bus.values()))
        further = [Connection(bus, leg, True) for bus in metered for leg in self._legs(bus, None, supplies)]
        self.connections = [*self.sockets.connections, *loads, *further]
        self.charging = slice(len(self.sockets.connections))
        self.places = slice(self.charging.stop, len(self.connections))
        self.connection_bus = np.array([each.bus for each in self.connections], np.int64)
        self._flow = power_flow(rated, self.forecast, network, self.connections, self.by_phase)
        self.feeder: Ints = np.cumsum(network.tree.parent < 0) - 1  # by bus: the number of its PCC
        self.zone: Ints = self._zones()
        self._add_sums(metered)
        self._meters_supply = any(kind == "pcc" for kind, _ in meters)  # nothing else reads those gauges
        self._start = self.forecast.start.timestamp()
        self._heaviest_slot = int(self.forecast_mw.sum(axis=0).argmax())
        self._gauges: dict[tuple[str, str, int], Gauge | None] = {}
        self._rows: dict[tuple[str, int, int], list[int]] = {}

    def _legs(self, bus: int, wiring: str | None, supplies: dict[str, Supply] | None) -> list[str]:
        if supplies is None:
            return ["abc"]
        return [sorted_wiring(leg) for leg in drawn_legs(wiring, supplies[self.network.bus_ids[bus]])]

    def _forecast_loads(self, supplies: dict[str, Supply] | None) -> tuple[list[Connection], Floats]:
        """Consumption and generation apart, as they err apart."""
        forecast, mw = self.forecast, dict[tuple[Connection, bool], Floats]()
        shapes = {name: np.array(factors) / 1e3 for name, factors in forecast.profiles.items()}
        flat = np.full(forecast.slots, 1e-3)
        for load in forecast.loads:
            bus = self.network.bus_index[load.bus]
            legs = self._legs(bus, load.phases, supplies)
            series = np.multiply(load.p_kw, flat if load.profile is None else shapes[load.profile]) / len(legs)
            for leg in legs:
                key = Connection(bus, leg), bool(series.sum() < 0)
                mw[key] = mw[key] + series if key in mw else series
        return [connection for connection, _ in mw], np.array(list(mw.values())).reshape(-1, forecast.slots)

    def _further_buses(
        self, meters: frozenset[Meter], loads: list[Connection], supplies: dict[str, Supply] | None
    ) -> dict[Meter, int]:
        """Right behind each meter. One at no limit guards the next rated branch, if all that it shows may pass that."""
        network, parent = self.network, self.network.tree.parent
        is_rated = {("pcc", pcc.bus): bool(pcc.max_kva) for pcc in self.grid.pccs}
        is_rated |= {("line", name): bool(line.max_current_a) for name, line in self._lines.items()}
        rated = {self.bus_behind(branch) for branch in self._branch if is_rated.get(branch, True)}
        metered = {self.bus_behind(meter) for meter in meters if meter in self._branch}
        loaded = {*network.station_bus.tolist(), *(each.bus for each in loads)}
        found = {meter: self.bus_behind(meter) for meter in meters}
        for meter in (each for each in meters if not is_rated.get(each, True)):
            bus = found[meter]
            while bus not in loaded and len(below := np.flatnonzero(parent == bus)) == 1:
                above, bus = bus, int(below[0])
                if bus in metered or len(self._legs(bus, None, supplies)) < len(self._legs(above, None, supplies)):
                    break
                if bus in rated:
                    found[meter] = bus
                    break
        return found

    def _zones(self) -> Ints:
        """By bus: the first bus behind the nearest transformer or PCC above it."""
        network = self.network
        is_head = network.tree.parent < 0
        is_head[network.branches.bus[network.branch_kinds.count("line") :]] = True
        zone = list(range(len(is_head)))
        for bus, (above, head) in enumerate(zip(network.tree.parent.tolist(), is_head.tolist(), strict=True)):
            zone[bus] = bus if head else zone[above]
        return np.array(zone, np.int64)

    def _add_sums(self, metered: list[int]) -> None:
        grid, network, rows = self.grid, self.network, self._flow.rows
        buses, stations = np.union1d(network.station_bus, metered).astype(np.int64), np.arange(len(grid.stations))
        parts = {"bus_load": buses, "station_power": stations, "pcc_supply": network.pcc_bus}
        starts = (len(rows.given) + np.cumsum([0, *map(len, parts.values())])).tolist()
        self.kinds = {str(kind): part for kind, part in rows.kinds.items()}
        self.kinds |= {kind: slice(starts[n], starts[n + 1]) for n, kind in enumerate(parts)}
        self.element = np.concatenate([rows.element, *parts.values()])
        self.phase = np.append(rows.phase, np.full(starts[-1] - starts[0], ALL_PHASES))
        bus_kw = {bus.id: bus.max_load_kw for bus in grid.buses}
        most_kw = [bus_kw[network.bus_ids[i]] for i in buses] + [station.max_kw for station in grid.stations]
        most_mw = [math.inf if kw is None else kw / 1e3 for kw in most_kw] + [math.inf] * len(network.pcc_bus)
        self.given: Floats = np.append(rows.given, most_mw)

        station = np.full(len(self.connections), -1)
        station[self.charging] = self.sockets.station
        members = [
            (buses, self.connection_bus),
            (stations, station),
            (np.arange(len(network.pcc_bus)), self.feeder[self.connection_bus]),
        ]
        self._sum_kind = np.repeat(np.arange(len(members)), [len(keys) for keys, _ in members])
        self._sum_key, self._key = np.concatenate([keys for keys, _ in members]), np.array([key for _, key in members])
        sums = np.vstack([keys[:, None] == key for keys, key in members])
        self._sums = sums.astype(np.float64) if sums.size <= _DENSE_ENTRIES else csr_array(sums, dtype=np.float64)
        self._base_sums = np.zeros((self._sums.shape[0], self.forecast.slots))
        self._base_sums[: len(buses)] = self._flow.base_mw(buses)

        self.bus = self.element.copy()  # by gauge: the bus at or behind it
        on_branch = slice(self.kinds["line_current"].start, self.kinds["transformer_current"].stop)
        self.bus[on_branch] = network.branches.bus[self.element[on_branch]]
        self.bus[self.kinds["station_power"]] = network.station_bus

    def solve(self, load_mw: Floats, slots: Ints, guess: Solved | None = None) -> Solved:
        """For loads by connection x column, on top of the forecast's in each column's slot."""
        state = self._flow.solve(load_mw, slots, guess and guess.state, _TOLERANCE)
        values, first_sum = np.empty((len(self.given), len(slots))), self.kinds["bus_load"].start
        with np.errstate(invalid="ignore"):
            self._flow.values(state, values[:first_sum])
        np.add(self._base_sums.take(slots, 1), self._sums @ load_mw, out=values[first_sum:])
        if self._meters_supply:
            values[self.kinds["pcc_supply"]] = self._flow.supplied_mw(state)
        if not state.solved.all():
            values[:, ~state.solved] = np.inf
        return Solved(state, values)

    def gradients(self, solved: Solved, rows: Ints, columns: Ints) -> Floats:
        """Gauge x connection, by MW."""
        first_sum = self.kinds["bus_load"].start
        is_sum = rows >= first_sum
        if not is_sum.any():
            return self._flow.gradients(solved.state, rows, columns)
        gradients, sums = np.empty((len(rows), len(self.connections))), rows[is_sum] - first_sum
        if not is_sum.all():
            gradients[~is_sum] = self._flow.gradients(solved.state, rows[~is_sum], columns[~is_sum])
        gradients[is_sum] = self._key[self._sum_kind[sums]] == self._sum_key[sums, None]
        return gradients

    def slot_at(self, time: float) -> int:
        """Outside the forecast, the nearest slot at the same time of day, or else the heaviest."""
        length = 60 * self.forecast.slot_minutes
        span, since = length * self.forecast.slots, time - self._start
        if not 0 <= since < span:
            since = since % _DAY_SECONDS if since < 0 else span - _DAY_SECONDS + (since - span) % _DAY_SECONDS
        return int(since // length) if 0 <= since < span else self.heaviest_slot()

    def heaviest_slot(self) -> int:
        return self._heaviest_slot

    def slots_between(self, start: float, end: float) -> set[int]:
        length = 60.0 * self.forecast.slot_minutes
        times = [start + n * length for n in range(math.ceil((end - start) / length))]
        return {self.slot_at(time) for time in (*times, max(start, end - 1e-3))}

    def bounds(self, limits: list[TimedLimit]) -> Floats:
        """By gauge, under these timed limits."""
        bounds, stations = self.given.copy(), [station.id for station in self.grid.stations] if limits else []
        for limit in limits:
            if limit.station is not None:
                kind, element = "station_power", stations.index(limit.station) if limit.station in stations else -1
            else:
                kind = "pcc_power" if limit.pcc is not None else "bus_load"
                element = self.network.bus_index.get(limit.pcc or limit.bus or "", -1)
            for row in self._rows_of(kind, element, ALL_PHASES):
                bounds[row] = min(bounds[row], (limit.max_kva or limit.max_kw or 0.0) / 1e3)
        return bounds

    def _rows_of(self, kind: str, element: int, phase: int) -> list[int]:
        if (key := (kind, element, phase)) not in self._rows:
            part = self.kinds[kind]
            found = np.flatnonzero((self.element[part] == element) & (self.phase[part] == phase))
            self._rows[key] = (part.start + found).tolist()
        return self._rows[key]

    def mw_per_a(self, bus: int) -> float:
        """On all three phases."""
        return math.sqrt(3) * self._kv[self.network.bus_ids[bus]] / 1e3

    def bus_behind(self, meter: Meter) -> int:
        kind, name = meter
        if kind == "line" or kind == "transformer":
            return int(self.network.branches.bus[self._branch[meter]])
        return self.network.bus_index[name]

    def gauge(self, channel: tuple[str, str, int]) -> Gauge | None:
        """Null for a phase that is not there. A balanced grid has one gauge for all phases."""
        return self._gauges.get(channel) or self._gauges.setdefault(channel, self._gauge(*channel))

    def _gauge(self, kind: str, name: str, phase: int) -> Gauge | None:
        bus, phase = self.bus_behind((kind, name)), phase if self.by_phase else ALL_PHASES
        if kind == "voltage":
            rows, per_unit = self._rows_of("min_voltage", bus, phase), -1.0
        elif kind == "line":
            rows = self._rows_of("line_current", self._branch["line", name], phase)
            per_unit = 1 / (self._lines[name].max_current_a or _UNRATED_A)
        elif kind == "transformer":
            transformer = self._transformers[name]
            rows = self._rows_of("transformer_current", self._branch["transformer", name], phase)
            rows = rows if self.network.bus_ids[bus] == transformer.lv_bus else rows[::-1]  # the fed side is first
            per_unit = 1 / low_side_a(transformer, self._kv[transformer.lv_bus])
        else:
            rows, per_unit = self._rows_of("pcc_supply" if kind == "pcc" else "bus_load", bus, ALL_PHASES), 1e-3
        if rows and (kind, name) in self._further_bus:
            self.further_bus[rows[0]] = self._further_bus[kind, name]
        return Gauge(rows[0], per_unit) if rows else None

    def rating(self, gauge: Gauge) -> float:
        """Of a current or a power, in its reading's unit; 0 if it has none."""
        is_supply = gauge.row >= self.kinds["pcc_supply"].start
        row = self.kinds["pcc_power"].start + self.feeder[self.bus[gauge.row]] if is_supply else gauge.row
        rating: float = self.given.item(row) / gauge.per_unit
        return rating if math.isfinite(rating) and not math.isclose(rating, _UNRATED_A) else 0.0

    def words(self, row: int) -> str:
        """Such as `the current of line "7" on phase b`."""
        kind = next(kind for kind, rows in self.kinds.items() if rows.start <= row < rows.stop)
        ids = self.network.branch_ids if kind.endswith("current") else self.network.bus_ids
        name = self.grid.stations[self.element[row]].id if kind == "station_power" else ids[self.element[row]]
        phase = "" if self.phase[row] == ALL_PHASES else f" on phase {'abc'[self.phase[row]]}"
        return f"{_WORDS[kind]} {quoted(name)}{phase}"


def _with_ratings(grid: Grid, meters: frozenset[Meter]) -> Grid:
    lines = [
        line.model_copy(update={"max_current_a": _UNRATED_A})
        if line.max_current_a is None and ("line", line.id) in meters
        else line
        for line in grid.lines
    ]
    return grid.model_copy(update={"lines": lines})
