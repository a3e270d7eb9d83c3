"""A scenario as scenarios of some of its feeders each."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.domain.places import Road
from app.domain.scenario import Scenario
from app.grid.arrays import Ints
from app.grid.network import bus_feeders
from app.grid.roads import Drives

# Work is counted in buses x slots. Small feeders are planned together, since each plan has a cost of its own.
_REQUEST_WORK = 100
_LEAST_WORK = 400_000

T = TypeVar("T")


class Part(NamedTuple):
    scenario: Scenario
    work: float


def split(scenario: Scenario) -> list[Part]:
    """In the order of their first PCCs."""
    grid, forecast = scenario.grid, scenario.forecast
    work = len(grid.buses) * forecast.slots + _REQUEST_WORK * len(scenario.requests)
    if len(grid.pccs) == 1 or work < 2 * _LEAST_WORK or scenario.options.mode == "free_travel":
        return [Part(scenario, work)]

    feeder_of = bus_feeders(grid)
    number = {station.id: k for k, station in enumerate(grid.stations)}
    station_feeder = np.array([feeder_of[station.bus] for station in grid.stations], np.int64)
    home = np.array([number[request.station] for request in scenario.requests], np.int64)
    group = _linked(scenario, number, home, station_feeder)
    group_work = np.bincount(group, forecast.slots * np.bincount(list(feeder_of.values())))
    group_work += _REQUEST_WORK * np.bincount(group[station_feeder[home]], minlength=len(group_work))
    group_part = _gathered(group_work.tolist(), np.isin(np.arange(len(group_work)), group[station_feeder]))
    part_work = np.bincount(group_part, group_work).tolist()
    if len(part_work) == 1:
        return [Part(scenario, work)]

    feeder_part = group_part[group].tolist()
    of_bus = {bus: feeder_part[feeder] for bus, feeder in feeder_of.items()}
    of_station = {station.id: of_bus[station.bus] for station in grid.stations}

    def by_part(items: Iterable[T], part_of: Callable[[T], int]) -> list[list[T]]:
        parts: list[list[T]] = [[] for _ in part_work]
        for item in items:
            parts[part_of(item)].append(item)
        return parts

    grids: dict[str, list[list[Any]]] = {
        "pcc": by_part(grid.pccs, lambda pcc: of_bus[pcc.bus]),
        "buses": by_part(grid.buses, lambda bus: of_bus[bus.id]),
        "lines": by_part((line for line in grid.lines if line.in_service), lambda line: of_bus[line.to_bus]),
        "transformers": by_part((t for t in grid.transformers if t.in_service), lambda t: of_bus[t.lv_bus]),
        "stations": by_part(grid.stations, lambda station: of_bus[station.bus]),
        "roads": _roads(grid.roads, of_station, len(part_work)),
    }
    loads = by_part(forecast.loads, lambda load: of_bus[load.bus])
    expected = by_part(forecast.expected_arrivals, lambda arrivals: of_station[arrivals.station])
    requests = by_part(scenario.requests, lambda request: of_station[request.station])
    limits = by_part(scenario.limits, lambda t: of_station[t.station] if t.station else of_bus[t.bus or t.pcc or ""])
    drawn = by_part(scenario.drawn_kwh.items(), lambda pair: of_station[pair[0]])

    def scenario_of(n: int) -> Scenario:
        own = {
            "grid": grid.model_copy(update={field: parts[n] for field, parts in grids.items()}),
            "forecast": forecast.model_copy(update={"loads": loads[n], "expected_arrivals": expected[n]}),
            "requests": requests[n],
            "limits": limits[n],
            "drawn_kwh": dict(drawn[n]),
        }
        return scenario.model_copy(update=own)

    return [Part(scenario_of(n), each) for n, each in enumerate(part_work)]


def _roads(roads: list[Road], of_station: dict[str, int], parts: int) -> list[list[Road]]:
    """By part. Each has all legs, since a drive may lead past another's stations, but only its own direct roads.

    To a part, another's stations are junctions, and a direct road to one would pass for a leg.
    """
    legs: list[Road] = []
    direct: list[list[Road]] = [[] for _ in range(parts)]
    for road in roads:
        start, end = of_station.get(road.from_node), of_station.get(road.to_node)
        if not road.direct or start is None or end is None:
            legs.append(road)
        elif start == end:
            direct[start].append(road)
    # With no road at all, drives would be straight lines. One that is not the part's own joins none of its stations.
    return [legs + own or roads[:1] for own in direct]


def _linked(scenario: Scenario, number: dict[str, int], home: Ints, station_feeder: Ints) -> Ints:
    """By feeder, its group: of all those between which a vehicle could drive or has been sent."""
    requests, range_km = scenario.requests, np.zeros(len(number))
    np.maximum.at(range_km, home, [request.range_km for request in requests])
    for arrivals in scenario.forecast.expected_arrivals:
        k = number[arrivals.station]
        range_km[k] = max([range_km[k], *(each.km for each in arrivals.ranges)])
    told = np.array([number[(request.assignment or request).station] for request in requests], np.int64)
    drives = Drives(scenario, np.minimum(range_km, scenario.options.max_shift_km) + 1e-9, (home, told))
    ends = station_feeder.repeat(np.diff(drives.ptr)), station_feeder[drives.station]
    feeders = len(scenario.grid.pccs)
    group: Ints = connected_components(coo_array((np.ones(len(ends[0])), ends), (feeders, feeders)), directed=False)[1]
    return group


def _gathered(work: list[float], has_station: Iterable[bool]) -> Ints:
    """By group, its part. Each takes groups in turn until it has enough work and a station; the last, the rest."""
    part, complete, so_far, is_planned = [], 0, 0.0, False
    for own, has in zip(work, has_station, strict=True):
        part.append(complete)
        so_far, is_planned = so_far + own, is_planned or has
        if so_far >= _LEAST_WORK and is_planned:
            complete, so_far, is_planned = complete + 1, 0.0, False
    return np.minimum(part, max(complete - 1, 0))
