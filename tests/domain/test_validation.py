"""Every fault of a scenario is reported at once, at its pointer and under its element's id."""

import json
from copy import deepcopy
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pydantic import model_validator

from app.domain.base import Model
from app.domain.errors import InvalidInputError
from app.domain.validation import (
    parse,
    parse_forecast,
    parse_grid,
    parse_limits,
    parse_requests,
    parse_scenario,
    scenario_warnings,
)
from tests.refusals import assert_damage_is_refused_cleanly, faults

GONE = object()


def at(clock):
    return f"2026-01-15T{clock}:00-05:00"


def line(name, one, other, **values):
    return {"id": name, "from_bus": one, "to_bus": other, "r_ohm": 0.1, "x_ohm": 0.1, **values}


TRANSFORMER = {"id": "T", "hv_bus": "b", "lv_bus": "d", "rating_kva": 630, "vk_percent": 4, "vkr_percent": 1}
REQUEST = {"id": "v2", "station": "S2", "arrival": at("08:10"), "departure": at("09:00"), "energy_kwh": 10}
BATTERY = {"soc": 0.35, "battery_kwh": 60, "consumption_kwh_per_km": 0.16}
SCENARIO = {
    "grid": {
        "time_zone": "America/Toronto",
        "pcc": {"bus": "a"},
        "buses": [{"id": "a", "kv": 11}, {"id": "b", "kv": 11}, {"id": "c", "kv": 11}, {"id": "d", "kv": 0.4}],
        "lines": [line("ab", "a", "b"), line("bc", "b", "c"), line("ca", "c", "a", in_service=False)],
        "transformers": [TRANSFORMER],
        "stations": [{"id": "S1", "bus": "c", "charger_kw": 50}, {"id": "S2", "bus": "d", "charger_kw": 11}],
        "roads": [{"from_node": "S1", "to_node": "S2", "km": 2}],
    },
    "forecast": {
        "start": at("08:00"),
        "slot_minutes": 30,
        "slots": 2,
        "profiles": {"home/day": [0.5, 1]},
        "loads": [{"bus": "c", "p_kw": [100, -20], "q_kvar": 10, "profile": "home/day"}],
        "price_per_kwh": [0.1, -0.02],
        "expected_arrivals": [
            {"station": "S1", "vehicles": [1, 2], "energy_kwh": 9, "stay_minutes": 45, "ranges": []},
        ],
    },
    "requests": [
        REQUEST | BATTERY | {"id": "v1", "station": "S1"},
        REQUEST | {"assignment": {"station": "S1", "state": "plugged_in", "plugged_in_at": at("08:14")}},
    ],
    "limits": [{"id": "cut", "start": at("08:00"), "end": at("08:30"), "station": "S1", "max_kw": 0}],
    "options": {"travel_kmh": None},
    "as_of": at("08:15"),
    "drawn_kwh": {"S1": 1},
}


def changed(changes):
    """The scenario with a value set at each JSON pointer, or appended at `-`."""
    document = deepcopy(SCENARIO)
    for pointer, value in changes.items():
        *path, last = (int(step) if step.isdigit() else step.replace("~1", "/") for step in pointer.split("/")[1:])
        node = document
        for step in path:
            node = node[step]
        if value is GONE:
            del node[last]
        elif last == "-":
            node.append(value)
        else:
            node[last] = value
    return document


