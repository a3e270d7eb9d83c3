"""What the planner does with a start inside a slot, timed limits, prices, expected vehicles and a warm start."""

import numpy as np
import pytest

from app.examples import example
from tests.support.audit import audit, vehicle_faults
from tests.support.feeders import at, planned, request, two_stations


def test_a_plan_starts_at_as_of_and_counts_what_was_drawn_in_that_slot():
    document = two_stations([request("v", leave=120, kwh=80, charged_kwh=30)], a={"max_kw": 40})
    document |= {"as_of": at(40), "drawn_kwh": {"A": 8}}
    plan = planned(document)
    assert audit(document, plan) == []
    assert (plan.start.isoformat(), plan.slots, plan.vehicles[0].start.isoformat()) == (at(30), 3, at(40))
    assert plan.vehicles[0].power_kw == pytest.approx([24, 40, 36])
    document["drawn_kwh"]["A"] = 25  # more than the limit allows
    assert planned(document).allocation.power_kw[0].tolist() == [0, 40, 40]


def test_a_timed_limit_binds_the_setpoints_of_those_who_are_there_during_it():
    document = two_stations([request("v", leave=120, kwh=100)])
    document["limits"] = [{"id": "repair", "station": "A", "max_kw": 0, "start": at(50), "end": at(90)}]
    assert planned(document).allocation.power_kw[0].tolist() == [50, 0, 0, 50]
    document["limits"] = [{"id": "over", "station": "A", "max_kw": 0, "start": at(-90), "end": at(10)}]
    assert planned(document | {"as_of": at(15)}).allocation.power_kw[0].tolist() == [25, 50, 50, 50]


@pytest.mark.parametrize(("hold", "kwh"), [("slot_mean", 50 / 3), ("instant", 5)])
def test_limits_can_hold_at_every_instant(hold, kwh):
    requests = [request(name, arrive=20, leave=30) for name in "vw"]
    document = two_stations(requests, a={"max_kw": 30 if hold == "instant" else 34}, hold_limits=hold)
    plan = planned(document)
    assert audit(document, plan) == []
    assert plan.summary.delivered_kwh == pytest.approx(kwh, abs=1e-2)


def test_charging_moves_to_cheap_slots_and_negative_prices_buy_no_more_than_the_need():
    document = two_stations([request("v", leave=120, kwh=50)])
    document["forecast"]["price_per_kwh"] = [0.4, -0.1, 0.3, 0.1]
    plan = planned(document)
    assert plan.allocation.power_kw[0] == pytest.approx([0, 50, 0, 50], abs=0.05)
    assert (plan.summary.cost, plan.summary.baseline.cost) == (pytest.approx(0, abs=0.01), 7.5)
    document["forecast"]["price_per_kwh"] = -1
    assert planned(document).summary.delivered_kwh == 50


def expecting(document, vehicles, **more):
    entry = {"station": "A", "vehicles": vehicles, "energy_kwh": 20, "stay_minutes": 45, **more}
    document["forecast"]["expected_arrivals"] = [entry]
    return document


def test_a_forecast_alone_yields_an_allocation():
    plan = planned(expecting(two_stations([]), [1.5, 0, 0, 0]))
    assert plan.allocation.expected_power_kw[0] == pytest.approx([37.5, 22.5, 0, 0])
    assert (plan.allocation.power_kw == 0).all()
    assert (plan.summary.expected.vehicles, plan.summary.expected.delivered_kwh, plan.vehicles) == (1.5, 30, [])


def test_known_requests_and_the_notice_period_are_not_counted_twice():
    document = expecting(two_stations([request("v", arrive=35), request("w", arrive=65, leave=99)]), [2, 3, 0.5, 0])
    assert planned(document).summary.expected.vehicles == 2 + 2 + 0
    document["forecast"]["notice_minutes"] = 45
    assert planned(document).summary.expected.vehicles == 1.5


def test_expected_vehicles_are_shifted_apart_from_real_ones():
    ranges = [{"km": 3, "share": 0.5}]
    plan = planned(expecting(two_stations([], a={"max_kw": 0}), [3, 0, 0, 0], ranges=ranges))
    (shift,) = plan.expected_shifts
    assert (shift.from_station, shift.to_station, shift.vehicles, plan.shifts) == ("A", "B", 1.5, [])
    assert plan.allocation.expected_delta_kw[:, 0] == pytest.approx([75, -75])
    assert (plan.allocation.delta_kw == 0).all()


def test_known_vehicles_come_first_but_leave_room_where_they_can():
    hurried = planned(expecting(two_stations([request("v", kwh=50)], a={"max_kw": 50}), [9, 0, 0, 0]))
    assert (hurried.summary.shortfall_kwh, hurried.summary.expected.delivered_kwh) == (0, pytest.approx(0, abs=1e-2))
    patient = planned(expecting(two_stations([request("v", leave=120, kwh=50)], a={"max_kw": 50}), [9, 0, 0, 0]))
    assert patient.allocation.power_kw[0] == pytest.approx([0, 0, 50, 50], abs=0.5)


def test_a_warm_start_saves_iterations_and_changes_little():
    document = example("ten-node")
    earlier = planned(document)
    document["requests"] = document["requests"][::-1][40:]
    cold, warm = planned(document), planned(document, warm_start=earlier.warm_start)
    assert vehicle_faults(document, warm) == []
    assert (cold.summary.warm_started, warm.summary.warm_started) == (False, True)
    assert warm.summary.iterations < 0.7 * cold.summary.iterations
    assert warm.summary.objective == pytest.approx(cold.summary.objective, rel=5e-3)


def test_a_warm_start_that_does_not_fit_is_ignored():
    document = two_stations([request("v", kwh=50)], a={"max_kw": 30})
    cold = planned(document)
    for data in b"not an archive", cold.warm_start[:-40], planned(example("five-node")).warm_start:
        plan = planned(document, warm_start=data)
        assert not plan.summary.warm_started
        np.testing.assert_array_equal(plan.allocation.power_kw, cold.allocation.power_kw)
