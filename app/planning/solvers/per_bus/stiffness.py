"""The penalties on the buses' copies, set anew at each restart.

A station's load gives way to its price by 1/σ. A branch's flow then gives way by the sum of that over the stations
below it, and a voltage by the same sum weighted with the squared impedance that they share with it. A copy's penalty
is the inverse of that give, which makes it independent of units and of the feeder's size. The sums take passes up and
down the tree, from neighbour to neighbour.

That sets the penalties' proportions. Their level, one for flows and one for voltages in each slot, follows the buses'
own balance between how far prices and terms move. Tied to the stations' level, the two would drive each other up.
"""

import numpy as np

from app.grid.arrays import Floats
from app.grid.network import Tree
from app.planning.problem.limits import Limits
from app.planning.solvers.cone_form import Ratings
from app.planning.solvers.per_bus.buses import ACTIVE, DROP, REACTIVE, L, P, Q, State, Stiffness, W
from app.planning.solvers.pjadmm.penalties import fading

_FIRST_FACTORS = np.array([[1.0], [4.0]])  # of flows and of voltages
_PACE, _RANGE = 0.15, 1e4  # the exponent on the ratio of squared movements; how far the factors may stray
_POOLED = 0.1  # of the mean over slots, added to each slot's movement so that a quiet slot follows the others
_IDLE = 0.02  # a branch with no station below it gives way by this share of a station's give
_RATING_SHARE = np.array([0.1, 0.1, 0.1, 1.0])[:, None]  # a rating is a copy of all four terms, but mostly of l


class BusPenalties:
    """`unit` is each branch's typical flow."""

    def __init__(self, limits: Limits, ratings: Ratings, unit: Floats, slots: int) -> None:
        self._network, self._ratings, self._unit = limits.network, ratings, unit[:, None]
        self._connection_bus = limits.connection_bus
        self._factors = _FIRST_FACTORS * np.ones(slots)
        self._first_level: Floats | None = None
        self._runs = 0
        self._give = np.ones((4, len(unit), slots))  # 1 / the penalty on one copy of each term

    def stiffness(self, sigma: Floats) -> Stiffness:
        """For a run in which the stations' load has these penalties."""
        tree, ratings = self._network.tree, self._ratings
        level = np.mean(1 / sigma, axis=0) + 1e-2 * np.mean(1 / sigma)
        if self._first_level is None:
            self._first_level = level
        flow, voltage = self._gives(sigma * level / self._first_level) / self._factors[:, None]
        self._give = give = np.array([voltage, flow, flow, flow * (2 * self._unit) ** 2])  # dl ≈ 2·p·dp
        fed = tree.parent >= 0
        children, rows = (np.bincount(at, minlength=len(fed)) for at in (tree.parent[fed], ratings.bus))
        copies = np.array([1 + children, 1 + fed, 1 + fed, 1 + fed]) + _RATING_SHARE * (rows > 0)
        rating_give = np.einsum("jk,kjt->jt", ratings.by**2 / _RATING_SHARE.T, give[:, ratings.bus])
        inverse = np.linalg.inv(_response(tree, give)).transpose(2, 3, 0, 1)
        rating = 1 / (rating_give * rows[ratings.bus, None] + 1e-30)
        return Stiffness(give / copies[:, :, None], np.ascontiguousarray(inverse), rating)

    def adapt(self, start: State, end: State, used: Stiffness) -> None:
        """Stiffen where prices moved more than terms in the last run, and soften where terms did."""
        give = self._give
        terms, prices, rating_prices = ((new - old) ** 2 for new, old in zip(end, start, strict=True))
        moved = (terms / give).sum(axis=1)
        primal = np.array([moved[P] + moved[Q] + moved[L], moved[W]])
        flow_prices = ((prices[ACTIVE] + prices[REACTIVE]) * give[P]).sum(axis=0)
        dual = np.array([flow_prices + (rating_prices / used.rating).sum(axis=0), (prices[DROP] * give[W]).sum(axis=0)])
        primal, dual = (m + _POOLED * m.mean(axis=1, keepdims=True) + 1e-30 for m in (primal, dual))
        change = np.clip((dual / primal) ** _PACE, 0.5, 2.0) ** fading(self._runs)
        self._runs += 1
        self._factors = np.clip(self._factors * change, _FIRST_FACTORS / _RANGE, _FIRST_FACTORS * _RANGE)

    def _gives(self, sigma: Floats) -> Floats:
        """Those of flows and of voltages, 2 x bus x slot."""
        parent, r, x, *_ = self._network.tree
        fed = np.flatnonzero(parent >= 0)
        flow, voltage = np.zeros((2, len(parent), sigma.shape[1]))
        np.add.at(flow, self._connection_bus, 1 / sigma)
        for i in fed[::-1]:
            flow[parent[i]] += flow[i]
        flow += _IDLE * (np.mean(1 / sigma, axis=0) + np.mean(1 / sigma))
        path = 2 * np.hypot(r, x)
        for i in fed:
            path[i] += path[parent[i]]
            voltage[i] = voltage[parent[i]] + (path[i] ** 2 - path[parent[i]] ** 2) * flow[i]
        voltage += 1e-8 * flow / self._unit**2  # for buses that no impedance parts from the source
        # A voltage's price comes from the weakest bus below it, so meet that one's give halfway.
        weakest = voltage.copy()
        for i in fed[::-1]:
            weakest[parent[i]] = np.maximum(weakest[parent[i]], weakest[i])
        return np.array([flow, np.sqrt(voltage * weakest)])


def _response(tree: Tree, give: Floats) -> Floats:
    """By bus x slot, the 3 x 3 matrix by which its equations' residuals give way to their prices."""
    parent, r, x, ratio2, shunt_p, shunt_q = tree
    fed, zero, one = np.flatnonzero(parent >= 0), np.zeros(len(parent)), np.ones(len(parent))
    own = np.array([[shunt_p, -one, zero, zero], [shunt_q, zero, -one, zero], [one, 2 * r, 2 * x, r**2 + x**2]])
    own[:, W, parent < 0] = 0.0  # a source's w is a constant
    as_child = np.array([[zero, one, zero, r], [zero, zero, one, x], [zero] * 4])
    response: Floats = np.einsum("aki,bki,kit->itab", own, own, give)
    np.add.at(response, parent[fed], np.einsum("aki,bki,kit->itab", as_child, as_child, give)[fed])
    parent_give = give[W, parent] * (parent[parent] >= 0)[:, None]
    response[:, :, DROP, DROP] += np.where(parent[:, None] < 0, 1.0, ratio2[:, None] ** 2 * parent_give)
    return response
