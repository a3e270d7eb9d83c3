"""Phases, waits and the operator's figures on a plan's page."""

import re

import psycopg
import pytest
from playwright.sync_api import expect

from app.api.spec.examples import SCENARIO
from tests.dashboard.browser import region, rows
from tests.support.street_plan import store_street_plan


def test_page_names_phases_waits_and_the_objective(page, stack):
    page.goto(f"{stack.url}/#/jobs/{store_street_plan(stack.database_url)}")
    expect(region(page, "Feeder")).to_contain_text("Voltagea 1.020 p.u., b 0.950 p.u.")
    expect(region(page, "Feeder")).to_contain_text("cable, 100.0% loaded (a 20.0%, b 100.0%)")
    figures = page.get_by_role("list", name="Further figures")
    for text in ("Peak cost 120.50 (uncoordinated 300.00)", "Left for later 7.0 kWh", "Objective the operator’s"):
        expect(figures).to_contain_text(text)
    assert rows(page, "Waits for a plug") == [
        ["idle", "kerb", "2", "5 min", "Thu 15 Jan, 17:05"],
        ["sent", "kerb → hub", "–", "10 min", "Thu 15 Jan, 17:12"],
    ]
    assert rows(page, "Redirections")[0][-2:] == ["10 min", "sent"]
    assert rows(page, "Vehicles that fall short")[0][-1] == "Rating of line cable, phase b"
    assert [row[0] for row in rows(page, "Limits")] == [
        "Rating of line cable, phase b",
        "Voltage unbalance at bus lane",
    ]
    page.get_by_label("Station", exact=True).select_option("kerb")
    page.get_by_label("Show").select_option("Headroom on phase a")
    expect(region(page, "Stations")).to_contain_text("kerb, 17:30: 4.0 kW")
    expect(region(page, "Voltage by phase")).to_contain_text("Phase b0.950 p.u.")
    expect(region(page, "Loading by phase")).to_contain_text("Phase a20.0%Phase b100.0%")
    page.get_by_label("Find a vehicle").fill("SEN")
    expect(region(page, "One vehicle")).to_contain_text("RequestsentStationkerb → hub")
    page.get_by_label("Find a vehicle").fill("%")
    expect(region(page, "One vehicle")).to_contain_text("No request has this in its id.")
    assert not re.search(r"NaN|undefined|\bnull\b", page.inner_text("main"))


def test_thinned_job_shows_its_answer_and_why_there_is_no_more(page, stack):
    job_id = store_street_plan(stack.database_url)
    with psycopg.connect(stack.database_url) as connection:
        connection.execute("UPDATE jobs SET thinned_at = now() WHERE id = %s", [job_id])
    page.goto(f"{stack.url}/#/jobs/{job_id}")
    expect(page.locator(".notice").first).to_contain_text("This plan has been thinned.")
    expect(region(page, "Vehicles short").locator(".value")).to_have_text("1")


def test_stations_with_coordinates_are_drawn_with_north_up(page, stack, client):
    depot, market = SCENARIO["grid"]["stations"]
    stations = [depot | {"lat": 52.5, "lon": 13.4}, market | {"lat": 52.51, "lon": 13.4}]
    job = client.solve(SCENARIO | {"grid": SCENARIO["grid"] | {"stations": stations, "roads": []}})
    page.goto(f"{stack.url}/#/jobs/{job['id']}")
    expect(page.locator(".flow title")).to_have_text("depot → market: 1 vehicle")
    south, north = page.locator(".station circle").evaluate_all(
        "all => all.map(c => [c.cx, c.cy].map(v => v.baseVal.value))"
    )
    assert south[0] == north[0] and south[1] > north[1] + 100
    expect(page.locator(".scale text")).to_have_text("200 m")
    assert page.locator(".scale path").evaluate("bar => bar.getBBox().width") == pytest.approx(
        (south[1] - north[1]) * 200 / 1112, rel=0.01
    )
