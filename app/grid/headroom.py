"""How much more each station alone could draw in each slot.

A power flow of the whole grid for every station would be too slow. So the path from the PCC to the station is solved
exactly, and each subtree that hangs off it is reduced to a voltage-dependent load and the band of voltage inside
which its own limits hold. Bisection on the added power does the rest.
"""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import kernel
from app.grid.network import Tree
from app.grid.power_flow import Flow

_LEAST_MW, _MOST_MW = 1e-5, 1e4
_HALVINGS = 14  # of the logarithm's range, which leaves 0.13%
_SWEEPS = 4
_BUSES_AT_ONCE = 16  # between looks at the clock
_RESERVE = 0.995  # covers the reduction's error


class Bands(NamedTuple):
    """By bus x slot, what the bus and its branch themselves admit."""

    least_w: Floats
    most_w: Floats
    most_current2: Floats  # through the series impedance; at a PCC, apparent power² over w


class _Subtrees(NamedTuple):
    """By bus x slot, its branch and all below it as the parent sees them."""

    slope_p: Floats  # of the power sent, by the parent's w
    slope_q: Floats
    least_w: Floats  # the parent's
    most_w: Floats


@kernel
def _reduce(tree: Tree, flow: Flow, own: Bands) -> tuple[_Subtrees, _Subtrees, Floats]:
    """Return each subtree as its parent sees it; the same combined at each bus; and the runner-up of `least_w`."""
    shape = flow.w.shape
    seen = _Subtrees(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    at = _Subtrees(np.zeros(shape), np.zeros(shape), own.least_w.copy(), own.most_w.copy())
    runner_up = own.least_w.copy()
    for i in range(shape[0] - 1, -1, -1):
        above, r, x, ratio2 = tree.parent[i], tree.r[i], tree.x[i], tree.ratio2[i]
        for t in range(shape[1]):
            at.slope_p[i, t] += tree.shunt_p[i]
            at.slope_q[i, t] += tree.shunt_q[i]
            if above < 0:
                continue
            w, p, q, m_p, m_q = flow.w[i, t], flow.p[i, t], flow.q[i, t], at.slope_p[i, t], at.slope_q[i, t]
            current2 = (p * p + q * q) / w
            current2_by_w = (2 * (p * m_p + q * m_q) - current2) / w
            w_by_parent = ratio2 / (1 + 2 * (r * m_p + x * m_q) + (r * r + x * x) * current2_by_w)
            least = at.least_w[i, t]
            if current2_by_w < 0:  # the current rises as the voltage falls, and its inverse square is all but linear
                least = max(least, w + (1 - current2 / own.most_current2[i, t]) * current2 / current2_by_w)
            p, q = p + m_p * (least - w), q + m_q * (least - w)
            least = (least + 2 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / least) / ratio2
            seen.slope_p[i, t] = (m_p + r * current2_by_w) * w_by_parent
            seen.slope_q[i, t] = (m_q + x * current2_by_w) * w_by_parent
            seen.least_w[i, t] = least
            seen.most_w[i, t] = flow.w[above, t] + (at.most_w[i, t] - w) / w_by_parent
            at.slope_p[above, t] += seen.slope_p[i, t]
            at.slope_q[above, t] += seen.slope_q[i, t]
            runner_up[above, t] = max(runner_up[above, t], min(least, at.least_w[above, t]))
            at.least_w[above, t] = max(at.least_w[above, t], least)
            at.most_w[above, t] = min(at.most_w[above, t], seen.most_w[i, t])
    return seen, at, runner_up


@kernel
def _path_holds(tree: Tree, path: Ints, side: Floats, added: Floats, w: Floats, excess: Floats) -> None:
    """Solve one path (station first) with added load, from and into `w`; `excess` is positive where a limit breaks.

    `side` holds by bus: the load beside the path at w = 0 (p, q), its slopes (p, q), least and most w, most current².
    """
    depth, slots = w.shape
    p, q = np.empty((depth, slots)), np.empty((depth, slots))
    for _ in range(_SWEEPS):
        carried_p, carried_q = added.copy(), np.zeros(slots)
        for n in range(depth):
            r, x = tree.r[path[n]], tree.x[path[n]]
            for t in range(slots):
                p[n, t] = carried_p[t] + side[0, n, t] + side[2, n, t] * w[n, t]
                q[n, t] = carried_q[t] + side[1, n, t] + side[3, n, t] * w[n, t]
            for t in range(slots):
                current2 = min((p[n, t] ** 2 + q[n, t] ** 2) / w[n, t], 1e30)
                carried_p[t], carried_q[t] = p[n, t] + r * current2, q[n, t] + x * current2
        for n in range(depth - 2, -1, -1):
            r, x, ratio2, above, here = tree.r[path[n]], tree.x[path[n]], tree.ratio2[path[n]], w[n + 1], w[n]
            for t in range(slots):
                half = 0.5 * ratio2 * above[t] - r * p[n, t] - x * q[n, t]
                discriminant = half * half - (r * r + x * x) * (p[n, t] ** 2 + q[n, t] ** 2)
                here[t] = max(half + np.sqrt(abs(discriminant)), 1e-4) if discriminant > 0 else 1e-4
    excess[:] = -1.0
    for n in range(depth):
        for t in range(slots):
            overload = p[n, t] ** 2 + q[n, t] ** 2 - side[6, n, t] * w[n, t]
            excess[t] = max(max(excess[t], overload), max(side[4, n, t] - w[n, t], w[n, t] - side[5, n, t]))


@kernel
def _headroom(
    tree: Tree, flow: Flow, own: Bands, reduced: tuple[_Subtrees, _Subtrees, Floats], station_bus: Ints
) -> Floats:
    seen, at, runner_up = reduced
    slots = flow.w.shape[1]
    room, excess = np.zeros((len(station_bus), slots)), np.zeros(slots)
    for k, bus in enumerate(station_bus):
        chain = [bus]
        while tree.parent[chain[-1]] >= 0:
            chain.append(tree.parent[chain[-1]])
        path = np.array(chain)
        side, start_w = np.empty((7, len(path), slots)), np.empty((len(path), slots))
        for n, i in enumerate(path):
            for t in range(slots):
                p, q, m_p, m_q, least = flow.p[i, t], flow.q[i, t], at.slope_p[i, t], at.slope_q[i, t], at.least_w[i, t]
                if n > 0:  # take out the child that lies on the path
                    c = path[n - 1]
                    current2 = (flow.p[c, t] ** 2 + flow.q[c, t] ** 2) / flow.w[c, t]
                    p, q = p - flow.p[c, t] - tree.r[c] * current2, q - flow.q[c, t] - tree.x[c] * current2
                    m_p, m_q = m_p - seen.slope_p[c, t], m_q - seen.slope_q[c, t]
                    least = runner_up[i, t] if seen.least_w[c, t] == least else least
                start_w[n, t] = flow.w[i, t]
                side[0, n, t], side[1, n, t] = p - m_p * flow.w[i, t], q - m_q * flow.w[i, t]
                side[2, n, t], side[3, n, t], side[4, n, t] = m_p, m_q, least - 1e-12
                side[5, n, t], side[6, n, t] = at.most_w[i, t] + 1e-12, own.most_current2[i, t]
        safe, factor = np.full(slots, _LEAST_MW), _MOST_MW / _LEAST_MW
        for _ in range(_HALVINGS):
            factor = np.sqrt(factor)
            _path_holds(tree, path, side, safe * factor, start_w.copy(), excess)
            for t in range(slots):
                if excess[t] <= 0:
                    room[k, t] = safe[t] = safe[t] * factor
    return room


def headroom(tree: Tree, flow: Flow, own: Bands, buses: Ints, until: float = math.inf) -> Floats:
    """MW, for each of these buses and each slot, on top of the load that gave this flow.

    It is NaN for the buses that are not begun by `until`, on `perf_counter`.
    """
    reduced, room = _reduce(tree, flow, own), np.full((len(buses), flow.w.shape[1]), np.nan)
    for begin in range(0, len(buses), _BUSES_AT_ONCE):
        if perf_counter() >= until:
            break
        part = slice(begin, begin + _BUSES_AT_ONCE)
        room[part] = _RESERVE * _headroom(tree, flow, own, reduced, buses[part])
    return room
