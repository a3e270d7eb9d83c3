"""Plans in whole amperes, phase by phase."""

import numpy as np
import pytest

from app.domain.errors import PlanningError
from app.domain.options import Options
from app.domain.validation import parse_scenario
from app.examples import example, synthetic
from app.examples.wiring import wired
from app.planning import plan as plan_scenario
from app.planning.discrete import finishing
from app.planning.discrete.finishing import finish
from app.planning.discrete.rounding import without_needless_waits
from app.planning.monitor import Monitor
from app.planning.objective import objective_of
from app.planning.problem.problem import Problem
from app.planning.solvers import solver_for
from app.planning.solvers.relaxation import SHARES
from tests.solvers.instances import relaxed, with_options
from tests.support.feeders import at, planned, request
from tests.support.phase_audit import pauses, phase_audit
from tests.support.phase_feeders import random_phase_scenario

KW_PER_A = 0.4 / 3**0.5


def garage(requests, fuse_a=32, slots=8, **station):
    """One station of 32 A chargers behind a fuse, with half-hour slots."""
    line = {"id": "fuse", "from_bus": "grid", "to_bus": "board", "r_ohm": 0, "x_ohm": 0, "r0_ohm": 0, "x0_ohm": 0}
    return {
        "grid": {
            "pcc": {"bus": "grid"},
            "buses": [{"id": name, "kv": 0.4} for name in ("grid", "board")],
            "lines": [line | {"max_current_a": fuse_a}],
            "stations": [{"id": "A", "bus": "board", "charger_kw": 22, "charger_a": 32, **station}],
        },
        "forecast": {"start": at(0), "slot_minutes": 30, "slots": slots},
        "requests": requests,
    }


def rotated(count):
    return [{"id": str(n), "phases": ("abc", "bca", "cab")[n % 3]} for n in range(count)]


def checked(document):
    plan = planned(document)
    assert phase_audit(document, plan) == []
    assert plan.summary.safe
    return plan


@pytest.mark.parametrize("seed", range(16))
def test_every_moment_of_a_plan_holds_on_every_phase(seed):
    plan = checked(random_phase_scenario(seed, strain=1 + seed % 2))
    assert plan.summary.converged
    assert max(map(pauses, plan.vehicles)) <= 3


def test_a_town_that_is_screened_district_by_district_holds_at_every_moment():
    document = synthetic(buses=520, stations=8, requests=30, slots=4, slot_minutes=60, headroom=0.5, phases=True)
    assert Problem(parse_scenario(document)).limits.flow.has_districts
    plan = checked(document)
    assert plan.summary.converged and plan.summary.max_loading_percent > 99


def test_a_town_whose_houses_break_a_phases_voltage_is_solved_in_few_iterations():
    # With planes for the slots' means as well as for their instants, its first solve took over 1,000.
    problem = Problem(parse_scenario(wired(synthetic(buses=1000, stations=40, requests=1000))))
    monitor = Monitor(problem.options, None)
    solver, everywhere = solver_for(problem, monitor, None), np.ones(len(problem.choices.km), bool)
    solver.solve(objective_of(problem).first, solver.first_guess(), everywhere, SHARES._replace(patience=400))
    assert len(problem.limits.strained) and monitor.iterations < 400


def test_such_a_town_holds_at_every_moment():
    document = synthetic(buses=520, stations=8, requests=30, slots=4, slot_minutes=60, phases=True)
    document["grid"]["v_min_pu"] = 0.985
    plan = checked(document)
    assert any(limit.status == "broken_by_base_load" for limit in plan.grid_state.limits)
    assert plan.summary.converged and plan.summary.delivered_kwh > 0


def test_a_town_gets_its_amperes_verified_once(monkeypatch):
    finished = []
    monkeypatch.setattr(finishing, "finish", lambda *given: finished.append(given) or finish(*given))
    summary = planned(synthetic(buses=150, stations=8, requests=200, phases=True)).summary
    assert len(finished) == 1 and summary.safe and summary.shortfall_kwh < 0.002 * summary.due_kwh


@pytest.mark.parametrize(("seed", "slots_gone"), [(0, 0.6), (1, 1.4), (2, 2.0), (3, 2.9), (4, 1.4), (5, 3.5)])
def test_a_plan_from_part_way_through_the_forecast_holds_too(seed, slots_gone):
    document = random_phase_scenario(seed, strain=2)
    plan = checked(document | {"as_of": at(slots_gone * document["forecast"]["slot_minutes"])})
    assert plan.slots == document["forecast"]["slots"] - int(slots_gone)
    assert plan.summary.delivered_kwh > 0


