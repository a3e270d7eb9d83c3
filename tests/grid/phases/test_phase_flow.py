"""The flow phase by phase against power-grid-model, against the balanced flow, and against itself."""

import numpy as np
import pytest

from app.domain.errors import PlanningError
from app.domain.validation import parse_scenario
from app.grid.flows import Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow
from tests.grid.phases.solved import Model
from tests.support.feeders import random_scenario, two_stations
from tests.support.oracle import Oracle
from tests.support.phase_feeders import random_phase_scenario
from tests.support.phase_oracle import PhaseOracle


def assert_agrees(model, document, load):
    state, oracle = model.flow.solve(load, model.slots), PhaseOracle(document)
    assert state.solved.all()
    for slot, values in enumerate(model.flow.values(state).T):
        ours, theirs = model.named(values), oracle.measure(slot, *model.for_oracle(load[:, slot]))
        assert ours.keys() == {key for key in theirs if key[0] != "voltage_unbalance" or oracle.limit(*key) < np.inf}
        for key, value in ours.items():
            assert value == pytest.approx(theirs[key], abs=1e-6 if key[0].endswith("voltage") else 1e-3), key
    unrated = {line["id"] for line in document["grid"]["lines"] if "max_current_a" not in line}
    limits = {key: np.inf if key[1] in unrated else oracle.limit(*key) for key in ours}
    assert model.named(model.flow.rows.given) == pytest.approx(limits)


@pytest.mark.parametrize("seed", range(20))
def test_every_value_and_limit_is_as_power_grid_model_has_it(seed):
    document = random_phase_scenario(seed, buses=10 + seed, slots=2)
    model = Model(document)
    assert_agrees(model, document, model.random_load(seed))


@pytest.mark.parametrize("group", ["Dyn7", "YNyn6", "YNyn4", "YNyn10", "Yzn5", "Yzn11", "Dzn6"])
def test_the_clock_number_decides_which_phases_of_the_high_side_carry_a_load(group):
    document = random_phase_scenario(3, slots=2)
    document["grid"]["pcc"] |= {"r_ohm": 10, "x_ohm": 40, "r0_ohm": 30, "x0_ohm": 120}
    for transformer in document["grid"]["transformers"]:
        transformer["vector_group"] = group
    model = Model(document)
    assert_agrees(model, document, model.random_load(0))


@pytest.mark.parametrize("kw", [-60, 25])
def test_two_pccs_and_homes_that_feed_in(kw):
    document, other = random_phase_scenario(5, slots=2), two_stations([], slots=2)["grid"]
    grid = document["grid"]
    grid["pcc"] = [other["pcc"] | {"voltage_pu": 0.97, "r_ohm": 1, "x_ohm": 5}, grid["pcc"]]
    for part in ("buses", "lines", "stations"):
        grid[part] += other[part]
    document["forecast"]["loads"] += [{"bus": "b5", "p_kw": kw / 3}, {"bus": "b", "p_kw": 30 * kw, "phases": "c"}]
    model = Model(document)
    assert_agrees(model, document, model.random_load(0))


@pytest.mark.parametrize("constant_current", [False, True])
def test_a_load_that_leaves_two_thirds_of_the_voltage(constant_current):
    document = two_stations([], slots=1)
    document["grid"]["lines"][0] |= {"r_ohm": 10, "x_ohm": 10}
    model = Model(document)
    load = np.zeros((len(model.draws), 1))
    load[int(constant_current)] = 0.5 if constant_current else 0.32
    assert_agrees(model, document, load)
    assert (
        0.6 < -model.flow.values(model.flow.solve(load, model.slots))[model.flow.rows.kinds["min_voltage"]].max() < 0.7
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_balanced_grid_is_as_pandapower_has_it(seed):
    document = random_scenario(seed, slots=1)
    theirs = Oracle(document).measure(0, [0] * 4)
    for (kind, element, _), value in Model(document).base_values().items():
        tap = next((t["tap_ratio"] for t in document["grid"]["transformers"] if t["id"] == element), 1)
        expected = theirs[kind, element] / min(tap, 1)  # the high side's rating does not grow on a low tap
        assert value == pytest.approx(expected, abs=1e-5 if kind.endswith("voltage") else 0.02), (kind, element)


@pytest.mark.parametrize("seed", range(6))
def test_gradients_are_the_finite_differences(seed):
    document = random_phase_scenario(seed, slots=3)
    document["grid"] |= {"max_unbalance_percent": 2}
    model = Model(document)
    flow, load, step = model.flow, model.random_load(seed) + 1e-4, 1e-7
    state = flow.solve(load, model.slots)
    rows, columns = (index.ravel() for index in np.indices((len(flow.rows.given), 3)))
    gradients, values = flow.gradients(state, rows, columns), flow.values(state).ravel()
    for few in np.random.default_rng(seed).integers(len(rows), size=(8, 4)):  # these are found in another way
        assert flow.gradients(state, rows[few], columns[few]) == pytest.approx(gradients[few], rel=1e-6, abs=1e-6)
    smooth = np.abs(values) > 1e-4  # a size has a kink at 0
    for k, nudge in enumerate(np.eye(len(load)) * step):
        up, down = (flow.values(flow.solve(load + s * nudge[:, None], model.slots, state, 1e-14)) for s in (1, -1))
        assert gradients[smooth, k] == pytest.approx(((up - down) / (2 * step)).ravel()[smooth], rel=1e-4, abs=1e-5)


def test_a_tangent_is_right_where_the_sweeps_converge_only_because_the_load_is_even():
    document = two_stations([], slots=1)
    document["grid"]["lines"][0] |= {"r0_ohm": 0, "x0_ohm": 150}
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 1000, "model": "constant_impedance"}]
    model = Model(document)
    flow, row = model.flow, np.array([model.flow.rows.kinds["line_current"].start])
    state = flow.solve(np.zeros((len(model.draws), 1)), model.slots)
    assert state.solved.all()
    # The same load as a shunt is not iterated on.
    document["forecast"]["loads"] = []
    next(bus for bus in document["grid"]["buses"] if bus["id"] == "a")["shunt_kw"] = 1000
    folded = Model(document).flow
    expected = folded.gradients(folded.solve(np.zeros((len(model.draws), 1)), model.slots), row, model.slots)
    assert flow.gradients(state, row, model.slots) == pytest.approx(expected, rel=1e-6)


