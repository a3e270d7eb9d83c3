"""Exports of vehicles at AC chargers, and exports in amperes of those that were planned without them."""

import asyncio
import random
from dataclasses import replace

import numpy as np
import pytest
from ocpp.messages import Call, validate_payload
from pytest import approx

from app.formats.exports import ocpp_profiles, openadr_events
from app.formats.settings import OcppSettings, OpenAdrSettings
from tests.formats.exports.plans import SECONDS, SLOT_SECONDS, ac_vehicle, composite, dispatch, vehicle
from tests.formats.exports.test_ocpp import VERSIONS, export, periods


def limits(item):
    return [(each["startPeriod"], each["limit"], each.get("numberPhases")) for each in periods(item.payloads[0])]


@pytest.mark.parametrize("version", VERSIONS)
def test_each_vehicle_has_its_own_amperes_and_phases_whatever_the_settings(version):
    plan = dispatch([ac_vehicle("one", "b", [16, 6]), ac_vehicle("three", "bca", [0, 8])])
    station, one, three = export(plan, station="A", version=version, rate_unit="A", phases=2, phase_volts=120)
    assert limits(one) == [(0, 16, 1), (900, 6, 1), (1800, 0, 1)]
    assert limits(three) == [(0, 0, 3), (900, 8, 3), (1800, 0, 3)]
    assert limits(station) == [(0, 16, 3), (900, 14, 3), (1800, 0, 3)]
    assert [item.deliverable_kwh for item in (one, three, station)] == approx([1.265, 1.38, 2.645])
    for unit in "AW":
        for item in export(plan, version=version, rate_unit=unit):
            asyncio.run(validate_payload(Call("1", "SetChargingProfile", item.payloads[0]), version))


@pytest.mark.parametrize(
    ("wirings", "amperes", "phases"),
    [
        (["a", "b", "c"], 10, 3),
        (["b", "b"], 20, 1),
        (["a-b", "b-c"], 20, 3),
        (["a-b", "a-b"], 20, 1),
        (["ab", "c"], 10, 3),
        (["a", "abc"], 20, 3),
    ],
)
def test_a_stations_amperes_are_those_of_its_fullest_phase(wirings, amperes, phases):
    plan = dispatch([ac_vehicle(f"v{n}", wiring, [10]) for n, wiring in enumerate(wirings)])
    assert limits(export(plan, station="A", rate_unit="A")[0])[0] == (0, amperes, phases)


def test_an_idle_station_is_not_given_phases_that_it_may_lack():
    plan = dispatch([ac_vehicle("v", "a", [6])])
    assert limits(export(plan, station="B", rate_unit="A")[0]) == [(0, 0, None)]
    assert limits(export(dispatch([]), station="B", rate_unit="A", phases=1)[0]) == [(0, 0, 1)]


def test_a_last_setpoint_is_not_lowered_to_the_need_where_a_charger_would_pause():
    plan = dispatch([ac_vehicle("v", "a", [16, 6], kwh=1)])
    assert plan.vehicles[0].power_kw[1] == approx(0.32)
    [watts], [amperes] = export(plan, vehicle="v"), export(plan, vehicle="v", rate_unit="A")
    assert limits(watts) == [(0, 3680, 1), (900, 1380, 1), (1800, 0, 1)]
    assert limits(amperes)[1] == (900, 6, 1)
    assert (watts.planned_kwh, watts.deliverable_kwh, amperes.deliverable_kwh) == approx((1, 1.265, 1.265))
    [event] = openadr_events(plan, OpenAdrSettings(station="A")).items
    assert [each["payloads"][0]["values"] for each in event.event["intervals"]] == [[3.68], [1.38], [0]]


