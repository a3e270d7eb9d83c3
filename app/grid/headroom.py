"""How much more each station alone could draw in each slot.

A power flow of the whole grid for every station would be too slow. So the path from the PCC to the station is solved
exactly, and each subtree that hangs off it is reduced to a voltage-dependent load and the band of voltage inside
which its own limits hold. The share of their room that an added power uses is nearly linear in it, so secants find the
rest in a few trials; where they do not, bisection does.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, greater, lesser, load, most, root, starts, store, where
from app.grid.network import Tree
from app.grid.power_flow import Flow

_LEAST_MW, _FIRST_MW, _MOST_MW = 1e-5, 1e-3, 1e4
_CLOSE = 1.001  # a figure stands once the limit is within this factor of it
_AIM = _CLOSE**0.5  # a trial is meant to stay this factor below the limit
_SECANTS, _HALVINGS = 8, 15  # the second are of the logarithm's range
_MOST_SWEEPS, _SETTLED_W = 8, 1e-6
_COLLAPSED_W = 1e-4
_RESERVE = 0.995  # covers the reduction's error

# A bus's row of the reduction, each for `LANES` columns. First all that is at or below it: the slopes of its power by
# its w, the band of that w, and the runner-up for the least. Then the same with its branch, as its parent sees it.
_M_P, _M_Q, _LEAST_W, _MOST_W, _RUNNER_UP, _SENT_M_P, _SENT_M_Q, _SENT_LEAST_W, _REDUCED = range(0, 9 * LANES, LANES)
# A row of the path has the first four of those for what is beside the path, and then: that load at w = 0; its own most
# current²; its flow; and with nothing added, its w and its room for active power.
_SIDE_P, _SIDE_Q, _MOST_CURRENT2, _W, _P, _Q, _FIRST_W, _FIRST_ROOM, _STEP = range(4 * LANES, 13 * LANES, LANES)


class Bands(NamedTuple):
    """By bus x slot, what the bus and its branch themselves admit."""

    least_w: Floats
    most_w: Floats
    most_current2: Floats  # through the series impedance; at a PCC, apparent power² over w


@inline_kernel
def _at(rows: Floats, place: int) -> Lanes:
    return load(rows, place, LANES)


@inline_kernel
def _of(table: Floats, bus: int, first: int) -> Lanes:
    """From a column on."""
    return load(table, bus * table.shape[1] + first, table.shape[1] - first)


@inline_kernel
def _reduce(tree: Tree, flow: Flow, own: Bands, first: int, reduced: Floats) -> None:
    for i in range(len(tree.parent)):
        row = i * _REDUCED
        store(reduced, row + _M_P, LANES, each(tree.shunt_p[i]))
        store(reduced, row + _M_Q, LANES, each(tree.shunt_q[i]))
        store(reduced, row + _LEAST_W, LANES, _of(own.least_w, i, first))
        store(reduced, row + _RUNNER_UP, LANES, _of(own.least_w, i, first))
        store(reduced, row + _MOST_W, LANES, _of(own.most_w, i, first))
    for i in range(len(tree.parent) - 1, -1, -1):
        row, above, r, x, ratio2 = i * _REDUCED, tree.parent[i] * _REDUCED, tree.r[i], tree.x[i], tree.ratio2[i]
        if above < 0:
            continue
        w, p, q = _of(flow.w, i, first), _of(flow.p, i, first), _of(flow.q, i, first)
        m_p, m_q, least = _at(reduced, row + _M_P), _at(reduced, row + _M_Q), _at(reduced, row + _LEAST_W)
        current2 = (p * p + q * q) / w
        current2_by_w = (2.0 * (p * m_p + q * m_q) - current2) / w
        w_by_parent = ratio2 / (1.0 + 2.0 * (r * m_p + x * m_q) + (r * r + x * x) * current2_by_w)
        # The current may rise as the voltage falls, and its inverse square is all but linear.
        overloaded = w + (1.0 - current2 / _of(own.most_current2, i, first)) * current2 / current2_by_w
        least = where(current2_by_w < 0.0, greater(overloaded, least), least)
        p, q = p + m_p * (least - w), q + m_q * (least - w)
        least = (least + 2.0 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / least) / ratio2
        highest = _of(flow.w, tree.parent[i], first) + (_at(reduced, row + _MOST_W) - w) / w_by_parent
        m_p, m_q = (m_p + r * current2_by_w) * w_by_parent, (m_q + x * current2_by_w) * w_by_parent
        store(reduced, row + _SENT_M_P, LANES, m_p)
        store(reduced, row + _SENT_M_Q, LANES, m_q)
        store(reduced, row + _SENT_LEAST_W, LANES, least)
        store(reduced, above + _M_P, LANES, _at(reduced, above + _M_P) + m_p)
        store(reduced, above + _M_Q, LANES, _at(reduced, above + _M_Q) + m_q)
        so_far = _at(reduced, above + _LEAST_W)
        store(reduced, above + _RUNNER_UP, LANES, greater(_at(reduced, above + _RUNNER_UP), lesser(least, so_far)))
        store(reduced, above + _LEAST_W, LANES, greater(so_far, least))
        store(reduced, above + _MOST_W, LANES, lesser(_at(reduced, above + _MOST_W), highest))


@inline_kernel
def _lay_path(tree: Tree, flow: Flow, own: Bands, first: int, reduced: Floats, buses: Ints, path: Floats) -> None:
    """Along these buses, from the station up."""
    sent_p = sent_q = each(0.0)
    for n, i in enumerate(buses):
        row, step = i * _REDUCED, n * _STEP
        w, p, q = _of(flow.w, i, first), _of(flow.p, i, first), _of(flow.q, i, first)
        m_p, m_q, least = _at(reduced, row + _M_P), _at(reduced, row + _M_Q), _at(reduced, row + _LEAST_W)
        if n > 0:  # take out the child that lies on the path
            child = buses[n - 1] * _REDUCED
            m_p, m_q = m_p - _at(reduced, child + _SENT_M_P), m_q - _at(reduced, child + _SENT_M_Q)
            least = where(_at(reduced, child + _SENT_LEAST_W) >= least, _at(reduced, row + _RUNNER_UP), least)
        most_current2, current2 = _of(own.most_current2, i, first), (p * p + q * q) / w
        store(path, step + _M_P, LANES, m_p)
        store(path, step + _M_Q, LANES, m_q)
        store(path, step + _LEAST_W, LANES, least - 1e-12)
        store(path, step + _MOST_W, LANES, _at(reduced, row + _MOST_W) + 1e-12)
        store(path, step + _SIDE_P, LANES, p - sent_p - m_p * w)
        store(path, step + _SIDE_Q, LANES, q - sent_q - m_q * w)
        store(path, step + _MOST_CURRENT2, LANES, most_current2)
        store(path, step + _W, LANES, w)
        store(path, step + _FIRST_W, LANES, w)
        store(path, step + _FIRST_ROOM, LANES, root(greater(most_current2 * w - q * q, 0.0)) - p)
        sent_p, sent_q = p + tree.r[i] * current2, q + tree.x[i] * current2


@inline_kernel
def _solve_path(tree: Tree, buses: Ints, path: Floats, added: Lanes) -> None:
    for sweep in range(_MOST_SWEEPS):
        p, q, change = added, each(0.0), each(0.0)
        for n, i in enumerate(buses):
            step = n * _STEP
            w = _at(path, step + _W)
            p += _at(path, step + _SIDE_P) + _at(path, step + _M_P) * w
            q += _at(path, step + _SIDE_Q) + _at(path, step + _M_Q) * w
            store(path, step + _P, LANES, p)
            store(path, step + _Q, LANES, q)
            current2 = lesser((p * p + q * q) * (1.0 / w), 1e30)
            p, q = p + tree.r[i] * current2, q + tree.x[i] * current2
        w = _at(path, (len(buses) - 1) * _STEP + _W)
        for n in range(len(buses) - 2, -1, -1):
            step, r, x = n * _STEP, tree.r[buses[n]], tree.x[buses[n]]
            p, q = _at(path, step + _P), _at(path, step + _Q)
            half = 0.5 * tree.ratio2[buses[n]] * w - (r * p + x * q)
            discriminant = half * half - (r * r + x * x) * (p * p + q * q)
            w = where(discriminant > 0.0, greater(half + root(greater(discriminant, 0.0)), _COLLAPSED_W), _COLLAPSED_W)
            change = greater(greater(w - _at(path, step + _W), _at(path, step + _W) - w), change)
            store(path, step + _W, LANES, w)
        if sweep > 0 and most(change) < _SETTLED_W:
            break


@inline_kernel
def _judge(path: Floats, depth: int) -> tuple[Lanes, Lanes]:
    """An excess that is positive where a limit breaks, and the largest share of any limit's room that is used."""
    excess, used = each(-1.0), each(0.0)
    for n in range(depth):
        step = n * _STEP
        w, p, q = _at(path, step + _W), _at(path, step + _P), _at(path, step + _Q)
        least, first_w = _at(path, step + _LEAST_W), _at(path, step + _FIRST_W)
        most_p2 = _at(path, step + _MOST_CURRENT2) * w - q * q
        excess = greater(greater(p * p - most_p2, greater(least - w, w - _at(path, step + _MOST_W))), excess)
        used = greater(1.0 - (root(greater(most_p2, 0.0)) - p) / _at(path, step + _FIRST_ROOM), used)  # NaN: no rating
        used = greater((first_w - w) / (first_w - least), used)
    return excess, used


