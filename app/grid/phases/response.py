"""One column's flow, linearised: how each subtree answers a change of the voltage above it or of a current within it.

With r a current that is added at or below a node, referred to it:

    Δv = through·Δv_parent − impedance·r,    Δj = admittance·Δv + r,    r_parent = up·r

A load's current depends on its voltage's conjugate too, so these are real 6 x 6 matrices on the real and imaginary
parts of three phasors, with each row padded to a vector. What the loads' tangents leave out is one more such r, of at
most `bend`·|Δv|² by phase. The same equations in absolute values therefore bound the error.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, load, prefetch, root, store
from app.grid.phases.circuit import Ladder
from app.grid.phases.gauges import NO_MARGINS, Margins
from app.grid.phases.loads import Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.solver import Column, Solver, aligned_zeros

THROUGH, IMPEDANCE, ADMITTANCE, UP = range(4)
# The error bound holds while no voltage moves by more than this share, and its error is a small part of its move.
MOST_MOVE, MOST_ERROR = 0.2, 0.15
_HIGHER_ORDERS = 1.5  # within that, what they add to the second at most
_AHEAD = 3  # nodes
_IDENTITY = np.eye(6, LANES)


class _Work(NamedTuple):
    """Small enough for the nearest cache. A row of a matrix is one vector."""

    maps: Floats  # one node's four, and one more
    flat_maps: Floats  # the same, in which the compiler knows the strides
    admittance: Floats  # by depth: what the children of the next node there have passed up
    bend: Floats  # likewise
    radius: Floats
    squares: Floats


class Response(NamedTuple):
    """By node."""

    maps: Floats  # node x the four above x 6 x 6
    gains: Floats  # node x the same four x phase x phase: the most by which each multiplies a phasor's size
    bend: Floats  # node x phase x phase
    bend_above: Floats  # this subtree's part of its parent's
    thevenin: Floats  # node x 6 x 6: −Δv by a current added here; only on the way to the nodes that are asked about
    most_move: Floats  # p.u.
    radius: Floats  # all limits at and below it hold while no voltage of its parent moves by more than this
    work: _Work


class _Tree(NamedTuple):
    parent: Ints
    depth: Ints
    is_plain: Flags  # its `down` and `up` change nothing
    parts: Floats  # its `impedance`, `down` and `up` as real matrices: 3 x node x 6 x 6
    legs: Legs
    first_leg: Ints


class Linearised:
    """A ladder and its loads, to be linearised one column at a time. `asked` are the nodes where load is added."""

    def __init__(self, solver: Solver, asked: Ints) -> None:
        ladder, rungs = solver.ladder, solver.rungs
        self._tree = _Tree(
            ladder.parent, rungs.depth, rungs.is_plain(), _in_parts(ladder), solver.legs, solver.demand.first_leg
        )
        self._depths, self.on_paths = int(rungs.depth.max()) + 1, ladder.on_paths(asked)

    def new_response(self) -> Response:
        maps, depths, nodes = aligned_zeros((5, 6, LANES)), self._depths, len(self._tree.parent)
        by_depth = aligned_zeros((depths, 6, LANES)), np.zeros((depths, 3, 3)), np.full(depths, np.inf)
        return Response(
            maps=aligned_zeros((nodes, 4, 6, LANES)),
            gains=np.zeros((nodes, 4, 3, 3)),
            bend=np.zeros((nodes, 3, 3)),
            bend_above=np.zeros((nodes, 3, 3)),
            thevenin=aligned_zeros((nodes, 6, LANES)),
            most_move=np.zeros(nodes),
            radius=np.zeros(nodes),
            work=_Work(maps, maps.ravel(), *by_depth, np.zeros(2 * 4 * 3 * 3)),
        )

    def fill(self, column: Column, response: Response, margins: Margins = NO_MARGINS) -> None:
        """Fill its `maps`; and with margins, the rest."""
        _fold(self._tree, column.power, column.voltage, margins, self.on_paths, response)


def _in_parts(ladder: Ladder) -> Floats:
    matrices = np.stack([ladder.impedance, ladder.down, ladder.up])
    parts = aligned_zeros((3, len(ladder.parent), 6, LANES))
    parts[..., ::2, :6:2] = parts[..., 1::2, 1:6:2] = matrices.real
    parts[..., 1::2, :6:2], parts[..., ::2, 1:6:2] = matrices.imag, -matrices.imag
    return parts


@inline_kernel
def _row(matrix: Floats, i: int) -> Lanes:
    return load(matrix, LANES * i, LANES)


@inline_kernel
def _set_row(matrix: Floats, i: int, row: Lanes) -> None:
    store(matrix, LANES * i, LANES, row)


@inline_kernel
def _fetch_ahead(by_node: Floats, k: int) -> None:
    """The processor does not foresee a walk down an array in such long steps."""
    size = by_node[0].size
    for at in range(0, size, 2 * LANES):
        prefetch(by_node, (k - _AHEAD) * size + at + 1)


@inline_kernel
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    """The product may take the place of either."""
    a, b, c, d, e, f = _row(right, 0), _row(right, 1), _row(right, 2), _row(right, 3), _row(right, 4), _row(right, 5)
    for i in range(6):
        half = left[i, 0] * a + left[i, 1] * b + left[i, 2] * c
        _set_row(product, i, half + (left[i, 3] * d + left[i, 4] * e + left[i, 5] * f))


@inline_kernel
def _invert_beside_identity(matrix: Floats, inverse: Floats) -> None:
    """(1 + matrix)⁻¹, which spoils the matrix. Short of a collapse the diagonal dominates, so it needs no pivoting."""
    for i in range(6):
        _set_row(inverse, i, _row(_IDENTITY, i))
        _set_row(matrix, i, _row(matrix, i) + _row(_IDENTITY, i))
    for i in range(6):
        pivot = 1 / matrix[i, i]
        row, inverse_row = pivot * _row(matrix, i), pivot * _row(inverse, i)
        for other in range(6):
            factor = matrix[other, i]
            _set_row(matrix, other, row if other == i else _row(matrix, other) - factor * row)
            _set_row(inverse, other, inverse_row if other == i else _row(inverse, other) - factor * inverse_row)


@inline_kernel
def _norm(gains: Floats) -> float:
    most = 0.0
    for i in range(3):
        most = max(most, gains[i, 0] + gains[i, 1] + gains[i, 2])
    return most


@inline_kernel
def _add_loads(tree: _Tree, k: int, power: Phasors, voltage: Phasors, admittance: Floats, bend: Floats) -> float:
    """A node's own, for MVA by leg and its three voltages. Returns its `most_move`."""
    legs, most_move = tree.legs, MOST_MOVE
    for n in range(tree.first_leg[k], tree.first_leg[k + 1]):
        u = legs.weight[n, 0] * voltage[legs.phase[n, 0]] + legs.weight[n, 1] * voltage[legs.phase[n, 1]]
        size, exponent, ends = np.sqrt(u.real**2 + u.imag**2), legs.exponent[n], 2 if legs.weight[n, 1] else 1
        per_size, span = 1 / size, abs(legs.weight[n, 0]) + abs(legs.weight[n, 1])
        # It draws y·u, which changes by α·Δu + β·conj(Δu) and a rest of at most |y|·|Δu|² / |u|.
        y = power[n].conjugate() * (per_size**2 if exponent == 0 else per_size if exponent == 1 else 1.0)
        alpha, beta = exponent / 2 * y, (exponent / 2 - 1) * per_size**2 * y * u * u
        rest = _HIGHER_ORDERS * np.sqrt(y.real**2 + y.imag**2) * per_size if exponent < 2 else 0.0
        most_move = min(most_move, MOST_MOVE * size / span)
        for one in range(ends):
            for other in range(ends):
                i, j, weight = legs.phase[n, one], legs.phase[n, other], legs.weight[n, one] * legs.weight[n, other]
                real, imag = weight * _row(_IDENTITY, 2 * j), weight * _row(_IDENTITY, 2 * j + 1)
                first = (alpha.real + beta.real) * real + (beta.imag - alpha.imag) * imag
                second = (alpha.imag + beta.imag) * real + (alpha.real - beta.real) * imag
                _set_row(admittance, 2 * i, _row(admittance, 2 * i) + first)
                _set_row(admittance, 2 * i + 1, _row(admittance, 2 * i + 1) + second)
                bend[i, j] += abs(weight) * span * rest
    return most_move


