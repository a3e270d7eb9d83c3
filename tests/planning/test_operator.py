"""The operator's objective: its ranks in small cases, and what must hold of it on seeded sites."""

import copy
from itertools import pairwise

import numpy as np
import pytest

from app.domain.options import Options
from app.planning.discrete.finishing import Best
from tests.support.audit import checked, stations
from tests.support.feeders import at, planned, random_scenario, request, two_stations
from tests.support.integer_oracle import least_loss_kwh
from tests.support.sites import random_site


def delivered(plan):
    return [vehicle.delivered_kwh for vehicle in plan.vehicles]


@pytest.mark.parametrize(
    ("options", "objective"),
    [({}, "operator"), ({"alpha": 0.01}, "paper"), ({"beta": 1}, "paper"), ({"objective": "paper"}, "paper")],
)
def test_the_objective_follows_from_the_options_and_survives_a_round_trip(options, objective):
    assert planned(two_stations([request("v")], **options)).summary.objective_name == objective
    assert Options(**Options(**options).model_dump()).objective_in_force == objective


@pytest.mark.parametrize(
    ("first", "kwh"),
    [
        ({}, [15, 15]),
        ({"priority": 2}, [20, 10]),
        ({"priority": 20}, [30, 0]),
        ({"min_kwh": 18}, [18, 12]),
        ({"priority": 1e-300}, [0, 30]),
    ],
)
def test_first_parts_and_priorities_share_out_a_shortfall(first, kwh):
    requests = [request("v", kwh=40, **first), request("w", kwh=40)]
    assert delivered(checked(two_stations(requests, a={"max_kw": 30}))) == pytest.approx(kwh, abs=2e-3)


def test_what_a_vehicle_already_has_counts_towards_its_first_part():
    requests = [request("v", kwh=40, charged_kwh=10), request("w", kwh=40)]
    assert delivered(checked(two_stations(requests, a={"max_kw": 10}))) == pytest.approx([0, 10], abs=2e-3)


def test_the_far_end_of_a_feeder_gets_its_first_part_though_that_costs_energy():
    document = two_stations([request("near", "A", kwh=50), request("far", "B", kwh=40)])
    document["grid"]["lines"][0] |= {"r_ohm": 100, "x_ohm": 0}
    document["grid"]["lines"][1] |= {"from_bus": "a", "r_ohm": 100, "x_ohm": 0}
    assert delivered(checked(document))[1] == pytest.approx(10, abs=0.02)
    assert delivered(checked(document | {"options": {"objective": "paper"}}))[1] < 1


def tariff(document, prices):
    document["forecast"]["price_per_kwh"] = prices
    return document


def test_nobody_is_redirected_for_a_price_or_a_shorter_queue():
    requests = [request(f"v{n}", leave=120, max_detour_km=5) for n in range(4)]
    plan = checked(tariff(two_stations(requests, a={"max_kw": 50}, km=0.1), [0.9, 0.9, 0.1, 0.1]))
    assert (stations(plan), plan.summary.shortfall_kwh) == (["A"] * 4, 0)


@pytest.mark.parametrize(("prefer", "kw"), [("early", [0, 50, 0, 10]), ("flat", [0, 20, 0, 40])])
def test_timing_decides_only_between_slots_of_one_price(prefer, kw):
    document = tariff(two_stations([request("v", leave=120, kwh=30)], prefer=prefer), [0.301, 0.3, 0.5, 0.3])
    document["forecast"]["loads"] = [{"bus": "b", "p_kw": [0, 40, 0, 20]}]
    assert checked(document).allocation.power_kw[0] == pytest.approx(kw, abs=0.3)


@pytest.mark.parametrize(
    ("meter", "kw", "peak_cost"),
    [
        ({"peak_price_per_kw": 0.05}, [0, 0, 40, 40], 2),
        ({"peak_price_per_kw": 0.5}, [20, 20, 20, 20], 10),
        ({"peak_price_per_kw": 0.5, "peak_so_far_kw": 30}, [20, 0, 30, 30], 0),
    ],
)
@pytest.mark.parametrize("where", ["station", "pcc"])
def test_a_peak_is_raised_only_where_cheap_energy_pays_for_it(where, meter, kw, peak_cost):
    document = tariff(two_stations([request("v", leave=120, kwh=40)]), [0.3, 0.3, 0.1, 0.1])
    (document["grid"]["pcc"] if where == "pcc" else document["grid"]["stations"][0]).update(meter)
    plan = checked(document)
    assert plan.allocation.power_kw[0] == pytest.approx(kw, abs=0.1)
    assert plan.summary.peak_cost == pytest.approx(peak_cost, abs=0.05)


