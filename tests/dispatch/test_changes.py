"""Dispatch while the grid, the clock and the stored requests do not stay as they were."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import psycopg
import pytest

from tests.dispatch.car_park import Car, Manager, forecast, park, time, worst_a
from tests.harness import eventually

WAIT = {"wait": 60}


def test_a_revision_binds_even_a_repeated_call(client):
    manager, cars = Manager(client, park(100, stations="PQ")), [Car(1), Car(5), Car(1, station="Q")]
    manager.run(cars, 2, base_a=0)
    client.put(manager.path, json=park(20, plugs=3)).raise_for_status()
    manager.call(cars, step=0)
    assert worst_a(cars) <= 20 and cars[0].limit >= 6
    assert manager.reasons(cars[1:]) == ["fallback", "fallback"] and cars[2].limit == 0


def test_a_timed_limit_binds_from_the_next_call_until_it_is_changed_or_deleted(client):
    manager, car = Manager(client, park(100)), Car(1)
    limit = {"id": "cut", "station": "P", "start": time(0), "end": time(3600)}
    assert manager.run([car], 2) == [32]
    manager.post("limits", {"limits": [limit | {"max_kw": 7}]})
    assert manager.call([car]) == [10]  # of 0.693 kW each
    manager.post("limits", {"limits": [limit | {"max_kw": 14}]})
    assert manager.call([car]) == [20]
    client.delete(f"{manager.path}/limits/cut").raise_for_status()
    assert manager.call([car]) == [32]
    manager.post("limits", {"limits": [limit | {"max_kw": 7}]})
    assert manager.call([car], at=time(3599)) == [10] and manager.call([car], at=time(3600)) == [32]


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_request_that_is_stored_or_corrected_after_plugging_in_decides_who_goes_first(client, is_corrected):
    manager, other, car = Manager(client, park(40)), Car(1, departure=time(3 * 3600), energy_kwh=20), Car(2)
    request = {"id": car.id, "station": "P", "arrival": time(0), "departure": time(20 * 3600), "energy_kwh": 20}
    if is_corrected:
        manager.post("requests", {"requests": [request]})
    manager.run([other, car], 2)
    manager.post("requests", {"requests": [request | {"departure": time(3600)}]})
    manager.run([other, car], 2, step=300)
    assert car.limit >= 25 > other.limit


def test_a_grid_that_is_made_anew_knows_nothing_of_its_namesake(client):
    manager, car = Manager(client, park(100)), Car(1)
    manager.run([car], 2, base_a=60)
    client.delete(manager.path).raise_for_status()
    client.put(manager.path, json=park(20.5) | {"stations": []}).raise_for_status()
    assert manager.call([], step=-600) == [] and manager.answer["sequence"] == 1 and not manager.warnings
    client.put(manager.path, json=park(20.5)).raise_for_status()
    assert manager.call([car]) == [20]


def test_a_grid_that_is_put_while_its_namesake_is_being_deleted_is_stored(stack, client):
    manager, waiting = Manager(client, park(100)), "SELECT 1 FROM pg_locks WHERE NOT granted"
    name = [manager.path.rpartition("/")[2]]
    with ThreadPoolExecutor(1) as pool, psycopg.connect(stack.database_url) as deleting:
        deleting.execute("SELECT 1 FROM grids WHERE id = %s FOR NO KEY UPDATE", name)
        put = pool.submit(client.put, manager.path, json=park(20.5))
        eventually(lambda: deleting.execute(waiting).fetchone())
        deleting.execute("DELETE FROM grids WHERE id = %s", name)
    assert put.result().status_code == 201 and manager.call([Car(1)]) == [20]


def test_a_call_on_the_real_clock_waits_for_its_plan(client):
    manager, cars = Manager(client, park(40), replan_minutes=0), [Car(1), Car(2)]
    manager.call(cars, at=None, params=WAIT)
    assert 39 <= sum(manager.call(cars, at=None, params=WAIT)) <= 40 and manager.answer["plan_job_id"]
    assert abs(datetime.fromisoformat(manager.answer["at"]) - datetime.now(UTC)).total_seconds() < 600


@pytest.mark.parametrize("has_forecast", [True, False])
def test_odd_sessions_and_requests_are_planned(client, has_forecast):
    grid = park(60, plugs=3, stations="PQ", peak_price_per_kw=2)
    manager = Manager(client, grid, forecast(10) if has_forecast else None, replan_minutes=0)
    stay = {"arrival": time(0), "departure": time(7200), "energy_kwh": 9}
    requests = [
        stay | {"id": "P1", "station": "Q", "plug": "3"},  # it turns up elsewhere
        stay | {"id": "P2", "station": "P", "departure": time(30)},  # and after it meant to leave
        stay | {"id": "late", "station": "P", "plug": "1"},
        stay | {"id": "gone", "station": "Q", "assignment": {"station": "P", "state": "plugged_in", "plug": "2"}},
    ]
    manager.post("requests", {"requests": requests})
    cars = [
        Car(1, priority=1e-300),
        Car(2, min_current_a=100, max_current_a=1),
        Car(3, departure="2199-01-01T00:00:00Z", arrival="1970-01-01T00:00:00Z", energy_kwh=0),
        Car(4, max_kwh=0),
    ]
    cars[3].said["plug"] = "3"
    for count in (4, 3, 2):
        manager.call(cars[:count], base_a=10, params=WAIT)
        assert worst_a(cars[:count]) <= 50
    jobs = client.items("/v1/jobs", grid=manager.path.rpartition("/")[2])
    assert len(jobs) >= 3 and {(job["status"], job["adoption"]) for job in jobs} == {("succeeded", "adopted")}


def test_prices_move_charging_on_a_grid_with_no_forecast(client):
    manager, car = Manager(client, park(100), replan_minutes=15), Car(1, departure=time(8 * 3600), energy_kwh=20)
    hours = [(0, 1, 0.4), (1, 12, 0.1)]
    prices = [{"start": time(3600 * a), "end": time(3600 * b), "price_per_kwh": price} for a, b, price in hours]
    manager.post("prices", {"prices": prices})
    assert manager.call([car], params=WAIT) == [0] and manager.reasons([car]) == ["plan"]
    assert manager.call([car], step=3600, valid_seconds=60) == [32]
