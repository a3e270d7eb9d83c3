"""A stored grid's prices. They come when the market publishes them, and join each forecast by time."""

import gzip
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection

from app.domain.forecast import Forecast
from app.domain.prices import Price, Prices, estimated_slot_prices, forecast_prices, overlaid
from app.operation.replanning import PackedForecast, unpacked_forecast
from app.store import grids, jobs
from app.store.grids import StoredGrid

_KEPT_PAST = timedelta(days=8)
"""Slots beyond the last price are estimated from up to a week before."""


@dataclass(frozen=True, slots=True)
class Priced:
    """A forecast with the grid's prices in it, and what a user should know of them."""

    forecast: PackedForecast
    warnings: list[str]


def stored(connection: Connection, grid: StoredGrid) -> list[Price]:
    document = grids.document(connection, grid.id, "prices")
    return Prices.model_validate_json(gzip.decompress(document)).prices if document else []


def add(connection: Connection, grid: StoredGrid, new: list[Price]) -> list[str]:
    """They replace earlier prices for their times, those in the newest forecast too. Gives warnings."""
    first = min(new[0].start, grid.forecast_start or new[0].start) - _KEPT_PAST
    prices = overlaid([price for price in stored(connection, grid) if price.end > first], new)
    grids.change(connection, grid.id, prices=jobs.pack(Prices(prices=prices)))
    if not (document := grids.document(connection, grid.id, "forecast")):
        return []
    forecast = unpacked_forecast(document)
    if not any(price.start < forecast.end and price.end > forecast.start for price in new):
        return ["None of these prices is for a time in the newest forecast. They are kept for later forecasts."]
    priced = _with_prices(forecast, overlaid(overlaid(prices, forecast_prices(forecast)), new))
    grids.note_input(connection, grid.id, forecast=priced.forecast.forecast)
    return priced.warnings


def remove(connection: Connection, grid: StoredGrid) -> None:
    grids.change(connection, grid.id, prices=None)


def joined(connection: Connection, grid: StoredGrid, packed: PackedForecast) -> Priced:
    """A new forecast takes the grid's prices, unless it has its own."""
    prices = stored(connection, grid)
    if not prices or (forecast := unpacked_forecast(packed.forecast)).price_per_kwh is not None:
        return Priced(packed, [])
    return _with_prices(forecast, prices)


def _with_prices(forecast: Forecast, prices: list[Price]) -> Priced:
    means, estimated = estimated_slot_prices(prices, forecast)
    if means is None:
        return Priced(PackedForecast.of(forecast), ["The grid's prices cover no slot of the forecast, so it has none."])
    warning = (
        f"The grid has no price for {estimated:,} of the forecast's {forecast.slots:,} slots. Until it has, each takes "
        "the price at its time on an earlier day, or else the mean of the others."
    )
    priced = forecast.model_copy(update={"price_per_kwh": means})
    return Priced(PackedForecast.of(priced), [warning] if estimated else [])
