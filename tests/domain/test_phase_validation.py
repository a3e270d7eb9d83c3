"""Faults of phases, plugs and setpoints are refused at their pointer, under the name of their element."""

from copy import deepcopy

import pytest

from app.domain.phases import bus_phases, says_phases
from app.domain.validation import parse_forecast, parse_grid, parse_requests, parse_scenario, scenario_warnings
from tests.refusals import assert_damage_is_refused_cleanly, faults
from tests.support.feeders import at, random_scenario, request, two_stations


def line(name, one, other, **more):
    impedance = {"r_ohm": 0.02, "x_ohm": 0.01, "r0_ohm": 0.06, "x0_ohm": 0.03}
    return {"id": name, "from_bus": one, "to_bus": other, **impedance, **more}


def transformer(name, high, low, **more):
    return {"id": name, "hv_bus": high, "lv_bus": low, "rating_kva": 100, "vk_percent": 4, "vkr_percent": 1, **more}


PLUGS = [{"id": "1"}, {"id": "2", "phases": "bca", "charger_a": 16}]
SCENARIO = {
    "grid": {
        "pcc": {"bus": "mv"},
        "buses": [{"id": "mv", "kv": 10}, {"id": "it", "kv": 0.23}]
        + [{"id": name, "kv": 0.4} for name in ("board", "two", "one", "held")],
        "lines": [
            line("pair", "board", "two", phases="ca", r_matrix_ohm=[[3], [1, 3]], x_matrix_ohm=[[2, 1], [1, 2]]),
            line("spur", "one", "two", phases="c"),
        ],
        "transformers": [
            transformer("T", "mv", "board", vector_group="Dyn5"),
            transformer("IT", "mv", "it", vector_group="Dy11"),
            transformer("Ra", "board", "held", phases="a", tap_ratio=0.98),
            transformer("Rb", "board", "held", phases="b", tap_ratio=1.01),
        ],
        "stations": [
            {"id": "A", "bus": "board", "charger_kw": 22, "charger_a": 32, "plugs": PLUGS},
            {"id": "B", "bus": "two", "charger_kw": 7.4, "charger_a": 32, "plugs": [{"id": "1", "phases": "c"}]},
            {"id": "C", "bus": "it", "charger_kw": 7.4, "charger_a": 32, "phases": "a-b"},
            {"id": "DC", "bus": "it", "charger_kw": 50, "min_kw": 5},
        ],
    },
    "forecast": {
        "start": at(0),
        "slot_minutes": 30,
        "slots": 4,
        "loads": [{"bus": "one", "p_kw": 1}, {"bus": "it", "p_kw": 3, "phases": "abc"}],
        "expected_arrivals": [{"station": "A", "vehicles": 1, "energy_kwh": 5, "stay_minutes": 60}],
    },
    "requests": [
        request("first", plug="2", phases=1, max_current_a=16, min_current_a=8),
        request("next", arrive=60, leave=90, plug="2"),
        request("sent", plug="2", assignment={"station": "B", "plug": "1"}),
        request("fast", "DC"),
    ],
    "options": {},
}


def changed(changes, document=SCENARIO):
    document = deepcopy(document)
    for pointer, value in changes.items():
        *path, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
        node = document
        for step in path:
            node = node[step]
        node[last] = value
    return document


