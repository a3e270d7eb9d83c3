"""The grid as vehicles see it: in each period, tangent planes of the few limits that matter there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Flags, Floats, Ints
from app.grid.flows import Rows
from app.grid.jit import lean_kernel
from app.grid.lanes import LANES, each, store, total
from app.grid.lanes import load as lanes_at
from app.planning.ragged import Listing, pointers, runs


class Planes(NamedTuple):
    """normal · load[band, period] ≤ offset, sorted by key. A normal's largest entry is ±1, so offsets are in MW.

    A normal spans only a band of connections: those of its feeder, or in a large grid by phase often just those of its
    low-voltage grid. What the others drew where it touches its limit is then part of its offset.
    """

    key: Ints  # period · rows of the table of limits + row
    period: Ints
    row: Ints
    first: Ints  # the connection at which its band starts
    ptr: Ints
    normal: Floats  # the weights of each in turn
    offset: Floats  # never negative: no charging at all is always safe

    @classmethod
    def none(cls) -> "Planes":
        nothing = np.zeros(0, np.int64)
        return cls(nothing, nothing, nothing, nothing, np.zeros(1, np.int64), np.zeros(0), np.zeros(0))

    def connections(self) -> Ints:
        """For each entry of `normal`."""
        return runs(self.first, self.ptr)

    def where(self, is_wanted: Flags) -> tuple[Ints, Ints]:
        """The plane and the connection of some entries of `normal`."""
        place = np.flatnonzero(is_wanted)
        plane = np.repeat(np.arange(len(self.key)), np.diff(place.searchsorted(self.ptr)))
        return plane, place + (self.first - self.ptr[:-1])[plane]

    def slack(self, load: Floats) -> Floats:
        """MW left on each plane."""
        return self.offset - heights(self.period, Rows(self.first, self.ptr, self.normal), load)

    def weights_of(self, connections: Ints) -> Iterator[tuple[Ints, Floats]]:
        """For each of these connections: the planes whose band it is in, and its weights on them."""
        start, stop = self.ptr[:-1] - self.first, self.first + np.diff(self.ptr)
        for connection in connections:
            near = np.flatnonzero((self.first <= connection) & (connection < stop))
            yield near, self.normal[start[near] + connection]

    def excess(self, load: Floats) -> Floats:
        """By period, the most MW by which the load passes a plane."""
        over = np.zeros(load.shape[1])
        np.maximum.at(over, self.period, -self.slack(load))
        return over

    def matrix(self, connections: int, periods: int) -> csr_array:
        """The normals, for a flattened load."""
        plane, connection = self.where(self.normal != 0)
        where = plane, connection * periods + self.period[plane]
        return csr_array((self.normal[self.normal != 0], where), shape=(len(self.key), connections * periods))

    def by_feeder(self, row_feeder: Ints, feeders: int, periods: int) -> Listing:
        """By period · feeders + feeder."""
        return Listing.by(self.period * feeders + row_feeder[self.row], periods * feeders)

    def only(self, kept: Ints | Flags) -> "Planes":
        return self._joined(Planes.none(), np.arange(len(self.key))[kept])

    def beside(self, other: "Planes") -> "Planes":
        """All of both, unsorted."""
        return self._joined(other, np.arange(len(self.key) + len(other.key)))

    def updated(self, fresh: "Planes") -> "Planes":
        """With these added, or in place of those of the same limit and period. The fresh ones are sorted."""
        kept = np.flatnonzero(fresh.key.searchsorted(self.key) == fresh.key.searchsorted(self.key, "right"))
        if not len(kept):
            return fresh
        chosen = np.append(kept, len(self.key) + np.arange(len(fresh.key)))
        return self._joined(fresh, chosen[np.argsort(np.append(self.key[kept], fresh.key), kind="stable")])

    def _joined(self, other: "Planes", chosen: Ints) -> "Planes":
        """Some of both, where the other's are numbered on from these."""
        key, period, row, first = (np.concatenate(pair)[chosen] for pair in zip(self[:4], other[:4], strict=True))
        both = np.append(self.ptr[:-1], self.ptr[-1] + other.ptr)
        ptr = pointers(np.diff(both)[chosen])
        normal = np.empty(ptr[-1])
        _copy_normals(self.normal, other.normal, both[chosen], ptr, normal)
        return Planes(key, period, row, first, ptr, normal, np.append(self.offset, other.offset)[chosen])


@lean_kernel
def _copy_normals(one: Floats, other: Floats, start: Ints, ptr: Ints, normal: Floats) -> None:
    for j, at in enumerate(start):
        source, shift = (one, at - ptr[j]) if at < len(one) else (other, at - len(one) - ptr[j])
        for k in range(ptr[j], ptr[j + 1], LANES):
            store(normal, k, ptr[j + 1] - k, lanes_at(source, k + shift, ptr[j + 1] - k))


def room_of(planes: Planes, near: Ints, weights: Floats, slack: Floats, own: Floats) -> Floats:
    """By period, the further load that a connection with these weights and this room of its own can take."""
    room, near, weights = own.copy(), near[weights > 0], weights[weights > 0]
    with np.errstate(over="ignore"):
        np.minimum.at(room, planes.period[near], slack[near] / weights)
    return np.maximum(room, 0.0)


def rooms(planes: Planes, slack: Floats, own: Floats) -> tuple[Floats, Ints]:
    """The further load that each connection alone can take, and the plane that says so, or -1 for its own room."""
    room, tightest = own.T.copy(), np.full(own.T.shape, -1)
    _narrow_rooms(planes.period, Rows(planes.first, planes.ptr, planes.normal), slack, room, tightest)
    return np.maximum(room.T, 0.0, order="C"), tightest.T.copy()


@lean_kernel
def _narrow_rooms(period: Ints, normals: Rows, slack: Floats, room: Floats, tightest: Ints) -> None:
    for j, p in enumerate(period):
        for k in range(normals.ptr[j], normals.ptr[j + 1]):
            c, weight = normals.first[j] + k - normals.ptr[j], normals.weights[k]
            if weight > 0 and slack[j] < weight * room[p, c]:
                room[p, c], tightest[p, c] = slack[j] / weight, j


def heights(column: Ints, normals: Rows, load: Floats) -> Floats:
    """normal · load, for each normal and its column of a load."""
    found = np.empty(len(column))
    _fill_heights(column, normals, np.ascontiguousarray(load.T), found)
    return found


@lean_kernel
def _fill_heights(column: Ints, normals: Rows, load_by_column: Floats, found: Floats) -> None:
    for j, p in enumerate(column):
        height, stop = each(0.0), normals.ptr[j + 1]
        shift = p * load_by_column.shape[1] + normals.first[j] - normals.ptr[j]
        for k in range(normals.ptr[j], stop, LANES):
            height += lanes_at(normals.weights, k, stop - k) * lanes_at(load_by_column, k + shift, stop - k)
        found[j] = total(height)
