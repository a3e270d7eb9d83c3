"""Time the compiling of a very first start: `python -m benchmarks.first_start [--against CHECKOUT] [--all]`.

Each run is a new process with an empty cache of kernels, which loads what the worker of `demo` loads and plans an
example. Another checkout is timed with the same Python, and with its whole warm-up if it has no shorter one.
Imports are not counted.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SCRIPT = """
import importlib.util, os, sys, time
from app.domain.validation import parse_scenario
from app.examples import example
from app.planning import plan, preload

scenario = parse_scenario(example("ten-node"))
warm_up = getattr(preload, sys.argv[1], preload.warm_up)
if importlib.util.find_spec("workers.kernels"):
    from workers.kernels import load
else:
    load = lambda warm_up: warm_up()
wall, before = time.perf_counter(), os.times()
load(warm_up)
plan(scenario)
spent = [after - earlier for after, earlier in zip(os.times(), before)]
print(time.perf_counter() - wall, sum(spent[:2]), sum(spent[2:4]))
"""


def seconds(checkout: Path, warm_up: str) -> list[float]:
    """On the clock, of CPU in the first process, and of CPU in those that it starts."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        command = [sys.executable, "-c", SCRIPT, warm_up]
        run = subprocess.run(command, cwd=checkout, env=variables, stdout=subprocess.PIPE, text=True, check=True)
    return [float(figure) for figure in run.stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout")
    parser.add_argument("--all", action="store_true", help="load what `serve` loads")
    arguments = parser.parse_args()
    print("| Checkout | Wait, s | CPU, s | CPU of its child processes, s |\n|---|---|---|---|")
    for checkout in filter(None, (Path(__file__).parents[1], arguments.against)):
        figures = seconds(checkout.resolve(), "warm_up" if arguments.all else "warm_up_common")
        print(f"| {checkout} |", " | ".join(f"{figure:.1f}" for figure in figures), "|", flush=True)


if __name__ == "__main__":
    main()
