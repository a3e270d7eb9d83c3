"""Time the power flow phase by phase: `python -m benchmarks.phase_flow [SCENARIO ...]`.

With no scenario it takes `garage`, and a town and a city nearly all of whose buses have load. Each station has a
connection on each of its phases, and headroom is found for those and for all of them together. Times are the least CPU
time of a few runs.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

from app.domain.phases import bus_phases
from app.domain.scenario import Scenario
from app.domain.validation import parse_scenario
from app.examples import example, synthetic
from app.grid.flows import Connection
from app.grid.network import build_network
from app.grid.phases import PhaseFlow, warm_up
from benchmarks.scenarios import read_scenario, short_name

COLUMNS, TANGENTS, RUNS = 96, 1000, 5
CHARGING_MW = 5e-4


def milliseconds(work: Callable[[], object]) -> str:
    seconds = []
    for _ in range(RUNS):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return f"{1e3 * min(seconds):.1f}"


def row(scenario: Scenario) -> list[object]:
    grid, rng = scenario.grid, np.random.default_rng(0)
    network, phases = build_network(grid), bus_phases(grid)
    connections = [Connection(network.bus_index[s.bus], p, True) for s in grid.stations for p in phases[s.bus]]
    flow = PhaseFlow(grid, scenario.forecast, network, connections)
    slot = np.arange(COLUMNS) % scenario.forecast.slots
    load = rng.uniform(0, 2 * CHARGING_MW, (len(connections), COLUMNS))
    state = flow.solve(load, slot)
    values = flow.values(state)
    rows, columns = rng.integers(len(values), size=TANGENTS), np.sort(rng.integers(COLUMNS, size=TANGENTS))
    bound = np.maximum(flow.rows.given[:, None], values + 1e-3)
    asked = connections + [Connection(network.bus_index[s.bus], "abc", True) for s in grid.stations]
    return [
        len(grid.buses),
        len(flow._solver.ladder.parent) - 1,
        len(grid.stations),
        milliseconds(lambda: PhaseFlow(grid, scenario.forecast, network, connections)),
        milliseconds(lambda: flow.solve(1.1 * load, slot, state)),
        milliseconds(lambda: flow.values(state)),
        milliseconds(lambda: flow.gradients(state, rows, columns)),
        milliseconds(lambda: flow.headroom_at(state, bound, asked)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="files, or names of bundled examples")
    documents = {short_name(name): read_scenario(name) for name in parser.parse_args().scenarios}
    documents = documents or {
        "garage": example("garage"),
        "town": synthetic(buses=900, stations=55, slots=COLUMNS),
        "city": synthetic(buses=10_000, stations=400, slots=COLUMNS),
    }
    warm_up()
    print(f"| Scenario | Buses | Nodes | Stations | Build | Solve | Values | {TANGENTS:,} tangents | Headroom |")
    print("|---" * 9 + "|")
    for name, document in documents.items():
        print("|", " | ".join(map(str, [name, *row(parse_scenario(document))])), "|", flush=True)


if __name__ == "__main__":
    main()
