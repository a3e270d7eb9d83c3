"""Eight numbers at once, for kernels whose loops are too short or too tangled for the compiler to vectorise.

In a kernel, `Lanes` are an LLVM vector (see `lane_code`), which becomes whatever vector instructions the machine has.
They take + - * /, comparisons, & of those, and the functions here, whose Python bodies say what they do.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from app.grid import lane_code as code
from app.grid.arrays import Floats
from app.grid.lane_code import LANES

__all__ = ["AHEAD", "LANES", "Lanes", "each", "greater", "least", "lesser", "load", "most", "prefetch", "root", "store"]
__all__ += ["gather", "starts", "total", "where"]

AHEAD = 16  # rows: how far ahead a walk down some columns of a table should `prefetch`

Lanes = Any  # an array in Python, and a vector in a kernel


class _Value(np.ndarray[Any, Any]):
    """Like a number, and unlike an array, it is never changed in place."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self - other


@code.counting
def starts(count: int) -> Iterable[int]:
    """The first of each `LANES` of so many items. For few items this is faster than a `range`, and less to compile."""
    return range(0, count, LANES)


@code.lanewise(lambda builder, number: number)
def each(number: float) -> Lanes:
    return np.full(LANES, number, float).view(_Value)


@code.on_array(code.load)
def load(array: Floats, at: int, count: int) -> Lanes:
    """`count` items of a C-ordered array, from its flat place `at` on. Further lanes read 0."""
    lanes, count = each(0.0), max(min(count, LANES), 0)
    lanes[:count] = array.reshape(-1)[at : at + count]
    return lanes


@code.on_array(code.gather)
def gather(array: Floats, at: int, count: int, stride: int) -> Lanes:
    """The same for items that lie `stride` apart, such as a table's column. There must be one at least."""
    lanes, count = each(0.0), max(min(count, LANES), 0)
    lanes[:count] = array.reshape(-1)[at::stride][:count]
    return lanes


@code.on_array(code.store, returns=False)
def store(array: Floats, at: int, count: int, lanes: Lanes) -> None:
    """The reverse of `load`."""
    count = max(min(count, LANES), 0)
    array.reshape(-1)[at : at + count] = lanes[:count]


@code.on_array(code.prefetch, returns=False)
def prefetch(array: Floats, at: int) -> None:
    """Have the processor fetch the lanes from that place on, for later. The place may be outside the array."""


@code.lanewise(code.select)
def where(mask: Lanes, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(mask, chosen, otherwise).view(_Value)


@code.lanewise(code.root)
def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes).view(_Value)


@code.lanewise(code.lesser)
def lesser(one: Lanes, other: Lanes | float) -> Lanes:
    return where(one < other, one, other)


@code.lanewise(code.greater)
def greater(one: Lanes, other: Lanes | float) -> Lanes:
    return where(one > other, one, other)


@code.folding(code.add)
def total(lanes: Lanes) -> float:
    """Always in this order, so that every machine rounds alike."""
    four = lanes[:4] + lanes[4:]
    return float((four[0] + four[2]) + (four[1] + four[3]))


@code.folding(code.lesser)
def least(lanes: Lanes) -> float:
    return float(lanes.min())


@code.folding(code.greater)
def most(lanes: Lanes) -> float:
    return float(lanes.max())
