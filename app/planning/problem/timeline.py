"""The slots that are planned: the horizon's, and under the operator's objective a tail of later ones.

Energy that is left for later must fit there, so the tail is planned like the rest, though only its sum is reported.
No forecast reaches it. A slot of it takes the base load and price of the same time of day, if the forecast has that.
If not, it takes the heaviest load and the highest price of the forecast, so that nothing is put off on a guess.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.horizon import Horizon

_STEPS_A_DAY = 24  # the tail's first day has at most this many slots; after it, each is twice as long as the last
_MOST_BREAKS = 8  # starts and ends of timed limits at which a slot of the tail is split


class Timeline(NamedTuple):
    """The first `horizon.slots` slots are the horizon's."""

    horizon: Horizon
    edges: Floats  # of all slots, in whole slots of the horizon

    @classmethod
    def until(cls, horizon: Horizon, end: float, breaks: Floats) -> "Timeline":
        """With a tail up to `end`, if that lies beyond the horizon. `breaks` are times at which a limit changes."""
        tail, day = max(math.ceil(end) - horizon.slots, 0), math.ceil(24 / horizon.hours)
        step, edges = max(math.ceil(min(tail, day) / _STEPS_A_DAY), 1), [0]
        while edges[-1] < tail:
            step *= 2 if edges[-1] >= day else 1
            edges.append(min(edges[-1] + step, tail))
        breaks = np.unique([np.floor(breaks), np.ceil(breaks)]) - horizon.slots
        later = np.union1d(edges, breaks[(breaks > 0) & (breaks < tail)][:_MOST_BREAKS])
        return cls(horizon, np.concatenate([np.arange(horizon.slots), horizon.slots + later]).astype(float))

    @property
    def slots(self) -> int:
        return len(self.edges) - 1

    @property
    def lengths(self) -> Floats:
        return np.diff(self.edges)

    def slot_at(self, time: Floats) -> Ints:
        """The slot that holds each time; the first or last for one outside."""
        return np.clip(np.searchsorted(self.edges, time + 1e-9, side="right") - 1, 0, self.slots - 1)

    def overlap(self, begin: Floats, end: Floats, slot: Ints) -> Floats:
        """How long a stay lasts inside a slot."""
        inside: Floats = np.maximum(np.minimum(self.edges[slot + 1], end) - np.maximum(self.edges[slot], begin), 0.0)
        return inside

    def load_sources(self, total_load: Floats) -> Ints:
        """For each slot, the slot of the forecast whose base load it has, given the whole grid's in each of those."""
        heaviest = int(np.argmax(total_load))
        tail = [heaviest if like is None else like[np.argmax(total_load[like])] for like in self._same_times_of_day()]
        return np.array([*range(self.horizon.skipped, self.horizon.forecast.slots), *tail], np.int64)

    def prices(self) -> Floats | None:
        """Each slot's price of a kWh."""
        forecast = self.horizon.forecast
        if forecast.price_per_kwh is None:
            return None
        given = np.broadcast_to(np.array(forecast.price_per_kwh, float), forecast.slots)
        # A mean of equal prices can be off by a rounding error, and would then be better or worse than they are.
        tail = [
            given.max() if like is None else np.clip(given[like].mean(), given[like].min(), given[like].max())
            for like in self._same_times_of_day()
        ]
        return np.concatenate([given[self.horizon.skipped :], tail])

    def _same_times_of_day(self) -> list[Ints | None]:
        """For each slot of the tail, the forecast's latest slots at its times of day; null unless it has them all."""
        horizon, day = self.horizon, 24 / self.horizon.hours
        tail, known = self.edges[horizon.slots :] + horizon.skipped, horizon.forecast.slots
        found: list[Ints | None] = []
        for begin, end in pairwise(tail):
            middle = np.arange(begin, min(end, begin + math.ceil(day))) + 0.5
            like = np.floor(middle - day * np.ceil((middle - known) / day)).astype(np.int64)
            found.append(np.minimum(like, known - 1) if like.min() >= 0 else None)
        return found
