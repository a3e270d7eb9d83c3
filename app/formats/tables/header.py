"""Finds a sheet's header row, and the column of each field."""

import re
from dataclasses import dataclass

from app.domain.errors import Fault
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings, by_field
from app.formats.tables.by_cells import first_dated_row, has_date
from app.formats.tables.fields import Field, Layout
from app.formats.tables.money import names_currency, price_unit, says_price
from app.formats.tables.sheets import Cell, Sheet, cell_text, first_rows
from app.formats.tables.units import KNOWN_UNITS, key
from app.formats.tables.zones import split_zone

_HEADER_SEARCH_ROWS = 40
_HEADER_SEARCH_COLUMNS = 300
_DIGITS_OF_FIELDS = re.compile(r"(?i)100|^(?:[rxb]|vkr?)_?[01](?!\d)|^(?:bus|node)[ _]?[12]$")


@dataclass(frozen=True, slots=True)
class Header:
    sheet: Sheet
    position: int
    """Among the sheet's rows that are not empty."""
    names: list[str]
    columns: dict[str, int]
    missing: list[Field]
    title: str = ""

    @property
    def score(self) -> tuple[int, int, int]:
        return -len(self.missing), len(self.columns), sum(map(bool, self.names))


def best_header(sheet: Sheet, layout: Layout, settings: TableSettings) -> Header | None:
    """The row that names the most fields. Of two as good, the lower: the upper is a title or a note."""
    best, candidates = None, []
    head = [cells for _, cells in first_rows(sheet, 2 * _HEADER_SEARCH_ROWS)]
    for position, cells in enumerate(head[:_HEADER_SEARCH_ROWS]):
        names = [" ".join(cell_text(cell).split()) for cell in cells]
        columns = _assign_columns(names, layout, by_field(settings.column))
        if layout.index and position == 0 and names[0] in ("", "Unnamed: 0"):
            missing = [field.name for field in _missing_fields(columns, layout, settings)]
            if layout.index in missing and layout.index not in by_field(settings.column):
                columns[layout.index] = 0
        header = Header(sheet, position, names, columns, _missing_fields(columns, layout, settings))
        candidates.append(header)
        if (
            best is None
            or header.score > best.score
            or (columns and header.score == best.score and names != best.names)
        ):
            best = header
    if best is None or layout.by_cells is None:
        return best
    if best.missing or has_date(head[best.position]):
        best = _above_the_dates(candidates, head, best)
    mapped = by_field(settings.column)
    columns = {name: index for name, index in best.columns.items() if name in mapped}
    found = layout.by_cells(best.names, head[best.position + 1 :], dict(best.columns))
    columns = {name: at for name, at in found.items() if name not in mapped and at not in columns.values()} | columns
    title = " ".join(cell_text(cell) for cells in head[: best.position] for cell in cells)
    return Header(sheet, best.position, best.names, columns, _missing_fields(columns, layout, settings), title)


def _above_the_dates(candidates: list[Header], rows: list[list[Cell]], best: Header) -> Header:
    """Where the headers are not known, theirs is the row above the rows with dates, or above a row of units there."""
    above = candidates[: first_dated_row(rows) or 0][-2:]
    if len(above) == 2 and not (is_units_row(rows[above[1].position]) and len(above[0].names) > 1):
        del above[0]
    return above[0] if above and len(above[0].missing) <= len(best.missing) + 1 else best


def _assign_columns(names: list[str], layout: Layout, mapped: dict[str, str]) -> dict[str, int]:
    columns = {}
    for name, header in mapped.items():
        alike = [index for index, text in enumerate(names) if key(text) == key(header)]
        if alike:
            columns[name] = next((index for index in alike if names[index] == header), alike[0])
    # A field's name has no number in it, which rules out rows of values and thousands of numbered buses at once.
    tried = [index for index, name in enumerate(names) if name and _may_be_field(name)]
    if len(tried) > _HEADER_SEARCH_COLUMNS:
        tried = tried[: _HEADER_SEARCH_COLUMNS // 2] + tried[-_HEADER_SEARCH_COLUMNS // 2 :]
    matches = [
        (match[0], order, index)
        for order, field in enumerate(layout.fields)
        for index in tried
        if field.name not in mapped and (match := field.match(names[index]))
    ]
    for _, order, index in sorted(matches):
        if index not in columns.values():
            columns.setdefault(layout.fields[order].name, index)
    return columns


def _may_be_field(header: str) -> bool:
    """Whether it has no digits but those of `kWh/100 km`, `UTC+1`, `r0` and `bus1`."""
    if header[0].isdigit():
        return False
    return re.search(r"\d", _DIGITS_OF_FIELDS.sub("", split_zone(header)[0])) is None


def _missing_fields(columns: dict[str, int], layout: Layout, settings: TableSettings) -> list[Field]:
    mapped, given = by_field(settings.column), columns.keys() | by_field(settings.default).keys()
    return [
        field
        for field in layout.fields
        if (field.name in mapped and field.name not in columns)
        or (field.required and not given & {field.name, field.date, field.or_else})
    ]


def missing_column(field: Field, names: list[str], settings: TableSettings) -> Fault:
    mapped = by_field(settings.column).get(field.name)
    problem = f"No column is headed {shown(mapped)}" if mapped else f"No column was found for {field.name}"
    headers = listed([name for name in names if name], most=20)
    return Fault("missing_column", "", f"{problem}. Set `column` to {field.name}=HEADER with one of {headers}")


def is_units_row(cells: list[Cell]) -> bool:
    texts = [cell_text(cell) for cell in cells]
    is_indented = not key(texts[0])
    known = [
        key(text) in KNOWN_UNITS
        or price_unit(text) is not None
        or (is_indented and (names_currency(text) or says_price(text)))
        for text in texts
    ]
    return any(known) and not any(re.search(r"\d", text) for text, unit in zip(texts, known, strict=True) if not unit)
