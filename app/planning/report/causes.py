"""Why a vehicle falls short."""

import numpy as np

from app.domain.base import Phase
from app.domain.plan import ShortfallCause
from app.grid.arrays import Floats, Ints
from app.planning.discrete.finishing import Verified
from app.planning.discrete.setpoints import least_amounts
from app.planning.ragged import groups
from app.planning.safety.planes import rooms

Cause = tuple[ShortfallCause | None, str | None, Phase | None]


def causes(verified: Verified, short: Ints) -> dict[int, Cause]:
    """For each of these vehicles, what stands in the way of most of the energy that it lacks."""
    whole, planes, load = verified.whole, verified.planes, verified.probe.load
    layout, problem = whole.layout, whole.layout.problem
    limits, choices, slots = verified.probe.limits, problem.choices, problem.timeline.slots
    if not len(short):
        return {}
    lacking, unused, least = whole.shortfall(), np.maximum(layout.cap - verified.told, 0.0), least_amounts(layout)
    never_fits = choices.due[layout.choice] - layout.by_choice(layout.cap)
    slack, (own, own_row), (first, last) = planes.slack(load), limits.room_beside(load), layout.instants
    (every_room, plane), found = rooms(planes, slack, own), dict[int, Cause]()
    every_row = np.where(plane >= 0, np.append(planes.row, 0)[plane], own_row)
    for here in groups(short, layout.connection[short]):
        connection = layout.connection[here[0]]
        room, row = every_room[connection], every_row[connection]
        for e in here.tolist():
            station, entries = limits.station_ids[layout.station[e]], np.arange(layout.ptr[e], layout.ptr[e + 1])
            if choices.turned_away[layout.choice[e]]:
                found[e] = "no_plug", station, None
            elif layout.cap[entries].max() == 0 and choices.begin[layout.choice[e]] < problem.fleet.end[e]:
                found[e] = "min_power", station, None
            elif never_fits[e] >= lacking[e] / 2:
                found[e] = "stay_too_short", None, None
            else:
                period = _tightest(room, layout.slot[entries], slots + first[entries], slots + last[entries])
                # Where there is room for a further step, no limit is to blame.
                needed = np.maximum(least[entries] * layout.per_setpoint[entries], choices.step[layout.choice[e]])
                blocked = unused[entries] * (room[period] <= np.maximum(needed, lacking[e] / 2))
                rows, place = np.unique(row[period], return_inverse=True)
                is_limit = blocked.sum() > 0
                found[e] = (
                    limits.name(rows[np.argmax(np.bincount(place, blocked))])
                    if is_limit
                    else ("min_power", station, None)
                )
    return found


def _tightest(room: Floats, slot: Ints, first: Ints, last: Ints) -> Ints:
    """For each entry, the one of its mean and its instants that has the least room."""
    period = slot.copy()
    for n in np.flatnonzero(last > first).tolist():
        instant = first[n] + np.argmin(room[first[n] : last[n]])
        period[n] = instant if room[instant] <= room[slot[n]] else slot[n]
    return period
