"""Base load and charging, gathered on legs: the two terminals of a bus between which a current flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.domain.errors import PlanningError
from app.domain.forecast import Forecast, LoadModel
from app.domain.phases import Supply, drawn_legs, phases_in
from app.domain.wording import quoted
from app.grid.arrays import Floats, Ints
from app.grid.flows import Connection
from app.grid.network import Network
from app.grid.phases.phasors import Phasors, incidence

NO_SLOT = -1
_EXPONENTS: dict[LoadModel, int] = {"constant_power": 0, "constant_current": 1, "constant_impedance": 2}
_TERMINALS = "a", "b", "c", "a-b", "a-c", "b-c"
_Leg = tuple[int, str, int]  # a bus, its terminals, and an exponent


class Legs(NamedTuple):
    """One entry a leg. Its voltage is u = Σ weight·v[node, phase], and it draws its power times |u|^exponent."""

    node: Ints
    phase: Ints  # leg x 2
    weight: Floats  # leg x 2; the second is 0 against the neutral
    exponent: Ints

    def across(self, voltage: Phasors) -> Phasors:
        """Each one's u, from voltages by node x phase."""
        return np.asarray((self.weight * voltage[self.node[:, None], self.phase]).sum(axis=1))


class Shares(NamedTuple):
    """One entry for each leg of each connection."""

    connection: Ints
    leg: Ints
    share: Floats  # of the connection's power


class Demand(NamedTuple):
    """All that draws on a ladder. Legs are sorted by node, and shares by leg."""

    legs: Legs
    first_leg: Ints  # by node, and one more
    base: Phasors  # slot x leg: MVA at nominal voltage, with none in a further slot, `NO_SLOT`
    shares: Shares
    first_share: Ints  # by leg, and one more

    @classmethod
    def of(cls, legs: Legs, base: Phasors, shares: Shares, nodes: int) -> "Demand":
        """From legs and shares in any order."""
        order = np.argsort(legs.node, kind="stable")
        legs, shares = Legs._make(part[order] for part in legs), shares._replace(leg=np.argsort(order)[shares.leg])
        by_leg = np.argsort(shares.leg, kind="stable")
        shares, first_leg = Shares._make(part[by_leg] for part in shares), legs.node.searchsorted(np.arange(nodes + 1))
        return cls(
            legs,
            first_leg,
            np.ascontiguousarray(base.T[order].T),
            shares,
            shares.leg.searchsorted(np.arange(len(order) + 1)),
        )

    def with_further(self, legs: Legs, first_leg: Ints, first_connection: int) -> "Demand":
        """With more connections, each of which has the legs up to the next one's first."""
        count = np.diff(first_leg)
        own = np.repeat(np.arange(len(count)), count)
        shares = Shares(first_connection + own, len(self.legs.node) + np.arange(len(own)), 1 / count[own])
        return Demand.of(
            Legs._make(map(np.concatenate, zip(self.legs, legs, strict=True))),
            np.pad(self.base, ((0, 0), (0, len(own)))),
            Shares._make(map(np.concatenate, zip(self.shares, shares, strict=True))),
            len(self.first_leg) - 1,
        )


class Loads:
    """Loads of one model between the same terminals share a leg."""

    def __init__(
        self, forecast: Forecast, network: Network, supplies: dict[str, Supply], connections: Sequence[Connection]
    ) -> None:
        self._bus_ids = network.bus_ids
        self._supplies = [supplies[name] for name in network.bus_ids]
        self._numbers: dict[_Leg, int] = {}
        base = [
            self._number(self._legs_of(network.bus_index[load.bus], load.phases, _EXPONENTS[load.model]))
            for load in forecast.loads
        ]
        charging = [self._number(self._charging(connection)) for connection in connections]
        self.bus: Ints = np.array([bus for bus, _, _ in self._numbers], np.int64)
        self.shares = Shares(
            np.array([k for k, legs in enumerate(charging) for _ in legs], np.int64),
            np.array([leg for legs in charging for leg in legs], np.int64),
            np.array([1 / len(legs) for legs in charging for _ in legs], np.float64),
        )
        self._forecast, self._base_legs = forecast, base

    def demand(self, node_of_bus: Ints, nodes: int) -> Demand:
        legs = _as_arrays(list(self._numbers), node_of_bus)
        return Demand.of(legs, self._base_mva(), self.shares, nodes)

    def _base_mva(self) -> Phasors:
        """Slot x leg. Most loads are a number times a profile, and those are multiplied out all at once."""
        forecast = self._forecast
        shape_of = {name: n for n, name in enumerate([None, *forecast.profiles])}
        shapes = np.array([[1.0] * forecast.slots, *forecast.profiles.values()])
        mva, scaled = np.zeros((len(self.bus), forecast.slots + 1), complex), []
        for load, legs in zip(forecast.loads, self._base_legs, strict=True):
            if isinstance(load.p_kw, list) or isinstance(load.q_kvar, list):
                kva = (np.array(load.p_kw) + 1j * np.array(load.q_kvar)) * shapes[shape_of[load.profile]]
                mva[legs, :NO_SLOT] += kva / 1e3 / len(legs)
            else:
                scaled += [(leg, shape_of[load.profile], load.p_kw, load.q_kvar, len(legs)) for leg in legs]
        leg, shape, kw, kvar, count = np.array(scaled, float).reshape(-1, 5).T
        sizes = (kw + 1j * kvar) / 1e3 / count, (leg.astype(np.int64), shape.astype(np.int64))
        mva[:, :NO_SLOT] += csr_array(sizes, shape=(len(mva), len(shapes))) @ shapes
        return mva.T

    def further(self, connections: Sequence[Connection], node_of_bus: Ints) -> tuple[Legs, Ints]:
        """Legs of their own for connections at buses that have load, and each one's first leg, and their number."""
        if not {connection.bus for connection in connections} <= set(self.bus.tolist()):
            raise ValueError("A further connection must be at a bus that has one already.")
        each = [self._charging(connection) for connection in connections]
        return _as_arrays([leg for legs in each for leg in legs], node_of_bus), np.cumsum([0, *map(len, each)])

    def _number(self, legs: list[_Leg]) -> list[int]:
        return [self._numbers.setdefault(leg, len(self._numbers)) for leg in legs]

    def _charging(self, connection: Connection) -> list[_Leg]:
        bus, phases, constant_current = connection
        return self._legs_of(bus, None if phases == "abc" else phases, constant_current)

    def _legs_of(self, bus: int, wiring: str | None, exponent: int) -> list[_Leg]:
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
        return [(int(bus), "-".join(phases_in(leg)), int(exponent)) for leg in legs]


def _as_arrays(legs: list[_Leg], node_of_bus: Ints) -> Legs:
    rows = incidence(*_TERMINALS)
    phase = np.array([["abc".index(name[0]), "abc".index(name[-1])] for name in _TERMINALS])
    weight = np.take_along_axis(rows, phase, axis=1)
    weight[phase[:, 0] == phase[:, 1], 1] = 0.0
    numbered = [(bus, _TERMINALS.index(name), exponent) for bus, name, exponent in legs]
    bus, kind, exponent = np.array(numbered, np.int64).reshape(-1, 3).T
    return Legs(node_of_bus[bus], phase[kind], weight[kind], exponent.copy())
