"""Stations with coordinates and plugs, matrices of drives, and grids from tables."""

import json

import pandapower as pp
import pytest

from app.domain.grid import Grid
from app.domain.validation import parse_scenario
from app.formats.tables import holds_grid_tables, read_grid, read_roads, read_stations, roads
from app.planning import plan
from tests.formats.tables.files import GRID, archive, faults, read, workbook

PLACES = {"A": (52.37, 4.895), "B": (52.38, 4.91), "C": (52.35, 4.93)}
LOCATED = Grid.model_validate(
    GRID.model_dump(exclude={"stations"})
    | {
        "stations": [
            {"id": name, "bus": "1", "charger_kw": 11, "lat": lat, "lon": lon} for name, (lat, lon) in PLACES.items()
        ]
    }
)


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features} | more)


@pytest.mark.parametrize(
    "content",
    [
        "id;bus;charger_kw;Latitude;Longitude\nA;1;11;52,37;4,895",
        "id;bus;charger_kw;lng;lat (deg)\nA;1;11;4.895;52.370",
        collection(feature("Point", [4.895, 52.37, 2], name="A", bus=1, charger_kw=11)),
    ],
)
def test_stations_take_coordinates(content):
    (station,) = read(read_stations, content, GRID).stations
    assert (station.id, station.bus, station.position) == ("A", "1", PLACES["A"])


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("4.9,52.4", "swapped"),
        ("151.2,-33.9", "swapped"),
        ("487000,121000", "projection"),
        ("52.4,", "lon is"),
        ("0,0", "read as none"),
        ("5,5", "km"),
    ],
)
def test_wrong_coordinates_are_named(cells, words):
    result = read(read_stations, f"id,bus,charger_kw,lat,lon\nA,1,11,52.37,4.9\nB,1,11,52.38,4.9\nOdd,1,11,{cells}")
    (warning,) = result.warnings
    assert words in warning and '"Odd"' in warning and '"A"' not in warning


def test_projected_geojson_is_refused():
    content = collection(feature("Point", [121000, 487000]), crs={"properties": {"name": "EPSG:28992"}})
    assert "WGS 84" in faults(read_stations, content)[0].message


def test_a_row_for_each_plug_makes_one_station():
    table = "Station,Bus,Plug,Wiring,Charger current (A),Limit (kW),Peak price (€/kW)\n"
    table += "G,1,1,L1 L2 L3,32,50,12\nG,1,2,STR,32,,\nG,1,3,b,16,50,\nH,1,,L1-L2,16,,\n"
    garage, other = read(read_stations, table, GRID).stations
    assert (garage.charger_a, garage.charger_kw, garage.max_kw, garage.peak_price_per_kw) == (32, 22.18, 50, 12)
    assert [plug.model_dump(exclude_unset=True) for plug in garage.plugs] == [
        {"id": "1"},
        {"id": "2", "phases": "bca"},
        {"id": "3", "phases": "b", "charger_a": 16, "charger_kw": 3.7},
    ]
    assert (garage.phases, other.phases, other.charger_kw, other.plugs) == ("abc", "a-b", 6.4, [])


def test_columns_that_mean_something_else_leave_a_station_as_it_was():
    table = "id,bus,charger_kw,Plugs,Plug,Phases,Min kW,Lat\nA,1,11,4,Type 2,3,50,north"
    result = read(read_stations, table, GRID)
    assert result.stations[0].model_fields_set == {"id", "bus", "charger_kw", "chargers"}
    assert sum("was not read as" in warning for warning in result.warnings) == 4
    assert faults(read_stations, table, GRID, column=["phases=Phases"])[0].code == "invalid_phases"


METRES = [[0, 1200, 3100], [1200, 0, None], [2900, 800, 0]]
SECONDS = [[0, 180, 420], [180, 0, None], [390, 150, 0]]
DRIVES = {
    ("A", "B"): (1.2, 3),
    ("B", "A"): (1.2, 3),
    ("A", "C"): (3.1, 7),
    ("C", "A"): (2.9, 6.5),
    ("C", "B"): (0.8, 2.5),
}
WAYPOINTS = [{"name": "Street", "location": [lon + 1e-4, lat]} for lat, lon in PLACES.values()]
OSRM = {"code": "Ok", "distances": METRES, "durations": SECONDS, "sources": WAYPOINTS, "destinations": WAYPOINTS}
PAIRS = [
    [
        {"distance": metres and metres / 1609.344, "time": SECONDS[one][other], "from_index": one, "to_index": other}
        for other, metres in enumerate(row)
    ]
    for one, row in enumerate(METRES)
]
POINTS = [{"lat": lat, "lon": lon} for lat, lon in PLACES.values()]


