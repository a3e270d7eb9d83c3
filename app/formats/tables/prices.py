"""Tables of energy prices, as markets and suppliers export them."""

import re
import statistics
from datetime import timedelta
from functools import cache
from importlib import resources
from itertools import islice

from app.domain.errors import refusal
from app.domain.grid import Grid
from app.domain.prices import Price
from app.domain.wording import listed, shown
from app.formats.settings import PriceSettings, by_field
from app.formats.tables import money, units
from app.formats.tables.by_cells import series_times, stamp_in
from app.formats.tables.columns import Columns, present, typed_unit
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.numbers import has_numbers, is_number
from app.formats.tables.records import TableImport, report
from app.formats.tables.series import Timeline, reject_uneven, timeline
from app.formats.tables.sheets import Cell, TableFile, cell_text
from app.formats.tables.table import Table
from app.formats.tables.timed_rows import TIME_FIELDS, TimedRows, open_rows
from app.formats.tables.units import Unit, key

_NAME = "price_per_kwh"
PRICE = Field(_NAME, units.PRICE, "(energy|spot)?price(eur|usd|gbp|cad|chf|nok|sek|dkk|aud|ct|p)?")
PRICES = Layout("prices", (*TIME_FIELDS, PRICE), index="time", by_cells=series_times)

_LOAD_FIELDS = ("bus", "p_kw")
_MAX_PRICE = 1e9
_DEAREST_KWH = 5.0
"""In euros, dollars or pounds. A usual price above it is for a MWh."""
_SAME_PRICE_TOLERANCE = 0.002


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


def pick_price_column(rows: TimedRows, has_only_prices: bool = False) -> None:
    """Find the price where its header is not the usual one, and choose among several."""
    columns, table = rows.columns, rows.columns.table
    if _NAME in by_field(columns.settings.column):
        return
    has_only_prices = has_only_prices or _is_of_prices(rows)
    named, usual = _named_prices(rows, has_only_prices), table.columns.get(_NAME)
    found = [index for index in named if _holds_numbers(table.cells(index))]
    if not found:
        return
    chosen = table.columns[_NAME] = usual if usual is not None and usual in found else _best_column(found, columns)
    for name in _LOAD_FIELDS if has_only_prices else ():
        table.columns.pop(name, None)
    rows.used.extend(index for index in named if index in found or money.says_price(table.headers[index]))
    if others := [table.headers[index] for index in found if index != chosen]:
        columns.warnings.append(
            f"The price is {shown(table.headers[chosen])}, and not {listed(others, most=3)}; "
            f"set `column` to {_NAME}=HEADER for another"
        )


def _is_of_prices(rows: TimedRows) -> bool:
    """Whether its source, its title or its column of units says so, and nothing speaks of loads."""
    settings, table = rows.columns.settings, rows.columns.table
    if by_field([*settings.column, *settings.unit, *settings.default]).keys() & _LOAD_FIELDS:
        return False
    if rows.market and rows.market.has_only_prices and rows.market.price:
        return True
    is_said = (rows.market and rows.market.has_only_prices) or money.price_unit(f"{rows.unit_cell} {table.title}")
    others = [index for index, header in enumerate(table.headers) if not money.price_unit(header)]
    return bool(is_said) and not any(_is_load(table.headers[index], table.cells(index)) for index in others)


def _is_load(header: str, cells: list[Cell]) -> bool:
    series = units.ANY_SERIES
    return bool(units.inner_unit(header, series) or units.trailing_unit(header, series) or typed_unit(cells, series))


def _named_prices(rows: TimedRows, has_only_prices: bool) -> list[int]:
    """The market's own column, else those that say that they are prices, else any in a table of nothing else."""
    table = rows.columns.table
    open_fields = (_NAME, *_LOAD_FIELDS) if has_only_prices else (_NAME,)
    taken = {index for name, index in table.columns.items() if name not in open_fields} | set(rows.used)
    free = {index: header for index, header in enumerate(table.headers) if header and index not in taken}
    own = rows.market.price if rows.market else None
    return (
        [index for index, header in free.items() if own and re.fullmatch(own, key(header))]
        or [
            index
            for index, header in free.items()
            if index == table.columns.get(_NAME) or money.says_price(header) or _has_typed_unit(table, index)
        ]
        or [index for index, header in free.items() if has_only_prices and not _is_load(header, table.cells(index))]
    )


def _holds_numbers(cells: list[Cell]) -> bool:
    return has_numbers(islice((cell for cell in present(cells) if cell is not None and not stamp_in(cell)), 3))


def _has_typed_unit(table: Table, index: int) -> bool:
    return any(money.price_unit(_after_number(cells[index])) for _, cells in table.rows[:3] if index < len(cells))


def _after_number(cell: Cell) -> str:
    """The `ct/kWh` of `8,5ct/kWh`."""
    parts = re.fullmatch(r"(\D{0,4})\d[\d.,]*(\D*)", cell) if isinstance(cell, str) else None
    return f"{parts[1]} {parts[2]}" if parts else ""


