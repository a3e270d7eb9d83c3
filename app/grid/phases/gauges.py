"""The meters that have a limit, sorted by node, each as the size of one complex number; and the room that they have."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.phases.phasors import Phasors

SIZE, POWER, RATIO = range(3)  # of one probe; of three voltages and three currents; of a second probe to a first
PROBES = 1, 6, 2


class Gauges(NamedTuple):
    start: Ints  # by node, and one more: its first gauge
    meter: Ints
    kind: Ints
    probe: Ints  # its first; and one more
    term: Ints  # by probe: its first; and one more
    terminal: Ints  # by term: which of its node's six
    weight: Phasors
    size: Floats  # of that weight
    by_voltage: Floats  # by gauge: the sum of those sizes for the voltages above its node,
    by_current: Floats  # and for the currents into it


class Margins(NamedTuple):
    """In one column, by gauge."""

    start: Ints  # the gauges'
    probed: Phasors  # by probe
    now: Phasors
    size: Floats
    rise: Floats  # how far its size may
    fall: Floats
    least: Floats  # of the two
    by_voltage: Floats  # it moves by at most this times the largest move of a voltage above its node,
    by_current: Floats  # plus this times that of a current into it

    @classmethod
    def sized(cls, start: Ints, probes: int) -> "Margins":
        count = start.max(initial=0)
        return cls(start, np.zeros(probes, complex), np.zeros(count, complex), *np.zeros((6, count)))


NO_MARGINS = Margins.sized(np.zeros(0, np.int64), 0)


@lean_kernel
def fill_range(meter: Ints, scale: Floats, bound: Floats, allowed: Floats) -> None:
    """The highest and the lowest that each meter may read (meter x 2), from each row's meter, scale and bound."""
    for m in range(len(allowed)):
        allowed[m, 0], allowed[m, 1] = np.inf, -np.inf
    for row, m in enumerate(meter):
        if scale[row] > 0:
            allowed[m, 0] = min(allowed[m, 0], bound[row] / scale[row])
        elif scale[row] < 0:
            allowed[m, 1] = max(allowed[m, 1], bound[row] / scale[row])


@lean_kernel
def fill_margins(
    parent: Ints, gauges: Gauges, voltage: Phasors, current: Phasors, allowed: Floats, noise: Floats, margins: Margins
) -> None:
    """For a column's phasors, node x phase; and by gauge, its range and what it may seem to move by for no cause."""
    probed = margins.probed
    for k in range(1, len(parent)):
        above, into = voltage[parent[k]], current[k]
        for g in range(np.uint64(gauges.start[k]), np.uint64(gauges.start[k + 1])):
            first = gauges.probe[g]
            for n in range(np.uint64(first), np.uint64(gauges.probe[g + np.uint64(1)])):
                phasor = 0j
                for i in range(np.uint64(gauges.term[n]), np.uint64(gauges.term[n + np.uint64(1)])):
                    at = gauges.terminal[i]
                    phasor += gauges.weight[i] * (above[np.uint64(at)] if at < 3 else into[np.uint64(at - 3)])
                probed[n] = phasor
            now, factor = probed[first], 1.0
            if gauges.kind[g] == POWER:
                now = 0j
                for p in range(first, first + 3):
                    now += probed[p] * probed[p + 3].conjugate()
                factor = 1e30  # there are few, so they are always looked at
            elif gauges.kind[g] == RATIO:
                now = probed[first + 1] / probed[first]
                factor = 2 * max(abs(now), 1.0) / abs(probed[first])  # while the first keeps half its size
            size = np.sqrt(now.real**2 + now.imag**2)
            rise, fall = max(allowed[g, 0] - size, 0.0) + noise[g], max(size - allowed[g, 1], 0.0) + noise[g]
            margins.now[g], margins.size[g] = now, size
            margins.rise[g], margins.fall[g], margins.least[g] = rise, fall, min(rise, fall)
            margins.by_voltage[g], margins.by_current[g] = factor * gauges.by_voltage[g], factor * gauges.by_current[g]
