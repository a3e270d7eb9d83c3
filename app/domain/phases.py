"""Which scenarios are solved phase by phase, and which phases and neutrals reach each bus."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from app.domain.forecast import Forecast
from app.domain.grid import Bus, Grid, Line, Pcc, Transformer
from app.domain.scenario import Scenario
from app.domain.station import Plug, Station

Branch = Line | Transformer

LINE_ZERO_SEQUENCE_FACTOR = 4.0
"""Assumed zero- over positive-sequence impedance: that of a neutral like the phase conductors."""

_VECTOR_GROUP = re.compile(r"(yn|zn|d|y|z)(yn|zn|d|y|z) ?(1[01]|0?[0-9])?", re.IGNORECASE | re.ASCII)
_PHASE_FIELDS: dict[type, tuple[str, ...]] = {
    Grid: ("max_unbalance_percent",),
    Pcc: ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm"),
    Bus: ("shunts", "max_unbalance_percent"),
    Line: ("phases", "r0_ohm", "x0_ohm", "b0_us", "r_matrix_ohm", "x_matrix_ohm", "b_matrix_us"),
    Transformer: ("vector_group", "vk0_percent", "vkr0_percent", "phases", "lv_phases"),
    Station: ("charger_a", "phases"),
    Plug: ("charger_a", "phases"),
}


def says_phases(scenario: Scenario) -> bool:
    """Whether it has anything that a balanced power flow cannot stand for."""
    return (
        grid_says_phases(scenario.grid)
        or forecast_says_phases(scenario.forecast)
        or any(request.phases is not None for request in scenario.requests)
    )


def grid_says_phases(grid: Grid) -> bool:
    plugs = [plug for station in grid.stations for plug in station.plugs]
    for elements in ([grid], grid.pccs, grid.stations, plugs, grid.transformers, grid.lines, grid.buses):
        kind = type(elements[0]) if elements else Grid
        written = set[str]().union(*(element.model_fields_set for element in elements))
        for field in written.intersection(_PHASE_FIELDS[kind]):
            default = kind.model_fields[field].default
            if any(getattr(element, field, default) != default for element in elements):
                return True
    return False


def forecast_says_phases(forecast: Forecast) -> bool:
    return any(load.phases is not None or load.model != "constant_power" for load in forecast.loads) or any(
        expected.phases is not None for expected in forecast.expected_arrivals
    )


@lru_cache
def phases_in(wiring: str) -> str:
    """The phases that a wiring touches, sorted: `ac` for `c-a`."""
    return "".join(phase for phase in "abc" if phase in wiring)


def legs_of(wiring: str) -> list[str]:
    """Its parts in order, each a phase against the neutral or a pair such as `c-a`."""
    if wiring == "a-b-c":
        return ["a-b", "b-c", "c-a"]
    return [wiring] if "-" in wiring else list(wiring)


class VectorGroup(NamedTuple):
    """A three-phase transformer's windings, each `d`, `y`, `yn`, `z` or `zn`."""

    high: str
    low: str
    clock: int  # the low side lags by 30 degrees times this

    def __str__(self) -> str:
        return f"{self.high.upper()}{self.low}{self.clock}"


def read_vector_group(name: str) -> VectorGroup | None:
    """Null if there is no such group. With no clock number it is 0, or 11 where the windings need an odd one."""
    if not (match := _VECTOR_GROUP.fullmatch(name.strip())):
        return None
    high, low = match[1].lower(), match[2].lower()
    odd = (high[0] == "y") != (low[0] == "y")
    clock = int(match[3]) if match[3] else 11 * odd
    return VectorGroup(high, low, clock) if clock % 2 == odd else None


class Feed(NamedTuple):
    """The branches in service from one bus to the next, away from the PCC."""

    above: Bus
    bus: Bus
    branches: list[Branch]


