"""How numerical kernels are compiled.

Numba's cache notices a change only in the file that holds a kernel, so a kernel calls kernels of its own file only.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# No fast maths: with it, freshly compiled and cached code round differently, and one input could give two plans.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function on its first call, and keep the machine code on disk."""
    return cast(Callable[P, R], numba.njit(**_OPTIONS)(function))


def lean_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that allocates nothing and returns no array, and so runs without reference counting."""
    return cast(Callable[P, R], numba.njit(**_OPTIONS, _nrt=False)(function))


def inline_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A `lean_kernel` that becomes part of each kernel that calls it, since passing an array costs a dozen words.

    Python cannot call it, which spares the time to compile that way in.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Callable[P, R], numba.njit(error_model="numpy", _nrt=False, **options)(function))
