"""Each vehicle's window of slots, and what it could draw at each of its places."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.chargers import sorted_wiring
from app.planning.problem.outlets import Outlets, setpoints
from app.planning.problem.places import Places
from app.planning.problem.timeline import Timeline
from app.planning.problem.vehicles import PLUGGED_IN, PUBLISHED, Vehicles
from app.planning.ragged import owners, places_of, pointers, runs

_SLOWEST = 1e-12  # stands in for the rate of a vehicle that cannot charge at home


class Fleet(NamedTuple):
    """The vehicles, in the order of `Vehicles`."""

    home: Ints
    size: Floats
    need: Floats
    home_rate: Floats
    end: Floats  # departure
    first: Ints  # its window: the slots from that of its arrival to that of its departure
    window_ptr: Ints  # into arrays that hold every vehicle's window
    asap: Floats  # by window: what it would draw at home with nothing in the way
    choice_ptr: Ints
    default: Ints  # its choice if nothing speaks against it: where it was told to go, or home


class Choices(NamedTuple):
    """Each vehicle's places, nearest first, and where plugs may run out, being turned away."""

    vehicle: Ints
    station: Ints  # home, for one turned away
    outlet: Ints
    connection: Ints
    turned_away: Flags
    redirected: Flags
    changed: Flags  # it is at another station than the one that was published
    km: Floats
    begin: Floats  # plug-in; departure, for one turned away
    wait: Floats  # for a plug
    rate: Floats  # the most power inside the horizon
    later_rate: Floats  # and in the tail
    least: Floats  # the least setpoint above 0
    step: Floats  # between setpoints; 0 for any
    per_ampere: Floats  # 0 where setpoints are not in amperes
    due: Floats  # energy owed inside the timeline
    most: Floats  # energy that it may take there


class Connections(NamedTuple):
    """What load is indexed by: a station, and a way of drawing on its bus. They are sorted by bus, and so by feeder."""

    station: Ints
    phases: list[str]
    constant_current: list[bool]
    first_of_stations: Ints  # by station, one of its connections


def build_choices(
    timeline: Timeline, vehicles: Vehicles, outlets: Outlets, places: Places, station_bus: Ints
) -> tuple[Fleet, Choices, Connections]:
    horizon, vehicle, need, end = timeline.horizon, places.vehicle, vehicles.need, vehicles.end
    station, size = outlets.station[places.outlet], vehicles.size[vehicle]
    told = setpoints(outlets, places.outlet, vehicles.appetite(vehicle))
    rate, home_rate = size * told.most * ~places.turned_away, _home_rate(vehicles, outlets)
    choice_ptr = pointers(np.bincount(vehicle, minlength=len(need)))
    as_told = (station == vehicles.told[vehicle]) & ~places.turned_away
    likeness = as_told * (1 + (places.outlet == vehicles.told_outlet[vehicle])) - places.turned_away
    default = np.lexsort((-likeness, vehicle))[choice_ptr[:-1]]

    # A vehicle that is plugged in is at home there, as far as waiting is concerned.
    plugged = (vehicles.state == PLUGGED_IN) & ~places.turned_away[default]
    start = np.where(plugged, places.begin[default], np.maximum(vehicles.arrival, horizon.now))
    own_rate = np.maximum(np.where(plugged, rate[default], home_rate), _SLOWEST)
    first = timeline.slot_at(start)
    window_ptr = pointers(np.clip(np.searchsorted(timeline.edges, end), first + 1, timeline.slots) - first)
    owner, full = owners(window_ptr), np.minimum(end, start + need / own_rate)
    asap = own_rate[owner] * timeline.overlap(start[owner], full[owner], runs(first, window_ptr))

    # A faster station makes nothing less due inside the horizon, and gives no more there than home would.
    later_rate = np.minimum(rate, own_rate[vehicle])

    def due_by(time: float) -> Floats:
        due: Floats = np.maximum(
            need[vehicle] - later_rate * np.maximum(end[vehicle] - np.maximum(places.begin, time), 0), 0
        )
        return due

    at_home = own_rate * np.maximum(np.minimum(full, horizon.slots) - start, 0.0)
    most = np.where(end[vehicle] > horizon.slots, np.maximum(due_by(horizon.slots), at_home[vehicle]), need[vehicle])
    due = due_by(timeline.edges[-1])
    if timeline.slots > horizon.slots:  # the energy of the whole stay is planned, so hold that by the rate
        inside = np.maximum(horizon.slots - places.begin, _SLOWEST)
        rate = np.where(most < need[vehicle], np.minimum(rate, np.maximum(most / inside, later_rate)), rate)
        most = due

    connection, connections = _connect(outlets, places.outlet, vehicles.phases[vehicle], station_bus)
    fleet = Fleet(vehicles.home, vehicles.size, need, home_rate, end, first, window_ptr, asap, choice_ptr, default)
    choices = Choices(
        vehicle=vehicle,
        station=station,
        outlet=places.outlet,
        connection=connection,
        turned_away=places.turned_away,
        redirected=station != vehicles.home[vehicle],
        changed=(vehicles.state == PUBLISHED)[vehicle] & ~as_told,
        km=places.km,
        begin=places.begin,
        wait=_waits(places, horizon.now, vehicles),
        rate=rate,
        later_rate=later_rate,
        least=told.least,
        step=told.step,
        per_ampere=told.per_ampere,
        due=due,
        most=most,
    )
    return fleet, choices, connections


def _waits(places: Places, now: float, vehicles: Vehicles) -> Floats:
    """One who came before the plan begins and has a plug from then on is taken to have had it all along."""
    waits = (places.begin > np.maximum(places.there, now)) & ~places.turned_away
    wait: Floats = (places.begin - places.there) * (waits & (vehicles.state != PLUGGED_IN)[places.vehicle])
    return wait


def _home_rate(vehicles: Vehicles, outlets: Outlets) -> Floats:
    """At the plug that it names, or else the fastest of its home station."""
    vehicle = np.repeat(np.arange(len(vehicles.home)), np.diff(outlets.ptr)[vehicles.home])
    outlet = places_of(outlets.ptr, vehicles.home)
    outlet = np.where(vehicles.home_outlet[vehicle] >= 0, vehicles.home_outlet[vehicle], outlet)
    rate: Floats = np.full(len(vehicles.home), _SLOWEST)
    np.maximum.at(rate, vehicle, setpoints(outlets, outlet, vehicles.appetite(vehicle)).most)
    return vehicles.size * rate


def _connect(outlets: Outlets, outlet: Ints, phases: Ints, station_bus: Ints) -> tuple[Ints, Connections]:
    """Each choice's connection. Every station has at least that of a three-phase vehicle at its first plug."""
    kinds, kind = np.unique(np.concatenate([outlet * 4 + phases, outlets.ptr[:-1] * 4 + 3]), return_inverse=True)
    keys = [
        (int(outlets.station[at]), sorted_wiring(outlets.wiring(at, count)), outlets.chargers[at].most_a > 0)
        for at, count in (divmod(code, 4) for code in kinds.tolist())
    ]
    in_order = sorted(set(keys), key=lambda key: (station_bus[key[0]], key))  # which keeps planes narrow
    index = {key: n for n, key in enumerate(in_order)}
    station = np.array([key[0] for key in index], np.int64)
    first = np.unique(station, return_index=True)[1]
    connections = Connections(station, [key[1] for key in index], [key[2] for key in index], first)
    return np.array([index[key] for key in keys], np.int64)[kind[: len(outlet)]], connections
