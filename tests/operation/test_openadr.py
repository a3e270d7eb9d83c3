"""A grid operator's events as timed limits."""

import secrets
from datetime import UTC, datetime, timedelta

from pytest import approx

from tests.harness import Client
from tests.operation.site import GRID, START, Site, at, forecast, request

EAN = "871685920000000011"


def event(name, *kw, minutes=0, targets=(EAN,), **more):
    limit = "IMPORT_CAPACITY_LIMIT"
    return {
        "id": name,
        "programID": "congestion",
        "targets": list(targets),
        "payloadDescriptors": [{"payloadType": limit, "units": "KW"}],
        "intervalPeriod": {"start": at(minutes), "duration": "PT1H"},
        "intervals": [{"id": n, "payloads": [{"type": limit, "values": [value]}]} for n, value in enumerate(kw)],
    } | more


def notice(operation, document):
    return {"objectType": "EVENT", "operation": operation, "object": document}


def send(site, document, status=200, **params):
    return site.call("POST", "/openadr/events", document, status, **params)


def name_yard(site, name=EAN):
    site.call("PUT", "/openadr/targets", {"targets": [{"name": name, "bus": "yard"}]})


def limits(site):
    def minutes(time):
        return (datetime.fromisoformat(time) - START) / timedelta(minutes=1)

    found = site.client.items(f"{site.path}/limits")
    return sorted((minutes(one["start"]), minutes(one["end"]), one.get("max_kw", one.get("max_kva"))) for one in found)


def test_an_event_limits_the_whole_site_until_it_is_changed_or_deleted(site):
    dutch = [{"type": "POWER_SERVICE_LOCATION", "values": [EAN]}, {"type": "VEN_NAME", "values": [site.id]}]
    [fault] = send(site, event("e", 110, targets=dutch), 422)["errors"]
    assert fault["code"] == "unknown_target" and EAN in fault["message"]
    name_yard(site)
    site.add(request("van", 0, 180, 120))
    applied = {"id": "e", "grid_id": site.id, "sites": [{"bus": "yard"}], "limits": 2}
    assert send(site, event("e", 110, 110, 125, targets=dutch)) == {"events": [applied], "warnings": []}
    assert site.plan(0, forecast())["van"]["power_kw"] == approx([10, 10, 10, 10, 25, 25], abs=0.01)
    send(site, event("e", 110, 110, 125, targets=dutch))
    assert site.get("/status")["changed_at"] is None, "polling a VTN causes no plans"

    site.limit("own", 0, 30, station="mall", max_kw=1)
    send(site, notice("UPDATE", event("e", 120, minutes=60)))
    assert limits(site) == [(0, 30, 1), (60, 120, 120)]
    site.call("DELETE", "/openadr/events/e", None, 204)
    site.call("DELETE", "/openadr/events/e", None, 404)
    assert limits(site) == [(0, 30, 1)]


def test_notifications_may_overtake_each_other(site):
    name_yard(site)
    first, second = (event("e", kw, modificationDateTime=at(kw - 200)) for kw in (110, 120))
    send(site, notice("UPDATE", second))
    assert "later version" in send(site, notice("CREATE", first))["warnings"][0]
    assert limits(site) == [(0, 60, 120)]
    for operation in ("DELETE", "UPDATE"):
        send(site, notice(operation, second))
        assert limits(site) == []


def test_a_higher_priority_rules_in_its_time_and_equals_both_hold(site):
    name_yard(site)
    send(site, [event("usual", 105, 105, 105, priority=5), event("relief", 130, minutes=60, priority=0)])
    assert limits(site) == [(0, 60, 105), (60, 120, 130), (120, 180, 105)]
    send(site, event("relief", 130, minutes=150, priority=0))
    assert limits(site) == [(0, 150, 105), (150, 210, 130)]
    for change in {"priority": 5}, {"priority": 0, "programID": "another"}:
        send(site, event("relief", 130, minutes=150, **change))
        assert limits(site) == [(0, 180, 105), (150, 210, 130)]
    send(site, event("relief", 130, priority=0))
    site.call("DELETE", "/openadr/events/relief", None, 204)
    assert limits(site) == [(0, 180, 105)]


