"""The job routes, on the whole stack."""

import copy
import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app import planning
from app.api.spec.examples import SCENARIO
from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.store import plans
from app.store.database import Database
from tests.harness import eventually

TOWN = synthetic(buses=60, stations=6, requests=150, slots=24, seed=3, headroom=0.15, plugs=True)


@pytest.fixture(scope="module")
def job(client):
    return client.solve(TOWN)


@pytest.fixture(scope="module")
def path(job):
    return f"/v1/jobs/{job['id']}"


@pytest.fixture(scope="module")
def plan():
    """What the job should have stored: the same input gives the same plan."""
    return planning.plan(parse_scenario(TOWN))


def same(values, expected, tolerance=1e-9):
    np.testing.assert_allclose(np.array(values, dtype=float), expected, rtol=tolerance, atol=1e-9)


def test_post_answers_202_and_the_job_can_be_polled_by_etag(client):
    answer = client.post("/v1/jobs", json=SCENARIO)
    assert (answer.status_code, answer.json()["status"], answer.json()["summary"]) == (202, "queued", None)
    location = answer.headers["location"]
    done = client.get(location, params={"wait": 60}, headers={"If-None-Match": answer.headers["etag"]})
    job = done.json()
    assert (job["status"], job["name"], job["time_zone"]) == ("succeeded", SCENARIO["name"], "Europe/Berlin")
    assert job["progress"]["iteration"] == job["summary"]["iterations"]
    assert client.get(location, headers={"If-None-Match": done.headers["etag"]}).status_code == 304
    assert client.post(f"{location}/cancel").json()["code"] == "job_finished"


def test_wait_answers_200_and_the_second_van_is_sent_to_the_market(client):
    answer = client.post("/v1/jobs", json=SCENARIO, params={"wait": 60})
    summary = answer.json()["summary"]
    assert (answer.status_code, summary["safe"]) == (200, True)
    assert (summary["shortfall_kwh"], summary["baseline"]["shortfall_kwh"]) == pytest.approx((0, 30), abs=0.01)
    [shift] = client.items(answer.headers["location"] + "/shifts")
    assert shift == {
        "from_station": "depot",
        "to_station": "market",
        "slot": 0,
        "start": "2026-01-15T17:00:00+01:00",
        "vehicles": 1,
        "request_ids": ["van-2"],
        "km": 2,
        "wait_minutes": shift["wait_minutes"],
    }
    assert not any(shift["wait_minutes"])


def test_summary_and_allocation_are_the_planners(client, job, path, plan):
    assert job["summary"] | {"solve_seconds": 0} == plan.summary.model_dump(mode="json") | {"solve_seconds": 0}
    allocation = client.read(f"{path}/allocation")
    assert (allocation["start"], allocation["slots"]) == (TOWN["forecast"]["start"], 24)
    same(allocation["satisfaction_rate"], plan.allocation.satisfaction_rate)
    for name in allocation["stations"][0].keys() - {"id"}:
        values, expected = [station[name] for station in allocation["stations"]], getattr(plan.allocation, name)
        if expected is None:
            assert not any(values), name
        else:
            same(values, expected)
    samples = client.read(f"{path}/convergence")["samples"]
    assert [(s["stage"], s["iteration"]) for s in samples] == [(s.stage, s.iteration) for s in plan.convergence]
    for name in ("primal_residual", "dual_residual"):  # kernels just compiled and cached ones differ in the last bits
        same([s[name] for s in samples], np.array([getattr(s, name) for s in plan.convergence], dtype=float))
    assert parse_scenario(client.read(f"{path}/scenario")) == parse_scenario(TOWN)


def test_store_gives_the_plan_back(stack, job, plan):
    database = Database(stack.database_url)
    with database.read() as connection:
        assert plans.load_vehicles(connection, job["id"]) == plan.vehicles
        same(plans.load_allocation(connection, job["id"]).power_kw, plan.allocation.power_kw)
        assert plans.load_warm_start(connection, job["id"])
    database.engine.dispose()


def test_grid_state_is_the_planners(client, path, plan):
    state, whole = plan.grid_state, client.read(f"{path}/grid-state")
    assert [(bus["id"], bus["parent_id"]) for bus in whole["buses"]] == list(
        zip(state.bus_ids, state.parent_ids, strict=True)
    )
    same([bus["lowest_voltage_pu"] for bus in whole["buses"]], state.voltage_pu.min(axis=1), 1e-6)
    same([branch["highest_loading_percent"] for branch in whole["branches"]], state.loading_percent.max(axis=1), 1e-6)
    same(whole["lowest_voltage_pu"], state.voltage_pu.min(axis=0))
    same([pcc["max_kva"] for pcc in whole["pccs"]], state.pcc_max_kva)
    assert [limit["slots"] for limit in whole["limits"]] == [limit.slots for limit in state.limits] != []
    for slot in (0, 23):
        one = client.read(f"{path}/grid-state", slot=slot)
        assert (one["bus_ids"], one["branch_ids"]) == (state.bus_ids, state.branch_ids)
        same(one["voltage_pu"], state.voltage_pu[:, slot], 1e-6)
        same(one["loading_percent"], state.loading_percent[:, slot], 1e-6)
    assert client.get(f"{path}/grid-state", params={"slot": 24}).status_code == 422


