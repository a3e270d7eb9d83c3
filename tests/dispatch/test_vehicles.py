"""What a call gives each vehicle, and what is learnt from its draw."""

import pytest

from tests.dispatch.car_park import Car, Manager, by_phase, park, time, worst_a


def test_a_newcomer_gets_power_in_the_same_answer_and_falls_come_first(client):
    manager, first, second = Manager(client, park(40)), Car(1), Car(2)
    assert manager.call([first]) == [32]
    assert manager.reasons([first]) == ["maximum"] and manager.answer["valid_until"] == time(120)

    manager.call([second, first])
    assert second.limit >= 6 and 39 <= first.limit + second.limit <= 40
    assert list(manager.told) == [first.id, second.id]
    assert manager.told[second.id]["limited_by"].startswith('the current of line "main" on phase')


def test_cars_on_one_phase_each_count_on_three_until_they_have_drawn(client):
    manager, cars = Manager(client, park(33)), [Car(n, phases=1) for n in (1, 2, 3)]
    assert sum(manager.call(cars)) <= 33
    assert manager.run(cars, 2) == [32, 32, 32]
    assert [manager.told[car.id]["phases"] for car in cars] == [1, 1, 1]


def test_a_newcomer_whose_phases_are_unknown_takes_only_its_least_from_others(client):
    manager, known, newcomer = Manager(client, park(32.1)), Car(1), Car(2)
    manager.run([known], 2)
    assert manager.call([known, newcomer]) == [26, 6]
    assert manager.run([known, newcomer], 2)[1] > 10


def test_what_a_car_does_not_use_is_handed_on_and_offered_again(client):
    manager, slow, quick = Manager(client, park(41)), Car(1, most_a=10), Car(2)
    manager.call([slow])
    assert manager.run([slow, quick], 3) == [10, 30]
    assert manager.reasons([slow, quick]) == ["own_maximum", "shared"]

    slow.most_a, quick.most_a = 32, 8  # its battery has warmed up
    manager.run([slow, quick], 8, step=300)
    assert slow.amperes == 32


def test_a_fuse_is_used_to_the_last_whole_ampere(client):
    manager, cars = Manager(client, park(100.1)), [Car(n) for n in range(1, 5)]
    assert sum(manager.run(cars, 4)) == 100


def test_a_stream_of_newcomers_pauses_a_car_at_most_five_times_but_for_one_of_high_priority(client):
    manager, resident, limits = Manager(client, park(10)), Car(1), []
    manager.run([resident], 2, step=200)
    for n in range(8):
        newcomer = Car(2)
        newcomer.id = f"newcomer {n}"
        limits += manager.call([resident, newcomer])[0], manager.call([resident])[0]
    assert limits[::2].count(0) == 5 and min(limits[1::2]) >= 9
    cars = [resident, Car(3, priority=10)]
    assert {manager.call(cars)[0] for _ in range(6)} == {0} and cars[1].limit >= 9


def test_a_full_car_gives_way_and_may_start_again_where_there_is_room(client):
    manager, full, hungry = Manager(client, park(33)), Car(1, kwh=0.5), Car(2)
    manager.run([full], 4)
    assert manager.reasons([full]) == ["full"] and full.limit >= 6
    assert manager.run([full, hungry], 2) == [0, 32]
    manager.call([full])
    full.kwh = 5
    manager.run([full], 3)
    assert full.amperes == 32


@pytest.mark.parametrize(("said_kwh", "is_tried"), [(3, False), (30, True)])
def test_a_car_that_stopped_is_tried_at_the_cost_of_others_only_if_it_may_not_be_full(client, said_kwh, is_tried):
    stopped, hungry = Car(1, kwh=2, energy_kwh=said_kwh, priority=100), Car(2)
    manager = Manager(client, park(33))
    manager.run([stopped], 3, step=300)
    limits = [manager.call([stopped, hungry], step=3000) for _ in range(5)]
    assert limits[0] == [0, 32] and any(limit for limit, _ in limits) == is_tried


def test_a_car_that_does_not_start_at_six_amperes_is_not_taken_for_full(client):
    manager, first, fussy = Manager(client, park(39)), Car(1, priority=1.5), Car(2, least_a=10)
    manager.call([first])
    assert manager.call([first, fussy]) == [32, 6]
    manager.run([first, fussy], 3)
    assert fussy.charged_kwh > 0 and manager.reasons([fussy]) != ["full"] and worst_a([first, fussy]) <= 39


def test_a_car_that_ignores_its_limit_counts_as_base_load(client):
    manager, good, deaf = Manager(client, park(40)), Car(1), Car(2, most_a=25, obeys=False)
    manager.call([good])
    manager.run([good, deaf], 3)
    assert manager.reasons([deaf]) == ["ignores_limit"]
    assert 39 <= max(by_phase([good, deaf])) <= 40


def test_a_statement_stops_nobody_but_a_cap_does(client):
    manager = Manager(client, park(100))
    late, thirsty, capped = Car(1, departure=time(120)), Car(2, energy_kwh=0.1), Car(3, max_kwh=2)
    assert manager.run([late, thirsty, capped], 12) == [32, 32, 0]
    assert manager.reasons([capped]) == ["cap_reached"] and 1.9 < capped.charged_kwh <= 2