def labelled(corner, matrix):
    return [[corner, *PLACES], *([name, *row] for name, row in zip(PLACES, matrix, strict=True))]


def both_ways(found):
    ways = [(road.from_node, road.to_node, road) for road in found]
    ways += [(road.to_node, road.from_node, road) for road in found if not road.one_way]
    assert len(ways) == len({way[:2] for way in ways})
    return {(one, other): (road.km, road.minutes) for one, other, road in ways}


@pytest.mark.parametrize(
    ("answer", "grid", "settings"),
    [
        (OSRM, None, {"stations": ["A,B,C"]}),
        (OSRM, LOCATED.model_copy(update={"stations": LOCATED.stations[::-1]}), {}),
        ({"sources_to_targets": PAIRS, "sources": [POINTS], "targets": [POINTS], "units": "miles"}, LOCATED, {}),
        ({"sources_to_targets": sum(PAIRS, [])[::-1], "units": "miles"}, None, {"stations": list("ABC")}),  # noqa: RUF017
        (
            {
                "sources_to_targets": {
                    "distances": [[m and m / 1e3 for m in row] for row in METRES],
                    "durations": SECONDS,
                }
            },
            LOCATED,
            {},
        ),
        (
            workbook(Distances=labelled("m", METRES), Seconds=labelled(None, SECONDS)),
            GRID.model_copy(update={"stations": LOCATED.stations}),
            {},
        ),
    ],
)
def test_every_matrix_gives_the_same_direct_drives(answer, grid, settings):
    found = read(read_roads, json.dumps(answer) if isinstance(answer, dict) else answer, grid, **settings).roads
    assert both_ways(found) == DRIVES
    assert all(road.direct for road in found)


@pytest.mark.parametrize(
    ("answer", "settings", "words"),
    [
        ({"code": "NoTable", "message": "No table found"}, {}, "No table found"),
        (OSRM | {"durations": SECONDS[:2]}, {}, "size"),
        (OSRM, {"stations": ["A,B"]}, "3 points"),
        (OSRM, {"stations": ["C,B,A"]}, "km from its point"),
        (OSRM | {"sources": [{"location": place} for place in PLACES.values()]}, {}, "lon before lat"),
    ],
)
def test_a_routers_faults_are_named(answer, settings, words):
    assert words in faults(read_roads, json.dumps(answer), LOCATED, **settings)[0].message


@pytest.mark.parametrize(
    ("table", "km", "direct"),
    [
        ("km;A;B;C\nA;0;1,2;3\nB;;0;0,8\nC;;;0", {"AB": 1.2, "AC": 3, "BC": 0.8}, True),
        (",A,B,C,Note\nA,0,1,3,ferry\nB,1,0,2\nC,3,2,0\nTotal,4,3,5", {"AB": 1, "AC": 3, "BC": 2}, True),
        ("C,B,A,km\n3,1,0,A\n2,0,1,B\n0,2,3,C", {"AB": 1, "AC": 3, "BC": 2}, True),
        ("A,B,C\nA,0,0,3\nB,0,0,3\nC,3,3,0", {"AB": 0, "AC": 3, "BC": 3}, True),
        ("Distances in km\n,C,A,B\nA,0,-,1.2\nB,0.8,1.2,-\nC,-,0,0.8", {"AB": 1.2, "BC": 0.8}, False),
    ],
    ids=["half filled", "notes and a total", "names last", "two in one place", "0 for no road"],
)
def test_matrices_as_people_fill_them(table, km, direct):
    found = read(read_roads, table).roads
    assert {one + other: drive[0] for (one, other), drive in both_ways(found).items() if one < other} == km
    assert {(road.one_way, road.direct) for road in found} == {(False, direct)}


def test_a_large_matrix_keeps_the_nearest(monkeypatch):
    assert len(both_ways(read(read_roads, json.dumps(OSRM), LOCATED, within_km=2).roads)) == 3
    monkeypatch.setattr(roads, "MOST_DRIVES", 3)
    assert both_ways(read(read_roads, json.dumps(OSRM), LOCATED).roads).keys() == {("A", "B"), ("B", "A"), ("C", "B")}


