"""From a solution with whole vehicles to a verified plan, and the best of those so far."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats
from app.planning.discrete.exchange import exchanged
from app.planning.discrete.setpoints import (
    Setpoints,
    broken_slots,
    least_amounts,
    probes_of,
    safe_setpoints,
    takes_turns,
)
from app.planning.discrete.tariff import cheapened
from app.planning.monitor import Monitor
from app.planning.objective.cost import (
    LOSS_BLUR,
    Cost,
    Objective,
    Standing,
    Tiers,
    drive_energy,
    loss_standing,
    min_gain,
)
from app.planning.problem.solution import Layout, Solution
from app.planning.safety.planes import Planes
from app.planning.safety.probe import Probe

_LOST = 1e-9  # of all energy: what setpoints may cost before that is made up for
_TRIFLE = LOSS_BLUR / 2  # and in a large problem this share of the loss that was solved
_MAKE_UPS = 6  # at most; each leaves about a quarter
_WEIGHS = 0.01  # a connection that weighs less on a plane, against the heaviest, is not cut for it
_LATE_SHARES = 0.98, 0.9, 0.75, 0.5, 0.25, 0.0  # of the expected load in a slot; each costs a power flow
_HEADWAY = 0.2  # a try that wins back less than this share of what is still lost is the last


class Verified(NamedTuple):
    """A plan's numbers. The whole vehicles are safe alone, and together with the expected ones."""

    whole: Solution
    told: Floats  # by its entry: the setpoint times the plugged-in time
    expected: Solution
    probe: Probe  # of the whole vehicles at their setpoints
    planes: Planes

    def both(self) -> Solution:
        return self.whole.joined(self.expected)


class Draft(NamedTuple):
    """Whole vehicles that have not been verified, since a later rank's plan is likely to take their place."""

    solution: Solution
    planes: Planes
    offer: Callable[[], object]  # makes a plan of it after all


class Best:
    """The best verified plan so far. No later step can make it worse, so a limit on time may end any of them."""

    def __init__(self, objective: Objective, monitor: Monitor) -> None:
        self._objective, self._monitor = objective, monitor
        self._reached: list[Standing] = []  # by rank: the standing that later plans are held to
        self._plan: Verified
        self.draft: Draft | None = None

    @property
    def plan(self) -> Verified:
        self.offer_draft()
        return self._plan

    def latest(self) -> tuple[Solution, Planes]:
        """What to go on from: the draft, or else the plan."""
        return self.draft[:2] if self.draft else (self._plan.both(), self._plan.planes)

    def offer_draft(self) -> None:
        if draft := self.draft:
            self.draft = None
            draft.offer()

    def offer(self, solution: Solution, planes: Planes, solved_for: Cost | None = None) -> bool:
        """Finish a solution, and keep it if it is better. Returns false if it is worse in more than the last rank."""
        self._monitor.enter("verifying")
        candidate = finish(solution, self._objective.first, planes, self._monitor, solved_for)
        standings = self._objective.standings(candidate.both(), candidate.probe)
        if self.draft:
            hoped = loss_standing(self.draft.solution, self._objective.first.loss(self.draft.solution))
            if standings[0].value <= hoped.value + hoped.tolerance:
                self.draft, standings[0] = None, min(standings[0], hoped)
            self.offer_draft()
        for rank, (new, old) in enumerate(zip(standings, self._reached, strict=False)):
            if new.value > old.value + old.tolerance:
                return rank == len(standings) - 1
            if new.value < old.value - min(new.tolerance, old.tolerance):
                break
            standings[rank] = min(new, old)  # so that tolerances do not add up from plan to plan
        self._plan, self._reached = candidate, standings
        return True


