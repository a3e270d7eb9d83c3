"""Energy prices by time, apart from any forecast, and their means over a forecast's slots."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from app.domain.base import Model, Number, Time
from app.domain.errors import refusal
from app.domain.forecast import Forecast

_DAY_SECONDS = 86_400
_DAYS_LOOKED_BACK = 7
_DECIMALS = 9  # drops the noise of the sums


class Price(Model):
    """The price of energy from one time until another."""

    start: Time
    end: Time
    price_per_kwh: Number


class Prices(Model):
    """Prices in order of time. They do not overlap, and may leave gaps."""

    prices: list[Price]


def slot_prices(prices: Sequence[Price], forecast: Forecast) -> list[float]:
    """Each slot's mean price. They must cover the forecast."""
    means, known = _means(prices, forecast)
    if not known.all():
        first = int(np.argmin(known))
        after = first + int(np.argmax(np.append(known[first:], True)))
        zone = forecast.start.tzinfo
        held = f"They run from {_shown(prices[0].start.astimezone(zone))} to {_shown(prices[-1].end.astimezone(zone))}"
        raise refusal(
            "horizon_not_covered",
            f"There are no prices from {_shown(forecast.slot_start(first))} to {_shown(forecast.slot_start(after))}. "
            f"{held}; add the missing ones, or change `start` or `slots`",
        )
    return _listed(means)


def estimated_slot_prices(prices: Sequence[Price], forecast: Forecast) -> tuple[list[float] | None, int]:
    """Each slot's mean price, and how many had to be estimated; None if the prices cover no slot.

    A market publishes only so far ahead. Beyond that, a slot takes the price at its time on the last day that has
    one, or else the mean of the others.
    """
    means, known = _means(prices, forecast)
    if not known.any():
        return None, forecast.slots
    estimated, usual = int((~known).sum()), means[known].mean()
    for days in range(1, _DAYS_LOOKED_BACK + 1):
        earlier, found = _means(prices, forecast, days * _DAY_SECONDS)
        means, known = np.where(known, means, earlier), known | found
    return _listed(np.where(known, means, usual)), estimated


def forecast_prices(forecast: Forecast) -> list[Price]:
    """Those that it has of its own."""
    if forecast.price_per_kwh is None:
        return []
    edges = pairwise(map(forecast.slot_start, range(forecast.slots + 1)))
    values = np.broadcast_to(forecast.price_per_kwh, forecast.slots).tolist()
    return [Price(start=start, end=end, price_per_kwh=value) for (start, end), value in zip(edges, values, strict=True)]


def overlaid(older: Sequence[Price], newer: Sequence[Price]) -> list[Price]:
    """The newer prices, and the older where those have none."""
    if not newer:
        return list(older)
    gaps = [(one.end, other.start) for one, other in pairwise(newer) if one.end < other.start]
    kept, gap = list(newer), 0
    if older:
        gaps = [(older[0].start, newer[0].start), *gaps, (newer[-1].end, older[-1].end)]
    for price in older:
        while gap < len(gaps) - 1 and gaps[gap][1] <= price.start:
            gap += 1
        for start, end in (gaps[index] for index in range(gap, len(gaps))):
            if start >= price.end:
                break
            if (start := max(start, price.start)) < (end := min(end, price.end)):
                kept.append(price.model_copy(update={"start": start, "end": end}))
    return sorted(kept, key=lambda price: price.start)


def _means(
    prices: Sequence[Price], forecast: Forecast, back_seconds: int = 0
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each slot's mean, from running sums of price x time, and whether all of the slot has a price."""
    origin, slot_seconds = forecast.start.timestamp() - back_seconds, 60 * forecast.slot_minutes
    edges = slot_seconds * np.arange(forecast.slots + 1)
    spans = np.array([(price.start.timestamp(), price.end.timestamp()) for price in prices]).reshape(-1, 2) - origin
    inside = (spans[:, 1] > 0) & (spans[:, 0] < edges[-1])
    if not inside.any():
        return np.zeros(forecast.slots), np.zeros(forecast.slots, np.bool_)
    spans, values = spans[inside], np.array([price.price_per_kwh for price in prices])[inside]

    def slot_sums(amounts: NDArray[np.float64]) -> NDArray[np.float64]:
        running = np.repeat(np.append(0.0, np.cumsum(amounts)), 2)[1:-1]  # at each start and end
        return np.diff(np.asarray(np.interp(edges, spans.ravel(), running), np.float64))

    seconds = spans[:, 1] - spans[:, 0]
    return slot_sums(values * seconds) / slot_seconds, slot_sums(seconds) > slot_seconds - 0.5


def _listed(means: NDArray[np.float64]) -> list[float]:
    rounded: list[float] = (np.round(means, _DECIMALS) + 0.0).tolist()
    return rounded


def _shown(time: datetime) -> str:
    return time.isoformat(timespec="minutes")