def test_vehicles_by_page_and_filter(client, path):
    everyone = client.items(f"{path}/vehicles", limit=50)
    assert [vehicle["id"] for vehicle in everyone] == [request["id"] for request in TOWN["requests"]]
    one = next(vehicle for vehicle in everyone if vehicle["station"] not in (None, vehicle["home_station"]))
    for name in ("id", "station", "home_station"):
        assert client.items(f"{path}/vehicles", **{name: one[name]}) == [v for v in everyone if v[name] == one[name]]
    short = client.items(f"{path}/vehicles", short=True, limit=7)
    assert len(short) == client.read(path)["summary"]["short_vehicles"] > 0
    assert client.items(f"{path}/vehicles", short=False) == [vehicle for vehicle in everyone if vehicle not in short]


def test_shifts_by_page_and_filter(client, path, plan):
    shifts = client.items(f"{path}/shifts", limit=2)
    assert [shift["request_ids"] for shift in shifts] == [shift.request_ids for shift in plan.shifts]
    middle = shifts[len(shifts) // 2]
    station, start = middle["to_station"], datetime.fromisoformat(middle["start"])

    def found(**params):
        return client.items(f"{path}/shifts", **params)

    assert found(to_station=station) == [s for s in shifts if s["to_station"] == station]
    assert found(from_station=station) == [s for s in shifts if s["from_station"] == station]
    assert found(station=station) == [s for s in shifts if station in (s["from_station"], s["to_station"])]
    assert found(start=(start + timedelta(minutes=1)).isoformat()) == [s for s in shifts if s["slot"] >= middle["slot"]]
    assert found(start=start.isoformat()) == [s for s in shifts if s["slot"] >= middle["slot"]]
    assert found(end=start.isoformat()) == [s for s in shifts if s["slot"] < middle["slot"]]


def test_expected_vehicles_are_kept_apart(client):
    expected = {"station": "depot", "vehicles": [2, 0], "energy_kwh": 40, "stay_minutes": 60}
    forecast = SCENARIO["forecast"] | {"expected_arrivals": [expected | {"ranges": [{"km": 3, "share": 1}]}]}
    path = f"/v1/jobs/{client.solve(SCENARIO | {'requests': [], 'forecast': forecast})['id']}"
    assert client.items(f"{path}/shifts") == client.items(f"{path}/vehicles") == []
    assert [shift["to_station"] for shift in client.items(f"{path}/expected-shifts")] == ["market"]


def test_grid_of_one_bus_without_stations(client):
    scenario = SCENARIO | {"grid": {"pcc": {"bus": "yard"}, "buses": [{"id": "yard", "kv": 10}]}, "requests": []}
    path = f"/v1/jobs/{client.solve(scenario)['id']}"
    assert client.read(f"{path}/allocation")["stations"] == []
    assert client.read(f"{path}/grid-state")["highest_loading_percent"] == [None, None]
    assert client.read(f"{path}/grid-state", slot=1)["loading_percent"] == []


def test_users_text_stays_text(client):
    odd = '\'); --\t\\N "{a,b}" %s :x ⚡'
    scenario = json.loads(json.dumps(SCENARIO).replace('"van-2"', json.dumps(odd)).replace('"market"', '"NULL"'))
    path = f"/v1/jobs/{client.solve(scenario)['id']}"
    assert client.items(f"{path}/shifts")[0]["request_ids"] == [odd]
    assert [vehicle["station"] for vehicle in client.items(f"{path}/vehicles", id=odd)] == ["NULL"]


def test_list_is_newest_first(client):
    older, newer = client.solve(SCENARIO), client.solve(SCENARIO)
    listed = client.items("/v1/jobs", status="succeeded", limit=20)
    assert listed.index(newer) < listed.index(older)
    assert newer not in client.items("/v1/jobs", status="failed")
    page = client.read("/v1/jobs", limit=1)
    assert client.read("/v1/jobs", limit=1, cursor=page["next_cursor"])["items"][0]["id"] != page["items"][0]["id"]


def test_idempotency_key_makes_one_job_of_concurrent_posts(client):
    headers = {"Idempotency-Key": str(uuid.uuid4())}
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: client.post("/v1/jobs", json=SCENARIO, headers=headers), range(6)))
    answers.append(client.post("/v1/jobs", json=SCENARIO, headers=headers, params={"wait": 60}))
    assert len({answer.json()["id"] for answer in answers}) == 1
    other = client.post("/v1/jobs", json=SCENARIO | {"name": "other"}, headers=headers)
    assert (other.status_code, other.json()["code"]) == (422, "idempotency_key_reused")


