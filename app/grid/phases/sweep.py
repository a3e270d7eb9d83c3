"""The compiled sweeps of a ladder (see `circuit`), for the power flow and for its adjoint.

Both iterate on the legs' voltages: draw currents at them, pass the currents up, pass the voltages down. Columns are
worked on in blocks that fit the cache, with a block's columns, its lanes, as the innermost loop.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.phases.circuit import Ladder
from app.grid.phases.loads import Legs, Shares
from app.grid.phases.phasors import Phasors

_LANES = 32
_ADJOINT_SWEEPS, _ADJOINT_TOLERANCE = 100, 1e-9


class Block(NamedTuple):
    """Working space."""

    voltage: Phasors  # node x phase x lane
    current: Phasors
    across: Phasors  # leg x lane: u
    drawn: Phasors  # the same: its current
    terms: Phasors  # 3 x leg x lane: what that current is computed from
    moved2: Floats  # by lane: the largest |Δu|² in the last sweep
    first2: Floats  # the same in the first

    @classmethod
    def sized(cls, ladder: Ladder, legs: Legs, columns: int) -> "Block":
        lanes = max(min(columns, _LANES), 1)
        at_nodes = np.zeros((2, len(ladder.parent), 3, lanes), complex)
        at_legs = np.zeros((5, len(legs.node), lanes), complex)
        return cls(at_nodes[0], at_nodes[1], at_legs[0], at_legs[1], at_legs[2:], np.zeros(lanes), np.zeros(lanes))


@lean_kernel
def _size2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@lean_kernel
def _times(factor: float, z: complex) -> complex:
    """At a third of the cost of `*`, which makes the factor complex first."""
    return complex(factor * z.real, factor * z.imag)


@lean_kernel
def _admittance_factor(u: complex, exponent: int) -> float:
    """|u|^(exponent − 2): a leg's current is this times u times its conjugate power."""
    if exponent == 0:
        return 1 / _size2(u)
    return 1 / np.sqrt(_size2(u)) if exponent == 1 else 1.0


@lean_kernel
def _clear(lanes: Phasors) -> None:
    for t in range(len(lanes)):
        lanes[t] = 0


@lean_kernel
def _add_product(sign: float, row: Phasors, phasors: Phasors, lanes: Phasors) -> None:
    """Add ±row·phasors (phase x lane). Term by term, as many are 0 and a loop over few arrays runs as SIMD."""
    for phase in range(3):
        factor, term = _times(sign, row[phase]), phasors[phase]
        for t in range(len(lanes) if factor != 0 else 0):
            lanes[t] += factor * term[t]


@lean_kernel
def _gather(legs: Legs, drawn: Phasors, current: Phasors) -> None:
    """Put the legs' currents on their nodes."""
    for k in range(len(current)):
        for phase in range(3):
            _clear(current[k, phase])
    for n in range(len(drawn)):
        for end in range(2):
            weight, into, leg = legs.weight[n, end], current[legs.node[n], legs.phase[n, end]], drawn[n]
            for t in range(len(leg) if weight else 0):
                into[t] += _times(weight, leg[t])


@lean_kernel
def _pass_up(ladder: Ladder, current: Phasors) -> None:
    for k in range(len(current) - 1, 0, -1):
        for phase in range(3):
            _add_product(1.0, ladder.up[k, phase], current[k], current[ladder.parent[k], phase])


@lean_kernel
def _step_down(ladder: Ladder, k: int, current: Phasors, voltage: Phasors) -> None:
    for phase in range(3):
        _clear(voltage[k, phase])
        _add_product(1.0, ladder.down[k, phase], voltage[ladder.parent[k]], voltage[k, phase])
        _add_product(-1.0, ladder.impedance[k, phase], current[k], voltage[k, phase])


