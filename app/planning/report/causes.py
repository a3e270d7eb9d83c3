"""Why a vehicle falls short."""

import numpy as np

from app.domain.base import Phase
from app.domain.plan import ShortfallCause
from app.grid.arrays import Floats, Ints
from app.planning.discrete.finishing import Verified
from app.planning.discrete.setpoints import least_amounts
from app.planning.problem.solution import Layout
from app.planning.ragged import places_of
from app.planning.safety.planes import rooms

Cause = tuple[ShortfallCause | None, str | None, Phase | None]

_NO_PLUG, _MIN_POWER, _STAY_TOO_SHORT = range(-3, 0)  # in place of a limit's row


def causes(verified: Verified, short: Ints) -> list[Cause]:
    """For each of these vehicles, what stands in the way of most of the energy that it lacks."""
    if not len(short):
        return []
    layout, problem = verified.whole.layout, verified.whole.layout.problem
    limits, choices, choice = verified.probe.limits, problem.choices, layout.choice[short]
    lacking, possible = verified.whole.shortfall(), layout.by_choice(layout.cap)[short]
    has_no_setpoint = (possible == 0) & (choices.begin[choice] < problem.fleet.end[short])
    reasons = np.select(
        [choices.turned_away[choice], has_no_setpoint, choices.due[choice] - possible >= lacking[short] / 2],
        [_NO_PLUG, _MIN_POWER, _STAY_TOO_SHORT],
        _blocking_rows(verified, short, lacking),
    ).tolist()
    named: dict[int, Cause] = {row: limits.name(row) for row in set(reasons) if row >= 0}
    named[_STAY_TOO_SHORT] = "stay_too_short", None, None
    return [
        named.get(reason) or ("no_plug" if reason == _NO_PLUG else "min_power", limits.station_ids[station], None)
        for reason, station in zip(reasons, layout.station[short].tolist(), strict=True)
    ]


def _blocking_rows(verified: Verified, short: Ints, lacking: Floats) -> Ints:
    """For each of these vehicles, the limit that blocks most of what it leaves unused."""
    layout, planes, load = verified.whole.layout, verified.planes, verified.probe.load
    problem, limits, entries = layout.problem, verified.probe.limits, places_of(layout.ptr, short)
    own, own_row = limits.room_beside(load)
    room, plane = rooms(planes, planes.slack(load), own)
    cell, owner = _tightest(layout, entries, room.ravel()), layout.owner[entries]
    row = np.where(plane >= 0, np.append(planes.row, 0)[plane], own_row).ravel()[cell]
    # Where there is room for a further step, no limit is to blame.
    step = np.maximum(
        (least_amounts(layout) * layout.per_setpoint)[entries], problem.choices.step[layout.choice[owner]]
    )
    is_blocked = room.ravel()[cell] <= np.maximum(step, lacking[owner] / 2)
    pairs, place = np.unique(owner * len(limits.bound) + row, return_inverse=True)
    blocked = np.bincount(place, np.maximum(layout.cap - verified.told, 0.0)[entries] * is_blocked)
    owner, row = np.divmod(pairs, len(limits.bound))
    worst = np.lexsort((-blocked, owner))[np.searchsorted(owner, short)]
    return np.where(blocked[worst] > 0, row[worst], _MIN_POWER)


def _tightest(layout: Layout, entries: Ints, room: Floats) -> Ints:
    """For each entry, the cell of its mean or of one of its instants that has the least room."""
    mean, (first, last) = layout.cell[entries], (bound[entries] for bound in layout.instants)
    cell, instants = mean, mean - layout.slot[entries] + layout.problem.timeline.slots
    for nth in range(int((last - first).max()) - 1, -1, -1):
        other = np.where(first + nth < last, instants + first + nth, cell)
        cell = np.where(room[other] <= room[cell], other, cell)
    return cell
