"""Small cases whose right plan can be worked out by hand."""

import pickle
from dataclasses import MISSING, FrozenInstanceError, fields, replace

import pytest

from app.domain.plan import VehiclePlan
from app.domain.validation import parse_scenario
from app.planning.problem.problem import Problem
from tests.support.audit import checked, stations
from tests.support.feeders import at, planned, request, two_stations


def test_no_requests_and_no_stations_are_ordinary():
    document = two_stations([])
    plan = checked(document)
    assert (plan.allocation.power_kw == 0).all()
    assert plan.allocation.satisfaction_rate.tolist() == [1, 1, 1, 1]
    assert (plan.allocation.headroom_kw > 1e4).all()
    document["grid"] |= {"stations": [], "roads": []}
    assert checked(document).allocation.power_kw.shape == (0, 4)


def test_a_vehicles_plan_is_an_ordinary_frozen_dataclass():
    (vehicle,) = planned(two_stations([request("v")])).vehicles
    required = {field.name: getattr(vehicle, field.name) for field in fields(vehicle) if field.default is MISSING}
    assert vehicle == VehiclePlan(**required) == replace(vehicle) == pickle.loads(pickle.dumps(vehicle))
    with pytest.raises(FrozenInstanceError):
        vehicle.station = "B"


def test_a_grid_of_one_bus_is_held_by_its_pcc():
    document = two_stations([request("v", leave=120, kwh=100)])
    document["grid"] = {
        "pcc": {"bus": "site", "max_kva": 50},
        "buses": [{"id": "site", "kv": 0.4}],
        "stations": [{"id": "A", "bus": "site", "charger_kw": 50}],
    }
    document["forecast"]["loads"] = [{"bus": "site", "p_kw": 10, "q_kvar": 30}]
    (vehicle,) = checked(document).vehicles
    assert vehicle.power_kw == pytest.approx([30] * 4, abs=0.02)
    assert (vehicle.shortfall_cause, vehicle.shortfall_element) == ("pcc_power", "site")


def test_stays_inside_a_slot_and_outside_the_horizon():
    requests = [
        request("part", arrive=20, leave=45, kwh=99),
        request("before", arrive=-90, leave=0),
        request("after", arrive=120, leave=200),
        request("overnight", arrive=105, leave=600, kwh=40),
        request("early", arrive=-30, leave=30, kwh=10),
        request("full", kwh=0),
    ]
    part, before, after, overnight, early, full = checked(two_stations(requests)).vehicles
    assert part.power_kw == pytest.approx([50 / 3, 25])
    assert (part.shortfall_kwh, part.shortfall_cause) == (pytest.approx(99 - 125 / 6, abs=1e-3), "stay_too_short")
    for vehicle in before, after, full:
        assert (vehicle.station, vehicle.first_slot, vehicle.power_kw, vehicle.shortfall_kwh) == ("A", 0, [], 0)
    assert (overnight.first_slot, overnight.power_kw, overnight.shortfall_kwh) == (3, [25], 0)
    assert early.power_kw == [20]


def test_shortfall_is_shared_in_proportion_to_need():
    plan = checked(two_stations([request("small", kwh=20), request("large", kwh=40)], a={"max_kw": 30}))
    assert [vehicle.delivered_kwh for vehicle in plan.vehicles] == pytest.approx([10, 20], abs=1e-3)
    assert {(v.shortfall_cause, v.shortfall_element) for v in plan.vehicles} == {("station_power", "A")}
    assert plan.summary.baseline.short_vehicles == 1  # the first takes all that it needs


def test_two_stations_on_one_bus_share_its_limit():
    document = two_stations([request("v", "A", kwh=50), request("w", "B", kwh=50)])
    document["grid"]["stations"][1]["bus"] = "a"
    document["grid"]["buses"][1]["max_load_kw"] = 70
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 10}]
    summary = checked(document).summary
    assert summary.delivered_kwh == pytest.approx(60, abs=0.05)
    assert summary.baseline.delivered_kwh == 60


