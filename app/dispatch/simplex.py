"""The sharing's linear program: the most worth from tiers that add up to totals, which must keep under planes.

A total's tiers, by falling worth, make one concave curve, so the program has a variable for each total and not for
each tier. A plane's value is a variable too, with one piece that ends at its bound. The dual simplex method starts
from all tiers taken and mends one violation at a time. Its ratio test passes over any number of corners in one step
(Fourer's method for piecewise-linear programs), and further planes go on from the last solution. A general solver
takes a hundred times as long for a city, and longer to start than this takes for a car park.

Nothing's safety rests on it: its answer is rounded, trimmed to the planes and checked by the power flow.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel

_VIOLATION = 1e-7  # in levels
_LEAST_PIVOT = 1e-9  # planes are scaled to a largest slope of 1
_STEPS_EACH = 20  # for each variable; it takes under one, so this only ends a cycle among ties


class _Curves(NamedTuple):
    """The corners of all variables, the totals first."""

    first: Ints  # by variable, and one more
    corner: Floats
    worth: Floats  # of the piece that starts there


class _Basis(NamedTuple):
    """As many variables as there are totals are held at corners, each in a column. The others follow from those."""

    value: Floats  # by variable
    at: Ints  # by variable: the corner that it is held at, or that its piece starts at
    held: Ints  # by column, and one more for the variable that is being mended
    price: Floats  # the same: what the others lose as it rises, between the worths on both sides of its corner
    following: Ints  # the totals that are not held, and then -1
    table: Floats  # their derivatives by each column


class Program:
    def __init__(self, total: Ints, width: Floats, worth: Floats, totals: int) -> None:
        """Of each tier: the total that it adds to, its size, and the worth of one level of it, which is positive."""
        self._order = order = np.lexsort((-worth, total))
        self._total, self._width = total[order], width[order]
        self._piece = np.arange(len(order)) + self._total
        first = np.zeros(totals + 1, np.int64)
        first[1:] = (np.bincount(total, minlength=totals) + 1).cumsum()
        corner, worths = np.zeros((2, first[-1]))
        corner[self._piece + 1], worths[self._piece] = self._width, worth[order]
        corner = corner.cumsum()
        corner -= corner[first[:-1]].repeat(first[1:] - first[:-1])
        self._curves, self._slopes, last = _Curves(first, corner, worths), np.zeros((totals, 0)), first[1:] - 1
        held, nobody = np.arange(totals + 1), np.full(totals + 2, -1)
        self._basis = _Basis(corner[last], last, held, np.zeros(totals + 1), nobody, np.zeros((1, totals)))

    @property
    def planes(self) -> int:
        return self._slopes.shape[1]

    def add(self, slope: Floats, left: Floats) -> None:
        """Planes `slope @ totals ≤ left`, where `left` is not negative."""
        (first, corner, worth), basis, (count, totals) = self._curves, self._basis, slope.shape
        scale = 1 / np.maximum(np.abs(slope).max(axis=1, initial=0.0), 1e-100)
        slope, bounds, starts = slope * scale[:, None], np.full(2 * count, -np.inf), first[-1] + 2 * np.arange(count)
        bounds[1::2] = left * scale
        self._slopes = np.ascontiguousarray(np.concatenate([self._slopes, slope.T], axis=1))
        first, worth = np.concatenate([first, starts + 2]), np.concatenate([worth, np.zeros(2 * count)])
        self._curves = _Curves(first, np.concatenate([corner, bounds]), worth)
        table = np.zeros((min(self.planes, totals) + 1, totals))
        table[: len(basis.table)] = basis.table
        value, at = np.concatenate([basis.value, slope @ basis.value[:totals]]), np.concatenate([basis.at, starts])
        self._basis = basis._replace(value=value, at=at, table=table)

    def solve(self) -> Floats:
        """How much is taken of each tier."""
        totals, steps = len(self._slopes), _STEPS_EACH * len(self._basis.value)
        reals, wholes = np.empty((4, totals + 1)), np.empty((2, totals + 1), np.int64)
        _mend_all(self._curves, self._slopes, self._basis, steps, reals, wholes)
        amounts = np.empty(len(self._order))
        reached = self._basis.value[self._total] - self._curves.corner[self._piece]
        amounts[self._order] = np.minimum(np.maximum(reached, 0.0), self._width)
        return amounts


@lean_kernel
def _mend_all(curves: _Curves, slopes: Floats, basis: _Basis, steps: int, reals: Floats, wholes: Ints) -> None:
    """`reals` and `wholes` are work space. `rate` is how the violation grows with each column."""
    totals, rate, move, reach, change = len(slopes), reals[0], reals[1], reals[2], reals[3]
    for _ in range(steps):
        variable, violation = _worst(curves, basis)
        if variable < 0:
            return
        sign = 1.0 if violation > 0 else -1.0
        row = _fill_rates(slopes, basis, variable, sign, rate)
        basis.held[totals], basis.price[totals], rate[totals] = variable, curves.worth[basis.at[variable]], -sign
        basis.at[variable] += violation > 0
        freed = _pass_corners(curves, basis, rate, abs(violation), move, reach, wholes[0])
        _apply(slopes, basis, move, change, wholes[1])
        if freed < totals:
            basis.value[variable] = curves.corner[basis.at[variable]]
            _exchange(basis, row, freed, sign, rate)


@lean_kernel
def _add_times(factor: float, addend: Floats, total: Floats) -> None:
    if factor != 0:
        for n in range(len(addend)):
            total[n] += factor * addend[n]


@lean_kernel
def _worst(curves: _Curves, basis: _Basis) -> tuple[int, float]:
    """The variable that is furthest outside its piece, and by how much it is above it; or -1."""
    found, furthest, violation = -1, _VIOLATION, 0.0
    for v in range(basis.table.shape[1], len(basis.value)):
        over = basis.value[v] - curves.corner[curves.first[v] + 1]
        if over > furthest and basis.at[v] == curves.first[v]:
            found, furthest, violation = v, over, over
    for v in basis.following:
        if v < 0:
            break
        over, under = basis.value[v] - curves.corner[basis.at[v] + 1], curves.corner[basis.at[v]] - basis.value[v]
        if over > furthest:
            found, furthest, violation = v, over, over
        elif under > furthest:
            found, furthest, violation = v, under, -under
    return found, violation


@lean_kernel
def _fill_rates(slopes: Floats, basis: _Basis, variable: int, sign: float, rate: Floats) -> int:
    """Gives the variable's row in the table; for a plane, the first that is free."""
    totals = len(slopes)
    for c in range(totals):
        is_direct = variable >= totals and basis.held[c] < totals
        rate[c] = sign * slopes[basis.held[c], variable - totals] if is_direct else 0.0
    row = 0
    while basis.following[row] >= 0 and basis.following[row] != variable:
        if variable >= totals:
            _add_times(sign * slopes[basis.following[row], variable - totals], basis.table[row], rate)
        row += 1
    if variable < totals:
        _add_times(sign, basis.table[row], rate)
    return row


