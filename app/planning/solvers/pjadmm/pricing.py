"""What each choice would cost its vehicle at given prices. This finds the choices worth adding, and the dual bound."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import kernel, lean_kernel
from app.planning.objective.cost import Cost
from app.planning.problem.choices import Choices, Fleet
from app.planning.problem.plugs import Plugs
from app.planning.problem.problem import Problem
from app.planning.solvers.pjadmm.vehicles import DUE, DUE_VALUE, FIRST, FIRST_VALUE, MOST, Ledger


class _Times(NamedTuple):
    edges: Floats
    horizon_slots: int
    periods: int
    instant_ptr: Ints
    first_instant: Ints  # by choice
    last_instant: Ints


def tier_table(cost: Cost) -> Floats:
    """By choice, its tiers with the weight in them, in the columns that the vehicles' step reads."""
    first, due, most, first_weight, due_weight = cost.tiers
    return np.column_stack([first, due, most, cost.weight * due_weight, cost.weight * (due_weight + first_weight)])


def choice_values(problem: Problem, wanted: Flags, tiers: Floats, cost: Cost, prices: Ledger) -> Floats:
    """The least cost of each wanted choice for a whole vehicle, without the choice's own cost; else infinity."""
    periods = problem.periods
    times = _Times(
        problem.timeline.edges, problem.horizon.slots, periods.size, periods.instant_ptr, periods.first, periods.last
    )
    return _values(problem.fleet, problem.choices, problem.plugs, times, wanted, tiers, cost.slot_price, prices)


@lean_kernel
def _cheapest(price: Floats, cap: Floats, tiers: Floats) -> float:
    """The least of price·x + loss(Σx) over 0 ≤ x ≤ cap and Σx ≤ most.

    The vehicle fills every slot cheaper than some level, which is found like a median, by splitting at a price.
    """
    due_value = tiers[DUE_VALUE]
    low, high, level = -np.inf, tiers[FIRST_VALUE], 0.0
    while True:
        filled = 0.0
        for j in range(len(price)):
            filled += cap[j] if price[j] <= level else 0.0
        enough = filled >= (tiers[MOST] if level < 0 else tiers[DUE] if level < due_value else tiers[FIRST])
        low, high = (low, level) if enough else (level, high)
        level = due_value if low < due_value < high else high
        middle = len(price) // 2
        for j in range(len(price)):
            candidate = price[j + middle if j + middle < len(price) else j + middle - len(price)]
            if low < candidate < high:
                level = candidate
                break
        if level == high:
            break
    cost: float = min(level, 0.0) * tiers[MOST] + min(max(level, 0.0), due_value) * tiers[DUE]
    cost += max(level - due_value, 0.0) * tiers[FIRST]
    for j in range(len(price)):
        cost += cap[j] * min(price[j] - level, 0.0)
    return float(cost)


@kernel
def _values(
    fleet: Fleet, choices: Choices, plugs: Plugs, times: _Times, wanted: Flags, tiers: Floats, slot_price: Floats,
    prices: Ledger,
) -> Floats:  # fmt: skip
    """The entries are those of `Layout`, made here one choice at a time, since all together could fill the memory."""
    values, slots = np.full(len(wanted), np.inf), len(slot_price)
    price, cap, instants = np.empty(slots), np.empty(slots), times.periods - slots
    for c, e in enumerate(choices.vehicle):
        if not wanted[c]:
            continue
        first, start, begin, end = fleet.first[e], fleet.window_ptr[e], choices.begin[c], fleet.end[e]
        length, station_cell = fleet.window_ptr[e + 1] - start, choices.station[c] * slots + first
        load = prices.load[choices.connection[c] * times.periods :]
        paid = prices.instants[choices.connection[c] * (instants + 1) :]
        value = fleet.size[e] * (prices.plugs[plugs.last[c]] - prices.plugs[plugs.first[c]])
        value += fleet.home_rate[e] * prices.arrivals[station_cell] if len(prices.arrivals) else 0.0
        for j in range(length):
            t = first + j
            share = max(min(times.edges[t + 1], end) - max(times.edges[t], begin), 0.0)
            if t < times.horizon_slots:
                cap[j], price[j] = choices.rate[c] * share, slot_price[t] + load[t]
            else:
                cap[j], price[j] = (
                    choices.later_rate[c] * share,
                    slot_price[t] + load[t] / max(np.ceil(share - 1e-9), 1.0),
                )
            if instants and share > 1e-9:
                opens, closes = (
                    max(times.first_instant[c], times.instant_ptr[t]),
                    min(times.last_instant[c], times.instant_ptr[t + 1]),
                )
                price[j] += (paid[closes] - paid[opens]) / share if opens < closes else 0.0
        for j in range(length if len(prices.lag) else 0):
            price[j] -= prices.lag[station_cell + j]
            value += fleet.asap[start + j] * prices.lag[station_cell + j]
        values[c] = value + _cheapest(price[:length], cap[:length], tiers[c])
    return values
