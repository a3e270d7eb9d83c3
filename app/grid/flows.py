"""What the planner asks of a power flow, balanced or phase by phase: the values of limits, and their tangents.

Load is indexed by connection. A flow is solved in columns, each of which has a load of its own on top of the base
load of one of the forecast's slots.
"""

import math
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from app.domain.plan import LimitKind
from app.grid.arrays import Flags, Floats, Ints
from app.grid.network import Network

ALL_PHASES = -1


class Connection(NamedTuple):
    """A place where charging draws, at unity power factor."""

    bus: int  # in the network's numbering
    phases: str = "abc"  # sorted, and drawn on in equal parts against the neutral; or "a-b", "b-c" or "c-a"
    constant_current: bool = False  # then its load is the power that it would draw at nominal voltage


class LimitRows(NamedTuple):
    """The limits that depend on the power flow, one a row. Each holds where its value is at most `given`.

    Values are a voltage in p.u. (negated for a minimum), current over rating, MVA at a PCC, and negative- over
    positive-sequence voltage. Every bus and branch has its rows, with or without a limit.
    """

    kinds: dict[LimitKind, slice]  # each kind's rows, which follow each other
    element: Ints  # a bus, or a branch for a current, in the network's numbering
    phase: Ints  # 0 to 2, or ALL_PHASES
    given: Floats  # infinite with no limit


class FlowState(Protocol):
    """A solved flow."""

    @property
    def solved(self) -> Flags:
        """By column; where false, the voltage collapses and nothing else means anything."""

    def take(self, columns: Ints) -> Self:
        """A copy of some columns, which may repeat."""

    def put(self, columns: Ints, part: Self) -> None:
        """Overwrite some columns."""


class Band(NamedTuple):
    """For each of some values, the connections that can move it: `width` of them, from its `first`."""

    first: Ints
    width: int

    def connections(self) -> Ints:
        """Value x place in the band."""
        return self.first[:, None] + np.arange(self.width)


class Rows(NamedTuple):
    """A matrix of value x connection, in which each value has weights for some connections that follow each other."""

    first: Ints  # by value: its first connection
    ptr: Ints
    weights: Floats

    @classmethod
    def of(cls, band: Band, table: Floats) -> "Rows":
        return cls(band.first, band.width * np.arange(len(table) + 1), table.ravel())


State = TypeVar("State", bound=FlowState)


class PowerFlow(Protocol[State]):
    """A grid under a forecast's base load, made from the grid, the forecast, the network and the connections."""

    network: Network
    rows: LimitRows

    def base_mw(self, buses: Ints) -> Floats:
        """These buses' base load at nominal voltage, over all phases: bus x slot of the forecast."""

    def solve(self, load: Floats, slot: Ints, guess: State | None = None, tolerance: float = 1e-10) -> State:
        """For loads in MW (connection x column) and each column's slot. A guess has the same columns."""

    def values(self, state: State, out: Floats | None = None) -> Floats:
        """Row x column; in `out`, if that is given."""

    def rows_above(self, state: State, floor: Floats) -> tuple[Ints, Floats]:
        """In order, at least the rows whose value is above their floor in some column; and their values.

        A value that is not above its floor may read -inf.
        """

    def gradients(self, state: State, rows: Ints, columns: Ints, band: Band | None = None) -> Floats:
        """Derivatives of these values, best sorted by column, by the MW of each connection, or each in a band."""

    def narrow_gradients(self, state: State, rows: Ints, columns: Ints, band: Band, negligible: Floats) -> Rows:
        """The same, nearly. Connections may be left out whose load together moves a value by a `negligible` amount."""

    def supplied_mw(self, state: State) -> Floats:
        """Active power from each PCC: PCC x column."""

    def headroom_at(
        self, state: State, bound: Floats, connections: list[Connection], until: float = math.inf
    ) -> Floats:
        """The MW that each of these connections alone could add before a value passes its bound: connection x column.

        The connections may be any at buses where the flow has one. It errs on the safe side, and is finite; but what is
        not begun by `until`, on `perf_counter`, is NaN.
        """
