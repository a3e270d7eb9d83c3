"""The compiled sweeps of a ladder (see `circuit`), for the power flow and for its adjoint.

Both iterate on the legs' voltages: draw currents at them, pass the currents up, pass the voltages down. Eight columns
make a block, and are worked on as the lanes of a vector. A complex number is then two vectors, and a node has three.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, greater, lesser, load, most, root, store, where
from app.grid.phases.circuit import DOWN, EVEN, IDENTITY, IMPEDANCE, UP, Rungs
from app.grid.phases.loads import Demand, Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.scopes import Scopes
from app.grid.phases.state import PhaseState

_SWEEPS_A_ROUND, _MOST_ROUNDS = 14, 31  # a column that gains nothing in a round has no solution
_LEAST_RATIO2 = 0.01  # the next move is foreseen from the last two, but as no less than a tenth of the last
_ADJOINT_SWEEPS = 100

_Complex = tuple[Lanes, Lanes]
_Phases = tuple[_Complex, _Complex, _Complex]


class Block(NamedTuple):
    """Working space. The last axes are the real and the imaginary part, and the lanes."""

    voltage: Floats  # place x phase
    current: Floats  # node x phase
    across: Floats  # leg: u
    power: Floats  # leg: MVA
    price: Floats  # leg: the adjoint's u
    lanes: Floats  # any numbers by lane
    columns: Ints  # by lane


class Asked(NamedTuple):
    """Values that change by Re(weights·d terminals of `node`), and where their derivatives go."""

    column: Ints
    node: Ints
    weights: Phasors
    scope: Ints
    start: Ints  # plus a connection's number: the place of that derivative
    above: Phasors  # a result, by phase: its derivative by a current that is drawn just above its scope
    settled: Flags  # likewise

    def only(self, kept: Ints) -> "Asked":
        return Asked._make(part[kept] for part in self)


@inline_kernel
def _get(array: Floats, n: int) -> _Complex:
    return load(array, 2 * LANES * n, LANES), load(array, 2 * LANES * n + LANES, LANES)


@inline_kernel
def _put(array: Floats, n: int, z: _Complex) -> None:
    store(array, 2 * LANES * n, LANES, z[0])
    store(array, 2 * LANES * n + LANES, LANES, z[1])


@inline_kernel
def _plus(a: _Complex, b: _Complex) -> _Complex:
    return a[0] + b[0], a[1] + b[1]


@inline_kernel
def _times(factor: complex, z: _Complex) -> _Complex:
    return factor.real * z[0] - factor.imag * z[1], factor.real * z[1] + factor.imag * z[0]


@inline_kernel
def _product(form: int, terms: Phasors, at: int, array: Floats, n: int) -> _Phases:
    """The matrix whose terms begin `at`, times the three phasors from `n` on."""
    a, b, c = _get(array, n), _get(array, n + 1), _get(array, n + 2)
    if form == IDENTITY:
        return a, b, c
    if form == EVEN:
        own, shared = terms[at], _times(terms[at + 1], _plus(_plus(a, b), c))
        return _plus(_times(own, a), shared), _plus(_times(own, b), shared), _plus(_times(own, c), shared)
    return (
        _plus(_plus(_times(terms[at], a), _times(terms[at + 1], b)), _times(terms[at + 2], c)),
        _plus(_plus(_times(terms[at + 3], a), _times(terms[at + 4], b)), _times(terms[at + 5], c)),
        _plus(_plus(_times(terms[at + 6], a), _times(terms[at + 7], b)), _times(terms[at + 8], c)),
    )


@inline_kernel
def _step_up(rungs: Rungs, node: int, current: Floats) -> None:
    k = np.uint64(node)  # unsigned, so that it is not tested for counting from the end
    passed, above = _product(rungs.form[k, UP], rungs.terms, rungs.at[k, UP], current, 3 * node), rungs.parent[k]
    for phase in range(3):
        _put(current, 3 * above + phase, _plus(_get(current, 3 * above + phase), passed[phase]))


@inline_kernel
def _close_subtrees(rungs: Rungs, k: int, current: Floats) -> None:
    """Pass up the currents of those that end with this node, while they are still in the cache."""
    next_parent = rungs.parent[k + 1] if k + 1 < len(current) else 0
    while k != next_parent:
        _step_up(rungs, k, current)
        k = rungs.parent[k]


@inline_kernel
def _step_down(rungs: Rungs, node: int, current: Floats, voltage: Floats, above: int, place: int) -> None:
    k = np.uint64(node)
    passed = _product(rungs.form[k, DOWN], rungs.terms, rungs.at[k, DOWN], voltage, 3 * above)
    drop = _product(rungs.form[k, IMPEDANCE], rungs.terms, rungs.at[k, IMPEDANCE], current, 3 * node)
    for phase in range(3):
        _put(voltage, 3 * place + phase, (passed[phase][0] - drop[phase][0], passed[phase][1] - drop[phase][1]))


@inline_kernel
def _clear(array: Floats, k: int) -> None:
    for part in range(6):
        store(array, (6 * k + part) * LANES, LANES, each(0.0))


@inline_kernel
def _across(legs: Legs, leg: int, voltage: Floats, place: int) -> _Complex:
    n = np.uint64(leg)
    one = _get(voltage, 3 * place + legs.phase[n, 0])
    if legs.weight[n, 1] == 0:
        return one
    other, by_one, by_other = _get(voltage, 3 * place + legs.phase[n, 1]), legs.weight[n, 0], legs.weight[n, 1]
    return by_one * one[0] + by_other * other[0], by_one * one[1] + by_other * other[1]


@inline_kernel
def _draw(legs: Legs, leg: int, drawn: _Complex, current: Floats) -> None:
    n = np.uint64(leg)
    for end in range(2):
        weight = legs.weight[n, end]
        if weight != 0:
            at = 3 * legs.node[n] + legs.phase[n, end]
            _put(current, at, _plus(_get(current, at), (weight * drawn[0], weight * drawn[1])))


@inline_kernel
def _load_current(mva: _Complex, u: _Complex, exponent: int) -> _Complex:
    """conj(mva)·u·|u|^(exponent − 2)."""
    size2 = u[0] * u[0] + u[1] * u[1]
    factor = each(1.0) if exponent == 2 else 1.0 / (root(size2) if exponent else size2)
    return factor * (mva[0] * u[0] + mva[1] * u[1]), factor * (mva[0] * u[1] - mva[1] * u[0])


@inline_kernel
def _move2(array: Floats, n: int, new: _Complex) -> Lanes:
    """Put a new value in its place, and return the square of its move."""
    old = _get(array, n)
    _put(array, n, new)
    return (new[0] - old[0]) * (new[0] - old[0]) + (new[1] - old[1]) * (new[1] - old[1])


@lean_kernel
def _fetch(demand: Demand, state: PhaseState, columns: Ints, first: int, stop: int, block: Block) -> None:
    """Bring the voltages and powers of these legs into the lanes. The last column fills those that are left."""
    shares, across, power, last = demand.shares, block.across, block.power, len(columns) - 1
    for begin in range(first, stop, 64):  # so many legs' lanes stay in the nearest cache
        for t in range(LANES):
            u, mva = state.across[columns[min(t, last)]], demand.base[state.slot[columns[min(t, last)]]]
            for n in range(np.uint64(begin), np.uint64(min(begin + 64, stop))):
                across[n, 0, t], across[n, 1, t] = u[n].real, u[n].imag
                power[n, 0, t], power[n, 1, t] = mva[n].real, mva[n].imag
    for s in range(demand.first_share[first], demand.first_share[stop]):
        for t in range(LANES):
            power[shares.leg[s], 0, t] += shares.share[s] * state.load[columns[min(t, last)], shares.connection[s]]


@lean_kernel
def _begin(
    rungs: Rungs, demand: Demand, state: PhaseState, columns: Ints, block: Block, voltage: Floats, current: Floats
) -> None:
    """The source's voltage, and the currents at a state's voltages."""
    legs = demand.legs
    for t in range(LANES):
        for phase, source in enumerate(state.source[columns[min(t, len(columns) - 1)]]):
            voltage[0, phase, 0, t], voltage[0, phase, 1, t] = source.real, source.imag
    _fetch(demand, state, columns, 0, len(legs.node), block)
    for k in range(len(current)):
        _clear(current, k)
        for n in range(demand.first_leg[k], demand.first_leg[k + 1]):
            _draw(legs, n, _load_current(_get(block.power, n), _get(block.across, n), legs.exponent[n]), current)
        _close_subtrees(rungs, k, current)


@lean_kernel
def iterate_flow(
    rungs: Rungs, demand: Demand, state: PhaseState, columns: Ints, tolerance: float, block: Block
) -> None:
    """Sweep these columns of a state from its voltages, until the next sweep would move none by `tolerance`."""
    legs, voltage, current, across = demand.legs, block.voltage, block.current, block.across
    for start in range(0, len(columns), LANES):
        own = columns[start : start + LANES]
        _begin(rungs, demand, state, own, block, voltage, current)
        last2, round2, is_open = each(0.0), each(np.inf), each(1.0)
        for sweep in range(1, _SWEEPS_A_ROUND * _MOST_ROUNDS + 1):
            moved2, sum2 = each(0.0), each(0.0)
            _clear(current, 0)
            for k in range(1, len(current)):
                depth = rungs.depth[k]  # nodes are in depth-first order, so one voltage for each depth is enough
                _step_down(rungs, k, current, voltage, depth - 1, depth)
                _clear(current, k)
                for n in range(demand.first_leg[k], demand.first_leg[k + 1]):
                    u = _across(legs, n, voltage, depth)
                    step2 = _move2(across, n, u)
                    moved2, sum2 = greater(step2, moved2), sum2 + step2
                    _draw(legs, n, _load_current(_get(block.power, n), u, legs.exponent[n]), current)
                _close_subtrees(rungs, k, current)
            next2 = moved2 * greater(lesser(moved2 / last2, 1.0), _LEAST_RATIO2) + 0.0 * sum2  # the sum keeps a NaN
            store(block.lanes, 0, LANES, next2)
            if sweep % _SWEEPS_A_ROUND == 0:
                is_open, round2 = where(moved2 < round2, is_open, 0.0), moved2
            if not most(where(next2 > tolerance * tolerance, is_open, 0.0)):
                break
            last2 = moved2
        for begin in range(0, len(across), 64):
            for t, column in enumerate(own):
                solved = state.across[column]
                for leg in range(np.uint64(begin), np.uint64(min(begin + 64, len(across)))):
                    solved[leg] = complex(across[leg, 0, t], across[leg, 1, t])
        for t, column in enumerate(own):
            state.solved[column] = block.lanes[t] <= tolerance * tolerance
            for phase in range(3):
                state.current[column, phase] = complex(current[0, phase, 0, t], current[0, phase, 1, t])


@lean_kernel
def fill_phasors(rungs: Rungs, demand: Demand, state: PhaseState, columns: Ints, block: Block, phasors: Floats) -> None:
    """One more sweep, into block x (v, j) x node x phase x part x lane."""
    for b in range(len(phasors)):
        voltage, current = phasors[b, 0], phasors[b, 1]
        _begin(rungs, demand, state, columns[b * LANES : (b + 1) * LANES], block, voltage, current)
        for k in range(1, len(current)):
            _step_down(rungs, k, current, voltage, rungs.parent[k], k)


@inline_kernel
def _answer(mva: _Complex, u: _Complex, exponent: int, price: _Complex) -> _Complex:
    """price·α + conj(price·β), where the leg's current changes by α·du + β·conj(du)."""
    current, half = _load_current(mva, u, exponent), exponent / 2
    real, imag = price[0] * current[0] - price[1] * current[1], price[0] * current[1] + price[1] * current[0]
    size2 = u[0] * u[0] + u[1] * u[1]
    along = (2 * half - 1) * real / size2
    return along * u[0] + imag / size2 * u[1], imag / size2 * u[0] - along * u[1]


