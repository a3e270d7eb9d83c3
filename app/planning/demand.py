"""Requests and expected arrivals as arrays: each vehicle, and each place where it could charge.

Power is in MW, time in slots from the horizon's start, and energy in MW·slots.
"""

from typing import NamedTuple

import numpy as np

from app.domain.request import TYPICAL_CONSUMPTION_KWH_PER_KM, Request
from app.domain.scenario import Scenario
from app.grid.arrays import Flags, Floats, Ints
from app.grid.horizon import Horizon
from app.grid.roads import Drives
from app.planning.expected import expected_groups
from app.planning.plugs import first_come_first_served
from app.planning.ragged import owners, pointers, runs

_EXPECTED_PRIORITY = 0.1


class Fleet(NamedTuple):
    """Known vehicles, then expected groups, each of which is one vehicle `size` times as large."""

    home: Ints
    size: Floats
    priority: Floats  # the weight of its shortfall
    need: Floats
    home_rate: Floats
    energy_per_km: Floats
    end: Floats  # departure
    first: Ints  # its window: the slots from that of its arrival to that of its departure
    window_ptr: Ints  # into arrays that hold every vehicle's window
    asap: Floats  # by window: what it would draw at home with nothing in the way
    choice_ptr: Ints
    default: Ints  # its choice if nothing speaks against it: where it was told to go, or home
    published: Flags  # it was told, and may be told otherwise for a real gain


class Choices(NamedTuple):
    """Each vehicle's stations, nearest first, and where plugs may run out, being turned away."""

    vehicle: Ints
    station: Ints  # home, for one turned away
    turned_away: Flags
    km: Floats
    begin: Floats  # plug-in; departure, for one turned away
    rate: Floats
    due: Floats  # energy owed inside the horizon
    most: Floats  # energy that it may take inside the horizon


class _Vehicles(NamedTuple):
    """Requests and groups in one form, before they meet the stations."""

    home: Ints
    size: Floats
    arrival: Floats
    end: Floats
    need_kwh: Floats
    max_kw: Floats
    range_km: Floats
    kwh_per_km: Floats
    told: Ints  # the station of its assignment, or home
    state: Ints
    plugged_at: Floats  # NaN if not known


_FREE, _PUBLISHED, _FIRM, _PLUGGED_IN = range(4)
_STATES = {"published": _PUBLISHED, "firm": _FIRM, "plugged_in": _PLUGGED_IN}


class Stays(NamedTuple):
    """The requests whose stay overlaps the horizon."""

    requests: list[Request]
    arrival: Floats
    departure: Floats


def planned_stays(scenario: Scenario, horizon: Horizon) -> Stays:
    arrival = horizon.positions([request.arrival for request in scenario.requests])
    departure = horizon.positions([request.departure for request in scenario.requests])
    inside = np.flatnonzero((arrival < horizon.slots) & (departure > horizon.now))
    return Stays([scenario.requests[n] for n in inside.tolist()], arrival[inside], departure[inside])


def build_demand(scenario: Scenario, horizon: Horizon, stays: Stays, chargers: Floats) -> tuple[Fleet, Choices]:
    """The fleet of these requests and of the expected arrivals, with every choice that it has."""
    vehicles = _gather(scenario, horizon, stays)
    charger_kw = np.array([station.charger_kw for station in scenario.grid.stations])
    vehicle, station, km, begin = _destinations(scenario, horizon, vehicles)
    vehicle, station, km, begin, turned_away = _with_plugs(vehicles, horizon, chargers, vehicle, station, km, begin)

    need, end = vehicles.size * vehicles.need_kwh / horizon.kwh_per_unit, vehicles.end
    home_rate = vehicles.size * np.minimum(charger_kw[vehicles.home], vehicles.max_kw) / 1e3
    rate = (vehicles.size[vehicle] * np.minimum(charger_kw[station], vehicles.max_kw[vehicle]) / 1e3) * ~turned_away
    choice_ptr = pointers(np.bincount(vehicle, minlength=len(need)))
    default = choice_ptr[:-1].copy()
    as_told = np.flatnonzero((station == vehicles.told[vehicle]) & ~turned_away)
    default[vehicle[as_told]] = as_told

    # A vehicle that is plugged in is at home there, as far as waiting is concerned.
    plugged = (vehicles.state == _PLUGGED_IN) & ~turned_away[default]
    start = np.where(plugged, begin[default], np.maximum(vehicles.arrival, horizon.now))
    asap_rate = np.where(plugged, rate[default], home_rate)
    first = np.minimum(start + 1e-9, horizon.slots - 1).astype(np.int64)
    window_ptr = pointers(np.clip(np.ceil(end), first + 1, horizon.slots).astype(np.int64) - first)
    owner, slot = owners(window_ptr), runs(first, window_ptr)
    full = np.minimum(end, start + need / asap_rate)
    asap = asap_rate[owner] * plugged_share(start[owner], full[owner], slot)

    later = np.maximum(end[vehicle] - np.maximum(begin, horizon.slots), 0.0) * rate
    due = np.maximum(need[vehicle] - later, 0.0)
    at_home = np.bincount(owner, asap, len(need))
    most = np.where(end[vehicle] > horizon.slots, np.maximum(due, at_home[vehicle]), need[vehicle])
    fleet = Fleet(
        home=vehicles.home,
        size=vehicles.size,
        priority=np.where(np.arange(len(need)) < len(stays.requests), 1.0, _EXPECTED_PRIORITY),
        need=need,
        home_rate=home_rate,
        energy_per_km=vehicles.kwh_per_km / horizon.kwh_per_unit,
        end=end,
        first=first,
        window_ptr=window_ptr,
        asap=asap,
        choice_ptr=choice_ptr,
        default=default,
        published=vehicles.state == _PUBLISHED,
    )
    return fleet, Choices(vehicle, station, turned_away, km, begin, rate, due, most)


