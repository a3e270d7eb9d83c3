"""The grid's multipliers: in each period, a projection of the loads on the tangent planes of the limits."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import kernel, lean_kernel
from app.grid.network import Tree
from app.planning.problem.limits import Limits
from app.planning.safety.planes import Planes
from app.planning.safety.tangents import Tangents

_SWEEPS = 4  # over a period's planes, in one iteration
_NEAR = 0.5  # a plane with no price takes part in a run if less than this share of its offset is left
_SETTLED = 1e-9  # a plane's price that would change by less than this share stays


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
        self._tangents = Tangents(limits)
        self._impedance = _path_impedance(limits.network.tree)[limits.connection_bus, None]
        self._room_price, self._share = np.zeros(limits.room.shape), 1.0
        self._suggested = np.zeros(0, np.int64), np.zeros(0)
        self.planes, self.plane_price = Planes.none(limits.band_width), np.zeros(0)

    def scale_prices(self, factor: float) -> None:
        self.plane_price *= factor

    def suggest(self, keys: Ints, prices: Floats) -> None:
        """Planes to have from the next restart on, at these prices."""
        self._suggested = keys, prices

    def restart(self, load: Floats, tightening: float) -> float:
        """Run the power flow at these loads, move the tangents there and add those of broken limits."""
        limits, old, old_price, (keys, prices) = self._limits, self.planes, self.plane_price, self._suggested
        self.planes, self._suggested = self._tangents.at(load, keys), (keys[:0], prices[:0])
        planes, self.plane_price = self.planes, np.zeros(len(self.planes.key))
        self.plane_price[np.searchsorted(planes.key, old.key)] = old_price
        self.plane_price[np.searchsorted(planes.key, keys)] = prices
        # A plane that has no price and much room is left out of this run.
        self._active = np.flatnonzero((self.plane_price > 0) | (planes.slack(load) <= _NEAR * planes.offset))
        self._ptr, self._share = (
            np.searchsorted(planes.period[self._active], np.arange(load.shape[1] + 1)),
            1 - tightening,
        )
        self._slope = np.zeros(len(planes.key))
        paid = np.abs(_spread(planes, self.plane_price, load), order="C")
        # Its centre follows the load even where the tangents stay, or it would hold the iterate short of the optimum.
        centre = np.where(self._tangents.has_left(load), self._tangents.load, load)
        self._bend = _Bend(2 * self._impedance * paid, centre)
        return limits.periods.energy_of(planes.excess(load) + np.maximum(load - limits.room, 0.0).sum(axis=0))

    def step(self, sigma: Floats, wish: Floats, price: Floats, pull: float) -> None:
        prices = self.plane_price, self._room_price, price
        _project(
            self.planes,
            self._active,
            self._ptr,
            self._slope,
            self._share,
            self._limits.room,
            self._bend,
            sigma,
            wish,
            *prices,
        )

    def rent(self, price: Floats) -> tuple[Floats, float]:
        """The last step's prices without the proximal term's part."""
        paid = self._room_price > 0
        rent = self._share * self.plane_price @ self.planes.offset + self._room_price[paid] @ self._limits.room[paid]
        return self._room_price + _spread(self.planes, self.plane_price, price), float(rent)


@kernel
def _project(
    planes: Planes, active: Ints, ptr: Ints, slope: Floats, share: float, room: Floats, bend: _Bend,
    sigma: Floats, wish: Floats, plane_price: Floats, room_price: Floats, price: Floats,
) -> None:  # fmt: skip
    """Coordinate ascent on the planes' prices (Hildreth's method), warm from the last iteration.

    `slope` is by how much a plane's excess falls for a unit of its price. It is 0 until a run first needs it.
    """
    connections, periods = wish.shape
    give, load, top, held = np.empty(connections), np.empty(connections), np.empty(connections), np.empty(connections)
    for p in range(periods):
        for c in range(connections):
            give[c], top[c] = 1 / (sigma[c, p] + bend.curvature[c, p]), room[c, p]
            load[c] = (wish[c, p] + bend.curvature[c, p] * bend.centre[c, p]) * give[c]
            held[c] = min(load[c], top[c])
        for j in active[ptr[p] : ptr[p + 1]]:
            if plane_price[j] > 0:
                _pay(plane_price[j], planes.normal[j], planes.first[j], give, top, load, held)
        for sweep in range(_SWEEPS):
            moved = False
            for j in active[ptr[p] : ptr[p + 1]]:
                if sweep > 0 and plane_price[j] == 0:
                    continue
                normal, first = planes.normal[j], planes.first[j]
                over = np.dot(normal, held[first : first + len(normal)]) - share * planes.offset[j]
                if over <= 0 and plane_price[j] == 0:
                    continue
                for c in range(len(normal) if slope[j] == 0 else 0):
                    slope[j] += normal[c] * normal[c] * give[first + c]
                change = max(over / slope[j], -plane_price[j])
                if abs(change) > _SETTLED * plane_price[j]:
                    plane_price[j], moved = plane_price[j] + change, True
                    _pay(change, normal, first, give, top, load, held)
            if not moved:
                break
        for c in range(connections):
            room_price[c, p] = (load[c] - held[c]) / give[c]
            price[c, p] = wish[c, p] - sigma[c, p] * held[c]


@lean_kernel
def _pay(price: float, normal: Floats, first: int, give: Floats, top: Floats, load: Floats, held: Floats) -> None:
    give, top, load, held = give[first:], top[first:], load[first:], held[first:]
    for c in range(len(normal)):
        load[c] -= price * normal[c] * give[c]
        held[c] = min(load[c], top[c])


@kernel
def _spread(planes: Planes, plane_price: Floats, like: Floats) -> Floats:
    """Σ plane price · normal, connection x period."""
    connections, periods = like.shape
    price = np.zeros((periods, connections))
    for j, p in enumerate(planes.period):
        band = price[p, planes.first[j] :]
        for c in range(planes.normal.shape[1] if plane_price[j] > 0 else 0):
            band[c] += plane_price[j] * planes.normal[j, c]
    return price.T


@kernel
def _path_impedance(tree: Tree) -> Floats:
    """By bus: the resistance between it and its PCC, with a little of the reactance, whose losses also curve limits."""
    total = np.zeros(len(tree.parent))
    for i, above in enumerate(tree.parent):
        total[i] = (total[above] if above >= 0 else 0.0) + tree.r[i] + 0.25 * abs(tree.x[i])
    return total
