"""Exact derivatives of the balanced power flow, by an adjoint sweep.

Linearised, all that hangs below a bus answers to its voltage as d(p, q) = m·dw + e, where e is caused by added load.
One backward pass finds every m, and each branch's 2 x 2 map F from its e to its parent's (`_factor`). A quantity's
derivatives by e follow on the path from its bus to the PCC. A load elsewhere acts through the bus k at which its own
path joins that one: by the product of the F between them, which is T_k⁻¹·T_load with T the product down from the PCC.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, each, load, store
from app.grid.network import Branches, Tree
from app.grid.power_flow import Flow

# What a gradient is taken of. The index that goes with it is a bus's, or for LOADING a branch's.
VOLTAGE, LOADING, APPARENT_POWER = range(3)

# A bus's factors, each for `LANES` columns: m; how dw follows e and the parent's dw; and F, which T then replaces.
_M_P, _M_Q, _W_BY_P, _W_BY_Q, _W_BY_PARENT, _PP, _PQ, _QP, _QQ, _FACTORS = range(0, 10 * LANES, LANES)


class Takers(NamedTuple):
    """The loads that derivatives are taken by, in the order of their buses, which is depth first."""

    number: Ints
    bus: Ints
    below: Ints  # bus x 2: the run of those at or below it
    depth: Ints  # by bus

    @classmethod
    def at(cls, tree: Tree, depth: Ints, bus: Ints) -> "Takers":
        number, buses = np.argsort(bus, kind="stable"), np.arange(len(tree.parent))
        _fill_ends(tree.parent, ends := buses + 1)
        return cls(number, bus[number], np.searchsorted(bus[number], np.column_stack([buses, ends])), depth)


class Asked(NamedTuple):
    """By gradient, best sorted by column."""

    row: Ints  # in the result
    quantity: Ints
    element: Ints
    column: Ints
    sign: Floats
    first: Ints  # the first load of its band


class _Scratch(NamedTuple):
    factors: Floats  # a row for each bus
    is_needed: Flags  # by bus: it is on the way to a load or to an element that is asked for
    sums: Floats  # of m, for each depth
    path: Ints
    pulled: Floats  # for each bus of the path
    sent: Floats  # each load's T·(1, 0) in the column at hand, side by side for the cache


def load_gradients(tree: Tree, branches: Branches, flow: Flow, takers: Takers, asked: Asked, gradients: Floats) -> None:
    """Fill in some rows of `gradients`: derivatives by the active power of the loads in each one's band."""
    depths, is_needed = takers.depth.max() + 2, takers.below[:, 0] < takers.below[:, 1]
    scratch = _Scratch(
        np.empty(len(tree.parent) * _FACTORS), is_needed, np.zeros(2 * LANES * depths),
        np.empty(depths, np.int64), np.empty((depths, 2)), np.empty((len(takers.bus), 2)),
    )  # fmt: skip
    _fill_gradients(tree, branches, flow, takers, asked, scratch, gradients)


@lean_kernel
def _fill_ends(parent: Ints, end: Ints) -> None:
    """By bus: raise the number after its own to that after the last of its subtree."""
    for i in range(len(parent) - 1, -1, -1):
        if parent[i] >= 0:
            end[parent[i]] = max(end[parent[i]], end[i])


