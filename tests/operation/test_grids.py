"""Storing, revising, listing and deleting grids, and their settings."""

from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest

from tests.operation.site import GRID, PAIR, Site, at, forecast, grid_with, request


def test_each_change_is_a_revision_and_jobs_keep_theirs(site, client):
    site.plan(0, forecast())
    revised = grid_with(depot={"charger_kw": 22})
    answers = [client.put(site.path, json=grid) for grid in (GRID, revised, revised)]
    assert [(each.status_code, each.headers["grid-revision"]) for each in answers] == [
        (200, "1"),
        (200, "2"),
        (200, "2"),
    ]
    assert site.get("") == answers[-1].json() == revised
    assert (site.job["grid_revision"], site.scenario()["grid"]) == (1, GRID)
    site.plan()
    assert (site.job["grid_revision"], site.scenario()["grid"]) == (2, revised)


def test_list_has_the_plan_in_force(redirected, client):
    [entry] = [each for each in client.items("/v1/grids", limit=2) if each["id"] == redirected.id]
    assert entry == redirected.get("/status")
    assert (entry["plan_job_id"], entry["plan_as_of"], entry["forecast_end"]) == (redirected.job["id"], at(0), at(240))
    assert entry["replanning"] == {"on_input": False, "each_slot": False, "delay_seconds": 2}
    assert entry["changed_at"] is None
    redirected.add(request("late"))
    assert redirected.get("/status")["changed_at"]


def test_grid_plans_what_the_same_scenario_would(site, client):
    requests = [*PAIR, request("yesterday", -1500, -1400), request("tomorrow", 1400, 1500)]
    site.add(*requests)
    vehicles = site.plan(0, forecast())
    alone = client.solve({"grid": GRID, "forecast": forecast(), "requests": requests})
    assert vehicles == site.vehicles(alone["id"])
    assert site.job["summary"]["warnings"] == alone["summary"]["warnings"] != []
    assert site.get("/plan") == site.job and site.job["adoption"] == "adopted"
    assert site.get("/forecast") == forecast()
    assert list(site.plan(0)) == ["stays", "drives"]
    assert site.job["summary"]["warm_started"]


def test_what_is_missing_is_named(site, client):
    assert site.get("/plan", 404)["code"] == "no_plan"
    assert site.get("/forecast", 404)["code"] == "no_forecast"
    assert site.call("POST", "/jobs", None, 409)["code"] == "no_forecast"
    assert client.post("/v1/grids/nowhere/requests", json={"requests": []}).json()["code"] == "grid_not_found"


@pytest.mark.parametrize(
    ("method", "route", "body", "pointer"),
    [
        ("PUT", "", GRID | {"pcc": {"bus": "elsewhere"}}, "/pcc/bus"),
        ("POST", "/requests", {"requests": [request("sound"), request("lost", station="moon")]}, "/requests/1/station"),
        ("POST", "/forecasts", forecast(yard_kw=[1, 2]), "/loads/0/p_kw"),
        ("POST", "/forecasts", forecast(slots=5000), "/slots"),
        ("PUT", "/options", {"time_limit_seconds": 1e6}, "/time_limit_seconds"),
        ("PUT", "/replanning", {"on_inputs": True}, "/on_inputs"),
        ("POST", "/limits", {"limits": [{"id": "l", "start": at(0), "end": at(9), "bus": "yard"}]}, "/limits/0/max_kw"),
        ("POST", "/events", {"events": [{"request_id": "v", "type": "metered", "at": at(0)}]}, "/events/0/charged_kwh"),
        ("POST", "/events", {"events": [{"request_id": "v", "type": "left", "at": at(0)}]}, "/events/0/request_id"),
        ("POST", "/history", {"arrivals": [{"station": "moon", "arrival": at(0)}]}, "/arrivals/0/station"),
    ],
)
def test_bad_input_is_pointed_at_and_changes_nothing(site, method, route, body, pointer):
    before = site.get("/status")
    assert [fault["pointer"] for fault in site.call(method, route, body, 422)["errors"]] == [pointer]
    assert (site.get("/status"), site.get("/requests")["items"]) == (before, [])


