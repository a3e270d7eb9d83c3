"""One measurement: whether it is believed, and how much of it is base load."""

import math
from dataclasses import replace
from typing import NamedTuple

from app.dispatch.memory import Reading
from app.grid.arrays import Floats

# Not believed: a current of so many ratings; a voltage outside these; less than these shares of the charging and of the
# forecast, by this share of the rating; the very same value after the charging has changed it by this share.
_MOST_RATINGS, _VOLTAGES_PU = 3.0, (0.5, 1.5)
_LEAST_OF_CHARGING, _LEAST_OF_FORECAST, _MISMATCH, _STUCK = 0.7, 0.1, 0.02, 0.15
_UNKNOWN_SHARE = 0.4  # of its rating: what is assumed behind a meter that was never believed, with no forecast
_SHARP = 0.01  # of a value: a blur that is none
_HIGHEST_KEPT_SECONDS, _HIGHEST_STEP = 30 * 86_400.0, 1.1  # it rises in steps, so that fallbacks seldom change


class Expected(NamedTuple):
    """Of a channel, in its reading's unit."""

    forecast: float
    base: float | None  # the forecast, off by as much as at the last reading; null with nothing to go by
    least: float  # that the vehicles add to it, which for a voltage is mostly negative
    most: float
    rating: float  # 0 if it has none


class Compared(NamedTuple):
    """A new reading that is believed, and what it is held against."""

    reading: Reading
    before: Reading | None
    expected: Expected
    slopes: Floats  # by connection: by how much a MW worsens the reading, which for a voltage is to lower it


def doubt(reading: Reading, before: Reading | None, expected: Expected, may_generate: bool) -> str:
    """Why it cannot be true, or nothing."""
    if reading.kind == "voltage":
        return "" if _VOLTAGES_PU[0] <= reading.value <= _VOLTAGES_PU[1] else "are no voltage in p.u."
    forecast, _, least, most, rating = expected
    if rating and abs(reading.value) > _MOST_RATINGS * rating:
        return f"are over {_MOST_RATINGS:g} times the rating"
    mismatch = _MISMATCH * (rating or abs(forecast) + abs(most))
    if not may_generate and reading.value < _LEAST_OF_CHARGING * least + _LEAST_OF_FORECAST * forecast - mismatch:
        return "are far less than the vehicles and the forecast draw"
    if before is None or before.value != reading.value:
        return ""
    is_stuck = max(least - before.most_then, before.least_then - most) > _STUCK * abs(reading.value) + mismatch
    return "stay the same while the vehicles' draw changes" if is_stuck else ""


def stand_in(reading: Reading, expected: Expected) -> Reading:
    """For a meter whose first value is not believed."""
    base = _UNKNOWN_SHARE * expected.rating if expected.base is None else expected.base
    return replace(reading, value=base, base=base, sharp_at=reading.at)


def take(reading: Reading, before: Reading | None, expected: Expected) -> None:
    """Of the base loads that the vehicles' draw leaves possible, the nearest to what was expected, or the worst."""
    value = reading.direction * reading.value
    low, high = value - expected.most, value - expected.least
    is_voltage = reading.kind == "voltage"
    reading.base = (low if is_voltage else high) if expected.base is None else min(max(expected.base, low), high)
    up, down = high - reading.base, reading.base - low
    reading.blur_up, reading.blur_down = (down, up) if is_voltage else (up, down)
    is_sharp = before is None or reading.blur_up <= _SHARP * abs(expected.most if is_voltage else reading.value)
    reading.sharp_at = reading.at if is_sharp or before is None else before.sharp_at
    reading.least_then, reading.most_then = expected.least, expected.most
    if before:
        reading.surprise, reading.excess = before.surprise, before.excess
        reading.highest, reading.highest_at = before.highest, before.highest_at
        if before.value == reading.value:
            reading.least_then, reading.most_then = before.least_then, before.most_then


def note_excess(reading: Reading, excess: float) -> None:
    """One reading alone, which may be a glitch, does not lower the fallbacks for weeks."""
    twice, reading.excess = min(excess, reading.excess), excess
    if twice > 0 and (twice > reading.highest or reading.at > reading.highest_at + _HIGHEST_KEPT_SECONDS):
        reading.highest = _HIGHEST_STEP ** math.ceil(math.log(twice, _HIGHEST_STEP))
    elif reading.at > reading.highest_at + _HIGHEST_KEPT_SECONDS:
        reading.highest = 0.0
    if twice * _HIGHEST_STEP >= reading.highest:
        reading.highest_at = reading.at


def worst_phases(readings: list[Reading]) -> list[Reading]:
    """On a balanced grid, a meter's worst phase stands for all."""
    rising = sorted(readings, key=lambda each: -each.value if each.kind == "voltage" else each.value)
    return [replace(each, phase=0) for each in {(each.kind, each.element): each for each in rising}.values()]