@inline_kernel
def _factor(tree: Tree, flow: Flow, first: int, depth: Ints, is_needed: Flags, sums: Floats, f: Floats) -> None:
    """Of the buses that are needed. The others only add to their parent's m, which has a sum for each depth."""
    columns = flow.w.shape[1]
    for i in range(len(tree.parent) - 1, -1, -1):
        row, here, cell, count = i * _FACTORS, 2 * LANES * depth[i], i * columns + first, columns - first
        r, x = tree.r[i], tree.x[i]
        m_p = tree.shunt_p[i] + load(sums, here + 2 * LANES, LANES)
        m_q = tree.shunt_q[i] + load(sums, here + 3 * LANES, LANES)
        store(sums, here + 2 * LANES, LANES, each(0.0))
        store(sums, here + 3 * LANES, LANES, each(0.0))
        per_w, p, q = 1.0 / load(flow.w, cell, count), load(flow.p, cell, count), load(flow.q, cell, count)
        z2, loss_p, loss_q = r * r + x * x, 2.0 * p * per_w, 2.0 * q * per_w  # derivatives of l = (p² + q²) / w
        loss_w = loss_p * m_p + loss_q * m_q - (p * p + q * q) * per_w * per_w
        give = 1.0 / (1.0 + 2.0 * (r * m_p + x * m_q) + z2 * loss_w)
        by_p, by_q, by_parent = (-2 * r - z2 * loss_p) * give, (-2 * x - z2 * loss_q) * give, tree.ratio2[i] * give
        sent_p_w, sent_q_w = m_p + r * loss_w, m_q + x * loss_w
        store(sums, here, LANES, load(sums, here, LANES) + sent_p_w * by_parent)
        store(sums, here + LANES, LANES, load(sums, here + LANES, LANES) + sent_q_w * by_parent)
        if not is_needed[i]:
            continue
        store(f, row + _M_P, LANES, m_p)
        store(f, row + _M_Q, LANES, m_q)
        store(f, row + _W_BY_P, LANES, by_p)
        store(f, row + _W_BY_Q, LANES, by_q)
        store(f, row + _W_BY_PARENT, LANES, by_parent)
        store(f, row + _PP, LANES, 1.0 + r * loss_p + sent_p_w * by_p)
        store(f, row + _PQ, LANES, r * loss_q + sent_p_w * by_q)
        store(f, row + _QP, LANES, x * loss_p + sent_q_w * by_p)
        store(f, row + _QQ, LANES, 1.0 + x * loss_q + sent_q_w * by_q)


@inline_kernel
def _chain(tree: Tree, takers: Takers, f: Floats) -> None:
    """Replace F by T on the paths to the loads."""
    for i, above in enumerate(tree.parent):
        row = i * _FACTORS
        if above < 0:
            for place in range(_PP, _FACTORS, LANES):
                store(f, row + place, LANES, each(1.0 if place in (_PP, _QQ) else 0.0))
        elif takers.below[i, 0] < takers.below[i, 1]:
            pp, pq = load(f, row + _PP, LANES), load(f, row + _PQ, LANES)
            qp, qq = load(f, row + _QP, LANES), load(f, row + _QQ, LANES)
            for by_p, by_q in ((_PP, _PQ), (_QP, _QQ)):
                left, right = load(f, above * _FACTORS + by_p, LANES), load(f, above * _FACTORS + by_q, LANES)
                store(f, row + by_p, LANES, left * pp + right * qp)
                store(f, row + by_q, LANES, left * pq + right * qq)


@inline_kernel
def _local_slopes(
    tree: Tree, branches: Branches, flow: Flow, quantity: int, index: int, t: int
) -> tuple[int, float, float, float]:
    """A quantity's bus, and its partial derivatives by that bus's w, p and q."""
    i = branches.bus[index] if quantity == LOADING else index
    w, p, q = flow.w[i, t], flow.p[i, t], flow.q[i, t]
    if quantity == VOLTAGE:
        return i, 0.5 / np.sqrt(w), 0.0, 0.0
    if quantity == APPARENT_POWER:
        size = max(np.sqrt(p * p + q * q), 1e-9)
        return i, 0.0, p / size, q / size
    # A branch's current at each end, as `values` has it; the larger counts.
    r, x, series2 = tree.r[i], tree.x[i], (p * p + q * q) / w
    re, im, b, z2 = branches.share_re[index], branches.share_im[index], branches.half_charging[index], r * r + x * x
    far, by_w, by_p, by_q = _end_current2(re, im, b, w, p, q)
    sent = w + 2 * (r * p + x * q) + z2 * series2, p + r * series2, q + x * series2
    near, by_sent_w, by_sent_p, by_sent_q = _end_current2(re, im, -b, *sent)
    if near > far:
        by_series2 = (z2 * by_sent_w + r * by_sent_p + x * by_sent_q) / w
        by_w = by_sent_w - by_series2 * series2
        by_p, by_q = by_sent_p + 2 * (r * by_sent_w + p * by_series2), by_sent_q + 2 * (x * by_sent_w + q * by_series2)
    scale = 0.5 / (max(np.sqrt(max(far, near)), 1e-12) * branches.max_current[index])
    return i, scale * by_w, scale * by_p, scale * by_q


