"""Keeping plugs free for drivers who have not asked yet."""

import numpy as np
import pytest

from app import planning
from app.domain.validation import parse_scenario
from app.planning.objective.crowding import _blocked
from tests.operation.site import forecast, grid_with, request


def station_of_a_long_stay(vehicles, objective, km=3, kwh=10):
    """The market has two plugs. The vehicles expected there cannot move, and on average need one at most."""
    expected = [{"station": "market", "vehicles": vehicles, "energy_kwh": 20, "stay_minutes": 60}]
    document = {
        "grid": grid_with(market={"chargers": 2}, mall=None),
        "forecast": forecast(yard_kw=0, expected_arrivals=expected),
        "requests": [request("v", 0, 240, kwh, "market", max_detour_km=km)],
        "options": {"objective": objective},
    }
    return planning.plan(parse_scenario(document)).vehicles[0].station


@pytest.mark.parametrize("objective", ["operator", "paper"])
def test_a_driver_makes_way_where_arrivals_at_random_would_often_find_no_plug(objective):
    assert station_of_a_long_stay(0.4, objective) == "depot"
    assert station_of_a_long_stay(0.02, objective) == "market"
    assert station_of_a_long_stay(0.4, objective, km=0, kwh=1) == "market", "nobody is turned away for it"


def test_erlang_b_against_its_recursion():
    for offered in 0.0, 0.7, 9.0, 5000.0:
        shares = [1.0]
        for plugs in range(1, 20):
            shares.append(offered * shares[-1] / (plugs + offered * shares[-1]))
        assert _blocked(np.arange(20.0), np.full(20, offered)) == pytest.approx(shares, abs=1e-5)