@lean_kernel
def _read_legs(legs: Legs, voltage: Phasors, across: Phasors, moved2: Floats) -> None:
    """Take the legs' voltages from their nodes, and note how far they moved."""
    for t in range(len(moved2)):
        moved2[t] = 0.0
    for n in range(len(across)):
        one, other = voltage[legs.node[n], legs.phase[n, 0]], voltage[legs.node[n], legs.phase[n, 1]]
        by_one, by_other, u = legs.weight[n, 0], legs.weight[n, 1], across[n]
        for t in range(len(u)):
            new = _times(by_one, one[t]) + _times(by_other, other[t])
            step2 = _size2(new - u[t])
            moved2[t] = step2 if (step2 > moved2[t]) | np.isnan(step2) else moved2[t]
            u[t] = new


@lean_kernel
def _copy_lanes(source: Phasors, start: int, target: Phasors, to: int, lanes: int) -> None:
    for k in range(len(source)):
        for phase in range(3):
            read, written = source[k, phase, start:], target[k, phase, to:]
            for t in range(lanes):
                written[t] = read[t]


@lean_kernel
def iterate_flow(
    ladder: Ladder,
    legs: Legs,
    power: Phasors,
    voltage: Phasors,
    current: Phasors,
    sweeps: int,
    tolerance: float,
    block: Block,
    moved2: Floats,
) -> None:
    """Sweep from and into `voltage` (node x phase x column), for `power` in MVA (leg x column).

    It leaves the nodes' j in `current`, and each column's last |Δu|² in `moved2`.
    """
    for start in range(0, len(moved2), len(block.moved2)):
        lanes = min(len(block.moved2), len(moved2) - start)
        _copy_lanes(voltage, start, block.voltage, 0, lanes)
        _read_legs(legs, block.voltage, block.across, block.moved2)
        for _ in range(sweeps):
            for n in range(len(power)):
                mva, u, drawn, exponent = power[n, start:], block.across[n], block.drawn[n], legs.exponent[n]
                for t in range(lanes):
                    drawn[t] = _times(_admittance_factor(u[t], exponent), mva[t].conjugate() * u[t])
            _gather(legs, block.drawn, block.current)
            _pass_up(ladder, block.current)
            for k in range(1, len(ladder.parent)):
                _step_down(ladder, k, block.current, block.voltage)
            _read_legs(legs, block.voltage, block.across, block.moved2)
            busy = False
            for t in range(lanes):
                moved2[start + t] = block.moved2[t]
                busy |= block.moved2[t] > tolerance * tolerance
            if not busy:
                break
        _copy_lanes(block.voltage, 0, voltage, start, lanes)
        _copy_lanes(block.current, 0, current, start, lanes)


@lean_kernel
def _linearise(legs: Legs, power: Phasors, voltage: Phasors, columns: Ints, terms: Phasors) -> None:
    """Fill `terms` so that a leg's current changes by terms[0]·du + terms[1]·conj(du) + terms[2]·dP."""
    for n in range(len(power)):
        one, other = voltage[legs.node[n], legs.phase[n, 0]], voltage[legs.node[n], legs.phase[n, 1]]
        half_exponent = legs.exponent[n] / 2
        for t, column in enumerate(columns):
            u = _times(legs.weight[n, 0], one[column]) + _times(legs.weight[n, 1], other[column])
            factor = _admittance_factor(u, legs.exponent[n])
            admittance = _times(factor, power[n, column].conjugate())
            terms[0, n, t] = _times(half_exponent, admittance)
            terms[1, n, t] = _times((half_exponent - 1) / _size2(u), admittance * u * u)
            terms[2, n, t] = _times(factor, u)


