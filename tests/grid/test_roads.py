"""Drives from roads, direct drives and coordinates, against networkx and known distances."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.grid.roads import Drives, nearest_stations, station_distances_km

NOBODY = (np.zeros(0, np.int64),) * 2
SLOTS = 4


def scenario(stations, roads=(), start="2026-01-15T07:00:00+01:00", **options):
    grid = {
        "time_zone": "Europe/Berlin",
        "pcc": {"bus": "0"},
        "buses": [{"id": "0", "kv": 0.4}],
        "stations": [{"id": name, "bus": "0", "charger_kw": 11} | place for name, place in stations.items()],
        "roads": [{"from_node": one, "to_node": other, "km": km} | more for one, other, km, more in roads],
    }
    forecast = {"start": start, "slot_minutes": 30, "slots": SLOTS}
    return parse_scenario({"grid": grid, "forecast": forecast, "options": options})


def driven(document, reach_km=100.0, promised=NOBODY):
    """By origin and destination: the km, and the minutes in each slot."""
    ids = [station.id for station in document.grid.stations]
    drives = Drives(document, np.broadcast_to(reach_km, len(ids)).astype(float), promised)
    found = {}
    for origin, (first, end) in zip(ids, pairwise(drives.ptr), strict=True):
        assert ids[drives.station[first]] == origin
        assert list(drives.km[first:end]) == sorted(drives.km[first:end])
        for drive in range(first + 1, end):
            minutes = drives.minutes(np.full(SLOTS, drive), np.arange(SLOTS))
            found[origin, ids[drives.station[drive]]] = (drives.km[drive], *minutes)
    return found


@pytest.mark.parametrize("seed", range(3))
def test_drives_take_the_shortest_roads_and_add_up_their_minutes(seed):
    rng = np.random.default_rng(seed)
    stations, reach_km = [f"n{k}" for k in range(70)], rng.uniform(0, 6, 70)
    roads, graph = [], nx.DiGraph()
    for one, other in nx.gnm_random_graph(100, 180, seed).edges:
        km, one_way = rng.uniform(0.1, 3), bool(rng.random() < 0.3)
        minutes = [None, rng.uniform(0, 9), rng.uniform(0, 9, SLOTS).tolist()][rng.integers(3)]
        roads.append((f"n{one}", f"n{other}", km, {"one_way": one_way, "minutes": minutes}))
        for ends in [(one, other), (other, one)][: 2 - one_way]:
            graph.add_edge(*ends, weight=km, minutes=np.broadcast_to(2 * km if minutes is None else minutes, SLOTS))
    expected = {}
    for origin in set(range(70)) & set(graph):
        km, ways = nx.single_source_dijkstra(graph, origin, cutoff=reach_km[origin])
        for to in (node for node in km if origin != node < 70):
            expected[f"n{origin}", f"n{to}"] = (km[to], *sum(graph.edges[leg]["minutes"] for leg in pairwise(ways[to])))
    found = driven(scenario({name: {} for name in stations}, roads), reach_km)
    assert found.keys() == expected.keys()
    assert np.allclose([found[pair] for pair in expected], list(expected.values()))


def test_a_direct_drive_is_neither_shortened_nor_a_leg():
    direct = {"direct": True}
    roads = [("A", "B", 1, direct), ("B", "C", 1, direct), ("A", "C", 3, direct | {"minutes": 4}), ("C", "D", 1, {})]
    found = driven(scenario({name: {} for name in "ABCD"}, [*roads, ("A", "X", 1, {}), ("X", "C", 1, {})]))
    assert found["A", "C"] == found["C", "A"] == (3, 4, 4, 4, 4)
    assert found["A", "D"][0] == 3
    assert ("B", "D") not in found


@pytest.mark.parametrize(
    ("start", "minutes"), [("2026-01-15T06:00Z", (7, 7, 8, 8)), ("2026-07-15T21:30Z", (23, 0, 0, 1))]
)
def test_daily_minutes_follow_the_grids_clocks_whenever_the_forecast_starts(start, minutes):
    roads = [("A", "B", 1, {"daily_minutes": list(range(24))})]
    assert driven(scenario({"A": {}, "B": {}}, roads, start))["A", "B"] == (1, *minutes)


def test_straight_lines_are_great_circles_times_the_factor():
    """A degree of the equator is 111.195 km on the mean sphere, and half that at 60 degrees."""
    places = {"W": (0, 179.99), "E": (0, -179.99), "A": (60, 10), "B": (60, 10.04), "same": (60, 10)}
    found = driven(scenario({name: {"lat": lat, "lon": lon} for name, (lat, lon) in places.items()} | {"lost": {}}))
    assert found["W", "E"][0] == found["B", "A"][0] == pytest.approx(0.02 * 111.195 * 1.3, abs=1e-3)
    assert found["A", "same"][0] == 0
    assert len(found) == 2 + 6


def test_only_pairs_within_reach_are_kept_but_for_a_promise():
    rng = np.random.default_rng(1)
    document = scenario({f"S{k}": {"lat": rng.uniform(52, 52.2), "lon": rng.uniform(5, 5.3)} for k in range(200)})
    km = station_distances_km(document.grid)
    farthest = int(km[0].argmax())
    found = driven(document, 2.0, (np.array([0]), np.array([farthest])))
    assert found.pop(("S0", f"S{farthest}"))[0] == km[0].max()
    assert found.keys() == {(f"S{one}", f"S{other}") for one, other in np.argwhere((km <= 2) & (km > 0))}
    assert [list(near.values()) for near in nearest_stations(document.grid, 8)] == np.sort(km)[:, 1:9].tolist()


def test_with_no_way_a_promise_is_infinitely_far_and_free_travel_takes_no_time():
    stations = {"A": {}, "B": {}}
    assert driven(scenario(stations), promised=(np.array([0]), np.array([1]))) == {("A", "B"): (np.inf, 0, 0, 0, 0)}
    assert driven(scenario(stations, mode="free_travel")) == dict.fromkeys([("A", "B"), ("B", "A")], (0,) * 5)
