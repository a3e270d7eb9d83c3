"""Prove most of a city's moments safe with no flow of the whole grid, given solved columns that are near them.

From one moment to the next, the load changes in only one district, and the others feel that only through the voltage
above them. So:

1. Each district is solved exactly for each of its own few loads, its *pieces*, under the solved column's voltage.
2. What they draw is passed over the `trunk`, which gives an estimate of it at every moment, and that moment's strain.
3. The `majorant` bounds how far any value can be from these estimates, as a multiple of the strain.
4. Where that could break a district's limit, the district is solved again under the moment's own estimated voltage.
   Only the loads' answer is then unknown, which is about a tenth as much.

A moment that is still in doubt needs a flow of its own.
"""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.grid.lanes import LANES
from app.grid.phases.circuit import EVEN, IMPEDANCE
from app.grid.phases.districts import Part, cut
from app.grid.phases.majorant import SPANS, Gains, Majorant
from app.grid.phases.meters import Meters
from app.grid.phases.phasors import Phasors
from app.grid.phases.readings import Blur, Readings, passing
from app.grid.phases.scopes import Scopes
from app.grid.phases.solver import Opened, Solver
from app.grid.phases.state import PhaseState
from app.grid.phases.trunk import Moments, Trunk, fill_trunk
from app.grid.threads import in_parts

_TOLERANCE_PU, _NOISE = 1e-7, 2e-6  # of a district's flow, and the strain that covers it
_NOTHING_PU = 1e-9  # the unit of a phase that is absent


class Bounds(NamedTuple):
    table: Floats  # row x period
    least: Floats  # by row
    period: Ints  # by moment
    tolerance: float  # by which a value may pass them


class _Pieces(NamedTuple):
    state: PhaseState
    first: Ints  # by piece: its first moment
    own: Ints  # by moment: its piece


