"""An answer to the problem, in which a vehicle may still be shared between its choices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel
from app.planning.problem.problem import Problem
from app.planning.ragged import lengths, owners, pointers, runs, sums_of


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(index, values, size).astype(float, copy=False)


@lean_kernel
def _fill_entries(
    ptr: Ints, first: Ints, row: Ints, begin: Floats, end: Floats, rate: Floats, later_rate: Floats, edges: Floats,
    horizon_slots: int, owner: Ints, slot: Ints, cell: Ints, share: Floats, cap: Floats, per_mean: Floats,
) -> None:  # fmt: skip
    for n in range(len(first)):
        for j in range(ptr[n], ptr[n + 1]):
            t = first[n] + j - ptr[n]
            inside = max(min(edges[t + 1], end[n]) - max(edges[t], begin[n]), 0.0)
            owner[j], slot[j], cell[j], share[j] = n, t, row[n] + t, inside
            cap[j] = (rate[n] if t < horizon_slots else later_rate[n]) * inside
            # A long slot of the tail counts a vehicle at its mean while it is there, in whole slots of the horizon.
            per_mean[j] = 1 / np.ceil(inside - 1e-9) if inside > 1 + 1e-9 else 1.0


class Layout:
    """Some choices, sorted, with one *entry* for each slot in the window of each one's vehicle.

    An entry's x is its energy, which in a slot of the horizon is also its mean power. By entry, `owner` is its
    place in `choice`, `cell` its mean's place in a load, and `share` the time for which it is plugged in.
    """

    def __init__(self, problem: Problem, choice: Ints) -> None:
        fleet, choices, timeline = problem.fleet, problem.choices, problem.timeline
        self.problem, self.choice = problem, choice
        self.vehicle, self.station = choices.vehicle[choice], choices.station[choice]
        self.connection = choices.connection[choice]
        self.ptr = pointers(lengths(fleet.window_ptr)[self.vehicle])
        count = int(self.ptr[-1])
        self.owner, self.slot, self.cell = (np.empty(count, np.int64) for _ in range(3))
        self.share, self.cap, self.per_mean = (np.empty(count) for _ in range(3))
        _fill_entries(
            self.ptr, fleet.first[self.vehicle], self.connection * problem.periods.size, choices.begin[choice],
            fleet.end[self.vehicle], choices.rate[choice], choices.later_rate[choice], timeline.edges,
            problem.horizon.slots, self.owner, self.slot, self.cell, self.share, self.cap, self.per_mean,
        )  # fmt: skip
        self.is_later = self.slot >= problem.horizon.slots

    @cached_property
    def per_setpoint(self) -> Floats:
        """By entry: the setpoint for a unit of x."""
        return np.divide(1.0, self.share, out=np.zeros_like(self.share), where=self.share > 1e-9)

    @cached_property
    def instants(self) -> tuple[Ints, Ints]:
        """By entry: the first instant that it is plugged in for, and the one after the last."""
        periods = self.problem.periods
        if periods.size == periods.slots:
            return (np.zeros(len(self.cap), np.int64),) * 2
        opens, closes = periods.instant_ptr[self.slot], periods.instant_ptr[self.slot + 1]
        first, last = periods.first[self.choice][self.owner], periods.last[self.choice][self.owner]
        return np.clip(first, opens, closes), np.clip(last, opens, closes)

    @cached_property
    def asap(self) -> Floats:
        fleet = self.problem.fleet
        return fleet.asap[runs(fleet.window_ptr[self.vehicle], self.ptr)]

    @cached_property
    def station_cell(self) -> Ints:
        """By entry: its place in station x slot."""
        return self.station[self.owner] * self.problem.timeline.slots + self.slot

    def load(self, x: Floats) -> Floats:
        """What limits see of these energies: connection x period."""
        (connections, count), slots = self.problem.load_shape, self.problem.timeline.slots
        load = sum_by(self.cell, x * self.per_mean, connections * count).reshape(connections, count)
        if count > slots:
            (first, last), width, setpoint = self.instants, count - slots + 1, x * self.per_setpoint
            row, size = self.connection[self.owner] * width, connections * width
            steps = sum_by(row + first, setpoint, size) - sum_by(row + last, setpoint, size)
            load[:, slots:] = np.maximum(np.cumsum(steps.reshape(connections, width), axis=1)[:, :-1], 0.0)
        return load

    def prices(self, price: Floats) -> Floats:
        """The transpose of `load`: what a unit of each entry costs at these prices of load."""
        slots = self.problem.timeline.slots
        cost: Floats = price.ravel()[self.cell] * self.per_mean
        if price.shape[1] > slots:
            (first, last), row = self.instants, self.connection[self.owner]
            paid = np.cumsum(price[:, slots - 1 :], axis=1)
            cost += (paid[row, last] - paid[row, first]) * self.per_setpoint
        return cost

    def load_matrix(self) -> csr_array:
        """`load` as a matrix, for general solvers."""
        (connections, count), (first, last) = self.problem.load_shape, self.instants
        ptr, entries = pointers(last - first), np.arange(len(self.cap))
        entry = owners(ptr)
        cell = self.connection[self.owner[entry]] * count + self.problem.timeline.slots + runs(first, ptr)
        factors = np.concatenate([self.per_mean, self.per_setpoint[entry]])
        where = np.concatenate([self.cell, cell]), np.concatenate([entries, entry])
        return csr_array((factors, where), shape=(connections * count, len(entries)))

    def plug_matrix(self) -> csr_array:
        """Row of plugs x choice: how many vehicles the choice puts there."""
        plugs, count = self.problem.plugs, self.problem.fleet.size[self.vehicle]
        ptr = pointers((plugs.last - plugs.first)[self.choice])
        held = count[owners(ptr)], (runs(plugs.first[self.choice], ptr), owners(ptr))
        return csr_array(held, shape=(len(plugs.chargers), len(count)))

    def by_station(self, entries: Floats) -> Floats:
        """Sum entries by station x slot."""
        stations, slots = self.problem.station_shape
        return sum_by(self.station_cell, entries, stations * slots).reshape(stations, slots)

    def by_choice(self, entries: Floats) -> Floats:
        return sums_of(self.ptr, entries)

    def by_vehicle(self, choices: Floats) -> Floats:
        return sum_by(self.vehicle, choices, len(self.problem.fleet.home))


@dataclass(frozen=True)
class Solution:
    """Shares y of the choices in a layout, which add up to 1 for each vehicle, and energies x of its entries."""

    layout: Layout
    y: Floats
    x: Floats

    def load(self) -> Floats:
        return self.layout.load(self.x)

    def energy(self) -> Floats:
        """By choice."""
        return self.layout.by_choice(self.x)

    def shortfall(self) -> Floats:
        """By choice."""
        return np.maximum(self.y * self.layout.problem.choices.due[self.layout.choice] - self.energy(), 0.0)

    def power(self) -> Floats:
        """H, station x slot."""
        return self.layout.by_station(self.x)

    def asap(self) -> Floats:
        """A, station x slot."""
        return self.layout.by_station(self.y[self.layout.owner] * self.layout.asap)

    def delta(self) -> Floats:
        """Δ, station x slot."""
        fleet, layout = self.layout.problem.fleet, self.layout
        moved = np.flatnonzero(layout.station != fleet.home[layout.vehicle])
        vehicle = layout.vehicle[moved]
        delta, rate = np.zeros(layout.problem.station_shape), self.y[moved] * fleet.home_rate[vehicle]
        np.add.at(delta, (fleet.home[vehicle], fleet.first[vehicle]), rate)
        np.subtract.at(delta, (layout.station[moved], fleet.first[vehicle]), rate)
        return delta

    def split(self, vehicles: int) -> tuple["Solution", "Solution"]:
        """The part of the first so many vehicles, and the others'."""
        first = self.layout.vehicle < vehicles
        return self.on(self.layout.choice[first]), self.on(self.layout.choice[~first])

    def joined(self, later: "Solution") -> "Solution":
        """The inverse of `split`."""
        if not len(later.y):
            return self
        layout = Layout(self.layout.problem, np.concatenate([self.layout.choice, later.layout.choice]))
        return Solution(layout, np.concatenate([self.y, later.y]), np.concatenate([self.x, later.x]))

    def on(self, choice: Ints) -> "Solution":
        """The same on other choices: those that it does not have start at zero."""
        if choice is self.layout.choice or np.array_equal(choice, self.layout.choice):
            return self
        old, new = self.layout, Layout(self.layout.problem, choice)
        if not len(old.choice):
            return Solution(new, np.zeros(len(choice)), np.zeros(len(new.cap)))
        place = np.minimum(np.searchsorted(old.choice, choice), len(old.choice) - 1)
        had = old.choice[place] == choice
        x = np.append(self.x, np.zeros(new.problem.timeline.slots))[
            runs(np.where(had, old.ptr[place], len(self.x)), new.ptr)
        ]
        return Solution(new, self.y[place] * had, x)

    def within_own_limits(self) -> "Solution":
        """Inside each vehicle's rate and need, which a solver meets only to its tolerance."""
        layout = self.layout
        x = np.clip(self.x, 0.0, layout.cap * self.y[layout.owner])
        most = self.y * layout.problem.choices.most[layout.choice]
        return Solution(layout, self.y, x * np.minimum(most / (layout.by_choice(x) + 1e-300), 1.0)[layout.owner])


def unhindered(problem: Problem, choice: Ints) -> Solution:
    """Whole vehicles at these choices, each drawing all that it can from the moment that it is plugged in."""
    layout = Layout(problem, choice)
    before = np.cumsum(layout.cap) - layout.cap
    before -= before[layout.ptr[:-1]][layout.owner]
    x = np.clip(problem.choices.most[choice][layout.owner] - before, 0.0, layout.cap)
    return Solution(layout, np.ones(len(choice)), x)
