"""The estimate lets through what users bring, and says of the rest what to reduce."""

import pytest

from app.api.spec.examples import SCENARIO
from app.domain.errors import InvalidInputError
from app.domain.validation import parse_scenario
from app.examples import NAMES, example, synthetic
from app.settings import Settings
from app.store import jobs
from app.workload import estimate_workload
from benchmarks.heavy import HEAVY, all_in_range, long_stays, solved_by
from benchmarks.scenarios import side_by_side
from tests.harness import Client


def job_for(document, **settings):
    return jobs.plan_job(parse_scenario(document), Settings(**settings))


@pytest.mark.parametrize("name", NAMES)
def test_examples_are_small_jobs(name):
    assert not job_for(example(name)).large


def test_scenario_with_nothing_to_plan_is_a_small_job():
    assert not job_for(SCENARIO | {"grid": SCENARIO["grid"] | {"stations": [], "roads": []}, "requests": []}).large


@pytest.mark.parametrize("name", ["all-in-range", "week-long-stays", "expected-day"])
def test_heavy_but_real_scenarios_are_planned_as_large_jobs(name):
    assert job_for(HEAVY[name]()).large


def test_short_stays_in_a_long_horizon_are_no_large_job():
    assert not job_for(synthetic(buses=20, stations=4, requests=1000, slots=2016)).large


@pytest.mark.parametrize(
    ("make", "pointer", "words"),
    [
        (HEAVY["expected-week"], "/forecast/expected_arrivals", "100,800 groups"),
        (lambda: long_stays(5000, 2016), "/requests", "longer slots"),
        (lambda: all_in_range(2000, 10_000, 24), "/options/max_shift_km", "2,000 choices"),
        (lambda: synthetic(buses=10_000, requests=10, slots=2016), "/forecast/slots", "10,000 buses"),
        (lambda: solved_by("central", long_stays(300, 2016)), "/options/solver", 'Use "pjadmm"'),
    ],
    ids=["expected", "stays", "choices", "grid", "solver"],
)
def test_too_much_is_refused_with_what_to_reduce(make, pointer, words):
    with pytest.raises(InvalidInputError) as refusal:
        job_for(make())
    [fault] = refusal.value.faults
    assert (fault.code, fault.pointer) == ("max_job_memory_bytes", pointer) and words in fault.message


def test_api_refuses_before_it_queues(deployment):
    deployment.start_api()
    with Client(deployment.url) as api:
        assert api.post("/v1/jobs", json=HEAVY["expected-week"]()).json()["errors"][0]["code"] == "max_job_memory_bytes"


def test_feeders_that_are_planned_in_turn_count_their_working_memory_once():
    one = synthetic(buses=2000, stations=5, requests=20, slots=2016)
    four = side_by_side(one, 4)
    assert job_for(four).large
    with pytest.raises(InvalidInputError, match="max_job_memory_bytes"):  # vehicles may drive to any of them
        job_for(four | {"options": {"mode": "free_travel"}})


def test_a_request_at_a_station_that_is_gone_does_not_fail_the_estimate():
    scenario = parse_scenario(side_by_side(long_stays(10, 2016), 8))
    gone = scenario.requests[0].model_copy(update={"id": "late", "station": "gone"})
    assert estimate_workload(scenario.model_copy(update={"requests": [*scenario.requests, gone]})).bytes
