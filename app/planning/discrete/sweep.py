"""Setpoints that chargers take, slot after slot, as close to the solved energies as the planes allow.

A vehicle's *lag* is the energy that was solved for it so far, less what it has been told. In each slot, every step of
every vehicle's setpoint has a *claim*, which rises with the lag that would be left without it (`_claim`). Steps with a
positive claim are taken, the weakest are given up until all limits hold, and what room is then left is handed out.

Those who take turns keep a bonus on their minimum while they charge, and need a lag as large to start. So they lead and
lag by a fraction of their energy, in few long runs. Together they stay within what was solved for their feeder.
"""

import numpy as np

from app.grid.arrays import Ints
from app.grid.jit import inline_kernel, lean_kernel
from app.planning.discrete.schedule import Record, Records, Room, Schedule, Space
from app.planning.ragged import Listing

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
_SOLVED = 0  # the row of what was solved for the feeder; those of limits follow it
_MEAN, _NO_PERIOD = -1, -2  # in place of an instant: a term of the slot's mean, and one of that row


def sweep(schedule: Schedule, room: Room, entries: Listing, first: int, stop: int) -> None:
    """Fill in the entries of these slots, which are listed by slot · feeders + feeder, and then by connection."""
    counts = np.diff(entries.ptr[first * room.feeders : stop * room.feeders + 1])
    keys, seats = first * room.feeders + np.flatnonzero(counts), int(counts.max(initial=0))
    rows = len(room.left) + seats * (1 + int(np.diff(room.instant_ptr).max())) + 1
    terms = 4 * rows  # and more once they are needed
    while len(keys):
        keys, terms = keys[_sweep(schedule, room, entries, keys, Space.sized(seats, rows, terms)) :], 4 * terms


@lean_kernel
def _sweep(schedule: Schedule, room: Room, entries: Listing, keys: Ints, space: Space) -> int:
    """Returns how many of the keys it had space for."""
    rows, terms = space.rows, space.terms
    for done in range(len(keys)):
        start, t, feeder = entries.ptr[keys[done]], keys[done] // room.feeders, keys[done] % room.feeders
        seats, solved, behind = space.seats[: entries.ptr[keys[done] + 1] - start], 0.0, 0.0
        opened = used = 0 * done  # for a literal 0, Numba would compile twice what they are passed to
        connection, first_term, rows[_SOLVED].last_term = -1, 0, -1
        for n in range(len(seats)):
            seat, j = seats[n], entries.items[start + n]
            e = schedule.owner[j]
            is_first, goal = j == schedule.ptr[e], schedule.goal[e]
            seat.got, seat.pauses = (0.0, 0) if is_first else (schedule.got[j - 1], schedule.pauses[j - 1])
            seat.was_on = not is_first and schedule.told[j - 1] > 0
            seat.goal, seat.left, seat.lack = goal, goal - seat.got, goal - schedule.solved[e]
            seat.least, seat.step, seat.log_weight = schedule.least[j], schedule.step[j], schedule.log_weight[e]
            seat.x_after, seat.spare_after = schedule.x_after[j], schedule.spare_after[j]
            seat.later_least = schedule.least[j + 1] if j + 1 < schedule.ptr[e + 1] else 0.0
            seat.lag, seat.amount, seat.bonus = schedule.solved[e] - seat.x_after - seat.got, 0.0, 0.0
            if not schedule.takes_turns[e] and seat.lack > 0:
                seat.lag = max(seat.lag, schedule.x[j])  # what it got beyond the solved is not owed back
            seat.top = _top(seat, schedule.cap[j])
            seat.is_sure = seat.top <= seat.left * (1 + _NOISE)
            seat.per_mean, seat.per_setpoint = schedule.per_mean[j], schedule.per_setpoint[j]
            seat.first_instant, seat.last_instant = schedule.first_instant[j], schedule.last_instant[j]
            seat.first_whole, seat.last_whole = schedule.first_whole[j], schedule.last_whole[j]
            if schedule.connection[e] != connection:
                if used + len(rows) > len(terms):
                    return done
                connection, first_term = schedule.connection[e], used
                used, opened = _add_terms(room, t, feeder, connection, n, opened, rows, terms, used)
            seat.first_term, seat.stop_term = first_term, used
            if schedule.takes_turns[e] and seat.least > 0:
                seat.bonus = _BONUS[min(seat.pauses, len(_BONUS) - 1)] if seat.was_on else -_BONUS[0]
                solved, behind = solved + schedule.x[j] * (1 + _NOISE), behind + seat.lag - schedule.x[j]
        rows[_SOLVED].slack = solved + max(behind, 0.0)

        _share(seats, rows[:opened], terms, space.heap)
        for n in range(len(seats)):
            seat, j = seats[n], entries.items[start + n]
            amount, rest = seat.amount, seat.left - seat.amount
            if not seat.step and amount and _DUST * seat.goal < rest < seat.later_least:
                amount = _leaving_enough(seat, amount + rest) or amount  # there was no room to end the charge
            schedule.told[j], schedule.got[j] = amount, min(seat.got + amount, seat.goal)
            schedule.pauses[j] = seat.pauses + (seat.was_on if amount == 0 else 0)
    return len(keys)


