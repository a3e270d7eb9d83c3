"""Solve columns of a ladder, and open solved ones for reading, a few at a time so that they stay in the cache."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.lanes import LANES
from app.grid.phases.circuit import Ladder
from app.grid.phases.loads import NO_SLOT, Demand
from app.grid.phases.phasors import BALANCED, Phasors
from app.grid.phases.state import PhaseState
from app.grid.phases.sweep import Block, fill_phasors, iterate_flow
from app.grid.threads import in_parts

_COLLAPSED_PU = 0.01
_NODE_BLOCKS_A_PART = 2000  # 1.5 MB of phasors, and a third of a millisecond
_SOURCE: Floats = BALANCED.view(np.float64).reshape(3, 2, 1)


class Opened(NamedTuple):
    """Some columns' voltages and currents."""

    part: slice  # of the columns that were asked for
    phasors: Floats  # block x (v, j) x node x phase x (real, imaginary) x lane

    def at(self, which: int, node: Ints, place: Ints) -> Phasors:
        """For pairs of a node and a place among these columns: pair x phase."""
        block, lane = np.divmod(place, LANES)
        return np.ascontiguousarray(self.phasors[block, which, node, :, :, lane]).view(np.complex128)[..., 0]


class Column(NamedTuple):
    voltage: Phasors  # node x phase
    current: Phasors
    power: Phasors  # by leg: MVA at nominal voltage


class Solver:
    def __init__(self, ladder: Ladder, demand: Demand) -> None:
        self.ladder, self.demand, self.legs, self.rungs = ladder, demand, demand.legs, ladder.rungs()
        self.no_load_voltage = ladder.no_load_voltage()
        self._no_load = demand.legs.across(self.no_load_voltage)
        self._at_once = LANES * max(_NODE_BLOCKS_A_PART // len(ladder.parent), 1)
        self._depths = int(self.rungs.depth.max()) + 1

    def solve(self, load: Floats, slot: Ints, guess: Phasors | None, tolerance: float) -> PhaseState:
        """For MW by column x connection, from the legs' voltages in `guess`. The load becomes the state's."""
        count = len(slot)
        across = np.empty((count, len(self._no_load)), complex)
        state = PhaseState(across, load, slot.astype(np.int64), np.zeros(count, np.bool_))

        def solve_part(part: slice) -> None:
            across[part] = self._no_load if guess is None else guess[part]
            block = self.block(self._depths, len(self.ladder.parent))
            block.voltage[0], block.current[0] = _SOURCE, 0.0
            iterate_flow(self.rungs, self.demand, state, np.arange(part.start, part.stop), tolerance, block)

        self._in_parts(count, solve_part)
        if not state.solved.all():  # leave numbers that are finite
            failed = ~state.solved
            across[failed], load[failed], state.slot[failed] = self._no_load, 0.0, NO_SLOT
        return state

    def block(self, voltages: int, currents: int) -> Block:
        at_nodes = _aligned(voltages + currents, 3, 2, LANES)
        across, power, price = _aligned(3, len(self._no_load), 2, LANES)
        return Block(
            at_nodes[:voltages], at_nodes[voltages:], across, power, price, np.empty(LANES), np.empty(LANES, np.int64)
        )

    def read(self, state: PhaseState, columns: Ints, reader: Callable[[Opened], None]) -> None:
        """Hand all parts of these columns to `reader`, in any order and on either thread."""
        self._in_parts(len(columns), lambda part: reader(self._open(state, columns, part)))

    def each_column(self, state: PhaseState, columns: Ints) -> Iterator[Column]:
        shares = self.demand.shares
        for part in self.parts(len(columns)):
            phasors = self._open(state, columns, part).phasors
            for place, t in enumerate(columns[part].tolist()):
                voltage, current = phasors[place // LANES, ..., place % LANES].copy().view(np.complex128)[..., 0]
                charging = np.bincount(shares.leg, shares.share * state.load[t, shares.connection], len(self._no_load))
                yield Column(voltage, current, self.demand.base[state.slot[t]] + charging)

    def parts(self, count: int) -> list[slice]:
        return [slice(start, min(start + self._at_once, count)) for start in range(0, count, self._at_once)]

    def _in_parts(self, count: int, work: Callable[[slice], None]) -> None:
        parts = self.parts(count)
        in_parts(lambda n: work(parts[n]), len(parts))

    def _open(self, state: PhaseState, columns: Ints, part: slice) -> Opened:
        own = columns[part]
        phasors = _aligned(-(-len(own) // LANES), 2, len(self.ladder.parent), 3, 2, LANES)
        phasors[:, 0, 0] = _SOURCE
        fill_phasors(self.rungs, self.demand, state, own, self.block(0, 0), phasors)
        if not state.solved.all():  # it must pass for nothing safe
            block, lane = np.divmod(np.flatnonzero(~state.solved[own]), LANES)
            phasors[block, 0, ..., lane] *= _COLLAPSED_PU
        return Opened(part, phasors)


def _aligned(*shape: int) -> Floats:
    """Empty, and with no vector across two lines of the cache."""
    size = math.prod(shape)
    spare = np.empty(size + LANES)
    skipped = -(spare.__array_interface__["data"][0] // 8) % LANES
    return spare[skipped : skipped + size].reshape(shape)