@inline_kernel
def _eliminate(tree: _Tree, k: int, below: Floats, maps: Floats, above: Floats) -> None:
    """A node's maps, from the admittance at and `below` it, which is passed on to that `above`."""
    impedance, down, up, passed = tree.parts[0, k], tree.parts[1, k], tree.parts[2, k], maps[4]
    _multiply(impedance, below, passed)
    _invert_beside_identity(passed, maps[THROUGH])
    _multiply(maps[THROUGH], impedance, maps[IMPEDANCE])
    _multiply(below, maps[THROUGH], passed)
    _multiply(passed, impedance, maps[UP])
    for i in range(6):
        _set_row(maps[UP], i, _row(_IDENTITY, i) - _row(maps[UP], i))
        _set_row(maps[ADMITTANCE], i, _row(below, i))
        _set_row(below, i, each(0.0))
    if not tree.is_plain[k]:
        _multiply(maps[THROUGH], down, maps[THROUGH])
        _multiply(up, maps[UP], maps[UP])
        _multiply(passed, down, passed)
        _multiply(up, passed, passed)
    for i in range(6):
        _set_row(above, i, _row(above, i) + _row(passed, i))


@inline_kernel
def _fill_gains(maps: Floats, squares: Floats, gains: Floats) -> None:
    """Each 2 x 2 block is αz + β·conj(z), whose gain is |α| + |β|."""
    for row in range(12):
        for k in range(3):
            a, b, n = maps[2 * LANES * row + 2 * k], maps[2 * LANES * row + 2 * k + 1], 3 * row + k
            c, d = maps[2 * LANES * row + LANES + 2 * k], maps[2 * LANES * row + LANES + 2 * k + 1]
            squares[n], squares[36 + n] = (a + d) ** 2 + (c - b) ** 2, (a - d) ** 2 + (c + b) ** 2
    for n in range(0, 36, LANES):
        store(gains, n, 36 - n, 0.5 * (root(load(squares, n, 36 - n)) + root(load(squares, 36 + n, 36 - n))))


