"""The grid's linear part, reduced exactly to a tree of nodes: the PCCs, the buses with load, and the forks between.

Shunts and line charging are folded into the branches above them, so that only the loads need iterating on. With j the
load currents at and below a node, referred to it:

    backward:  j = load currents + Σ children up·j
    forward:   v = down·v_parent − impedance·j

Each bus belongs to one node, and its voltages and currents are linear in that node's *terminals*: v_parent and j.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.domain.errors import PlanningError
from app.domain.grid import Grid
from app.domain.phases import Supply, feeds
from app.grid.arrays import Flags, Ints
from app.grid.network import Network
from app.grid.phases.elements import Cables, Link, cables, feed_link, is_cable, shunt_admittance, source_link
from app.grid.phases.phasors import BALANCED, Phasors

_VOLTAGE_ABOVE, _LOAD_CURRENT = np.eye(3, 6, dtype=complex), np.eye(3, 6, 3, dtype=complex)
_ALIKE = 1e-14  # of a matrix's largest term: terms that differ by less differ by rounding

UP, DOWN, IMPEDANCE = range(3)
IDENTITY, EVEN, FULL = range(3)  # a matrix's forms; the second treats all phases alike, as a transposed line does


class Rungs(NamedTuple):
    """A ladder as the sweeps read it, with no more terms than each matrix needs."""

    parent: Ints
    depth: Ints
    form: Ints  # node x the three matrices
    at: Ints  # likewise: its first term
    terms: Phasors  # none; a phase's own less the mutual one, and that; or all nine

    def is_plain(self) -> Flags:
        """By node: whether its `up` and `down` change nothing, as a line's with no charging do."""
        return np.asarray((self.form[:, [UP, DOWN]] == IDENTITY).all(axis=1))


class Ladder(NamedTuple):
    """One entry a node, depth first. Node 0 is a balanced source of 1 p.u. above all PCCs."""

    parent: Ints
    up: Phasors  # node x phase x phase
    down: Phasors
    impedance: Phasors

    def transposed(self) -> "Ladder":
        """The ladder of the adjoint equations, which have the same form."""
        return Ladder(self.parent, *(m.transpose(0, 2, 1).copy() for m in (self.down, self.up, self.impedance)))

    def rungs(self) -> Rungs:
        matrices = np.stack([self.up, self.down, self.impedance], axis=1)
        mutual = matrices[..., :1, 1:2]
        own = matrices[..., :1, :1] - mutual
        uneven, size = (np.abs(m).max(axis=(2, 3)) for m in (matrices - own * np.eye(3) - mutual, matrices))
        is_identity = (matrices == np.eye(3)).all(axis=(2, 3))
        form = np.select([is_identity, uneven <= _ALIKE * size], [IDENTITY, EVEN], FULL)
        terms, count = matrices.reshape(-1, 3, 9).copy(), np.array([0, 2, 9])[form]
        terms[form == EVEN, 0] = own[form == EVEN, 0, 0]
        at, kept = np.cumsum(count).reshape(-1, 3) - count, np.arange(9) < count[..., None]
        return Rungs(self.parent, depths(self.parent), form, at, terms[kept])

    def on_paths(self, nodes: Ints) -> Ints:
        """These and all above them, in order, without the source."""
        found = np.zeros(len(self.parent), np.bool_)
        while len(nodes):
            found[nodes] = True
            nodes = self.parent[nodes][~found[self.parent[nodes]]]
        return np.flatnonzero(found[1:]) + 1

    def no_load_voltage(self, source: Phasors = BALANCED) -> Phasors:
        """Node x phase."""
        voltage = np.tile(source, (len(self.parent), 1))
        for layer in layers(self.parent)[1:]:
            voltage[layer] = np.einsum("nij,nj->ni", self.down[layer], voltage[self.parent[layer]])
        return voltage


class Circuit(NamedTuple):
    """The ladder, and by bus what is needed to read the whole grid off it."""

    ladder: Ladder
    cables: Cables
    cable_bus: Ints
    links: dict[int, Link]  # of the other buses
    node: Ints
    on_trunk: Flags  # it is a node, or on the way to one
    voltage: Phasors  # bus x phase x terminal of its node
    link_inputs: Phasors  # bus x 6 x terminal: the voltages above, then the currents that its link brings


class _Folded(NamedTuple):
    """By bus, as `Ladder`; and the admittance at and below it."""

    up: Phasors
    down: Phasors
    impedance: Phasors
    admittance: Phasors


def depths(parent: Ints) -> Ints:
    """In a forest whose members come after their parents. Each round doubles the steps that are counted."""
    above = np.where((parent >= 0) & (parent < np.arange(len(parent))), parent, np.arange(len(parent)))
    depth: Ints = (above != np.arange(len(parent))).astype(np.int64)
    while depth[above].any():
        depth, above = depth + depth[above], above[above]
    return depth


def subtree_ends(parent: Ints) -> Ints:
    """In a forest that is numbered depth first, the number after each one's last descendant."""
    last, child = np.arange(len(parent)), np.flatnonzero((parent >= 0) & (parent < np.arange(len(parent))))
    np.maximum.at(last, parent[child], child)
    while (last[last] != last).any():
        last = last[last]
    return last + 1


def layers(parent: Ints) -> list[Ints]:
    """Those at each depth."""
    depth = depths(parent)
    return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])


