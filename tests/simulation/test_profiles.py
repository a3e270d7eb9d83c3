"""The simulated chargers keep the rules of real ones, and take the product's short profiles."""

from datetime import datetime, timedelta

import pytest

from app.formats.exports import ocpp_profiles
from app.formats.settings import OcppSettings
from app.simulation.cars import Car, Outlet
from app.simulation.charger import SimulatedCharger
from app.simulation.clock import Clock
from app.simulation.profiles import Profile, Rules
from tests.formats.exports.plans import START, ac_vehicle, dispatch

AC, SINGLE, DC = Outlet("1", 22.08, 32), Outlet("1", 7.36, 32, wiring="b"), Outlet("1", 69)
DAY = 86_400


def charger(outlet=AC, car_phases=3, **settings):
    """With a car that has been plugged in for a minute at `START`."""
    one = SimulatedCharger("CP", "S", [outlet], Clock(START - timedelta(minutes=1)), **settings)
    one.plug_in(1, Car("v", "S", "1", START, datetime.max.replace(tzinfo=START.tzinfo), 1e4, phases=car_phases))
    one.clock.advance(60)
    return one


def payload(*periods, connector=1, start=0, unit="A", duration=None, **profile):
    schedule = {"startSchedule": stamp(start), "chargingRateUnit": unit, "duration": duration}
    names = ("startPeriod", "limit", "numberPhases")
    schedule["chargingSchedulePeriod"] = [dict(zip(names, each, strict=False)) for each in periods or [(0, 10)]]
    usual = {"chargingProfileId": 1, "stackLevel": 0, "chargingProfilePurpose": "TxProfile"}
    whole = usual | {"chargingProfileKind": "Absolute", "chargingSchedule": schedule} | profile
    return {"connectorId": connector, "csChargingProfiles": whole}


def stamp(second):
    return (START + timedelta(seconds=second)).isoformat()


def install(one, request, transaction="7"):
    return one.profiles.install(Profile.read(request), one.now(), transaction)


def draws(one, *seconds):
    """On L1, at these seconds from `START`."""
    found = []
    for second in seconds:
        one.clock.advance(second - (one.clock.now() - START).total_seconds())
        found.append(round(one.draw_a(1)[0], 6))
    return found


@pytest.mark.parametrize("ending", [{"duration": 100}, {"validTo": stamp(100)}])
def test_with_no_valid_profile_it_gives_full_power(ending):
    one = charger()
    assert draws(one, 0) == [32]
    assert install(one, payload((0, 10), (50, 5.9), **ending)) is None
    assert draws(one, 49, 50, 100) == [10, 0, 32]


def test_the_default_holds_where_the_transactions_profile_does_not():
    one = charger()
    install(one, payload((0, 6), connector=0, chargingProfileId=2, chargingProfilePurpose="TxDefaultProfile"))
    install(one, payload(duration=100))
    assert draws(one, 0, 100, DAY) == [10, 6, 6]
    one.unplug(1)
    assert [profile.id for profile in one.profiles.installed] == [2]


def test_a_known_id_replaces_on_receipt_though_it_is_not_valid_yet():
    one = charger(rules=Rules(future_profiles=True, stack_levels=2))
    install(one, payload())
    install(one, payload((0, 8), start=3600, validFrom=stamp(3600), stackLevel=1))
    assert draws(one, 0, 3600) == [32, 8]


def test_it_goes_by_its_own_clock():
    one = charger(clock_offset_seconds=-20)
    install(one, payload((0, 10), (50, 6)))
    assert draws(one, 0, 20, 69, 70) == [32, 10, 10, 6]


@pytest.mark.parametrize(
    ("outlet", "request_", "reason"),
    [
        (AC, payload(*((n, 6) for n in range(25))), "too many periods"),
        (AC, payload(stackLevel=1), "stack level too high"),
        (AC, payload(unit="W"), "amperes only"),
        (AC, payload(connector=2), "no such connector"),
        (AC, payload(transactionId=8), "another transaction"),
        (AC, payload(validFrom=stamp(1)), "not valid yet"),
        (AC, payload((5, 6)), "periods out of order"),
        (AC, payload(connector=0, chargingProfilePurpose="ChargePointMaxProfile"), "no profiles for the whole charger"),
        (SINGLE, payload((0, 6, 3)), "more phases than it has"),
        (DC, payload((0, 6000, 3), unit="W"), "more phases than it has"),
    ],
)
def test_it_refuses_what_real_chargers_refuse(outlet, request_, reason):
    one = charger(outlet)
    assert install(one, request_) == reason
    assert not one.profiles.installed


def test_it_refuses_a_second_profile_on_a_level_in_2_0_1_and_one_too_many():
    one = charger(version="2.0.1", rules=Rules(max_profiles=2, stack_levels=9))
    requests = [payload(chargingProfileId=n, stackLevel=level, transactionId=7) for n, level in enumerate([0, 0, 1, 2])]
    assert [install(one, request) for request in requests] == [None, "level is taken", None, "too many profiles"]


def test_a_car_draws_on_its_own_phases_until_it_is_full():
    one = charger(Outlet("1", 22.08, 32, wiring="cab"), car_phases=2)
    assert one.outlets[0].on_grid(one.draw_a(1)) == {"c": 32, "a": 32, "b": 0}
    car = one.connectors[1].visit.car
    car.energy_kwh = 15.22
    one.charge(3600)
    assert (car.charged_kwh, one.draw_a(1)[0]) == pytest.approx((14.72, 16))
    one.charge(3600)
    assert (one.connectors[1].meter_wh, one.draw_a(1)[0]) == pytest.approx((15_220, 0))


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_it_takes_a_rolling_window_and_stops_where_the_whole_plan_would_lapse(version):
    plan, one = dispatch([ac_vehicle("7", "b", [16, 6] * 8)]), charger(SINGLE, version=version)
    for at, expected in ((None, [16, 6, 32]), (START, [16, 6, 0])):
        [item] = ocpp_profiles(plan, OcppSettings(version=version, vehicle="7", rate_unit="A", at=at)).items
        assert install(one, item.payloads[0]) is None
        assert draws(one, 0, 900, DAY) == expected
        draws(one, 0)
