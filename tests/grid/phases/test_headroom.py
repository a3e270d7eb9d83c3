"""Headroom at connections that the flow was not built with, against exact flows of the load that it promises."""

import numpy as np
import pytest

from app.domain.phases import bus_supplies
from app.domain.validation import parse_scenario
from app.grid.flows import Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow, headroom
from tests.grid.phases.odd_grids import odd_feeder
from tests.support.feeders import two_stations
from tests.support.phase_feeders import random_phase_scenario

COLUMNS = 4


class Loaded:
    """Three buses with some load, from none to too much, and every way of adding to it."""

    def __init__(self, document, seed, mw):
        rng, scenario = np.random.default_rng(seed), parse_scenario(document)
        network, supplies = build_network(scenario.grid), bus_supplies(scenario.grid)
        buses = {network.bus_index[name]: supplies[name] for name in rng.choice(network.bus_ids, 3)}
        self.asked = [
            Connection(bus, wiring, bool(rng.integers(2)))
            for bus, supply in buses.items()
            for wiring in ("a", "b", "c", "ab", "abc", "a-b", "c-a")
            if set(wiring) <= {*supply.phases, "-"} and (len(wiring) == 3 or not supply.no_neutral_behind)
        ]
        own = [Connection(bus) for bus in buses]
        flow, self._whole = (PhaseFlow(scenario.grid, scenario.forecast, network, c) for c in (own, own + self.asked))
        self._load = rng.dirichlet(np.ones(len(own)), COLUMNS).T * [0, 0.3, 1, 3] * mw
        self._slot = np.arange(COLUMNS) % scenario.forecast.slots
        state = flow.solve(self._load, self._slot)
        values = flow.values(state)
        self._bound = np.maximum(flow.rows.given[:, None], values + rng.choice([1e-6, 1e-5, 1e-3]))
        self.room = flow.headroom_at(state, self._bound, self.asked)
        self.solved = state.solved
        assert self.solved[:3].all()

    def holds(self, mw):
        count = len(self.asked)
        added = (np.eye(count)[:, :, None] * mw).reshape(count, -1)
        state = self._whole.solve(np.vstack([np.tile(self._load, count), added]), np.tile(self._slot, count))
        within = self._whole.values(state) <= np.tile(self._bound, count) + 1e-8
        return (state.solved & within.all(axis=0)).reshape(mw.shape)


def loaded(seed):
    document = odd_feeder(seed).document() if seed % 2 else random_phase_scenario(seed, slots=COLUMNS)
    document["grid"] |= {"max_unbalance_percent": 2} if seed % 3 == 0 else {}
    return Loaded(document, seed, 0.3 if seed % 2 else 0.02)


@pytest.mark.parametrize("seed", range(40))
def test_it_holds_and_six_percent_more_does_not(seed):
    case = loaded(seed)
    assert case.holds(case.room)[:, case.solved].all()
    assert not case.holds(1.06 * case.room + 2e-5).any()


@pytest.mark.parametrize("seed", range(40, 100))
def test_it_holds_on_a_grid_too_large_for_any_exact_trial(seed, monkeypatch):
    monkeypatch.setattr(headroom, "_MOST_TRIED", 0)
    case = loaded(seed)
    assert case.holds(case.room)[:, case.solved].all()
    assert case.holds(case.room / 2)[:, case.solved].all()
    assert case.holds(1.1 * case.room + 2e-5).mean() < 0.5


def test_a_collapsed_column_has_none_and_a_bus_with_no_connection_cannot_be_asked_about():
    scenario = parse_scenario(two_stations([], slots=2))
    network = build_network(scenario.grid)
    here, there = (Connection(network.bus_index[name]) for name in "ab")
    flow = PhaseFlow(scenario.grid, scenario.forecast, network, [here])
    state = flow.solve(np.array([[1e6, 0]]), np.arange(2))
    bound = flow.rows.given[:, None]
    assert list(flow.headroom_at(state, bound, [here._replace(phases="b")])[0] > 0) == [False, True]
    assert flow.headroom_at(state, bound, []).shape == (0, 2)
    with pytest.raises(ValueError, match="has one already"):
        flow.headroom_at(state, bound, [there])
