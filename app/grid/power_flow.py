"""The exact AC power flow of a radial grid: backward-forward sweeps of the branch-flow equations.

With w a bus's squared voltage, p + jq the power that arrives through its series impedance, and l = (p² + q²) / w:

    backward:  p = load + shunt·w + Σ children (p + r·l), and q likewise
    forward:   w_parent·ratio² = w + 2(r·p + x·q) + (r² + x²)·l, a quadratic in w

On a tree these hold exactly; voltage angles drop out. Eight columns are swept at a time, in an array of their own that
stays in the processor's cache. Only the voltages are kept, since one backward pass gives the powers again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.base_load import BaseLoad
from app.grid.jit import inline_kernel, kernel
from app.grid.lanes import LANES, Lanes, each, greater, least, lesser, load, root, store, where
from app.grid.network import Tree
from app.grid.threads import in_parts

_MOST_SWEEPS = 400  # a slot that needs more is as good as collapsed
_COLLAPSED_W = 1e-4  # stands in for a squared voltage that has no solution
_WORTH_A_THREAD = 50_000  # buses x columns; a part has about this many, if `LANES` of columns have no more
_W, _P, _Q, _LOAD_P, _LOAD_Q, _TERMS = range(0, 6 * LANES, LANES)  # places in a bus's row of the sweeps' array


class Flow(NamedTuple):
    """Arrays of bus x column. At a PCC, p + jq is what the source supplies."""

    w: Floats
    p: Floats
    q: Floats
    solved: Flags  # by column; where false, the other arrays mean nothing


class Voltages(NamedTuple):
    """A solved flow with its loads. Every array is by column first."""

    w: Floats  # by bus, in the order of `Levels`
    supplied: Floats  # active power, by PCC
    solved: Flags
    slot: Ints  # whose base load it has
    added: Floats  # active power on top of that, by connection

    def take(self, chosen: Ints) -> "Voltages":
        """A copy of some columns."""
        return Voltages._make(table[chosen] for table in self)

    def put(self, chosen: Ints, part: "Voltages") -> None:
        """Overwrite some columns."""
        for mine, theirs in zip(self, part, strict=True):
            mine[chosen] = theirs


class Levels(NamedTuple):
    """A tree with its buses in order of depth, so that the processor need not wait for one to begin the next."""

    tree: Tree
    place: Ints  # by bus: its place in that order
    base: BaseLoad  # at those places, as are the connections
    connections: Ints

    @classmethod
    def of(cls, tree: Tree, base: BaseLoad, connection_bus: Ints) -> "Levels":
        bus = np.argsort(_depths(tree.parent), kind="stable")
        place = np.argsort(bus)
        ordered = Tree._make(column[bus] for column in tree)
        ordered = ordered._replace(parent=np.where(ordered.parent < 0, -1, place[ordered.parent]))
        order = np.argsort(place[base.bus], kind="stable")
        base = BaseLoad(place[base.bus][order], base.shape[order], base.p[order], base.q[order], base.factors)
        return cls(ordered, place, base, place[connection_bus])


_NO_FLOW = Flow(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty(0, np.bool_))


def solve(levels: Levels, slot: Ints, added: Floats, guess: Voltages | None, tolerance: float) -> Voltages:
    """With `added` as connection x column, until no squared voltage moves by `tolerance`."""
    buses, columns, pccs = len(levels.place), len(slot), np.count_nonzero(levels.tree.parent < 0)
    state = Voltages(
        np.empty((columns, buses)), np.empty((columns, pccs)), np.empty(columns, np.bool_),
        np.array(slot, np.int64), np.array(added.T, float, order="C"),
    )  # fmt: skip
    guess_w = np.empty((0, 0)) if guess is None else guess.w
    for_parts(state, lambda part: _sweep(levels, state, guess_w, tolerance, _NO_FLOW, part.start, part.stop))
    return state


def flow_of(levels: Levels, state: Voltages, part: slice | None = None) -> Flow:
    """With the powers, for some columns or for all."""
    part = part or slice(0, len(state.slot))
    w, p, q = np.empty((3, len(levels.place), part.stop - part.start))
    flow = Flow(w, p, q, state.solved[part])
    _sweep(levels, state, state.w, 0.0, flow, part.start, part.stop)
    return flow


def for_parts(state: Voltages, work: Callable[[slice], object]) -> None:
    """Have two threads work on the columns, in parts whose `Flow` stays in the processor's cache."""
    columns, buses = state.w.shape
    width = LANES * (_WORTH_A_THREAD // (LANES * buses) + 1)
    in_parts(lambda n: work(slice(n * width, min((n + 1) * width, columns))), -(-columns // width))


def solve_flow(tree: Tree, load_p: Floats, load_q: Floats, tolerance: float = 1e-10) -> Flow:
    """For loads that are given as bus x slot."""
    slots = np.arange(load_p.shape[1])
    levels = Levels.of(tree, BaseLoad.of_tables(load_p, load_q), slots[:0])
    return flow_of(levels, solve(levels, slots, np.empty((0, len(slots))), None, tolerance))


@kernel
def _depths(parent: Ints) -> Ints:
    depth = np.empty_like(parent)
    for i, above in enumerate(parent):
        depth[i] = depth[above] + 1 if above >= 0 else 0
    return depth


@inline_kernel
def _add(terms: Floats, at: int, amount: Lanes) -> None:
    store(terms, at, LANES, load(terms, at, LANES) + amount)


@inline_kernel
def _set_voltage(tree: Tree, terms: Floats, i: int, w: Lanes) -> None:
    """And start the bus's power again from its own load."""
    row = i * _TERMS
    store(terms, row + _W, LANES, w)
    store(terms, row + _P, LANES, load(terms, row + _LOAD_P, LANES) + tree.shunt_p[i] * w)
    store(terms, row + _Q, LANES, load(terms, row + _LOAD_Q, LANES) + tree.shunt_q[i] * w)


@inline_kernel
def _begin(levels: Levels, state: Voltages, guess_w: Floats, first: int, terms: Floats, factors: Floats) -> None:
    """Lanes beyond the last column repeat it."""
    tree, base, last = levels.tree, levels.base, len(state.slot) - 1
    for shape in range(len(factors)):
        for lane in range(LANES):
            factors[shape, lane] = base.factors[state.slot[min(first + lane, last)], shape]
    for i in range(len(tree.parent)):
        store(terms, i * _TERMS + _LOAD_P, LANES, each(0.0))
        store(terms, i * _TERMS + _LOAD_Q, LANES, each(0.0))
        for lane in range(LANES):
            terms[i * _TERMS + _W + lane] = guess_w[min(first + lane, last), i] if len(guess_w) else 0.0
    for n, i in enumerate(base.bus):
        factor = load(factors, base.shape[n] * LANES, LANES)
        _add(terms, i * _TERMS + _LOAD_P, base.p[n] * factor)
        _add(terms, i * _TERMS + _LOAD_Q, base.q[n] * factor)
    for n, i in enumerate(levels.connections):
        for lane in range(LANES):
            terms[i * _TERMS + _LOAD_P + lane] += state.added[min(first + lane, last), n]
    for i, above in enumerate(tree.parent):
        given = load(terms, i * _TERMS + _W, LANES if above >= 0 else 0)
        no_load = tree.ratio2[i] * (load(terms, above * _TERMS + _W, LANES) if above >= 0 else each(1.0))
        _set_voltage(tree, terms, i, where(given > 0.0, given, no_load))


@inline_kernel
def _pass_up(tree: Tree, terms: Floats, pccs: int) -> None:
    for i in range(len(tree.parent) - 1, pccs - 1, -1):
        row, above = i * _TERMS, tree.parent[i] * _TERMS
        p, q = load(terms, row + _P, LANES), load(terms, row + _Q, LANES)
        current2 = lesser((p * p + q * q) / load(terms, row + _W, LANES), 1e30)
        _add(terms, above + _P, p + tree.r[i] * current2)
        _add(terms, above + _Q, q + tree.x[i] * current2)


@inline_kernel
def _pass_down(tree: Tree, terms: Floats, pccs: int) -> tuple[Lanes, Lanes]:
    """Returns the largest change, and a margin that is negative where a bus's quadratic has no upper root."""
    change, margin = each(0.0), each(1.0)
    for i, above in enumerate(tree.parent):
        row, r, x = i * _TERMS, tree.r[i], tree.x[i]
        new = w = load(terms, row + _W, LANES)
        if i >= pccs:
            p, q = load(terms, row + _P, LANES), load(terms, row + _Q, LANES)
            half = 0.5 * tree.ratio2[i] * load(terms, above * _TERMS + _W, LANES) - r * p - x * q
            discriminant = half * half - (r * r + x * x) * (p * p + q * q)
            new = greater(half + root(greater(discriminant, 0.0)), _COLLAPSED_W)
            margin, change = lesser(margin, lesser(discriminant, half)), greater(change, greater(new - w, w - new))
        _set_voltage(tree, terms, i, new)
    return change, margin


@kernel
def _sweep(
    levels: Levels, state: Voltages, guess_w: Floats, tolerance: float, flow: Flow, begin: int, end: int
) -> None:
    """Solve these columns of `state`, until each has converged or collapsed. Given a `flow`, only fill that in."""
    tree, pccs = levels.tree, state.supplied.shape[1]
    terms, factors = np.empty(len(tree.parent) * _TERMS), np.empty((levels.base.factors.shape[1], LANES))
    for first in range(begin, end, LANES):
        count, change, margin = min(end - first, LANES), each(0.0), each(1.0)
        _begin(levels, state, guess_w, first, terms, factors)
        for _ in range(_MOST_SWEEPS):
            _pass_up(tree, terms, pccs)
            if len(flow.w):
                break
            for lane in range(count):
                for i in range(pccs):
                    state.supplied[first + lane, i] = terms[i * _TERMS + _P + lane]
            change, margin = _pass_down(tree, terms, pccs)
            if least(where((change > tolerance) & (margin > 0.0), -1.0, 0.0)) == 0:
                break
        if len(flow.w):
            for bus, i in enumerate(levels.place):
                for table, term in ((flow.w, _W), (flow.p, _P), (flow.q, _Q)):
                    store(table, bus * (end - begin) + first - begin, count, load(terms, i * _TERMS + term, LANES))
            continue
        for i in range(len(tree.parent)):
            for lane in range(count):
                state.w[first + lane, i] = terms[i * _TERMS + _W + lane]
        store(terms, 0, LANES, where((change <= tolerance) & (margin > 0.0), 1.0, 0.0))
        for lane in range(count):
            state.solved[first + lane] = terms[lane] > 0
