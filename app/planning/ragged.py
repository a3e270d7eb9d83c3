"""Lists of lists, kept as one flat array and pointers: list n is `flat[ptr[n]:ptr[n + 1]]`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from app.grid.arrays import Floats, Ints


def pointers(lengths: Ints) -> Ints:
    ptr = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=ptr[1:])
    return ptr


class Listing(NamedTuple):
    """The items with key k are `items[ptr[k]:ptr[k + 1]]`, in their own order."""

    ptr: Ints
    items: Ints

    @classmethod
    def by(cls, key: Ints, keys: int) -> "Listing":
        return cls(pointers(np.bincount(key, minlength=keys)), np.argsort(key, kind="stable"))


def owners(ptr: Ints) -> Ints:
    """For each flat entry, the list that it belongs to."""
    return np.repeat(np.arange(len(ptr) - 1), np.diff(ptr))


def runs(starts: Ints, ptr: Ints) -> Ints:
    """For each flat entry, its list's start value plus its place in the list."""
    return np.repeat(starts - ptr[:-1], np.diff(ptr)) + np.arange(ptr[-1])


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
    return sparse.csr_array((np.ones(len(into)) * factors, (into, np.arange(len(into)))), shape=shape)