@inline_kernel
def _add_terms(
    room: Room, t: int, feeder: int, connection: int, seat: int, opened: int, rows: Records, terms: Records, used: int
) -> tuple[int, int]:
    """A connection's in a slot, on planes and then on rows of its own. Returns how many terms and rows are in use."""
    normals, ptr, row, first = room.normals, room.listed.ptr, 1, used
    terms[used].weight, terms[used].row, terms[used].period, used = 1.0, _SOLVED, _NO_PERIOD, used + 1
    for own in range(2):
        for i in range(room.instant_ptr[t] - 1, room.instant_ptr[t + 1]):
            p = t if i < room.instant_ptr[t] else i
            key = p * room.feeders + feeder
            for n in range(int(room.own[connection, p] < np.inf) if own else ptr[key + 1] - ptr[key]):
                weight, slack = 1.0, room.own[connection, p]
                if not own:
                    k = room.listed.items[ptr[key] + n]
                    place, slack = normals.ptr[k] + connection - normals.first[k], room.left[k]
                    weight = normals.weights[place] if normals.ptr[k] <= place < normals.ptr[k + 1] else 0.0
                if row >= opened:
                    rows[row].slack, rows[row].last_term = slack, -1
                if weight:
                    terms[used].weight, terms[used].row, terms[used].period = weight, row, _MEAN if p == t else p
                    used += 1
                row += 1
        row = max(row, opened)
    for k in range(first, used):
        terms[k].seat, terms[k].before, rows[terms[k].row].last_term = seat, rows[terms[k].row].last_term, k
    return used, row


@inline_kernel
def _weight(seat: Record, term: Record) -> float:
    """What a unit of a seat's amount takes of a term's row.

    Load on one phase can lift another. That is not counted on from a vehicle that may be gone or full.
    """
    if term.period == _MEAN:
        return float(seat.per_mean * term.weight) if term.weight > 0 or seat.is_sure else 0.0
    if term.period == _NO_PERIOD:
        return 1.0 if seat.bonus else 0.0
    counts = term.weight > 0 or (seat.is_sure > 0 and seat.first_whole <= term.period < seat.last_whole)
    is_there = seat.first_instant <= term.period < seat.last_instant
    return float(seat.per_setpoint * term.weight) if counts and is_there else 0.0


@inline_kernel
def _rounded(amount: float, step: float, shift: float) -> float:
    """Down, after adding so many steps."""
    return float(step * np.floor(amount / step + shift)) if step else amount


@inline_kernel
def _leaving_enough(seat: Record, left: float) -> float:
    """The most of what is left that leaves enough for a later minimum; 0 if that cannot be, or be drawn later.

    In amperes it leaves up to a step less, as a last setpoint may be more than is needed.
    """
    amount = _rounded(left - seat.later_least, seat.step, 1 - _ON_A_STEP)
    return amount if seat.least <= amount >= left - seat.x_after - seat.spare_after else 0.0


