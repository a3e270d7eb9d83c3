"""The primal blocks: each vehicle's exact proximal step, from the last iterate's prices alone.

A vehicle picks shares y of its choices, and for each choice energies with 0 ≤ x ≤ cap·y and Σx ≤ most·y, to minimise

    price·x + cost·y + y·loss(Σx / y) + (x - x_old)² / (2·step) + y_weight·(y - y_old)² / 2.

For a given y this is water-filling: x = clip(x_old + step·(level - price), 0, cap·y), where `level` is the value of
energy to the vehicle (`_fill`). The least cost is piecewise quadratic in y, so Newton's method finds y (`_share`).
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.grid.lanes import LANES, Lanes, each, greater, least, lesser, load, starts, store, total, where

# Columns of a choice's tiers. It wants MOST at a level under 0, DUE up to DUE_VALUE, and FIRST up to FIRST_VALUE.
FIRST, DUE, MOST, DUE_VALUE, FIRST_VALUE = range(5)
_OWN_COST, _SLOPE, _GIVE = range(3)  # columns of `newton`

ENTRIES_WORTH_A_THREAD = 40_000
_LEAST_SHARE = 1e-7  # stands in for y = 0, where only the slope matters
_NEWTON_STEPS = 12
_SETTLED_SHARE = 1e-4  # Newton's method ends when no share moves by more


class Blocks(NamedTuple):
    """What stays the same between two restarts, by choice in the working set or by entry."""

    vehicle_ptr: Ints  # a block's choices; the share of one that is alone stays as it is
    ptr: Ints  # a choice's entries
    cell: Ints  # of a choice's first entry, as is the next
    station_cell: Ints
    tiers: Floats
    cost: Floats
    home_rate: Floats
    size: Floats
    first_plug: Ints
    last_plug: Ints
    y_weight: Floats
    cap: Floats
    own_price: Floats
    step: Floats
    per_mean: Floats
    asap: Floats  # empty with no rows of lag
    per_setpoint: Floats  # these three are empty with no instants
    first_instant: Ints  # as places in `Prices.instants`
    last_instant: Ints


class Primal(NamedTuple):
    """The iterate, the restart point that it is averaged with, and the result of the last step."""

    x: Floats
    y: Floats
    anchor_x: Floats
    anchor_y: Floats
    new_x: Floats
    new_y: Floats
    level: Floats  # by choice, kept as the next step's first guess
    wish: Floats  # x_old - step·price of the vehicle in hand: a row for each of its choices, in whole `LANES`
    newton: Floats  # by choice: the linear cost of y, and the whole cost's slope and 1 / curvature


class Rows(NamedTuple):
    """Something for each coupling row, such as its price or the vehicles' sum in it."""

    load: Floats  # connection x period
    lag: Floats  # station x slot: A - H
    arrivals: Floats  # station x slot: home rates of those who arrive; with nobody moved, less this, that is Δ
    plugs: Floats
    meters: Floats


class Ledger(NamedTuple):
    """The rows as vehicles read and write them.

    A stay covers a run of instants and of plug rows. So their prices are kept as running sums, and what is put in them
    as differences.
    """

    load: Floats  # only the means are used; their prices include the meters'
    instants: Floats  # connection x (instant + 1)
    lag: Floats
    arrivals: Floats
    plugs: Floats


class _Choice(NamedTuple):
    """One choice's entries, in the blocks' arrays and in `wish`."""

    number: int
    start: int
    length: int
    wish_start: int


@inline_kernel
def _choice(blocks: Blocks, primal: Primal, c: int, first: int) -> _Choice:
    c = max(c, 0)  # which spares every use of it the test for an index from the end
    return _Choice(c, blocks.ptr[c], max(blocks.ptr[c + 1] - blocks.ptr[c], 1), (c - first) * primal.wish.shape[1])


@inline_kernel
def _entries(blocks: Blocks, primal: Primal, at: _Choice, j: int, level: float) -> tuple[Lanes, Lanes, Lanes]:
    """From a choice's entry j on: what they would draw at this level if they had no bounds, their steps and caps."""
    step, cap = load(blocks.step, at.start + j, at.length - j), load(blocks.cap, at.start + j, at.length - j)
    return load(primal.wish, at.wish_start + j, LANES) + level * step, step, cap


@inline_kernel
def _wanted(tiers: Floats, c: int, level: float) -> tuple[float, float]:
    """The least and the most energy that a whole vehicle takes at this level."""
    first, due, full, due_value = tiers[c, FIRST], tiers[c, DUE], tiers[c, MOST], tiers[c, DUE_VALUE]
    lower = full if level < 0 else due if level < due_value else first
    upper = full if level <= 0 else due if level <= due_value else first
    return lower if level < tiers[c, FIRST_VALUE] else 0.0, upper


