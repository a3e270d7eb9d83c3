"""Win back what setpoints lose of a tariff.

The sweep knows no prices: those who take turns lead and lag, into dear slots too. So each of them in turn then takes
the cheapest setpoints that fit beside all the others', if these give it more energy, or as much for less.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import inline_kernel, kernel
from app.planning.discrete.setpoints import (
    Setpoints,
    broken_slots,
    least_amounts,
    probes_of,
    step_amounts,
    takes_turns,
)
from app.planning.monitor import Monitor
from app.planning.problem.solution import Solution
from app.planning.ragged import Listing
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe

_ROUNDS = 3  # over all vehicles; one that moves makes room for those before it
_TRIES = 6  # each is put to the power flow
_FAILURES = 2  # after which a slot is left as it was; the first only teaches its planes
_PAUSES = 2  # that a vehicle may have for a price, unless it has more already
_RESERVE = 1e-3  # of the room on a plane, for its curvature
_NOISE = 1e-9  # of an amount
_ON_A_STEP = 1e-6  # of a step


class _Stays(NamedTuple):
    """By vehicle, and from `slot` on by entry. Amounts are energies, as in the sweep."""

    connection: Ints
    feeder: Ints
    goal: Floats
    ptr: Ints
    inside: Ints  # the end of its entries inside the horizon; those of the tail stay
    slot: Ints
    price: Floats
    cap: Floats
    least: Floats
    step: Floats
    per_mean: Floats
    per_setpoint: Floats
    first_instant: Ints  # as periods
    last_instant: Ints


class _Left(NamedTuple):
    """The room beside everyone's setpoints."""

    planes: Planes
    listed: Listing  # by period · feeders + feeder
    feeders: int
    slack: Floats
    own: Floats  # connection x period
    is_closed: Flags  # by slot: nothing in it may change


def cheapened(safe: Setpoints, slot_price: Floats, beside: Floats, monitor: Monitor) -> Setpoints:
    """Setpoints that give nobody less and leave room for the load `beside` them; `safe` itself if none are cheaper."""
    layout, problem, planes = safe.solution.layout, safe.solution.layout.problem, safe.planes
    limits, slots, feeders = problem.limits, problem.timeline.slots, len(problem.scenario.grid.pccs)
    first, last = layout.instants
    inside = layout.ptr[:-1] + np.bincount(layout.owner[~layout.is_later], minlength=len(layout.choice))
    stays = _Stays(
        layout.connection, problem.feeder[layout.connection], safe.solution.energy() + safe.solution.shortfall(),
        layout.ptr, inside, layout.slot, slot_price[layout.slot], layout.cap, least_amounts(layout),
        step_amounts(layout), layout.per_mean, layout.per_setpoint, slots + first, slots + last,
    )  # fmt: skip
    movers = np.flatnonzero(takes_turns(problem)[layout.choice] & (layout.vehicle < problem.known))
    load, failures = safe.probe.load + beside, np.zeros(slots, np.int64)
    for _ in range(_TRIES):
        if monitor.seconds_left <= 0:
            break
        listed = planes.by_feeder(limits.row_feeder, feeders, problem.periods.size)
        left = _Left(planes, listed, feeders, planes.slack(load), limits.room - load, failures >= _FAILURES)
        told, taken = safe.told.copy(), safe.solution.x.copy()
        if not _respond(stays, left, movers, told, taken):
            break
        probe = Probe(limits, layout.load(told), None, safe.probe.state)
        probes = probes_of(probe, layout, told, taken, 0, slots)
        if not len(broken := broken_slots(problem, probes)):
            return Setpoints(Solution(layout, safe.solution.y, taken), told, probe, planes)
        failures[broken] += 1
        for each in probes:
            planes = planes.updated(each.lessons())
    return safe


@kernel
def _respond(stays: _Stays, left: _Left, movers: Ints, told: Floats, taken: Floats) -> bool:
    """Give these vehicles their best setpoints, one after another. Returns whether any changed."""
    changes = 0
    for _ in range(_ROUNDS):
        before = changes
        for e in movers:
            own = slice(stays.ptr[e], stays.ptr[e + 1])
            best = _best(stays, left, e, told[own], taken[own])
            if (best != told[own]).any():
                for n, amount in enumerate(best):
                    _draw(stays, left, e, stays.ptr[e] + n, amount - told[stays.ptr[e] + n])
                taken[own], changes = _taken(best, stays.goal[e]), changes + 1
                told[own] = np.where(stays.step[own] > 0, best, taken[own])
        if changes == before:
            break
    return changes > 0


