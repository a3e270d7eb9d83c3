"""Feeders that share no vehicle are planned apart, and their plans joined."""

import numpy as np
import pytest

from app.domain.validation import parse_scenario
from app.grid import parts as split
from benchmarks.scenarios import side_by_side
from tests.support.audit import audit
from tests.support.feeders import at, planned, random_scenario, request, two_stations
from tests.support.phase_audit import phase_audit


@pytest.fixture
def apart(monkeypatch):
    return lambda: monkeypatch.setattr(split, "_LEAST_WORK", 1)


def stations_by_part(document):
    return [[station.id for station in part.scenario.grid.stations] for part in split.split(parse_scenario(document))]


def three_feeders(seed):
    """Unlike in their requests, and with their stations and requests listed in no order."""
    rng, one = np.random.default_rng(seed), random_scenario(seed, strain=1.5)
    while isinstance(one["grid"]["pcc"], list) and len(one["grid"]["pcc"]) > 1:
        one = random_scenario(int(rng.integers(1000)), strain=1.5)
    one["grid"]["pcc"] = np.ravel([one["grid"]["pcc"]])[0]
    one["options"].pop("mode", None)
    document = side_by_side(one, 3)
    document["requests"] = list(rng.permutation(document["requests"]))[:50]
    document["grid"]["stations"] = list(rng.permutation(document["grid"]["stations"]))
    document["forecast"]["price_per_kwh"] = rng.uniform(0.1, 0.4, one["forecast"]["slots"]).tolist()
    document["forecast"]["expected_arrivals"] = [
        {"station": "2/S1", "vehicles": 0.2, "energy_kwh": 5, "stay_minutes": 30}
    ]
    document["limits"] = [{"id": "repair", "station": "1/S0", "start": at(20), "end": at(50), "max_kw": 3}]
    return document


@pytest.mark.parametrize("seed", range(4))
def test_a_joined_plan_passes_the_audit_and_does_as_well_as_one_made_whole(seed, apart):
    document = three_feeders(seed)
    whole = planned(document)
    apart()
    joined = planned(document)
    assert len(stations_by_part(document)) == 3 and audit(document, joined) == []
    assert joined.summary.delivered_kwh + joined.summary.later_kwh == pytest.approx(
        whole.summary.delivered_kwh + whole.summary.later_kwh, rel=0.02
    )
    assert joined.summary.expected.vehicles == whole.summary.expected.vehicles and joined.summary.optimality
    assert joined.shifts == sorted(joined.shifts, key=lambda shift: shift.slot)
    again = planned(document, warm_start=joined.warm_start)
    assert again.summary.warm_started and audit(document, again) == []
    assert not planned(document, warm_start=whole.warm_start).summary.warm_started


@pytest.mark.parametrize("seed", range(4))
def test_uncoordinated_charging_has_every_figure_the_same_either_way(seed, apart):
    document = three_feeders(seed) | {"options": {"mode": "greedy", "objective": "paper"}}
    whole = planned(document)
    apart()
    joined = planned(document)
    ours, theirs = (
        plan.summary.model_dump(exclude={"solve_seconds", "baseline", "expected"}) for plan in (joined, whole)
    )
    assert sorted(ours.pop("warnings")) == sorted(theirs.pop("warnings"))
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert dict(joined.summary.baseline) == pytest.approx(dict(whole.summary.baseline), abs=2e-3)
    assert joined.vehicles == whole.vehicles and joined.allocation.station_ids == whole.allocation.station_ids
    for name in "power_kw", "headroom_kw", "satisfaction_rate":
        assert getattr(joined.allocation, name) == pytest.approx(getattr(whole.allocation, name), abs=0.011)
    for name in "voltage_pu", "pcc_kva", "baseline_v_min_pu":
        assert getattr(joined.grid_state, name) == pytest.approx(getattr(whole.grid_state, name), nan_ok=True)


@pytest.mark.parametrize(
    ("link", "together"),
    [
        ({}, False),
        ({"max_detour_km": 0.5}, False),
        ({"max_detour_km": 1}, True),
        ({"assignment": {"station": "1/A", "state": "firm"}}, True),
    ],
)
def test_feeders_stay_together_where_a_vehicle_could_go_from_one_to_the_other(link, together, apart):
    document = side_by_side(two_stations([]), 3)
    document["grid"]["roads"].append({"from_node": "0/B", "to_node": "1/A", "km": 1})
    document["requests"] = [request("v", "0/B", **link)]
    apart()
    first = [["0/A", "0/B", "1/A", "1/B"]] if together else [["0/A", "0/B"], ["1/A", "1/B"]]
    assert stations_by_part(document) == [*first, ["2/A", "2/B"]]
    assert planned(document).summary.delivered_kwh == pytest.approx(25)


@pytest.mark.parametrize("legs", [[{"from_node": "0/A", "to_node": "0/B", "km": 10}], []])
def test_a_direct_road_to_another_parts_station_is_no_leg_and_no_roads_no_straight_line(legs, apart):
    document = side_by_side(two_stations([]), 2)
    for n, station in enumerate(document["grid"]["stations"]):
        station |= {"lat": 50 + n / 100, "lon": 8}
    direct = [{"from_node": "1/A", "to_node": end, "km": 1, "direct": True} for end in ("0/A", "0/B")]
    document["grid"]["roads"] = direct + legs
    document["requests"] = [request("v", "0/A", assignment={"station": "0/B", "state": "firm"})]
    whole = planned(document)
    apart()
    assert len(stations_by_part(document)) == 2
    assert planned(document).vehicles == whole.vehicles and whole.vehicles[0].detour_km == 10 * len(legs)


def test_the_gap_is_stated_against_the_whole_objective_or_all_the_energy(apart):
    document = side_by_side(two_stations([request("v")], min_gain_kwh=10), 2)
    document["grid"]["stations"][0]["max_kw"] = 0  # so its loss is more than its energy
    document["grid"]["stations"][2]["max_kw"] = 20
    document["requests"][1]["max_detour_km"] = 5
    apart()
    summary = planned(document).summary
    gap, scale = summary.optimality.objective_gap, max(-summary.objective, 50)
    assert gap > 1 and summary.optimality.objective_gap_percent == pytest.approx(100 * gap / scale, abs=1e-3)


def test_one_feeder_with_phases_has_all_planned_by_phase_and_one_with_no_station_joins_another(apart):
    document = side_by_side(two_stations([request("v")]), 3)
    document["grid"]["stations"], document["requests"] = document["grid"]["stations"][2:], document["requests"][1:]
    document["forecast"]["loads"] = [{"bus": "2/a", "p_kw": 5, "phases": "b"}]
    document["grid"]["roads"] = []
    apart()
    plan = planned(document)
    assert stations_by_part(document) == [["1/A", "1/B"], ["2/A", "2/B"]]
    assert plan.grid_state.phase_voltage_pu.shape == (9, 3, 4) and phase_audit(document, plan) == []
