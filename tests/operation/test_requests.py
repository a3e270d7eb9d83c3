"""Requests through the day: replaced, cancelled, reported on, and the energy that they are taken to have had."""

import pytest
from pytest import approx

from tests.operation.site import PAIR, Site, at, forecast, grid_with, request

VAN = request("van", 0, 240, 100, "market")  # alone, it charges at 40 kW from the start


def planned_from(site, name="van"):
    """What the last job was told of a request, and of the energy drawn in its first slot."""
    scenario = site.scenario()
    return next((each for each in scenario["requests"] if each["id"] == name), None), scenario["drawn_kwh"]


def test_batches_add_replace_and_list(site, client):
    assert site.add(*PAIR) == {"added": 2, "replaced": 0, "unchanged": 0}
    odd = request("a/b %ü?", 200, 230, station="mall")
    assert site.add(odd, PAIR[0] | {"energy_kwh": 5}, PAIR[1]) == {"added": 1, "replaced": 1, "unchanged": 1}
    listed = client.items(f"{site.path}/requests", limit=2)
    assert [each["request"] for each in listed] == [PAIR[0] | {"energy_kwh": 5}, PAIR[1], odd]
    assert {each["state"] for each in listed} == {"requested"}
    for wanted in ({"home_station": "mall"}, {"start": at(120)}):
        assert site.get("/requests", **wanted)["items"] == listed[2:]
    assert site.get("/requests", end=at(200))["items"] == listed[:2]
    site.call("DELETE", "/requests/a%2Fb%20%25%C3%BC%3F", None, 204)
    site.call("DELETE", "/requests/a%2Fb%20%25%C3%BC%3F", None, 404)
    assert list(site.plan(0, forecast())) == ["stays", "drives"]


def test_energy_is_assumed_across_successive_plans(site):
    site.add(VAN)
    site.plan(0, forecast())
    site.limit("curtailed", 30, 60, station="market", max_kw=20)
    # The limit is on its setpoint, so what it drew until 0:40 takes nothing from the slot's other 20 minutes.
    assert site.plan(40)["van"]["power_kw"][0] == approx(20 * 20 / 30, abs=0.01)
    assert planned_from(site)[1] == {"market": approx(40 / 6, abs=0.01)}
    site.plan(50)
    van, drawn = planned_from(site)
    assert (van["charged_kwh"], drawn["market"]) == approx((20 + 10, 10), abs=0.01)
    assert site.plan(90, forecast(slots=16, slot_minutes=15))["van"]["delivered_kwh"] == approx(140 / 3, abs=0.01)
    assert site.charged("van", 240) == approx(100, abs=0.01)


def test_plan_from_an_earlier_time_takes_back_what_was_assumed(site):
    site.add(VAN)
    first = site.plan(0, forecast())["van"]
    site.plan(100)
    assert site.plan(0)["van"]["power_kw"] == approx(first["power_kw"], abs=0.01)
    assert site.get("/status")["plan_as_of"] == at(0)


def test_meter_reading_corrects_the_assumption(site):
    site.add(VAN)
    site.plan(0, forecast())
    site.report("van", "metered", 60, charged_kwh=10)
    site.report("van", "metered", 30, charged_kwh=8)  # late
    assert [site.charged("van", minutes) for minutes in (15, 45, 60, 75)] == approx([4, 9, 10, 20], abs=0.01)
    assert site.plan(75)["van"]["delivered_kwh"] == approx(80, abs=0.01)
    assert site.charged("van", 90) == approx(30, abs=0.01)
    site.report("van", "metered", 200, charged_kwh=103)
    assert site.plan(200)["van"]["power_kw"] == []


def test_energy_stated_in_a_request_counts_once(site):
    site.add(VAN | {"charged_kwh": 10})
    assert site.plan(0, forecast())["van"]["delivered_kwh"] == approx(90, abs=0.01)
    site.add(VAN | {"charged_kwh": 10, "energy_kwh": 110})
    assert site.plan(30)["van"]["delivered_kwh"] == approx(80, abs=0.01)
    site.add(VAN | {"charged_kwh": 45})
    assert site.plan(60)["van"]["delivered_kwh"] == approx(55, abs=0.01)
    assert site.plan(90)["van"]["delivered_kwh"] == approx(35, abs=0.01)


