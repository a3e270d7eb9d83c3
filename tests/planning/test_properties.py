"""What must hold for every plan, over seeded random feeders."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from app.examples import synthetic
from tests.solvers.instances import with_options
from tests.support.audit import audit, grid_faults, plugged_share, schedule_kw, seconds, vehicle_faults
from tests.support.feeders import at, planned, random_scenario


@cache
def feeder(seed):
    document = random_scenario(seed, strain=1 + seed % 2)
    return document, planned(document)


@pytest.mark.parametrize("seed", range(30))
def test_no_limit_is_broken_and_every_vehicle_can_follow_its_plan(seed):
    document, plan = feeder(seed)
    assert audit(document, plan) == []
    assert plan.summary.safe
    assert plan.summary.converged


def test_the_random_feeders_are_hard_and_the_audit_can_tell():
    documents, plans = zip(*map(feeder, range(30)), strict=True)
    kinds = {limit.kind for plan in plans for limit in plan.grid_state.limits if limit.status == "binding"}
    assert kinds >= {"min_voltage", "line_current", "transformer_current", "pcc_power", "bus_load", "station_power"}
    assert any(limit.status == "broken_by_base_load" for plan in plans for limit in plan.grid_state.limits)
    assert sum(plan.summary.shifted_vehicles > 0 for plan in plans) > 15
    assert sum(plan.summary.turned_away_vehicles > 0 for plan in plans) > 3
    for document in (with_options(each, mode="greedy") for each in documents[:4]):
        greedy = planned(document)
        assert vehicle_faults(document, greedy) == []
        assert greedy.summary.safe == (grid_faults(document, greedy) == [])
    assert not all(plan.summary.baseline.safe for plan in plans[:4])


@pytest.mark.parametrize("seed", range(10))
def test_a_plan_cut_short_is_still_safe(seed):
    document = random_scenario(100 + seed, strain=2)
    document["options"] |= {"max_iterations": 1 + seed} if seed % 2 else {"time_limit_seconds": 1e-6}
    plan = planned(document)
    assert audit(document, plan) == []
    assert not plan.summary.converged
    assert plan.summary.iterations <= 1 + seed
    assert any("limit" in warning and "safe" in warning for warning in plan.summary.warnings)


@pytest.mark.parametrize("seed", range(10))
def test_a_replan_with_every_kind_of_state_is_safe(seed):
    document, rng = random_scenario(200 + seed), np.random.default_rng(seed)
    first, minutes, grid = planned(document), document["forecast"]["slot_minutes"], document["grid"]
    document["as_of"] = at(1.4 * minutes)
    document["forecast"]["price_per_kwh"] = rng.uniform(-0.1, 0.4, 6).tolist()
    document["forecast"]["expected_arrivals"] = [
        {"station": "S0", "vehicles": 1.5, "energy_kwh": 9, "stay_minutes": 100, "ranges": [{"km": 5, "share": 0.6}]}
    ]
    period = {"start": at(2.5 * minutes), "end": at(4 * minutes)}
    document["limits"] = [
        {"id": "curtailed", "pcc": grid["pcc"][0]["bus"], "max_kva": 110, **period},
        {"id": "out of order", "station": "S1", "max_kw": 0, **period},
        {"id": "fuse", "bus": grid["stations"][2]["bus"], "max_kw": 30, **period},
    ]
    for request, vehicle in zip(document["requests"], first.vehicles, strict=True):
        if vehicle.station and rng.random() < 0.6:
            there = seconds(vehicle.start) < seconds(document["as_of"])
            state = "plugged_in" if there else str(rng.choice(["published", "firm"]))
            request["assignment"] = {"station": vehicle.station, "state": state}
            request["charged_kwh"] = there * request["energy_kwh"] / 3
    plan = planned(document, warm_start=first.warm_start)
    assert audit(document, plan) == []
    assert (plan.slots, plan.summary.converged) == (5, True)
    assert grid_faults(document, plan, plan.allocation.expected_power_kw) == []


@pytest.mark.parametrize("seed", range(15))
def test_where_nothing_is_in_the_way_everyone_charges_at_home_at_full_rate(seed):
    document = random_scenario(seed, strain=0.01)
    document["options"]["prefer"] = "early"
    plan = planned(document)
    rate = {station["id"]: station["charger_kw"] for station in document["grid"]["stations"]}
    for request, vehicle in zip(document["requests"], plan.vehicles, strict=True):
        kw, start = min(rate[request["station"]], request.get("max_kw", np.inf)), max(vehicle.start, plan.start)
        if vehicle.departure > plan.start:
            full = seconds(start) + 3600 * request["energy_kwh"] / kw
            if full > seconds(vehicle.departure):  # the stay began before the horizon, and too little of it is left
                full = seconds(vehicle.departure)
            at_once = kw * plugged_share(plan, seconds(start), full)
            ends_in_a_trickle = 0 < at_once[at_once > 0].min(initial=1) < 0.1
            np.testing.assert_allclose(schedule_kw(plan, vehicle), at_once, atol=0.1 if ends_in_a_trickle else 1e-4)
        assert vehicle.station == request["station"]
    assert plan.allocation.satisfaction_rate == pytest.approx(1, abs=0.1 / plan.allocation.power_kw[:, 0].sum().clip(1))


@pytest.mark.parametrize("seed", range(6))
def test_no_sharing_of_a_stations_power_has_a_smaller_worst_shortfall(seed):
    document = random_scenario(300 + seed, requests=40, strain=3)
    document["options"] = {"max_shift_km": 0}
    for request in document["requests"]:
        request["departure"] = min(request["departure"], at(6 * document["forecast"]["slot_minutes"]))
    plan = planned(document)
    needs = {request["id"]: request for request in document["requests"]}
    assert plan.summary.short_vehicles > 1
    for station, power in zip(document["grid"]["stations"], plan.allocation.power_kw, strict=True):
        here = [v for v in plan.vehicles if v.station == station["id"] and v.departure > plan.start]
        if not here:
            continue
        need = np.array([needs[v.id]["energy_kwh"] for v in here])
        rates = [min(station["charger_kw"], needs[v.id].get("max_kw", np.inf)) for v in here]
        caps = [
            kw * plugged_share(plan, seconds(v.start), seconds(v.departure)) for kw, v in zip(rates, here, strict=True)
        ]
        energy = np.kron(np.eye(len(here)), np.full(6, plan.slot_minutes / 60))
        best = linprog(
            np.append(np.zeros(6 * len(here)), 1),
            A_ub=np.block(
                [
                    [-energy, -need[:, None]],
                    [energy, 0 * need[:, None]],
                    [np.tile(np.eye(6), len(here)), np.zeros((6, 1))],
                ]
            ),
            b_ub=np.concatenate([-need, need, power]),
            bounds=[(0, cap) for cap in np.ravel(caps)] + [(0, 1)],
        )
        assert max(v.shortfall_kwh / kwh for v, kwh in zip(here, need, strict=True)) == pytest.approx(
            best.fun, abs=1e-3
        )


@pytest.mark.parametrize("seed", range(4))
def test_whole_vehicles_lose_no_energy_in_a_town_that_shares_of_them_could_just_serve(seed):
    town = synthetic(buses=200, stations=10, requests=250, headroom=0.4, seed=seed)
    summary = planned(town | {"options": {"objective": "paper"}}).summary
    assert summary.converged
    assert summary.shifted_vehicles > 0
    assert summary.shortfall_kwh == 0
    assert summary.optimality.objective_gap_percent < 2


def test_an_overloaded_town_converges_though_its_limits_curve():
    summary = planned(synthetic(buses=100, stations=10, requests=800, headroom=0.3, solar=True)).summary
    assert summary.converged
    assert summary.iterations < 3000
    assert summary.optimality.shortfall_gap_kwh < 0.02 * summary.due_kwh < summary.shortfall_kwh


def test_the_same_input_gives_the_same_plan():
    document = synthetic(buses=80, stations=8, requests=200, seed=3, plugs=True, solar=True)
    one, other = planned(document), planned(document)
    assert one.summary.iterations > 0
    assert one.vehicles == other.vehicles
    assert one.shifts == other.shifts
    for field in dataclasses.fields(one.allocation):
        np.testing.assert_array_equal(getattr(one.allocation, field.name), getattr(other.allocation, field.name))
