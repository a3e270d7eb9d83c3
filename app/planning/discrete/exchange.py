"""Exact exchanges of energy among the whole vehicles of one connection, which an iterative solver only comes near.

A connection is a flow network between its vehicles and its slots. A vehicle that lacks energy draws more in one of its
slots; if that slot has no room, another vehicle draws less there and more elsewhere, and so on (`_augment`). First that
fills the room that is left. Then, with the connection's load fixed, it shares the shortfall: by the weights of the
loss, and among equals as evenly, relative to their needs, as their stays allow.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel
from app.planning.monitor import Monitor
from app.planning.objective.cost import Tiers
from app.planning.problem.solution import Solution
from app.planning.ragged import groups
from app.planning.safety.planes import Planes, room_of

_TINY = 1e-9  # of a vehicle's need
_RESERVE = 1e-7  # of a plane's offset, left for its curvature
_EVENNESS = 1e-3  # a kWh is worth this share more to a vehicle that has nothing than to one that is full
_EFFORT = 2000  # steps of search for each of a connection's entries, after which what has been reached stands


class _Seats(NamedTuple):
    """Whole vehicles, and from `x` on their entries."""

    tiers: Tiers
    need: Floats
    first: Ints
    ptr: Ints
    x: Floats
    low: Floats
    high: Floats
    per_mean: Floats
    per_setpoint: Floats
    first_instant: Ints  # as periods
    last_instant: Ints
    is_plain: Flags  # limits see it like every other plain entry of its slot


class _Search(NamedTuple):
    """One connection's entries by slot, and the state of a search among them."""

    slot_ptr: Ints
    by_slot: Ints  # vehicles
    lack: Floats  # by vehicle: how far it is below its target
    group: Ints  # by vehicle: a search stays inside one
    seen: Ints  # by vehicle and, in `slot_seen`, by slot: the search that last reached it, or -1 for a dead end
    slot_seen: Ints
    giver_slot: Ints  # by vehicle: where it would draw less
    taker: Ints  # by slot: who would draw more
    queue: Ints
    effort: Ints  # one number: the steps that are left
    ends: Ints  # of the groups that are yet to be shared, each of which begins where the one before it ends

    @classmethod
    def sized(cls, vehicles: int, entries: int, slots: int) -> "_Search":
        sizes = {"slot_ptr": slots + 2, "by_slot": entries, "slot_seen": slots, "taker": slots, "effort": 1}
        return cls._make(
            np.empty(sizes.get(name, vehicles), float if name == "lack" else np.int64) for name in cls._fields
        )


def exchanged(
    whole: Solution, tiers: Tiers, low: Floats, high: Floats, planes: Planes, monitor: Monitor, shares: bool = True
) -> Solution:
    """With every entry kept between `low` and `high`, and the load within the planes as far as it was.

    Without `shares`, it only fills the room that is left.
    """
    layout, problem = whole.layout, whole.layout.problem
    need, periods, slots = problem.fleet.need[layout.vehicle], problem.periods, problem.timeline.slots
    lack = whole.shortfall()
    short = np.flatnonzero((lack > _TINY * need) & (layout.by_choice(high - low) > 0))
    if not len(short):
        return whole
    first, last = layout.instants
    is_plain = (last - first == np.diff(periods.instant_ptr)[layout.slot]) & (
        (layout.share == problem.timeline.lengths[layout.slot])
        | ((last == first) & (layout.per_mean == 1) & (problem.timeline.lengths[layout.slot] == 1))
    )
    seats = _Seats(
        Tiers._make(part[layout.choice] for part in tiers), need, problem.fleet.first[layout.vehicle], layout.ptr,
        whole.x.copy(), low, high, layout.per_mean, layout.per_setpoint, slots + first, slots + last, is_plain,
    )  # fmt: skip
    load = whole.load()
    slack, own = planes.slack(load) - _RESERVE * planes.offset, problem.limits.room - load
    concerned = np.flatnonzero(np.isin(layout.connection, layout.connection[short]))
    by_connection = groups(concerned, layout.connection[concerned])
    # Room that several could use goes first to those whose lack is dearest and, of equals, smallest.
    urgency = seats.tiers.due_weight + seats.tiers.first_weight * (whole.energy() < seats.tiers.first)
    by_connection.sort(key=lambda members: (-(urgency * (lack > _TINY * need))[members].max(), lack[members].sum()))
    connections = layout.connection[[members[0] for members in by_connection]]
    search = _Search.sized(len(need), len(whole.x), slots)
    for members, own_room, (near, weights) in zip(
        by_connection, own[connections], planes.weights_of(connections), strict=True
    ):
        if monitor.seconds_left <= 0:
            break
        room, taken = room_of(planes, near, weights, slack, own_room), np.zeros(periods.size)
        _exchange(seats, search, members[np.argsort(-urgency[members], kind="stable")], room, taken, shares)
        slack[near] -= weights * taken[planes.period[near]]
    return Solution(layout, whole.y, np.clip(seats.x, low, high))


