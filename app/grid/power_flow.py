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
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, gather, greater, least, lesser, load, root, starts, store, where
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

    w: Floats  # by bus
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


class Ladder(NamedTuple):
    """A tree, with its loads listed by bus. A connection is a load of 1 MW with a shape of its own."""

    tree: Tree
    depth: Ints
    # The buses in order of depth, so that the processor need not wait for one to begin the next.
    levels: Tree
    bus: Ints  # by place in that order
    load_ptr: Ints
    loads: BaseLoad

    @classmethod
    def of(cls, tree: Tree, base: BaseLoad, connection_bus: Ints) -> "Ladder":
        depth = np.empty_like(tree.parent)
        _fill_depths(tree.parent, depth)
        bus = np.argsort(depth, kind="stable")
        levels = Tree._make(column[bus] for column in tree)
        levels = levels._replace(parent=np.where(levels.parent < 0, -1, np.argsort(bus)[levels.parent]))
        ones, order = np.ones(len(connection_bus)), np.argsort(np.append(base.bus, connection_bus), kind="stable")
        added = connection_bus, base.factors.shape[1] + np.arange(len(ones)), ones, 0 * ones
        loads = BaseLoad._make([*(np.append(*pair)[order] for pair in zip(base[:4], added, strict=True)), base.factors])
        return cls(tree, depth, levels, bus, loads.bus.searchsorted(np.arange(len(bus) + 1)), loads)


def solve(ladder: Ladder, slot: Ints, added: Floats, guess: Voltages | None, tolerance: float) -> Voltages:
    """With `added` as connection x column, until no squared voltage moves by `tolerance`."""
    buses, columns, pccs = len(ladder.bus), len(slot), np.count_nonzero(ladder.tree.parent < 0)
    state = Voltages(
        np.empty((columns, buses)), np.empty((columns, pccs)), np.empty(columns, np.bool_),
        np.array(slot, np.int64), np.array(added.T, float, order="C"),
    )  # fmt: skip
    guess_w = np.empty((0, 0)) if guess is None else guess.w

    def sweep(part: slice) -> None:
        _sweep(
            ladder, state, guess_w, tolerance, part.start, part.stop, np.empty(buses * _TERMS), _factors(ladder, state)
        )

    for_parts(state, sweep)
    return state


def flow_of(ladder: Ladder, state: Voltages, part: slice | None = None) -> Flow:
    """With the powers, for some columns or for all."""
    part = part or slice(0, len(state.slot))
    w, p, q = np.empty((3, len(ladder.bus), part.stop - part.start))
    flow = Flow(w, p, q, state.solved[part])
    _fill_flow(ladder, state, part.start, flow, np.zeros(2 * LANES * (ladder.depth.max() + 2)), _factors(ladder, state))
    return flow


def _factors(ladder: Ladder, state: Voltages) -> Floats:
    """Room for those of every shape."""
    return np.empty((ladder.loads.factors.shape[1] + state.added.shape[1], LANES))


