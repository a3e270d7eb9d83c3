"""Kernels that are too small to be worth a call."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def inline_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A `lean_kernel` that becomes part of each kernel that calls it, since passing an array costs a dozen words."""
    return cast(Callable[P, R], numba.njit(error_model="numpy", _nrt=False, forceinline=True)(function))
