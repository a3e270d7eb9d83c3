"""Where and from when each vehicle could be plugged in: within its range, at once or after a wait, or nowhere."""

from typing import NamedTuple

import numpy as np

from app.domain.scenario import Scenario
from app.grid.arrays import Flags, Floats, Ints
from app.grid.horizon import Horizon
from app.grid.roads import Drives
from app.planning.problem.outlets import Outlets, setpoints
from app.planning.problem.plugs import Plugs, instant, plug_rows
from app.planning.problem.vehicles import FIRM, PLUGGED_IN, Vehicles
from app.planning.ragged import groups, owners, places_of, pointers, runs

_MOST_WAITS = 4  # times tried for the end of one wait; where more plugs could come free, they are spread evenly


class Places(NamedTuple):
    """Sorted by vehicle, and for each the nearest and soonest first."""

    vehicle: Ints
    outlet: Ints
    km: Floats
    there: Floats  # when it gets to the station
    begin: Floats  # plug-in, and not before the plan begins; departure, for one turned away
    turned_away: Flags  # then the outlet is one at home

    def only(self, kept: Ints | Flags) -> "Places":
        return Places._make(column[kept] for column in self)

    def joined(self, other: "Places") -> "Places":
        both = Places._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        return both.only(np.argsort(both.vehicle, kind="stable"))


def find_places(
    scenario: Scenario, horizon: Horizon, vehicles: Vehicles, outlets: Outlets, known: int
) -> tuple[Places, Plugs]:
    """With the plug rows of these places. The first `known` vehicles are the planned requests."""
    places = _within_range(scenario, horizon, vehicles, outlets)
    count = np.where(vehicles.arrival < horizon.slots, vehicles.size, 0.0)  # later ones take nobody's plug
    patience = scenario.options.wait_limit_minutes / 60 / horizon.hours
    if patience > 0:
        places = _with_waits(places, vehicles, outlets, count, known, patience)
    places, kept_for = _hand_out_promised(places, horizon, vehicles, outlets, count)

    # Whoever has no place that is certain may be turned away.
    certain = np.zeros(len(count), np.bool_)
    station = outlets.station[places.outlet]
    at_home = (station == vehicles.home[places.vehicle]) | (station == vehicles.told[places.vehicle])
    unlimited = np.isinf(outlets.count[places.outlet]) | (count == 0)[places.vehicle]
    certain[places.vehicle[kept_for | (at_home & unlimited)]] = True
    unsure = np.flatnonzero(~certain)
    end, home_outlet = vehicles.end[unsure], outlets.ptr[vehicles.home[unsure]]
    order = np.argsort(np.concatenate([places.vehicle, unsure]), kind="stable")
    kept_for = np.concatenate([kept_for, np.zeros(len(unsure), np.bool_)])[order]
    places = places.joined(Places(unsure, home_outlet, 0.0 * end, end, end, np.ones(len(unsure), np.bool_)))

    # A plug that is kept for someone is no longer one to choose from.
    plugs = _rows(places, vehicles, outlets, count)
    taken = plugs.used(np.flatnonzero(kept_for))
    usable = plugs.free(taken) | kept_for
    left = Plugs(plugs.chargers - taken, (plugs.first * ~kept_for)[usable], (plugs.last * ~kept_for)[usable])
    return places.only(usable), left


def _rows(places: Places, vehicles: Vehicles, outlets: Outlets, count: Floats) -> Plugs:
    return plug_rows(outlets.count, places.outlet, places.begin, vehicles.end[places.vehicle], count[places.vehicle])


def _within_range(scenario: Scenario, horizon: Horizon, vehicles: Vehicles, outlets: Outlets) -> Places:
    options, home = scenario.options, vehicles.home
    stays_put = (vehicles.state >= FIRM) | (vehicles.arrival < horizon.now) | (vehicles.arrival >= horizon.slots)
    reach_km = {
        "range_anxiety": np.minimum(vehicles.range_km, options.max_shift_km) + 1e-9,
        "free_travel": np.full(len(home), np.finfo(float).max),
        "greedy": np.full(len(home), -1.0),
    }[options.mode]
    farthest = np.zeros(len(scenario.grid.stations))
    np.maximum.at(farthest, home, reach_km * ~stays_put)
    drives = Drives(scenario, farthest, (home, vehicles.told))

    vehicle, drive = np.repeat(np.arange(len(home)), np.diff(drives.ptr)[home]), places_of(drives.ptr, home)
    in_reach = (drives.km[drive] <= reach_km[vehicle]) | (drives.station[drive] == home[vehicle])
    allowed = np.where(stays_put[vehicle], drives.station[drive] == vehicles.told[vehicle], in_reach)
    vehicle, drive = vehicle[allowed], drive[allowed]
    forecast_slot = np.floor(vehicles.arrival[vehicle]).astype(np.int64) + horizon.skipped
    minutes = drives.minutes(drive, np.clip(forecast_slot, 0, scenario.forecast.slots - 1))
    there = vehicles.arrival[vehicle] + minutes / 60 / horizon.hours
    there = np.where(np.isnan(vehicles.plugged_at[vehicle]), there, vehicles.plugged_at[vehicle])

    station = drives.station[drive]
    each, outlet = np.repeat(np.arange(len(drive)), np.diff(outlets.ptr)[station]), places_of(outlets.ptr, station)
    vehicle, station, there = vehicle[each], station[each], there[each]
    km = np.nan_to_num(drives.km[drive[each]], posinf=0.0)
    places = Places(vehicle, outlet, km, there, np.maximum(there, horizon.now), np.zeros(len(km), np.bool_))

    its_own = np.where(vehicles.state == PLUGGED_IN, vehicles.told_outlet, -1)[vehicle]
    is_overruled = (vehicles.told_outlet >= 0) & (vehicles.told == home)
    named = np.where((station == home[vehicle]) & ~is_overruled[vehicle], vehicles.home_outlet[vehicle], -1)
    its_own = np.maximum(its_own, named)
    is_useful = (places.begin < np.minimum(vehicles.end[vehicle], horizon.slots)) & (
        setpoints(outlets, outlet, vehicles.appetite(vehicle)).most > 0
    )
    places = places.only(
        ((its_own < 0) | (outlet == its_own)) & (is_useful | stays_put[vehicle] | (station == home[vehicle]))
    )
    # Later ones are given one plug each, in turn.
    turn = np.arange(len(places.km)) - np.searchsorted(places.vehicle, places.vehicle)
    options_of = np.bincount(places.vehicle)[places.vehicle]
    return places.only((vehicles.arrival < horizon.slots)[places.vehicle] | (turn == places.vehicle % options_of))


