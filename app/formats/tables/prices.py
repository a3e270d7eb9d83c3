"""Tables of energy prices, as markets and suppliers export them."""

import re
import statistics
from datetime import timedelta

from app.domain.errors import refusal
from app.domain.grid import Grid
from app.domain.prices import Price
from app.domain.wording import listed, shown
from app.formats.settings import PriceSettings
from app.formats.tables import money, units
from app.formats.tables.by_cells import series_times, stamp_in
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.numbers import has_numbers, is_number
from app.formats.tables.price_columns import after_number, names_country, pick_price_column
from app.formats.tables.records import TableImport, report
from app.formats.tables.reshaping import row_for_each_time
from app.formats.tables.series import Timeline, reject_uneven, timeline
from app.formats.tables.sheets import TableFile, cell_text
from app.formats.tables.timed_rows import TIME_FIELDS, TimedRows, open_rows, unit_column
from app.formats.tables.units import Unit, key

_NAME = "price_per_kwh"
PRICE = Field(_NAME, units.PRICE, "(energy|spot)?price(eur|usd|gbp|cad|chf|nok|sek|dkk|aud|ct|p)?")
PRICES = Layout("prices", (*TIME_FIELDS, PRICE), index="time", by_cells=series_times, reshape=row_for_each_time)

_MAX_PRICE = 1e9
_DEAREST_KWH = 5.0
"""In euros, dollars or pounds. A usual price above it is for a MWh."""


class PricesImport(TableImport):
    """`prices` by time, for any forecast that they cover."""

    prices: list[Price]


def read_prices(file: TableFile, settings: PriceSettings, grid: Grid | None = None) -> PricesImport:
    rows = open_rows(file, PRICES, settings, grid)
    pick_price_column(rows, has_only_prices=True)
    table = rows.columns.table
    if _NAME not in table.columns:
        headers = listed([header for header in table.headers if header], most=20)
        raise refusal(
            "missing_column", f"No column was found with prices. Set `column` to {_NAME}=HEADER with one of {headers}"
        )
    free = [header for at, header in enumerate(table.headers) if at not in (*table.columns.values(), *rows.used)]
    if loads := [header for header in free if units.inner_unit(header, units.POWER)]:
        rows.columns.warnings.append(f"Only prices were read; for the loads in {listed(loads)}, give it as a forecast")
    prices = price_periods(rows, None)
    return PricesImport(prices=prices, **report(rows.columns, rows.used))


def price_values(rows: TimedRows, beside_loads: bool = False) -> list[float | None]:
    """Per kWh, in the table's own currency or subunit."""
    columns = rows.columns
    if _NAME not in columns.table.columns:
        return columns.numbers(_NAME, units.PRICE)
    header = columns.header(_NAME)
    typed = next(map(after_number, filter(None, columns.cells(_NAME))), "")
    said = next((text for text in (header, typed, rows.unit_cell, columns.table.title) if money.price_unit(text)), "")
    unit = columns.named_unit(_NAME, units.PRICE) or money.price_unit(said) or units.trailing_unit(header, units.PRICE)
    if unit is None and not beside_loads:
        unit = _unit_of_rows(rows)
    is_strong = money.is_strong_currency(f"{header} {said} {_currency_cell(rows)}")
    if is_strong or money.subunit(said):
        columns.without_thousands.add(header)
    if unit is None and rows.market and not beside_loads:
        unit = units.PRICE.units[rows.market.price_unit.casefold()]
        custom = f"per {rows.market.price_unit}, as {rows.market.name} gives it"
        columns.warnings.append(f"Column {shown(header)} has no unit and was read as {custom}; `unit` changes that")
    _reject_other_money(columns, said)
    if small := money.subunit(said):
        columns.warnings.append(f"Prices stay in {small} per kWh, so the cost is in {small}, as any peak price must be")
    if unit or (beside_loads and not money.names_currency(header)):
        return columns.numbers(_NAME, units.PRICE, unit)
    values = columns.numbers(_NAME, units.PRICE, Unit(1))
    is_dear = statistics.median([abs(value) for value in values if value is not None] or [0]) > _DEAREST_KWH
    per_mwh = is_dear and not beside_loads and is_strong
    advice = f"If it is per MWh, set `unit` to {_NAME}=MWh" if is_dear and not per_mwh else "`unit` changes that"
    columns.warnings.append(
        f"Column {shown(header)} has no unit and was read as per {'MWh' if per_mwh else 'kWh'}. {advice}"
    )
    return columns.numbers(_NAME, units.PRICE, units.PRICE.units["mwh"]) if per_mwh else values


def _unit_of_rows(rows: TimedRows) -> Unit | None:
    """From a column of units that has no currency in it."""
    table = rows.columns.table
    if (index := unit_column(table)) is None:
        return None
    texts = sorted({cell_text(cell) for cell in table.cells(index)} - {""})
    found = {money.price_unit(text) or units.PRICE.units.get(key(text)) for text in texts}
    if len(found) > 1:
        header = table.headers[index]
        raise refusal("ambiguous_rows", f"Column {shown(header)} has {listed(texts)}. Set `where` to {header}=VALUE")
    return next(iter(found), None)