class Screen:
    def __init__(self, solver: Solver, scopes: Scopes, meters: Meters, readings: Readings) -> None:
        self._solver, self._majorant = solver, Majorant(solver, meters.terms)
        self._top, self._districts, self._terms = cut(solver, scopes, meters, readings)
        top, nodes = self._top.solver, self._top.nodes
        self._trunk = Trunk(
            top.ladder,
            top.rungs.is_plain() & (top.rungs.form[:, IMPEDANCE] == EVEN),
            np.maximum(self._majorant.unit[nodes], _NOTHING_PU) ** -2,
            top.demand,
            nodes.searchsorted(np.array([district.nodes[0] for district in self._districts], np.int64)),
        )
        self.numbers_a_moment = 12 * len(nodes) + 2 * len(self._districts)

    def in_doubt(self, state: PhaseState, column: Ints, load: Floats, bounds: Bounds) -> Flags:
        """For moments in their order, each with its column of the state and its MW: moment x connection."""
        columns, column = np.unique(column, return_inverse=True)
        state, doubt = state.take(columns), ~state.solved[columns][column]
        voltage = self._solver.phasors(state, self._top.nodes)[0].transpose(1, 0, 2).copy()
        pieces = self._pieces(state, column, load, voltage, bounds.period)
        for each in pieces:
            if not each.state.solved.all():  # the trunk is then unknown too
                doubt |= ~each.state.solved[each.own]
        span = column * SPANS // len(columns)  # loads are bounded over a few slots at a time
        is_new = np.diff(span, prepend=-1) != 0
        gains, span = self._gains(state, column, load, pieces, np.flatnonzero(is_new)), np.cumsum(is_new) - 1

        starts = np.cumsum([0, *(len(each.first) for each in pieces)])
        piece = np.array([each.own for each in pieces], np.int64).reshape(-1, len(column)).T + starts[:-1]
        drawn = np.concatenate([np.zeros((0, 3), complex), *(each.state.current for each in pieces)])
        own_load = load.take(self._top.connections, axis=1)
        moments = Moments(column, state.slot, voltage, own_load, np.ascontiguousarray(piece), drawn)
        phasors, strain = self._estimate(moments, gains, bounds, doubt)
        doubt |= ~(strain <= gains.most_strain[span])

        def look_into(n: int) -> None:
            district, (solved, first, own) = self._districts[n], pieces[n]
            own_bounds, worst = bounds._replace(period=bounds.period[first]), np.maximum.reduceat(strain, first)
            is_close = self._may_break(district, solved, Blur(gains.probe, worst), own_bounds)
            if len(close := np.flatnonzero(is_close[own] & ~known_doubt)):
                parts = phasors[close // LANES, 0, self._trunk.source[n], :, :, close % LANES]
                start, source = solved.take(own[close]), parts[..., 0] + 1j * parts[..., 1]
                turn = np.einsum("tp,tp->t", start.source, source.conj())  # turned back, it is nearer the guess
                source *= (turn / np.abs(turn))[:, None]
                again = district.solver.solve(start.load, start.slot, start.across, _TOLERANCE_PU, source)
                blur = Blur(gains.probe, gains.share[district.nodes[0], span[close]] * strain[close] + _NOISE)
                own_bounds = bounds._replace(period=bounds.period[close])
                doubt[close[self._may_break(district, again, blur, own_bounds)]] = True

        known_doubt = doubt.copy()
        in_parts(look_into, len(pieces))
        return doubt

    def _pieces(self, state: PhaseState, column: Ints, load: Floats, voltage: Phasors, period: Ints) -> list[_Pieces]:
        found: dict[int, _Pieces] = {}
        is_first = np.append(True, (column[1:] != column[:-1]) | (period[1:] != period[:-1]))
        changes = np.ascontiguousarray((load[1:] != load[:-1]).T)

        def solve(n: int) -> None:
            district = self._districts[n]
            is_new = is_first | np.append(True, changes[district.connections].any(axis=0))
            first = np.flatnonzero(is_new)
            near, own_load = column[first], load[np.ix_(first, district.connections)]
            guess, source = state.across[:, district.legs][near], voltage[near, self._trunk.source[n]]
            solved = district.solver.solve(own_load, state.slot[near], guess, _TOLERANCE_PU, source)
            found[n] = _Pieces(solved, first, np.cumsum(is_new) - 1)

        in_parts(solve, len(self._districts))
        return [found[n] for n in range(len(found))]

    def _gains(self, state: PhaseState, column: Ints, load: Floats, pieces: list[_Pieces], first: Ints) -> Gains:
        """For the spans that begin with these moments, each of which begins a piece in every district."""
        demand, shares, top = self._solver.demand, self._solver.demand.shares, self._top.legs
        most_mva, least_pu = np.empty((2, len(first), len(demand.legs.node)))
        for span, (columns, mw) in enumerate(zip(np.split(column, first[1:]), np.split(load, first[1:]), strict=True)):
            columns = np.unique(columns)
            most_mva[span] = np.abs(demand.base[state.slot[columns]]).max(axis=0)
            np.add.at(most_mva[span], shares.leg, shares.share * mw.max(axis=0)[shares.connection])
            least_pu[span, top] = np.abs(state.across[np.ix_(columns, top)]).min(axis=0)
        for district, each in zip(self._districts, pieces, strict=True):
            least_pu[:, district.legs] = np.minimum.reduceat(np.abs(each.state.across), each.own[first])
        return self._majorant.gains(most_mva, least_pu)

    def _estimate(self, moments: Moments, gains: Gains, bounds: Bounds, doubt: Flags) -> tuple[Floats, Floats]:
        """The trunk's phasors, and the strains. Marks the moments that these leave in doubt."""
        top, count = self._top, len(doubt)
        phasors, strain = np.empty((-(-count // LANES), 2, len(top.nodes), 3, 2, LANES)), np.empty(count)
        parts = top.solver.parts(count)

        def fill(n: int) -> None:
            part, work = parts[n], np.empty((4, len(top.nodes), 3), complex)
            opened = Opened(part, phasors[part.start // LANES : -(-part.stop // LANES)])
            fill_trunk(self._trunk, moments, part.start, work, opened.phasors, strain)
            strain[part] += _NOISE
            doubt[part] |= self._passes(top, opened, Blur(gains.answer, strain), bounds)

        in_parts(fill, len(parts))
        return phasors, strain

    def _may_break(self, district: Part, state: PhaseState, blur: Blur, bounds: Bounds) -> Flags:
        """By column of a district's flow."""
        may = ~state.solved

        def mark(opened: Opened) -> None:
            may[opened.part] |= self._passes(district, opened, blur, bounds)

        district.solver.read(state, np.arange(len(may)), mark)
        return may

    def _passes(self, part: Part, opened: Opened, blur: Blur, bounds: Bounds) -> Flags:
        near, most = passing(self._terms, part.readings, opened, bounds.least[part.rows] + bounds.tolerance, blur)
        bound = bounds.table[np.ix_(part.rows[near], bounds.period[opened.part])]
        return np.asarray((most > bound + bounds.tolerance).any(axis=0))
