"""How much longer a vehicle is likely to stay and how much more it will take, whatever its driver said.

Stays and needs are log-normal: about what was said, or about the station's history, or about what is usual on this
grid. Running sums over finished visits tell how far off the statements are. They are kept for ever narrower groups of
drivers, and each group corrects the wider one by as much as it has seen. So a site learns that a stated hour means half
a day in the morning and an hour at night, or that an app's default means nothing.
"""

import math
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.dispatch.memory import Visit
from app.grid.arrays import Floats

Habits = Callable[[str, float], tuple[float, float] | None]
"""For a station and a time of arrival: the usual stay in hours and energy in kWh, by its history."""
Tallies = dict[str, list[float]]
"""By group, the longest unchanged first: the count, sum and sum of squares of the logarithms."""

# Before any visit has ended. Spreads are standard deviations of logarithms.
_USUAL = 6.0, 12.0  # hours and kWh
_SAID_SPREAD, _USUAL_SPREAD = 0.3, 0.8
_OTHERS = 5  # so many statements of those who are there tell the usual better than that

_WIDER_VISITS = 10.0  # what the wider group says counts as so many visits of the narrower one
_SAME_WORDS_VISITS = 1.0  # but for the mean of those who said the very same, who are often one driver
_PERIOD_SECONDS = 10_800  # arrivals in the same such part of the day are alike
_REMEMBERED_VISITS, _REMEMBERED_GROUPS = 200.0, 300
_LEAST_SPREAD = 0.03  # however truthful drivers have been, the next may not be
_FURTHEST = 3.0  # standard deviations: one odd visit counts as no further off
_LEAST_LEFT = 0.05  # of the stay or need so far: what is left however far it has outrun its statement
_LEAST = 0.02  # hours or kWh


class Remainder(NamedTuple):
    """By vehicle: what is left of a log-normal amount, given that it is more than `so_far`."""

    mean: Floats
    spread: Floats
    so_far: Floats
    reached: Floats  # the chance to have got so far

    def quantile(self, share: float | Floats) -> Floats:
        total = np.exp(self.mean - self.spread * ndtri(self.reached * (1 - share)))
        left: Floats = np.maximum(total - self.so_far, _LEAST_LEFT * self.so_far)
        return left

    def exceeds(self, amount: Floats) -> Floats:
        """The chance of that."""
        chance: Floats = ndtr((self.mean - np.log(self.so_far + amount)) / self.spread) / self.reached
        return chance


class Prospect(NamedTuple):
    """By vehicle, given that it is still there and still hungry."""

    stay: Remainder
    need: Remainder
    hours: Floats  # their medians
    kwh: Floats


class _Group(NamedTuple):
    name: str
    wider_visits: float = _WIDER_VISITS


def _statement(visit: Visit) -> tuple[float | None, float | None]:
    hours = None if visit.departure is None else max((visit.departure - visit.arrival) / 3600, _LEAST)
    return hours, visit.energy_kwh or None


