"""A body costs bounded time and memory to read, and harms no other."""

import gzip
import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from app.api.bodies.documents import decode_json
from app.api.spec.examples import SCENARIO
from app.domain.validation import parse_scenario
from app.domain.validation.report import MAX_FAULTS
from app.settings import Settings
from tests.harness import Client, Deployment, alive, eventually
from tests.refusals import faults

LARGE = json.dumps(SCENARIO).encode().ljust(400_000)  # goes to a parser's process


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    with Deployment(servers, tmp_path_factory.mktemp("parsing"), drain_seconds=2) as deployment:
        deployment.start_api()
        yield deployment


def frozen_parser(site, api):
    """The process that gets the next body, and stands for a parse that never ends."""
    assert api.post("/v1/jobs", content=LARGE).status_code == 202
    [parser] = eventually(lambda: [child for child in site.api.process.children() if alive(child)])
    parser.suspend()
    return parser


def post_and_stay(site, parser):
    """A connection whose body has reached the parser."""
    connection = socket.create_connection(("127.0.0.1", site.port))
    written = site.api.process.io_counters().write_chars
    connection.sendall(b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(LARGE) + LARGE)
    eventually(lambda: site.api.process.io_counters().write_chars > written + 60_000, what=f"a write to {parser}")
    return connection


@pytest.mark.parametrize(
    ("document", "pointer", "words"),
    [
        ({"grid": {"roads": [{}] * 11}}, "/grid/roads", "entries in grid/roads, 11,"),
        ({"stations": [{"plugs": [{}] * 4}] * 3}, "/stations", "entries in stations/plugs, 12,"),
        ({"lines": [{"r_matrix_ohm": [[0] * 11]}]}, "/lines", "entries in lines/r_matrix_ohm, 11,"),
        ({"profiles": {"a/b": [1] * 11}}, "/profiles/a~1b", "11"),
        ({"drawn_kwh": dict.fromkeys(map(str, range(11)), 0)}, "/drawn_kwh", "11"),
        ([0] * 11, "", "entries in the body"),
        ({"a": [[[]] * 10] * 10}, "", "112 lists and objects"),
    ],
)
def test_every_list_has_a_limit(document, pointer, words):
    [fault] = faults(decode_json, json.dumps(document).encode(), Settings(max_entries=10, max_history_arrivals=1))
    assert (fault.code, fault.pointer) == ("max_entries", pointer) and words in fault.message


def test_series_count_one_by_one_and_lists_with_a_limit_of_their_own_go_by_that():
    document = {"loads": [{"p_kw": [1] * 10}] * 10, "requests": [{}] * 11}
    assert decode_json(json.dumps(document).encode(), Settings(max_entries=10)) == document
    assert Settings(max_buses=10**6).entry_limit == 5 * 10**6 and Settings(max_buses=1).entry_limit == 500_000


@pytest.mark.parametrize(("part", "name"), [("grid", "roads"), ("forecast", "loads")])
def test_a_million_empty_objects_are_refused_by_their_number(api, part, name):
    body = gzip.compress(json.dumps(SCENARIO | {part: SCENARIO[part] | {name: [{}] * 10**6}}).encode(), 1)
    [fault] = api.post("/v1/jobs", content=body).json()["errors"]
    assert (fault["code"], fault["pointer"]) == ("max_entries", f"/{part}/{name}")


def test_checking_stops_at_a_stated_number_of_faults():

    roads = [{}] * MAX_FAULTS
    found = faults(parse_scenario, SCENARIO | {"grid": SCENARIO["grid"] | {"roads": roads}})
    assert [fault.code for fault in found] == ["missing_field"] * 1000 + ["more_faults"] * 2
    assert "stopped after 10,000 faults" in found[-1].message


def test_parse_ends_when_its_client_leaves_and_other_bodies_are_read_meanwhile(site, api):
    parser = frozen_parser(site, api)
    with post_and_stay(site, parser):
        assert api.post("/v1/jobs", content=LARGE).status_code == 202
        assert alive(parser)
    eventually(lambda: not alive(parser), seconds=10)


def test_parser_that_dies_takes_only_its_own_body_along(site, api):
    parser = frozen_parser(site, api)
    with post_and_stay(site, parser) as connection, ThreadPoolExecutor() as pool:
        other = pool.submit(api.post, "/v1/jobs", content=LARGE)
        eventually(lambda: len(site.api.process.children()) == 2)
        parser.kill()
        assert connection.recv(12) == b"HTTP/1.1 503"
        assert other.result().status_code == 202


def test_sigterm_ends_the_api_during_a_parse_and_the_client_is_told_to_try_again(site, api):
    parser = frozen_parser(site, api)
    with post_and_stay(site, parser) as connection:
        site.api.ask_to_stop()
        assert connection.recv(12) == b"HTTP/1.1 503"
    assert site.api.wait_or_kill(30) == 0
    eventually(lambda: not alive(parser), seconds=10)
    site.start_api()


def test_sigterm_ends_the_api_though_a_thread_hangs(site, api):
    with psycopg.connect(site.database_url) as gate, ThreadPoolExecutor() as pool:
        gate.execute("LOCK TABLE jobs")
        pool.submit(api.get, "/v1/jobs")
        eventually(lambda: site.sql("SELECT 1 FROM pg_locks WHERE relation = 'jobs'::regclass AND NOT granted"))
        site.api.ask_to_stop()
        assert site.api.wait_or_kill(30) != -signal.SIGKILL
    site.start_api()


@pytest.mark.parametrize(
    "limit", [{"max_parse_seconds": 0.01}, {"max_parse_memory_bytes": 10**6}], ids=lambda one: min(one)
)
def test_parse_is_ended_at_its_limit(deployment, limit):
    deployment.start_api(**limit)
    with Client(deployment.url) as api:
        answer = api.post("/v1/imports/grid", content=b"mpc.bus = [1 3 0 0];")  # a small file too
        assert (answer.status_code, answer.json()["code"]) == (413, *limit)
        eventually(lambda: not any(map(alive, deployment.api.process.children())), seconds=10)
        assert api.post("/v1/jobs", json=SCENARIO).status_code == 202
