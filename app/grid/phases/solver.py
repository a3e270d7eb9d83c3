"""Solve columns of a ladder, and open solved ones for reading, a few at a time so that they stay in the cache."""

import math
import threading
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
_KEPT_BLOCKS = 256
_NODE_BLOCKS_A_PART = 2000  # 1.5 MB of phasors, and a third of a millisecond


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """In which no vector spans two lines of the cache."""
    spare = np.zeros(math.prod(shape) + LANES)
    return spare[-(spare.ctypes.data // spare.itemsize) % LANES :][: math.prod(shape)].reshape(shape)


class _Space(threading.local):
    """Working space, kept since fresh memory costs more than a sweep."""

    def __init__(self) -> None:
        self.columns, self._numbers = np.zeros(LANES, np.int64), [np.zeros(0), np.zeros(0)]
        self.blocks: dict[tuple[int, int, int], Block] = {}  # by their sizes; cutting one outlasts a small sweep

    def of(self, use: int, size: int) -> Floats:
        if len(self._numbers[use]) < size:
            self.blocks.clear()
            self._numbers[use] = aligned_zeros((size,))
        return self._numbers[use][:size]


_SPACE = _Space()


class Opened(NamedTuple):
    """Some columns' voltages and currents."""

    part: slice  # of the columns that were asked for
    phasors: Floats  # block x (v, j) x node x phase x (real, imaginary) x lane


class Column(NamedTuple):
    voltage: Phasors  # node x phase
    current: Phasors
    power: Phasors  # by leg: MVA at nominal voltage


class Solver:
    def __init__(self, ladder: Ladder, demand: Demand, no_load_voltage: Phasors | None = None) -> None:
        self.ladder, self.demand, self.legs, self.rungs = ladder, demand, demand.legs, ladder.rungs()
        self.no_load_voltage = ladder.no_load_voltage() if no_load_voltage is None else no_load_voltage
        self._no_load = demand.legs.across(self.no_load_voltage)
        self.at_once = LANES * max(_NODE_BLOCKS_A_PART // len(ladder.parent), 1)
        self._depths = int(self.rungs.depth.max()) + 1

    def solve(
        self, load: Floats, slot: Ints, guess: Phasors | None, tolerance: float, source: Phasors = BALANCED
    ) -> PhaseState:
        """For MW by column x connection, from the legs' voltages in `guess`. The load becomes the state's."""
        count = len(slot)
        across = np.empty((count, len(self._no_load)), complex)
        at_source = np.empty((2, count, 3), complex)
        state = PhaseState(across, load, slot.astype(np.int64), at_source[0], at_source[1], np.zeros(count, np.bool_))
        state.source[:] = source

        def solve_part(part: slice) -> None:
            across[part] = self._no_load if guess is None else guess[part]
            block = self.block(self._depths, len(self.ladder.parent))
            iterate_flow(self.rungs, self.demand, state, np.arange(part.start, part.stop), tolerance, block)

        self._in_parts(count, solve_part)
        if not state.solved.all():  # leave numbers that are finite, and that pass for nothing safe
            failed = ~state.solved
            across[failed], load[failed], state.slot[failed] = self._no_load, 0.0, NO_SLOT
            state.source[failed], state.current[failed] = _COLLAPSED_PU * state.source[failed], 0.0
        return state

    def block(self, voltages: int, currents: int) -> Block:
        """This thread's, until it asks for another."""
        nodes, legs = voltages + currents, len(self._no_load)
        if kept := _SPACE.blocks.get(sizes := (voltages, currents, legs)):
            return kept
        if len(_SPACE.blocks) >= _KEPT_BLOCKS:
            _SPACE.blocks.clear()
        numbers = _SPACE.of(0, (3 * (nodes + legs) * 2 + 1) * LANES)
        at_nodes = numbers[: 6 * LANES * nodes].reshape(nodes, 3, 2, LANES)
        at_legs = numbers[6 * LANES * nodes : -LANES].reshape(3, legs, 2, LANES)
        block = _SPACE.blocks[sizes] = Block(
            at_nodes[:voltages],
            at_nodes[voltages:],
            at_legs[0],
            at_legs[1],
            at_legs[2],
            numbers[-LANES:],
            _SPACE.columns,
        )
        return block

    def read(self, state: PhaseState, columns: Ints, reader: Callable[[Opened], None]) -> None:
        """Hand all parts of these columns to `reader`, in any order and on either thread. It must keep none."""
        self._in_parts(len(columns), lambda part: reader(self._open(state, columns, part)))

    def phasors(self, state: PhaseState, nodes: Ints) -> tuple[Phasors, Phasors]:
        """Voltages and currents: node x column x phase."""
        both = np.empty((2, len(nodes), len(state.solved), 3), complex)

        def pick(opened: Opened) -> None:
            parts = opened.phasors[:, :, nodes].transpose(1, 2, 0, 5, 3, 4).reshape(2, len(nodes), -1, 3, 2)
            both.view(np.float64).reshape(*both.shape, 2)[:, :, opened.part] = parts[
                :, :, : opened.part.stop - opened.part.start
            ]

        self.read(state, np.arange(len(state.solved)), pick)
        return both[0], both[1]

    def each_column(self, state: PhaseState, columns: Ints) -> Iterator[Column]:
        shares = self.demand.shares
        for part in self.parts(len(columns)):
            phasors = self._open(state, columns, part).phasors.copy()
            for place, t in enumerate(columns[part].tolist()):
                voltage, current = phasors[place // LANES, ..., place % LANES].copy().view(np.complex128)[..., 0]
                charging = np.bincount(shares.leg, shares.share * state.load[t, shares.connection], len(self._no_load))
                yield Column(voltage, current, self.demand.base[state.slot[t]] + charging)

    def parts(self, count: int) -> list[slice]:
        return [slice(start, min(start + self.at_once, count)) for start in range(0, count, self.at_once)]

    def _in_parts(self, count: int, work: Callable[[slice], None]) -> None:
        if 0 < count <= self.at_once:
            return work(slice(0, count))
        parts = self.parts(count)
        return in_parts(lambda n: work(parts[n]), len(parts))

    def _open(self, state: PhaseState, columns: Ints, part: slice) -> Opened:
        own = columns[part]
        shape = -(-len(own) // LANES), 2, len(self.ladder.parent), 3, 2, LANES
        phasors = _SPACE.of(1, math.prod(shape)).reshape(shape)
        fill_phasors(self.rungs, self.demand, state, own, self.block(0, 0), phasors)
        return Opened(part, phasors)
