"""The adaptation of the penalties: it damps a load that swings between two sets of tangents, and it dies out."""

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.planning.objective import objective_of
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout
from app.planning.solvers.pjadmm.coupling import Coupling
from app.planning.solvers.pjadmm.penalties import Moves, Penalties
from app.planning.solvers.pjadmm.steps import WorkingSet
from tests.support.feeders import planned, request, two_stations
from tests.support.sites import random_site


def levels(runs, turn=1, price_move=0.0, press=False):
    """After each of some runs in which the vehicle moves alike, and the load on or back."""
    problem = Problem(parse_scenario(two_stations([request("v")])))
    coupling = Coupling(problem, objective_of(problem).first, shares_move=True)
    penalties, layout, each = Penalties(coupling), Layout(problem, problem.fleet.default), np.ones(coupling.size)
    steps = WorkingSet(coupling, layout).steps(penalties.rho(coupling))
    for run in range(runs):
        moves = Moves(1e-3 * layout.cap, np.zeros(1), price_move * each, turn**run * each)
        penalties.observe(2.0 * press, 0.5)
        penalties.adapt(coupling, steps, moves, 1e3 * each)
        yield penalties.level


@pytest.mark.parametrize(("turn", "held"), [(-1, True), (1, False)])
def test_a_swinging_load_keeps_the_penalties_up_however_hard_the_balance_pulls_them_down(turn, held):
    assert (min(levels(20, turn)) > 0.01) == held


def test_however_hard_they_are_pushed_the_penalties_have_a_limit():
    growth = np.diff(np.log(list(levels(2000, price_move=1.0, press=True))))
    assert growth[0] > 1
    assert growth[1000:].sum() < 3 < growth[:10].sum()


@pytest.mark.parametrize("objective", ["operator", "paper"])
def test_small_sites_converge(objective):
    summaries = [planned(random_site(seed, objective=objective)).summary for seed in range(25)]
    assert all(summary.converged for summary in summaries)
    assert max(summary.iterations for summary in summaries) < 3000