def test_no_peak_price_keeps_a_driver_short():
    document = two_stations([request("v", leave=30), request("w", leave=1440)], slots=48, a={"peak_price_per_kw": 1e3})
    summary = checked(document).summary
    assert (summary.shortfall_kwh, summary.peak_kw) == (0, pytest.approx(50, abs=0.05))


def sunny(kwh):
    document = tariff(two_stations([request("v", leave=120, kwh=kwh)]), [0.1, 0.4, 0.4, 0.2])
    document["grid"]["lines"][0]["max_current_a"] = 100 / (10 * 3**0.5)
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": [0, -130, -120, 0]}]
    return document


def test_charging_relieves_what_solar_overloads_before_it_minds_the_price():
    assert checked(sunny(40)).allocation.power_kw[0] == pytest.approx([30, 30, 20, 0], abs=0.3)


def test_where_not_all_can_be_relieved_the_worst_is():
    assert checked(sunny(10)).allocation.power_kw[0] == pytest.approx([0, 15, 5, 0], abs=0.5)


@pytest.mark.parametrize(("patience", "station", "wait"), [(None, "A", 10), (10, "A", 10), (9, None, 0)])
def test_a_driver_waits_for_a_plug_that_comes_free_in_time(patience, station, wait):
    requests = [request("first", leave=40, kwh=30), request("second", arrive=30, leave=90, kwh=20)]
    plan = checked(two_stations(requests, a={"chargers": 1}, max_wait_minutes=patience or 15))
    assert (plan.vehicles[1].station, plan.vehicles[1].wait_minutes, plan.summary.wait_minutes) == (station, wait, wait)


def test_a_shift_shows_the_wait_at_its_destination():
    requests = [request("there", "B", leave=10, kwh=8), request("sent", max_detour_km=5)]
    (shift,) = checked(two_stations(requests, a={"max_kw": 0}, b={"chargers": 1})).shifts
    assert (shift.request_ids, shift.wait_minutes) == (["sent"], [6])


def test_a_stations_least_power_is_kept_by_taking_turns():
    requests = [request(f"v{n}", leave=360, kwh=12) for n in range(4)]
    plan = checked(two_stations(requests, slots=12, a={"max_kw": 10, "min_kw": 4}, prefer="flat"))
    assert plan.summary.shortfall_kwh == 0


def test_a_need_too_small_for_the_least_power_is_named_as_such():
    (vehicle,) = checked(two_stations([request("v", kwh=1)], a={"min_kw": 4})).vehicles
    assert (vehicle.power_kw, vehicle.shortfall_cause, vehicle.shortfall_element) == ([], "min_power", "A")


def scaled(document, power=1.0, price=1.0):
    document = copy.deepcopy(document)
    grid, forecast = document["grid"], document["forecast"]
    for element in grid["pcc"], *grid["stations"], *document["requests"]:
        for field in element.keys() & {"max_kva", "charger_kw", "max_kw", "energy_kwh", "battery_kwh"}:
            element[field] *= power
    for vehicle in document["requests"]:
        vehicle["consumption_kwh_per_km"] *= power
    grid["pcc"]["peak_price_per_kw"] *= price
    forecast["price_per_kwh"] = [price * each for each in forecast["price_per_kwh"]]
    document["options"]["min_gain_kwh"] = power
    return document


