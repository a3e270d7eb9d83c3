"""How far a flow can be from an estimate of it, by the ladder's own equations in absolute values.

While a leg's voltage is at least m, its current moves by at most |S|·m^(exponent − 2) times what that voltage does.
Take each leg as that conductance, and each matrix by the sizes of its terms, with drops counted as rises. If this
linear ladder, the *majorant*, has a solution under a source of ones, then a sweep maps the phasors within any multiple
of that solution into themselves. So the flow lies within them too (Brouwer's theorem).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Flags, Floats
from app.grid.lanes import LANES
from app.grid.phases.circuit import Ladder
from app.grid.phases.readings import Terms
from app.grid.phases.solver import Solver

SPANS = LANES  # so many cost no more than one
_REACH_PU = 0.02  # the bounds hold while no leg's voltage moves further than this
# A solution that a sweep would still move by ten times the first is a true bound once it is multiplied by the second.
_TOLERANCE, _ROUNDED_UP = 2e-4, 1.01
_ONES = np.ones(3, complex)


class Gains(NamedTuple):
    """For a *strain* of 1: an estimate in which no voltage that a load was taken at is off by more than its `unit`."""

    probe: Floats  # by probe: the most that it is off
    answer: Floats  # the part of that which comes of the loads' answer
    share: Floats  # node x span: the share of its voltage's bound which does
    most_strain: Floats  # by span: up to which these hold; 0 if the loads are too heavy for any bound


class Majorant:
    def __init__(self, solver: Solver, terms: Terms) -> None:
        ladder, legs, nodes = solver.ladder, solver.legs, len(solver.ladder.parent)
        up, down, impedance = (np.abs(matrices).astype(complex) for matrices in ladder[1:])
        conductances = legs._replace(weight=np.abs(legs.weight), exponent=np.full(len(legs.node), 2))
        self._exponent, base = legs.exponent, np.zeros((SPANS + 1, len(legs.node)), complex)
        sizes = Ladder(ladder.parent, up, down, -impedance)
        demand = solver.demand._replace(legs=conductances, base=base)
        self._solver = Solver(sizes, demand, sizes.no_load_voltage(_ONES))
        self._connections = solver.demand.shares.connection.max(initial=-1) + 1
        self.unit: Floats = self._solver.no_load_voltage.real  # node x phase
        weights = np.abs(terms.weight) * ~_is_rigid(solver, terms)
        self._probes = csr_array((weights, terms.place, terms.ptr), shape=(len(terms.ptr) - 1, 6 * nodes))
        self._probed_unit = self._probes @ np.append(self.unit, np.zeros(3 * nodes))

    def gains(self, most_mva: Floats, least_pu: Floats) -> Gains:
        """For each leg's extremes in the estimates of a few spans of time: span x leg."""
        count, solver = len(most_mva), self._solver
        solver.demand.base[:count] = most_mva * np.maximum(least_pu - _REACH_PU, _REACH_PU) ** (self._exponent - 2.0)
        state = solver.solve(np.zeros((count, self._connections)), np.arange(count), None, _TOLERANCE, _ONES)
        voltage, current = (_ROUNDED_UP * part.real for part in solver.phasors(state, np.arange(len(self.unit))))
        probe = self._probes @ np.append(voltage.max(axis=1), current.max(axis=1))
        own = np.divide(self.unit[:, None], voltage, out=np.ones_like(voltage), where=voltage > 0)
        most_strain = _REACH_PU / (_ROUNDED_UP * state.across.real.max(axis=1, initial=1.0))
        is_bounded = state.solved & (least_pu >= 2 * _REACH_PU).all(axis=1)
        return Gains(probe, probe - self._probed_unit, 1 - own.min(axis=2), most_strain * is_bounded)


def _is_rigid(solver: Solver, terms: Terms) -> Flags:
    """By term: whether it is all of a size, and a current that one leg of constant current draws alone.

    No voltage changes that size, so whole amperes can fit a charger's own cable exactly.
    """
    parent, legs = solver.ladder.parent, solver.legs
    place = 3 * (len(parent) + legs.node[:, None]) + legs.phase
    others = np.repeat(np.where(legs.exponent == 1, 1, 2)[:, None], 2, axis=1)[legs.weight != 0]
    is_alone = np.bincount(place[legs.weight != 0], others, 6 * len(parent)).reshape(2, -1, 3) == 1
    is_alone[1, parent] = False
    count = np.diff(terms.ptr)
    return np.asarray(
        is_alone.ravel()[terms.place] & ((count == 1) & (np.arange(len(count)) < terms.sizes)).repeat(count)
    )
