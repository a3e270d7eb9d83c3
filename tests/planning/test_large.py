"""The ways that only a problem too large to decide exactly takes: fitted energies, drafts, dives and faint weights."""

from types import SimpleNamespace

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.grid import threads
from app.planning.discrete import assignment, finishing
from app.planning.problem.problem import Problem
from app.planning.solvers.pjadmm import iteration, pricing, projection
from app.planning.solvers.pjadmm.solver import Pjadmm
from tests.support.audit import audit, checked
from tests.support.feeders import planned, request, two_stations


def crowd(excess_kwh):
    """Station A has room for all but so much of what 100 drivers want. B has plenty."""
    wanted = [request(f"v{n}", leave=600, kwh=20, max_detour_km=5) for n in range(100)]
    document = two_stations(wanted, a={"max_kw": (2000 - excess_kwh) / 10}, slots=20, min_gain_kwh=1)
    assert not Problem(parse_scenario(document)).is_small
    return document


@pytest.mark.parametrize(("excess_kwh", "drivers", "short_kwh"), [(0.5, 0, 0.5), (6, 1, 0), (46, 3, 0)])
@pytest.mark.parametrize("hold_limits", ["slot_mean", "instant"])  # with instants it cannot fit energies, and dives
def test_a_part_of_a_vehicle_is_rounded_up_where_the_drive_pays(excess_kwh, drivers, short_kwh, hold_limits):
    document = crowd(excess_kwh)
    document["options"]["hold_limits"] = hold_limits
    summary = checked(document).summary
    assert summary.shifted_vehicles == drivers
    assert summary.delivered_kwh == pytest.approx(2000 - short_kwh, abs=0.01)


def test_a_plan_is_finished_once_unless_the_later_rank_loses_energy(monkeypatch):
    finished, finish = [], finishing.finish

    def spoiling(solution, *arguments):
        finished.append(solution)
        spoilt = type(solution)(solution.layout, solution.y, solution.x * 0.5)
        with monkeypatch.context() as patch:
            if spoils and len(finished) == 1:
                patch.setattr(solution.layout.problem.limits, "room", spoilt.load())
            return finish(solution, *arguments)

    monkeypatch.setattr(finishing, "finish", spoiling)
    for spoils in False, True:
        finished.clear()
        assert checked(crowd(6)).summary.shortfall_kwh == 0
        assert (len(finished) > 1) == spoils


def test_a_plan_is_verified_before_a_later_rank_can_use_up_the_time(monkeypatch):
    now, in_time, finish = [0.0], [], finishing.finish

    def tick(progress):  # the first rank takes half of the time, and the next the rest
        if progress.stage == "rounding":
            now[0] = 5.0
        elif progress.stage == "solving" and now[0]:
            now[0] = 10.0

    monkeypatch.setattr("app.planning.monitor.time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(finishing, "finish", lambda *given: in_time.append(now[0] < 10) or finish(*given))
    document = crowd(6)
    document["options"]["time_limit_seconds"] = 10
    summary = planned(document, on_progress=tick).summary
    assert in_time[0] and summary.shortfall_kwh == 0 and not summary.converged


def town(**more):
    return synthetic(buses=150, stations=40, requests=500, slots=24, **more)


def test_a_re_plan_after_one_arrival_keeps_everyones_station():
    document = town(headroom=0.45)
    earlier = planned(document | {"requests": document["requests"][:-1]})
    later = planned(document, warm_start=earlier.warm_start)
    assert earlier.summary.shifted_vehicles > 0 and audit(document, later) == []
    assert [v.station for v in later.vehicles[:-1]] == [v.station for v in earlier.vehicles]


def test_holding_faint_weights_for_a_run_loses_nothing(monkeypatch):
    document, left_out, strong_parts = town(headroom=0.3), [], projection._strong_parts

    def noting(planes, active, *arguments):
        found = strong_parts(planes, active, *arguments)
        left_out.append(1 - len(found[1]) / max(np.diff(planes.ptr)[active].sum(), 1))
        return found

    monkeypatch.setattr(projection, "_strong_parts", noting)
    summary = checked(document).summary
    assert max(left_out) > 0.5 and summary.shortfall_kwh > 0 and summary.converged
    assert 0 < summary.optimality.objective_gap_percent < 1


def test_trickles_are_rounded_up_in_the_first_sweep_though_a_limit_elsewhere_is_full(monkeypatch):
    monkeypatch.setattr(finishing, "_made_up", lambda *_: pytest.fail("setpoints lost energy"))
    document = synthetic(buses=150, stations=25, requests=1000, slots=96, seed=13, headroom=0.7)
    assert planned(document).summary.shortfall_kwh == 0


def test_a_dive_is_not_followed_by_a_solve_that_the_next_rank_repeats(monkeypatch):
    solves, solve = [], Pjadmm.solve

    def noting(solver, cost, start, allowed, accuracy):
        solves.append((cost.rank, accuracy.tightening > 0))
        return solve(solver, cost, start, allowed, accuracy)

    monkeypatch.setattr(Pjadmm, "solve", noting)
    monkeypatch.setattr(assignment._Assigner, "_fitted", lambda _: None)
    assert checked(crowd(46)).summary.shortfall_kwh == 0
    assert solves.count(("loss", False)) > 1 and ("loss", True) not in solves


def test_a_plan_is_the_same_on_one_thread_as_on_two(monkeypatch):
    for module in iteration, pricing:
        monkeypatch.setattr(module, "ENTRIES_WORTH_A_THREAD", 0)
    monkeypatch.setattr("app.grid.power_flow._WORTH_A_THREAD", 0)
    document = town(headroom=0.3)
    two = checked(document)
    monkeypatch.setattr(threads, "_helper", lambda: None)
    one = planned(document)
    assert one.vehicles == two.vehicles and np.array_equal(one.grid_state.voltage_pu, two.grid_state.voltage_pu)
