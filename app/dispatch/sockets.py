"""The plugs of a grid: on which connections each draws, and which levels it takes."""

import math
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


class Socket(NamedTuple):
    """One kind of plug at one station."""

    charger: Charger
    legs: tuple[int, ...]  # its connections, by L1 to L3
    kw_per_a: float  # on one leg
    is_wired: bool = True  # false where it stands for any of several plugs, so that L1 may be any of the legs

    @property
    def in_amperes(self) -> bool:
        return self.charger.most_a > 0

    def lines(self, visit: Visit) -> int:
        """On how many legs a vehicle draws: all, until it has been stated or seen to use fewer."""
        return min(max(visit.lines, visit.phases or 0) or 3, len(self.legs))

    def levels(self, visit: Visit | None = None) -> Levels:
        charger, lines = self.charger, self.lines(visit) if visit else len(self.legs)
        most_kw = min(charger.most_kw, (visit and visit.max_kw) or math.inf)
        least_kw, own_least = max(charger.least_kw, 1e3 * LEAST_MW), visit.own_least if visit else 0.0
        if not self.in_amperes:
            return _stepped(min(max(least_kw, own_least), most_kw), most_kw, min(_KW_STEP, most_kw), 1.0)
        kw_per_a = self.kw_per_a * lines
        most_a = min(charger.most_a, (visit and visit.max_current_a) or math.inf, NAMEPLATE * most_kw / kw_per_a)
        least_a = max(charger.least_a, (visit and visit.min_current_a) or 0.0, least_kw / kw_per_a, own_least)
        return _stepped(least_a, most_a, charger.step_a, kw_per_a)


def _stepped(least: float, most: float, step: float, kw_per_level: float) -> Levels:
    least, most = math.ceil(least / step - 1e-9) * step, math.floor(most / step + 1e-9) * step
    return Levels(least, most if least <= most else 0.0, step, kw_per_level)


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
                    kinds[charger] = Socket(charger, numbers, per_a)
                self._by_plug[station.id, plug.id if station.plugs else None] = kinds[charger]
            self._by_plug[station.id, None] = _any_of(list(kinds.values()))
        self.station = [k for k, _ in self._numbers]  # by connection
        self.connections = [connection for _, connection in self._numbers]

    def has(self, station: str) -> bool:
        return (station, None) in self._by_plug

    def at(self, station: str, plug: str | None) -> Socket:
        return self._by_plug.get((station, plug)) or self._by_plug[station, None]


def _any_of(sockets: list[Socket]) -> Socket:
    """It counts on every leg that one of them has, with the levels that all of the first one's unit take."""
    first = sockets[0]
    alike = [socket.charger for socket in sockets if socket.in_amperes == first.in_amperes]
    charger = first.charger._replace(
        most_kw=min(each.most_kw for each in alike),
        most_a=min(each.most_a for each in alike),
        least_a=max(each.least_a for each in alike),
        step_a=max(each.step_a for each in alike),
    )
    if all(socket.legs == first.legs for socket in sockets):
        return first._replace(charger=charger)
    legs = tuple(dict.fromkeys(leg for socket in sockets for leg in socket.legs))
    return Socket(charger, legs, max(socket.kw_per_a for socket in sockets), is_wired=False)
