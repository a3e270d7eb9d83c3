"""What each station alone could draw on top of a plan, in all and on each phase."""

import numpy as np

from app.domain.phases import bus_phases
from app.grid.arrays import Floats
from app.grid.flows import Connection
from app.planning.problem.limits import PHASES
from app.planning.problem.problem import Problem
from app.planning.report.units import kilo
from app.planning.safety.probe import Probe


def headroom(problem: Problem, probe: Probe) -> tuple[Floats, Floats | None]:
    """In kW: station x slot, and where the plan is made phase by phase, station x phase x slot."""
    limits, network, connections = problem.limits, problem.limits.network, problem.connections
    stations, slots = len(limits.station_ids), problem.horizon.slots
    first = np.searchsorted(connections.station, np.arange(stations))
    own = limits.room_beside(probe.load)[0][first]
    if not problem.by_phase:
        room = limits.flow.headroom(probe.state, probe.values[limits.flow_rows], limits.bound[limits.flow_rows], first)
        return _by_slot(problem, probe, np.minimum(room, own)), None

    # The same flow again, with further connections on which nothing is drawn yet.
    has, buses = bus_phases(problem.scenario.grid), network.station_bus.tolist()
    wired = {
        (k, phase)
        for k, phases in zip(connections.station.tolist(), connections.phases, strict=True)
        if "-" not in phases
        for phase in PHASES
    }
    single = [
        (k, n)
        for k, bus in enumerate(buses)
        for n, phase in enumerate(PHASES)
        if phase in has[network.bus_ids[bus]] and (k, phase) in wired
    ]
    widest = [
        max(np.flatnonzero(connections.station == k), key=lambda c: len(connections.phases[c].replace("-", "")))
        for k in range(stations)
    ]
    further = [Connection(buses[k], PHASES[n], connections.constant_current[widest[k]]) for k, n in single]
    flow = problem.flow_for(network, problem.flow_connections + further)
    state = flow.solve(
        np.vstack([probe.load + limits.drawn, np.zeros((len(further), probe.load.shape[1]))]), limits.source
    )
    asked = np.concatenate([widest, len(probe.load) + np.arange(len(further))]).astype(np.int64)
    room = flow.headroom(state, flow.values(state), limits.bound[limits.flow_rows], asked)
    station, phase = np.array(single, np.int64).reshape(-1, 2).T
    by_phase = np.full((stations, len(PHASES), slots), np.nan)
    by_phase[station, phase] = _by_slot(problem, probe, np.minimum(room[stations:], own[station]))
    return _by_slot(problem, probe, np.minimum(room[:stations], own)), by_phase


def _by_slot(problem: Problem, probe: Probe, room: Floats) -> Floats:
    """The least over each slot's periods, rounded down."""
    room = np.maximum(room, 0.0)
    room[:, probe.collapsed] = 0.0
    least = np.full((problem.timeline.slots, len(room)), np.inf)
    np.minimum.at(least, problem.periods.slot, room.T)
    rounded: Floats = np.floor(kilo(least.T[:, : problem.horizon.slots]) * 100) / 100
    return rounded
