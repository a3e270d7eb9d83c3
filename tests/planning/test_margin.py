"""A margin for the forecast's error."""

import copy

import numpy as np
import pytest

from app.domain.errors import PlanningError
from tests.solvers.instances import with_options
from tests.support.audit import checked, grid_faults
from tests.support.feeders import planned, random_scenario, request, two_stations
from tests.support.phase_audit import phase_audit
from tests.support.phase_feeders import random_phase_scenario


def worse(document, share):
    document = copy.deepcopy(document)
    for load in document["forecast"]["loads"]:
        factor = np.where(np.array(load["p_kw"]) < 0, 1 - share, 1 + share)
        load |= {name: (factor * load.get(name, 0)).tolist() for name in ("p_kw", "q_kvar")}
    return document


def site(*loads_kw, **options):
    document = two_stations([request("v", leave=120, kwh=100)], **options)
    document["grid"]["buses"][1]["max_load_kw"] = 60
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": kw} for kw in loads_kw]
    return document


@pytest.mark.parametrize("solver", ["pjadmm", "pjadmm_bus", "central"])
def test_loads_count_for_more_and_generation_for_less(solver):
    plan = checked(site([40, 40, 55, 20], [0, -10, 0, 10], margin_percent=25, solver=solver))
    assert plan.vehicles[0].power_kw == pytest.approx([60 - 50, 60 - 50 + 7.5, 0, 60 - 37.5], abs=0.01)


def test_the_report_is_of_the_forecast_and_names_the_limit_that_the_margin_makes_bind():
    plan = checked(site([40, 40, 55, 20], margin_percent=25))
    assert plan.grid_state.pcc_base_kw[0] == pytest.approx([40, 40, 55, 20], abs=0.01)
    assert plan.grid_state.pcc_kw[0] == pytest.approx([50, 50, 55, 55], abs=0.01)
    assert [(limit.kind, limit.status) for limit in plan.grid_state.limits] == [("bus_load", "binding")]
    assert (plan.vehicles[0].shortfall_cause, plan.summary.warnings) == ("bus_load", [])
    assert not plan.allocation.headroom_kw[0].any()
    assert plan.summary.baseline == planned(site([40, 40, 55, 20])).summary.baseline


@pytest.mark.parametrize("seed", [1, 3])
def test_a_plan_holds_as_forecast_and_under_the_heavier_load(seed):
    document = random_scenario(seed, strain=2)
    assert grid_faults(worse(document, 0.2), checked(with_options(document, margin_percent=20))) == []
    assert grid_faults(worse(document, 0.2), planned(document)) != []


@pytest.mark.parametrize("seed", [1, 3])
def test_so_it_does_on_every_phase(seed):
    document = random_phase_scenario(seed, strain=2)
    plan = planned(with_options(document, margin_percent=30))
    assert phase_audit(document, plan) == phase_audit(worse(document, 0.3), plan) == []
    assert phase_audit(worse(document, 0.3), planned(document)) != []


def test_a_margin_under_which_the_voltage_collapses_is_named():
    with pytest.raises(PlanningError, match="margin_percent of 50"):
        planned(site(1.8e5, margin_percent=50))
