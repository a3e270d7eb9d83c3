"""Tells which column of a table holds the price of energy."""

import re
from functools import cache
from importlib import resources
from itertools import islice

from app.domain.errors import refusal
from app.domain.wording import listed, shown
from app.formats.settings import by_field
from app.formats.tables import money, units
from app.formats.tables.by_cells import stamp_in
from app.formats.tables.columns import Columns, present, typed_unit
from app.formats.tables.numbers import has_numbers
from app.formats.tables.sheets import Cell, cell_text
from app.formats.tables.table import Table
from app.formats.tables.timed_rows import TimedRows
from app.formats.tables.units import key

_NAME = "price_per_kwh"
_LOAD_FIELDS = ("bus", "p_kw")
_SAME_PRICE_TOLERANCE = 0.002
_PREFERRED = [
    re.compile(pattern)
    for pattern in (
        "^(?!.*(export|sell|feedin|einspeis|teruglever|injection))",  # not what feeding in earns
        "dayahead",
        "in[ck]l?(uding)?(vat|tax|mwst|btw|mva|moms)|brutto|ttc|^total(price)?",
        "^value$",
    )
]
_OTHER_NAMES = {  # as SMARD, OMIE and the countries themselves write them
    "at": "österreich", "be": "belgien belgië belgique", "ch": "schweiz suisse", "cz": "tschechien",
    "de": "deutschland", "dk": "dänemark danmark", "es": "español españa", "fi": "suomi", "fr": "frankreich",
    "gb": "uk britain", "hu": "ungarn", "it": "italien italia", "nl": "niederlande nederland", "no": "norwegen norge",
    "pl": "polen polska", "pt": "portugués", "se": "schweden sverige", "si": "slowenien",
}  # fmt: skip


def pick_price_column(rows: TimedRows, has_only_prices: bool = False) -> None:
    """Find the price where its header is not the usual one, and choose among several."""
    columns, table = rows.columns, rows.columns.table
    if _NAME in by_field(columns.settings.column):
        return
    is_of_prices = _is_of_prices(rows)
    has_only_prices = has_only_prices or is_of_prices
    named, usual = _named_prices(rows, has_only_prices), table.columns.get(_NAME)
    found = [index for index in named if _holds_numbers(table.cells(index))]
    if not found:
        return
    chosen = table.columns[_NAME] = usual if usual is not None and usual in found else _best_column(found, columns)
    for name in _LOAD_FIELDS if has_only_prices else ():
        table.columns.pop(name, None)
    rows.used.extend(index for index in named if index in found or money.says_price(table.headers[index]))
    free = (index for index in range(len(table.headers)) if index not in (*rows.used, *table.columns.values()))
    if is_of_prices and rows.market and (traded := [at for at in free if _is_load(table.headers[at], table.cells(at))]):
        rows.used.extend(traded)
        headers = listed([table.headers[index] for index in traded], most=3)
        columns.warnings.append(f"Columns {headers} are {rows.market.name}'s for a whole region, and no loads")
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
    return any(money.price_unit(after_number(cells[index])) for _, cells in table.rows[:3] if index < len(cells))


def after_number(cell: Cell) -> str:
    """The `ct/kWh` of `8,5ct/kWh`."""
    parts = re.fullmatch(r"(\D{0,4})\d[\d.,]*(\D*)", cell) if isinstance(cell, str) else None
    return f"{parts[1]} {parts[2]}" if parts else ""


def _best_column(found: list[int], columns: Columns) -> int:
    """The whole day-ahead price of buying, the grid's country's, or the first of one price in several currencies."""
    table = columns.table
    found = [index for index in found if money.price_unit(table.headers[index])] or found
    for pattern in _PREFERRED:
        found = [index for index in found if pattern.search(key(table.headers[index]))] or found
    found = [index for index in found if names_country(table.headers[index], columns)] or found
    if all(_is_same_price(table, found[0], index) for index in found[1:]):
        return found[0]
    headers = listed([table.headers[index] for index in found], most=20)
    raise refusal(
        "ambiguous_column", f"Several columns hold prices. Set `column` to {_NAME}=HEADER with one of {headers}"
    )


def names_country(text: str, columns: Columns) -> bool:
    """Whether it has the name of the time zone's country, or begins with its code in capitals, as `DK1` does."""
    if (country := _countries().get(str(columns.home_zone or columns.zone))) is None:
        return False
    code, name = country
    others = _OTHER_NAMES.get(code, "").split()
    is_named = key(text).startswith(name) or not {name, *others}.isdisjoint(units.words(text))
    return is_named or re.match(rf"(BZN\|)?{code.upper()}(?![A-Za-z])|{code}(\d|_|$)", text) is not None


@cache
def _countries() -> dict[str, tuple[str, str]]:
    """By time zone, its country's code and English name in lower case."""
    zones, countries = (
        [line.split("\t") for line in resources.files("tzdata.zoneinfo").joinpath(name).read_text("utf-8").splitlines()]
        for name in ("zone.tab", "iso3166.tab")
    )
    names = {row[0]: key(row[1]) for row in countries if len(row) == 2}
    return {row[2]: (row[0].lower(), names[row[0]]) for row in zones if len(row) > 2 and row[0] in names}


def _is_same_price(table: Table, first: int, second: int) -> bool:
    """Equal, or in proportion and in other money. A fee and a flat rate are in proportion too."""
    one, other = table.cells(first), table.cells(second)
    return one == other or (
        money.denomination(table.headers[first]) != money.denomination(table.headers[second])
        and _is_proportional(one, other)
    )


def _is_proportional(one: list[Cell], other: list[Cell]) -> bool:
    texts = [[cell_text(cell).replace(",", ".") for cell in pair] for pair in zip(one, other, strict=True)]
    pairs = [list(map(float, pair)) for pair in texts if all(re.fullmatch(r"-?\d{1,9}(\.\d+)?", text) for text in pair)]
    sizes = [sum(abs(pair[side]) for pair in pairs) for side in (0, 1)]
    if len(pairs) < 2 or not all(sizes):
        return False
    return sum(abs(first / sizes[0] - second / sizes[1]) for first, second in pairs) < _SAME_PRICE_TOLERANCE
