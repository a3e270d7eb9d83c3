"""Vectors and matrices over the phases a, b and c. A phase that is absent has zeros."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from app.grid.arrays import Floats

Phasors = NDArray[np.complex128]

ROOT_3 = 3**0.5
BALANCED: Phasors = np.array([1, complex(-1, -ROOT_3) / 2, complex(-1, ROOT_3) / 2], np.complex128)
"""The positive sequence at 1 p.u."""
TO_SEQUENCES: Phasors = np.array([np.ones(3), BALANCED.conj(), BALANCED], np.complex128) / np.complex128(ROOT_3)
"""Unitary, with rows for the zero, positive and negative sequence."""


@cache
def incidence(*legs: str) -> Floats:
    """Leg x phase: gives each leg's voltage in per-unit of its own nominal. Its transpose spreads their currents."""
    matrix = np.zeros((len(legs), 3))
    for row, leg in zip(matrix, legs, strict=True):
        row[["abc".index(phase) for phase in leg[::2]]] = [1 / ROOT_3, -1 / ROOT_3] if "-" in leg else 1.0
    matrix.flags.writeable = False
    return matrix


def from_sequences(positive: complex, zero: complex, size: int = 3) -> Phasors:
    """Self and mutual terms of so many conductors of a transposed line."""
    matrix = np.full((size, size), (zero - positive) / 3, complex)
    matrix.flat[:: size + 1] += positive
    return matrix
