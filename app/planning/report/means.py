"""The power flow of the energy that a plan's vehicles take, in each slot of the horizon and under the forecast."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.grid.lanes import LANES
from app.planning.discrete.finishing import Verified
from app.planning.safety.probe import Probe

_VALUES_AT_ONCE = 500_000  # of a city's three million, so that they need no fresh memory


class Means(NamedTuple):
    """With the values of some kinds of limit: row x slot."""

    probe: Probe  # its first columns are the slots
    min_voltage: Floats  # negated
    loading: Floats  # of lines, and then of transformers
    pcc_mva: Floats

    @classmethod
    def of(cls, verified: Verified) -> "Means":
        problem = verified.whole.layout.problem
        limits, slots = problem.forecast_limits, np.arange(problem.horizon.slots)
        if np.array_equal(verified.told, verified.whole.x):
            probe = verified.probe.under(limits)
        else:
            probe = Probe(limits, verified.whole.load()[:, slots], slots)
        kinds = limits.rows["min_voltage"], limits.branch_rows, limits.rows["pcc_power"]
        tables = [np.empty((rows.stop - rows.start, len(slots))) for rows in kinds]
        width = 2 * LANES * max(_VALUES_AT_ONCE // (2 * LANES * len(limits.bound)), 1)
        for part in (slice(first, first + width) for first in range(0, len(slots), width)):
            values = limits.flow.values(probe.state.take(slots[part]))
            for table, rows in zip(tables, kinds, strict=True):
                table[:, part] = values[rows]
        return cls(probe, *tables)
