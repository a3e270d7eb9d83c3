"""Seeded random problems with every feature, and their fractional optimum by any solver."""

import numpy as np

from app.domain.validation import parse_scenario
from app.planning.monitor import Monitor
from app.planning.objective import objective_of
from app.planning.problem.problem import Problem
from app.planning.solvers import solver_for
from app.planning.solvers.relaxation import Accuracy
from tests.support.feeders import at, random_scenario, request, two_stations

FINE = Accuracy(primal=1e-5, dual=1e-4)


def with_options(document, **options):
    return {**document, "options": {**document.get("options", {}), **options}}


def operating_scenario(seed):
    """A random feeder. By the seed's bits it has prices and timed limits, expected vehicles, and a day under way."""
    document, rng = random_scenario(seed), np.random.default_rng([seed, 1])
    forecast, grid = document["forecast"], document["grid"]
    minutes, stations = forecast["slot_minutes"], [station["id"] for station in grid["stations"]]
    if seed & 1:
        forecast["price_per_kwh"] = rng.uniform(-0.05, 0.3, forecast["slots"]).tolist()
        period = {"start": at(2 * minutes), "end": at(3.5 * minutes)}
        document["limits"] = [
            {"id": "curtailed", "pcc": grid["pcc"][0]["bus"], "max_kva": rng.uniform(100, 200), **period},
            {"id": "fuse", "bus": grid["stations"][0]["bus"], "max_kw": rng.uniform(20, 60), **period},
            {"id": "out of order", "station": stations[1], "max_kw": 0, **period},
        ]
    if seed & 2:
        typical = {"energy_kwh": minutes / 4, "stay_minutes": 2 * minutes, "ranges": [{"km": 4, "share": 0.5}]}
        forecast["expected_arrivals"] = [{"station": k, "vehicles": rng.uniform(0.5, 2), **typical} for k in stations]
    if seed & 4:
        document |= {"as_of": at(0.4 * minutes), "drawn_kwh": {k: rng.uniform(0, minutes / 10) for k in stations}}
        for told in document["requests"][::4]:
            told["assignment"] = {"station": told["station"], "state": str(rng.choice(["published", "firm"]))}
    return document


def relaxed(document, solver, accuracy=FINE, **options):
    """The solver after its first solve, its answer with divisible vehicles, and the monitor."""
    problem = Problem(parse_scenario(with_options(document, solver=solver, **options)))
    monitor = Monitor(problem.scenario.options, None)
    relaxation = solver_for(problem, monitor, None)
    every, cost = np.ones(len(problem.choices.km), bool), objective_of(problem).first
    return relaxation, relaxation.solve(cost, relaxation.first_guess(), every, accuracy), monitor


def leading_power_factor():
    """A capacitor's 300 kvar flow back through a line of reactance alone, to a PCC of 500 kVA."""
    document = two_stations([request(f"v{n}", kwh=50) for n in range(12)], slots=2)
    document["grid"]["pcc"]["max_kva"] = 500
    document["grid"]["lines"][0] |= {"r_ohm": 0.0, "x_ohm": 0.1}
    document["forecast"]["loads"] = [{"bus": "a", "p_kw": 0, "q_kvar": -300}]
    return document
