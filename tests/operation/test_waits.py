"""Waiting for a plug, and keeping one, from plan to plan."""

import pytest
from pytest import approx

from tests.operation.site import Site, at, forecast, grid_with, request

#: The depot's one plug comes free ten minutes after the second arrives.
QUEUE = [request("first", 0, 70, 20), request("second", 60, 120, 20)]


def news(site):
    """The whole feed since the last call, waits included."""
    page = site.get("/shifts", cursor=site.cursor, include_waits=True)
    site.cursor, site.items = page["next_cursor"], page["items"]
    return [(each["type"], each["reason"], each["start"], each["wait_minutes"]) for each in site.items]


def told(site, name="second"):
    [own] = [each for each in site.scenario()["requests"] if each["id"] == name]
    return own["assignment"]["state"], own["assignment"].get("plug")


@pytest.fixture
def queue(client):
    site = Site(client, grid_with(depot={"plugs": [{"id": "1"}]}))
    site.add(*QUEUE)
    site.plan(0, forecast())
    assert news(site) == [("wait", None, at(70), approx(10))]
    return site


def test_a_wait_at_home_reaches_only_a_coordinator_that_asks(queue):
    [item] = queue.items
    assert (item["request_id"], item["station"], item["plug"], item["arrival"]) == ("second", "depot", "1", at(60))
    assert queue.get("/shifts") == {"items": [], "next_cursor": item["id"]}
    assert queue.call("POST", f"/shifts/{item['id']}/accept", None, 404)["code"] == "redirection_not_found"
    stored = queue.get("/requests/second")
    assert (stored["plug"], stored["planned_start"], stored["wait_minutes"]) == ("1", at(70), approx(10))

    queue.add(request("drives", 0, 120, 20, max_detour_km=3))
    queue.plan(0)
    assert [each["request_id"] for each in queue.get("/shifts", limit=1)["items"]] == ["drives"]


def test_a_driver_waits_through_replans_and_draws_nothing_until_its_start(queue):
    for minutes, state in (30, "published"), (65, "firm"), (70, "firm"):
        start, stored = queue.plan(minutes)["second"]["start"], queue.get("/requests/second")
        assert (start, stored["wait_minutes"], told(queue)) == (at(70), approx(10), (state, "1"))
        queue.client.solve(queue.scenario())
    queue.plan(76)
    assert told(queue) == ("plugged_in", "1")
    assert [queue.charged("second", minutes) for minutes in (70, 76, 120)] == approx([0, 4, 20], abs=0.01)
    assert queue.get("/requests/second")["wait_minutes"] == approx(10)
    assert news(queue) == []


def test_a_wait_changes_when_the_plug_comes_free_earlier_or_later(queue):
    queue.add(QUEUE[0] | {"departure": at(74)})
    queue.plan(62)
    assert news(queue) == [("wait", None, at(74), approx(14))]
    queue.report("first", "left", 64)
    queue.plan(64)
    assert [start for _, _, start, _ in news(queue)] == [at(64)]


def test_a_wait_is_off_if_the_plug_is_free_by_arrival(queue):
    queue.report("first", "left", 40)
    queue.plan(40)
    assert news(queue) == [("wait", None, at(60), 0)]


def test_a_wait_does_not_start_anew_with_each_plan(queue):
    queue.plan(69)
    queue.add(QUEUE[0] | {"departure": at(80)})
    assert queue.plan(69)["second"]["station"] is None
    assert news(queue) == [("wait_withdrawal", "replanned", at(70), approx(10))]


@pytest.mark.parametrize(
    ("happening", "reason"),
    [
        (lambda site: site.call("DELETE", "/requests/second", None, 204), "cancelled"),
        (lambda site: site.add(QUEUE[1] | {"station": "mall"}), "replaced"),
        (lambda site: site.report("second", "plugged_in", 62, station="mall"), "plugged_in_elsewhere"),
        (lambda site: site.report("second", "left", 65), "left"),
        (lambda site: site.call("PUT", "", grid_with(depot=None)), "station_removed"),
    ],
)
def test_a_wait_is_withdrawn_at_once(queue, happening, reason):
    happening(queue)
    assert news(queue) == [("wait_withdrawal", reason, at(70), approx(10))]


def test_a_driver_who_has_just_come_to_a_free_plug_is_told_of_no_wait(site):
    site.add(request("v", 0, 60, 20))
    assert (site.plan(1, forecast())["v"]["wait_minutes"], news(site)) == (0, [])


def test_a_redirection_says_how_long_the_wait_is_there(client):
    site = Site(client, grid_with(depot={"chargers": 0}, market={"plugs": [{"id": "7"}]}, mall=None))
    site.add(request("there", 0, 70, 20, "market"), request("sent", max_detour_km=3, kwh=20))
    site.plan(0, forecast())
    [item] = site.get("/shifts")["items"]
    assert (item["type"], item["start"], item["wait_minutes"], item["plug"]) == ("redirection", at(70), approx(8), "7")
    assert [shift["wait_minutes"] for shift in client.items(f"/v1/jobs/{site.job['id']}/shifts")] == [[approx(8)]]
    assert (site.plan(66)["sent"]["start"], told(site, "sent")) == (at(70), ("firm", "7"))
    assert len(news(site)) == 1


STREET = {
    "pcc": {"bus": "feed"},
    "buses": [{"id": "feed", "kv": 0.4}, {"id": "yard", "kv": 0.4}],
    "lines": [{"id": "cable", "from_bus": "feed", "to_bus": "yard", "r_ohm": 0.02, "x_ohm": 0.01, "max_current_a": 20}],
    "stations": [
        {"id": "depot", "bus": "yard", "charger_kw": 11, "charger_a": 16}
        | {"plugs": [{"id": "1", "phases": "abc"}, {"id": "2", "phases": "bca"}, {"id": "3", "phases": "cab"}]}
    ],
}


def test_cars_keep_their_plugs_and_draw_their_amperes_until_they_are_full(client):
    site, kw_per_a = Site(client, STREET), 0.4 / 3**0.5
    site.add(*(request(name, 0, 120, 2.5, phases=1) for name in "xy"))
    first = site.plan(0, forecast(yard_kw=0))
    plugs = {name: each["plug"] for name, each in first.items()}
    x_a, y_a = (first[name]["current_a"][0] for name in "xy")
    [free] = {"1", "2", "3"} - {*plugs.values()}
    assert site.report("y", "plugged_in", 0, 422, station="depot", plug="9")["errors"][0]["code"] == "unknown_plug"
    site.report("y", "plugged_in", 0, station="depot", plug=free)
    site.add(request("z", 12, 120, 2.5, phases=1))

    vehicles = site.plan(10)
    assert {name: each["plug"] for name, each in vehicles.items()} == {"x": plugs["x"], "y": free, "z": plugs["y"]}
    assert site.scenario()["drawn_kwh"] == {"depot": approx((x_a + y_a) * kw_per_a / 6, abs=1e-3)}
    now_a, next_a = vehicles["x"]["current_a"][:2]
    slot_kwh = (x_a / 6 + now_a / 3) * kw_per_a
    expected_kwh = [slot_kwh, slot_kwh + next_a * kw_per_a / 20, 2.5]
    assert [site.charged("x", n) for n in (30, 33, 120)] == approx(expected_kwh, abs=1e-3)
    [setpoint] = site.get("/carried-out", request_id="x", end=at(10))["items"][0]["setpoints"]
    assert (setpoint["current_a"], setpoint["phases"], setpoint["plug"]) == (x_a, 1, plugs["x"])
