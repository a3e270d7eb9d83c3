"""How meters' readings change with the terminals of their nodes."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES
from app.grid.phases.phasors import Phasors
from app.grid.phases.readings import NOTHING, Readings
from app.grid.phases.solver import Opened, Solver
from app.grid.phases.state import PhaseState


class ProbeTable(NamedTuple):
    """Probes in the order of `Terms`, by the six terminals of their nodes."""

    node: Ints
    weights: Phasors
    voltages: Phasors  # for each size: the weights of the voltage where it is taken
    supplies: int


def slopes(table: ProbeTable, solver: Solver, state: PhaseState, rows: Readings, columns: Ints) -> Phasors:
    """Weights w, value x terminal, with which each of these values changes by Re(w·d terminals)."""
    found, wanted, place = np.zeros((len(columns), 6), complex), np.arange(len(state.solved)), columns
    if len(wanted) > solver.at_once:
        wanted, place = np.unique(columns, return_inverse=True)

    def fill(opened: Opened) -> None:
        _fill_slopes(
            table, solver.ladder.parent, rows, place, opened.part.start, opened.part.stop, opened.phasors, found
        )

    solver.read(state, wanted, fill)
    return found


@inline_kernel
def _probe(weights: Phasors, above: Floats, into: Floats, lane: int) -> complex:
    phasor = 0j
    for p in range(3):
        phasor += weights[p] * complex(above[p, 0, lane], above[p, 1, lane])
        phasor += weights[3 + p] * complex(into[p, 0, lane], into[p, 1, lane])
    return phasor


@inline_kernel
def _direction(phasor: complex) -> complex:
    """Of size 1, and real for a phasor of 0."""
    return phasor * (1 / abs(phasor)) if abs(phasor) > NOTHING else 1 + 0j


@inline_kernel
def _add(factor: complex, weights: Phasors, total: Phasors) -> None:
    for i in range(6):
        total[i] += factor * weights[i]


@lean_kernel
def _fill_slopes(
    table: ProbeTable, parent: Ints, rows: Readings, place: Ints, first: int, stop: int, phasors: Floats, found: Phasors
) -> None:
    weights, sizes = table.weights, len(table.voltages)
    for row, meter in enumerate(rows.meter):
        if not first <= place[row] < stop:
            continue
        pcc, scale, (block, lane) = meter - sizes, rows.scale[row], divmod(place[row] - first, LANES)
        n = meter if pcc < 0 else sizes + 2 * pcc + 4 * min(pcc, table.supplies)
        above, into = phasors[block, 0, parent[table.node[n]]], phasors[block, 1, table.node[n]]
        if pcc < 0:  # a current of 0 is taken to grow as charging would make it: in phase with the voltage
            phasor = _probe(weights[n], above, into, lane)
            phasor = phasor if abs(phasor) > NOTHING else _probe(table.voltages[n], above, into, lane)
            _add(scale * _direction(phasor).conjugate(), weights[n], found[row])
        elif pcc < table.supplies:  # ds = Σ conj(i)·dv + v·conj(di)
            mva = 0j
            for p in range(n, n + 3):
                mva += _probe(weights[p], above, into, lane) * _probe(weights[p + 3], above, into, lane).conjugate()
            for p in range(6):
                along = scale * (_direction(mva) if p >= 3 else _direction(mva).conjugate())
                _add(
                    along * _probe(weights[n + (p + 3) % 6], above, into, lane).conjugate(), weights[n + p], found[row]
                )
        else:
            positive, negative = _probe(weights[n], above, into, lane), _probe(weights[n + 1], above, into, lane)
            size = max(abs(positive), NOTHING)
            _add(-scale * abs(negative) / size**2 * _direction(positive).conjugate(), weights[n], found[row])
            _add(scale / size * _direction(negative).conjugate(), weights[n + 1], found[row])
