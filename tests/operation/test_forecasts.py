"""A new forecast joins the stored one."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from app.domain.forecast import Forecast
from app.domain.validation import parse_forecast, parse_grid
from app.operation.splicing import spliced
from app.store import jobs
from tests.operation.site import GRID, START, Site, at, forecast, request


def later(minutes, **more):
    return forecast(START + timedelta(minutes=minutes), **more)


def post(site, document, minutes, status=202, **params):
    return site.call("POST", "/forecasts", document, status, as_of=at(minutes), **params)


def stored(site):
    found = site.get("/forecast")
    return found["start"], found["slots"], [load["p_kw"] for load in found["loads"]]


def joined(old, new, first, stop):
    """Read back as the store would, and checked as a posted one is."""
    result = spliced(Forecast(**old), Forecast(**new), first, stop).forecast
    return parse_forecast(result.model_dump(mode="json", exclude_unset=True), parse_grid(GRID))


def test_tomorrows_forecast_does_not_end_tonights_plan(site, client):
    site.add(request("van", 120, 360, 150))
    site.plan(0, forecast())
    van = site.plan(180, later(240, yard_kw=120))["van"]
    assert (site.get("/status")["plan_as_of"], "warnings" in site.job) == (at(180), False)
    assert van["power_kw"] == approx([40, 40, 20, 20, 20, 20], abs=0.01)
    assert stored(site) == (at(150), 11, [[100] * 3 + [120] * 8])
    status = site.get("/status")
    assert (status["forecast_start"], status["forecast_end"]) == (at(150), at(480))
    for export in ("ocpp", "openadr"):
        assert "2021-03-02T19:00:00Z" in client.get(f"/v1/jobs/{site.job['id']}/exports/{export}").text


def test_a_short_update_keeps_what_comes_after_it_unless_it_is_to_replace_all(site):
    post(site, forecast(price_per_kwh=0.3), 0)
    post(site, later(60, slots=2, yard_kw=110), 70)
    assert (stored(site), site.get("/forecast")["price_per_kwh"]) == ((at(30), 7, [[100, 110, 110] + [100] * 4]), 0.3)
    post(site, later(60, slots=2), 70, replace=True)
    assert site.get("/forecast") == later(60, slots=2)


def test_one_that_covers_all_that_counts_or_is_of_another_day_is_stored_as_it_is(site):
    post(site, forecast(), 0)
    for minutes, document in (100, later(30, slots=9)), (2000, later(2100)), (0, forecast(yard_kw=90)):
        post(site, document, minutes)
        assert site.get("/forecast") == document


def test_a_gap_takes_the_heaviest_load_and_says_so(site):
    post(site, forecast(slots=3, yard_kw=[100, 130, 110]), 0)
    [warning] = post(site, later(150, slots=1, yard_kw=90), 60)["warnings"]
    assert warning.endswith("heaviest load: 2.") and stored(site) == (at(30), 5, [[130, 110, 130, 130, 90]])
    [fault] = post(site, later(100_000), 60, 422)["errors"]
    assert (fault["code"], "?replace=true" in fault["message"], stored(site)[1]) == ("max_slots", True, 5)


def test_planning_ahead_keeps_the_present(site):
    now = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=70)
    site.call("POST", "/forecasts", forecast(now), 202)
    site.call("POST", "/forecasts", forecast(now + timedelta(hours=4)), 202, as_of=at(240, now))
    assert stored(site) == (at(30, now).replace("+00:00", "Z"), 15, [100])


def test_a_new_forecast_mends_one_that_a_revision_outdated(client):
    site = Site(client)
    post(site, forecast(), 0)
    stations = [each | {"bus": "substation"} for each in GRID["stations"]]
    site.call("PUT", "", GRID | {"buses": GRID["buses"][:1], "lines": [], "stations": stations})
    site.plan(60, later(60, loads=[]))
    assert "does not fit" in site.job["warnings"][0]


@pytest.mark.parametrize(
    ("minutes", "slot_minutes", "first", "loads", "prices", "vehicles"),
    [
        (60, 15, -4, [10, 10, 30, 30], [1, 1, 3, 3], [0.5, 0.5, 1.5, 1.5]),
        (60, 60, -1, [30], [2], [4]),
        (70, 30, -2, [30, 30], [5 / 3, 8 / 3], [5 / 3, 8 / 3]),
    ],
)
def test_other_slots_keep_peaks_mean_prices_and_numbers_of_vehicles(
    minutes, slot_minutes, first, loads, prices, vehicles
):
    expected = [{"station": "depot", "vehicles": [1, 3, 2], "energy_kwh": 20, "stay_minutes": 60}]
    old = forecast(slots=3, yard_kw=[10, 30, 20], price_per_kwh=[1, 3, 2], expected_arrivals=expected)
    result = joined(old, later(minutes, slots=1, slot_minutes=slot_minutes, yard_kw=5, price_per_kwh=9), first, 1)
    assert result.start == START + timedelta(minutes=minutes + first * slot_minutes)
    assert (result.loads[0].p_kw, result.price_per_kwh) == ([*loads, 5], approx([*prices, 9]))
    assert result.expected_arrivals[0].vehicles == approx([*vehicles, 0])


def test_loads_that_only_one_has_count_in_its_time_and_shared_ones_keep_their_profile():
    homes = {"bus": "yard", "p_kw": 10, "profile": "homes"}
    old = forecast(slots=2, profiles={"homes": [1, 2]}, loads=[homes, homes, {"bus": "substation", "p_kw": 7}])
    new = later(
        60, slots=1, profiles={"homes": [3]}, loads=[homes, {"bus": "yard", "p_kw": 1, "q_kvar": 2, "phases": "a"}]
    )
    result = joined(old, new, -2, 1)
    assert result.profiles == {"homes": [1, 2, 3]}
    assert [(load.bus, load.phases, load.p_kw, load.q_kvar) for load in result.loads] == [
        ("yard", None, 10, 0),
        ("yard", None, [10, 20, 0], 0),
        ("substation", None, [7, 7, 0], 0),
        ("yard", "a", [0, 0, 1], [0, 0, 2]),
    ]


def test_slots_without_a_price_take_the_highest_and_the_guess_is_not_handed_on():
    result = joined(forecast(slots=2, price_per_kwh=[0.4, 0.1]), later(60, slots=2), -2, 2)
    assert result.price_per_kwh == [0.4, 0.1, 0.4, 0.4]
    assert joined(result.model_dump(), later(120, slots=2), -2, 2).price_per_kwh is None
    assert joined(forecast(slots=1), later(30, slots=2, price_per_kwh=[1, 2]), -1, 2).price_per_kwh == [2, 1, 2]


def test_rolling_forecasts_do_not_pile_up():
    rng, result, sizes = np.random.default_rng(1), Forecast(**forecast()), []
    for n in range(1, 60):
        expected = [{"station": "depot", "vehicles": 1, "energy_kwh": 9, "stay_minutes": 60, "max_kw": 10 + n}]
        loads = [{"bus": "yard", "p_kw": float(rng.integers(10, 99)), "profile": f"p{n}"}]
        new = later(30 * n, profiles={f"p{n}": [1] * 8}, loads=loads, expected_arrivals=expected)
        result = spliced(result, Forecast(**new), -1, 8).forecast
        sizes.append(len(jobs.pack(result)))
    assert (len(result.loads), len(result.expected_arrivals), result.profiles) == (1, 2, {})
    assert max(sizes[30:]) < 1.1 * max(sizes[:10])
