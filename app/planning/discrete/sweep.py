"""Setpoints that chargers take, slot after slot, as close to the solved energies as the planes allow.

A vehicle's *lag* is the energy that was solved for it so far, less what it has been told. In each slot, every step of
every vehicle's setpoint has a *claim*, which rises with the lag that would be left without it (`_claim`). Steps with a
positive claim are taken, the weakest are given up until all limits hold, and what room is then left is handed out.

Those who take turns keep a bonus on their minimum while they charge, and need a lag as large to start. So they lead and
lag by a fraction of their energy, in few long runs. Together they stay within what was solved for their feeder.
"""

import heapq
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import kernel, lean_kernel
from app.planning.ragged import Listing
from app.planning.safety.planes import Planes

_TURN = 1 / 6  # of its energy: the lag that has a claim of 1
_BONUS = (1.0, 1.5, 3.0, 1e3)  # on the minimum, by the pauses that it has had; some cars do not wake up again
_HURRY = 3.0  # a lag that takes all of its spare rate until departure has a further claim of this
_MOST_HURRY = 6.0
_STRONG = 1.0  # a claim above this passes what was solved for the feeder
_LEAST_BURDEN = 0.01  # of the heaviest connection on a limit
_DUST = 1e-7  # of its energy: a lag that is not worth a minimum
_NOISE = 1e-9  # of an amount
_ROUNDING_ERROR = 1e-13  # of an amount: an excess that lowering it could not remove
_ON_A_STEP = 1e-6  # of a step: an amount this near a multiple is one


class Schedule(NamedTuple):
    """By vehicle, and from `owner` on by entry. Amounts are energies: a setpoint times the plugged-in time."""

    connection: Ints
    feeder: Ints
    ptr: Ints
    takes_turns: Flags
    log_weight: Floats  # of its loss, against a typical one
    solved: Floats
    goal: Floats  # as solved, or more for one that falls short
    owner: Ints
    x: Floats  # as solved
    x_after: Floats  # the same, in all its later slots
    spare_after: Floats  # what it could draw on top in those
    cap: Floats
    least: Floats
    step: Floats  # 0 for any amount
    per_mean: Floats
    per_setpoint: Floats
    first_instant: Ints  # as periods
    last_instant: Ints
    first_whole: Ints  # likewise, those that it is plugged in for from start to end
    last_whole: Ints
    told: Floats  # the result, which in a last slot may be more than it takes
    got: Floats  # the energy that it has at the slot's end
    pauses: Ints  # likewise


class Room(NamedTuple):
    """What the schedule's vehicles may use."""

    planes: Planes
    listed: Listing  # the planes, by period · feeders + feeder
    left: Floats  # by plane
    own: Floats  # connection x period
    instant_ptr: Ints  # by slot, as periods
    feeders: int


class _Slot(NamedTuple):
    """The vehicles that are on one feeder, and the rows that limit them. The last row is what was solved for it."""

    entry: Ints
    amount: Floats
    lag: Floats  # with nothing in this slot
    top: Floats
    bonus: Floats  # negative for one that would have to start
    coefficient: Floats  # vehicle x row
    slack: Floats
    limits: int  # how many rows are real limits


@kernel
def sweep(schedule: Schedule, room: Room, entries: Listing, first: int, stop: int) -> None:
    """Fill in the entries of these slots, which are listed by slot · feeders + feeder."""
    for key in range(first * room.feeders, stop * room.feeders):
        if entries.ptr[key] == entries.ptr[key + 1]:
            continue
        t, feeder = divmod(key, room.feeders)
        here = _gather(schedule, room, entries.items[entries.ptr[key] : entries.ptr[key + 1]], t, feeder)
        for n in range(len(here.entry)):
            _change(here, n, _wish(schedule, here, n))
        _give_up(schedule, here)
        for may_start in (False, True):
            while _hand_out(schedule, here, may_start):
                pass
        for n, j in enumerate(here.entry):
            e, amount = schedule.owner[j], here.amount[n]
            got, pauses, was_on = _before(schedule, j)
            rest = schedule.goal[e] - got - amount
            if not schedule.step[j] and amount and _DUST * schedule.goal[e] < rest < _later_least(schedule, j):
                amount = _leaving_enough(schedule, j, amount + rest) or amount  # there was no room to end the charge
            schedule.told[j], schedule.got[j] = amount, min(got + amount, schedule.goal[e])
            schedule.pauses[j] = pauses + (was_on and amount == 0)