@pytest.mark.parametrize("padding", [0, 400_000], ids=["parsed in a thread", "parsed in another process"])
def test_every_fault_is_listed_and_nothing_is_queued(client, padding):
    scenario = copy.deepcopy(SCENARIO) | {"name": f"refused {padding}"}
    scenario["requests"][0]["station"] = "nowhere"
    scenario["requests"][1]["energy_kwh"] = float("nan")
    answer = client.post("/v1/jobs", content=json.dumps(scenario) + " " * padding)
    assert (answer.status_code, answer.headers["content-type"]) == (422, "application/problem+json")
    messages = {fault["pointer"]: fault["message"] for fault in answer.json()["errors"]}
    assert "van-1" in messages["/requests/0/station"] and "van-2" in messages["/requests/1/energy_kwh"]
    assert scenario["name"] not in [job["name"] for job in client.read("/v1/jobs")["items"]]


def test_large_body_is_planned(client):
    answer = client.post("/v1/jobs", content=json.dumps(SCENARIO) + " " * 400_000, params={"wait": 60})
    assert answer.json()["status"] == "succeeded"


def test_base_load_without_a_power_flow_fails_the_job(client):
    forecast = SCENARIO["forecast"] | {"loads": [{"bus": "yard", "p_kw": 1e6}]}
    job = client.ended(client.submit(SCENARIO | {"forecast": forecast}))
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "yard" in job["error"]["message"]
    answer = client.get(f"/v1/jobs/{job['id']}/allocation")
    assert answer.status_code == 409 and job["error"]["message"] in answer.json()["detail"]


@pytest.mark.parametrize(
    ("method", "url", "status", "words"),
    [
        ("GET", "/v1/jobs/unknown", 404, "no such job"),
        ("GET", "/v1/nothing", 404, "Not Found"),
        ("PATCH", "/v1/jobs", 405, "Not Allowed"),
        ("GET", "/v1/jobs?staus=failed", 422, "'status'"),
        ("GET", "/v1/jobs?cursor=abc", 422, "cursor"),
        ("GET", "/v1/jobs/a%00", 422, "NUL"),
        ("POST", "/v1/jobs?wait=nan", 422, "wait"),
        ("GET", "/v1/examples/unknown", 404, "ten-node"),
    ],
)
def test_errors_are_problems(client, method, url, status, words):
    answer = client.request(method, url)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert answer.json()["status"] == status and words in answer.json()["detail"]


def test_examples_are_valid_scenarios(client):
    names = [example["name"] for example in client.items("/v1/examples")]
    assert "ten-node" in names
    assert all(parse_scenario(client.read(f"/v1/examples/{name}")).requests for name in names)


def test_metrics_count_a_job(client):
    def samples():
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    eventually(lambda: samples()["pev_queue_depth",] + samples()["pev_jobs_running",] == 0)
    eventually(lambda: samples()["pev_workers",] == 2)
    before, job, after = samples(), client.solve(TOWN), samples()
    rise = {name: after[name] - before.get(name, 0) for name in after}
    assert rise["pev_jobs_finished_total", "succeeded"] == rise["pev_solve_seconds_bucket", "+Inf"] == 1
    assert rise["pev_solve_iterations_sum",] == job["summary"]["iterations"]
    assert rise["pev_solve_seconds_sum",] == pytest.approx(job["summary"]["solve_seconds"])
    assert after["pev_queue_age_seconds",] == 0


def test_logs_have_the_ids_and_no_vehicle_data(stack, client):
    scenario = json.loads(json.dumps(SCENARIO).replace("van-", "PLATE-"))
    job = client.post("/v1/jobs", json=scenario, params={"wait": 60}, headers={"X-Request-ID": "trace-7"}).json()
    client.read(f"/v1/jobs/{job['id']}/vehicles", id="PLATE-1")
    client.get("/v1/unknown/PLATE-1")
    assert client.post("/v1/jobs", json=scenario | {"requests": scenario["requests"] * 2}).status_code == 422

    def lines():
        return {line["message"]: line for line in stack.log_lines() if line.get("job_id") == job["id"]}

    eventually(lambda: lines().keys() >= {"job queued", "job started", "job succeeded", "request"})
    assert lines()["job queued"]["request_id"] == "trace-7"
    assert not any("PLATE" in file.read_text() for file in (stack.log_file, *stack.data_dir.glob("*.log")))
