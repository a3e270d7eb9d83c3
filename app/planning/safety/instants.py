"""The power flow at each moment at which a vehicle comes, goes or is full.

In a balanced grid less load is never less safe, so it is enough to check all who meet. Phase by phase it is not: load
on one phase can lift the voltage of another, which falls again when that vehicle stops.
"""

from collections.abc import Iterator

import numpy as np

from app.grid.arrays import Floats
from app.planning.problem.plugs import instant
from app.planning.problem.solution import Layout
from app.planning.safety.probe import Probe

_VALUES_AT_ONCE = 2_000_000  # bounds the memory


def every_instant(layout: Layout, told: Floats, taken: Floats, first: int, stop: int) -> Iterator[Probe]:
    """For these slots' entries, which draw at the setpoint of `told` until they have `taken`."""
    problem = layout.problem
    periods, slots, connections = problem.periods, problem.timeline.slots, problem.load_shape[0]
    drawing = np.flatnonzero((told > 0) & (layout.slot >= first) & (layout.slot < stop) & ~layout.is_later)
    slot, owner, setpoint = layout.slot[drawing], layout.owner[drawing], (told * layout.per_setpoint)[drawing]
    starts = np.maximum(problem.choices.begin[layout.choice][owner], slot)
    starts, stops = instant(starts), instant(starts + taken[drawing] / setpoint)

    # A moment is held to the bounds of its instant, or of its slot's mean if that has none.
    moments = np.unique(np.concatenate([starts, stops, periods.begin[slots:]]))
    moments = moments[(moments >= max(first, problem.horizon.now)) & (moments < min(stop, problem.horizon.slots))]
    place = np.searchsorted(periods.begin[slots:], moments, side="right") - 1
    has_instants = np.diff(periods.instant_ptr)[moments.astype(np.int64)] > 0
    period = np.where(has_instants, slots + place, moments.astype(np.int64))
    at_once = max(_VALUES_AT_ONCE // len(problem.limits.bound), 1)
    for begin in range(0, len(moments), at_once):
        now = moments[begin : begin + at_once]
        steps = np.zeros((connections, len(now) + 1))
        np.add.at(steps, (layout.connection[owner], np.searchsorted(now, starts)), setpoint)
        np.subtract.at(steps, (layout.connection[owner], np.searchsorted(now, stops)), setpoint)
        yield Probe(problem.limits, np.maximum(np.cumsum(steps[:, :-1], axis=1), 0.0), period[begin : begin + at_once])