@kernel
def _best(stays: _Stays, left: _Left, e: int, told: Floats, taken: Floats) -> Floats:
    """A vehicle's amounts. The cheapest slots may cost too many pauses, so it also tries every unbroken run."""
    begin, count, goal = stays.ptr[e], stays.inside[e] - stays.ptr[e], stays.goal[e]
    price, low, high = stays.price[begin : begin + len(told)], np.zeros(count), np.empty(count)
    for n in range(count):
        step, room = stays.step[begin + n], _room(stays, left, e, begin + n)
        most = min(told[n] + room * (1 if step else 1 - _RESERVE), stays.cap[begin + n])
        high[n] = max(step * np.floor(most / step + _NOISE) if step else most, told[n])
        if left.is_closed[stays.slot[begin + n]]:
            low[n] = high[n] = told[n]
    order, wanted = np.argsort(price[:count], kind="mergesort"), goal - told[count:].sum()
    best, energy, cost, most_pauses = told, taken.sum(), (taken * price).sum(), max(_pauses(told[:count]), _PAUSES)
    for span in range(-2, count):
        if span == -2:
            is_open = high > 0
        elif span == -1:
            is_open = told[:count] > 0
        else:
            is_open = _run(high, span, wanted)
        amounts = told.copy()
        amounts[:count] = _filled(stays, begin, order, low, np.where(is_open, high, low), wanted)
        takes = _taken(amounts, goal)
        more, saved = takes.sum() - energy, cost - (takes * price).sum()
        is_better = more > _ON_A_STEP * goal or (more >= -_NOISE * goal and saved > _ON_A_STEP * goal)
        if is_better and _pauses(amounts[:count]) <= most_pauses:
            best, energy, cost = amounts, takes.sum(), (takes * price).sum()
    return best


@kernel
def _run(high: Floats, first: int, wanted: float) -> Flags:
    """The slots from this one that it takes to get what is wanted."""
    is_open = np.zeros(len(high), np.bool_)
    while first < len(high) and wanted > 0:
        is_open[first], wanted, first = True, wanted - high[first], first + 1
    return is_open


@kernel
def _filled(stays: _Stays, begin: int, order: Ints, low: Floats, high: Floats, wanted: float) -> Floats:
    """Entries filled in this order. What the last one's minimum or step adds is taken back from the dearest."""
    amounts, rest, dust = low.copy(), wanted - low.sum(), _NOISE * wanted
    for n in order:
        least, step = stays.least[begin + n], stays.step[begin + n]
        if rest > dust and high[n] > low[n] and high[n] >= least * (1 - _NOISE):
            amounts[n] = min(max(step * np.ceil(rest / step - _ON_A_STEP) if step else rest, least), high[n])
            rest -= amounts[n]
    for n in order[::-1]:
        step, back = stays.step[begin + n], min(-rest, amounts[n] - max(stays.least[begin + n], low[n]))
        if back > dust:
            back = step * np.floor(back / step + _ON_A_STEP) if step else back
            amounts[n], rest = amounts[n] - back, rest + back
    # Only amperes may be more than is needed, and only in the last slot.
    on = np.flatnonzero(amounts)
    if len(on) and -rest > dust and (not stays.step[begin + on[-1]] or -rest >= amounts[on[-1]]):
        return low
    return amounts


@kernel
def _taken(amounts: Floats, goal: float) -> Floats:
    taken = np.empty(len(amounts))
    for n, amount in enumerate(amounts):
        taken[n] = min(amount, goal)
        goal -= taken[n]
    return taken


@kernel
def _pauses(amounts: Floats) -> int:
    return int(((amounts[:-1] > 0) & (amounts[1:] == 0)).sum())


@kernel
def _periods(stays: _Stays, j: int) -> Ints:
    return np.append(stays.slot[j], np.arange(stays.first_instant[j], stays.last_instant[j]))


@inline_kernel
def _weight(planes: Planes, k: int, connection: int) -> float:
    place = planes.ptr[k] + connection - planes.first[k]
    return float(planes.normal[place]) if planes.ptr[k] <= place < planes.ptr[k + 1] else 0.0


@kernel
def _room(stays: _Stays, left: _Left, e: int, j: int) -> float:
    """What the limits allow an entry on top."""
    c, ptr, listed, planes, room = stays.connection[e], left.listed.ptr, left.listed.items, left.planes, np.inf
    for i, p in enumerate(_periods(stays, j)):
        load, key = left.own[c, p], p * left.feeders + stays.feeder[e]
        for k in listed[ptr[key] : ptr[key + 1]]:
            weight = _weight(planes, k, c)
            if weight > 0:
                load = min(load, left.slack[k] / weight)
        room = min(room, max(load, 0.0) / max(stays.per_setpoint[j] if i else stays.per_mean[j], _NOISE))
    return room


@kernel
def _draw(stays: _Stays, left: _Left, e: int, j: int, rise: float) -> None:
    if rise == 0:
        return
    c, ptr, listed, planes = stays.connection[e], left.listed.ptr, left.listed.items, left.planes
    for i, p in enumerate(_periods(stays, j)):
        load, key = rise * (stays.per_setpoint[j] if i else stays.per_mean[j]), p * left.feeders + stays.feeder[e]
        left.own[c, p] -= load
        for k in listed[ptr[key] : ptr[key + 1]]:
            left.slack[k] -= load * _weight(planes, k, c)
