"""The parts of a grid that a tangent may be worked out in: each PCC's feeder, and each low-voltage grid in it."""

from typing import NamedTuple

import numpy as np

from app.domain.grid import Grid
from app.grid.arrays import Ints
from app.grid.network import Network
from app.grid.phases.circuit import Circuit, subtree_ends
from app.grid.phases.loads import Demand

_LOW_KV = 1.0
_LARGE_FEEDER = 500  # nodes; in a smaller one a whole tangent costs little


class Scopes(NamedTuple):
    """Subtrees of the ladder. The first are the feeders, in their order."""

    ptr: Ints
    nodes: Ints  # each one's: those on the way to it, then its own
    root: Ints
    end: Ints  # the node after its last
    first: Ints  # its connections are among those from this one,
    stop: Ints  # up to this
    feeder: Ints


def find_scopes(grid: Grid, network: Network, circuit: Circuit, demand: Demand) -> tuple[Scopes, Ints]:
    """And by bus, the smallest that it is in. A low-voltage grid with no connection is none."""
    parent, kv = network.tree.parent, {bus.id: bus.kv for bus in grid.buses}
    bus_end, node_end = subtree_ends(parent), subtree_ends(circuit.ladder.parent)
    is_low = np.array([kv[name] < _LOW_KV for name in network.bus_ids])
    heads, of_bus = network.pcc_bus.tolist(), network.bus_feeder.copy()
    first_share = demand.first_share[demand.first_leg]
    is_large = (node_end - np.arange(len(node_end)))[circuit.node[network.pcc_bus]] >= _LARGE_FEEDER
    for bus in np.flatnonzero(is_low & (parent >= 0) & ~is_low[parent] & is_large[of_bus]).tolist():
        k = circuit.node[bus]
        if circuit.on_trunk[bus] and first_share[k] < first_share[node_end[k]]:
            of_bus[bus : bus_end[bus]] = len(heads)
            heads.append(bus)
    root = circuit.node[heads]
    end, above = node_end[root], circuit.ladder.parent.tolist()
    nodes, own = [], [demand.shares.connection[first_share[k] : first_share[node_end[k]]] for k in root]
    for k, after in zip(root.tolist(), end.tolist(), strict=True):
        way = [k]
        while above[way[-1]]:
            way.append(above[way[-1]])
        nodes.append(np.append(way[::-1], np.arange(k + 1, after)))
    first, stop = np.array([(c.min(), c.max() + 1) if len(c) else (0, 0) for c in own], np.int64).T.copy()
    ptr = np.cumsum([0, *map(len, nodes)])
    return Scopes(ptr, np.concatenate(nodes), root, end, first, stop, network.bus_feeder[heads]), of_bus
