"""Plug limits as rows: one for each moment at which an outlet could be fuller than it may be."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.ragged import groups


class Plugs(NamedTuple):
    """A stay holds a plug in rows `first` up to, and without, `last`."""

    chargers: Floats  # by row
    first: Ints  # by stay
    last: Ints

    def fits(self, used: Floats, stay: int) -> bool:
        rows = slice(self.first[stay], self.last[stay])
        return bool((used[rows] + 1 <= self.chargers[rows]).all())

    def take(self, used: Floats, stay: int, vehicles: float = 1.0) -> None:
        used[self.first[stay] : self.last[stay]] += vehicles

    def free(self, used: Floats, stays: Ints | None = None) -> Flags:
        """`fits`, for these stays or for all."""
        first, last = (self.first, self.last) if stays is None else (self.first[stays], self.last[stays])
        holds = last > first
        begin, end = first[holds].min(initial=len(used)), last[holds].max(initial=0)
        full = np.concatenate([[0], np.cumsum(used[begin:end] + 1 > self.chargers[begin:end])])
        free: Flags = full.take(last - begin, mode="clip") == full.take(first - begin, mode="clip")
        return free

    def used(self, stays: Ints, vehicles: Floats | None = None) -> Floats:
        """Plugs taken in each row when these stays hold that many vehicles, by default one each."""
        size = len(self.chargers) + 1
        steps = np.bincount(self.first[stays], vehicles, size) - np.bincount(self.last[stays], vehicles, size)
        return np.cumsum(steps[:-1], dtype=float)


def instant(time: Floats) -> Floats:
    """Times without their rounding errors, so that a plug freed at one instant can be taken at the same."""
    return np.round(time, 9)


def plug_rows(chargers: Floats, outlet: Ints, begin: Floats, end: Floats, count: Floats) -> Plugs:
    """Rows for outlets with `chargers` (infinite with no limit), and stays of `count` vehicles at them."""
    first, last = np.zeros((2, len(outlet)), np.int64)
    limits, rows = [np.zeros(0)], 0
    begin, end = instant(begin), instant(end)
    holding = np.flatnonzero(np.isfinite(chargers)[outlet] & (begin < end) & (count > 0))
    for here in groups(holding, outlet[holding]):
        limit = chargers[outlet[here[0]]]
        # An outlet is fullest at the last plug-in before each departure.
        plug_ins = np.unique(begin[here])
        moments = plug_ins[np.unique(np.searchsorted(plug_ins, end[here]) - 1)]
        candidates = Plugs(moments, np.searchsorted(moments, begin[here]), np.searchsorted(moments, end[here]))
        moments = moments[candidates.used(np.arange(len(here)), count[here]) > limit]
        first[here] = rows + np.searchsorted(moments, begin[here])
        last[here] = rows + np.searchsorted(moments, end[here])
        limits.append(np.full(len(moments), limit))
        rows += len(moments)
    return Plugs(np.concatenate(limits), first, last)
