"""A scenario as the data that the objective, the solvers and the discrete step all read."""

from functools import cached_property

import numpy as np

from app.domain.errors import PlanningError
from app.domain.phases import says_phases
from app.domain.scenario import Scenario
from app.grid.arrays import Flags, Floats
from app.grid.either_flow import power_flow
from app.grid.flows import Connection
from app.grid.horizon import Horizon
from app.grid.network import Network, build_network
from app.planning.problem.choices import build_choices
from app.planning.problem.limits import Limits
from app.planning.problem.margin import heavier
from app.planning.problem.outlets import Outlets
from app.planning.problem.periods import Periods, find_periods
from app.planning.problem.places import find_places
from app.planning.problem.timeline import Timeline
from app.planning.problem.vehicles import gather, named_plugs, planned_stays

_FEW_ENTRIES = 1500  # slots of all stays: up to here an iteration's time is that of its calls, not of its arithmetic


class Problem:
    """Vehicles with their choices, connections with their limits, and the slots and periods of both."""

    def __init__(self, scenario: Scenario, by_phase: bool | None = None) -> None:
        """A part of a scenario is told whether the whole is planned `by_phase`."""
        self.scenario, self.options = scenario, scenario.options
        self.by_phase = says_phases(scenario) if by_phase is None else by_phase
        self.instant = self.by_phase or self.options.hold_limits == "instant"
        self.horizon = horizon = Horizon.of(scenario.forecast, scenario.as_of)
        stays = planned_stays(scenario, horizon, with_tail=self.options.objective_in_force == "operator")
        timed = horizon.positions([time for limit in scenario.limits for time in (limit.start, limit.end)])
        self.timeline = Timeline.until(horizon, stays.end, timed)

        self.requests = stays.requests
        self.known = len(stays.requests)  # the first vehicles are the planned requests
        self.whole = self.known + len(stays.later)  # and those after these are divisible groups
        self.outlets = Outlets(scenario.grid, named_plugs(stays), self.by_phase)
        self.vehicles = gather(scenario, horizon, stays, self.outlets)
        places, self.plugs = find_places(scenario, horizon, self.vehicles, self.outlets, self.known)
        network = build_network(scenario.grid)
        self.station_feeder = network.bus_feeder[network.station_bus]  # the number of its PCC
        self.fleet, self.choices, connections = build_choices(
            self.timeline, self.vehicles, self.outlets, places, network.station_bus
        )

        self.connections = connections
        buses = network.station_bus[connections.station].tolist()
        self.flow_connections = list(map(Connection, buses, connections.phases, connections.constant_current))
        flow = power_flow(scenario.grid, scenario.forecast, network, self.flow_connections, self.by_phase)
        self.feeder = self.station_feeder[connections.station]
        self.periods = self._periods(timed.reshape(-1, 2), len(flow.rows.given))
        self.limits = Limits(scenario, flow, connections, self.timeline, self.periods, self.instant)
        self.forecast_limits = self.limits  # a plan is made within `limits`, and reported under these
        if self.options.margin_percent:
            self.limits = self._with_margin(network)
        self.load_shape = len(buses), self.periods.size
        self.station_shape = len(scenario.grid.stations), self.timeline.slots

    @cached_property
    def energy(self) -> float:
        """All that is asked for and that the stays allow; never 0, so that it can divide."""
        return max(float(self.fleet.asap.sum()), 1e-12)

    @cached_property
    def typical_rate(self) -> float:
        return float(self.fleet.home_rate.mean())

    @property
    def is_small(self) -> bool:
        """Whether an iteration or a power flow costs next to nothing."""
        return len(self.fleet.asap) <= _FEW_ENTRIES

    def _with_margin(self, network: Network) -> Limits:
        scenario, percent = self.scenario, self.options.margin_percent
        forecast = heavier(scenario.forecast, percent / 100)
        flow = power_flow(scenario.grid, forecast, network, self.flow_connections, self.by_phase)
        try:
            return Limits(scenario, flow, self.connections, self.timeline, self.periods, self.instant)
        except PlanningError as error:
            message = f"The base load as forecast has a power flow, but none with a margin_percent of {percent:g}."
            raise PlanningError(error.code, f"{message} Choose a smaller margin.") from error

    def _periods(self, timed: Floats, flow_limits: int) -> Periods:
        spans = np.vstack([timed, [[0.0, self.horizon.slots]]]) if self.instant else timed
        end, watched = self.fleet.end[self.choices.vehicle], self._watched_stations()[self.choices.station]
        return find_periods(self.timeline, self.choices.begin, end, watched, spans, flow_limits + len(self.feeder))

    def _watched_stations(self) -> Flags:
        """Those whose setpoints some limit applies to."""
        limits = self.scenario.limits
        everywhere = self.instant or any(limit.pcc is not None for limit in limits)
        stations, buses = {limit.station for limit in limits}, {limit.bus for limit in limits}
        return np.array(
            [everywhere or s.id in stations or s.bus in buses for s in self.scenario.grid.stations], np.bool_
        )
