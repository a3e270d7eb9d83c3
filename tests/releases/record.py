"""Works a release as its users would, and saves what it stored and what it answered.

    cd CHECKOUT_OF_THE_RELEASE && PYTHONPATH=. ./run python PATH/tests/releases/record.py PATH/tests/releases/VERSION

`app` and `tests` are then the release's own. The keys that it saves open nothing but the backup beside them.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from app.api.spec.examples import SCENARIO
from tests.harness import Client, Served, run_command
from tests.operation.site import PAIR, Site, at, forecast, request

PLAN_ROUTES = ["allocation", "vehicles", "shifts", "expected-shifts", "grid-state", "grid-state?slot=1", "grid"]
PLAN_ROUTES += ["convergence", "exports/ocpp", "exports/ocpp?version=2.0.1&rate_unit=A", "exports/openadr"]
TABLES = ["allocation", "shifts", "vehicles", "schedules"]
GRID_ROUTES = ["", "/status", "/options", "/replanning", "/forecast", "/plan", "/limits", "/shifts", "/estimate"]
GRID_ROUTES += ["/estimate/stations/depot", "/requests?as_of=2021-03-02T17:45:00Z"]


def command(*arguments):
    done = run_command(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def work_a_day(client):
    client.solve(SCENARIO)
    site = Site(client)
    site.call("PUT", "/options", {"max_shift_km": 3})
    past = [
        {"station": "depot", "arrival": at(-1440 * day + 200), "energy_kwh": 8, "stay_minutes": 40, "range_km": day % 4}
        for day in range(1, 29)
    ]
    site.call("POST", "/history", {"arrivals": past}, wait=60)
    site.limit("fuse", station="mall", max_kw=9)
    site.add(*PAIR, request("early", 0, 55, 20))
    site.plan(0, forecast(expected_from_history=True, price_per_kwh=0.3))
    site.answer("accept")
    site.report("early", "plugged_in", 1, station="depot")
    site.plan(10)
    site.report("early", "metered", 20, charged_kwh=11)
    site.plan(20)
    return site


def answers_of(client, site):
    paths = ["/v1/grids", "/v1/jobs", *(site.path + route for route in GRID_ROUTES)]
    for job in client.items("/v1/jobs", kind="plan"):
        routes = [*PLAN_ROUTES, *(f"exports/{name}.csv" for name in TABLES)] if job["summary"] else []
        paths += [f"/v1/jobs/{job['id']}/{route}" for route in ("scenario", *routes)]
    return {path: client.get(path).raise_for_status().text for path in paths}


def record_service(folder, scratch):
    with Served(scratch, workers=1) as served, Client(served.url) as client:
        site = work_a_day(client)
    with Served(scratch, workers=0) as served, Client(served.url) as site.client:
        queued = {"alone": site.client.submit(SCENARIO), "of_grid": site.submit(30)}
        answers = answers_of(site.client, site)
        data = "--data-dir", served.data_dir
        keys = {
            role: command("keys", "create", role, "--role", role, *grids, *data).strip()
            for role, grids in (("operator", []), ("coordinator", ["--grid", site.id]))
        }
        command("backup", folder / "backup.dump", *data)
    return {"grid": site.id, "queued": queued, "keys": keys, "answers": answers}


def record_plan_file(folder, scratch):
    (scratch / "scenario.json").write_text(json.dumps(SCENARIO))
    command("plan", scratch / "scenario.json", "--output", folder / "plan.json")
    exports = ["ocpp", "ocpp --rate-unit A --phases 1", "openadr", *(f"csv {name}" for name in TABLES)]
    return {words: command("export", *words.split(), folder / "plan.json") for words in exports}


def main(folder):
    with tempfile.TemporaryDirectory() as scratch:
        record = record_service(folder, Path(scratch)) | {"exports": record_plan_file(folder, Path(scratch))}
    (folder / "record.json.gz").write_bytes(gzip.compress(json.dumps(record, indent=1).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
