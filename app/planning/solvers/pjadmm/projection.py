"""The grid's multipliers: in each period, a projection of the loads on the tangent planes of the limits."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import kernel
from app.grid.network import Tree
from app.planning.problem.limits import Limits
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe

_SWEEPS = 4  # over a period's planes, in one iteration
_SETTLED = 1e-9  # a plane's price that would change by less than this share stays
_FLOW_TOLERANCE = 1e-8


class _Bend(NamedTuple):
    """A proximal term, curvature/2 · (load - centre)², for how the priced limits curve away from their planes.

    Losses curve a limit by about twice the path's resistance. Without this term the load would jump between the far
    corners of one set of planes and those of the next.
    """

    curvature: Floats
    centre: Floats


class PlaneProjection:
    """Prices of load, as Σ plane price · normal, plus a price for each connection's own room."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._probe: Probe | None = None
        self._impedance = _path_impedance(limits.network.tree)[limits.connection_bus, None]
        self._room_price, self._share = np.zeros(limits.room.shape), 1.0
        self._suggested = np.zeros(0, np.int64), np.zeros(0)
        self.planes, self.plane_price = Planes.none(len(limits.room)), np.zeros(0)

    def scale_prices(self, factor: float) -> None:
        self.plane_price *= factor

    def suggest(self, keys: Ints, prices: Floats) -> None:
        """Planes to have from the next restart on, at these prices."""
        self._suggested = keys, prices

    def restart(self, load: Floats, tightening: float) -> float:
        """Run the power flow at these loads, move the tangents there and add those of broken limits."""
        limits, old, old_price, (keys, prices) = self._limits, self.planes, self.plane_price, self._suggested
        if self._probe is None or not np.array_equal(load, self._probe.load):
            self._probe = Probe(limits, load, None, self._probe and self._probe.state, _FLOW_TOLERANCE)
            self.planes = self._probe.refine(old)
        if len(keys):
            period, row = np.divmod(np.setdiff1d(keys, self.planes.key), len(limits.bound))
            self.planes = self.planes.updated(self._probe.tangents(row, period))
            self._suggested = keys[:0], prices[:0]
        planes, self.plane_price = self.planes, np.zeros(len(self.planes.key))
        self.plane_price[np.searchsorted(planes.key, old.key)] = old_price
        self.plane_price[np.searchsorted(planes.key, keys)] = prices
        self._ptr, self._share = planes.period_ptr(load.shape[1]), 1 - tightening
        paid = np.abs(_spread(planes, self.plane_price, load), order="C")
        self._bend = _Bend(2 * self._impedance * paid, self._probe.load)
        return limits.periods.energy_of(planes.excess(load) + np.maximum(load - limits.room, 0.0).sum(axis=0))

    def step(self, sigma: Floats, wish: Floats, price: Floats, pull: float) -> None:
        prices = self.plane_price, self._room_price, price
        _project(self.planes, self._ptr, self._share, self._limits.room, self._bend, sigma, wish, *prices)

    def rent(self, price: Floats) -> tuple[Floats, float]:
        """The last step's prices without the proximal term's part."""
        paid = self._room_price > 0
        rent = self._share * self.plane_price @ self.planes.offset + self._room_price[paid] @ self._limits.room[paid]
        return self._room_price + _spread(self.planes, self.plane_price, price), float(rent)


@kernel
def _project(
    planes: Planes, ptr: Ints, share: float, room: Floats, bend: _Bend,
    sigma: Floats, wish: Floats, plane_price: Floats, room_price: Floats, price: Floats,
) -> None:  # fmt: skip
    """Coordinate ascent on the planes' prices (Hildreth's method), warm from the last iteration."""
    connections, periods = wish.shape
    give, load, top = np.empty(connections), np.empty(connections), np.empty(connections)
    for p in range(periods):
        for c in range(connections):
            give[c], top[c] = 1 / (sigma[c, p] + bend.curvature[c, p]), room[c, p]
            load[c] = (wish[c, p] + bend.curvature[c, p] * bend.centre[c, p]) * give[c]
        for j in range(ptr[p], ptr[p + 1]):
            if plane_price[j] > 0:
                normal, paid = planes.normal[j], plane_price[j]
                for c in range(connections):
                    load[c] -= paid * normal[c] * give[c]
        for sweep in range(_SWEEPS):
            moved = 0
            for j in range(ptr[p], ptr[p + 1]):
                if sweep > 0 and plane_price[j] == 0:
                    continue
                normal, over, slope = planes.normal[j], -share * planes.offset[j], 1e-300
                for c in range(connections):
                    over += normal[c] * min(load[c], top[c])
                    slope += normal[c] * normal[c] * give[c]
                change = max(over / slope, -plane_price[j])
                if abs(change) > _SETTLED * plane_price[j]:
                    plane_price[j] += change
                    moved += 1
                    for c in range(connections):
                        load[c] -= change * normal[c] * give[c]
            if not moved:
                break
        for c in range(connections):
            room_price[c, p] = max(load[c] - top[c], 0.0) / give[c]
            price[c, p] = wish[c, p] - sigma[c, p] * min(load[c], top[c])


@kernel
def _spread(planes: Planes, plane_price: Floats, like: Floats) -> Floats:
    """Σ plane price · normal, connection x period."""
    connections, periods = like.shape
    price = np.zeros((periods, connections))
    for j, p in enumerate(planes.period):
        for c in range(connections if plane_price[j] > 0 else 0):
            price[p, c] += plane_price[j] * planes.normal[j, c]
    return price.T


@kernel
def _path_impedance(tree: Tree) -> Floats:
    """By bus: the resistance between it and its PCC, with a little of the reactance, whose losses also curve limits."""
    total = np.zeros(len(tree.parent))
    for i, above in enumerate(tree.parent):
        total[i] = (total[above] if above >= 0 else 0.0) + tree.r[i] + 0.25 * abs(tree.x[i])
    return total