@inline_kernel
def _end_current2(re: float, im: float, b: float, w: float, p: float, q: float) -> tuple[float, float, float, float]:
    """And its derivatives by w, p and q."""
    active, reactive = re * p + im * q, re * q - im * p + b * w
    current2, by = (active * active + reactive * reactive) / w, 2 / w
    return (
        current2,
        by * reactive * b - current2 / w,
        by * (active * re - reactive * im),
        by * (active * im + reactive * re),
    )


@lean_kernel
def _fill_gradients(
    tree: Tree, branches: Branches, flow: Flow, takers: Takers, asked: Asked, scratch: _Scratch, gradients: Floats
) -> None:
    (f, is_needed, sums, path, pulled, sent), block, width = scratch, -1, gradients.shape[1]
    for row, element in enumerate(asked.element):
        i = branches.bus[element] if asked.quantity[row] == LOADING else element
        while i >= 0 and not is_needed[i]:
            is_needed[i], i = True, tree.parent[i]
    for row, result in enumerate(asked.row):
        if asked.column[row] // LANES != block:
            block = asked.column[row] // LANES
            _factor(tree, flow, block * LANES, takers.depth, is_needed, sums, f)
            _chain(tree, takers, f)
        lane, depth = asked.column[row] % LANES, 0
        if row == 0 or asked.column[row] != asked.column[row - 1]:
            for k, i in enumerate(takers.bus):
                sent[k, 0], sent[k, 1] = f[i * _FACTORS + _PP + lane], f[i * _FACTORS + _QP + lane]
        i, by_w, by_p, by_q = _local_slopes(
            tree, branches, flow, asked.quantity[row], asked.element[row], asked.column[row]
        )
        by_w += by_p * f[i * _FACTORS + _M_P + lane] + by_q * f[i * _FACTORS + _M_Q + lane]
        while i >= 0:  # up to the PCC: each bus's own part of the derivatives by e, times its T⁻¹
            at = i * _FACTORS + lane
            if tree.parent[i] >= 0:
                by_p, by_q, by_w = (
                    by_p + by_w * f[at + _W_BY_P],
                    by_q + by_w * f[at + _W_BY_Q],
                    by_w * f[at + _W_BY_PARENT],
                )
            if takers.below[i, 0] < takers.below[i, 1]:
                size = asked.sign[row] / (f[at + _PP] * f[at + _QQ] - f[at + _PQ] * f[at + _QP])
                pulled[depth, 0] = size * (by_p * f[at + _QQ] - by_q * f[at + _QP])
                pulled[depth, 1] = size * (by_q * f[at + _PP] - by_p * f[at + _PQ])
                path[depth], depth = i, depth + 1
            i, by_p, by_q = tree.parent[i], 0.0, 0.0
        for k in range(width):
            gradients[result, k] = 0.0
        for n in range(depth - 1, -1, -1):  # and down again, to the loads that branch off at each bus
            by_p, by_q, low, high = (
                by_p + pulled[n, 0],
                by_q + pulled[n, 1],
                takers.below[path[n], 0],
                takers.below[path[n], 1],
            )
            inner = (takers.below[path[n - 1], 0], takers.below[path[n - 1], 1]) if n else (high, high)
            for start, stop in ((low, inner[0]), (inner[1], high)):
                for k in range(start, stop):
                    place = takers.number[k] - asked.first[row]
                    if 0 <= place < width:
                        gradients[result, place] = by_p * sent[k, 0] + by_q * sent[k, 1]
