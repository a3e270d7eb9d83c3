"""Replay a day through the HTTP API, with history and without, beside full foresight and uncoordinated charging.

./run python -m benchmarks.replay [SCENARIO.json[.gz]]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from app.domain.validation import parse_scenario
from benchmarks.replay.judge import Verdict, judge
from benchmarks.replay.past import past_arrivals
from benchmarks.replay.runs import Replay, in_one_job
from benchmarks.scenarios import read_scenario
from tests.harness import Client, Served

DECLINING_SHARE = 0.2
TARGET = 0.97


def compare(client: Client, document: dict, seed: int, days: int, replan_on_decline: bool) -> dict[str, Verdict]:
    scenario, rng = parse_scenario(document), np.random.default_rng(seed)
    ids = [request.id for request in scenario.requests]
    declining = set(rng.choice(ids, round(DECLINING_SHARE * len(ids)), replace=False).tolist())
    runs = {"Full foresight": in_one_job(client, document, declining)}
    for name, history in ("With history", past_arrivals(scenario, days, rng)), ("Without history", None):
        runs[name] = Replay(client, document, scenario, declining).run(history, replan_on_decline=replan_on_decline)
    runs["Uncoordinated"] = in_one_job(client, document, (), mode="greedy")
    return {name: judge(document, scenario, day) for name, day in runs.items()}


def report(verdicts: dict[str, Verdict]) -> bool:
    """True if the day met its targets."""
    best_kwh = verdicts["Full foresight"].on_time_kwh
    print("| Run | On time, kWh | Of full foresight | Vehicles short | Redirected | Limits broken |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, each in verdicts.items():
        figures = f"{each.on_time_kwh:,.0f}", f"{each.on_time_kwh / best_kwh:.1%}", each.short_vehicles, each.redirected
        print(f"| {name} | {' | '.join(map(str, figures))} | {len(each.broken_limits)} |")
    faults = [
        f"{name}: {fault}"
        for name, each in verdicts.items()
        for fault in each.faults + (each.broken_limits if name != "Uncoordinated" else [])
    ]
    if verdicts["With history"].on_time_kwh < TARGET * best_kwh:
        faults.append(f"With history: under {TARGET:.0%} of full foresight")
    print("\n".join(faults) or "No limit was broken and no acknowledged redirection changed.")
    return not faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", default="33-bus", help="a file, or a bundled example; default: 33-bus")
    parser.add_argument("--seed", type=int, default=1, help="of the declining drivers and the history")
    parser.add_argument("--history-days", type=int, default=28)
    parser.add_argument("--replan-on-decline", action="store_true", help="at once, and not only at the next slot")
    parser.add_argument("--plugs", type=int, help="at every station, in place of the scenario's")
    parser.add_argument("--objective", choices=["operator", "paper"], help="in place of the scenario's options")
    given = parser.parse_args()
    document = read_scenario(given.scenario)
    if given.plugs is not None:
        document["grid"]["stations"] = [each | {"chargers": given.plugs} for each in document["grid"]["stations"]]
    if given.objective:
        document["options"] = {"objective": given.objective}
    with tempfile.TemporaryDirectory() as folder, Served(Path(folder), workers=1) as served, Client(served.url) as http:
        verdicts = compare(http, document, given.seed, given.history_days, given.replan_on_decline)
    sys.exit(0 if report(verdicts) else 1)


if __name__ == "__main__":
    main()
