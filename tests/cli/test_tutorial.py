"""Runs the tutorial's commands as they are typed, in one shell."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import START_SECONDS, environment

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL)


def test_the_tutorial_leads_from_a_pandapower_file_to_profiles(stack, tmp_path, monkeypatch):
    making_the_grid, commands = "".join(blocks("sh")).split("\n", 1)
    python, flag, code = shlex.split(making_the_grid)
    assert (python, flag) == ("python", "-c")
    monkeypatch.chdir(tmp_path)
    exec(code, {})  # here, where other tests load pandapower too: that takes longer than any of our commands

    variables = environment(url=stack.url) | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shell = ["bash", "-euc", commands]
    done = subprocess.run(shell, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=START_SECONDS)
    assert done.returncode == 0, done.stderr
    for shown in "".join(blocks("text")).splitlines():
        assert shown in done.stdout + done.stderr

    plan, here, served = (
        json.loads((tmp_path / f"{name}.json").read_text()) for name in ("cheap", "profiles", "profiles-from-service")
    )
    summary = plan["summary"]
    assert summary["baseline"]["v_min_pu"] < 0.9 and summary["v_min_pu"] > 0.95 - 1e-6
    assert {(shift["from_station"], shift["to_station"]) for shift in plan["shifts"]} == {("Flats", "Depot")}
    assert summary["due_kwh"] == pytest.approx(247.8) and summary["delivered_kwh"] > 0.98 * 247.8
    assert summary["cost"] < 0.8 * summary["baseline"]["cost"]

    profiles = {item["vehicle"]: item["payloads"] for item in here["items"] if item["vehicle"]}
    for vehicle in plan["vehicles"]:
        phases, most_a = {"A1": (1, 20), "A3": (3, 16), "A6": (3, 16)}.get(vehicle["id"], (3, 32))
        (schedule,) = (payload["csChargingProfiles"]["chargingSchedule"] for payload in profiles[vehicle["id"]])
        periods = [period for period in schedule["chargingSchedulePeriod"] if period["limit"]]
        assert schedule["chargingRateUnit"] == "A" and {period["numberPhases"] for period in periods} == {phases}
        assert {period["limit"] for period in periods} == set(vehicle["current_a"]) - {0} <= set(range(6, most_a + 1))
    assert served == here
