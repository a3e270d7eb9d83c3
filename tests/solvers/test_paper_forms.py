"""The cone form and the assignment against the paper's semidefinite program and subset constraints."""

import numpy as np
import pytest

from app.examples import five_node
from app.planning.objective import objective_of
from tests.solvers.instances import relaxed, with_options
from tests.solvers.paper_program import paper_optimum


def crowded(seed, ranges_km):
    """The five-node network with random lines, limits and ranges, and more demand at its far end than fits."""
    rng = np.random.default_rng(seed)
    document = five_node(int(rng.integers(22, 30)), max_load_kw=rng.uniform(1200, 1500))
    document["grid"]["pcc"]["max_kva"] = rng.uniform(4300, 4800)
    for line in document["grid"]["lines"]:
        line["r_ohm"], line["x_ohm"] = rng.uniform(0.045, 0.06, 2)
    for request in document["requests"]:
        request["max_detour_km"] = float(rng.choice(ranges_km))
    return with_options(document, beta=float(rng.choice([0, 0.5])), max_shift_km=20)


def optimum(document):
    solver, answer, _ = relaxed(document, "central")
    return -solver.lower_bound(objective_of(solver.problem).strict._replace(weight=answer.cost.weight))


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_program_has_the_same_optimum(seed):
    document = crowded(seed, ranges_km=[0, 0, 0, 0, 3, 3, 6])
    as_printed = paper_optimum(document)
    assert optimum(document) == pytest.approx(as_printed, rel=2e-5)
    assert paper_optimum(document, subsets=False) > as_printed * 1.001, "range anxiety does not bind here"


@pytest.mark.parametrize("seed", range(2))
def test_range_anxiety_changes_nothing_if_everyone_can_reach_every_station(seed):
    """Lemma 1. The longest way between two stations is 9 km."""
    document = crowded(seed, ranges_km=[9, 12])
    free = optimum(with_options(document, mode="free_travel"))
    assert optimum(document) == pytest.approx(free, rel=1e-6)
    assert paper_optimum(document) == pytest.approx(free, rel=2e-5)
    assert optimum(with_options(document, max_shift_km=0)) < free * 0.999, "nobody needs to move here"
