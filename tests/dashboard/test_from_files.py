"""A new plan from a grid file and tables."""

import base64
import gzip
import json

import pytest
from playwright.sync_api import expect

from tests.cli.test_file_commands import FILES
from tests.dashboard.browser import region, rows

CHOSEN = {"Grid": "case.m", "Stations": "stations.csv", "Requests": "log.csv", "Prices": "spot.csv"}


def test_files_are_understood_before_they_are_planned(page, stack):
    page.goto(f"{stack.url}/#/new")
    for label, name in CHOSEN.items():
        file = {"name": name, "mimeType": "", "buffer": gzip.compress(FILES[name].encode())}
        page.get_by_label(label, exact=True).set_input_files(file)
    page.get_by_label("Time zone").fill("Europe/Berlin")
    page.get_by_role("button", name="Read the files").click()
    [[where, what]] = rows(page, "Faults")
    assert where == "log.csv" and "requests.station=" in what

    page.get_by_label("Further settings").fill("--column requests.station=Wo\nwhere prices.Gebiet=N")
    page.get_by_role("button", name="Read the files").click()
    for text in (
        "4 buses, 3 lines",
        "1, for 9.0 kWh",
        "Thu 15 Jan, 08:00",
        "8.0 to 30.0",
        "Wo → station",
        "1,000 kW",
    ):
        expect(region(page, "What was understood")).to_contain_text(text)
    page.get_by_role("button", name="Plan this").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("case.m")
    page.get_by_role("slider").press("End")
    expect(region(page, "Base load and charging")).to_contain_text("Price a kWh8.0")


def test_a_faulty_time_zone_is_refused_before_prices_are_read_in_it(client):
    scenario = client.read("/v1/examples/ten-node")
    scenario["grid"]["time_zone"] = 1
    texts = {"scenario": json.dumps(scenario), "prices": FILES["spot.csv"]}
    files = {part: base64.b64encode(text.encode()).decode() for part, text in texts.items()}
    answer = client.post("/v1/imports/scenario", json={"files": files})
    assert answer.status_code == 422 and "time_zone" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("files", "code", "pointer"),
    [
        ({}, "incomplete_scenario", ""),
        ({"grid": "?"}, "invalid_base64", "/files/grid"),
        ({"grid": base64.b64encode(b"\x1f\x8b\x08").decode()}, "invalid_gzip", "/files/grid"),
        ({"scenario": base64.b64encode(b"[]").decode()}, "wrong_type", "/files/scenario"),
    ],
)
def test_files_that_make_no_scenario_are_refused(client, files, code, pointer):
    answer = client.post("/v1/imports/scenario", json={"files": files})
    assert answer.status_code == 422
    assert [(each["code"], each["pointer"]) for each in answer.json()["errors"]] == [(code, pointer)]


@pytest.mark.parametrize("setting", [{"pcc": [""]}, {"option": ["mode=" + "[" * 5000]}])
def test_settings_that_cannot_be_read_are_refused(client, setting):
    files = {"grid": base64.b64encode(FILES["case.m"].encode()).decode()}
    answer = client.post("/v1/imports/scenario", json={"files": files, "start": "2026-01-15T08:00Z"} | setting)
    assert answer.status_code == 422
