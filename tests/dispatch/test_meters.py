"""The base load: measured, forecast, doubted or unknown."""

import random

import pytest

from tests.dispatch.car_park import Car, Manager, forecast, park, time, worst_a


def fleet():
    return [Car(n) for n in (1, 2, 3, 4)]


@pytest.mark.parametrize("forecast_a", [None, 10, 40, 70])
def test_the_meter_counts_whatever_the_forecast_said(client, forecast_a):
    manager, cars = Manager(client, park(100), forecast_a and forecast(forecast_a)), fleet()
    manager.run(cars, 5, base_a=40)
    assert 55 <= worst_a(cars) <= 60 and not manager.warnings


def test_limits_hold_in_a_heavier_slot_that_begins_before_they_lapse(client):
    manager, cars = Manager(client, park(100), forecast([20, 60] * 48)), fleet()
    manager.call(cars, base_a=22, step=600, valid_seconds=60)
    assert worst_a(cars) >= 74
    manager.call(cars, base_a=22, step=270, valid_seconds=60)
    assert worst_a(cars) <= 100 - 66  # a tenth over its forecast, as it is now


def test_the_margin_follows_the_errors_seen(client):
    def room(jitter_a):
        manager, cars, rng = Manager(client, park(100), forecast(40)), fleet(), random.Random(1)
        for _ in range(20):
            manager.call(cars, base_a=40 + rng.uniform(-jitter_a, jitter_a))
        manager.call(cars, base_a=40)
        return worst_a(cars)

    assert room(8) <= 60 - 8 < 57 <= room(0)


@pytest.mark.parametrize("forecast_a", [None, 40])
@pytest.mark.parametrize(
    ("measurements", "words"),
    [
        ([], "stale or missing"),
        ([{"line": "main", "current_a": [90, 90, 90], "read_at": time(0)}], "stale or missing"),
        ([{"line": "main", "current_a": [0, 0, 0]}], "far less than"),
        ([{"line": "main", "current_a": [9e4, 9e4, 9e4]}], "times the rating"),
        ([{"line": "main", "current_a": "high"}], "/measurements/0 is left out"),
        ([{"line": "other", "current_a": [90]}], 'no line "other"'),
    ],
)
def test_a_measurement_that_cannot_be_used_makes_it_more_careful(client, forecast_a, measurements, words):
    manager, cars = Manager(client, park(100), forecast_a and forecast(forecast_a)), fleet()
    manager.run(cars, 3, base_a=40)
    before = worst_a(cars)
    manager.call(cars, measurements=measurements)
    assert 6 <= worst_a(cars) <= before - 2 and words in manager.warnings
    manager.run(cars, 2, base_a=40)
    assert worst_a(cars) >= before - 1 and not manager.warnings


def test_a_meter_that_has_stuck_is_noticed(client):
    manager, car = Manager(client, park(100), forecast(40)), Car(1)
    manager.run([car], 3, measurements=[{"line": "main", "current_a": [70, 70, 70]}])
    assert "stay the same" in manager.warnings and car.limit <= 30


@pytest.mark.parametrize("hidden", ["lagging", "offline", "gone"])
def test_a_draw_that_its_session_does_not_show_is_not_taken_for_base_load(client, hidden):
    manager, steady, other = Manager(client, park(100), forecast(30)), Car(1), Car(2)
    manager.run([steady], 2, base_a=30)
    version = manager.answer["fallback_version"]
    manager.call([steady, other], base_a=30)
    unseen = {"lagging": [{"current_a": [0, 0, 0]}], "offline": [{"offline": True}], "gone": []}[hidden]
    sessions = [steady.session(), *({"id": other.id, "station": "P", "plug": "2"} | each for each in unseen)]
    for step in (20, 20) if unseen else (60,):
        assert manager.call([steady, other], base_a=30, step=step, sessions=sessions) == [32, 32]
    assert manager.answer["fallback_version"] == version and not manager.warnings


def test_a_forecast_alone_gets_a_wide_margin(client):
    manager, cars = Manager(client, park(100), forecast(40)), fleet()
    manager.call(cars)
    assert 25 <= worst_a(cars) <= 50 and "no measurement" in manager.warnings
    bold = Manager(client, park(100), forecast(40), margin_factor=0)
    bold.call(cars)
    assert 59 <= worst_a(cars) <= 60


def test_a_power_at_the_pcc_is_not_trusted_to_be_even_on_the_phases(client):
    manager, cars = Manager(client, park(100)), fleet()
    manager.call(cars, measurements=[{"bus": "board", "p_kw": 0.4 * 3**0.5 * 30}])
    assert 45 <= worst_a(cars) <= 65


