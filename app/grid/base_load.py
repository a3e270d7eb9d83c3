"""A forecast's loads on a balanced grid. A city's share a few profiles, so they are kept as multiples of those."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.domain.columns import columns
from app.domain.forecast import Forecast
from app.grid.arrays import Floats, Ints
from app.grid.network import Network


class BaseLoad(NamedTuple):
    """Each load draws its p and q, in MW and Mvar, times its shape's factor."""

    bus: Ints
    shape: Ints
    p: Floats
    q: Floats
    factors: Floats  # slot x shape

    @classmethod
    def of(cls, network: Network, forecast: Forecast) -> "BaseLoad":
        number = {name: n for n, name in enumerate([None, *forecast.profiles])}
        profiles = np.array([np.ones(forecast.slots), *forecast.profiles.values()]) / 1e3
        bus_ids, names, *given = columns(forecast.loads, "bus", "profile", "p_kw", "q_kvar")
        bus = np.array([network.bus_index[name] for name in bus_ids], np.int64)
        shape = np.array([number[name] for name in names], np.int64)
        powers = np.array([[0.0 if isinstance(power, list) else power for power in part] for part in given])

        # A power that is given slot by slot is a further load, with a shape of its own.
        listed = [(k, n) for k, part in enumerate(given) for n, power in enumerate(part) if isinstance(power, list)]
        kind, load = np.array(listed, np.int64).reshape(-1, 2).T
        own = np.reshape([given[k][n] for k, n in listed], (-1, forecast.slots)) * profiles[shape[load]]
        p, q = np.hstack([powers, np.eye(2)[:, kind]])
        shape, factors = np.append(shape, len(profiles) + np.arange(len(load))), np.vstack([profiles, own])
        return cls(np.append(bus, bus[load]), shape, p.copy(), q.copy(), factors.T.copy())

    @classmethod
    def of_tables(cls, p: Floats, q: Floats) -> "BaseLoad":
        """From arrays of bus x slot."""
        bus, is_active = np.tile(np.arange(len(p)), 2), np.repeat([1.0, 0.0], len(p))
        return cls(bus, np.arange(len(bus)), is_active, 1 - is_active, np.vstack([p, q]).T.copy())

    def table(self, powers: Floats, buses: Ints) -> Floats:
        """Its `p` or its `q` at these buses: bus x slot."""
        size = max(self.bus.max(initial=0), buses.max(initial=0)) + 1, self.factors.shape[1]
        table: Floats = csr_array((powers, (self.bus, self.shape)), size)[buses] @ self.factors.T
        return table
