"""Finds a table in a file: its sheet or delimiter, its header row, and the column of each field."""

import math
import re
from dataclasses import dataclass, replace
from itertools import islice

from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings, by_field
from app.formats.tables.by_cells import first_dated_row, has_date
from app.formats.tables.fields import Field, Layout
from app.formats.tables.money import names_currency, price_unit, says_price
from app.formats.tables.sheets import (
    MAX_CELLS,
    Cell,
    Row,
    Sheet,
    TableFile,
    cell_text,
    first_rows,
    open_sheets,
    too_large,
)
from app.formats.tables.units import KNOWN_UNITS, key
from app.formats.tables.zones import split_zone

_HEADER_SEARCH_ROWS = 40
_HEADER_SEARCH_COLUMNS = 300
_DIGITS_OF_FIELDS = re.compile(r"(?i)100|^(?:[rxb]|vkr?)_?[01](?!\d)|^(?:bus|node)[ _]?[12]$")
_TOTAL = re.compile(r"(grand)?(totals?|sum|summe|gesamt|totaal|totale)")


@dataclass(frozen=True, slots=True)
class Table:
    headers: list[str]
    columns: dict[str, int]
    """By field."""
    rows: list[Row]
    delimiter: str | None
    warnings: list[str]
    title: str = ""
    """The text above the header."""

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else None for _, cells in self.rows]


@dataclass(frozen=True, slots=True)
class _Header:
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


def find_table(file: TableFile, layout: Layout, settings: TableSettings) -> Table:
    check_field_names(layout.name, [field.name for field in layout.fields], settings)
    return table_among(open_sheets(file, settings), layout, settings)


def table_among(sheets: list[Sheet], layout: Layout, settings: TableSettings) -> Table:
    sheets = [layout.reshape(sheet) for sheet in sheets] if layout.reshape else sheets
    found = [header for sheet in sheets if (header := _best_header(sheet, layout, settings))]
    if not found:
        if sheets:
            next(sheets[0].rows(), None)  # raises if the first row cannot be read
        raise refusal("empty_table", "The file is empty")
    found = [one for one in found if one.sheet.delimiter != " " or "," not in "".join(one.names)] or found
    best = max(
        found, key=lambda one: (not one.missing, key(one.sheet.name or "") == layout.name, one.sheet.items, one.score)
    )
    if best.missing and layout.by_cells and not any(islice(best.sheet.rows(), best.position + 1, None)):
        raise refusal("empty_table", "The table has no rows below its header")
    if best.missing:
        raise InvalidInputError(_missing_column(field, best.names, settings) for field in best.missing)

    if (
        layout.index
        and layout.index in best.columns
        and not settings.column
        and has_date([best.names[best.columns[layout.index]]])
    ):
        raise refusal("missing_column", "The table has no header. Add a first row, such as: time,Price (EUR/MWh)")

    warnings = [best.sheet.warning] if best.sheet.warning else []
    rows = _rows_below(best)
    if joined := _continuations(best, found, rows, layout):
        warnings.append(
            f"{listed([best.sheet.name or '', *joined])} were read as one table, with its rows numbered through"
        )
        found = [one for one in found if one.sheet.name not in joined]
    others = (one.sheet for one in found if not one.missing and one.sheet.items >= best.sheet.items)
    rivals = list(dict.fromkeys(sheet.name for sheet in others if sheet.name and sheet.name != best.sheet.name))
    if rivals and key(best.sheet.name or "") != layout.name:
        warnings.append(f"Sheet {shown(best.sheet.name)} was read and not {listed(rivals)}; `sheet` picks another")
    table = Table(best.names, best.columns, rows, best.sheet.delimiter, warnings, best.title)
    table = _without_total(_with_units_row(table))
    for pair in settings.where:
        table = rows_where(table, *pair.split("=", 1))
    return _without_twins(table, layout)


def _rows_below(header: _Header) -> list[Row]:
    (_, names), *rows = islice(header.sheet.rows(), header.position, None)
    return [row for row in rows if row[1] != names and not _is_rule(row[1])]  # joined files repeat the header


def _continuations(best: _Header, found: list[_Header], rows: list[Row], layout: Layout) -> list[str]:
    """Adds the rows of the files or lists that go on with a series at other times, and gives their names.

    A workbook's further sheets of loads are more often other cases than other days, so only those of prices count.
    """
    alike = [one for one in found if one.names == best.names and one.sheet.name != best.sheet.name]
    if not (alike and layout.index == "time" and (best.sheet.delimiter or layout.name == "prices")):
        return []
    timing = [at for name, at in best.columns.items() if name in ("time", "date", "period")]

    def times(some: list[Row]) -> set[tuple[Cell, ...]]:
        return {tuple(cells[at] for at in timing if at < len(cells)) for _, cells in some}

    seen, joined = times(rows), []
    for other in alike:
        more = _rows_below(other)
        if seen.isdisjoint(own := times(more)):
            last = rows[-1][0] if rows else 0
            rows += [(last + number, cells) for number, cells in more]
            seen |= own
            joined.append(other.sheet.name or "")
        if len(rows) * len(best.names) > MAX_CELLS:
            raise too_large()
    return joined


