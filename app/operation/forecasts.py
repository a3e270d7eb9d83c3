"""A stored grid's forecast. A new one replaces the stored one in its own time, and joins the rest of it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from app.domain.base import MINUTES_A_YEAR
from app.domain.errors import InvalidInputError, refusal
from app.domain.forecast import Forecast
from app.domain.validation.grid import Places
from app.domain.validation.report import Report
from app.domain.validation.scenario import check_forecast
from app.operation import prices
from app.operation.replanning import PackedForecast, refuse_if_ended, store_forecast, unpacked_forecast
from app.operation.splicing import Spliced, spliced
from app.store import grids
from app.store.grids import StoredGrid

_NEAR = timedelta(days=1)
"""A stored forecast that begins this long after `as_of` is of another run, as when an earlier day is replayed."""
_PAST_SLOTS = 1
"""Kept before the present one, since a measurement may be of that time."""


@dataclass(frozen=True, slots=True)
class Added:
    grid: StoredGrid
    warnings: list[str]


def add(
    connection: Connection,
    grid: StoredGrid,
    packed: PackedForecast,
    as_of: datetime | None,
    *,
    max_slots: int,
    replace: bool = False,
) -> Added:
    """Store it with the grid's prices and, unless it is to `replace` that, with what still counts of the stored one."""
    now = grids.now(connection)
    refuse_if_ended(grid, packed.end, as_of or now, given=as_of is not None)
    priced = prices.joined(connection, grid, packed)
    packed, warnings = priced.forecast, list[str]()
    if not replace and (slots := _joined_slots(grid, packed, as_of or now, now)):
        packed, warnings = _joined(connection, grid, packed, slots, max_slots)
    return Added(store_forecast(connection, grid, packed), [*priced.warnings, *warnings])


def _joined_slots(grid: StoredGrid, new: PackedForecast, as_of: datetime, now: datetime) -> range | None:
    """Counted from the new forecast's first; None if the stored one has nothing to add."""
    start, end = grid.forecast_start, grid.forecast_end
    if start is None or end is None or start >= as_of + _NEAR:
        return None

    def position(time: datetime) -> float:
        return (time - new.forecast_start) / timedelta(minutes=new.forecast_slot_minutes)

    # Whoever plans ahead, from a later `as_of`, still has chargers running now.
    present = math.floor(position(min(as_of, now) if start <= now < end else as_of))
    if position(end) < present:
        return None
    first = min(max(present - _PAST_SLOTS, math.floor(position(start))), 0)
    slots = range(first, max(math.floor(position(end)), new.forecast_slots))
    return slots if len(slots) > new.forecast_slots else None


def _joined(
    connection: Connection, grid: StoredGrid, packed: PackedForecast, slots: range, max_slots: int
) -> tuple[PackedForecast, list[str]]:
    old, new = unpacked_forecast(grids.document(connection, grid.id, "forecast")), unpacked_forecast(packed.forecast)
    places = Places(grids.unpack(grids.document(connection, grid.id, "document")))
    expected = [entry for entry in old.expected_arrivals if entry.station in places.stations]
    old = old.model_copy(update={"expected_arrivals": expected})
    if not _fits(old, places):
        return packed, ["The earlier forecast does not fit the grid's revision, so nothing of it is kept."]
    kept = slots[: min(max_slots, MINUTES_A_YEAR // new.slot_minutes)]
    if kept.stop <= 0:
        raise refusal(
            "max_slots",
            f"The forecast begins {-slots.start:,} slots after the one in use, and the two together are over the "
            f"limit max_slots ({max_slots:,}). Post it later, or drop the one in use with ?replace=true.",
            "/start",
        )
    result = spliced(old, new, kept.start, kept.stop)
    return PackedForecast.of(result.forecast), _warnings(result, len(slots) - len(kept), grid)


def _fits(forecast: Forecast, places: Places) -> bool:
    report = Report()
    try:
        check_forecast(forecast, places, report)
    except InvalidInputError:  # so many faults that checking stopped
        return False
    return not report.faults


def _warnings(result: Spliced, cut_slots: int, grid: StoredGrid) -> list[str]:
    end = result.forecast.end.astimezone(grid.zone).isoformat(timespec="minutes")
    findings = {
        "Slots between this forecast and the earlier one, which take their heaviest load": result.guessed_slots,
        "Slots for which neither this forecast nor the earlier one has a price, and which take the highest": (
            result.unpriced_slots
        ),
        f"Slots from {end} on, which are over the limit max_slots and are not kept": cut_slots,
    }
    return [f"{text}: {count:,}." for text, count in findings.items() if count]
