"""The meters that have a limit, sorted by node, each as the size of one complex number; and the room that they have."""

from typing import NamedTuple

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.jit import lean_kernel
from app.grid.phases.phasors import Phasors

SIZE, POWER, RATIO = range(3)  # of one probe; of three voltages and three currents; of a second probe to a first
PROBES = 1, 6, 2
_NOISE = 1e-9  # what a value may seem to rise by though nothing moves it


class Gauges(NamedTuple):
    start: Ints  # by node, and one more: its first gauge
    meter: Ints
    kind: Ints
    probe: Ints  # its first; and one more
    weights: Phasors  # probe x terminal
    sizes: Floats  # their absolute values


class Margins(NamedTuple):
    """In one column, by gauge."""

    probed: Phasors  # by probe
    now: Phasors
    size: Floats
    rise: Floats  # how far its size may
    fall: Floats
    least: Floats  # of the two
    by_voltage: Floats  # it moves by at most this times the largest move of a voltage above its node,
    by_current: Floats  # plus this times that of a current into it

    @classmethod
    def sized(cls, gauges: Gauges) -> "Margins":
        count = len(gauges.meter)
        return cls(np.zeros(len(gauges.weights), complex), np.zeros(count, complex), *np.zeros((6, count)))


@lean_kernel
def fill_room(meter: Ints, scale: Floats, spare: Floats, room: Floats) -> None:
    """How far each meter may rise and fall (2 x meter), from each row's meter, scale and bound less value."""
    room[:] = np.inf
    for row, m in enumerate(meter):
        way = int(scale[row] < 0)
        room[way, m] = min(room[way, m], (max(spare[row], 0.0) + _NOISE) / abs(scale[row]))


@lean_kernel
def fill_margins(
    parent: Ints, gauges: Gauges, voltage: Phasors, current: Phasors, room: Floats, margins: Margins
) -> None:
    """For a column's phasors, node x phase."""
    probed, weights, sizes = margins.probed, gauges.weights, gauges.sizes
    for k in range(1, len(parent)):
        for g in range(gauges.start[k], gauges.start[k + 1]):
            first, by_voltage, by_current = gauges.probe[g], 0.0, 0.0
            for n in range(first, gauges.probe[g + 1]):
                phasor = 0j
                for p in range(3):
                    phasor += weights[n, p] * voltage[parent[k], p] + weights[n, 3 + p] * current[k, p]
                    by_voltage, by_current = by_voltage + sizes[n, p], by_current + sizes[n, 3 + p]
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
            rise, fall = room[0, gauges.meter[g]], room[1, gauges.meter[g]]
            margins.now[g], margins.rise[g], margins.fall[g], margins.least[g] = now, rise, fall, min(rise, fall)
            margins.size[g] = np.sqrt(now.real**2 + now.imag**2)
            margins.by_voltage[g], margins.by_current[g] = factor * by_voltage, factor * by_current
