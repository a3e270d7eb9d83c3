"""The grid's limits in terms of the branch-flow variables, for the solvers that hold the whole grid as a cone program.

The variables are those of `app.grid.power_flow`, bus x period: w, p, q and the squared series current l. On a tree,
easing l = (p² + q²) / w to p² + q² ≤ w·l gives the same set as the paper's semidefinite constraint (11i).
It also lets a solver invent losses, which pays where they would absorb reactive power that loads a limit.
"""

from typing import NamedTuple

import numpy as np

from app.domain.plan import LimitKind
from app.grid.arrays import Floats, Ints
from app.grid.balanced import BalancedFlow
from app.grid.power_flow import Flow
from app.planning.problem.limits import Limits
from app.planning.problem.problem import Problem

# Where only a timed limit holds, these stand in for the voltage's limits and the squared loading's: cones need bounds.
_LOOSE_W, _LOOSE_LOADING = (0.25, 4.0), 1e4
_VOLTAGES: tuple[LimitKind, ...] = "min_voltage", "max_voltage"


class Ratings(NamedTuple):
    """One row for each end of a rated branch, sorted by bus: by · (w, p, q, l) ≤ most, in squared loading."""

    bus: Ints
    by: Floats  # row x 4
    most: Floats  # row x period


class ConeLimits(NamedTuple):
    """Arrays of bus x period, infinite where there is no limit."""

    least_w: Floats  # at a PCC both bounds are the source's w
    most_w: Floats
    most_mva: Floats  # at a PCC
    bus_room: Floats  # for the bus's stations together
    ratings: Ratings


def cone_limits(limits: Limits, tightening: float = 0.0) -> ConeLimits:
    """With `tightening`, that share of what the fixed load leaves of each of the power flow's limits is held back."""
    network, rows, pcc = limits.network, limits.rows, limits.network.pcc_bus
    nothing = np.zeros_like(limits.drawn)
    bound = limits.bound.copy()
    limited = np.isfinite(bound)
    bound[limited] += tightening * (limits.values(nothing, limits.solve(nothing)) - bound)[limited]
    least_w, most_w = (
        np.where(limited[rows[kind]], bound[rows[kind]] ** 2, loose)
        for kind, loose in zip(_VOLTAGES, _LOOSE_W, strict=True)
    )
    least_w[pcc] = most_w[pcc] = network.tree.ratio2[pcc, None]
    most_mva, bus_room = np.full((2, *least_w.shape), np.inf)
    most_mva[pcc] = bound[rows["pcc_power"]]
    bus_room[limits.limited_bus] = np.maximum(limits.sums_left()[: len(limits.limited_bus)], 0.0)
    most_loading = bound[rows["line_current"].start : rows["transformer_current"].stop]
    return ConeLimits(least_w, most_w, most_mva, bus_room, _ratings(limits, most_loading))


def base_flow(limits: Limits) -> Flow:
    assert isinstance(limits.flow, BalancedFlow)
    return limits.flow.flow_of(limits.base_state)


def balanced_base(limits: Limits) -> tuple[Floats, Floats]:
    """Active and reactive power that the plan cannot change, bus x period: base load, and what was drawn before."""
    flow = limits.flow
    assert isinstance(flow, BalancedFlow)
    buses = np.arange(len(limits.network.bus_ids))
    active, reactive = (flow.base.table(part, buses).take(limits.source, 1) for part in (flow.base.p, flow.base.q))
    np.add.at(active, limits.connection_bus, limits.drawn)
    return active, reactive


def _ratings(limits: Limits, most_loading: Floats) -> Ratings:
    """An end current is a share of the series current plus charging; its square is linear in w, p, q and l."""
    tree, (bus, re, im, b, max_current) = limits.network.tree, limits.network.branches
    r, x, share2 = tree.r[bus], tree.x[bus], re**2 + im**2
    far = [b**2, -2 * b * im, 2 * b * re, share2]
    near_l = share2 - 2 * b * (re * x - im * r) + b**2 * (r**2 + x**2)
    near = [b**2, 2 * b * (im + b * r), 2 * b * (b * x - re), near_l]
    rated = np.isfinite(max_current)
    end, branch = np.nonzero([rated, rated & (b != 0)])
    order = np.argsort(bus[branch], kind="stable")
    end, branch = end[order], branch[order]
    by = np.array([far, near])[end, :, branch] / max_current[branch, None] ** 2
    return Ratings(bus[branch], by, np.minimum(most_loading[branch] ** 2, _LOOSE_LOADING))


def typical_flow(problem: Problem) -> Floats:
    """By bus, the size of its branch's flow in MVA, for scaling: the base load's peak and the stations' below it."""
    limits, fleet = problem.limits, problem.fleet
    network, stations = limits.network, problem.station_shape[0]
    station_mw = max(problem.energy / problem.horizon.slots / stations, float(fleet.home_rate.mean()))
    charging = station_mw * np.bincount(network.station_bus, minlength=len(network.bus_ids))
    for bus in range(len(charging) - 1, 0, -1):
        if network.tree.parent[bus] >= 0:
            charging[network.tree.parent[bus]] += charging[bus]
    flow: Floats = np.hypot(*base_flow(limits)[1:3]).max(axis=1) + np.maximum(charging, 0.1 * station_mw)
    return flow
