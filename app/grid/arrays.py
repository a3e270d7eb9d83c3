"""Names for the array types that the numerical code passes around."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.domain.columns import columns

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def fields(models: Sequence[object], *names: str) -> Floats:
    """Field x model, with NaN for a null."""
    table = np.full((len(names), len(models)), np.nan)
    for row, column in zip(table, columns(models, *names), strict=True):
        if column and (column[0] is not None or column.count(None) < len(column)):
            row[:] = np.fromiter(column, float, len(column))
    return table
