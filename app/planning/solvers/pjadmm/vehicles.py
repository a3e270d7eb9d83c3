"""The primal blocks: each vehicle's exact proximal step, from the last iterate's prices alone.

A vehicle picks shares y of its choices, and for each choice energies with 0 ≤ x ≤ cap·y and Σx ≤ most·y, to minimise

    price·x + cost·y + y·loss(Σx / y) + (x - x_old)² / (2·step) + (y - y_old)² / (2·y_step).

For a given y this is water-filling: x = clip(x_old + step·(level - price), 0, cap·y), where `level` is the value of
energy to the vehicle (`_fill`). The least cost is piecewise quadratic in y, so Newton's method finds y (`_share`).
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel

# Columns of a choice's tiers. It wants MOST at a level under 0, DUE up to DUE_VALUE, and FIRST up to FIRST_VALUE.
FIRST, DUE, MOST, DUE_VALUE, FIRST_VALUE = range(5)
_OWN_COST, _SLOPE, _CURVATURE = range(3)  # columns of `newton`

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
    y_step: Floats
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
    wish: Floats  # by entry: x_old - step·price
    newton: Floats  # by choice: the linear cost of y, and the slope and curvature of the whole cost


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


@lean_kernel
def _wanted(tiers: Floats, level: float) -> tuple[float, float]:
    """The least and the most energy that a whole vehicle takes at this level."""
    due_value = tiers[DUE_VALUE]
    least = tiers[MOST] if level < 0 else tiers[DUE] if level < due_value else tiers[FIRST]
    most = tiers[MOST] if level <= 0 else tiers[DUE] if level <= due_value else tiers[FIRST]
    return least if level < tiers[FIRST_VALUE] else 0.0, most


@lean_kernel
def _next_kink(wish: Floats, step: Floats, cap: Floats, y: float, level: float, lack: float) -> float:
    """Where no entry is between its bounds: the level at which the next one is, in the direction of `lack`."""
    best = np.inf
    for j in range(len(wish)):
        top, drawn = cap[j] * y, wish[j] + level * step[j]
        if top > 0 and (drawn < top if lack > 0 else drawn > 0):
            to_kink = -drawn if lack > 0 else drawn - top
            best = min(best, (to_kink + min(abs(lack), 0.5 * top)) / step[j])
    return level + best if lack > 0 else level - best


@lean_kernel
def _fill(wish: Floats, step: Floats, cap: Floats, y: float, tiers: Floats, level: float) -> float:
    """The level at which Σx is what the vehicle wants: Newton's method from a guess, inside a shrinking bracket."""
    low, high = -np.inf, np.inf
    tolerance = 1e-9 * y * tiers[MOST] + 1e-20
    for _ in range(4 * len(wish) + 60):
        total = slope = 0.0
        for j in range(len(wish)):
            drawn, top = wish[j] + level * step[j], cap[j] * y
            total += min(max(drawn, 0.0), top)
            slope += step[j] if (drawn > 0.0) & (drawn < top) else 0.0
        least, most = _wanted(tiers, level)
        lack = min(max(total, least * y), most * y) - total
        if abs(lack) <= tolerance:
            break
        low, high = (level, high) if lack > 0 else (low, level)
        new = level + lack / slope if slope > 0 else _next_kink(wish, step, cap, y, level, lack)
        for edge in (0.0, tiers[DUE_VALUE], tiers[FIRST_VALUE]):  # stop where what it wants changes
            new = edge if min(level, new) < edge < max(level, new) else new
        level = new if low < new < high else 0.5 * (low + high)
        if not low < level < high:
            return high if np.isfinite(high) else low
    return level


@lean_kernel
def _slopes(wish: Floats, step: Floats, cap: Floats, y: float, tiers: Floats, level: float) -> tuple[float, float]:
    """First and second derivative, by y, of a choice's least cost in x."""
    due_value = tiers[DUE_VALUE]
    slope = min(level, 0.0) * tiers[MOST] + min(max(level, 0.0), due_value) * tiers[DUE]
    slope += max(level - due_value, 0.0) * tiers[FIRST]
    curvature = at_cap = free = 0.0
    for j in range(len(wish)):
        drawn = wish[j] + level * step[j]
        capped = (drawn >= cap[j] * y) & (cap[j] > 0)
        pull = cap[j] / step[j] if capped else 0.0
        slope -= pull * (drawn - cap[j] * y)
        curvature += pull * cap[j]
        at_cap += cap[j] if capped else 0.0
        free += step[j] if (drawn > 0) & (drawn < cap[j] * y) else 0.0
    least, most = _wanted(tiers, level)
    if free > 0 and least == most:
        curvature += (most - at_cap) ** 2 / free
    return slope, curvature


@lean_kernel
def _simplex_step(y: Floats, newton: Floats) -> float:
    """Minimise the quadratic model over Σy = 1, y ≥ 0, in place; return the largest change."""
    price = np.inf
    for _ in range(len(y)):  # Michelot: the multiplier only falls, and choices only drop out
        lack, reach = 1.0, 0.0
        for c in range(len(y)):
            if y[c] + (price - newton[c, _SLOPE]) / newton[c, _CURVATURE] > 0:
                lack -= y[c] - newton[c, _SLOPE] / newton[c, _CURVATURE]
                reach += 1 / newton[c, _CURVATURE]
        if lack / reach >= price:
            break
        price = lack / reach
    change = 0.0
    for c in range(len(y)):
        new = max(y[c] + (price - newton[c, _SLOPE]) / newton[c, _CURVATURE], 0.0)
        change, y[c] = max(change, abs(new - y[c])), new
    return change