@inline_kernel
def _next_kink(blocks: Blocks, primal: Primal, at: _Choice, y: float, level: float, lack: float) -> float:
    """Where no entry is between its bounds: the level at which the next one is, in the direction of `lack`."""
    nearest = each(np.inf)
    for j in starts(at.length):
        drawn, step, cap = _entries(blocks, primal, at, j, level)
        top = cap * y
        to_kink = 0.0 - drawn if lack > 0 else drawn - top
        is_ahead = (top > 0.0) & (to_kink + top > 0.0)
        nearest = lesser(nearest, where(is_ahead, (to_kink + lesser(0.5 * top, abs(lack))) / step, np.inf))
    return level + least(nearest) if lack > 0 else level - least(nearest)


@inline_kernel
def _fill(blocks: Blocks, primal: Primal, at: _Choice, y: float) -> None:
    """The level at which Σx is what the vehicle wants: Newton's method from the last, inside a shrinking bracket."""
    c, tiers, low, high = at.number, blocks.tiers, -np.inf, np.inf
    level, tolerance = primal.level[c], 1e-9 * y * tiers[c, MOST] + 1e-20
    for _ in range(4 * at.length + 60):
        sums = slopes = each(0.0)
        for j in starts(at.length):
            drawn, step, cap = _entries(blocks, primal, at, j, level)
            sums += lesser(greater(drawn, 0.0), cap * y)
            slopes += where((drawn > 0.0) & (drawn < cap * y), step, 0.0)
        energy, slope, (lower, upper) = total(sums), total(slopes), _wanted(tiers, c, level)
        lack = min(max(energy, lower * y), upper * y) - energy
        if abs(lack) <= tolerance:
            break
        low, high = (level, high) if lack > 0 else (low, level)
        new = level + lack / slope if slope > 0 else _next_kink(blocks, primal, at, y, level, lack)
        for edge in (0.0, tiers[c, DUE_VALUE], tiers[c, FIRST_VALUE]):  # stop where what it wants changes
            new = edge if (min(level, new) < edge) & (edge < max(level, new)) else new
        level = new if low < new < high else 0.5 * (low + high)
        if not low < level < high:
            level = high if high < np.inf else low
            break
    primal.level[c] = level


@inline_kernel
def _slopes(blocks: Blocks, primal: Primal, at: _Choice, y: float) -> tuple[float, float]:
    """First and second derivative, by y, of a choice's least cost in x."""
    c, tiers, level = at.number, blocks.tiers, primal.level[at.number]
    due_value = tiers[c, DUE_VALUE]
    slope = min(level, 0.0) * tiers[c, MOST] + min(max(level, 0.0), due_value) * tiers[c, DUE]
    slope += max(level - due_value, 0.0) * tiers[c, FIRST]
    pulled = curvatures = at_cap = free = each(0.0)
    for j in starts(at.length):
        drawn, step, cap = _entries(blocks, primal, at, j, level)
        capped = (drawn >= cap * y) & (cap > 0.0)
        pull = where(capped, cap / step, 0.0)
        pulled += pull * (drawn - cap * y)
        curvatures += pull * cap
        at_cap += where(capped, cap, 0.0)
        free += where((drawn > 0.0) & (drawn < cap * y), step, 0.0)
    curvature, (lower, upper) = total(curvatures), _wanted(tiers, c, level)
    if total(free) > 0 and lower == upper:
        curvature += (upper - total(at_cap)) ** 2 / total(free)
    return slope - total(pulled), curvature


@inline_kernel
def _simplex_step(y: Floats, newton: Floats, first: int, last: int) -> float:
    """Minimise the quadratic model over Σy = 1, y ≥ 0, in place; return the largest change."""
    price = np.inf
    for _ in range(first, last):  # Michelot: the multiplier only falls, and choices only drop out
        lack, reach = 1.0, 0.0
        for c in range(first, last):
            if y[c] + (price - newton[c, _SLOPE]) * newton[c, _GIVE] > 0:
                lack -= y[c] - newton[c, _SLOPE] * newton[c, _GIVE]
                reach += newton[c, _GIVE]
        if lack / reach >= price:
            break
        price = lack / reach
    change = 0.0
    for c in range(first, last):
        new = max(y[c] + (price - newton[c, _SLOPE]) * newton[c, _GIVE], 0.0)
        change, y[c] = max(change, abs(new - y[c])), new
    return change


@inline_kernel
def _share(blocks: Blocks, primal: Primal, first: int, last: int) -> None:
    """Find one vehicle's `new_y` and levels."""
    y, newton, change = primal.new_y, primal.newton, np.inf
    for attempt in range(_NEWTON_STEPS + 1):
        final = change < _SETTLED_SHARE or attempt == _NEWTON_STEPS
        for c in range(first, last):
            if final and y[c] == 0:
                continue
            at, share = _choice(blocks, primal, c, first), max(y[c], _LEAST_SHARE)
            _fill(blocks, primal, at, y[c] if final else share)
            if not final:
                slope, curvature = _slopes(blocks, primal, at, share)
                newton[c, _SLOPE] = newton[c, _OWN_COST] + slope + (y[c] - primal.y[c]) * blocks.y_weight[c]
                # Never lowering the curvature keeps Newton's method from circling around a kink.
                give = 1 / (curvature + blocks.y_weight[c])
                newton[c, _GIVE] = min(give, newton[c, _GIVE]) if attempt > 1 else give
        if final:
            return
        change = _simplex_step(y, newton, first, last)
        if change < 1e-12:
            return


