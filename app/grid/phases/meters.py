"""What is read off a solved ladder: sizes of phasors, then each PCC's apparent power, then voltage unbalances."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.phases.circuit import Ladder
from app.grid.phases.gauges import POWER, PROBES, RATIO, SIZE, Gauges
from app.grid.phases.phasors import Phasors
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import fill_sizes

_NOTHING = 1e-12  # p.u.; a phasor that is smaller has no direction of its own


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

    def read(self, state: PhaseState) -> Floats:
        """Meter x column."""
        readings = np.empty((len(self.node), len(state.solved)))
        at_nodes = state.voltage, state.current, np.empty(len(state.solved), complex)
        fill_sizes(self._parent, *self._sizes, *at_nodes, readings)
        readings[self._first_power : self._first_unbalance] = np.abs(self.supplied_mva(state))
        if len(nodes := self._sequences.node):
            both = np.empty((len(nodes), 2, len(state.solved)))
            weights = self._sequences.weights.reshape(-1, 6)
            fill_sizes(self._parent, nodes.repeat(2), weights, *at_nodes, both.reshape(len(weights), len(state.solved)))
            readings[self._first_unbalance :] = both[:, 1] / np.maximum(both[:, 0], _NOTHING)
        return readings

    def supplied_mva(self, state: PhaseState) -> Phasors:
        """PCC x column."""
        node = self._supplies.node
        terminals = np.concatenate([state.voltage[self._parent[node]], state.current[node]], axis=1)
        phasors = self._supplies.weights @ terminals
        return np.asarray((phasors[:, :3] * phasors[:, 3:].conj()).sum(axis=1))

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

    def slopes(self, state: PhaseState, meters: Ints, columns: Ints) -> Phasors:
        """Weights w, reading x terminal, with which each of these readings changes by Re(w·d terminals)."""
        node = self.node[meters]
        terminals = np.hstack([state.voltage[self._parent[node], :, columns], state.current[node, :, columns]])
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
        return _direction(np.where(np.abs(phasor) > _NOTHING, phasor, voltage)).conj()[:, None] * weights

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
        positive, negative = np.maximum(np.abs(sequences), _NOTHING).T
        by_size = np.column_stack([-negative / positive**2, 1 / positive])
        return np.asarray(np.einsum("np,npt->nt", by_size * _direction(sequences).conj(), weights))


def _direction(phasors: Phasors) -> Phasors:
    """Of size 1, and real for a phasor of 0."""
    size = np.abs(phasors)
    return np.where(size > _NOTHING, phasors / np.maximum(size, _NOTHING), 1.0)