@lean_kernel
def _exchange(seats: _Seats, at: _Search, members: Ints, room: Floats, taken: Floats, shares: bool) -> None:
    """`taken` gets the load that it adds, by period. Sharing is Fujishige's method.

    It aims a group at one level of value. Those who cannot reach it form a group of their own, as do the rest.
    """
    _index(seats, at, members)
    _augment(seats, at, members, room, taken)
    at.ends[0], waiting, label = len(members), int(shares), 0 * len(members)
    while waiting and at.effort[0] > 0:
        waiting, label = waiting - 1, label + 1
        begin, end = at.ends[waiting - 1] if waiting else 0, at.ends[waiting]
        group, middle = members[begin:end], begin
        if len(group) > 1 and _aim(seats, at, group, label):
            _augment(seats, at, group, room[:0], taken)
            for n in range(begin, end):
                if at.seen[members[n]] < 0:
                    members[middle], members[n] = members[n], members[middle]
                    middle += 1
            if begin < middle < end:
                at.ends[waiting], at.ends[waiting + 1], waiting = middle, end, waiting + 2


@lean_kernel
def _delivered(seats: _Seats, e: int) -> float:
    total = 0.0
    for entry in range(seats.ptr[e], seats.ptr[e + 1]):
        total += seats.x[entry]
    return total


@lean_kernel
def _index(seats: _Seats, at: _Search, members: Ints) -> None:
    slot_ptr = at.slot_ptr
    for t in range(len(slot_ptr)):
        slot_ptr[t] = 0
    for e in members:
        for t in range(seats.first[e], seats.first[e] + seats.ptr[e + 1] - seats.ptr[e]):
            slot_ptr[t + 2] += 1
    for t in range(2, len(slot_ptr)):
        slot_ptr[t] += slot_ptr[t - 1]
    at.effort[0] = _EFFORT * slot_ptr[-1]
    for e in members:
        at.lack[e], at.group[e] = seats.tiers.due[e] - _delivered(seats, e), 0
        for t in range(seats.first[e], seats.first[e] + seats.ptr[e + 1] - seats.ptr[e]):
            at.by_slot[slot_ptr[t + 1]] = e
            slot_ptr[t + 1] += 1


@lean_kernel
def _could_draw(seats: _Seats, room: Floats, taken: Floats, entry: int, t: int) -> float:
    amount: float = min(seats.high[entry] - seats.x[entry], (room[t] - taken[t]) / seats.per_mean[entry])
    for p in range(seats.first_instant[entry], seats.last_instant[entry]):
        amount = min(amount, (room[p] - taken[p]) / seats.per_setpoint[entry])
    return amount


