"""Load the compiled kernels, by solving a small grid that needs them all."""

import numpy as np

from app.domain.forecast import Forecast
from app.domain.grid import Bus, Grid, Line, Pcc
from app.grid.flows import Connection
from app.grid.network import build_network
from app.grid.phases.flow import PhaseFlow
from app.grid.phases.screen import Bounds


def warm_up() -> None:
    """Compile the kernels or read them from the cache, so that no real plan waits for it. It starts no threads."""
    line = Line(id="line", from_bus="0", to_bus="1", r_ohm=0.1, x_ohm=0.05)
    grid = Grid(pcc=Pcc(bus="0"), buses=[Bus(id=name, kv=0.4) for name in "01"], lines=[line])
    forecast = Forecast.model_validate({"start": "2026-01-01T00:00:00Z", "slot_minutes": 30, "slots": 1})
    flow = PhaseFlow(grid, forecast, build_network(grid), [Connection(1, "a")])
    first = np.zeros(1, np.int64)
    state = flow.solve(np.zeros((1, 1)), first)
    for rows in (first, first.repeat(600)):  # few and many take different kernels
        flow.gradients(state, rows, rows)
    values = flow.values(state)
    flow.screen.in_doubt(state, first, np.zeros((1, 1)), Bounds(values, values[:, 0], first, 0.0))
    flow.headroom_at(state, np.full_like(values, np.inf), [Connection(1)])  # with no limit, it needs trials too
