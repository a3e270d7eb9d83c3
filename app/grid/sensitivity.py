"""Branch loadings, and exact derivatives of the power flow by an adjoint sweep.

Linearised, all that hangs below a bus answers to its voltage as d(p, q) = m·dw + e, where e is caused by added load.
One backward pass a slot finds every m (`_factor`). The gradient of a quantity then takes a walk from its bus up to
the PCC and one pass down the paths that lead to stations (`_gradient`).
"""

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import kernel, lean_kernel
from app.grid.network import Branches, Tree
from app.grid.power_flow import Flow

# What a gradient is taken of. The index that goes with it is a bus's, or for LOADING a branch's.
VOLTAGE, LOADING, APPARENT_POWER = range(3)

# Columns of a slot's factors: m; how dw follows e and the parent's dw; and the 2 x 2 map from e to the parent's e.
_M_P, _M_Q, _W_BY_P, _W_BY_Q, _W_BY_PARENT, _PP, _PQ, _QP, _QQ = range(9)


@lean_kernel
def _current2(r: float, x: float, re: float, im: float, b: float, w: float, p: float, q: float) -> float:
    """The larger squared current at the two ends of a branch with share re + j·im and half charging b."""
    series2 = (p * p + q * q) / w
    sent_p, sent_q = p + r * series2, q + x * series2
    sent_w = w + 2 * (r * p + x * q) + (r * r + x * x) * series2
    far = ((re * p + im * q) ** 2 + (re * q - im * p + b * w) ** 2) / w
    near = ((re * sent_p + im * sent_q) ** 2 + (re * sent_q - im * sent_p - b * sent_w) ** 2) / sent_w
    return max(far, near)


@lean_kernel
def fill_loading(tree: Tree, branches: Branches, flow: Flow, loading: Floats) -> None:
    """Current over rating, branch x slot; 0 with no rating."""
    for j, i in enumerate(branches.bus):
        r, x, re, im, b = tree.r[i], tree.x[i], branches.share_re[j], branches.share_im[j], branches.half_charging[j]
        w, p, q, out, per_rating = flow.w[i], flow.p[i], flow.q[i], loading[j], 1 / branches.max_current[j]
        for t in range(len(out)):
            out[t] = np.sqrt(_current2(r, x, re, im, b, w[t], p[t], q[t])) * per_rating


@lean_kernel
def _factor(tree: Tree, flow: Flow, t: int, factors: Floats) -> None:
    for i in range(len(tree.parent)):
        factors[i, _M_P], factors[i, _M_Q] = tree.shunt_p[i], tree.shunt_q[i]
    for i in range(len(tree.parent) - 1, -1, -1):
        above, f = tree.parent[i], factors[i]
        if above < 0:
            continue
        r, x, w, p, q = tree.r[i], tree.x[i], flow.w[i, t], flow.p[i, t], flow.q[i, t]
        z2, loss_p, loss_q = r * r + x * x, 2 * p / w, 2 * q / w  # derivatives of l = (p² + q²) / w
        loss_w = loss_p * f[_M_P] + loss_q * f[_M_Q] - (p * p + q * q) / (w * w)
        stiffness = 1 + 2 * (r * f[_M_P] + x * f[_M_Q]) + z2 * loss_w
        f[_W_BY_P], f[_W_BY_Q] = -(2 * r + z2 * loss_p) / stiffness, -(2 * x + z2 * loss_q) / stiffness
        f[_W_BY_PARENT] = tree.ratio2[i] / stiffness
        sent_p_w, sent_q_w = f[_M_P] + r * loss_w, f[_M_Q] + x * loss_w
        f[_PP], f[_PQ] = 1 + r * loss_p + sent_p_w * f[_W_BY_P], r * loss_q + sent_p_w * f[_W_BY_Q]
        f[_QP], f[_QQ] = x * loss_p + sent_q_w * f[_W_BY_P], 1 + x * loss_q + sent_q_w * f[_W_BY_Q]
        factors[above, _M_P] += sent_p_w * f[_W_BY_PARENT]
        factors[above, _M_Q] += sent_q_w * f[_W_BY_PARENT]


