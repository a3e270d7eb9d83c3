"""A scenario document in `PhaseFlow`, with every way of drawing at each station."""

import math

import numpy as np

from app.domain.phases import bus_phases
from app.domain.validation import parse_scenario
from app.grid.flows import ALL_PHASES, Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow

_UNITS = {"min_voltage": -1, "max_voltage": 1, "pcc_power": 1e3}


class Model:
    def __init__(self, document):
        scenario = parse_scenario(document)
        grid, self.slots = scenario.grid, np.arange(scenario.forecast.slots)
        network, phases = build_network(grid), bus_phases(grid)
        self.draws = [
            (station, wiring, constant_current)
            for station in grid.stations
            for wiring in ("a", "b", "c", "ab", "abc", "a-b", "c-a")
            if set(wiring) <= {*phases[station.bus], "-"}
            for constant_current in (False, True)
        ]
        self.connections = [Connection(network.bus_index[station.bus], *how) for station, *how in self.draws]
        self.flow = PhaseFlow(grid, scenario.forecast, network, self.connections)
        self._kv = {bus.id: bus.kv for bus in grid.buses}

    def random_load(self, seed, total_kw=25):
        """MW, connection x slot."""
        shares = np.random.default_rng(seed).dirichlet(np.full(len(self.draws), 0.2), len(self.slots))
        return shares.T * total_kw / 1e3

    def for_oracle(self, mw):
        """A column's load as amperes and as kW, by station and leg."""
        amperes, kw = {}, {}
        for (station, wiring, constant_current), power in zip(self.draws, mw, strict=True):
            legs = [wiring] if "-" in wiring else list(wiring)
            kv = self._kv[station.bus] / (1 if "-" in wiring else math.sqrt(3))
            into, each = (amperes, 1e3 * power / kv) if constant_current else (kw, 1e3 * power)
            for leg in legs:
                into[station.id, leg] = into.get((station.id, leg), 0) + each / len(legs)
        return amperes, kw

    def named(self, values):
        """A column's values under the oracle's keys and in its units."""
        rows, network, named = self.flow.rows, self.flow.network, {}
        for kind, part in rows.kinds.items():
            ids = network.branch_ids if kind.endswith("current") else network.bus_ids
            for element, phase, value in zip(rows.element[part], rows.phase[part], values[part], strict=True):
                key = kind, ids[element], None if phase == ALL_PHASES else "abc"[phase]
                named[key] = max(named.get(key, 0), value * _UNITS.get(kind, 100))
        return named

    def base_values(self):
        state = self.flow.solve(np.zeros((len(self.draws), 1)), self.slots[:1])
        assert state.solved.all()
        return self.named(self.flow.values(state)[:, 0])