def rows_where(table: Table, header: str, value: str) -> Table:
    index = next((index for index, name in enumerate(table.headers) if key(name) == key(header)), None)
    if index is None:
        headers = listed([name for name in table.headers if name], most=20)
        raise refusal("missing_column", f"`where` names {shown(header)}, but the columns are {headers}")
    texts = [cell_text(cell) for cell in table.cells(index)]
    rows = [row for row, text in zip(table.rows, texts, strict=True) if text.casefold() == value.strip().casefold()]
    if not rows:
        message = f"No row has {shown(value)} in column {shown(header)}, which has {listed(sorted(set(texts)), 12)}"
        raise refusal("empty_table", message)
    return replace(table, rows=rows)


def check_field_names(kind: str, names: list[str], settings: TableSettings) -> None:
    for setting, pairs in (("column", settings.column), ("unit", settings.unit), ("default", settings.default)):
        for name in by_field(pairs):
            if name not in names:
                message = f"`{setting}` names {shown(name)}, but the fields of {kind} are {', '.join(names)}"
                raise refusal("unknown_field", message)


def _best_header(sheet: Sheet, layout: Layout, settings: TableSettings) -> _Header | None:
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
        header = _Header(sheet, position, names, columns, _missing_fields(columns, layout, settings))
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
    return _Header(sheet, best.position, best.names, columns, _missing_fields(columns, layout, settings), title)


def _above_the_dates(candidates: list[_Header], rows: list[list[Cell]], best: _Header) -> _Header:
    """Where the headers are not known, theirs is the row above the rows with dates, or above a row of units there."""
    above = candidates[: first_dated_row(rows) or 0][-2:]
    if len(above) == 2 and not (_is_units_row(rows[above[1].position]) and len(above[0].names) > 1):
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


def _missing_column(field: Field, names: list[str], settings: TableSettings) -> Fault:
    mapped = by_field(settings.column).get(field.name)
    problem = f"No column is headed {shown(mapped)}" if mapped else f"No column was found for {field.name}"
    headers = listed([name for name in names if name], most=20)
    return Fault("missing_column", "", f"{problem}. Set `column` to {field.name}=HEADER with one of {headers}")


def _is_rule(cells: list[Cell]) -> bool:
    if (last := cells[-1]) is not None and (not isinstance(last, str) or last[-1] not in "-–=:"):
        return False
    return all(cell is None or (isinstance(cell, str) and not cell.strip("-–=:")) for cell in cells)


def _is_units_row(cells: list[Cell]) -> bool:
    texts = [cell_text(cell) for cell in cells]
    is_indented = not key(texts[0])
    known = [
        key(text) in KNOWN_UNITS
        or price_unit(text) is not None
        or (is_indented and (names_currency(text) or says_price(text)))
        for text in texts
    ]
    return any(known) and not any(re.search(r"\d", text) for text, unit in zip(texts, known, strict=True) if not unit)


def _with_units_row(table: Table) -> Table:
    """Units in a row of their own, below the header, become part of it."""
    if not table.rows or not _is_units_row(table.rows[0][1]):
        return table
    units = [cell_text(cell).strip("()[] ") for cell in table.rows[0][1]]
    headers = list(table.headers)
    for index, unit in enumerate(units[: len(headers)]):
        if key(unit) and not key(headers[index]).endswith(key(unit)):
            headers[index] += f" ({unit})"
    return replace(table, headers=headers, rows=table.rows[1:])


def is_total(label: Cell) -> bool:
    return _TOTAL.fullmatch(key(cell_text(label))) is not None


def _without_total(table: Table) -> Table:
    """Leave out a last row that is labelled as a total and has no other text, unless it is a station called Total."""
    number, cells = table.rows[-1] if len(table.rows) > 1 else (0, [])
    labels = [index for index, cell in enumerate(cells) if isinstance(cell, str) and cell[0].isalpha()]
    if len(labels) != 1 or not is_total(cells[labels[0]]):
        return table
    sparse = sum(cell is not None for cell in cells) < sum(cell is not None for cell in table.rows[-2][1])
    adds_up = all(_adds_up(table.cells(index)) for index in range(len(cells)) if index not in labels)
    if not (sparse or adds_up or labels[0] in (table.columns.get("time"), table.columns.get("date"))):
        return table
    return replace(table, rows=table.rows[:-1], warnings=[*table.warnings, f"Row {number} is a total and was left out"])


def _adds_up(column: list[Cell]) -> bool:
    try:
        *parts, last = (float(cell_text(cell).replace(",", ".") or 0) for cell in column)
    except ValueError:
        return False
    return math.isclose(sum(parts), last, rel_tol=1e-3)


def _without_twins(table: Table, layout: Layout) -> Table:
    """Of two columns with one header, neither is read."""
    twins = {
        name for name, at in table.columns.items() if table.headers[at] and table.headers.count(table.headers[at]) > 1
    }
    for field in layout.fields:
        if field.name in twins and not field.lenient:
            header = table.headers[table.columns[field.name]]
            raise refusal("duplicate_column", f"Two columns are headed {shown(header)}; rename one")
    return replace(table, columns={name: index for name, index in table.columns.items() if name not in twins})
