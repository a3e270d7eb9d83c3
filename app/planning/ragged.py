"""Lists of lists, kept as one flat array and pointers: list n is `flat[ptr[n]:ptr[n + 1]]`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from app.grid import lanes
from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel


def pointers(sizes: Ints) -> Ints:
    ptr = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=ptr[1:])
    return ptr


def lengths(ptr: Ints) -> Ints:
    return ptr[1:] - ptr[:-1]


class Listing(NamedTuple):
    """The items with key k are `items[ptr[k]:ptr[k + 1]]`, in their own order."""

    ptr: Ints
    items: Ints

    @classmethod
    def by(cls, key: Ints, keys: int) -> "Listing":
        order = np.argsort(key.astype(np.min_scalar_type(keys)), kind="stable")  # small integers are sorted by radix
        return cls(pointers(np.bincount(key, minlength=keys)), order)


def owners(ptr: Ints) -> Ints:
    """For each flat entry, the list that it belongs to."""
    return np.arange(len(ptr) - 1).repeat(lengths(ptr))


def runs(starts: Ints, ptr: Ints) -> Ints:
    """For each flat entry, its list's start value plus its place in the list."""
    found = np.empty(ptr[-1], np.int64)
    _fill_runs(np.ascontiguousarray(starts, np.int64), ptr, found)
    return found


@lean_kernel
def _fill_runs(starts: Ints, ptr: Ints, found: Ints) -> None:
    for n, start in enumerate(starts):
        for j in range(ptr[n], ptr[n + 1]):
            found[j] = start + j - ptr[n]


def sums_of(ptr: Ints, flat: Floats) -> Floats:
    """By list."""
    sums = np.empty(len(ptr) - 1)
    _fill_sums(ptr, np.ascontiguousarray(flat, float), sums)
    return sums


@lean_kernel
def _fill_sums(ptr: Ints, flat: Floats, sums: Floats) -> None:
    for n in range(len(sums)):
        so_far, count = lanes.each(0.0), ptr[n + 1] - ptr[n]
        for j in lanes.starts(count):
            so_far += lanes.load(flat, ptr[n] + j, count - j)
        sums[n] = lanes.total(so_far)


def groups(items: Ints, key: Ints) -> list[Ints]:
    """The items with each key, by rising key and in their own order."""
    order = np.argsort(key, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(key[order])) + 1) if len(items) else []


def places_of(ptr: Ints, lists: Ints) -> Ints:
    """The flat entries of some lists."""
    return runs(ptr[lists], pointers(ptr[lists + 1] - ptr[lists]))


def summing(into: Ints, size: int | None = None, factors: Floats | float = 1.0) -> sparse.csr_array:
    """The matrix that adds item n, times its factor, to row `into[n]`."""
    shape = int(into.max(initial=-1)) + 1 if size is None else size, len(into)
    ptr, items = Listing.by(into, shape[0])
    return sparse.csr_array(((np.ones(len(into)) * factors)[items], items, ptr), shape=shape)
