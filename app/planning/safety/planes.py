"""The grid as vehicles see it: in each period, tangent planes of the few limits that matter there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Flags, Floats, Ints
from app.grid.flows import Band
from app.grid.jit import kernel
from app.planning.ragged import Listing


class Planes(NamedTuple):
    """normal · load[band, period] ≤ offset, sorted by key. A normal's largest entry is ±1, so offsets are in MW.

    A normal spans only a band of connections around its own feeder, so that many feeders cost no more than their sum.
    """

    key: Ints  # period · rows of the table of limits + row
    period: Ints
    row: Ints
    first: Ints  # the connection at which its band starts
    normal: Floats  # plane x place in the band
    offset: Floats  # never negative: no charging at all is always safe

    @classmethod
    def none(cls, band_width: int) -> "Planes":
        nothing = np.zeros(0, np.int64)
        return cls(nothing, nothing, nothing, nothing, np.zeros((0, band_width)), np.zeros(0))

    def connections(self) -> Ints:
        """For each entry of `normal`."""
        return Band(self.first, self.normal.shape[1]).connections()

    def slack(self, load: Floats) -> Floats:
        """MW left on each plane."""
        return self.offset - heights(self.period, self.first, self.normal, np.ascontiguousarray(load.T))

    def weights_of(self, connections: Ints) -> Iterator[tuple[Ints, Floats]]:
        """For each of these connections: the planes whose band it is in, and its weights on them."""
        order = np.argsort(self.first, kind="stable")
        begin, end = np.searchsorted(self.first[order], [connections - self.normal.shape[1], connections], "right")
        for n, connection in enumerate(connections):
            near = order[begin[n] : end[n]]
            yield near, self.normal[near, connection - self.first[near]]

    def excess(self, load: Floats) -> Floats:
        """By period, the most MW by which the load passes a plane."""
        over = np.zeros(load.shape[1])
        np.maximum.at(over, self.period, -self.slack(load))
        return over

    def matrix(self, connections: int, periods: int) -> csr_array:
        """The normals, for a flattened load."""
        plane, place = np.nonzero(self.normal)
        where = plane, (self.first[plane] + place) * periods + self.period[plane]
        return csr_array((self.normal[plane, place], where), shape=(len(self.key), connections * periods))

    def by_feeder(self, row_feeder: Ints, feeders: int, periods: int) -> Listing:
        """By period · feeders + feeder."""
        return Listing.by(self.period * feeders + row_feeder[self.row], periods * feeders)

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
def room_of(planes: Planes, near: Ints, weights: Floats, slack: Floats, own: Floats) -> Floats:
    """By period, the further load that a connection with these weights and this room of its own can take."""
    room = own.copy()
    for n, j in enumerate(near):
        if weights[n] > 0 and slack[j] < weights[n] * room[planes.period[j]]:
            room[planes.period[j]] = slack[j] / weights[n]
    return np.maximum(room, 0.0)


@kernel
def rooms(planes: Planes, slack: Floats, own: Floats) -> tuple[Floats, Ints]:
    """The further load that each connection alone can take, and the plane that says so, or -1 for its own room."""
    room, tightest = own.T.copy(), np.full(own.T.shape, -1)
    for j, p in enumerate(planes.period):
        for place, weight in enumerate(planes.normal[j]):
            c = planes.first[j] + place
            if weight > 0 and slack[j] < weight * room[p, c]:
                room[p, c], tightest[p, c] = slack[j] / weight, j
    return np.maximum(room, 0.0).T.copy(), tightest.T.copy()


@kernel
def heights(column: Ints, first: Ints, normal: Floats, load_by_column: Floats) -> Floats:
    """normal · load, for each normal, its band and its column."""
    found = np.empty(len(column))
    for j, p in enumerate(column):
        found[j] = np.dot(normal[j], load_by_column[p, first[j] : first[j] + normal.shape[1]])
    return found
