"""Buses take coordinates that are degrees, and no others."""

import json

import pandapower as pp
import pytest

from app.formats.grids import import_grid
from tests.formats.grids.opendss_models import FEEDER, load, packed

TOWN = [(8.4012, 49.0133), (8.4371, 49.0561), (8.4371, 49.0561), (8.4398, 49.0569)]
"""Longitude and latitude of the buses of `FEEDER`, whose lines are 6 km and 240 m long."""
NOWHERE = [None] * 4
IN_TOWN = [(lat, lon) for lon, lat in TOWN]


def positions(imported):
    return [bus.position for bus in imported.grid.buses]


def opendss(points, command="BusCoords", model=FEEDER):
    rows = [f"{bus}, {x}, {y}" for bus, (x, y) in zip(("GRID", "Mill", "Bar", "End"), points, strict=True)]
    return load(packed({"m.dss": f"{model}{command} xy.csv", "XY.csv": "\n".join(["Bus,X,Y", *rows, "Gone,1,1"])}))


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (TOWN, IN_TOWN),
        ([(-y, x + 140) for x, y in TOWN], [(-y, x + 140) for x, y in TOWN]),  # no latitude is that large
        ([*TOWN[:3], (0, 0)], [*IN_TOWN[:3], None]),
        ([*TOWN[:3], (456_000, 5_430_000)], [*IN_TOWN[:3], None]),
        ([(x * 7e4, y * 1e5) for x, y in TOWN], NOWHERE),
        ([(10, 20), (11, 20), (11, 21), (12, 21)], NOWHERE),
        ([(10.13, 20.27), (10.91, 20.55), (10.92, 20.55), (11.26, 20.71)], NOWHERE),  # kilometres from some corner
        ([(x - 8.4, y - 49) for x, y in TOWN], NOWHERE),
    ],
    ids=["degrees", "swapped", "no place", "a stray", "metres", "a drawing", "kilometres", "around the origin"],
)
def test_opendss_bus_coordinates(points, expected):
    imported = opendss(points)
    assert positions(imported) == expected
    assert any("not degrees" in warning for warning in imported.warnings) == (expected == NOWHERE)


def test_coordinates_saved_by_a_spreadsheet_are_read_and_a_missing_bus_is_named():
    table = '"Grid";8,4012;49,0133\n"Mill";8,4371;49,0561\nBar;;\nEnd;8,4398;49,0569 ! the last'
    imported = load(packed({"m.dss": FEEDER + "BusCoords xy.csv", "xy.csv": table}))
    assert positions(imported) == [*IN_TOWN[:2], None, IN_TOWN[3]]
    assert any(warning.endswith("two numbers: bar.") for warning in imported.warnings)


def test_lines_of_no_known_length_must_be_short_unless_the_file_says_degrees():
    unitless = FEEDER.replace("units=km", "").replace("units=m", "").replace("length=240", "length=0.24")
    apart = [(lon * 9, lat) for lon, lat in TOWN]
    assert positions(opendss(TOWN, model=unitless)) == IN_TOWN
    assert positions(opendss(apart, model=unitless)) == NOWHERE
    latitude_first = [(lat, lon) for lon, lat in apart]
    assert positions(opendss(latitude_first, "LatLongCoords", unitless)) == latitude_first


@pytest.fixture(scope="module")
def saved():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, geodata=TOWN[:2])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 6, "NA2XS2Y 1x185 RM/25 12/20 kV")
    return pp.to_json(net)


def test_pandapower_geo(saved):
    assert positions(import_grid(saved.encode())) == IN_TOWN[:2]


POINTS = [{"id": str(i), "properties": {}, "geometry": {"type": "Point", "coordinates": TOWN[i]}} for i in range(2)]


@pytest.mark.parametrize(
    ("kind", "table", "expected"),
    [
        ("DataFrame", {"columns": ["x", "y"], "index": [0, 1], "data": TOWN[:2]}, IN_TOWN[:2]),
        ("GeoDataFrame", {"type": "FeatureCollection", "features": POINTS}, IN_TOWN[:2]),
        ("DataFrame", {"columns": ["x"], "index": [0, 1], "data": [["east"]]}, NOWHERE[:2]),
    ],
)
def test_pandapower_geodata_of_format_2(kind, table, expected, saved):
    document = json.loads(saved.replace("coordinates", "gone"))
    document["_object"]["bus_geodata"] = {"_class": kind, "_object": json.dumps(table)}
    assert positions(import_grid(json.dumps(document).encode())) == expected
