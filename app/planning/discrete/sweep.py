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
from app.grid.jit import inline_kernel, kernel, lean_kernel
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


class _Terms(NamedTuple):
    """A sparse matrix of what a unit of a vehicle's amount takes of a row."""

    ptr: Ints
    other: Ints  # the vehicles of a row, or the rows of a vehicle
    weight: Floats


class _Slot(NamedTuple):
    """The vehicles that are on one feeder, and the rows that limit them. The last row is what was solved for it."""

    entry: Ints
    amount: Floats
    lag: Floats  # with nothing in this slot
    top: Floats
    bonus: Floats  # negative for one that would have to start
    by_row: _Terms
    by_vehicle: _Terms
    slack: Floats
    limits: int  # how many rows are real limits


@kernel
def sweep(schedule: Schedule, room: Room, entries: Listing, first: int, stop: int) -> None:
    """Fill in the entries of these slots, which are listed by slot · feeders + feeder, and then by connection."""
    for key in range(first * room.feeders, stop * room.feeders):
        if entries.ptr[key] == entries.ptr[key + 1]:
            continue
        t, feeder = divmod(key, room.feeders)
        here = _gather(schedule, room, entries.items[entries.ptr[key] : entries.ptr[key + 1]], t, feeder)
        for n in range(len(here.entry)):
            _change(here, n, _wish(schedule, here, n))
        _give_up(schedule, here)
        for may_start in (False, True):
            while _hand_out(schedule, here, may_start):  # a step on one phase can make room on another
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
    count = len(entries)
    amount, lag, top, bonus, left = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    solved = behind = 0.0
    for n, j in enumerate(entries):
        e, (got, pauses, was_on) = schedule.owner[j], _before(schedule, j)
        lag[n], left[n] = schedule.solved[e] - schedule.x_after[j] - got, schedule.goal[e] - got
        if not schedule.takes_turns[e] and schedule.goal[e] > schedule.solved[e]:
            lag[n] = max(lag[n], schedule.x[j])  # what it got beyond the solved is not owed back
        top[n] = _top(schedule, j, lag[n], left[n])
        if schedule.takes_turns[e] and schedule.least[j] > 0:
            bonus[n] = _BONUS[min(pauses, len(_BONUS) - 1)] if was_on else -_BONUS[0]
            solved, behind = solved + schedule.x[j] * (1 + _NOISE), behind + lag[n] - schedule.x[j]
    by_row, slack, limits = _limit_rows(schedule, room, entries, top, left, t, feeder)
    terms = by_row.ptr[limits]
    for n in range(count):
        if bonus[n]:
            by_row.other[terms], by_row.weight[terms], terms = n, 1.0, terms + 1
    by_row.ptr[limits + 1], slack[limits] = terms, solved + max(behind, 0.0)
    return _Slot(entries, amount, lag, top, bonus, by_row, _transposed(by_row, limits + 1, count), slack, limits)


