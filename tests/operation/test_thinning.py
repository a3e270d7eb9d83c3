"""Superseded plans shrink to what was carried out."""

from datetime import datetime

from pytest import approx

from app.api.spec.examples import SCENARIO
from tests.harness import Client, eventually
from tests.operation.site import Site, at, forecast, request


def carried_out(site, **params):
    terms = site.client.items(f"{site.path}/carried-out", **params)
    return [
        (each["request_id"], each["start"], each["end"], each["setpoint_kw"]) for t in terms for each in t["setpoints"]
    ]


def kwh(setpoints):
    hours = [
        (datetime.fromisoformat(end) - datetime.fromisoformat(start)).seconds / 3600 for _, start, end, _ in setpoints
    ]
    return sum(kw * span for (*_, kw), span in zip(setpoints, hours, strict=True))


def test_each_plan_is_on_record_for_as_long_as_it_was_in_force(site):
    site.add(request("a", 0, 60, 40), request("b", 40, 60, 10, "mall"))
    site.plan(0, forecast())
    site.limit("fuse", 30, 60, station="depot", max_kw=10)
    site.plan(20)
    site.plan(45)
    assert carried_out(site, limit=1, request_id="a") == [
        ("a", at(0), at(20), approx(40, abs=0.01)),
        ("a", at(20), at(30), approx(40, abs=0.01)),
        ("a", at(30), at(45), approx(10, abs=0.01)),
        ("a", at(45), at(60), approx(10, abs=0.01)),
    ]
    assert kwh(carried_out(site, station="mall")) == approx(site.charged("b", 60), abs=0.001) == approx(10, abs=0.01)
    assert [each[:3] for each in carried_out(site, start=at(25), end=at(35))] == [
        ("a", at(25), at(30)),
        ("a", at(30), at(35)),
    ]

    site.plan(10)
    terms = site.get("/carried-out")["items"]
    assert [(term["start"], term["end"]) for term in terms] == [(at(0), at(10)), (at(10), None)], (
        "it took the rest back"
    )


def test_superseded_plans_are_thinned_but_for_samples(deployment):
    worker = deployment.start_worker(wait=False, tick_seconds=0.1)
    deployment.start_api()
    worker.logged("worker ready")
    with Client(deployment.url) as client:
        alone, site = client.solve(SCENARIO)["id"], Site(client).redirect()
        ids = [site.job["id"]]
        for minutes in (65, 70, 75, 80, 85):
            site.plan(minutes)
            ids.append(site.job["id"])
        site.call("PUT", "/options", {"mode": "greedy"})
        site.plan(86)
        greedy = site.job["id"]
        site.call("PUT", "/options", {})
        site.plan(90)
        before, jobs = site.get("/carried-out"), {job["id"]: job for job in client.items("/v1/jobs")}

        ages = dict(zip([*ids, greedy], [20, 19, 15, 13, 2, 0.9, 3], strict=True))
        deployment.sql(
            "UPDATE jobs SET superseded_at = now() - hours * interval '1 hour' "
            "FROM unnest(%s::text[], %s::float8[]) AS age (id, hours) WHERE jobs.id = age.id",
            list(ages),
            [float(hours) for hours in ages.values()],
        )
        eventually(lambda: deployment.sql("SELECT count(*) FROM jobs WHERE kept_whole = 'sample'") == [(3,)])
        thinned = {job["id"] for job in client.items("/v1/jobs") if job["thinned_at"]}
        assert thinned == {ids[1], ids[2], greedy}, "one in six hours stays, and those of the last hour"
        for table in ("job_inputs", "plans", "vehicle_plans", "slot_states", "bus_states", "allocations"):
            assert {row[0] for row in deployment.sql(f"SELECT job_id FROM {table}")} == jobs.keys() - thinned

        assert site.get("/carried-out") == before and before["items"][1]["setpoints"]
        assert client.read(f"/v1/jobs/{ids[1]}") | {"thinned_at": None} == jobs[ids[1]]
        for route in ("scenario", "vehicles", "shifts", "grid-state", "exports/ocpp"):
            answer = client.get(f"/v1/jobs/{ids[1]}/{route}")
            assert (answer.status_code, answer.json()["code"]) == (410, "job_thinned")
        assert len(site.vehicles(ids[0])) == len(site.vehicles(alone)) == 2
        assert client.delete(f"/v1/jobs/{ids[1]}").status_code == 204