@pytest.mark.parametrize(
    ("pointer", "value", "code", "message"),
    [
        ("/grid/time_zone", "toronto", "unknown_time_zone", 'Did you mean "America/Toronto"?'),
        ("/grid/time_zone", "../UTC", "unknown_time_zone", 'no time zone "../UTC"'),
        ("/grid/pcc", [], "wrong_length", "pcc must have 1 or more entries"),
        ("/grid/pcc/bus", "z", "unknown_bus", 'there is no bus "z"'),
        ("/grid/pcc/voltage_pu", 11, "out_of_range", "It is per-unit"),
        ("/grid/v_min_pu", 1.06, "empty_voltage_band", "v_min_pu (1.06) is above v_max_pu (1.05)"),
        ("/grid/buses", {}, "wrong_type", "buses must be a list; got an object"),
        ("/grid/buses/1/v_max_pu", 0.9, "empty_voltage_band", 'Bus "b": v_min_pu (0.95) is above'),
        ("/grid/buses/1/kv", 11_000, "out_of_range", 'Bus "b": kv must be at most 1,200; got 11000. It is in kV'),
        ("/grid/buses/1/kv", 1e-200, "out_of_range", "at least 0.01"),
        ("/grid/lines/0/r_ohm", float("nan"), "not_finite", 'Line "ab": r_ohm must be a finite number; got NaN'),
        ("/grid/lines/0/r_ohm", "0.1", "wrong_type", 'must be a number; got "0.1"'),
        ("/grid/lines/0/r_ohm", True, "wrong_type", "must be a number; got true"),
        ("/grid/lines/0/x_ohm", GONE, "missing_field", 'Line "ab": x_ohm is missing'),
        ("/grid/lines/0/in_service", "no", "wrong_type", "must be true or false"),
        ("/grid/lines/0/max_current", 4, "unknown_field", 'Did you mean "max_current_a"?'),
        ("/grid/lines/1/id", "ab", "duplicate_id", 'Line "ab": lines[0] already has this id'),
        ("/grid/lines/2/to_bus", "z", "unknown_bus", 'Line "ca": there is no bus "z"'),
        ("/grid/transformers/0/vkr_percent", 5, "impossible_impedance", 'Transformer "T": vkr_percent (5) is above'),
        ("/grid/stations/0/bus", "z", "unknown_bus", 'Station "S1": there is no bus "z"'),
        ("/grid/stations/0/chargers", 2.5, "wrong_type", "must be a whole number"),
        ("/grid/stations/0/charger_kw", 0, "out_of_range", "must be above 0"),
        ("/grid/roads/0/km", -1, "out_of_range", 'Road from "S1": km must be at least 0'),
        ("/forecast/slots", 10**12, "out_of_range", "at most 527,040"),
        ("/forecast/slot_minutes", True, "wrong_type", "must be a whole number"),
        ("/forecast/start", "9999-12-31T23:00:00Z", "out_of_range", "the years 1970 to 2199"),
        ("/forecast/profiles/home~1day", [1], "wrong_length", "one value for each of 2 slots; it has 1"),
        ("/forecast/price_per_kwh", [1, 2, 3], "wrong_length", "price_per_kwh needs"),
        ("/forecast/loads/0/p_kw", [], "wrong_length", 'Load at bus "c": p_kw needs'),
        ("/forecast/loads/0/p_kw/1", float("inf"), "not_finite", "p_kw[1] must be a finite number"),
        ("/forecast/loads/0/bus", "z", "unknown_bus", 'no bus "z"'),
        ("/forecast/loads/0/profile", "night", "unknown_profile", 'no profile "night"'),
        ("/forecast/expected_arrivals/0/station", "z", "unknown_station", 'no station "z"'),
        ("/forecast/expected_arrivals/0/stay_minutes", [1], "wrong_length", 'arrivals at station "S1"'),
        ("/forecast/expected_arrivals/0/ranges", [{"km": 1, "share": 0.6}] * 2, "out_of_range", "got 1.2"),
        ("/requests/0", 7, "wrong_type", "requests[0] must be an object"),
        ("/requests/0/id", 7, "wrong_type", "id must be a string; got 7"),
        ("/requests/0/id", "a\0", "invalid_text", "NUL"),
        ("/requests/0/id", "a\ud800", "invalid_text", r'got "a\ud800"'),
        ("/requests/1/id", "v1", "duplicate_id", 'Request "v1"'),
        ("/requests/0/station", "z", "unknown_station", 'Request "v1": there is no station "z"'),
        ("/requests/0/arrival", "2026-01-15T08:00:00", "missing_offset", 'Request "v1": arrival must have a UTC'),
        ("/requests/0/arrival", 1768482000, "invalid_time", "RFC 3339"),
        ("/requests/0/arrival", "1768482000", "invalid_time", "RFC 3339"),
        ("/requests/0/arrival", "2026-02-30T08:00:00Z", "invalid_time", "day value is outside"),
        ("/requests/0/departure", at("08:09"), "times_out_of_order", "is before arrival"),
        ("/requests/0/soc", 35, "out_of_range", "write 0.35 for 35%"),
        ("/requests/0/battery_kwh", GONE, "missing_field", "come together"),
        ("/requests/0/consumption_kwh_per_km", 160, "out_of_range", "160 Wh/km are both 0.16"),
        ("/requests/0/energy_kwh", 1e12, "out_of_range", "at most 100,000"),
        ("/requests/0/charged_kwh", 11, "out_of_range", "above energy_kwh (10)"),
        ("/requests/1/assignment/station", "z", "unknown_station", 'Request "v2": there is no station "z"'),
        ("/requests/1/assignment/state", "sent", "unknown_value", "Request \"v2\": state must be 'published'"),
        ("/requests/1/assignment/plugged_in_at", at("09:01"), "times_out_of_order", "is after departure"),
        ("/limits/0/end", at("08:00"), "times_out_of_order", 'Limit "cut": end'),
        ("/limits/0/station", "z", "unknown_station", 'no station "z"'),
        ("/limits/0/max_kw", GONE, "missing_field", "max_kw is missing"),
        ("/limits/0/max_kva", 5, "conflicting_fields", "takes max_kw, not max_kva"),
        ("/options/mdoe", "greedy", "unknown_field", 'Did you mean "mode"?'),
        ("/as_of", at("09:00"), "outside_forecast", "until 2026-01-15T09:00:00-05:00"),
        ("/as_of", at("07:59"), "outside_forecast", "from 2026-01-15T08:00:00-05:00"),
        ("/as_of", GONE, "missing_field", "drawn_kwh"),
        ("/drawn_kwh/z", 1, "unknown_station", 'no station "z"'),
        ("/grid", GONE, "missing_field", "grid is missing"),
    ],
    ids=lambda value: "gone" if value is GONE else ascii(value),
)
def test_a_faulty_field_gives_one_fault_at_its_pointer(pointer, value, code, message):
    (fault,) = faults(parse_scenario, changed({pointer: value}))
    assert (fault.code, fault.pointer) == (code, pointer)
    assert message in fault.message


