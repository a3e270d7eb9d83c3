"""The compiled reading of meters off opened columns (see `solver`), eight columns at a time."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import AHEAD, LANES, Lanes, each, greater, load, most, prefetch, root, store
from app.grid.phases.phasors import Phasors
from app.grid.phases.solver import Opened, Solver
from app.grid.phases.state import PhaseState

NOTHING = 1e-12  # p.u.; a phasor that is smaller has no direction of its own
_ROUNDING = 1e-14


class Terms(NamedTuple):
    """Probes as sums of few phasors: one for each size, six for each supply, and then two for each unbalance.

    Meters are in that order too. A negative one, -1 - n, is the active power of supply n.
    """

    ptr: Ints
    place: Ints  # in (v, j) x node x phase
    weight: Phasors
    sizes: int
    supplies: int


class Readings(NamedTuple):
    """By row: its value is `scale` times a meter's reading."""

    meter: Ints
    scale: Floats

    def only(self, rows: Ints) -> "Readings":
        return Readings(self.meter[rows], self.scale[rows])


class Blur(NamedTuple):
    """In each column, each probe may be off by its gain times that column's strain."""

    gain: Floats
    strain: Floats


_SHARP = Blur(np.zeros(0), np.zeros(0))


def read(terms: Terms, solver: Solver, state: PhaseState, rows: Readings, out: Floats | None = None) -> Floats:
    """Row x column."""
    values = np.empty((len(rows.meter), len(state.solved))) if out is None else out

    def fill(opened: Opened) -> None:
        _read_rows(terms, rows, opened.phasors, opened.part.start, opened.part.stop, _SHARP, values)

    if len(values):
        solver.read(state, np.arange(len(state.solved)), fill)
    return values


def rows_above(terms: Terms, solver: Solver, state: PhaseState, rows: Readings, floor: Floats) -> tuple[Ints, Floats]:
    """Those whose value passes their floor in any column, and their values. One that does not pass may read -inf."""
    parts: list[tuple[slice, Ints, Floats]] = []

    def mark(opened: Opened) -> None:
        parts.append((opened.part, *passing(terms, rows, opened, floor)))

    solver.read(state, np.arange(len(state.solved)), mark)
    if len(parts) == 1:
        return parts[0][1:]
    found = np.unique(np.concatenate([np.zeros(0, np.int64), *(own for _, own, _ in parts)]))
    values = np.full((len(found), len(state.solved)), -np.inf)
    for part, own, block in parts:
        values[found.searchsorted(own), part] = block
    return found, values


def passing(terms: Terms, rows: Readings, opened: Opened, floor: Floats, blur: Blur = _SHARP) -> tuple[Ints, Floats]:
    """The same for some opened columns. With a `blur`, a value is the most that it can be."""
    blur, found = Blur(blur.gain, blur.strain[opened.part]), np.empty(len(floor), np.int64)
    own = found[: _list_passing(terms, rows, opened.phasors, blur, floor, found)].copy()
    values = np.empty((len(own), opened.part.stop - opened.part.start))
    if not len(own):
        return own, values
    _read_rows(terms, rows.only(own), opened.phasors, 0, values.shape[1], blur, values)
    passes = values.max(axis=1) > floor[own]
    return own[passes], values[passes]


@inline_kernel
def _probe(terms: Terms, n: int, phasors: Floats, start: int) -> tuple[Lanes, Lanes]:
    real, imag = each(0.0), each(0.0)
    for i in range(np.uint64(terms.ptr[np.uint64(n)]), np.uint64(terms.ptr[np.uint64(n + 1)])):
        at, weight = start + 2 * LANES * terms.place[i], terms.weight[i]
        a, b = load(phasors, at, LANES), load(phasors, at + LANES, LANES)
        real, imag = real + (weight.real * a - weight.imag * b), imag + (weight.real * b + weight.imag * a)
    return real, imag


@inline_kernel
def _size(z: tuple[Lanes, Lanes]) -> Lanes:
    return root(z[0] * z[0] + z[1] * z[1])


