"""The exact AC power flow of a radial grid: backward-forward sweeps of the branch-flow equations.

With w a bus's squared voltage, p + jq the power that arrives through its series impedance, and l = (p² + q²) / w:

    backward:  p = load + shunt·w + Σ children (p + r·l), and q likewise
    forward:   w_parent·ratio² = w + 2(r·p + x·q) + (r² + x²)·l, a quadratic in w

On a tree these hold exactly; voltage angles drop out. Eight columns are swept at a time, in arrays of their own that
stay in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints, put_columns
from app.grid.jit import inline_kernel, kernel
from app.grid.lanes import AHEAD, LANES, each, greater, least, lesser, load, prefetch, root, store, where
from app.grid.network import Tree
from app.grid.threads import in_parts

_MOST_SWEEPS = 400  # a slot that needs more is as good as collapsed
_COLLAPSED_W = 1e-4  # stands in for a squared voltage that has no solution
_WORTH_A_THREAD = 50_000  # buses x columns
_W, _P, _Q, _LOAD_P, _LOAD_Q, _TERMS = range(0, 6 * LANES, LANES)  # places in a bus's row of the sweeps' array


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


class Loads(NamedTuple):
    """Constant powers in MW and Mvar: in each column those of one slot, and active power on top at some buses."""

    p: Floats  # bus x slot
    q: Floats
    slot: Ints  # by column
    bus: Ints
    added: Floats  # one of those buses x column


class Levels(NamedTuple):
    """A tree with its buses in order of depth, so that the processor need not wait for one to begin the next."""

    tree: Tree
    bus: Ints  # by place in that order
    place: Ints  # by bus

    @classmethod
    def of(cls, tree: Tree) -> "Levels":
        bus = np.argsort(_depths(tree.parent), kind="stable")
        place = np.argsort(bus)
        ordered = Tree._make(column[bus] for column in tree)
        return cls(ordered._replace(parent=np.where(ordered.parent < 0, -1, place[ordered.parent])), bus, place)


def column_parts(buses: int, columns: int) -> list[int]:
    """Where to cut columns, in whole `LANES`, for two threads; or for one, if the work is small."""
    middle = LANES * round(columns / 2 / LANES)
    return [0, middle, columns] if middle and buses * columns > _WORTH_A_THREAD else [0, columns]


@kernel
def _depths(parent: Ints) -> Ints:
    depth = np.empty_like(parent)
    for i, above in enumerate(parent):
        depth[i] = depth[above] + 1 if above >= 0 else 0
    return depth


@inline_kernel
def _begin(levels: Levels, loads: Loads, guess_w: Floats, first: int, count: int, terms: Floats) -> None:
    """Lanes beyond the last column carry no load."""
    tree, columns, slots, is_run = levels.tree, len(loads.slot), loads.p.shape[1], True
    for lane in range(1, count):
        is_run &= loads.slot[first + lane] == loads.slot[first] + lane
    for i, bus in enumerate(levels.bus):
        row, above, soon = i * _TERMS, tree.parent[i], levels.bus[min(i + AHEAD, len(levels.bus) - 1)]
        prefetch(loads.p, soon * slots + loads.slot[first])
        prefetch(loads.q, soon * slots + loads.slot[first])
        prefetch(guess_w, soon * columns + first)
        store(terms, row + _LOAD_P, LANES, load(loads.p, bus * slots + loads.slot[first], count if is_run else 0))
        store(terms, row + _LOAD_Q, LANES, load(loads.q, bus * slots + loads.slot[first], count if is_run else 0))
        for lane in range(0 if is_run else count):
            terms[row + _LOAD_P + lane] = loads.p[bus, loads.slot[first + lane]]
            terms[row + _LOAD_Q + lane] = loads.q[bus, loads.slot[first + lane]]
        given = load(guess_w, bus * columns + first, count if len(guess_w) and above >= 0 else 0)
        no_load = tree.ratio2[i] * (load(terms, above * _TERMS + _W, LANES) if above >= 0 else each(1.0))
        store(terms, row + _W, LANES, where(given > 0.0, given, no_load))
    for n, bus in enumerate(loads.bus):
        at = levels.place[bus] * _TERMS + _LOAD_P
        store(terms, at, LANES, load(terms, at, LANES) + load(loads.added, n * columns + first, count))


@inline_kernel
def _pass_up(tree: Tree, terms: Floats) -> None:
    for i in range(len(tree.parent)):
        row = i * _TERMS
        w = load(terms, row + _W, LANES)
        store(terms, row + _P, LANES, load(terms, row + _LOAD_P, LANES) + tree.shunt_p[i] * w)
        store(terms, row + _Q, LANES, load(terms, row + _LOAD_Q, LANES) + tree.shunt_q[i] * w)
    for i in range(len(tree.parent) - 1, -1, -1):
        row, above = i * _TERMS, tree.parent[i] * _TERMS
        if above >= 0:
            p, q = load(terms, row + _P, LANES), load(terms, row + _Q, LANES)
            current2 = lesser((p * p + q * q) / load(terms, row + _W, LANES), 1e30)
            store(terms, above + _P, LANES, load(terms, above + _P, LANES) + (p + tree.r[i] * current2))
            store(terms, above + _Q, LANES, load(terms, above + _Q, LANES) + (q + tree.x[i] * current2))


@kernel
def _solve(levels: Levels, loads: Loads, guess_w: Floats, tolerance: float, flow: Flow, begin: int, end: int) -> None:
    """Sweep until each of these columns has converged or collapsed."""
    tree, columns = levels.tree, len(loads.slot)
    terms, solved = np.empty(len(tree.parent) * _TERMS), np.empty(LANES)
    for first in range(begin, end, LANES):
        count, margin, change = min(end - first, LANES), each(1.0), each(0.0)
        _begin(levels, loads, guess_w, first, count, terms)
        for _ in range(_MOST_SWEEPS):
            _pass_up(tree, terms)
            change = each(0.0)
            for i, above in enumerate(tree.parent):
                if above < 0:
                    continue
                # The quadratic's upper root. `margin` turns negative in a column where it has none.
                row, r, x = i * _TERMS, tree.r[i], tree.x[i]
                w, p, q = load(terms, row + _W, LANES), load(terms, row + _P, LANES), load(terms, row + _Q, LANES)
                half = 0.5 * tree.ratio2[i] * load(terms, above * _TERMS + _W, LANES) - r * p - x * q
                discriminant = half * half - (r * r + x * x) * (p * p + q * q)
                new = greater(half + root(greater(discriminant, 0.0)), _COLLAPSED_W)
                margin, change = lesser(margin, lesser(discriminant, half)), greater(change, greater(new - w, w - new))
                store(terms, row + _W, LANES, new)
            store(solved, 0, LANES, where((change > tolerance) & (margin > 0.0), -1.0, 0.0))
            if least(load(solved, 0, count)) == 0:
                break
        store(solved, 0, LANES, where((change <= tolerance) & (margin > 0.0), 1.0, 0.0))
        for lane in range(count):
            flow.solved[first + lane] = solved[lane] > 0
        for bus, i in enumerate(levels.place):
            for table, term in ((flow.w, _W), (flow.p, _P), (flow.q, _Q)):
                prefetch(table, (bus + AHEAD) * columns + first)
                store(table, bus * columns + first, count, load(terms, i * _TERMS + term, LANES))


def solve_loads(levels: Levels, loads: Loads, guess_w: Floats | None = None, tolerance: float = 1e-10) -> Flow:
    """Solve until no squared voltage moves by `tolerance`."""
    shape = len(levels.bus), len(loads.slot)
    flow, cuts = (
        Flow(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape[1], np.bool_)),
        column_parts(*shape),
    )
    loads = Loads._make(np.ascontiguousarray(part) for part in loads)
    guess = np.empty((0, 0)) if guess_w is None else np.ascontiguousarray(guess_w)
    in_parts(lambda n: _solve(levels, loads, guess, tolerance, flow, cuts[n], cuts[n + 1]), len(cuts) - 1)
    return flow


def solve_flow(
    tree: Tree, load_p: Floats, load_q: Floats, guess_w: Floats | None = None, tolerance: float = 1e-10
) -> Flow:
    """The same for loads that are given as bus x slot."""
    slots = np.arange(load_p.shape[1])
    loads = Loads(load_p, load_q, slots, slots[:0], np.empty((0, len(slots))))
    return solve_loads(Levels.of(tree), loads, guess_w, tolerance)