def test_id_used_for_another_visit_starts_anew(site):
    site.add(request("van", 0, 60, 30, "market"))
    site.plan(0, forecast())
    site.report("van", "left", 50, charged_kwh=30)
    site.add(request("van", 120, 180, 30, "mall"))
    van = site.plan(90)["van"]
    assert (van["station"], van["delivered_kwh"]) == ("mall", approx(30, abs=0.01))


@pytest.mark.parametrize("ending", ["left", "cancelled"])
def test_energy_drawn_in_this_slot_counts_when_the_id_is_used_again(site, ending):
    site.add(request("van", 0, 60, 40))
    site.plan(0, forecast())
    if ending == "left":
        site.report("van", "left", 15)
    else:
        site.call("DELETE", "/requests/van", None, 204)
    site.add(request("van", 120, 180), request("first", 15, 30, 10), request("second", 15, 30, 10))
    vehicles = site.plan(15)
    assert planned_from(site)[1] == {"depot": approx(10, abs=0.01)}
    # The depot has room for 20 kWh in the slot, and half of that is gone.
    assert vehicles["first"]["delivered_kwh"] + vehicles["second"]["delivered_kwh"] == approx(10, abs=0.01)
    assert vehicles["van"]["delivered_kwh"] == approx(36, abs=0.01)
    assert [each["id"] for each in site.get("/requests")["items"]] == list(vehicles) == ["van", "first", "second"]


def test_late_plug_in_and_early_departure(site):
    site.add(VAN, request("taxi", 0, 240, 100, "mall"))
    site.plan(0, forecast())
    site.report("van", "plugged_in", 15, station="market")
    site.report("van", "left", 45)
    assert (site.get("/requests/van")["state"], site.charged("van", 240)) == ("left", approx(20, abs=0.01))
    assert site.plan(30)["van"]["departure"] == at(45), "as of 0:30 it is still there"
    site.call("DELETE", "/requests/taxi", None, 204)
    assert site.plan(50) == {}
    assert planned_from(site)[1] == approx({"market": 10, "mall": 40 / 3}, abs=0.01), "both count in this slot"


def test_vehicle_that_plugs_in_again_keeps_its_energy_however_often_it_is_reported(site):
    site.add(VAN)
    site.plan(0, forecast())
    for _ in range(2):
        site.report("van", "plugged_in", 0, station="market")
        site.report("van", "left", 30)
        site.report("van", "plugged_in", 45, station="mall")
    van = site.plan(60)["van"]
    assert (van["station"], van["delivered_kwh"], site.news()) == ("mall", approx(80, abs=0.01), [])


def test_early_plug_in_charges_at_once_and_one_after_departure_is_refused(site):
    site.add(request("van", 60, 120, 60, "market"))
    site.report("van", "plugged_in", 130, 422, station="market")
    site.report("van", "plugged_in", 20, station="market")
    van = site.plan(30, forecast())["van"]
    assert (van["first_slot"], van["shortfall_kwh"]) == (0, approx(0, abs=0.01))


def test_plugged_in_vehicle_stays(site):
    site.add(*PAIR)
    site.report("drives", "plugged_in", 60, station="depot")
    assert site.plan(60, forecast())["drives"]["station"] == "depot"
    assert site.job["summary"]["shortfall_kwh"] == approx(32, abs=0.05)


def test_vehicle_turned_away_does_not_take_a_plug_later(client):
    site = Site(client, grid_with(market={"chargers": 1}))
    site.add(request("small", 10, 200, 5, "market"), request("large", 20, 200, 100, "market"))
    assert site.plan(0, forecast())["small"]["station"] is None
    assert site.plan(10)["small"]["shortfall_cause"] == "no_plug"
    assert site.get("/requests/small")["state"] == "turned_away"
    assert {name: each["station"] for name, each in site.plan(15).items()} == {"large": "market"}
    site.add(request("unannounced", 5, 200, 50, "market"))
    for _ in range(2):
        stations = {name: each["station"] for name, each in site.plan(40).items()}
        assert stations == {"large": "market", "unannounced": None}
