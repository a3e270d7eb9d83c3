"""What a PCC's meter reads, and which objective minds it."""

import pytest

from tests.support.feeders import planned, request, two_stations


def metered(**options):
    document = two_stations([request("v", leave=240, kwh=80)], slots=8, **options)
    document["grid"]["lines"][0]["r_ohm"] = 100
    document["grid"]["pcc"] |= {"peak_price_per_kw": 10, "peak_so_far_kw": 30}
    return document


def test_the_losses_that_charging_causes_do_not_raise_a_peak():
    plan = planned(metered())
    assert plan.summary.shortfall_kwh == 0
    assert plan.grid_state.pcc_kw.max() == pytest.approx(30, rel=1e-3)  # the losses are 3%


def test_the_papers_objective_says_what_it_ignores():
    (warning,) = planned(metered(objective="paper", prefer="flat")).summary.warnings
    assert "ignores prefer, peak_price_per_kw" in warning
    assert planned(metered(prefer="flat")).summary.warnings == []