@lean_kernel
def _local_slopes(
    tree: Tree, branches: Branches, flow: Flow, quantity: int, index: int, t: int
) -> tuple[int, float, float, float]:
    """A quantity's bus, and its partial derivatives by that bus's w, p and q."""
    i = branches.bus[index] if quantity == LOADING else index
    w, p, q = flow.w[i, t], flow.p[i, t], flow.q[i, t]
    if quantity == VOLTAGE:
        return i, 0.5 / np.sqrt(w), 0.0, 0.0
    size = max(np.sqrt(p * p + q * q), 1e-9)
    if quantity == APPARENT_POWER:
        return i, 0.0, p / size, q / size
    line = tree.r[i], tree.x[i], branches.share_re[index], branches.share_im[index], branches.half_charging[index]
    # Central differences of the squared current, which is all but quadratic, then the chain rule for its root.
    h, dw = 1e-4 * size, 1e-5
    scale = 0.25 / (max(np.sqrt(_current2(*line, w, p, q)), 1e-12) * branches.max_current[index])
    by_w = (_current2(*line, w + dw, p, q) - _current2(*line, w - dw, p, q)) / dw
    by_p = (_current2(*line, w, p + h, q) - _current2(*line, w, p - h, q)) / h
    by_q = (_current2(*line, w, p, q + h) - _current2(*line, w, p, q - h)) / h
    return i, scale * by_w, scale * by_p, scale * by_q


@lean_kernel
def _gradient(
    parent: Ints, factors: Floats, trunk: Ints, slopes: tuple[int, float, float, float], adjoint: Floats
) -> None:
    """Leave in `adjoint` the derivatives by active and reactive load at each bus of the trunk."""
    for i in trunk:
        adjoint[i, 0] = adjoint[i, 1] = 0.0
    i, by_w, by_p, by_q = slopes
    adjoint[i, 0], adjoint[i, 1] = by_p, by_q
    by_w += by_p * factors[i, _M_P] + by_q * factors[i, _M_Q]
    while parent[i] >= 0:
        adjoint[i, 0] += by_w * factors[i, _W_BY_P]
        adjoint[i, 1] += by_w * factors[i, _W_BY_Q]
        by_w *= factors[i, _W_BY_PARENT]
        i = parent[i]
    for i in trunk:
        if parent[i] >= 0:
            above_p, above_q = adjoint[parent[i], 0], adjoint[parent[i], 1]
            adjoint[i, 0] += factors[i, _PP] * above_p + factors[i, _QP] * above_q
            adjoint[i, 1] += factors[i, _PQ] * above_p + factors[i, _QQ] * above_q


@kernel
def load_gradients(
    tree: Tree, branches: Branches, flow: Flow, load_bus: Ints, quantity: Ints, index: Ints, slot: Ints,
    first: Ints, width: int,
) -> Floats:  # fmt: skip
    """Derivatives of quantities (rows, best sorted by slot) by the active power at `width` loads from each's first."""
    buses = len(tree.parent)
    on_trunk = np.zeros(buses, np.bool_)  # on the way from a PCC to one of them
    for i in load_bus:
        while i >= 0 and not on_trunk[i]:
            on_trunk[i] = True
            i = tree.parent[i]
    trunk = np.nonzero(on_trunk)[0]
    feeder = np.cumsum(tree.parent < 0) - 1  # buses are numbered from each PCC in turn
    trunk_ptr = np.searchsorted(feeder[trunk], np.arange(feeder[-1] + 2))
    factors, adjoint = np.zeros((buses, 9)), np.zeros((buses, 2))
    gradients = np.empty((len(slot), width))
    for row, t in enumerate(slot):
        if row == 0 or t != slot[row - 1]:
            _factor(tree, flow, t, factors)
        slopes = _local_slopes(tree, branches, flow, quantity[row], index[row], t)
        own = feeder[slopes[0]]
        _gradient(tree.parent, factors, trunk[trunk_ptr[own] : trunk_ptr[own + 1]], slopes, adjoint)
        for k, i in enumerate(load_bus[first[row] : first[row] + width]):
            gradients[row, k] = adjoint[i, 0] if feeder[i] == own else 0.0
    return gradients
