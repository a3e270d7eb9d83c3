"""The horizon's end hides nothing: what is left for later has a price, and must fit there."""

import numpy as np
import pytest

from tests.support.audit import checked
from tests.support.feeders import at, planned, request, two_stations


@pytest.mark.parametrize("objective", ["operator", "paper"])
@pytest.mark.parametrize("price", [0.25, 9, -1])
def test_a_flat_price_puts_nothing_off(objective, price):
    document = two_stations([request("v", leave=600, kwh=120)], objective=objective)
    document["forecast"]["price_per_kwh"] = price
    plan = checked(document)
    assert (plan.summary.delivered_kwh, plan.summary.later_kwh, plan.vehicles[0].later_kwh) == (100, 20, 20)


def day_with_a_cheap_first_hour(requests, **station):
    """It ends as those stays begin that last into the next day's cheap hour."""
    document = two_stations(requests, slots=48, a=station)
    document["forecast"]["price_per_kwh"] = [0.1] * 2 + [0.3] * 46
    return document


def overnight(count):
    return [request(f"v{n}", arrive=1200, leave=1500, kwh=20) for n in range(count)]


def test_energy_is_left_for_a_time_of_day_that_the_forecast_shows_to_be_cheaper_as_far_as_it_fits():
    summary = checked(day_with_a_cheap_first_hour(overnight(3), max_kw=40)).summary
    assert (summary.shortfall_kwh, summary.later_kwh) == (0, pytest.approx(40, abs=0.01))


def test_later_requests_base_load_and_timed_limits_take_their_room_there():
    document = day_with_a_cheap_first_hour([*overnight(3), request("next", arrive=1440, leave=1500, kwh=10)])
    document["grid"]["buses"][1]["max_load_kw"] = 45
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": [5, 5] + [0] * 46}]
    assert checked(document).summary.later_kwh == pytest.approx(30, abs=0.01)
    document["limits"] = [{"id": "repair", "station": "A", "max_kw": 0, "start": at(1470), "end": at(1500)}]
    assert checked(document).summary.later_kwh == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("days", [0.25, 7, 300])
def test_what_does_not_fit_later_is_shortfall_now(days):
    kwh = 24 * days * 10
    requests = [request(name, leave=1440 * days, kwh=kwh) for name in "vw"]
    summary = checked(two_stations(requests, a={"max_kw": 15})).summary
    assert (summary.delivered_kwh, summary.shortfall_kwh) == pytest.approx((30, kwh / 2), rel=1e-3)
    assert summary.due_kwh == pytest.approx(30 + kwh / 2, rel=1e-3)


def test_a_redirected_driver_gets_something_before_the_horizon_ends():
    requests = [
        request("there", "B", kwh=99, leave=120),
        request("sent", arrive=60, leave=300, kwh=30, max_detour_km=5),
    ]
    sent = checked(two_stations(requests, a={"max_kw": 0}, b={"max_kw": 20})).vehicles[1]
    assert sent.station == "B"
    assert sent.delivered_kwh >= 1


def night(seed):
    """Fourteen hours behind a PCC that is too small, with a tariff that falls, and a base load that falls and rises."""
    rng = np.random.default_rng(seed)
    requests = [
        request(f"v{n}", "A", 15 * rng.integers(24), 840 - 15 * rng.integers(12), rng.uniform(15, 50), max_kw=11)
        for n in range(16)
    ]
    document = two_stations(requests, slots=28)
    base_kw = 14 + 6 * np.cos(np.linspace(0, 2 * np.pi, 28))
    document["forecast"] |= {"price_per_kwh": [0.4] * 8 + [0.2] * 4 + [0.1] * 12 + [0.3] * 4}
    document["forecast"]["loads"] = [{"bus": "b", "p_kw": base_kw.tolist()}]
    document["grid"]["pcc"]["max_kva"] = 42 + 4 * seed
    return document


@pytest.mark.parametrize("seed", range(5))
def test_a_night_planned_hourly_four_hours_ahead_ends_like_one_plan_that_sees_it_all(seed):
    document = night(seed)
    whole, forecast = planned(document).summary, document["forecast"]
    charged = np.zeros(len(document["requests"]))
    for first in range(0, 28, 2):
        ahead = slice(first, first + 8)
        prices, base_kw = forecast["price_per_kwh"][ahead], forecast["loads"][0]["p_kw"][ahead]
        part = {"start": at(30 * first), "slots": len(prices), "price_per_kwh": prices}
        known = [
            r | {"charged_kwh": min(kwh, r["energy_kwh"])} for r, kwh in zip(document["requests"], charged, strict=True)
        ]
        plan = planned(
            document | {"forecast": forecast | part | {"loads": [{"bus": "b", "p_kw": base_kw}]}, "requests": known}
        )
        charged += [sum(v.power_kw[: max(2 - v.first_slot, 0)]) / 2 for v in plan.vehicles]
    trickle_kwh = 0.1 * 0.5  # a last bit smaller than this cannot be given
    assert whole.due_kwh - charged.sum() == pytest.approx(whole.shortfall_kwh, rel=0.02, abs=trickle_kwh)
