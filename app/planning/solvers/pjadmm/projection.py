"""The grid's multipliers: in each period, a projection of the loads on the tangent planes of the limits."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, kernel, lean_kernel
from app.grid.lanes import each, greater, starts, total, where
from app.grid.lanes import load as lanes_at
from app.grid.network import Tree
from app.planning.problem.limits import Limits
from app.planning.safety.planes import Planes
from app.planning.safety.tangents import Tangents

_SWEEPS = 4  # over a period's planes, in one iteration
_NEAR = 0.5  # a plane with no price takes part in a run if less than this share of its offset is left
_FAINT, _ALL_FAINT = 0.02, 0.2  # of a plane's heaviest weight: the most that a faint one has, and all of them together
_NARROW = 32  # connections: a plane of no more is taken whole
_SETTLED = 1e-9  # a plane's price that would change by less than this share stays


class _Run(NamedTuple):
    """The planes as one run sees them. Cells are places in a flattened load.

    A limit in a large grid feels a few connections strongly and all others faintly. For the length of a run, the faint
    ones' load and their part of the price stay as they were at its start.

    Losses curve a limit by about twice the path's resistance, for which a proximal term stands in:
    curvature/2 · (load - centre)². Without it the load would jump between the far corners of one set of planes and
    those of the next.
    """

    plane: Ints  # those that take part
    period_ptr: Ints  # into those
    ptr: Ints  # each one's strong weights
    cell: Ints
    weight: Floats
    offset: Floats  # less the faint connections' load
    slope: Floats  # by how much its excess falls for a unit of its price; 0 until first needed
    curvature: Floats  # by cell, as is all below
    push: Floats  # curvature · centre, less the faint part of the price
    room: Floats
    give: Floats
    load: Floats  # before its own room holds it


class PlaneProjection:
    """Prices of load, as Σ plane price · normal, plus a price for each connection's own room."""

    def __init__(self, limits: Limits, followed: Flags) -> None:
        self._limits = limits
        self._tangents = Tangents(limits, followed)
        self._impedance = _path_impedance(limits.network.tree)[limits.connection_bus, None]
        self._share = 1.0
        self._suggested = np.zeros(0, np.int64), np.zeros(0)
        self.planes, self.plane_price = Planes.none(), np.zeros(0)

    def scale_prices(self, factor: float) -> None:
        self.plane_price *= factor

    def rest(self) -> None:
        self._tangents.rest()

    def suggest(self, keys: Ints, prices: Floats) -> None:
        """Planes to have from the next restart on, at these prices."""
        self._suggested = keys, prices

    def restart(self, load: Floats, tightening: float) -> float:
        """Run the power flow at these loads, move the tangents there and add those of broken limits."""
        limits, old, old_price, (keys, prices) = self._limits, self.planes, self.plane_price, self._suggested
        self.planes, self._suggested = self._tangents.at(load, keys), (keys[:0], prices[:0])
        planes, self.plane_price = self.planes, np.zeros(len(self.planes.key))
        self.plane_price[planes.key.searchsorted(old.key)] = old_price
        self.plane_price[planes.key.searchsorted(keys)] = prices
        # A plane that has no price and much room is left out of this run.
        slack, self._share = planes.slack(load), 1 - tightening
        active = np.flatnonzero((self.plane_price > 0) | (slack <= _NEAR * planes.offset))
        paid = np.ascontiguousarray(_spread(planes, self.plane_price, load))
        curvature = 2 * self._impedance * np.abs(paid)
        # Its centre follows the load even where the tangents stay, or it would hold the iterate short of the optimum.
        push = (curvature * self._tangents.centre(load) - paid).ravel()
        offset = (slack - tightening * planes.offset)[active]
        strong = _strong_parts(planes, active, self.plane_price, load, offset, push)
        self._run = _Run(
            active, np.searchsorted(planes.period[active], np.arange(load.shape[1] + 1)), *strong, offset,
            np.zeros(len(active)), curvature.ravel(), push, limits.room.ravel(), *np.empty((2, load.size)),
        )  # fmt: skip
        excess = np.zeros(load.shape[1])
        np.maximum.at(excess, planes.period, -slack)
        return limits.periods.energy_of(excess + np.maximum(load - limits.room, 0.0).sum(axis=0))

    def step(self, sigma: Floats, wish: Floats, price: Floats, pull: float) -> None:
        _project(self._run, sigma.ravel(), wish.ravel(), self.plane_price, price.ravel())

    def rent(self, price: Floats) -> tuple[Floats, float]:
        """The last step's prices without the proximal term's part."""
        run = self._run
        paid, rent = np.flatnonzero(run.load > run.room), self._share * self.plane_price @ self.planes.offset
        room_price = (run.load[paid] - run.room[paid]) / run.give[paid]
        prices = np.ascontiguousarray(_spread(self.planes, self.plane_price, price))
        prices.ravel()[paid] += room_price
        return prices, float(rent + room_price @ run.room[paid])