@lean_kernel
def _reach(curves: _Curves, basis: _Basis, rate: Floats, c: int) -> float:
    """How far the mended variable's price must move for this column's to equal the worth of its next piece."""
    v = basis.held[c]
    piece = basis.at[v] - (rate[c] > 0)
    if abs(rate[c]) < _LEAST_PIVOT or not curves.first[v] <= piece < curves.first[v + 1] - 1:
        return np.inf
    return float(max((curves.worth[piece] - basis.price[c]) / rate[c], 0.0))


@lean_kernel
def _sink(heap: Ints, size: int, reach: Floats, place: int) -> None:
    c = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and reach[heap[child + 1]] < reach[heap[child]]
        if reach[heap[child]] >= reach[c]:
            break
        heap[place], place = heap[child], child
    heap[place] = c


@lean_kernel
def _pass_corners(
    curves: _Curves, basis: _Basis, rate: Floats, violation: float, move: Floats, reach: Floats, heap: Ints
) -> int:
    """Moves columns piece by piece, the cheapest first, until the violation is gone. Gives the one left midway."""
    size, step, freed = 0, 0.0, len(rate) - 1
    for c in range(len(rate)):
        move[c], reach[c] = 0.0, _reach(curves, basis, rate, c)
        if reach[c] < np.inf:
            heap[size] = c
            size += 1
    for place in range(size // 2 - 1, -1, -1):
        _sink(heap, size, reach, place)
    while size and reach[heap[0]] < np.inf:
        freed = heap[0]
        v, step, way = basis.held[freed], reach[freed], -1 if rate[freed] > 0 else 1
        piece = basis.at[v] - (way < 0)
        width, needed = curves.corner[piece + 1] - curves.corner[piece], violation / abs(rate[freed])
        move[freed] += way * min(width, needed)
        violation -= width * abs(rate[freed])
        if violation <= _VIOLATION / 2:
            basis.at[v] = piece
            break
        basis.at[v] += way
        reach[freed] = _reach(curves, basis, rate, freed)
        _sink(heap, size, reach, 0)
    else:  # only rounding leaves one that nothing can mend, so it is taken as mended
        freed, v = len(rate) - 1, basis.held[-1]
        basis.at[v] = min(basis.at[v], curves.first[v + 1] - 2)
        basis.value[v] += rate[freed] * violation
    for c in range(len(rate)):
        basis.price[c] += step * rate[c]
    return freed


@lean_kernel
def _apply(slopes: Floats, basis: _Basis, move: Floats, change: Floats, moved: Ints) -> None:
    """The columns' moves, to the values of all totals and planes."""
    totals, count = len(slopes), 0
    for c in range(totals):
        change[c] = 0.0
    for c in range(totals):
        if move[c]:
            moved[count] = c
            count += 1
            if basis.held[c] < totals:
                change[basis.held[c]] = move[c]
    for row, v in enumerate(basis.following):
        if v < 0:
            break
        for n in range(count):
            change[v] += basis.table[row, moved[n]] * move[moved[n]]
    _add_times(1.0, change[:totals], basis.value)
    for v in range(totals):
        _add_times(change[v], slopes[v], basis.value[totals:])


@lean_kernel
def _exchange(basis: _Basis, row: int, freed: int, sign: float, rate: Floats) -> None:
    """The mended variable, which had `row` if it is a total, takes the column of the one that now follows."""
    table, following, totals, pivot = basis.table, basis.following, basis.table.shape[1], rate[freed]
    for c in range(totals):
        rate[c] /= -pivot
    rate[freed] = sign / pivot
    rows = 0
    while following[rows] >= 0:
        factor, table[rows, freed] = table[rows, freed], 0.0
        _add_times(factor, rate[:totals], table[rows])
        rows += 1
    if basis.held[freed] < totals:
        following[row], source = basis.held[freed], rate
    else:  # a plane has come loose, so the last row fills any gap
        last = rows - (row < rows)
        following[row], source = following[last], table[last]
        following[last] = -1
    for c in range(totals):
        table[row, c] = source[c]
    basis.held[freed], basis.price[freed] = basis.held[totals], basis.price[totals]