@inline_kernel
def _top(seat: Record, cap: float) -> float:
    """The most that it may be told. It ends the charge or leaves enough for a later minimum, where it can."""
    if seat.left <= _NOISE * seat.goal:
        return 0.0
    cap, leaving = _rounded(cap, seat.step, _ON_A_STEP), _leaving_enough(seat, seat.left)
    # Amperes may be more than it needs.
    ending = max(_rounded(seat.left, seat.step, 1 - _ON_A_STEP), seat.least if seat.step else 0.0)
    ends_now = ending <= cap * (1 + _NOISE) and seat.lag > leaving
    top = min(ending if ends_now or not leaving else leaving, cap)
    return top if top >= seat.least * (1 - _NOISE) else 0.0


@inline_kernel
def _claim(seat: Record, low: float, high: float) -> float:
    """Of the part of a vehicle's amount between these two."""
    lag = seat.lag - 0.5 * (low + min(high, max(seat.lag + seat.x_after, low)))
    claim = lag / (_TURN * seat.goal) + (seat.bonus if low == 0 else 0.0)
    hurry = min(_HURRY * max(lag, 0.0) / (seat.spare_after + _NOISE * seat.goal), _MOST_HURRY)
    return float(claim + (hurry + hurry / _MOST_HURRY * seat.log_weight))


@inline_kernel
def _wish(seat: Record) -> float:
    """The amount whose steps all have a positive claim."""
    top, least = float(seat.top), min(seat.least, seat.top)
    can_wait = seat.lag < least * (1 - _NOISE) and seat.lag <= seat.spare_after + _DUST * seat.goal
    if top == 0 or (_claim(seat, 0.0, least) <= 0 if seat.bonus else can_wait):
        return 0.0
    ends = top >= seat.left * (1 - _NOISE) and seat.left - seat.lag < least
    return top if ends else float(min(max(_rounded(seat.lag, seat.step, 0.5 + _ON_A_STEP), least), top))


@inline_kernel
def _change(seat: Record, amount: float, rows: Records, terms: Records) -> None:
    rise, seat.amount = amount - seat.amount, amount
    for k in range(seat.first_term, seat.stop_term if rise else 0):
        rows[terms[k].row].slack -= rise * _weight(seat, terms[k])


@inline_kernel
def _share(seats: Records, rows: Records, terms: Records, heap: Records) -> None:
    first, mean = 0, 0.0
    for last in range(len(seats)):
        seats[last].amount = _wish(seats[last])
        mean += seats[last].amount * seats[last].per_mean
        if last + 1 < len(seats) and seats[last + 1].first_term == seats[last].first_term:
            continue
        for k in range(seats[last].first_term, seats[last].stop_term):
            is_alike = terms[k].period == _MEAN and terms[k].weight > 0  # for all at the connection
            taken = mean * terms[k].weight if is_alike else 0.0
            for n in range(first, first if is_alike else last + 1):
                taken += seats[n].amount * _weight(seats[n], terms[k])
            rows[terms[k].row].slack -= taken
        first, mean = last + 1, 0.0
    turn = 1
    while turn <= len(rows):  # the limits, and last what was solved
        row, turn = turn % len(rows), turn + 1
        if rows[row].slack < 0 and _give_up(seats, rows, terms, heap, row):
            for earlier in range(1, turn - 1):  # one of them may have been holding up another
                if rows[earlier].slack < 0:
                    turn = earlier
                    break
    for may_start in range(2):
        while _hand_out(seats, rows, terms, heap, may_start > 0):  # a step on one phase can make room on another
            pass


@inline_kernel
def _settle(heap: Records, size: int, first: int) -> None:
    """Make a heap of claims, least first, in which those after `first` are in place. `heapq` is slow to compile."""
    for start in range(first, -1, -1):
        at, key, number = start, heap[start].key, heap[start].number
        while 2 * at + 1 < size:
            one, other = heap[2 * at + 1], heap[min(2 * at + 2, size - 1)]
            is_other = other.key < one.key or (other.key == one.key and other.number < one.number)
            least = other if is_other else one
            if key < least.key or (key == least.key and number < least.number):
                break
            heap[at].key, heap[at].number, at = least.key, least.number, 2 * at + 1 + is_other
        heap[at].key, heap[at].number = key, number


@inline_kernel
def _lower(seat: Record, wanted: float) -> float:
    """The next amount down: by a step, or by what is wanted, and from the minimum to 0."""
    lower: float = max(seat.amount - (seat.step or wanted * (1 + _NOISE) + _NOISE * seat.amount), seat.least)
    return lower if seat.amount > seat.least * (1 + _NOISE) else 0.0