@lean_kernel
def _share(blocks: Blocks, primal: Primal, first: int, last: int) -> None:
    """Find one vehicle's `new_y` and levels."""
    y, newton, change = primal.new_y, primal.newton, np.inf
    for attempt in range(_NEWTON_STEPS + 1):
        final = change < _SETTLED_SHARE or attempt == _NEWTON_STEPS
        for c in range(first, last):
            if final and y[c] == 0:
                continue
            a, b = blocks.ptr[c], blocks.ptr[c + 1]
            choice = primal.wish[a:b], blocks.step[a:b], blocks.cap[a:b], max(y[c], _LEAST_SHARE), blocks.tiers[c]
            primal.level[c] = _fill(*choice, primal.level[c])
            if not final:
                slope, curvature = _slopes(*choice, primal.level[c])
                newton[c, _SLOPE] = newton[c, _OWN_COST] + slope + (y[c] - primal.y[c]) / blocks.y_step[c]
                # Never lowering the curvature keeps Newton's method from circling around a kink.
                least = newton[c, _CURVATURE] if attempt > 1 else 0.0
                newton[c, _CURVATURE] = max(curvature + 1 / blocks.y_step[c], least)
        if final:
            return
        change = _simplex_step(y[first:last], newton[first:last])
        if change < 1e-12:
            return


@lean_kernel
def _wish(blocks: Blocks, primal: Primal, prices: Ledger, c: int) -> None:
    """x_old - step·price, for one choice."""
    a, b = blocks.ptr[c], blocks.ptr[c + 1]
    wish, x, step, per_mean = primal.wish[a:b], primal.x[a:b], blocks.step[a:b], blocks.per_mean[a:b]
    own, load = blocks.own_price[a:b], prices.load[blocks.cell[c] :]
    for j in range(b - a):
        wish[j] = x[j] - step[j] * (own[j] + per_mean[j] * load[j])
    if len(prices.lag):
        lag = prices.lag[blocks.station_cell[c] :]
        for j in range(b - a):
            wish[j] += step[j] * lag[j]
    for j in range(a, b if len(blocks.per_setpoint) else a):
        paid = prices.instants[blocks.last_instant[j]] - prices.instants[blocks.first_instant[j]]
        primal.wish[j] -= blocks.step[j] * blocks.per_setpoint[j] * paid


@lean_kernel
def _share_cost(blocks: Blocks, prices: Ledger, c: int) -> float:
    """What a whole vehicle pays at a choice, apart from its energy."""
    cell: int = blocks.station_cell[c]
    cost: float = blocks.cost[c]
    cost += blocks.size[c] * (prices.plugs[blocks.last_plug[c]] - prices.plugs[blocks.first_plug[c]])
    if len(prices.arrivals):
        cost += blocks.home_rate[c] * prices.arrivals[cell]
    for j in range(blocks.ptr[c + 1] - blocks.ptr[c] if len(prices.lag) else 0):
        cost += blocks.asap[blocks.ptr[c] + j] * prices.lag[cell + j]
    return float(cost)


@lean_kernel
def step_vehicles(blocks: Blocks, primal: Primal, prices: Ledger, sums: Ledger, pull: float) -> None:
    """Step every vehicle, add its result to `sums`, and move the iterate on, in one pass.

    The iterate is the step's reflection, drawn towards the anchor by `pull` (Halpern's averaging).
    """
    for e in range(len(blocks.vehicle_ptr) - 1):
        first, last = blocks.vehicle_ptr[e], blocks.vehicle_ptr[e + 1]
        for c in range(first, last):
            _wish(blocks, primal, prices, c)
        if last - first == 1:
            a, b, y = blocks.ptr[first], blocks.ptr[last], primal.new_y[first]
            choice = primal.wish[a:b], blocks.step[a:b], blocks.cap[a:b], y, blocks.tiers[first]
            primal.level[first] = _fill(*choice, primal.level[first])
        else:
            for c in range(first, last):
                primal.newton[c, _OWN_COST] = _share_cost(blocks, prices, c)
            _share(blocks, primal, first, last)
        for c in range(first, last):
            _publish(blocks, primal, sums, c, pull)


@lean_kernel
def _publish(blocks: Blocks, primal: Primal, sums: Ledger, c: int, pull: float) -> None:
    a, b, y, level = blocks.ptr[c], blocks.ptr[c + 1], primal.new_y[c], primal.level[c]
    x, new_x, anchor, wish = primal.x[a:b], primal.new_x[a:b], primal.anchor_x[a:b], primal.wish[a:b]
    step, cap, per_mean, load = blocks.step[a:b], blocks.cap[a:b], blocks.per_mean[a:b], sums.load[blocks.cell[c] :]
    for j in range(b - a):
        new = min(max(wish[j] + level * step[j], 0.0), cap[j] * y)
        new_x[j] = new
        x[j] = (1 - pull) * (2 * new - x[j]) + pull * anchor[j]
        load[j] += per_mean[j] * new
    primal.y[c] = (1 - pull) * (2 * y - primal.y[c]) + pull * primal.anchor_y[c]
    if len(sums.lag):
        lag, asap = sums.lag[blocks.station_cell[c] :], blocks.asap[a:b]
        for j in range(b - a):
            lag[j] += y * asap[j] - new_x[j]
    for j in range(a, b if len(blocks.per_setpoint) else a):
        sums.instants[blocks.first_instant[j]] += blocks.per_setpoint[j] * primal.new_x[j]
        sums.instants[blocks.last_instant[j]] -= blocks.per_setpoint[j] * primal.new_x[j]
    if len(sums.arrivals):
        sums.arrivals[blocks.station_cell[c]] += y * blocks.home_rate[c]
    sums.plugs[blocks.first_plug[c]] += y * blocks.size[c]
    sums.plugs[blocks.last_plug[c]] -= y * blocks.size[c]