@pytest.mark.parametrize("seed", range(8))
def test_scaling_all_powers_or_all_prices_changes_nothing_else(seed):
    document, rng = random_site(seed, prefer=("early", "flat")[seed % 2]), np.random.default_rng(seed)
    document["forecast"]["price_per_kwh"] = rng.choice([0.1, 0.25, 0.3], 12).tolist()
    document["grid"]["pcc"]["peak_price_per_kw"] = 0.3 * (seed > 3)
    for vehicle in document["requests"]:
        vehicle |= {"soc": 0.5, "battery_kwh": 50, "consumption_kwh_per_km": 0.18}
    plan = planned(scaled(document))
    for power, price in (1, 3), (1, 0.05), (50, 1), (7, 17):
        other = planned(scaled(document, power, price))
        assert stations(other) == stations(plan)
        # The least power, 0.1 kW, is the one thing that does not scale.
        np.testing.assert_allclose(other.allocation.power_kw / power, plan.allocation.power_kw, atol=0.3)
        assert other.summary.cost / (power * price) == pytest.approx(plan.summary.cost, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_no_later_step_worsens_a_plan(seed, monkeypatch):
    document = random_site(seed) if seed % 2 else random_scenario(seed, strain=2) | {"options": {}}
    document["forecast"]["price_per_kwh"] = (
        np.random.default_rng(seed).uniform(0, 1, document["forecast"]["slots"]).tolist()
    )
    kept, offer = [], Best.offer

    def watched(best, *arguments):
        taken = offer(best, *arguments)
        kept.append(best.plan)
        return taken

    monkeypatch.setattr(Best, "offer", watched)
    summary = planned(document).summary
    problem = kept[0].whole.layout.problem
    need, first, priority = (getattr(problem.vehicles, name) for name in ("need", "first_part", "priority"))
    losses = []
    for plan in kept:
        got, choice = plan.whole.energy(), plan.whole.layout.choice
        lacks = np.maximum(problem.choices.due[choice] - got, 0) + 9 * np.maximum(np.minimum(first, need) - got, 0)
        drives = problem.choices.km[choice] @ problem.vehicles.energy_per_km * problem.horizon.kwh_per_unit
        losses.append(
            priority @ lacks * problem.horizon.kwh_per_unit + drives + problem.choices.redirected[choice].sum()
        )
    assert all(later <= earlier + 2e-3 * earlier + 3e-5 * summary.due_kwh for earlier, later in pairwise(losses))
    assert losses[-1] <= 1.002 * min(losses) + 3e-5 * summary.due_kwh


def test_a_later_rank_that_would_cost_energy_is_not_kept(monkeypatch):
    document = tariff(two_stations([request("v", leave=120, kwh=50)], a={"max_kw": 30}), [0.4, 0.3, 0.2, 0.1])
    offer, offers = Best.offer, []

    def spoiled(best, solution, *more):
        offers.append(solution)
        with monkeypatch.context() as patch:
            if len(offers) > 1:  # as if there were no room at all
                patch.setattr(solution.layout.problem.limits, "room", 0.5 * solution.layout.problem.limits.bound[-2:])
            return offer(best, solution, *more)

    monkeypatch.setattr(Best, "offer", spoiled)
    assert (checked(document).summary.shortfall_kwh, len(offers) > 1) == (0, True)


@pytest.mark.parametrize("seed", range(20))
def test_with_scarce_plugs_the_loss_is_that_of_a_mixed_integer_program(seed):
    document = random_site(100 + seed)
    plan = planned(document)
    demand = sum(vehicle["energy_kwh"] for vehicle in document["requests"])
    least, loss = least_loss_kwh(document), -plan.summary.objective
    assert loss == pytest.approx(least, abs=0.01 * demand)
    assert loss - plan.summary.optimality.objective_gap <= least + 1e-4 * demand


def test_one_after_another_is_not_together():
    requests = [request(f"v{n}", "AB"[n % 2], arrive=10 * n, leave=10 * n + 10, kwh=8) for n in range(6)]
    document = two_stations(requests, hold_limits="instant")
    document["grid"]["pcc"]["max_kva"] = 48.01
    assert checked(document).summary.shortfall_kwh == 0


def test_a_timed_limit_binds_only_in_its_own_period():
    requests = [
        request("before", leave=10, kwh=9),
        request("during", arrive=15, leave=25),
        request("after", arrive=25, leave=30),
    ]
    document = two_stations(requests)
    document["limits"] = [{"id": "curtailed", "pcc": "source", "max_kva": 12, "start": at(10), "end": at(25)}]
    assert delivered(checked(document)) == pytest.approx([50 / 6, 2, 50 / 12], abs=2e-3)
