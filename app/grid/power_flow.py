"""The exact AC power flow of a radial grid: backward-forward sweeps of the branch-flow equations, all slots at once.

With w a bus's squared voltage, p + jq the power that arrives through its series impedance, and l = (p² + q²) / w:

    backward:  p = load + shunt·w + Σ children (p + r·l), and q likewise
    forward:   w_parent·ratio² = w + 2(r·p + x·q) + (r² + x²)·l, a quadratic in w

On a tree these hold exactly; voltage angles drop out.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints, put_columns
from app.grid.jit import kernel, lean_kernel
from app.grid.network import Tree

_MOST_SWEEPS = 400  # a slot that needs more is as good as collapsed
_FEW = 0.4  # once only this share of the slots is left, such as those close to collapse, they go on alone
_COLLAPSED_W = 1e-4  # stands in for a squared voltage that has no solution


class Flow(NamedTuple):
    """Arrays of bus x slot. At a PCC, p + jq is what the source supplies."""

    w: Floats
    p: Floats
    q: Floats
    solved: Flags  # by slot; where false, the other arrays mean nothing

    def take(self, chosen: Ints) -> "Flow":
        """A copy of some slots."""
        return Flow(self.w.take(chosen, 1), self.p.take(chosen, 1), self.q.take(chosen, 1), self.solved[chosen])

    def put(self, chosen: Ints, part: "Flow") -> None:
        """Overwrite some slots."""
        for mine, theirs in zip(self, part, strict=True):
            put_columns(mine, chosen, theirs)


@kernel
def _no_load_w(tree: Tree, slots: int) -> Floats:
    w = np.empty((len(tree.parent), slots))
    for i, above in enumerate(tree.parent):
        w[i] = tree.ratio2[i] * (1.0 if above < 0 else w[above, 0])
    return w


@kernel
def _sweep(tree: Tree, load_p: Floats, load_q: Floats, flow: Flow, few: int, tolerance: float) -> Flags:
    """Iterate in place until only a `few` slots have neither converged nor collapsed, and return those."""
    w, p, q = flow.w, flow.p, flow.q
    buses, slots = w.shape
    change, margin, pending = np.empty(slots), np.empty(slots), np.empty(slots, np.bool_)
    margin[:] = 1.0
    for _ in range(_MOST_SWEEPS):
        for i in range(buses):
            shunt_p, shunt_q = tree.shunt_p[i], tree.shunt_q[i]
            for t in range(slots):
                p[i, t] = load_p[i, t] + shunt_p * w[i, t]
                q[i, t] = load_q[i, t] + shunt_q * w[i, t]
        for i in range(buses - 1, -1, -1):
            if tree.parent[i] >= 0:
                _pass_up(tree.r[i], tree.x[i], w[i], p[i], q[i], p[tree.parent[i]], q[tree.parent[i]])
        change[:] = 0.0
        for i in range(buses):
            if tree.parent[i] >= 0:
                _pass_down(tree.r[i], tree.x[i], tree.ratio2[i], w[tree.parent[i]], w[i], p[i], q[i], change, margin)
        busy = 0
        for t in range(slots):
            flow.solved[t] = change[t] <= tolerance and margin[t] > 0
            pending[t] = change[t] > tolerance and margin[t] > 0
            busy += pending[t]
        if busy <= few:
            break
    return pending


@lean_kernel
def _pass_up(r: float, x: float, w: Floats, p: Floats, q: Floats, p_above: Floats, q_above: Floats) -> None:
    for t in range(len(w)):
        current2 = min((p[t] * p[t] + q[t] * q[t]) / w[t], 1e30)
        p_above[t] += p[t] + r * current2
        q_above[t] += q[t] + x * current2


@lean_kernel
def _pass_down(
    r: float, x: float, ratio2: float, w_above: Floats, w: Floats, p: Floats, q: Floats, change: Floats, margin: Floats
) -> None:
    """Take the quadratic's upper root. `margin` turns negative in a slot where it has none."""
    for t in range(len(w)):
        half = 0.5 * ratio2 * w_above[t] - r * p[t] - x * q[t]
        discriminant = half * half - (r * r + x * x) * (p[t] * p[t] + q[t] * q[t])
        new = max(half + np.sqrt(max(discriminant, 0.0)), _COLLAPSED_W)
        margin[t] = min(margin[t], min(discriminant, half))
        change[t] = max(change[t], abs(new - w[t]))
        w[t] = new


def solve_flow(
    tree: Tree, load_p: Floats, load_q: Floats, guess_w: Floats | None = None, tolerance: float = 1e-10
) -> Flow:
    """Solve for constant-power loads (bus x slot, MW and Mvar), until no squared voltage moves by `tolerance`."""
    load_p, load_q = np.ascontiguousarray(load_p), np.ascontiguousarray(load_q)
    slots = load_p.shape[1]
    w = _no_load_w(tree, slots) if guess_w is None else guess_w.copy()
    flow = Flow(w, np.empty_like(w), np.empty_like(w), np.zeros(slots, np.bool_))
    slow = np.flatnonzero(_sweep(tree, load_p, load_q, flow, int(_FEW * slots), tolerance))
    if len(slow):
        part = flow.take(slow)
        _sweep(tree, load_p.take(slow, 1), load_q.take(slow, 1), part, 0, tolerance)
        flow.put(slow, part)
    return flow
