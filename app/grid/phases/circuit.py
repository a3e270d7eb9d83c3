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
from app.grid.phases.elements import Link, feed_link, shunt_admittance, source_link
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
        matrices, depth = np.stack([self.up, self.down, self.impedance], axis=1), [0]
        for above in self.parent[1:].tolist():
            depth.append(depth[above] + 1)
        mutual = matrices[..., :1, 1:2]
        own = matrices[..., :1, :1] - mutual
        uneven, size = (np.abs(m).max(axis=(2, 3)) for m in (matrices - own * np.eye(3) - mutual, matrices))
        is_identity = (matrices == np.eye(3)).all(axis=(2, 3))
        form = np.select([is_identity, uneven <= _ALIKE * size], [IDENTITY, EVEN], FULL)
        terms, count = matrices.reshape(-1, 3, 9).copy(), np.array([0, 2, 9])[form]
        terms[form == EVEN, 0] = own[form == EVEN, 0, 0]
        at, kept = np.cumsum(count).reshape(-1, 3) - count, np.arange(9) < count[..., None]
        return Rungs(self.parent, np.array(depth), form, at, terms[kept])

    def on_paths(self, nodes: Ints) -> Ints:
        """These and all above them, in order, without the source."""
        found = np.zeros(len(self.parent), np.bool_)
        while len(nodes):
            found[nodes] = True
            nodes = self.parent[nodes][~found[self.parent[nodes]]]
        return np.flatnonzero(found[1:]) + 1

    def no_load_voltage(self) -> Phasors:
        """Node x phase."""
        voltage = np.tile(BALANCED, (len(self.parent), 1))
        for k in range(1, len(voltage)):
            voltage[k] = self.down[k] @ voltage[self.parent[k]]
        return voltage


class Circuit(NamedTuple):
    """The ladder, and by bus what is needed to read the whole grid off it."""

    ladder: Ladder
    links: list[Link]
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


def build_circuit(grid: Grid, network: Network, supplies: dict[str, Supply], loaded: Iterable[int]) -> Circuit:
    parent, index = network.tree.parent, network.bus_index
    by_id = {bus.id: bus for bus in grid.buses}
    link_of = {pcc.bus: source_link(pcc, by_id[pcc.bus].kv) for pcc in grid.pccs}
    link_of |= {feed.bus.id: feed_link(feed, supplies[feed.above.id], supplies[feed.bus.id]) for feed in feeds(grid)}
    links = [link_of[name] for name in index]
    shunts = np.array([shunt_admittance(by_id[name], supplies[name]) for name in index])
    try:
        folded = _fold(parent, links, shunts)
    except np.linalg.LinAlgError:
        message = "The power flow has no solution: a capacitor is in resonance with the branch that feeds it."
        raise PlanningError("base_load_unsolvable", f"{message} Check the units: kvar, ohms and kV.") from None
    return _reduce(parent, links, folded, *_kept_buses(parent, loaded))


def _fold(parent: Ints, links: list[Link], admittance: Phasors) -> _Folded:
    """Eliminate from the leaves: the current into a bus is admittance·v + j."""
    voltage, up = np.array([link.voltage for link in links]), np.array([link.taken[:, 3:] for link in links])
    for i in range(len(links) - 1, -1, -1):
        link = links[i]
        charging = sum(section.half_charging for section in link.sections)
        admittance[i] += charging
        seen = charging + link.taken[:, :3]
        if admittance[i].any():
            voltage[i] = np.linalg.solve(np.eye(3) - voltage[i, :, 3:] @ admittance[i], voltage[i])
            passed = up[i] @ admittance[i] @ voltage[i]
            seen += passed[:, :3]
            up[i] += passed[:, 3:]
        if parent[i] >= 0:
            admittance[parent[i]] += seen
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


def _reduce(parent: Ints, links: list[Link], folded: _Folded, kept: Flags, on_trunk: Flags) -> Circuit:
    """A bus on the trunk belongs to the next node at or below it, and any other to its parent's node."""
    node: Ints = np.where(kept, np.cumsum(kept), 0)
    node_parent, up = np.zeros(kept.sum() + 1, np.int64), np.zeros((kept.sum() + 1, 3, 3), complex)
    load_current = np.where(kept[:, None, None], _LOAD_CURRENT, 0)
    heads_chain = on_trunk & ((parent < 0) | kept[parent])
    for i in np.flatnonzero(on_trunk)[::-1]:
        passed = folded.up[i] @ load_current[i]
        if heads_chain[i]:
            node_parent[node[i]], up[node[i]] = node[parent[i]] if parent[i] >= 0 else 0, passed[:, 3:]
        else:
            node[parent[i]], load_current[parent[i]] = node[i], passed
    voltage, above = -folded.impedance @ load_current, np.empty_like(load_current)
    for i in range(len(parent)):
        above[i] = _VOLTAGE_ABOVE if heads_chain[i] else voltage[parent[i]]
        voltage[i] += folded.down[i] @ above[i]
        if not on_trunk[i]:
            node[i] = node[parent[i]]
    at_nodes = np.concatenate([np.zeros((1, 3, 6), complex), voltage[kept]])
    ladder = Ladder(node_parent, up, at_nodes[:, :, :3].copy(), -at_nodes[:, :, 3:])
    link_inputs = np.concatenate([above, folded.admittance @ voltage + load_current], axis=1)
    return Circuit(ladder, links, node, on_trunk, voltage, link_inputs)
