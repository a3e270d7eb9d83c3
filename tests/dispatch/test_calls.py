"""Calls that are faulty, repeated, late, partial or at the same time; and the fallback."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.dispatch.calls import MOST_SESSIONS
from app.domain.dispatch import DispatchAnswer, Setpoint
from tests.dispatch.car_park import WIRINGS, Car, Manager, forecast, park, time, worst_a
from tests.harness import Client


@pytest.mark.parametrize(
    "body",
    [b"{", b"[]", b'{"sessions": 3}', b'{"at": "noon"}', b'{"valid_seconds": 0}', b'{"sessions": [{"station": "P"}]}'],
)
def test_a_body_that_cannot_be_read_changes_nothing(client, body):
    manager, cars = Manager(client, park(40)), [Car(1), Car(2)]
    before = manager.run(cars, 2)
    sequence = manager.answer["sequence"]
    assert client.post(f"{manager.path}/dispatch", content=body).status_code == 422
    assert manager.call(cars) == before and manager.answer["sequence"] == sequence + 1


@pytest.mark.parametrize(
    ("fault", "words", "limit"),
    [
        ({"plug": "9"}, 'no plug "9"', 6),
        ({"charged_kwh": -1}, "charged_kwh", 6),
        ({"current_a": [16000, 0, 0]}, "more than its charger", 6),
        ({"colour": "red"}, "colour", 6),
        ({"station": "Q"}, 'no station "Q"', 0),
    ],
)
def test_a_faulty_session_gets_the_fallback_and_the_rest_are_served(client, fault, words, limit):
    manager, good, bad = Manager(client, park(37)), Car(1), Car(2)
    bad.said = fault
    assert manager.call([good, bad]) == [min(32, 36 - limit), limit]
    assert manager.reasons([bad]) == ["fallback"] and '"P2"' in manager.warnings and words in manager.warnings


def test_a_session_with_no_id_may_be_any_that_is_missing(client):
    manager, first, second = Manager(client, park(40)), Car(1), Car(2)
    manager.call([first])
    manager.call([second], sessions=[{"station": "P"}, second.session()])
    assert worst_a([first, second]) <= 40 and "/sessions/0" in manager.warnings


def test_repeated_and_late_calls_give_the_limits_in_force(client):
    manager, first, second = Manager(client, park(40)), Car(1), Car(2, departure=time(1800), energy_kwh=30)
    manager.call([first])
    limits = manager.call([first, second])
    assert manager.call([first, second], step=0) == limits
    assert manager.call([first], step=-30) == limits[:1] and "later call" in manager.warnings
    assert manager.call([first], step=30) == limits[:1]  # of the same time, so it may be the older list
    assert manager.call([first]) == [32]


def test_one_call_with_a_wrong_clock_does_not_block_the_rest(client):
    manager, first, second = Manager(client, park(33)), Car(1), Car(2)
    manager.call([first], at=time(10**8))
    assert manager.run([second], 3) == [32]


def test_a_call_with_measurements_alone_sends_nobody_away(client):
    manager, car = Manager(client, park(100)), Car(1, phases=1)
    manager.run([car], 2)
    assert manager.post("dispatch", {"at": time(150), "measurements": []})["setpoints"] == []
    manager.call([car], sessions=[{"id": car.id, "station": "P"}])
    assert manager.told[car.id]["phases"] == 1


def test_two_systems_share_a_fuse_and_neither_counts_on_the_other_having_obeyed(client):
    manager = Manager(client, park(40, plugs=2, stations="PQ"))
    p, q = Car(1), Car(1, station="Q", departure=time(3600), energy_kwh=30)
    manager.call([p], stations=["P"])
    silent = [each["limit_a"] for each in client.read(f"{manager.path}/fallback")["plugs"] if each["station"] == "Q"]
    assert 6 <= p.limit <= 40 - sum(silent) < 32
    for _ in range(6):
        earlier = p.limit
        manager.call([p], stations=["P"], step=15)
        manager.call([q], stations=["Q"], step=15)
        assert earlier + q.limit <= 40
    assert q.limit > p.limit
    manager.call([p], stations=["P"], step=15)
    assert "main" in manager.told[p.id]["limited_by"]


def test_a_charger_out_of_reach_keeps_its_room(client):
    manager, lost, other = Manager(client, park(40)), Car(1), Car(2, priority=10)
    manager.call([lost])
    lost.said = {"offline": True}
    assert manager.call([lost, other]) == [32, 7] and manager.reasons([lost]) == ["held"]
    fallback = manager.told[lost.id]["fallback_a"]
    assert manager.call([lost, other]) == [fallback, 39 - fallback]  # its last profile has run out


def test_room_is_kept_for_plugs_that_may_draw_their_fallback_unseen(client):
    manager, car = Manager(client, park(37)), Car(1)
    assert manager.call([car], offline_plugs=[{"station": "P", "plug": plug} for plug in "23"]) == [36 - 2 * 6]
    assert manager.call([car]) == [32]
    assert Manager(client, park(37), newcomers=3).call([car]) == [36 - 3 * 6]


def test_calls_at_once_to_two_processes_never_add_up(deployment):
    apis = []
    for _ in range(2):
        deployment.port = 0
        deployment.start_api()
        apis.append(Client(deployment.url))
    manager = Manager(apis[0], park(40))

    def call(n):
        body = {"at": time(60), "sessions": [Car(plug).session() for plug in range(1, 2 + n % 6)]}
        return apis[n % 2].post(f"{manager.path}/dispatch", json=body).raise_for_status().json()

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(call, range(24, 0, -1)))
    highest = {}
    for setpoint in (each for answer in answers for each in answer["setpoints"]):
        highest[setpoint["id"]] = max(setpoint["limit_a"], highest.get(setpoint["id"], 0))
    assert 32 <= sum(highest.values()) <= 40
    assert sorted(answer["sequence"] for answer in answers) == list(range(1, 25))

    with Client(deployment.url, deployment.make_key("dispatcher")[1]) as limited:
        assert limited.post(f"{manager.path}/dispatch", json={}).status_code == 200
        assert limited.get(f"{manager.path}/fallback").status_code == 200
        for path in ("/v1/jobs", "/v1/grids", f"{manager.path}/plan", f"{manager.path}/forecast"):
            assert limited.get(path).status_code == 403


@pytest.mark.parametrize(("plugs", "served"), [(3, 3), (12, 8)])
def test_all_plugs_on_their_fallback_are_safe_at_the_heaviest_base_load(client, plugs, served):
    manager = Manager(client, park(100, plugs), forecast([10] * 95 + [30]))
    limits = [each["limit_a"] for each in client.read(f"{manager.path}/fallback")["plugs"]]
    assert 45 <= sum(limits) <= 70 and sum(limit >= 6 for limit in limits) >= served
    assert max(limits) - min(limits[:served]) <= 4 and not [limit for limit in limits if 0 < limit < 6]


def test_the_fallback_falls_with_a_base_load_that_only_the_meter_knows(client):
    manager, car = Manager(client, park(100, plugs=len(WIRINGS))), Car(1)
    manager.run([car], 2, base_a=10)
    version = manager.answer["fallback_version"]
    manager.call([car], base_a=90)
    manager.call([car], base_a=10)
    assert manager.answer["fallback_version"] == version  # once may be a glitch
    manager.run([car], 2, base_a=60)
    manager.call([car], base_a=10, params={"ocpp": "1.6"})
    fallback = client.read(f"{manager.path}/fallback", ocpp="2.0.1")
    assert version != manager.answer["fallback_version"] == fallback["version"]
    assert 6 <= sum(each["limit_a"] for each in fallback["plugs"]) <= 40
    assert fallback["plugs"][0]["ocpp"]["chargingProfile"]["chargingProfilePurpose"] == "TxDefaultProfile"
    periods = manager.told[car.id]["ocpp"]["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
    assert [periods[0]["limit"], periods[-1]["limit"]] == [car.limit, fallback["plugs"][0]["limit_a"]]


def test_a_surprise_at_night_does_not_raise_the_fallback(client):
    manager = Manager(client, park(150, plugs=3), forecast([10] * 95 + [60]))
    before = sum(each["limit_a"] for each in client.read(f"{manager.path}/fallback")["plugs"])
    manager.run([], 3, base_a=25)
    assert 18 <= sum(each["limit_a"] for each in client.read(f"{manager.path}/fallback")["plugs"]) <= before


def test_watts_in_place_of_kw_stop_the_charging_but_spoil_neither_plans_nor_fallbacks(client):
    manager, car = Manager(client, park(100), replan_minutes=0), Car(1)
    manager.call([car])
    version, wrong = manager.answer["fallback_version"], [{"pcc": "street", "p_kw": 40_000}]
    for step in (0.5, 0, 60, 60):
        car.limit = 0
        assert manager.call([car], step=step, measurements=wrong, params={"wait": 60}) == [0]
    assert "Check the units" in manager.warnings and manager.answer["fallback_version"] == version
    assert manager.answer["plan_job_id"]


def test_a_repeated_call_is_answered_when_the_base_load_has_no_power_flow(client):
    manager, car = Manager(client, park(100)), Car(1)
    manager.call([car])
    assert manager.call([car], step=0, measurements=[{"pcc": "street", "p_kw": 40_000}]) == [0]


@pytest.mark.parametrize("names", [["twin", "twin"], [None, None]])
def test_sessions_that_cannot_be_told_apart_each_count_at_their_fallback(client, names):
    manager, car = Manager(client, park(37)), Car(1)
    others = [{"id": name, "station": "P", "plug": plug} for name, plug in zip(names, "23", strict=True)]
    manager.call([car], sessions=[car.session(), *others])
    assert 6 <= car.limit <= 37 - 2 * 6


def test_old_measurements_are_no_reason_to_start_afresh(client):
    manager, car = Manager(client, park(100)), Car(1)
    manager.call([car], step=3600)
    for seconds in (0, 60, 120):
        assert manager.post("dispatch", {"at": time(seconds), "measurements": []})["warnings"] == []


def test_more_sessions_than_chargers_are_served_and_warned_of(client):
    grid = park(40, plugs=0, chargers=1)
    manager, cars = Manager(client, grid), [Car(1), Car(2)]
    assert 39 <= sum(manager.call(cars)) <= 40 and "more sessions than chargers" in manager.warnings


def test_a_base_load_that_was_measured_and_is_then_forecast_counts_once(client):
    manager = Manager(client, park(150, plugs=3))
    manager.run([], 3, base_a=60)
    manager.post("forecasts", forecast(60), as_of=time(180), wait=60)
    assert 36 <= sum(each["limit_a"] for each in client.read(f"{manager.path}/fallback")["plugs"]) <= 90


@pytest.mark.parametrize(
    "session",
    [
        '"id": "a", "station": "P", "plug": "1", "plug" : "2"',
        '"id": "a\\u003a", "station": "P", "plug": "1", "plug": "2"',
        '"id": "a", "station": "P", "plug": ' + "[" * 40 + "]" * 40,
    ],
)
def test_a_field_that_stands_twice_and_deep_nesting_are_refused(client, session):
    answer = client.post(f"{Manager(client, park(40)).path}/dispatch", content='{"sessions": [{' + session + "}]}")
    assert answer.status_code == 422 and answer.json()["errors"][0]["code"] in ("duplicate_field", "max_nesting")


@pytest.mark.parametrize("params", [{}, {"ocpp": "1.6"}, {"ocpp": "2.0.1"}])
def test_a_call_with_no_wait_is_answered_as_the_route_and_its_schema_have_it(client, params):
    answers = []
    for more in ({}, {"wait": 0}):
        manager = Manager(client, park(40))
        manager.call([Car(1), Car(2, phases=1)], params=params | more)
        answers.append(manager.answer)
    assert answers[0] == answers[1]
    assert list(answers[0]) == list(DispatchAnswer.model_fields) and DispatchAnswer.model_validate(answers[0])
    assert list(answers[0]["setpoints"][0]) == list(Setpoint.model_fields)


def test_a_call_that_is_refused_halfway_leaves_nothing_in_the_process(client):
    manager, car = Manager(client, park(40)), Car(1)
    manager.call([car])
    crowd = [{"id": str(n), "station": "P"} for n in range(MOST_SESSIONS)]  # too many only beside the car
    refused = client.post(f"{manager.path}/dispatch", json={"at": time(60), "sessions": crowd})
    assert refused.status_code == 422 and "earlier calls" in refused.text
    assert manager.call([car], step=5) == [32] and not manager.warnings