@lean_kernel
def _before(schedule: Schedule, j: int) -> tuple[float, int, bool]:
    """At an entry's start: its vehicle's energy and pauses, and whether it is charging."""
    if j == schedule.ptr[schedule.owner[j]]:
        return 0.0, 0, False
    return schedule.got[j - 1], schedule.pauses[j - 1], schedule.told[j - 1] > 0


@lean_kernel
def _rounded(amount: float, step: float, up: bool) -> float:
    if step == 0:
        return amount
    rounded: float = step * (np.ceil(amount / step - _ON_A_STEP) if up else np.floor(amount / step + _ON_A_STEP))
    return rounded


@lean_kernel
def _later_least(schedule: Schedule, j: int) -> float:
    return float(schedule.least[j + 1]) if j + 1 < schedule.ptr[schedule.owner[j] + 1] else 0.0


@lean_kernel
def _leaving_enough(schedule: Schedule, j: int, left: float) -> float:
    """The most of what is left that leaves enough for a later minimum; 0 if that cannot be, or be drawn later.

    In amperes it leaves up to a step less, as a last setpoint may be more than is needed.
    """
    amount = _rounded(left - _later_least(schedule, j), schedule.step[j], True)
    return amount if schedule.least[j] <= amount >= left - schedule.x_after[j] - schedule.spare_after[j] else 0.0


@lean_kernel
def _top(schedule: Schedule, j: int, lag: float, left: float) -> float:
    """The most that an entry may be told. It ends the charge or leaves enough for a later minimum, where it can."""
    least, step, cap = schedule.least[j], schedule.step[j], _rounded(schedule.cap[j], schedule.step[j], False)
    if left <= _NOISE * schedule.goal[schedule.owner[j]]:
        return 0.0
    ending = max(_rounded(left, step, True), least if step else 0.0)  # amperes may be more than it needs
    leaving = _leaving_enough(schedule, j, left)
    ends_now = ending <= cap * (1 + _NOISE) and lag > leaving
    top = min(ending if ends_now or not leaving else leaving, cap)
    return top if top >= least * (1 - _NOISE) else 0.0


