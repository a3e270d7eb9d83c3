"""Which few vehicles to decide again, where rounding has lost much against their shares.

A neighbourhood grows from the vehicles that lost the most, takes in those that compete with them for power or plugs,
and stops at a fixed size. On a small site that is every vehicle with every choice.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.discrete.rounding import NEGLIGIBLE
from app.planning.objective.cost import Cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution
from app.planning.safety.planes import Planes, rooms

_ENTRIES = 2000  # of a neighbourhood: HiGHS then takes some tenths of a second
_FOR_MOVERS = 0.5  # of those, the share for vehicles that may change their choice
_WORTHWHILE = 0.1  # of the seeds' regret
_ROOMY_CHOICES = 2  # opened to a mover beside those that it has had
_SHARED = 0.1  # connections compete for a limit on which each weighs this much, against the heaviest


class Neighbourhood(NamedTuple):
    layout: Layout  # the choices that are open to its vehicles
    seeds: Ints  # the vehicles that it grew from
    regret: float  # theirs, together; infinite where it holds every vehicle

    @property
    def is_everything(self) -> bool:
        return self.regret == np.inf

    @property
    def worthwhile(self) -> float:
        """The least gain that counts as a success."""
        return 0.0 if self.is_everything else _WORTHWHILE * self.regret


def regrets(cost: Cost, shares: Solution, whole: Solution) -> Floats:
    """By vehicle, how much more loss it has than its shares had."""
    now, then = (s.layout.by_vehicle(cost.tiers.losses(s) + cost.toll[s.layout.choice] * s.y) for s in (whole, shares))
    return now - then


def neighbourhood(cost: Cost, shares: Solution, whole: Solution, planes: Planes, tried: Flags) -> Neighbourhood:
    """Around vehicles that have not been `tried` as seeds yet."""
    problem = whole.layout.problem
    fleet, choices, vehicle = problem.fleet, problem.choices, problem.choices.vehicle
    window = np.diff(fleet.window_ptr)
    if window[vehicle].sum() <= _ENTRIES:
        return Neighbourhood(Layout(problem, np.arange(len(vehicle))), np.arange(len(window)), np.inf)

    # A mover may take what it has, what it had a share of or at first, nothing, or one of those with the most room.
    is_open = choices.turned_away | _roomiest(whole, planes)
    is_open[fleet.default] = is_open[whole.layout.choice] = is_open[shares.layout.choice[shares.y > NEGLIGIBLE]] = True
    options = np.bincount(vehicle, is_open, len(window))
    is_split = whole.layout.by_vehicle(whole.y * (1 - shares.on(whole.layout.choice).y)) > NEGLIGIBLE
    regret = regrets(cost, shares, whole)
    is_seed = ~tried & (is_split | (regret > NEGLIGIBLE * fleet.need * cost.tiers.due_weight[fleet.default]))
    is_seed[problem.whole :] = False
    seeds = np.flatnonzero(is_seed)
    if len(seeds):  # the worst first, and then its rivals that are there at about the same time
        worst, middle = seeds[np.argmax(regret[seeds])], fleet.first + window / 2
        is_rival = np.bincount(vehicle, is_open & _rivals(problem, planes, worst)[choices.connection]) > 0
        seeds = seeds[is_rival[seeds]]
        seeds = seeds[np.argsort(np.abs(middle[seeds] - middle[worst]), kind="stable")]
    seeds = _within(seeds, window * options, _FOR_MOVERS * _ENTRIES)
    movers = Layout(problem, np.flatnonzero(is_open & np.isin(vehicle, seeds)))

    # The others keep their choice. Those who draw most where the movers could are those who can make way.
    wanted = np.zeros(problem.load_shape).ravel()
    wanted[movers.cell[movers.cap > 0]] = 1.0
    in_the_way = (
        whole.layout.by_vehicle(whole.layout.by_choice((whole.x + whole.layout.cap) * wanted[whole.layout.cell]))
        / window
    )
    in_the_way[seeds] = 0.0
    others = np.argsort(-in_the_way, kind="stable")[: np.count_nonzero(in_the_way)]
    others = _within(others, window * np.bincount(whole.layout.vehicle), _ENTRIES - len(movers.cap))
    stay = whole.layout.choice[np.isin(whole.layout.vehicle, others)]
    return Neighbourhood(
        Layout(problem, np.union1d(movers.choice, stay)), seeds, float(regret[seeds].clip(min=0).sum())
    )


def _rivals(problem: Problem, planes: Planes, vehicle: int) -> Flags:
    """The connections that share a station or a limit with any of a vehicle's choices."""
    own, station = slice(*problem.fleet.choice_ptr[vehicle : vehicle + 2]), problem.connections.station
    rivals: Flags = np.isin(station, problem.choices.station[own])
    is_shared = np.zeros(len(planes.key), np.bool_)
    for near, weights in planes.weights_of(np.unique(problem.choices.connection[own])):
        is_shared[near[weights > _SHARED]] = True
    shared = planes.only(is_shared)
    rivals[shared.where(shared.normal > _SHARED)[1]] = True
    return rivals


def _roomiest(whole: Solution, planes: Planes) -> Flags:
    """For each vehicle, the nearest few choices that have a free plug and room for all its energy, or most of it."""
    problem, load = whole.layout.problem, whole.load()
    fleet, choices, slots = problem.fleet, problem.choices, problem.timeline.slots
    room = rooms(planes, planes.slack(load), problem.limits.room_beside(load)[0])[0][:, :slots]
    fastest = np.zeros(len(load))
    np.maximum.at(fastest, choices.connection, choices.rate)
    until = np.cumsum(np.pad(np.minimum(room, fastest[:, None]) * problem.timeline.lengths, ((0, 0), (1, 0))), axis=1)
    first = fleet.first[choices.vehicle]
    fits = (
        until[choices.connection, first + np.diff(fleet.window_ptr)[choices.vehicle]] - until[choices.connection, first]
    )
    is_free = problem.plugs.free(problem.plugs.used(whole.layout.choice[: problem.whole]))
    order = np.lexsort((-np.minimum(fits, choices.due) * (is_free & ~choices.turned_away), choices.vehicle))
    roomiest = np.zeros(len(order), np.bool_)
    roomiest[order] = np.arange(len(order)) - fleet.choice_ptr[choices.vehicle] < _ROOMY_CHOICES
    return roomiest


def _within(vehicles: Ints, entries: Floats, most: float) -> Ints:
    """The first of them, as far as their entries fit."""
    vehicles = vehicles[entries[vehicles] <= most]
    kept: Ints = vehicles[np.cumsum(entries[vehicles]) <= most]
    return kept
