"""A city's low-voltage grids, each as a ladder of its own under a given voltage."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Ints
from app.grid.phases.circuit import Ladder
from app.grid.phases.loads import Demand, Legs, Shares
from app.grid.phases.meters import Meters
from app.grid.phases.readings import Readings, Terms
from app.grid.phases.scopes import Scopes
from app.grid.phases.solver import Solver


class District(NamedTuple):
    """Its source is the node above its root. Numbers are the whole grid's, but for those within its solver."""

    root: int
    legs: slice
    connections: Ints
    rows: Ints
    readings: Readings
    solver: Solver


def find_districts(
    solver: Solver, scopes: Scopes, meters: Meters, readings: Readings, row_scope: Ints
) -> tuple[list[District], Terms]:
    """And the terms with which their meters are read."""
    ladder, demand, nodes = solver.ladder, solver.demand, len(solver.ladder.parent)
    districts, by_scope = [], np.argsort(row_scope, kind="stable")
    starts = row_scope[by_scope].searchsorted(np.arange(len(scopes.root) + 1))
    shift, size = np.zeros((2, nodes), np.int64)  # by node: what its number loses, and its district's nodes
    for scope in np.flatnonzero(scopes.feeder != np.arange(len(scopes.root))).tolist():
        root, end, rows = int(scopes.root[scope]), int(scopes.end[scope]), by_scope[starts[scope] : starts[scope + 1]]
        shift[root:end], size[root:end] = root - 1, end - root + 1
        own = np.append(0, np.arange(root, end))
        part = Ladder(np.maximum(ladder.parent[own] - root + 1, 0), *(matrices[own] for matrices in ladder[1:]))
        at_legs = slice(demand.first_leg[root], demand.first_leg[end])
        legs = Legs._make(column[at_legs] for column in demand.legs)
        shares = Shares._make(
            column[demand.first_share[at_legs.start] : demand.first_share[at_legs.stop]] for column in demand.shares
        )
        connections, connection = np.unique(shares.connection, return_inverse=True)
        shares = Shares(connection, shares.leg - at_legs.start, shares.share)
        drawn = Demand.of(legs._replace(node=legs.node - root + 1), demand.base[:, at_legs], shares, len(own))
        own_readings = readings.only(rows)
        districts.append(District(root, at_legs, connections, rows, own_readings, Solver(part, drawn)))

    terms = meters.terms
    at = meters.probes.node.repeat(np.diff(terms.ptr))
    (is_current, node), phase = np.divmod(terms.place // 3, nodes), terms.place % 3
    return districts, terms._replace(place=3 * (is_current * size[at] + np.maximum(node - shift[at], 0)) + phase)