@kernel
def _limit_rows(
    schedule: Schedule, room: Room, entries: Ints, top: Floats, left: Floats, t: int, feeder: int
) -> tuple[_Terms, Floats, int]:
    """Each period's planes and own rooms, their slack, and how many there are. There is space for one more row."""
    count, planes, ptr, listed = len(entries), room.planes, room.listed.ptr, room.listed.items
    lowest = schedule.connection[schedule.owner[entries[0]]]
    width = schedule.connection[schedule.owner[entries[-1]]] + 1 - lowest
    before = np.zeros(width + 1, np.int64)  # by connection: how many vehicles are at earlier ones
    for j in entries:
        before[schedule.connection[schedule.owner[j]] - lowest + 1] += 1
    for c in range(width):
        before[c + 1] += before[c]
    periods, rows, terms = 1 + room.instant_ptr[t + 1] - room.instant_ptr[t], 1, count
    for i in range(periods):
        key = (room.instant_ptr[t] + i - 1 if i else t) * room.feeders + feeder
        rows, terms = rows + width + ptr[key + 1] - ptr[key], terms + count
        for k in listed[ptr[key] : ptr[key + 1]]:
            first, stop = _band(planes, k, lowest, width)
            terms += before[stop] - before[first]
    by_row, slack = _Terms(np.zeros(rows + 1, np.int64), np.zeros(terms, np.int64), np.zeros(terms)), np.zeros(rows)

    factor, sure, rows, terms = np.zeros(count), np.zeros(count), 0, 0
    for i in range(periods):
        p = room.instant_ptr[t] + i - 1 if i else t
        for n, j in enumerate(entries):
            is_there = top[n] > 0 and (i == 0 or schedule.first_instant[j] <= p < schedule.last_instant[j])
            factor[n] = (schedule.per_setpoint[j] if i else schedule.per_mean[j]) if is_there else 0.0
            # Load on one phase can lift another. That is not counted on from a vehicle that may be gone or full.
            stays = i == 0 or schedule.first_whole[j] <= p < schedule.last_whole[j]
            sure[n] = factor[n] if stays and top[n] <= left[n] * (1 + _NOISE) else 0.0
        for k in listed[ptr[p * room.feeders + feeder] : ptr[p * room.feeders + feeder + 1]]:
            first, stop = _band(planes, k, lowest, width)
            for c in range(first, stop):
                weight = planes.normal[planes.ptr[k] + lowest + c - planes.first[k]]
                terms = _add_terms(by_row, terms, before[c], before[c + 1], weight, factor if weight > 0 else sure)
            slack[rows], by_row.ptr[rows + 1], rows = room.left[k], terms, rows + 1
        for c in range(width):
            if before[c] < before[c + 1] and room.own[lowest + c, p] < np.inf:
                terms = _add_terms(by_row, terms, before[c], before[c + 1], 1.0, factor)
                slack[rows], by_row.ptr[rows + 1], rows = room.own[lowest + c, p], terms, rows + 1
    return by_row, slack, rows


@inline_kernel
def _band(planes: Planes, k: int, lowest: int, width: int) -> tuple[int, int]:
    """A plane's part of so many connections, counted from the lowest."""
    first = planes.first[k] - lowest
    return min(max(first, 0), width), min(max(first + planes.ptr[k + 1] - planes.ptr[k], 0), width)


@inline_kernel
def _add_terms(by_row: _Terms, terms: int, first: int, stop: int, weight: float, factor: Floats) -> int:
    for n in range(first, stop):
        by_row.other[terms], by_row.weight[terms] = n, weight * factor[n]
        terms += weight * factor[n] != 0
    return terms


@kernel
def _transposed(terms: _Terms, lists: int, count: int) -> _Terms:
    size = terms.ptr[lists]
    turned = _Terms(np.zeros(count + 2, np.int64), np.zeros(size, np.int64), np.zeros(size))
    for k in range(size):
        turned.ptr[terms.other[k] + 2] += 1
    for n in range(count):
        turned.ptr[n + 2] += turned.ptr[n + 1]
    for row in range(lists):
        for k in range(terms.ptr[row], terms.ptr[row + 1]):
            place = turned.ptr[terms.other[k] + 1]
            turned.other[place], turned.weight[place], turned.ptr[terms.other[k] + 1] = row, terms.weight[k], place + 1
    return turned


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
    terms = here.by_vehicle
    for k in range(terms.ptr[n], terms.ptr[n + 1] if rise else 0):
        here.slack[terms.other[k]] -= rise * terms.weight[k]


@lean_kernel
def _lower(schedule: Schedule, here: _Slot, n: int, wanted: float) -> float:
    """The next amount down: by a step, or by what is wanted, and from the minimum to 0."""
    j, amount = here.entry[n], here.amount[n]
    least = schedule.least[j]
    lower: float = max(amount - (schedule.step[j] or wanted * (1 + _NOISE) + _NOISE * amount), least)
    return lower if amount > least * (1 + _NOISE) else 0.0


@lean_kernel
def _hold(schedule: Schedule, here: _Slot, row: int, k: int) -> float:
    """For a term of an exceeded row: its vehicle's claim to what it would give up next, against what that frees."""
    n, weight = here.by_row.other[k], here.by_row.weight[k]
    amount = here.amount[n]
    if weight <= 0 or amount <= 0 or -here.slack[row] <= _ROUNDING_ERROR * weight * amount:
        return np.inf
    lower = _lower(schedule, here, n, -here.slack[row] / weight)
    return float(_claim(schedule, here, n, lower, amount) - np.log(weight))


