"""Plan a city balanced, and then phase by phase in whole amperes: `python -m benchmarks.phase_plan [SCENARIO]`.

A scenario that is given must be balanced, and is `wired` for the second plan. By default both are synthetic.
"""

import argparse
import resource
import time

from app.domain.validation import parse_scenario
from app.examples import synthetic
from app.examples.wiring import wired
from app.planning import plan, warm_up
from benchmarks.scenarios import read_scenario


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", help="a file, or the name of a bundled example")
    source = parser.parse_args().scenario
    warm_up()
    print("| Plan | Seconds | Of CPU | Peak GB so far | Iterations | Served, % of what is due |\n" + "|---" * 6 + "|")
    for name, phases in ("Balanced", False), ("By phase", True):
        if source:
            scenario = parse_scenario(wired(read_scenario(source)) if phases else read_scenario(source))
        else:
            scenario = parse_scenario(synthetic(buses=10_000, stations=400, requests=10_000, slots=96, phases=phases))
        wall, cpu = time.perf_counter(), time.process_time()
        summary = plan(scenario).summary
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        assert summary.safe and summary.converged
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        served = 100 * summary.delivered_kwh / summary.due_kwh
        print(f"| {name} | {wall:.1f} | {cpu:.1f} | {peak:.2f} | {summary.iterations} | {served:.2f} |", flush=True)


if __name__ == "__main__":
    main()