@inline_kernel
def _search(tree: Tree, buses: Ints, path: Floats, is_open: Lanes) -> Lanes:
    """The most power that was tried and found safe, in the lanes where `is_open` is 1."""
    room = last = last_used = each(0.0)
    added, high = each(_FIRST_MW), _MOST_MW * is_open
    for trial in range(_SECANTS + _HALVINGS):
        _solve_path(tree, buses, path, added)
        excess, used = _judge(path, len(buses))
        room = where((excess <= 0.0) & (added < high), greater(added, room), room)
        high = where(excess <= 0.0, where(used * _CLOSE >= 1.0, 0.0, high), lesser(added, high))
        low = greater(room, _LEAST_MW / _CLOSE)
        if most(high - low * _CLOSE * _AIM) <= 0:
            break
        secant = added + (1 / _AIM - used) * (added - last) / (used - last_used)
        secant = lesser(greater(secant, _LEAST_MW), _MOST_MW / _CLOSE) if trial < _SECANTS else low
        last, last_used = added, used
        added = where((secant > low) & (secant < high), secant, root(low * greater(high, low)))
        for n in range(len(buses)):  # far beyond the limits, a flow is no start for the next
            step = n * _STEP
            is_near = (used < 1.1) & (_at(path, step + _W) > _COLLAPSED_W)
            store(path, step + _W, LANES, where(is_near, _at(path, step + _W), _at(path, step + _FIRST_W)))
    return room


def headroom(tree: Tree, flow: Flow, own: Bands, station_bus: Ints) -> Floats:
    """MW, for each of these buses and each slot, on top of the load that gave this flow."""
    count, room = len(flow.w), np.empty((len(station_bus), len(flow.solved)))
    scratch = np.empty(count * _REDUCED), np.empty(count * _STEP), np.empty(count, np.int64)
    _fill_room(tree, flow, own, station_bus, *scratch, room)
    return room


@lean_kernel
def _fill_room(
    tree: Tree, flow: Flow, own: Bands, station_bus: Ints, reduced: Floats, path: Floats, buses: Ints, room: Floats
) -> None:
    columns = flow.w.shape[1]
    for first in starts(columns):
        _reduce(tree, flow, own, first, reduced)
        is_open = where(_of(flow.w, 0, first) > 0.0, 1.0, 0.0)
        for k, bus in enumerate(station_bus):
            depth = 0
            while bus >= 0:
                buses[depth], bus, depth = bus, tree.parent[bus], depth + 1
            _lay_path(tree, flow, own, first, reduced, buses[:depth], path)
            store(room, k * columns + first, columns - first, _RESERVE * _search(tree, buses[:depth], path, is_open))