LINE, UNIT, STATION, PLUG = "/grid/lines/0", "/grid/transformers/2", "/grid/stations/0", "/grid/stations/0/plugs/1"
ORDER = "minimum_above_maximum"
FAULTS = [
    (
        "/grid/lines/1/phases",
        "b",
        "missing_phase",
        'Line "spur": it is on phase b, and bus "two" has only phases a and c',
    ),
    ("/grid/stations/1/phases", "abc", "missing_phase", 'Station "B": it is on phase b'),
    ("/grid/stations/1/plugs/0/phases", "a-b", "missing_phase", 'Station "B": plug "1" is on phase b'),
    ("/forecast/loads/0/phases", "a-b-c", "missing_phase", 'Load at bus "one": it is on phases a and b'),
    ("/forecast/loads/1/phases", "a", "no_neutral", 'bus "it" has none: it is fed by a winding of transformer "IT"'),
    ("/grid/stations/2/phases", None, "no_neutral", 'Station "C": it draws against the neutral'),
    ("/grid/stations/3/phases", "b", "no_neutral", 'Station "DC"'),
    ("/grid/transformers/0/vector_group", "Dxn5", "unknown_vector_group", '"T": there is no vector group "Dxn5"'),
    ("/grid/transformers/0/vector_group", "Dyn6", "unknown_vector_group", "odd if just one side is a Y"),
    ("/grid/transformers/0/vector_group", "Dyn13", "unknown_vector_group", '"Dyn13"'),
    (f"{UNIT}/vector_group", "YNyn0", "conflicting_fields", '"Ra": vector_group is for a three-phase transformer'),
    (f"{UNIT}/lv_phases", "ac", "conflicting_fields", "equally many windings"),
    (f"{LINE}/x0_ohm", None, "missing_field", "r0_ohm and x0_ohm come together"),
    (f"{LINE}/x_matrix_ohm", None, "missing_field", "r_matrix_ohm and x_matrix_ohm come together"),
    (f"{LINE}/x_matrix_ohm", [[2, 1], [0.5, 2]], "bad_matrix", 'Line "pair": x_matrix_ohm must be symmetric'),
    (f"{LINE}/x_matrix_ohm", [[2, 1], [2]], "bad_matrix", "square or a lower triangle; its rows have 2, 1 entries"),
    (f"{LINE}/b_matrix_us", [[2]], "bad_matrix", "has 1 for phases c and a"),
    (f"{LINE}/r_matrix_ohm", [[-3], [1, 3]], "bad_matrix", "negative resistance"),
    (f"{LINE}/r_matrix_ohm", [[1], [3, 1]], "bad_matrix", "mutual resistance"),
    (f"{STATION}/chargers", 3, "conflicting_fields", 'Station "A": chargers is 3, and plugs lists 2'),
    ("/grid/stations/2/min_current_a", 40, ORDER, 'Station "C": min_current_a (40) is above charger_a (32)'),
    ("/grid/stations/2/current_step_a", 40, ORDER, "no multiple of current_step_a (40)"),
    (f"{STATION}/min_kw", 30, ORDER, 'Station "A": min_kw (30) is above charger_kw (22)'),
    (f"{PLUG}/min_current_a", 20, ORDER, 'Station "A": at plug "2", min_current_a (20) is above charger_a (16)'),
    ("/requests/0/min_current_a", 17, ORDER, 'Request "first": min_current_a (17) is above max_current_a (16)'),
    ("/requests/1/min_current_a", 17, ORDER, 'at plug "2" of station "A", which gives 6 to 16 A in steps of 1'),
    ("/requests/1/max_current_a", 5, ORDER, 'Request "next": no setpoint meets its max_current_a (5)'),
    ("/requests/3/max_kw", 3.7, ORDER, 'max_kw (3.7) is below the min_kw (5) of station "DC"'),
    ("/forecast/expected_arrivals/0/max_current_a", 5, ORDER, 'max_current_a (5) at station "A"'),
    ("/requests/0/plug", "3", "unknown_plug", 'Request "first": station "A" has no plug "3". Its plugs are "1", "2"'),
    ("/requests/3/plug", "1", "unknown_plug", "It lists no plugs"),
    ("/requests/2/assignment/plug", "2", "unknown_plug", 'Request "sent": station "B" has no plug "2"'),
    ("/options/solver", "pjadmm_bus", "conflicting_fields", "knows only a balanced grid"),
    ("/requests/0/priority", 0, "out_of_range", 'Request "first": priority must be above 0; got 0'),
    ("/requests/0/priority", -1, "out_of_range", "priority must be above 0; got -1"),
    ("/requests/0/min_kwh", 26, "out_of_range", 'Request "first": min_kwh (26) is above energy_kwh (25)'),
]


@pytest.mark.parametrize(("pointer", "value", "code", "message"), FAULTS)
def test_one_fault_gives_one_error_in_a_scenario_and_in_a_stored_grids_part(pointer, value, code, message):
    document, grid = changed({pointer: value}), parse_grid(SCENARIO["grid"])
    [fault] = faults(parse_scenario, document)
    assert (fault.code, fault.pointer) == (code, pointer)
    assert message in fault.message
    parts = {
        "grid": (parse_grid, document["grid"]),
        "forecast": (parse_forecast, document["forecast"], grid),
        "requests": (parse_requests, {"requests": document["requests"]}, grid),
    }
    if part := parts.get(pointer.split("/")[1]):
        assert [each.message for each in faults(*part)] == [fault.message]


