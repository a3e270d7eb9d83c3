"""What the live view takes from a grid's document. It needs no power flow, and so no kernels."""

from functools import lru_cache

from sqlalchemy import Connection

from app.domain.grid import Grid
from app.domain.phases import grid_says_phases, legs_of
from app.domain.ratings import meter_ratings
from app.domain.station import Plug
from app.grid.chargers import Charger, charger_at
from app.store import grids
from app.store.grids import StoredGrid

_ANY_PLUG = Plug(id="any")


class Layout:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.ratings, self.by_phase = grid, meter_ratings(grid), grid_says_phases(grid)
        self.v_min_pu = {bus.id: grid.v_min_pu if bus.v_min_pu is None else bus.v_min_pu for bus in grid.buses}
        kv = {bus.id: bus.kv for bus in grid.buses}
        self.station_kv = {station.id: kv[station.bus] for station in grid.stations}
        self._chargers: dict[tuple[str, str | None], tuple[int, Charger]] = {}
        for station in grid.stations:
            for plug in station.plugs or [_ANY_PLUG]:
                numbered = len(self._chargers), charger_at(station, plug, "")
                self._chargers.setdefault((station.id, None), numbered)
                self._chargers[station.id, plug.id] = numbered

    def at(self, station: str, plug: str | None) -> tuple[int, Charger]:
        """A plug's place in the grid's order, and its charger. A station's first stands for an unlisted one."""
        return self._chargers.get((station, plug)) or self._chargers[station, None]

    def kw_per_a(self, station: str, charger: Charger, phases: int | None) -> float:
        legs = legs_of(charger.wiring or "abc")
        return self.station_kv[station] * (1.0 if "-" in legs[0] else 3**-0.5) * min(phases or 3, len(legs))


@lru_cache(maxsize=16)
def _layout(document: bytes) -> Layout:
    return Layout(grids.unpack(document))


def layout_of(connection: Connection, grid: StoredGrid) -> Layout:
    return _layout(grids.document(connection, grid.id, "document"))
