"""From solved energies to setpoints that the exact power flow has checked. No plan is published without this.

The sweep knows only the planes. So its slots are put to the power flow, and it goes back to the first that breaks a
limit, with that limit's plane. A slot that resists is given ever more reserve, and in the end is left empty.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.chargers import LEAST_MW
from app.grid.flows import Rows
from app.grid.jit import lean_kernel
from app.planning.discrete.schedule import Room, Schedule
from app.planning.discrete.sweep import sweep
from app.planning.monitor import Monitor
from app.planning.problem.limits import Limits
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution
from app.planning.ragged import Listing, places_of
from app.planning.safety.instants import every_instant, is_city
from app.planning.safety.planes import Planes, rooms
from app.planning.safety.probe import Probe, probe_from

_FIRST_RESERVE, _RESERVE_GROWTH = 1e-7, 4.0  # of a plane's offset; the factor is for each failure of its slot
_EXACT_FIT = -5e-10  # the first reserve for whole amperes: 16 A fit a fuse of 16 A, rounding errors and all
_LARGE_RESERVE = 2e-5  # the first in a large problem, where each failure costs power flows
_CITY_RESERVE = 3e-4  # the least in a city by phase, on a plane that far load moves; a tenth of a step on a main
# Where the base load leaves little room, a tangent's error is far more of it: the first in p.u., up to the second.
_CITY_ERROR_PU, _MOST_CITY_RESERVE = 1e-5, 0.01
_CITY_SLOTS = 24  # there, moments are looked at for so many slots at once
_LATE_RESERVE = 0.05  # after a failure once the time is up, so that few more follow
# At these failures once the time is up, it takes planes for all slots at once, and then lets nobody catch up any more.
_LOOK_AHEAD, _LAST_CATCH_UP = 2, 6
_FULL = 2e-3  # of a load: less than this is no room
_FILLS = 0.25  # a connection can fill a plane on which it weighs this much, against the heaviest
_SHORT = 1e-7  # of its need: a vehicle that lacks more may take more than was solved


class Setpoints(NamedTuple):
    solution: Solution  # the energies that vehicles take
    told: Floats  # by entry: its setpoint times its plugged-in time, which in a last slot may be more
    probe: Probe  # of the load at those setpoints; it breaks nothing
    planes: Planes


def least_amounts(layout: Layout) -> Floats:
    """By entry: the least energy above 0. There is none in the tail, or for a divisible group."""
    problem = layout.problem
    least = problem.choices.least[layout.choice][layout.owner] * layout.share
    in_amperes = (problem.choices.step[layout.choice] > 0)[layout.owner]
    amounts: Floats = np.where(in_amperes, least, np.maximum(least, LEAST_MW)) * _is_told(layout)
    return amounts


def step_amounts(layout: Layout) -> Floats:
    """By entry: the energy of one step of its setpoint, or 0 for any amount."""
    amounts: Floats = layout.problem.choices.step[layout.choice][layout.owner] * layout.share * _is_told(layout)
    return amounts


def takes_turns(problem: Problem) -> Flags:
    """By choice: whether its setpoints have steps or a real minimum."""
    return (problem.choices.least > LEAST_MW) | (problem.choices.step > 0)


def usable_planes(layout: Layout, planes: Planes) -> Planes:
    """Less the room that setpoints leave unused: on average half a step, of the finest that fills a plane."""
    problem, step = layout.problem, step_amounts(layout) * layout.per_setpoint
    finest = np.full(problem.load_shape[0] * problem.load_shape[1], np.inf)
    np.minimum.at(finest, layout.cell[step > 0], step[step > 0])
    (plane, connection), unused = planes.where(fills := planes.normal > _FILLS), np.full(len(planes.key), np.inf)
    at_plane = finest.reshape(problem.load_shape)[connection, problem.periods.slot[planes.period[plane]]]
    np.minimum.at(unused, plane, planes.normal[fills] * at_plane / 2)
    return planes._replace(offset=np.maximum(planes.offset - np.nan_to_num(unused, posinf=0.0), 0.0))


def _is_told(layout: Layout) -> Flags:
    return ~layout.is_later & (layout.vehicle < layout.problem.known)[layout.owner]


class _Sweeper:
    """A solution's setpoints, found slot by slot on top of a `fixed` load."""

    def __init__(self, solution: Solution, weight: Floats, planes: Planes, fixed: Floats) -> None:
        layout, problem = solution.layout, solution.layout.problem
        self._limits, self._fixed, self._feeders = problem.limits, fixed, len(problem.scenario.grid.pccs)
        self.schedule, slots = _schedule(solution, weight, planes, fixed), problem.timeline.slots
        by_connection = places_of(layout.ptr, np.argsort(layout.connection, kind="stable"))
        key = layout.slot * self._feeders + self.schedule.feeder[layout.owner]
        entries = Listing.by(key[by_connection], slots * self._feeders)
        self._entries = entries._replace(items=by_connection[entries.items])
        first = _EXACT_FIT if self.schedule.step.any() else _FIRST_RESERVE if problem.is_small else _LARGE_RESERVE
        self.reserve = np.full(slots, first)  # the share of each plane's offset that is held back

    def sweep(self, planes: Planes, first: int, stop: int) -> None:
        limits, periods, feeders = self._limits, self._limits.periods, self._feeders
        share = np.maximum(1 - self.reserve[periods.slot], 0.0)
        held_back = 1 - share[planes.period]
        if is_city(limits):
            held_back = np.maximum(held_back, _city_reserve(limits, planes))
        left = np.maximum(planes.slack(self._fixed) - held_back * planes.offset, 0.0)
        own = np.where(share > 0, np.maximum(limits.room - self._fixed, 0.0) * np.maximum(share, 1.0), 0.0)
        listed = planes.by_feeder(limits.row_feeder, feeders, periods.size)
        normals, instant_ptr = Rows(planes.first, planes.ptr, planes.normal), periods.slots + periods.instant_ptr
        sweep(self.schedule, Room(normals, listed, left, own, instant_ptr, feeders), self._entries, first, stop)