def _with_waits(
    places: Places, vehicles: Vehicles, outlets: Outlets, count: Floats, known: int, patience: float
) -> Places:
    """Where an outlet could be full, add a place for each time within a driver's patience at which another leaves."""
    plugs, end = _rows(places, vehicles, outlets, count), instant(vehicles.end[places.vehicle])
    may_wait = (vehicles.state != PLUGGED_IN)[places.vehicle]
    crowded = np.flatnonzero((plugs.last > plugs.first) & (places.vehicle < known))
    waits = [places]
    for here in groups(crowded, places.outlet[crowded]):
        departures = np.unique(end[here])
        soonest = np.searchsorted(departures, instant(places.begin[here]), side="right")
        latest = np.minimum(
            np.searchsorted(departures, instant(places.there[here] + patience), side="right"),
            np.searchsorted(departures, end[here]),
        )
        found = np.maximum(latest - soonest, 0) * may_wait[here]
        tried = np.minimum(found, _MOST_WAITS)
        ptr = pointers(tried)
        place, nth = owners(ptr), runs(np.ones(len(here), np.int64), ptr)
        begin = departures[soonest[place] + nth * found[place] // tried[place] - 1]
        waits.append(places.only(here[place])._replace(begin=begin))
    every = Places._make(np.concatenate(columns) for columns in zip(*waits, strict=True))
    is_away = outlets.station[every.outlet] != vehicles.home[every.vehicle]
    return every.only(np.lexsort((every.outlet, every.begin, every.km, is_away, every.vehicle)))


def _hand_out_promised(
    places: Places, horizon: Horizon, vehicles: Vehicles, outlets: Outlets, count: Floats
) -> tuple[Places, Flags]:
    """Give those who are there, are on their way or have named a plug their place before anyone else.

    Returns the places that are left, and which of them are kept for their vehicle.
    """
    is_sent = (vehicles.state == FIRM) & (vehicles.told != vehicles.home)
    has_plug = np.where(vehicles.state >= FIRM, vehicles.told_outlet >= 0, False) | (
        (vehicles.home_outlet >= 0) & (vehicles.told == vehicles.home) & (vehicles.told_outlet < 0)
    )
    ranks = [vehicles.state == PLUGGED_IN, has_plug, is_sent, vehicles.arrival < horizon.now]
    rank = np.select(ranks, range(len(ranks)), len(ranks))
    promised = (rank < len(ranks)) & (count > 0)
    at_issue = promised[places.vehicle] & (outlets.station[places.outlet] == vehicles.told[places.vehicle])
    at_issue &= np.isfinite(outlets.count[places.outlet])
    candidates = np.flatnonzero(at_issue)
    held = places.only(candidates)
    plugs = _rows(held, vehicles, outlets, count)
    used, handed_out = np.zeros(len(plugs.chargers)), np.zeros(len(outlets.count))
    kept_for = np.zeros(len(places.km), np.bool_)
    by_vehicle = groups(np.arange(len(candidates)), held.vehicle)
    turn = 2 * rank + ~has_plug  # one that names no plug must not be given one that another is at
    by_vehicle.sort(key=lambda own: (turn[held.vehicle[own[0]]], held.begin[own[0]], held.there[own[0]]))
    for own in by_vehicle:
        # Its own plug if that comes free in time; else the soonest, and of those the least used wiring.
        outlet = held.outlet[own]
        is_another = outlet != vehicles.told_outlet[held.vehicle[own]]
        for n in own[
            np.lexsort((handed_out[outlet] / np.maximum(outlets.count[outlet], 1), held.begin[own], is_another))
        ]:
            if plugs.fits(used, n):
                plugs.take(used, n)
                handed_out[held.outlet[n]] += 1
                kept_for[candidates[n]] = True
                break
    left = kept_for | ~at_issue
    return places.only(left), kept_for[left]
