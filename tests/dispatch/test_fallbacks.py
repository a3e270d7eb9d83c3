"""Fallbacks under timed limits."""

from tests.dispatch.car_park import Car, Manager, forecast, park, time

KW_PER_A = 0.4 * 3**0.5
HOUR = 3600


def total_a(manager):
    fallback = manager.client.read(f"{manager.path}/fallback")
    assert fallback["version"] == manager.answer["fallback_version"]
    return sum(each["limit_a"] for each in fallback["plugs"])


def test_a_timed_limit_lowers_the_fallbacks_from_a_day_before_until_it_ends(client):
    manager, car = Manager(client, park(100, plugs=3)), Car(1)
    limit = {"id": "cut", "station": "P", "start": time(30 * HOUR), "end": time(31 * HOUR), "max_kw": 21.5 * KW_PER_A}
    manager.post("limits", {"limits": [limit]})
    manager.call([car])
    assert total_a(manager) == 96
    assert manager.call([car], at=time(7 * HOUR)) == [32]
    assert total_a(manager) == 21 and manager.told[car.id]["fallback_a"] <= 9
    assert "timed limit" in client.read(f"{manager.path}/fallback")["warnings"][0]
    manager.call([car], at=time(31 * HOUR))
    assert total_a(manager) == 96


def test_a_timed_limit_meets_only_the_base_load_of_its_own_time(client):
    manager = Manager(client, park(200, plugs=3), forecast([60] * 8 + [10] * 88), margin_factor=0)
    limit = {"id": "cut", "pcc": "street", "start": time(6 * HOUR), "end": time(7 * HOUR), "max_kva": 40.5 * KW_PER_A}
    manager.post("limits", {"limits": [limit]})
    manager.call([])
    assert total_a(manager) == 30


def test_a_charger_out_of_reach_still_counts_at_the_fallback_that_it_had_before(client):
    manager, car = Manager(client, park(41, plugs=2)), Car(1)
    offline = [{"station": "P", "plug": "2"}]
    before = manager.call([car], offline_plugs=offline)
    limit = {"id": "cut", "station": "P", "start": time(HOUR), "end": time(2 * HOUR), "max_kw": 0}
    manager.post("limits", {"limits": [limit]})
    assert manager.call([car], offline_plugs=offline) == before and before[0] < 25
    assert total_a(manager) == 0