@inline_kernel
def _least_strong(normal: Floats) -> float:
    """The size of weight from which on a connection is not faint."""
    width, least = len(normal), _FAINT
    while width > _NARROW:
        faint = each(0.0)
        for c in starts(width):
            weight = lanes_at(normal, c, width - c)
            size = greater(weight, 0.0 - weight)
            faint += where(size <= least, size, 0.0)
        if total(faint) <= _ALL_FAINT:
            return least
        least /= 2
    return 0.0


@kernel
def _strong_parts(
    planes: Planes, active: Ints, plane_price: Floats, load: Floats, offset: Floats, push: Floats
) -> tuple[Ints, Ints, Floats]:
    """Pointers, cells and weights. Their load is given back to `offset`, and their price to `push`."""
    periods = load.shape[1]
    ptr, least = np.zeros(len(active) + 1, np.int64), np.empty(len(active))
    for n, j in enumerate(active):
        normal = planes.normal[planes.ptr[j] : planes.ptr[j + 1]]
        least[n], count = _least_strong(normal), 0
        for c in range(len(normal)):
            count += abs(normal[c]) > least[n]
        ptr[n + 1] = ptr[n] + count
    cell, weight = np.empty(ptr[-1], np.int64), np.empty(ptr[-1])
    for n, j in enumerate(active):
        k, first, p = ptr[n], planes.first[j], planes.period[j]
        normal = planes.normal[planes.ptr[j] : planes.ptr[j + 1]]
        for c in range(len(normal)):
            if abs(normal[c]) > least[n]:
                cell[k], weight[k] = (first + c) * periods + p, normal[c]
                offset[n] += weight[k] * load[first + c, p]
                push[cell[k]] += plane_price[j] * weight[k]
                k += 1
    return ptr, cell, weight


@inline_kernel
def _pay(run: _Run, n: int, price: float) -> None:
    for k in range(run.ptr[n], run.ptr[n + 1]):
        cell = np.uint64(run.cell[k])
        run.load[cell] -= price * run.weight[k] * run.give[cell]


@inline_kernel
def _settle(run: _Run, n: int, price: float) -> float:
    """The change of a plane's price at which the load just meets it, or the price is 0."""
    over = -run.offset[n]
    for k in range(run.ptr[n], run.ptr[n + 1]):
        cell = np.uint64(run.cell[k])
        over += run.weight[k] * min(run.load[cell], run.room[cell])
    if over <= 0 and price == 0:
        return 0.0
    for k in range(run.ptr[n], run.ptr[n + 1] if run.slope[n] == 0 else 0):
        run.slope[n] += run.weight[k] ** 2 * run.give[run.cell[k]]
    return float(max(over / run.slope[n], -price))


@lean_kernel
def _project(run: _Run, sigma: Floats, wish: Floats, plane_price: Floats, price: Floats) -> None:
    """Coordinate ascent on the planes' prices (Hildreth's method), warm from the last iteration."""
    for i in range(len(wish)):
        run.give[i] = 1 / (sigma[i] + run.curvature[i])
    for i in range(len(wish)):
        run.load[i] = (wish[i] + run.push[i]) * run.give[i]
    for p in range(len(run.period_ptr) - 1):
        for n in range(run.period_ptr[p], run.period_ptr[p + 1]):
            if plane_price[run.plane[n]] > 0:
                _pay(run, n, plane_price[run.plane[n]])
        for sweep in range(_SWEEPS):
            moved = False
            for n in range(run.period_ptr[p], run.period_ptr[p + 1]):
                j = run.plane[n]
                change = _settle(run, n, plane_price[j]) if sweep == 0 or plane_price[j] > 0 else 0.0
                if abs(change) > _SETTLED * plane_price[j]:
                    plane_price[j], moved = plane_price[j] + change, True
                    _pay(run, n, change)
            if not moved:
                break
    for i in range(len(wish)):
        price[i] = wish[i] - sigma[i] * min(run.load[i], run.room[i])


@kernel
def _spread(planes: Planes, plane_price: Floats, like: Floats) -> Floats:
    """Σ plane price · normal, connection x period."""
    connections, periods = like.shape
    price = np.zeros((periods, connections))
    for j, p in enumerate(planes.period):
        band, normal = price[p, planes.first[j] :], planes.normal[planes.ptr[j] : planes.ptr[j + 1]]
        for c in range(len(normal) if plane_price[j] > 0 else 0):
            band[c] += plane_price[j] * normal[c]
    return price.T


@kernel
def _path_impedance(tree: Tree) -> Floats:
    """By bus: the resistance between it and its PCC, with a little of the reactance, whose losses also curve limits."""
    total = np.zeros(len(tree.parent))
    for i, above in enumerate(tree.parent):
        total[i] = (total[above] if above >= 0 else 0.0) + tree.r[i] + 0.25 * abs(tree.x[i])
    return total