def for_parts(state: Voltages, work: Callable[[slice], object]) -> None:
    """Have two threads work on the columns, in parts whose `Flow` stays in the processor's cache."""
    columns, buses = state.w.shape
    width = LANES * (_WORTH_A_THREAD // (LANES * buses) + 1)
    in_parts(lambda n: work(slice(n * width, min((n + 1) * width, columns))), -(-columns // width))


def solve_flow(tree: Tree, load_p: Floats, load_q: Floats, tolerance: float = 1e-10) -> Flow:
    """For loads that are given as bus x slot."""
    slots = np.arange(load_p.shape[1])
    ladder = Ladder.of(tree, BaseLoad.of_tables(load_p, load_q), slots[:0])
    return flow_of(ladder, solve(ladder, slots, np.empty((0, len(slots))), None, tolerance))


@lean_kernel
def _fill_depths(parent: Ints, depth: Ints) -> None:
    for i, above in enumerate(parent):
        depth[i] = depth[above] + 1 if above >= 0 else 0


@inline_kernel
def _fill_factors(ladder: Ladder, state: Voltages, first: int, factors: Floats) -> None:
    """From a column on. Lanes beyond the last column carry no load."""
    shapes = ladder.loads.factors.shape[1]
    for lane in range(LANES):
        column = min(first + lane, len(state.slot) - 1)
        for n in range(len(factors)):
            own = ladder.loads.factors[state.slot[column], n] if n < shapes else state.added[column, n - shapes]
            factors[n, lane] = own if column == first + lane else 0.0


@inline_kernel
def _load_at(ladder: Ladder, factors: Floats, bus: int) -> tuple[Lanes, Lanes]:
    p = q = each(0.0)
    for n in range(max(ladder.load_ptr[bus], 0), ladder.load_ptr[bus + 1]):
        factor = load(factors, ladder.loads.shape[n] * LANES, LANES)
        p, q = p + ladder.loads.p[n] * factor, q + ladder.loads.q[n] * factor
    return p, q


@inline_kernel
def _voltages_at(w: Floats, first: int, bus: int) -> Lanes:
    return gather(w, first * w.shape[1] + bus, len(w) - first, w.shape[1])


@inline_kernel
def _sent(tree: Tree, i: int, w: Lanes, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes]:
    """What a bus's parent sends for it."""
    current2 = lesser((p * p + q * q) * (1.0 / w), 1e30)
    return p + tree.r[i] * current2, q + tree.x[i] * current2


@lean_kernel
def _fill_flow(ladder: Ladder, state: Voltages, begin: int, flow: Flow, sums: Floats, factors: Floats) -> None:
    """Buses are numbered depth first, so what is sent to their children needs only one sum for each depth."""
    tree, columns = ladder.tree, flow.w.shape[1]
    for t in starts(columns):
        _fill_factors(ladder, state, begin + t, factors)
        for i in range(len(tree.parent) - 1, -1, -1):
            here, w = 2 * LANES * ladder.depth[i], _voltages_at(state.w, begin + t, i)
            p, q = _load_at(ladder, factors, i)
            p += tree.shunt_p[i] * w + load(sums, here + 2 * LANES, LANES)
            q += tree.shunt_q[i] * w + load(sums, here + 3 * LANES, LANES)
            store(sums, here + 2 * LANES, LANES, each(0.0))
            store(sums, here + 3 * LANES, LANES, each(0.0))
            store(flow.w, i * columns + t, columns - t, w)
            store(flow.p, i * columns + t, columns - t, p)
            store(flow.q, i * columns + t, columns - t, q)
            p, q = _sent(tree, i, w, p, q)
            _add(sums, here, p)
            _add(sums, here + LANES, q)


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
def _begin(ladder: Ladder, guess_w: Floats, first: int, terms: Floats, factors: Floats) -> None:
    tree = ladder.levels
    for i, above in enumerate(tree.parent):
        p, q = _load_at(ladder, factors, ladder.bus[i])
        store(terms, i * _TERMS + _LOAD_P, LANES, p)
        store(terms, i * _TERMS + _LOAD_Q, LANES, q)
        given = _voltages_at(guess_w, first, ladder.bus[i]) if len(guess_w) and above >= 0 else each(0.0)
        no_load = tree.ratio2[i] * (load(terms, above * _TERMS + _W, LANES) if above >= 0 else each(1.0))
        _set_voltage(tree, terms, i, where(given > 0.0, given, no_load))


@inline_kernel
def _pass_up(tree: Tree, terms: Floats, pccs: int) -> None:
    for i in range(len(tree.parent) - 1, pccs - 1, -1):
        row, above = i * _TERMS, tree.parent[i] * _TERMS
        w, p, q = load(terms, row + _W, LANES), load(terms, row + _P, LANES), load(terms, row + _Q, LANES)
        p, q = _sent(tree, i, w, p, q)
        _add(terms, above + _P, p)
        _add(terms, above + _Q, q)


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


@lean_kernel
def _sweep(
    ladder: Ladder, state: Voltages, guess_w: Floats, tolerance: float, begin: int, end: int, terms: Floats,
    factors: Floats,
) -> None:  # fmt: skip
    """Solve these columns of `state`, until each has converged or collapsed."""
    tree, pccs = ladder.levels, state.supplied.shape[1]
    for first in range(begin, end, LANES):
        count, change, margin = min(end - first, LANES), each(0.0), each(1.0)
        _fill_factors(ladder, state, first, factors)
        _begin(ladder, guess_w, first, terms, factors)
        for _ in range(_MOST_SWEEPS):
            _pass_up(tree, terms, pccs)
            for lane in range(count):
                for i in range(pccs):
                    state.supplied[first + lane, i] = terms[i * _TERMS + _P + lane]
            change, margin = _pass_down(tree, terms, pccs)
            if least(where((change > tolerance) & (margin > 0.0), -1.0, 0.0)) == 0:
                break
        for i, bus in enumerate(ladder.bus):
            for lane in range(count):
                state.w[first + lane, max(bus, 0)] = terms[i * _TERMS + _W + lane]
        store(terms, 0, LANES, where((change <= tolerance) & (margin > 0.0), 1.0, 0.0))
        for lane in range(count):
            state.solved[first + lane] = terms[lane] > 0