def _best_column(found: list[int], columns: Columns) -> int:
    """The only one, the day-ahead one, the grid's country's, or the first if all are one price in other currencies."""
    table = columns.table
    country = _countries().get(str(columns.zone), ())
    found = [index for index in found if money.price_unit(table.headers[index])] or found
    found = [index for index in found if "dayahead" in key(table.headers[index])] or found
    found = [index for index in found if key(table.headers[index]).startswith(country)] or found
    if all(_is_proportional(table.cells(found[0]), table.cells(index)) for index in found[1:]):
        return found[0]
    headers = listed([table.headers[index] for index in found], most=20)
    raise refusal(
        "ambiguous_column", f"Several columns hold prices. Set `column` to {_NAME}=HEADER with one of {headers}"
    )


@cache
def _countries() -> dict[str, tuple[str, ...]]:
    """By time zone, its country's code and English name in lower case."""
    zones, countries = (
        [line.split("\t") for line in resources.files("tzdata.zoneinfo").joinpath(name).read_text("utf-8").splitlines()]
        for name in ("zone.tab", "iso3166.tab")
    )
    names = {row[0]: key(row[1]) for row in countries if len(row) == 2}
    return {row[2]: (row[0].lower(), names[row[0]]) for row in zones if len(row) > 2 and row[0] in names}


def _is_proportional(one: list[Cell], other: list[Cell]) -> bool:
    texts = [[cell_text(cell).replace(",", ".") for cell in pair] for pair in zip(one, other, strict=True)]
    pairs = [list(map(float, pair)) for pair in texts if all(re.fullmatch(r"-?\d{1,9}(\.\d+)?", text) for text in pair)]
    sizes = [sum(abs(pair[side]) for pair in pairs) for side in (0, 1)]
    if len(pairs) < 2 or not all(sizes):
        return False
    return sum(abs(first / sizes[0] - second / sizes[1]) for first, second in pairs) < _SAME_PRICE_TOLERANCE


def price_values(rows: TimedRows, beside_loads: bool = False) -> list[float | None]:
    """Per kWh, in the table's own currency or subunit."""
    columns = rows.columns
    if _NAME not in columns.table.columns:
        return columns.numbers(_NAME, units.PRICE)
    header = columns.header(_NAME)
    typed = next(map(_after_number, filter(None, columns.cells(_NAME))), "")
    said = next((text for text in (header, typed, rows.unit_cell, columns.table.title) if money.price_unit(text)), "")
    unit = columns.named_unit(_NAME, units.PRICE) or money.price_unit(said) or units.trailing_unit(header, units.PRICE)
    if unit is None and rows.market and not beside_loads:
        unit = units.PRICE.units[rows.market.price_unit]
    _reject_other_money(columns, said)
    if small := money.subunit(said):
        columns.warnings.append(f"Prices stay in {small} per kWh, so the cost is in {small}, as any peak price must be")
    if unit or (beside_loads and not money.names_currency(header)):
        return columns.numbers(_NAME, units.PRICE, unit)
    values = columns.numbers(_NAME, units.PRICE, Unit(1))
    is_dear = statistics.median([abs(value) for value in values if value is not None] or [0]) > _DEAREST_KWH
    per_mwh = is_dear and not beside_loads and bool(re.search("eur|usd|gbp|chf|[€$£]", header.casefold()))
    advice = f"If it is per MWh, set `unit` to {_NAME}=MWh" if is_dear and not per_mwh else "`unit` changes that"
    columns.warnings.append(
        f"Column {shown(header)} has no unit and was read as per {'MWh' if per_mwh else 'kWh'}. {advice}"
    )
    return columns.numbers(_NAME, units.PRICE, units.PRICE.units["mwh"]) if per_mwh else values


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
    labelled = sorted(enumerate(table.headers[:100]), key=lambda pair: not wanted or key(pair[1]) != key(wanted[0]))
    for index, header in labelled:
        room = len({time for position in positions for time in rows.times[position]})
        if len(positions) <= room:
            break
        cells, groups = table.cells(index), dict[str, list[int]]()
        for position in positions:
            groups.setdefault(cell_text(cells[position]), []).append(position)
        spans = [len({time for position in group for time in rows.times[position]}) for group in groups.values()]
        is_label = not any(is_number(label) or stamp_in(label) for label in list(groups)[:3])
        if index in taken - {table.columns.get("bus")} or not is_label or sum(spans) <= room:
            continue
        priced = [label for label, group in groups.items() if any(values[position] for position in group)]
        if wanted and key(wanted[0]) == key(header) and wanted[1] in groups:
            priced = [wanted[1]]
        if len(priced) != 1:
            message = f"The table has prices for each {shown(header)}: {listed(sorted(groups), most=20)}"
            raise refusal("ambiguous_rows", f"{message}. Set `where` to {header}=VALUE")
        columns.warnings.append(f"Only the rows with {shown(priced[0])} in {shown(header)} were read; see `where`")
        positions = groups[priced[0]]
    return positions
