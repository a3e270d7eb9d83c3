"""The power flow at each moment at which a vehicle comes, goes or is full.

In a balanced grid less load is never less safe, so it is enough to check all who meet. Phase by phase it is not: load
on one phase can lift the voltage of another, which falls again when that vehicle stops. A city has ten thousand such
moments, so only those are solved there that the flow's screen cannot prove safe.
"""

from collections.abc import Iterator

import numpy as np

from app.grid.arrays import Floats
from app.grid.lanes import LANES
from app.grid.phases import PhaseFlow
from app.grid.phases.screen import Bounds
from app.planning.problem.limits import TOLERANCE, Limits
from app.planning.problem.plugs import instant
from app.planning.problem.solution import Layout, sum_by
from app.planning.safety.probe import Probe

_VALUES_AT_ONCE, _SCREENED_AT_ONCE = 6_000_000, 15_000_000  # numbers, which bounds the memory


def is_city(limits: Limits) -> bool:
    """Whether it is solved by phase and has districts."""
    return isinstance(limits.flow, PhaseFlow) and limits.flow.has_districts


def every_instant(probe: Probe, layout: Layout, told: Floats, taken: Floats, first: int, stop: int) -> Iterator[Probe]:
    """Flows that break a limit, for these slots' entries, which draw at the setpoint of `told` until they have `taken`.

    `probe` is of those setpoints, in at least these slots' periods.
    """
    problem, limits = layout.problem, probe.limits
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
    screen = limits.flow.screen if isinstance(limits.flow, PhaseFlow) and is_city(limits) else None
    if screen:  # a slot that is broken already needs no closer look
        is_open = ~np.isin(periods.slot[period], periods.slot[probe.broken_periods()])
        moments, period = moments[is_open], period[is_open]
    at_once = max(_VALUES_AT_ONCE // len(limits.bound), 2 * LANES)
    batch = max(_SCREENED_AT_ONCE // (connections + screen.numbers_a_moment), 1) if screen else at_once
    for begin in range(0, len(moments), batch):
        now, own = moments[begin : begin + batch], period[begin : begin + batch]
        cells, size = layout.connection[owner], (len(now) + 1) * connections
        steps = sum_by(np.searchsorted(now, starts) * connections + cells, setpoint, size)
        steps -= sum_by(np.searchsorted(now, stops) * connections + cells, setpoint, size)
        load = np.maximum(np.cumsum(steps.reshape(-1, connections)[:-1], axis=0), 0.0)
        means = probe.periods.searchsorted(periods.slot[own])
        if screen:
            doubted = screen.in_doubt(
                probe.state, means, load, Bounds(limits.bound, limits.least_bound, own, TOLERANCE)
            )
            load, own, means = load[doubted], own[doubted], means[doubted]
        for part in (slice(n, n + at_once) for n in range(0, len(own), at_once)):
            if len((flows := Probe(limits, load[part].T, own[part], probe.state.take(means[part]))).broken_periods()):
                yield flows