@lean_kernel
def _search(seats: _Seats, at: _Search, room: Floats, taken: Floats, source: int, mark: int) -> tuple[int, int]:
    """Breadth first to a slot with room (return its taker and the slot) or a vehicle above its target (it and -1)."""
    at.queue[0], at.seen[source], head, tail, tiny = source, mark, 0, 1, _TINY * seats.need[source]
    while head < tail:
        e, head = at.queue[head], head + 1
        at.effort[0] -= seats.ptr[e + 1] - seats.ptr[e]
        for entry in range(seats.ptr[e], seats.ptr[e + 1]):
            t = seats.first[e] + entry - seats.ptr[e]
            if seats.high[entry] - seats.x[entry] <= tiny:
                continue
            if len(room) and _could_draw(seats, room, taken, entry, t) > tiny:
                return e, t
            if at.slot_seen[t] == mark or at.slot_seen[t] < 0 or not seats.is_plain[entry]:
                continue
            at.slot_seen[t], at.taker[t] = mark, e
            at.effort[0] -= at.slot_ptr[t + 1] - at.slot_ptr[t]
            for other in at.by_slot[at.slot_ptr[t] : at.slot_ptr[t + 1]]:
                theirs = seats.ptr[other] + t - seats.first[other]
                if at.seen[other] == mark or at.seen[other] < 0 or at.group[other] != at.group[source]:
                    continue
                if seats.is_plain[theirs] and seats.x[theirs] - seats.low[theirs] > tiny:
                    at.seen[other], at.giver_slot[other] = mark, t
                    if at.lack[other] < -tiny:
                        return other, -1
                    at.queue[tail], tail = other, tail + 1
    for n in range(tail):
        at.seen[at.queue[n]] = -1
    for t in range(len(at.slot_seen)):
        at.slot_seen[t] = -1 if at.slot_seen[t] == mark else at.slot_seen[t]
    return -1, -1


@lean_kernel
def _augment(seats: _Seats, at: _Search, members: Ints, room: Floats, taken: Floats) -> None:
    """Bring these vehicles up to their targets as far as any chain allows. Dead ends are left marked."""
    mark, x = 0 * len(members), seats.x  # for a literal 0, Numba would compile twice what it is passed to
    for t in range(len(at.slot_seen)):
        at.slot_seen[t] = 0
    for e in members:
        at.seen[e] = 0
    for source in members:
        while at.lack[source] > _TINY * seats.need[source] and at.seen[source] >= 0 and at.effort[0] > 0:
            mark += 1
            last, slot = _search(seats, at, room, taken, source, mark)
            if last < 0:
                break
            entry = seats.ptr[last] + slot - seats.first[last]
            amount = min(at.lack[source], -at.lack[last] if slot < 0 else _could_draw(seats, room, taken, entry, slot))
            for is_done in (False, True):  # along the chain, first for the most that it can carry
                e = last
                while e != source:
                    t = at.giver_slot[e]
                    gives, takes = (
                        seats.ptr[e] + t - seats.first[e],
                        seats.ptr[at.taker[t]] + t - seats.first[at.taker[t]],
                    )
                    if is_done:
                        x[gives], x[takes] = x[gives] - amount, x[takes] + amount
                    else:
                        amount = min(amount, min(x[gives] - seats.low[gives], seats.high[takes] - x[takes]))
                    e = at.taker[t]
            at.lack[source] -= amount
            if slot < 0:
                at.lack[last] += amount
                continue
            x[entry] += amount
            taken[slot] += amount * seats.per_mean[entry]
            for p in range(seats.first_instant[entry], seats.last_instant[entry]):
                taken[p] += amount * seats.per_setpoint[entry]


@lean_kernel
def _target(seats: _Seats, e: int, level: float) -> float:
    """The energy at which a further kWh is worth `level` to a vehicle."""
    tiers = seats.tiers
    weight, due, per_value = tiers.due_weight[e], tiers.due[e], seats.need[e] / _EVENNESS
    for_all = min(due - per_value * (level / weight - 1), tiers.most[e])
    for_first = min(due - per_value * (level / (weight + tiers.first_weight[e]) - 1), tiers.first[e])
    target: float = max(max(for_all, for_first), 0.0)
    return target


@lean_kernel
def _aim(seats: _Seats, at: _Search, members: Ints, label: int) -> bool:
    """Set `lack` against the targets at which a group's energy is all shared out, unless nobody in it falls short."""
    total, low, high, is_short = 0.0, 0.0, 0.0, False
    for e in members:
        at.lack[e], at.group[e] = -_delivered(seats, e), label
        total -= at.lack[e]
        is_short |= seats.tiers.due[e] + at.lack[e] > _TINY * seats.need[e]
        high = max(high, (1 + 2 * _EVENNESS) * (seats.tiers.due_weight[e] + seats.tiers.first_weight[e]))
    for _ in range(64 if is_short else 0):
        level, asked = 0.5 * (low + high), 0.0
        for e in members:
            asked += _target(seats, e, level)
        low, high = (level, high) if asked > total else (low, level)
    for e in members:
        at.lack[e] += _target(seats, e, high)
    return is_short
