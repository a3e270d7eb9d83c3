import asyncio
import json

import numpy as np
import pytest
from ocpp import v16, v201
from ocpp.charge_point import camel_to_snake_case
from ocpp.messages import Call, validate_payload
from ocpp.routing import on
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from app.domain.errors import InvalidInputError
from app.formats.exports import UnsafePlanError, ocpp_profiles
from app.formats.settings import OcppSettings
from tests.formats.exports.plans import SECONDS, SLOT_SECONDS, composite, dispatch, random_plan, vehicle

VERSIONS = ["1.6", "2.0.1"]


def export(plan, **settings):
    return ocpp_profiles(plan, OcppSettings(**settings)).items


def periods(payload):
    schedule = (payload.get("csChargingProfiles") or payload["chargingProfile"])["chargingSchedule"]
    return (schedule[0] if isinstance(schedule, list) else schedule)["chargingSchedulePeriod"]


def test_a_part_slot_gets_its_setpoint_and_not_its_mean():
    plan = dispatch([vehicle("v", "A", 600, 2000, np.full(16, 11.0))])
    assert plan.vehicles[0].power_kw[0] == pytest.approx(11 / 3)
    station, own = export(plan, station="A")
    expected = [{"startPeriod": 0, "limit": 0}, {"startPeriod": 600, "limit": 11000}, {"startPeriod": 2000, "limit": 0}]
    assert periods(own.payloads[0]) == periods(station.payloads[0]) == expected
    assert station.payloads[0]["connectorId"] == 0
    assert station.payloads[0]["csChargingProfiles"]["chargingSchedule"]["startSchedule"] == "2026-10-24T22:00:00Z"


def test_a_plan_made_inside_a_slot_starts_at_its_next_whole_second():
    plan = dispatch([vehicle("v", "A", 300.25, SECONDS, np.full(16, 7.0))], as_of=300.25)
    (payload,) = export(plan, vehicle="v")[0].payloads
    assert payload["csChargingProfiles"]["chargingSchedule"] == {
        "startSchedule": "2026-10-24T22:05:01Z",
        "duration": SECONDS - 301,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 7000}],
    }


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("unit", "max_periods"), [("W", 1024), ("W", 4), ("A", 2)])
def test_limits_stay_under_the_plan_and_deliver_it(seed, unit, max_periods):
    plan, planned = random_plan(seed)
    items = export(plan, version=VERSIONS[seed % 2], rate_unit=unit, max_periods=max_periods)
    watts_per_unit, resolution = (1, 1) if unit == "W" else (690, 69)
    watts = {(item.station, item.vehicle): composite(item.payloads) * watts_per_unit for item in items}
    for one in plan.vehicles:
        below = planned[one.id] - watts[one.station, one.id]
        assert below.min() > -1e-6
        assert below.max() < resolution
    for station in plan.station_ids:
        own = [one for one in plan.vehicles if one.station == station]
        assert watts[station, None] == pytest.approx(sum((watts[station, one.id] for one in own), np.zeros(SECONDS)))
        means_kw = watts[station, None].reshape(-1, SLOT_SECONDS).mean(axis=1) / 1e3
        for one in own:
            means_kw[one.first_slot : one.first_slot + len(one.power_kw)] -= one.power_kw
        assert means_kw.max() < 1e-9
    for item in items:
        limits = watts[item.station, item.vehicle]
        pauses = (unit == "A") & (limits < 6 * watts_per_unit)
        assert item.deliverable_kwh == pytest.approx(limits[~pauses].sum() / 3.6e6, abs=1e-6)
        assert item.below_minimum_kwh == pytest.approx(limits[pauses].sum() / 3.6e6, abs=1e-6)
        if item.vehicle:  # rounding costs at most one step of the limit throughout, and a second at each end
            lost_kwh = item.planned_kwh - item.deliverable_kwh - item.below_minimum_kwh
            assert lost_kwh <= (resolution * SECONDS + 2 * 11e3) / 3.6e6
        for payload in item.payloads:
            starts = [period["startPeriod"] for period in periods(payload)]
            assert starts[0] == 0
            assert starts == sorted(set(starts))
            assert len(starts) <= max_periods


@pytest.mark.parametrize("seed", range(6))
def test_a_charger_that_misses_the_later_profiles_stays_under_the_plan(seed):
    plan, planned = random_plan(seed)
    for item in export(plan, scope="vehicles", max_periods=3):
        assert (composite(item.payloads[:1]) <= planned[item.vehicle] + 1e-6).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("max_profiles", [1, 2])
