"""The compiled estimate of a city's trunk (see `districts`) at each of many moments.

All that hangs on a node is known under that node's voltage in a solved column. Turning that voltage only turns the
currents, so they are turned as the node's voltage is found to. What it moves beyond that is the moment's strain.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES
from app.grid.phases.circuit import Ladder
from app.grid.phases.loads import Demand
from app.grid.phases.phasors import Phasors


class Trunk(NamedTuple):
    ladder: Ladder
    is_plain: Flags  # by node: its `up` and `down` change nothing, and its impedance treats all phases alike
    per_unit2: Floats  # node x phase: the squared strain of a move of 1 p.u.
    demand: Demand
    source: Ints  # by district: its node


class Moments(NamedTuple):
    column: Ints
    slot: Ints  # by column
    voltage: Phasors  # column x node x phase
    load: Floats  # moment x the trunk's own connection
    piece: Ints  # moment x district: its place in `drawn`
    drawn: Phasors  # piece x phase: the current that a district draws


@inline_kernel
def _times(matrix: Phasors, phase: int, x: Phasors) -> complex:
    return complex(matrix[phase, 0] * x[0] + matrix[phase, 1] * x[1] + matrix[phase, 2] * x[2])


@inline_kernel
def _gather(trunk: Trunk, moments: Moments, t: int, hung: Phasors) -> None:
    demand, legs, shares = trunk.demand, trunk.demand.legs, trunk.demand.shares
    voltage, base = moments.voltage[moments.column[t]], demand.base[moments.slot[moments.column[t]]]
    hung[:] = 0j
    for d, k in enumerate(trunk.source):
        for p in range(3):
            hung[k, p] += moments.drawn[moments.piece[t, d], p]
    for n, k in enumerate(legs.node):
        u, mva = legs.weight[n, 0] * voltage[k, legs.phase[n, 0]], base[n].conjugate()
        u += legs.weight[n, 1] * voltage[k, legs.phase[n, 1]]
        for s in range(demand.first_share[n], demand.first_share[n + 1]):
            mva += shares.share[s] * moments.load[t, shares.connection[s]]
        size2 = u.real**2 + u.imag**2
        drawn = mva * u * (1.0 if legs.exponent[n] == 2 else 1 / np.sqrt(size2) if legs.exponent[n] else 1 / size2)
        for end in range(2):
            hung[k, legs.phase[n, end]] += legs.weight[n, end] * drawn


@inline_kernel
def _sweep(trunk: Trunk, hung: Phasors, turn: Phasors, voltage: Phasors, current: Phasors) -> None:
    parent, up, down, impedance = trunk.ladder
    for k in range(len(parent)):
        for p in range(3):
            current[k, p] = turn[k] * hung[k, p]
    for k in range(len(parent) - 1, 0, -1):
        for p in range(3):
            current[parent[k], p] += current[k, p] if trunk.is_plain[k] else _times(up[k], p, current[k])
    for k in range(1, len(parent)):
        above, into, mutual = voltage[parent[k]], current[k], impedance[k, 0, 1]
        if trunk.is_plain[k]:
            own, shared = impedance[k, 0, 0] - mutual, mutual * (into[0] + into[1] + into[2])
            for p in range(3):
                voltage[k, p] = above[p] - shared - own * into[p]
        else:
            for p in range(3):
                voltage[k, p] = _times(down[k], p, above) - _times(impedance[k], p, into)


@lean_kernel
def fill_trunk(trunk: Trunk, moments: Moments, first: int, work: Phasors, phasors: Floats, strain: Floats) -> None:
    """From the `first` moment on: phasors as `Solver` opens them, and strains. `work` is 4 x node x phase."""
    hung, voltage, current, turn = work[0], work[1], work[2], work[3, :, 0]
    for place in range(LANES * len(phasors)):
        t = min(first + place, len(moments.column) - 1)
        known, strain2 = moments.voltage[moments.column[t]], 0.0
        _gather(trunk, moments, t, hung)
        turn[:] = 1 + 0j
        for p in range(3):
            voltage[0, p] = known[0, p]
        for is_last in range(2):
            _sweep(trunk, hung, turn, voltage, current)
            for k in range(0 if is_last else len(turn)):
                along = 0j
                for p in range(3):
                    along += voltage[k, p] * known[k, p].conjugate()
                turn[k] = along * (1 / np.sqrt(along.real**2 + along.imag**2))
        block, lane = phasors[place // LANES], place % LANES
        for k in range(len(turn)):
            for p in range(3):
                move = voltage[k, p] - turn[k] * known[k, p]
                strain2 = max(strain2, (move.real**2 + move.imag**2) * trunk.per_unit2[k, p])
                block[0, k, p, 0, lane], block[0, k, p, 1, lane] = voltage[k, p].real, voltage[k, p].imag
                block[1, k, p, 0, lane], block[1, k, p, 1, lane] = current[k, p].real, current[k, p].imag
        strain[t] = np.sqrt(strain2)
