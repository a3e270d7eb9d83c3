"""What each choice would cost its vehicle at given prices. This finds the choices worth adding, and the dual bound."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, kernel
from app.grid.lanes import LANES, each, greater, least, lesser, load, most, starts, store, total, where
from app.grid.threads import halves, in_parts
from app.planning.problem.choices import Choices, Fleet
from app.planning.problem.plugs import Plugs
from app.planning.solvers.pjadmm.coupling import Coupling
from app.planning.solvers.pjadmm.vehicles import (
    DUE,
    DUE_VALUE,
    ENTRIES_WORTH_A_THREAD,
    FIRST,
    FIRST_VALUE,
    MOST,
    Ledger,
)


class _Times(NamedTuple):
    edges: Floats
    horizon_slots: int
    periods: int
    instant_ptr: Ints
    first_instant: Ints  # by choice
    last_instant: Ints


def choice_values(coupling: Coupling, wanted: Flags, prices: Ledger) -> Floats:
    """The least cost of each wanted choice for a whole vehicle; else infinity."""
    problem = coupling.problem
    periods = problem.periods
    times = _Times(
        problem.timeline.edges, problem.horizon.slots, periods.size, periods.instant_ptr, periods.first, periods.last
    )
    fleet, values = problem.fleet, np.empty(len(wanted))
    cuts = fleet.choice_ptr[halves(fleet.window_ptr, ENTRIES_WORTH_A_THREAD)].tolist()
    given = fleet, problem.choices, problem.plugs, times, wanted, coupling.tiers, coupling.cost.slot_price, prices
    in_parts(lambda n: _fill_values(*given, values, cuts[n], cuts[n + 1]), len(cuts) - 1)
    return values + coupling.choice_cost


@inline_kernel
def _cheapest(price: Floats, cap: Floats, count: int, tiers: Floats, c: int) -> float:
    """The least of price·x + loss(Σx) over 0 ≤ x ≤ cap and Σx ≤ most.

    The vehicle fills every slot cheaper than some level: the lowest price, or edge of a tier, that gives it enough.
    """
    first, due, full, due_value = tiers[c, FIRST], tiers[c, DUE], tiers[c, MOST], tiers[c, DUE_VALUE]
    low, level = -np.inf, tiers[c, FIRST_VALUE]
    for edge in (due_value, 0.0):
        filled = each(0.0)
        for j in starts(count):
            filled += where(load(price, j, LANES) <= edge, load(cap, j, LANES), 0.0)
        if total(filled) < (due if edge < due_value else first):
            low = edge
            break
        level = edge
    wanted = full if level <= 0 else due if level <= due_value else first
    for k in starts(count):  # eight prices are tried at once
        tried, filled = load(price, k, LANES), each(0.0)
        if least(where(tried > low, tried, np.inf)) < level:
            for j in range(count):
                filled += where(tried >= price[j], cap[j], 0.0)
            level = min(level, least(where((filled >= wanted) & (tried > low), tried, np.inf)))
            low = max(low, most(where((filled < wanted) & (tried < level), tried, -np.inf)))
    saved = each(0.0)
    for j in starts(count):
        saved += load(cap, j, LANES) * lesser(load(price, j, LANES) - level, 0.0)
    cost = min(level, 0.0) * full + min(max(level, 0.0), due_value) * due + max(level - due_value, 0.0) * first
    return float(cost + total(saved))


@kernel
def _fill_values(
    fleet: Fleet, choices: Choices, plugs: Plugs, times: _Times, wanted: Flags, tiers: Floats, slot_price: Floats,
    prices: Ledger, values: Floats, first_choice: int, stop: int,
) -> None:  # fmt: skip
    """The entries are those of `Layout`, made here one choice at a time, since all together could fill the memory."""
    slots = len(slot_price)
    price, cap, instants = np.empty(slots + LANES), np.empty(slots + LANES), times.periods - slots
    for c in range(first_choice, stop):
        e, values[c] = choices.vehicle[c], np.inf
        if not wanted[c]:
            continue
        first, start, begin, end = fleet.first[e], fleet.window_ptr[e], choices.begin[c], fleet.end[e]
        length, station_cell = fleet.window_ptr[e + 1] - start, choices.station[c] * slots + first
        cell, paid = choices.connection[c] * times.periods + first, choices.connection[c] * (instants + 1)
        value = fleet.size[e] * (prices.plugs[plugs.last[c]] - prices.plugs[plugs.first[c]])
        value += fleet.home_rate[e] * prices.arrivals[station_cell] if len(prices.arrivals) else 0.0
        lag_cost = each(0.0)
        for j in starts(length):
            t, count = first + j, length - j
            shares = lesser(load(times.edges, t + 1, count), end) - greater(load(times.edges, t, count), begin)
            lag = load(prices.lag, station_cell + j, count if len(prices.lag) else 0)
            store(cap, j, LANES, choices.rate[c] * greater(shares, 0.0))
            store(price, j, LANES, load(slot_price, t, count) + load(prices.load, cell + j, count) - lag)
            lag_cost += load(fleet.asap, start + j, count) * lag
        # The tail and the instants, which most entries have no part in.
        for j in range(0 if instants else max(times.horizon_slots - first, 0), length):
            t = first + j
            share = max(min(times.edges[t + 1], end) - max(times.edges[t], begin), 0.0)
            if t >= times.horizon_slots:
                cap[j] = choices.later_rate[c] * share
                price[j] += prices.load[cell + j] * (1 / max(np.ceil(share - 1e-9), 1.0) - 1)
            opens = max(times.first_instant[c], times.instant_ptr[t])
            closes = min(times.last_instant[c], times.instant_ptr[t + 1])
            if opens < closes and share > 1e-9:
                price[j] += (prices.instants[paid + closes] - prices.instants[paid + opens]) / share
        values[c] = value + total(lag_cost) + _cheapest(price, cap, length, tiers, c)