@lean_kernel
def _adjoint_sweep(adjoint: Ladder, legs: Legs, node: Ints, weights: Phasors, block: Block) -> None:
    """Here a "voltage" is a value's derivative by a load current, and a "current" its derivative by a voltage."""
    for n in range(len(block.drawn)):
        by_u, by_conjugate, price, drawn = block.terms[0, n], block.terms[1, n], block.across[n], block.drawn[n]
        for t in range(len(drawn)):
            drawn[t] = price[t] * by_u[t] + (price[t] * by_conjugate[t]).conjugate()
    _gather(legs, block.drawn, block.current)
    for t, k in enumerate(node):
        for phase in range(3):
            block.current[adjoint.parent[k], phase, t] += weights[t, phase]
    _pass_up(adjoint, block.current)
    for k in range(1, len(adjoint.parent)):
        _step_down(adjoint, k, block.current, block.voltage)
        for t in range(len(node)):
            if node[t] == k:
                for phase in range(3):
                    block.voltage[k, phase, t] += weights[t, 3 + phase]
    _read_legs(legs, block.voltage, block.across, block.moved2)


@lean_kernel
def fill_gradients(
    adjoint: Ladder,
    legs: Legs,
    shares: Shares,
    power: Phasors,
    voltage: Phasors,
    columns: Ints,
    node: Ints,
    weights: Phasors,
    block: Block,
    gradients: Floats,
    settled: Flags,
) -> None:
    """Add the derivatives by each connection's MW of values that change by Re(weights·d terminals of `node`)."""
    for start in range(0, len(columns), len(block.moved2)):
        stop = min(start + len(block.moved2), len(columns))
        _linearise(legs, power, voltage, columns[start:stop], block.terms)
        for n in range(len(power)):
            _clear(block.across[n])
        for sweep in range(_ADJOINT_SWEEPS):
            _adjoint_sweep(adjoint, legs, node[start:stop], weights[start:stop], block)
            busy = False
            for t in range(stop - start):
                if sweep == 0:
                    block.first2[t] = block.moved2[t]
                settled[start + t] = block.moved2[t] <= _ADJOINT_TOLERANCE**2 * block.first2[t]
                busy |= not settled[start + t]
            if not busy:
                break
        for k in range(len(shares.leg)):
            price, by_power = block.across[shares.leg[k]], block.terms[2, shares.leg[k]]
            for t in range(stop - start):
                gradients[start + t, shares.connection[k]] += shares.share[k] * (price[t] * by_power[t]).real


@lean_kernel
def fill_sizes(
    parent: Ints, node: Ints, weights: Phasors, voltage: Phasors, current: Phasors, phasor: Phasors, sizes: Floats
) -> None:
    """|weights·terminals of `node`|, probe x column. `phasor` is working space."""
    for n, k in enumerate(node):
        _clear(phasor)
        _add_product(1.0, weights[n, :3], voltage[parent[k]], phasor)
        _add_product(1.0, weights[n, 3:], current[k], phasor)
        size = sizes[n]
        for t in range(len(size)):
            size[t] = np.sqrt(_size2(phasor[t]))


@lean_kernel
def fill_scaled(source: Floats, index: Ints, scale: Floats, rows: Floats) -> None:
    """`source[index] * scale`, in one pass."""
    for n in range(len(rows)):
        read, written, factor = source[index[n]], rows[n], scale[n]
        for t in range(len(written)):
            written[t] = factor * read[t]


@lean_kernel
def add_charging(shares: Shares, load: Floats, power: Phasors) -> None:
    """Add MW by connection x column to MVA by leg x column."""
    for k in range(len(shares.leg)):
        mw, mva, share = load[shares.connection[k]], power[shares.leg[k]], shares.share[k]
        for t in range(len(mva)):
            mva[t] += share * mw[t]


@lean_kernel
def fill_strain(readings: Floats, before: Floats, per_move: Floats, columns: Ints, strain: Floats) -> None:
    """Raise `strain` to the largest move from `before[:, columns]`, weighted by `per_move` for a rise or a fall."""
    for n in range(len(readings)):
        now, was, per_rise, per_fall = readings[n], before[n], per_move[0, n], per_move[1, n]
        for t in range(len(strain)):
            column = np.uint64(columns[t])  # unsigned, so that it is not tested for counting from the end
            move = now[t] - was[column]
            strain[t] = max(strain[t], max(move * per_rise[column], -move * per_fall[column]))
