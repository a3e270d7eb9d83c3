"""Whole vehicles' energies without a full solve, and further drives where rounding has left vehicles short.

Shares ask for a third of a vehicle here and there. Rounding that down costs a third of a charge, and rounding it up
only a drive. So where more is lacking than a drive costs, one more vehicle goes to a place that has room for it.
"""

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.discrete.exchange import exchanged
from app.planning.discrete.finishing import scaled_to_fit
from app.planning.monitor import Monitor
from app.planning.objective.cost import Cost
from app.planning.problem.solution import Layout, Solution, sum_by
from app.planning.ragged import groups, places_of
from app.planning.safety.planes import Planes, rooms

_FULL = 1e-3  # of a vehicle's rate: less room is none
_ROUNDS = 4  # in each, a connection gives up a vehicle and takes one, at most


def fitted(cost: Cost, shares: Solution, chosen: Ints, planes: Planes, monitor: Monitor) -> Solution:
    """At the chosen choices, and within what the shares took of each connection or left free."""
    part, taken = shares.on(chosen), shares.load()
    per_share = np.divide(1.0, part.y, out=np.zeros(len(chosen)), where=part.y > 0)
    whole = Solution(part.layout, np.ones(len(chosen)), part.x * per_share[part.layout.owner]).within_own_limits()
    kept = np.minimum((taken + _room(shares, taken, planes)) / np.maximum(whole.load(), 1e-300), 1.0)
    return _filled(cost, Solution(part.layout, whole.y, whole.x * kept.ravel()[part.layout.cell]), planes, monitor)


def with_moves(cost: Cost, whole: Solution, allowed: Flags, planes: Planes, monitor: Monitor) -> Solution:
    """Cut to the planes, and with the drives that then pay."""
    whole = _filled(cost, scaled_to_fit(whole, np.zeros(whole.layout.problem.load_shape), planes), planes, monitor)
    for _ in range(_ROUNDS):
        moved = _moved(cost, whole, allowed, planes) if monitor.seconds_left > 0 else None
        moved = moved and _filled(cost, moved, planes, monitor)
        if not moved or cost.loss(moved) >= cost.loss(whole):
            break
        whole = moved
    return whole


def _filled(cost: Cost, whole: Solution, planes: Planes, monitor: Monitor) -> Solution:
    return exchanged(whole, cost.tiers, np.zeros(len(whole.x)), whole.layout.cap, planes, monitor, shares=False)


def _room(solution: Solution, load: Floats, planes: Planes) -> Floats:
    """What each connection alone could add."""
    room: Floats = rooms(planes, planes.slack(load), solution.layout.problem.limits.room_beside(load)[0])[0]
    return room


def _moved(cost: Cost, whole: Solution, allowed: Flags, planes: Planes) -> Solution | None:
    """Null if no drive pays."""
    layout, problem = whole.layout, whole.layout.problem
    choices, connections, toll = problem.choices, problem.load_shape[0], cost.of_choices()
    losses = cost.tiers.losses(whole)
    is_short = sum_by(layout.connection, losses, connections) > toll[choices.redirected].min(initial=np.inf)
    others = places_of(problem.fleet.choice_ptr, np.flatnonzero(is_short[layout.connection]))
    used = problem.plugs.used(layout.choice)
    is_elsewhere = choices.connection[others] != layout.connection[choices.vehicle[others]]
    others = others[allowed[others] & is_elsewhere & ~choices.turned_away[others] & problem.plugs.free(used, others)]
    if not len(others):
        return None

    # A vehicle that leaves saves its own loss, and frees the full slots in which it drew for those that it met.
    room, there = _room(whole, whole.load(), planes).ravel(), Layout(problem, others)
    freed = layout.by_choice(whole.x * (room[layout.cell] < _FULL * layout.cap)) * cost.tiers.due_weight[layout.choice]
    saved = losses + np.minimum(_met(layout, losses) - losses, freed)
    x = np.minimum(there.cap, room[there.cell] / there.per_mean)
    arrived = Solution(there, np.ones(len(others)), x).within_own_limits()
    gain = saved[there.vehicle] + toll[layout.choice[there.vehicle]] - toll[others] - cost.tiers.losses(arrived)

    paying, chosen, has_taken = np.flatnonzero(gain > 0), layout.choice.copy(), np.zeros(connections, np.bool_)
    paying = paying[np.argsort(-gain[paying], kind="stable")]
    for offers in groups(paying, layout.connection[there.vehicle[paying]]):
        for n in offers[~has_taken[there.connection[offers]]].tolist():
            if problem.plugs.fits(used, others[n]):
                problem.plugs.take(used, others[n])
                chosen[there.vehicle[n]], has_taken[there.connection[n]] = others[n], True
                break
    if not has_taken.any():
        return None
    stayed = whole.on(chosen)
    return Solution(stayed.layout, whole.y, stayed.x + arrived.on(chosen).x)


def _met(layout: Layout, amounts: Floats) -> Floats:
    """By vehicle: the sum over those at its connection whose windows overlap its own, itself included."""
    first, last = layout.cell[layout.ptr[:-1]], layout.cell[layout.ptr[1:] - 1]
    size = layout.problem.load_shape[0] * layout.problem.load_shape[1] + 1
    begun, ended = np.cumsum(sum_by(first, amounts, size)), np.cumsum(sum_by(last + 1, amounts, size))
    met: Floats = begun[last] - ended[first]
    return met
