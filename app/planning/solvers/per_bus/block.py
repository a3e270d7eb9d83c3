"""The buses together, as the grid's side of the iteration."""

import numpy as np

from app.grid.arrays import Floats
from app.planning.problem.limits import Limits
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout
from app.planning.ragged import pointers
from app.planning.safety.probe import Probe
from app.planning.solvers.cone_form import ConeLimits, balanced_base, base_flow, cone_limits, typical_flow
from app.planning.solvers.per_bus import buses
from app.planning.solvers.per_bus.buses import ACTIVE, DROP, REACTIVE, L, Local, P, Q, State, Stiffness, W
from app.planning.solvers.per_bus.links import Links
from app.planning.solvers.per_bus.stiffness import BusPenalties
from app.planning.solvers.pjadmm.rows import average

_TYPICAL_DROP = 0.1  # of w along a feeder at its typical flow


class BusBlocks:
    """A `GridBlock` with an iterate of its own, which starts from the base load's flow at no prices."""

    def __init__(self, problem: Problem) -> None:
        self._limits = limits = problem.limits
        self._unit, self._tightening = typical_flow(problem), 0.0
        every = Layout(problem, np.arange(len(problem.choices.km)))
        self._most_load = np.minimum(every.load(every.cap), limits.room)
        # Only what is sent in iterations is counted, not what the restarts look at.
        self.links, self._onlooker = Links(limits.network.tree.parent), Links(limits.network.tree.parent)
        self.local = self._local()
        w, p, q, _ = base_flow(limits)
        terms = np.array([w, p, q, (p**2 + q**2) / w])
        self.state = State(terms, np.zeros((3, *w.shape)), np.zeros(self.local.ratings.most.shape))
        self._penalties = BusPenalties(limits, self.local.ratings, self._unit, w.shape[1])
        self._stiffness: Stiffness | None = None
        self._anchor: State
        self._averaged: State
        self._push = np.zeros(w.shape)  # the cones' multipliers, kept as the next step's first guess
        self._scratch, self._residual = np.empty_like(terms), np.empty((3, *w.shape))

    def scale_prices(self, factor: float) -> None:
        for prices in self.state.prices, self.state.rating_prices, self._push:
            prices *= factor
        self._penalties = BusPenalties(self._limits, self.local.ratings, self._unit, self._limits.periods.size)
        self._stiffness = None

    def restart(self, load: Floats, tightening: float) -> float:
        if tightening != self._tightening:
            self._tightening = tightening
            self.local = self._local()
        if self._stiffness is not None:
            self._penalties.adapt(self._anchor, self.state, self._stiffness)
        self._stiffness = None  # the stations' penalties come with the first step
        self._anchor, self._averaged = (State._make(part.copy() for part in self.state) for _ in range(2))
        # The exact power flow only says when to stop. Once the buses agree, what it still finds is invented losses,
        # which no further iteration removes and the repair does.
        widened = load / (1 - tightening)
        periods, beyond_own = self._limits.periods, np.maximum(load - self._limits.room, 0.0).sum(axis=0)
        overload = periods.energy_of(Probe(self._limits, widened).broken_planes().excess(widened))
        return min(overload, self._disagreement(load)) + periods.energy_of(beyond_own)

    def step(self, sigma: Floats, wish: Floats, price: Floats, pull: float) -> None:
        local, old, new = self.local, self._averaged, self.state
        if self._stiffness is None:
            self._stiffness = self._penalties.stiffness(sigma)
        step, inverse, rating_penalty = self._stiffness
        self._price_terms(self.links, old, self._scratch)
        buses.step_terms(local, step, old.terms, self._scratch, self._push, new.terms)
        ahead = np.subtract(2 * new.terms, old.terms, out=self._scratch)
        self._find_residuals(self.links, ahead)
        buses.step_prices(local, inverse, self._residual, old.prices, new.prices, sigma, wish, price)
        buses.step_ratings(local.ratings, rating_penalty, ahead, old.rating_prices, new.rating_prices)
        for mine, stepped, anchor in zip(old, new, self._anchor, strict=True):
            average(mine.ravel(), stepped.ravel(), anchor.ravel(), pull)

    def _price_terms(self, links: Links, state: State, out: Floats) -> None:
        """The first exchange."""
        tree = self._limits.network.tree
        messages = links.down(state.prices[:DROP]), links.up(tree.ratio2[:, None] * state.prices[DROP:])
        buses.term_prices(tree, self.local.ratings, state, *messages, out)

    def _find_residuals(self, links: Links, terms: Floats) -> None:
        """The second."""
        tree, sent = self._limits.network.tree, np.empty_like(terms[:2])
        buses.sent_power(tree, terms, sent)
        buses.residuals(tree, self.local, terms, links.down(terms[: W + 1]), links.up(sent), self._residual)

    def rent(self, price: Floats) -> tuple[Floats, float]:
        """By weak duality, a sum over buses: the most that each could earn on its own terms at the last prices."""
        local, connection_bus, (_, prices, rating_prices) = self.local, self._limits.connection_bus, self.state
        cost = self._scratch
        self._price_terms(self._onlooker, self.state, cost)
        flow_price = np.hypot(cost[P], cost[Q])
        # It earns flow_price·√(w·l) - cost_w·w - cost_l·l, which is greatest at an end of one of the two ranges.
        corners = [
            (w, _best(flow_price * np.sqrt(w), cost[L], 0.0, local.most_l)) for w in (local.least_w, local.most_w)
        ]
        corners.append((_best(flow_price * np.sqrt(local.most_l), cost[W], local.least_w, local.most_w), local.most_l))
        earned = np.max([flow_price * np.sqrt(w * c) - cost[W] * w - cost[L] * c for w, c in corners], axis=0)
        earned -= prices[ACTIVE] * local.base_p + prices[REACTIVE] * local.base_q
        by_slot = earned.sum(axis=0) + (rating_prices * local.ratings.most).sum(axis=0)
        by_slot += self._room_rent(price - prices[ACTIVE, connection_bus])
        return price, float(np.minimum(by_slot, self._room_rent(price)).sum())

    def _room_rent(self, price: Floats) -> Floats:
        """By slot, no less than the most that stations could pay within their own and their buses' room."""
        local = self.local
        price, lowest = np.maximum(price, 0.0), np.full(local.bus_room.shape, np.inf)
        np.minimum.at(lowest, self._limits.connection_bus, price)
        alone = _by_bus(self._limits, price * self._most_load)
        above = _by_bus(self._limits, (price - lowest[self._limits.connection_bus]) * self._most_load)
        limited = np.isfinite(lowest) & np.isfinite(local.bus_room)
        alone[limited] = np.minimum(alone[limited], above[limited] + lowest[limited] * local.bus_room[limited])
        by_slot: Floats = alone.sum(axis=0)
        return by_slot

    def _local(self) -> Local:
        limits, station_bus = self._limits, self._limits.connection_bus
        cone, (base_p, base_q) = cone_limits(limits, self._tightening), balanced_base(limits)
        return Local(
            base_p=base_p,
            base_q=base_q,
            least_w=cone.least_w,
            most_w=cone.most_w,
            most_l=self._largest_currents(cone),
            bus_room=cone.bus_room,
            ratings=cone.ratings,
            station_ptr=pointers(np.bincount(station_bus, minlength=len(cone.least_w))),
            station=np.argsort(station_bus, kind="stable"),
            station_room=limits.room,
        )

    def _largest_currents(self, cone: ConeLimits) -> Floats:
        """A squared current that no safe plan reaches: all the load's below, as far as voltages can drive it.

        It keeps the dual bound finite and invented losses small.
        """
        limits, network = self._limits, self._limits.network
        parent, r, x, ratio2, shunt_p, shunt_q = network.tree
        mva = np.hypot(*balanced_base(limits)) + np.hypot(shunt_p, shunt_q)[:, None] * cone.most_w
        mva += np.minimum(_by_bus(self._limits, self._most_load), cone.bus_room)
        current = mva / np.sqrt(cone.least_w)
        for i in np.flatnonzero(parent >= 0)[::-1]:
            widest = np.sqrt(cone.most_w[i]) + np.sqrt(ratio2[i] * cone.most_w[parent[i]])
            current[parent[i]] += np.sqrt(ratio2[i]) * np.minimum(current[i], widest / (np.hypot(r[i], x[i]) + 1e-30))
        current += 0.05 * self._unit[:, None]  # so that an idle branch's cone keeps an interior
        most_l: Floats = np.minimum(current**2, cone.most_mva**2 / cone.most_w)
        return most_l

    def _disagreement(self, load: Floats) -> float:
        """How far the buses' own terms are from meeting their equations and ratings under this load, in MW."""
        local, terms, residual = self.local, self.state.terms, self._residual
        self._find_residuals(self._onlooker, terms)
        charging = _by_bus(self._limits, load)
        loading2 = np.einsum("jk,kjt->jt", local.ratings.by, terms[:, local.ratings.bus])
        parts = (
            np.abs(residual[ACTIVE] + charging) + np.abs(residual[REACTIVE]),
            np.abs(residual[DROP]) * self._unit[:, None] / _TYPICAL_DROP,
            np.maximum(charging - local.bus_room, 0.0),
            np.maximum(loading2 - local.ratings.most, 0.0) * self._unit[local.ratings.bus, None],
        )
        return float(sum(part.sum() for part in parts))


def _by_bus(limits: Limits, by_station: Floats) -> Floats:
    total = np.zeros((len(limits.network.bus_ids), by_station.shape[1]))
    np.add.at(total, limits.connection_bus, by_station)
    return total


def _best(gain: Floats, cost: Floats, least: Floats | float, most: Floats) -> Floats:
    """Where gain·√v - cost·v is greatest, for v between two bounds."""
    root = np.divide(gain, 2 * cost, out=np.sqrt(most), where=2 * cost * np.sqrt(most) > gain)
    best: Floats = np.maximum(root**2, least)
    return best
