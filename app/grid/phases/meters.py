"""What is read off a solved ladder: sizes of phasors, then each PCC's apparent power, then voltage unbalances."""

import math
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.circuit import Ladder
from app.grid.phases.gauges import POWER, PROBES, RATIO, SIZE, Gauges
from app.grid.phases.phasors import Phasors
from app.grid.phases.readings import NOTHING, Readings, Terms, read_rows
from app.grid.phases.solver import Opened, Solver
from app.grid.phases.state import PhaseState

_NO_VALUES, _NO_FLOOR, _NO_FLAGS = np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.bool_)


class Probes(NamedTuple):
    """Phasors that are linear in a node's six terminals."""

    node: Ints
    weights: Phasors  # probe x terminal, or probe x phasor x terminal


class Meters:
    def __init__(self, ladder: Ladder, sizes: Probes, voltages: Phasors, supplies: Probes, sequences: Probes) -> None:
        """`voltages` are the weights of the voltage where each size is taken. A supply is a PCC's three voltages and
        three currents, and the sequences are a bus's positive and negative one."""
        self._parent, self._sizes, self._voltages = ladder.parent, sizes, voltages
        self._supplies, self._sequences = supplies, sequences
        self._first_power, self._first_unbalance = len(sizes.node), len(sizes.node) + len(supplies.node)
        self.node: Ints = np.concatenate([sizes.node, supplies.node, sequences.node])
        self._terms = _terms(ladder, sizes, supplies, sequences)
        self.all = Readings(np.arange(len(self.node)), np.ones(len(self.node)))
        self.supplied_mw = Readings(-1 - np.arange(len(supplies.node)), np.ones(len(supplies.node)))

    def read(self, solver: Solver, state: PhaseState, rows: Readings, out: Floats | None = None) -> Floats:
        """Row x column."""
        values = np.empty((len(rows.meter), len(state.solved))) if out is None else out

        def fill(opened: Opened) -> None:
            read_rows(
                self._terms, rows, opened.phasors, opened.part.start, opened.part.stop, values, _NO_FLOOR, _NO_FLAGS
            )

        if len(values):
            solver.read(state, np.arange(len(state.solved)), fill)
        return values

    def passing(self, solver: Solver, state: PhaseState, rows: Readings, floor: Floats) -> Ints:
        """The rows whose value passes their floor in any column."""
        passed = np.zeros(len(floor), np.bool_)

        def mark(opened: Opened) -> None:
            read_rows(self._terms, rows, opened.phasors, 0, 0, _NO_VALUES, floor, passed)

        solver.read(state, np.arange(len(state.solved)), mark)
        return np.flatnonzero(passed)

    def gauges(self, meters: Ints) -> Gauges:
        """These meters, for the linearised flow."""
        meters = meters[np.argsort(self.node[meters], kind="stable")]
        groups = self._sizes, self._supplies, self._sequences
        kind = np.repeat([SIZE, POWER, RATIO], [len(group.node) for group in groups])
        count = np.array(PROBES)[kind]
        probe = np.append(0, np.cumsum(count[meters]))
        chosen = np.repeat((np.cumsum(count) - count)[meters] - probe[:-1], count[meters]) + np.arange(probe[-1])
        weights = np.concatenate([group.weights.reshape(-1, 6) for group in groups])[chosen]
        start = np.searchsorted(self.node[meters], np.arange(len(self._parent) + 1))
        return Gauges(start, meters, kind[meters], probe, weights, np.abs(weights))

    def slopes(self, solver: Solver, state: PhaseState, meters: Ints, columns: Ints) -> Phasors:
        """Weights w, reading x terminal, with which each of these readings changes by Re(w·d terminals)."""
        node, terminals = self.node[meters], np.empty((len(meters), 6), complex)
        wanted, place = np.unique(columns, return_inverse=True)

        def pick(opened: Opened) -> None:
            here = np.flatnonzero((opened.part.start <= place) & (place < opened.part.stop))
            own = place[here] - opened.part.start
            terminals[here, :3] = opened.at(0, self._parent[node[here]], own)
            terminals[here, 3:] = opened.at(1, node[here], own)

        solver.read(state, wanted, pick)
        slopes = np.empty_like(terminals)
        for first, stop, slopes_of in (
            (0, self._first_power, self._size_slopes),
            (self._first_power, self._first_unbalance, self._power_slopes),
            (self._first_unbalance, len(self.node), self._unbalance_slopes),
        ):
            if (chosen := (first <= meters) & (meters < stop)).any():
                slopes[chosen] = slopes_of(meters[chosen] - first, terminals[chosen])
        return slopes

    def _size_slopes(self, probes: Ints, terminals: Phasors) -> Phasors:
        """A current of 0 is taken to grow as charging would make it: in phase with the voltage."""
        weights = self._sizes.weights[probes]
        phasor, voltage = (weights * terminals).sum(axis=1), (self._voltages[probes] * terminals).sum(axis=1)
        return _direction(np.where(np.abs(phasor) > NOTHING, phasor, voltage)).conj()[:, None] * weights

    def _power_slopes(self, pccs: Ints, terminals: Phasors) -> Phasors:
        """ds = Σ conj(i)·dv + v·conj(di)."""
        weights = self._supplies.weights[pccs]
        voltage, current = np.split(np.einsum("npt,nt->np", weights, terminals), 2, axis=1)
        along = _direction((voltage * current.conj()).sum(axis=1))[:, None]
        by_phasor = np.hstack([(along * current).conj(), along * voltage.conj()])
        return np.asarray(np.einsum("np,npt->nt", by_phasor, weights))

    def _unbalance_slopes(self, buses: Ints, terminals: Phasors) -> Phasors:
        weights = self._sequences.weights[buses]
        sequences = np.einsum("npt,nt->np", weights, terminals)
        positive, negative = np.maximum(np.abs(sequences), NOTHING).T
        by_size = np.column_stack([-negative / positive**2, 1 / positive])
        return np.asarray(np.einsum("np,npt->nt", by_size * _direction(sequences).conj(), weights))


def _terms(ladder: Ladder, sizes: Probes, supplies: Probes, sequences: Probes) -> Terms:
    """A probe of a node's own voltage, as most are, reads it off in place of the terminals that it follows from."""
    groups = sizes, supplies, sequences
    node = np.concatenate([group.node.repeat(math.prod(group.weights.shape[1:-1])) for group in groups])
    weights = np.concatenate([group.weights.reshape(-1, 6) for group in groups])
    own = np.concatenate([ladder.down, -ladder.impedance], axis=2)
    is_own = np.column_stack([(own[node, phase] == weights).all(axis=1) for phase in range(3)])
    is_own &= np.cumsum(is_own, axis=1) == 1  # absent phases are all alike
    weights = np.hstack([weights * ~is_own.any(axis=1, keepdims=True), is_own])
    probe, term = np.nonzero(weights)
    place = 3 * np.column_stack([ladder.parent[node], len(ladder.parent) + node, node])[probe, term // 3] + term % 3
    ptr = probe.searchsorted(np.arange(len(node) + 1))
    return Terms(ptr, place, weights[probe, term], len(sizes.node), len(supplies.node))


def _direction(phasors: Phasors) -> Phasors:
    """Of size 1, and real for a phasor of 0."""
    size = np.abs(phasors)
    return np.where(size > NOTHING, phasors / np.maximum(size, NOTHING), 1.0)
