"""A plan's page shows what the API says, whatever kind of plan it is."""

import copy
import itertools
import json
import re

import pytest
from playwright.sync_api import expect

from app.api.spec.examples import SCENARIO
from app.examples import synthetic
from tests.dashboard.browser import region, rows

MARKUP = "<img src=x onerror=alert(1)>&amp;"


@pytest.fixture
def show(page, stack, client):
    def show(scenario):
        job = scenario if "status" in scenario else client.solve(scenario)
        page.goto(f"{stack.url}/#/jobs/{job['id']}")
        expect(region(page, "Feeder")).to_contain_text(re.compile(r"Voltage(\d|Collapse)"))
        assert not re.search(r"NaN|undefined|Infinity|\bnull\b|\[object", page.inner_text("main"))
        return job

    return show


@pytest.fixture(scope="module")
def town(client):
    """Too much for its grid, and large enough for every list to have pages."""
    scenario = synthetic(buses=150, stations=64, requests=200, slots=12, headroom=0.15)
    return client.solve(scenario | {"options": {"max_iterations": 40}})


def vans(**parts):
    scenario = copy.deepcopy(SCENARIO)
    for name, part in parts.items():
        scenario[name] = scenario.get(name, {}) | part if isinstance(part, dict) else part
    return scenario


def headline(page, title):
    return [region(page, title).locator(part).inner_text().replace("\xa0", " ") for part in (".value", ".baseline b")]


def test_answer_stands_beside_the_baseline(page, show):
    show(vans(forecast={"price_per_kwh": 0.25}))
    expect(page.locator(".notice").first).to_contain_text("Safe for the grid.")
    assert headline(page, "Vehicles redirected") == ["1", "0"]
    assert headline(page, "Energy served on time")[0] == "100.0%"
    expect(page.get_by_role("list", name="Further figures")).to_contain_text("Energy cost 20.00")
    assert rows(page, "Redirections") == [["Thu 15 Jan, 17:00", "depot", "market", "1", "2.0 km", "van-2"]]
    expect(page.locator(".flow title")).to_have_text("depot → market: 1 vehicle")
    expect(region(page, "Base load and charging")).to_contain_text("Limit1,000 kVA")


def test_figures_tables_and_pages_are_the_apis(page, show, town, client):
    summary, base = show(town)["summary"], f"/v1/jobs/{town['id']}"
    for title, field, form in (
        ("Vehicles short", "short_vehicles", "{:,}"),
        ("Lowest voltage", "v_min_pu", "{:.3f} p.u."),
    ):
        assert headline(page, title) == [form.format(outcome[field]) for outcome in (summary, summary["baseline"])]

    short = sorted(client.items(f"{base}/vehicles", short=True), key=lambda vehicle: -vehicle["shortfall_kwh"])
    card = region(page, "Vehicles that fall short")
    card.get_by_role("button", name="Next").press("Enter")
    expect(card.get_by_role("button", name="Next")).to_be_focused()
    shown = rows(page, "Vehicles that fall short")
    assert [row[0] for row in shown] == [vehicle["id"] for vehicle in short[10:20]] != []
    assert all(
        (vehicle["shortfall_element"] or "Stay") in row[-1] for vehicle, row in zip(short[10:], shown, strict=False)
    )

    station = client.items(f"{base}/shifts")[-1]["to_station"]
    page.get_by_label("From or to").select_option(station)
    shifts = client.items(f"{base}/shifts", station=station)
    assert [row[1:3] for row in rows(page, "Redirections")] == [
        [s["from_station"], s["to_station"]] for s in shifts[:10]
    ]
    expect(page.locator(".flow")).to_have_count(len({(s["from_station"], s["to_station"]) for s in shifts}))
    expect(region(page, "Stations")).to_contain_text("1–20 of 64")


def test_keyboard_moves_through_time_and_the_feeder(page, show, town, client):
    base = f"/v1/jobs/{show(town)['id']}"
    bus = client.read(f"{base}/grid-state")["buses"][-1]
    voltages = client.read(f"{base}/grid-state", slot=1)
    station = client.read(f"{base}/allocation")["stations"][5]
    feeder = region(page, "Feeder")

    def picture():
        return page.locator("#feeder").evaluate("canvas => canvas.toDataURL()")

    region(page, "Feeder").get_by_role("searchbox").fill(bus["id"])
    page.keyboard.press("Enter")
    page.locator("#feeder").press("ArrowLeft")
    before = picture()
    page.get_by_role("slider").press("Home")
    page.keyboard.press("ArrowRight")
    voltage = voltages["voltage_pu"][voltages["bus_ids"].index(bus["parent_id"])]
    expect(feeder).to_contain_text(re.compile(rf"Bus{re.escape(bus['parent_id'])}Voltage{voltage:.3f}"))
    assert picture() != before

    whole = picture()
    page.locator("#feeder").press("Enter")
    assert picture() != whole
    page.keyboard.press("Escape")
    assert picture() == whole

    page.get_by_label("Station", exact=True).select_option(station["id"])
    planned = region(page, "One station").get_by_text("Planned").last.locator("b").inner_text()
    assert float(planned.split()[0].replace(",", "")) == pytest.approx(station["power_kw"][1], abs=0.5)


def test_phone_width_needs_no_sideways_scrolling_and_dark_repaints(page, show, town):
    page.set_viewport_size({"width": 360, "height": 740})
    show(town)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert 250 < page.locator(".chart canvas").first.bounding_box()["width"] < 340
    chart = page.locator(".chart canvas").first
    light = chart.evaluate("canvas => canvas.toDataURL()")
    page.get_by_role("button", name="Dark theme").click()
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 18, 25)")
    assert chart.evaluate("canvas => canvas.toDataURL()") != light