@kernel
def _gather(schedule: Schedule, room: Room, entries: Ints, t: int, feeder: int) -> _Slot:
    count, planes, ptr, listed = len(entries), room.planes, room.listed.ptr, room.listed.items
    periods = np.append(t, np.arange(room.instant_ptr[t], room.instant_ptr[t + 1]))
    # Rows: each period's planes, then the own rooms that are finite, then the feeder.
    begin, end = ptr[periods * room.feeders + feeder], ptr[periods * room.feeders + feeder + 1]
    to_row, limits = np.cumsum(end - begin) - end, (end - begin).sum()
    connections = schedule.connection[schedule.owner[entries]]
    lowest = connections.min()
    own_row = np.full((connections.max() + 1 - lowest, len(periods)), -1)
    for c in connections:
        for i, p in enumerate(periods):
            if own_row[c - lowest, i] < 0 and np.isfinite(room.own[c, p]):
                own_row[c - lowest, i], limits = limits, limits + 1
    amount, lag, top, bonus = np.zeros(count), np.empty(count), np.empty(count), np.zeros(count)
    coefficient, slack = np.zeros((count, limits + 1)), np.zeros(limits + 1)
    for i in range(len(periods)):
        for place in range(begin[i], end[i]):
            slack[to_row[i] + place] = room.left[listed[place]]

    behind = 0.0
    for n, j in enumerate(entries):
        e = schedule.owner[j]
        c, (got, pauses, was_on) = schedule.connection[e], _before(schedule, j)
        lag[n], left = schedule.solved[e] - schedule.x_after[j] - got, schedule.goal[e] - got
        if not schedule.takes_turns[e] and schedule.goal[e] > schedule.solved[e]:
            lag[n] = max(lag[n], schedule.x[j])  # what it got beyond the solved is not owed back
        top[n] = _top(schedule, j, lag[n], left)
        if schedule.takes_turns[e] and schedule.least[j] > 0:
            bonus[n] = _BONUS[min(pauses, len(_BONUS) - 1)] if was_on else -_BONUS[0]
            coefficient[n, limits] = 1.0
            slack[limits] += schedule.x[j] * (1 + _NOISE)
            behind += lag[n] - schedule.x[j]
        for i, p in enumerate(periods):
            if top[n] == 0 or (i > 0 and not schedule.first_instant[j] <= p < schedule.last_instant[j]):
                continue
            # Load on one phase can lift another. That is not counted on from a vehicle that may be gone or full.
            is_sure = top[n] <= left * (1 + _NOISE) and (
                i == 0 or schedule.first_whole[j] <= p < schedule.last_whole[j]
            )
            factor = schedule.per_setpoint[j] if i else schedule.per_mean[j]
            for place in range(begin[i], end[i]):
                k = listed[place]
                weight = planes.normal[k, c - planes.first[k]]
                coefficient[n, to_row[i] + place] = factor * (weight if is_sure else max(weight, 0.0))
            own = own_row[c - lowest, i]
            if own >= 0:
                coefficient[n, own], slack[own] = factor, room.own[c, p]
    slack[limits] += max(behind, 0.0)
    return _Slot(entries, amount, lag, top, bonus, coefficient, slack, limits)


@lean_kernel
def _claim(schedule: Schedule, here: _Slot, n: int, low: float, high: float) -> float:
    """Of the part of a vehicle's amount between these two."""
    j = here.entry[n]
    e = schedule.owner[j]
    lag = here.lag[n] - 0.5 * (low + min(high, max(here.lag[n] + schedule.x_after[j], low)))
    claim: float = lag / (_TURN * schedule.goal[e]) + (here.bonus[n] if low == 0 else 0.0)
    hurry = min(_HURRY * max(lag, 0.0) / (schedule.spare_after[j] + _NOISE * schedule.goal[e]), _MOST_HURRY)
    claim += hurry + hurry / _MOST_HURRY * schedule.log_weight[e]
    return float(claim)


@lean_kernel
def _wish(schedule: Schedule, here: _Slot, n: int) -> float:
    """The amount whose steps all have a positive claim."""
    j, top = here.entry[n], here.top[n]
    least, step = min(schedule.least[j], top), schedule.step[j]
    can_wait = (
        here.lag[n] < least * (1 - _NOISE)
        and here.lag[n] <= schedule.spare_after[j] + _DUST * schedule.goal[schedule.owner[j]]
    )
    if top == 0 or (_claim(schedule, here, n, 0.0, least) <= 0 if here.bonus[n] else can_wait):
        return 0.0
    left = schedule.goal[schedule.owner[j]] - _before(schedule, j)[0]
    ends = top >= left * (1 - _NOISE) and left - here.lag[n] < least
    return top if ends else min(max(_rounded(here.lag[n] + 0.5 * step, step, False), least), top)


@lean_kernel
def _change(here: _Slot, n: int, amount: float) -> None:
    rise, here.amount[n] = amount - here.amount[n], amount
    for row in range(len(here.slack) if rise else 0):
        here.slack[row] -= rise * here.coefficient[n, row]


@lean_kernel
def _lower(schedule: Schedule, here: _Slot, n: int, wanted: float) -> float:
    """The next amount down: by a step, or by what is wanted, and from the minimum to 0."""
    j, amount = here.entry[n], here.amount[n]
    least = schedule.least[j]
    lower: float = max(amount - (schedule.step[j] or wanted * (1 + _NOISE) + _NOISE * amount), least)
    return lower if amount > least * (1 + _NOISE) else 0.0