def test_ids_are_targets_and_names_can_be_changed(site):
    receipt = send(site, event("e", 110, targets=["depot", "yard", "substation", "elsewhere"]))
    assert receipt["events"][0]["sites"] == [{"bus": "yard"}, {"pcc": "substation"}] and len(receipt["warnings"]) == 3
    assert send(site, event("e", 110, targets=[]))["events"][0]["sites"] == [{"pcc": "substation"}]
    send(site, event("e", 110, targets=["depot"]))
    targets = {"targets": [{"name": "depot", "station": "depot"}]}
    assert site.call("PUT", "/openadr/targets", targets) == site.get("/openadr/targets") == targets
    assert [limit.get("station") for limit in site.get("/limits")["items"]] == ["depot"]
    faulty = {"targets": [{"name": "a", "bus": "nowhere"}, {"name": "a"}]}
    codes = [fault["code"] for fault in site.call("PUT", "/openadr/targets", faulty, 422)["errors"]]
    assert codes == ["unknown_bus", "missing_field", "duplicate_id"]


def test_now_does_not_move_when_an_event_is_sent_again(site):
    name_yard(site)
    for minutes in (10, 20):
        send(site, event("e", 110, intervalPeriod={"start": "0001-01-01", "duration": "PT1H"}), as_of=at(minutes))
        assert limits(site) == [(10, 70, 110)]


def test_an_event_that_repeats_for_ever_follows_the_forecasts(site):
    name_yard(site)
    send(site, event("e", 110, 130, duration="P9999Y"), as_of=at(0))
    found = limits(site)
    assert found[:3] == [(0, 60, 110), (60, 120, 130), (120, 180, 110)] and found[-1][1:] > (1e7, 110)
    start = START + timedelta(days=100)
    site.add(request("van", 0, 120, 80, start=start))
    assert site.plan(0, forecast(start), start)["van"]["power_kw"] == approx([10, 10, 30, 30], abs=0.01)
    assert len(limits(site)) < 200


def test_planning_ahead_keeps_the_repeat_that_holds_now(site):
    now = datetime.now(UTC)
    name_yard(site)
    send(site, event("e", 110, 130, duration="P9999Y"))
    site.call("POST", "/forecasts", forecast(now, slots=24), 202, as_of=at(600, now))
    assert limits(site)[0][0] <= (now - START) / timedelta(minutes=1)


def test_one_callback_serves_all_grids_and_a_limited_key_reaches_only_its_own(deployment):
    deployment.start_api()
    with Client(deployment.url) as client:
        own, other = Site(client), Site(client)
        names = [secrets.token_hex(4), secrets.token_hex(4)]
        name_yard(own, names[0])
        name_yard(other, names[1])
        assert client.get("/v1/openadr/events", params={"echo": "a1"}).text == "a1"
    keys = deployment.make_key("operator")[1], deployment.make_key("operator", own.id)[1]
    with Client(deployment.url, keys[0]) as full, Client(deployment.url, keys[1]) as limited:
        own.client = other.client = full

        def post(client, document):
            return client.post("/v1/openadr/events", json=document)

        post(full, notice("POST", event("e", 110, targets=names)))
        assert limits(own) == limits(other) == [(0, 60, 110)]
        assert other.id not in post(limited, notice("PUT", event("e", 120, targets=names))).text
        assert (limits(own), limits(other)) == ([(0, 60, 120)], [(0, 60, 110)])
        assert post(limited, event("f", 0, targets=[other.id])).json()["errors"][0]["code"] == "unknown_target"
        post(limited, notice("DELETE", event("e", targets=names)))
        assert (limits(own), limits(other)) == ([], [(0, 60, 110)])
        post(full, event("e", 90, targets=[own.id]))
        assert (limits(own), limits(other)) == ([(0, 60, 90)], [])


def test_a_limit_on_a_bus_where_nobody_charges_is_warned_of(site):
    buses = [{"id": name, "kv": 10} for name in ("substation", "yard")]
    grid = {"pcc": {"bus": "substation"}, "buses": buses, "lines": GRID["lines"], "stations": GRID["stations"][1:]}
    site.client.put(site.path, json=grid).raise_for_status()
    [warning] = send(site, event("e", 110, targets=["yard"]))["warnings"]
    assert 'holds back no charging at "yard"' in warning
