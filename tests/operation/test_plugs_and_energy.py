"""What a re-plan is told of plugs, waits and energy, from requests in a known state."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest
from pytest import approx

from app.domain.plan import VehiclePlan
from app.domain.request import Request
from app.domain.scenario import Scenario
from app.domain.validation import parse_scenario
from app.operation import energy
from app.operation.snapshot import Snapshot, complete
from app.store.requests import Tracked
from tests.operation.site import START, forecast, grid_with, request

PLUGS = [{"id": "1"}, {"id": "2", "charger_kw": 100}]
FRAME = Scenario(grid=grid_with(depot={"plugs": PLUGS}, market={"plugs": PLUGS}), forecast=forecast(), requests=[])


def time(minutes):
    return START + timedelta(minutes=minutes)


def tracked(name="v", plug=None, **state):
    return Tracked(Request(**request(name, 10, 120, plug=plug)), **{"job_id": "j", "planned_start": time(10)} | state)


def scenario_at(minutes, *known):
    return complete(FRAME, Snapshot(None, time(minutes), START, None, {each.id: each for each in known}, None))


def assignments(minutes, *known):
    given = [each.assignment for each in scenario_at(minutes, *known)[0].requests]
    return [each and (each.station, each.state, each.plug) for each in given]


def scheduled(known, as_of, start, power_kw, **more):
    vehicle = VehiclePlan("v", "depot", "depot", 0, power_kw, 0, 0, 0, time(start), time(120), None, None, **more)
    return energy.with_schedule(known, vehicle, SimpleNamespace(start=START, as_of=time(as_of), slot_minutes=30))


@pytest.mark.parametrize(
    ("minutes", "state"), [(5, "published"), (10, "published"), (15, "firm"), (20, "firm"), (21, "plugged_in")]
)
def test_a_vehicle_that_waits_is_plugged_in_only_after_its_start(minutes, state):
    waiting = tracked(planned_start=time(20), wait_minutes=10, wait=1, planned_plug="2")
    assert assignments(minutes, waiting) == [("depot", state, "2")]
    [planned] = scenario_at(minutes, waiting)[0].requests
    assert (planned.arrival, planned.assignment.plugged_in_at) == (time(10), time(20) if minutes > 20 else None)


def test_a_plug_is_kept_once_it_is_told_or_taken():
    untold, sent = (
        tracked(planned_plug="2"),
        tracked("sent", "1", planned_plug="2", redirection=1, redirected_to="market"),
    )
    assert assignments(5, untold, sent) == [None, ("market", "published", "2")]
    assert assignments(15, untold, sent) == [("depot", "plugged_in", "2"), ("market", "plugged_in", "2")]


def test_a_plug_goes_to_the_last_vehicle_that_is_reported_at_it():
    def reported(name, minutes):
        return tracked(name, plugged_in_station="depot", plugged_in_at=time(minutes), reported_plug="1")

    known = tracked("assumed", planned_plug="1"), tracked("asked", "1"), reported("last", 14), reported("gone", 12)
    assert [plug for _, _, plug in assignments(15, *known)] == [None, None, "1", "2"]
    scenario, [warning] = scenario_at(15, *known)
    assert scenario.requests[1].plug is None and warning.endswith('(2): "asked", "gone".')


def test_a_vehicle_that_was_given_another_plug_does_not_take_the_one_that_it_asked_for():
    known = tracked("there", planned_plug="1"), tracked("asked", "1", planned_plug="2", planned_start=time(12))
    assert [plug for _, _, plug in assignments(15, *known)] == ["1", "2"]


def test_a_plug_that_a_revision_removed_is_planned_without():
    scenario, [warning] = scenario_at(5, tracked(plug="9"), tracked("told", wait=1, planned_plug="9"))
    assert [(each.plug, each.assignment and each.assignment.plug) for each in scenario.requests] == [(None, None)] * 2
    assert warning.endswith('(1): "v".')


def test_energy_comes_at_the_setpoint_after_the_wait_and_until_it_is_full():
    """16 A on three phases is 11.04 kW. It starts at minute 20, and is full 6 minutes into its second slot."""
    known = scheduled(tracked(), 0, 20, [3.68, 2.208], current_a=[16, 16], kw_per_a=0.69)
    minutes = [15, 20, 25, 30, 33, 36, 50]
    assert [energy.charged_kwh(known, time(n)) for n in minutes] == approx([0, 0, 0.92, 1.84, 2.392, 2.944, 2.944])
    assert scenario_at(25, known)[0].drawn_kwh == {"depot": approx(0.92)}


def test_a_plug_with_more_power_than_its_station_has_all_its_energy_counted():
    assert scenario_at(22, scheduled(tracked(), 0, 10, [60]))[0].drawn_kwh == {"depot": approx(18)}


def test_plans_that_change_nothing_do_not_lengthen_a_schedule():
    known = replace(tracked(), planned_start=None)
    for minutes in range(10, 30):
        known = scheduled(known, minutes, minutes, [11 * (30 - minutes) / 30, 11, 5])
    assert known.schedule_times == tuple(time(n).timestamp() for n in (10, 60, 90))
    assert known.schedule_kwh == approx((0, 11 * 50 / 60, 11 * 50 / 60 + 2.5))


def test_a_correction_does_not_move_a_vehicle_to_the_plug_that_it_asked_for():
    corrected = tracked("asked", "1", planned_plug="2", planned_start=time(12), job_id=None)
    assert [plug for _, _, plug in assignments(15, tracked("there", planned_plug="1"), corrected)] == ["1", "2"]


def test_a_vehicle_that_waited_keeps_its_plug_beside_a_correction_to_the_visit_before():
    before = Tracked(Request(**request("before", 0, 20)), planned_start=time(0), planned_plug="1")
    waited = tracked(planned_plug="1", planned_start=time(20), wait_minutes=10)
    assert assignments(25, before, waited)[1] == ("depot", "plugged_in", "1")


def test_a_vehicle_that_lost_its_plug_to_a_reported_one_is_at_a_free_one():
    reported = tracked("reported", plugged_in_station="depot", plugged_in_at=time(15), reported_plug="1")
    assert [plug for _, _, plug in assignments(15, tracked(planned_plug="1"), reported)] == ["2", "1"]


def test_a_request_for_a_plug_that_is_taken_then_is_planned_without_it():
    def asks(name, arrival):
        return Tracked(Request(**request(name, arrival, arrival + 30, plug="1")))

    known = tracked("there", planned_plug="1"), asks("during", 60), asks("after", 120), asks("as well", 130)
    scenario, [warning] = scenario_at(15, *known)
    assert [each.plug for each in scenario.requests] == [None, None, "1", None]
    assert warning.endswith('(2): "during", "as well".')
    parse_scenario(scenario.model_dump(mode="json", exclude_unset=True))