def test_a_redirected_vehicle_plugs_in_after_its_drive():
    plan = checked(two_stations([request("v", kwh=40, max_detour_km=5)], a={"max_kw": 0}, km=5))
    (vehicle,), (shift,) = plan.vehicles, plan.shifts
    assert (vehicle.station, vehicle.start.isoformat()) == ("B", at(10))
    assert vehicle.power_kw == pytest.approx([100 / 3, 140 / 3])
    assert (shift.from_station, shift.to_station, shift.slot, shift.request_ids, shift.km) == ("A", "B", 0, ["v"], 5)
    assert plan.allocation.delta_kw[:, 0].tolist() == [50, -50]


@pytest.mark.parametrize(
    ("vehicle", "options", "goes"),
    [
        ({}, {}, False),
        ({"max_detour_km": 2}, {}, True),
        ({"max_detour_km": 1.9}, {}, False),
        ({"max_detour_km": 9}, {"max_shift_km": 1.9}, False),
        ({"soc": 0.11, "battery_kwh": 50, "consumption_kwh_per_km": 0.2}, {}, True),
        ({"soc": 0.105, "battery_kwh": 50, "consumption_kwh_per_km": 0.2, "max_detour_km": 9}, {}, False),
        ({}, {"mode": "free_travel", "max_shift_km": 0}, True),
        ({"max_detour_km": 9}, {"mode": "greedy"}, False),
        ({"max_detour_km": 9, "arrive": -1}, {"mode": "free_travel"}, False),
        ({"max_detour_km": 9, "assignment": {"station": "A", "state": "firm"}}, {}, False),
    ],
)
def test_who_may_be_redirected(vehicle, options, goes):
    assert stations(checked(two_stations([request("v", **vehicle)], a={"max_kw": 0}, **options))) == ["AB"[goes]]


@pytest.mark.parametrize(
    ("options", "limit_kw", "station"),
    [
        *[(options, 24.7, "A") for options in ({"objective": "paper"}, {"detour_weight": 0}, {"beta": 0})],
        *[(options, 24.3, "B") for options in ({"objective": "paper"}, {"detour_weight": 0}, {"min_gain_kwh": 0})],
        ({}, 23.7, "A"),
        ({}, 23.3, "B"),
    ],
)
def test_a_drive_must_save_more_energy_than_it_uses_and_for_the_operator_the_least_gain(options, limit_kw, station):
    vehicle = request("v", kwh=25, soc=0.3, battery_kwh=80, consumption_kwh_per_km=0.25)  # 2 km take 0.5 kWh
    assert stations(checked(two_stations([vehicle], a={"max_kw": limit_kw}, **options))) == [station]


def test_nobody_drives_to_a_station_that_has_nothing_for_them():
    requests = [request(f"v{n}", max_detour_km=5) for n in range(6)]
    plan = checked(two_stations(requests, a={"max_kw": 0}, b={"max_kw": 0}, beta=50))  # waiting is cheaper spread out
    assert plan.summary.shifted_vehicles == 0


def test_a_vehicle_makes_way_for_one_that_cannot_move():
    requests = [request("stuck", kwh=45), request("free", kwh=7, max_detour_km=5)]
    plan = checked(two_stations(requests, a={"max_kw": 50}))
    assert (stations(plan), plan.summary.shortfall_kwh) == (["A", "B"], 0)


@pytest.mark.parametrize("weights", [{"beta": 1e5}, {"alpha": 1e4}, {"detour_weight": 1e4}, {"cost_weight": 1e3}])
def test_shortfall_outranks_any_weight(weights):
    requests = [request("hurried", leave=60, kwh=40, max_detour_km=5), request("stuck", leave=60, kwh=45)]
    document = two_stations(requests, a={"max_kw": 50}, **weights)
    document["forecast"]["price_per_kwh"] = 5
    assert checked(document).summary.shortfall_kwh == 0


def test_of_equally_good_plans_the_one_with_the_fewest_kilometres():
    requests = [request(f"{home}{n}", home, leave=30, max_detour_km=9) for home in "AB" for n in range(3)]
    document = two_stations(requests, a={"max_kw": 100}, b={"max_kw": 200}, alpha=0, detour_weight=0, travel_kmh=None)
    document["grid"]["stations"].append({"id": "C", "bus": "b", "charger_kw": 50})
    document["grid"]["roads"].append({"from_node": "B", "to_node": "C", "km": 1})
    summary = checked(document).summary
    assert (summary.shortfall_kwh, summary.shifted_vehicles, summary.detour_km) == (0, 1, 2)