def test_scarce_room_goes_to_whoever_would_leave_short(client):
    manager = Manager(client, park(33))
    overnight, soon = Car(1, departure=time(14 * 3600), energy_kwh=10), Car(2, departure=time(3600), energy_kwh=20)
    manager.call([overnight])
    manager.run([overnight, soon], 3)
    assert soon.limit >= 26

    overnight.said["departure"], soon.said["departure"] = time(3600), time(14 * 3600)
    manager.run([overnight, soon], 3)
    assert overnight.limit >= 26


def test_an_arrival_that_is_stated_late_does_not_shorten_the_stay(client):
    manager = Manager(client, park(33))
    long, soon = Car(1, departure=time(6 * 3600), energy_kwh=10), Car(2, departure=time(2 * 3600), energy_kwh=10)
    manager.call([long])
    long.said["arrival"] = time(-12 * 3600)
    manager.run([long, soon], 4)
    fresh = Manager(client, park(33))
    twins = [Car(car.plug, **car.said) for car in (long, soon)]
    fresh.call(twins[:1])
    assert fresh.run(twins, 4) == [long.limit, soon.limit]


def test_setpoints_stay_as_they_are_while_nothing_changes(client):
    manager, cars = Manager(client, park(50)), [Car(n, phases=1 + 2 * (n % 2), max_current_a=16) for n in range(1, 7)]
    manager.run(cars, 6, base_a=10)
    assert len({tuple(manager.call(cars, base_a=10)) for _ in range(10)}) == 1


def test_chargers_in_kw_share_a_station_limit(client):
    grid = {
        "pcc": {"bus": "a"},
        "buses": [{"id": "a", "kv": 0.4}],
        "stations": [{"id": "P", "bus": "a", "charger_kw": 150, "chargers": 4, "max_kw": 200}],
    }
    manager, drawn = Manager(client, grid), {"bus": 0, "car": 0}
    for minute in range(1, 5):
        sessions = [{"id": name, "station": "P", "power_kw": kw} for name, kw in drawn.items()]
        told = {
            each["id"]: each
            for each in manager.post("dispatch", {"at": time(60 * minute), "sessions": sessions})["setpoints"]
        }
        drawn = {"bus": told["bus"]["limit_kw"], "car": min(told["car"]["limit_kw"], 50)}
        assert told["bus"]["limit_a"] is None and told["bus"]["limit_kw"] + told["car"]["limit_kw"] <= 200
    assert sum(drawn.values()) > 198


@pytest.mark.parametrize(
    ("said", "limit"),
    [({"max_kw": 3.7}, 16), ({"max_current_a": 5}, 6), ({"max_current_a": 8, "min_current_a": 10}, 10)],
)
def test_what_a_car_is_said_to_take_never_leaves_it_with_nothing(client, said, limit):
    manager, car = Manager(client, park(100)), Car(1, phases=1, **said)
    assert manager.run([car], 2) == [limit] and manager.reasons([car]) == ["own_maximum"]


def test_a_car_on_one_phase_that_tells_only_its_power_gets_its_stated_kw(client):
    manager, car = Manager(client, park(100)), Car(1, phases=1, max_kw=7.4, current_a=None)
    assert manager.call([car]) == [10]
    car.said["power_kw"] = 2.3
    assert manager.call([car]) == [32]


@pytest.mark.parametrize("plugs", [[{"id": phase, "phases": phase} for phase in "abc"], []])
def test_a_charger_rated_for_one_phase_serves_a_session_that_names_no_plug(client, plugs):
    grid = park(100, charger_kw=3.7, charger_a=16)
    grid["stations"][0]["plugs"] = plugs
    manager, car = Manager(client, grid), Car(1, phases=1)
    car.said = {"plug": None}
    assert manager.run([car], 2) == [16] and manager.told[car.id]["limit_kw"] == pytest.approx(3.695)


def test_a_charger_that_cannot_pause_gets_its_room_back(client):
    manager, first, stuck = Manager(client, park(33)), Car(1, priority=1000), Car(2, most_a=6, obeys=False)
    manager.run([first, stuck], 8)
    assert manager.reasons([stuck]) == ["ignores_limit"] and stuck.limit == 0
    manager.call([stuck])
    assert stuck.limit >= 6


@pytest.mark.parametrize("lag", [0, 10, 30, 50])
def test_meter_values_that_come_once_a_minute_mislead_nobody(client, lag):
    """A car takes ten seconds to follow its limit, and the last values are passed on until there are new ones."""
    manager, cars, sent, reasons = Manager(client, park(41)), [Car(1), Car(2, priority=3)], {}, set()
    for seconds in range(0, 300, 10):
        present = cars[: 1 + (seconds >= 120)]
        sessions = [sent.setdefault(car.id, car.session()) for car in present]
        if seconds % 60 == lag:
            sent = {car.id: car.session() for car in present}
        manager.call(present, step=10, sessions=sessions)
        reasons |= set(manager.reasons(present))
    assert reasons == {"maximum", "shared"} and 40 <= sum(car.amperes for car in cars) <= 41


def test_a_cap_allows_for_a_meter_that_lags(client):
    car = Car(1, max_kwh=2, charged_kwh=1.5, current_a=[32, 32, 32], read_at=time(-30))  # 0.55 kWh ago
    assert Manager(client, park(100)).call([car]) == [0]
