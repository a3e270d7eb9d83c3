"""The rules for coordinates and roads."""

import pytest

from app.domain.errors import InvalidInputError
from app.domain.validation import parse_scenario, scenario_warnings


def scenario(*places, road=None, time_zone=None):
    stations = [{"id": name, "bus": "0", "charger_kw": 11} | place for name, place in zip("ABC", places, strict=False)]
    grid = {"time_zone": time_zone, "pcc": {"bus": "0"}, "buses": [{"id": "0", "kv": 0.4}], "stations": stations}
    grid["roads"] = [{"from_node": "A", "to_node": "B", "km": 1} | road] if road else []
    return parse_scenario({"grid": grid, "forecast": {"start": "2026-01-15T08:00Z", "slot_minutes": 30, "slots": 2}})


def at(lat, lon):
    return {"lat": lat, "lon": lon}


@pytest.mark.parametrize(
    ("place", "road", "code", "pointer"),
    [
        (at(-122.4, 37.8), None, "swapped_coordinates", "/grid/stations/0/lat"),
        (at(52, 190), None, "out_of_range", "/grid/stations/0/lon"),
        ({"lat": 52}, None, "missing_field", "/grid/stations/0/lon"),
        ({}, {"minutes": [1, 2, 3]}, "wrong_length", "/grid/roads/0/minutes"),
        ({}, {"daily_minutes": [1] * 7}, "wrong_length", "/grid/roads/0/daily_minutes"),
        ({}, {"daily_minutes": [1], "minutes": 2}, "conflicting_fields", "/grid/roads/0/daily_minutes"),
        ({}, {"direct": True, "to_node": "X"}, "unknown_station", "/grid/roads/0/to_node"),
    ],
)
def test_faults_are_named_at_their_field(place, road, code, pointer):
    with pytest.raises(InvalidInputError) as error:
        scenario(place, {}, road=road)
    assert [(fault.code, fault.pointer) for fault in error.value.faults] == [(code, pointer)]


def test_straight_lines_are_stated_only_where_they_are_used():
    places = at(52.37, 4.9), at(52.38, 4.9)
    (warning,) = scenario_warnings(scenario(*places, time_zone="Europe/Amsterdam"))
    assert "straight lines times 1.3" in warning
    assert scenario_warnings(scenario(*places, road={"minutes": 2})) == []


@pytest.mark.parametrize(
    ("places", "time_zone", "named"),
    [
        ([at(52.37, 4.9), at(4.9, 52.38), at(52.36, 4.91)], None, '(1): "B"'),
        ([at(4.9, 52.38), at(52.36, 4.91)], "Europe/Amsterdam", '(1): "A"'),
        ([at(11.5, 48.1), at(11.6, 48.2)], "Europe/Berlin", '(2): "A", "B"'),
    ],
)
def test_swapped_coordinates_show_beside_the_others_or_the_time_zone(places, time_zone, named):
    warning = scenario_warnings(scenario(*places, time_zone=time_zone))[-1]
    assert "swapped" in warning and named in warning
