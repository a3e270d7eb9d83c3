"""One iteration of all buses, each from its own data and its neighbours' messages. Arrays are bus x period.

A bus owns its squared voltage w and, of the branch that feeds it, p, q and the squared current l: the cone form of
the paper's W_h. It also keeps copies of these, of its parent's w and of its children's p, q and l, on which its three
equations hold exactly:

    active:    Σ children (p + r·l) + shunt_p·w + base load + its stations' load - p = 0
    reactive:  Σ children (q + x·l) + shunt_q·w + base load - q = 0
    drop:      w + 2(r·p + x·q) + (r² + x²)·l - ratio²·w_parent = 0

ADMM drives copies and originals together. The multipliers of all of a bus's copies follow from the three of its
equations, so only those are stored and sent. An iteration has two halves, with one exchange before each:

1. `step_terms`: given its parent's prices of power and its children's prices of voltage, a bus moves its own terms
   and projects them on its cone p² + q² ≤ w·l and its voltage band.
2. `step_prices`: given its parent's w and the power sent to its children, it projects its copies on its equations.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.network import Tree
from app.planning.solvers.cone_form import Ratings

W, P, Q, L = range(4)  # a bus's terms
ACTIVE, REACTIVE, DROP = range(3)  # its equations

_NEWTON_STEPS = 40


class Local(NamedTuple):
    """What each bus knows, and tells nobody."""

    base_p: Floats
    base_q: Floats
    least_w: Floats
    most_w: Floats
    most_l: Floats  # at a PCC this holds its limit, since l is apparent power² over w
    bus_room: Floats
    ratings: Ratings
    station_ptr: Ints  # a bus's stations in `station`
    station: Ints
    station_room: Floats  # station x slot


class State(NamedTuple):
    """The buses' iterate."""

    terms: Floats  # 4 x bus x slot
    prices: Floats  # 3 x bus x slot
    rating_prices: Floats  # row x slot


class Stiffness(NamedTuple):
    """Penalties, fixed between two restarts."""

    step: Floats  # 4 x bus x slot: 1 / the sum of the penalties on a term's copies
    inverse: Floats  # 3 x 3 x bus x slot: how a bus's prices answer the residuals of its equations
    rating: Floats  # row x slot


@lean_kernel
def term_prices(
    tree: Tree, ratings: Ratings, state: State, from_parent: Floats, from_children: Floats, out: Floats
) -> None:
    """What a unit of each term costs in all the equations and ratings that hold a copy of it.

    The parent has sent its prices of power, and the children theirs of voltage times their ratio².
    """
    active, reactive, drop = state.prices[ACTIVE], state.prices[REACTIVE], state.prices[DROP]
    for i in range(out.shape[1]):
        r, x = tree.r[i], tree.x[i]
        for t in range(out.shape[2]):
            above_p, above_q = from_parent[ACTIVE, i, t], from_parent[REACTIVE, i, t]
            shunt = tree.shunt_p[i] * active[i, t] + tree.shunt_q[i] * reactive[i, t]
            out[W, i, t] = shunt + drop[i, t] - from_children[0, i, t]
            out[P, i, t] = 2 * r * drop[i, t] - active[i, t] + above_p
            out[Q, i, t] = 2 * x * drop[i, t] - reactive[i, t] + above_q
            out[L, i, t] = (r * r + x * x) * drop[i, t] + r * above_p + x * above_q
    for row, i in enumerate(ratings.bus):
        for term in range(4):
            for t in range(out.shape[2]):
                out[term, i, t] += ratings.by[row, term] * state.rating_prices[row, t]


@lean_kernel
def _on_cone(
    wish: tuple[float, float, float], step: tuple[float, float, float], box: tuple[float, float, float], push: float
) -> tuple[float, float, float, float]:
    """The point nearest to (w, s², l) with s² ≤ w·l, within (least w, most w, most l).

    Newton's method finds the cone's multiplier from the guess `push`. Returns w, the factor on s, l and the multiplier.
    """
    (w0, s2, l0), (w_step, s_step, l_step), (least_w, most_w, most_l) = wish, step, box
    w, current2 = min(max(w0, least_w), most_w), min(max(l0, 0.0), most_l)
    if s2 <= w * current2:
        return w, 1.0, current2, 0.0
    low, high, shrink = 0.0, np.inf, 1.0
    for _ in range(_NEWTON_STEPS):
        # Stationarity: w = w0 + push·w_step·l and l = l0 + push·l_step·w, each within its bounds.
        a, b, shrink = push * w_step, push * l_step, 1 / (1 + 2 * push * s_step)
        free = (w0 + a * l0) / (1 - a * b) if a * b < 1 else most_w
        w = min(max(min(max(free, w0), w0 + a * most_l), least_w), most_w)
        current2 = min(l0 + b * w, most_l)
        outside = s2 * shrink * shrink - w * current2
        if abs(outside) <= 1e-9 * s2 + 1e-14 * abs(l0):
            break
        low, high = (push, high) if outside > 0 else (low, push)
        slope = 4 * s_step * s2 * shrink**3
        slope += l_step * w * w if current2 < most_l else 0.0
        slope += w_step * current2 * current2 if least_w < w < most_w else 0.0
        push += outside / slope
        if not low < push < high:
            push = 0.5 * (low + high)
    return w, shrink, max(current2, 0.0), push


