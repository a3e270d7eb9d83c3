"""The power flow, its derivatives and the headroom, against pandapower."""

import numpy as np
import pytest

from app.domain.errors import PlanningError
from app.domain.validation import parse_grid, parse_scenario
from app.examples import synthetic
from app.grid.roads import station_distances_km
from app.planning.problem.problem import Problem
from tests.support.audit import grid_faults, road_km
from tests.support.feeders import planned, random_scenario, two_stations
from tests.support.oracle import Oracle

TO_ORACLE = {"min_voltage": -1, "max_voltage": 1, "line_current": 100, "transformer_current": 100}


def limits_of(document):
    return Problem(parse_scenario(document | {"requests": [], "options": {}})).limits


@pytest.mark.parametrize("seed", range(12))
def test_every_limit_has_the_value_that_pandapower_finds(seed):
    document = random_scenario(seed, buses=25, slots=2, strain=0.5)
    limits = limits_of(document)
    load = np.random.default_rng(seed).uniform(0, 0.03, (4, 2))
    values = limits.values(load, limits.solve(load))
    by_station = limits.sums[-len(load) :] @ load  # connections are in the order of their feeders
    theirs = Oracle(document).measure(1, by_station[:, 1] * 1e3)
    for row, value in enumerate(values[:, 1]):
        kind, element, _ = limits.name(row)
        tolerance = 1e-6 if "voltage" in kind else 2e-3
        assert value * TO_ORACLE.get(kind, 1e3) == pytest.approx(theirs[kind, element], abs=tolerance), (kind, element)


