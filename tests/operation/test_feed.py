"""Redirections: published once, kept, answered and withdrawn."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from tests.operation.site import PAIR, Site, at, forecast, grid_with, request


def test_redirection_says_who_where_when_and_how_far(redirected):
    [item] = redirected.items
    assert item | {"created_at": None} == {
        "id": redirected.cursor,
        "type": "redirection",
        "redirection_id": redirected.cursor,
        "request_id": "drives",
        "from_station": "depot",
        "to_station": "market",
        "km": 1,
        "arrival": at(60),
        "start": at(62),
        "reason": None,
        "job_id": redirected.job["id"],
        "created_at": None,
        "wait_minutes": 0,
        "plug": None,
    }
    assert redirected.get("/shifts", cursor=item["id"]) == {"items": [], "next_cursor": item["id"]}


def test_replans_that_keep_a_redirection_say_nothing(redirected):
    assert redirected.plan(30, forecast(yard_kw=0))["drives"]["station"] == "market", "though the depot now has room"
    for minutes in (61, 90):  # on its way, and charging
        assert redirected.plan(minutes)["drives"]["station"] == "market"
    assert redirected.plan(150) == {}
    assert redirected.news() == []
    assert redirected.charged("drives", 150) == approx(36, abs=0.01)


def test_published_redirection_changes_for_a_real_gain(redirected):
    first = redirected.cursor
    redirected.limit("out of order", station="market", max_kw=0)
    redirected.plan(30)
    assert redirected.news() == [("replanned", "drives", "market"), ("go", "drives", "mall")]
    assert redirected.items[0]["redirection_id"] == first
    for verb in ("accept", "decline"):
        assert redirected.call("POST", f"/shifts/{first}/{verb}", None, 409)["code"] == "redirection_withdrawn"
    for name in (redirected.items[0]["id"], "1-999999", "nonsense"):
        redirected.call("POST", f"/shifts/{name}/accept", None, 404)


def test_accepted_redirection_never_changes(redirected):
    assert redirected.answer("accept") == redirected.answer("accept")
    redirected.limit("out of order", station="market", max_kw=0)
    vehicle = redirected.plan(30)["drives"]
    assert (vehicle["station"], vehicle["delivered_kwh"], redirected.news()) == ("market", 0, [])


def test_plug_of_a_driver_on_the_way_is_not_given_to_one_who_came_unannounced(client):
    site = Site(client, grid_with(market={"chargers": 1}, mall=None)).redirect()
    site.answer("accept")
    site.add(request("unannounced", 20, 200, station="market"), request("brief", 25, 50, 5, "market"))
    stations = {name: each["station"] for name, each in site.plan(30).items()}
    assert stations == {"stays": "depot", "drives": "market", "unannounced": None, "brief": "market"}
    assert site.news() == []


def test_declining_driver_stays_at_home(redirected):
    path = f"/shifts/{redirected.cursor}"
    redirected.answer("accept")
    for verb, status in ("decline", 200), ("decline", 200), ("accept", 409):
        redirected.call("POST", f"{path}/{verb}", None, status)
    assert redirected.news() == [("declined", "drives", "market")]
    assert redirected.charged("drives", 90) == 0, "the plan in force has no power for it at home"
    redirected.add(PAIR[1] | {"energy_kwh": 37})
    assert (redirected.plan(30)["drives"]["station"], redirected.news()) == ("depot", [])


def test_vehicle_that_plugged_in_where_it_was_sent_cannot_decline(redirected):
    redirected.report("drives", "plugged_in", 62, station="market")
    assert redirected.answer("decline", 409)["code"] == "already_plugged_in"
    redirected.report("drives", "left", 120)
    assert redirected.news() == []


@pytest.mark.parametrize(
    ("change", "reason", "station"),
    [
        (lambda site: site.call("DELETE", "/requests/drives", None, 204), "cancelled", None),
        (lambda site: site.add(PAIR[1] | {"max_detour_km": 0}), "replaced", "depot"),
        (lambda site: site.add(PAIR[1] | {"station": "mall"}), "replaced", "mall"),
        (lambda site: site.add(request("drives", 150, 210, max_detour_km=3)), "replaced", "depot"),
        (lambda site: site.report("drives", "plugged_in", 64, station="mall"), "plugged_in_elsewhere", "mall"),
        (lambda site: site.report("drives", "left", 25), "left", None),
    ],
)
def test_even_an_accepted_redirection_is_withdrawn_when_it_is_void(redirected, change, reason, station):
    redirected.answer("accept")
    change(redirected)
    assert redirected.news() == [(reason, "drives", "market")]
    assert redirected.plan(30).get("drives", {}).get("station") == station
    assert redirected.news() == []


def test_small_correction_withdraws_only_an_unanswered_redirection(redirected):
    redirected.add(*PAIR)
    assert redirected.news() == []
    redirected.add(PAIR[1] | {"energy_kwh": 35})
    redirected.plan(10)
    assert redirected.news() == [("replaced", "drives", "market"), ("go", "drives", "market")]
    redirected.answer("accept")
    redirected.add(PAIR[1] | {"arrival": at(65)})
    assert (redirected.plan(20)["drives"]["start"], redirected.news()) == (at(67), [])


def test_cursor_that_is_not_of_this_feed(redirected):
    redirected.get("/shifts", 422, cursor="abc")
    redirected.get("/shifts", 410, cursor=redirected.cursor + "0")


def test_long_polls_outnumber_the_connections_and_end_with_the_news(redirected):
    started = time.monotonic()
    assert redirected.get("/shifts", cursor=redirected.cursor, wait=0.3)["items"] == []
    assert time.monotonic() - started >= 0.3
    with ThreadPoolExecutor(50) as pool:  # the API has 20 connections and 40 threads
        polls = [pool.submit(redirected.get, "/shifts", cursor=redirected.cursor, wait=100) for _ in range(50)]
        time.sleep(0.5)
        assert not any(poll.done() for poll in polls)
        redirected.answer("decline")
        assert {tuple(item["reason"] for item in poll.result(30)["items"]) for poll in polls} == {("declined",)}


def test_reader_gets_each_item_once_and_in_order_under_concurrent_commits(site, client):
    """Plans, cancellations, answers and new requests all commit at once, while a coordinator follows its cursor."""
    site.add(*(request(f"v{n}", kwh=30, max_detour_km=3) for n in range(40)))
    site.plan(0, forecast())

    def meddle(n):
        verb = random.Random(n).choice(["cancel", "accept", "decline", "replace", "plan"])
        redirection = site.get(f"/requests/v{n}")["redirection_id"]
        if verb == "plan":
            site.limit("repairs", station=("market", "mall")[n % 2], max_kw=0)
            assert client.ended(site.submit())["status"] == "succeeded"
        elif verb == "cancel":
            site.call("DELETE", f"/requests/v{n}", None, 204)
        elif verb == "replace":
            site.add(request(f"v{n}", kwh=31, max_detour_km=3))
        elif redirection and client.post(f"{site.path}/shifts/{redirection}/{verb}").status_code == 200:
            return f"v{n}", verb, redirection
        return None

    seen, cursor = [], ""
    with ThreadPoolExecutor(8) as pool:
        work = [pool.submit(meddle, n) for n in range(40)]
        while not all(each.done() for each in work):
            page = site.get("/shifts", cursor=cursor, limit=7, wait=0.1)
            seen, cursor = seen + page["items"], page["next_cursor"]
    vehicles = site.plan()
    seen += site.get("/shifts", cursor=cursor)["items"]

    assert seen == site.get("/shifts")["items"]
    assert [int(item["id"].split("-")[1]) for item in seen] == list(range(1, len(seen) + 1))
    standing = {}
    for item in seen:
        if item["type"] == "withdrawal":
            assert standing.pop(item["request_id"])["id"] == item["redirection_id"]
        else:
            assert standing.setdefault(item["request_id"], item) is item
    moved = {name: each["station"] for name, each in vehicles.items() if each["station"] != "depot"}
    assert {name: item["to_station"] for name, item in standing.items()} == moved
    answers = [answer for each in work if (answer := each.result())]
    assert {verb for _, verb, _ in answers} == {"accept", "decline"}
    for name, verb, redirection in answers:
        assert standing.get(name, {}).get("id") == (redirection if verb == "accept" else None)
