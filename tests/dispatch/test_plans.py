"""Dispatch beside the workers, the stored requests and the history."""

from pytest import approx

from tests.dispatch.car_park import Car, Manager, forecast, park, time
from tests.harness import Client

WAIT = {"wait": 60}


def planned(client, manager):
    return {each["id"]: each for each in client.items(f"/v1/jobs/{manager.answer['plan_job_id']}/vehicles")}


def test_a_tariff_moves_a_driver_who_stays_and_not_one_who_says_nothing(client):
    prices = [0.4] * 4 + [0.1] * 92
    manager = Manager(client, park(100), forecast(10, price_per_kwh=prices), replan_minutes=15)
    patient, silent = Car(1, departure=time(8 * 3600), energy_kwh=20), Car(2)
    assert manager.call([patient, silent], base_a=10, params=WAIT) == [0, 32]
    assert manager.reasons([patient]) == ["plan"]
    assert manager.call([patient, silent], base_a=10, step=3600, valid_seconds=60) == [32, 32]


def test_a_tariff_does_not_hold_a_driver_back_until_the_last_moment(client):
    manager = Manager(client, park(100), forecast(10, price_per_kwh=[0.4] * 4 + [0.1] * 92), replan_minutes=15)
    car = Car(1, departure=time(2 * 3600), energy_kwh=20)  # the cheap hour would just do
    assert manager.call([car], base_a=10, params=WAIT) == [0]
    assert manager.call([car], base_a=10, step=1200, valid_seconds=60) == [32]


def test_a_grid_with_no_forecast_is_planned_with_what_is_measured_and_learnt(client):
    manager, cars = Manager(client, park(60), replan_minutes=15), [Car(1, phases=1, most_a=16), Car(2), Car(3)]
    manager.run(cars[:1], 2, base_a=20)
    manager.run(cars, 4, base_a=20, params=WAIT)
    first = manager.answer["plan_job_id"]
    manager.call([*cars, Car(4)], base_a=20, params=WAIT)
    assert first and manager.answer["plan_job_id"] == first
    manager.call([*cars, Car(4)], base_a=20, step=900, params=WAIT)
    plan = planned(client, manager)
    assert plan["P1"]["phases"] == 1 and max(plan["P1"]["current_a"]) <= 16
    assert 30 <= sum((each["current_a"] or [0])[0] for each in plan.values() if each["first_slot"] == 0) <= 41


def test_no_plan_is_made_while_there_is_room_for_all(client):
    manager = Manager(client, park(100), replan_minutes=0)
    manager.call([Car(1)], params=WAIT)
    manager.call([Car(1), Car(2)], params=WAIT)
    assert manager.answer["plan_job_id"] is None


def test_calls_are_answered_with_no_worker_and_queue_one_job(deployment):
    deployment.start_api()
    api = Client(deployment.url)
    manager, cars = Manager(api, park(33), replan_minutes=0), []
    for plug in range(1, 5):
        cars.append(Car(plug))
        assert sum(manager.call(cars, params={"wait": 0.05})) == 32
    assert [job["status"] for job in api.items("/v1/jobs")] == ["queued"]


def test_a_session_with_a_requests_id_is_that_request(client):
    manager, car = Manager(client, park(100), forecast(10)), Car(2, phases=1)
    request = {"id": car.id, "station": "P", "arrival": time(0), "departure": time(7200), "energy_kwh": 9}
    manager.post("requests", {"requests": [request | {"max_current_a": 16}]})
    assert manager.run([car], 3) == [16]
    stored = client.read(f"{manager.path}/requests/{car.id}")
    assert (stored["state"], stored["plug"]) == ("plugged_in", "2")

    job = manager.post("jobs", {}, as_of=time(180), **WAIT)
    assert job["adoption"] == "adopted" and job["summary"]["delivered_kwh"] == approx(16 * 0.23094 * 1.95, abs=0.01)
    manager.call([])
    stored = client.read(f"{manager.path}/requests/{car.id}", as_of=time(600))
    assert stored["state"] == "left" and stored["charged_kwh"] == approx(car.charged_kwh, abs=0.001)


def test_finished_visits_become_history_only_where_that_is_turned_on(client):
    def arrivals(**settings):
        manager = Manager(client, park(100), **settings)
        manager.run([Car(1), Car(2)], 2)
        manager.call([])
        return manager.post("history", {"arrivals": [{"station": "P", "arrival": time(-86400)}]}, **WAIT)["summary"][
            "arrivals"
        ]

    assert (arrivals(), arrivals(keep_history=True)) == (1, 3)


def test_a_stations_history_speaks_for_a_driver_who_says_nothing(client):
    manager = Manager(client, park(33, stations="PQ"))
    stays = {"P": 720, "Q": 40}
    past = [
        {"station": name, "arrival": time(-86400 * day), "energy_kwh": 12, "stay_minutes": minutes}
        for name, minutes in stays.items()
        for day in range(1, 60)
    ]
    manager.post("history", {"arrivals": past}, **WAIT)
    home, shop = Car(1), Car(1, station="Q")
    manager.call([home])
    manager.run([home, shop], 3)
    assert shop.limit >= 26
