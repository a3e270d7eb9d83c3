"""Rolling windows, and the warnings of an export that chargers or fuses may not take."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from ocpp.messages import Call, validate_payload

from app.domain.errors import InvalidInputError
from app.formats.exports import ocpp_profiles, openadr_events
from app.formats.settings import OcppSettings, OpenAdrSettings
from tests.formats.exports.plans import SECONDS, START, ac_vehicle, composite, dispatch, random_plan, second_of, vehicle
from tests.formats.exports.test_ocpp import VERSIONS, export, periods
from tests.formats.exports.test_ocpp_live import inner


def at(second):
    return START + timedelta(seconds=second)


def warnings(plan, **settings):
    return ocpp_profiles(plan, OcppSettings(**settings)).warnings


def schedule(payload):
    found = inner(payload)["chargingSchedule"]
    return found[0] if isinstance(found, list) else found


def test_a_window_starts_a_little_early_and_ends_in_zero_without_lapsing():
    plan = dispatch([vehicle("v", "A", 0, SECONDS, np.arange(1.0, 17))])
    station, own = export(plan, station="A", at=at(1000), window_periods=3)
    assert inner(own.payloads[0])["chargingSchedule"] == {
        "startSchedule": "2026-10-24T22:11:40Z",
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": [
            {"startPeriod": 0, "limit": 2000},
            {"startPeriod": 1100, "limit": 3000},
            {"startPeriod": 2000, "limit": 0},
        ],
    }
    assert "validTo" not in inner(own.payloads[0])
    assert (own.refresh_by, own.deliverable_kwh) == (at(2700), pytest.approx((2 * 800 + 3 * 900) / 3600))
    later = export(plan, station="A", at=at(1001))[0]
    assert "2027-10" < inner(station.payloads[0])["validTo"] < inner(later.payloads[0])["validTo"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("most", [2, 3, 8])
def test_windows_sent_by_their_time_give_the_whole_plan(seed, most):
    plan, version = random_plan(seed)[0], VERSIONS[seed % 2]
    for whole in export(plan, version=version, station="A"):
        which = {"vehicle": whole.vehicle} if whole.vehicle else {"scope": "stations"}
        planned, given, now = composite(whole.payloads), np.zeros(SECONDS), 0
        while now < SECONDS:
            [item] = export(plan, version=version, station="A", at=at(now), window_periods=most, **which)
            [payload] = item.payloads
            first = second_of(schedule(payload)["startSchedule"])
            assert (first, inner(payload)["stackLevel"]) == (now - 300, 0)
            assert len(periods(payload)) <= most and periods(payload)[-1]["limit"] == 0
            for period in periods(payload):
                given[max(first + period["startPeriod"], now) :] = period["limit"]
            assert (given <= planned).all()
            assert item.deliverable_kwh == pytest.approx(given[now:].sum() / 3.6e6, abs=1e-6)
            now = second_of(item.refresh_by.isoformat())
        assert (given == planned).all()
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", payload), version))


def test_a_window_leaves_out_who_has_left_and_keeps_connectors_and_ids():
    plan = dispatch([vehicle("gone", "A", 0, 900, np.ones(16)), vehicle("v", "A", 0, 2700, np.ones(16))])
    [item], whole = export(plan, scope="vehicles", at=at(900)), export(plan, vehicle="v")[0]
    assert (item.vehicle, item.payloads[0]["connectorId"]) == ("v", 2)
    assert inner(item.payloads[0])["chargingProfileId"] == inner(whole.payloads[0])["chargingProfileId"]


def test_a_window_before_the_plan_allows_nothing_until_it_begins_and_says_so():
    plan = dispatch([vehicle("v", "A", 0, 900, np.ones(16))])
    result = ocpp_profiles(plan, OcppSettings(vehicle="v", at=at(-3600)))
    [item], [warning] = result.items, result.warnings
    assert [tuple(each.values()) for each in periods(item.payloads[0])] == [(0, 0), (3900, 1000), (4800, 0)]
    assert item.deliverable_kwh == 0.25 and "begins at 2026-10-24T22:00:00Z" in warning


@pytest.mark.parametrize("second", [SECONDS, -8 * 86_400])
def test_a_window_far_from_the_plan_is_refused(second):
    with pytest.raises(InvalidInputError, match="The plan runs from 2026-10-24T22:00:00Z"):
        export(dispatch([]), at=at(second))


def test_more_periods_or_levels_than_common_chargers_take_are_warned_of():
    def plan(cars):
        return replace(
            dispatch([vehicle(f"v{n}", "A", 0, 60 * n + 60, np.ones(16)) for n in range(cars)]), instant=True
        )

    assert (
        warnings(plan(23)) == warnings(plan(24), at=at(0)) == warnings(plan(24), max_periods=24, max_profiles=1) == []
    )
    [long], [stacked] = warnings(plan(24)), warnings(plan(24), max_periods=10)
    assert "up to 25 periods" in long and long.endswith('"A".')
    assert "up to 3 profiles" in stacked


def test_a_peak_that_a_slots_mean_hides_is_warned_of():
    plan = dispatch([vehicle(f"v{n}", "B", 1560, 1800, np.full(16, 11.0)) for n in range(10)])
    [warning] = warnings(plan)
    assert 'From 2026-10-24T22:26:00Z, station "B" may draw 110.0 kW in a slot whose mean is 29.3 kW' in warning
    assert warnings(plan, vehicle="v1") == openadr_events(plan, OpenAdrSettings()).warnings == [warning]
    assert warnings(plan, station="A") == warnings(replace(plan, instant=True)) == []
    late = dispatch([vehicle("v", "A", 600, SECONDS, np.full(16, 9.0))], as_of=600)
    assert "9.0 kW in a slot whose mean is 3.0 kW" in warnings(late)[0]


def test_the_unit_that_a_charger_may_refuse_is_warned_of():
    plan = dispatch([vehicle("dc", "B", 0, 900, np.full(16, 50.0)), ac_vehicle("ac", "a", [16])])
    [watts], [amperes] = warnings(plan), warnings(plan, rate_unit="A")
    assert watts.endswith('A for "A".') and amperes.endswith('W for "B".')
    assert warnings(plan, station="B") == warnings(plan, vehicle="ac", rate_unit="A") == []