def test_scales_change_steadily_in_lightness(page, stack):
    """So they read without colour vision."""
    page.goto(stack.url)
    read = """async name => {
        const shade = (await import("./dashboard/charts/ramp.js")).ramp(name);
        return [...Array(9).keys()].map(step => shade(step / 8).match(/\\d+/g).map(Number));
    }"""
    for switch, sign in (("Dark theme", -1), ("Light theme", 1)):
        page.get_by_role("button", name=switch).wait_for()
        for name in ("heat", "stress"):
            weights = 0.2126, 0.7152, 0.0722
            lightness = [
                sum(w * (c / 255) ** 2.2 for w, c in zip(weights, rgb, strict=True)) ** (1 / 3)
                for rgb in page.evaluate(read, name)
            ]
            assert all(sign * (b - a) > 0.03 for a, b in itertools.pairwise(lightness)), (name, lightness)
        page.get_by_role("button", name=switch).click()


@pytest.mark.parametrize(
    ("zone", "second_slot", "third_slot"),
    [
        ("Europe/Berlin", "02:00 – 02:00Europe/Berlin (CEST)", "02:00 – 03:00Europe/Berlin (CET)"),
        (None, "02:00 – 03:00UTC+02:00", "03:00 – 04:00UTC+02:00"),
    ],
)
def test_times_are_the_grids_across_a_clock_change(page, show, zone, second_slot, third_slot):
    night = {"start": "2025-10-26T01:00:00+02:00", "slot_minutes": 60, "slots": 4}
    show(vans(grid={"time_zone": zone}, forecast=night, requests=[]))
    page.get_by_role("slider").press("Home")
    for expected in (second_slot, third_slot):
        page.keyboard.press("ArrowRight")
        expect(page.locator(".chosen")).to_have_text(f"Sun 26 Oct, {expected}")


def test_users_text_stays_text(page, show, stack):
    text = json.dumps(vans(name=MARKUP))
    for name in ("depot", "market", "yard", "cable", "van-1", "van-2"):
        text = text.replace(f'"{name}"', json.dumps(MARKUP + name))
    scenario = json.loads(text)
    scenario["requests"][0]["energy_kwh"] = 400
    show(scenario)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    assert rows(page, "Redirections")[0][1:3] == [f"{MARKUP}depot", f"{MARKUP}market"]
    assert rows(page, "Vehicles that fall short")[0][0] == f"{MARKUP}van-1"
    expect(region(page, "Feeder")).to_contain_text(f"{MARKUP}cable")
    expect(page.locator("main img")).to_have_count(0)
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_role("link", name=MARKUP).first).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_collapse_of_the_baseline_and_of_a_greedy_plan(page, show):
    weak = vans(grid={"buses": [{"id": "substation", "kv": 0.4}, {"id": "yard", "kv": 0.4}]}, forecast={"loads": []})
    show(weak)
    expect(page.locator(".notice").first).to_contain_text("Uncoordinated charging would collapse the voltage.")
    assert headline(page, "Lowest voltage") == ["0.950 p.u.", "Collapse"]
    expect(region(page, "Energy served on time")).to_contain_text("Uncoordinated, unsafe")

    show(weak | {"options": {"mode": "greedy"}})
    expect(page.locator(".notice").first).to_contain_text("Not safe for the grid.")
    assert headline(page, "Lowest voltage") == ["Collapse", "Collapse"]
    page.get_by_role("slider").press("Home")
    expect(region(page, "Feeder")).to_contain_text("The voltage collapses at this time.")
    expect(page.get_by_role("button", name="OCPP")).to_have_count(0)


def test_early_stop_and_expected_vehicles_are_said(page, show):
    expected = [{"station": "market", "vehicles": 1.5, "energy_kwh": 10, "stay_minutes": 30}]
    summary = show(vans(options={"max_iterations": 1}, forecast={"expected_arrivals": expected}))["summary"]
    assert not summary["converged"]
    expect(page.locator(".heading")).to_contain_text("Safe, stopped early")
    expect(page.locator(".notice.warning")).to_contain_text(summary["warnings"][0])
    expect(page.locator(".figures")).to_contain_text(f"Further vehicles expected {summary['expected']['vehicles']:.1f}")
    page.get_by_label("Station", exact=True).select_option("market")
    expect(region(page, "One station")).to_contain_text("Kept for expected")


def test_one_bus_one_slot_and_nothing_else(page, show):
    grid = {"pcc": {"bus": "0"}, "buses": [{"id": "0", "kv": 10}]}
    show({"grid": grid, "forecast": {"start": "2026-01-15T17:00:00Z", "slot_minutes": 15, "slots": 1}})
    for text in ("No vehicle has asked", "This grid has no stations.", "Nobody is redirected.", "No limit is reached."):
        expect(page.get_by_text(text)).to_be_visible()
    assert headline(page, "Energy served on time") == ["–", "–"]


def test_search_tells_a_line_from_a_bus_with_its_id(page, show):
    show(json.loads(json.dumps(SCENARIO).replace('"cable"', '"substation"')))
    for text, bus in (("substation", "substation"), ("line substation", "yard")):
        region(page, "Feeder").get_by_role("searchbox").fill(text)
        page.keyboard.press("Enter")
        expect(region(page, "Feeder")).to_contain_text(f"Bus{bus}Voltage")


def test_each_feeder_of_a_grid_can_be_chosen(page, show):
    scenario = vans(grid={"pcc": [SCENARIO["grid"]["pcc"], {"bus": "east", "max_kva": 77}]})
    scenario["grid"]["buses"].append({"id": "east", "kv": 10})
    show(scenario)
    page.get_by_label("Feeder at bus").select_option("east")
    expect(region(page, "Base load and charging")).to_contain_text("Limit77.0 kVA")
