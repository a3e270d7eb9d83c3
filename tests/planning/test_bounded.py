"""Work that must grow no faster than the scenario, or end with its time limit."""

import pytest

from app.domain.validation import parse_scenario
from app.planning.problem.problem import Problem
from app.planning.report import headroom
from tests.support.audit import checked
from tests.support.feeders import at, planned, random_scenario, request
from tests.support.phase_audit import phase_audit
from tests.support.phase_feeders import random_phase_scenario


def separate_feeders(numbers):
    """Each has two stations behind a PCC that is too small, and they are listed apart."""
    stations = [{"id": f"{side}{n}", "bus": f"end{n}", "charger_kw": 22} for side in "AB" for n in numbers]
    return {
        "grid": {
            "pcc": [{"bus": f"pcc{n}", "max_kva": 10 + n} for n in numbers],
            "buses": [{"id": f"{kind}{n}", "kv": 0.4} for n in numbers for kind in ("pcc", "end")],
            "lines": [
                {"id": f"line{n}", "from_bus": f"pcc{n}", "to_bus": f"end{n}", "r_ohm": 0.04, "x_ohm": 0.02}
                for n in numbers
            ],
            "stations": stations,
        },
        "forecast": {"start": at(0), "slot_minutes": 30, "slots": 4},
        "requests": [request(f"v{each['id']}", each["id"], leave=120, kwh=40) for each in stations],
    }


def test_a_limit_is_weighed_only_against_its_own_feeder():
    document = separate_feeders(range(6))
    assert Problem(parse_scenario(document)).limits.band_width == 2
    alone = sum(planned(separate_feeders([n])).summary.delivered_kwh for n in range(6))
    assert checked(document).summary.delivered_kwh == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_with_no_time_at_all_every_phase_still_holds(seed):
    document = random_phase_scenario(seed, strain=2) | {"options": {"time_limit_seconds": 1e-6}}
    plan = planned(document)
    assert phase_audit(document, plan) == []
    assert plan.summary.delivered_kwh > 0


@pytest.mark.parametrize("seed", range(3))
def test_with_no_time_at_all_expected_arrivals_still_fit(seed):
    document = random_scenario(seed, requests=6) | {"options": {"time_limit_seconds": 1e-6}}
    each = {"vehicles": 3, "energy_kwh": 60, "stay_minutes": 120}
    document["forecast"]["expected_arrivals"] = [{"station": s["id"], **each} for s in document["grid"]["stations"]]
    assert checked(document).allocation.expected_power_kw.sum() > 0


@pytest.mark.parametrize("scenario", [random_scenario, random_phase_scenario])
def test_headroom_that_there_is_no_time_for_reads_zero_and_says_so(scenario, monkeypatch):
    document = scenario(0, strain=0.1) | {"options": {"time_limit_seconds": 1e-6}}
    in_time = planned(document)
    monkeypatch.setattr(headroom, "_LEAST_SECONDS", 0.0)
    late = planned(document)
    assert [plan.allocation.headroom_kw.any() for plan in (in_time, late)] == [True, False]
    assert ["headroom" in " ".join(plan.summary.warnings) for plan in (in_time, late)] == [False, True]
