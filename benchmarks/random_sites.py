"""Whether the default solver converges on seeded small sites: python -m benchmarks.random_sites

A site has one bus, up to three stations that are short of power and plugs, and 6 to 14 cars. Such problems are close to
linear programs with many ties, which is where a first-order method stalls. Each site is planned under every setting.
The exit status is 1 if any plan did not converge or is unsafe.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np

from app.domain.validation import parse_scenario
from app.planning import plan, warm_up
from tests.support.sites import random_site

SETTINGS = {"early": {}, "flat": {"prefer": "flat"}, "paper": {"objective": "paper"}}


class Result(NamedTuple):
    seed: int
    converged: bool
    safe: bool
    iterations: int  # of all the plan's solves together
    cpu_ms: float


def measure(seed: int, setting: str) -> Result:
    scenario, began = parse_scenario(random_site(seed, **SETTINGS[setting])), time.process_time()
    summary = plan(scenario).summary
    return Result(seed, summary.converged, summary.safe, summary.iterations, 1e3 * (time.process_time() - began))


def row(setting: str, results: list[Result]) -> str:
    _, converged, safe, iterations, cpu_ms = np.array(results).T
    figures = [len(results), converged.sum(), safe.sum()]
    figures += [*np.percentile(iterations, [50, 99, 100]), *np.percentile(cpu_ms, [50, 100])]
    slowest = max(results, key=lambda result: result.iterations)
    return f"| {setting} | {' | '.join(f'{figure:,.0f}' for figure in figures)} | {slowest.seed} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--settings", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    arguments = parser.parse_args()
    if arguments.sites < 1 or arguments.first_seed < 0:
        parser.error("--sites must be at least 1, and --first-seed at least 0")
    warm_up()
    print("| Setting | Sites | Converged | Safe | Iterations: median | 99% | Most", end=" ")
    print("| CPU ms: median | Most | Seed with the most iterations |\n" + "|---" * 10 + "|")
    seeds, failures = range(arguments.first_seed, arguments.first_seed + arguments.sites), []
    for setting in arguments.settings:
        results = [measure(seed, setting) for seed in seeds]
        print(row(setting, results), flush=True)
        failures += [f"{setting}: {result}" for result in results if not (result.converged and result.safe)]
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
