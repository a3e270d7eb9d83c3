"""Our planner beside CVXPY with Clarabel and with SCS: python -m benchmarks.peers [SCENARIO ...]

A scenario is a bundled example's name or a JSON file, which may be gzipped.

Ours is timed from the parsed scenario to the verified whole-vehicle plan, best of a few, and that plan is checked with
pandapower. A peer has less to do: one solve with divisible vehicles, at the weight of shortfall that we ended with.
Its tolerance is tightened step by step until its answer is within 0.2%, and only that last run is timed. Every run of
a peer has a process of its own, with a cap on time and memory; imports are not timed.

Errors are measured against a ten times finer solve with divisible vehicles, and count only where an answer is worse:
shortfall and load beyond the limits relative to all the energy asked for, and the objective relative to its size.
"""

import argparse
import gc
import multiprocessing
import resource
import sys
import time
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from app.domain.scenario import Scenario
from app.domain.validation import parse_scenario
from app.examples import example
from app.planning import plan, warm_up
from app.planning.monitor import Monitor
from app.planning.objective import objective_of
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution
from app.planning.safety.probe import Probe
from app.planning.solvers import solver_for
from app.planning.solvers.central import backends
from app.planning.solvers.central.backends import Backend, Program
from app.planning.solvers.central.model import Demand, grid_constraints
from app.planning.solvers.relaxation import Accuracy
from benchmarks.scenarios import BALANCED, read_scenario, short_name
from tests.support.audit import audit

TARGET = 2e-3
TOLERANCES = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7)
REFERENCE = Accuracy(primal=1e-4, dual=2e-4)
REPEAT_BELOW_SECONDS = 10


class Quality(NamedTuple):
    """Of the known vehicles, in MW·slots."""

    shortfall: float
    objective: float
    overload: float

    @classmethod
    def of(cls, solution: Solution) -> "Quality":
        problem, load = solution.layout.problem, solution.load()
        known, limits = solution.split(problem.known)[0], problem.limits
        beyond = Probe(limits, load).broken_planes().excess(load).sum() + np.maximum(load - limits.room, 0).sum()
        return cls(known.shortfall().sum(), objective_of(problem).figure(known), beyond)


class Reference(NamedTuple):
    best: Quality
    weight: float
    energy: float
    scale: float

    def errors(self, quality: Quality) -> list[float]:
        shortfall = (quality.shortfall - self.best.shortfall) / self.energy
        objective = (self.best.objective - quality.objective) / max(self.scale, abs(self.best.objective))
        return [max(error, 0.0) for error in (shortfall, objective, quality.overload / self.energy)]


class Timing(NamedTuple):
    seconds: float
    building_seconds: float  # the part spent on a peer's model
    iterations: int
    quality: Quality


def find_reference(scenario: Scenario) -> Reference:
    problem = Problem(scenario)
    solver = solver_for(problem, Monitor(scenario.options, None), None)
    every = np.ones(len(problem.choices.km), bool)
    best, cost = solver.solve(objective_of(problem).first, solver.first_guess(), every, REFERENCE)
    if not solver.monitor.converged:
        print("The reference solve stopped at its limit, so the errors below are rough.", file=sys.stderr)
    return Reference(Quality.of(best), cost.weight, problem.energy, cost.scale)


def time_ours(document: dict[str, Any], scenario: Scenario, repeats: int) -> tuple[Timing, list[str]]:
    """The best time, and the faults that the audit finds. Runs give the same plan, so one audit covers them all."""
    gc.freeze()
    first, *others = plans = [plan(scenario) for _ in range(repeats)]
    faults = audit(document, first) + ["runs differ" for other in others if other.vehicles != first.vehicles]
    summary = first.summary
    quality = Quality(summary.shortfall_kwh / (1e3 * first.slot_minutes / 60), summary.objective, 0.0)
    return Timing(min(p.summary.solve_seconds for p in plans), 0.0, summary.iterations, quality), faults


