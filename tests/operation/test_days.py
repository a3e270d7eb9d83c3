"""Whole days, judged by pandapower on what was carried out."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from benchmarks.replay.judge import judge
from benchmarks.replay.past import past_arrivals
from benchmarks.replay.runs import Replay, in_one_job
from tests.operation.site import GRID, forecast

BERLIN = ZoneInfo("Europe/Berlin")


def local(day, hours):
    """So many real hours after local midnight, with the offset that holds then."""
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    return (midnight + timedelta(hours=hours)).astimezone(BERLIN).isoformat()


def visit(name, day, arrival, departure, kwh, station="depot", **more):
    stay = {"arrival": local(day, arrival), "departure": local(day, departure)}
    return {"id": name, "station": station, **stay, "energy_kwh": kwh, **more}


@pytest.mark.parametrize(
    ("day", "slots", "change"), [("2021-03-28", 46, "T03:00:00+02:00"), ("2021-10-31", 50, "T02:00:00+01:00")]
)
def test_day_with_a_clock_change_counts_real_time(site, client, day, slots, change):
    midnight = datetime.fromisoformat(local(day, 0))
    site.add(visit("night", day, 1, 5, 200, "market"), visit("stays", day, 6, 7, 36))
    site.add(visit("drives", day, 6, 7, 36, max_detour_km=3))
    assert site.plan(0, forecast(midnight, slots), midnight)["night"]["delivered_kwh"] == pytest.approx(160, abs=0.01)
    assert (site.news(), site.items[0]["arrival"]) == ([("go", "drives", "market")], local(day, 6))
    assert site.get("/status")["forecast_end"].endswith("T00:00:00" + change[-6:])

    hours = (datetime.fromisoformat(day + change) - midnight) / timedelta(hours=1)
    night = site.plan(15, start=datetime.fromisoformat(day + change))["night"]
    assert night["delivered_kwh"] == pytest.approx(40 * (5 - hours - 0.25), abs=0.01)
    assert site.scenario()["drawn_kwh"]["market"] == pytest.approx(10, abs=0.01)
    assert client.read(f"/v1/jobs/{site.job['id']}/allocation")["slots"] == slots - 2 * hours


@pytest.mark.parametrize(("objective", "replan_on_decline"), [("paper", False), ("operator", True)])
def test_night_of_a_clock_change_replayed_with_declining_drivers(client, objective, replan_on_decline):
    """Six hours around the repeated one, on a cable so weak that the voltage binds.

    The operator's objective sends no more drivers away than it must, so when one declines another has to be asked.
    """
    day, rng = "2021-10-31", np.random.default_rng(4)
    arrivals = np.sort(rng.integers(0, 270, 30)) / 60
    document = {
        "grid": GRID
        | {"buses": [{"id": name, "kv": 10} for name in ("substation", "yard")]}
        | {"lines": [GRID["lines"][0] | {"r_ohm": 22}]},
        "forecast": forecast(datetime.fromisoformat(local(day, 0)), 12),
        "requests": [visit(f"v{n}", day, hour, hour + 1.5, 35, max_detour_km=3) for n, hour in enumerate(arrivals)],
        "options": {"objective": objective},
    }
    scenario, declining = parse_scenario(document), {f"v{n}" for n in range(0, 30, 5)}
    history = past_arrivals(scenario, 14, rng)
    replayed = Replay(client, document, scenario, declining).run(history, replan_on_decline=replan_on_decline)
    verdict, foresight, greedy = (
        judge(document, scenario, each)
        for each in (replayed, in_one_job(client, document, declining), in_one_job(client, document, (), mode="greedy"))
    )
    assert (verdict.broken_limits, verdict.faults, replayed.jobs > 12) == ([], [], replan_on_decline)
    assert verdict.redirected > 0 and {replayed.stations[name] for name in declining} == {"depot"}
    assert verdict.on_time_kwh >= 0.97 * foresight.on_time_kwh
    assert greedy.broken_limits
