"""A town that is large enough for its low-voltage grids to be taken one by one."""

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.grid.flows import Band, Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow, districts
from app.grid.phases.screen import Bounds
from tests.grid.phases.odd_grids import odd_feeder
from tests.grid.phases.solved import Model
from tests.support.feeders import two_stations

SLOTS, MOMENTS = 3, 60


class Town:
    """With roofs, line charging, every load model, limits on unbalance, and a station at 20 kV."""

    def __init__(self, seed, weakness=1):
        document = synthetic(buses=600, stations=24, requests=600, slots=SLOTS, seed=seed, solar=True, phases=True)
        grid, self.rng = document["grid"] | {"max_unbalance_percent": 2}, np.random.default_rng(seed)
        for load in document["forecast"]["loads"]:
            load["model"] = str(self.rng.choice(["constant_power", "constant_power", "constant_impedance"]))
        kv = {bus["id"]: bus["kv"] for bus in grid["buses"]}
        for line in (line for line in grid["lines"] if kv[line["to_bus"]] > 1):
            line |= {field: weakness * line[field] for field in ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")}
        for line in grid["lines"][:: 1 + seed % 3]:
            line["b_us"] = 20
        for transformer in grid["transformers"][1 :: 2 + seed % 2]:
            transformer["vector_group"] = "YNyn0"
        scenario = parse_scenario(document | {"grid": grid})
        network = build_network(scenario.grid)
        buses = sorted([network.bus_index["2"], *network.station_bus.tolist()])
        wirings = [("abc", str(self.rng.choice(["a", "b", "c", "a-b"]))) for _ in buses]
        connections = [
            Connection(bus, each, bus % 3 > 0) for bus, own in zip(buses, wirings, strict=True) for each in own
        ]
        self.flow = PhaseFlow(scenario.grid, scenario.forecast, network, connections)
        self.mean = self.rng.uniform(0.002, 0.01, (len(connections), SLOTS))
        self.state = self.flow.solve(self.mean, np.arange(SLOTS))
        assert self.flow.has_districts and self.state.solved.all()

    def moments(self):
        """Each one's slot and load. From one to the next, a vehicle comes or goes."""
        slot, load = np.arange(SLOTS).repeat(MOMENTS), []
        for mean in self.mean.T:
            steps = np.eye(len(mean))[self.rng.integers(len(mean), size=MOMENTS)] * self.rng.normal(
                0, 0.004, (MOMENTS, 1)
            )
            load.append(np.maximum(mean + steps.cumsum(axis=0), 0))
        return slot, np.vstack(load)


def in_doubt(flow, state, slot, load, bound):
    """With bounds by row x moment."""
    return flow.screen.in_doubt(state, slot, load, Bounds(bound, bound.min(axis=1), np.arange(len(slot)), 0.0))


def assert_catches_a_hair(flow, state, slot, load, rng):
    values = flow.values(flow.solve(load.T, slot, tolerance=1e-13))
    for kind, rows in flow.rows.kinds.items():
        if rows.start == rows.stop:
            continue
        # Every moment has a limit of its own, which it just breaks. Half are among the first, which are on the trunk.
        bound, moment = np.full(values.shape, np.inf), np.arange(len(slot))
        row = rng.integers(rows.start, np.where(moment % 2, rows.stop, min(rows.start + 12, rows.stop)))
        bound[row, moment] = values[row, moment] - 1e-9
        assert in_doubt(flow, state, slot, load, bound).all(), kind
    assert not in_doubt(flow, state, slot, load, values + 0.02).any()


@pytest.mark.parametrize(("seed", "weakness"), [(0, 1), (1, 1), (2, 4), (3, 8)])
def test_the_screen_passes_no_moment_that_breaks_a_limit_by_a_hair(seed, weakness):
    town = Town(seed, weakness)
    assert_catches_a_hair(town.flow, town.state, *town.moments(), town.rng)


@pytest.mark.parametrize("seed", range(12))
def test_nor_one_among_banks_deltas_and_capacitors(seed, monkeypatch):
    monkeypatch.setattr(districts, "_FEW_NODES", seed % 3)
    rng, scenario = np.random.default_rng(seed), parse_scenario(odd_feeder(seed, buses=12, kw=60).document())
    scenario = scenario.model_copy(update={"grid": scenario.grid.model_copy(update={"max_unbalance_percent": 2})})
    network = build_network(scenario.grid)
    connections = [Connection(network.bus_index[name], "abc", name == "n1") for name in ("n0", "n1")]
    flow, slot = PhaseFlow(scenario.grid, scenario.forecast, network, connections), np.zeros(MOMENTS, np.int64)
    state = flow.solve(np.full((2, 1), 0.01), slot[:1])
    assert_catches_a_hair(flow, state, slot, rng.uniform(0, 0.02, (MOMENTS, 2)), rng)


def test_the_screen_passes_moments_that_keep_a_little_from_every_limit():
    town = Town(0)
    flow, (slot, load) = town.flow, town.moments()
    values = flow.values(flow.solve(load.T, slot))
    assert not in_doubt(flow, town.state, slot, load, values + 1e-3 * (1 + np.abs(values))).any()


def test_loads_too_heavy_for_a_bound_leave_every_moment_in_doubt():
    document = two_stations([], slots=1)
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 1000}]
    document["grid"]["lines"][0] |= {"r_ohm": 10, "x_ohm": 0, "r0_ohm": 100, "x0_ohm": 0}
    flow, slot = Model(document).flow, np.zeros(1, np.int64)
    state = flow.solve(load := np.zeros((flow._connections, 1)), slot)
    assert state.solved.all() and in_doubt(flow, state, slot, load.T, flow.values(state) + 1.0).all()


