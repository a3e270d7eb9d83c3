"""The operator's second rank: limits that the base load breaks and charging can relieve, as under solar."""

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Floats
from app.grid.flows import Rows
from app.planning.objective.cost import Standing
from app.planning.objective.meters import Meters
from app.planning.problem.limits import TOLERANCE
from app.planning.problem.problem import Problem
from app.planning.safety.planes import heights
from app.planning.safety.probe import Probe, worst_limits

_RELIEVES = -0.01  # a connection relieves a limit if its slope is below this, against the steepest one's size
_INSIDE = 2e-3  # it aims this share of the base load's excess inside the limit, for what later steps give away
_TOLERANCE = 0.01  # of the cost with no charging
_SCALE = 0.1  # likewise


class Relief:
    """An excess z, in MW of the most helpful charging, costs z + z²/2Z with Z the largest under the base load.

    The square lowers the worst slots first, where not all can be mended.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        limits = problem.forecast_limits
        rows = limits.strained[limits.strained < limits.sum_rows.start]
        excess = (limits.base_values[rows] - limits.nominal[rows])[:, : problem.horizon.slots]
        row, slot = worst_limits(limits, rows, excess > TOLERANCE, excess)
        normal = limits.gradients(limits.base_state, row, slot)
        per_mw = np.abs(normal).max(axis=1, initial=1e-12)
        helps = normal.min(axis=1, initial=0.0) < _RELIEVES * per_mw
        self._row, self._slot, self._per_mw, self._normal = row[helps], slot[helps], per_mw[helps], normal[helps]
        self._base_excess = self._excess(limits.base_values[self._row, self._slot])
        self.is_possible = bool(helps.any())
        self._square = 1 / self._base_excess.max(initial=1e-12)
        self.dearest = 2.0 * np.bincount(self._slot).max(initial=0)
        self.scale = _SCALE * self._cost(self._base_excess)

    def meters(self, load: Floats) -> Meters:
        """With tangents at this load; or at none, for a current that it has turned round."""
        if not self.is_possible:
            return Meters.none(self.problem)
        limits = self.problem.forecast_limits
        probe = Probe(limits, load, tolerance=1e-8)
        normal = limits.gradients(probe.state, self._row, self._slot)
        turned = (normal * self._normal).sum(axis=1) <= 0
        normal = np.where(turned[:, None], self._normal, normal) / self._per_mw[:, None]
        band = limits.band(self._row)
        here = self._excess_in(probe) - heights(self._slot, Rows.of(band, normal), probe.load)
        offset = np.where(turned, self._base_excess, here) + _INSIDE * self._base_excess
        reading, place = np.nonzero(normal)
        weights = csr_array((normal[reading, place], (reading, band.first[reading] + place)), (len(normal), len(load)))
        return Meters.of(self.problem, weights, self._slot, offset, 1.0, self._square)

    def standing(self, probe: Probe) -> Standing:
        if not self.is_possible:
            return Standing(0.0, 0.0)
        excess = self._excess_in(probe.under(self.problem.forecast_limits))
        return Standing(self._cost(excess), _TOLERANCE * self._cost(self._base_excess))

    def _excess_in(self, probe: Probe) -> Floats:
        return self._excess(probe.values[self._row, self._slot])

    def _excess(self, values: Floats) -> Floats:
        excess: Floats = (values - self.problem.forecast_limits.nominal[self._row, self._slot]) / self._per_mw
        return excess

    def _cost(self, excess: Floats) -> float:
        excess = np.maximum(excess, 0.0)
        return float(excess.sum() + self._square * excess @ excess / 2)
