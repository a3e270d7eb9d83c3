"""Requests and expected arrivals in one form, before they meet the stations."""

from typing import NamedTuple

import numpy as np

from app.domain.columns import columns
from app.domain.request import TYPICAL_CONSUMPTION_KWH_PER_KM, Request
from app.domain.scenario import Scenario
from app.grid.arrays import Floats, Ints, fields
from app.grid.horizon import Horizon
from app.planning.problem.expected import Groups, expected_groups
from app.planning.problem.outlets import Appetite, Outlets

FREE, PUBLISHED, FIRM, PLUGGED_IN = range(4)
_STATES = {"published": PUBLISHED, "firm": FIRM, "plugged_in": PLUGGED_IN}
_NUMBERS = (
    *("energy_kwh", "charged_kwh", "min_kwh", "priority", "phases", "max_kw", "max_current_a", "min_current_a"),
    *("soc", "soc_min", "battery_kwh", "consumption_kwh_per_km", "max_detour_km"),
)


class Vehicles(NamedTuple):
    """The planned requests, then later ones, then expected groups, each of which is a vehicle `size` times as large."""

    home: Ints
    size: Floats
    arrival: Floats
    end: Floats  # departure
    need: Floats  # what it still lacks
    first_part: Floats  # what it still lacks of its first part
    priority: Floats
    range_km: Floats
    energy_per_km: Floats
    told: Ints  # the station of its assignment, or home
    state: Ints
    plugged_at: Floats  # NaN if not known
    home_outlet: Ints  # that of the plug which its request names, or -1
    told_outlet: Ints  # that of the plug which its assignment names, or -1
    phases: Ints
    most_kw: Floats
    most_a: Floats
    least_a: Floats

    def appetite(self, vehicle: Ints) -> Appetite:
        return Appetite(self.phases[vehicle], self.most_kw[vehicle], self.most_a[vehicle], self.least_a[vehicle])


class Stays(NamedTuple):
    """Who is planned."""

    requests: list[Request]  # those whose stay overlaps the horizon
    later: list[Request]  # those that arrive in its tail, where they only take up room
    groups: Groups
    end: float  # of the tail
    arrival: Floats  # of the requests, and then the later ones
    departure: Floats


def planned_stays(scenario: Scenario, horizon: Horizon, with_tail: bool) -> Stays:
    requests = scenario.requests
    arrival, departure = map(horizon.positions, columns(requests, "arrival", "departure"))
    inside = np.flatnonzero((arrival < horizon.slots) & (departure > horizon.now))
    groups = expected_groups(scenario, horizon, {station.id: k for k, station in enumerate(scenario.grid.stations)})
    end = float(np.concatenate([departure[inside] * with_tail, groups.departure * with_tail, [horizon.slots]]).max())
    later = np.flatnonzero((arrival >= horizon.slots) & (arrival < np.minimum(departure, end)))
    planned, in_tail = ([requests[n] for n in part.tolist()] for part in (inside, later))
    both = np.append(inside, later)
    return Stays(planned, in_tail, groups, end, arrival[both], departure[both])


def named_plugs(stays: Stays) -> set[tuple[str, str]]:
    """Ids of the stations and plugs that particular vehicles must have."""
    stations, plugs, told = columns(stays.requests, "station", "plug", "assignment")
    return {(stations[n], plug) for n, plug in enumerate(plugs) if plug is not None} | {
        (given.station, given.plug)
        for given in filter(None, told)
        if given.plug is not None and given.state != "published"
    }


def gather(scenario: Scenario, horizon: Horizon, stays: Stays, outlets: Outlets) -> Vehicles:
    known = _known(scenario, horizon, stays, outlets)
    groups, each = stays.groups, np.ones(len(stays.groups.home), np.int64)
    expected = Vehicles(
        home=groups.home,
        size=groups.size,
        arrival=groups.arrival,
        end=groups.departure,
        need=groups.size * groups.energy_kwh / horizon.kwh_per_unit,
        first_part=np.zeros(len(each)),
        priority=np.ones(len(each)),
        range_km=groups.range_km,
        energy_per_km=groups.size * TYPICAL_CONSUMPTION_KWH_PER_KM / horizon.kwh_per_unit,
        told=groups.home,
        state=FREE * each,
        plugged_at=np.full(len(each), np.nan),
        home_outlet=-each,
        told_outlet=-each,
        phases=groups.phases.astype(np.int64),
        most_kw=groups.max_kw,
        most_a=groups.max_current_a,
        least_a=np.zeros(len(each)),
    )
    return Vehicles._make(np.concatenate(pair) for pair in zip(known, expected, strict=True))


def _range_km(given: dict[str, Floats]) -> Floats:
    """`Request.range_km` of all at once."""
    spare_kwh = np.maximum(given["soc"] - given["soc_min"], 0.0) * given["battery_kwh"]
    return np.nan_to_num(np.fmin(spare_kwh / given["consumption_kwh_per_km"], given["max_detour_km"]))


def _known(scenario: Scenario, horizon: Horizon, stays: Stays, outlets: Outlets) -> Vehicles:
    requests = stays.requests + stays.later
    index = {station.id: k for k, station in enumerate(scenario.grid.stations)}
    stations, plugs, assignments = columns(requests, "station", "plug", "assignment")
    home = np.array([*map(index.__getitem__, stations)], np.int64)
    told, state, plugged_at = home.copy(), np.full(len(home), FREE), np.full(len(home), np.nan)
    home_outlet, told_outlet = np.full((2, len(home)), -1)
    for n, (plug, assignment) in enumerate(zip(plugs, assignments, strict=True)):
        if plug is not None:
            home_outlet[n] = outlets.of_plug[stations[n], plug]
        if assignment is not None:
            told[n], state[n] = index[assignment.station], _STATES[assignment.state]
            outlet = -1 if assignment.plug is None else outlets.of_plug[assignment.station, assignment.plug]
            if outlet != home_outlet[n] or state[n] != PUBLISHED:  # publishing its own plug does not make that open
                told_outlet[n] = outlet
            if assignment.state == "plugged_in":
                plugged_at[n] = horizon.positions([assignment.plugged_in_at or horizon.as_of])[0]

    given = dict(zip(_NUMBERS, fields(requests, *_NUMBERS), strict=True))

    def column(field: str, default: float) -> Floats:
        return np.where(np.isnan(given[field]), default, given[field])

    kwh, charged_kwh, min_kwh = column("energy_kwh", 0), column("charged_kwh", 0), column("min_kwh", np.nan)
    first_kwh = np.where(np.isnan(min_kwh), scenario.options.first_share * kwh, np.minimum(min_kwh, kwh))
    return Vehicles(
        home=home,
        size=np.ones(len(home)),
        arrival=stays.arrival,
        end=stays.departure,
        need=np.maximum(kwh - charged_kwh, 0.0) / horizon.kwh_per_unit,
        first_part=np.maximum(first_kwh - charged_kwh, 0.0) / horizon.kwh_per_unit,
        priority=column("priority", 1).clip(min=1e-3),  # a wider range of weights would overflow the penalties
        range_km=_range_km(given),
        energy_per_km=column("consumption_kwh_per_km", TYPICAL_CONSUMPTION_KWH_PER_KM) / horizon.kwh_per_unit,
        told=told,
        state=state,
        plugged_at=plugged_at,
        home_outlet=home_outlet,
        told_outlet=told_outlet,
        phases=column("phases", 3).astype(np.int64),
        most_kw=column("max_kw", np.inf),
        most_a=column("max_current_a", np.inf),
        least_a=column("min_current_a", 0),
    )
