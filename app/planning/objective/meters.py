"""Costs of the load: each is a convex function of a *reading*, which is a weighted sum of one slot's mean loads."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from app.grid.arrays import Flags, Floats, Ints
from app.planning.problem.problem import Problem
from app.planning.ragged import pointers


class Meters(NamedTuple):
    """Readings z = matrix · load + offset, in MW. They come in groups, and a group costs

        linear · max(z, 0) + square/2 · max(z, 0)²,   with z its highest reading,

    except that a signed group costs square/2 · z² on either side of 0. Only a peak's group has several readings.
    """

    matrix: csr_array  # reading x flattened load
    offset: Floats
    ptr: Ints  # a group's readings
    linear: Floats  # by group
    square: Floats
    signed: Flags

    @classmethod
    def of(
        cls, problem: Problem, weights: csr_array, slot: Ints, offset: Floats, linear: Floats | float = 0.0,
        square: Floats | float = 0.0, signed: bool = False, group_size: int = 1,
    ) -> "Meters":  # fmt: skip
        """From each reading's weights of the connections, and its slot."""
        connections, periods = problem.load_shape
        cell = weights.indices * periods + np.repeat(slot, np.diff(weights.indptr))
        matrix = csr_array((weights.data, cell, weights.indptr), shape=(len(slot), connections * periods))
        each = np.ones(len(slot) // group_size)
        return cls(
            matrix, offset, np.arange(len(each) + 1) * group_size, linear * each, square * each, each * signed > 0
        )

    @classmethod
    def none(cls, problem: Problem) -> "Meters":
        nothing, matrix = np.zeros(0), csr_array((0, problem.load_shape[0] * problem.load_shape[1]))
        return cls(matrix, nothing, np.zeros(1, np.int64), nothing, nothing, nothing > 0)

    def joined(self, other: "Meters") -> "Meters":
        if not (len(self.offset) and len(other.offset)):
            return self if len(self.offset) else other
        return Meters(
            csr_array(vstack([self.matrix, other.matrix], format="csr")),
            np.append(self.offset, other.offset),
            pointers(np.append(np.diff(self.ptr), np.diff(other.ptr))),
            np.append(self.linear, other.linear),
            np.append(self.square, other.square),
            np.append(self.signed, other.signed),
        )

    def highest(self, sums: Floats) -> Floats:
        """By group, given matrix · load: the z of its cost."""
        top = np.maximum.reduceat(sums + self.offset, self.ptr[:-1]) if len(sums) else sums
        return np.where(self.signed, top, np.maximum(top, 0.0))

    def cost(self, sums: Floats) -> float:
        if not len(sums):
            return 0.0
        top = self.highest(sums)
        return float(self.linear @ top + self.square @ top**2 / 2)

    def rent(self, price: Floats) -> float:
        """The most that price · sums - cost can be, at prices for which that is finite."""
        if not len(price):
            return 0.0
        beyond = np.maximum(np.abs(np.add.reduceat(price, self.ptr[:-1])) - self.linear, 0.0)
        curved = self.square > 0
        return float(beyond[curved] ** 2 @ (0.5 / self.square[curved]) - price @ self.offset)

    def held(self, load: Floats, weight: float) -> "Meters":
        """Every reading by itself, free up to what its group has under this load, and at `weight` above."""
        level = np.repeat(self.highest(self.matrix @ load.ravel()), np.diff(self.ptr))
        each = np.ones(len(level))
        return Meters(self.matrix, self.offset - level, np.arange(len(level) + 1), weight * each, 0 * each, each < 0)