@pytest.mark.parametrize(
    ("changes", "code", "pointer", "message"),
    [
        ({"/requests/1/arrival": at(59)}, "plug_taken", "/requests/1/plug", '"next": request "first" is at plug "2"'),
        ({"/requests/2/assignment": {"station": "A"}}, "plug_taken", "/requests/2/plug", "at the same time"),
        (
            {"/requests/3": request("local", "B", 30, 90, plug="1")},
            "plug_taken",
            "/requests/2/assignment/plug",
            'request "local" is at plug "1" of station "B"',
        ),
        ({f"{STATION}/plugs/0/id": "2"}, "duplicate_id", f"{PLUG}/id", 'Station "A": plugs[0] already has this id'),
        ({"/grid/buses/4/shunts": [{"phases": "a"}]}, "missing_phase", "/grid/buses/4/shunts/0/phases", 'Bus "one"'),
        ({"/grid/transformers/3/phases": "a"}, "loop", "/grid/transformers/3", "the units of a bank different phases"),
        (
            {"/grid/transformers/3": transformer("T2", "mv", "board", vector_group="Dyn11")},
            "loop",
            "/grid/transformers/3",
            "the same clock number",
        ),
        (
            {f"{UNIT}/hv_bus": "two", "/grid/transformers/3/hv_bus": "two"},
            "missing_phase",
            "/grid/transformers/3/phases",
            "b",
        ),
        ({"/grid/transformers/0/vkr0_percent": 1}, "missing_field", "/grid/transformers/0/vk0_percent", "goes with it"),
        (
            {"/options": {"objective": "operator", "alpha": 0.5}},
            "conflicting_fields",
            "/options/alpha",
            "alpha is a weight of the paper's objective",
        ),
    ],
)
def test_a_fault_between_elements_names_them(changes, code, pointer, message):
    [fault] = faults(parse_scenario, changed(changes))
    assert (fault.code, fault.pointer) == (code, pointer)
    assert message in fault.message


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"/requests/3": request("before", "B", 0, 5, plug="1")},  # it may be gone when the other arrives
        {"/requests/1/arrival": at(30), "/requests/1/departure": at(30)},
        {
            "/requests/1/arrival": at(50),  # it waited
            "/requests/1/assignment": {"station": "A", "state": "plugged_in", "plugged_in_at": at(60)},
        },
        {"/requests/1/arrival": at(50), "/requests/1/assignment": {"station": "A", "plug": "2"}},  # it is to wait
        {"/requests/1/plug": None, "/requests/1/min_current_a": 20},  # one of the plugs can give that
        {"/grid/transformers/0/vector_group": "DYN", f"{STATION}/chargers": 2},
    ],
)
def test_ordinary_input_is_accepted(changes):
    assert scenario_warnings(parse_scenario(changed(changes))) == []


def test_a_bus_has_the_phases_that_reach_it():
    phases = bus_phases(parse_grid(SCENARIO["grid"]))
    assert phases == {"mv": "abc", "it": "abc", "board": "abc", "two": "ac", "one": "c", "held": "ab"}


@pytest.mark.parametrize(
    ("pointer", "value"),
    [
        ("/grid/pcc/x_ohm", 1),
        ("/grid/max_unbalance_percent", 2),
        ("/grid/lines/0/b0_us", 0),
        ("/grid/stations/1/charger_a", 16),
        ("/grid/stations/1/plugs", [{"id": "1", "phases": "b"}]),
        ("/forecast/loads", [{"bus": "a", "p_kw": 1, "phases": "abc"}]),
        ("/forecast/loads", [{"bus": "a", "p_kw": 1, "model": "constant_current"}]),
        ("/requests/0/phases", 3),
    ],
)
def test_one_word_of_phases_makes_a_scenario_unbalanced(pointer, value):
    balanced = two_stations([request("v", plug="1")], a={"plugs": [{"id": "1"}]})
    assert not says_phases(parse_scenario(balanced))
    assert says_phases(parse_scenario(changed({pointer: value}, balanced)))


def test_a_balanced_scenario_stays_so_when_every_default_is_written_out():
    scenario = parse_scenario(random_scenario(0))
    assert not says_phases(parse_scenario(scenario.model_dump(mode="json")))


def test_what_is_assumed_of_the_zero_sequence_is_said():
    changes = {"/grid/lines/1/r0_ohm": None, "/grid/lines/1/x0_ohm": None, "/grid/transformers/0/vector_group": None}
    assert scenario_warnings(parse_scenario(changed(changes | {"/grid/transformers/1/vector_group": "Yyn0"}))) == [
        'Lines with no zero-sequence impedance, assumed to be 4 times r_ohm and x_ohm (1): "spur".',
        'Transformers with no vector_group, assumed to be Dyn11 (1): "T".',
        'Transformers with no vk0_percent, assumed from their windings to be 10 times vk_percent (1): "IT".',
    ]


def test_damaged_scenarios_are_refused_or_read_and_nothing_else():
    assert_damage_is_refused_cleanly(SCENARIO, seed=0)


def test_a_bank_with_a_part_that_is_tied_to_nothing_is_refused():
    document = deepcopy(SCENARIO)
    document["grid"]["transformers"][3]["phases"] = "b-c"
    (fault,) = faults(parse_scenario, document)
    assert 'Transformer "Rb": it feeds bus "held" on "b-c", beside a branch on phase a' in fault.message
    document["grid"]["transformers"][3]["phases"] = "a-c"
    parse_scenario(document)
