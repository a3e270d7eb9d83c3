"""The drives between stations that a plan may ask for.

They come from roads, from a matrix's direct drives, or from coordinates. Origins are taken a few at a time, and only
the pairs within reach are kept, so memory follows those pairs.
"""

from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from app.domain.grid import Grid
from app.domain.places import EARTH_RADIUS_KM, Road, station_positions
from app.domain.scenario import Scenario
from app.grid.arrays import Flags, Floats, Ints

_ORIGINS_AT_ONCE = 64
_MINUTES_A_DAY = 1440
_NEAR_KM = 3.0


class _Pairs(NamedTuple):
    """Drives from one station to another."""

    origin: Ints
    station: Ints
    km: Floats
    untimed_km: Floats  # on roads with no minutes of their own
    steady_minutes: Floats  # on roads whose minutes are one number
    varying: csr_array  # drives x the map's `varying` roads: 1 where the drive takes the road

    def keys(self, stations: int) -> Ints:
        return self.origin * stations + self.station

    def only(self, kept: Ints) -> "_Pairs":
        return _Pairs._make(column[kept] for column in self)


def _untimed(origin: Ints, station: Ints, km: Floats, varying_roads: int) -> _Pairs:
    return _Pairs(origin, station, km, km, np.zeros(len(km)), csr_array((len(km), varying_roads), dtype=np.int8))


def _joined(parts: list[_Pairs]) -> _Pairs:
    *columns, varying = zip(*parts, strict=True)
    return _Pairs._make([*map(np.concatenate, columns), vstack(varying, format="csr")])


class _StraightLines:
    """Great circles times the grid's factor."""

    def __init__(self, grid: Grid) -> None:
        positions = station_positions(grid.stations, grid.buses)
        self.varying: list[Road] = []
        self._located = np.flatnonzero([position is not None for position in positions])
        lat, lon = np.radians([position for position in positions if position]).reshape(-1, 2).T
        self._points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        self._tree = KDTree(self._points)
        self._km_a_radian = EARTH_RADIUS_KM * grid.straight_line_factor

    def within(self, origins: Ints, limit_km: float) -> _Pairs:
        asked = np.flatnonzero(np.isin(self._located, origins))
        # On the unit sphere, an angle has the chord 2 sin(angle / 2). The margin covers rounding.
        longest_chord = 2 * np.sin(min(limit_km / self._km_a_radian, np.pi) / 2) + 1e-9
        near = KDTree(self._points[asked]).sparse_distance_matrix(self._tree, longest_chord, output_type="ndarray")
        km = np.round(2 * np.arcsin(np.minimum(near["v"] / 2, 1.0)) * self._km_a_radian, 3)
        return _untimed(self._located[asked[near["i"]]], self._located[near["j"]], km, 0)