@inline_kernel
def _hold(seat: Record, weight: float, excess: float) -> float:
    """A vehicle's claim to what it would give up next for an exceeded row, against what that frees of it."""
    if weight <= 0 or seat.amount <= 0 or excess <= _ROUNDING_ERROR * weight * seat.amount:
        return np.inf
    return float(_claim(seat, _lower(seat, excess / weight), seat.amount) - np.log(weight))


@inline_kernel
def _give_up(seats: Records, rows: Records, terms: Records, heap: Records, row: int) -> bool:
    """Lower the vehicle whose hold is weakest, until the row holds. Returns whether it does."""
    size, k = 0, rows[row].last_term
    while k >= 0:
        n = terms[k].seat
        while n < len(seats) and seats[n].first_term <= k:
            seats[n].eased = _weight(seats[n], terms[k])
            heap[size].key, heap[size].number = _hold(seats[n], seats[n].eased, -rows[row].slack), n
            size, n = size + (heap[size].key < np.inf), n + 1
        k = terms[k].before
    _settle(heap, size, size // 2 - 1)
    while size and rows[row].slack < 0 and heap[0].key < (_STRONG if row == _SOLVED else np.inf):
        seat, weight = seats[heap[0].number], seats[heap[0].number].eased
        _change(seat, _lower(seat, -rows[row].slack / weight), rows, terms)
        heap[0].key = _hold(seat, weight, -rows[row].slack)
        _settle(heap, size, 0)
    return bool(rows[row].slack >= 0)


@inline_kernel
def _next_step(seat: Record, may_start: bool) -> tuple[float, float]:
    """The least and the most that a vehicle can go up to; 0 if it wants nothing more."""
    # One that takes turns may get ahead of what was solved; any other, only by what it would fall short.
    wanted = seat.top if seat.bonus else min(seat.lag + seat.lack, seat.top)
    low = seat.amount + seat.step if seat.amount else seat.least
    high = min(low, wanted) if seat.step else wanted
    may = seat.amount > 0 or seat.bonus >= 0 or (may_start and (seat.lag > 0 or seat.lack > 0))
    return low, high if may and high >= low * (1 - _NOISE) and high > seat.amount + _NOISE * seat.goal else 0.0


@inline_kernel
def _hand_out(seats: Records, rows: Records, terms: Records, heap: Records, may_start: bool) -> bool:
    """Offer a step to each who can use one, strongest claim for its burden first, and then again to those who took it.

    Returns whether any was taken.
    """
    takers, count, taken = heap[len(seats) :], len(seats), False
    for n in range(count):
        takers[n].number = n
    while count:
        size = 0
        for n in range(count):
            seat, burden = seats[takers[n].number], _LEAST_BURDEN  # how much it weighs on the limits that could stop it
            low, high = _next_step(seat, may_start)
            if high > 0:
                for k in range(seat.first_term + 1, seat.stop_term):  # the first is on what was solved
                    weight = _weight(seat, terms[k])
                    if weight > burden and rows[terms[k].row].slack < weight * seat.top:
                        burden = weight
                heap[size].key, heap[size].number = np.log(burden) - _claim(seat, seat.amount, low), takers[n].number
                size += 1
        count, unsettled = 0, size // 2 - 1
        for left in range(size, 0, -1):
            _settle(heap, left, unsettled)
            n, unsettled = heap[0].number, 0
            seat, heap[0].key, heap[0].number = seats[n], heap[left - 1].key, heap[left - 1].number
            low, high = _next_step(seat, may_start)
            fits = high
            for k in range(seat.first_term + (seat.lack > 0), seat.stop_term):
                weight, slack = _weight(seat, terms[k]), rows[terms[k].row].slack
                if weight > 0 and slack < weight * (fits - seat.amount):
                    fits = seat.amount + slack / weight
            if fits >= low * (1 - _NOISE) and fits > seat.amount + _NOISE * seat.goal:
                _change(seat, high if seat.step else fits, rows, terms)
                takers[count].number, count, taken = n, count + 1, True
    return taken
