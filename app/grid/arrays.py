"""Names for the array types that the numerical code passes around."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def fields(models: Sequence[object], *names: str) -> Floats:
    """Field x model, with NaN for a null."""
    return np.array([[*map(attrgetter(name), models)] for name in names], float)


def put_columns(array: NDArray[Any], columns: Ints, part: NDArray[Any]) -> None:
    """Along the last axis."""
    array[..., _as_slice(columns) if _is_run(columns) else columns] = part


def _is_run(columns: Ints) -> bool:
    return len(columns) > 0 and bool((np.diff(columns) == 1).all())


def _as_slice(run: Ints) -> slice:
    return slice(run[0], run[-1] + 1)
