"""The grid as vehicles see it: in each period, tangent planes of the few limits that matter there."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import kernel


class Planes(NamedTuple):
    """normal · load[:, period] ≤ offset, sorted by key. A normal's largest entry is ±1, so offsets are in MW."""

    key: Ints  # period · rows of the table of limits + row
    period: Ints
    row: Ints
    normal: Floats  # plane x connection
    offset: Floats  # never negative: no charging at all is always safe

    @classmethod
    def none(cls, connections: int) -> "Planes":
        nothing = np.zeros(0, np.int64)
        return cls(nothing, nothing, nothing, np.zeros((0, connections)), np.zeros(0))

    def slack(self, load: Floats) -> Floats:
        """MW left on each plane."""
        return self.offset - heights(self.period, self.normal, np.ascontiguousarray(load.T))

    def excess(self, load: Floats) -> Floats:
        """By period, the most MW by which the load passes a plane."""
        over = np.zeros(load.shape[1])
        np.maximum.at(over, self.period, -self.slack(load))
        return over

    def matrix(self, periods: int) -> csr_array:
        """The normals, for a flattened load."""
        plane, connection = np.nonzero(self.normal)
        where, shape = (
            (plane, connection * periods + self.period[plane]),
            (len(self.key), self.normal.shape[1] * periods),
        )
        return csr_array((self.normal[plane, connection], where), shape=shape)

    def period_ptr(self, periods: int) -> Ints:
        return np.searchsorted(self.period, np.arange(periods + 1))

    def only(self, kept: Ints | Flags) -> "Planes":
        return Planes._make(column[kept] for column in self)

    def beside(self, other: "Planes") -> "Planes":
        """All of both, unsorted."""
        return Planes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def updated(self, fresh: "Planes") -> "Planes":
        """With these added, or in place of those of the same limit and period."""
        kept = np.flatnonzero(~np.isin(self.key, fresh.key, assume_unique=True))
        if not len(kept):
            return fresh
        both = fresh.beside(self.only(kept))
        return both.only(np.argsort(both.key))


@kernel
def room_of(planes: Planes, slack: Floats, own: Floats, connection: int) -> tuple[Floats, Ints]:
    """By period, the further load that one connection can take, and the plane that says so, or -1 for its own room."""
    room, tightest = own.copy(), np.full(len(own), -1)
    for j, p in enumerate(planes.period):
        weight = planes.normal[j, connection]
        if weight > 0 and slack[j] < weight * room[p]:
            room[p], tightest[p] = slack[j] / weight, j
    return np.maximum(room, 0.0), tightest


def rooms(planes: Planes, slack: Floats, own: Floats) -> tuple[Floats, Ints]:
    """`room_of` each connection alone."""
    room, tightest = own.copy(), np.full(own.shape, -1)
    for connection in range(len(own)):
        room[connection], tightest[connection] = room_of(planes, slack, own[connection], connection)
    return room, tightest


@kernel
def heights(column: Ints, normal: Floats, load_by_column: Floats) -> Floats:
    """normal · load, for each normal and its column."""
    found = np.empty(len(column))
    for j, p in enumerate(column):
        height = 0.0
        for c in range(normal.shape[1]):
            height += normal[j, c] * load_by_column[p, c]
        found[j] = height
    return found
