"""The compiled reading of meters off opened columns (see `solver`), eight columns at a time."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, greater, load, most, root, store
from app.grid.phases.phasors import Phasors

NOTHING = 1e-12  # p.u.; a phasor that is smaller has no direction of its own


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


@lean_kernel
def read_rows(
    terms: Terms, rows: Readings, phasors: Floats, first: int, stop: int, values: Floats, floor: Floats, passed: Flags
) -> None:
    """Fill these columns of row x column; or with no `values`, mark the rows that pass their floor in any."""
    for b in range(len(phasors)):
        column, start, last, reading = first + b * LANES, b * phasors[0].size, 1 << 62, each(0.0)
        for n, meter in enumerate(rows.meter):
            if meter != last:
                last, reading = meter, _reading(terms, meter, phasors, start)
            if len(values):
                store(values, n * values.shape[1] + column, stop - column, rows.scale[n] * reading)
            elif most(rows.scale[n] * reading) > floor[n]:
                passed[n] = True