class _Roads:
    """A direct road where there is one, else the shortest way over the others. Stations are the first nodes."""

    def __init__(self, grid: Grid, with_times: bool) -> None:
        self._stations = len(grid.stations)
        nodes = {station.id: k for k, station in enumerate(grid.stations)}
        ends = [nodes.setdefault(node, len(nodes)) for road in grid.roads for node in (road.from_node, road.to_node)]
        self._nodes = len(nodes)
        self._km = np.array([road.km for road in grid.roads])
        varies = np.array([bool(road.daily_minutes) or isinstance(road.minutes, list) for road in grid.roads])
        steady = np.array([road.minutes if isinstance(road.minutes, float) else np.nan for road in grid.roads])
        self.varying = [grid.roads[index] for index in np.flatnonzero(varies)]
        self._varying_index = np.where(varies, np.cumsum(varies) - 1, -1)
        self._steady_minutes = np.nan_to_num(steady)
        timed = varies | ~np.isnan(steady)
        self._timed, self._untimed_km = with_times and timed.any(), np.where(timed, 0.0, self._km)

        start, end = np.reshape(ends, (-1, 2)).T
        direct = np.array([road.direct for road in grid.roads]) & (np.maximum(start, end) < self._stations)
        two_way = np.array([not road.one_way for road in grid.roads])
        self._direct, self._legs = (self._links(start, end, kind, kind & two_way) for kind in (direct, ~direct))
        link, road = self._legs
        starts, stops = np.array(np.divmod(link, self._nodes), np.int32)
        self._graph = csr_array((self._km[road], (starts, stops)), shape=(self._nodes, self._nodes))

    def _links(self, start: Ints, end: Ints, forth: Flags, back: Flags) -> tuple[Ints, Ints]:
        """Sorted keys `start * nodes + end`, each with the shortest of its roads."""
        link = np.concatenate([(start * self._nodes + end)[forth], (end * self._nodes + start)[back]])
        road = np.concatenate([np.flatnonzero(forth), np.flatnonzero(back)])
        order = np.lexsort((self._km[road], link))
        unique, first = np.unique(link[order], return_index=True)
        return unique, road[order][first]

    def within(self, origins: Ints, limit_km: float) -> _Pairs:
        link, road = self._direct
        bounds = np.searchsorted(link, np.array([origins, origins + 1]) * self._nodes).T
        own = np.concatenate([np.arange(*bound) for bound in bounds])
        link, road = link[own], road[own]
        one_step = iter([(np.arange(len(road)), road)])
        direct = self._over(link // self._nodes, link % self._nodes, self._km[road], one_step)
        if not len(self._legs[0]):
            return direct
        km, before = dijkstra(self._graph, indices=origins, limit=limit_km, return_predecessors=True)
        row, station = np.nonzero(np.isfinite(km[:, : self._stations]))
        kept = ~np.isin(origins[row] * self._nodes + station, link)
        row, station = row[kept], station[kept]
        return _joined([direct, self._over(origins[row], station, km[row, station], self._back(before, row, station))])

    def _back(self, before: Ints, row: Ints, node: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Walks all shortest ways back at once: at each step, the drives that go on and the road of each."""
        link, road = self._legs
        drive = np.arange(len(node))
        while (going := (previous := before[row[drive], node].astype(np.int64)) >= 0).any():
            drive, previous, node = drive[going], previous[going], node[going]
            yield drive, road[np.searchsorted(link, previous * self._nodes + node)]
            node = previous

    def _over(self, origin: Ints, station: Ints, km: Floats, steps: Iterator[tuple[Ints, Ints]]) -> _Pairs:
        """Drives with what their roads say of time."""
        if not self._timed:
            return _untimed(origin, station, km, 0)
        untimed_km, steady_minutes, taken = np.zeros(len(km)), np.zeros(len(km)), [np.zeros((2, 0), np.int32)]
        for drive, road in steps:
            untimed_km[drive] += self._untimed_km[road]
            steady_minutes[drive] += self._steady_minutes[road]
            taken.append(np.array([drive, self._varying_index[road]], np.int32)[:, self._varying_index[road] >= 0])
        drives, roads = np.concatenate(taken, axis=1)
        varying = csr_array((np.ones(len(drives), np.int8), (drives, roads)), shape=(len(km), len(self.varying)))
        return _Pairs(origin, station, km, untimed_km, steady_minutes, varying)


def _map(grid: Grid, *, with_times: bool = False) -> _Roads | _StraightLines:
    """Times take a walk along every way, which those who want only the km are spared."""
    return _Roads(grid, with_times) if grid.roads else _StraightLines(grid)


def _reached(ways: _Roads | _StraightLines, origins: Ints, reach_km: Floats) -> Iterator[_Pairs]:
    """The other stations within each origin's `reach_km`, for a few origins of like reach at a time."""
    origins = origins[np.argsort(reach_km[origins], kind="stable")]
    for first in range(0, len(origins), _ORIGINS_AT_ONCE):
        some = origins[first : first + _ORIGINS_AT_ONCE]
        pairs = ways.within(some, max(float(reach_km[some[-1]]), 0.0))
        yield pairs.only(np.flatnonzero((pairs.km <= reach_km[pairs.origin]) & (pairs.origin != pairs.station)))


class Drives:
    """For each station, the stations within its reach: itself, and then the others, nearest first.

    Station k's drives are those from `ptr[k]` up to `ptr[k + 1]`, each with its `station` and `km`.
    """

    def __init__(self, scenario: Scenario, reach_km: Floats, promised: tuple[Ints, Ints]) -> None:
        """`promised` has origins and destinations that are listed in any case, at an infinite `km` with no road."""
        grid, count = scenario.grid, len(scenario.grid.stations)
        ways, every = _map(grid, with_times=True), np.arange(count)
        width = len(ways.varying)
        pairs = _joined([_untimed(every, every, np.zeros(count), width), *_reached(ways, every, reach_km)])
        anywhere = scenario.options.mode == "free_travel" and not grid.roads
        wanted = np.unique(promised[0] * count + promised[1])
        if anywhere:  # also to and from stations with no coordinates
            wanted = np.union1d(wanted, (np.flatnonzero(reach_km > 0)[:, None] * count + every).ravel())
        if len(wanted := wanted[~np.isin(wanted, pairs.keys(count))]):
            far = _reached(ways, np.unique(wanted // count), np.full(count, np.inf))
            found = _joined([some.only(np.flatnonzero(np.isin(some.keys(count), wanted))) for some in far])
            wayless = np.setdiff1d(wanted, found.keys(count))
            km = np.full(len(wayless), 0.0 if anywhere else np.inf)
            pairs = _joined([pairs, found, _untimed(wayless // count, wayless % count, km, width)])
        pairs = pairs.only(np.lexsort((pairs.station, pairs.km, pairs.origin != pairs.station, pairs.origin)))

        self.ptr: Ints = np.searchsorted(pairs.origin, np.arange(count + 1))
        self.station: Ints = pairs.station
        self.km: Floats = pairs.km
        speed_kmh = scenario.options.travel_kmh or np.inf
        self._steady_minutes = pairs.steady_minutes + 60 * np.nan_to_num(pairs.untimed_km, posinf=0.0) / speed_kmh
        self._varying = pairs.varying
        self._minutes_by_slot = _minutes_by_slot(ways.varying, scenario) if ways.varying else None

    def minutes(self, drive: Ints, slot: Ints) -> Floats:
        """How long these drives take if they begin in these slots of the forecast; 0 with no road."""
        minutes: Floats = self._steady_minutes[drive]
        if self._minutes_by_slot is not None:
            for each in np.unique(slot):
                now = np.flatnonzero(slot == each)
                minutes[now] += self._varying[drive[now]] @ self._minutes_by_slot[each]
        return minutes


def _minutes_by_slot(roads: list[Road], scenario: Scenario) -> Floats:
    """Slots x roads. A daily value is that of the slot's middle, by the grid's clocks."""
    forecast, zone = scenario.forecast, ZoneInfo(scenario.grid.time_zone or "UTC")
    starts = [forecast.slot_start(slot).astimezone(zone) for slot in range(forecast.slots)]
    middle = np.array([start.hour * 60 + start.minute + forecast.slot_minutes // 2 for start in starts])
    minutes = np.empty((forecast.slots, len(roads)))
    for index, road in enumerate(roads):
        daily = np.array(road.daily_minutes or [])
        minutes[:, index] = daily[middle * len(daily) // _MINUTES_A_DAY % len(daily)] if len(daily) else road.minutes
    return minutes


def within_reach(grid: Grid, origins: Ints, reach_km: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Origins, the other stations within each one's `reach_km` (by station), and the km to them, in batches."""
    for pairs in _reached(_map(grid), origins, reach_km):
        yield pairs.origin, pairs.station, pairs.km


def nearest_stations(grid: Grid, most: int) -> list[dict[str, float]]:
    """For each station, the km to the `most` others that are nearest by road, nearest first."""
    ways, count = _map(grid), len(grid.stations)
    nearest: list[dict[str, float]] = [{} for _ in range(count)]
    for reach_km in (_NEAR_KM, np.inf):
        lacking = np.flatnonzero([len(found) < most for found in nearest])
        for pairs in _reached(ways, lacking, np.full(count, reach_km)):
            order = np.lexsort((pairs.station, pairs.km, pairs.origin))
            rank = np.arange(len(order)) - np.searchsorted(pairs.origin[order], pairs.origin[order])
            for drive in order[rank < most]:
                nearest[pairs.origin[drive]][grid.stations[pairs.station[drive]].id] = float(pairs.km[drive])
    return nearest


def station_distances_km(grid: Grid) -> Floats:
    """The drive from each station (row) to each other, in the grid's order; infinite with no road."""
    count = len(grid.stations)
    km = np.full((count, count), np.inf)
    np.fill_diagonal(km, 0.0)
    for origin, station, found_km in within_reach(grid, np.arange(count), np.full(count, np.inf)):
        km[origin, station] = found_km
    return km