def test_an_idle_line_has_the_tangent_of_the_current_that_charging_would_draw():
    document = two_stations([])
    document["grid"]["lines"][0]["max_current_a"] = 100
    model = Model(document)
    flow = model.flow
    state = flow.solve(np.zeros((len(model.draws), 1)), model.slots[:1])
    on_a = flow.gradients(state, np.array([flow.rows.kinds["line_current"].start]), np.array([0]))[0, 0]
    assert on_a == pytest.approx(1e6 / (10e3 / 3**0.5) / 100)


@pytest.mark.parametrize("seed", range(8))
def test_headroom_holds_and_is_within_two_percent_of_all_that_does(seed):
    model = Model(random_phase_scenario(seed, slots=3))
    flow, load = model.flow, model.random_load(seed, 10)
    state = flow.solve(load, model.slots)
    values = flow.values(state)
    bound = np.maximum(flow.rows.given[:, None], values + seed % 2 * 1e-3)
    chosen = np.arange(len(load))[::-2]
    room = flow.headroom_at(state, bound, model.connections[::-2])
    for k, mw in zip(chosen, room, strict=True):
        for added, holds in ((mw, True), (1.02 * mw + 2e-5, False)):
            trial = flow.solve(load + np.outer(np.arange(len(load)) == k, added), model.slots)
            assert list(trial.solved & (flow.values(trial) <= bound + 1e-8).all(axis=0)) == [holds] * 3


def test_with_no_limit_headroom_ends_at_three_quarters_of_the_voltage():
    model = Model(two_stations([], slots=1))
    flow, load = model.flow, np.zeros((len(model.draws), 1))
    state = flow.solve(load, model.slots)
    values = flow.values(state)
    load[0] = flow.headroom_at(state, np.full_like(values, np.inf), model.connections[:1])
    assert 0.75 <= -flow.values(flow.solve(load, model.slots))[flow.rows.kinds["min_voltage"]].max() < 0.755


def test_a_collapse_stays_in_its_column_and_spoils_no_later_guess():
    model = Model(random_phase_scenario(1, slots=40))
    flow, load = model.flow, model.random_load(0)
    sound = flow.solve(load, model.slots)
    factor = np.ones(40)
    factor[[3, 33]] = 1e3, 1e300
    collapsed = flow.solve(load * factor, model.slots)
    assert list(np.flatnonzero(~collapsed.solved)) == [3, 33]
    assert np.isfinite(flow.values(collapsed)).all()
    assert flow.values(flow.solve(load, model.slots, collapsed)) == pytest.approx(flow.values(sound), abs=1e-8)
    collapsed.put(np.array([3, 33]), sound.take(np.array([3, 33])))
    assert flow.values(collapsed) == pytest.approx(flow.values(sound), abs=1e-8)


def test_power_is_counted_by_bus_and_by_pcc():
    document = two_stations([], slots=2)
    document["grid"]["lines"] = [line | {"r_ohm": 0, "x_ohm": 0} for line in document["grid"]["lines"]]
    document["forecast"]["loads"] = [
        {"bus": "a", "p_kw": [30, -5], "q_kvar": 9, "phases": "a-b-c"},
        {"bus": "a", "p_kw": 10, "phases": "c", "model": "constant_impedance"},
    ]
    model = Model(document)
    flow = model.flow
    assert flow.base_mw(np.array([flow.network.bus_index["a"], 0])) == pytest.approx(np.array([[0.04, 0.005], [0, 0]]))
    assert flow.supplied_mw(flow.solve(model.random_load(0, 25), model.slots))[0] == pytest.approx([0.065, 0.03])


def test_a_grid_of_one_bus_with_no_load_and_no_columns_is_solved():
    document = two_stations([])
    document["grid"] = {"pcc": {"bus": "a", "voltage_pu": 1.02}, "buses": [{"id": "a", "kv": 0.4}]}
    model = Model(document)
    assert model.base_values()["min_voltage", "a", "c"] == pytest.approx(1.02)
    state = model.flow.solve(np.zeros((0, 0)), model.slots[:0])
    assert model.flow.values(state).shape == (7, 0)
    assert model.flow.gradients(state, model.slots[:0], model.slots[:0]).shape == (0, 0)


def test_a_load_on_a_phase_that_a_changed_grid_has_lost_is_refused():
    document = two_stations([])
    document["grid"]["lines"][0]["phases"] = "ab"
    scenario = parse_scenario(document)
    network = build_network(scenario.grid)
    with pytest.raises(PlanningError, match='draws on "c" at bus "a", which has phases "ab"'):
        PhaseFlow(scenario.grid, scenario.forecast, network, [Connection(network.bus_index["a"], "c")])


def test_a_capacitor_in_resonance_is_refused():
    document = two_stations([])
    document["grid"]["lines"][0] |= {"r_ohm": 0, "x_ohm": 3, "r0_ohm": 0, "x0_ohm": 3}
    document["grid"]["buses"] = [{"id": name, "kv": 3, "shunt_kvar": -3000} for name in ("source", "a", "b")]
    with pytest.raises(PlanningError, match="resonance"):
        Model(document)
