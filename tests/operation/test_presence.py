"""Vehicles that stay longer than they said, leave without a word, or send readings that cannot be."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest
from pytest import approx

from tests.operation.site import Site, at, forecast, grid_with, request

PLUGS = [{"id": "1"}, {"id": "2"}]


def gone(site):
    return {each["id"]: each["left_at"] for each in site.get("/requests")["items"] if each["left_presumed"]}


def test_a_vehicle_metered_after_its_departure_keeps_its_plug_and_power(client):
    site = Site(client, grid_with(depot={"plugs": PLUGS[:1]}))
    site.add(request("late", 0, 60, 60), request("next", 100, 180, 20, max_detour_km=3))
    assert site.plan(0, forecast())["next"]["station"] == "depot"
    assert list(site.plan(65)) == ["next"]
    site.report("late", "metered", 70, charged_kwh=40)
    vehicles = site.plan(70)
    late = vehicles["late"]
    assert (late["plug"], late["departure"], late["delivered_kwh"]) == ("1", at(130), approx(20, abs=0.01))
    assert (vehicles["next"]["station"], site.news()) == ("market", [("go", "next", "market")])
    assert site.charged("late", 130) == approx(60, abs=0.01)
    client.solve(site.scenario())
    site.report("late", "left", 80)
    assert list(site.plan(85)) == ["next"]


def test_an_overstay_comes_before_a_vehicle_only_assumed_at_its_plug_and_ends_when_readings_do(client):
    site = Site(client, grid_with(depot={"plugs": PLUGS[:1]}))
    site.add(request("next", 60, 200, 20), request("late", 0, 60, 60))
    site.plan(0, forecast())
    site.report("late", "metered", 70, charged_kwh=40)
    assert {name: each["station"] for name, each in site.plan(70).items()} == {"late": "depot", "next": None}
    assert "late" not in site.plan(131)


def test_the_longest_silent_vehicle_has_left_when_a_newer_one_is_reported_at_a_full_station(client):
    site = Site(client, grid_with(market={"chargers": 2}))
    site.add(*(request(name, 0, 240, 100, "market") for name in "ab"))
    site.report("a", "plugged_in", 0, station="market")
    site.report("b", "plugged_in", 5, station="market")
    site.report("a", "metered", 30, charged_kwh=10)
    site.add(request("new", 60, 120, 30, "market"))
    assert site.plan(60, forecast())["new"]["station"] is None
    [warning] = site.report("new", "plugged_in", 62, station="market")["warnings"]
    assert warning.startswith('Request "b" is taken to have left') and gone(site) == {"b": at(62)}
    vehicles = site.plan(62)
    assert (list(vehicles), vehicles["new"]["shortfall_kwh"]) == (["a", "new"], 0)

    site.report("b", "metered", 70, charged_kwh=3)
    assert (gone(site), list(site.plan(70))) == ({"a": at(62)}, ["b", "new"])


def test_the_order_of_reports_does_not_decide_who_has_left(client):
    site = Site(client, grid_with(market={"chargers": 2}))
    reports = [("b", "plugged_in", 5), ("c", "plugged_in", 10), ("b", "left", 8)]
    for n, order in enumerate(permutations(reports)):
        site.add(*(request(f"{name}{n}", 30 * n, 30 * n + 30, 5, "market") for name in "abc"))
        for name, kind, minutes in ("a", "plugged_in", 0), *order:
            site.report(f"{name}{n}", kind, 30 * n + minutes, station="market")
        assert gone(site) == {}, order


def test_a_vehicle_reported_at_anothers_plug_ends_that_visit_also_by_its_request(client):
    site = Site(client, grid_with(market={"plugs": PLUGS}))
    site.add(*(request(name, 0, 240, 100, "market") for name in "abc"))
    site.report("a", "plugged_in", 0, station="market", plug="1")
    site.report("b", "plugged_in", 5, station="market", plug="1")
    site.report("c", "plugged_in", 9, station="market", plug="2")
    assert gone(site) == {"a": at(5)}
    site.add(request("d", 20, 90, 9, "market", assignment={"station": "market", "state": "plugged_in", "plug": "2"}))
    assert gone(site) == {"a": at(5), "c": at(20)}


@pytest.mark.parametrize(
    ("readings", "believed"),
    [
        ([(30, 18_000), (40, 24)], [False, True]),  # in Wh
        ([(60, 10), (70, 45)], [True, False]),
        ([(30, 10), (90, 10), (91, 50)], [True, True, True]),  # a meter that was stuck
        ([(30, 15), (40, 0), (50, 28)], [True, False, True]),
        ([(30, 30), (40, 12), (40, 12), (50, 14)], [True, False, False, True]),  # the high one was wrong
        ([(60, 10), (30, 19)], [True, False]),
        ([(30, 15), (30, 12)], [True, True]),
    ],
)
def test_a_reading_that_no_charger_could_have_given_is_warned_of_and_not_believed(site, readings, believed):
    site.add(request("van", 0, 240, 100, "market"))
    for (minutes, kwh), is_believed in zip(readings, believed, strict=True):
        warnings = site.report("van", "metered", minutes, charged_kwh=kwh)["warnings"]
        assert (site.charged("van", minutes) == kwh, len(warnings)) == (is_believed, not is_believed)
        assert all(f'"van": the reading of {kwh} kWh' in warning for warning in warnings)


def test_plan_can_be_waited_for(site, client):
    assert site.get("/plan", 404, wait=0.05)["code"] == "no_plan"
    for new_forecast in forecast(), None:
        job_id = site.submit(0, new_forecast)
        assert site.get("/plan", wait=60)["id"] == job_id
    known = {"If-None-Match": client.get(f"{site.path}/plan", params={"wait": 60}).headers["ETag"]}
    assert client.get(f"{site.path}/plan", params={"wait": 0.05}, headers=known).status_code == 304
    with ThreadPoolExecutor() as pool:
        held = pool.submit(client.get, f"{site.path}/plan", params={"wait": 60}, headers=known)
        job_id = site.submit(30)
        assert held.result().json()["id"] == job_id
