"""The live view of a dispatched grid."""

import re

import psycopg
from playwright.sync_api import expect

from app.operation.dispatch import tally as tallies
from tests.dashboard.browser import region, rows
from tests.dispatch.car_park import Car, Manager, forecast, park, time

MARKUP = "<img src=x>"


def set_pace(stack, grid_id, speed, silence_seconds):
    """Until the next call. The test's own calls make a very fast clock, which would outrun a slow browser."""
    with psycopg.connect(stack.database_url) as connection:
        [packed] = connection.execute("SELECT tally FROM grid_dispatch WHERE grid_id = %s", [grid_id]).fetchone()
        tally = tallies.unpack(packed)
        tally.pace.marks = [(speed * n, n) for n in range(6)]
        tally.pace.clock -= silence_seconds
        connection.execute("UPDATE grid_dispatch SET tally = %s WHERE grid_id = %s", [tallies.pack(tally), grid_id])


def test_live_view_follows_calls_and_says_when_they_stop(page, stack, client):
    manager = Manager(client, park(30, stations=("P", MARKUP)), forecast(10, price_per_kwh=0.25))
    grid_id = manager.path.rpartition("/")[2]
    page.goto(f"{stack.url}/#/grids/{grid_id}")
    page.get_by_role("link", name="Live view").click()
    expect(page.get_by_text("No calls yet.")).to_be_visible()

    cars = [Car(1, energy_kwh=30), Car(2, phases=1, station=MARKUP), Car(3, energy_kwh=30)]
    limit = {"id": MARKUP, "station": "P", "max_kw": 40, "start": time(0), "end": time(300 * 86_400)}
    manager.post("limits", {"limits": [limit]})
    manager.run(cars, 8, base_a=10)
    left = cars.pop()
    manager.call(cars, base_a=10)
    manager.run(cars, 2, base_a=10)
    set_pace(stack, grid_id, speed=1, silence_seconds=-3600)
    expect(page.get_by_text("Dispatch is in control.")).to_be_visible()
    expect(page.locator("main")).to_contain_text("Timed limit in force: at most 40.0 kW at station P")
    expect(region(page, "Plugs in use").locator(".value")).to_have_text("2 of 12")
    expect(region(page, "Left short").locator(".value")).to_have_text("1")
    expect(page.get_by_role("group", name="Line “main”")).to_contain_text("limit 30 A")
    expect(region(page, "Plugs")).to_contain_text(f"{cars[0].amperes:.0f} A on abc")
    assert [row[:2] for row in rows(page, "Plugs")[:2]] == [["P · 1", "P1"], ["P · 2", "Free"]]
    page.get_by_label("Show").select_option("In use")
    expect(page.get_by_role("table", name="Plugs").locator("tbody tr")).to_have_count(2)
    first, second = rows(page, "Plugs")
    assert first[:3] == ["P · 1", "P1", f"{cars[0].limit:.0f} A"] and second[1] == f"{MARKUP}2"
    assert 'Limited by the current of line "main" on phase b.' in first[-1]
    assert rows(page, "Drivers who left short")[0][1:3] == ["30.0 kWh", f"{left.charged_kwh:.1f} kWh"]
    kwh = sum(car.charged_kwh for car in (*cars, left))
    assert abs(float(region(page, "Bill").locator(".value").inner_text()) - 0.25 * kwh) < 0.02

    page.get_by_label("Find a vehicle").fill("<IMG")
    expect(page.get_by_role("table", name="Plugs").locator("tbody tr")).to_have_count(1)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")

    manager.call(cars, base_a=10, valid_seconds=1)
    expect(page.get_by_text("Chargers are on their fallback.")).to_be_visible()
    assert "Its last limit has run out." in rows(page, "Plugs")[0][-1]
    assert not re.search(r"NaN|undefined|\bnull\b|false", page.inner_text("main"))
    assert page.locator("main img").count() == 0

    set_pace(stack, grid_id, speed=150, silence_seconds=60)
    expect(page.get_by_text("The simulation has stopped.")).to_be_visible()