@kernel
def _give_up(schedule: Schedule, here: _Slot) -> None:
    """Until no row is exceeded, lower the vehicle whose hold is weakest."""
    row, terms = 0, here.by_row
    while row <= here.limits:
        if here.slack[row] >= 0:
            row += 1
            continue
        most = np.inf if row < here.limits else _STRONG
        holds = [(_hold(schedule, here, row, k), k) for k in range(terms.ptr[row], terms.ptr[row + 1])]
        holds.append((np.inf, -1))
        heapq.heapify(holds)
        while here.slack[row] < 0 and holds[0][0] < most:
            k = holds[0][1]
            n = terms.other[k]
            _change(here, n, _lower(schedule, here, n, -here.slack[row] / terms.weight[k]))
            heapq.heapreplace(holds, (_hold(schedule, here, row, k), k))
        lowered, row = here.slack[row] >= 0, row + 1
        for earlier in range(min(row, here.limits) if lowered else 0):  # one of them may have been holding up another
            if here.slack[earlier] < 0:
                row = earlier
                break


@lean_kernel
def _burden(here: _Slot, n: int) -> float:
    """How much a vehicle weighs on the limits that could stop it."""
    burden, terms = _LEAST_BURDEN, here.by_vehicle
    for k in range(terms.ptr[n], terms.ptr[n + 1]):
        if terms.other[k] < here.limits and here.slack[terms.other[k]] < terms.weight[k] * here.top[n]:
            burden = max(burden, terms.weight[k])
    return burden


@inline_kernel
def _next_step(schedule: Schedule, here: _Slot, n: int, may_start: bool) -> tuple[float, float]:
    """The least and the most that a vehicle can go up to; 0 if it wants nothing more."""
    j, amount = here.entry[n], here.amount[n]
    e, step = schedule.owner[j], schedule.step[j]
    # One that takes turns may get ahead of what was solved; any other, only by what it would fall short.
    wanted = here.top[n] if here.bonus[n] else min(here.lag[n] + schedule.goal[e] - schedule.solved[e], here.top[n])
    low = amount + step if amount else schedule.least[j]
    high = min(low, wanted) if step else wanted
    starts = amount == 0 and here.bonus[n] < 0
    is_wanted = high >= low * (1 - _NOISE) and high > amount + _NOISE * schedule.goal[e]
    if is_wanted and (not starts or (may_start and (here.lag[n] > 0 or schedule.goal[e] > schedule.solved[e]))):
        return low, high
    return 0.0, 0.0


@inline_kernel
def _take_step(schedule: Schedule, here: _Slot, n: int, low: float, high: float) -> bool:
    j, terms, fits = here.entry[n], here.by_vehicle, high
    e = schedule.owner[j]
    rows = here.limits if schedule.goal[e] > schedule.solved[e] else here.limits + 1
    for k in range(terms.ptr[n], terms.ptr[n + 1]):
        if terms.weight[k] > 0 and terms.other[k] < rows:
            fits = min(fits, here.amount[n] + here.slack[terms.other[k]] / terms.weight[k])
    if fits < low * (1 - _NOISE) or fits <= here.amount[n] + _NOISE * schedule.goal[e]:
        return False
    _change(here, n, high if schedule.step[j] else fits)
    return True


@kernel
def _hand_out(schedule: Schedule, here: _Slot, may_start: bool) -> bool:
    """Offer a step to each who can use one, strongest claim for its burden first, and then again to those who took it.

    Returns whether any was taken.
    """
    takers, taken = [n for n in range(len(here.entry))], False  # noqa: C416 (Numba has no list of a range)
    while len(takers):
        claims = [(np.inf, -1)]
        for n in takers:
            low, high = _next_step(schedule, here, n, may_start)
            if high > 0:
                claims.append((np.log(_burden(here, n)) - _claim(schedule, here, n, here.amount[n], low), n))
        heapq.heapify(claims)
        takers.clear()
        while len(claims) > 1:
            n = heapq.heappop(claims)[1]
            low, high = _next_step(schedule, here, n, may_start)
            if _take_step(schedule, here, n, low, high):
                takers.append(n)
                taken = True
    return taken
