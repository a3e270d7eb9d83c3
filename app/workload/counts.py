"""How much the planner will have to hold for a scenario, counted without building any of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.domain.phases import says_phases
from app.domain.scenario import Scenario
from app.domain.station import Station
from app.grid.arrays import Floats, Ints
from app.grid.horizon import Horizon
from app.grid.parts import split
from app.grid.roads import within_reach

# These follow app/planning/problem, and tests/workload holds them to it.
_TAIL_SLOTS_A_DAY = 24
_MOST_WAITS = 4
_MOST_INSTANTS_IN_A_SLOT = 32
_MOST_INSTANT_VALUES = 4_000_000
_LEAST_VEHICLES = 1e-4

_SAMPLED_HOMES = 64  # the roads are searched from at most so many stations
_MOST_CHOICES_TO_SPLIT = 5e6  # finding the parts lists every drive, which for more takes too much memory itself


@dataclass(frozen=True, slots=True)
class Counts:
    requests: int
    groups: int  # of expected vehicles: one for each entry, range and slot of arrival
    stay_slots: float  # of all requests and groups together
    group_slots: float  # of those, the groups'
    choices: float  # of a vehicle, a kind of plug at a station in its range, and a time to plug in
    choice_slots: float  # the slots of the stay, for each choice
    periods: int  # in which limits are checked: slots, and instants inside them
    nodes: int  # buses, or their phases
    connections: int  # ways of drawing on a station's bus


class _Stays(NamedTuple):
    """A row is a request, or all groups of one entry and range of the expected arrivals."""

    home: Ints
    reach_km: Floats  # negative for one that stays where it is
    vehicles: Floats
    slots: Floats  # of all its stays together


def count_parts(scenario: Scenario, whole: Counts) -> list[Counts]:
    """Of the parts that are planned in turn. A stored grid's requests and limits may name what it has lost."""
    if len(scenario.grid.pccs) == 1 or whole.choices > _MOST_CHOICES_TO_SPLIT:
        return [whole]
    grid, forecast = scenario.grid, scenario.forecast
    stations, buses = {station.id for station in grid.stations}, {bus.id for bus in grid.buses}
    loads = [each for each in forecast.loads if each.bus in buses]
    expected = [each for each in forecast.expected_arrivals if each.station in stations]
    known = {
        "forecast": forecast.model_copy(update={"loads": loads, "expected_arrivals": expected}),
        "requests": [r for r in scenario.requests if r.station in stations and (r.assignment or r).station in stations],
        "limits": [each for each in scenario.limits if each.station in stations or (each.bus or each.pcc) in buses],
        "drawn_kwh": {},
    }
    parts, by_phase = split(scenario.model_copy(update=known)), says_phases(scenario)
    return [_count(part.scenario, by_phase) for part in parts] if len(parts) > 1 else [whole]


def count(scenario: Scenario) -> Counts:
    return _count(scenario, says_phases(scenario))


def _count(scenario: Scenario, by_phase: bool) -> Counts:
    horizon, grid = Horizon.of(scenario.forecast, scenario.as_of), scenario.grid
    index = {station.id: k for k, station in enumerate(grid.stations)}
    known, last_known = _requests(scenario, horizon, index)
    expected, last_expected = _expected(scenario, horizon, index)
    stays = _Stays._make(np.concatenate(pair) for pair in zip(known, expected, strict=True))

    outlets = _outlets(scenario)
    is_known = np.arange(len(stays.home)) < len(known.home)
    places = _places(scenario, stays, np.column_stack([outlets, _waits(scenario, horizon, known, outlets)]))
    has_limit = np.array([station.plug_count is not None for station in grid.stations], bool)
    choices = places[:, 0] + places[:, 1] * is_known + has_limit[stays.home]  # the last is being turned away

    nodes = len(grid.buses) * (3 if by_phase else 1)
    connections = sum(_connections(station) if by_phase else 1 for station in grid.stations)
    slots = horizon.slots + int(_tail(scenario, horizon, np.array([max(last_known, last_expected)]))[0])
    instants = _instants(scenario, horizon, by_phase, float(stays.vehicles.sum()), nodes + connections)
    return Counts(
        requests=len(known.home),
        groups=int(expected.vehicles.sum()),
        stay_slots=float(stays.slots.sum()),
        group_slots=float(expected.slots.sum()),
        choices=float(stays.vehicles @ choices),
        choice_slots=float(stays.slots @ choices),
        periods=slots + instants,
        nodes=nodes,
        connections=connections,
    )


