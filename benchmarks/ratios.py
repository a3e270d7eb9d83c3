"""One plan's time against another's. The two take turns, each in its own process, so a machine's drift hits both.

    python -m benchmarks.ratios checkout FOLDER [SCENARIO ...] [--paper]   this planner against another checkout's
    python -m benchmarks.ratios city [SCENARIO]                            a city by phase, re-planned, and tenfold

Times are from the parsed scenario to the verified plan, on the wall clock, and the best of a few runs. The *floor* is
the time in the mode `greedy`, which reads the scenario, runs exact power flows and reports, and has no solver.
"""

import argparse
import copy
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from app.examples import synthetic
from app.examples.wiring import wired
from benchmarks.planner import header, row
from benchmarks.scenarios import GENERATED, read_scenario, short_name, side_by_side

ROUNDS, ENOUGH_SECONDS = 7, 30
HERE = Path(__file__).parent.parent
# It uses only what every release has. It prints a line when it is ready, and plans once for each that it reads.
_TIMER = """
import json, resource, sys, time
from pathlib import Path
from app.domain.validation import parse_scenario
from app.planning import plan, warm_up

warm_up()
scenario, *earlier = (parse_scenario(json.loads(Path(file).read_text())) for file in sys.argv[1:])
warm_start = plan(earlier.pop()).warm_start if earlier else None
print(flush=True)
for _ in sys.stdin:
    wall, cpu = time.perf_counter(), time.process_time()
    summary = plan(scenario, warm_start=warm_start).summary
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(time.perf_counter() - wall, time.process_time() - cpu, peak_mb, summary.shortfall_kwh, flush=True)
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of the whole process
    shortfall_kwh: float


class Entrant(NamedTuple):
    scenario: dict[str, Any]
    checkout: Path = HERE
    earlier: dict[str, Any] | None = None  # whose plan it starts from


def race(*entrants: Entrant) -> list[Run]:
    with tempfile.TemporaryDirectory() as folder:
        timers = [_start(entrant, Path(folder, str(n))) for n, entrant in enumerate(entrants)]
        runs: list[list[Run]] = [[] for _ in timers]
        for timer in timers:  # only once all have started is the machine quiet
            _ask(timer, "")
        for _ in range(ROUNDS):
            for timer, own in zip(timers, runs, strict=True):
                if sum(run.seconds for run in own) < ENOUGH_SECONDS:
                    own.append(Run(*map(float, _ask(timer, "\n").split())))
        for timer in timers:
            timer.communicate()
    return [min(own)._replace(peak_mb=own[0].peak_mb) for own in runs]


def _start(entrant: Entrant, folder: Path) -> subprocess.Popen[str]:
    folder.mkdir()
    files = {folder / "scenario": entrant.scenario} | ({folder / "earlier": entrant.earlier} if entrant.earlier else {})
    for file, document in files.items():
        file.write_text(json.dumps(document))
    return subprocess.Popen(
        [sys.executable, "-c", _TIMER, *files],
        cwd=entrant.checkout, env=os.environ | {"PYTHONPATH": str(entrant.checkout)},
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
    )  # fmt: skip


def _ask(timer: subprocess.Popen[str], line: str) -> str:
    assert timer.stdin and timer.stdout
    timer.stdin.write(line)
    timer.stdin.flush()
    if not (answer := timer.stdout.readline()):
        raise SystemExit("A plan failed.")
    return answer


def _unsolved(document: dict[str, Any]) -> Entrant:
    return Entrant(document | {"options": document.get("options", {}) | {"mode": "greedy"}})


def checkout(folder: Path, sources: list[str], paper: bool) -> None:
    ours = "Seconds", "CPU", "Peak MB", "Short kWh", "Floor"
    header("Scenario", *ours, "Other: seconds", "MB", "Short kWh", "Times as fast")
    for source in sources:
        document = read_scenario(source)
        if paper:  # naming one of its weights chooses it, in every release
            document["options"] = {"alpha": 0.01} | document.get("options", {})
        own, floor, other = race(Entrant(document), _unsolved(document), Entrant(document, folder.resolve()))
        row(
            short_name(source), own.seconds, own.cpu_seconds, round(own.peak_mb), round(own.shortfall_kwh),
            floor.seconds, other.seconds, round(other.peak_mb), round(other.shortfall_kwh),
            other.seconds / own.seconds,
        )  # fmt: skip


def city(source: str) -> None:
    document = read_scenario(source)
    requests, middle = document["requests"], len(document["requests"]) // 2
    # A generated town is built for its uneven houses. As it is, they alone would break its limits.
    by_phase = synthetic(**GENERATED[source], phases=True) if source in GENERATED else wired(copy.deepcopy(document))
    entrants = {
        "As it is": Entrant(document),
        "Re-planned after one arrival": Entrant(
            document, earlier=document | {"requests": requests[:middle] + requests[middle + 1 :]}
        ),
        "The floor": _unsolved(document),
        "By phase, in whole amperes": Entrant(by_phase),
        "Ten of it, each under its own PCC": Entrant(side_by_side(document, 10)),
    }
    runs = race(*entrants.values())
    header(short_name(source), "Seconds", "CPU", "Peak MB", "Times the first")
    for name, run in zip(entrants, runs, strict=True):
        row(name, run.seconds, run.cpu_seconds, round(run.peak_mb), run.seconds / runs[0].seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    measures = parser.add_subparsers(dest="measure", required=True)
    other = measures.add_parser("checkout")
    other.add_argument("folder", type=Path)
    other.add_argument("scenarios", nargs="*", default=["33-bus", *GENERATED])
    other.add_argument("--paper", action="store_true", help="under the paper's objective")
    measures.add_parser("city").add_argument("scenario", nargs="?", default="city")
    arguments = parser.parse_args()
    if arguments.measure == "city":
        city(arguments.scenario)
    else:
        checkout(arguments.folder, arguments.scenarios, arguments.paper)


if __name__ == "__main__":
    main()
