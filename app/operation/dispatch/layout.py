"""What the live view takes from a grid's document. It needs no power flow, and so no kernels."""

from functools import cached_property, lru_cache

from sqlalchemy import Connection

from app.domain.grid import Grid
from app.domain.phases import grid_says_phases, legs_of
from app.domain.ratings import meter_ratings
from app.domain.station import Plug
from app.grid.chargers import Charger, charger_at
from app.grid.network import bus_feeders
from app.store import grids
from app.store.grids import StoredGrid

_ANY_PLUG = Plug(id="any")


class Layout:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.ratings, self.by_phase = grid, meter_ratings(grid), grid_says_phases(grid)
        self.v_min_pu = {bus.id: grid.v_min_pu if bus.v_min_pu is None else bus.v_min_pu for bus in grid.buses}
        self.v_max_pu = {bus.id: grid.v_max_pu if bus.v_max_pu is None else bus.v_max_pu for bus in grid.buses}
        kv = {bus.id: bus.kv for bus in grid.buses}
        self.station_kv = {station.id: kv[station.bus] for station in grid.stations}
        self._chargers: dict[tuple[str, str | None], Charger] = {}
        self._alike: set[str] = set()  # the stations whose plugs are all wired in one way
        for station in grid.stations:
            chargers = {plug.id: charger_at(station, plug, "") for plug in station.plugs or [_ANY_PLUG]}
            self._chargers |= {(station.id, plug): charger for plug, charger in chargers.items()}
            self._chargers[station.id, None] = next(iter(chargers.values()))
            if len({charger.wiring for charger in chargers.values()}) == 1:
                self._alike.add(station.id)

    @cached_property
    def pcc_of(self) -> dict[str, str]:
        """By station, its PCC's bus."""
        feeder = bus_feeders(self.grid)
        return {station.id: self.grid.pccs[feeder[station.bus]].bus for station in self.grid.stations}

    def charger(self, station: str, plug: str | None) -> Charger:
        """A station's first stands for one that is not named or not listed."""
        return self._chargers.get((station, plug)) or self._chargers[station, None]

    def wiring(self, station: str, plug: str | None) -> str | None:
        """None where the grid does not say, or it depends on which plug is meant."""
        is_known = station in self._alike or (plug is not None and (station, plug) in self._chargers)
        return (is_known and self.charger(station, plug).wiring) or None

    def kw_per_a(self, station: str, charger: Charger, phases: int | None) -> float:
        legs = legs_of(charger.wiring or "abc")
        return self.station_kv[station] * (1.0 if "-" in legs[0] else 3**-0.5) * min(phases or 3, len(legs))


@lru_cache(maxsize=16)
def _layout(document: bytes) -> Layout:
    return Layout(grids.unpack(document))


def layout_of(connection: Connection, grid: StoredGrid) -> Layout:
    return _layout(grids.document(connection, grid.id, "document"))
