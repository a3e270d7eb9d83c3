"""A cost and its constraints in CVXPY, written to be read beside the equations. Numbers in brackets are the paper's."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from app.grid.arrays import Floats, Ints
from app.planning.objective.cost import Cost
from app.planning.objective.meters import Meters
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution
from app.planning.ragged import owners, summing
from app.planning.safety.planes import Planes
from app.planning.solvers.cone_form import balanced_base, base_flow, cone_limits, typical_flow

Constraints = dict[str, cp.Constraint]

_VOLTAGE_UNIT = 0.1  # of w: about the room between a feeder's source and its limit


class Demand:
    """Vehicles and stations: shares y of the choices in a layout, energies x of its entries, and what they cost."""

    def __init__(self, layout: Layout, cost: Cost, shares: Floats | None = None) -> None:
        """With `shares`, y is held at them."""
        problem, choice, vehicle = layout.problem, layout.choice, layout.vehicle
        fleet, tiers = problem.fleet, cost.tiers
        self.layout = layout

        # Variables are of size 1: x in units of its cap, lacks of the vehicle's rate, and load of a typical rate.
        self.unit = unit = float(fleet.home_rate.mean())
        rate = np.maximum(fleet.home_rate[vehicle], 1e-6 * unit)
        self.y = y = cp.Variable(len(choice), nonneg=True)
        self._use = use = cp.Variable(len(layout.cap), nonneg=True)
        lacks_first, lacks_due = (cp.Variable(len(choice), nonneg=True) for _ in range(2))
        charged = summing(layout.owner, len(choice), layout.cap / rate[layout.owner]) @ use
        # The load has a variable of its own, so that each x is in few rows: the factors stay sparser.
        self.load = unit * cp.Variable(problem.load_shape)
        flat_load = cp.vec(self.load, order="C")

        self.constraints: Constraints = {
            "every vehicle is somewhere (12)": summing(vehicle) @ y == 1 if shares is None else y == shares,
            "charger's rate": use <= y[layout.owner],
            "no more than the need (11b)": charged <= cp.multiply(tiers.most[choice] / rate, y),
            "shortfall (11b)": charged + lacks_due >= cp.multiply(tiers.due[choice] / rate, y),
            "shortfall in the first part": charged + lacks_first >= cp.multiply(tiers.first[choice] / rate, y),
            "load": flat_load / unit == (layout.load_matrix() @ sparse.diags_array(layout.cap / unit)) @ use,
            "stations' and buses' limits (11h)": at_most(
                problem.limits.sums @ self.load / unit, np.maximum(problem.limits.sums_left(), 0) / unit
            ),
        }
        if len(problem.plugs.chargers) and shares is None:
            self.constraints["plugs"] = layout.plug_matrix() @ y <= problem.plugs.chargers

        # A weight of 0 would leave a lack without a bound.
        first_weight, due_weight = (np.maximum(weight[choice], 1e-9) * rate for weight in tiers[3:])
        self.loss = first_weight @ lacks_first + due_weight @ lacks_due + cost.toll[choice] @ y
        self.rest = cost.choice_cost[choice] @ y + (cost.slot_price[layout.slot] * layout.cap) @ use  # (11a), negated
        if cost.shift > 0:
            home, there = (
                k * problem.timeline.slots + fleet.first[vehicle] for k in (fleet.home[vehicle], layout.station)
            )
            delta = self._by_station(home, rate, y) - self._by_station(there, rate, y)  # Δ; its sum is 0 (11c)
            self.rest += cost.shift * cp.sum_squares(delta)
        if cost.backlog > 0:
            asap = self._by_station(layout.station_cell, layout.asap, y[layout.owner])  # A
            power = (
                summing(problem.connections.station, problem.station_shape[0]) @ self.load[:, : problem.timeline.slots]
            )  # H
            self.rest += cost.backlog * cp.sum_squares(cp.cumsum(asap - power, axis=1))  # (10)
        if len(cost.meters.offset):
            self.rest += self._meters(cost.meters, flat_load)

    def _meters(self, meters: Meters, load: cp.Expression) -> cp.Expression:
        highest, group = self.unit * cp.Variable(len(meters.linear)), owners(meters.ptr)
        above = (highest[group] - meters.matrix @ load - meters.offset) / self.unit
        self.constraints["meters"] = above >= 0
        self.constraints["signed meters"] = above[meters.signed[group]] == 0
        self.constraints["meters from 0 up"] = highest[~meters.signed] >= 0
        return meters.linear @ highest + cp.sum_squares(cp.multiply(np.sqrt(meters.square / 2), highest))

    def _by_station(self, cell: Ints, factors: Floats, items: cp.Expression) -> cp.Expression:
        stations, slots = self.layout.problem.station_shape
        return cp.reshape(summing(cell, stations * slots, factors) @ items, (stations, slots), order="C")

    def solution(self) -> Solution:
        """The variables' values, put inside each vehicle's own bounds, which a solver meets only to its tolerance."""
        layout, y = self.layout, np.maximum(self.y.value, 1e-12)
        y /= layout.by_vehicle(y)[layout.vehicle]
        return Solution(layout, y, layout.cap * np.clip(self._use.value, 0.0, y[layout.owner]))


def grid_constraints(problem: Problem, load: cp.Expression, tightening: float = 0.0) -> Constraints:
    """The branch-flow equations and every limit, for the load (connection x period, MW)."""
    limits, (parent, r, x, ratio2, shunt_p, shunt_q) = problem.limits, problem.limits.network.tree
    least_w, most_w, most_mva, _, ratings = cone_limits(limits, tightening)
    buses, base, (fixed_p, fixed_q) = len(parent), base_flow(limits), balanced_base(limits)
    fed, pcc = np.flatnonzero(parent >= 0), limits.network.pcc_bus
    to_parent = summing(np.maximum(parent, 0), buses, (parent >= 0).astype(float))
    charging = summing(limits.connection_bus, buses) @ load

    def times(by_row: Floats, term: cp.Expression) -> cp.Expression:
        return sparse.diags_array(by_row) @ term

    # Variables are of size 1: what charging changes of the base flow, in units of each branch's typical flow.
    unit = typical_flow(problem)
    w = base.w + _VOLTAGE_UNIT * cp.Variable(base.w.shape)
    p = base.p + times(unit, cp.Variable(base.w.shape))
    q = base.q + times(unit, cp.Variable(base.w.shape))
    l = (base.p**2 + base.q**2) / base.w + times(unit**2, cp.Variable(base.w.shape))  # noqa: E741

    p_taken = fixed_p + charging + times(shunt_p, w) + to_parent @ (p + times(r, l))
    q_taken = fixed_q + times(shunt_q, w) + to_parent @ (q + times(x, l))
    w_sent = w + 2 * (times(r, p) + times(x, q)) + times(r**2 + x**2, l)
    w_fed = times(ratio2, to_parent.T @ w + np.outer(parent < 0, np.ones(problem.periods.size)))
    unit_p, unit_q, unit_l = times(1 / unit, p), times(1 / unit, q), times(unit**-2, l)
    mva_limited = np.isfinite(most_mva)
    return {
        "active power (11d)": times(1 / unit, p - p_taken) == 0,
        "reactive power (11e)": times(1 / unit, q - q_taken) == 0,
        "voltage drop": (w_sent - w_fed) / _VOLTAGE_UNIT == 0,
        "current, p² + q² ≤ w·l (11i)": _cones((w + unit_l)[fed], 2 * unit_p[fed], 2 * unit_q[fed], (w - unit_l)[fed]),
        "no current above a PCC": unit_l[pcc] == 0,
        "least voltage (11f)": (w - least_w)[fed] / _VOLTAGE_UNIT >= 0,
        "most voltage (11f)": (w - most_w)[fed] / _VOLTAGE_UNIT <= 0,
        "PCC (11g)": _cones((most_mva / unit[:, None])[mva_limited], unit_p[mva_limited], unit_q[mva_limited]),
        "ratings": at_most(
            sum(times(ratings.by[:, n], v[ratings.bus]) for n, v in enumerate((w, p, q, l))), ratings.most
        ),
    }


def within_planes(planes: Planes, load: cp.Expression, tightening: float) -> cp.Constraint:
    """Tangents of the exact power flow's limits, which invented losses cannot get round."""
    return planes.matrix(*load.shape) @ cp.vec(load, order="C") <= (1 - tightening) * planes.offset


def _cones(length: cp.Expression | Floats, *parts: cp.Expression) -> cp.Constraint:
    """Element by element, the norm of the parts is at most the length."""
    return cp.SOC(cp.vec(length, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]), axis=0)


def at_most(term: cp.Expression, most: Floats) -> cp.Constraint:
    return term[np.isfinite(most)] <= most[np.isfinite(most)]
