"""The garage's currents and voltages by Ohm's law. It shares no code with the power flows, so that it can judge them.

It knows one shape of grid: a Dyn transformer, base load at its low side, and a cable from there to each station.
Every load draws the current that it would at the nominal voltage, so there is nothing to iterate.
"""

import cmath
import math
from dataclasses import dataclass

from app.simulation.messages import Json

ByPhase = dict[str, float]
Phasors = dict[str, complex]

_TURN = {phase: cmath.rect(1, -2 * math.pi * n / 3) for n, phase in enumerate("abc")}
_LEAST_PU = 0.95  # of a grid that names none


@dataclass(frozen=True)
class Reading:
    transformer_a: ByPhase
    transformer_share: float  # of its rating, on the heaviest phase
    cable_share: float
    lowest_pu: float
    supplied_kva: float
    is_within_limits: bool  # the grid's own


class Wiring:
    def __init__(self, grid: Json) -> None:
        (transformer,) = grid["transformers"]
        kv = next(bus["kv"] for bus in grid["buses"] if bus["id"] == transformer["lv_bus"])
        lines = {line["to_bus"]: line for line in grid["lines"]}
        self._cables = {station["id"]: lines[station["bus"]] for station in grid["stations"]}
        self.transformer: str = transformer["id"]
        self.volts: float = 1e3 * kv / math.sqrt(3)
        self.source_volts: float = grid["pcc"]["voltage_pu"] * self.volts
        self.transformer_a: float = 1e3 * transformer["rating_kva"] / 3 / self.volts
        self.cable_a: dict[str, float] = {station: line["max_current_a"] for station, line in self._cables.items()}
        size, real = transformer["vk_percent"] / 100, transformer["vkr_percent"] / 100
        self._transformer_ohm = complex(real, math.sqrt(size**2 - real**2)) * self.volts / self.transformer_a
        self._least_pu, self._most_unbalance = grid.get("v_min_pu", _LEAST_PU), grid["max_unbalance_percent"] / 100

    def read(self, base_kva: Phasors, charging_a: dict[str, ByPhase]) -> Reading:
        """`charging_a` is by station."""
        cables = {station: {p: drawn[p] * _TURN[p] for p in _TURN} for station, drawn in charging_a.items()}
        total = {
            p: (1e3 * base_kva[p] / self.volts).conjugate() * _TURN[p] + sum(each[p] for each in cables.values())
            for p in _TURN
        }
        board = {p: self.source_volts * _TURN[p] - self._transformer_ohm * total[p] for p in _TURN}
        buses = [board, *(_behind(self._cables[station], board, amperes) for station, amperes in cables.items())]
        transformer = max(map(abs, total.values())) / self.transformer_a
        cable = max(max(drawn.values()) / self.cable_a[station] for station, drawn in charging_a.items())
        lowest = min(abs(volts) for bus in buses for volts in bus.values()) / self.volts
        is_even = max(map(_unbalance, buses)) <= self._most_unbalance
        return Reading(
            transformer_a={p: abs(amperes) for p, amperes in total.items()},
            transformer_share=transformer,
            cable_share=cable,
            lowest_pu=lowest,
            supplied_kva=abs(sum(self.source_volts * _TURN[p] * total[p].conjugate() for p in _TURN)) / 1e3,
            is_within_limits=max(transformer, cable) <= 1 and lowest >= self._least_pu and is_even,
        )


def _behind(line: Json, volts: Phasors, amperes: Phasors) -> Phasors:
    ohm, zero_ohm = complex(line["r_ohm"], line["x_ohm"]), complex(line["r0_ohm"], line["x0_ohm"])
    by_neutral = (zero_ohm - ohm) / 3 * sum(amperes.values())
    return {p: volts[p] - ohm * amperes[p] - by_neutral for p in _TURN}


def _unbalance(volts: Phasors) -> float:
    """The negative sequence over the positive."""
    return abs(sum(volts[p] * _TURN[p] for p in _TURN) / sum(volts[p] / _TURN[p] for p in _TURN))