def build_circuit(grid: Grid, network: Network, supplies: dict[str, Supply], loaded: Iterable[int]) -> Circuit:
    parent, index = network.tree.parent, network.bus_index
    kv = {bus.id: bus.kv for bus in grid.buses}
    links, plain = {index[pcc.bus]: source_link(pcc, kv[pcc.bus]) for pcc in grid.pccs}, []
    for feed in feeds(grid):
        if is_cable(feed, supplies[feed.bus.id]):
            plain.append(feed)
        else:
            links[index[feed.bus.id]] = feed_link(feed, supplies[feed.above.id], supplies[feed.bus.id])
    found, cable_bus = cables(plain, supplies), np.array([index[feed.bus.id] for feed in plain], np.int64)
    voltage, taken = np.zeros((2, len(parent), 3, 6), complex)
    charging, shunts = np.zeros((2, len(parent), 3, 3), complex)
    voltage[cable_bus], taken[cable_bus], charging[cable_bus] = found.voltage, _LOAD_CURRENT, found.half_charging
    for i, link in links.items():
        voltage[i], taken[i], charging[i] = link.voltage, link.taken, sum(each.half_charging for each in link.sections)
    for bus in grid.buses:
        if (bus.shunts or bus.shunt_kw or bus.shunt_kvar) and bus.id in index:
            shunts[index[bus.id]] = shunt_admittance(bus, supplies[bus.id])
    try:
        folded = _fold(parent, voltage, taken, charging, shunts)
    except np.linalg.LinAlgError:
        message = "The power flow has no solution: a capacitor is in resonance with the branch that feeds it."
        raise PlanningError("base_load_unsolvable", f"{message} Check the units: kvar, ohms and kV.") from None
    kept, on_trunk = _kept_buses(parent, loaded)
    ladder, node, voltage, link_inputs = _reduce(parent, folded, kept, on_trunk)
    return Circuit(ladder, found, cable_bus, links, node, on_trunk, voltage, link_inputs)


def _fold(parent: Ints, voltage: Phasors, taken: Phasors, charging: Phasors, shunts: Phasors) -> _Folded:
    """Eliminate from the leaves: the current into a bus is admittance·v + j."""
    up, admittance, seen = taken[:, :, 3:], shunts + charging, charging + taken[:, :, :3]
    for layer in reversed(layers(parent)):
        if len(i := layer[admittance[layer].any(axis=(1, 2))]):
            voltage[i] = np.linalg.solve(np.eye(3) - voltage[i, :, 3:] @ admittance[i], voltage[i])
            passed = up[i] @ admittance[i] @ voltage[i]
            seen[i] += passed[:, :, :3]
            up[i] += passed[:, :, 3:]
        if parent[layer[0]] >= 0:
            np.add.at(admittance, parent[layer], seen[layer])
    return _Folded(up, voltage[:, :, :3], -voltage[:, :, 3:], admittance)


def _kept_buses(parent: Ints, loaded: Iterable[int]) -> tuple[Flags, Flags]:
    """Those that become nodes, and those with such a one at or below them."""
    kept = parent < 0
    kept[list(loaded)] = True
    on_trunk = kept.copy()
    for i in range(len(parent) - 1, -1, -1):
        if on_trunk[i] and parent[i] >= 0:
            kept[parent[i]] |= on_trunk[parent[i]]  # the second way into it makes it a fork
            on_trunk[parent[i]] = True
    return kept, on_trunk


def _reduce(parent: Ints, folded: _Folded, kept: Flags, on_trunk: Flags) -> tuple[Ladder, Ints, Phasors, Phasors]:
    """A bus on the trunk belongs to the next node at or below it, and any other to its parent's node."""
    node: Ints = np.where(kept, np.cumsum(kept), 0)
    node_parent, up = np.zeros(kept.sum() + 1, np.int64), np.zeros((kept.sum() + 1, 3, 3), complex)
    load_current = np.where(kept[:, None, None], _LOAD_CURRENT, 0)
    heads_chain = on_trunk & ((parent < 0) | kept[parent])
    by_depth = layers(parent)
    for layer in reversed(by_depth):
        heads, others = layer[heads_chain[layer]], layer[on_trunk[layer] & ~heads_chain[layer]]
        node_parent[node[heads]] = node[parent[heads]] * (parent[heads] >= 0)
        up[node[heads]] = folded.up[heads] @ load_current[heads, :, 3:]
        node[parent[others]], load_current[parent[others]] = node[others], folded.up[others] @ load_current[others]
    voltage, above = -folded.impedance @ load_current, np.empty_like(load_current)
    for layer in by_depth:
        above[layer] = np.where(heads_chain[layer, None, None], _VOLTAGE_ABOVE, voltage[parent[layer]])
        voltage[layer] += folded.down[layer] @ above[layer]
        node[layer] = np.where(on_trunk[layer], node[layer], node[parent[layer]])
    at_nodes = np.concatenate([np.zeros((1, 3, 6), complex), voltage[kept]])
    ladder = Ladder(node_parent, up, at_nodes[:, :, :3].copy(), -at_nodes[:, :, 3:])
    link_inputs = np.concatenate([above, folded.admittance @ voltage + load_current], axis=1)
    return ladder, node, voltage, link_inputs