def test_roads_have_their_own_minutes_also_by_time_of_day():
    rush, steady = read(read_roads, "from,to,km,Travel time (min),07:30,09:00\nA,B,2,4,11,\nB,C,1,3,,").roads
    assert (rush.minutes, rush.daily_minutes) == (None, [4] * 15 + [11] * 3 + [4] * 30)
    assert (steady.minutes, steady.daily_minutes) == (3, None)


BUSES = [
    ["Node", "Voltage (V)", "Type", "P (kW)", "cos φ"],
    ["MV", 10000, "slack"],
    ["LV", 400],
    ["End", 400, "PQ", 60, 0.8],
]
LINES = [["From", "To", "R (ohm/km)", "X (ohm/km)", "Length (m)", "Imax (kA)"], ["lv", "End", 0.2, 0.08, 250, 0.27]]
TRANSFORMERS = [["HV bus", "LV bus", "Sn (MVA)", "uk (%)", "ur (%)"], ["MV", "LV", 0.25, 4, 1.2]]


def csv(table):
    return "\n".join(";".join(map(str, row)).replace(".", ",") for row in table)


@pytest.mark.parametrize(
    "content",
    [
        workbook(Nodes=BUSES, Cables=LINES, Trafos=TRANSFORMERS, Notes=[["Surveyed in May"]]),
        archive(one=csv(LINES), two=csv(BUSES), three=csv(TRANSFORMERS)),
    ],
    ids=["workbook", "archive"],
)
def test_a_grid_of_tables_has_the_voltage_that_pandapower_finds(content):
    assert holds_grid_tables(content)
    found = json.loads(read(read_grid, content).model_dump_json(exclude_unset=True))
    forecast = {"start": "2026-01-15T08:00Z", "slot_minutes": 60, "slots": 1, "loads": found["loads"]}
    summary = plan(parse_scenario({"grid": found["grid"], "forecast": forecast})).summary

    net = pp.create_empty_network()
    medium, low, end = (pp.create_bus(net, kv) for kv in (10, 0.4, 0.4))
    pp.create_ext_grid(net, medium)
    pp.create_transformer_from_parameters(net, medium, low, 0.25, 10, 0.4, 1.2, 4, 0, 0)
    pp.create_line_from_parameters(net, low, end, 0.25, 0.2, 0.08, 0, 0.27)
    pp.create_load(net, end, 0.06, 0.045)
    pp.runpp(net, numba=False)
    assert summary.v_min_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)
    assert found["grid"]["lines"][0]["max_current_a"] == 270


ALONE = "Sending end,Receiving end,R1 (ohm),X1 (ohm),R0 (ohm),X0 (ohm),Status,P (kW)\n"
ALONE += "1,2,0.1,0.05,0.4,0.2,closed,9\n2,3,0.2,0.1,0.8,0.4,closed,0\n3,1,1,1,4,4,open,\n"


def test_lines_alone_make_a_grid_at_a_given_voltage():
    assert holds_grid_tables(ALONE.encode("utf-16")) and not holds_grid_tables(b"% from,to\nmpc.bus = [];\n")
    found = read(read_grid, ALONE, default=["kv=400 V"])
    assert (found.grid.pcc.bus, {bus.kv for bus in found.grid.buses}) == ("1", {0.4})
    assert [(line.r0_ohm, line.in_service) for line in found.grid.lines] == [(0.4, True), (0.8, True), (4, False)]
    assert [(load.bus, load.p_kw) for load in found.loads] == [("2", 9)]


def test_geojson_of_points_and_lines_makes_a_grid():
    points = [feature("Point", [lon, lat], id=name, kv=0.4) for name, (lat, lon) in PLACES.items()]
    lines = [feature("LineString", [], from_bus="B", to_bus=end, r_ohm=0.1, x_ohm=0.1) for end in "AC"]
    grid = read(read_grid, collection(*points, *lines)).grid
    assert (grid.pcc.bus, {bus.id: bus.position for bus in grid.buses}) == ("B", PLACES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ALONE, "kv=0.4"),
        (ALONE.replace("R1 (ohm)", "R"), "r_ohm=ohm, ohm/km or pu"),
        (ALONE.replace("R1 (ohm)", "R (ohm/km)"), "length_km"),
        (workbook(Buses=BUSES, Lines=[*LINES, ["End", "Ned", 1, 1, 1]]), 'Lines: Row 3, column "To"'),
        (workbook(Buses=BUSES, Lines=LINES), '"LV"'),
    ],
    ids=["voltage", "unit", "length", "typo", "island"],
)
def test_a_grids_faults_are_named(content, words):
    assert words in faults(read_grid, content)[0].message
