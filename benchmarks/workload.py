"""Sets the estimate of a job's memory against the truth, through the service, with the worker's memory capped.

./run python -m benchmarks.workload [--seconds 5] [--cap-gb 4] [NAME ...]

The names are those of benchmarks/heavy.py, or files. It fails if a job that was accepted does not succeed.
"""

import argparse
import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import psutil

from app.domain.validation import parse_scenario
from app.workload import estimate_workload
from benchmarks.heavy import HEAVY
from benchmarks.scenarios import read_scenario, short_name
from tests.harness import Client, Deployment, Servers


def watch(client: Client, job_id: str, worker: psutil.Process) -> tuple[dict, int, float]:
    """The job at its end, and the peak memory and the processor time of its work horse."""
    peak_bytes, cpu_seconds = 0, 0.0
    while not (job := client.read(f"/v1/jobs/{job_id}", wait=0.05))["finished_at"]:
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            horse = worker.children()[0]
            status = Path(f"/proc/{horse.pid}/status").read_text()
            peak_bytes, cpu_seconds = 1024 * int(status.split("VmHWM:")[1].split()[0]), sum(horse.cpu_times()[:2])
    return job, peak_bytes, cpu_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(HEAVY))
    parser.add_argument("--seconds", type=float, default=5, help="each scenario's time_limit_seconds")
    parser.add_argument("--cap-gb", type=float, default=4, help="on the worker's address space")
    options, failed = parser.parse_args(), False

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = stack.enter_context(Deployment(stack.enter_context(Servers(folder / "servers")), folder))
        site.start_api()
        worker = site.start_worker(max_solve_seconds=max(60, options.seconds), max_attempts=1).process
        worker.rlimit(psutil.RLIMIT_AS, (round(options.cap_gb * 1e9),) * 2)
        client = stack.enter_context(Client(site.url))
        print(
            "| Scenario | Size | Estimate, MB | Answer, s | Peak, MB | Processor, s | Outcome |",
            "|---" * 7 + "|",
            sep="\n",
        )
        for name in options.names:
            document = HEAVY[name]() if name in HEAVY else read_scenario(name)
            document["options"] = document.get("options", {}) | {"time_limit_seconds": options.seconds}
            workload, body = estimate_workload(parse_scenario(document)), json.dumps(document)
            started = time.monotonic()
            answer = client.post("/v1/jobs", content=body)
            cells = [
                short_name(name),
                f"{workload.size:,}",
                f"{workload.bytes / 1e6:,.0f}",
                f"{time.monotonic() - started:.2f}",
            ]
            if answer.status_code == 202:
                job, peak_bytes, cpu_seconds = watch(client, answer.json()["id"], worker)
                failed |= job["status"] != "succeeded"
                outcome = (
                    job["error"]["code"] if job["error"] else ("stopped", "converged")[job["summary"]["converged"]]
                )
                cells += [f"{peak_bytes / 1e6:,.0f}", f"{cpu_seconds:.1f}", outcome]
            else:
                cells += ["", "", f"refused: {answer.json()['errors'][0]['pointer']}"]
            print(f"| {' | '.join(cells)} |", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
