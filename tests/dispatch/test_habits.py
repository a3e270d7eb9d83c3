"""What is expected of a vehicle, and what a kWh is then worth to it."""

import math

import numpy as np
import pytest
from scipy.stats import lognorm

from app.dispatch.habits import prospects, tally
from app.dispatch.memory import Memory, Visit, pack, unpack
from app.dispatch.urgency import urgency

HOUR, DAY = 3600.0, 86_400.0


def visit(arrival=0.0, hours=None, kwh=None, **more):
    departure = None if hours is None else arrival + hours * HOUR
    return Visit("v", "P", None, arrival, arrival, departure=departure, energy_kwh=kwh, **more)


def finish(tallies, said, hours, kwh):
    said.left_at, said.charged_kwh, said.own_most = said.arrival + hours * HOUR, kwh, 0.0
    tally(tallies, said)


def expected(tallies, said):
    prospect = prospects([said], None, tallies, said.arrival)
    return prospect.hours[0], prospect.kwh[0]


def worths(visits, at=0.0, tallies=None, first_share=0.25):
    prospect = prospects(visits, None, tallies or {}, at)
    return urgency(prospect, np.full(len(visits), 11.0), np.ones(len(visits), np.bool_), first_share, 1 / 60)


def test_what_is_left_of_a_stay_is_a_log_normal_cut_at_the_time_so_far():
    stay, whole = prospects([visit(hours=8)], None, {}, 7 * HOUR).stay, lognorm(0.3, scale=8)
    assert stay.exceeds(np.array([2.0]))[0] == pytest.approx(whole.sf(9) / whole.sf(7), rel=1e-2)
    assert stay.quantile(0.75)[0] == pytest.approx(whole.isf(whole.sf(7) / 4) - 7, rel=1e-2)


def test_the_errors_of_statements_are_learnt():
    rng, tallies = np.random.default_rng(1), {}
    for _ in range(400):
        hours, kwh = rng.uniform(3, 10), rng.uniform(10, 40)
        said = visit(rng.uniform(0, DAY), hours, kwh)
        finish(tallies, said, hours * rng.lognormal(math.log(1.3), 0.1), kwh * rng.lognormal(math.log(0.5), 0.2))
    assert expected(tallies, visit(0, 6, 20)) == pytest.approx((7.8, 10), rel=0.07)
    assert prospects([visit(0, 6, 20)], None, tallies, 0).need.spread[0] == pytest.approx(0.2, abs=0.05)
    assert len(tallies) <= 300 and list(unpack(pack(Memory(tallies=tallies))).tallies.items()) == list(tallies.items())


def test_a_stated_hour_can_mean_a_day_in_the_morning_and_an_hour_at_night():
    tallies = {}
    for day in range(40):
        finish(tallies, visit(day * DAY + 8 * HOUR, 1), 8, 5)
        finish(tallies, visit(day * DAY + 20 * HOUR, 1), 1, 5)
    assert expected(tallies, visit(8 * HOUR, 1))[0] > 6 and expected(tallies, visit(20 * HOUR, 1))[0] < 1.3


def test_a_saved_statement_is_known_again_and_says_little_of_others():
    tallies = {}
    for day in range(10):
        finish(tallies, visit(day * DAY, 4, 15.4), 10, 15)
        for n in range(8):
            finish(tallies, visit(day * DAY, 4, 16.0 + n), 4, 15)
    assert expected(tallies, visit(0, 4, 15.4))[0] > 8 and expected(tallies, visit(0, 4, 15))[0] < 4.8


def test_a_driver_who_says_nothing_is_first_taken_to_be_like_the_others():
    prospect = prospects([visit(), *(visit(0, 14, 30) for _ in range(5))], None, {}, 0)
    assert (prospect.hours[0], prospect.kwh[0]) == pytest.approx((14, 30), rel=0.01)


def test_a_kwh_is_worth_more_with_less_time_or_more_to_take():
    assert (np.diff(worths([visit(0, hours, 10) for hours in (12, 8, 4, 2, 1)])) > 0).all()
    assert (np.diff(worths([visit(0, 4, kwh) for kwh in (5, 10, 20, 40)], first_share=0)) > 0).all()


def test_of_two_who_must_leave_short_the_one_with_nothing_goes_first():
    pair = [visit(0, 1, 20), visit(0, 1, 35, charged_kwh=15)]
    assert np.divide(*worths(pair)) > 1.5
    assert np.divide(*worths(pair, first_share=0)) == pytest.approx(1, abs=0.05)


def test_vehicles_that_outrun_all_that_was_said_keep_a_finite_worth():
    odd = [visit(0, 1e-4, 1e-3, charged_kwh=900), visit(0, 0.1), visit(30 * DAY, 1e4, 1e4), visit(30 * DAY)]
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        found = worths(odd, 30 * DAY)
    assert np.isfinite(found).all() and (found > 0).all()
