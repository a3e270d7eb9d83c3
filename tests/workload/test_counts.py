"""The counts, against what the planner builds."""

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.planning.problem.problem import Problem
from app.workload.counts import count
from benchmarks.heavy import all_in_range, expecting, long_stays, with_phases

TOWN = synthetic(buses=100, stations=12, requests=400)
EXACT = {
    "town": TOWN,
    "paper": TOWN | {"options": {"objective": "paper"}},
    "greedy": TOWN | {"options": {"mode": "greedy"}},
    "free travel": TOWN | {"options": {"mode": "free_travel"}},
    "anywhere": TOWN | {"options": {"mode": "free_travel"}, "grid": TOWN["grid"] | {"roads": []}},
    "re-plan": TOWN | {"as_of": TOWN["requests"][200]["arrival"]},
    "sampled homes": synthetic(buses=300, stations=200, requests=2000),
    "all in range": all_in_range(80, 200),
    "beyond the horizon": long_stays(100, 48),
    "expected": expecting(10, 48, 600, range_km=3),
}
BOUNDED = {
    "waits": synthetic(buses=100, stations=12, requests=1000, plugs=True),
    "instants": TOWN | {"options": {"hold_limits": "instant"}},
    "phases": with_phases(synthetic(buses=100, stations=8, requests=300, plugs=True)),
}


def ratios(document):
    """Of each count to the truth."""
    scenario = parse_scenario(document)
    counts, problem = count(scenario), Problem(scenario)
    window = np.diff(problem.fleet.window_ptr)
    return {
        "vehicles": (counts.requests + counts.groups) / len(window),
        "stay_slots": counts.stay_slots / window.sum(),
        "choices": counts.choices / len(problem.choices.vehicle),
        "choice_slots": counts.choice_slots / window[problem.choices.vehicle].sum(),
        "periods": counts.periods / problem.load_shape[1],
        "connections": counts.connections / problem.load_shape[0],
    }


@pytest.mark.parametrize("name", EXACT)
def test_counts_are_the_planners(name):
    assert {what: ratio for what, ratio in ratios(EXACT[name]).items() if not 0.9 <= ratio <= 1.1} == {}


@pytest.mark.parametrize("name", BOUNDED)
def test_what_depends_on_who_meets_whom_is_not_counted_short(name):
    assert {what: ratio for what, ratio in ratios(BOUNDED[name]).items() if not 0.9 <= ratio <= 3} == {}