def test_a_vehicle_that_waits_has_nothing_until_it_gets_its_plug():
    first = replace(ac_vehicle("first", "a", [16], plug="7"), departure=dispatch([]).slot_start(1))
    waiting = replace(ac_vehicle("waiting", "a", [16, 16], start=1000, plug="7"), wait_minutes=9.0)
    _, one, other = export(dispatch([first, waiting]), station="A", rate_unit="A")
    assert limits(other) == [(0, 0, 1), (1000, 16, 1), (2700, 0, 1)]
    assert [(item.plug, item.payloads[0]["connectorId"], item.wait_minutes) for item in (one, other)] == [
        ("7", 7, 0),
        ("7", 7, 9),
    ]


@pytest.mark.parametrize("plugs", [("0", "1"), ("2", "left"), ("01", "1"), ("٢", "2")])
def test_plugs_that_are_not_all_connector_numbers_never_share_one(plugs):
    plan = dispatch([ac_vehicle(plug, "a", [6], plug=plug) for plug in plugs])
    items = export(plan, station="A", scope="vehicles")
    assert [(item.plug, item.payloads[0]["connectorId"]) for item in items] == [(plugs[0], 1), (plugs[1], 2)]


def test_limits_under_six_amperes_are_warned_of_and_do_not_count():
    plan = dispatch([vehicle("v", "A", 0, 2700, np.array([11.04, 2.07, 4.14] + [0] * 13))])
    result = ocpp_profiles(plan, OcppSettings(rate_unit="A"))
    for item in result.items[:2]:
        assert [limit for _, limit, _ in limits(item)] == [16, 3, 6, 0]
        assert (item.planned_kwh, item.deliverable_kwh, item.below_minimum_kwh) == approx((4.3125, 3.795, 0.5175))
    [warning] = result.warnings
    assert "under 6 A" in warning and warning.endswith('"A".')
    for settings in (OcppSettings(), OcppSettings(rate_unit="A", phases=1)):
        result = ocpp_profiles(plan, settings)
        assert (result.warnings, result.items[1].deliverable_kwh) == ([], approx(4.3125))


def test_a_station_with_a_lower_minimum_of_its_own_is_not_warned_of():
    result = ocpp_profiles(dispatch([ac_vehicle("v", "a", [4])]), OcppSettings(rate_unit="A"))
    assert (result.warnings, result.items[1].deliverable_kwh) == ([], approx(0.23))


def test_a_charger_that_may_be_dc_is_given_no_phases_in_watts():
    plan = dispatch([vehicle("dc", "A", 0, 900, np.full(16, 50.0)), ac_vehicle("ac", "a", [16])])
    assert [limits(item)[0] for item in export(plan, station="A")] == [(0, 53680, None), (0, 50000, None), (0, 3680, 1)]


@pytest.mark.parametrize("seed", range(6))
def test_split_or_merged_profiles_hold_only_setpoints_of_the_plan(seed):
    rng, vehicles, on_phase = random.Random(seed), [], {phase: np.zeros(SECONDS) for phase in "abc"}
    for n in range(6):
        wiring, amperes = rng.choice(["a", "b", "c", "bc", "cab"]), [rng.choice([0, 6, 7, 16]) for _ in range(16)]
        vehicles.append(ac_vehicle(f"v{n}", wiring, amperes))
        for phase in wiring:
            on_phase[phase] += np.repeat(amperes, SLOT_SECONDS)
    settings = {"station": "A", "rate_unit": "A", "version": VERSIONS[seed % 2], "max_periods": 4}
    station, *own = export(dispatch(vehicles), **settings)
    assert (composite(station.payloads) == np.max(list(on_phase.values()), axis=0)).all()
    for one, split, merged in zip(
        vehicles, own, export(dispatch(vehicles), **settings, max_profiles=1)[1:], strict=True
    ):
        assert (composite(split.payloads) == np.repeat(one.current_a, SLOT_SECONDS)).all()
        lowered = composite(merged.payloads)
        assert (lowered <= composite(split.payloads)).all() and set(lowered) <= {0, 6, 7, 16}
        assert merged.deliverable_kwh == approx(lowered.sum() * one.kw_per_a / 3600, abs=1e-6)
