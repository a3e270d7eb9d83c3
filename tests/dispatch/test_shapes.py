"""Meters on grids of other shapes than one fuse, and chargers that are not set in amperes."""

import math

import pytest

from tests.dispatch.car_park import Manager, time

UNIT = {"id": "t", "vk_percent": 1, "vkr_percent": 0.5}
CABLE = {"from_bus": "a", "to_bus": "b", "r_ohm": 0.002, "x_ohm": 0.0, "max_current_a": 100}
STAR_KW, PHASE_KW = 0.4 * math.sqrt(3), 0.4 / math.sqrt(3)  # for one ampere


def grid(kv=(0.4, 0.4), station=None, **parts):
    stations = [{"id": "P", "bus": "b", "charger_kw": 300, "chargers": 1, **(station or {})}]
    buses = [{"id": name, "kv": each} for name, each in zip("ab", kv, strict=True)]
    return {"pcc": {"bus": "a"}, "buses": buses, "stations": stations, **parts}


def step_down(**fields):
    return grid((10, 0.4), transformers=[UNIT | {"hv_bus": "a", "lv_bus": "b", "rating_kva": 100, **fields}])


SHAPES = {
    # A grid with room for 100 kW, and what a meter shows of a load
    "fed from its low side": (
        grid((0.4, 0.69), transformers=[UNIT | {"hv_bus": "b", "lv_bus": "a", "rating_kva": 100}]),
        lambda kw: {"transformer": "t", "current_a": [kw / STAR_KW]},
    ),
    "single-phase unit": (step_down(phases="b"), lambda kw: {"transformer": "t", "current_a": [0, kw / PHASE_KW, 0]}),
    "unit between phases": (
        step_down(phases="a-c", lv_phases="a"),
        lambda kw: {"transformer": "t", "current_a": [kw / PHASE_KW]},
    ),
    "parallel lines": (
        grid(lines=[CABLE | {"id": name, "max_current_a": 50 / STAR_KW} for name in "12"]),
        lambda kw: {"line": "2", "current_a": [kw / 2 / STAR_KW] * 3},
    ),
    "unrated line": (
        grid(lines=[CABLE | {"id": "1", "max_current_a": None}], pcc={"bus": "a", "max_kva": 100}),
        lambda kw: {"line": "1", "current_a": [kw / STAR_KW]},
    ),
    "cable with charging": (
        grid(lines=[CABLE | {"id": "1", "max_current_a": None, "b_us": 5000}], pcc={"bus": "a", "max_kva": 100}),
        lambda kw: {"line": "1", "current_a": [kw / STAR_KW]},
    ),
    "second PCC": (
        grid(pcc=[{"bus": "a", "max_kva": 5}, {"bus": "b", "max_kva": 100}]),
        lambda kw: {"pcc": "b", "p_kw": kw},
    ),
    "bus": (step_down(), lambda kw: {"bus": "b", "p_kw": kw}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_charger_gets_what_the_measured_base_load_leaves(client, shape):
    document, meter = SHAPES[shape]
    manager, kw = Manager(client, document), 0.0
    for minute in range(1, 5):
        sessions = [{"id": "bus", "station": "P", "power_kw": kw}]
        body = {"at": time(120 * minute), "sessions": sessions, "measurements": [meter(40 + kw)]}
        answer = manager.post("dispatch", body)
        kw = answer["setpoints"][0]["limit_kw"]
        assert 52 <= kw <= 60 and not answer["warnings"]


def test_a_session_with_no_plug_among_ac_and_dc_plugs_gets_limits_for_both(client):
    plugs = [{"id": "dc", "charger_kw": 50}, {"id": "ac", "charger_kw": 22.2, "charger_a": 32}]
    document = grid(station={"chargers": 2, "plugs": plugs}, lines=[CABLE | {"id": "1"}])
    body = {"sessions": [{"id": "car", "station": "P"}]}
    [setpoint] = Manager(client, document).post("dispatch", body)["setpoints"]
    assert (setpoint["limit_a"], setpoint["limit_kw"]) == (32, pytest.approx(32 * STAR_KW, abs=1e-3))