@pytest.mark.parametrize(
    ("changes", "code", "pointer", "message"),
    [
        ({"/grid/lines/2/in_service": True}, "loop", "/grid/lines/2", 'Line "ca": it closes a loop with "ab", "bc".'),
        ({"/grid/lines/-": line("cc", "c", "c")}, "loop", "/grid/lines/3", 'both its ends are bus "c"'),
        (
            {"/grid/transformers/-": TRANSFORMER | {"id": "U", "tap_ratio": 1.02}},
            "loop",
            "/grid/transformers/1",
            'Transformer "U": it closes a loop with transformer "T". Only lines, or transformers with the same',
        ),
        ({"/grid/lines/0/in_service": False}, "island", "/grid/buses/1", 'Bus "b": it is on an island with "c", "d"'),
        ({"/grid/pcc": [{"bus": "a"}, {"bus": "d"}]}, "shared_feeder", "/grid/pcc/1/bus", 'the PCC at bus "a"'),
        ({"/grid/lines/2/to_bus": "d"}, "voltage_mismatch", "/grid/lines/2", 'at 11 kV to bus "d" at 0.4 kV'),
        ({"/grid/buses/3/kv": 400}, "voltage_mismatch", "/grid/transformers/0/hv_bus", 'bus "d" at 400 kV'),
        ({"/limits/0/bus": "a"}, "conflicting_fields", "/limits/0", "it has bus and station"),
        (
            {"/limits/0/station": GONE, "/limits/0/max_kw": GONE, "/limits/0/pcc": "b", "/limits/0/max_kva": 9},
            "unknown_pcc",
            "/limits/0/pcc",
            'there is no PCC "b"',
        ),
        ({"/requests/1/assignment/state": "firm"}, "conflicting_fields", "/requests/1/assignment/plugged_in_at", "v2"),
    ],
)
def test_faults_between_elements(changes, code, pointer, message):
    (fault,) = faults(parse_scenario, changed(changes))
    assert (fault.code, fault.pointer) == (code, pointer)
    assert message in fault.message


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"/grid/lines/0/r_ohm": 0, "/grid/lines/0/x_ohm": 0},
        {"/grid/lines/-": line("ba", "b", "a"), "/grid/transformers/-": TRANSFORMER | {"id": "ab"}},
        {"/grid/pcc": [{"bus": "a"}, {"bus": "c"}], "/grid/lines/1/in_service": False},
        {"/grid/v_min_pu": 1.003, "/forecast/slots": 2.0},
        {"/requests": GONE},
        {"/requests/1/energy_kwh": 500, "/requests/0/departure": at("08:10")},
    ],
)
def test_ordinary_input_is_accepted_with_no_warning_and_survives_json(changes):
    scenario = parse_scenario(changed(changes))
    assert scenario_warnings(scenario) == []
    assert parse_scenario(json.loads(scenario.model_dump_json())) == scenario