def _tail(scenario: Scenario, horizon: Horizon, departure: Floats) -> Floats:
    """The operator's coarse slots after the horizon: those of a first day, and then each twice as long as the last."""
    if scenario.options.objective_in_force != "operator":
        return np.zeros(len(departure))
    beyond, day = np.maximum(departure - horizon.slots, 0), math.ceil(24 / horizon.hours)
    step = max(math.ceil(min(beyond.max(initial=0), day) / _TAIL_SLOTS_A_DAY), 1)
    slots: Floats = np.ceil(np.minimum(beyond, day) / step + np.log2(1 + np.maximum(beyond - day, 0) / (2 * step)))
    return slots


def _window(scenario: Scenario, horizon: Horizon, arrival: Floats, departure: Floats) -> Floats:
    inside = np.ceil(np.minimum(departure, horizon.slots)) - np.floor(np.clip(arrival, 0, horizon.slots))
    window: Floats = np.maximum(inside + _tail(scenario, horizon, departure), 1)
    return window


def _reach_km(scenario: Scenario, range_km: Floats) -> Floats:
    if scenario.options.mode == "range_anxiety":
        return np.minimum(range_km, scenario.options.max_shift_km) + 1e-9
    return np.full(len(range_km), np.finfo(float).max if scenario.options.mode == "free_travel" else -1.0)


def _requests(scenario: Scenario, horizon: Horizon, index: dict[str, int]) -> tuple[_Stays, float]:
    """With the last departure."""
    requests = [request for request in scenario.requests if request.station in index]
    arrival = horizon.positions([request.arrival for request in requests])
    departure = horizon.positions([request.departure for request in requests])
    inside = (arrival < horizon.slots) & (departure > horizon.now)
    last = float(departure[inside].max(initial=0))
    is_later = (arrival >= horizon.slots) & (arrival < last) & (scenario.options.objective_in_force == "operator")
    is_bound = np.array([bool(each.assignment and each.assignment.state != "published") for each in requests], bool)
    reach_km = _reach_km(scenario, np.array([request.range_km for request in requests]))
    stays = _Stays(
        home=np.array([index[request.station] for request in requests], np.int64),
        reach_km=np.where(is_bound | is_later | (arrival < horizon.now), -1.0, reach_km),
        vehicles=np.ones(len(requests)),
        slots=_window(scenario, horizon, arrival, np.minimum(departure, last)),
    )
    return _Stays._make(column[inside | is_later] for column in stays), last


def _expected(scenario: Scenario, horizon: Horizon, index: dict[str, int]) -> tuple[_Stays, float]:
    """With the last departure. Requests that stand for some of these vehicles are not taken off."""
    rows, last = [], 0.0
    for entry in scenario.forecast.expected_arrivals:
        vehicles = horizon.series(entry.vehicles)
        slot = np.flatnonzero(vehicles >= _LEAST_VEHICLES)
        if entry.station not in index or not len(slot):
            continue
        stay = horizon.series(entry.stay_minutes)[slot] / 60 / horizon.hours
        arrival = slot.astype(float) + 0.5
        slots = float(_window(scenario, horizon, arrival, arrival + stay).sum())
        ranges = {given.km for given in entry.ranges if given.share}
        if sum(given.share for given in entry.ranges) < 1 - _LEAST_VEHICLES:
            ranges.add(0.0)
        rows += [(index[entry.station], km, len(slot), slots) for km in ranges]
        last = max(last, float((arrival + stay).max()))
    home, range_km, *others = np.array(rows, float).reshape(-1, len(_Stays._fields)).T
    return _Stays(home.astype(np.int64), _reach_km(scenario, range_km), *others), last


