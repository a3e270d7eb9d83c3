"""Meters and sessions that are read at different moments, and currents that may run either way."""

import random

import pytest

from tests.dispatch.car_park import Car, Manager, by_phase, forecast, park, time, worst_a


def meter(base_a, vehicles_a):
    return [{"line": "main", "current_a": [abs(base_a + each) for each in vehicles_a]}]


def settled(client, base_a, fuse_a=40, forecast_a=None, **settings):
    """Three cars that have filled the fuse."""
    manager = Manager(client, park(fuse_a), forecast(forecast_a or base_a), **settings)
    cars = [Car(n) for n in (1, 2, 3)]
    manager.run(cars, 5, base_a=base_a)
    assert base_a + worst_a(cars) >= fuse_a - 4
    return manager, cars


@pytest.mark.parametrize(("base_a", "stopping"), [(-20, 1), (-8, 3), (10, 1)])
@pytest.mark.parametrize("older", ["meter", "sessions"])
def test_cars_that_stop_between_the_two_readings_free_no_room_on_the_fuse(client, base_a, stopping, older):
    manager, cars = settled(client, base_a)
    drawn_a, sessions = by_phase(cars), [car.session() for car in cars]
    for car in cars[:stopping]:
        car.kwh = 0
    cars += (new := [Car(4), Car(5), Car(6)])
    if older == "meter":
        manager.call(cars, measurements=meter(base_a, drawn_a))
    else:
        manager.call(cars, base_a=base_a, sessions=sessions + [car.session() for car in new])
    assert base_a + worst_a(cars) <= 40
    manager.run(cars, 3, base_a=base_a)
    assert 30 <= base_a + worst_a(cars) <= 40


def test_a_true_fall_in_the_base_load_is_believed_once_the_sessions_have_been_read_again(client):
    manager, cars = settled(client, 60, fuse_a=100, margin_factor=0)
    before = worst_a(cars)
    for _ in range(3):
        old = [car.session() | {"read_at": time(300)} for car in cars]
        manager.call(cars, base_a=45, step=20, sessions=old)
        assert worst_a(cars) <= before
    manager.call(cars, base_a=45, step=20)
    assert 54 <= worst_a(cars) <= 55


def test_a_fall_is_believed_at_once_if_the_sessions_were_read_after_the_meter(client):
    manager, cars = settled(client, 60, fuse_a=100, margin_factor=0)
    manager.call(cars, measurements=[meter(45, by_phase(cars))[0] | {"read_at": time(manager.seconds + 55)}])
    assert 54 <= worst_a(cars) <= 55


@pytest.mark.parametrize("load_a", [15, 30])
def test_a_load_that_is_switched_on_at_dawn_is_not_taken_for_sun(client, load_a):
    manager, cars = Manager(client, park(40), forecast(-1), margin_factor=0), [Car(1), Car(2), Car(3)]
    manager.run([], 2, base_a=-1)
    manager.call(cars, base_a=load_a)
    assert 38 <= load_a + worst_a(cars) <= 40


@pytest.mark.parametrize(("forecast_a", "base_a"), [(-36, -36), (-30, -38), (-5, -25)])
def test_a_true_export_goes_to_the_cars(client, forecast_a, base_a):
    settled(client, base_a, forecast_a=forecast_a)


def test_an_import_that_the_cars_have_shown_stays_one_against_the_forecast(client):
    manager, first = Manager(client, park(80), forecast(-30)), Car(1, max_current_a=10)
    manager.run([first], 3, base_a=42)
    manager.call(cars := [first, *(Car(n) for n in range(2, 7))], base_a=42)
    assert 18 <= worst_a(cars) <= 80 - 42


@pytest.mark.parametrize("seed", range(4))
def test_the_fuse_holds_while_cars_stop_and_start_between_the_readings(client, seed):
    rng, base_a = random.Random(seed), [-30, -12, 8][seed % 3]
    manager = Manager(client, park(40), forecast(base_a))
    cars = [Car(n, rng.choice([1, 3]), rng.choice([10, 16, 32])) for n in range(1, 7)]
    for _ in range(25):
        drawn_a, sessions = by_phase(cars), [car.session() for car in cars]
        for car in rng.sample(cars, rng.choice([0, 1, 2])):
            car.kwh = 0 if car.kwh else 1000
        skewed = {"base_a": base_a, "sessions": sessions} if seed % 2 else {"measurements": meter(base_a, drawn_a)}
        manager.call(cars, step=rng.choice([10, 60]), **skewed)
        assert base_a + worst_a(cars) <= 40.05


def test_a_car_that_wakes_after_the_meter_was_read_frees_no_room(client):
    manager, sleeper = Manager(client, park(63), forecast(20)), Car(1, most_a=16, kwh=0)
    manager.run([sleeper], 4, base_a=20)
    sleeper.kwh, cars = 1000, [sleeper, Car(2, charged_kwh=1), Car(3, charged_kwh=1)]
    manager.call(cars, measurements=[meter(20.1, [0, 0, 0])[0] | {"read_at": time(manager.seconds + 55)}])
    assert 55 <= 20 + worst_a(cars) <= 63


@pytest.mark.parametrize("base_a", [30, -15])
@pytest.mark.parametrize("rise_a", [6, 25])
def test_a_load_that_comes_on_as_a_car_leaves_does_not_hide_behind_it(client, base_a, rise_a):
    manager, cars = settled(client, base_a, fuse_a=base_a + 48)
    del cars[0]
    manager.call(cars, base_a=base_a + rise_a)
    assert rise_a + worst_a(cars) <= 48


@pytest.mark.parametrize("older", ["meter", "sessions"])
def test_the_room_of_a_car_that_leaves_is_handed_on_at_once(client, older):
    manager, cars = settled(client, 30, fuse_a=78)
    before_a, drawn_a = worst_a(cars), by_phase(cars)
    del cars[0]
    manager.call(cars, measurements=meter(30, drawn_a if older == "meter" else by_phase(cars)))
    assert before_a - 1 <= worst_a(cars) <= 48


def starting(client):
    """A car that takes less than it has just been given, and one that takes the rest."""
    manager, cars = Manager(client, park(63), forecast(20)), [Car(1, most_a=6, charged_kwh=1), Car(2, charged_kwh=1)]
    manager.run([], 3, base_a=20)
    manager.call(cars, base_a=20)
    assert cars[0].limit >= 16
    return manager, cars


def test_a_rise_that_a_new_limit_cannot_explain_is_taken_at_its_worst(client):
    manager, cars = starting(client)
    for _ in range(3):
        manager.call(cars, base_a=45, step=10)
        assert 45 + worst_a(cars) <= 63


def test_sessions_that_were_read_after_the_meter_hide_no_rise(client):
    manager, cars = starting(client)
    sessions = [car.session() | {"read_at": time(manager.seconds + 10)} for car in cars]
    manager.call(cars, base_a=28, step=10, sessions=sessions)
    assert 28 + worst_a(cars) <= 63 and all(car.limit for car in cars)


def test_sessions_that_lag_behind_their_new_limits_cause_no_cut(client):
    manager, cars = starting(client)
    limits, idle = [car.limit for car in cars], [car.session() | {"current_a": [0, 0, 0]} for car in cars]
    for _ in range(5):
        assert manager.call(cars, base_a=20, step=10, sessions=idle) == limits
