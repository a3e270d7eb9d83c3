"""What a release stored opens whole and plans again. `record.py` made the files, by running that release."""

import csv
import gzip
import io
import json
import subprocess
from pathlib import Path

import pytest
from pytest import approx

from app.embedded.postgres import installation
from tests.harness import Client, Deployment, eventually, run_forked
from tests.operation.site import Site, at

RELEASE = Path(__file__).parent / "0.1.0"
RECORD = json.loads(gzip.decompress((RELEASE / "record.json.gz").read_bytes()))
FOR_EVER = {"retention_days": 36_500, "history_retention_days": 36_500}


def parsed(text):
    if text.startswith("{"):
        return json.loads(text)
    return [list(row.items()) for row in csv.DictReader(io.StringIO(text.removeprefix("\ufeff"), newline=""))]


def without_additions(now, then):
    """What a reader who knows only the release's fields, and only a table's first columns, sees."""
    if isinstance(now, dict) and isinstance(then, dict):
        if now.get("below_minimum_kwh"):  # the release counted limits at which a charger pauses as deliverable
            now = now | {"deliverable_kwh": approx(now["deliverable_kwh"] + now["below_minimum_kwh"], abs=2e-6)}
        return {name: without_additions(now[name], value) for name, value in then.items() if name in now}
    if isinstance(now, list) and isinstance(then, list):
        if then and isinstance(then[0], tuple):
            return now[: len(then)]
        return [*map(without_additions, now, then), *now[len(then) :]]
    return now


def changed_answers(client):
    answers = {path: (parsed(client.get(path).text), parsed(text)) for path, text in RECORD["answers"].items()}
    return {path: (now, then) for path, (now, then) in answers.items() if without_additions(now, then) != then}


def stored_site(client):
    site = Site.__new__(Site)
    site.client, site.id, site.path = client, RECORD["grid"], f"/v1/grids/{RECORD['grid']}"
    site.cursor = json.loads(RECORD["answers"][f"{site.path}/shifts"])["next_cursor"]
    return site


def upgrade(deployment):
    """The release's database as it left it, under this version's API."""
    arguments = ["--no-owner", "--no-privileges", "--dbname", deployment.database_url, RELEASE / "backup.dump"]
    subprocess.run([installation() / "bin/pg_restore", *arguments], check=True)
    assert deployment.sql("SELECT version_num FROM alembic_version") == [("0002",)]
    deployment.start_api()
    return Client(deployment.url, RECORD["keys"]["operator"])


@pytest.fixture(scope="module")
def unworked(servers, tmp_path_factory):
    """With no worker, so that the queued jobs stay as they were."""
    with Deployment(servers, tmp_path_factory.mktemp("upgraded")) as deployment, upgrade(deployment) as client:
        yield client


def test_every_answer_is_as_the_release_gave_it(unworked):
    assert len(RECORD["answers"]) > 70
    assert changed_answers(unworked) == {}


def test_keys_reach_as_far_as_they_did(unworked):
    url, feed = str(unworked.base_url), f"/v1/grids/{RECORD['grid']}/shifts"
    with Client(url) as nobody, Client(url, RECORD["keys"]["coordinator"]) as coordinator:
        assert [each.get(feed).status_code for each in (nobody, coordinator)] == [401, 200]
        assert coordinator.get("/v1/grids/another/shifts").status_code == 403


def test_grids_and_jobs_stay_on_the_papers_objective(unworked):
    site = stored_site(unworked)
    for job in unworked.items("/v1/jobs", kind="plan"):
        assert unworked.read(f"/v1/jobs/{job['id']}/scenario")["options"]["objective"] == "paper"
    options, status = site.get("/options"), site.get("/status")
    assert (options["objective"], options["max_shift_km"], status["changed_at"]) == ("paper", 3, None)
    as_the_release_showed_them = json.loads(RECORD["answers"][f"{site.path}/options"])
    for body in (options, as_the_release_showed_them):
        assert site.call("PUT", "/options", body) == options
        assert (site.get("/options"), site.get("/status")) == (options, status)


def test_queued_jobs_run_and_the_grid_plans_on_and_nothing_is_thinned_unasked(deployment):
    with upgrade(deployment) as client:
        site = stored_site(client)
        deployment.sql("UPDATE jobs SET superseded_at = now() - interval '2 days' WHERE superseded_at IS NOT NULL")
        eager = FOR_EVER | {"tick_seconds": 0.1, "thin_after_hours": 0, "keep_whole_every_hours": 0}
        worker = deployment.start_worker(**eager)
        alone, of_grid = (client.ended(job_id) for job_id in RECORD["queued"].values())
        assert (alone["summary"]["objective_name"], alone["summary"]["delivered_kwh"]) == (
            "paper",
            approx(80, abs=0.01),
        )
        assert (of_grid["summary"]["objective_name"], of_grid["adoption"]) == ("paper", "adopted")
        assert of_grid["summary"]["expected"]["vehicles"] > 0, "from the stored history"

        site.limit("out of order", station="market", max_kw=0)
        vehicles, first_new = site.plan(40), site.job["id"]
        assert (site.job["summary"]["objective_name"], vehicles["drives"]["station"]) == ("paper", "market")
        assert site.news() == [], "the accepted redirection stands, and the coordinator's cursor goes on"
        assert site.charged("early", 20) == 11
        site.plan(50)

        def thinned():
            return [job["id"] for job in client.items("/v1/jobs") if job["thinned_at"]]

        assert eventually(thinned) == [first_new]
        record = site.get("/carried-out", end=at(60))["items"]
        assert [(term["start"], term["end"]) for term in record[:-1]] == [(at(n), at(n + 10)) for n in range(0, 50, 10)]
        assert record[1]["setpoints"][0]["request_id"] == "early"

        worker.kill()
        deployment.start_worker(**eager, thin_legacy_jobs=True)
        eventually(lambda: sorted(thinned()) == sorted(term["job_id"] for term in record[:-1]))
        assert site.get("/carried-out", end=at(60))["items"] == record


def test_its_backup_is_restored(deployment):
    done = deployment.run("restore", RELEASE / "backup.dump")
    assert done.returncode == 0, done.stderr
    deployment.start_api()
    with Client(deployment.url, RECORD["keys"]["operator"]) as client:
        path = f"/v1/grids/{RECORD['grid']}"
        renumbered = [route for route in RECORD["answers"] if route.startswith((f"{path}/shifts", f"{path}/requests"))]
        assert list(changed_answers(client)) == renumbered, "a restore gives the feed's items new ids"
        assert client.read(f"{path}/requests/drives")["answer"] == "accepted"


@pytest.mark.parametrize("words", RECORD["exports"])
def test_its_plan_file_gives_the_same_exports(words):
    done = run_forked("export", *words.split(), RELEASE / "plan.json")
    assert done.returncode == 0, done.stderr
    then = parsed(RECORD["exports"][words])
    assert then and without_additions(parsed(done.stdout), then) == then
