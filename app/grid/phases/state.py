"""A solved flow."""

from typing import NamedTuple

from app.grid.arrays import Flags, Ints, put_columns
from app.grid.phases.phasors import Phasors


class PhaseState(NamedTuple):
    """The ladder's phasors, from which those of every bus and branch follow. Columns are the last axis."""

    voltage: Phasors  # node x phase x column
    current: Phasors  # the same, of j
    power: Phasors  # leg x column: MVA at nominal voltage
    solved: Flags

    def take(self, columns: Ints) -> "PhaseState":
        return PhaseState(
            self.voltage.take(columns, 2),
            self.current.take(columns, 2),
            self.power.take(columns, 1),
            self.solved[columns],
        )

    def put(self, columns: Ints, part: "PhaseState") -> None:
        for mine, theirs in zip(self, part, strict=True):
            put_columns(mine, columns, theirs)
