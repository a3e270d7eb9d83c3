"""A city's ladder, cut into *districts*, each a ladder of its own under a given voltage, and the *trunk* above them."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Ints
from app.grid.phases.circuit import Ladder, subtree_ends
from app.grid.phases.loads import Demand, Legs, Shares
from app.grid.phases.meters import Meters
from app.grid.phases.readings import Readings, Terms
from app.grid.phases.scopes import Scopes
from app.grid.phases.solver import Solver

_FEW_NODES = 16  # a subtree with no more, and no connection, costs less as part of the trunk


class Part(NamedTuple):
    """Some nodes as a ladder, with what draws on them and is read off them. Other numbers are the whole grid's."""

    nodes: Ints  # the first is its source
    legs: Ints
    connections: Ints
    rows: Ints
    readings: Readings
    solver: Solver


class Cut(NamedTuple):
    trunk: Part
    districts: list[Part]
    terms: Terms  # with which each part's meters are read off its own phasors


def cut(solver: Solver, scopes: Scopes, meters: Meters, readings: Readings) -> Cut:
    parent, end = solver.ladder.parent, subtree_ends(solver.ladder.parent)
    roots, part = _roots(solver, scopes, end), np.zeros(len(parent), np.int64)
    for n, root in enumerate(roots.tolist()):
        part[root : end[root]] = n + 1
    own = _grouped(part, len(roots) + 1)
    nodes = [own[0], *(np.append(parent[below[0]], below) for below in own[1:])]
    number = np.zeros(len(parent), np.int64)  # within its part
    for each in reversed(nodes):  # the trunk last, as it has the districts' sources
        number[each] = np.arange(len(each))

    demand, of_leg = solver.demand, part[solver.legs.node]
    lists = [_grouped(of, len(nodes)) for of in (of_leg, of_leg[demand.shares.leg], part[meters.node[readings.meter]])]
    parts, above = [], np.where(part[parent] == part, number[parent], 0)
    for each, legs, shares, rows in zip(nodes, *lists, strict=True):
        ladder = Ladder(np.append(0, above[each[1:]]), *(matrices[each] for matrices in solver.ladder[1:]))
        connections, connection = np.unique(demand.shares.connection[shares], return_inverse=True)
        drawn = Demand.of(
            Legs._make(column[legs] for column in demand.legs)._replace(node=number[demand.legs.node[legs]]),
            demand.base[:, legs],
            Shares(connection, legs.searchsorted(demand.shares.leg[shares]), demand.shares.share[shares]),
            len(each),
        )
        own_solver = Solver(ladder, drawn, solver.no_load_voltage[each])
        parts.append(Part(each, legs, connections, rows, readings.only(rows), own_solver))

    terms, size = meters.terms, np.array([*map(len, nodes)])
    read_in = part[meters.probes.node.repeat(np.diff(terms.ptr))]
    (is_current, node), phase = np.divmod(terms.place // 3, len(parent)), terms.place % 3
    place = 3 * (is_current * size[read_in] + np.where(part[node] == read_in, number[node], 0)) + phase
    return Cut(parts[0], parts[1:], terms._replace(place=place))


def _roots(solver: Solver, scopes: Scopes, end: Ints) -> Ints:
    """Of the low-voltage grids that are scopes, and of other subtrees beside the way to those and to any connection."""
    ladder, count = solver.ladder, len(end)
    low = scopes.root[scopes.feeder != np.arange(len(scopes.root))]
    is_low = np.cumsum(np.bincount(low, minlength=count + 1) - np.bincount(end[low], minlength=count + 1)) > 0
    charged = solver.legs.node[solver.demand.shares.leg]
    on_way, is_large = np.arange(count) == 0, end - np.arange(count) > _FEW_NODES
    on_way[ladder.on_paths(np.append(ladder.parent[low], charged[~is_low[charged]]))] = True
    return np.flatnonzero(~on_way & on_way[ladder.parent] & (is_large | is_low[:count]))


def _grouped(part: Ints, parts: int) -> list[Ints]:
    """The places of each part's members."""
    return np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part, minlength=parts))[:-1])
