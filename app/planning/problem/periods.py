"""The periods in which limits are held: each slot's mean, and then instants within slots.

A vehicle has one setpoint a slot, so the load changes inside a slot only as vehicles come and go. An *instant* is a
part of a slot whose vehicles are all plugged in together at some time, and it counts each at its setpoint. Instants
are needed where limits hold at every instant, and during a timed limit.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.problem.plugs import instant
from app.planning.problem.timeline import Timeline

# A power flow is solved for every period. Where a slot has more instants than these allow, neighbours are merged,
# which is safe: it adds up some vehicles that never meet.
_MOST_VALUES = 4_000_000  # limits x instants
_MOST_IN_A_SLOT = 32


class Periods(NamedTuple):
    """Period t is slot t's mean, and period `slots + i` is instant i."""

    slot: Ints  # by period
    begin: Floats
    end: Floats
    at_setpoints: Flags  # by period: all who are plugged in during it count at their setpoint
    instant_ptr: Ints  # a slot's instants
    first: Ints  # by choice: its stay meets the instants from `first` up to, and without, `last`
    last: Ints

    @property
    def slots(self) -> int:
        return len(self.instant_ptr) - 1

    @property
    def size(self) -> int:
        return len(self.slot)

    def energy_of(self, excess: Floats) -> float:
        """What it takes to remove an excess of load, by period: a setpoint holds for its whole slot."""
        worst = np.zeros(self.slots)
        np.maximum.at(worst, self.slot, excess)
        return float(worst @ (self.end - self.begin)[: self.slots])

    def of_slots(self, first: int, stop: int) -> Ints:
        instants = self.slots + np.arange(self.instant_ptr[first], self.instant_ptr[stop])
        return np.concatenate([np.arange(first, stop), instants])


def find_periods(timeline: Timeline, begin: Floats, end: Floats, watched: Flags, spans: Floats, limits: int) -> Periods:
    """For choices that stay from `begin` to `end`. Setpoints of the `watched` ones are limited during `spans`.

    `spans` has a row for each start and end, and `limits` is about how many there are in a period.
    """
    horizon, edges = timeline.horizon, timeline.edges
    begin, end, spans = instant(begin), instant(end), instant(np.clip(spans, horizon.now, horizon.slots))
    spans, watched = spans[spans[:, 0] < spans[:, 1]], watched & (begin < end)
    arrivals, departures = np.unique(begin[watched]), np.unique(end[watched])
    fixed = np.union1d(edges[: horizon.slots + 1], spans.ravel())

    # All who are there meet, until an arrival follows a departure.
    before = np.maximum(np.append(-np.inf, arrivals[:-1]), fixed[np.searchsorted(fixed, arrivals, side="right") - 1])
    someone_left = np.searchsorted(departures, arrivals, side="right") > np.searchsorted(
        departures, before, side="right"
    )
    most = int(np.clip(_MOST_VALUES // (limits * horizon.slots), 1, _MOST_IN_A_SLOT))
    cuts = np.union1d(fixed, _thinned(arrivals[someone_left & (arrivals < horizon.slots)], most - 1))
    opens, closes = cuts[:-1], cuts[1:]
    spans_open = np.searchsorted(np.sort(spans[:, 0]), opens, "right") - np.searchsorted(
        np.sort(spans[:, 1]), opens, "right"
    )

    # A whole slot in which nobody comes or goes is its own mean.
    events = np.concatenate([arrivals, departures])
    is_quiet = (
        np.bincount(events[(events % 1 > 0) & (events < horizon.slots)].astype(np.int64), minlength=horizon.slots) == 0
    )
    slot = opens.astype(np.int64)
    is_mean = (closes - opens == 1) & is_quiet[slot]
    at_setpoints = np.arange(timeline.slots) >= horizon.slots  # the tail has no instants; its means stand for them
    at_setpoints[slot[is_mean]] = True
    kept = (spans_open > 0) & ~is_mean
    opens, closes, slot = opens[kept], closes[kept], slot[kept]
    first = np.searchsorted(closes, begin, side="right")
    return Periods(
        slot=np.concatenate([np.arange(timeline.slots), slot]),
        begin=np.concatenate([edges[:-1], opens]),
        end=np.concatenate([edges[1:], closes]),
        at_setpoints=np.concatenate([at_setpoints, np.ones(len(slot), np.bool_)]),
        instant_ptr=np.searchsorted(slot, np.arange(timeline.slots + 1)),
        first=first,
        last=np.where(begin < end, np.maximum(np.searchsorted(opens, end), first), first),
    )


def _thinned(times: Floats, most: int) -> Floats:
    """At most this many in each slot, evenly spread among them."""
    slot = times.astype(np.int64)
    nth, count = np.arange(len(times)) - np.searchsorted(slot, slot), np.bincount(slot)[slot]
    kept: Floats = times[(nth + 1) * (most + 1) // (count + 1) > nth * (most + 1) // (count + 1)]
    return kept