@lean_kernel
def step_terms(local: Local, step: Floats, old: Floats, cost: Floats, push: Floats, new: Floats) -> None:
    """Eq. (18): the proximal step of each bus's own terms, whose prices are `cost`."""
    for i in range(old.shape[1]):
        for t in range(old.shape[2]):
            steps = step[W, i, t], step[P, i, t], step[L, i, t]
            p, q = old[P, i, t] - steps[1] * cost[P, i, t], old[Q, i, t] - steps[1] * cost[Q, i, t]
            wish = old[W, i, t] - steps[0] * cost[W, i, t], p * p + q * q, old[L, i, t] - steps[2] * cost[L, i, t]
            box = local.least_w[i, t], local.most_w[i, t], local.most_l[i, t]
            new[W, i, t], shrink, new[L, i, t], push[i, t] = _on_cone(wish, steps, box, push[i, t])
            new[P, i, t], new[Q, i, t] = shrink * p, shrink * q


@lean_kernel
def sent_power(tree: Tree, terms: Floats, out: Floats) -> None:
    """The active and reactive power that each bus's branch takes from its parent."""
    for i in range(out.shape[1]):
        for t in range(out.shape[2]):
            out[ACTIVE, i, t] = terms[P, i, t] + tree.r[i] * terms[L, i, t]
            out[REACTIVE, i, t] = terms[Q, i, t] + tree.x[i] * terms[L, i, t]


@lean_kernel
def residuals(tree: Tree, local: Local, terms: Floats, from_parent: Floats, from_children: Floats, out: Floats) -> None:
    """The left sides of each bus's equations, without its stations' load.

    The parent has sent its w, and the children their `sent_power`.
    """
    w, p, q, current2 = terms[W], terms[P], terms[Q], terms[L]
    for i, above in enumerate(tree.parent):
        r, x = tree.r[i], tree.x[i]
        for t in range(out.shape[2]):
            out[ACTIVE, i, t] = tree.shunt_p[i] * w[i, t] + local.base_p[i, t] - p[i, t] + from_children[ACTIVE, i, t]
            out[REACTIVE, i, t] = (
                tree.shunt_q[i] * w[i, t] + local.base_q[i, t] - q[i, t] + from_children[REACTIVE, i, t]
            )
            sent_w = w[i, t] + 2 * (r * p[i, t] + x * q[i, t]) + (r * r + x * x) * current2[i, t]
            out[DROP, i, t] = sent_w - tree.ratio2[i] * from_parent[0, i, t] if above >= 0 else 0.0


@lean_kernel
def _clear(
    local: Local, sigma: Floats, wish: Floats, i: int, t: int, price: float, supply: float, supply_slope: float
) -> tuple[float, float]:
    """The price at which bus i's stations take what it supplies, and their load. `supply` is that at `price`.

    A station takes (wish - price) / σ, up to its room. That is concave in the price, so Newton's method is exact
    after as many steps as there are stations, if it starts with all of them inside their room.
    """
    first, last, load = local.station_ptr[i], local.station_ptr[i + 1], 0.0
    for attempt in range(last - first + 1):
        load, slope = 0.0, supply_slope
        for n in range(first, last):
            k = local.station[n]
            wanted = (wish[k, t] - price) / sigma[k, t]
            inside = attempt == 0 or wanted < local.station_room[k, t]
            load += wanted if inside else local.station_room[k, t]
            slope += 1 / sigma[k, t] if inside else 0.0
        change = (load - supply) / slope if slope > 0 else 0.0
        price, supply = price + change, supply + supply_slope * change
    return price, supply


@lean_kernel
def step_prices(
    local: Local,
    inverse: Floats,
    residual: Floats,
    old: Floats,
    new: Floats,
    sigma: Floats,
    wish: Floats,
    price: Floats,
) -> None:
    """Each bus's prices, and with them those of its stations' load. `sigma`, `wish` and `price` are station x slot."""
    for i in range(old.shape[1]):
        for row in range(3):
            for t in range(old.shape[2]):
                new[row, i, t] = old[row, i, t] + (
                    inverse[row, ACTIVE, i, t] * residual[ACTIVE, i, t]
                    + inverse[row, REACTIVE, i, t] * residual[REACTIVE, i, t]
                    + inverse[row, DROP, i, t] * residual[DROP, i, t]
                )
        first, last = local.station_ptr[i], local.station_ptr[i + 1]
        for t in range(old.shape[2] if last > first else 0):
            at_bus, load = _clear(local, sigma, wish, i, t, new[ACTIVE, i, t], 0.0, 1 / inverse[ACTIVE, ACTIVE, i, t])
            if load > local.bus_room[i, t]:
                at_bus, load = _clear(local, sigma, wish, i, t, at_bus, local.bus_room[i, t], 0.0)
            for row in range(3):
                new[row, i, t] += inverse[row, ACTIVE, i, t] * load
            for n in range(first, last):
                k = local.station[n]
                price[k, t] = max(at_bus, wish[k, t] - sigma[k, t] * local.station_room[k, t])


@lean_kernel
def step_ratings(ratings: Ratings, penalty: Floats, terms: Floats, old: Floats, new: Floats) -> None:
    """The price of each rating, at the bus that its branch feeds."""
    for row, i in enumerate(ratings.bus):
        by = ratings.by[row]
        for t in range(old.shape[1]):
            loading2 = by[W] * terms[W, i, t] + by[P] * terms[P, i, t] + by[Q] * terms[Q, i, t] + by[L] * terms[L, i, t]
            new[row, t] = max(old[row, t] + penalty[row, t] * (loading2 - ratings.most[row, t]), 0.0)
