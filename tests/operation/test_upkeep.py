"""What goes by the clock: automatic re-planning and retention."""

import time
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from app.api.spec.examples import SCENARIO
from app.operation.replanning import is_due
from app.store import feed, grids, retention
from app.store.database import Database
from app.store.grids import StoredGrid
from tests.harness import Client, eventually
from tests.operation.site import START, Site, at, forecast, request


def jobs_of(site):
    return site.client.items("/v1/jobs", grid=site.id)


def test_burst_of_input_is_one_job_and_only_if_asked_for(client):
    now = datetime.now(UTC)
    automatic, manual = Site(client), Site(client)
    for site in (automatic, manual):
        site.call("POST", "/forecasts", forecast(now), wait=60)
    manual.add(request("v", start=now))
    for n in range(5):
        automatic.add(request(f"v{n}", start=now))
    automatic.call("PUT", "/replanning", {"on_input": True, "delay_seconds": 0})
    eventually(lambda: automatic.get("/plan")["summary"]["vehicles"] == 5)
    time.sleep(1.2)  # two more ticks
    assert (len(jobs_of(automatic)), len(jobs_of(manual))) == (2, 1)


def test_grid_plans_again_when_a_slot_begins(site):
    boundary = datetime.now(UTC) + timedelta(seconds=2)
    site.call("POST", "/forecasts", forecast(boundary - timedelta(minutes=30)), wait=60)
    site.call("PUT", "/replanning", {"each_slot": True})
    eventually(lambda: datetime.fromisoformat(site.get("/plan")["as_of"]) >= boundary)


@pytest.mark.parametrize(
    ("setting", "queued", "changed", "now", "due"),
    [
        ({}, 0, 1, 40, False),
        ({"on_input": True}, 0, None, 40, False),
        ({"on_input": True, "delay_seconds": 120}, 0, 1, 2, False),
        ({"on_input": True, "delay_seconds": 120}, 0, 1, 3, True),
        ({"on_input": True}, -90, -80, -70, True),
        ({"each_slot": True}, 0, 1, 29, False),
        ({"each_slot": True}, 29, None, 30, True),
        ({"each_slot": True}, 30, None, 59, False),
        ({"each_slot": True}, -90, None, -20, False),
        ({"each_slot": True, "on_input": True}, 0, 1, 240, False),
    ],
)
def test_when_a_plan_is_due(setting, queued, changed, now, due):
    def time_of(minutes):
        return None if minutes is None else START + timedelta(minutes=minutes)

    horizon = {"forecast_start": START, "forecast_slot_minutes": 30, "forecast_slots": 8}
    state = {"replanning": setting, "job_queued_at": time_of(queued), "changed_at": time_of(changed)}
    grid = StoredGrid(**{field.name: None for field in fields(StoredGrid)} | horizon | state)
    assert is_due(grid, time_of(now)) is due


def test_old_data_goes_but_never_a_plan_in_force_and_the_feed_outlives_a_restart(deployment):
    worker = deployment.start_worker(wait=False, tick_seconds=0.1, retention_days=10, history_retention_days=20)
    deployment.start_api()
    worker.logged("worker ready")

    def age(days):
        written = {"jobs": "finished_at", "feed_items": "created_at", "past_arrivals": "created_at"}
        written |= {"grid_requests": "updated_at", "grid_limits": "updated_at"}
        updates = [f"UPDATE {name} SET {at} = {at} - interval '{days} days'" for name, at in written.items()]
        deployment.sql("; ".join(updates))

    with Client(deployment.url) as client:
        site, alone = Site(client), client.solve(SCENARIO)["id"]
        before_all = site.get("/shifts")["next_cursor"]
        site.call("POST", "/history", {"arrivals": [{"station": "depot", "arrival": at(-99)}]}, wait=60)
        site.redirect().limit("fuse", station="mall", max_kw=9)
        now = datetime.now(UTC)
        site.add(request("first", start=now), request("second", start=now, max_detour_km=3))
        site.plan(0, forecast(now), now)
        assert site.news() == [("go", "second", "market")]
        standing = site.items

        age(9)
        deployment.api.kill()
        deployment.start_api()
        assert len(site.get("/shifts", cursor=before_all)["items"]) == 2
        assert (len(client.items("/v1/jobs")), len(site.get("/requests")["items"])) == (4, 4)

        age(2)
        eventually(lambda: site.get("/shifts")["items"][0]["id"] == standing[0]["id"])
        eventually(lambda: [job["id"] for job in client.items("/v1/jobs")] == [site.job["id"]])
        assert site.get("/shifts", 410, cursor=before_all)["code"] == "cursor_expired"
        assert site.news() == []
        assert [each["id"] for each in site.get("/requests")["items"]] == ["first", "second"], "they are still to come"
        assert site.get("/limits")["items"] == []
        assert client.get(f"/v1/jobs/{alone}").status_code == 404
        assert deployment.sql("SELECT DISTINCT job_id FROM vehicle_plans") == [(site.get("/plan")["id"],)]
        assert site.get("/estimate")["current"]

        age(10)
        eventually(lambda: deployment.sql("SELECT count(*) FROM past_arrivals") == [(0,)])
        assert not site.get("/estimate")["current"]


def test_old_waits_expire_only_the_cursors_of_those_who_read_them(site, stack):
    def publish(*are_waits):
        head = grids.lock(connection, site.id).feed_head
        item = feed.Item(0, "v", "depot", "depot", 0, START, START, None)
        feed.append(
            connection, site.id, [replace(item, position=n, is_wait=w) for n, w in enumerate(are_waits, head + 1)]
        )

    database, before_all = Database(stack.database_url), site.get("/shifts")["next_cursor"]
    with database.transaction() as connection:
        publish(False, True, True)
    [redirection] = site.get("/shifts")["items"]
    with database.transaction() as connection:
        retention.remove_old_rows(connection, site.id, grids.now(connection), START)
        publish(True, False)
    database.engine.dispose()
    assert [item["type"] for item in site.get("/shifts", cursor=redirection["id"])["items"]] == ["redirection"]
    assert site.get("/shifts", 410, cursor=redirection["id"], include_waits=True)["code"] == "cursor_expired"
    assert site.get("/shifts", 410, cursor=before_all)["code"] == "cursor_expired"


def test_a_replan_writes_only_requests_that_change_but_keeps_those_of_a_past_day(site, stack):
    def written():
        query = "SELECT id, updated_at FROM grid_requests WHERE grid_id = %s"
        return dict(database.execute(query, [site.id]).fetchall())

    with psycopg.connect(stack.database_url, autocommit=True) as database:
        site.add(request("alone", station="mall"), request("first"))
        site.plan(0, forecast())
        before = written()
        site.add(request("second"))
        site.plan()
        assert written()["alone"] == before["alone"] and written()["first"] > before["first"]
        assert site.charged("alone", 120) == 36 and site.charged("first", 120) == pytest.approx(20, abs=0.2)

        database.execute(
            "UPDATE grid_requests SET updated_at = now() - '2 days'::interval WHERE grid_id = %s", [site.id]
        )
        site.plan()
        assert written()["alone"] > before["alone"]