def _groups(visit: Visit) -> tuple[list[_Group], list[_Group]]:
    """For its stay and for its need, the widest first. Statements are alike within a factor of two."""
    hours, kwh = _statement(visit)
    period = int(visit.arrival % 86_400 // _PERIOD_SECONDS)
    stay, need = [_Group("hours"), _Group(f"hours@{period}")], [_Group("kwh")]
    if hours:
        size = round(math.log2(hours))
        stay = [_Group("said_hours"), _Group(f"h{size}"), _Group(f"h{size}@{period}")]
    if kwh:
        need = [_Group("said_kwh"), _Group(f"e{round(math.log2(kwh))}")]
    if hours and kwh:
        words = f"={round(2 * hours)},{kwh:.4g}"  # to half an hour, as plugging in takes a while
        stay.append(_Group(f"h{words}", _SAME_WORDS_VISITS))
        need.append(_Group(f"e{words}", _SAME_WORDS_VISITS))
    return stay, need


def _learnt(tallies: Tallies, groups: list[_Group], mean: float, spread: float) -> tuple[float, float]:
    """The mean and spread in the last of the groups, from a first guess."""
    variance = spread**2
    for name, weight in groups:
        if name in tallies:
            count, total, squares = tallies[name]
            wider, mean = mean, (total + weight * mean) / (count + weight)
            scatter = squares - 2 * mean * total + count * mean**2 + weight * (wider - mean) ** 2
            variance = (scatter + _WIDER_VISITS * variance) / (count + _WIDER_VISITS)
    return mean, math.sqrt(max(variance, _LEAST_SPREAD**2))


def _expected(visit: Visit, habits: Habits | None, tallies: Tallies, usual: list[float]) -> list[float]:
    """The mean and spread of its stay, and of its need. `usual` is a first guess at the means."""
    statement, expected = _statement(visit), list[float]()
    history = habits(visit.station, visit.arrival) if habits and not all(statement) else None
    for said, groups, guess, known in zip(statement, _groups(visit), usual, history or (0.0, 0.0), strict=True):
        mean, spread = _learnt(tallies, groups, *((0.0, _SAID_SPREAD) if said else (guess, _USUAL_SPREAD)))
        mean = mean + math.log(said) if said else math.log(known) if known > 0 else mean
        expected += round(mean, 3), round(spread, 3)
    return expected


def _expect(visits: list[Visit], habits: Habits | None, tallies: Tallies) -> None:
    """Once for each visit, and again when its statement changes."""
    usual = [math.log(each) for each in _USUAL]
    silent = []
    for visit in visits:
        if not visit.expected:
            visit.expected = _expected(visit, habits, tallies, usual)
            if not all(_statement(visit)):
                silent.append(visit)
    if silent:
        stated = [v.expected[0] for v in visits if v.departure], [v.expected[2] for v in visits if v.energy_kwh]
        usual = [median(each) if len(each) >= _OTHERS else x for each, x in zip(stated, usual, strict=True)]
        for visit in silent:
            visit.expected = _expected(visit, habits, tallies, usual)


def tally(tallies: Tallies, visit: Visit) -> None:
    """One who left hungry would have taken more, and counts with what was expected of it."""
    if visit.faulty or not visit.charged_kwh:
        return
    more_kwh = float(prospects([visit], None, tallies, visit.left_at).kwh[0]) * (visit.own_most != 0)
    actual = (visit.left_at - visit.arrival) / 3600, visit.charged_kwh + more_kwh
    for amount, said, groups, mean, spread in zip(
        actual, _statement(visit), _groups(visit), visit.expected[::2], visit.expected[1::2], strict=True
    ):
        furthest = _FURTHEST * max(spread, _SAID_SPREAD)
        logarithm = min(max(math.log(max(amount, _LEAST)), mean - furthest), mean + furthest) - math.log(said or 1.0)
        for name, _ in groups:
            sums = zip(tallies.pop(name, (0.0, 0.0, 0.0)), (1.0, logarithm, logarithm**2), strict=True)
            tallies[name] = [round(old * (1 - 1 / _REMEMBERED_VISITS) + new, 3) for old, new in sums]
    while len(tallies) > _REMEMBERED_GROUPS:
        del tallies[next(iter(tallies))]


def prospects(visits: list[Visit], habits: Habits | None, tallies: Tallies, at: float) -> Prospect:
    _expect(visits, habits, tallies)
    table = np.array([(*v.expected, (at - v.arrival) / 3600, v.charged_kwh) for v in visits]).reshape(-1, 6).T
    mean, spread, so_far = table[0:4:2], table[1:4:2], np.maximum(table[4:], 1e-6)
    # One that has outrun all that was expected may be anywhere: its spread grows so that it is no freak.
    spread = np.maximum(spread, (np.log(so_far) - mean) / _FURTHEST)
    stay, need = map(Remainder, mean, spread, so_far, ndtr((mean - np.log(so_far)) / spread))
    return Prospect(stay, need, stay.quantile(0.5), need.quantile(0.5))
