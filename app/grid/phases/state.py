"""A solved flow."""

from typing import NamedTuple

from app.grid.arrays import Flags, Floats, Ints
from app.grid.phases.phasors import Phasors


class PhaseState(NamedTuple):
    """By column, the least from which one sweep gives the phasors of every bus and branch."""

    across: Phasors  # column x leg: its voltage
    load: Floats  # column x connection, in MW
    slot: Ints  # of the base load
    source: Phasors  # column x phase: the voltage at node 0
    current: Phasors  # likewise: what is drawn there
    solved: Flags

    def take(self, columns: Ints) -> "PhaseState":
        return PhaseState._make(part[columns] for part in self)

    def put(self, columns: Ints, part: "PhaseState") -> None:
        for mine, theirs in zip(self, part, strict=True):
            mine[columns] = theirs