def solve_once(scenario: Scenario, backend: Backend, tolerance: float, weight: float) -> Timing | str:
    began = time.perf_counter()
    problem = Problem(scenario)
    demand = Demand(Layout(problem, np.arange(len(problem.choices.km))), objective_of(problem).first)
    constraints = demand.constraints | grid_constraints(problem, demand.load)
    cost = (weight * demand.loss + demand.rest) / demand.unit
    program = Program(cost, [part for part in constraints.values() if part.args[0].size], backend)
    built = time.perf_counter()
    run = program.run(tolerance, backends.ITERATION_LIMITS[backend])
    seconds = time.perf_counter() - began
    if run.verdict != "solved":
        return f"broke down after {seconds:.1f} s ({run.status})"
    return Timing(seconds, built - began, run.iterations, Quality.of(demand.solution()))


def child(pipe: Connection, gigabytes: float, scenario: Scenario, backend: Backend, *settings: float) -> None:
    solve_once(parse_scenario(example("five-node")), backend, *settings)  # so that the timed run finds its code loaded
    gc.freeze()  # or a peer would pay for collections that walk all that this process has loaded
    resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 2**30),) * 2)
    pipe.send("ready")
    try:
        pipe.send(solve_once(scenario, backend, *settings))
    except MemoryError:
        pipe.send(f"needs more than {gigabytes:g} GB")


def solve_in_child(arguments: argparse.Namespace, *task: Any) -> Timing | str:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=child, args=(theirs, arguments.gigabytes, *task))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(arguments.cap) else f"not finished in {arguments.cap:g} s"
    except EOFError:
        process.join()
        return f"died with code {process.exitcode} under a cap of {arguments.gigabytes:g} GB"
    finally:
        process.kill()
        process.join()


def time_peer(
    arguments: argparse.Namespace, scenario: Scenario, backend: Backend, reference: Reference
) -> tuple[Timing | None, str]:
    """The run at the loosest tolerance that is accurate enough; failing that, the last one that gave an answer."""
    last = None
    for tolerance in (t for t in TOLERANCES if t <= arguments.loosest):
        task = scenario, backend, tolerance, reference.weight
        timing = solve_in_child(arguments, *task)
        if isinstance(timing, str):
            return last, f"{'NOT accurate enough; ' * bool(last)}at tolerance {tolerance:g}: {timing}"
        if max(reference.errors(timing.quality)) <= TARGET:
            repeats = arguments.repeats - 1 if timing.seconds < REPEAT_BELOW_SECONDS else 0
            runs = [timing, *(solve_in_child(arguments, *task) for _ in range(repeats))]
            return min(run for run in runs if isinstance(run, Timing)), f"tolerance {tolerance:g}"
        last = timing
    return last, "NOT accurate enough at any tolerance"


def row(name: str, solver: str, timing: Timing | None, ours: Timing, reference: Reference, note: str) -> str:
    cells = [""] * 7
    if timing:
        building = f"{timing.building_seconds:.2f}" if timing.building_seconds else ""
        cells = [f"{timing.seconds:.3f}", building, f"{timing.seconds / ours.seconds:.1f}", str(timing.iterations)]
        cells += [f"{100 * error:.3f}" for error in reference.errors(timing.quality)]
    return f"| {' | '.join([name, solver, *cells, note])} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=BALANCED)
    parser.add_argument("--peers", nargs="*", choices=list(backends.NAMES), default=list(backends.NAMES))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cap", type=float, default=120, help="seconds for one run of a peer")
    parser.add_argument("--gigabytes", type=float, default=12, help="address space for one run of a peer")
    parser.add_argument("--loosest", type=float, default=TOLERANCES[0], help="the first tolerance to try")
    arguments = parser.parse_args()
    warm_up()
    print("| Scenario | Solver | Seconds | Of which building | Times ours | Iterations", end=" ")
    print("| Shortfall error % | Objective error % | Overload % | Note |\n" + "|---" * 10 + "|")
    failed = False
    for source in arguments.scenarios:
        name, document = short_name(source), read_scenario(source)
        document["options"] = {**document.get("options", {}), "solver": "pjadmm", "objective": "paper"}
        scenario = parse_scenario(document)
        reference = find_reference(scenario)
        ours, faults = time_ours(document, scenario, arguments.repeats)
        failed |= bool(faults)
        verdict = f"FAILS the audit: {faults[:3]}" if faults else "whole vehicles; passes the audit"
        print(row(name, "pev-dispatch", ours, ours, reference, verdict), flush=True)
        for backend in arguments.peers:
            timing, note = time_peer(arguments, scenario, backend, reference)
            print(row(name, backends.NAMES[backend], timing, ours, reference, note), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