def rough_setpoints(solution: Solution, weight: Floats, planes: Planes) -> Solution:
    """The energies at setpoints that hold these planes, with no power flow to check them."""
    problem = solution.layout.problem
    sweeper = _Sweeper(solution, weight, planes, np.zeros(problem.load_shape))
    sweeper.sweep(planes, 0, problem.timeline.slots)
    return Solution(solution.layout, solution.y, _energies(sweeper.schedule))


def safe_setpoints(
    solution: Solution, weight: Floats, planes: Planes, monitor: Monitor, beside: Probe | None = None
) -> Setpoints:
    """For whole vehicles with these weights of loss; or for divisible groups `beside` those, whose load is safe."""
    layout, problem = solution.layout, solution.layout.problem
    limits, periods, slots = problem.limits, problem.periods, problem.timeline.slots
    fixed = np.zeros(problem.load_shape) if beside is None else beside.load
    sweeper = _Sweeper(solution, weight, planes, fixed)
    schedule, reserve = sweeper.schedule, sweeper.reserve
    first, span, probe, state = 0, slots, None, limits.base_state
    late_failures, in_city = 0, is_city(limits)
    unseen = 0  # the first slot whose moments have not been looked at
    while first < slots:
        stop = min(first + span, slots)
        sweeper.sweep(planes, first, stop)

        # Where it comes to the end anyway, the flow that checks it is the plan's own.
        is_most = stop == slots and not schedule.takes_turns.any()
        looks = not in_city or stop == slots or stop - unseen >= _CITY_SLOTS
        begin = unseen if looks else first
        load, checked = fixed + layout.load(schedule.told), periods.of_slots(0 if is_most else begin, stop)
        probe, state = probe_from(state, limits, load, checked)
        # What follows a failure is swept and checked again. Once the time is up, it is not searched for lessons too.
        is_late = monitor.seconds_left <= 0
        until = int(broken_slots(problem, [probe]).min(initial=stop)) if is_late or in_city else stop
        taken = _energies(schedule) if beside is None and looks else None
        probes = probes_of(probe, layout, schedule.told, taken, begin, until)
        broken = broken_slots(problem, probes)
        unseen = int(broken.min(initial=stop)) if looks else unseen
        if not len(broken):
            first, span = stop, 2 * span
            continue
        if (reserve[broken] >= 1).any():
            raise AssertionError("a slot with no charging breaks a limit")
        late_failures += is_late
        if late_failures == _LOOK_AHEAD:  # what is cut moves on to slots with no planes, one failure after another
            ahead = np.minimum(load.max(axis=1, keepdims=True), fixed + layout.load(schedule.cap))
            planes = Probe(limits, ahead).lessons().updated(planes)
        elif late_failures >= _LAST_CATCH_UP:
            np.minimum(schedule.cap, schedule.told, out=schedule.cap, where=layout.slot < stop)
        planes = planes.updated(reduce(Planes.updated, (each.lessons() for each in probes)))
        least = _LATE_RESERVE if is_late else _CITY_RESERVE if in_city else _FIRST_RESERVE
        reserve[broken] = np.maximum(_RESERVE_GROWTH * reserve[broken], least)
        # Where steps are coarse, all that follows a change is different, so it is no use to look far ahead.
        first, span = (
            int(broken[0]),
            max(span // 4, 1 + 3 * in_city) if schedule.takes_turns.any() and not is_late else span,
        )
    if probe is None or len(probe.periods) < periods.size:
        probe = Probe(limits, fixed + layout.load(schedule.told), None, state)
    return Setpoints(Solution(layout, solution.y, _energies(schedule)), schedule.told, probe, planes)


def _city_reserve(limits: Limits, planes: Planes) -> Floats:
    """By plane. None on a sum, or on a cable that feeds only chargers: their amperes may fit exactly."""
    base = limits.base_values[planes.row, planes.period]
    room = np.maximum(limits.bound[planes.row, planes.period] - base, _CITY_ERROR_PU / _MOST_CITY_RESERVE)
    feels_others = (planes.row < limits.sum_rows.start) & (np.abs(base) > _CITY_RESERVE)
    return np.where(feels_others, np.maximum(_CITY_ERROR_PU / room, _CITY_RESERVE), 0.0)


def probes_of(probe: Probe, layout: Layout, told: Floats, taken: Floats | None, first: int, stop: int) -> list[Probe]:
    """Given the flow of these slots' setpoints, all that show whether they are safe. Groups have no `taken`."""
    problem, probes = layout.problem, [probe]
    if problem.limits is not problem.forecast_limits:  # a margin can ease a limit: by the allowance, or from a phase
        probes.append(probe.under(problem.forecast_limits))
    if problem.by_phase and taken is not None:
        probes += [flows for each in probes for flows in every_instant(each, layout, told, taken, first, stop)]
    return probes


def broken_slots(problem: Problem, probes: list[Probe]) -> Ints:
    return np.unique(problem.periods.slot[np.concatenate([each.broken_periods() for each in probes])])


def _energies(schedule: Schedule) -> Floats:
    before = np.append(0.0, schedule.got[:-1])
    before[schedule.ptr[:-1]] = 0.0
    return np.where(schedule.step > 0, np.clip(schedule.got - before, 0.0, schedule.told), schedule.told)


def _schedule(solution: Solution, weight: Floats, planes: Planes, fixed: Floats) -> Schedule:
    layout, problem, choice = solution.layout, solution.layout.problem, solution.layout.choice
    choices, slots, least = problem.choices, problem.timeline.slots, least_amounts(layout)
    solved, cap, is_whole = solution.energy(), layout.cap * solution.y[layout.owner], layout.vehicle < problem.whole
    due = choices.due[choice]
    first, last = layout.instants
    first_whole, last_whole = _whole_instants(layout)
    in_turns = takes_turns(problem)[choice]
    # Those who take turns catch up in each other's pauses; any other, only where there is room.
    load = fixed + solution.load()
    room = rooms(planes, planes.slack(load), problem.limits.room_beside(load)[0])[0]
    has_room = in_turns[layout.owner] | (layout.prices((room <= _FULL * load).astype(float)) == 0)
    spare, is_short = (cap - solution.x) * has_room, is_whole & (due - solved > _SHORT * due)
    if not (problem.is_small or is_short.any()):  # among so many, another can make way for a trickle to be rounded up
        spare = np.maximum(spare, np.minimum(cap - solution.x, least) * (solution.x > 0))
    return Schedule(
        connection=layout.connection,
        feeder=problem.feeder[layout.connection],
        ptr=layout.ptr,
        takes_turns=in_turns,
        log_weight=np.log(weight / np.median(weight)) if len(weight) else weight,
        solved=solved,
        goal=np.where(is_short, due, solved),
        owner=layout.owner,
        x=solution.x,
        x_after=_after(layout, solution.x),
        spare_after=_after(layout, spare),
        cap=cap,
        least=least,
        step=step_amounts(layout),
        per_mean=layout.per_mean,
        per_setpoint=layout.per_setpoint,
        first_instant=slots + first,
        last_instant=slots + last,
        first_whole=slots + first_whole,
        last_whole=slots + last_whole,
        told=np.zeros(len(cap)),
        got=np.zeros(len(cap)),
        pauses=np.zeros(len(cap), np.int64),
    )


def _after(layout: Layout, entries: Floats) -> Floats:
    """By entry: the sum over its vehicle's later entries. One running sum over all would blur it."""
    after = np.empty(len(entries))
    _fill_after(layout.ptr, entries, after)
    return after


@lean_kernel
def _fill_after(ptr: Ints, entries: Floats, after: Floats) -> None:
    for e in range(len(ptr) - 1):
        total = 0.0
        for j in range(ptr[e + 1] - 1, ptr[e] - 1, -1):
            after[j], total = total, total + entries[j]


def _whole_instants(layout: Layout) -> tuple[Ints, Ints]:
    problem = layout.problem
    periods, slots = problem.periods, problem.timeline.slots
    first = np.searchsorted(periods.begin[slots:], problem.choices.begin[layout.choice] - 1e-6)
    last = np.searchsorted(periods.end[slots:], problem.fleet.end[layout.vehicle] + 1e-6)
    return first[layout.owner], last[layout.owner]
