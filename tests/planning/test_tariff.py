"""Minimum setpoints and whole amperes follow a tariff nearly as well as divisible power."""

import numpy as np
import pytest

from tests.support.audit import checked
from tests.support.feeders import planned
from tests.support.phase_audit import pauses, phase_audit
from tests.support.phase_feeders import random_phase_scenario
from tests.support.sites import random_site

KW_PER_A = 0.4 * 3**0.5


def with_tariff(document, seed):
    forecast = document["forecast"]
    forecast["price_per_kwh"] = np.random.default_rng(seed).uniform(0.1, 0.4, forecast["slots"]).round(2).tolist()
    return document


def site(seed, setpoints, **options):
    document = with_tariff(random_site(seed, max_shift_km=0, **options), seed)
    document["grid"]["pcc"]["max_kva"] *= 2
    document["grid"]["stations"] = [
        {"id": each["id"], "bus": each["bus"], "charger_kw": each["charger_kw"]} | setpoints(each["charger_kw"])
        for each in document["grid"]["stations"]
    ]
    return document


def price(plan):
    return plan.summary.cost / plan.summary.delivered_kwh


@pytest.mark.parametrize("seed", range(20, 40, 2))
def test_a_minimum_costs_little_of_a_tariff(seed):
    divisible, plan = planned(site(seed, lambda _: {})), checked(site(seed, lambda _: {"min_kw": 4}))
    assert price(plan) <= 1.03 * price(divisible)
    assert plan.summary.shortfall_kwh <= divisible.summary.shortfall_kwh + 0.01 * plan.summary.due_kwh


@pytest.mark.parametrize("seed", range(20, 40, 2))
def test_whole_amperes_cost_little_of_a_tariff(seed):
    divisible = planned(site(seed, lambda _: {}, hold_limits="instant"))
    plan = planned(site(seed, lambda kw: {"charger_a": round(kw / KW_PER_A)}))
    assert price(plan) <= 1.03 * price(divisible)
    assert plan.summary.shortfall_kwh <= divisible.summary.shortfall_kwh + 0.02 * plan.summary.due_kwh
    assert max(map(pauses, plan.vehicles)) <= 3


@pytest.mark.parametrize("seed", range(6))
def test_setpoints_that_follow_a_tariff_hold_on_every_phase(seed):
    document = with_tariff(random_phase_scenario(seed, strain=1 + seed % 2), seed)
    assert phase_audit(document, planned(document)) == []
