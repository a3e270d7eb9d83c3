"""Load forecast tables: a row for each bus and time, or a column for each bus or profile."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np

from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.forecast import Forecast, Load
from app.domain.grid import Grid
from app.domain.prices import Price, slot_prices
from app.domain.wording import shown
from app.formats.settings import ForecastSettings
from app.formats.tables import units
from app.formats.tables.by_cells import series_times
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows, row_fault
from app.formats.tables.fields import Field, Layout
from app.formats.tables.load_series import RowsByBus, Series, load_series, own_power_factors
from app.formats.tables.network import (
    ACTIVE_HEADERS,
    BUS_HEADERS,
    LOAD_PHASES,
    POWER_FACTOR,
    REACTIVE_HEADERS,
    PowerFactor,
    reactive_kvar,
)
from app.formats.tables.price_columns import pick_price_column
from app.formats.tables.prices import PRICE, price_periods, price_values
from app.formats.tables.records import TableImport, lenient_values, reject_empty, report
from app.formats.tables.reshaping import row_for_each_time
from app.formats.tables.series import Horizon, Timeline, horizon, slot_means, timeline, within
from app.formats.tables.sheets import MAX_CELLS, TableFile
from app.formats.tables.timed_rows import TIME_FIELDS, TimedRows, open_rows
from app.formats.tables.units import Unit

FORECAST = Layout(
    "forecast",
    (
        *TIME_FIELDS,
        Field("bus", "text", BUS_HEADERS),
        Field("p_kw", units.ACTIVE_SERIES, f"{ACTIVE_HEADERS} energy|consumption|value"),
        Field("q_kvar", units.REACTIVE_SERIES, REACTIVE_HEADERS),
        PRICE,
        POWER_FACTOR,
        LOAD_PHASES,
    ),
    index="time",
    by_cells=series_times,
    reshape=row_for_each_time,
)
_MOST_SUSPECTS = 20
_MAX_VALUE = 1e9


class ForecastImport(TableImport):
    """A `forecast`. A table of factors fills its `profiles` and leaves its `loads` to be added."""

    forecast: Forecast


def read_forecast(file: TableFile, settings: ForecastSettings, grid: Grid | None = None) -> ForecastImport:
    """A table of prices alone gives a forecast with no loads."""
    return read_forecast_or_prices(file, settings, grid)[0]


def read_forecast_or_prices(
    file: TableFile, settings: ForecastSettings, grid: Grid | None
) -> tuple[ForecastImport, list[Price] | None]:
    """Also the prices as they are, if the table has nothing else."""
    rows = open_rows(file, FORECAST, settings, grid)
    columns = rows.columns
    pick_price_column(rows)
    by_bus, series = load_series(rows)
    zone = grid.time_zone if grid else None
    lone_length = timedelta(minutes=settings.slot_minutes) if settings.slot_minutes else None
    if not series and "price_per_kwh" in columns.table.columns:
        prices = price_periods(rows, lone_length)
        starts, ends = [price.start for price in prices], [price.end for price in prices]
        span = horizon([Timeline([], starts, ends)], settings, zone)
        forecast = Forecast(start=span.start, slot_minutes=span.slot_minutes, slots=span.slots, loads=[])
        forecast = forecast.model_copy(update={"price_per_kwh": slot_prices(prices, forecast)})
        return ForecastImport(forecast=forecast, **report(columns, rows.used)), prices
    if not series:
        message = "No column was found with loads or prices. Set `column` to p_kw=HEADER or price_per_kwh=HEADER"
        raise refusal("missing_column", f"{message}, or see `unit`")
    refuse_rows(columns.all_faults())

    try:
        lines = {bus: timeline(positions, rows, lone_length) for bus, positions in by_bus.items()}
        span = horizon(list(lines.values()), settings, zone)
        if span.slots * len(series) > MAX_CELLS:
            raise refusal("table_too_large", f"{len(series)} series of {span.slots} slots are too many; set `slots`")
        lines = {bus: within(line, span, columns) for bus, line in lines.items()}
        refuse_rows(columns.all_faults())
    except InvalidInputError:
        refuse_rows(list(_mistyped_buses(by_bus, rows)))
        raise
    means = [(one, _means(one, lines[one.rows], span, columns)) for one in _with_power_factor(series, rows)]
    means_of_price = _prices(rows, lines, span)
    loads = _loads(means)
    refuse_rows(columns.all_faults())

    forecast = Forecast(
        start=span.start,
        slot_minutes=span.slot_minutes,
        slots=span.slots,
        profiles={one.name: values for one, values in means if one.unit.measure == "factor"},
        loads=loads,
        price_per_kwh=means_of_price,
    )
    headers = {one.header for one in series}
    used = [index for index, header in enumerate(columns.table.headers) if header in headers]
    return ForecastImport(forecast=forecast, **report(columns, [*used, *rows.used])), None


def _mistyped_buses(by_bus: RowsByBus, rows: TimedRows) -> Iterator[Fault]:
    """A bus with few rows, at just the times for which one with a like name has none."""
    times = {bus: {rows.times[position][0] for position in positions} for bus, positions in by_bus.items() if bus}
    most = max(map(len, times.values()), default=0)
    lacking = sorted(
        (bus for bus in times if len(times[bus]) < most or len(times) <= 2), key=lambda bus: len(times[bus])
    )
    for bus in lacking[:_MOST_SUSPECTS]:
        others = [
            other for other in times if len(times[other]) > len(times[bus]) and times[other].isdisjoint(times[bus])
        ]
        others += [other for other in lacking if other != bus and other.casefold() == bus.casefold()]
        alike = {other.casefold(): other for other in others}
        meant = get_close_matches(bus.casefold(), alike, n=1, cutoff=0.5 if len(others) > 1 else 0)
        if meant:
            problem = f"bus {shown(bus)} is only at times that {shown(alike[meant[0]])} lacks; is it"
        elif len(times[bus]) == 1 < most:
            problem = f"bus {shown(bus)} is in no other row; is it"
        else:
            continue
        row = rows.columns.table.rows[by_bus[bus][0]][0]
        yield row_fault(row, "mistyped_bus", f"{problem} mistyped?", rows.columns.header("bus"))


def _with_power_factor(series: list[Series], rows: TimedRows) -> list[Series]:
    """It gives reactive power to the buses that have none."""
    shared, own = lenient_values(rows.columns, "power_factor", PowerFactor), own_power_factors(rows, series)
    given = {one.name for one in series if one.unit.measure == "q"}
    derived: dict[str, list[float | None]] = {}
    added = []
    for one in (one for one in series if one.unit.measure == "p" and one.name not in given):
        if factors := own.get(one.name, shared):
            if one.header not in derived:
                derived[one.header] = [reactive_kvar(kw, pf or 1.0) for kw, pf in zip(one.values, factors, strict=True)]
            added.append(replace(one, unit=replace(one.unit, measure="q"), values=derived[one.header]))
    return series + added


def _means(series: Series, line: Timeline, span: Horizon, columns: Columns) -> list[float]:
    values = np.array([series.values[position] for position in line.positions], dtype=float)
    if series.unit.per_step:
        values /= np.diff(line.edge_seconds) / 3600
    reject_empty(columns, [line.positions[index] for index in np.flatnonzero(np.isnan(values))], "value", series.header)
    for index in np.flatnonzero(np.abs(values) > _MAX_VALUE):
        columns.reject(line.positions[index], "invalid_number", f"{values[index]:g} is too large", series.header)
    return [] if columns.faults else slot_means(values, line, span)


def _prices(rows: TimedRows, lines: dict[str | None, Timeline], span: Horizon) -> list[float] | None:
    columns = rows.columns
    if not columns.has("price_per_kwh"):
        return None
    series = Series("", Unit(1), columns.header("price_per_kwh"), price_values(rows, beside_loads=True))
    by_bus = []
    for line in lines.values():
        priced = [position for position in line.positions if series.values[position] is not None]
        if 1 < len(priced) <= len(line.positions) / 2:  # prices by the hour beside loads by the quarter
            line = within(timeline(priced, replace(rows, lengths=columns.blank())), span, columns)
        if priced:
            by_bus.append(_means(series, line, span, columns))
    if not columns.faults and any(prices != by_bus[0] for prices in by_bus):
        message = f"Column {shown(series.header)} differs between buses; a grid has one price a slot"
        raise refusal("invalid_price", message)
    return by_bus[0] if by_bus else None


def _loads(means: list[tuple[Series, list[float]]]) -> list[Load]:
    by_bus: dict[tuple[str, str | None], dict[str, Any]] = {}
    for series, values in means:
        if series.unit.measure != "factor":
            wired = {"phases": series.phases} if series.phases else {}
            load = by_bus.setdefault(
                (series.name, series.phases), {"bus": series.name, "p_kw": 0.0, "q_kvar": 0.0} | wired
            )
            load["p_kw" if series.unit.measure == "p" else "q_kvar"] = values
    return [Load(**load) for load in by_bus.values()]
