"""Both PJADMMs are held to the central solver, with divisible vehicles, on seeded feeders with every feature."""

from functools import cache

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.planning.objective import objective_of
from app.planning.objective.cost import shortfall_cost
from app.planning.problem.problem import Problem
from app.planning.safety.probe import Probe
from app.planning.solvers.cone_form import cone_limits
from app.planning.solvers.relaxation import Accuracy
from tests.solvers.instances import operating_scenario, relaxed, with_options
from tests.support.audit import audit
from tests.support.feeders import at, planned, random_scenario

SEEDS = range(16)
ACCURACY = Accuracy(primal=1e-4, dual=5e-4)
NOISE = 1e-5  # of the central solver's optimum


@cache
def central(seed):
    solver, answer, monitor = relaxed(operating_scenario(seed), "central")
    assert monitor.converged
    return solver, answer.solution


@pytest.mark.parametrize("name", ["pjadmm", "pjadmm_bus"])
@pytest.mark.parametrize("seed", SEEDS)
def test_pjadmm_reaches_the_optimum_and_never_bounds_beyond_it(seed, name):
    exact, _ = central(seed)
    solver, (solution, cost), monitor = relaxed(operating_scenario(seed), name, ACCURACY)
    problem, load = solver.problem, solution.load()
    assert monitor.converged
    excess = Probe(problem.limits, load).broken_planes().excess(load)
    assert problem.periods.energy_of(excess) <= 2 * ACCURACY.primal * problem.energy

    # Each solver picks its own weight of loss, so costs are compared at this one's.
    least = exact.lower_bound(cost)
    size = max(cost.scale, problem.energy) + abs(least)
    assert cost.value(solution) == pytest.approx(least, abs=2e-3 * size)
    for bounded in objective_of(problem).strict._replace(weight=cost.weight), shortfall_cost(problem):
        assert solver.lower_bound(bounded) <= exact.lower_bound(bounded) + NOISE * size


def test_the_seeds_have_both_objectives():
    objectives = [parse_scenario(operating_scenario(seed)).options.objective_in_force for seed in SEEDS]
    assert min(objectives.count("paper"), objectives.count("operator")) >= 5


@pytest.mark.parametrize("solver", ["pjadmm", "pjadmm_bus"])
@pytest.mark.parametrize("seed", range(4))
def test_the_later_ranks_agree_too(seed, solver):
    document = operating_scenario(2 * seed + 1)
    document["options"] = {"max_shift_km": 0, "prefer": ("early", "flat")[seed % 2]}
    document["grid"]["pcc"][0] |= {"peak_price_per_kw": 0.2 * (seed > 1)}
    for station in document["grid"]["stations"]:
        station.pop("chargers", None)
    end = at(document["forecast"]["slots"] * document["forecast"]["slot_minutes"])
    for request in document["requests"]:
        request["departure"] = min(request["departure"], end)
    ours, theirs = (planned(with_options(document, solver=name)).summary for name in (solver, "central"))
    assert ours.objective == pytest.approx(theirs.objective, abs=3e-3 * theirs.due_kwh)
    assert ours.cost + (ours.peak_cost or 0) == pytest.approx(
        theirs.cost + (theirs.peak_cost or 0), abs=2e-3 * theirs.due_kwh
    )


def test_the_seeds_press_on_every_kind_of_limit_that_charging_can_reach():
    kinds = set()
    for seed in SEEDS:
        _, solution = central(seed)
        limits, load = solution.layout.problem.limits, solution.load()
        values = limits.values(load, limits.solve(load))
        pressed = (values > limits.bound - 1e-6) & (values > limits.base_values[np.arange(len(values))] + 1e-6)
        kinds |= {limits.name(row)[0] for row in np.flatnonzero(pressed.any(axis=1))}
    assert kinds >= {"min_voltage", "line_current", "transformer_current", "pcc_power", "bus_load", "station_power"}


@pytest.mark.parametrize("seed", range(6))
def test_ratings_in_cone_form_are_the_power_flows_loadings(seed):
    limits = Problem(parse_scenario(random_scenario(seed))).limits
    (w, p, q, _), ratings = limits.flow.flow_of(limits.base_state), cone_limits(limits).ratings
    terms = np.array([w, p, q, (p**2 + q**2) / w])
    in_cone_form, exact = np.zeros((2, *w.shape))
    np.maximum.at(in_cone_form, ratings.bus, np.einsum("jk,kjt->jt", ratings.by, terms[:, ratings.bus]))
    np.maximum.at(exact, limits.network.branches.bus, limits.flow.values(limits.base_state)[limits.branch_rows] ** 2)
    assert exact.any()
    np.testing.assert_allclose(in_cone_form, exact, atol=1e-10)


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        *((seed, {"solver": "pjadmm_bus"}) for seed in (3, 7)),
        *((seed, {"solver": "central"}) for seed in (2, 7)),
        (1, {"solver": "central", "central_solver": "scs"}),
    ],
)
def test_whole_plans_pass_the_independent_audit(seed, options):
    document = with_options(operating_scenario(seed), **options)
    plan = planned(document)
    assert audit(document, plan) == []
    assert (plan.summary.solver, plan.summary.converged) == (options["solver"], True)