def test_forecast_that_has_ended_is_refused_and_not_stored(redirected):
    for params in ({}, {"as_of": at(60)}):
        refusal = redirected.call("POST", "/forecasts", forecast(slots=2), 422, **params)
        assert refusal["errors"][0]["code"] == "forecast_ended"
    assert redirected.get("/forecast") == forecast()
    assert "?as_of=" in redirected.call("POST", "/jobs", None, 422)["detail"]


def test_as_of_is_now_or_the_start_of_a_forecast_to_come(site):
    now = datetime.now(UTC)
    running = site.call("POST", "/forecasts", forecast(now - timedelta(minutes=40)), wait=60)
    assert timedelta() < datetime.fromisoformat(running["as_of"]) - now < timedelta(seconds=30)
    joined = site.call("POST", "/forecasts", forecast(now + timedelta(hours=1)), wait=60)
    assert timedelta() < datetime.fromisoformat(joined["as_of"]) - now < timedelta(seconds=60)
    coming = site.call("POST", "/forecasts", forecast(now + timedelta(days=1)), wait=60, replace=True)
    assert datetime.fromisoformat(coming["as_of"]) == now + timedelta(days=1)


def test_plus_sign_of_as_of_need_not_be_escaped(redirected, client):
    job = client.post(f"{redirected.path}/jobs?wait=60&as_of={at(40)}").json()
    allocation = client.read(f"/v1/jobs/{job['id']}/allocation")
    assert (allocation["start"], allocation["slots"]) == (at(30), 7)


def test_repeated_forecast_with_an_idempotency_key_is_one_job(site, client):
    send = {"json": forecast(), "params": {"as_of": at(0)}, "headers": {"Idempotency-Key": site.id}}
    assert len({client.post(f"{site.path}/forecasts", **send).json()["id"] for _ in range(2)}) == 1


def test_failed_and_greedy_plans_leave_the_last_good_one_in_force(redirected, client):
    good = redirected.job
    failed = client.ended(redirected.submit(0, forecast(yard_kw=1e7)))
    assert (failed["status"], failed["adoption"]) == ("failed", None)
    assert redirected.call("PUT", "/options", {"mode": "greedy"}) == redirected.get("/options")
    assert redirected.plan(0, forecast())["drives"]["station"] == "depot"
    assert redirected.job["adoption"] == "greedy"
    assert (redirected.get("/plan"), redirected.news()) == (good, [])


def test_timed_limits_hold_until_they_are_lifted(site, client):
    site.add(request("van", 0, 120, 80, "market"))
    site.limit("repairs/1", 30, 60, station="market", max_kw=10)
    site.limit("repairs/1", 30, 90, station="market", max_kw=0)
    assert [limit["end"] for limit in client.items(f"{site.path}/limits")] == [at(90)]
    van = site.plan(0, forecast())["van"]
    assert (van["power_kw"], van["shortfall_cause"]) == (pytest.approx([40, 0, 0, 40], abs=0.01), "station_power")
    site.call("DELETE", "/limits/repairs/1", None, 204)
    site.call("DELETE", "/limits/repairs/1", None, 404)
    assert site.plan()["van"]["shortfall_kwh"] == 0


def test_revision_that_removes_a_station(redirected):
    redirected.answer("accept")
    redirected.add(request("homeless", station="market"))
    redirected.limit("fuse", station="market", max_kw=100)
    redirected.call("PUT", "", grid_with(market=None))
    assert redirected.news() == [("station_removed", "drives", "market")]
    assert {name: each["station"] for name, each in redirected.plan().items()} == {"stays": "depot", "drives": "mall"}
    warnings = " ".join(redirected.job["summary"]["warnings"])
    assert '"homeless"' in warnings and '"fuse"' in warnings


