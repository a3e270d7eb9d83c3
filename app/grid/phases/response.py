"""One column's flow, linearised: how each subtree answers a change of the voltage above it or of a current within it.

With r a current that is added at or below a node, referred to it:

    Δv = through·Δv_parent − impedance·r,    Δj = admittance·Δv + r,    r_parent = up·r

A load's current depends on its voltage's conjugate too, so these are real 6 x 6 matrices on the real and imaginary
parts of three phasors. What the loads' tangents leave out is one more such r, of at most `bend`·|Δv|² by phase. The
same equations in absolute values therefore bound the error.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import load, store
from app.grid.phases.circuit import Ladder
from app.grid.phases.gauges import Gauges, Margins
from app.grid.phases.loads import Legs
from app.grid.phases.phasors import Phasors
from app.grid.phases.solver import Column

THROUGH, IMPEDANCE, ADMITTANCE, UP = range(4)
# The error bound holds while no voltage moves by more than this share, and its error is a small part of its move.
MOST_MOVE, MOST_ERROR = 0.2, 0.15
_HIGHER_ORDERS = 1.5  # within that, what they add to the second at most


class Response(NamedTuple):
    """By node."""

    maps: Floats  # node x the four above x 6 x 6
    gains: Floats  # node x the same four x phase x phase: the most by which each multiplies a phasor's size
    bend: Floats  # node x phase x phase
    bend_above: Floats  # this subtree's part of its parent's
    thevenin: Floats  # node x 6 x 6: −Δv by a current added here; only on the way to the nodes that are asked about
    most_move: Floats  # p.u.
    radius: Floats  # all limits at and below it hold while no voltage of its parent moves by more than this


class Linearised:
    """A ladder and its loads, to be linearised one column at a time. `asked` are the nodes where load is added."""

    def __init__(self, ladder: Ladder, legs: Legs, asked: Ints) -> None:
        self._ladder, self._legs, self._parts = ladder, legs, _in_parts(ladder)
        self.on_paths = ladder.on_paths(asked)

    def new_response(self) -> Response:
        shapes = (4, 6, 6), (4, 3, 3), (3, 3), (3, 3), (6, 6), (), ()
        return Response._make(np.zeros((len(self._parts), *shape)) for shape in shapes)

    def fill(self, column: Column, response: Response) -> None:
        """Fill its `maps`."""
        _start_from_loads(self._legs, column.power, column.voltage, response)
        _fold_subtrees(self._ladder.parent, self._parts, response.maps, np.empty((2, 6, 6)))

    def fill_bounds(self, gauges: Gauges, margins: Margins, response: Response) -> None:
        """Fill the rest, after `fill`."""
        parent, work = self._ladder.parent, np.empty((6, 6))
        _fold_bends(parent, response, work)
        _fill_thevenin(parent, self.on_paths, response, work)
        _fill_radii(parent, gauges, margins, response)


def _in_parts(ladder: Ladder) -> Floats:
    """Its `down`, `impedance` and `up` as real matrices: node x 3 x 6 x 6."""
    matrices = np.stack([ladder.down, ladder.impedance, ladder.up], axis=1)
    parts = np.empty((len(matrices), 3, 6, 6))
    parts[..., ::2, ::2] = parts[..., 1::2, 1::2] = matrices.real
    parts[..., 1::2, ::2], parts[..., ::2, 1::2] = matrices.imag, -matrices.imag
    return parts


@inline_kernel
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    a, b, c = load(right, 0, 6), load(right, 6, 6), load(right, 12, 6)
    d, e, f = load(right, 18, 6), load(right, 24, 6), load(right, 30, 6)
    for i in range(6):
        half = left[i, 0] * a + left[i, 1] * b + left[i, 2] * c
        store(product, 6 * i, 6, half + (left[i, 3] * d + left[i, 4] * e + left[i, 5] * f))


@inline_kernel
def _invert_beside_identity(matrix: Floats) -> None:
    """Make it (1 + matrix)⁻¹. Short of a collapse the diagonal dominates, so it needs no pivoting."""
    for i in range(6):
        matrix[i, i] += 1.0
    for i in range(6):
        pivot, matrix[i, i] = 1 / matrix[i, i], 1.0
        for k in range(6):
            matrix[i, k] *= pivot
        for row in range(6):
            if row != i:
                factor, matrix[row, i] = matrix[row, i], 0.0
                for k in range(6):
                    matrix[row, k] -= factor * matrix[i, k]


@inline_kernel
def _fill_gains(matrix: Floats, gains: Floats) -> None:
    """Each 2 x 2 block is αz + β·conj(z), whose gain is |α| + |β|."""
    for i in range(3):
        for k in range(3):
            a, b = matrix[2 * i, 2 * k], matrix[2 * i, 2 * k + 1]
            c, d = matrix[2 * i + 1, 2 * k], matrix[2 * i + 1, 2 * k + 1]
            gains[i, k] = (np.sqrt((a + d) ** 2 + (c - b) ** 2) + np.sqrt((a - d) ** 2 + (c + b) ** 2)) / 2


@inline_kernel
def _norm(gains: Floats) -> float:
    most = 0.0
    for i in range(3):
        most = max(most, gains[i, 0] + gains[i, 1] + gains[i, 2])
    return most


@lean_kernel
def _start_from_loads(legs: Legs, power: Phasors, voltage: Phasors, response: Response) -> None:
    """Each node's own loads, for MVA by leg and voltages by node x phase."""
    maps, bend, most_move = response.maps, response.bend, response.most_move
    for k in range(len(maps)):
        most_move[k] = MOST_MOVE
        for i in range(6):
            for j in range(6):
                maps[k, ADMITTANCE, i, j] = bend[k, i // 2, j // 2] = 0.0
    for n, k in enumerate(legs.node):
        u = legs.weight[n, 0] * voltage[k, legs.phase[n, 0]] + legs.weight[n, 1] * voltage[k, legs.phase[n, 1]]
        size2, exponent, ends = u.real**2 + u.imag**2, legs.exponent[n], 2 if legs.weight[n, 1] else 1
        size, span = np.sqrt(size2), abs(legs.weight[n, 0]) + abs(legs.weight[n, 1])
        # It draws y·u, which changes by α·Δu + β·conj(Δu) and a rest of at most |y|·|Δu|² / |u|.
        y = power[n].conjugate() * (1 / size2 if exponent == 0 else 1 / size if exponent == 1 else 1.0)
        alpha, beta = exponent / 2 * y, (exponent / 2 - 1) / size2 * y * u * u
        rest = _HIGHER_ORDERS * np.sqrt(y.real**2 + y.imag**2) / size if exponent < 2 else 0.0
        most_move[k] = min(most_move[k], MOST_MOVE * size / span)
        for one in range(ends):
            for other in range(ends):
                i, j, weight = legs.phase[n, one], legs.phase[n, other], legs.weight[n, one] * legs.weight[n, other]
                maps[k, ADMITTANCE, 2 * i, 2 * j] += weight * (alpha.real + beta.real)
                maps[k, ADMITTANCE, 2 * i, 2 * j + 1] += weight * (beta.imag - alpha.imag)
                maps[k, ADMITTANCE, 2 * i + 1, 2 * j] += weight * (alpha.imag + beta.imag)
                maps[k, ADMITTANCE, 2 * i + 1, 2 * j + 1] += weight * (alpha.real - beta.real)
                bend[k, i, j] += abs(weight) * span * rest


@lean_kernel
def _fold_subtrees(parent: Ints, parts: Floats, maps: Floats, work: Floats) -> None:
    """Eliminate from the leaves."""
    one, other = work[0], work[1]
    for k in range(len(maps) - 1, 0, -1):
        above, admittance = parent[k], maps[k, ADMITTANCE]
        _multiply(parts[k, 1], admittance, one)
        _invert_beside_identity(one)
        _multiply(one, parts[k, 0], maps[k, THROUGH])
        _multiply(one, parts[k, 1], maps[k, IMPEDANCE])
        _multiply(parts[k, 2], admittance, one)
        _multiply(one, maps[k, IMPEDANCE], maps[k, UP])
        _multiply(one, maps[k, THROUGH], other)
        for i in range(6):
            for j in range(6):
                maps[k, UP, i, j] = parts[k, 2, i, j] - maps[k, UP, i, j]
                maps[above, ADMITTANCE, i, j] += other[i, j]


@lean_kernel
def _fold_bends(parent: Ints, response: Response, work: Floats) -> None:
    maps, gains, bend = response.maps, response.gains, response.bend
    for k in range(len(maps) - 1, 0, -1):
        for which in range(4):
            _fill_gains(maps[k, which], gains[k, which])
        through, up = gains[k, THROUGH], gains[k, UP]
        for i in range(3):  # (Σ t·x)² ≤ Σ t · Σ t·x²
            for j in range(3):
                passed = up[i, 0] * bend[k, 0, j] + up[i, 1] * bend[k, 1, j] + up[i, 2] * bend[k, 2, j]
                work[i, j] = passed * (through[j, 0] + through[j, 1] + through[j, 2])
            for j in range(3):
                part = work[i, 0] * through[0, j] + work[i, 1] * through[1, j] + work[i, 2] * through[2, j]
                response.bend_above[k, i, j] = part
                bend[parent[k], i, j] += part


@lean_kernel
def _fill_thevenin(parent: Ints, wanted: Ints, response: Response, work: Floats) -> None:
    maps, thevenin = response.maps, response.thevenin
    for k in wanted:
        _multiply(maps[k, THROUGH], thevenin[parent[k]], work)
        _multiply(work, maps[k, UP], thevenin[k])
        for i in range(6):
            for j in range(6):
                thevenin[k, i, j] += maps[k, IMPEDANCE, i, j]


@lean_kernel
def _fill_radii(parent: Ints, gauges: Gauges, margins: Margins, response: Response) -> None:
    gains, radius = response.gains, response.radius
    for k in range(len(radius)):
        radius[k] = response.most_move[k]
    for k in range(len(radius) - 1, 0, -1):  # until its turn, a node's radius is that of its own voltages
        bend = _norm(response.bend[k])
        sag = _norm(gains[k, IMPEDANCE]) * bend
        own = min(radius[k], MOST_ERROR / sag)
        amplified = _norm(gains[k, THROUGH]) / (1 - sag * own)
        current = (_norm(gains[k, ADMITTANCE]) + bend * own) * amplified
        most = own / amplified
        for g in range(gauges.start[k], gauges.start[k + 1]):
            most = min(most, margins.least[g] / (margins.by_voltage[g] + margins.by_current[g] * current))
        radius[k] = most if most > 0 else 0.0
        radius[parent[k]] = min(radius[parent[k]], radius[k])