@inline_kernel
def _pass_bend(gains: Floats, bend: Floats, bend_above: Floats, above: Floats) -> None:
    through, up = gains[THROUGH], gains[UP]
    for i in range(3):  # (Σ t·x)² ≤ Σ t · Σ t·x²
        a = b = c = 0.0
        for j in range(3):
            passed = up[i, 0] * bend[0, j] + up[i, 1] * bend[1, j] + up[i, 2] * bend[2, j]
            passed *= through[j, 0] + through[j, 1] + through[j, 2]
            a, b, c = a + passed * through[j, 0], b + passed * through[j, 1], c + passed * through[j, 2]
        for j, part in enumerate((a, b, c)):
            bend_above[i, j] = part
            above[i, j] += part


@inline_kernel
def _radius(gains: Floats, bend: float, own: float, margins: Margins, k: int) -> float:
    """From how far its `own` voltages may move."""
    sag = _norm(gains[IMPEDANCE]) * bend
    if sag * own > MOST_ERROR:
        own = MOST_ERROR / sag
    amplified = _norm(gains[THROUGH]) / (1 - sag * own)
    current = (_norm(gains[ADMITTANCE]) + bend * own) * amplified
    most = own / amplified
    for g in range(margins.start[k], margins.start[k + 1]):
        gain = margins.by_voltage[g] + margins.by_current[g] * current
        if most * gain > margins.least[g]:
            most = margins.least[g] / gain
    return most if most > 0 else 0.0


@lean_kernel
def _fold(tree: _Tree, power: Phasors, voltage: Phasors, margins: Margins, on_paths: Ints, response: Response) -> None:
    """Eliminate from the leaves, all in one pass, since a city's response is too large for the cache."""
    has_bounds, maps, thevenin, work = len(margins.start) > 0, response.maps, response.thevenin, response.work
    for k in range(len(maps) - 1, 0, -1):
        depth = tree.depth[k]
        _fetch_ahead(tree.parts[0], k)
        _fetch_ahead(maps, k)
        _fetch_ahead(response.gains, k)
        _fetch_ahead(response.bend, k)
        _fetch_ahead(response.bend_above, k)
        most_move = _add_loads(tree, k, power, voltage[k], work.admittance[depth], work.bend[depth])
        _eliminate(tree, k, work.admittance[depth], work.maps, work.admittance[depth - 1])
        for which in range(4):
            for i in range(6):
                _set_row(maps[k, which], i, _row(work.maps[which], i))
        if has_bounds:
            gains, bend = response.gains[k], response.bend[k]
            for i in range(3):
                for j in range(3):
                    bend[i, j], work.bend[depth, i, j] = work.bend[depth, i, j], 0.0
            _fill_gains(work.flat_maps, work.squares, gains)
            _pass_bend(gains, bend, response.bend_above[k], work.bend[depth - 1])
            radius = _radius(gains, _norm(bend), min(most_move, work.radius[depth]), margins, k)
            response.most_move[k], response.radius[k] = most_move, radius
            work.radius[depth], work.radius[depth - 1] = np.inf, min(work.radius[depth - 1], radius)
    for k in on_paths[: len(on_paths) * has_bounds]:
        _multiply(maps[k, THROUGH], thevenin[tree.parent[k]], work.maps[0])
        _multiply(work.maps[0], maps[k, UP], work.maps[0])
        for i in range(6):
            _set_row(thevenin[k], i, _row(work.maps[0], i) + _row(maps[k, IMPEDANCE], i))
