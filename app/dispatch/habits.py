"""How much longer a vehicle is likely to stay and how much more it will take, whatever its driver said.

Stays and needs are log-normal: about what was said, or about the station's history, or about what is usual on this
grid. How far off the statements are, and what is usual, is learnt from running sums over finished visits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.dispatch.memory import Visit
from app.grid.arrays import Floats

Habits = Callable[[str, float], tuple[float, float] | None]
"""For a station and a time of arrival: the usual stay in hours and energy in kWh, by its history."""
Tallies = dict[str, list[float]]

# Before any visit has ended: the mean and standard deviation of the logarithm of each, or of each over its statement
KINDS = {
    "said_hours": (0.0, 0.35),
    "said_kwh": (0.0, 0.35),
    "hours": (math.log(6.0), 0.8),
    "kwh": (math.log(12.0), 0.8),
}
_PRIOR_VISITS, _REMEMBERED_VISITS = 5.0, 200.0  # the weight of that, and about how many visits the sums cover
_LEAST_SPREAD = 0.15  # however truthful drivers have been, the next may not be
_FURTHEST = 3.0  # standard deviations: one odd visit counts as no further off
_OTHERS = 5  # so many statements of those who are there tell the usual better than a guess
_LEAST_LEFT = 0.05  # of the stay or need so far: what is left however far it has outrun its statement
_LEAST = 0.02  # hours or kWh


class Prospect(NamedTuple):
    """By vehicle: medians of what is left, given that it is still there and still hungry."""

    hours: Floats
    kwh: Floats
    kwh_spread: Floats  # of its logarithm
    spread: Floats  # of that of their ratio


def _statement(visit: Visit) -> tuple[float, float]:
    hours = math.nan if visit.departure is None else max((visit.departure - visit.arrival) / 3600, _LEAST)
    return hours, visit.energy_kwh or math.nan


def _learnt(tallies: Tallies, kind: str, mean: float | None = None) -> tuple[float, float]:
    """The mean and standard deviation. `mean` is a better first guess."""
    count, total, squares = tallies.get(kind, (0.0, 0.0, 0.0))
    first, spread = KINDS[kind][0] if mean is None else mean, KINDS[kind][1]
    weight = count + _PRIOR_VISITS
    mean = (total + _PRIOR_VISITS * first) / weight
    return mean, math.sqrt(max((squares + _PRIOR_VISITS * (first**2 + spread**2)) / weight - mean**2, _LEAST_SPREAD**2))


def tally(tallies: Tallies, visit: Visit) -> None:
    """One who left hungry would have taken more, and counts with what was expected of it."""
    if visit.faulty or not visit.charged_kwh:
        return
    more_kwh = 0.0 if visit.own_most == 0 else float(prospects([visit], None, tallies, visit.left_at).kwh[0])
    actual = (visit.left_at - visit.arrival) / 3600, visit.charged_kwh + more_kwh
    for name, amount, said in zip(("hours", "kwh"), actual, _statement(visit), strict=True):
        kind, ratio = (name, max(amount, _LEAST)) if math.isnan(said) else (f"said_{name}", max(amount, _LEAST) / said)
        mean, spread = _learnt(tallies, kind)
        logarithm = min(max(math.log(ratio), mean - _FURTHEST * spread), mean + _FURTHEST * spread)
        sums = zip(tallies.get(kind, (0.0, 0.0, 0.0)), (1.0, logarithm, logarithm**2), strict=True)
        tallies[kind] = [old * (1 - 1 / _REMEMBERED_VISITS) + new for old, new in sums]


def prospects(visits: list[Visit], habits: Habits | None, tallies: Tallies, at: float) -> Prospect:
    stated = np.log(np.array([_statement(visit) for visit in visits]).reshape(-1, 2))
    is_stated, mean, spread = ~np.isnan(stated), np.empty_like(stated), np.empty_like(stated)
    for k, name in enumerate(("hours", "kwh")):
        known, (bias, error) = is_stated[:, k], _learnt(tallies, f"said_{name}")
        others = float(np.median(stated[known, k])) + bias if known.sum() >= _OTHERS else None
        mean[:, k], spread[:, k] = _learnt(tallies, name, others)
        mean[known, k], spread[known, k] = stated[known, k] + bias, error
    for n in np.flatnonzero(~is_stated.all(axis=1)).tolist() if habits else ():
        for k, usual in enumerate((habits and habits(visits[n].station, visits[n].arrival)) or ()):
            if usual > 0 and not is_stated[n, k]:
                mean[n, k] = math.log(usual)
    so_far = np.array([((at - v.arrival) / 3600, v.charged_kwh) for v in visits]).reshape(-1, 2).clip(min=1e-6)
    beyond = ndtr((mean - np.log(so_far)) / spread).clip(min=1e-12)  # the chance to have got so far
    left = np.maximum(np.exp(mean - spread * ndtri(beyond / 2)) - so_far, _LEAST_LEFT * so_far)
    return Prospect(left[:, 0], left[:, 1], spread[:, 1], np.hypot(*spread.T))