def test_a_faulty_field_hides_no_other_fault_of_its_element():
    changes = {
        "/grid/lines/2/in_service": True,
        "/grid/lines/2/r_ohm": None,
        "/grid/buses/-": {"id": "e", "kv": "11"},
        "/forecast/loads/0/p_kw": [None],
        "/requests/0/soc": 35,
        "/requests/0/station": "z",
        "/requests/0/departure": at("07:00"),
    }
    assert sorted((fault.pointer, fault.code) for fault in faults(parse_scenario, changed(changes))) == [
        ("/forecast/loads/0/p_kw", "wrong_length"),
        ("/forecast/loads/0/p_kw/0", "wrong_type"),
        ("/grid/buses/4", "island"),
        ("/grid/buses/4/kv", "wrong_type"),
        ("/grid/lines/2", "loop"),
        ("/grid/lines/2/r_ohm", "wrong_type"),
        ("/requests/0/departure", "times_out_of_order"),
        ("/requests/0/soc", "out_of_range"),
        ("/requests/0/station", "unknown_station"),
    ]


def test_thousands_of_one_fault_are_counted_and_do_not_hide_a_loop():
    requests = [REQUEST | {"id": str(number), "soc_min": 20} for number in range(1200)]
    found = faults(parse_scenario, changed({"/requests": requests, "/grid/lines/2/in_service": True}))
    assert [fault.code for fault in found] == ["out_of_range"] * 1000 + ["loop", "more_faults"]
    assert found[-1].message.startswith("200 more")


def test_parts_are_checked_against_a_stored_grid_with_their_own_pointers():
    grid = parse_grid(SCENARIO["grid"])
    bad = changed({"/forecast/loads/0/bus": "z", "/requests/1/station": "z", "/limits/0/station": "z"})
    assert faults(parse_forecast, bad["forecast"], grid)[0].pointer == "/loads/0/bus"
    assert faults(parse_requests, {"requests": bad["requests"]}, grid)[0].pointer == "/requests/1/station"
    assert faults(parse_limits, {"limits": bad["limits"]}, grid)[0].pointer == "/limits/0/station"
    assert faults(parse_requests, [], grid)[0].message == "The document must be an object; got an empty list."
    assert parse_requests({"requests": SCENARIO["requests"]}, grid) == parse_scenario(SCENARIO).requests


def test_a_models_own_validator_gives_a_fault():
    class Odd(Model):
        number: int

        @model_validator(mode="after")
        def odd(self):
            raise ValueError("must be odd")

    assert [fault.message for fault in faults(parse, Odd, {"number": 2})] == ["The document: must be odd"]


def test_times_in_a_named_zone_are_real_time_across_a_clock_change():
    first = datetime(2026, 11, 1, 1, 30, tzinfo=ZoneInfo("America/Toronto"))
    stay = REQUEST | {"arrival": first, "departure": first.replace(minute=10, fold=1)}
    (request,) = parse_requests({"requests": [stay]}, parse_grid(SCENARIO["grid"]))
    assert request.departure - request.arrival == timedelta(minutes=40)


def test_warnings_take_one_line_for_each_kind():
    requests = [REQUEST | BATTERY | {"id": f"v{number}", "energy_kwh": 45} for number in range(2000)]
    requests.append(REQUEST | {"id": "late", "arrival": at("09:00"), "departure": at("12:00"), "energy_kwh": 9000})
    changes = {"/requests": requests, "/grid/roads/0/to_node": "s2", "/limits/0/start": at("06:00")}
    warnings = scenario_warnings(parse_scenario(changed(changes | {"/limits/0/end": at("08:00")})))
    assert [warning.rpartition(" (")[2] for warning in warnings] == [
        '2,000): "v0", "v1", "v2", "v3", "v4" and 1,995 more.',
        '1): "late".',
        '1): "late".',
        '1): "s2".',
        '1): "S2".',
        '1): "cut".',
    ]


def test_damaged_scenarios_give_faults_that_can_be_sent_and_stored():
    assert_damage_is_refused_cleanly(SCENARIO, seed=1)


def test_a_loop_tells_a_transformer_from_a_line_with_its_id():
    ratings = {"rating_kva": 400, "vk_percent": 4, "vkr_percent": 1}
    grid = {
        "pcc": {"bus": "a"},
        "buses": [{"id": "a", "kv": 10}, *({"id": name, "kv": 0.4} for name in "bcd")],
        "lines": [line("0", "b", "c"), line("1", "c", "d")],
        "transformers": [{"id": id_, "hv_bus": "a", "lv_bus": bus} | ratings for id_, bus in ("0b", "1d")],
    }
    with pytest.raises(
        InvalidInputError, match='Line "1": it closes a loop with "0", transformer "0", transformer "1"'
    ):
        parse_grid(grid)
