import subprocess
import sys

import numpy as np
import pytest

from app.domain.errors import PlanningError
from app.examples import example
from app.planning.objective import objective_of
from app.planning.solvers.central import solver as central
from tests.solvers.instances import leading_power_factor, operating_scenario, relaxed, with_options
from tests.support.audit import audit
from tests.support.feeders import planned, request, two_stations

BACKENDS = ["clarabel", "scs"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_shortfall_comes_first_however_dear_waiting_is(backend):
    """Both can be served, but only if the long stay, which lags far more, waits for the short one."""
    requests = [request("short", "A", 60, 120, kwh=50), request("long", "B", 0, 240, kwh=150)]
    document = two_stations(requests, b={"charger_kw": 200}, slots=8, beta=1e5)
    document["grid"]["pcc"]["max_kva"] = 50.01
    solver, (solution, cost), monitor = relaxed(document, "central", central_solver=backend)
    assert monitor.converged
    assert cost.weight > objective_of(solver.problem).first.weight
    assert solution.shortfall().sum() == pytest.approx(0, abs=2e-4 * solver.problem.energy)


def test_invented_losses_are_cut_off():
    """The PCC's 500 kVA leave 400 kW beside 300 kvar; the cone alone would burn the kvar and promise more."""
    _, (solution, _), _ = relaxed(leading_power_factor(), "central")
    assert solution.power().sum(axis=0) == pytest.approx(0.4, rel=5e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"time_limit_seconds": 1e-3}])
def test_a_limit_gives_a_safe_plan_that_says_so(backend, limit):
    document = with_options(example("five-node"), solver="central", central_solver=backend, **limit)
    plan = planned(document)
    assert not plan.summary.converged
    assert plan.summary.iterations <= limit.get("max_iterations", 0)
    assert plan.summary.delivered_kwh > 0
    assert audit(document, plan) == []


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_time_left_reaches_the_solver(backend, monkeypatch):
    """The clock stands just short of the limit, so only the solver's own limit can stop it."""
    monkeypatch.setattr(central.Monitor, "seconds", 1 - 1e-6)
    document = with_options(example("ten-node"), time_limit_seconds=1)
    solver, (solution, cost), monitor = relaxed(document, "central", central_solver=backend)
    assert not monitor.converged
    assert solver.lower_bound(cost) is None
    np.testing.assert_allclose(np.bincount(solution.layout.vehicle, solution.y), 1)


@pytest.mark.parametrize(("backend", "name"), [("clarabel", "Clarabel"), ("scs", "SCS")])
def test_a_breakdown_is_an_error_that_names_the_solver_and_a_way_out(backend, name, monkeypatch):
    monkeypatch.setattr(central, "grid_constraints", lambda problem, load, tightening: {"impossible": load <= -1})
    with pytest.raises(PlanningError, match=f'{name} broke down.*(?i:infeasible).*"pjadmm"') as raised:
        planned(with_options(operating_scenario(0), solver="central", central_solver=backend))
    assert raised.value.code == "solver_breakdown"


def test_cvxpy_is_loaded_only_for_the_central_solver():
    check = "import sys, app.planning; sys.exit('cvxpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
