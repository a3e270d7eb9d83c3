"""What each station alone could draw on top of a plan, in all and on each phase."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from app.domain.phases import phases_in
from app.grid.arrays import Floats
from app.planning.problem.limits import PHASES
from app.planning.problem.problem import Problem
from app.planning.ragged import groups
from app.planning.report.units import kilo
from app.planning.safety.probe import Probe

_LEAST_SECONDS = 2.0  # that headroom gets, however little is left of a time limit


class Headroom(NamedTuple):
    """In kW."""

    total: Floats  # station x slot
    by_phase: Floats | None  # station x phase x slot, where the plan is made phase by phase
    is_cut_short: bool  # the time ran out, and what was not worked out reads 0


def headroom(problem: Problem, probe: Probe, seconds_left: float) -> Headroom:
    limits, stations = probe.limits, len(problem.limits.station_ids)
    by_station = groups(np.arange(len(problem.feeder)), problem.connections.station)
    # A station's headroom is that of its widest wiring.
    widest = [max(own, key=lambda c: len(phases_in(problem.connections.phases[c]))) for own in by_station]
    asked, single = [problem.flow_connections[c] for c in widest], []
    if problem.by_phase:
        has_neutral = [k for k in range(stations) if "-" not in asked[k].phases]
        single = [(k, "abc".index(phase)) for k in has_neutral for phase in problem.outlets.phases[k]]
        asked += [asked[k]._replace(phases=PHASES[phase]) for k, phase in single]
    station, phase = np.array(single, np.int64).reshape(-1, 2).T
    until = perf_counter() + max(seconds_left, _LEAST_SECONDS)
    room = limits.flow.headroom_at(probe.state, limits.bound[limits.flow_rows], asked, until)
    is_missing = np.isnan(room)
    room[is_missing] = 0.0
    own = limits.room_beside(probe.load)[0][widest]
    room = _by_slot(problem, probe, np.minimum(room, np.vstack([own, own[station]])))
    by_phase = np.full((stations, len(PHASES), problem.horizon.slots), np.nan)
    by_phase[station, phase] = room[stations:]
    return Headroom(room[:stations], by_phase if problem.by_phase else None, bool(is_missing.any()))


def _by_slot(problem: Problem, probe: Probe, room: Floats) -> Floats:
    """The least over each slot's periods, rounded down."""
    room = np.maximum(room, 0.0)
    room[:, probe.collapsed] = 0.0
    least = np.full((problem.timeline.slots, len(room)), np.inf)
    np.minimum.at(least, problem.periods.slot, room.T)
    rounded: Floats = np.floor(kilo(least.T[:, : problem.horizon.slots]) * 100) / 100
    return rounded
