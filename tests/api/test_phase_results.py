"""Phases, amperes and waits on their way from a plan to its readers."""

import csv
import io
import json
from dataclasses import asdict, replace

import pytest

from app.cli.plan_file import PlanFile
from app.cli.report import print_summary
from app.formats import exports
from tests.harness import run_forked
from tests.support.street_plan import VEHICLES, store_street_plan, street_plan


@pytest.fixture(scope="module")
def path(stack):
    return f"/v1/jobs/{store_street_plan(stack.database_url)}"


def test_vehicles_and_shifts_come_back_whole(client, path):
    times = [{"start": each.start.isoformat(), "departure": each.departure.isoformat()} for each in VEHICLES]
    assert client.items(f"{path}/vehicles") == [asdict(each) | own for each, own in zip(VEHICLES, times, strict=True)]
    assert [each["id"] for each in client.items(f"{path}/vehicles", waiting=True)] == ["idle", "sent"]
    assert [each["id"] for each in client.items(f"{path}/vehicles", waiting=False)] == ["short"]
    assert [shift["wait_minutes"] for shift in client.items(f"{path}/shifts")] == [[10]]


def test_headroom_is_given_for_the_phases_that_a_bus_has(client, path):
    kerb, hub = client.read(f"{path}/allocation")["stations"]
    assert kerb["phase_headroom_kw"] == {"a": [5, 4], "b": [0.5, 0]}
    assert hub["phase_headroom_kw"] == {"a": [9, 9], "b": [8, 8], "c": [7, 7]}


def test_the_grids_state_names_the_phase(client, path):
    state = client.read(f"{path}/grid-state")
    assert (state["lowest_voltage_pu"], state["highest_voltage_pu"]) == ([0.96, 0.95], [1.01, 1.02])
    lane, [cable] = state["buses"][1], state["branches"]
    assert (lane["lowest_voltage_pu"], lane["lowest_voltage_phase"]) == (0.95, "b")
    assert (lane["highest_voltage_pu"], lane["highest_voltage_phase"]) == (1.02, "a")
    assert (cable["highest_loading_percent"], cable["highest_loading_phase"]) == (100, "b")
    assert [limit["phase"] for limit in state["limits"]] == ["b", None]

    slot = client.read(f"{path}/grid-state", slot=1)
    assert (slot["voltage_pu"], slot["loading_percent"]) == ([1, 0.95], [100])
    assert slot["phase_voltage_pu"] == {"a": [1, 1.02], "b": [1, 0.95], "c": [1, None]}
    assert slot["phase_loading_percent"] == {"a": [20], "b": [100], "c": [None]}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("allocation", {"headroom_b_kw": ["0.5", "0", "8", "8"], "headroom_c_kw": ["", "", "7", "7"]}),
        ("shifts", {"wait_minutes": ["[10.0]"]}),
        ("vehicles", {"shortfall_phase": ["b", "", ""], "wait_minutes": ["0", "5", "10"], "plug": ["1", "2", ""]}),
        ("schedules", {"current_a": ["16", "16", "", ""], "phases": ["1", "1", "", ""]}),
    ],
)
def test_the_service_and_a_plan_file_give_the_same_table(client, path, tmp_path, name, columns):
    (tmp_path / "plan.json").write_text(PlanFile.of(street_plan(), "Europe/Berlin").model_dump_json())
    saved = PlanFile.load(tmp_path / "plan.json")
    arguments = {"allocation": (saved.dispatch(), saved.arrays()), "shifts": (saved.shifts, saved.time_zone)}
    content = getattr(exports, f"{name}_csv")(*arguments.get(name, [saved.dispatch()]))
    assert client.get(f"{path}/exports/{name}.csv").content == content
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert {column: [row[column] for row in rows] for column in columns} == columns


def test_the_terminal_shows_the_new_figures(capsys):
    print_summary(street_plan().summary)
    text = " ".join(capsys.readouterr().out.split())
    for row in ("Left for later (kWh) 7 none", "Vehicles that wait 2 none", "Peak cost 120.50 300.00"):
        assert row in text
    assert "for the operator's objective" in text


def test_the_command_warns_of_limits_under_six_amperes(tmp_path):
    plan = replace(street_plan(), vehicles=[replace(VEHICLES[2], power_kw=[1.0, 11.04])])
    (tmp_path / "plan.json").write_text(PlanFile.of(plan, None).model_dump_json())
    done = run_forked("export", "ocpp", tmp_path / "plan.json", "--rate-unit", "A", "--vehicle", "sent")
    assert json.loads(done.stdout)["items"][0]["deliverable_kwh"] == pytest.approx(5.52)
    assert "Warning: Some limits are under 6 A" in done.stderr and '"hub"' in done.stderr
