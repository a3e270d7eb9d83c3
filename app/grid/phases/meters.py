"""What is read off a solved ladder: sizes of phasors, then each PCC's apparent power, then voltage unbalances."""

import math
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Ints
from app.grid.phases.circuit import Ladder
from app.grid.phases.gauges import POWER, PROBES, RATIO, SIZE, Gauges
from app.grid.phases.phasors import Phasors
from app.grid.phases.readings import Readings, Terms
from app.grid.phases.slopes import ProbeTable


class Probes(NamedTuple):
    """Phasors that are linear in a node's six terminals."""

    node: Ints
    weights: Phasors  # probe x terminal, or probe x phasor x terminal


class Meters:
    def __init__(self, ladder: Ladder, sizes: Probes, voltages: Phasors, supplies: Probes, sequences: Probes) -> None:
        """`voltages` are the weights of the voltage where each size is taken. A supply is a PCC's three voltages and
        three currents, and the sequences are a bus's positive and negative one."""
        self._parent, self._sizes, self._supplies, self._sequences = ladder.parent, sizes, supplies, sequences
        groups = sizes, supplies, sequences
        self.node: Ints = np.concatenate([group.node for group in groups])
        node = np.concatenate([group.node.repeat(math.prod(group.weights.shape[1:-1])) for group in groups])
        weights = np.concatenate([group.weights.reshape(-1, 6) for group in groups])
        self.probes = ProbeTable(node, weights, voltages, len(supplies.node))
        self.terms = _terms(ladder, self.probes)
        self.all = Readings(np.arange(len(self.node)), np.ones(len(self.node)))
        self.supplied_mw = Readings(-1 - np.arange(len(supplies.node)), np.ones(len(supplies.node)))

    def gauges(self, meters: Ints) -> Gauges:
        """These meters, for the linearised flow."""
        meters = meters[np.argsort(self.node[meters], kind="stable")]
        groups = self._sizes, self._supplies, self._sequences
        kind = np.repeat([SIZE, POWER, RATIO], [len(group.node) for group in groups])
        count = np.array(PROBES)[kind]
        probe = np.append(0, np.cumsum(count[meters]))
        chosen = np.repeat((np.cumsum(count) - count)[meters] - probe[:-1], count[meters]) + np.arange(probe[-1])
        weights = self.probes.weights[chosen]
        start = np.searchsorted(self.node[meters], np.arange(len(self._parent) + 1))
        own, terminal = np.nonzero(weights)
        term, weight = own.searchsorted(np.arange(len(weights) + 1)), weights[own, terminal]
        of_gauge = np.arange(len(meters)).repeat(count[meters])[own]
        sums = np.zeros((2, len(meters)))
        np.add.at(sums, (terminal // 3, of_gauge), np.abs(weight))
        return Gauges(start, meters, kind[meters], probe, term, terminal.copy(), weight, np.abs(weight), *sums)


def _terms(ladder: Ladder, probes: ProbeTable) -> Terms:
    """A probe of a node's own voltage, as most are, reads it off in place of the terminals that it follows from."""
    node, weights = probes.node, probes.weights
    own = np.concatenate([ladder.down, -ladder.impedance], axis=2)
    is_own = np.column_stack([(own[node, phase] == weights).all(axis=1) for phase in range(3)])
    is_own &= np.cumsum(is_own, axis=1) == 1  # absent phases are all alike
    weights = np.hstack([weights * ~is_own.any(axis=1, keepdims=True), is_own])
    probe, term = np.nonzero(weights)
    place = 3 * np.column_stack([ladder.parent[node], len(ladder.parent) + node, node])[probe, term // 3] + term % 3
    ptr = probe.searchsorted(np.arange(len(node) + 1))
    return Terms(ptr, place, weights[probe, term], len(probes.voltages), probes.supplies)
