"""The plugs of a grid: on which connections each draws, and which levels it takes."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.dispatch.memory import Visit
from app.domain.grid import Grid
from app.domain.phases import Supply, legs_of
from app.domain.station import Plug
from app.grid.chargers import LEAST_MW, NAMEPLATE, Charger, charger_at, sorted_wiring
from app.grid.flows import Connection
from app.grid.network import Network


class Levels(NamedTuple):
    """What a vehicle can be told: 0, or a multiple of `step` from `least` to `most`."""

    least: float
    most: float
    step: float
    kw_per_level: float


_KW_STEP = 0.1
_ONE_LINE = 1.1  # a power of up to so many times what one line gives at the limit may all be on that line


@dataclass(slots=True)
class Socket:
    """One kind of plug at one station."""

    charger: Charger
    legs: tuple[int, ...]  # its connections, by L1 to L3
    kw_per_a: float  # on one leg
    most_lines: int  # that a vehicle can draw on at once
    is_wired: bool = True  # false where it stands for any of several plugs, so that L1 may be any of the legs
    in_amperes: bool = field(init=False)
    _offers: dict[tuple[int, bool], Levels] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.in_amperes = self.charger.most_a > 0

    def lines(self, visit: Visit) -> int:
        """On how many legs a vehicle draws: all, until it has been stated or seen to use fewer."""
        lines = visit.lines if visit.phases is None else max(visit.lines, visit.phases)
        return lines if 0 < lines < self.most_lines else self.most_lines

    def levels(self, visit: Visit | None = None) -> Levels:
        """A vehicle keeps to its own bounds whatever it is told, so they never leave it without a level."""
        if visit is None:
            return self.offered(self.most_lines, False)
        offered = self.offered(self.lines(visit), bool(visit.lines or visit.phases))
        if not (visit.own_least or visit.max_kw or visit.min_current_a or visit.max_current_a):
            return offered
        least, most, step, kw_per_level = offered
        own_least, own_most = visit.own_least, min((visit.max_kw or math.inf) / kw_per_level, most)
        if self.in_amperes:
            own_least = max(own_least, visit.min_current_a or 0.0)
            if visit.max_kw:
                own_most = NAMEPLATE * visit.max_kw / (self.kw_per_a if self._seems_single(visit) else kw_per_level)
            own_most = min(own_most, visit.max_current_a or math.inf, most)
        least = max(least, min(_up(own_least, step), most))
        return Levels(least, min(max(_down(own_most, step), least), most), step, kw_per_level)

    def offered(self, lines: int, are_known: bool) -> Levels:
        """The charger's, to a vehicle on so many lines. One that may use fewer is tried with the least."""
        return self._offers.get((lines, are_known)) or self._offers.setdefault(
            (lines, are_known), self._offer(lines, are_known)
        )

    def _offer(self, lines: int, are_known: bool) -> Levels:
        charger, least_kw = self.charger, max(self.charger.least_kw, 1e3 * LEAST_MW)
        if self.in_amperes:
            step, kw_per_level = charger.step_a, self.kw_per_a * lines
            least = _up(max(charger.least_a, least_kw / kw_per_level), step)
            most = NAMEPLATE * charger.most_kw / kw_per_level
            most = min(charger.most_a, most if are_known else max(most, min(least, most * lines)))
        else:
            step, kw_per_level, most = min(_KW_STEP, charger.most_kw), 1.0, charger.most_kw
            least = min(_up(least_kw, step), _down(most, step))
        most = _down(most, step)
        return Levels(least, most if least <= most else 0.0, step, kw_per_level)

    def _seems_single(self, visit: Visit) -> bool:
        """Whether its power, where that is all that is known, fits on one line."""
        one_line_kw = _ONE_LINE * self.kw_per_a * (visit.limit or 0.0)
        return not (visit.lines or visit.phases) and 0 < visit.drawn_kw <= one_line_kw


def _up(level: float, step: float) -> float:
    return math.ceil(level / step - 1e-9) * step


def _down(level: float, step: float) -> float:
    return math.floor(level / step + 1e-9) * step


class Sockets:
    """By station and plug. A session that names no listed plug gets one that is safe for each of them."""

    def __init__(self, grid: Grid, network: Network, supplies: dict[str, Supply] | None) -> None:
        """`supplies` is null on a balanced grid."""
        self._numbers: dict[tuple[int, Connection], int] = {}
        self._by_plug: dict[tuple[str, str | None], Socket] = {}
        kv = {bus.id: bus.kv for bus in grid.buses}
        for k, station in enumerate(grid.stations):
            wiring, bus = supplies[station.bus].phases if supplies else "abc", network.bus_index[station.bus]
            kinds: dict[Charger, Socket] = {}
            for plug in station.plugs or [Plug(id="any")]:
                if (charger := charger_at(station, plug, wiring)) not in kinds:
                    legs = legs_of(charger.wiring) if charger.ac else [charger.wiring]
                    connections = [(k, Connection(bus, sorted_wiring(leg), charger.most_a > 0)) for leg in legs]
                    numbers = tuple(self._numbers.setdefault(each, len(self._numbers)) for each in connections)
                    per_a = kv[station.bus] * (1.0 if "-" in legs[0] else 3**-0.5 * len(legs[0]))
                    kinds[charger] = Socket(charger, numbers, per_a, len(numbers))
                self._by_plug[station.id, plug.id if station.plugs else None] = kinds[charger]
            self._by_plug[station.id, None] = _any_of(list(kinds.values()))
        self.station = [k for k, _ in self._numbers]  # by connection
        self.connections = [connection for _, connection in self._numbers]

    def has(self, station: str) -> bool:
        return (station, None) in self._by_plug

    def at(self, station: str, plug: str | None) -> Socket:
        return self._by_plug.get((station, plug)) or self._by_plug[station, None]


def _any_of(sockets: list[Socket]) -> Socket:
    """It counts on every leg that one of them has. Its levels are amperes if any takes those, and suit all that do."""
    alike = [socket for socket in sockets if socket.in_amperes] or sockets
    charger = alike[0].charger._replace(
        most_kw=min(each.charger.most_kw for each in alike),
        most_a=min(each.charger.most_a for each in alike),
        least_a=max(each.charger.least_a for each in alike),
        step_a=max(each.charger.step_a for each in alike),
    )
    if all(socket.legs == alike[0].legs for socket in sockets):
        return replace(alike[0], charger=charger)
    legs = tuple(dict.fromkeys(leg for socket in sockets for leg in socket.legs))
    kw_per_a, lines = max(each.kw_per_a for each in alike), max(each.most_lines for each in alike)
    return Socket(charger, legs, kw_per_a, lines, is_wired=False)