@inline_kernel
def _reading(terms: Terms, meter: int, phasors: Floats, start: int) -> Lanes:
    if 0 <= meter < terms.sizes:
        return _size(_probe(terms, meter, phasors, start))
    pcc = meter - terms.sizes if meter >= 0 else -1 - meter
    if pcc >= terms.supplies:
        n = terms.sizes + 4 * terms.supplies + 2 * pcc
        return _size(_probe(terms, n + 1, phasors, start)) / greater(_size(_probe(terms, n, phasors, start)), NOTHING)
    mw, mvar = each(0.0), each(0.0)
    for n in range(terms.sizes + 6 * pcc, terms.sizes + 6 * pcc + 3):
        v, i = _probe(terms, n, phasors, start), _probe(terms, n + 3, phasors, start)
        mw, mvar = mw + (v[0] * i[0] + v[1] * i[1]), mvar + (v[1] * i[0] - v[0] * i[1])
    return mw if meter < 0 else _size((mw, mvar))


@inline_kernel
def _leeway(terms: Terms, meter: int, phasors: Floats, start: int, gain: Floats, strain: Lanes) -> Lanes:
    """How far a size can be from its reading, and any other meter above it."""
    if meter < terms.sizes:
        return gain[meter] * strain
    pcc = meter - terms.sizes
    if pcc >= terms.supplies:
        n = terms.sizes + 4 * terms.supplies + 2 * pcc
        positive, negative = _size(_probe(terms, n, phasors, start)), _size(_probe(terms, n + 1, phasors, start))
        ratio = negative / greater(positive, NOTHING)
        return (gain[n + 1] + ratio * gain[n]) * strain / greater(positive - gain[n] * strain, NOTHING)
    mva = each(0.0)
    for n in range(terms.sizes + 6 * pcc, terms.sizes + 6 * pcc + 3):
        v, i = _size(_probe(terms, n, phasors, start)), _size(_probe(terms, n + 3, phasors, start))
        mva += (gain[n] * i + gain[n + 3] * (v + gain[n] * strain)) * strain
    return mva


@lean_kernel
def _read_rows(
    terms: Terms, rows: Readings, phasors: Floats, first: int, stop: int, blur: Blur, values: Floats
) -> None:
    """Fill these columns of row x column."""
    for b in range(len(phasors)):
        column, start, last, reading = first + b * LANES, b * phasors[0].size, 1 << 62, each(0.0)
        strain = load(blur.strain, b * LANES, len(blur.strain) - b * LANES)
        for n, meter in enumerate(rows.meter):
            if meter != last:  # lines in series share one
                last, reading = meter, _reading(terms, meter, phasors, start)
            value = rows.scale[n] * reading
            if len(blur.gain):
                value += abs(rows.scale[n]) * _leeway(terms, meter, phasors, start, blur.gain, strain)
            store(values, n * values.shape[1] + column, stop - column, value)


@lean_kernel
def _list_passing(terms: Terms, rows: Readings, phasors: Floats, blur: Blur, floor: Floats, found: Ints) -> int:
    """Note the rows that pass their floor in any column, or miss it by rounding. Returns how many there are."""
    count = 0
    for n, meter in enumerate(rows.meter):
        scale, over, later = rows.scale[n], each(-np.inf), rows.meter[min(n + AHEAD, len(floor) - 1)]
        if terms.ptr[later] < len(terms.place):  # branches are not in the order of the nodes
            prefetch(phasors, 2 * LANES * terms.place[terms.ptr[later]] + 1)
        for b in range(len(phasors) if floor[n] < np.inf else 0):
            start, strain = b * phasors[0].size, load(blur.strain, b * LANES, len(blur.strain) - b * LANES)
            if meter < terms.sizes and not len(blur.gain):  # nearly all, and these need no root
                real, imag = _probe(terms, meter, phasors, start)
                least = floor[n] - _ROUNDING
                over = greater(over, scale * abs(scale) * (real * real + imag * imag) - least * abs(least))
            else:
                value = scale * _reading(terms, meter, phasors, start)
                if len(blur.gain):
                    value += abs(scale) * _leeway(terms, meter, phasors, start, blur.gain, strain)
                over = greater(over, value - floor[n])
        found[count] = n
        count += most(over) > 0
    return count
