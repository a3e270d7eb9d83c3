"""Where the per-bus and the central solver stop being practical: python -m benchmarks.solvers

Plans the bundled examples, and synthetic towns of growing size, with each solver. Times are CPU seconds from the parsed
scenario to the verified plan, with warm kernels.
"""

import argparse
import time
from typing import Any

from app.domain.errors import PlanningError
from app.domain.validation import parse_scenario
from app.examples import example, synthetic
from app.planning import plan
from benchmarks.scenarios import BALANCED

SOLVERS = {
    "pjadmm": {"solver": "pjadmm"},
    "pjadmm_bus": {"solver": "pjadmm_bus"},
    "clarabel": {"solver": "central", "central_solver": "clarabel"},
    "scs": {"solver": "central", "central_solver": "scs"},
}


def measure(document: dict[str, Any], solver: str, seconds: float) -> str:
    options = {**document.get("options", {}), **SOLVERS[solver], "time_limit_seconds": seconds}
    scenario, began = parse_scenario({**document, "options": options}), time.process_time()
    try:
        summary = plan(scenario).summary
    except PlanningError as error:
        return f"{time.process_time() - began:.2f} | | | | | {error.code}"
    exchanged = "" if summary.values_exchanged is None else f"{summary.values_exchanged:,}"
    figures = f"{summary.iterations:,} | {exchanged} | {summary.shortfall_kwh:.1f} | {summary.objective:.3f}"
    return f"{time.process_time() - began:.2f} | {figures} | {'' if summary.converged else 'stopped at the limit'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--examples", nargs="*", choices=BALANCED, default=BALANCED)
    parser.add_argument("--buses", nargs="*", type=int, default=[100, 400, 1600], help="sizes of the towns")
    parser.add_argument("--seconds", type=float, default=120, help="the time limit of one plan")
    arguments = parser.parse_args()
    documents = {name: example(name) for name in arguments.examples}
    for buses in arguments.buses:
        documents[f"town of {buses:,} buses"] = synthetic(
            buses=buses, stations=buses // 12, requests=2 * buses, slots=48
        )
    for solver in arguments.solvers:
        measure(example("five-node"), solver, arguments.seconds)  # loads code and kernels
    print("| Scenario | Solver | CPU seconds | Iterations | Values exchanged | Shortfall kWh | Objective | Note |")
    print("|---" * 8 + "|")
    for name, document in documents.items():
        for solver in arguments.solvers:
            print(f"| {name} | {solver} | {measure(document, solver, arguments.seconds)} |", flush=True)


if __name__ == "__main__":
    main()
