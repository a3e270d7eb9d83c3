"""The profiles that come with dispatch's answers and with the fallback."""

import asyncio
import json
import random
from datetime import datetime, timedelta

import pytest
from ocpp.messages import Call, validate_payload

from app.domain.dispatch import PlugFallback, Session, Setpoint
from app.formats.exports.ocpp_live import fallback_profile, session_profile
from tests.formats.exports.test_ocpp import VERSIONS, periods

AT = datetime.fromisoformat("2026-01-15T19:00:00.400+01:00")


def profile(version="1.6", limit_a=16.0, fallback_a=6.0, at=AT, limit_kw=0.0, fallback_kw=0.0, **session):
    setpoint = Setpoint(
        id="v",
        reason="shared",
        phases=None if limit_a is None else 3,
        limit_a=limit_a,
        limit_kw=limit_kw,
        fallback_a=fallback_a,
        fallback_kw=fallback_kw,
    )
    known = Session(**{"id": "v", "station": "S"} | session)
    return session_profile(version, known, setpoint, at, at + timedelta(seconds=60))


def fallback(version="1.6", plug="2", limit_a=6.0):
    return fallback_profile(version, PlugFallback(station="S", plug=plug, limit_a=limit_a, limit_kw=4.14))


def inner(payload):
    return payload.get("csChargingProfiles") or payload["chargingProfile"]


def limit_at(payload, time):
    seconds = (time - datetime.fromisoformat(inner(payload)["chargingSchedule"]["startSchedule"])).total_seconds()
    return [each["limit"] for each in periods(payload) if each["startPeriod"] <= seconds][-1]


def test_a_limit_is_valid_from_before_now_and_ends_in_the_fallback():
    assert profile(id="41", plug="3") == {
        "connectorId": 3,
        "csChargingProfiles": {
            "chargingProfileId": 25003,
            "transactionId": 41,
            "stackLevel": 0,
            "chargingProfilePurpose": "TxProfile",
            "chargingProfileKind": "Absolute",
            "validFrom": "2026-01-15T17:55:00Z",
            "chargingSchedule": {
                "startSchedule": "2026-01-15T17:55:00Z",
                "chargingRateUnit": "A",
                "chargingSchedulePeriod": [
                    {"startPeriod": 0, "limit": 16, "numberPhases": 3},
                    {"startPeriod": 360, "limit": 6, "numberPhases": 3},
                ],
            },
        },
    }


def test_a_paused_vehicle_gets_its_fallback_only_after_as_long_again():
    assert [(each["startPeriod"], each["limit"]) for each in periods(profile(limit_a=0))] == [(0, 0), (421, 6)]


@pytest.mark.parametrize("seed", range(5))
def test_chargers_whose_clocks_differ_never_add_up_to_more_than_the_limits_or_the_fallbacks(seed):
    rng, limits_a = random.Random(seed), [32, 16, 0, 0, 0, 0, 0, 0]  # 48 A, as are the fallbacks together
    payloads = [profile(limit_a=limit, at=AT + timedelta(seconds=rng.choice([0, 10]))) for limit in limits_a]
    offsets = [rng.choice([-25, 25]) for _ in payloads]
    totals = [
        sum(limit_at(one, AT + timedelta(seconds=second + off)) for one, off in zip(payloads, offsets, strict=True))
        for second in range(300)
    ]
    assert totals[0] == totals[-1] == max(totals) == 48


def test_watts_have_no_phases_and_all_is_rounded_down():
    payload = profile("2.0.1", limit_a=None, fallback_a=None, limit_kw=49.9999, fallback_kw=10.9999999999)
    assert periods(payload) == [{"startPeriod": 0, "limit": 49999}, {"startPeriod": 360, "limit": 11000}]
    assert [each["limit"] for each in periods(profile(limit_a=7.39, fallback_a=None))] == [7.3, 0]
    assert periods(fallback(limit_a=None)) == [{"startPeriod": 0, "limit": 4140}]


@pytest.mark.parametrize(
    ("session", "in_16", "in_201"),
    [
        ({"id": "tx1"}, None, "tx1"),
        ({"id": "7", "transaction_id": "8"}, 8, "8"),
        ({"id": "4294967296"}, None, "4294967296"),
        ({"id": "٤"}, None, "٤"),
    ],
)
def test_the_transaction_is_named_where_the_version_can(session, in_16, in_201):
    assert [inner(profile(version, **session)).get("transactionId") for version in VERSIONS] == [in_16, in_201]


def test_the_fallback_needs_no_clock_and_never_lapses():
    assert inner(fallback()) == {
        "chargingProfileId": 20002,
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Relative",
        "chargingSchedule": {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 6}]},
    }
    assert [fallback(plug=plug)["connectorId"] for plug in ("2", "left", None)] == [2, 0, 0]


def test_ids_follow_the_connector_and_not_the_session():
    payloads = [profile(connector_id=n) for n in range(1, 100)] + [fallback(plug=str(n)) for n in range(100)]
    assert len({inner(one)["chargingProfileId"] for one in payloads}) == len(payloads)
    assert inner(profile(id="a"))["chargingProfileId"] == inner(profile(id="b", limit_a=0))["chargingProfileId"]


@pytest.mark.parametrize("version", VERSIONS)
def test_payloads_are_valid_against_the_schemas(version):
    payloads = [profile(version, limit_a=21.4), profile(version, limit_a=None, id="x" * 99, connector_id=2**31 - 1)]
    for payload in [*payloads, fallback(version), fallback(version, None, None)]:
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", json.loads(json.dumps(payload))), version))
