import csv
import io
import json

import pytest

from app.examples import example


@pytest.fixture(scope="module")
def job(client):
    return client.solve(example("ten-node"))


def table(client, job, name):
    answer = client.get(f"/v1/jobs/{job['id']}/exports/{name}.csv")
    assert answer.headers["content-type"] == "text/csv; charset=utf-8"
    assert answer.headers["content-disposition"] == f'attachment; filename="{job["id"]}-{name}.csv"'
    return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))


def test_profiles_deliver_the_plan(client, job):
    items = client.read(f"/v1/jobs/{job['id']}/exports/ocpp", version="2.0.1", max_periods=24)["items"]
    delivered = job["summary"]["delivered_kwh"]
    for of_vehicles in (True, False):
        kwh = sum(item["deliverable_kwh"] for item in items if bool(item["vehicle"]) == of_vehicles)
        assert delivered * 0.999 < kwh < delivered + 1e-3


def test_events_hold_the_energy_of_the_allocation(client, job):
    allocation = client.read(f"/v1/jobs/{job['id']}/allocation")
    items = client.read(f"/v1/jobs/{job['id']}/exports/openadr")["items"]
    for item, station in zip(items, allocation["stations"], strict=True):
        intervals = item["event"]["intervals"]
        kwh = sum(one["payloads"][0]["values"][0] * int(one["intervalPeriod"]["duration"][2:-1]) for one in intervals)
        assert item["event"]["targets"] == [station["id"]]
        assert kwh / 3600 == pytest.approx(sum(station["power_kw"]) * allocation["slot_minutes"] / 60, rel=1e-3)


def test_tables_agree_with_the_json_results(client, job):
    path = f"/v1/jobs/{job['id']}"
    powers = [kw for station in client.read(f"{path}/allocation")["stations"] for kw in station["power_kw"]]
    assert [float(row["power_kw"]) for row in table(client, job, "allocation")] == pytest.approx(powers, abs=1e-6)
    shifts = [shift["request_ids"] for shift in client.items(f"{path}/shifts")]
    assert shifts
    assert [json.loads(row["request_ids"]) for row in table(client, job, "shifts")] == shifts
    vehicles = client.items(f"{path}/vehicles")
    assert [(row["id"], row["station"]) for row in table(client, job, "vehicles")] == [
        (vehicle["id"], vehicle["station"] or "") for vehicle in vehicles
    ]
    assert sum(float(row["power_kw"]) for row in table(client, job, "schedules")) == pytest.approx(sum(powers))


def test_an_unsafe_plan_can_be_looked_at_but_not_sent(client):
    job = client.solve(example("five-node") | {"options": {"mode": "greedy"}})
    assert not job["summary"]["safe"]
    for name in ("ocpp", "openadr"):
        answer = client.get(f"/v1/jobs/{job['id']}/exports/{name}")
        assert (answer.status_code, answer.json()["code"]) == (409, "unsafe_plan")
    assert len(table(client, job, "vehicles")) == job["summary"]["vehicles"]


def test_an_unknown_station_is_refused(client, job):
    answer = client.get(f"/v1/jobs/{job['id']}/exports/ocpp", params={"station": "nowhere"})
    assert (answer.status_code, answer.json()["errors"][0]["pointer"]) == (422, "?station")


def test_a_rolling_window_has_one_short_profile_each(client, job):
    path, start = f"/v1/jobs/{job['id']}/exports/ocpp", client.read(f"/v1/jobs/{job['id']}/allocation")["start"]
    whole, window = client.read(path), client.read(path, at=start)
    assert ["periods" in " ".join(each["warnings"]) for each in (whole, window)] == [True, False]
    for item in window["items"]:
        [payload] = item["payloads"]
        periods = payload["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
        assert len(periods) <= 8 and periods[-1]["limit"] == 0 and item["refresh_by"]
    for at in ("2099-01-01T00:00:00Z", start[:19], "soon"):
        answer = client.get(path, params={"at": at})
        assert (answer.status_code, answer.json()["errors"][0]["pointer"]) == (422, "?at")


@pytest.mark.parametrize("held", ["slot_mean", "instant"])
def test_only_a_plan_of_slot_means_is_warned_of(client, held):
    stay = {"station": "S", "arrival": "2026-01-15T17:11:00Z", "departure": "2026-01-15T17:15:00Z", "energy_kwh": 5}
    scenario = {
        "grid": {
            "pcc": {"bus": "b", "max_kva": 30},
            "buses": [{"id": "b", "kv": 0.4}],
            "stations": [{"id": "S", "bus": "b", "charger_kw": 11}],
        },
        "forecast": {"start": "2026-01-15T17:00:00Z", "slot_minutes": 15, "slots": 2, "loads": []},
        "requests": [stay | {"id": f"v{n}"} for n in range(10)],
        "options": {"hold_limits": held},
    }
    job = client.solve(scenario)
    for name in ("ocpp", "openadr"):
        warnings = client.read(f"/v1/jobs/{job['id']}/exports/{name}")["warnings"]
        assert ["may draw 110.0 kW" in each for each in warnings] == ([True] if held == "slot_mean" else [])
