"""Dispatch through several API processes, as the fault drill judges it, and when Postgres does not serve."""

import random
import time
from datetime import UTC, datetime

import pytest

from benchmarks.drill_dispatch import CHARGER_KW, CHARGERS, PATH, RATING_A, STATIONS, Garage, Vehicle, cable_amperes
from tests.harness import Client, eventually
from tests.service.pooler import needs_pgbouncer, pgbouncer


def answer(until, **limits_kw):
    setpoints = [{"id": name, "limit_kw": kw, "fallback_kw": 20} for name, kw in limits_kw.items()]
    return {"sequence": 1, "valid_until": datetime.fromtimestamp(until, UTC).isoformat(), "setpoints": setpoints}


@pytest.mark.parametrize(
    ("second", "unsafe"),
    [
        (answer(9, a=10, b=45), 0),
        (answer(9, b=45, a=10), 1),  # it raises before it cuts
        (answer(9, a=10, b=55), 1),
        (answer(11, a=10, b=45), 1),  # it outlasts the limit of c, which then rises to its fallback
    ],
)
def test_the_drill_knows_an_unsafe_answer(second, unsafe):
    assert cable_amperes(55) < RATING_A < cable_amperes(65)
    garage = Garage()
    garage.vehicles = {name: Vehicle("north", 60) for name in "abc"}
    garage.apply(answer(10, a=45, b=10, c=0), now=1)
    garage.apply(second, now=2)
    assert garage.harm["unsafe answers"] == unsafe


@needs_pgbouncer
def test_two_callers_with_lost_answers_stay_safe_through_two_apis_and_a_pooler(deployment):
    with pgbouncer(deployment.database_url, "transaction") as url:
        deployment.settings["database_url"] = url
        deployment.start_api()
        first_url, deployment.port = deployment.url, 0
        deployment.start_api()
        with Client(first_url) as first, Client(deployment.url) as second:
            garage, rng = Garage(), random.Random(1)
            garage.store(first)
            garage.at = time.time()
            for station in STATIONS:  # the second fills up when the first has taken the room
                garage.vehicles |= {f"{station}{n}": Vehicle(station, CHARGER_KW) for n in range(CHARGERS)}
                for turn in range(16):
                    garage.at += 0.2
                    garage.call(STATIONS[turn % 2], rng.choice([first, second]), rng)
    assert not any(garage.harm.values()) and list(garage.tally) == ["200"]
    assert garage.highest_loading > 0.8, "room was short"


def test_two_callers_that_are_away_by_turns_do_not_talk_the_base_load_down(deployment):
    deployment.start_api()
    garage, rng, away_until = Garage(), random.Random(1), dict.fromkeys(STATIONS, 0)
    with Client(deployment.url) as api:
        garage.store(api)
        garage.at = time.time()
        for _ in range(700):
            garage.at += rng.uniform(0.01, 0.3)
            station = rng.choice(STATIONS)
            if rng.random() < 0.015:
                away_until |= {each: garage.at + rng.uniform(1, 7) for each in rng.choice([[station], STATIONS])}
            if garage.at > away_until[station]:
                garage.call(station, api, rng)
    assert not any(garage.harm.values()) and garage.highest_loading > 0.9


def test_no_limit_is_given_that_cannot_be_remembered(deployment):
    deployment.start_api()
    call = {"sessions": [{"id": "van", "station": STATIONS[0]}]}
    with Client(deployment.url) as api:
        Garage.store(api)
        before = api.post(f"{PATH}/dispatch", json=call).json()["sequence"]
        deployment.alter_database("SET default_transaction_read_only = on")
        deployment.servers.sql(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{deployment.database_name}'"
        )
        refusal = api.post(f"{PATH}/dispatch", json=call)
        assert (refusal.status_code, refusal.json()["code"]) == (503, "postgres_read_only")
        assert api.get(f"{PATH}/fallback").status_code == 200
        deployment.alter_database("RESET default_transaction_read_only")
        assert eventually(lambda: api.post(f"{PATH}/dispatch", json=call).json().get("sequence")) == before + 1
