"""Time and memory of the default solver, from the parsed scenario to the verified plan.

    python -m benchmarks.planner stages [SCENARIO ...]   where the time goes, memory, and the distance from the bound
    python -m benchmarks.planner scaling                 a generated town, then ten times its requests or its buses

Each scenario runs in a process of its own. Times are the best of a few runs, and every timed plan is audited.
"""

import argparse
import copy
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple, get_args

import numpy as np

from app.domain.phases import says_phases
from app.domain.plan import Plan
from app.domain.scenario import Scenario
from app.domain.summary import Progress, Summary
from app.domain.validation import parse_scenario
from app.examples import NAMES, synthetic
from app.planning import plan, warm_up
from app.planning.monitor import Stage
from benchmarks.scenarios import read_scenario, short_name

REPEATS, ENOUGH_SECONDS = 7, 12
STAGES: tuple[Stage, ...] = get_args(Stage)
TOWN = {"buses": 1000, "stations": 50, "requests": 1000, "slots": 96, "headroom": 0.5}


class Run(NamedTuple):
    summary: Summary
    stage_seconds: list[float]
    peak_mb: float
    added_mb: float  # on top of the process with its kernels loaded


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def timed(scenario: Scenario) -> tuple[Plan, list[float]]:
    """With the seconds in each of `STAGES`. A plan returns to them for each rank. Its report counts as verifying."""
    marks: list[tuple[Stage, float]] = []

    def mark(progress: Progress) -> None:
        marks.append((progress.stage, time.perf_counter()))

    result, seconds = plan(scenario, on_progress=mark), dict.fromkeys(STAGES, 0.0)
    for (stage, begin), end in zip(marks, [*(at for _, at in marks[1:]), time.perf_counter()], strict=True):
        seconds[stage] += end - begin
    return result, list(seconds.values())


def measure_here(document: dict[str, Any]) -> Run:
    warm_up()
    idle_mb, scenario, runs = peak_mb(), parse_scenario(document), []
    for _ in range(REPEATS):
        result = None  # the last plan's memory is not this one's
        result, stages = timed(scenario)
        runs.append(Run(result.summary, stages, peak_mb(), peak_mb() - idle_mb))
        if sum(run.summary.solve_seconds for run in runs) > ENOUGH_SECONDS:
            break
    from tests.support.audit import audit  # the memory of other power flows is not the planner's
    from tests.support.phase_audit import phase_audit

    if faults := (phase_audit if says_phases(scenario) else audit)(document, result):
        raise AssertionError(faults[:5])
    return min(runs, key=lambda run: run.summary.solve_seconds)


def measure(document: dict[str, Any]) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(measure_here, document).result()


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def header(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def stages(sources: list[str]) -> None:
    header(
        "Scenario",
        "Seconds",
        "Preparing",
        "Solving",
        "Rounding",
        "Verifying",
        "Iterations",
        "Peak MB",
        "Shortfall gap %",
        "Objective gap %",
    )
    for source in sources:
        run = measure(read_scenario(source))
        summary, gaps = run.summary, run.summary.optimality
        row(
            short_name(source), summary.solve_seconds, *(f"{seconds:.3f}" for seconds in run.stage_seconds),
            summary.iterations, round(run.peak_mb),
            f"{100 * gaps.shortfall_gap_kwh / max(summary.due_kwh, 1):.2f}", f"{gaps.objective_gap_percent:.2f}",
        )  # fmt: skip


def busier(town: dict[str, Any], times: int) -> dict[str, Any]:
    """The same strain with more vehicles: every request, slightly varied, `times` over, on a grid as much stronger."""
    town, rng = copy.deepcopy(town), np.random.default_rng(0)
    grid = town["grid"]
    for element in [*grid["buses"], *grid["lines"], *grid["transformers"], *grid["stations"], grid["pcc"]]:
        for field in element.keys() & {"max_load_kw", "max_current_a", "b_us", "rating_kva", "max_kw", "max_kva"}:
            element[field] *= times
        for field in element.keys() & {"r_ohm", "x_ohm"}:
            element[field] /= times
    town["forecast"]["loads"] *= times
    town["requests"] = [
        {**request, "id": f"{request['id']}-{n}", "energy_kwh": request["energy_kwh"] * rng.uniform(0.9, 1.1)}
        for request in town["requests"]
        for n in range(times)
    ]
    return town


def scaling() -> None:
    header("Town", "Seconds", "Times", "Iterations", "MB above idle", "Times", "Shortfall %")
    towns = {
        "1,000 buses, 1,000 requests": synthetic(**TOWN),
        "10,000 buses": synthetic(**TOWN | {"buses": 10_000}),
        "10,000 requests, same strain": busier(synthetic(**TOWN), 10),
        "10,000 requests, overloaded": synthetic(**TOWN | {"requests": 10_000}),
    }
    first = None
    for name, town in towns.items():
        run = measure(town)
        first = first or run
        summary, seconds = run.summary, run.summary.solve_seconds
        row(
            name, seconds, seconds / first.summary.solve_seconds, summary.iterations,
            round(run.added_mb), run.added_mb / first.added_mb, f"{100 * summary.shortfall_kwh / summary.due_kwh:.1f}",
        )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["stages", "scaling"])
    parser.add_argument("scenarios", nargs="*", default=NAMES, help="files, or names of bundled examples")
    arguments = parser.parse_args()
    if arguments.measure == "scaling":
        scaling()
    else:
        stages(arguments.scenarios)


if __name__ == "__main__":
    main()
