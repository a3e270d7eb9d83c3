"""Base load and charging, gathered on legs: the two terminals of a bus between which a current flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.domain.errors import PlanningError
from app.domain.forecast import Forecast, LoadModel
from app.domain.phases import Supply, drawn_legs, phases_in
from app.domain.wording import quoted
from app.grid.arrays import Floats, Ints
from app.grid.flows import Connection
from app.grid.network import Network
from app.grid.phases.phasors import Phasors, incidence

_EXPONENTS: dict[LoadModel, int] = {"constant_power": 0, "constant_current": 1, "constant_impedance": 2}


class Legs(NamedTuple):
    """One entry a leg. Its voltage is u = Σ weight·v[node, phase], and it draws its power times |u|^exponent."""

    node: Ints
    phase: Ints  # leg x 2
    weight: Floats  # leg x 2; the second is 0 against the neutral
    exponent: Ints


class Shares(NamedTuple):
    """One entry for each leg of each connection."""

    connection: Ints
    leg: Ints
    share: Floats  # of the connection's power


class Loads:
    """Loads of one model between the same terminals share a leg."""

    def __init__(
        self, forecast: Forecast, network: Network, supplies: dict[str, Supply], connections: Sequence[Connection]
    ) -> None:
        self._bus_ids = network.bus_ids
        self._supplies = [supplies[name] for name in network.bus_ids]
        self._numbers: dict[tuple[int, str, int], int] = {}
        base = [self._add(network.bus_index[load.bus], load.phases, _EXPONENTS[load.model]) for load in forecast.loads]
        charging = [self._add(c.bus, None if c.phases == "abc" else c.phases, c.constant_current) for c in connections]
        self.bus: Ints = np.array([bus for bus, _, _ in self._numbers], np.int64)
        self.shares = Shares(
            np.array([k for k, legs in enumerate(charging) for _ in legs], np.int64),
            np.array([leg for legs in charging for leg in legs], np.int64),
            np.array([1 / len(legs) for legs in charging for _ in legs], np.float64),
        )
        self.base_mva: Phasors = np.zeros((len(self.bus), forecast.slots), complex)  # leg x slot
        shapes = {name: np.array(factors) for name, factors in forecast.profiles.items()}
        for load, legs in zip(forecast.loads, base, strict=True):
            shape = 1.0 if load.profile is None else shapes[load.profile]
            self.base_mva[legs] += (np.array(load.p_kw) + 1j * np.array(load.q_kvar)) * shape / 1e3 / len(legs)

    def legs(self, node_of_bus: Ints) -> Legs:
        phase, weight = np.zeros((len(self.bus), 2), np.int64), np.zeros((len(self.bus), 2))
        for n, (_, leg, _) in enumerate(self._numbers):
            ends = np.flatnonzero(row := incidence(leg)[0])
            phase[n], weight[n, : len(ends)] = ends, row[ends]
        return Legs(node_of_bus[self.bus], phase, weight, np.array([key[2] for key in self._numbers], np.int64))

    def _add(self, bus: int, wiring: str | None, exponent: int) -> list[int]:
        supply = self._supplies[bus]
        legs = drawn_legs(wiring, supply)
        if set(phases_in(wiring or "")) - set(supply.phases) or (supply.no_neutral_behind and "-" not in legs[0]):
            # Input is checked for this, but a stored grid may have changed since its forecast was.
            raise PlanningError(
                "missing_phase",
                f'Something draws on "{wiring or supply.phases}" at bus {quoted(self._bus_ids[bus])}, which has phases '
                f'"{supply.phases}" and {"no" if supply.no_neutral_behind else "a"} neutral. If the grid has changed, '
                "post a new forecast.",
            )
        keys = [(int(bus), "-".join(phases_in(leg)), int(exponent)) for leg in legs]
        return [self._numbers.setdefault(key, len(self._numbers)) for key in keys]