@inline_kernel
def _wish(blocks: Blocks, primal: Primal, prices: Ledger, at: _Choice, row: int) -> None:
    """x_old - step·price, for one choice."""
    cell, station_cell = blocks.cell[at.number], blocks.station_cell[at.number]
    for j in starts(at.length):
        entry, count = at.start + j, at.length - j
        price = load(blocks.own_price, entry, count)
        price += load(blocks.per_mean, entry, count) * load(prices.load, cell + j, count)
        if len(prices.lag):
            price -= load(prices.lag, station_cell + j, count)
        wish = load(primal.x, entry, count) - load(blocks.step, entry, count) * price
        store(primal.wish, at.wish_start + j, LANES, wish)
    for j in range(at.start, at.start + at.length if len(blocks.per_setpoint) else 0):
        paid = prices.instants[blocks.last_instant[j]] - prices.instants[blocks.first_instant[j]]
        primal.wish[row, j - at.start] -= blocks.step[j] * blocks.per_setpoint[j] * paid


@inline_kernel
def _share_cost(blocks: Blocks, prices: Ledger, at: _Choice) -> float:
    """What a whole vehicle pays at a choice, apart from its energy."""
    c, cell, lag = at.number, blocks.station_cell[at.number], each(0.0)
    cost = blocks.cost[c] + blocks.size[c] * (prices.plugs[blocks.last_plug[c]] - prices.plugs[blocks.first_plug[c]])
    if len(prices.arrivals):
        cost += blocks.home_rate[c] * prices.arrivals[cell]
    for j in starts(at.length if len(prices.lag) else 0):
        lag += load(blocks.asap, at.start + j, at.length - j) * load(prices.lag, cell + j, at.length - j)
    return float(cost + total(lag))


@inline_kernel
def _publish(blocks: Blocks, primal: Primal, sums: Ledger, at: _Choice, pull: float) -> None:
    c, y = at.number, primal.new_y[at.number]
    cell, station_cell, level = blocks.cell[c], blocks.station_cell[c], primal.level[c]
    for j in starts(at.length):
        entry, count, (drawn, _, cap) = at.start + j, at.length - j, _entries(blocks, primal, at, j, level)
        new = lesser(greater(drawn, 0.0), cap * y)
        reflected = 2.0 * new - load(primal.x, entry, count)
        store(primal.x, entry, count, (1 - pull) * reflected + pull * load(primal.anchor_x, entry, count))
        store(primal.new_x, entry, count, new)
        store(sums.load, cell + j, count, load(sums.load, cell + j, count) + load(blocks.per_mean, entry, count) * new)
        if len(sums.lag):
            lag = y * load(blocks.asap, entry, count) - new
            store(sums.lag, station_cell + j, count, load(sums.lag, station_cell + j, count) + lag)
    primal.y[c] = (1 - pull) * (2 * y - primal.y[c]) + pull * primal.anchor_y[c]
    for j in range(at.start, at.start + at.length if len(blocks.per_setpoint) else 0):
        sums.instants[blocks.first_instant[j]] += blocks.per_setpoint[j] * primal.new_x[j]
        sums.instants[blocks.last_instant[j]] -= blocks.per_setpoint[j] * primal.new_x[j]
    if len(sums.arrivals):
        sums.arrivals[station_cell] += y * blocks.home_rate[c]
    if blocks.last_plug[c] > blocks.first_plug[c]:
        sums.plugs[blocks.first_plug[c]] += y * blocks.size[c]
        sums.plugs[blocks.last_plug[c]] -= y * blocks.size[c]


@lean_kernel
def step_vehicles(
    blocks: Blocks, primal: Primal, prices: Ledger, sums: Ledger, pull: float, begin: int, end: int
) -> None:
    """Step these vehicles, add their results to `sums`, and move the iterate on, in one pass.

    The iterate is the step's reflection, drawn towards the anchor by `pull` (Halpern's averaging).
    """
    for e in range(max(begin, 0), end):
        first, last = max(blocks.vehicle_ptr[e], 0), blocks.vehicle_ptr[e + 1]
        if last - first == 1:  # as most are
            at = _choice(blocks, primal, first, first)
            _wish(blocks, primal, prices, at, 0)
            _fill(blocks, primal, at, primal.new_y[first])
            _publish(blocks, primal, sums, at, pull)
            continue
        for c in range(first, last):
            at = _choice(blocks, primal, c, first)
            _wish(blocks, primal, prices, at, c - first)
            primal.newton[c, _OWN_COST] = _share_cost(blocks, prices, at)
        _share(blocks, primal, first, last)
        for c in range(first, last):
            _publish(blocks, primal, sums, _choice(blocks, primal, c, first), pull)
