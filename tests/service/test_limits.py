"""Bodies as clients send them, and the limits on them."""

import gzip
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.api.bodies.documents import check_sizes, decode_json
from app.api.spec.examples import SCENARIO
from app.domain.errors import InvalidInputError
from app.examples import synthetic
from app.settings import Settings
from tests.harness import Client, Deployment, eventually

TEXT = json.dumps(SCENARIO | {"name": "Dépôt"}, ensure_ascii=False)
LIMITS = {"max_buses": 30, "max_stations": 4, "max_slots": 20, "max_requests": 30, "max_size": 900, "max_choices": 100}


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    """No worker, so that jobs stay queued."""
    sizes = {"max_body_bytes": 500_000, "max_buffered_bytes": 600_000, "max_queued_jobs": 3}
    with Deployment(servers, tmp_path_factory.mktemp("limits"), **sizes, **LIMITS) as deployment:
        deployment.start_api()
        yield deployment


@pytest.fixture
def api(site):
    site.sql("DELETE FROM jobs")
    with Client(site.url) as client:
        yield client


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (TEXT.encode(), {"Content-Type": "application/x-www-form-urlencoded"}),  # curl's default
        (TEXT.encode("utf-8-sig"), {}),
        (TEXT.encode("utf-16"), {}),  # PowerShell's
        (gzip.compress(TEXT.encode()), {"Content-Encoding": "gzip"}),
        (gzip.compress(TEXT.encode()), {}),
        (gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()), {}),
        (TEXT.encode().ljust(500_000), {}),
    ],
    ids=["form", "bom", "utf-16", "gzip", "gzip unannounced", "gzip members", "at the limit"],
)
def test_ordinary_bodies_are_read(api, body, headers):
    answer = api.post("/v1/jobs", content=body, headers=headers)
    assert (answer.status_code, answer.json()["name"]) == (202, "Dépôt")


@pytest.mark.parametrize(
    ("body", "headers", "status", "code"),
    [
        (b" " * 500_001, {}, 413, "max_body_bytes"),
        ([b" " * 200_000] * 3, {}, 413, "max_body_bytes"),
        (gzip.compress(b" " * 20_000_000), {"Content-Encoding": "gzip"}, 413, "max_body_bytes"),
        (gzip.compress(TEXT.encode())[:-9], {}, 400, "invalid_gzip"),
        (TEXT.encode(), {"Content-Encoding": "gzip"}, 400, "invalid_gzip"),
        (TEXT.encode(), {"Content-Encoding": "br"}, 415, "unsupported_encoding"),
        (b"[" * 40_000, {}, 422, "max_nesting"),
        (b"", {}, 422, "invalid_json"),
        (b"{'grid': 1}", {}, 422, "invalid_json"),
        (b"1" * 9_000, {}, 422, "invalid_json"),
        (b'{"name": "\xff"}', {}, 422, "invalid_json"),
        (b'{"name": "a", "name": "b"}', {}, 422, "duplicate_field"),
        (TEXT.replace("Dépôt", r"a\u0000").encode(), {}, 422, "invalid_text"),
        (TEXT.replace("Dépôt", r"a\ud800").encode(), {}, 422, "invalid_text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_bodies_are_refused_by_name(api, body, headers, status, code):
    answer = api.post("/v1/jobs", content=iter(body) if isinstance(body, list) else body, headers=headers)
    problem = answer.json()
    assert (answer.status_code, (problem["errors"] or [problem])[0]["code"]) == (status, code)
    assert api.items("/v1/jobs") == []


def test_brackets_in_text_are_not_nesting():
    document = {"a": ["\\", '"' + "[" * 99, "{" * 99 + "\\"], "b": [[[[[[[1]]]]]]]}
    assert decode_json(json.dumps(document).encode(), Settings(max_nesting=8)) == document
    with pytest.raises(InvalidInputError, match="max_nesting"):
        decode_json(json.dumps([document]).encode(), Settings(max_nesting=8))


@pytest.mark.parametrize(
    ("sizes", "limit"),
    [
        ({"buses": 31}, "max_buses"),
        ({"stations": 5}, "max_stations"),
        ({"slots": 21}, "max_slots"),
        ({"requests": 31}, "max_requests"),
        ({"buses": 30, "slots": 20, "requests": 20}, "max_size"),
        ({"stations": 4, "requests": 26}, "max_choices"),
    ],
)
def test_each_size_limit_is_named(api, sizes, limit):
    answer = api.post("/v1/jobs", json=synthetic(**{"buses": 20, "stations": 2, "slots": 4, "requests": 5} | sizes))
    [fault] = answer.json()["errors"]
    assert (answer.status_code, fault["code"]) == (422, limit)
    assert f"{limit} ({LIMITS[limit]})" in fault["message"]


def test_default_limits_are_well_above_a_city():
    check_sizes(Settings(), buses=5 * 10_464, stations=5 * 400, slots=2 * 96, requests=5 * 10_000)
    with pytest.raises(InvalidInputError, match="max_slots"):
        check_sizes(Settings(), slots=10**9)


def test_time_limit_above_the_services_is_refused(api):
    [fault] = api.post("/v1/jobs", json=SCENARIO | {"options": {"time_limit_seconds": 601}}).json()["errors"]
    assert (fault["code"], fault["pointer"]) == ("max_solve_seconds", "/options/time_limit_seconds")


def test_queue_depth_holds_under_concurrent_posts_and_a_repeat_still_gets_its_job(api):
    first = api.post("/v1/jobs", json=SCENARIO, headers={"Idempotency-Key": "k"})
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: api.post("/v1/jobs", json=SCENARIO), range(8)))
    assert sorted(answer.status_code for answer in answers) == [202] * 2 + [429] * 6
    refusal = next(answer for answer in answers if answer.status_code == 429)
    assert refusal.json()["code"] == "max_queued_jobs" and refusal.headers["retry-after"]
    assert api.post("/v1/jobs", json=SCENARIO, headers={"Idempotency-Key": "k"}).json()["id"] == first.json()["id"]
    assert api.post("/v1/jobs", content=b"?" * 400_000).status_code == 429, "a large body is not even parsed"
    assert "pev_queue_depth 3.0" in api.get("/metrics").text


def test_wait_gives_202_when_the_time_is_up(api):
    answer = api.post("/v1/jobs", json=SCENARIO, params={"wait": 0.2})
    assert (answer.status_code, answer.json()["status"]) == (202, "queued")


def test_bodies_in_memory_are_bounded_together_and_freed_when_a_client_leaves(site, api):
    def code():
        return api.post("/v1/jobs", content=b" " * 250_000).json()["code"]

    def is_refused_beside_a_slow_body():
        """Not if it overtakes the slow one, which is then the one to be refused."""
        with socket.create_connection(("127.0.0.1", site.port)) as slow:
            slow.sendall(
                b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 450000\r\n\r\n" + b" " * 400_000
            )
            api.get("/readyz")
            return code() == "max_buffered_bytes"

    eventually(is_refused_beside_a_slow_body, seconds=10)
    eventually(lambda: code() == "invalid_input", seconds=10)