def test_vehicle_sent_away_keeps_its_place_when_its_home_is_removed(redirected):
    redirected.call("PUT", "", grid_with(depot=None))
    assert {name: each["station"] for name, each in redirected.plan().items()} == {"drives": "market"}
    assert redirected.news() == []


def test_load_at_a_removed_bus_fails_the_plan(redirected, client):
    stations = [each | {"bus": "substation"} for each in GRID["stations"]]
    redirected.call("PUT", "", GRID | {"buses": GRID["buses"][:1], "lines": [], "stations": stations})
    error = client.ended(redirected.submit())["error"]
    assert error["code"] == "forecast_outdated" and '"yard"' in error["message"]


def test_only_jobs_not_in_force_can_be_deleted(redirected, client):
    first = f"/v1/jobs/{redirected.job['id']}"
    assert client.delete(first).json()["code"] == "plan_in_force"
    redirected.plan(90)
    assert (client.delete(first).status_code, client.get(first).status_code) == (204, 404)
    assert redirected.charged("stays", 90) == pytest.approx(20, abs=0.01), "what a deleted plan gave still counts"


def test_deleted_grid_leaves_nothing_to_its_namesake(redirected, client):
    other = Site(client).redirect()
    redirected.limit("fuse", station="market", max_kw=100)
    redirected.call("DELETE", "", None, 204)
    redirected.get("", 404)
    assert client.get(f"/v1/jobs/{redirected.job['id']}").status_code == 404
    redirected.call("PUT", "", GRID, 201)
    assert [redirected.get(route)["items"] for route in ("/requests", "/limits", "/shifts")] == [[], [], []]
    assert redirected.get("/shifts", 410, cursor=redirected.cursor)["code"] == "cursor_unknown"
    assert other.get("/plan") == other.job


@pytest.mark.parametrize("ending", ["/history", "%2Fhistory", " é?#", "\n"])
def test_any_id_names_only_itself_in_a_path(site, client, ending):
    path = site.path + quote(ending, safe="")
    assert client.put(path, json=GRID).status_code == 201
    assert client.read(f"{path}/status")["id"] == site.id + ending
    assert client.delete(path).status_code == 204

    site.add(request("van"), request("van" + ending))
    site.call("DELETE", f"/requests/van{quote(ending, safe='')}", None, 204)
    assert [each["id"] for each in site.get("/requests")["items"]] == ["van"]


def test_what_a_route_would_ignore_is_refused(redirected):
    assert redirected.get("/requests/drives", 422, asof=at(0))["errors"][0]["code"] == "unknown_parameter"
    refusal = redirected.call("POST", "/jobs", {"options": {"mode": "greedy"}}, 422, as_of=at(0))
    assert refusal["errors"][0]["code"] == "unexpected_body"
    assert redirected.call("POST", "/jobs", {}, as_of=at(0), wait=60)["adoption"] == "adopted"
    assert redirected.get("/shifts", 422, cursor="7")["errors"][0]["code"] == "invalid_cursor"


def test_plus_of_an_offset_needs_no_escape(redirected, client):
    shifts = f"/v1/jobs/{redirected.job['id']}/shifts"
    assert [len(client.get(f"{shifts}?start={at(minutes)}").json()["items"]) for minutes in (89, 90)] == [1, 0]


@pytest.mark.parametrize(
    ("given", "objective"),
    [({}, None), ({"prefer": "flat"}, None), ({"alpha": 0.01}, "paper"), ({"objective": "operator"}, "operator")],
)
def test_options_that_are_read_and_put_back_change_nothing(site, given, objective):
    site.call("PUT", "/options", given)
    site.plan(0, forecast())
    options, scenario = site.get("/options"), site.scenario()
    assert site.call("PUT", "/options", options) == options == site.get("/options")
    assert (options["objective"], site.get("/status")["changed_at"]) == (objective, None)
    site.plan(0)
    assert site.scenario() == scenario
