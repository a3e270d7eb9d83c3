import copy

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.planning.objective import objective_of
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout
from app.planning.solvers.per_bus.block import BusBlocks
from app.planning.solvers.per_bus.links import Links
from app.planning.solvers.per_bus.stations import remote_rows
from app.planning.solvers.pjadmm.coupling import Coupling
from tests.solvers.instances import leading_power_factor, with_options
from tests.support.audit import audit
from tests.support.feeders import at, planned, request, two_stations

BUSES, FAR = 12, 10  # a chain: bus n hangs on bus n - 1 and has station n - 1


def chain(**options):
    names = [str(n) for n in range(BUSES)]
    line = {"r_ohm": 0.5, "x_ohm": 0.4, "b_us": 20, "max_current_a": 60}
    return {
        "grid": {
            "pcc": {"bus": "0"},
            "buses": [{"id": name, "kv": 10} for name in names],
            "lines": [{"id": n, "from_bus": str(int(n) - 1), "to_bus": n, **line} for n in names[1:]],
            "stations": [{"id": n, "bus": n, "charger_kw": 150} for n in names[1:]],
        },
        "forecast": {"start": at(0), "slot_minutes": 30, "slots": 2, "loads": [{"bus": n, "p_kw": 40} for n in names]},
        "requests": [request(n, n, kwh=150) for n in names[1:]],
        "options": {"solver": "pjadmm_bus", **options},
    }


def step(blocks, wish, count=1):
    """All that the buses hold after some iterations, with the prices that they give their stations; a row a bus."""
    price = np.zeros_like(wish)
    for _ in range(count):
        blocks.step(np.ones_like(wish), wish, price, pull=0.1)
    terms, prices, rating_prices = blocks.state
    below_source = np.vstack([np.zeros((1, 6)), np.hstack([price, rating_prices.reshape(BUSES - 1, -1)])])
    return np.hstack([*terms, *prices, below_source])


def change_load(blocks, wish):
    blocks.local.base_p[FAR] += 0.3
    blocks.local.base_q[FAR] += 0.1


def change_station_power(blocks, wish):
    wish[FAR - 1] += 0.3


def change_limits(blocks, wish):
    blocks.local.least_w[FAR] = 1.05
    blocks.local.ratings.most[blocks.local.ratings.bus == FAR] = 0.0


def change_iterate(blocks, wish):
    blocks._averaged.terms[:, FAR] *= 1.1
    blocks._averaged.prices[:, FAR] += 0.1


@pytest.mark.parametrize(
    ("change", "reach"), [(change_load, 0), (change_station_power, 0), (change_limits, 1), (change_iterate, 2)]
)
def test_an_iteration_carries_news_to_neighbours_only(change, reach):
    """Each of an iteration's two exchanges carries news one bus further. Loads enter after both."""
    blocks, wish = BusBlocks(Problem(parse_scenario(chain()))), np.full((BUSES - 1, 2), 0.4)
    blocks.restart(wish, tightening=0.0)
    step(blocks, wish, 30)
    other, other_wish = copy.deepcopy(blocks), wish.copy()
    change(other, other_wish)

    changed = np.flatnonzero((step(blocks, wish) != step(other, other_wish)).any(axis=1))
    assert np.abs(changed - FAR).max() == reach
    assert (step(blocks, wish, BUSES) != step(other, other_wish, BUSES)).any(axis=1).all()


def test_with_its_links_cut_a_bus_learns_nothing_of_the_others(monkeypatch):
    """So the links, which count what they carry, are the only way."""
    for way in "up", "down":
        monkeypatch.setattr(Links, way, lambda self, messages: np.zeros_like(messages))
    blocks, wish = BusBlocks(Problem(parse_scenario(chain()))), np.full((BUSES - 1, 2), 0.4)
    blocks.restart(wish, tightening=0.0)
    step(blocks, wish)
    other = copy.deepcopy(blocks)
    change_iterate(other, wish)
    assert np.flatnonzero((step(blocks, wish, 5) != step(other, wish, 5)).any(axis=1)).tolist() == [FAR]


def test_links_count_the_values_that_cross_a_branch():
    links, messages = Links(np.array([-1, 0, 0, -1])), np.array([[[1.0], [2.0], [4.0], [8.0]]])
    assert (links.down(messages).ravel().tolist(), links.values_sent) == ([0, 1, 1, 0], 2)
    assert (links.up(messages).ravel().tolist(), links.values_sent) == ([6, 0, 0, 0], 4)


def test_a_plan_reports_what_its_iterations_sent(monkeypatch):
    sent, step_once = [], BusBlocks.step

    def watched(blocks, *arguments):
        before = blocks.links.values_sent
        step_once(blocks, *arguments)
        sent.append(blocks.links.values_sent - before)

    monkeypatch.setattr(BusBlocks, "step", watched)
    summary = planned(chain()).summary
    assert summary.converged
    assert (summary.iterations, summary.values_exchanged) == (len(sent), sum(sent))


def test_stations_talk_only_about_rows_that_their_vehicles_try_elsewhere():
    """Two cars of A try B, one for a slot and one for two: B's load and lag in two slots, and its arrivals in one."""
    cars = [request("brief", leave=30, max_detour_km=5), request("long", max_detour_km=5), request("stays", "B")]
    problem = Problem(parse_scenario(two_stations(cars, alpha=0.01)))
    coupling = Coupling(problem, objective_of(problem).first, shares_move=True)
    assert remote_rows(coupling, Layout(problem, np.arange(5))).count_nonzero() == 5
    assert remote_rows(coupling, Layout(problem, problem.fleet.default)).count_nonzero() == 0


def test_invented_losses_neither_stall_it_nor_reach_the_plan():
    document = with_options(leading_power_factor(), solver="pjadmm_bus")
    plan = planned(document)
    assert plan.summary.converged
    assert plan.allocation.power_kw.sum(axis=0) == pytest.approx(400, rel=5e-3)
    assert audit(document, plan) == []


def test_the_iteration_limit_gives_a_safe_plan_that_says_so():
    document = chain(max_iterations=7)
    plan = planned(document)
    assert (plan.summary.iterations, plan.summary.converged) == (7, False)
    assert audit(document, plan) == []
