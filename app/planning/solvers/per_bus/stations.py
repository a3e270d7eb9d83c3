"""What stations tell each other. Each works out the steps of the vehicles whose home it is."""

import numpy as np
from scipy import sparse

from app.planning.problem.solution import Layout
from app.planning.ragged import summing
from app.planning.solvers.pjadmm.coupling import Coupling


def remote_rows(coupling: Coupling, layout: Layout) -> sparse.csr_array:
    """Row x station: non-zero where the station's vehicles step on a row that is kept elsewhere.

    Those are the rows of the stations that they are trying, and every meter that reads their load.
    """
    problem, rows = layout.problem, coupling.rows(np.arange(coupling.size, dtype=float))
    stations, home = problem.station_shape[0], problem.fleet.home[layout.vehicle]
    away = summing(home, stations, 1.0 * (layout.station != home)).T  # choice x station
    entries = summing(layout.owner, len(home)).T  # entry x choice
    load, cells = layout.load_matrix() @ entries, stations * problem.timeline.slots
    parts = [load @ away]
    if len(rows.lag):
        parts.append(summing(layout.station_cell, cells) @ entries @ away)
    if len(rows.arrivals):
        parts.append(summing(layout.station_cell[layout.ptr[:-1]], cells) @ away)
    if len(rows.plugs):
        parts.append(layout.plug_matrix() @ away)
    if len(rows.meters):
        parts.append(abs(coupling.cost.meters.matrix) @ load @ summing(home, stations).T)
    return sparse.csr_array(sparse.vstack(parts))
