"""The gauges that can be the first to pass their limits, in groups that are alike."""

import numpy as np

from app.dispatch.circuit import Circuit
from app.grid.arrays import Flags, Ints


class Watch:
    """Between two loads or forks a voltage runs straight, and a spur with no load carries nothing."""

    def __init__(self, circuit: Circuit) -> None:
        kinds, network, rows = circuit.kinds, circuit.network, np.arange(len(circuit.given))
        parent, branches = network.tree.parent, network.branches.bus
        is_node = np.zeros(len(parent), np.bool_)
        is_node[circuit.connection_bus] = True
        feeds_load = is_node.tolist()
        for bus, above in reversed(list(enumerate(parent.tolist()))):
            if feeds_load[bus] and above >= 0:
                is_node[above] |= feeds_load[above]
                feeds_load[above] = True
        transformed = branches[network.branch_kinds.count("line") :]
        own = [bus.id for bus in circuit.grid.buses if bus.v_min_pu is not None or bus.v_max_pu is not None]
        is_node[[*transformed, *parent[transformed], *network.pcc_bus, *map(network.bus_index.__getitem__, own)]] = True

        is_voltage, on_tree = rows < kinds["max_voltage"].stop, rows < kinds["line_current"].stop
        is_telling = np.where(is_voltage, is_node[circuit.bus], np.array(feeds_load)[circuit.bus])
        may_bind = np.where(on_tree, is_telling & np.isfinite(circuit.given), rows < kinds["pcc_supply"].start)
        self.rows: Ints = np.flatnonzero(may_bind)
        self.is_voltage: Flags = is_voltage[may_bind]
        self.is_supply: Flags = (self.rows >= kinds["pcc_power"].start) & (self.rows < kinds["pcc_power"].stop)
        self.has_direction: Flags = ~self.is_voltage & (self.rows < kinds["pcc_power"].stop)  # currents and supplies
        self.is_relative: Flags = ~self.is_supply & (self.rows < kinds["bus_load"].start)  # to a rating or to 1 p.u.

        # Voltages and lines of one kind, phase and zone are alike; any other gauge stands alone.
        kind = 1 * (rows >= kinds["max_voltage"].start) + ~is_voltage
        alike = (3 * circuit.zone[circuit.bus] + kind) * 3 + circuit.phase.clip(min=0)
        keys, self.group = np.unique(np.where(on_tree, alike, -1 - rows)[may_bind], return_inverse=True)
        self.groups = len(keys)