def finish(solution: Solution, cost: Cost, planes: Planes, monitor: Monitor, later: Cost | None = None) -> Verified:
    """`cost` is the first rank's, and `later` that of a later one which the solution is for."""
    problem, tiers = solution.layout.problem, cost.tiers
    whole, expected = solution.within_own_limits().split(problem.whole)
    layout, weight = whole.layout, tiers.due_weight[whole.layout.choice]
    low, high = _worth_the_drive(whole)
    sooner = Solution(layout, whole.y, np.minimum(whole.x, high))
    whole = exchanged(sooner, _owed_back(tiers, whole, sooner), low, high, planes, monitor)
    safe = safe_setpoints(whole, weight, planes, monitor)
    # What setpoints cost is made up for. Where that is all that keeps anyone short, it is worth some more tries.
    could_serve_all = whole.shortfall().sum() <= _LOST * problem.energy
    solved = tiers.losses(whole).sum()
    trifle = 0.0 if could_serve_all or problem.is_small else _TRIFLE * solved
    for _ in range(_MAKE_UPS if could_serve_all else 1):
        before = tiers.losses(safe.solution).sum()
        if before <= solved + trifle + _LOST * problem.energy or monitor.seconds_left <= 0:
            break
        other = _made_up(safe, tiers, could_serve_all, monitor)
        won = before - tiers.losses(other.solution).sum()
        safe = other if won >= 0 else safe
        if won < _HEADWAY * (before - solved):
            break
    safe = _without_idle_drives(safe, cost)
    if later is not None and later.follows_tariff and takes_turns(problem)[safe.solution.layout.choice].any():
        other = cheapened(safe, later.slot_price, expected.load(), monitor)
        safe = min(safe, other, key=lambda each: later.value(each.solution.joined(expected)))  # it knows no peaks
    if len(expected.x):
        expected = _within_plugs(expected, safe.solution)
        if monitor.seconds_left <= 0:
            # A solve that ended early leaves more than the sweep can cut in time.
            expected = _cut_until_safe(scaled_to_fit(expected, safe.probe.load, safe.planes), safe)
        else:
            weight = tiers.due_weight[expected.layout.choice]
            expected = safe_setpoints(expected, weight, safe.planes, monitor, safe.probe).solution
    return Verified(safe.solution, safe.told, expected, safe.probe, safe.planes)


def _worth_the_drive(whole: Solution) -> tuple[Floats, Floats]:
    """Bounds on each entry, so that a redirected vehicle gets inside the horizon as much as its drive had to save.

    It keeps what it has of that. The rest is taken from its tail, for an exchange to give back sooner.
    """
    layout, problem = whole.layout, whole.layout.problem
    worth = (problem.choices.redirected * min_gain(problem) + drive_energy(problem))[layout.choice]
    inside, later = (layout.by_choice(whole.x * part) + 1e-300 for part in (~layout.is_later, layout.is_later))
    low = whole.x * ~layout.is_later * np.minimum(worth / inside, 1.0)[layout.owner]
    kept_later = np.maximum(1 - (worth - inside) / later, 0.0)[layout.owner]
    return low, np.where(layout.is_later & (worth > inside)[layout.owner], kept_later * whole.x, layout.cap)


def _owed_back(tiers: Tiers, before: Solution, after: Solution) -> Tiers:
    """What was taken from a vehicle comes before all other shortfall."""
    taken = before.energy() > after.energy()
    choice, first, first_weight = before.layout.choice[taken], tiers.first.copy(), tiers.first_weight.copy()
    first[choice], first_weight[choice] = before.energy()[taken], 2 * (tiers.first_weight + tiers.due_weight).max()
    return tiers._replace(first=first, first_weight=first_weight)


def _made_up(safe: Setpoints, tiers: Tiers, insist: bool, monitor: Monitor) -> Setpoints:
    """Exchange again, but only in the slots in which a vehicle charges, and not among amperes.

    With `insist`, what a vehicle still lacks is asked for all the same, so that others with room to spare give way.
    """
    solution, layout = safe.solution, safe.solution.layout
    least, in_amperes = least_amounts(layout), (layout.problem.choices.step[layout.choice] > 0)[layout.owner]
    is_free = ~in_amperes & ((solution.x > 0) | (least == 0))
    if not is_free.any():
        return safe
    kept = np.maximum(np.minimum(least, solution.x), _worth_the_drive(solution)[0])
    low, high = np.where(is_free, kept, solution.x), np.where(is_free, layout.cap, solution.x)
    again = exchanged(solution, tiers, low, high, safe.planes, monitor)
    if insist:
        lack = again.shortfall()
        spare = high - again.x
        again = Solution(
            layout, again.y, again.x + spare * np.minimum(lack / (layout.by_choice(spare) + 1e-300), 1.0)[layout.owner]
        )
    return safe if again is solution else safe_setpoints(again, tiers.due_weight[layout.choice], safe.planes, monitor)