def _currency_cell(rows: TimedRows) -> str:
    table = rows.columns.table
    named = (
        at for at, header in enumerate(table.headers) if key(header) in ("currency", "währung", "valuta", "devise")
    )
    return next((cell_text(table.cells(index)[0]) for index in named), "")


def _reject_other_money(columns: Columns, unit_text: str) -> None:
    """`24 ct` among prices in euros would count a hundredfold."""
    in_subunit = (
        money.subunit(unit_text) is not None if money.names_currency(unit_text) or money.subunit(unit_text) else None
    )
    for position, cell in enumerate(columns.cells(_NAME)):
        if isinstance(cell, str) and (amount := money.without_money(cell)) != cell and has_numbers([amount]):
            is_small = not money.names_currency(re.sub(r"\d", " ", cell))
            in_subunit = is_small if in_subunit is None else in_subunit
            if is_small != in_subunit:
                columns.reject(
                    position, "invalid_number", f"{shown(cell)} is not in the column's currency", columns.header(_NAME)
                )


def price_periods(rows: TimedRows, lone_length: timedelta | None) -> list[Price]:
    """In order of time. A row with no price leaves a gap, and one that is there twice counts once."""
    columns, values = rows.columns, price_values(rows)
    for position, value in enumerate(values):
        if value is not None and abs(value) > _MAX_PRICE:
            columns.reject(position, "invalid_number", f"{value:g} is too large", columns.header(_NAME))
    refuse_rows(columns.all_faults())
    series = _one_series(rows, values)
    line = timeline(series, rows, lone_length, steps_may_change=True)
    distinct = {
        (start, end, value): position
        for position, start, end in zip(line.positions, line.starts, line.ends, strict=True)
        if (value := values[position]) is not None
    }
    if not distinct:
        raise refusal("empty_table", f"Column {shown(columns.header(_NAME))} has no prices")
    line = Timeline(list(distinct.values()), [start for start, _, _ in distinct], [end for _, end, _ in distinct])
    reject_uneven(line, columns, gaps_too=False)
    refuse_rows(columns.all_faults())
    if blank := [columns.table.rows[at][0] for at in series if values[at] is None]:
        columns.warnings.append(f"{len(blank):,} rows have no price and were left out; the first is row {min(blank)}")
    elif gaps := [(end, start) for end, start in zip(line.ends, line.starts[1:], strict=False) if end < start]:
        more = f", and in {len(gaps) - 1:,} more gaps" if len(gaps) > 1 else ""
        columns.warnings.append(f"There are no prices from {gaps[0][0]} to {gaps[0][1]}{more}")
    if len(steps := sorted(set(line.lengths))) > 1 and not any(rows.lengths):
        minutes = " and ".join(f"{step / timedelta(minutes=1):g}" for step in steps)
        columns.warnings.append(f"The table has steps of {minutes} minutes; each price holds until the next")
    return [Price(start=start, end=end, price_per_kwh=value) for start, end, value in distinct]


def _one_series(rows: TimedRows, values: list[float | None]) -> list[int]:
    """A file may hold several areas, providers or parts of the price, each with a row for every time."""
    columns, table = rows.columns, rows.columns.table
    positions = list(range(len(table.rows)))
    taken = {*table.columns.values(), *rows.used}
    wanted = rows.market.rows if rows.market else None
    labelled = sorted(  # the market's own label first, and names before the numbers that stand for them
        enumerate(table.headers[:100]),
        key=lambda pair: (not wanted or key(pair[1]) != key(wanted[0]), key(pair[1]).endswith("id")),
    )
    for index, header in labelled:
        room = len({time for position in positions for time in rows.times[position]})
        if len(positions) <= room:
            break
        cells, groups = table.cells(index), dict[str, list[int]]()
        for position in positions:
            groups.setdefault(cell_text(cells[position]), []).append(position)
        spans = [len({time for position in group for time in rows.times[position]}) for group in groups.values()]
        is_id = re.search("(?:id|zone|area|node|region)$", key(header)) is not None
        is_label = not any((is_number(label) and not is_id) or stamp_in(label) for label in list(groups)[:3])
        if index in taken - {table.columns.get("bus")} or not is_label or sum(spans) <= room:
            continue
        priced = [label for label, group in groups.items() if any(values[position] for position in group)]
        if wanted and key(wanted[0]) == key(header) and wanted[1] in groups:
            priced = [wanted[1]]
        priced = [label for label in priced if names_country(label, columns)] or priced
        if len(priced) != 1:
            message = f"The table has prices for each {shown(header)}: {listed(sorted(groups), most=20)}"
            raise refusal("ambiguous_rows", f"{message}. Set `where` to {header}=VALUE")
        columns.warnings.append(f"Only the rows with {shown(priced[0])} in {shown(header)} were read; see `where`")
        positions = groups[priced[0]]
    return positions
