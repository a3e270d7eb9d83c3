"""A station's plugs, in groups that are alike, and what a vehicle draws at one."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from app.domain.grid import Grid
from app.domain.phases import bus_phases
from app.domain.station import Plug
from app.grid.arrays import Floats, Ints
from app.grid.chargers import LEAST_MW, NAMEPLATE, Charger, charger_at
from app.planning.ragged import pointers


class Outlets:
    """Groups of plugs, by station. A plug that some vehicle names is a group of its own."""

    def __init__(self, grid: Grid, named: set[tuple[str, str]], by_phase: bool) -> None:
        """`named` holds ids of a station and a plug."""
        phases, kv = bus_phases(grid) if by_phase else {}, {bus.id: bus.kv for bus in grid.buses}
        self.chargers: list[Charger] = []
        self.plug_ids: list[list[str]] = []  # empty at a station that lists no plugs
        self.of_plug: dict[tuple[str, str], int] = {}
        self.phases = [phases.get(station.bus, "abc") for station in grid.stations]  # that each one's bus has
        counts, sizes = [], []
        for station, wiring in zip(grid.stations, self.phases, strict=True):
            groups: dict[tuple[Charger, str], list[str]] = defaultdict(list)
            for plug in station.plugs:
                alone = plug.id if (station.id, plug.id) in named else ""
                groups[charger_at(station, plug, wiring), alone].append(plug.id)
            for (charger, _), ids in groups.items() or [((charger_at(station, Plug(id="any"), wiring), ""), [])]:
                self.of_plug |= {(station.id, name): len(self.chargers) for name in ids}
                self.chargers.append(charger)
                self.plug_ids.append(ids)
                counts.append(len(ids) or (math.inf if station.chargers is None else station.chargers))
            sizes.append(max(len(groups), 1))
        self.ptr = pointers(np.array(sizes, np.int64))  # a station's outlets
        self.station: Ints = np.repeat(np.arange(len(sizes)), sizes)
        self.count: Floats = np.array(counts, float)
        self.kv: Floats = np.array([kv[station.bus] for station in grid.stations], float)[self.station]

    def wiring(self, outlet: int, phases: int) -> str:
        """What a vehicle with this many phases draws on, in the order of the charger's L1 to L3."""
        charger = self.chargers[outlet]
        return charger.wiring[:phases] if charger.ac and "-" not in charger.wiring else charger.wiring


class Appetite(NamedTuple):
    """What vehicles can take, each by itself. Limits that a vehicle does not state are infinite, or 0."""

    phases: Ints
    most_kw: Floats
    most_a: Floats
    least_a: Floats


class Setpoints(NamedTuple):
    """What one vehicle can be told at one outlet, in MW: 0, or a multiple of `step` from `least` to `most`."""

    most: Floats  # 0 if the two have no setpoint in common
    least: Floats
    step: Floats  # 0 for any power
    per_ampere: Floats  # 0 where setpoints are not in amperes


def setpoints(outlets: Outlets, outlet: Ints, vehicle: Appetite) -> Setpoints:
    """For pairs of an outlet and a vehicle."""
    table = np.array([charger[2:] for charger in outlets.chargers], float).reshape(-1, 5)
    most_kw, least_kw, most_a, least_a, step_a = table[outlet].T
    most_kw, in_amperes = np.minimum(most_kw, vehicle.most_kw), most_a > 0
    # An ampere is worth the nominal voltage: to neutral on each phase, or between two.
    between = np.array(["-" in charger.wiring for charger in outlets.chargers], np.bool_)[outlet]
    wires = np.array([len(charger.wiring) for charger in outlets.chargers], np.int64)[outlet]
    kw_per_a = outlets.kv[outlet] * np.where(between, 1.0, np.minimum(wires, vehicle.phases) / math.sqrt(3))

    most_a = np.minimum(np.minimum(most_a, vehicle.most_a), NAMEPLATE * most_kw / kw_per_a)
    least_a = np.maximum(np.maximum(least_a, vehicle.least_a), np.maximum(least_kw, 1e3 * LEAST_MW) / kw_per_a)
    step_kw = step_a * kw_per_a * in_amperes
    most_kw = np.where(in_amperes, np.floor(most_a / step_a + 1e-9) * step_kw, most_kw)
    least_kw = np.where(in_amperes, np.ceil(least_a / step_a - 1e-9) * step_kw, np.minimum(least_kw, most_kw))
    most_kw *= least_kw <= most_kw
    return Setpoints(most_kw / 1e3, least_kw / 1e3, step_kw / 1e3, kw_per_a * in_amperes / 1e3)