def test_whole_amperes_may_fill_a_chargers_own_cable_exactly():
    scenario, slot = parse_scenario(two_stations([], slots=1)), np.zeros(2, np.int64)
    lines = [line.model_copy(update={"max_current_a": 100}) for line in scenario.grid.lines]
    grid = scenario.grid.model_copy(update={"lines": lines})
    network = build_network(grid)
    flow = PhaseFlow(grid, scenario.forecast, network, [Connection(network.bus_index["b"], "a", True)])
    state, load = flow.solve(np.array([[0.1]]), slot[:1]), np.array([[0.11], [0.09]])
    bound, currents = flow.values(flow.solve(load.T, slot)) + 0.01, flow.rows.kinds["line_current"]
    bound[currents] -= 0.01 - 1e-12
    assert not in_doubt(flow, state, slot, load, bound).any()


@pytest.mark.parametrize("negligible", [0.0, 1e-3, np.inf])
def test_a_narrow_gradient_leaves_out_only_what_is_negligible(negligible):
    town = Town(1)
    flow, count = town.flow, len(town.mean)
    rows, columns = town.rng.integers(len(flow.rows.given), size=400), town.rng.integers(SLOTS, size=400)
    exact, band = flow.gradients(town.state, rows, columns), Band(0 * rows, count)
    first, ptr, weights = flow.narrow_gradients(town.state, rows, columns, band, np.full(len(rows), negligible))
    assert ((np.diff(ptr) < count).mean() > 0.2) == (negligible > 0)
    for n, whole in enumerate(exact):
        own = slice(first[n], first[n] + ptr[n + 1] - ptr[n])
        assert weights[ptr[n] : ptr[n + 1]] == pytest.approx(whole[own], abs=0.01 * np.abs(whole).max() + 2e-3)
        whole[own] = 0.0
        assert abs(whole @ town.mean[:, columns[n]]) <= 2 * negligible + 1e-12


def test_rows_above_a_floor_have_their_values_wherever_they_pass_it():
    town = Town(2)
    flow, (slot, load) = town.flow, town.moments()
    state = flow.solve(load.T, slot)
    values = flow.values(state)
    floor = np.quantile(values, 0.9, axis=1) + town.rng.choice([0.0, 1.0], len(values))
    rows, found = flow.rows_above(state, floor)
    passes = values > floor[:, None]
    assert np.array_equal(rows, np.flatnonzero(passes.any(axis=1)))
    assert np.array_equal(found[passes[rows]], values[passes]) and (found <= values[rows]).all()