@inline_kernel
def _add_weights(asked: Asked, n: int, first: int, t: int, at_node: Floats) -> None:
    for phase in range(3):
        at_node[phase, 0, t] += asked.weights[n, first + phase].real
        at_node[phase, 1, t] += asked.weights[n, first + phase].imag


@lean_kernel
def _pass_prices_down(adjoint: Rungs, nodes: Ints, asked: Asked, own: Ints, block: Block) -> None:
    next_asked = 0
    for k in nodes:
        _step_down(adjoint, k, block.current, block.voltage, adjoint.parent[k], k)
        if k >= next_asked:
            next_asked = len(adjoint.parent)
            for t, n in enumerate(own):
                if asked.node[n] == k:
                    _add_weights(asked, n, 3, t, block.voltage[k])
                elif asked.node[n] > k:
                    next_asked = min(next_asked, asked.node[n])


@lean_kernel
def fill_gradients(
    adjoint: Rungs, demand: Demand, state: PhaseState, scopes: Scopes, asked: Asked, order: Ints, reached: Ints,
    tolerance: float, block: Block, gradients: Floats,
) -> None:  # fmt: skip
    """Add derivatives by the MW of each connection in a value's scope, or if there are `reached` nodes, at those.

    The values are taken in this `order`, which is best by scope.

    Here a "voltage" is a value's derivative by a load current, and a "current" its derivative by a voltage.
    """
    legs, shares, voltage, current, stop = demand.legs, demand.shares, block.voltage, block.current, 0
    while stop < len(order):
        start, scope = stop, asked.scope[order[stop]]
        while stop < min(start + LANES, len(order)) and asked.scope[order[stop]] == scope:
            block.columns[stop - start] = asked.column[order[stop]]
            stop += 1
        own, nodes = order[start:stop], scopes.nodes[scopes.ptr[scope] : scopes.ptr[scope + 1]]
        first, last = demand.first_leg[scopes.root[scope]], demand.first_leg[scopes.end[scope]]
        _fetch(demand, state, block.columns[: len(own)], first, last, block)
        for k in reached:
            _clear(current, k)
        enough2 = each(0.0)
        for sweep in range(_ADJOINT_SWEEPS):
            for k in nodes:
                _clear(current, k)
            for n in range(first, last):
                if sweep == 0:
                    _put(block.price, n, (each(0.0), each(0.0)))
                else:
                    mva, u, price = _get(block.power, n), _get(block.across, n), _get(block.price, n)
                    _draw(legs, n, _answer(mva, u, legs.exponent[n], price), current)
            for t, n in enumerate(own):
                _add_weights(asked, n, 0, t, current[adjoint.parent[asked.node[n]]])
            for k in nodes[::-1]:
                _step_up(adjoint, k, current)
            _pass_prices_down(adjoint, nodes, asked, own, block)
            moved2 = each(0.0)
            for n in range(first, last):
                moved2 += _move2(block.price, n, _across(legs, n, voltage, legs.node[n]))
            enough2 = enough2 if sweep else tolerance * tolerance * moved2
            store(block.lanes, 0, LANES, moved2 - enough2)
            if not most(where(moved2 > enough2, 1.0, 0.0)):
                break
        _pass_prices_down(adjoint, reached, asked, own, block)
        if len(reached):
            first, last = demand.first_leg[reached[0]], demand.first_leg[reached[-1] + 1]
        above = adjoint.parent[scopes.root[scope]]
        for t, n in enumerate(own):
            across, asked.settled[n] = state.across[asked.column[n]], block.lanes[t] <= 0
            for phase in range(3):
                asked.above[n, phase] = complex(voltage[above, phase, 0, t], voltage[above, phase, 1, t])
            for s in range(demand.first_share[first], demand.first_share[last]):
                leg, along = shares.leg[s], 0.0
                k, z = legs.node[leg], across[leg]
                for end in range(2):
                    phase = legs.phase[leg, end]
                    along += legs.weight[leg, end] * (
                        voltage[k, phase, 0, t] * z.real - voltage[k, phase, 1, t] * z.imag
                    )
                size2 = z.real * z.real + z.imag * z.imag
                along /= np.sqrt(size2) if legs.exponent[leg] else size2
                gradients[asked.start[n] + shares.connection[s]] += shares.share[s] * along
