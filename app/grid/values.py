"""The values of a balanced grid's limits, from its solved power flow."""

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import Lanes, each, greater, least, lesser, load, most, root, starts, store, where
from app.grid.network import Branches, Tree
from app.grid.power_flow import Flow

# Rows are the buses' least voltages, their highest, the branches' loadings, and the PCCs' apparent powers.

_WIDER = 1 + 1e-12  # against rounding errors


@inline_kernel
def _end_current2(re: float, im: float, b: float, w: Lanes, p: Lanes, q: Lanes) -> Lanes:
    active, reactive = re * p + im * q, re * q - im * p + b * w
    return (active * active + reactive * reactive) / w


@inline_kernel
def _current2(tree: Tree, branches: Branches, flow: Flow, j: int, t: int) -> Lanes:
    """From column t on: the larger squared current at the two ends of a branch, which differ by its charging."""
    i, columns = branches.bus[j], flow.w.shape[1]
    r, x, re, im, b = tree.r[i], tree.x[i], branches.share_re[j], branches.share_im[j], branches.half_charging[j]
    cell, count = i * columns + t, columns - t
    w, p, q = load(flow.w, cell, count), load(flow.p, cell, count), load(flow.q, cell, count)
    series2 = (p * p + q * q) / w
    sent_w = w + 2.0 * (r * p + x * q) + (r * r + x * x) * series2
    near = _end_current2(re, im, -b, sent_w, p + r * series2, q + x * series2)
    return where(w > 0.0, greater(_end_current2(re, im, b, w, p, q), near), 0.0)


@lean_kernel
def fill_values(
    tree: Tree, branches: Branches, pcc_bus: Ints, flow: Flow, rows: Ints, values: Floats, first: int
) -> None:
    """These rows, into the columns from `first` on. A loading is current over rating, and 0 with no rating."""
    buses, columns = flow.w.shape
    for n, row in enumerate(rows):
        j = row - 2 * buses
        for t in starts(columns):
            if j < 0:
                value = (-1.0 if row < buses else 1.0) * root(load(flow.w, row % buses * columns + t, columns - t))
            elif j < len(branches.bus):
                value = root(_current2(tree, branches, flow, j, t)) * (1 / branches.max_current[j])
            else:
                cell = pcc_bus[j - len(branches.bus)] * columns + t
                p, q = load(flow.p, cell, columns - t), load(flow.q, cell, columns - t)
                value = root(p * p + q * q)
            store(values, n * values.shape[1] + first + t, columns - t, value)


@lean_kernel
def mark_above(tree: Tree, branches: Branches, flow: Flow, floor: Floats, marks: Flags) -> None:
    """Mark the rows of buses and branches that may pass their floor in some column."""
    buses, columns = flow.w.shape
    for i in range(buses):
        low, high = each(np.inf), each(0.0)
        for t in starts(columns):
            w = load(flow.w, i * columns + t, columns - t)
            low, high = lesser(low, where(w > 0.0, w, np.inf)), greater(high, w)
        marks[i] = least(low) < -floor[i] * abs(floor[i]) * _WIDER
        marks[buses + i] = most(high) * _WIDER > floor[buses + i] * abs(floor[buses + i])
    for j, i in enumerate(branches.bus):
        # Its share of the series current, plus the charging current at the highest voltage that either end can have.
        charging, allowed = abs(branches.half_charging[j]), floor[2 * buses + j] * branches.max_current[j]
        share = np.sqrt(branches.share_re[j] ** 2 + branches.share_im[j] ** 2)
        share, excess = share + charging * (abs(tree.r[i]) + abs(tree.x[i])), each(-1.0)
        for t in starts(columns):
            cell, count = i * columns + t, columns - t
            w, p, q = load(flow.w, cell, count), load(flow.p, cell, count), load(flow.q, cell, count)
            left = allowed - 0.5 * charging * (1.0 + w)  # a voltage is at most (1 + w) / 2
            excess = greater(where(left > 0.0, _WIDER * share * share * (p * p + q * q) - w * left * left, 1.0), excess)
        marks[2 * buses + j] = most(excess) > 0