@pytest.mark.parametrize("seed", range(6))
def test_gradients_are_those_of_the_power_flow(seed):
    limits = limits_of(random_scenario(seed, buses=25, slots=1, strain=0.5))
    load, rows = np.full((4, 1), 0.02), np.arange(limits.rows["station_power"].start)
    gradients, in_band = np.zeros((len(rows), 4)), limits.gradients(limits.solve(load), rows, np.zeros_like(rows))
    np.put_along_axis(gradients, limits.band(rows).connections(), in_band, axis=1)
    for k, nudge in enumerate(1e-5 * np.eye(4)[:, :, None]):
        above, below = (
            limits.values(x, limits.solve(x, tolerance=1e-14))[rows, 0] for x in (load + nudge, load - nudge)
        )
        np.testing.assert_allclose(gradients[:, k], (above - below) / 2e-5, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_rows_above_a_floor_miss_none_and_columns_do_not_mix(seed):
    limits, rng = limits_of(random_scenario(seed, buses=25, slots=19, strain=0.5)), np.random.default_rng(seed)
    flow, load, slots = limits.flow, rng.uniform(0, 0.03, (4, 19)), rng.permutation(19)
    state = flow.solve(load, slots)
    values = flow.values(state)
    alone = [flow.values(flow.solve(load[:, [n]], slots[[n]])) for n in range(19)]
    assert values == pytest.approx(np.hstack(alone), abs=1e-8)
    is_above = rng.random(len(values)) < 0.3
    rows, found = flow.rows_above(state, np.where(is_above, values.max(axis=1) - 1e-9, np.inf))
    assert set(np.flatnonzero(is_above)) <= set(rows) and len(rows) < len(values) / 2
    assert np.array_equal(found, values[rows])


@pytest.mark.parametrize("seed", range(8))
def test_headroom_can_be_drawn_and_little_more(seed):
    document = random_scenario(seed, requests=8, slots=2)
    document["options"]["hold_limits"] = "slot_mean"
    plan, oracle = planned(document), Oracle(document)
    for k, room in enumerate(plan.allocation.headroom_kw[:, 1]):
        load = np.zeros_like(plan.allocation.power_kw)
        load[k, 1] += room
        assert grid_faults(document, plan, load, [1], oracle) == []
        load[k, 1] += 0.03 * room + 1
        unlimited = room > 1e6  # nothing but lines of no impedance lies between it and a PCC with no limit
        assert unlimited or grid_faults(document, plan, load, [1], oracle) != []


@pytest.mark.parametrize("more", [{"headroom": 0.3}, {"solar": True}])
def test_every_figure_of_headroom_is_within_a_percent_of_what_exact_flows_allow(more):
    problem = Problem(parse_scenario(synthetic(buses=150, stations=12, requests=100, slots=19, **more)))
    limits, load = problem.limits, np.zeros(problem.load_shape)
    bound = limits.bound[limits.flow_rows]
    room = limits.flow.headroom_at(limits.base_state, bound, problem.flow_connections)
    for own in np.eye(len(room))[:, :, None]:
        for factor, holds in (1.0, True), (1.01, False):
            values = limits.flow.values(limits.solve(load + own * factor * room))
            assert ((values <= bound + 1e-9).all(axis=0) == holds).all()


def test_a_limit_that_is_met_to_a_rounding_error_leaves_headroom_on_other_branches():
    problem = Problem(parse_scenario(two_stations([])))
    flow, state = problem.limits.flow, problem.limits.base_state
    bound, row = problem.limits.bound[problem.limits.flow_rows].copy(), flow.network.bus_index["a"]
    free = flow.headroom_at(state, bound, problem.flow_connections)
    bound[row] = flow.values(state)[row] - 5e-10
    room = flow.headroom_at(state, bound, problem.flow_connections)
    assert (room[0] == 0).all() and (free[1] > 0).all() and room[1] == pytest.approx(free[1])


def test_columns_that_are_worked_on_in_parts_give_the_same(monkeypatch):
    limits, rng = limits_of(random_scenario(1, buses=25, slots=19, strain=0.5)), np.random.default_rng(1)
    flow, load = limits.flow, rng.uniform(0, 0.03, (4, 19))
    rows, columns = rng.integers(len(flow.rows.given), size=50), rng.integers(19, size=50)
    values, gradients = flow.values(limits.solve(load)), flow.gradients(limits.solve(load), rows, columns)
    monkeypatch.setattr("app.grid.power_flow._WORTH_A_THREAD", 0)
    state, floor = limits.solve(load), values.max(axis=1) - 1e-9
    assert np.array_equal(flow.values(state), values)
    assert np.array_equal(flow.gradients(state, rows, columns), gradients)
    above, found = flow.rows_above(state, floor)
    assert np.array_equal(found > floor[above, None], values[above] > floor[above, None])
    assert set(above) >= set(np.flatnonzero(values.max(axis=1) > 0))


def test_base_values_that_are_not_kept_are_worked_out_alike(monkeypatch):
    document = random_scenario(2, buses=25, slots=19, strain=0.5)
    limits, rng = limits_of(document), np.random.default_rng(2)
    table = limits.values(limits.drawn, limits.base_state)
    monkeypatch.setattr("app.planning.problem.limits._FEW_VALUES", 0)
    base = limits_of(document).base_values
    for _ in range(3):
        rows, periods = rng.integers(len(table), size=30), rng.integers(19, size=30)
        for index in (rows, periods), np.ix_(rows, periods), rows:
            assert np.array_equal(base[index], table[index])


def test_a_base_load_with_no_solution_names_the_slot_the_bus_and_the_units():
    document = two_stations([])
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 100}, {"bus": "b", "p_kw": [100, 100, 4e5, 100]}]
    with pytest.raises(PlanningError, match=r'slot 2 \(2026-03-02T07:00:00\+01:00\).*bus "b".*units') as error:
        limits_of(document)
    assert error.value.code == "base_load_unsolvable"


def test_a_load_just_short_of_collapse_is_solved():
    document = two_stations([], slots=1)
    nose_mw = 1 / (2 * (0.001 + 0.001 * 2**0.5))  # v² / 2(r + |z|)
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 0.995e3 * nose_mw}]
    limits = limits_of(document)
    voltage = limits.flow.flow_of(limits.base_state).w[limits.network.bus_index["a"], 0] ** 0.5
    assert voltage == pytest.approx(Oracle(document).measure(0, [0, 0])["min_voltage", "a"], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_road_distances_are_those_that_networkx_finds(seed):
    document = random_scenario(seed, stations=9)
    document["grid"]["roads"] += [{"from_node": "S1", "to_node": "S8", "km": km} for km in (0, 7)]
    theirs = road_km(document)
    expected = [[theirs[home].get(to, np.inf) for to in theirs] for home in theirs]
    np.testing.assert_allclose(station_distances_km(parse_grid(document["grid"])), expected)
