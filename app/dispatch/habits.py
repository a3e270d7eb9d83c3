"""How much longer a vehicle is likely to stay and how much more it will take, whatever its driver said."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from app.dispatch.memory import Visit
from app.grid.arrays import Floats

Habits = Callable[[str, float], tuple[float, float] | None]
"""For a station and a time of arrival: the usual stay in hours and energy in kWh, by its history."""

_USUAL = 6.0, 12.0  # hours and kWh, with no history and nobody else's word to go by
_OTHERS = 5  # so many statements of those who are there stand in for a history
# Stays and needs are log-normal about what was said, or about the usual: standard deviations of their logarithms.
_SAID_SPREAD, _USUAL_SPREAD = 0.35, 0.8
_LEAST_LEFT = 0.05  # of the stay or need so far: what is left however far it has outrun its statement


class Prospect(NamedTuple):
    """By vehicle: medians of what is left, given that it is still there and still hungry."""

    hours: Floats
    kwh: Floats
    hours_spread: Floats  # of their logarithms
    kwh_spread: Floats


def prospects(visits: list[Visit], habits: Habits | None, at: float) -> Prospect:
    stated = np.array(
        [(np.nan if v.departure is None else (v.departure - v.arrival) / 3600, v.energy_kwh or np.nan) for v in visits]
    ).reshape(-1, 2)
    is_stated, whole = ~np.isnan(stated), stated.copy()
    usual = [
        np.median(said[known]) if known.sum() >= _OTHERS else u
        for said, known, u in zip(stated.T, is_stated.T, _USUAL, strict=True)
    ]
    for n in np.flatnonzero(~is_stated.all(axis=1)).tolist():
        habit = habits(visits[n].station, visits[n].arrival) if habits else None
        whole[n] = np.where(is_stated[n], stated[n], np.where(np.array(habit or (0, 0)) > 0, habit or 0, usual))
    spread = np.where(is_stated, _SAID_SPREAD, _USUAL_SPREAD)
    so_far = np.array([((at - v.arrival) / 3600, v.charged_kwh) for v in visits]).reshape(-1, 2).clip(min=1e-6)
    # The median of a log-normal's part beyond `so_far`
    beyond = ndtr(np.log(whole / so_far) / spread).clip(min=1e-12)
    left = np.maximum(whole * np.exp(-spread * ndtri(beyond / 2)) - so_far, _LEAST_LEFT * so_far)
    return Prospect(left[:, 0], left[:, 1], *spread.T)