def test_the_audit_can_tell():
    documents = [with_options(random_phase_scenario(seed, strain=2), mode="greedy") for seed in range(3)]
    assert all(any("past its limit" in fault for fault in phase_audit(d, planned(d))) for d in documents)


@pytest.mark.parametrize("seed", range(2))
def test_the_central_solver_agrees_on_tangent_planes(seed):
    document = random_phase_scenario(seed, requests=12, strain=2)
    (_, ours, _), (_, theirs, _) = relaxed(document, "pjadmm"), relaxed(document, "central")
    size = ours.solution.layout.problem.energy
    assert ours.cost.value(ours.solution) == pytest.approx(theirs.cost.value(theirs.solution), abs=3e-3 * size)
    checked(with_options(document, solver="central"))


def test_the_bundled_garage_is_served_nearly_as_well_as_divisible_amperes_could():
    summary = checked(example("garage")).summary
    assert not summary.baseline.safe
    assert summary.optimality.objective_gap < 0.02 * summary.due_kwh


def test_a_charger_of_22_kw_gives_its_32_amperes_and_the_last_setpoint_may_be_more_than_is_needed():
    (vehicle,) = checked(garage([request("v", leave=240, kwh=0.5, phases=3)], fuse_a=40)).vehicles
    assert (vehicle.current_a, vehicle.power_kw, vehicle.shortfall_kwh) == ([6], [1], 0)
    (vehicle,) = checked(garage([request("v", kwh=99, phases=1)], fuse_a=40)).vehicles
    assert (vehicle.current_a, vehicle.phases, vehicle.wiring) == ([32, 32], 1, "a")
    assert vehicle.power_kw == pytest.approx([32 * KW_PER_A] * 2)


def test_a_fuse_can_be_used_to_its_last_ampere():
    (vehicle,) = checked(garage([request("v", kwh=99)], fuse_a=16)).vehicles
    assert vehicle.current_a == [16, 16]


def test_single_phase_cars_are_spread_over_the_phases_unless_they_name_a_plug():
    cars = [request(f"v{n}", kwh=15 * KW_PER_A, phases=1) for n in range(3)]
    plan = checked(garage(cars, fuse_a=16.5, plugs=rotated(9)))
    assert (sorted(v.wiring for v in plan.vehicles), plan.summary.shortfall_kwh) == (["a", "b", "c"], 0)
    named = [car | {"plug": str(3 * n + 1)} for n, car in enumerate(cars)]
    plan = checked(garage(named, fuse_a=16.5, plugs=rotated(9)))
    assert plan.summary.delivered_kwh == pytest.approx(16 * KW_PER_A, abs=1e-3)
    assert {(v.shortfall_cause, v.shortfall_element, v.shortfall_phase) for v in plan.vehicles} == {
        ("line_current", "fuse", "b")
    }
    assert plan.grid_state.phase_loading_percent[0, :, 0] == pytest.approx([0, 100 * 16 / 16.5, 0], abs=1e-3)
    assert plan.allocation.phase_headroom_kw[0, :, 0] == pytest.approx(np.array([16.5, 0.5, 16.5]) * KW_PER_A, abs=0.2)


@pytest.mark.parametrize("told", [{"station": "A", "plug": "0"}, {"station": "B", "plug": "0"}])
def test_a_car_keeps_the_plug_that_it_names_whatever_was_published(told):
    cars = [request(f"v{n}", kwh=15 * KW_PER_A, phases=1, plug=plug) for n, plug in enumerate("03")]
    cars[0]["assignment"] = told | {"state": "published"}
    document = garage(cars, fuse_a=16.5, plugs=rotated(4))
    document["grid"]["stations"].append(document["grid"]["stations"][0] | {"id": "B", "max_kw": 0})
    assert [(v.station, v.plug) for v in planned(document).vehicles] == [("A", "0"), ("A", "3")]