def test_merged_periods_only_lower_the_limit_and_report_the_loss(seed, max_profiles):
    plan, _ = random_plan(seed)
    for exact, item in zip(export(plan), export(plan, max_periods=4, max_profiles=max_profiles), strict=True):
        limits = composite(item.payloads)
        assert len(item.payloads) <= max_profiles
        assert max(len(periods(payload)) for payload in item.payloads) <= 4
        assert (limits <= composite(exact.payloads)).all()
        assert item.deliverable_kwh == pytest.approx(limits.sum() / 3.6e6, abs=1e-6)


def test_merging_gives_up_the_least_energy():
    plan = dispatch([vehicle("v", "A", 0, SECONDS, np.array([11] * 4 + [10.9] * 4 + [2] * 4 + [9] * 4))])
    (payload,) = export(plan, vehicle="v", max_periods=3, max_profiles=1)[0].payloads
    assert [period["limit"] for period in periods(payload)] == [10900, 2000, 9000]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("unit", ["W", "A"])
def test_payloads_are_valid_against_the_schemas(version, unit):
    plan = dispatch([*random_plan(1)[0].vehicles, vehicle("x" * 200, "A", 0, 900, np.ones(16))])
    payloads = [one for item in export(plan, version=version, rate_unit=unit, max_periods=9) for one in item.payloads]
    assert len(payloads) > len(plan.vehicles)
    for payload in payloads:
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", json.loads(json.dumps(payload))), version))


def test_vehicles_present_together_have_their_own_connectors_and_profile_ids():
    stays = {"a": (0, 1000), "b": (500, 3000), "c": (1000, 2000)}
    plan = dispatch([vehicle(name, "A", *stay, np.ones(16)) for name, stay in stays.items()])
    payloads = [item.payloads[0] for item in export(plan, station="A")]
    assert [payload["connectorId"] for payload in payloads] == [0, 1, 2, 1]
    assert len({payload["csChargingProfiles"]["chargingProfileId"] for payload in payloads}) == 4
    (real,) = export(plan, vehicle="b", connector_id=7, transaction_id="41")[0].payloads
    assert (real["connectorId"], real["csChargingProfiles"]["transactionId"]) == (7, 41)


def test_a_vehicle_with_no_power_is_held_at_zero():
    (item,) = export(dispatch([vehicle("v", "A", 0, 900, np.zeros(16))]), scope="vehicles")
    assert periods(item.payloads[0]) == [{"startPeriod": 0, "limit": 0}]


def test_an_unsafe_plan_is_not_exported():
    with pytest.raises(UnsafePlanError):
        export(dispatch([], safe=False))


@pytest.mark.parametrize(
    "settings", [{"station": "Z"}, {"vehicle": "z"}, {"connector_id": 2}, {"vehicle": "v0", "transaction_id": "abc"}]
)
def test_settings_that_fit_nothing_are_refused(settings):
    with pytest.raises(InvalidInputError, match=list(settings)[-1]):
        export(random_plan(0)[0], **settings)


@pytest.mark.parametrize(("version", "protocol"), [("1.6", v16), ("2.0.1", v201)])
def test_a_charge_point_accepts_the_profiles_over_a_websocket(version, protocol):
    plan, planned = random_plan(3)
    (item,) = export(plan, version=version, vehicle="v1", connector_id=2, transaction_id="41", max_periods=6)
    received = []

    class Charger(protocol.ChargePoint):
        @on("SetChargingProfile")
        def set_profile(self, **payload):
            received.append(payload)
            return protocol.call_result.SetChargingProfile(status="Accepted")

    async def exchange():
        connected = asyncio.get_running_loop().create_future()

        async def accept(socket):
            connected.set_result(protocol.ChargePoint("central", socket))
            await socket.wait_closed()

        async with serve(accept, "127.0.0.1", 0) as server:
            async with connect(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", proxy=None) as socket:
                central = await connected
                listeners = [asyncio.create_task(side.start()) for side in (central, Charger("A", socket))]
                calls = [protocol.call.SetChargingProfile(**camel_to_snake_case(one)) for one in item.payloads]
                answers = [await central.call(call, suppress=False) for call in calls]
                for listener in listeners:
                    listener.cancel()
            return [answer.status for answer in answers]

    assert planned["v1"].any()
    assert asyncio.run(exchange()) == ["Accepted"] * len(item.payloads)
    assert received == [camel_to_snake_case(payload) for payload in item.payloads]