def test_plugs_pass_from_one_vehicle_to_the_next_and_the_rest_are_sent_on_or_turned_away():
    requests = [
        request("first", leave=40),
        request("second", arrive=40, leave=80),
        request("mobile", arrive=10, leave=70, max_detour_km=5),
        request("stuck", arrive=20, leave=60, kwh=5),
    ]
    plan = checked(two_stations(requests, a={"chargers": 1}))
    assert stations(plan) == ["A", "A", "B", None]
    assert (plan.vehicles[3].shortfall_kwh, plan.vehicles[3].shortfall_cause) == (5, "no_plug")
    assert plan.summary.baseline.turned_away_vehicles == 2


def test_a_vehicle_that_is_plugged_in_or_promised_a_plug_keeps_it():
    requests = [
        request("large", kwh=50),
        request("there", arrive=-10, leave=20, kwh=1),
        request("promised", "B", arrive=30, kwh=1, max_detour_km=5, assignment={"station": "A"}),
    ]
    assert stations(checked(two_stations(requests, a={"chargers": 1}))) == [None, "A", "A"]


@pytest.mark.parametrize(("limit_kw", "station"), [(50, "B"), (24.5, "B"), (20, "A")])
def test_a_published_redirection_changes_only_for_a_real_gain(limit_kw, station):
    vehicle = request("v", max_detour_km=5, assignment={"station": "B", "state": "published"})
    assert stations(checked(two_stations([vehicle], b={"max_kw": limit_kw}))) == [station]


def test_a_limit_that_the_base_load_breaks_is_reported_and_admits_the_allowance_only():
    document = two_stations([request("v", leave=120, kwh=100), request("w", "B", leave=120, kwh=100)])
    document["grid"]["lines"][0]["max_current_a"] = 100
    document["grid"]["buses"][2]["max_load_kw"] = 10
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 2000}, {"bus": "b", "p_kw": 11}]
    plan = checked(document)
    assert plan.allocation.power_kw[0] == pytest.approx([3**0.5] * 4, rel=0.02)  # 0.1% of 100 A at 10 kV
    assert (plan.allocation.power_kw[1] == 0).all()
    reported = {
        (limit.kind, limit.element) for limit in plan.grid_state.limits if limit.status == "broken_by_base_load"
    }
    assert reported == {("line_current", "to-a"), ("bus_load", "b")}
    assert plan.summary.safe
    assert sum("base load" in warning for warning in plan.summary.warnings) == 2
    document["options"]["allowance_percent"] = 0
    assert checked(document).summary.delivered_kwh == pytest.approx(0, abs=1e-3)


def test_uncoordinated_charging_that_collapses_the_voltage_is_reported_as_such():
    document = two_stations([request(f"v{n}", kwh=50) for n in range(20)])
    document["grid"]["lines"][0] |= {"r_ohm": 50, "x_ohm": 50}
    summary = checked(document).summary
    assert (summary.baseline.collapsed, summary.baseline.safe, summary.baseline.v_min_pu) == (True, False, None)
    assert summary.v_min_pu == pytest.approx(0.95, abs=1e-4)
    document["options"]["mode"] = "greedy"
    greedy = planned(document)
    assert (greedy.summary.safe, greedy.grid_state.collapsed_slots) == (False, [0, 1])


def test_the_planner_finds_the_range_that_each_request_states():
    battery = {"soc": 0.2, "battery_kwh": 50, "consumption_kwh_per_km": 0.2}
    given = [{}, {"max_detour_km": 3}, battery, battery | {"soc": 0.05}]
    given += [battery | {"max_detour_km": km} for km in (0, 4, 40)]
    scenario = parse_scenario(two_stations([request(f"v{n}", **more) for n, more in enumerate(given)]))
    assert Problem(scenario).vehicles.range_km.tolist() == [each.range_km for each in scenario.requests]
