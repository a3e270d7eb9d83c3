"""The drives between stations that a plan may ask for."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from app.domain.grid import Grid
from app.domain.scenario import Scenario
from app.grid.arrays import Floats, Ints

_SOURCES_AT_ONCE = 64  # bounds memory where junctions far outnumber stations


class Drives:
    """For each station, the stations within its reach: itself, and then the others, nearest first.

    Station k's drives are those from `ptr[k]` up to `ptr[k + 1]`, each with its `station` and `km`.
    """

    def __init__(self, scenario: Scenario, reach_km: Floats, promised: tuple[Ints, Ints]) -> None:
        """`promised` has origins and destinations that are listed in any case, at an infinite `km` with no road."""
        self._options = scenario.options
        km = station_distances_km(scenario.grid)
        if scenario.options.mode == "free_travel" and not scenario.grid.roads:
            km[:] = 0.0
        listed = (np.isfinite(km) & (km <= reach_km[:, None])) | np.eye(len(km), dtype=np.bool_)
        listed[promised] = True
        origin, station = np.nonzero(listed)
        order = np.lexsort((km[listed], origin != station, origin))
        self.ptr: Ints = np.searchsorted(origin, np.arange(len(km) + 1))
        self.station: Ints = station[order]
        self.km: Floats = km[listed][order]

    def minutes(self, drive: Ints, slot: Ints) -> Floats:
        """How long these drives take if they begin in these slots of the forecast; 0 with no road."""
        km, speed = np.nan_to_num(self.km[drive], posinf=0.0), self._options.travel_kmh
        return 60 * km / speed if speed else np.zeros(len(km))


def station_distances_km(grid: Grid) -> Floats:
    """The shortest drive from each station (row) to each other, in the grid's order; infinite with no road."""
    count = len(grid.stations)
    nodes = {station.id: k for k, station in enumerate(grid.stations)}
    shortest: dict[tuple[int, int], float] = {}
    for road in grid.roads:
        start = nodes.setdefault(road.from_node, len(nodes))
        end = nodes.setdefault(road.to_node, len(nodes))
        for link in [(start, end)] if road.one_way else [(start, end), (end, start)]:
            shortest[link] = min(road.km, shortest.get(link, np.inf))
    km = np.full((count, count), np.inf)
    np.fill_diagonal(km, 0.0)
    if shortest:
        starts, ends = np.array(list(shortest), np.int32).T
        graph = csr_array((list(shortest.values()), (starts, ends)), shape=(len(nodes), len(nodes)))
        for first in range(0, count, _SOURCES_AT_ONCE):
            sources = np.arange(first, min(first + _SOURCES_AT_ONCE, count))
            km[sources] = dijkstra(graph, indices=sources)[:, :count]
    return km
