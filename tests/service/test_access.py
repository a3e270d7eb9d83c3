"""Who gets in. The walk covers every route of the OpenAPI document, so a new route is checked without being listed."""

import re

import pytest

from app.api.application import create_app
from app.api.spec.examples import SCENARIO
from tests.harness import Client, Deployment, eventually

ROUTES = [(method.upper(), path) for path, methods in create_app().openapi()["paths"].items() for method in methods]
OPEN = {"/healthz", "/readyz", "/v1/me"}
GUARDED = [(method, path) for method, path in ROUTES if path not in OPEN]
COORDINATOR_READS = r"/v1/(examples.*|jobs|jobs/\{job_id\}|grids|grids/\{grid_id\}/plan)"


def may_call(role, method, path):
    """The rule in docs/deployment.md, stated apart from the routes' own declarations."""
    if role == "viewer":
        return method == "GET"
    if role == "coordinator":
        return "shifts" in path or (method == "GET" and bool(re.fullmatch(COORDINATOR_READS, path)))
    if role == "dispatcher":
        return (method, path.removeprefix("/v1/grids/{grid_id}")) in {("POST", "/dispatch"), ("GET", "/fallback")}
    return True


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    with Deployment(servers, tmp_path_factory.mktemp("access")) as deployment:
        deployment.start_api()
        with Client(deployment.url) as client:
            deployment.loose_job, deployment.north_job = client.submit(SCENARIO), client.submit(SCENARIO)
            assert client.put("/v1/grids/north", json=SCENARIO["grid"]).status_code < 500
        deployment.sql("UPDATE jobs SET grid_id = 'north' WHERE id = %s", deployment.north_job)
        deployment.make_key("operator")
        yield deployment


def walk(site, key, routes=GUARDED, job_id="none", grid_id="none"):
    """The answer of each route. Ids that name nothing keep the walk from changing anything."""
    with Client(site.url, key) as client:
        for method, path in routes:
            url = re.sub(r"\{.*?\}", "none", path.replace("{job_id}", job_id).replace("{grid_id}", grid_id))
            yield method, path, client.request(method, url)


@pytest.mark.parametrize("key", [None, "pev_00000000_wrong"])
def test_no_route_answers_without_a_valid_key(site, key):
    for method, path, answer in walk(site, key):
        assert (answer.status_code, answer.headers.get("www-authenticate")) == (401, "Bearer"), (method, path)


@pytest.mark.parametrize("role", ["operator", "viewer", "coordinator", "dispatcher"])
def test_every_route_with_every_role(site, role):
    for method, path, answer in walk(site, site.make_key(role)[1]):
        assert answer.status_code != 401 and answer.status_code < 500, (method, path)
        assert (answer.status_code != 403) == may_call(role, method, path), (method, path)


@pytest.mark.parametrize("role", ["operator", "viewer", "coordinator", "dispatcher"])
def test_every_route_with_another_grids_key(site, role):
    key = site.make_key(role, "south")[1]
    routes = [(method, path) for method, path in GUARDED if "{job_id}" in path or "{grid_id}" in path]
    for job_id in (site.north_job, site.loose_job):
        for method, path, answer in walk(site, key, routes, job_id, "north"):
            assert answer.json()["code"] in ("job_not_found", "grid_forbidden", "role_forbidden"), (method, path)
    lists = [(method, path) for method, path in GUARDED if method == "GET" and "{" not in path]
    for _, path, answer in walk(site, key, lists):
        assert not any(secret in answer.text for secret in ("north", site.north_job, site.loose_job)), path


def test_key_limited_to_a_grid_has_that_grid_and_nothing_else(site):
    with Client(site.url, site.make_key("operator", "north")[1]) as client:
        assert [job["id"] for job in client.items("/v1/jobs")] == [site.north_job]
        assert client.read(f"/v1/jobs/{site.north_job}")["grid_id"] == "north"
        assert client.read("/v1/me")["grids"] == ["north"]
        assert client.post("/v1/jobs", json=SCENARIO).status_code == 403
        assert client.get("/v1/jobs", params={"grid": "south"}).status_code == 403
        assert client.get("/metrics").status_code == 403


def test_idempotency_keys_of_two_callers_do_not_meet(site):
    job_ids = set()
    for _ in range(2):
        with Client(site.url, site.make_key("operator")[1]) as client:
            job_ids.add(client.post("/v1/jobs", json=SCENARIO, headers={"Idempotency-Key": "same"}).json()["id"])
    assert len(job_ids) == 2


def test_with_keys_a_proxy_may_pass_its_own_host_name(site):
    with Client(site.url, site.make_key("viewer")[1]) as client:
        assert client.get("/v1/jobs", headers={"Host": "dispatch.example"}).status_code == 200


def test_life_of_a_key(deployment):
    refusal = deployment.run("api", "--host=0.0.0.0", "--port=0")
    assert refusal.returncode == 1 and "without an API key" in refusal.stderr

    deployment.start_api()
    secret = deployment.run(
        "keys", "create", "[bold]control room", "--role=viewer", "--grid=a", "--grid=b"
    ).stdout.strip()
    with Client(deployment.url, secret) as holder, Client(deployment.url) as stranger:
        assert eventually(lambda: stranger.read("/v1/me")["key_required"])
        assert holder.read("/v1/me") == {
            "key_required": True,
            "role": "viewer",
            "key_name": "[bold]control room",
            "grids": ["a", "b"],
        }
        [(key_id, row)] = deployment.sql("SELECT id, api_keys::text FROM api_keys")
        listing = deployment.run("keys", "list").stdout
        assert key_id in listing and "[bold]control room" in listing
        assert secret[-20:] not in row + listing + deployment.api.log_file.read_text()

        assert deployment.run("keys", "revoke", key_id).returncode == 0
        eventually(lambda: holder.get("/v1/jobs").status_code == 401, seconds=5)
        assert stranger.get("/v1/jobs").status_code == 401, "revoking the last key must not open the service"


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "other.example"}, "foreign_host"),
        ({"Host": "localhost.other.example"}, "foreign_host"),
        ({"Host": "other.example@localhost"}, "foreign_host"),
        ({"Host": "[::1"}, "foreign_host"),
        ({"Origin": "https://other.example"}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, None),
        ({"Host": "[::1]:8000"}, None),
    ],
)
def test_without_keys_other_sites_are_refused(client, headers, code):
    for path in ("/v1/jobs", "/openapi.json"):
        answer = client.get(path, headers=headers)
        assert (answer.status_code, answer.json().get("code")) == (403 if code else 200, code)