def _without_idle_drives(safe: Setpoints, cost: Cost) -> Setpoints:
    """Recall drivers who got no setpoint, as where no minimum fits, and too little later to pay for their drive.

    They stay at home, with no plug if none is free. One who has been told to go is left alone.
    """
    plan, layout, problem = safe.solution, safe.solution.layout, safe.solution.layout.problem
    choices, plugs, ptr, choice = problem.choices, problem.plugs, problem.fleet.choice_ptr, layout.choice
    may_stay = choices.redirected[choice] & ~choices.redirected[problem.fleet.default[layout.vehicle]]
    gain = cost.tiers.losses(Solution(layout, plan.y, 0 * plan.x)) - cost.tiers.losses(plan)
    idle = may_stay & (layout.by_choice(safe.told * ~layout.is_later) == 0) & (gain <= cost.toll[choice])
    if not idle.any():
        return safe
    chosen, used = choice.copy(), plugs.used(choice[~idle])
    for e in np.flatnonzero(idle).tolist():
        chosen[e] = next(c for c in range(ptr[e], ptr[e + 1]) if not choices.redirected[c] and plugs.fits(used, c))
        plugs.take(used, chosen[e])
    kept = ~idle[layout.owner]
    return safe._replace(solution=Solution(Layout(problem, chosen), plan.y, plan.x * kept), told=safe.told * kept)


def scaled_to_fit(solution: Solution, beside: Floats, planes: Planes) -> Solution:
    """A rough cut, by connection and slot, to the room that another load leaves."""
    layout, load = solution.layout, solution.load()
    adding = planes._replace(normal=np.maximum(planes.normal, 0.0))
    fits = np.maximum(planes.slack(beside), 0.0) / (adding.offset - adding.slack(load) + 1e-300)
    own = layout.problem.limits.room_beside(beside)[0] / (load + 1e-300)
    kept, slot = np.ones((layout.problem.timeline.slots, len(load))), layout.problem.periods.slot
    np.minimum.at(kept, slot, own.T)
    planes, fits = planes.only(fits < 1), fits[fits < 1]
    plane, connection = planes.where(planes.normal > _WEIGHS)
    np.minimum.at(kept, (slot[planes.period[plane]], connection), fits[plane])
    return Solution(layout, solution.y, solution.x * kept[layout.slot, layout.connection[layout.owner]])


def _cut_until_safe(expected: Solution, safe: Setpoints) -> Solution:
    """In place of the sweep once the time is up: a slot that breaks a limit keeps ever less, and in the end nothing."""
    layout, problem = expected.layout, expected.layout.problem
    load, slot = expected.load(), problem.periods.slot
    kept, periods = np.ones(problem.timeline.slots), np.arange(len(slot))
    for share in _LATE_SHARES:
        probe = Probe(problem.limits, (safe.probe.load + kept[slot] * load)[:, periods], periods)
        broken = broken_slots(problem, probes_of(probe, layout, expected.x, None, 0, len(kept)))
        if not len(broken):
            break
        kept[broken], periods = share, np.flatnonzero(np.isin(slot, broken))
    return Solution(layout, expected.y, expected.x * kept[layout.slot])


def _within_plugs(expected: Solution, whole: Solution) -> Solution:
    """Cut the groups to the plugs that are left. What is cut is turned away, which is a group's last choice."""
    problem = expected.layout.problem
    plugs, fleet, choice = problem.plugs, problem.fleet, expected.layout.choice
    wanted = plugs.used(choice, expected.y * fleet.size[expected.layout.vehicle])
    left = np.maximum(plugs.chargers - plugs.used(whole.layout.choice), 0.0)
    if (wanted <= left + 1e-9).all():
        return expected
    share = np.append(np.minimum(left / np.maximum(wanted, 1e-12), 1.0), 1.0)
    bounds = np.column_stack([plugs.first[choice], plugs.last[choice]]).ravel()
    kept = np.where(plugs.last[choice] > plugs.first[choice], np.minimum.reduceat(share, bounds)[::2], 1.0)
    cut = expected.layout.by_vehicle(expected.y * (1 - kept))
    last = fleet.choice_ptr[1:][cut > 0] - 1
    result = Solution(expected.layout, expected.y * kept, expected.x * kept[expected.layout.owner]).on(
        np.union1d(choice, last)
    )
    result.y[np.searchsorted(result.layout.choice, last)] += cut[cut > 0]
    return result