def test_a_measured_voltage_holds_where_the_source_is_lower_than_the_grid_says(client):
    grid = park(400)
    grid["lines"][0] |= {"r_ohm": 0.1, "r0_ohm": 0.1, "x_ohm": 0, "x0_ohm": 0}
    manager, cars = Manager(client, grid), fleet()
    for _ in range(4):
        volts = 0.97 - 0.1 * worst_a(cars) / 230.94
        manager.call(cars, measurements=[{"bus": "board", "voltage_pu": [volts] * 3}])
        assert 0.95 <= 0.97 - 0.1 * worst_a(cars) / 230.94 < 0.954
    manager.call(cars, measurements=[{"bus": "board", "voltage_pu": [221, 221, 221]}])
    assert "no voltage in p.u." in manager.warnings and worst_a(cars) <= 46


def test_a_timed_limit_binds_from_the_call_whose_limits_would_reach_into_it(client):
    manager, cars = Manager(client, park(100)), fleet()
    manager.post(
        "limits", {"limits": [{"id": "x", "start": time(150), "end": time(300), "pcc": "street", "max_kva": 14}]}
    )
    assert [sum(manager.call(cars)) for _ in range(5)] == [99, 20, 20, 20, 99]


def test_a_base_load_over_the_fuse_stops_all_and_says_why(client):
    manager, cars = Manager(client, park(100), forecast(40)), fleet()
    assert manager.call(cars, base_a=110) == [0, 0, 0, 0]
    assert 'line "main"' in manager.warnings and manager.reasons(cars) == ["waiting"] * 4


@pytest.mark.parametrize(("pcc", "least_a", "most_a"), [({}, 6, 60), ({"max_kva": 500}, 99, 100)])
def test_a_meter_at_a_pcc_with_no_limit_guards_the_fuse_behind_it(client, pcc, least_a, most_a):
    manager, cars = Manager(client, park(100) | {"pcc": {"bus": "street", **pcc}}), fleet()
    for _ in range(3):
        p_kw = (40 + sum(car.amperes for car in cars)) * 0.4 * 3**0.5
        manager.call(cars, measurements=[{"pcc": "street", "p_kw": p_kw}])
        assert least_a <= worst_a(cars) <= most_a


@pytest.mark.parametrize("base_a", [-60, -10, 20, 30])
def test_a_current_is_not_taken_for_the_export_that_was_forecast(client, base_a):
    sunny = forecast(30)
    sunny["loads"].append({"bus": "board", "p_kw": -60 * 0.4 * 3**0.5})
    manager, cars = Manager(client, park(80), sunny), [Car(n) for n in range(1, 7)]
    for _ in range(5):
        manager.call(cars, measurements=[{"line": "main", "current_a": [abs(base_a + worst_a(cars))]}])
        assert base_a + worst_a(cars) <= 80
    assert base_a + worst_a(cars) >= 60


@pytest.mark.parametrize("is_metered", [False, True])
def test_newcomers_that_turn_an_export_into_an_import_keep_the_fuse(client, is_metered):
    manager, first = Manager(client, park(40), forecast(-30)), Car(1, max_current_a=6)
    cars, metered = [first, *(Car(n) for n in range(2, 7))], {"base_a": -30} if is_metered else {}
    assert manager.run([first], 3, **metered) == [6]
    manager.call(cars, **metered)
    assert (65 if is_metered else 39) <= worst_a(cars) <= (70 if is_metered else 41)


@pytest.mark.parametrize("export_a", [30, 36, 45])
def test_an_export_near_the_fuse_is_no_leave_for_as_large_an_import(client, export_a):
    manager, cars = Manager(client, park(40), forecast(-export_a)), [Car(n, max_current_a=15) for n in range(1, 7)]
    for count in (4, 4, 6):
        manager.call(cars[:count])
        assert 39 <= worst_a(cars[:count]) <= 41  # with no meter, the margin is nearly all of the sun


def test_a_margin_that_turns_an_export_into_an_import_is_kept(client):
    sunny = forecast(10)
    sunny["loads"] += forecast(-40)["loads"]
    few, many = ([Car(n + 1, max_current_a=28) for n in range(count)] for count in (4, 6))
    for cars in (few, many):
        Manager(client, park(100), sunny).call(cars)
    assert worst_a(few) == worst_a(many) <= 100 - 10  # the sun may fail