def plugged_share(begin: Floats, end: Floats, slot: Ints) -> Floats:
    """The share of a slot that lies between two times."""
    share: Floats = np.maximum(np.minimum(slot + 1, end) - np.maximum(slot, begin), 0.0)
    return share


def _gather(scenario: Scenario, horizon: Horizon, stays: Stays) -> _Vehicles:
    requests = stays.requests
    index = {station.id: k for k, station in enumerate(scenario.grid.stations)}
    home = np.array([index[request.station] for request in requests], np.int64)
    told, state, plugged_at = home.copy(), np.full(len(home), _FREE), np.full(len(home), np.nan)
    for n, request in enumerate(requests):
        if assignment := request.assignment:
            told[n], state[n] = index[assignment.station], _STATES[assignment.state]
            if assignment.state == "plugged_in":
                plugged_at[n] = horizon.positions([assignment.plugged_in_at or horizon.as_of])[0]
    known = _Vehicles(
        home=home,
        size=np.ones(len(home)),
        arrival=stays.arrival,
        end=stays.departure,
        need_kwh=np.array([max(request.energy_kwh - request.charged_kwh, 0.0) for request in requests]),
        max_kw=np.array([request.max_kw or np.inf for request in requests]),
        range_km=np.array([request.range_km for request in requests]),
        kwh_per_km=np.array([r.consumption_kwh_per_km or TYPICAL_CONSUMPTION_KWH_PER_KM for r in requests]),
        told=told,
        state=state,
        plugged_at=plugged_at,
    )
    groups = expected_groups(scenario, horizon, index)
    each = np.ones(len(groups.home), np.int64)
    expected = (*groups, each * TYPICAL_CONSUMPTION_KWH_PER_KM, groups.home, each * _FREE, each * np.nan)
    return _Vehicles._make(np.concatenate(pair) for pair in zip(known, expected, strict=True))


def _destinations(scenario: Scenario, horizon: Horizon, vehicles: _Vehicles) -> tuple[Ints, Ints, Floats, Floats]:
    """Vehicle, station, km and plug-in time of every pair that is allowed."""
    options, home = scenario.options, vehicles.home
    reach_km = {
        "range_anxiety": np.minimum(vehicles.range_km, options.max_shift_km) + 1e-9,
        "free_travel": np.full(len(home), np.finfo(float).max),
        "greedy": np.full(len(home), -1.0),
    }[options.mode]
    farthest = np.zeros(len(scenario.grid.stations))
    np.maximum.at(farthest, home, reach_km)
    drives = Drives(scenario, farthest, (home, vehicles.told))
    fixed = (vehicles.state >= _FIRM) | (vehicles.arrival < horizon.now)
    ptr = pointers(np.diff(drives.ptr)[home])
    vehicle, pair = owners(ptr), runs(drives.ptr[home], ptr)
    free = (drives.km[pair] <= reach_km[vehicle]) | (drives.station[pair] == home[vehicle])
    keep = np.where(fixed[vehicle], drives.station[pair] == vehicles.told[vehicle], free)
    vehicle, pair = vehicle[keep], pair[keep]
    station, km = drives.station[pair], np.nan_to_num(drives.km[pair], posinf=0.0)
    slot = np.maximum(vehicles.arrival[vehicle].astype(np.int64) + horizon.skipped, 0)
    drive = drives.minutes(pair, np.minimum(slot, scenario.forecast.slots - 1)) / 60 / horizon.hours
    plugged_at = vehicles.plugged_at[vehicle]
    begin = np.maximum(np.where(np.isnan(plugged_at), vehicles.arrival[vehicle] + drive, plugged_at), horizon.now)
    useful = (begin < vehicles.end[vehicle]) | (station == home[vehicle]) | fixed[vehicle]
    return vehicle[useful], station[useful], km[useful], begin[useful]


def _with_plugs(
    vehicles: _Vehicles, horizon: Horizon, chargers: Floats, vehicle: Ints, station: Ints, km: Floats, begin: Floats
) -> tuple[Ints, Ints, Floats, Floats, Flags]:
    """Add the choice of being turned away. Those who are there or on their way get their plugs before anyone else."""
    promised = (
        (vehicles.state == _PLUGGED_IN)
        | (vehicles.arrival < horizon.now)
        | ((vehicles.state == _FIRM) & (vehicles.told != vehicles.home))
    )
    limited = np.isfinite(chargers)
    held = np.flatnonzero(promised[vehicle] & limited[station])
    # Those plugged in come first, then those sent here: one who merely came earlier does not take their plug.
    state, sent = vehicles.state[vehicle[held]], station[held] != vehicles.home[vehicle[held]]
    rank = np.where(state == _PLUGGED_IN, 0, np.where(sent, 1, 2))
    held = held[np.lexsort((vehicles.arrival[vehicle[held]], -state, begin[held], rank))]
    keep = np.ones(len(vehicle), np.bool_)
    keep[held] = first_come_first_served(chargers, station[held], begin[held], vehicles.end[vehicle[held]])
    may_fail = np.union1d(vehicle[~keep], np.flatnonzero(~promised & limited[vehicles.home]))
    columns = (
        np.concatenate([vehicle[keep], may_fail]),
        np.concatenate([station[keep], vehicles.home[may_fail]]),
        np.concatenate([km[keep], np.zeros(len(may_fail))]),
        np.concatenate([begin[keep], vehicles.end[may_fail]]),
        np.arange(keep.sum() + len(may_fail)) >= keep.sum(),
    )
    order = np.argsort(columns[0], kind="stable")
    return columns[0][order], columns[1][order], columns[2][order], columns[3][order], columns[4][order]