def feeds(grid: Grid) -> Iterator[Feed]:
    """Each comes after the one that feeds it."""
    buses = {bus.id: bus for bus in grid.buses}
    between: dict[str, dict[str, list[Branch]]] = defaultdict(dict)
    branches: list[Branch] = [*grid.lines, *grid.transformers]
    for branch in branches:
        one, other = (branch.from_bus, branch.to_bus) if isinstance(branch, Line) else (branch.hv_bus, branch.lv_bus)
        if branch.in_service and one in buses and other in buses:
            between[other][one] = between[one].setdefault(other, [])
            between[one][other].append(branch)
    queue = [pcc.bus for pcc in grid.pccs]
    reached = set(queue)
    for above in queue:
        for bus, parallel in between[above].items():
            if bus not in reached:
                reached.add(bus)
                queue.append(bus)
                yield Feed(buses[above], buses[bus], parallel)


def vector_group(transformer: Transformer, feed: Feed) -> VectorGroup:
    """As given; else Dyn11 where it steps down, and YNyn0 where it regulates or steps up."""
    given = read_vector_group(transformer.vector_group or "")
    return given or (VectorGroup("d", "yn", 11) if feed.bus.kv < feed.above.kv else VectorGroup("yn", "yn", 0))


def windings(transformer: Transformer, feed: Feed) -> tuple[str, str]:
    """A three-phase transformer's, at the bus that feeds it and at the bus that it feeds."""
    high, low, _ = vector_group(transformer, feed)
    return (high, low) if transformer.hv_bus == feed.above.id else (low, high)


def end_wirings(branch: Branch, feed: Feed, phases_above: str) -> tuple[str, str]:
    """What a branch is connected to, at the bus that feeds it and at the bus that it feeds."""
    if isinstance(branch, Line):
        return (branch.phases or phases_above,) * 2
    high = branch.phases or "abc"
    low = branch.lv_phases or high
    return (high, low) if branch.hv_bus == feed.above.id else (low, high)


class Supply(NamedTuple):
    """What reaches a bus."""

    phases: str  # sorted
    no_neutral_behind: Transformer | None = None  # the transformer whose winding leaves it with no neutral


def bus_supplies(grid: Grid) -> dict[str, Supply]:
    supplies = {pcc.bus: Supply("abc") for pcc in grid.pccs}
    for feed in feeds(grid):
        above = supplies[feed.above.id]
        wirings = "".join(end_wirings(branch, feed, above.phases)[1] for branch in feed.branches)
        causes = [_no_neutral_behind(branch, feed, above) for branch in feed.branches]
        supplies[feed.bus.id] = Supply(phases_in(wirings), None if None in causes else causes[0])
    return supplies


def bus_phases(grid: Grid) -> dict[str, str]:
    """The sorted phases that each bus has."""
    return {bus: supply.phases for bus, supply in bus_supplies(grid).items()}


def _no_neutral_behind(branch: Branch, feed: Feed, above: Supply) -> Transformer | None:
    if isinstance(branch, Line):
        return above.no_neutral_behind
    if branch.phases is not None:
        near, far = end_wirings(branch, feed, above.phases)
        return branch if "-" in far else None if "-" in near else above.no_neutral_behind
    near, far = windings(branch, feed)
    if near == far == "yn":  # it passes on the neutral that it is given
        return above.no_neutral_behind
    return None if far.endswith("n") else branch


def drawn_legs(wiring: str | None, supply: Supply) -> list[str]:
    """The legs of a load or shunt. With no neutral, one on all of its bus's phases draws between them."""
    wiring = wiring or supply.phases
    if supply.no_neutral_behind and len(wiring) > 1 and sorted(wiring) == list(supply.phases):
        return legs_of("-".join(supply.phases))
    return legs_of(wiring)


def zero_sequence_factor(winding: str, facing: str) -> float:
    """A transformer's assumed zero- over positive-sequence impedance, seen from a winding with a neutral."""
    if winding == "zn":
        return 0.1  # its two halves on each limb cancel
    return 1.0 if facing in ("d", "yn") else 10.0  # with nothing to balance it, the flux returns through the tank