def test_where_the_room_holds_one_minimum_cars_take_turns_with_few_pauses():
    cars = [request(f"v{n}", leave=720, kwh=3 * 7 * KW_PER_A * 3) for n in range(4)]
    plan = checked(garage(cars, fuse_a=7.5, slots=24))
    assert plan.summary.shortfall_kwh < 0.03 * plan.summary.due_kwh
    assert max(map(pauses, plan.vehicles)) <= 3


def test_amperes_follow_a_tariff():
    document = garage([request(f"v{n}", leave=240, kwh=8) for n in range(4)])
    document["forecast"]["price_per_kwh"] = [0.4] * 4 + [0.1] * 4
    summary = checked(document).summary
    assert (summary.shortfall_kwh, summary.cost) == (0, pytest.approx(3.2, abs=0.01))


def test_a_redirected_car_is_planned_at_its_destinations_wiring():
    document = garage([request("v", kwh=3, phases=1, max_detour_km=5)], max_kw=0)
    away = {"id": "B", "bus": "board", "charger_kw": 7.4, "charger_a": 16, "phases": "b-c"}
    document["grid"] |= {"roads": [{"from_node": "A", "to_node": "B", "km": 1}]}
    document["grid"]["stations"].append(away)
    (vehicle,) = checked(document).vehicles
    assert (vehicle.station, vehicle.wiring, vehicle.kw_per_a, vehicle.shortfall_kwh) == ("B", "b-c", 0.4, 0)


def test_expected_cars_keep_room_on_their_own_phase_only():
    cars = [request(f"v{n}", leave=120, kwh=16 * KW_PER_A, phases=1, plug=str(n), max_current_a=16) for n in range(2)]
    document = garage(cars, fuse_a=16.1, slots=4, plugs=[*rotated(2), {"id": "free", "phases": "abc"}])
    expected = {"station": "A", "vehicles": [3, 0, 0, 0], "energy_kwh": 9, "stay_minutes": 45, "phases": 1}
    document["forecast"]["expected_arrivals"] = [expected]
    on_a, on_b = checked(document).vehicles
    assert (on_a.first_slot, on_b.first_slot) == (2, 0)


def test_the_decentralised_solver_refuses_phases_that_reach_it_from_a_stored_grid():
    scenario = parse_scenario(garage([request("v")])).model_copy(update={"options": Options(solver="pjadmm_bus")})
    with pytest.raises(PlanningError, match="balanced grids only"):
        plan_scenario(scenario)


def test_a_car_is_redirected_for_what_whole_amperes_cannot_use_of_a_fuse():
    cars = [request(f"v{n}", leave=360, kwh=3 * 9.9 * KW_PER_A * 6, max_detour_km=1) for n in range(2)]
    document = garage(cars, fuse_a=19.9, slots=12)
    document["grid"]["stations"].append({"id": "B", "bus": "grid", "charger_kw": 22, "charger_a": 32})
    document["grid"]["roads"] = [{"from_node": "A", "to_node": "B", "km": 0.5}]
    summary = checked(document).summary
    assert (summary.shifted_vehicles, summary.shortfall_kwh) == (1, 0)


def test_a_car_with_nothing_in_its_way_is_not_held_back_for_the_sake_of_its_last_setpoint():
    (vehicle,) = checked(garage([request("v", leave=120, kwh=2.5, phases=1, max_current_a=16)])).vehicles
    assert vehicle.current_a == [16, 6]


def test_nobody_waits_for_one_plug_while_another_that_serves_as_well_is_free():
    problem = Problem(parse_scenario(garage([request("v"), request("w", arrive=55, leave=120)], plugs=rotated(2))))
    waiting = np.flatnonzero((problem.choices.wait > 0) & (problem.choices.outlet == 0))
    chosen = without_needless_waits(problem, np.array([0, *waiting]))
    assert (problem.choices.wait[chosen].tolist(), problem.choices.outlet[chosen].tolist()) == ([0, 0], [0, 1])


def test_nobody_drives_to_where_the_room_is_less_than_a_minimum():
    document = garage([request("v", leave=240, kwh=30, max_detour_km=1)], fuse_a=5)
    document["grid"]["stations"].append({"id": "B", "bus": "grid", "charger_kw": 22, "charger_a": 32, "max_kw": 4})
    document["grid"]["roads"] = [{"from_node": "A", "to_node": "B", "km": 0.5}]
    (vehicle,) = checked(document).vehicles
    assert (vehicle.station, vehicle.delivered_kwh) == ("A", 0)
