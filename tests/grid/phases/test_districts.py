"""A town that is large enough for its low-voltage grids to be taken one by one."""

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.grid.flows import Band, Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow
from app.grid.phases.screen import Bounds

SLOTS, MOMENTS = 3, 60


class Town:
    """With roofs, line charging, every load model, limits on unbalance, and a station at 20 kV."""

    def __init__(self, seed):
        document = synthetic(buses=600, stations=24, requests=600, slots=SLOTS, seed=seed, solar=True, phases=True)
        grid, self.rng = document["grid"] | {"max_unbalance_percent": 2}, np.random.default_rng(seed)
        for load in document["forecast"]["loads"]:
            load["model"] = str(self.rng.choice(["constant_power", "constant_power", "constant_impedance"]))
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


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_passes_no_moment_that_breaks_a_limit_by_a_hair(seed):
    town = Town(seed)
    flow, (slot, load) = town.flow, town.moments()
    values = flow.values(flow.solve(load.T, slot))
    for kind, rows in flow.rows.kinds.items():
        # Every moment has a limit of its own, which it just breaks. Half are among the first, which are at 20 kV.
        bound, moment = np.full(values.shape, np.inf), np.arange(len(slot))
        row = town.rng.integers(rows.start, np.where(moment % 2, rows.stop, min(rows.start + 12, rows.stop)))
        bound[row, moment] = values[row, moment] - 1e-9
        assert flow.screen.in_doubt(town.state, slot, load, Bounds(bound, bound.min(axis=1), moment)).all(), kind


def test_the_screen_passes_moments_that_keep_a_little_from_every_limit_of_a_district():
    town = Town(0)
    flow, (slot, load) = town.flow, town.moments()
    values, rows = flow.values(flow.solve(load.T, slot)), flow.rows
    bound = values + 1.0
    is_low = np.isin(rows.element, flow.network.station_bus) & (np.arange(len(values)) < rows.kinds["max_voltage"].stop)
    bound[is_low] = values[is_low] + 1e-3
    assert not flow.screen.in_doubt(
        town.state, slot, load, Bounds(bound, bound.min(axis=1), np.arange(len(slot)))
    ).any()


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