@lean_kernel
def _hold(schedule: Schedule, here: _Slot, n: int, row: int) -> float:
    """A vehicle's claim to what it would give up next for an exceeded row, against what that frees of it."""
    weight, amount = here.coefficient[n, row], here.amount[n]
    if weight <= 0 or amount <= 0 or -here.slack[row] <= _ROUNDING_ERROR * weight * amount:
        return np.inf
    lower = _lower(schedule, here, n, -here.slack[row] / weight)
    return float(_claim(schedule, here, n, lower, amount) - np.log(weight))


@kernel
def _give_up(schedule: Schedule, here: _Slot) -> None:
    """Until no row is exceeded, lower the vehicle whose hold is weakest."""
    row = 0
    while row < len(here.slack):
        if here.slack[row] >= 0:
            row += 1
            continue
        most = np.inf if row < here.limits else _STRONG
        holds = [(_hold(schedule, here, n, row), n) for n in range(len(here.entry))]
        holds.append((np.inf, -1))
        heapq.heapify(holds)
        while here.slack[row] < 0 and holds[0][0] < most:
            n = holds[0][1]
            _change(here, n, _lower(schedule, here, n, -here.slack[row] / here.coefficient[n, row]))
            heapq.heapreplace(holds, (_hold(schedule, here, n, row), n))
        lowered, row = here.slack[row] >= 0, row + 1
        for earlier in range(min(row, here.limits) if lowered else 0):  # one of them may have been holding up another
            if here.slack[earlier] < 0:
                row = earlier
                break


@lean_kernel
def _burden(here: _Slot, n: int) -> float:
    """How much a vehicle weighs on the limits that could stop it."""
    burden = _LEAST_BURDEN
    for row in range(here.limits):
        if here.slack[row] < here.coefficient[n, row] * here.top[n]:
            burden = max(burden, here.coefficient[n, row])
    return burden


@kernel
def _hand_out(schedule: Schedule, here: _Slot, may_start: bool) -> bool:
    """Offer a step to each who can use one, strongest claim for its burden first. Returns whether any was taken."""
    count = len(here.entry)
    low, high, claims = np.empty(count), np.empty(count), np.full(count, -np.inf)
    for n, j in enumerate(here.entry):
        e, amount, step = schedule.owner[j], here.amount[n], schedule.step[j]
        # One that takes turns may get ahead of what was solved; any other, only by what it would fall short.
        wanted = here.top[n] if here.bonus[n] else min(here.lag[n] + schedule.goal[e] - schedule.solved[e], here.top[n])
        low[n] = amount + step if amount else schedule.least[j]
        high[n] = min(low[n], wanted) if step else wanted
        starts = amount == 0 and here.bonus[n] < 0
        is_wanted = high[n] >= low[n] * (1 - _NOISE) and high[n] > amount + _NOISE * schedule.goal[e]
        if is_wanted and (not starts or (may_start and (here.lag[n] > 0 or schedule.goal[e] > schedule.solved[e]))):
            claims[n] = _claim(schedule, here, n, amount, low[n]) - np.log(_burden(here, n))
    wanting, taken = np.flatnonzero(claims > -np.inf), False
    for n in wanting[np.argsort(-claims[wanting], kind="mergesort")]:
        e, fits = schedule.owner[here.entry[n]], high[n]
        for row in range(here.limits if schedule.goal[e] > schedule.solved[e] else len(here.slack)):
            if here.coefficient[n, row] > 0:
                fits = min(fits, here.amount[n] + here.slack[row] / here.coefficient[n, row])
        if fits >= low[n] * (1 - _NOISE) and fits > here.amount[n] + _NOISE * schedule.goal[e]:
            _change(here, n, high[n] if schedule.step[here.entry[n]] else fits)
            taken = True
    return taken