def _outlets(scenario: Scenario) -> Floats:
    """By station, its kinds of plug. One that a request names is a kind of its own."""
    named = {(request.station, request.plug) for request in scenario.requests}
    named |= {(each.assignment.station, each.assignment.plug) for each in scenario.requests if each.assignment}

    def kinds(station: Station) -> int:
        alike = [plug for plug in station.plugs if (station.id, plug.id) not in named]
        ratings = {(plug.phases, plug.charger_kw, plug.charger_a, plug.min_current_a) for plug in alike}
        return max(len(station.plugs) - len(alike) + len(ratings), 1)

    return np.array([kinds(station) for station in scenario.grid.stations], float)


def _connections(station: Station) -> int:
    """A wiring gives one for each number of phases that a vehicle may draw on; there are ten in all."""
    return min(1 + 2 * len({station.phases, *(plug.phases for plug in station.plugs)}), 10)


def _waits(scenario: Scenario, horizon: Horizon, known: _Stays, outlets: Floats) -> Floats:
    """By station, the times at which a request may get a plug after a wait: those at which another may leave."""
    patience = scenario.options.wait_limit_minutes / 60 / horizon.hours
    has_limit = np.array([station.plug_count is not None for station in scenario.grid.stations], bool)
    if not patience or not has_limit.any():
        return np.zeros(len(outlets))
    visitors = _places(scenario, known, np.ones((len(outlets), 1))).sum() / len(outlets)
    own = np.bincount(known.home, minlength=len(outlets))
    waits: Floats = (
        outlets * has_limit * np.minimum(np.maximum(own, visitors) * patience / horizon.slots * 2, _MOST_WAITS)
    )
    return waits


def _places(scenario: Scenario, stays: _Stays, by_station: Floats) -> Floats:
    """For each stay, the sums of the rows of `by_station` over its home and the stations within its reach."""
    sums: Floats = by_station[stays.home]
    moves = np.flatnonzero(stays.reach_km >= 0)
    if not len(moves):
        return sums
    if scenario.options.mode == "free_travel" and not scenario.grid.roads:
        sums[moves] = by_station.sum(axis=0)
        return sums
    home, reach_km = stays.home[moves], stays.reach_km[moves]
    sampled, stand_in = _sample(np.bincount(home, stays.slots[moves], len(by_station)).astype(float))
    farthest = np.zeros(len(by_station))
    np.maximum.at(farthest, stand_in[home], reach_km)
    for origin, station, km in within_reach(scenario.grid, sampled, farthest):
        for each in np.unique(origin):
            drives = np.flatnonzero(origin == each)
            drives = drives[np.argsort(km[drives])]
            running = np.cumsum(np.vstack([np.zeros_like(by_station[:1]), by_station[station[drives]]]), axis=0)
            alike = np.flatnonzero(stand_in[home] == each)
            sums[moves[alike]] += running[np.searchsorted(km[drives], reach_km[alike], side="right")]
    return sums


def _sample(weight: Floats) -> tuple[Ints, Ints]:
    """Stations at even steps of the running weight, and for each station the one of them that stands in for it."""
    every = np.flatnonzero(weight)
    if len(every) <= _SAMPLED_HOMES:
        return every, np.arange(len(weight))
    running = np.cumsum(weight)
    step = running[-1] / _SAMPLED_HOMES
    sampled = np.searchsorted(running, (np.arange(_SAMPLED_HOMES) + 0.5) * step)
    stand_in = sampled[np.minimum((running - weight / 2) // step, _SAMPLED_HOMES - 1).astype(np.int64)]
    return np.unique(sampled), stand_in


def _instants(scenario: Scenario, horizon: Horizon, by_phase: bool, departures: float, limits: int) -> int:
    """Where limits hold at every instant, or a timed one does, slots are split as vehicles leave and others come."""
    watched = float(horizon.slots)
    if not by_phase and scenario.options.hold_limits != "instant":
        spans = horizon.positions([time for limit in scenario.limits for time in (limit.start, limit.end)])
        begin, end = np.clip(spans, 0, horizon.slots).reshape(-1, 2).T
        watched = min(watched, float((np.ceil(end) - np.floor(begin)).sum()))
    in_a_slot = np.clip(_MOST_INSTANT_VALUES // (2 * limits * horizon.slots), 1, _MOST_INSTANTS_IN_A_SLOT)
    return int(min(watched * in_a_slot, watched + departures)) + 2 * len(scenario.limits)
